"""Measures how far the signal can be trusted, twice a second.

A denoiser's output looks clean even where it is mostly prediction, so this is judged from the input.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.alignment import TINY, update_template
from streamecg.dsp.jit import vector_kernel
from streamecg.dsp.resample import Excerpts
from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.measures.base import Context, RowClock, Update

# A beat is compared at this rate and up to this frequency, in these seconds before and after its peak.
_RATE, _CUTOFF, _BEFORE, _AFTER = 125, 50.0, 0.24, 0.48
_PEAK, _LENGTH = round(_BEFORE * _RATE), round((_BEFORE + _AFTER) * _RATE)
# In a quick heart, only these shares of the interval, which keeps the neighbours out.
_SHARE_BEFORE, _SHARE_AFTER = 0.3, 0.6
# The interval that stands in for an unknown one, how far a row looks ahead, and the signal that is kept.
_USUAL_INTERVAL, _LOOK_AHEAD, _KEPT_SECONDS = 0.8, 1.9, 5.0
# The earlier beats that one of a rarer shape is compared with, and a beat's least weight in the mean.
_EARLIER_BEATS, _LEAST_WEIGHT = 24, 0.05
# In dB. Under the first, the waves are lost in the noise. The second is as far as beats repeat.
_USABLE_SNR, _HIGHEST_SNR = 3.0, 40.0


class _RatedBeat(NamedTuple):
    """A beat's quality and SNR. ``is_joined`` says that nothing lies between it and the beat before."""

    time: float
    is_joined: bool
    quality: float
    snr: float


class Quality:
    """Gives the ``quality`` track, in which a row has the values of the nearest beat.

    Between two beats that a gap or a fault parts, the signal is unusable.
    """

    track = Track(
        "quality",
        ("quality", "snr", "usable"),
        ("", "dB", ""),
        rate=2.0,
        delay=2.0,
        span=(-_LOOK_AHEAD, _LOOK_AHEAD),
    )

    def __init__(self, context: Context) -> None:
        self._leads = list(context.leads)
        self._excerpts = Excerpts(
            context.info.fs, _RATE, len(self._leads), cutoff=_CUTOFF, seconds=_KEPT_SECONDS
        )
        self._clock = RowClock(self.track)
        self._waiting: deque[Beat] = deque()
        self._rated = deque([_RatedBeat(-math.inf, False, 0.0, math.nan)])
        # The mean beat, and after it the earlier ones.
        self._shapes = np.zeros((1 + _EARLIER_BEATS, _LENGTH))
        self._lead, self._count = -1, 0

    def process(self, update: Update) -> Rows:
        self._excerpts.append(update.leads)
        self._waiting.extend(update.beats)
        times, values = self._clock.due(update), []
        for now in times:
            while self._waiting and _known_at(self._waiting[0]) <= now + _LOOK_AHEAD:
                self._rated.append(self._rate(self._waiting.popleft()))
            while len(self._rated) > 1 and self._rated[1].time <= now:
                self._rated.popleft()
            values.append(self._row(now))
        self._excerpts.forget()
        return rows_from(self.track, times, values)

    def _rate(self, beat: Beat) -> _RatedBeat:
        if beat.lead != self._lead:
            self._lead, self._count = beat.lead, 0
        piece = self._excerpts.piece(self._leads.index(beat.lead), beat.time - _BEFORE, _LENGTH)
        is_joined = not math.isnan(beat.rr)
        snr, self._count = beat_snr(
            piece, beat.rr if is_joined else _USUAL_INTERVAL, self._shapes, self._count
        )
        return _RatedBeat(beat.time, is_joined, beat.quality, snr)

    def _row(self, now: float) -> tuple[float, float, float]:
        nearest = last = self._rated[0]
        following = self._rated[1] if len(self._rated) > 1 else None
        if following and following.time - now < now - last.time:
            nearest = following
        if not (following and following.is_joined) and not -_BEFORE <= now - nearest.time <= _AFTER:
            return 0.0, math.nan, 0.0
        return (
            nearest.quality,
            nearest.snr,
            nearest.quality > TRUSTED_QUALITY and nearest.snr > _USABLE_SNR,
        )


def _known_at(beat: Beat) -> float:
    """Returns the time at which both the beat and the signal after it had come."""
    return beat.time + max(beat.delay, _AFTER)


@vector_kernel
def _variance_about_line(beat: Array, other: Array, share: float) -> float:
    """Returns the variance of ``beat - share * other`` about a straight line.

    The line is the baseline's wander, which harms nothing.
    """
    count = len(beat)
    total = tilt = squares = 0.0
    for i in range(count):
        value = (beat[i] - beat[0]) - share * (other[i] - other[0])
        total, tilt, squares = (
            total + value,
            tilt + value * (i - (count - 1) / 2),
            squares + value**2,
        )
    return (squares - total**2 / count - tilt**2 * 12 / (count**3 - count)) / count


@vector_kernel
def beat_snr(piece: Array, rr: float, shapes: Array, count: int) -> tuple[float, int]:
    """Returns a beat's signal-to-noise ratio in dB, and the new ``count`` of beats in ``shapes``.

    Noise is what neither the mean beat nor any one earlier beat explains. It is NaN for the first.
    """
    for value in piece:
        if math.isnan(value):
            return np.nan, count
    first = _PEAK - min(int(_SHARE_BEFORE * rr * _RATE), _PEAK)
    end = min(_PEAK + int(_SHARE_AFTER * rr * _RATE), _LENGTH)
    beat, noise = piece[first:end], np.inf
    for row in range(min(count, _EARLIER_BEATS) + 1):
        noise = min(noise, _variance_about_line(beat, shapes[row, first:end], 1.0))
    # Between the stretches that are compared, the heart adds no power.
    mean = shapes[0, first:end]
    signal = _variance_about_line(mean, mean, 0.0) * min(len(beat) / (rr * _RATE), 1.0)
    snr = (
        min(10 * math.log10((signal + TINY) / (abs(noise) + TINY)), _HIGHEST_SNR)
        if count
        else np.nan
    )
    # A noisy beat counts for less, so that a burst does not spoil the mean.
    weight = max(1 / (count + 1), _LEAST_WEIGHT) * (
        min(signal / (abs(noise) + TINY), 1.0) if count > _EARLIER_BEATS else 1.0
    )
    update_template(shapes[0], piece, weight, piece[_PEAK])
    update_template(shapes[1 + count % _EARLIER_BEATS], piece, 1.0, piece[_PEAK])
    return snr, count + 1
