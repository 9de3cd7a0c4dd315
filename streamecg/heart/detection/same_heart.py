"""Tells whether a lead beats with the chosen one.

An unnamed channel may hold a runner's strides, which can look cleaner than the ECG beside them.
"""

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.running_mean import smooth
from streamecg.heart.detection.front_end import RATE

# One heart's beats are marked at nearly the same time in two leads, or else a steady time apart.
_TOGETHER, _STEADY = 0.05 * RATE, 0.025 * RATE
# A beat is compared when this many more have come, so that every lead has settled it.
_SETTLED = 2
# Beats are compared only in leads of this quality, and if they have the usual shape.
_CLEAR_QUALITY, _USUAL_CORRELATION = 0.5, 0.8
# A beat's weight in the discord, and the discord at which a lead is taken for another source.
_SMOOTHING, _MOST_DISCORD = 0.08, 0.4
# The chosen lead may be the wrong one; over minutes, the ECG is the better by at least this.
_BETTER_FOR_LONG = 0.1


@inner_kernel
def compare(states: Array, chosen: int, lead: int) -> None:
    """Updates the lead's ``discord``, the share of the chosen lead's beats that it does not have."""
    own, other = states[chosen], states[lead]
    kept = len(own.recent_peaks)
    if min(own.beats, other.beats) < kept or min(own.quality, other.quality) < _CLEAR_QUALITY:
        return
    slot = (own.beats - 1 - _SETTLED) % kept
    peak = own.recent_peaks[slot]
    if own.recent_correlation[slot] < _USUAL_CORRELATION:
        return  # an ectopic beat may be marked far apart in two leads
    offset = other.recent_peaks[0] - peak
    for candidate in other.recent_peaks:
        if abs(candidate - peak) < abs(offset):
            offset = candidate - peak
    is_apart = abs(offset) > _TOGETHER and abs(offset - other.offset) > _STEADY
    other.discord = smooth(other.discord, 1.0 if is_apart else 0.0, _SMOOTHING)
    other.offset = offset


@inner_kernel
def may_take_over(states: Array, chosen: int, lead: int) -> bool:
    """Whether the lead beats with the chosen one, or has been the better for minutes."""
    own, other = states[chosen], states[lead]
    is_better = other.lasting_quality > own.lasting_quality + _BETTER_FOR_LONG
    return other.discord < _MOST_DISCORD or is_better


@inner_kernel
def note_change(states: Array, chosen: int) -> None:
    """What was known against the old lead holds for the new one only if the two beat together."""
    if states[chosen].discord >= _MOST_DISCORD:
        for state in states:
            state.discord = 0.0
    states[chosen].discord = 0.0
