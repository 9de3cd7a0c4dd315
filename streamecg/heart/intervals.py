"""The one rule for which intervals are NN intervals, in live runs, files, review and the API."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason

# In seconds, for a human heart. A longer interval is a pause if the signal was good, and else a gap.
LONGEST_INTERVAL = 3.0
# An interval is compared with the one before it, and with the median of this many.
_COMPARED = 9
# As ratios to both: an unlabelled beat is early, and a beat must have been missed or invented.
_EARLY, _IMPLAUSIBLE = 0.8, 1.75
# An error of σ in each beat's time adds 6σ² to RMSSD². So it may be this share of the person's
# RMSSD, which raises that by 4% at most; and these seconds in any case, as clean signal has.
_TOLERATED_SHARE, CLEAN_TIMING_ERROR = 0.12, 0.0007
# An error of over these seconds, and so many times its neighbours', is that of a mark on the wrong
# wave, which is far further out than the error says.
_MISFIT_ERROR, _MISFIT_RATIO = 0.002, 3.0
# That RMSSD comes from the median step in this many beats, as for a normal distribution. With
# fewer than these steps, it is taken to be these seconds.
_STEP_BEATS, _MEDIAN_TO_RMS, _FEWEST_STEPS, _UNKNOWN_RMSSD = 40, 1.4826, 3, 0.03
# A jump of over this share of an interval tells of a false beat: in signal under each of these
# qualities, if it is so many times that RMSSD.
_JUMP_SHARE, _JUMPS_BY_QUALITY = 0.1, {0.7: 3.0, 0.95: 5.0}
# Where beats are timed unsurely, a used interval's need this quality. It was chosen by leaving out one
# moving person at a time.
_LEAST_QUALITY = 0.8
# From this quality on, no beat is missed or invented, so an interval gives a true rate if its length is
# plausible, or is explained by an ectopic beat or a silence.
_SURE_QUALITY = 0.8
_LABEL_FAULTS = {"S": Reason.ECTOPIC, "V": Reason.ECTOPIC, "F": Reason.ECTOPIC}


def is_measured(break_before: Any, rr: Any, time_scale: float) -> Any:
    """Tells whether the time since the last row is one between two heartbeats. It also takes arrays."""
    is_short = rr * time_scale <= LONGEST_INTERVAL
    return ((break_before == Reason.NONE) & is_short) | ((break_before == Reason.PAUSE) & (rr > 0))


class NnIntervalFilter:
    """Decides which intervals are normal-to-normal (NN), given a beat table's rows in order.

    An NN interval was measured, lies between two normal beats of one shape, has a plausible length,
    and is timed surely enough.

    ``time_scale`` is the species', for rows that are in true seconds and not in species-scaled time.
    """

    def __init__(self, time_scale: float = 1.0) -> None:
        self._time_scale = time_scale
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._last, self._last_fault = BeatRow(math.nan), Reason.NONE
        # NaN stands where there is none between normal beats.
        self._steps: deque[float] = deque(maxlen=_STEP_BEATS)
        self._last_rr, self._was_rated = math.nan, False
        self._errors: deque[float] = deque(maxlen=_COMPARED)

    def judge(self, rows: Iterable[BeatRow]) -> list[JudgedBeat]:
        """Returns each row with the interval that it ends, and the reason if that is no NN interval."""
        return [*map(self._judge, rows)]

    def _judge(self, row: BeatRow) -> JudgedBeat:
        rr = row.time - self._last.time
        fault = _LABEL_FAULTS.get(row.label) or row.doubt
        if row.label == "Q" and not fault:
            fault = Reason.SHAPE
        was_measured, is_plausible = is_measured(row.break_before, rr, self._time_scale), False
        if was_measured and rr * self._time_scale > LONGEST_INTERVAL:
            reason = Reason.PAUSE
        elif was_measured:
            shortest, longest = self._expected_range(rr)
            if not row.label and rr < _EARLY * shortest:
                fault = Reason.ECTOPIC
            is_plausible = shortest / _IMPLAUSIBLE < rr < _IMPLAUSIBLE * longest
            reason = fault or self._last_fault or (Reason.NONE if is_plausible else Reason.RHYTHM)
        else:
            reason = (
                Reason.GAP if row.break_before in (Reason.NONE, Reason.PAUSE) else row.break_before
            )
        if not reason and 0 != row.template != self._last.template != 0:
            reason = Reason.SHAPE
        normal_rr = math.nan if reason else rr
        self._errors.append(row.timing_error)
        timing_error = max(row.timing_error, self._last.timing_error)
        if not reason and timing_error * self._time_scale > CLEAN_TIMING_ERROR:
            reason = self._fault_in_noise(rr, timing_error, min(row.quality, self._last.quality))
        self._steps.append(abs(normal_rr - self._last_rr))
        is_explained = row.break_before == Reason.PAUSE or Reason.ECTOPIC in (
            fault,
            self._last_fault,
        )
        is_sure = row.gives_rate and row.quality > _SURE_QUALITY and (is_plausible or is_explained)
        is_sure = is_sure and Reason.NOISE not in (reason, self._last.doubt)
        # The long interval after an ectopic beat must not count without the short one before it.
        is_paired = self._was_rated or self._last_fault != Reason.ECTOPIC
        is_rated = reason in (Reason.NONE, Reason.PAUSE) or (was_measured and is_sure and is_paired)
        self._was_rated = is_rated or (was_measured and is_sure)
        self._last, self._last_fault, self._last_rr = row, fault, normal_rr
        # To the microsecond, so that an interval is the same from a file's times as it was live.
        return JudgedBeat(row, round(rr, 6), reason, not fault, is_rated)

    def _fault_in_noise(self, rr: float, timing_error: float, quality: float) -> Reason:
        """Weighs the error of the beats' times, and any jump, against this person's own variability."""
        if quality < _LEAST_QUALITY:
            return Reason.NOISE
        steps = sorted(step for step in self._steps if not math.isnan(step))
        is_known = len(steps) >= _FEWEST_STEPS
        rmssd = (
            _MEDIAN_TO_RMS * steps[len(steps) // 2]
            if is_known
            else _UNKNOWN_RMSSD / self._time_scale
        )
        usual_error = sorted(self._errors)[len(self._errors) // 2]
        is_misfit = timing_error > max(
            _MISFIT_RATIO * usual_error, _MISFIT_ERROR / self._time_scale
        )
        if is_misfit or timing_error > _TOLERATED_SHARE * rmssd:
            return Reason.TIMING
        median = sorted(self._recent)[len(self._recent) // 2]
        jump = min(abs(rr - median), abs(rr - self._last_rr))  # with no last one, the first
        is_false = jump > _JUMP_SHARE * median and any(
            quality < under and jump > times * rmssd for under, times in _JUMPS_BY_QUALITY.items()
        )
        return Reason.NOISE if is_false else Reason.NONE

    def _expected_range(self, rr: float) -> tuple[float, float]:
        """Notes an interval. Returns the one before it and the recent median, the lesser first."""
        last = self._recent[-1] if self._recent else rr
        self._recent.append(rr)
        median = sorted(self._recent)[len(self._recent) // 2]
        return (last, median) if last < median else (median, last)
