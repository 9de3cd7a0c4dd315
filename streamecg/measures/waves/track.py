"""The boundaries of each beat's waves, the intervals between them, and the ST level."""

import math
from collections import deque
from typing import NamedTuple

from streamecg.core.beat_row import JudgedBeat, Reason
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track, rows_from
from streamecg.dsp.resample import Excerpts
from streamecg.heart.detection.signal_faults import SpikeGuard
from streamecg.heart.intervals import LONGEST_INTERVAL
from streamecg.measures.base import Context, Update
from streamecg.measures.waves import network
from streamecg.measures.waves.clarity import (
    LEAST_P_SHARE,
    LEAST_T_SHARE,
    clearest_lead,
    disturbance,
    has_complex,
    has_wave,
)
from streamecg.measures.waves.network import BOUNDARIES, find_boundaries

_INTERVALS = ("pr", "qrs", "qt", "qtc", "st")
# The quality that boundaries need, and that intervals do.
_LEAST_QUALITY, _GOOD_QUALITY = 0.4, 0.65
# With more disturbance than this, one QT in ten is over 50 ms out.
_MOST_DISTURBANCE = 0.06
_BEFORE, _AFTER = (
    network.BEFORE / network.RATE,
    (network.LENGTH - network.BEFORE) / network.RATE,
)
# The network also sees the mean of the last few beats, which reaches about this far back.
_MEMORY_SECONDS = 10.0
# In ms: the ST level is the mean over _LEVEL around _ST after the complex, against that before it.
_ST, _LEVEL = 60, 20
# In ms. A disturbance this long before the first boundary can still move it.
_LEAD_IN = 60
# In ms: how long before its peak a T wave is taken to begin, and a QTc that no heart has.
_T_RISE, _LONGEST_QTC = 120, 750
# After a calm beat, so many disturbed ones are kept out of the mean. If more come, the beat has changed.
_LONGEST_BURST = 6


class _Measured(NamedTuple):
    beat: JudgedBeat
    lead: int


