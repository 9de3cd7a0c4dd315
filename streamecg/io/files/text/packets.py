"""Tables in which each row has a time, and then many samples of one signal."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.files.text.time_column import TimeColumn

# A row of fewer values may as well hold channels.
_FEWEST_SAMPLES = 8
# Samples in a row lie this much nearer to each other than to those of the next row; and the step
# from one row to the next is at most this many of those within a row.
_NEARER, _MOST_JOIN = 0.6, 3


class Packets(NamedTuple):
    """The ``columns`` of the samples, and the ``time`` of each row's first, if its unit is known."""

    columns: Sequence[int]
    time: TimeColumn | None

    def unfolded(self, pieces: Iterator[Array]) -> Iterator[Array]:
        """A row for each sample, with its time in seconds, if there is any, before it."""
        count = len(self.columns)
        for piece in pieces:
            values = piece[:, self.columns].reshape(-1, 1)
            if self.time:
                starts = piece[:, [self.time.column]] * self.time.seconds
                times = starts + np.arange(count) / (count * self.time.rate)
                values = np.column_stack((times.ravel(), values))
            yield values


def holds_packets(values: Array) -> bool:
    """Whether a signal runs along these rows, so that each goes on where the last one ended."""
    values = values[(np.abs(values) < 1e20).all(axis=1)]
    if values.shape[1] < _FEWEST_SAMPLES or len(values) < 3:
        return False
    along, down = (np.abs(np.diff(values, axis=axis)).mean() for axis in (1, 0))
    joins = np.median(np.abs(values[1:, 0] - values[:-1, -1]))
    return bool(along < _NEARER * down and joins < _MOST_JOIN * along)
