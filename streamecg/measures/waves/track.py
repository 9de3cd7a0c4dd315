"""The boundaries of each beat's waves, the intervals between them, and the ST level."""

import math
from collections import deque

from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.resample import Excerpts
from streamecg.measures.base import Context, Update
from streamecg.measures.waves import features as windows
from streamecg.measures.waves.network import BOUNDARIES, find_boundaries

_LEAST_QUALITY = 0.4
_BEFORE, _AFTER = windows.BEFORE / windows.RATE, (windows.LENGTH - windows.BEFORE) / windows.RATE
# In ms: the ST level is the mean over _LEVEL around _ST after the complex, against that before it.
_ST, _LEVEL = 60, 20


class Waves:
    """A faster heart is measured as if it were played slower."""

    def __init__(self, context: Context) -> None:
        self._speed = context.speed
        self._leads = list(context.leads)
        fields = (*BOUNDARIES, "pr", "qrs", "qt", "qtc", "st")
        self.track = Track("waves", fields, (*["ms"] * 10, context.lead_unit), delay=2.0)
        self._excerpts = Excerpts(
            context.info.fs / context.speed, windows.RATE, len(self._leads),
            cutoff=windows.CUTOFF, seconds=2.5 + _BEFORE,
        )  # fmt: skip
        self._windows = [windows.BeatWindows() for _ in self._leads]
        self._waiting: deque[Beat] = deque()
        # The time and level just before the last complex, which give the baseline's slope.
        self._last_rest = math.nan, math.nan

    def process(self, update: Update) -> Rows:
        self._excerpts.append(update.leads)
        self._waiting.extend(update.beats)
        times = []
        values = []
        end = math.inf if update.last else self._excerpts.end - _AFTER
        while self._waiting and self._waiting[0].time * self._speed <= end:
            beat = self._waiting.popleft()
            times.append(beat.time)
            values.append(self._measure(beat))
        self._excerpts.forget()
        return rows_from(self.track, times, values)

    def _measure(self, beat: Beat) -> list[float]:
        lead = self._leads.index(beat.lead)
        time = beat.time * self._speed
        rr = beat.rr * self._speed
        window = self._excerpts.piece(lead, time - _BEFORE, windows.LENGTH)
        frames = self._windows[lead].frames(window, rr) if beat.quality >= _LEAST_QUALITY else None
        if frames is None:
            self._last_rest = math.nan, math.nan
            return [math.nan] * len(self.track.fields)
        marks = find_boundaries(frames).tolist()
        for wave in (slice(0, 2), slice(4, 6)):  # a wave that a gap cuts into is unknown
            if not all(
                math.isfinite(at) and math.isfinite(window[_sample(at)]) for at in marks[wave]
            ):
                marks[wave] = math.nan, math.nan
        p_on, _, qrs_on, qrs_off, _, t_off = marks
        qt = t_off - qrs_on
        lengths = (*marks, qrs_on - p_on, qrs_off - qrs_on, qt, qt / rr ** (1 / 3))
        return [
            *(ms / self._speed for ms in lengths),
            self._st_level(window, time, rr, qrs_on, qrs_off),
        ]

    def _st_level(self, window: Array, time: float, rr: float, onset: float, end: float) -> float:
        rest_at, st_at = onset - _LEVEL / 2, end + _ST
        rest, st = _level(window, rest_at), _level(window, st_at)
        (last_time, last_rest), self._last_rest = self._last_rest, (time, rest)
        slope = (rest - last_rest) / (time - last_time) if rr == rr else math.nan
        return st - rest - (slope * (st_at - rest_at) / 1000 if slope == slope else 0.0)


def _sample(ms: float) -> int:
    return min(max(round(ms * windows.RATE / 1000) + windows.BEFORE, 0), windows.LENGTH - 1)


def _level(window: Array, ms: float) -> float:
    reach = _LEVEL * windows.RATE // 2000
    values = window[max(_sample(ms) - reach, 0) : _sample(ms) + reach + 1].tolist()
    return sum(values) / len(values)
