"""The one-page picture of ``process --plot``."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from streamecg.core.species import TIME_SCALES
from streamecg.study.measuring import Findings
from streamecg.study.report import panels
from streamecg.study.report.parts import headline, strip_title, tachogram_of
from streamecg.study.spans import cautions
from streamecg.timing.time_base import TimeBase

_WIDTH_INCHES, _ROW_INCHES, _TITLE_LETTERS = 11.0, 2.0, 115
_HEIGHTS = {"tachogram": 1.4, "fetus": 0.7, "breathing": 0.7, "intervals": 1.7}


def save_overview(path: Path, findings: Findings) -> None:
    analysis, summary = findings.analysis, findings.summary
    rows = _layout(findings)
    heights = [_HEIGHTS.get(row[0], 1) for row in rows]
    figure = Figure(
        figsize=(_WIDTH_INCHES, _ROW_INCHES * (sum(heights) + 0.6)), layout="constrained"
    )
    grid, axes = figure.add_gridspec(len(rows), 1, height_ratios=heights), dict[str, Any]()
    for index, names in enumerate(rows):
        axes |= dict(zip(names, grid[index].subgridspec(1, len(names)).subplots(squeeze=False)[0]))
    said = [*(cautions(findings.whole) if summary["beats"] else ()), *findings.warnings]
    lines = [f"{analysis.title}. Research use only; not a medical device.", headline(findings)]
    figure.suptitle(
        "\n".join([*lines, *textwrap.wrap(" ".join(said), _TITLE_LETTERS, max_lines=4)]),
        parse_math=False,
    )
    settings = analysis.settings
    time_base = TimeBase(TIME_SCALES[settings.species])
    if "tachogram" in axes:
        panels.draw_tachogram(axes["tachogram"], tachogram_of(findings))
        panels.draw_interval_spectrum(axes["intervals"], findings.whole, time_base)
        panels.draw_poincare(axes["poincare"], findings.whole)
    for name, rows_of, title in (
        ("fetus", analysis.fetal_rates, "Fetal heart (bpm)"),
        ("breathing", analysis.breathing_rates, "Breaths a minute"),
    ):
        if name in axes:
            panels.draw_rate(axes[name], rows_of, title, analysis.duration)
    for strip in analysis.strips:
        fs, unit = summary["fs"], analysis.units[strip.channel] or "no unit"
        raw, clean = (axes[f"{strip.title} {kind}"] for kind in ("raw", "clean"))
        raw.set_title(strip_title(strip, findings), size=10, parse_math=False)
        panels.draw_strip(raw, clean, strip, fs, unit)
        if strip is analysis.strips[0]:
            panels.draw_signal_spectrum(axes["spectrum"], strip, fs, settings)
            if "beat" in axes:
                panels.draw_mean_beat(axes["beat"], strip, fs, time_base, unit)
    figure.savefig(path, dpi=100)


def _layout(findings: Findings) -> list[list[str]]:
    """The panels that this recording has anything for, row by row."""
    analysis, strips = findings.analysis, findings.analysis.strips[::-1]
    rows = [["fetus"]] if len(analysis.fetal_rates) else []
    if len(analysis.table):
        has_mean_beat = bool(strips) and "fetal_beats" not in findings.summary
        rows += [["tachogram"], *[["breathing"]] * bool(len(analysis.breathing_rates))]
        rows.append(["intervals", "poincare", *["beat"] * has_mean_beat])
    if strips:
        rows += [[f"{strip.title} {kind}" for strip in strips] for kind in ("raw", "clean")]
        rows.append(["spectrum"])
    return rows
