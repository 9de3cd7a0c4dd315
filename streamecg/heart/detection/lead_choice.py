"""Rates each lead, follows the best one, and passes on its beats.

A lead may take over only if it beats together with the chosen one; ``coincidence`` judges that.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel
from streamecg.dsp.running_mean import smooth
from streamecg.heart.detection import silence
from streamecg.heart.detection.coincidence import change_lead, compare_leads, may_take_over
from streamecg.heart.detection.lead_scan import REFRACTORY
from streamecg.heart.detection.network import FRAME_RATE, HOP, RATE

REASONS = ("", "clipped", "starting", "missing", "flat", "noisy", "no beats", "pulses", "pause")
GOOD, CLIPPED, STARTING, MISSING, FLAT, NOISY, NO_BEATS, PULSES, PAUSE = range(9)

# Quality under which a lead is noisy, and that which it needs to stop being so.
USABLE, _RECOVERED = 0.2, 0.3
# Under this quality a beat counts only after sure ones: noise gives a likely beat now and then, but
# not several sure ones together.
_CLEAR = 0.7
# A beat counts as sure from this confidence, and as one whole sure beat at this much more.
_SURE_FROM, _SURE_SPAN = 0.68, 0.28
# The count of sure beats has this ceiling and fades over 4 s, so it is soon spent in noise.
_MOST_SURE_BEATS, _SURE_BEATS_DECAY = 3.0, 1 - 1 / (4 * FRAME_RATE)
# Seconds without change that make a lead flat; fewer will do if the network expects no beats.
_FLAT_SECONDS, _FLAT_BEATLESS_SECONDS, _BEATING = 2.0, 1.0, 0.5
# A lead is clipped when it spends this share of the time at a rail. Its quality is then scaled by
# this factor, less this many times that share.
_CLIPPED_SHARE, _CLIPPED_FACTOR, _CLIPPED_SLOPE = 0.015, 0.75, 2
# With no beats, a lead whose slope is this share of its recent complexes' is noisy, not silent.
_NOISY_SLOPE = 0.04
# With even this probability of ventricular fibrillation, a lead is not called noisy. Above the
# second, what looks like a beat is taken for a wave of fibrillation.
_SUSPECTED, _FIBRILLATING = 0.04, 0.7
# Movement that swings from rail to rail looks like fibrillation, which itself is seldom clipped. The
# probability is withheld while clipped signal accounts for this much of it.
_FROM_CLIPPING = 0.25
# No complex keeps a lead at a rail for this share of the time, so its beats then need this quality.
_RAIL_TO_RAIL, _VERY_CLEAR = 0.1, 0.8
# That share is remembered for about 10 s, as such noise has lulls.
_PINNED_DECAY = 1 - 1 / (10 * FRAME_RATE)
# In a lead that has shown no beat, a probability of fibrillation between these is withheld.
_LIKELY, _CERTAIN = 0.5, 0.85
# In frames: the time with no beat that is a fault (3 s), and how long a gap is reported (0.5 s).
_SILENCE, _MISSING_FRAMES = 3 * FRAME_RATE, 20
# A long silence breaks the run of beats this many frames back, as a beat may still be unsettled.
_UNSETTLED_FRAMES = 40
# After this many beats, the size of a complex and the calm between them are known.
_BEATS_BEFORE_SILENCE = 3

# A frame's weight in each running mean. There are 40 frames a second.
_QUALITY_WEIGHT, _MEAN_WEIGHT, _ACTIVITY_WEIGHT = 0.05, 0.03, 0.03
_FIBRILLATION_WEIGHT, _SUSPICION_RISE, _SUSPICION_FALL = 0.0125, 0.05, 0.005

# Another lead takes over if the chosen one is under this quality and it is better by this margin,
_FAILED, _FAILED_MARGIN = 0.3, 0.35
# or if it has gone on beating alone for this many frames, with this quality,
_ALONE_FRAMES, _ALONE_QUALITY = 1.2 * FRAME_RATE, 0.8
# or if its mean quality is better by this margin.
_MEAN_MARGIN = 0.25
# A lead that is flat, clipped or noisy ranks as if its quality were this share of what it is.
_BAD_SCORE = 0.5
# It then fills the break from this many recent beats, up to this many samples back.
_RECENT, _OLDEST = 8, 1.8 * RATE
# Marks fewer samples apart than this are one beat, seen in two leads.
_SAME_BEAT = 0.9 * REFRACTORY * HOP
_LONG_AGO = -1000

# One row for each beat (`peak` is a number) and each change of lead or reason (`peak` is NaN).
REPORT = np.dtype(
    [
        ("frame", "i8"),
        ("lead", "i8"),
        ("reason", "i8"),
        ("peak", "f8"),
        ("quality", "f8"),
        ("correlation", "f8"),
        ("joined", "i8"),
        ("ends_silence", "i8"),
        ("other_hearts", "i8"),
    ]
)
LEAD_STATE = np.dtype(
    [
        ("quality", "f8"),
        ("network_quality", "f8"),
        ("mean_quality", "f8"),
        # This and the next three are against the chosen lead; see `coincidence`.
        ("coincidence", "f8"),
        ("offset", "f8"),
        ("compared", "i8"),
        ("is_other_heart", "i8"),
        ("activity", "f8"),
        ("most_pinned", "f8"),  # the highest share of time at a rail, while clipping goes on
        ("fibrillation", "f8"),  # the probability of ventricular flutter or fibrillation
        ("unclipped_fibrillation", "f8"),  # the same, but clipped signal cannot raise it
        ("suspicion", "f8"),  # the same, but quick to rise and slow to fall
        ("sure_beats", "f8"),  # a fading count of the beats that the network was sure of
        ("is_bad", "f8"),  # by the check of all channels
        ("reason", "i8"),
        ("beats", "i8"),
        ("last_beat", "i8"),  # this and the next three are frames
        ("last_break", "i8"),  # no interval spans it
        ("last_missing", "i8"),
        ("last_fault", "i8"),
        ("silence", silence.SILENCE_STATE),
        ("silence_end", "f8"),  # the peak of the last beat that ended a silence
        ("recent_peaks", "f8", _RECENT),
        ("recent_confidence", "f8", _RECENT),
        ("recent_correlation", "f8", _RECENT),
    ],
    align=True,
)
CHOICE_STATE = np.dtype(
    [
        ("lead", "i8"),
        ("reason", "i8"),  # the last that was reported
        ("from_lead", "i8"),  # the lead and the peak of the last reported beat
        ("last", "f8"),
        # The chosen lead's first beat that the others have not been searched for.
        ("next_compared", "i8"),
        ("other_hearts", "i8"),  # a bit for each lead that does not beat with the chosen one
    ]
)


def initial_states(leads: int) -> tuple[Array, Array]:
    """Returns a ``LEAD_STATE`` for each lead, and one ``CHOICE_STATE``."""
    states, choice = np.zeros(leads, LEAD_STATE), np.zeros(1, CHOICE_STATE)
    states["reason"] = choice["reason"] = STARTING
    states["last_missing"] = states["last_break"] = choice["last"] = _LONG_AGO
    states["silence"]["start"] = states["silence_end"] = np.nan
    return states, choice


@inner_kernel
def _update_means(scan: Record, is_clipped: bool, now: int, state: Record) -> None:
    """Smooths what the network says of each frame."""
    weight = max(_QUALITY_WEIGHT, 3 / (now + 3))  # more at first, for a quick start
    state.network_quality = smooth(state.network_quality, scan.quality, weight)
    state.activity = smooth(state.activity, min(scan.activity, 1.0), _ACTIVITY_WEIGHT)
    state.fibrillation = smooth(state.fibrillation, scan.fibrillating, _FIBRILLATION_WEIGHT)
    before = state.unclipped_fibrillation
    evidence = min(scan.fibrillating, before) if is_clipped else scan.fibrillating
    state.unclipped_fibrillation = smooth(before, evidence, _FIBRILLATION_WEIGHT)
    weight = _SUSPICION_RISE if scan.fibrillating > state.suspicion else _SUSPICION_FALL
    state.suspicion = smooth(state.suspicion, scan.fibrillating, weight)
    state.sure_beats *= _SURE_BEATS_DECAY if state.sure_beats > 1e-9 else 0.0


@inner_kernel
def _is_flat(scan: Record, condition: Record, now: int, state: Record) -> bool:
    """Tells whether the lead stands still, or is a counter or trigger channel that has shown no beats."""
    limit = _FLAT_BEATLESS_SECONDS if scan.beating < _BEATING else _FLAT_SECONDS
    is_digital = condition.digital > 0 and state.reason >= STARTING and now > FRAME_RATE
    return condition.still > limit or is_digital


@inner_kernel
def _note_beat(scan: Record, is_clipped: bool, now: int, state: Record) -> None:
    """Adds the scan's beat to the recent ones, or breaks the run if it may be fibrillation or noise."""
    if min(state.fibrillation, scan.fibrillating) > _FIBRILLATING:
        state.last_break = now
        return
    if state.last_break < state.last_beat and silence.is_ended_by(
        scan.peak, scan.confidence, now, state.silence
    ):
        # The network cannot tell a silent heart from a lost lead, so its rating fell for nothing.
        state.network_quality = max(state.network_quality, state.silence.quality)
        state.silence_end = scan.peak
    sureness = max(scan.confidence - _SURE_FROM, 0.0) / _SURE_SPAN
    if state.most_pinned > _RAIL_TO_RAIL and state.network_quality < _VERY_CLEAR:
        state.sure_beats, state.last_break = 0.0, now
        return
    state.sure_beats = min(state.sure_beats + sureness, _MOST_SURE_BEATS)
    if state.network_quality < _CLEAR and state.sure_beats < 1:
        state.last_break = now
        return
    slot = state.beats % _RECENT
    state.recent_peaks[slot], state.recent_correlation[slot] = scan.peak, scan.correlation
    state.recent_confidence[slot] = scan.confidence
    state.beats, state.last_beat = state.beats + 1, now
    is_known = state.beats >= _BEATS_BEFORE_SILENCE and not is_clipped
    silence.note_beat(scan.peak, is_known * state.network_quality, scan.confidence, state.silence)


