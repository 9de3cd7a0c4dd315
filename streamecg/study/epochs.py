"""The measures of a recording's epochs, each from its own beats alone."""

import math

import numpy as np

from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.measures.variability.extended import EXTENDED_UNITS, extended_measures
from streamecg.measures.variability.indices import UNITS
from streamecg.pipeline.plan import variability_method
from streamecg.study.cached_analysis import WAVE_FIELDS, CachedAnalysis
from streamecg.study.conditions import Epoch
from streamecg.study.csv_rows import Row
from streamecg.study.spans import Span, breathing_rate_of, known_median, rows_between, span_of
from streamecg.timing.time_base import TimeBase

COLUMNS = ["marker", "start", "end", "beats", *UNITS, "breathing_rate", *WAVE_FIELDS]
COLUMNS += ["coverage", "ectopic", "corrected", "st_unit", "lead", *EXTENDED_UNITS, "flags"]


class EpochMeasures:
    """Unless ``is_extended``, rows leave out the further measures, which take most of the time and memory."""

    def __init__(self, analysis: CachedAnalysis, *, is_extended: bool = True) -> None:
        self._is_extended = is_extended
        self._of, settings = analysis, analysis.settings
        self.time_base = TimeBase(TIME_SCALES[settings.species])
        self._method = variability_method(settings)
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
        flags = ["unclear-waves"] * bool(len(waves) and math.isnan(medians["qrs"]))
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
            "flags": " ".join([*span.flags, *flags, *["cut-short"] * epoch.is_cut]),
        }

    def _extended(self, span: Span) -> dict[str, float]:
        if span.measured:
            return extended_measures(span.measured, self.time_base)
        return dict.fromkeys(EXTENDED_UNITS, math.nan) | {"mean_rr": 60_000 / span.measures["hr"]}

    def _span(self, epoch: Epoch, breathing_rate: float) -> Span:
        vf, times = _within(self._of.vf, epoch)[:, 1], (epoch.start, epoch.end)
        return span_of(self._of.table, times, self.time_base, self._method, vf, breathing_rate)


def _within(rows: Array, epoch: Epoch) -> Array:
    return rows_between(rows, epoch.start, epoch.end, time_column=0)
