"""Builds the plots and the headline of a recording, for both the HTML report and the picture."""

import math
from itertools import cycle

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.episodes import TITLES, outside
from streamecg.measures.waves.mean_beat import LONGEST_CYCLE, offsets_around_peak
from streamecg.spectra import SPECTRA
from streamecg.study.cached_analysis import Strip
from streamecg.study.conditions import Epoch
from streamecg.study.measuring import Findings
from streamecg.study.report.drawing import Band, Panel, Series, clock, thinned
from streamecg.study.spans import Span
from streamecg.study.summary import is_plain_eeg
from streamecg.timing.time_base import TimeBase

BLUE, ORANGE, GREY, _GREEN = "#0072b2", "#d55e00", "#777777", "#009e73"
# Safe for colour-blind eyes, and apart from those of the intervals.
_CONDITION_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#999999")
# More points than these are thinned, and more epochs are not shown.
_MOST_INTERVALS, _MOST_POINTS, _MOST_EPOCHS = 3000, 5000, 200
_SPECTRUM_DECIBELS = 45
_TOO_LITTLE = "Too short or too broken"
_RED = "#c62828"


def figure(value: float | None, digits: int = 0) -> str:
    """Formats a number, or gives a dash if it is withheld."""
    return "–" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def headline(findings: Findings) -> str:
    """Sums up the whole recording in one sentence."""
    summary, figures = findings.summary, findings.summary["variability"]
    if is_plain_eeg(summary):
        return f"{len(summary['channels'])} channels of EEG, for {clock(summary['duration'])}."
    if not summary["beats"]:
        return f"No beats in {clock(summary['duration'])}."
    return (
        f"{summary['beats']} beats in {clock(summary['duration'])}, "
        f"at {figure(summary['heart_rate']['mean'])} bpm; "
        f"RMSSD {figure(figures['rmssd'], 1)} ms, SDNN {figure(figures['sdnn'], 1)} ms; "
        f"coverage {figure(summary['coverage'], 1)}%."
    )


def tachogram(findings: Findings) -> Panel:
    """Plots each interval against time, with the epochs, the gaps and the corrections.

    An unused interval that lies outside the axis is drawn at its edge.
    """
    table, duration = findings.analysis.table, findings.analysis.duration
    times, ms, is_used = table["time"], 1000 * table["rr"], table["used"]
    is_unused = table["is_measured"] & ~is_used
    limits = _interval_range(ms[is_used], ms[table["is_measured"]])
    used = thinned(times[is_used], ms[is_used], _MOST_INTERVALS)
    unused = thinned(times[is_unused], ms[is_unused].clip(*limits), _MOST_INTERVALS)
    epochs = findings.epochs if len(findings.epochs) <= _MOST_EPOCHS else []
    vf = [(e.start, e.start + e.duration) for e in findings.analysis.episodes if e.kind == "vf"]
    return Panel(
        y_label="Interval (ms)",
        x_range=(0, duration),
        y_range=limits,
        dots=[Series(*used, BLUE, 3, "used"), Series(*unused, ORANGE, 5, "not used")],
        bands=[*_epoch_bands(epochs), *(Band(*span, _RED, 0.3, TITLES["vf"]) for span in vf)],
        gaps=[part for gap in _gaps(table, duration) for part in outside(gap, vf)],
        edits=[start for start, *_ in findings.analysis.edits[:_MOST_INTERVALS]],
        is_timeline=True,
    )


def _interval_range(used: Array, measured: Array) -> tuple[float, float]:
    """Returns a range that holds all used intervals, and the unused ones that are near the median."""
    if not len(measured):
        return 500.0, 1000.0
    usual = float(np.median(measured))
    shown = np.r_[used, measured.clip(0.4 * usual, 1.8 * usual)]
    margin = max(0.08 * np.ptp(shown), 0.03 * usual)
    return float(shown.min() - margin), float(shown.max() + margin)


def _epoch_bands(epochs: list[Epoch]) -> list[Band]:
    names = dict.fromkeys(epoch.marker for epoch in epochs)
    colours = dict(zip(names, cycle(_CONDITION_COLOURS)))
    return [Band(e.start, e.end, colours[e.marker], 0.18, e.marker) for e in epochs]


