"""XDF recordings, read chunk by chunk so that their length does not matter."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.metadata import StreamHeader, parse_header
from streamecg.core.signal import HIGHEST_RATE, LOWEST_RATE
from streamecg.core.sources import plausible
from streamecg.core.stage import Array
from streamecg.core.timeline import neat_rate
from streamecg.files import xdf_format as xdf
from streamecg.files.recording import PIECE_VALUES, Gaps, ReadOptions, Recording, with_gaps


def _chunks(path: Path) -> Iterator[tuple[int, int, bytes]]:
    with path.open("rb") as file:
        for tag, body in xdf.read_chunks(file, path.stat().st_size):
            yield tag, int.from_bytes(body[:4], "little"), body[4:]


def _decode(body: bytes, header: StreamHeader, last: float) -> tuple[Array, Array]:
    count, at = xdf.unpack_length(body, 0)
    channels, is_text = header.info.channels, header.format == "string"
    if count > len(body):
        raise ValueError("a chunk holds fewer samples than it says")
    if not is_text:
        layout = xdf.stamped_rows(header.format, channels)
        if len(body) - at == count * layout.itemsize:
            rows = np.frombuffer(body, layout, count, at)
            return rows["stamp"].copy(), rows["values"].astype(np.float64)
    stamps, values = np.empty(count), np.empty((count, channels), object if is_text else float)
    for i in range(count):
        if body[at]:
            last = struct.unpack_from("<d", body, at + 1)[0]
        elif header.info.fs:
            last += 1 / header.info.fs
        stamps[i], at = last, at + 1 + body[at]
        if is_text:
            for c in range(channels):
                size, at = xdf.unpack_length(body, at)
                values[i, c], at = body[at : at + size].decode(errors="replace"), at + size
        else:
            values[i] = np.frombuffer(body, xdf.VALUE_TYPES[header.format], channels, at)
            at += layout["values"].itemsize
    return stamps, values


def _samples(path: Path, stream: int, header: StreamHeader) -> Iterator[tuple[Array, Array]]:
    """Stamps and values, gathered into pieces of a useful size."""
    parts: list[tuple[Array, Array]] = []
    last, size = 0.0, 0
    with suppress(EOFError):
        for tag, owner, body in _chunks(path):
            if tag == xdf.SAMPLES and owner == stream:
                parts.append(_decode(body, header, last))
                last = parts[-1][0][-1] if len(parts[-1][0]) else last
                size += parts[-1][1].size
            if size > PIECE_VALUES:
                yield np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])
                parts, size = [], 0
    if size:
        yield np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _choose(path: Path, headers: dict[int, StreamHeader], name: str | None) -> int:
    """Streams are named as they are; a second one of the same name is ``NAME#2``."""
    names: dict[str, int] = {}
    for stream, header in headers.items():
        twins = sum(
            other.info.name == header.info.name for k, other in headers.items() if k < stream
        )
        if header.is_signal:
            names[header.info.name + (f"#{twins + 1}" if twins else "")] = stream
    if not names:
        raise StreamEcgError(f"{path} holds no sampled signal; choose another recording.")
    if name in names:
        return names[name]
    likely = plausible([headers[stream] for stream in names.values()])
    if name is None and (len(likely) == 1 or len(names) == 1):
        return next(s for s in names.values() if not likely or headers[s] is likely[0])
    listed = ", ".join(f"{key!r} ({headers[s].info.fs:g} Hz)" for key, s in names.items())
    raise SettingsError(f"{path} holds the signals {listed}; choose one with --stream NAME.")


def open_xdf(path: Path, options: ReadOptions) -> Recording:
    try:
        return _open(path, options.stream)
    except StreamEcgError:
        raise
    except (ValueError, IndexError, KeyError, struct.error) as error:
        raise StreamEcgError(f"{path} is a damaged XDF file ({error}); copy it again.") from None


def _open(path: Path, name: str | None) -> Recording:
    headers: dict[int, StreamHeader] = {}
    offsets: dict[int, float] = {}
    filled, notes = set(), []
    try:
        for tag, stream, body in _chunks(path):
            if tag == xdf.STREAM_HEADER:
                headers[stream] = parse_header(body.decode(errors="replace"))
            elif tag == xdf.CLOCK_OFFSET:
                offsets.setdefault(stream, struct.unpack("<dd", body)[1])
            elif tag == xdf.SAMPLES and xdf.unpack_length(body, 0)[0]:
                filled.add(stream)
    except EOFError:
        notes.append("The file is truncated in its last chunk; everything before that is read.")
    headers = {stream: header for stream, header in headers.items() if stream in filled}
    chosen = _choose(path, headers, name)
    header = headers[chosen]
    gaps, start, rows = Gaps(header.info.fs * header.speed), 0.0, 0
    for stamps, _ in _samples(path, chosen, header):
        start = start if rows else stamps[0] + offsets.get(chosen, 0)
        rows += len(stamps)
        gaps.scan(stamps)
    gaps.finish()
    info, stamped = header.info, gaps.rate / header.speed
    if abs(stamped / info.fs - 1) > 0.04 and gaps.rows > 3 * info.fs:
        notes.append(f"The stream declares {info.fs:g} Hz, but its stamps show {stamped:.4g} Hz.")
        if LOWEST_RATE <= stamped <= HIGHEST_RATE:
            info = replace(info, fs=neat_rate(stamped, 0.005))

    def annotations() -> list[tuple[float, str]]:
        return sorted(
            (float(stamp + offsets.get(stream, 0) - start) * header.speed, " ".join(texts))
            for stream, other in headers.items()
            if other.format == "string" and not other.is_ours
            for stamps, values in _samples(path, stream, other)
            for stamp, texts in zip(stamps, values)
        )

    return Recording(
        "XDF",
        info,
        rows + gaps.lost,
        lambda: with_gaps((values for _, values in _samples(path, chosen, header)), gaps.places),
        annotations,
        notes + gaps.note(),
    )
