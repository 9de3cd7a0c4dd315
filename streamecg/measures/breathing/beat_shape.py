"""Measures what breathing changes in each beat: the QRS complex, and the baseline around it."""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.alignment import TINY, correlation, moments, update_template
from streamecg.dsp.jit import vector_kernel

# The piece around each R peak: its rate, its samples, the seconds before the peak, and its band.
RATE, LENGTH, BEFORE, CUTOFF = 250, 60, 0.12, 45.0
# The samples of it that lie before, in and after the complex.
_REST, _COMPLEX, _AFTER = (4, 12), (15, 48), (52, 60)
# A beat's row: its time; the steepest rise and fall; the swing, area and balance of the complex;
# the level before it; the interval; the step in level across the complex; and its lead. The wave
# is made of those before the interval, and the rate of those before the step.
FIELDS = ("time", "rise", "fall", "swing", "area", "balance", "level", "interval", "step", "lead")
COLUMNS = len(FIELDS)
TIME, RISE, FALL, SWING, AREA, BALANCE, LEVEL, INTERVAL, STEP, LEAD = range(COLUMNS)
# A beat has the usual shape above this correlation with it.
_ALIKE = 0.85
# The share by which the usual shape moves towards such a beat, and towards any other.
_SMOOTHING, _ODD_SMOOTHING = 0.1, 0.04


@vector_kernel
def describe(piece: Array, usual: Array, row: Array) -> bool:
    """Fills in a beat's shape, and moves the ``usual`` one towards it. False if it is another shape."""
    mean, _, _, energy, _ = moments(piece, usual)
    if math.isnan(mean):
        return False
    is_alike = correlation(piece, usual) > _ALIKE
    update_template(
        usual, piece, _SMOOTHING if is_alike else _ODD_SMOOTHING, mean, math.sqrt(energy + TINY)
    )
    rest = after = area = 0.0
    for i in range(*_REST):
        rest += piece[i] / (_REST[1] - _REST[0])
    for i in range(*_AFTER):
        after += piece[i] / (_AFTER[1] - _AFTER[0])
    rise, fall, top, bottom = -np.inf, np.inf, -np.inf, np.inf
    for i in range(*_COMPLEX):
        slope = piece[i] - piece[i - 2]
        rise = max(rise, slope)
        fall = min(fall, slope)
        area += piece[i] - rest
        top, bottom = max(top, piece[i]), min(bottom, piece[i])
    row[RISE], row[FALL], row[SWING], row[AREA] = rise, fall, top - bottom, area
    row[BALANCE], row[LEVEL] = top + bottom - 2 * rest, rest
    row[STEP] = after - rest
    return is_alike
