"""Describes a plot as a ``Panel``, and writes panels as SVG for the HTML report.

The picture of ``--plot`` shows the same panels. The report does not go through matplotlib, which would
take longer for each recording than all else in a second run of a study.
"""

import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.stage import Array

GAP_COLOUR, GAP_OPACITY = "#444", 0.3
# This many letters of a band's name are shown.
LONGEST_NAME = 24
# The SVG has this many units to a pixel, so that whole numbers are fine enough.
_FINE = 3
_LETTER = 7 * _FINE
# The room beside, above and below the panels, for the ticks and the labels.
_LEFT, _RIGHT, _MARGIN = 52 * _FINE, 20 * _FINE, 20 * _FINE
_TIME_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 864000)
_MOST_TICKS, _MOST_LINE_POINTS = 10, 1000


class Series(NamedTuple):
    """A line or a set of dots. ``size`` is the line's width or a dot's diameter, in points."""

    x: Array
    y: Array
    colour: str
    size: float = 0.8
    name: str = ""


class Band(NamedTuple):
    """A shaded range of the x axis, over a panel's whole height."""

    start: float
    end: float
    colour: str
    opacity: float
    name: str = ""


class Panel(NamedTuple):
    """One plot, in the units of its data. A range that is None follows the data.

    ``areas`` are filled down to zero. ``gaps`` are (start, end), ``labels`` are (x, text) above the plot,
    and ``edits`` are the x of corrections. ``image`` covers both ranges, with its first row at the bottom
    and values from 0 to 1. ``note`` says why there is nothing to show. With ``is_timeline``, x is in
    seconds and is labelled as a clock time. With ``is_square``, both axes have the same scale.
    """

    title: str = ""
    x_label: str = ""
    y_label: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    lines: Sequence[Series] = ()
    dots: Sequence[Series] = ()
    areas: Sequence[Series] = ()
    bands: Sequence[Band] = ()
    gaps: Sequence[tuple[float, float]] = ()
    labels: Sequence[tuple[float, str]] = ()
    edits: Sequence[float] = ()
    image: Array | None = None
    note: str = ""
    is_timeline: bool = False
    is_square: bool = False


def clock(seconds: float) -> str:
    """Formats seconds as M:SS, or as H:MM:SS from an hour on."""
    hours, rest = divmod(round(seconds), 3600)
    return f"{hours}:{rest // 60:02}:{rest % 60:02}" if hours else f"{rest // 60}:{rest % 60:02}"


def time_ticks(duration: float) -> Array:
    """Returns round times in seconds at which to label a timeline."""
    step = next((step for step in _TIME_STEPS if duration < step * _MOST_TICKS), duration)
    return np.arange(0, duration, step)


