"""What every reader gives: a description, and samples in pieces."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from streamecg.core.channels import Role, role_of
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.timeline import Timeline

# Values in one piece. It bounds memory, whatever the recording's length.
PIECE_VALUES = 1 << 18
_LONGEST_GAP = 3600.0


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about a file that does not say it itself."""

    fs: float | None = None
    decimal: str | None = None
    stream: str | None = None


@dataclass
class Recording:
    """``blocks`` yields (samples, channels) in physical units, with NaN where samples are
    missing. ``annotations`` gives (seconds, text). ``notes`` say what was assumed or left out.
    ``files`` are those that it is read from."""

    format: str
    info: SignalInfo
    length: int
    blocks: Callable[[], Iterator[Array]]
    annotations: Callable[[], list[tuple[float, str]]] = list
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)


def common_rate(labels: Sequence[str], units: Sequence[str], counts: Sequence[int]) -> int:
    """Of each channel's samples a frame, the most among ECG and EEG channels."""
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


class Gaps:
    """Finds the gaps in a file's time stamps on a first pass, and leaves them open on the second."""

    def __init__(self, rate: float) -> None:
        self._timeline = Timeline(rate, live=False)
        self._step = max(round(rate / 2), 1)
        self.places: list[tuple[int, int]] = []
        self.rows = 0
        self._spans: list[list[float]] = []

    def scan(self, stamps: Array) -> None:
        first = 0
        while first < len(stamps):
            # Small steps while the clock settles, as a live stream would come.
            size = self._step * (1 if self.rows < 40 * self._step else 8)
            chunk = stamps[first : first + size]
            self._note(self._timeline.feed(chunk, chunk))
            self._timeline.refit()
            first += size

    def finish(self) -> None:
        self._note(self._timeline.release())

    def _note(self, pieces: Iterable[tuple[Array, Array, int]]) -> None:
        for raw, _, lost in pieces:
            if lost:
                self.places.append(
                    (self.rows, min(lost, round(_LONGEST_GAP * self._timeline.rate)))
                )
            if lost or not self._spans or not 0 <= raw[0] - self._spans[-1][1] + 1 < 3:
                self._spans.append([float(raw[0]), 0.0, -1])
            self._spans[-1][1:] = float(raw[-1]), self._spans[-1][2] + len(raw)
            self.rows += len(raw)

    @property
    def rate(self) -> float:
        """Samples a second, over the stretches between gaps."""
        seconds = sum(last - first for first, last, _ in self._spans)
        return (
            sum(span[2] for span in self._spans) / seconds if seconds > 0 else self._timeline.rate
        )

    @property
    def lost(self) -> int:
        return sum(count for _, count in self.places)

    def note(self) -> list[str]:
        if not self.places:
            return []
        return [f"The time stamps show {len(self.places)} gaps, of {self.lost} samples in all."]


def with_gaps(blocks: Iterable[Array], places: Sequence[tuple[int, int]]) -> Iterator[Array]:
    """Puts ``count`` rows of NaN before each ``row`` of ``places``."""
    start, waiting = 0, list(reversed(places))
    for block in blocks:
        while waiting and waiting[-1][0] < start + len(block):
            row, count = waiting.pop()
            yield block[: row - start]
            block, start = block[row - start :], row
            size = max(PIECE_VALUES // block.shape[1], 1)
            for done in range(0, count, size):
                yield np.full((min(size, count - done), block.shape[1]), np.nan)
        yield block
        start += len(block)
