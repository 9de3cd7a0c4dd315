"""Weighs the three witnesses of time: a source's stamps, its count of samples, and their arrival.

The stamps are believed unless the other two both contradict them.

| Behind the count are | So |
| --- | --- |
| the stamps and the arrivals | samples were lost |
| the stamps alone, or they alone are ahead | the source's clock was set |
| the arrivals alone | samples are late. If the stamps only count or have proved unsound, some may be lost |

If the stamps and the arrivals are both ahead of the count, samples came twice.
Arrivals are a witness only while the source sends in real time, so not for a backlog or a file.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.arrivals import EarliestArrivals

# A stamp is never further ahead of its arrival than this, and a lag that is sound never grows by more.
MOST_ERROR = 0.5
# Arrivals are kept for spans of these seconds.
_SPAN_SECONDS = 0.5
# As shares: the most that a clock drifts, the error of a fitted drift, and what no crystal drifts by.
_MOST_DRIFT, _DRIFT_ERROR, _WRONG_DRIFT = 0.03, 3e-4, 0.002
# Arrivals are trusted to within these seconds and this many times their spread. For the first seconds,
# in which every program is busy, the last figure holds instead.
_ARRIVAL_ERROR, _SPREADS, _YOUNG_SECONDS, _YOUNG_ERROR = 0.04, 3, 2.0, 0.2
# Stamps keep pace with their arrivals if their age falls by under this share of the time.
_PACED_SHARE = 0.25
# A step is known well enough to measure an interval across it, if the noise is under these seconds.
_SURE_NOISE = 0.01
# With no arrivals to go by, a clock was set if it leaps this much further than the source was silent,
# or from the present to this far into the future.
_LONGEST_UNSEEN_GAP, _FUTURE_SECONDS = 600.0, 10.0
# Stamps that follow the arrivals are steered by this share, which is what that may cost an interval.
# Drift is added once it is known for these seconds. An error under the third figure is left.
_STEERING, _DRIFT_SECONDS, _LEFT_ERROR = 0.001, 8.0, 0.01
# A drift is steady once it has added up to this many times its bend. Stamps that fall behind may be right
# ones on a congested link, so they are watched for these seconds.
_DRIFT_BENDS, _CONGESTION_SECONDS = 20, 20.0
# Counted stamps that are rounded to milliseconds have less jitter than these seconds.
_ROUNDING_JITTER = 6e-4
# An arrival is late if it lags by this many times its error; with sound stamps, by these seconds.
_LATE_ERRORS, _SOUND_LATENESS = 2.5, 0.2


class Verdict(NamedTuple):
    """The seconds that were ``lost`` at a step. If it ``is_uncertain``, no interval may span it.

    They are negative if samples came twice. The loss may as well lie at any of the later rows in ``cuts``.
    """

    lost: float
    is_uncertain: bool = False
    cuts: Sequence[int] = ()


NOTHING = Verdict(0.0)


class ClockModel:
    """Keeps ``shift``, which is added to a source's stamps to undo each fault of its clock.

    Once they have proved unsound, the stamps are steered to follow the earliest arrivals. ``notices``
    says what was found, for the user. ``is_by_arrival`` says that the stamps are only the times of arrival.
    """

    def __init__(self) -> None:
        self.shift, self.is_by_arrival = 0.0, False
        self.notices: deque[str] = deque(maxlen=8)
        # When the newest chunk came, and for how long the source had been silent before the last step.
        self.arrival, self._silence = math.nan, math.inf
        self._arrivals = EarliestArrivals(_SPAN_SECONDS, _MOST_DRIFT)
        self._is_following = self._is_in_our_clock = False
        # The lag that sound stamps have, the part of the shift that steering has made, and its last time.
        self._sound_lag, self._steered, self._steered_at = math.inf, 0.0, math.nan
        self._most_lag = self._first_age = math.inf

    @property
    def most_lag(self) -> float:
        """The seconds from a stamp to its arrival beyond which samples may have been lost unseen."""
        return self._most_lag

    def begin(self, origin: float | None, first_age: float, *, is_by_arrival: bool) -> None:
        """Starts on a live source. ``origin`` moves its stamps into our clock, if they are not in it.

        ``first_age`` is the seconds from its first packet's stamp to the arrival, or infinity.
        """
        self._first_age = first_age
        self._is_in_our_clock, self.is_by_arrival = True, is_by_arrival
        if origin is not None:
            self.shift, self._is_following, self._sound_lag = origin, True, 0.0

    def note_arrival(self, arrival: float | None, is_waiting: bool) -> None:
        """Notes that a chunk has come. ``is_waiting`` says that a step before it is still unjudged."""
        if arrival is not None:
            if not is_waiting:
                self._silence = arrival - self.arrival if math.isfinite(self.arrival) else math.inf
            self.arrival = arrival

    def note_stamp(self, stamp: float) -> None:
        """Notes the last stamp of samples that are taken, with the shift in it."""
        if math.isfinite(lag := self.arrival - stamp):
            self._arrivals.add(self.arrival, lag + self._steered)

    def lateness(self, due: float) -> float:
        """By how many seconds the newest chunk is late, if its last sample was due then; NaN if unknown."""
        if not self._arrivals.is_paced:
            return math.nan
        return self.arrival - due - self._prompt_lag

    def ageing(self, arrivals: Array, stamps: Array) -> float:
        """By how many seconds chunks with these arrivals and last stamps are older than the earlier ones.

        It is NaN unless the earlier ones were fresh, and these come in real time.
        """
        if not (self._arrivals.points and abs(self._opening_lag) < _YOUNG_ERROR):
            return math.nan
        ages, middle = arrivals - stamps, (arrivals[0] + arrivals[-1]) / 2
        early, late = (
            ages[part].min(initial=np.inf) for part in (arrivals < middle, arrivals >= middle)
        )
        is_paced = math.isfinite(early) and early - late < _PACED_SHARE * (arrivals[-1] - middle)
        return float(ages.min()) - self._opening_lag if is_paced else math.nan

    def is_step(self, behind: float, late: float) -> bool:
        """Whether stamps that are so far ``behind`` the count, and arrivals so ``late``, show a clock step."""
        return behind < 0 or behind - late > self._error

    def weigh(self, behind: float, late: float, last_stamp: float, noise: float) -> Verdict:
        """Explains stamps that stay these seconds ``behind`` the count, and undoes a step of the clock.

        ``late`` is the least ``lateness`` since then. ``last_stamp`` is the one before, and ``noise`` is
        the jitter of the stamps.
        """
        if math.isnan(late):
            is_present = last_stamp - MOST_ERROR < self.arrival
            leaps = is_present and last_stamp + behind > self.arrival + _FUTURE_SECONDS
            if not (leaps or behind < 0 or behind > self._silence + _LONGEST_UNSEEN_GAP):
                return Verdict(behind)
            verdict = Verdict(0.0, is_uncertain=True)
        elif max(behind, late) < -self._error and abs(behind - late) < self._error:
            self.notices.append(
                f"{-behind:.3f} s of samples came too many, so some may have come twice here"
            )
            return Verdict(behind, is_uncertain=True)
        elif not self.is_step(behind, late):
            return Verdict(behind)
        else:
            is_sure = abs(late) < self._error and max(noise, self._arrivals.spread) < _SURE_NOISE
            verdict = Verdict(late if late > self._error else 0.0, not is_sure)
            self._follow()
        step = behind - verdict.lost
        self.shift -= step
        way = "forward" if step > 0 else "back"
        self.notices.append(
            f"the source's stamps stepped {way} by {abs(step):.3f} s, which is undone"
        )
        return verdict

    def follow_drift(self) -> tuple[float, float] | None:
        """Looks for counted stamps that drift steadily from their arrivals, and moves them back.

        Returns the seconds of that move and the drift, if there is one. The stamps are then steered.
        """
        arrivals = self._arrivals
        needed = _CONGESTION_SECONDS if arrivals.drift > 0 else _DRIFT_SECONDS
        if self._is_following or not (self._is_in_our_clock and arrivals.seconds > needed):
            return None
        drifted = arrivals.drift * arrivals.seconds
        least = _ARRIVAL_ERROR + _DRIFT_BENDS * arrivals.bend
        if abs(arrivals.drift) < _WRONG_DRIFT or abs(drifted) < least:
            return None
        self.notices.append(
            f"the source's stamps drift by {abs(arrivals.drift):.1%} from their arrival, "
            "so they are steered by that"
        )
        self._is_following, self._sound_lag = True, self._prompt_lag - drifted
        self.move(drifted)
        return drifted, arrivals.drift

    def steer(self, may_only_count: bool, jitter: float) -> float:
        """Steers the stamps, a few times a second. Returns the seconds by which they must move at once.

        Stamps that ``may_only_count`` the samples would show no loss, however sound they seem.
        Stamps with ``jitter`` were read off a clock, so for them a sudden rise of the lag is a delay.
        """
        arrivals, passed, self._steered_at = (
            self._arrivals,
            self.arrival - self._steered_at,
            self.arrival,
        )
        is_paced = self._is_in_our_clock and arrivals.is_paced
        if not self._is_following and (is_paced or math.isfinite(self._most_lag)):
            least, usual = arrivals.recent_lags(self.arrival)
            margin = _SOUND_LATENESS + _SPREADS * (usual - least)
            self._most_lag = usual + margin if may_only_count else math.inf
        if not is_paced:
            return 0.0
        if not self._is_following:
            self._sound_lag = min(self._sound_lag, max(self._prompt_lag, 0.0))
            if jitter > _ROUNDING_JITTER and arrivals.bend > _ARRIVAL_ERROR:
                self._sound_lag = max(self._prompt_lag, 0.0)
        error = self._prompt_lag - self._sound_lag
        is_lastingly_late = error > MOST_ERROR and arrivals.is_full
        is_gaining = arrivals.seconds > _DRIFT_SECONDS and arrivals.drift < -_WRONG_DRIFT
        is_ahead = error < -(_YOUNG_ERROR if is_gaining else MOST_ERROR)
        if not self._is_following and (is_ahead or is_lastingly_late):
            way = "run ahead of" if error < 0 else "fall behind"
            self.notices.append(
                f"the source's stamps {way} their arrival, so they are steered by that"
            )
            self._is_following = True
        if not self._is_following:
            return 0.0
        self._most_lag = self._prompt_lag + _LATE_ERRORS * self._error
        if is_lastingly_late or error < -MOST_ERROR:
            return error
        limit = _STEERING + (abs(arrivals.drift) if arrivals.seconds > _DRIFT_SECONDS else 0.0)
        if passed > 0 and (excess := abs(error) - _LEFT_ERROR) > 0:
            self.move(math.copysign(min(excess, limit * min(passed, 1.0)), error))
        return 0.0

    def move(self, seconds: float) -> None:
        """Moves all later stamps towards their arrivals."""
        self.shift += seconds
        self._steered += seconds
        self._most_lag -= seconds

    @property
    def _prompt_lag(self) -> float:
        return self._arrivals.least_lag(self.arrival) - self._steered

    @property
    def _opening_lag(self) -> float:
        """The prompt lag at the start, when the first packet may have waited for the second."""
        return min(self._prompt_lag, self._first_age)

    @property
    def _error(self) -> float:
        """The seconds by which the arrivals may be wrong."""
        arrivals = self._arrivals
        if not arrivals.points:
            return math.inf
        least = _YOUNG_ERROR if arrivals.seconds < _YOUNG_SECONDS else _ARRIVAL_ERROR
        unseen = self.arrival - arrivals.points[-1][0]
        return least + _SPREADS * arrivals.spread + (_DRIFT_ERROR + abs(arrivals.drift)) * unseen

    def _follow(self) -> None:
        if not self._is_following:
            self._is_following = True
            self._sound_lag = self._prompt_lag if self._arrivals.is_paced else self._opening_lag
