"""Tells a beat that noise has hidden from a true pause."""

from collections import deque

from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.heart.complex_timer import Timing
from streamecg.heart.detection.detector import Detection
from streamecg.heart.intervals import CLEAN_TIMING_ERROR

# An interval is suddenly long at this ratio to the longest of the last few, if there are so many.
_SUDDENLY_LONG, _COMPARED, _FEWEST = 1.6, 8, 3


class MissedBeatGuard:
    """In noise, a suddenly long interval is taken for a break, so that it shows no slower heart."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._last_position, self._was_noisy = 0.0, False

    def is_joined(self, detection: Detection, timing: Timing) -> bool:
        """Takes each beat in order."""
        interval = timing.position - self._last_position
        is_noisy = detection.quality <= TRUSTED_QUALITY or timing.error > CLEAN_TIMING_ERROR
        is_long = len(self._recent) >= _FEWEST and interval > _SUDDENLY_LONG * max(self._recent)
        is_joined = detection.joined and not (is_long and (is_noisy or self._was_noisy))
        self._last_position, self._was_noisy = timing.position, is_noisy
        if detection.joined:
            self._recent.append(interval)
        else:
            self._recent.clear()
        return is_joined
