"""Measures a recording's epochs and trials from its cached analysis, without reading the signal."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker
from streamecg.io.files.text.writer import Row, write_rows
from streamecg.measures import BANDS
from streamecg.measures.variability.extended import EXTENDED_UNITS, extended_measures, mean_nn
from streamecg.measures.variability.indices import UNITS
from streamecg.pipeline.plan import variability_method
from streamecg.study.cached_analysis import WAVE_FIELDS, CachedAnalysis
from streamecg.study.conditions import Epoch, epochs_of, fitting, no_match, of_the_experiment
from streamecg.study.design import RESPONSE_STEP, Design
from streamecg.study.jobs.result_names import SUMMARY
from streamecg.study.spans import Span, breathing_rate_of, known_median, rows_between, span_of
from streamecg.study.summary import is_plain_eeg, with_variability
from streamecg.timing.time_base import TimeBase

EPOCH_COLUMNS = ["marker", "start", "end", "beats", *UNITS, "breathing_rate", *WAVE_FIELDS]
EPOCH_COLUMNS += ["coverage", "ectopic", "corrected", "st_unit", "lead", *EXTENDED_UNITS, "flags"]

# A fetus's are these, after ``fetal_``.
_OF_THE_FETUS = ("hr", "rmssd", "sdnn")
# Band power is withheld unless this share of an epoch has it.
_LEAST_BAND_SHARE = 0.4

_RESPONSE_COLUMNS = ["marker", "onset", "offset", "hr", "change"]
_TRIAL_COLUMNS = ["marker", "onset", "since_r", "phase", "rr"]
# A change is against the rate of these seconds before the onset.
_BASELINE_SECONDS = 1.0


class EpochMeasures:
    """Measures each epoch of a recording from its own beats alone.

    Unless ``is_extended``, rows leave out the further measures, which take most of the time and memory.
    """

    def __init__(self, analysis: CachedAnalysis, *, is_extended: bool = True) -> None:
        self._is_extended = is_extended
        self._of, settings = analysis, analysis.settings
        self.time_base = TimeBase(TIME_SCALES[settings.species])
        self._method, self._band_window = variability_method(settings), settings.band_window
        self._edits = np.array([edit[:2] for edit in analysis.edits]).reshape(-1, 2).T

    def whole(self) -> Span:
        """The whole recording as one span."""
        epoch = Epoch("", 0.0, self._of.duration)
        return self._span(epoch, known_median(self._of.breathing_rates[:, 1]))

    def row(self, epoch: Epoch) -> Row:
        breathing_rate = breathing_rate_of(
            self._of.shapes, (epoch.start, epoch.end), self.time_base
        )
        span = self._span(epoch, breathing_rate)
        beats, lead, waves = span.beats, span.lead, _within(self._of.waves, epoch)
        is_chosen = beats["is_normal"] & (beats["lead"] == lead) & bool(span.measured)
        waves = waves[np.isin(waves[:, 0], beats["time"][is_chosen])]
        medians = dict(zip(WAVE_FIELDS, map(known_median, waves[:, 1:].T)))
        flags = [*span.flags]
        if len(waves) and math.isnan(medians["qrs"]):
            flags.append("unclear-waves")
        if epoch.is_cut:
            flags.append("cut-short")
        return {
            **epoch._asdict(),
            "beats": len(beats),
            **span.measures,
            "breathing_rate": breathing_rate,
            **medians,
            "coverage": span.coverage,
            "ectopic": span.ectopic,
            "corrected": int(
                np.sum((self._edits[0] < epoch.end) & (self._edits[1] >= epoch.start))
            ),
            "st_unit": "" if lead is None else self._of.units[lead],
            "lead": "" if lead is None else self._of.labels[lead],
            **(self._extended(span) if self._is_extended else {}),
            "flags": " ".join(flags),
            **self._fetal(epoch),
            **self._further(epoch),
        }

    @property
    def further_columns(self) -> list[str]:
        """The columns that only some recordings have: those of a fetus, of band power and of plug-ins."""
        nothing = Epoch("", 0.0, 0.0)
        return [*self._fetal(nothing), *self._further(nothing)]

    def _fetal(self, epoch: Epoch) -> dict[str, float]:
        if "fetal_beats" not in self._of.summary:
            return {}
        times = epoch.start, epoch.end
        span = span_of(self._of.fetal_table, times, self.time_base, self._method, np.empty(0))
        values = {"beats": len(span.beats), **{name: span.measures[name] for name in _OF_THE_FETUS}}
        return {f"fetal_{name}": v for name, v in (values | {"coverage": span.coverage}).items()}

    def _further(self, epoch: Epoch) -> dict[str, float]:
        """The mean power of the windows that lie wholly in the epoch, and the medians of the plug-ins."""
        found: dict[str, float] = {}
        for name, columns in self._of.further_columns.items():
            if name != BANDS:
                values = [*map(known_median, _within(self._of.further[name], epoch)[:, 1:].T)]
            else:
                start, end = epoch.start + self._band_window - 1e-9, epoch.end + 1e-9
                rows = rows_between(self._of.further[name], start, end, time_column=0)[:, 1:]
                known = np.isfinite(rows).sum(axis=0)
                means = np.nansum(rows, axis=0) / known.clip(1)
                values = np.where(known > _LEAST_BAND_SHARE * len(rows), means, np.nan).tolist()
            found.update(zip(columns, values))
        return found

    def _extended(self, span: Span) -> dict[str, float]:
        if span.measured:
            return extended_measures(span.measured, self.time_base)
        return dict.fromkeys(EXTENDED_UNITS, math.nan) | {"mean_rr": mean_nn(span.intervals)}

    def _span(self, epoch: Epoch, breathing_rate: float) -> Span:
        vf, times = _within(self._of.vf, epoch)[:, 1], (epoch.start, epoch.end)
        span = span_of(self._of.table, times, self.time_base, self._method, vf, breathing_rate)
        span.flags.extend(["paced"] if self._of.summary.get("paced") else [])
        return span._replace(flags=[]) if is_plain_eeg(self._of.summary) else span


def _within(rows: Array, epoch: Epoch) -> Array:
    return rows_between(rows, epoch.start, epoch.end, time_column=0)


def _trials_of(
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
    """Returns each span's time-weighted heart rate in bpm, or NaN unless used intervals fill the span.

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


