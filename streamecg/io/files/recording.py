"""What every reader gives: a description, markers, and samples in pieces."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamecg.core.channels import Role, role_of
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import PIECE_VALUES, Array

Rate = TypeVar("Rate", int, float)


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about a file that does not say it itself."""

    fs: float | None = None
    decimal: str | None = None
    stream: str | None = None
    skip_bad_rows: bool = False


class Marker(NamedTuple):
    """An annotation at ``time`` seconds of signal. ``is_beat`` sets beat labels apart from events.

    One that ``is_own`` was set in our window, and not by the experiment. One that ``is_bad``
    says that its stretch is not to be used.
    """

    time: float
    text: str
    duration: float = 0.0
    is_beat: bool = False
    is_own: bool = False
    is_bad: bool = False


@dataclass
class Recording:
    """An opened file, whose samples and markers are read on demand.

    ``blocks`` yields (samples, channels) in physical units, with NaN where samples are missing.
    ``notes`` say what was assumed or left out. ``start`` is the time of the first sample, with a
    zone only if the file gives one. ``files`` are those that it is read from. If a run of ours recorded
    it, ``participant`` is that run's ``--name``, and ``run_settings`` are those that it began with.
    ``digest`` names its samples, once it is opened for processing.
    """

    format: str
    info: SignalInfo
    length: int
    blocks: Callable[[], Iterator[Array]]
    annotations: Callable[[], list[Marker]] = list
    notes: list[str] = field(default_factory=list)
    start: datetime | None = None
    files: list[Path] = field(default_factory=list)
    participant: str = ""
    run_settings: dict[str, Any] = field(default_factory=dict)
    digest: Callable[[], str] = str

    @property
    def duration(self) -> float:
        return self.length / self.info.fs

    def title(self, path: Path) -> str:
        """Whose it is, if that is known, and its file."""
        whose = self.participant or (self.info.name if self.format == "XDF" else "")
        return f"{whose}, {path.name}" if whose else path.name


def piece_ranges(length: int, width: int) -> Iterator[tuple[int, int]]:
    """The first and end row of each piece in which a table of this size is read."""
    step = max(PIECE_VALUES // width, 1)
    return ((first, min(first + step, length)) for first in range(0, length, step))


def pieces_of(samples: Array) -> Iterator[Array]:
    """(samples, channels) of any numeric type, as float64 pieces."""
    return (np.array(samples[first:end], float) for first, end in piece_ranges(*samples.shape))


def broken_at(blocks: Iterable[Array], rows: Collection[int]) -> Iterator[Array]:
    """The blocks with these rows missing, so that no interval spans a join in the recording."""
    first = 0
    for block in blocks:
        block[[row - first for row in rows if first <= row < first + len(block)]] = np.nan
        first += len(block)
        yield block


def interpolation_notes(rates: Iterable[float], fs: float) -> list[str]:
    """What the user is told if the channels' rates differ."""
    note = f"Channels at other rates are interpolated to {fs:g} Hz."
    return [note] if len(set(rates)) > 1 else []


def common_rate(labels: Sequence[str], units: Sequence[str], counts: Sequence[Rate]) -> Rate:
    """Of each channel's rate, or samples a frame, the highest among ECG and EEG channels."""
    wanted = [
        count
        for label, unit, count in zip(labels, units, counts)
        if role_of(label, unit=unit) is not Role.AUXILIARY
    ]
    return max(wanted or counts)


def at_common_rate(
    signals: Sequence[Array], counts: Sequence[int], frames: int, rate: int
) -> Array:
    """Interpolates ``frames`` frames to ``rate`` samples each; signals may run one frame on."""
    out = np.empty((frames * rate, len(signals)))
    for column, (signal, count) in enumerate(zip(signals, counts)):
        if count == rate:
            out[:, column] = signal[: len(out)]
        else:
            places = np.arange(len(out)) * count / rate
            out[:, column] = np.interp(places, np.arange(len(signal)), signal)
    return out


def joined_channels(
    signals: Sequence[Array], rates: Sequence[float], fs: float, length: int
) -> Iterator[Array]:
    """Whole channels, each at its own rate, as pieces at ``fs``. Past its end a channel is missing."""
    for first, end in piece_ranges(length, len(signals)):
        index = np.arange(first, end)
        out = np.full((len(index), len(signals)), np.nan)
        for column, (signal, rate) in enumerate(zip(signals, rates)):
            places = (index * (rate / fs))[index * (rate / fs) < len(signal)]
            if len(places):
                low = int(places[0])
                high = min(int(places[-1]) + 2, len(signal))
                out[: len(places), column] = np.interp(
                    places, np.arange(low, high), signal[low:high]
                )
        yield out
