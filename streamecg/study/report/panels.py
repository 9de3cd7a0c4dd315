"""The panels of the one-page picture. Each draws on the matplotlib axes that it is given."""

import math
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.measures.waves.mean_beat import LONGEST_CYCLE, offsets_around_peak
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA
from streamecg.study.cached_analysis import Strip
from streamecg.study.report.parts import BLUE, GREEN, GREY, ORANGE, Tachogram, figure, thinned
from streamecg.study.spans import Span
from streamecg.timing.time_base import TimeBase

_MOST_NAMED_EPOCHS, _MOST_POINTS = 24, 5000


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])


def draw_tachogram(axes: Any, part: Tachogram) -> None:
    across = axes.get_xaxis_transform()
    for epoch, colour in part.epochs:
        axes.axvspan(epoch.start / 60, epoch.end / 60, color=colour, alpha=0.18, linewidth=0)
        if len(part.epochs) <= _MOST_NAMED_EPOCHS:
            axes.annotate(
                epoch.marker[:24], (epoch.start / 60, 0.98), (2, 0), across, "offset points",
                rotation=90, va="top", fontsize=8, parse_math=False,
            )  # fmt: skip
    if spans := [(start / 60, (end - start) / 60) for start, end in part.gaps]:
        axes.broken_barh(
            spans, (0, 1), transform=across, color="#444444", alpha=0.3, label="gap or excluded"
        )
    for (times, ms), name, colour, size in (
        (part.used, "used", BLUE, 3),
        (part.unused, "not used", ORANGE, 5),
    ):
        axes.plot(times / 60, ms, ".", color=colour, markersize=size, label=name)
    if part.edits:
        axes.plot(
            np.divide(part.edits, 60),
            [0.03] * len(part.edits),
            "k^",
            transform=across,
            label="corrected",
        )
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9)
    axes.set(
        ylabel="Interval (ms)",
        xlabel="Time (min)",
        xlim=(0, part.duration / 60),
        ylim=(part.low, part.high),
    )
    axes.grid(alpha=0.3)


def draw_rate(axes: Any, rows: Array, title: str, duration: float) -> None:
    """``rows`` have a time and a rate."""
    times, rates = thinned(rows[:, 0], rows[:, 1], _MOST_POINTS)
    axes.plot(times / 60, rates, ".-", color=BLUE, markersize=2, linewidth=0.8)
    axes.set(
        ylabel=title,
        xlabel="Time (min)",
        xlim=(0, duration / 60),
        ylim=(0, 1.2 * np.nanmax([*rates, 20])),
    )
    axes.grid(alpha=0.3)
    if not np.isfinite(rates).any():
        _say(axes, "No rate: too short, or too doubtful")


def draw_interval_spectrum(axes: Any, span: Span, time_base: TimeBase) -> None:
    lf, hf = (figure(span.measures[name]) for name in ("lf", "hf"))
    axes.set_title(f"Interval spectrum\nLF {lf}, HF {hf} ms²", size=10)
    if not span.measured or not np.isfinite(span.measured.density).all():
        _say(axes, "Too short or too broken")
        return
    freqs, density, low_band, high_band = span.measured.spectrum(time_base)
    axes.plot(freqs, density, color=GREY, linewidth=0.8)
    for (low, high), colour in ((low_band, ORANGE), (high_band, BLUE)):
        axes.fill_between(
            freqs, density, where=(freqs > low) & (freqs < high), color=colour, alpha=0.6
        )
    # The slowest waves would dwarf the two bands.
    top = 1.3 * density[freqs > low_band[0]].max() + 1e-9
    axes.set(xlabel="Hz", ylabel="ms²/Hz", xlim=(0, freqs[-1]), ylim=(0, top))