@inner_kernel
def _diagnose(scan: Record, condition: Record, now: int, state: Record) -> tuple[int, float]:
    """Returns the reason and the quality of a lead that is neither missing nor flat."""
    beatless = NOISY if state.activity > _NOISY_SLOPE and state.reason != NO_BEATS else NO_BEATS
    beatless = PULSES if scan.bare else beatless
    if STARTING <= state.reason <= FLAT and state.last_beat <= state.last_fault:
        # After a start or a fault, nothing is good until a beat is seen.
        return beatless if now - state.last_fault > _SILENCE else state.reason, 0.0
    if now - state.last_beat > _SILENCE:
        return beatless, 0.0
    reason, quality = GOOD, state.network_quality
    if condition.pinned > _CLIPPED_SHARE:
        reason = CLIPPED
        quality *= max(_CLIPPED_FACTOR - _CLIPPED_SLOPE * condition.pinned, 0.0)
    if quality < (_RECOVERED if state.reason >= NOISY else USABLE):
        reason = NOISY if now > _SILENCE else STARTING
    return reason, quality


@inner_kernel
def _rate_lead(scan: Record, condition: Record, now: int, state: Record) -> None:
    """Updates a lead's recent beats, reason and quality with frame ``now``."""
    is_clipped = condition.pinned > _CLIPPED_SHARE
    state.most_pinned = (
        max(condition.pinned, state.most_pinned * _PINNED_DECAY) if is_clipped else 0.0
    )
    _update_means(scan, is_clipped, now, state)
    state.is_bad = condition.is_bad
    if condition.missing:
        state.last_break = now
        if not scan.quality:  # the gap was too long to bridge
            state.last_missing = now
    is_flat = _is_flat(scan, condition, now, state)
    is_missing = now - state.last_missing < _MISSING_FRAMES
    silence.note_frame(scan.activity, condition.roughness, scan.changed > 0, now, state.silence)
    if not math.isnan(scan.peak) and not is_flat and not condition.digital:
        _note_beat(scan, is_clipped, now, state)
    if is_missing or is_flat:
        reason, quality = MISSING if is_missing else FLAT, 0.0
        state.last_break = state.last_fault = now if is_flat else state.last_missing
    elif state.last_break < state.last_beat and silence.is_silent(now, state.silence):
        reason = PAUSE if now - state.last_beat > _SILENCE else GOOD
        quality = state.silence.quality
    else:
        reason, quality = _diagnose(scan, condition, now, state)
        if now - state.last_beat > 2 * _SILENCE:
            state.last_break = max(state.last_break, now - _UNSETTLED_FRAMES)
    state.reason = NO_BEATS if reason == NOISY and state.suspicion > _SUSPECTED else reason
    state.quality = quality if state.reason in (GOOD, CLIPPED, NOISY, PAUSE) else 0.0
    start_up = 1 / (now + 1)  # a plain mean, until there are frames enough to forget
    state.mean_quality = smooth(state.mean_quality, state.quality, max(_MEAN_WEIGHT, start_up))


