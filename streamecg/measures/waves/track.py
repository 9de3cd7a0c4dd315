"""The boundaries of each beat's waves, the intervals between them, and the ST level."""

import math
from collections import deque

from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.resample import Excerpts
from streamecg.heart.intervals import LONGEST_INTERVAL
from streamecg.measures.base import Context, Update
from streamecg.measures.waves import features
from streamecg.measures.waves.network import BOUNDARIES, find_boundaries

_LEAST_QUALITY = 0.4
_BEFORE, _AFTER = (
    features.BEFORE / features.RATE,
    (features.LENGTH - features.BEFORE) / features.RATE,
)
# The network also sees the mean of the last few beats, which reaches about this far back.
_MEMORY_SECONDS = 10.0
# In ms: the ST level is the mean over _LEVEL around _ST after the complex, against that before it.
_ST, _LEVEL = 60, 20


class Waves:
    """A row for each beat, from the lead in which it was found."""

    def __init__(self, context: Context) -> None:
        self._leads = list(context.leads)
        fields = (*BOUNDARIES, "pr", "qrs", "qt", "qtc", "st")
        self.track = Track(
            "waves",
            fields,
            (*["ms"] * 10, context.lead_unit),
            delay=context.label_delay,
            span=(-_MEMORY_SECONDS, _AFTER),
            time_powers=(("qtc", 2 / 3),),  # ms over the cube root of seconds
        )
        self._excerpts = Excerpts(
            context.info.fs, features.RATE, len(self._leads),
            cutoff=features.CUTOFF, seconds=2.5 + _BEFORE,
        )  # fmt: skip
        self._windows = [features.BeatWindows() for _ in self._leads]
        self._last_times = [-math.inf for _ in self._leads]
        self._waiting: deque[Beat] = deque()
        # The time and level just before the last complex, which give the baseline's slope.
        self._last_rest = math.nan, math.nan

    def process(self, update: Update) -> Rows:
        self._excerpts.append(update.leads)
        self._waiting.extend(update.beats)
        times = []
        values = []
        end = math.inf if update.last else self._excerpts.end - _AFTER
        while self._waiting and self._waiting[0].time <= end:
            beat = self._waiting.popleft()
            times.append(beat.time)
            values.append(self._measure(beat))
        self._excerpts.forget()
        return rows_from(self.track, times, values)

    def _measure(self, beat: Beat) -> list[float]:
        lead = self._leads.index(beat.lead)
        time, rr = beat.time, beat.rr
        if time - self._last_times[lead] > LONGEST_INTERVAL:  # the waves may have changed meanwhile
            self._windows[lead] = features.BeatWindows()
        self._last_times[lead] = time
        window = self._excerpts.piece(lead, time - _BEFORE, features.LENGTH)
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
        st = self._st_level(window, time, rr, qrs_on, qrs_off)
        return [*marks, qrs_on - p_on, qrs_off - qrs_on, qt, qt / rr ** (1 / 3), st]

    def _st_level(self, window: Array, time: float, rr: float, onset: float, end: float) -> float:
        """The level after the complex against that before it, less the baseline's drift between the two."""
        rest_at, st_at = onset - _LEVEL / 2, end + _ST
        rest, st = _level(window, rest_at), _level(window, st_at)
        (last_time, last_rest), self._last_rest = self._last_rest, (time, rest)
        slope = (rest - last_rest) / (time - last_time) if rr == rr else math.nan
        return st - rest - (slope * (st_at - rest_at) / 1000 if slope == slope else 0.0)


def _sample(ms: float) -> int:
    """The place in a beat's window that lies this long after the R peak."""
    return min(max(round(ms * features.RATE / 1000) + features.BEFORE, 0), features.LENGTH - 1)


def _level(window: Array, ms: float) -> float:
    reach = _LEVEL * features.RATE // 2000
    values = window[max(_sample(ms) - reach, 0) : _sample(ms) + reach + 1].tolist()
    return sum(values) / len(values)
