"""The panels of the one-page report. Each draws on the matplotlib axes that it is given."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker
from streamecg.measures.variability.indices import HIGH_BAND, LOW_BAND, spectrum_of
from streamecg.measures.variability.window import Intervals
from streamecg.measures.waves.mean_beat import LONGEST_CYCLE, offsets_around_peak, usual_boundaries
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA
from streamecg.study.report.strips import Strip
from streamecg.timing.time_base import TimeBase

_BLUE, _ORANGE, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
_MOST_NAMED_MARKERS, _MOST_POINTS = 24, 5000
Figures = Mapping[str, float | None]


def _figure(value: float | None, digits: int = 0) -> str:
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=_GREY)
    axes.set_yticks([])


def heading(name: str, lead: str, summary: Mapping[str, Any], cautions: Sequence[str]) -> str:
    figures = summary["variability"]
    lines = [f"{name}, {lead}. Research use only; not a medical device."]
    if summary["beats"]:
        lines.append(
            f"{summary['beats']} beats at {_figure(summary['heart_rate']['mean'])} a minute; RMSSD "
            f"{_figure(figures['rmssd'], 1)} ms, SDNN {_figure(figures['sdnn'], 1)} ms; "
            f"{_figure(figures['excluded'], 1)}% of intervals left out"
        )
        lines += cautions
    return "\n".join(lines)


def draw_rates(
    axes: Any, minutes: Array, rates: Array, markers: Sequence[Marker], summary: Mapping[str, Any]
) -> None:
    for rate, name, colour in zip(rates, ("heart", "fetal heart"), (_BLUE, _ORANGE)):
        if np.isfinite(rate).any():
            axes.plot(minutes, rate, ".-", color=colour, markersize=2, linewidth=0.8, label=name)
    across = axes.get_xaxis_transform()
    if spans := [(s["start"] / 60, (s["end"] - s["start"]) / 60) for s in summary["unusable"]]:
        axes.broken_barh(spans, (0, 1), transform=across, color="#d9d9d9", label="unusable")
    if markers:
        axes.vlines(
            [m.time / 60 for m in markers],
            0,
            1,
            transform=across,
            color=_GREEN,
            linewidth=0.7,
            label="marker",
        )
    for marker in markers if len(markers) <= _MOST_NAMED_MARKERS else ():
        axes.annotate(
            marker.text[:24], (marker.time / 60, 0.98), (2, 0), across, "offset points",
            rotation=90, va="top", fontsize=8, color=_GREEN, parse_math=False,
        )  # fmt: skip
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9)
    axes.set(ylabel="Heart rate (a minute)", xlim=(0, summary["duration"] / 60))
    axes.grid(alpha=0.3)


def draw_breathing(axes: Any, minutes: Array, rates: Array, summary: Mapping[str, Any]) -> None:
    axes.plot(minutes, rates, ".-", color=_BLUE, markersize=2, linewidth=0.8)
    axes.set(ylabel="Breaths a minute", xlabel="Time (min)", xlim=(0, summary["duration"] / 60))
    axes.set_ylim(0, 1.2 * np.nanmax([*rates, 20]))
    axes.grid(alpha=0.3)
    if not np.isfinite(rates).any():
        _say(axes, "No breathing rate: not measured, too short, or too doubtful")


def draw_interval_spectrum(
    axes: Any, intervals: Intervals, time_base: TimeBase, figures: Figures
) -> None:
    freqs, density = spectrum_of(intervals.in_stage_time(time_base), time_base)
    scale = time_base.scale
    axes.plot(freqs, density, color=_GREY, linewidth=0.8)
    for (low, high), colour in ((LOW_BAND, _ORANGE), (HIGH_BAND, _BLUE)):
        axes.fill_between(
            freqs,
            density,
            where=(freqs > low * scale) & (freqs < high * scale),
            color=colour,
            alpha=0.6,
        )
    axes.set(xlabel="Hz", ylabel="ms²/Hz", xlim=(0, HIGH_BAND[1] * scale))
    axes.set_title(
        f"Interval spectrum\nLF {_figure(figures['lf'])}, HF {_figure(figures['hf'])} ms²", size=10
    )
    if np.isfinite(density).all():  # the slowest waves would dwarf the two bands
        axes.set_ylim(0, 1.3 * density[freqs > LOW_BAND[0] * scale].max() + 1e-9)
    else:
        _say(axes, "Too short or too broken")


def draw_poincare(axes: Any, intervals: Intervals, figures: Figures) -> None:
    _, lengths, used = intervals
    pairs = np.flatnonzero(used[1:] & used[:-1])
    pairs = pairs[:: len(pairs) // _MOST_POINTS + 1]
    axes.plot(
        1000 * lengths[pairs], 1000 * lengths[pairs + 1], ".", color=_BLUE, markersize=3, alpha=0.5
    )
    axes.set(xlabel="Interval (ms)", ylabel="Next interval (ms)")
    axes.set_aspect("equal", "datalim")
    axes.set_title(
        f"Poincaré plot\nSD1 {_figure(figures['sd1'], 1)}, SD2 {_figure(figures['sd2'], 1)} ms",
        size=10,
    )
    if not len(pairs):
        _say(axes, "Too short or too broken")


def draw_mean_beat(
    axes: Any, strip: Strip, boundaries: Array, fs: float, time_base: TimeBase, unit: str
) -> None:
    """``boundaries`` has a row for each beat: its time, then its six boundaries."""
    cycle = min(
        [
            LONGEST_CYCLE / time_base.scale,
            *(60 / beat.hr for beat in strip.beats[-1:] if beat.hr > 0),
        ]
    )
    offsets = offsets_around_peak(cycle, fs)
    times = [beat.time for beat in strip.beats if beat.label in ("N", "L", "R", "")]
    places = np.array(times)[:, None] * fs - strip.first + offsets
    beats = np.interp(places, np.arange(len(strip.clean)), strip.clean, np.nan, np.nan)
    beats = beats[np.isfinite(beats).all(axis=1)]
    if not len(beats):
        _say(axes, "No whole normal beat")
        return
    axes.plot(1000 * offsets / fs, beats.T, color="#cccccc", linewidth=0.5)
    axes.plot(1000 * offsets / fs, beats.mean(axis=0), color=_BLUE)
    p_on, p_off, qrs_on, qrs_off, _, t_off = usual_boundaries(boundaries, times)
    for start, end, colour in (
        (p_on, p_off, _GREEN),
        (qrs_on, qrs_off, _ORANGE),
        (qrs_off, t_off, _BLUE),
    ):
        if start < end:
            axes.axvspan(start, end, color=colour, alpha=0.15, linewidth=0)
    lengths = f"PR {_figure(qrs_on - p_on)}, QRS {_figure(qrs_off - qrs_on)}, QT {_figure(t_off - qrs_on)} ms"
    axes.set_title(f"Mean of {len(beats)} beats below\n{lengths}", size=10)
    axes.set_xlabel("ms from the R peak")
    axes.set_ylabel(unit, parse_math=False)


def draw_strip(before: Any, after: Any, strip: Strip, fs: float, unit: str) -> None:
    time = (strip.first + np.arange(len(strip.raw))) / fs
    for axes, signal, name, colour in (
        (before, strip.raw, "Raw", _GREY),
        (after, strip.clean, "Cleaned", _BLUE),
    ):
        axes.plot(time, signal, color=colour, linewidth=0.8)
        axes.set_ylabel(f"{name} ({unit})", parse_math=False)
        axes.set_xlim(time[0], time[-1] + 1 / fs)
        axes.grid(alpha=0.3)
    for beat in strip.beats:
        after.text(
            beat.time,
            1.0,
            beat.label or "▾",
            transform=after.get_xaxis_transform(),
            ha="center",
            va="bottom",
        )


def draw_signal_spectrum(axes: Any, strip: Strip, fs: float, settings: Settings) -> None:
    stage = SPECTRA["es"].build(fs, settings.changed({"es_taper": "on"}))
    values = np.concatenate((stage.process(strip.clean), stage.flush()))
    level = 10 * np.log10(np.maximum(values.T, 1e-30))
    top = np.percentile(np.nan_to_num(level, nan=-300), 99.5)
    extent = (strip.first / fs, (strip.first + len(strip.clean)) / fs, 0, stage.freqs[-1])
    axes.imshow(level, origin="lower", aspect="auto", extent=extent, vmin=top - 45, vmax=top)
    axes.set(ylabel="Spectrum, 45 dB (Hz)", xlabel="Time (s)")