@inner_kernel
def _own_fibrillation(state: Record) -> float:
    """Returns a lead's probability of ventricular fibrillation.

    It is NaN if that is likely only because of clipping, or is uncertain in what may be no ECG.
    """
    probability = state.unclipped_fibrillation
    if probability <= _LIKELY:
        return np.nan if state.fibrillation - probability > _FROM_CLIPPING else probability
    return probability if state.beats or probability > _CERTAIN else np.nan


@inner_kernel
def _fibrillation(states: Array, chosen: int) -> float:
    """Returns the chosen lead's probability if it has good beats, else the highest of any with a signal."""
    if states[chosen].reason <= CLIPPED:
        return _own_fibrillation(states[chosen])
    probability = -1.0
    for state in states:
        if state.reason >= NOISY and _own_fibrillation(state) > probability:
            probability = _own_fibrillation(state)
    return probability if probability >= 0 else np.nan


@inner_kernel
def _best_lead(states: Array, choice: Record) -> int:
    """Returns the lead of highest quality among those that may take over from the chosen one."""
    best, highest = choice.lead, -1.0
    for lead in range(len(states)):
        score = states[lead].mean_quality + states[lead].quality
        score *= _BAD_SCORE if states[lead].is_bad else 1.0
        if score > highest and may_take_over(states, choice, lead):
            best, highest = lead, score
    return best


