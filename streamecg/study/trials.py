"""The heart rate around chosen markers, and the place in the heartbeat at which each fell."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker
from streamecg.study.conditions import fitting, no_match
from streamecg.study.design import RESPONSE_STEP, Design

RESPONSE_COLUMNS = ["marker", "onset", "offset", "hr", "change"]
TRIAL_COLUMNS = ["marker", "onset", "since_r", "phase", "rr"]
# A change is against the rate of these seconds before the onset.
_BASELINE_SECONDS = 1.0


def trials_of(
    markers: Sequence[Marker], duration: float, design: Design
) -> tuple[list[Marker], list[str]]:
    """The chosen markers that lie within the signal, in order; and warnings of the others."""
    found = {cue: fitting(markers, cue) for cue in design.responses}
    warnings = [no_match("--response", cue, markers) for cue in found if not found[cue]]
    chosen = sorted({marker for some in found.values() for marker in some})
    trials = [marker for marker in chosen if 0 <= marker.time < duration]
    if len(trials) < len(chosen):
        warnings.append(
            f"{len(chosen) - len(trials)} trials lie outside the signal, and have no rows."
        )
    return trials, warnings


def mean_rates(table: Array, starts: Array, ends: Array) -> Array:
    """In bpm, with each interval weighted by its time in the span; NaN unless used intervals fill it.

    ``table`` has ``JUDGED`` rows.
    """
    if len(table) < 2:
        return np.full(starts.shape, np.nan)
    times, unused = table["time"], np.cumsum(~table["used"])
    first = np.searchsorted(times, starts, "right") - 1
    last = np.searchsorted(times, ends, "left")
    is_known = (first >= 0) & (last < len(times))
    is_known &= unused[np.minimum(last, len(times) - 1)] == unused[first]
    before, after = (np.interp(edge, times, np.arange(len(times))) for edge in (starts, ends))
    return np.where(is_known, 60 * (after - before) / (ends - starts), np.nan)


def response_rows(
    table: Array, trials: Sequence[Marker], design: Design
) -> Iterator[dict[str, Any]]:
    """One for each trial and half second."""
    first, last = design.response_window
    offsets = first + RESPONSE_STEP * np.arange(int((last - first) / RESPONSE_STEP + 1e-9))
    onsets = np.array([trial.time for trial in trials])
    rates = mean_rates(table, onsets[:, None] + offsets, onsets[:, None] + offsets + RESPONSE_STEP)
    baselines = mean_rates(table, onsets - _BASELINE_SECONDS, onsets)
    for trial, own, baseline in zip(trials, rates, baselines.tolist()):
        for offset, rate in zip(offsets.tolist(), own.tolist()):
            yield dict(
                zip(RESPONSE_COLUMNS, (trial.text, trial.time, offset, rate, rate - baseline))
            )


def trial_rows(table: Array, trials: Sequence[Marker]) -> Iterator[dict[str, Any]]:
    """A trial has a place only within a used interval."""
    following = np.searchsorted(table["time"], [trial.time for trial in trials], "right")
    for trial, index in zip(trials, following.tolist()):
        since = rr = np.nan
        if index < len(table) and table["used"][index]:
            since, rr = trial.time - table["time"][index - 1], table["rr"][index]
        yield dict(zip(TRIAL_COLUMNS, (trial.text, trial.time, since, since / rr, rr)))
