"""What the canceller panel draws from: the signals around the cancellers, the truth, and the weights."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.results import FilterWeights
from streamecg.core.stage import Array
from streamecg.display.common.shown import RecentRows
from streamecg.live.messages import Cancelling, Layout, Truth

# The columns of ``ChannelSignals``.
INPUT, ESTIMATE, OUTPUT, TRUTH, ERROR = range(5)
# This many seconds are kept, or fewer if they would be over this many values.
_SECONDS, _MOST_VALUES = 120, 12_000_000


class ChannelSignals(NamedTuple):
    """One channel's signals as the columns of one table; it has the form of ``Sampled`` and ``Store``."""

    history: "CancellerHistory"
    channel: int

    @property
    def rate(self) -> float:
        return self.history.rate

    @property
    def ring(self) -> "ChannelSignals":
        return self

    @property
    def start(self) -> int:
        return self.history.signals.start

    @property
    def end(self) -> int:
        return self.history.signals.end

    def read(self, first: int, end: int, columns: slice = slice(None)) -> Array:
        history, own = self.history, slice(self.channel, None, len(self.history.channels))
        before, after = history.signals.read(first, end, own).T
        (truth,) = history.truth.read(first, end, own).T
        with np.errstate(invalid="ignore"):
            return np.column_stack((before, before - after, after, truth, after - truth))[
                :, columns
            ]

    def powers(self, end: float, seconds: float, count: int) -> tuple[Array, Array]:
        """Returns the middles of ``count`` spans of these ``seconds`` up to ``end``, and each signal's
        variance in them. The last column is that of the noise in the input.
        """
        size = max(round(seconds * self.rate), 2)
        last = min(round(end * self.rate), self.end) // size * size
        rows = self.read(last - count * size, last).astype(float)
        spans = np.c_[rows, rows[:, INPUT] - rows[:, TRUTH]].reshape(count, size, -1)
        return (last - size * (np.arange(count)[::-1] + 0.5)) / self.rate, spans.var(axis=1)


class CancellerHistory:
    """The last minutes of the cancelled ``channels``, which are columns of the source."""

    def __init__(self, layout: Layout) -> None:
        self.info, self.channels, self.rate = layout.info, [*layout.cancelled], layout.info.fs
        count = len(self.channels)
        size = min(round(_SECONDS * self.rate), _MOST_VALUES // max(count, 1))
        self.signals, self.truth = RecentRows(size, 2 * count), RecentRows(size, count)
        self.weights: Sequence[FilterWeights] = ()

    def fits(self, layout: Layout) -> bool:
        return (self.info, self.channels) == (layout.info, [*layout.cancelled])

    @property
    def has_truth(self) -> bool:
        return self.truth.end > self.signals.start

    def add(self, message: Cancelling | Truth) -> None:
        if isinstance(message, Cancelling):
            self.signals.write(message.start, message.samples)
            self.weights = message.weights or self.weights
        elif self.channels:  # the cleaned channels are the first that are drawn
            self.truth.write(message.start, message.samples[:, : len(self.channels)])

    def paths_to(self, channel: int) -> list[tuple[str, FilterWeights]]:
        """The label of each reference of one of ``channels``, with the weights of that one path."""
        column = self.channels[channel]
        return [
            (
                self.info.labels[reference],
                each._replace(values=each.values[each.channels.index(column), r]),
            )
            for each in self.weights
            if column in each.channels
            for r, reference in enumerate(each.references)
        ]
