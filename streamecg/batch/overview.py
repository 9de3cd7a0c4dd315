"""The picture of ``process --plot``."""

from pathlib import Path

import numpy as np

from streamecg.core.results import Output
from streamecg.core.stage import Array
from streamecg.dsp.windows import Backlog
from streamecg.pipeline.pipeline import Pipeline
from streamecg.spectra.evolutionary import EvolutionarySpectrum

_STRIP_SECONDS, _SETTLING_SECONDS = 10.0, 20.0
_RATE_POINTS = 4000
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#777777"


class Overview:
    """Keeps one strip and a thinned rate trend, however long the recording is."""

    def __init__(self, pipeline: Pipeline, length: int) -> None:
        self._pipeline, self._fs = pipeline, pipeline.info.fs
        size = round(_STRIP_SECONDS * self._fs)
        self._first = min(round(_SETTLING_SECONDS * self._fs), max(length - size, 0))
        self._end, self._duration = min(self._first + size, length), length / self._fs
        self._raw, self._clean = Backlog(), Backlog()
        self._marks: list[tuple[float, str]] = []
        self._rates = np.full((2, _RATE_POINTS), np.nan)
        self._points = int(min(_RATE_POINTS, self._duration / 2 + 1))

    def add(self, block: Array, out: Output) -> None:
        plan = self._pipeline.plan
        column = plan.channels.index(plan.shown)
        for kept, signal in (
            (self._raw, block[:, plan.shown]),
            (self._clean, out.clean[:, column]),
        ):
            kept.append(signal[: max(self._end - kept.end, 0)])
        shown = out.fetal_beats if self._pipeline.fetal_vitals else out.labelled
        self._marks += [(b.time, b.label) for b in shown if self._first <= b.sample < self._end]
        for rates, beats in zip(self._rates, (out.beats, out.fetal_beats)):
            for beat in beats:
                rates[min(int(beat.time / self._duration * self._points), self._points - 1)] = (
                    beat.hr
                )

    def save(self, path: Path) -> None:
        from matplotlib.figure import Figure

        info, shown = self._pipeline.info, self._pipeline.plan.shown
        figure = Figure(figsize=(13, 9), layout="constrained")
        before, after, spectrum, rate = figure.subplots(4, 1)
        title = f"{info.name}, {info.labels[shown]}. Research use only; not a medical device."
        figure.suptitle(title, parse_math=False)
        time = np.arange(self._first, self._end) / self._fs
        for axes, kept, name, colour in (
            (before, self._raw, "Raw", _GREY),
            (after, self._clean, "Cleaned", _BLUE),
        ):
            axes.plot(time, kept.rows[self._first :], color=colour, linewidth=0.8)
            axes.set_ylabel(f"{name} ({info.units[shown] or 'no unit'})", parse_math=False)
            axes.grid(alpha=0.3)
        for at, label in self._marks:
            after.text(
                at,
                1.0,
                label or "▾",
                transform=after.get_xaxis_transform(),
                ha="center",
                va="bottom",
            )
        stage = EvolutionarySpectrum(self._fs)
        values = np.concatenate((stage.process(self._clean.rows[self._first :]), stage.flush()))
        level = 10 * np.log10(np.maximum(values.T, 1e-30))
        top = np.percentile(np.nan_to_num(level, nan=-300), 99.5)
        extent = (time[0], self._end / self._fs, 0, stage.freqs[-1])
        image = spectrum.imshow(
            level, origin="lower", aspect="auto", extent=extent, vmin=top - 45, vmax=top
        )
        figure.colorbar(image, ax=spectrum, label="dB", pad=0.01)
        spectrum.set(ylabel="Evolutionary spectrum (Hz)", xlabel="Time (s)")
        for axes in (before, after):
            axes.set_xlim(*extent[:2])
        minutes = (np.arange(self._points) + 0.5) * self._duration / self._points / 60
        for rates, name, colour in zip(self._rates, ("heart", "fetal heart"), (_BLUE, _ORANGE)):
            if np.isfinite(rates).any():
                rate.plot(
                    minutes,
                    rates[: self._points],
                    ".-",
                    color=colour,
                    markersize=2,
                    linewidth=0.8,
                    label=name,
                )
                rate.legend(loc="upper right")
        rate.set(ylabel="Rate (bpm)", xlabel="Time (min)", xlim=(0, self._duration / 60))
        rate.grid(alpha=0.3)
        figure.savefig(path, dpi=100)
