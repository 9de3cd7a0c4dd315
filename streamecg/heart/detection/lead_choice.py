"""Rates each lead, follows the best one, and passes on its beats."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.heart.detection import same_heart
from streamecg.heart.detection.front_end import FRAME_RATE, HOP, RATE
from streamecg.heart.detection.lead_scan import REFRACTORY

REASONS = ("", "clipped", "starting", "missing", "flat", "noisy", "no beats")
GOOD, CLIPPED, STARTING, MISSING, FLAT, NOISY, NO_BEATS = range(7)
SILENCE_SECONDS = 3.0
USABLE, _CLEAR = 0.2, 0.7
_SURE_BEATS_DECAY = 1 - 1 / (4 * FRAME_RATE)
# With no beats, a lead whose slope is this share of its recent complexes' is noisy, not silent.
_NOISY_SLOPE = 0.04
# With even this chance of ventricular fibrillation, a lead is not called noisy.
_SUSPECTED = 0.04
# Above this chance, what looks like a beat is taken for a wave of fibrillation.
_FIBRILLATING = 0.7
_LASTING_FRAMES = 300 * int(FRAME_RATE)
_RECENT = 8
_OLDEST = 1.8 * RATE

# One row for each beat (`peak` is a number) and each change of lead or reason (`peak` is NaN).
REPORT = np.dtype(
    [
        ("frame", "i8"),
        ("lead", "i8"),
        ("reason", "i8"),
        ("peak", "f8"),
        ("quality", "f8"),
        ("likeness", "f8"),
        ("joined", "i8"),
    ]
)
LEAD_STATE = np.dtype(
    [
        ("quality", "f8"),
        ("network_quality", "f8"),
        ("mean_quality", "f8"),
        ("lasting_quality", "f8"),  # the mean over minutes
        ("discord", "f8"),  # this and the offset are against the chosen lead; see `same_heart`
        ("offset", "f8"),
        ("activity", "f8"),
        ("fibrillation", "f8"),  # the chance of ventricular flutter or fibrillation
        ("suspicion", "f8"),  # the same, but quick to rise and slow to fall
        ("sure_beats", "f8"),  # a fading count of the beats that the network was sure of
        ("reason", "i8"),
        ("beats", "i8"),
        ("last_beat", "i8"),
        ("last_break", "i8"),
        ("last_missing", "i8"),
        ("last_fault", "i8"),
        ("recent_peaks", "f8", _RECENT),
        ("recent_confidence", "f8", _RECENT),
        ("recent_likeness", "f8", _RECENT),
    ],
    align=True,
)
CHOICE_STATE = np.dtype([("lead", "i8"), ("reason", "i8"), ("from_lead", "i8"), ("last", "f8")])


def initial_states(leads: int) -> tuple[Array, Array]:
    states, choice = np.zeros(leads, LEAD_STATE), np.zeros(1, CHOICE_STATE)
    states["reason"] = choice["reason"] = STARTING
    states["last_missing"] = states["last_break"] = -1000
    choice["last"] = -1000
    return states, choice


@inner_kernel
def _rate_lead(scans: Array, conditions: Array, i: int, now: int, states: Array, lead: int) -> None:
    """Updates a lead's quality, fault and recent beats from column ``i``, which is frame ``now``."""
    scan, condition, state = scans[lead, i], conditions[lead, i], states[lead]
    state.network_quality += (
        max(0.05, 3 / (now + 3)) * (scan.quality - state.network_quality) + 1e-30
    )
    if condition.missing:
        state.last_break = now
    if condition.missing and not scan.quality:
        state.last_missing = now
    flat = condition.still > 2.0 or (condition.still > 1.0 and scan.beating < 0.5)
    flat = flat or (condition.digital > 0 and state.reason >= STARTING and now > FRAME_RATE)
    state.activity += 0.03 * (scan.activity - state.activity) + 1e-30
    state.sure_beats *= _SURE_BEATS_DECAY if state.sure_beats > 1e-9 else 0.0
    state.fibrillation += 0.0125 * (scan.fibrillating - state.fibrillation) + 1e-30
    doubt = scan.fibrillating - state.suspicion
    state.suspicion += (0.05 if doubt > 0 else 0.005) * doubt + 1e-30
    is_beat = scan.peak == scan.peak and not flat and not condition.digital
    if is_beat and min(state.fibrillation, scan.fibrillating) > _FIBRILLATING:
        is_beat, state.last_break = False, now
    if is_beat:
        state.sure_beats = min(state.sure_beats + max(scan.confidence - 0.83, 0.0) / 0.16, 3.0)
        # Noise alone gives a likely beat now and then, but not several sure ones together.
        if state.network_quality < _CLEAR and state.sure_beats < 1:
            is_beat, state.last_break = False, now
    if is_beat:
        slot = state.beats % _RECENT
        state.recent_peaks[slot], state.recent_likeness[slot] = scan.peak, scan.likeness
        state.recent_confidence[slot] = scan.confidence
        state.beats += 1
        state.last_beat = now
    quality, reason = state.network_quality, GOOD
    beatless = NOISY if state.activity > _NOISY_SLOPE and state.reason != NO_BEATS else NO_BEATS
    if condition.pinned > 0.015:
        quality *= max(0.75 - 2 * condition.pinned, 0.0)
        reason = CLIPPED
    if now - state.last_missing < 20:
        reason = MISSING
    elif flat:
        reason = FLAT
    elif state.reason >= STARTING and state.reason <= FLAT and state.last_beat <= state.last_fault:
        # After a start or a fault, nothing is good until a beat is seen.
        waited = now - state.last_fault > SILENCE_SECONDS * FRAME_RATE
        quality = 0.0
        reason = beatless if waited else state.reason
    elif now - state.last_beat > SILENCE_SECONDS * FRAME_RATE:
        quality, reason = 0.0, beatless
    elif quality < (USABLE + 0.1 if state.reason >= NOISY else USABLE):
        reason = NOISY if now > SILENCE_SECONDS * FRAME_RATE else STARTING
    if reason == NOISY and state.suspicion > _SUSPECTED:
        reason = NO_BEATS
    if flat or now - state.last_missing < 20:
        state.last_break = state.last_fault = now if flat else state.last_missing
    elif now - state.last_beat > 2 * SILENCE_SECONDS * FRAME_RATE:
        state.last_break = max(state.last_break, now - 40)
    state.reason = reason
    state.quality = quality if reason in (GOOD, CLIPPED, NOISY) else 0.0
    state.mean_quality += max(0.03, 1 / (now + 1)) * (state.quality - state.mean_quality) + 1e-30
    smoothing = 1 / min(now + 1, _LASTING_FRAMES)
    state.lasting_quality += smoothing * (state.quality - state.lasting_quality) + 1e-30


