"""Tells the leads of the chosen heart from those of another, by whether their beats coincide.

One amplifier may hold several people, and an unnamed channel may hold a runner's strides. The states
are those of ``lead_choice``.
"""

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.heart.detection.network import HOP, RATE

# One heart's beats are marked at nearly the same time in two leads. Or else they are a steady time apart,
# which is no longer than a wide complex.
_TOGETHER, _STEADY, _WIDEST = 0.05 * RATE, 0.025 * RATE, 0.14 * RATE
# A beat is compared this long after its peak, when every lead has settled it.
_SETTLED = 0.85 * RATE
# A beat is compared only if it is this sure and has the usual shape, since an ectopic one may be marked far
# apart in two leads. The other lead must have this quality, and a beat within this time.
_COMPARED_CONFIDENCE, _COMPARED_CORRELATION, _COMPARED_QUALITY, _NEAR = 0.7, 0.8, 0.5, 2 * RATE
# Before a lead has a usual shape, this many of its beats count as having it.
_FIRST_BEATS = 3
# The score rises by 1 for each beat that coincides, and falls by 1 for each that does not. Its lower limit
# is the further one, because two hearts of nearly the same rate can keep in step for a while.
_HIGHEST_SCORE, _LOWEST_SCORE = 8.0, -60.0
# From the first score a lead may take over, and from the second it holds another heart.
_SAME_HEART, _OTHER_HEART = 2.0, -4.0


@inner_kernel
def _score(peak: float, other: Record) -> None:
    """Updates a lead's score by one beat of the chosen lead."""
    offset = 2 * _NEAR
    for slot in range(min(other.beats, len(other.recent_peaks))):
        if abs(other.recent_peaks[slot] - peak) < abs(offset):
            offset = other.recent_peaks[slot] - peak
    if other.quality < _COMPARED_QUALITY or abs(offset) > _NEAR:
        return
    is_steady = abs(offset) < _WIDEST and abs(offset - other.offset) < _STEADY
    change = 1.0 if abs(offset) < _TOGETHER or is_steady else -1.0
    other.coincidence = min(max(other.coincidence + change, _LOWEST_SCORE), _HIGHEST_SCORE)
    other.offset, other.compared = offset, other.compared + 1
    if other.coincidence <= _OTHER_HEART:
        other.is_other_heart = 1
    elif other.coincidence >= _HIGHEST_SCORE:
        other.is_other_heart = 0


@inner_kernel
def compare_leads(states: Array, choice: Record, now: int) -> None:
    """Scores the other leads by the chosen lead's next beat, if that has settled by frame ``now``."""
    own = states[choice.lead]
    kept = len(own.recent_peaks)
    beat = max(choice.next_compared, own.beats - kept)
    slot = beat % kept
    if beat >= own.beats or now * HOP - own.recent_peaks[slot] < _SETTLED:
        return
    choice.next_compared = beat + 1
    is_usual = beat < _FIRST_BEATS or own.recent_correlation[slot] >= _COMPARED_CORRELATION
    if not is_usual or own.recent_confidence[slot] < _COMPARED_CONFIDENCE:
        return
    choice.other_hearts = 0
    for lead in range(len(states)):
        if lead != choice.lead:
            _score(own.recent_peaks[slot], states[lead])
            choice.other_hearts |= states[lead].is_other_heart << lead


@inner_kernel
def may_take_over(states: Array, choice: Record, lead: int) -> bool:
    """Tells whether a lead may be taken for the same heart as the chosen one.

    Two leads that have never been clear at the same time cannot be compared. One then takes over only
    from a lead that has failed, and only if no lead at all has shown another heart.
    """
    own, other = states[choice.lead], states[lead]
    if lead == choice.lead or choice.last < 0:  # no beat has been given yet
        return True
    if other.is_other_heart:
        return False
    if other.coincidence >= _SAME_HEART:
        return True
    if own.quality >= _COMPARED_QUALITY or choice.other_hearts:
        return False
    has_settled = choice.next_compared >= own.beats
    return other.coincidence > 0 or (has_settled and not other.compared)


@inner_kernel
def change_lead(states: Array, choice: Record, lead: int) -> None:
    """Chooses another lead. The scores still hold if it is known to beat with the old one."""
    old, new = states[choice.lead], states[lead]
    if new.coincidence > 0:
        old.coincidence, old.offset, old.compared = new.coincidence, -new.offset, new.compared
    else:
        choice.other_hearts = 0
        for state in states:
            state.coincidence, state.compared, state.is_other_heart = 0.0, 0, 0
    choice.lead, choice.next_compared = lead, new.beats
