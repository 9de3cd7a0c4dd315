"""WFDB records, read in pieces through the wfdb package."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import wfdb

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.files.recording import (
    PIECE_VALUES,
    ReadOptions,
    Recording,
    at_common_rate,
    common_rate,
)
from streamecg.files.wfdb_files import ANNOTATORS


def _read(header: Path, **span: int) -> Any:
    try:
        return wfdb.rdrecord(str(header.with_suffix("").absolute()), smooth_frames=False, **span)
    except FileNotFoundError as error:
        raise StreamEcgError(
            f"{header} needs {Path(error.filename or '').name}, which is not there; "
            "copy the record's other files beside it."
        ) from None
    except OSError:
        raise
    except Exception as error:  # wfdb raises every kind, also bare Exception
        raise StreamEcgError(
            f"The signal file of {header} is shorter than its header says, or damaged ({error}); "
            "copy or download the record again."
        ) from None


def open_wfdb(header: Path, options: ReadOptions) -> Recording:
    name = str(header.with_suffix("").absolute())
    try:
        described = wfdb.rdheader(name)
        if not described.n_sig:
            raise ValueError("it lists no signals")
    except OSError:
        raise
    except Exception as error:
        raise StreamEcgError(
            f"{header} is not a usable WFDB header ({error}); copy or download it again."
        ) from None
    frames = described.sig_len
    # Differences can be summed only from the start, and wfdb finds a missing length only so.
    whole = not frames or "8" in (getattr(described, "fmt", None) or ())
    sample = _read(header) if whole else _read(header, sampfrom=max(frames - 16, 0), sampto=frames)
    frames = frames or sample.sig_len
    labels = tuple(label or "" for label in sample.sig_name)
    units = tuple(unit or "" for unit in sample.units)
    counts = [count or 1 for count in sample.samps_per_frame]
    rate = common_rate(labels, units, counts)
    step = frames if whole else max(PIECE_VALUES // (rate * len(labels)), 1)

    def blocks() -> Iterator[Array]:
        for first in range(0, frames, step):
            count = min(step, frames - first)
            end = min(first + count + 1, frames)
            record = sample if whole else _read(header, sampfrom=first, sampto=end)
            yield at_common_rate(record.e_p_signal, counts, count, rate)

    def annotations() -> list[tuple[float, str]]:
        for extension in ANNOTATORS:
            if header.with_suffix(f".{extension}").is_file():
                try:
                    found = wfdb.rdann(name, extension)
                except Exception as error:
                    raise StreamEcgError(
                        f"Cannot read {name}.{extension} ({error}); replace or remove it."
                    ) from None
                texts = [
                    note.strip("\0 ") or mark for mark, note in zip(found.symbol, found.aux_note)
                ]
                texts = [m if m not in '+"~' else t for m, t in zip(found.symbol, texts)]
                return list(zip((found.sample / (found.fs or described.fs)).tolist(), texts))
        return []

    notes = []
    if len(set(counts)) > 1:
        notes.append(f"Channels at other rates are interpolated to {described.fs * rate:g} Hz.")
    info = SignalInfo(float(described.fs * rate), labels, units, header.stem)
    return Recording("WFDB", info, frames * rate, blocks, annotations, notes)
