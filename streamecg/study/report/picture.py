"""Lays out a recording's panels on one page, and saves them as the picture of ``process --plot``."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from streamecg.core.signal import plain_text
from streamecg.core.species import TIME_SCALES
from streamecg.study.measuring import Findings
from streamecg.study.report import panels
from streamecg.study.report.drawing import (
    GAP_COLOUR,
    GAP_OPACITY,
    LONGEST_NAME,
    Panel,
    clock,
    time_ticks,
)
from streamecg.study.spans import cautions
from streamecg.timing.time_base import TimeBase

_WIDTH_INCHES, _ROW_INCHES, _TITLE_LETTERS = 11.0, 2.0, 115
_MOST_NAMED_BANDS = 24


def save_overview(path: Path, findings: Findings) -> None:
    """Saves the one-page picture of a recording."""
    rows = _rows(findings)
    heights = [height for height, _ in rows]
    size = _WIDTH_INCHES, _ROW_INCHES * (sum(heights) + 0.6)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
    for index, (_, row) in enumerate(rows):
        for axes, panel in zip(
            grid[index].subgridspec(1, len(row)).subplots(squeeze=False)[0], row
        ):
            _paint(axes, panel)
    notes = [*(cautions(findings.whole) if findings.summary["beats"] else ()), *findings.warnings]
    lines = [
        f"{findings.analysis.title}. Research use only; not a medical device.",
        panels.headline(findings),
        *textwrap.wrap(" ".join(notes), _TITLE_LETTERS, max_lines=4),
    ]
    figure.suptitle("\n".join(map(plain_text, lines)), parse_math=False)
    figure.savefig(path, dpi=100)


def _rows(findings: Findings) -> list[tuple[float, list[Panel]]]:
    """Returns the height and the panels of each row that this recording has anything for."""
    analysis, strips, whole = findings.analysis, findings.analysis.strips, findings.whole
    time_base, duration = TimeBase(TIME_SCALES[analysis.settings.species]), analysis.duration
    rows = []
    if len(analysis.fetal_rates):
        rows.append((0.7, [panels.rate(analysis.fetal_rates, "Fetal heart (bpm)", duration)]))
    if len(analysis.table):
        rows.append((1.4, [panels.tachogram(findings)]))
        if len(breathing := analysis.breathing_rates):
            rows.append((0.7, [panels.rate(breathing, "Breaths a minute", duration)]))
        heart = [panels.interval_spectrum(whole, time_base), panels.poincare(whole)]
        if strips and "fetal_beats" not in findings.summary:
            heart.append(panels.mean_beat(strips[0], findings, time_base))
        rows.append((1.7, heart))
    if strips:
        raw, clean = zip(*(panels.raw_and_clean(strip, findings) for strip in strips[::-1]))
        rows += [(1, [*raw]), (1, [*clean]), (1, [panels.signal_spectrum(strips[0], findings)])]
    return rows


def _paint(axes: Any, panel: Panel) -> None:
    """Draws a panel on matplotlib's axes."""
    along_x = axes.get_xaxis_transform()
    for start, end, colour, opacity, name in panel.bands:
        axes.axvspan(start, end, color=colour, alpha=opacity, linewidth=0)
        if name and len(panel.bands) <= _MOST_NAMED_BANDS:
            axes.annotate(
                name[:LONGEST_NAME], (start, 0.98), (2, 0), along_x, "offset points",
                rotation=90, va="top", fontsize=8, parse_math=False,
            )  # fmt: skip
    if spans := [(start, end - start) for start, end in panel.gaps]:
        style = {"color": GAP_COLOUR, "alpha": GAP_OPACITY, "label": "gap or excluded"}
        axes.broken_barh(spans, (0, 1), transform=along_x, **style)
    for line in panel.lines:
        axes.plot(line.x, line.y, color=line.colour, linewidth=line.size)
    for dots in panel.dots:
        axes.plot(dots.x, dots.y, ".", color=dots.colour, markersize=dots.size, label=dots.name)
    for area in panel.areas:
        axes.fill_between(area.x, area.y, color=area.colour, alpha=0.6)
    if edits := panel.edits:
        axes.plot(edits, [0.03] * len(edits), "k^", transform=along_x, label="corrected")
    for x, text in panel.labels:
        axes.text(x, 1, text, transform=along_x, ha="center", va="bottom")
    if panel.image is not None and panel.x_range and panel.y_range:
        extent = (*panel.x_range, *panel.y_range)
        axes.imshow(panel.image, origin="lower", aspect="auto", extent=extent, vmin=0, vmax=1)
    elif panel.x_range:
        axes.grid(alpha=0.3)
    _label(axes, panel)


def _label(axes: Any, panel: Panel) -> None:
    """Sets the ranges, ticks, titles and legend of a panel's axes."""
    axes.set_title(panel.title, size=10, parse_math=False)
    axes.set_xlabel("Time" if panel.is_timeline else panel.x_label)
    axes.set_ylabel(panel.y_label, parse_math=False)
    if panel.x_range:
        axes.set_xlim(panel.x_range)
        if panel.is_timeline:
            ticks = time_ticks(panel.x_range[1])
            axes.set_xticks(ticks, [clock(tick) for tick in ticks])
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    if panel.is_square:
        axes.set_aspect("equal", "datalim")
    if any(dots.name for dots in panel.dots):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, fontsize=9)
    if panel.note:
        axes.text(
            0.5,
            0.5,
            panel.note,
            transform=axes.transAxes,
            ha="center",
            va="center",
            color=panels.GREY,
        )
        axes.set_yticks([])
