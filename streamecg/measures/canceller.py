"""Measures how much the cancellers have taken out of each cleaned channel, twice a second."""

import math
from collections import deque

import numpy as np

from streamecg.core.results import Beat, Event
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.measures.base import Context, RowClock, Update

_RATE = 2.0
HEART_CANCELLED = "heart cancelled"
# The mean complex is of this many beats, and of these seconds on each side of the peak.
_BEATS, _HALF_COMPLEX, _KEPT_SECONDS = 16, 0.06, 3.0
# The heart is being cancelled if that mean keeps under the first share of its size, by a loss of this many
# standard errors. That is over once it keeps the second share.
_LOST, _BACK, _SURE = 0.6, 0.85, 8.0


def variances(before: Array, after: Array) -> tuple[Array, Array]:
    """The variance of each column of two signals, over the samples that both have; 0 if there are none."""
    is_known = np.isfinite(before + after)
    counts = np.maximum(is_known.sum(axis=0), 1)

    def variance(signal: Array) -> Array:
        mean = np.where(is_known, signal, 0).sum(axis=0) / counts
        return (np.where(is_known, signal - mean, 0) ** 2).sum(axis=0) / counts

    return variance(before), variance(after)


def decibels(before: Array, after: Array) -> Array:
    """The ratio of two powers in dB; NaN where either is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((before > 0) & (after > 0), 10 * np.log10(before / after), np.nan)


class _HeartLoss:
    """Notices when the canceller subtracts the heart itself, as it does if a reference picks that up.

    Noise averages out of the mean of many complexes. So if that mean shrinks, the heart was subtracted.
    """

    def __init__(self, context: Context) -> None:
        self._fs, self._channels, self._labels = (
            context.info.fs,
            [*context.channels],
            context.info.labels,
        )
        self._signals, self._waiting = RingBuffer(2 * len(self._channels)), deque[Beat]()
        self._complexes: deque[Array] = deque(maxlen=_BEATS)
        self._is_lost = False

    def add(self, update: Update) -> None:
        self._signals.append(update.clean)
        self._waiting += [beat for beat in update.beats if beat.lead in self._channels]

    def judge(self, time: float) -> list[Event]:
        """Takes in the beats that were known by this time, and returns an event if the loss has just begun."""
        events, half = [], round(_HALF_COMPLEX * self._fs)
        while (
            self._waiting
            and self._waiting[0].time + max(self._waiting[0].delay, _HALF_COMPLEX) < time
        ):
            beat = self._waiting.popleft()
            column, peak = self._channels.index(beat.lead), round(beat.time * self._fs)
            pair = self._signals.between(peak - half, peak + half)[:, column :: len(self._channels)]
            if np.isfinite(pair).all():
                self._complexes.append(pair - pair.mean(axis=0))
            if len(self._complexes) < _BEATS:
                continue
            before, after = np.moveaxis(np.array(self._complexes), 2, 0)
            # The product of two halves' means is free of noise, which the square of one mean is not.
            sizes = [
                float(np.mean(x[::2], axis=0) @ np.mean(x[1::2], axis=0)) for x in (before, after)
            ]
            losses = (before - after) @ before.mean(axis=0)
            is_steady = losses.mean() > _SURE * losses.std() / math.sqrt(_BEATS)
            if sizes[1] > _BACK**2 * sizes[0]:
                self._is_lost = False
            elif sizes[1] < _LOST**2 * sizes[0] and is_steady and not self._is_lost:
                self._is_lost = True
                detail = (
                    f"a reference picks up the heart, so the canceller shrinks the beats of "
                    f"{self._labels[column]}. Unless that is meant, move it or give --reference none"
                )
                events.append(Event(time, HEART_CANCELLED, detail))
        return events

    def forget(self, times: list[float]) -> None:
        if times:
            self._signals.drop_before(round((times[-1] - _KEPT_SECONDS) * self._fs))


class Removed:
    """Gives the ``canceller`` track: a channel's variance before the cancellers over that after them.

    A row covers the half second around its time. ``totals`` sums both variances over all rows so far.
    In place of the cleaned channels, its updates have those before the cancellers and then after them.
    """

    def __init__(self, context: Context) -> None:
        labels, half = context.info.labels, 0.5 / _RATE
        self.track = Track(
            "canceller", labels, ("dB",) * len(labels), _RATE, half + context.clean_delay,
            span=(-half, half),
        )  # fmt: skip
        self._fs, self._clock = context.info.fs, RowClock(self.track)
        self._signals = RingBuffer(2 * len(labels))
        self._heart = _HeartLoss(context)
        self.totals = np.zeros((2, len(labels)))

    def process(self, update: Update) -> Rows:
        self._signals.append(update.clean)
        self._heart.add(update)
        times, events = self._clock.due(update), []
        values = np.empty((len(times), len(self.track.fields)))
        for row, time in enumerate(times):
            end = math.floor((time + self.track.span[1]) * self._fs + 1e-6)
            samples = self._signals.take(min(end, self._signals.end) - self._signals.start)
            powers = variances(*np.hsplit(samples, 2))
            self.totals += powers
            values[row] = decibels(*powers)
            events += self._heart.judge(time)
        self._heart.forget(times)
        return Rows(self.track, np.array(times), values, events=events)
