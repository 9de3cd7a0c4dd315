"""The one-page report of ``process --plot``."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.output import Output
from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker
from streamecg.pipeline.pipeline import Pipeline
from streamecg.study.report import panels
from streamecg.study.report.strips import StripChoice
from streamecg.study.spans import Span, cautions

_TREND_POINTS = 4000
_A4_INCHES = (11.0, 15.5)
_WITH_A_HEART = [["rate"] * 3, ["breathing"] * 3, ["intervals", "poincare", "beat"]]
_OF_ANY_SIGNAL = [["raw"] * 3, ["clean"] * 3, ["spectrum"] * 3]


class Overview:
    """Keeps one strip, thinned trends and each beat's boundaries."""

    def __init__(self, pipeline: Pipeline, length: int) -> None:
        self._pipeline, self._fs = pipeline, pipeline.info.fs
        self._strips = StripChoice(pipeline, length)
        self._duration = length / self._fs
        points = int(min(_TREND_POINTS, self._duration / 2 + 1))
        # The heart's rate, the fetus's, and the breathing rate.
        self._trends = np.full((3, points), np.nan)
        self._boundaries = [np.empty((0, 12))]

    def add(self, block: Array, out: Output) -> None:
        self._strips.add(block, out)
        for trend, beats in zip(self._trends, (out.beats, out.fetal_beats)):
            self._follow(trend, [beat.time for beat in beats], [beat.hr for beat in beats])
        if rows := out.tracks.get("breathing"):
            # A rate is drawn in the middle of its span, in step with the markers.
            middles = np.maximum(rows.times + np.mean(rows.track.span), rows.times / 2)
            self._follow(self._trends[2], middles, rows["rate"])
        if rows := out.tracks.get("waves"):
            self._boundaries.append(np.column_stack((rows.times, rows.values)))

    def _follow(self, trend: Array, times: Any, values: Any) -> None:
        places = np.array(times) / self._duration * len(trend)
        trend[np.minimum(places.astype(int), len(trend) - 1)] = values

    def save(
        self,
        path: Path,
        summary: dict[str, Any],
        whole: Span,
        markers: Sequence[Marker],
    ) -> None:
        from matplotlib.figure import Figure

        info = self._pipeline.info
        strip = self._strips.best()
        # Withheld variability is not drawn either.
        intervals = whole.intervals.part(
            0, 0 if math.isnan(whole.measures["rmssd"]) else len(whole.beats)
        )
        time_base = self._pipeline.steps.time_base
        rows: Any = _WITH_A_HEART + _OF_ANY_SIGNAL if summary["beats"] else _OF_ANY_SIGNAL
        figure = Figure(
            figsize=(_A4_INCHES[0], _A4_INCHES[1] * (len(rows) + 1) / 7), layout="constrained"
        )
        heights = [{"rate": 1.4, "breathing": 0.7, "intervals": 1.7}.get(row[0], 1) for row in rows]
        axes = figure.subplot_mosaic(rows, height_ratios=heights)
        figure.suptitle(
            panels.heading(info.name, info.labels[strip.channel], summary, cautions(whole)),
            parse_math=False,
        )
        unit = info.units[strip.channel] or "no unit"
        panels.draw_strip(axes["raw"], axes["clean"], strip, self._fs, unit)
        panels.draw_signal_spectrum(axes["spectrum"], strip, self._fs, self._pipeline.settings)
        if summary["beats"]:
            minutes = (
                (np.arange(self._trends.shape[1]) + 0.5)
                * self._duration
                / self._trends.shape[1]
                / 60
            )
            panels.draw_rates(axes["rate"], minutes, self._trends[:2], markers, summary)
            panels.draw_breathing(axes["breathing"], minutes, self._trends[2], summary)
            panels.draw_interval_spectrum(
                axes["intervals"], intervals, time_base, summary["variability"]
            )
            panels.draw_poincare(axes["poincare"], intervals, summary["variability"])
            panels.draw_mean_beat(
                axes["beat"], strip, np.concatenate(self._boundaries), self._fs, time_base, unit
            )
        figure.savefig(path, dpi=100)
