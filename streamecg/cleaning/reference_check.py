"""Notices when a reference predicts noise that is not in the signal, as when it is knocked or loose.

During such a fault, the canceller neither subtracts nor learns. So its weights are still good when the
reference is back. If the fault lasts, the reference has changed for good, and learning starts afresh.
"""

from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inline_kernel

# What ``check_reference`` tells the canceller to do.
USE, IGNORE, START_AFRESH = range(3)
# A reference is trusted again after it has fitted for this long. So a fault lasts at least that long.
QUIET_SECONDS = 0.5
# There is a fault if the error has this many times the signal's recent peak energy, or its power.
_PEAK_RATIO, _POWER_RATIO = 4.0, 3.0
# The time constants of that peak and that power, and of the powers that say whether the weights help.
_PEAK_SECONDS, _POWER_SECONDS, _LONG_SECONDS = 2.0, 0.5, 20.0
# Weights help if they leave under this share of the power.
_HELPFUL = 0.95
# The seconds for which weights are kept through a fault, if they help and if they do not.
_PATIENCE, _SHORT_PATIENCE = 10.0, 2.0
# New weights are not judged for the first of these seconds, and may help by chance until the second.
_YOUNG_SECONDS, _PROVEN_SECONDS = 1.0, 5.0
# A reference whose power falls to this share of its mean is no longer loose.
_CALMED = 1 / 30
CHECK = np.dtype(
    [
        ("fs", "f8"),
        ("tolerance", "f8"),  # multiplies both ratios
        ("seen", "i8"),  # samples so far
        ("age", "i8"),  # samples that the present weights have learnt from
        ("peak", "f8"),  # this and the next four are summed over the channels
        ("power", "f8"),
        ("error_power", "f8"),
        ("long_power", "f8"),
        ("long_error_power", "f8"),
        ("reference_power", "f8"),
        ("doubt_left", "i8"),  # samples until the reference is trusted again
        (
            "has_given_up",
            "?",
        ),  # the weights were dropped after a fault, and may have learnt from junk
        ("fault_start", "i8"),  # the samples at which the last fault began and ended, or -1
        ("fault_end", "i8"),
        ("was_mended", "?"),  # it ended because the reference fitted again
    ],
    align=True,
)


class Change(Enum):
    """What can happen to a canceller's references."""

    FAULT = auto()
    MENDED = auto()
    GIVEN_UP = auto()


def last_changes(checks: Array) -> list[tuple[int, Change]]:
    """The start and the end of the last fault, in order, each with its sample. That is -1 for none."""
    *_, start, end, was_mended = checks[0].item()
    changes = [(start, Change.FAULT), (end, Change.MENDED if was_mended else Change.GIVEN_UP)]
    return changes if start < end else changes[::-1]


def new_check(fs: float, tolerance: float) -> Array:
    """The state of ``check_reference`` for a signal that has not begun."""
    check = np.zeros(1, CHECK)
    check["fs"], check["fault_start"], check["fault_end"] = fs, -1, -1
    check["tolerance"] = tolerance
    return check


@inline_kernel
def _start_afresh(check: Record, has_given_up: bool) -> int:
    check.age, check.doubt_left, check.has_given_up = 0, 0, has_given_up
    check.error_power, check.long_power, check.long_error_power = check.power, 0.0, 0.0
    return START_AFRESH


@inline_kernel
def check_reference(
    check: Record, signal: float, error: float, reference: float, mean_reference: float
) -> int:
    """Judges one sample by the energies of the signal, the error and the reference's taps."""
    rate, long_rate = 1 / (_POWER_SECONDS * check.fs), 1 / (_LONG_SECONDS * check.fs)
    check.peak = max(signal, (1 - 1 / (_PEAK_SECONDS * check.fs)) * check.peak + 1e-150)
    check.power += rate * (signal - check.power) + 1e-150
    check.reference_power += rate * (reference - check.reference_power) + 1e-150
    wild, most_power = (
        check.tolerance * _PEAK_RATIO * check.peak,
        check.tolerance * _POWER_RATIO * check.power,
    )
    is_wild = not error <= wild
    # A wild error counts as no more than the least that is a fault, so that a knock is soon forgotten.
    check.error_power += rate * ((wild if is_wild else error) - check.error_power)
    check.error_power = min(check.error_power + 1e-150, 1.5 * most_power)
    does_not_fit = is_wild or check.error_power > most_power
    helps = check.long_error_power < _HELPFUL * check.long_power
    if does_not_fit and check.age > _YOUNG_SECONDS * check.fs:
        if not check.doubt_left:
            check.fault_start = check.seen
        check.doubt_left = int(QUIET_SECONDS * check.fs) + 2
    if check.doubt_left:
        check.doubt_left -= 1
        if check.seen - check.fault_start > (_PATIENCE if helps else _SHORT_PATIENCE) * check.fs:
            check.fault_end, check.was_mended = check.seen, False
            return _start_afresh(check, True)
        if check.doubt_left:
            return IGNORE
        check.fault_end, check.was_mended = check.seen, True
    if helps and check.age > _PROVEN_SECONDS * check.fs:
        check.has_given_up = False
    if check.has_given_up and check.reference_power < _CALMED * mean_reference:
        return _start_afresh(check, False)
    check.age += 1
    check.long_power += long_rate * (signal - check.long_power) + 1e-150
    check.long_error_power += long_rate * (error - check.long_error_power) + 1e-150
    return USE