@inner_kernel
def _fibrillation(states: Array, chosen: int) -> float:
    """A lead with good beats rules it out. Otherwise any lead with a signal may show it."""
    if states[chosen].reason <= CLIPPED:
        return states[chosen].fibrillation
    chance = -1.0
    for state in states:
        if state.reason >= NOISY:
            chance = max(chance, state.fibrillation)
    return chance if chance >= 0 else np.nan


@inner_kernel
def _best_lead(states: Array, chosen: int, now: int) -> int:
    best, highest = chosen, -1.0
    for lead in range(len(states)):
        if lead != chosen and states[chosen].last_beat == now:
            same_heart.compare(states, chosen, lead)
        merit = states[lead].mean_quality + states[lead].quality
        if merit > highest and same_heart.may_take_over(states, chosen, lead):
            best, highest = lead, merit
    return best


@inner_kernel
def choose(
    scans: Array, conditions: Array, first: int, states: Array, choices: Array, out: Array,
    fibrillation: Array,
) -> int:  # fmt: skip
    """Follows the best lead through (leads, frames) of scans and conditions, from frame ``first``.

    Writes a ``REPORT`` row to ``out`` for each beat and change of state; returns their number.
    ``fibrillation`` gets each frame's chance of ventricular flutter or fibrillation.
    """
    choice = choices[0]
    rows = 0
    for i in range(scans.shape[1]):
        now = first + i
        for lead in range(len(states)):
            _rate_lead(scans, conditions, i, now, states, lead)
        best = _best_lead(states, choice.lead, now)
        current, rival = states[choice.lead], states[best]
        failed = current.quality < 0.3 and rival.quality > current.quality + 0.35
        # A lead that fell silent while another went on beating has failed too.
        silent = rival.last_beat - current.last_beat > 1.2 * FRAME_RATE and rival.quality > 0.8
        worse = rival.mean_quality > current.mean_quality + 0.25 and rival.quality > current.quality
        moved = best != choice.lead and now > FRAME_RATE and (failed or silent or worse)
        if moved:
            choice.lead = best
            same_heart.note_change(states, best)
        state = states[choice.lead]
        fibrillation[i] = _fibrillation(states, choice.lead)
        for k in range(max(state.beats - _RECENT, 0), state.beats + 1):
            is_beat = k < state.beats
            if is_beat and not (moved or state.last_beat == now):
                continue
            peak = state.recent_peaks[k % _RECENT] if is_beat else np.nan
            if is_beat and (
                peak - choice.last < 0.9 * REFRACTORY * HOP or now * HOP - peak > _OLDEST
            ):
                continue
            if not is_beat and not moved and state.reason == choice.reason:
                continue
            row = out[rows]
            rows += 1
            row.frame, row.lead, row.reason, row.peak = now, choice.lead, state.reason, peak
            row.quality, row.likeness, row.joined = state.quality, 0.0, 0
            choice.reason = state.reason if not is_beat else choice.reason
            if is_beat:
                row.quality = min(state.quality, state.recent_confidence[k % _RECENT])
                row.likeness = state.recent_likeness[k % _RECENT]
                row.joined = (
                    choice.from_lead == choice.lead and choice.last > state.last_break * HOP
                )
                choice.last, choice.from_lead = peak, choice.lead
    return rows