def _gaps(table: Array, duration: float) -> list[tuple[float, float]]:
    """Returns the stretches in which no interval was measured, except short ones at either end."""
    edges = np.r_[0, table["time"], duration]
    steps = np.diff(np.r_[0, ~table["is_measured"], True, 0])
    gaps = [
        (start, end)
        for start, end in zip(edges[steps == 1].tolist(), edges[steps == -1].tolist())
        if (start > 0 and end < duration) or end - start > 3
    ]
    return gaps[:: len(gaps) // _MOST_INTERVALS + 1]


def rate(rows: Array, label: str, duration: float) -> Panel:
    """Plots a rate against time, from rows that hold a time and a rate."""
    times, rates = thinned(rows[:, 0], rows[:, 1], _MOST_POINTS)
    return Panel(
        y_label=label,
        x_range=(0, duration),
        y_range=(0, 1.2 * np.nanmax([*rates, 20])),
        lines=[Series(times, rates, BLUE)],
        dots=[Series(times, rates, BLUE, 2)],
        note="" if np.isfinite(rates).any() else "No rate: too short, or too doubtful",
        is_timeline=True,
    )


def interval_spectrum(span: Span, time_base: TimeBase) -> Panel:
    """Plots the spectrum of the intervals, with the LF and HF bands filled."""
    lf, hf = (figure(span.measures[name]) for name in ("lf", "hf"))
    title = f"Interval spectrum\nLF {lf}, HF {hf} ms²"
    if not span.measured or not np.isfinite(span.measured.density).all():
        return Panel(title, note=_TOO_LITTLE)
    freqs, density, low_band, high_band = span.measured.spectrum(time_base)
    areas = []
    for (low, high), colour in ((low_band, ORANGE), (high_band, BLUE)):
        inside = (freqs > low) & (freqs < high)
        areas.append(Series(freqs[inside], density[inside], colour))
    # The slowest waves would dwarf the two bands.
    top = 1.3 * density[freqs > low_band[0]].max() + 1e-9
    line = Series(freqs, density, GREY)
    return Panel(title, "Hz", "ms²/Hz", (0, freqs[-1]), (0, top), lines=[line], areas=areas)


def poincare(span: Span) -> Panel:
    """Plots each used interval against the next one."""
    _, lengths, used = span.intervals
    # Withheld variability is not drawn either.
    pairs = np.flatnonzero(used[1:] & used[:-1] & (not math.isnan(span.measures["sd1"])))
    pairs = pairs[:: len(pairs) // _MOST_POINTS + 1]
    sd1, sd2 = (figure(span.measures[name], 1) for name in ("sd1", "sd2"))
    return Panel(
        f"Poincaré plot\nSD1 {sd1}, SD2 {sd2} ms",
        "Interval (ms)",
        "Next interval (ms)",
        dots=[Series(1000 * lengths[pairs], 1000 * lengths[pairs + 1], f"{BLUE}80", 3)],
        note="" if len(pairs) else _TOO_LITTLE,
        is_square=True,
    )


def mean_beat(strip: Strip, findings: Findings, time_base: TimeBase) -> Panel:
    """Plots a strip's normal beats and their mean, with the P wave, QRS complex and T wave shaded."""
    fs, steps = findings.summary["fs"], np.diff([time for time, _ in strip.beats])
    offsets = offsets_around_peak(
        min(LONGEST_CYCLE / time_base.scale, np.median(steps) if len(steps) else 1), fs
    )
    times = [time for time, label in strip.beats if label in ("N", "")]
    positions = (np.array(times)[:, None] - strip.start) * fs + offsets
    beats = np.interp(positions, np.arange(len(strip.clean)), strip.clean, np.nan, np.nan)
    beats, ms = beats[np.isfinite(beats).all(axis=1)], 1000 * offsets / fs
    if not len(beats):
        return Panel(note="No whole normal beat")
    p_on, p_off, qrs_on, qrs_off, _, t_off = strip.boundaries or [math.nan] * 6
    waves = (p_on, p_off, _GREEN), (qrs_on, qrs_off, ORANGE), (qrs_off, t_off, BLUE)
    lengths = f"PR {figure(qrs_on - p_on)}, QRS {figure(qrs_off - qrs_on)}, QT {figure(t_off - qrs_on)} ms"
    return Panel(
        f"Mean of {len(beats)} typical beats\n{lengths}",
        "ms from the R peak",
        _unit_of(strip, findings),
        lines=[Series(ms, beats.T, "#cccccc", 0.5), Series(ms, beats.mean(axis=0), BLUE, 1.5)],
        bands=[Band(start, end, colour, 0.15) for start, end, colour in waves if start < end],
    )


def raw_and_clean(strip: Strip, findings: Findings) -> tuple[Panel, Panel]:
    """Plots a strip before and after cleaning, with its beats labelled and unused intervals shaded."""
    fs, unit = findings.summary["fs"], _unit_of(strip, findings)
    times, seconds = strip.start + np.arange(len(strip.raw)) / fs, len(strip.raw) / fs
    label = findings.analysis.labels[strip.channel]
    both = Panel(
        x_range=(strip.start, strip.start + seconds),
        bands=[Band(start, end, ORANGE, 0.13) for start, end in strip.unused],
    )
    raw = both._replace(
        title=f"{strip.title} {seconds:.2g} s, from {clock(strip.start)}, {label}",
        y_label=f"Raw ({unit})",
        lines=[Series(times, strip.raw, GREY)],
    )
    clean = both._replace(
        y_label=f"Cleaned ({unit})",
        lines=[Series(times, strip.clean, BLUE)],
        labels=[(time, kind or "▾") for time, kind in strip.beats],
    )
    return raw, clean


def signal_spectrum(strip: Strip, findings: Findings) -> Panel:
    """Plots the evolutionary spectrum of a cleaned strip."""
    fs = findings.summary["fs"]
    stage = SPECTRA["es"].build(fs, findings.analysis.settings.changed({"es_taper": "on"}))
    values = np.concatenate((stage.process(strip.clean.astype(float)), stage.flush()))
    level = 10 * np.log10(np.maximum(values.T, 1e-30))
    top = np.percentile(np.nan_to_num(level, nan=-300), 99.5)
    return Panel(
        x_label="Time (s)",
        y_label=f"Spectrum, {_SPECTRUM_DECIBELS} dB (Hz)",
        x_range=(strip.start, strip.start + len(strip.clean) / fs),
        y_range=(0, stage.freqs[-1]),
        image=1 + (level - top) / _SPECTRUM_DECIBELS,
    )


def _unit_of(strip: Strip, findings: Findings) -> str:
    return findings.analysis.units[strip.channel] or "no unit"
