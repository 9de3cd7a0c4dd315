"""Time that a recording skips, which is kept as missing samples."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

import numpy as np

from streamecg.core.stage import PIECE_VALUES, Array

# A longer gap is cut to this many seconds, since it is filled with missing samples.
_LONGEST_GAP = 3600.0
# A few rows must not stand for weeks of nothing: past this total, every gap is cut to a moment.
_MOST_SECONDS, _MOST_VALUES, _MOMENT_SECONDS = 24 * 3600.0, 1 << 28, 5.0
# What stands for a break whose length the file does not give.
BREAK_SECONDS = 1.0
# A break is given at least this many seconds, so that other programs can see it in the stamps too.
SHORTEST_BREAK = 0.06


class Gaps:
    """The gaps of a recording, and how they move its times.

    ``places`` are (row, count): that many samples are missing before that stored row, in order.
    ``shape`` is the stored (rows, channels). ``stored`` has the lengths of further gaps, which the file
    itself has as missing samples.
    """

    def __init__(
        self,
        places: Sequence[tuple[int, int]],
        fs: float,
        shape: tuple[int, int],
        stored: Sequence[int] = (),
    ) -> None:
        self._stored = stored
        self._fs, self._rows = fs, [row for row, _ in places]
        self._true = [count for _, count in places]
        room = max(min(_MOST_SECONDS * fs, _MOST_VALUES / max(shape[1], 1)), 10 * shape[0])
        for longest in (_LONGEST_GAP * fs, _MOMENT_SECONDS * fs, 1):
            self._kept = [min(count, max(round(longest), 1)) for count in self._true]
            if sum(self._kept) <= room:
                break
        self.missing = sum(self._kept)
        self._kept_before = [0, *accumulate(self._kept)]
        self._true_before = [0, *accumulate(self._true)]
        self._true_starts = [row + lost for row, lost in zip(self._rows, self._true_before)]

    def notes(self) -> list[str]:
        """The notes that tell the user about the gaps."""
        notes = []
        if count := len(self._true) + len(self._stored):
            gaps, missing = (
                f"{count} gap{'s' if count > 1 else ''}",
                self.missing + sum(self._stored),
            )
            notes.append(f"The recording has {gaps}, kept as {missing} missing samples in all.")
        if self._kept != self._true:
            notes.append(
                f"Gaps are shortened to {max(self._kept) / self._fs:g} s, so later times have moved "
                f"earlier, by up to {(sum(self._true) - self.missing) / self._fs:.0f} s; "
                "markers move with them."
            )
        return notes

    def time_of(self, sample: float) -> float:
        """The seconds of signal at a sample that is counted with every gap at its true length."""
        passed = bisect_right(self._true_starts, sample)
        if not passed:
            return sample / self._fs
        last, beyond = passed - 1, sample - self._true_starts[passed - 1]
        within = min(beyond, self._kept[last]) + max(beyond - self._true[last], 0)
        return (self._rows[last] + self._kept_before[last] + within) / self._fs

    def time_of_row(self, row: int) -> float:
        """The seconds of signal at a stored row."""
        return (row + self._kept_before[bisect_right(self._rows, row)]) / self._fs

    def opened(self, blocks: Iterable[Array]) -> Iterator[Array]:
        """The stored rows, with NaN in the gaps."""
        start = 0
        waiting = list(zip(self._rows, self._kept))[::-1]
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
