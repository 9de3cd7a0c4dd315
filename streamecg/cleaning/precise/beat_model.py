"""Keeps the beats and samples that predictions are made from, and schedules each prediction."""

from collections.abc import Iterable

import numpy as np

from streamecg.cleaning.precise import beat_average as average
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer

# An interval counts up to this many seconds, and its change up to this share, so that one pause does
# not look like fibrillation.
_LONGEST_INTERVAL, _LARGEST_CHANGE = 2, 0.3
# At most this share of an interval belongs to the beat that ends it.
_LEAD_IN = 0.4
# The usual interval is the median of this many.
_USUAL_INTERVALS = 7


class NoBeatModel:
    """Stands in for ``BeatModel`` where there are no beats. It predicts nothing, with the same lag."""

    def __init__(self, channels: int, *, lag: int) -> None:
        self._channels, self._withheld = channels, lag

    def process(self, block: Array, detrended: Array, beats: Iterable[tuple[float, int]]) -> Array:
        count = max(len(block) - self._withheld, 0)
        self._withheld = max(self._withheld - len(block), 0)
        return np.broadcast_to(average.NO_PREDICTION, (count, self._channels, average.PLANES)).T


class BeatModel:
    """Predicts the signal from earlier beats, ``lag`` samples behind the input.

    The prediction is (planes, channels, samples), with the planes of ``beat_average``.

    Each beat is predicted at a fixed point of the stream, from what was known at that point, so
    block sizes do not matter. A block may be at most ``LONGEST_BLOCK`` seconds long.
    """

    LONGEST_BLOCK = 10.0

    def __init__(self, fs: float, channels: int, *, lag: int, history_lag: int) -> None:
        self.fs, self.channels = float(fs), channels
        self._lag, self._history_lag = lag, history_lag
        self._stride = max(round(fs / 120), 1)
        self._input = RingBuffer(channels)
        # Detrended samples, and their means over `stride`.
        self._kept = round((average.HISTORY_SECONDS + 2) * fs)
        self._history = RingBuffer(
            channels, 2, dtype=np.float32, start=-self._kept, channel_major=True
        )
        self._history.append(np.full((self._kept, 1, 1), np.nan))
        self._beats = np.empty((0, 5))
        self._waiting: list[tuple[float, int]] = []
        self._planes = RingBuffer(channels, average.PLANES, channel_major=True)
        self._p_fits = np.zeros((channels, 2))

    def process(self, block: Array, detrended: Array, beats: Iterable[tuple[float, int]]) -> Array:
        """Takes a block and its beats, and returns the prediction that is now due.

        ``detrended`` continues the input without its baseline, ``history_lag`` samples behind.
        """
        self._input.append(block)
        self._remember(detrended)
        self._waiting.extend(beats)
        now = self._input.end
        missing = now + round(average.AFTER * self.fs) + 2 - self._planes.end
        self._planes.append(np.broadcast_to(average.NO_PREDICTION, (missing, 1, average.PLANES)))
        while self._waiting:
            position, known_at = self._waiting[0]
            due = max(known_at, int(position) + round(average.SEEN * self.fs))
            if due > now:
                break
            del self._waiting[0]
            self._predict(position, due)
        self._input.drop_before(now - round(3 * self.fs))
        return self._planes.take(max(now - self._lag - self._planes.start, 0)).T

    def _remember(self, detrended: Array) -> None:
        """Appends to the history, and fills in the means that are now complete."""
        history = self._history
        history.drop_before(history.end - self._kept)
        history.append(detrended[:, :, None])
        both, origin = history.channels()
        end = history.end - origin - self._stride + 1
        first = end - len(detrended)
        for samples, means in zip(*both):
            average.smooth_into(samples[first:], self._stride, means[first:end])

    def _boundary(self, earlier: float, later: float) -> float:
        """Returns the sample at which one beat ends and the next begins."""
        return later - min(average.BEFORE * self.fs - 1, _LEAD_IN * (later - earlier))

    def _predict(self, position: float, due: int) -> None:
        """Adds a beat to the table, and its prediction to the planes that are not yet given out."""
        fs, beats = self.fs, self._beats
        row = [position, self._boundary(-np.inf, position), position + average.AFTER * fs, fs, 0.0]
        if len(beats):
            previous = beats[-1]
            interval = min(position - previous[average.POSITION], _LONGEST_INTERVAL * fs)
            row[average.START] = self._boundary(previous[average.POSITION], position)
            previous[average.END] = min(previous[average.END], row[average.START])
            change = min(abs(interval / previous[average.INTERVAL] - 1), _LARGEST_CHANGE)
            row[average.INTERVAL] = interval
            row[average.UNEVENNESS] = 0.6 * previous[average.UNEVENNESS] + 0.4 * change
        if self._waiting and self._waiting[0][1] <= due:
            row[average.END] = min(row[average.END], self._boundary(position, self._waiting[0][0]))
        recent = beats[:, average.POSITION] > position - (average.HISTORY_SECONDS - 3) * fs
        self._beats = np.concatenate((beats[recent][-average.MOST_BEATS :], [row]))
        first = int(position) - round(average.BEFORE * fs)
        size = round((average.BEFORE + average.AFTER) * fs)
        skip = max(due - self._lag - first, -first, 0)
        if skip >= size:
            return
        now = self._input.between(first, int(position) + round(average.SEEN * fs))
        planes = self._planes.between(first + skip, first + size).T
        out = np.zeros((average.PLANES, self.channels, size))
        out[:, :, skip:] = planes
        (history, means), origin = self._history.channels()
        reach = min(due - self._history_lag, self._history.end) - origin
        intervals = sorted(self._beats[-_USUAL_INTERVALS:, average.INTERVAL].tolist())
        earliness = 1 - row[average.INTERVAL] / intervals[len(intervals) // 2]
        average.predict(
            np.ascontiguousarray(now.T), history, means, origin, reach, self._beats, fs,
            self._stride, max(earliness, -1.0), self._p_fits, skip, out,
        )  # fmt: skip
        planes[:] = out[:, :, skip:]