def thinned(times: Array, values: Array, most: int) -> tuple[Array, Array]:
    """Keeps about ``most`` points, among which are each stretch's lowest, highest and any NaN."""
    if len(times) <= most:
        return times, values
    size = -(-2 * len(times) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    firsts = size * np.arange(len(stretches))
    kept = np.union1d(firsts + stretches.argmin(axis=1), firsts + stretches.argmax(axis=1))
    return times[kept], values[kept]


def as_svg(panels: Sequence[Panel], title: str, width: int, height: int, unit: str = "") -> str:
    """Writes panels of lines or dots against time as SVG, in which names and markers stay text.

    The panels are stacked, each ``width`` by ``height`` pixels. With a ``unit`` for y, they get ticks.
    """
    left, right, below = (_LEFT, _RIGHT, _MARGIN) if unit else (0, 0, 0)
    width, height, shapes = width * _FINE, height * _FINE, []
    for row, panel in enumerate(panels):
        top = _MARGIN + row * height
        shapes += _shapes(panel, (left, width - right), (top + height, top), unit)
    return (
        f'<svg viewBox="0 0 {width} {_MARGIN + len(panels) * height + below}" '
        f'font-size="{11 * _FINE}" role="img" aria-label="{escape(title)}">{"".join(shapes)}</svg>'
    )


def _shapes(panel: Panel, across: tuple[int, int], up: tuple[int, int], unit: str) -> list[str]:
    """Returns the SVG elements of a panel that covers ``across`` and ``up`` of the drawing."""
    assert panel.x_range
    x_range, y_range = panel.x_range, panel.y_range or _range_of(panel.lines)
    (left, right), (bottom, top) = across, up

    def x(values: Any) -> Any:
        return np.interp(values, x_range, across)

    def y(values: Any) -> Any:
        return np.interp(values, y_range, up)

    shapes, free_from, above = [], 0.0, _MARGIN - 5 * _FINE
    for band in (*panel.bands, *(Band(*gap, GAP_COLOUR, GAP_OPACITY) for gap in panel.gaps)):
        start, name = x(band.start), band.name[:LONGEST_NAME]
        shapes.append(_band(band, start, x(band.end), top, bottom))
        if name and start >= free_from:
            shapes.append(_text(start + _FINE, above, name, "start"))
            free_from = start + _LETTER * (len(name) + 1)
    if unit:
        for value in _round_values(*y_range):
            shapes.append(f'<path class="grid" d="M{left} {y(value):.0f}H{right}"/>')
            shapes.append(_text(left - 4 * _FINE, y(value) + 4 * _FINE, f"{value:g} {unit}", "end"))
        shapes += [_text(x(at), bottom + 16 * _FINE, clock(at)) for at in time_ticks(x_range[1])]
    for line in panel.lines:
        times, values = thinned(line.x, line.y, _MOST_LINE_POINTS)
        shapes.append(_line(x(times), y(values), line.colour))
    shapes += [_dots(x(dots.x), y(dots.y), dots.colour, dots.size) for dots in panel.dots]
    shapes += [_text(x(at), above, text) for at, text in panel.labels]
    return shapes + [_text(x(at), bottom, "▲") for at in panel.edits]


def _range_of(lines: Sequence[Series]) -> tuple[float, float]:
    values = np.concatenate([line.y[np.isfinite(line.y)] for line in lines])
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    margin = 0.04 * (high - low) or 1
    return low - margin, high + margin


def _round_values(low: float, high: float) -> Array:
    decade = 10.0 ** math.floor(math.log10((high - low) / 2.5))
    step = max(size * decade for size in (1, 2, 5) if size * decade <= (high - low) / 2.5)
    return np.arange(math.ceil(low / step) * step, high, step)


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def _band(band: Band, left: float, right: float, top: int, bottom: int) -> str:
    tooltip = f"<title>{escape(band.name)}</title>" if band.name else ""
    return (
        f'<rect x="{left:.0f}" y="{top}" width="{max(right - left - 1, 2):.0f}" height="{bottom - top}" '
        f'fill="{band.colour}" opacity="{band.opacity}">{tooltip}</rect>'
    )


def _dots(x: Array, y: Array, colour: str, size: float) -> str:
    points = dict.fromkeys(zip(x.round().astype(int).tolist(), y.round().astype(int).tolist()))
    path = "".join(f"M{left} {top}h0" for left, top in points)
    return (
        f'<path d="{path}" stroke="{colour}" stroke-width="{size * _FINE}" stroke-linecap="round"/>'
    )


def _line(x: Array, y: Array, colour: str) -> str:
    """Returns a path that is broken wherever a sample is missing."""
    known = np.flatnonzero(np.isfinite(y))
    steps = np.diff(np.column_stack((x, y))[known].round().astype(int), axis=0, prepend=0).tolist()
    is_new = (np.diff(known, prepend=-2) > 1).tolist()
    path = "".join(f"{'m' if new else 'l'}{dx} {dy}" for new, (dx, dy) in zip(is_new, steps))
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{_FINE}" stroke-linejoin="round"/>'
