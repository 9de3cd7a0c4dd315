"""What the HTML report and the picture both show of a recording, ready to be drawn."""

from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.study.cached_analysis import Strip
from streamecg.study.conditions import Epoch
from streamecg.study.measuring import Findings

BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
# Safe for colour-blind eyes, and apart from those of the intervals.
_CONDITION_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#999999")
# More intervals than this are thinned to the extremes of each of half as many stretches.
_MOST_POINTS, _MOST_EPOCHS = 3000, 200


class Tachogram(NamedTuple):
    """Intervals in ms by time in seconds. Unused ones are held within the axis, from ``low`` to ``high``.

    ``gaps`` are the (start, end) in which none was measured. Each of the ``epochs`` has its colour.
    """

    used: tuple[Array, Array]
    unused: tuple[Array, Array]
    low: float
    high: float
    gaps: list[tuple[float, float]]
    epochs: list[tuple[Epoch, str]]
    edits: list[float]
    duration: float


def tachogram_of(findings: Findings) -> Tachogram:
    table, duration = findings.analysis.table, findings.analysis.duration
    times, ms, is_measured = table["time"], 1000 * table["rr"], table["is_measured"]
    is_unused = is_measured & ~table["used"]
    low, high = _axis(ms[table["used"]], ms[is_measured])
    edges = np.r_[0, times, duration]
    is_gap = np.r_[~is_measured, True]
    starts, ends = (edges[np.flatnonzero(np.diff(np.r_[0, is_gap, 0]) == step)] for step in (1, -1))
    gaps = [
        (a, b)
        for a, b in zip(starts.tolist(), ends.tolist())
        if (a > 0 and b < duration) or b - a > 3
    ]
    epochs = findings.epochs if len(findings.epochs) <= _MOST_EPOCHS else []
    names = [*dict.fromkeys(epoch.marker for epoch in epochs)]
    return Tachogram(
        thinned(times[table["used"]], ms[table["used"]], _MOST_POINTS),
        thinned(times[is_unused], ms[is_unused].clip(low, high), _MOST_POINTS),
        low,
        high,
        gaps[:: len(gaps) // _MOST_POINTS + 1],
        [(e, _CONDITION_COLOURS[names.index(e.marker) % len(_CONDITION_COLOURS)]) for e in epochs],
        [start for start, *_ in findings.analysis.edits[:_MOST_POINTS]],
        duration,
    )


def _axis(used: Array, measured: Array) -> tuple[float, float]:
    """It has all used intervals, and the unused ones that are not far from the usual."""
    if not len(measured):
        return 500.0, 1000.0
    usual = float(np.median(measured))
    shown = np.r_[used, measured.clip(0.4 * usual, 1.8 * usual)]
    margin = max(0.08 * np.ptp(shown), 0.03 * usual)
    return float(shown.min() - margin), float(shown.max() + margin)


def thinned(times: Array, values: Array, most: int) -> tuple[Array, Array]:
    """At most about so many points, among which are each stretch's lowest, highest and any NaN."""
    if len(times) <= most:
        return times, values
    size = -(-2 * len(times) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    kept = np.union1d(firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1))
    return times[kept], values[kept]


def strip_title(strip: Strip, findings: Findings) -> str:
    seconds = len(strip.raw) / findings.summary["fs"]
    label = findings.analysis.labels[strip.channel]
    return f"{strip.title} {seconds:.2g} s, from {clock(strip.start)}, {label}"


def headline(findings: Findings) -> str:
    """The whole recording's figures in a sentence."""
    summary, figures = findings.summary, findings.summary["variability"]
    if not summary["beats"]:
        return f"No beats in {clock(summary['duration'])}."
    return (
        f"{summary['beats']} beats in {clock(summary['duration'])}, "
        f"at {figure(summary['heart_rate']['mean'])} bpm; "
        f"RMSSD {figure(figures['rmssd'], 1)} ms, SDNN {figure(figures['sdnn'], 1)} ms; "
        f"coverage {figure(summary['coverage'], 1)}%."
    )


def figure(value: float | None, digits: int = 0) -> str:
    return "–" if value is None or value != value else f"{value:.{digits}f}"


def clock(seconds: float) -> str:
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}" if hours else f"{rest // 60}:{rest % 60:02}"