def _response_rows(
    table: Array, trials: Sequence[Marker], design: Design
) -> Iterator[dict[str, Any]]:
    """Gives a row of heart rate for each trial and half second."""
    first, last = design.response_window
    offsets = first + RESPONSE_STEP * np.arange(int((last - first) / RESPONSE_STEP + 1e-9))
    onsets = np.array([trial.time for trial in trials])
    rates = mean_rates(table, onsets[:, None] + offsets, onsets[:, None] + offsets + RESPONSE_STEP)
    baselines = mean_rates(table, onsets - _BASELINE_SECONDS, onsets)
    for trial, own, baseline in zip(trials, rates, baselines.tolist()):
        for offset, rate in zip(offsets.tolist(), own.tolist()):
            yield dict(
                zip(_RESPONSE_COLUMNS, (trial.text, trial.time, offset, rate, rate - baseline))
            )


def _trial_rows(table: Array, trials: Sequence[Marker]) -> Iterator[dict[str, Any]]:
    """Gives a row for each trial, with its place in the heartbeat if it lies within a used interval."""
    following = np.searchsorted(table["time"], [trial.time for trial in trials], "right")
    for trial, index in zip(trials, following.tolist()):
        since = rr = np.nan
        if index < len(table) and table["used"][index]:
            since, rr = trial.time - table["time"][index - 1], table["rr"][index]
        yield dict(zip(_TRIAL_COLUMNS, (trial.text, trial.time, since, since / rr, rr)))


class Findings(NamedTuple):
    """What a report shows of one recording. ``epochs`` are those that a marker named."""

    analysis: CachedAnalysis
    summary: dict[str, Any]
    whole: Span
    epochs: list[Epoch]
    rows: list[Row]
    warnings: list[str]


def measure_and_write(analysis: CachedAnalysis, design: Design, base: Path) -> Findings:
    """Measures the epochs and trials, and writes them and the summary to files named ``base-…``."""
    markers, outside = of_the_experiment(analysis.markers, analysis.duration)
    epochs, unmatched = epochs_of(markers, analysis.duration, design, analysis.named_spans)
    chosen, without_trials = _trials_of(markers, analysis.duration, design)
    warnings = [*analysis.warnings, *outside, *unmatched, *without_trials]
    measures, table = EpochMeasures(analysis), analysis.table
    rows, whole = [*map(measures.row, epochs)], measures.whole()
    write_rows(Path(f"{base}-epochs.csv"), EPOCH_COLUMNS + measures.further_columns, rows)
    if design.responses:
        responses = _response_rows(table, chosen, design)
        write_rows(Path(f"{base}-responses.csv"), _RESPONSE_COLUMNS, responses)
        write_rows(Path(f"{base}-trials.csv"), _TRIAL_COLUMNS, _trial_rows(table, chosen))
    summary = with_variability(analysis.summary, whole, len(analysis.edits), warnings)
    Path(f"{base}{SUMMARY}").write_text(json.dumps(summary, indent=2) + "\n")
    return Findings(analysis, summary, whole, [e for e in epochs if e.marker], rows, warnings)