def draw_poincare(axes: Any, span: Span) -> None:
    _, lengths, used = span.intervals
    # Withheld variability is not drawn either.
    pairs = np.flatnonzero(used[1:] & used[:-1] & (not math.isnan(span.measures["sd1"])))
    pairs = pairs[:: len(pairs) // _MOST_POINTS + 1]
    axes.plot(
        1000 * lengths[pairs], 1000 * lengths[pairs + 1], ".", color=BLUE, markersize=3, alpha=0.5
    )
    axes.set(xlabel="Interval (ms)", ylabel="Next interval (ms)")
    axes.set_aspect("equal", "datalim")
    sd1, sd2 = (figure(span.measures[name], 1) for name in ("sd1", "sd2"))
    axes.set_title(f"Poincaré plot\nSD1 {sd1}, SD2 {sd2} ms", size=10)
    if not len(pairs):
        _say(axes, "Too short or too broken")


def draw_mean_beat(axes: Any, strip: Strip, fs: float, time_base: TimeBase, unit: str) -> None:
    steps = np.diff([time for time, _ in strip.beats])
    offsets = offsets_around_peak(
        min(LONGEST_CYCLE / time_base.scale, np.median(steps) if len(steps) else 1), fs
    )
    times = [time for time, label in strip.beats if label in ("N", "")]
    places = (np.array(times)[:, None] - strip.start) * fs + offsets
    beats = np.interp(places, np.arange(len(strip.clean)), strip.clean, np.nan, np.nan)
    beats = beats[np.isfinite(beats).all(axis=1)]
    if not len(beats):
        _say(axes, "No whole normal beat")
        return
    axes.plot(1000 * offsets / fs, beats.T, color="#cccccc", linewidth=0.5)
    axes.plot(1000 * offsets / fs, beats.mean(axis=0), color=BLUE)
    p_on, p_off, qrs_on, qrs_off, _, t_off = strip.boundaries or [math.nan] * 6
    for start, end, colour in (
        (p_on, p_off, GREEN),
        (qrs_on, qrs_off, ORANGE),
        (qrs_off, t_off, BLUE),
    ):
        if start < end:
            axes.axvspan(start, end, color=colour, alpha=0.15, linewidth=0)
    lengths = f"PR {figure(qrs_on - p_on)}, QRS {figure(qrs_off - qrs_on)}, QT {figure(t_off - qrs_on)} ms"
    axes.set_title(f"Mean of {len(beats)} typical beats\n{lengths}", size=10)
    axes.set_xlabel("ms from the R peak")
    axes.set_ylabel(unit, parse_math=False)


def draw_strip(before: Any, after: Any, strip: Strip, fs: float, unit: str) -> None:
    time = strip.start + np.arange(len(strip.raw)) / fs
    for axes, signal, name, colour in (
        (before, strip.raw, "Raw", GREY),
        (after, strip.clean, "Cleaned", BLUE),
    ):
        axes.plot(time, signal, color=colour, linewidth=0.8)
        axes.set_ylabel(f"{name} ({unit})", parse_math=False)
        axes.set_xlim(time[0], time[-1] + 1 / fs)
        axes.grid(alpha=0.3)
        for span in strip.unused:
            axes.axvspan(*span, color=ORANGE, alpha=0.13, linewidth=0)
    for at, label in strip.beats:
        after.text(
            at, 1.0, label or "▾", transform=after.get_xaxis_transform(), ha="center", va="bottom"
        )


def draw_signal_spectrum(axes: Any, strip: Strip, fs: float, settings: Settings) -> None:
    stage = SPECTRA["es"].build(fs, settings.changed({"es_taper": "on"}))
    values = np.concatenate((stage.process(strip.clean.astype(float)), stage.flush()))
    level = 10 * np.log10(np.maximum(values.T, 1e-30))
    top = np.percentile(np.nan_to_num(level, nan=-300), 99.5)
    extent = (strip.start, strip.start + len(strip.clean) / fs, 0, stage.freqs[-1])
    axes.imshow(level, origin="lower", aspect="auto", extent=extent, vmin=top - 45, vmax=top)
    axes.set(ylabel="Spectrum, 45 dB (Hz)", xlabel="Time (s)")
