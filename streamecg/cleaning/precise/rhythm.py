"""Says for each frame how the beats around it are spaced.

A ventricular beat takes the place of a normal one, while the normal beats go on through a burst of
noise. So a disturbance in an interval that is too long may be a beat that was not found.
"""

from collections.abc import Iterable

import numpy as np

from streamecg.core.stage import Array

FEATURE_NAMES = ("long_interval", "since_beat", "until_beat")
# The usual interval is the median of this many, and at first this many seconds.
_USUAL_INTERVALS, _FIRST_INTERVAL = 7, 0.9
# A beat that is not known yet is taken to lie at most this many seconds back.
_SEARCH_SECONDS = 0.2
# Times count up to this many usual intervals.
_LONGEST = 2.5
# These bring the features to about ±1.
_USUAL_FEATURES, _FEATURE_SCALES = (1, 0.5, 0.5), (2, 1, 1)


class Rhythm:
    """A frame sees the beats that are known ``lag`` samples after it, so block sizes do not matter."""

    def __init__(self, fs: float, lag: int) -> None:
        self._lag, self._horizon = lag, lag - _SEARCH_SECONDS * fs
        self._intervals = [_FIRST_INTERVAL * fs]
        # Each as its position, the samples needed to find it, and the usual interval until then.
        self._beats = [(-_LONGEST * fs, 0.0, _FIRST_INTERVAL * fs)]

    def add(self, beats: Iterable[tuple[float, int]]) -> None:
        for position, known_at in beats:
            self._intervals = [
                *self._intervals[1 - _USUAL_INTERVALS :],
                position - self._beats[-1][0],
            ]
            usual = sorted(self._intervals)[(len(self._intervals) - 1) // 2]
            # One that was found too late is no news to the frames before it, or to those just after.
            self._beats.append((max(position, known_at - self._lag), known_at, max(usual, 1.0)))

    def describe(self, samples: Array) -> Array:
        """(frames, features) for the frames at these rising samples, in units of the usual interval."""
        positions, known_at, usual = np.array([*self._beats, (np.inf, np.inf, 1.0)]).T
        last = np.searchsorted(positions, samples, "right") - 1
        is_known = known_at[last + 1] <= samples + self._lag
        since = (samples - positions[last]) / usual[last]
        until = np.where(is_known, positions[last + 1] - samples, self._horizon) / usual[last]
        del self._beats[: last[-1]]
        features = np.minimum(np.column_stack((since + until, since, until)), _LONGEST)
        return (features - _USUAL_FEATURES) * _FEATURE_SCALES
