"""Recognises ventricular pacing by the stimulus with which each complex begins.

Many amplifiers filter the stimulus away, and a bipolar one is tiny, so most pacing cannot be seen.
"""

from collections.abc import Callable

import numpy as np

from streamecg.core.stage import Array

# The lowest rate in Hz that shows a stimulus, and the fewest beats that are judged.
_LOWEST_RATE, _FEWEST_BEATS = 200.0, 4
# So many strips of these seconds are judged, and this share of them must look paced.
_STRIPS, _STRIP_SECONDS, _PACED_STRIPS = 16, 10.0, 0.3
# In seconds: the reach around a beat's mark, the step of a slope, and the rise of a stimulus.
_REACH, _STEP, _RISE = 0.14, 0.005, 0.01
# The line is calm for these seconds before a stimulus: its slope is under this share of the stimulus's.
_CALM_SECONDS, _CALM = 0.06, 0.12
# Between these seconds after it a paced complex is still under way, by this share of its whole swing.
_LATE_SECONDS, _STILL_WIDE = (0.08, 0.15), 0.3


def is_paced(read: Callable[[int, int], Array], fs: float, times: Array) -> bool:
    """Tells whether much of a recording looks paced, from strips that are spread over its beats.

    ``read`` gives a lead's samples from one index to another, and ``times`` are the beats in seconds.
    """
    marks, size = times * fs, round(_STRIP_SECONDS * fs)
    starts = marks[:: len(marks) // _STRIPS + 1].astype(int).tolist()
    strips = (_looks_paced(read(at, at + size), fs, marks - at) for at in starts)
    return bool(sum(strips) > _PACED_STRIPS * len(starts))


def _looks_paced(lead: Array, fs: float, marks: Array) -> bool:
    """Tells whether most beats are wide complexes that rise at once from a calm line.

    ``lead`` is a stretch of a human ECG before any cleaning, and ``marks`` are its beats in samples.
    """
    reach, late = round(_REACH * fs), [round(seconds * fs) for seconds in _LATE_SECONDS]
    marks = marks[(marks > 2 * reach) & (marks < len(lead) - reach - late[1])].astype(int)
    if fs < _LOWEST_RATE or len(marks) < _FEWEST_BEATS:
        return False
    step, rise, calm = (max(round(seconds * fs), 1) for seconds in (_STEP, _RISE, _CALM_SECONDS))
    slopes, paced = np.abs(lead[step:] - lead[:-step]), 0
    for mark in marks.tolist():
        near = slopes[mark - reach : mark + reach // 2]
        at = mark - reach + int((near > 0.6 * near.max()).argmax())
        before = slopes[at - rise - calm : at - rise].max()
        swing, rest = (
            np.ptp(lead[at - rise : at + late[1]]),
            np.ptp(lead[at + late[0] : at + late[1]]),
        )
        paced += before < _CALM * near.max() and rest > _STILL_WIDE * swing
    return paced > len(marks) / 2
