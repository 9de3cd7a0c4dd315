"""The picture of ``process --plot``."""

from pathlib import Path

import numpy as np

from streamecg.batch.strips import StripChoice
from streamecg.core.results import Output
from streamecg.core.stage import Array
from streamecg.pipeline.pipeline import Pipeline
from streamecg.spectra.evolutionary import EvolutionarySpectrum

_RATE_POINTS = 4000
_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#777777"


class Overview:
    """Keeps one strip and a thinned rate trend, however long the recording is."""

    def __init__(self, pipeline: Pipeline, length: int) -> None:
        self._pipeline, self._fs = pipeline, pipeline.info.fs
        self._strips, self._duration = StripChoice(pipeline, length), length / self._fs
        self._rates = np.full((2, _RATE_POINTS), np.nan)
        self._points = int(min(_RATE_POINTS, self._duration / 2 + 1))

    def add(self, block: Array, out: Output) -> None:
        self._strips.add(block, out)
        for rates, beats in zip(self._rates, (out.beats, out.fetal_beats)):
            for beat in beats:
                rates[min(int(beat.time / self._duration * self._points), self._points - 1)] = (
                    beat.hr
                )

    def save(self, path: Path) -> None:
        from matplotlib.figure import Figure

        info, strip = self._pipeline.info, self._strips.best()
        shown, end = strip.channel, strip.first + len(strip.raw)
        figure = Figure(figsize=(13, 9), layout="constrained")
        before, after, spectrum, rate = figure.subplots(4, 1)
        title = f"{info.name}, {info.labels[shown]}. Research use only; not a medical device."
        figure.suptitle(title, parse_math=False)
        time = np.arange(strip.first, end) / self._fs
        for axes, kept, name, colour in (
            (before, strip.raw, "Raw", _GREY),
            (after, strip.clean, "Cleaned", _BLUE),
        ):
            axes.plot(time, kept, color=colour, linewidth=0.8)
            axes.set_ylabel(f"{name} ({info.units[shown] or 'no unit'})", parse_math=False)
            axes.grid(alpha=0.3)
        for at, label in ((beat.time, beat.label) for beat in strip.beats):
            after.text(
                at,
                1.0,
                label or "▾",
                transform=after.get_xaxis_transform(),
                ha="center",
                va="bottom",
            )
        stage = EvolutionarySpectrum(self._fs)
        values = np.concatenate((stage.process(strip.clean), stage.flush()))
        level = 10 * np.log10(np.maximum(values.T, 1e-30))
        top = np.percentile(np.nan_to_num(level, nan=-300), 99.5)
        extent = (time[0], end / self._fs, 0, stage.freqs[-1])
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