class Waves:
    """Gives the ``waves`` track, which has a row for each beat.

    Only a normal beat in good signal has intervals and an ST level. These differ from lead to lead,
    so the lead is chosen at the first such beat, and kept.
    """

    def __init__(self, context: Context) -> None:
        self._leads = list(context.leads)
        fields = (*BOUNDARIES, *_INTERVALS)
        self.track = Track(
            "waves",
            fields,
            (*["ms"] * 10, context.lead_unit),
            delay=context.label_delay,
            span=(-_MEMORY_SECONDS, _AFTER),
            time_powers=(("qtc", 2 / 3),),  # ms over the cube root of seconds
        )
        self._excerpts = Excerpts(
            context.info.fs, network.RATE, len(self._leads),
            cutoff=network.CUTOFF, seconds=2.5 + _BEFORE,
        )  # fmt: skip
        self._windows = network.BeatWindows()
        self._lead: int | None = None
        self._last: _Measured | None = None
        self._was_calm, self._to_forget = False, 0
        self._spikes = SpikeGuard(len(self._leads), context.info.fs)
        self._waiting: deque[JudgedBeat] = deque()
        # The time and level just before the last complex, which give the baseline's slope.
        self._last_rest = math.nan, math.nan

    def process(self, update: Update) -> Rows:
        self._excerpts.append(self._spikes.process(update.leads))
        self._waiting.extend(update.beat_table)
        times = []
        values = []
        end = math.inf if update.last else self._excerpts.end - _AFTER
        while self._waiting and self._waiting[0].row.time <= end:
            beat = self._waiting.popleft()
            times.append(beat.row.time)
            values.append(self._measure(beat))
        self._excerpts.forget()
        return rows_from(self.track, times, values)

    def _window(self, lead: int, time: float) -> Array:
        return self._excerpts.piece(lead, time - _BEFORE, network.LENGTH)

    def _measure(self, beat: JudgedBeat) -> list[float]:
        time, own = beat.row.time, self._leads.index(beat.row.lead)
        is_good = beat.is_normal and beat.row.quality >= _GOOD_QUALITY
        if self._lead is None and is_good:
            self._lead = clearest_lead(
                [self._window(i, time) for i in range(len(self._leads))], own
            )
        lead = own if self._lead is None else self._lead
        last, self._last = self._last, _Measured(beat, lead)
        rr = time - last.beat.row.time if last and beat.is_measured else math.nan
        # Another lead marks another moment of the complex, and in a gap the waves may change.
        is_fresh = (
            last is None
            or (last.lead, last.beat.row.lead) != (lead, beat.row.lead)
            or time - last.beat.row.time > LONGEST_INTERVAL
        )
        if is_fresh:
            self._windows, self._last_rest = network.BeatWindows(), (math.nan, math.nan)
        window = self._window(lead, time)
        marks = self._boundaries(window, rr) if beat.row.quality >= _LEAST_QUALITY else None
        # The beat's quality says nothing of another lead than its own.
        is_calm = bool(
            marks and (lead == own or has_complex(window)) and self._is_calm(window, marks)
        )
        if is_fresh or (is_calm and self._was_calm):
            self._to_forget = 0 if is_fresh else _LONGEST_BURST
        elif marks and not is_calm and self._to_forget and beat.row.label not in ("V", "F"):
            self._to_forget -= 1
            self._windows.forget_last()
        # Noise reaches into the next beat, and the first of a mean is like it however it looks.
        follows_calm = self._was_calm and not is_fresh
        self._was_calm = is_calm or (follows_calm and beat.row.label in ("S", "V", "F"))
        if marks is None or not (is_good and is_calm and follows_calm):
            self._last_rest = math.nan, math.nan
            return [*(marks or [math.nan] * len(BOUNDARIES)), *[math.nan] * len(_INTERVALS)]
        p_on, _, qrs_on, qrs_off, _, t_off = marks
        is_regular = last and last.beat.is_normal and beat.reason != Reason.RHYTHM
        qt = t_off - qrs_on
        longest = min(1000 * rr, _LONGEST_QTC * rr ** (1 / 3)) if is_regular else _LONGEST_QTC
        if qt > longest:  # it took a wave of the next beat for T
            qt = math.nan
        qtc = qt / rr ** (1 / 3) if is_regular else math.nan
        st = self._st_level(window, time, rr, qrs_on, qrs_off)
        return [*marks, qrs_on - p_on, qrs_off - qrs_on, qt, qtc, st]

    def _boundaries(self, window: Array, rr: float) -> list[float] | None:
        """Returns a beat's boundaries in ms from its R peak, or None if part of the complex is missing."""
        frames = self._windows.frames(window, rr)
        if frames is None:
            return None
        marks: list[float] = find_boundaries(frames).tolist()
        for wave in (slice(0, 2), slice(4, 6)):  # a wave that a gap cuts into is unknown
            if not all(
                math.isfinite(at) and math.isfinite(window[_sample(at)]) for at in marks[wave]
            ):
                marks[wave] = math.nan, math.nan
        p_on, p_off, *_, t_peak, t_off = marks
        usual = self._windows.usual
        if not math.isnan(p_on) and not has_wave(
            usual, _sample(p_on), _sample(p_off), LEAST_P_SHARE
        ):
            marks[:2] = math.nan, math.nan
        if not math.isnan(t_off):
            t_on = max(t_peak - _T_RISE, marks[3] + _LEVEL)
            if not has_wave(usual, _sample(min(t_on, t_peak)), _sample(t_off), LEAST_T_SHARE):
                marks[4:] = math.nan, math.nan
        return marks

    def _is_calm(self, window: Array, marks: list[float]) -> bool:
        """Tells whether the beat is like the mean one from its first boundary to its last."""
        known = [at for at in marks if not math.isnan(at)]
        span = _sample(known[0] - _LEAD_IN), _sample(known[-1] + _LEVEL)
        return disturbance(window, self._windows.usual, *span) <= _MOST_DISTURBANCE

    def _st_level(self, window: Array, time: float, rr: float, onset: float, end: float) -> float:
        """Returns the level after the complex against that before it, less the baseline's drift between
        the two.
        """
        rest_at, st_at = onset - _LEVEL / 2, end + _ST
        rest, st = _level(window, rest_at), _level(window, st_at)
        (last_time, last_rest), self._last_rest = self._last_rest, (time, rest)
        slope = math.nan if math.isnan(rr) else (rest - last_rest) / (time - last_time)
        drift = 0.0 if math.isnan(slope) else slope * (st_at - rest_at) / 1000
        return st - rest - drift


def _sample(ms: float) -> int:
    """Returns the place in a beat's window that lies this long after the R peak."""
    return min(max(round(ms * network.RATE / 1000) + network.BEFORE, 0), network.LENGTH - 1)


def _level(window: Array, ms: float) -> float:
    reach = _LEVEL * network.RATE // 2000
    values = window[max(_sample(ms) - reach, 0) : _sample(ms) + reach + 1].tolist()
    return sum(values) / len(values)