@inner_kernel
def _should_switch(current: Record, rival: Record) -> bool:
    """Tells whether the chosen lead has failed, turned bad or silent, or been clearly the worse of late."""
    failed = current.quality < _FAILED and rival.quality > current.quality + _FAILED_MARGIN
    silent = rival.last_beat - current.last_beat > _ALONE_FRAMES and rival.quality > _ALONE_QUALITY
    worse = rival.mean_quality > current.mean_quality + _MEAN_MARGIN
    if current.is_bad != rival.is_bad:
        return failed or (current.is_bad > 0 and rival.quality > _CLEAR)
    return failed or silent or (worse and rival.quality > current.quality)


@inner_kernel
def _report_status(now: int, lead: int, state: Record, row: Record) -> None:
    row.frame, row.lead, row.reason, row.quality = now, lead, state.reason, state.quality
    row.peak, row.correlation, row.joined, row.ends_silence = np.nan, 0.0, 0, 0


@inner_kernel
def _report_beats(now: int, state: Record, choice: Record, out: Array) -> int:
    """Writes a row for each recent beat of the chosen lead that is new; returns their number."""
    rows = 0
    for beat in range(max(state.beats - _RECENT, 0), state.beats):
        slot = beat % _RECENT
        peak = state.recent_peaks[slot]
        if peak - choice.last >= _SAME_BEAT and now * HOP - peak <= _OLDEST:
            row = out[rows]
            _report_status(now, choice.lead, state, row)
            row.peak, row.correlation = peak, state.recent_correlation[slot]
            row.quality = min(state.quality, state.recent_confidence[slot])
            row.joined = choice.from_lead == choice.lead and choice.last > state.last_break * HOP
            row.ends_silence = row.joined and peak == state.silence_end
            choice.last, choice.from_lead = peak, choice.lead
            rows += 1
    return rows


@inner_kernel
def choose(
    scans: Array, conditions: Array, first: int, states: Array, choices: Array, out: Array,
    fibrillation: Array,
) -> int:  # fmt: skip
    """Follows the best lead through (leads, frames) of scans and conditions, from frame ``first``.

    Writes a ``REPORT`` row to ``out`` for each beat and change of state; returns their number.
    ``fibrillation`` gets each frame's probability of ventricular flutter or fibrillation.
    """
    choice = choices[0]
    rows = 0
    for i in range(scans.shape[1]):
        now = first + i
        for lead in range(len(states)):
            _rate_lead(scans[lead, i], conditions[lead, i], now, states[lead])
        other_hearts = choice.other_hearts
        compare_leads(states, choice, now)
        best = _best_lead(states, choice)
        # The first second is too short to judge by.
        may_move = best != choice.lead and now > FRAME_RATE
        moved = may_move and _should_switch(states[choice.lead], states[best])
        if moved:
            change_lead(states, choice, best)
        state = states[choice.lead]
        fibrillation[i] = _fibrillation(states, choice.lead)
        if moved or state.last_beat == now:
            rows += _report_beats(now, state, choice, out[rows:])
        if moved or state.reason != choice.reason or choice.other_hearts != other_hearts:
            _report_status(now, choice.lead, state, out[rows])
            out[rows].other_hearts = choice.other_hearts
            choice.reason, rows = state.reason, rows + 1
    return rows
