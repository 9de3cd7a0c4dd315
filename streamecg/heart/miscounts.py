"""Keeps a beat that noise has hidden or faked from passing for a slower or faster heart."""

from collections import deque
from statistics import median
from typing import NamedTuple

from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.heart.complex_timer import Timing
from streamecg.heart.detection.detector import Detection
from streamecg.heart.intervals import CLEAN_TIMING_ERROR

# An interval is compared with the last few, if there are so many.
_COMPARED, _FEWEST = 8, 3
# It is suddenly long at this ratio to the longest of them.
_SUDDENLY_LONG = 1.6
# Two intervals are the halves of one if together they are under this ratio to the median.
_SPLIT = 1.25


class Miscount(NamedTuple):
    """Whether a beat may be missing just before this one, or the last one may be false."""

    is_missed: bool
    is_false: bool


class MiscountGuard:
    """Only in noise: in clean signal, a pause and a beat between two normal ones are real."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._were_noisy = deque([False, False], maxlen=2)
        self._last_position = 0.0

    def check(self, detection: Detection, timing: Timing) -> Miscount:
        """Takes each beat in order."""
        interval, recent = timing.position - self._last_position, self._recent
        is_noisy = detection.quality <= TRUSTED_QUALITY or timing.error > CLEAN_TIMING_ERROR
        is_known = detection.joined and len(recent) >= _FEWEST
        # A ventricular beat is timed unsurely too, so only its neighbours tell of noise.
        miscount = Miscount(
            is_known
            and (is_noisy or self._were_noisy[-1])
            and interval > _SUDDENLY_LONG * max(recent),
            is_known
            and (is_noisy or self._were_noisy[-2])
            and interval + recent[-1] < _SPLIT * median(recent),
        )
        self._last_position = timing.position
        self._were_noisy.append(is_noisy)
        if detection.joined:
            recent.append(interval)
        else:
            recent.clear()
        return miscount
