"""The report's drawings, as SVG in which names and markers stay text."""

import math
from html import escape
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.study.cached_analysis import Strip
from streamecg.study.report.parts import BLUE, GREY, ORANGE, Tachogram, clock, thinned

# In the drawing's own units, which are this many to a pixel so that whole numbers suffice.
_FINE = 3
_WIDTH, _LEFT = 1000 * _FINE, 52 * _FINE
_TOP, _BOTTOM, _HEIGHT = 20 * _FINE, 170 * _FINE, 190 * _FINE
_STRIP_WIDTH, _TRACE_HEIGHT, _LETTER = 490 * _FINE, 75 * _FINE, 7 * _FINE
_TIME_STEPS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400, 864000)
_MOST_TICKS, _MOST_SAMPLES = 10, 1000


def tachogram_svg(part: Tachogram) -> str:
    def x(seconds: Any) -> Any:
        return np.interp(seconds, (0, part.duration), (_LEFT, _WIDTH - 20 * _FINE))

    def y(ms: Any) -> Any:
        return np.interp(ms, (part.low, part.high), (_BOTTOM, _TOP))

    shapes, free_from = [], 0.0
    for epoch, colour in part.epochs:
        left, right = x(epoch.start), x(epoch.end)
        shapes.append(_band(left, right, _TOP, _BOTTOM, colour, 0.18, epoch.marker))
        if left >= free_from:
            shapes.append(_text(left + _FINE, _TOP - 5 * _FINE, epoch.marker[:24], "start"))
            free_from = left + _LETTER * (len(epoch.marker[:24]) + 1)
    shapes += [_band(x(start), x(end), _TOP, _BOTTOM, "#444", 0.3) for start, end in part.gaps]
    for ms in _round_values(part.low, part.high):
        shapes.append(f'<path class="grid" d="M{_LEFT} {y(ms):.0f}H{x(part.duration):.0f}"/>')
        shapes.append(_text(_LEFT - 4 * _FINE, y(ms) + 4 * _FINE, f"{ms:g} ms", "end"))
    step = next((step for step in _TIME_STEPS if part.duration < step * _MOST_TICKS), part.duration)
    shapes += [
        _text(x(at), _HEIGHT - 4 * _FINE, clock(at)) for at in np.arange(0, part.duration, step)
    ]
    shapes.append(_dots(x(part.used[0]), y(part.used[1]), BLUE, 3))
    shapes.append(_dots(x(part.unused[0]), y(part.unused[1]), ORANGE, 5))
    shapes += [_text(x(at), _BOTTOM, "▲") for at in part.edits]
    return _svg(_WIDTH, _HEIGHT, "Beat-by-beat intervals", shapes)


def strip_svg(strip: Strip, fs: float, title: str) -> str:
    """The raw signal above the cleaned one."""
    seconds, bottom = len(strip.raw) / fs, _TOP + 2 * _TRACE_HEIGHT

    def x(time: Any) -> Any:
        return (time - strip.start) / seconds * _STRIP_WIDTH

    shapes = [_band(x(start), x(end), _TOP, bottom, ORANGE, 0.13) for start, end in strip.unused]
    for row, (samples, colour) in enumerate(((strip.raw, GREY), (strip.clean, BLUE))):
        if np.isfinite(samples).any():
            times, values = thinned(
                strip.start + np.arange(len(samples)) / fs, samples, _MOST_SAMPLES
            )
            heights = (np.nanmax(values) - values) / (np.nanmax(values) - np.nanmin(values) or 1)
            shapes.append(
                _line(x(times), _TOP + _TRACE_HEIGHT * (row + 0.04 + 0.92 * heights), colour)
            )
    shapes += [_text(x(time), _TOP - 5 * _FINE, label or "▾") for time, label in strip.beats]
    return _svg(_STRIP_WIDTH, bottom, title, shapes)


def _svg(width: int, height: int, title: str, shapes: list[str]) -> str:
    return (
        f'<svg viewBox="0 0 {width} {height}" font-size="{11 * _FINE}" role="img" '
        f'aria-label="{escape(title)}">{"".join(shapes)}</svg>'
    )


def _round_values(low: float, high: float) -> Array:
    decade = 10.0 ** math.floor(math.log10((high - low) / 2.5))
    step = max(size * decade for size in (1, 2, 5) if size * decade <= (high - low) / 2.5)
    return np.arange(math.ceil(low / step) * step, high, step)


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(text)}</text>'


def _band(
    left: float, right: float, top: int, bottom: int, colour: str, opacity: float, name: str = ""
) -> str:
    return (
        f'<rect x="{left:.0f}" y="{top}" width="{max(right - left - 1, 2):.0f}" height="{bottom - top}" '
        f'fill="{colour}" opacity="{opacity}">{f"<title>{escape(name)}</title>" * bool(name)}</rect>'
    )


def _dots(x: Array, y: Array, colour: str, pixels: int) -> str:
    points = dict.fromkeys(zip(x.round().astype(int).tolist(), y.round().astype(int).tolist()))
    path = "".join(f"M{left} {top}h0" for left, top in points)
    return f'<path d="{path}" stroke="{colour}" stroke-width="{pixels * _FINE}" stroke-linecap="round"/>'


def _line(x: Array, y: Array, colour: str) -> str:
    """It is broken where a sample is missing."""
    known = np.flatnonzero(np.isfinite(y))
    steps = np.diff(np.column_stack((x, y))[known].round().astype(int), axis=0, prepend=0).tolist()
    is_new = (np.diff(known, prepend=-2) > 1).tolist()
    path = "".join(f"{'m' if new else 'l'}{dx} {dy}" for new, (dx, dy) in zip(is_new, steps))
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{_FINE}" stroke-linejoin="round"/>'
