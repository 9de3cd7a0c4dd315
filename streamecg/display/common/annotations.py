"""Draws beat labels, markers, pulses and stretches, in the margins or behind the traces."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from pyqtgraph.Qt import QtCore, QtGui

from streamecg.display.common.shown import Shown, ShownBeat
from streamecg.display.common.viewport import Viewport
from streamecg.heart.matching import AAMI_CLASSES
from streamecg.live.messages import Mark

# The rows above the paper: one for markers' texts, and one for beats' labels.
TEXT_ROW, LABEL_ROW = 17, 22
LABEL_NAMES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "unsure",
}
# With fewer pixels between two letters, an N is left out, so that the others stand out.
_LETTER_GAP = 6
# An annotation is of our beat if they are this near. We find a beat within the second figure.
_SAME_BEAT_SECONDS, _DETECTION_SECONDS = 0.15, 1.0
_ALIGN = QtCore.Qt.AlignmentFlag


def draw_annotations(
    painter: QtGui.QPainter,
    view: Viewport,
    shown: Shown,
    area: QtCore.QRect,
    stretch: tuple[int, int, int],
) -> None:
    """Draws the marks and beats of one of the view's stretches."""
    first, end, x = stretch
    start_time, end_time = first / view.pixels_per_second, end / view.pixels_per_second

    def column(time: float) -> int:
        return round(area.left() + x + min(max(time * view.pixels_per_second, first), end) - first)

    written_to = -math.inf
    annotated = []
    for mark in shown.marks_between(start_time, end_time):
        if mark.kind == "annotated beat":
            annotated.append(mark)
            continue
        left, right = column(mark.time), column(mark.time + mark.duration)
        if mark.kind == "pulse":
            painter.setPen(QtGui.QColor(view.theme.marker))
            painter.drawText(left - 10, area.bottom() - 13, 21, 16, _ALIGN.AlignCenter, "▲")
            continue
        _draw_stretch(
            painter, view, mark, QtCore.QRect(left, area.top(), max(right - left, 1), area.height())
        )
        if left > written_to:  # texts must not run into each other
            text = painter.fontMetrics().elidedText(
                mark.text, QtCore.Qt.TextElideMode.ElideRight, 240
            )
            painter.drawText(left + 3, 0, 250, TEXT_ROW, _ALIGN.AlignVCenter, text)
            written_to = left + painter.fontMetrics().horizontalAdvance(text) + 6
    least_gap = (
        painter.fontMetrics().horizontalAdvance("N") + _LETTER_GAP
    ) / view.pixels_per_second
    beats = sorted(shown.beats_between(start_time - least_gap, end_time + least_gap))
    times = [-math.inf, *(beat.time for beat in beats if not beat.is_fetal), math.inf]
    crowded = {at for pair in pairwise(times) if pair[1] - pair[0] < least_gap for at in pair}
    for beat in beats:
        if start_time <= beat.time < end_time:
            is_hidden = beat.label == "N" and beat.time in crowded
            _draw_beat(
                painter,
                view,
                beat._replace(label="") if is_hidden else beat,
                column(beat.time),
                area.top(),
            )
    if annotated:
        _draw_annotated(painter, view, shown, annotated, column, area.top())


def differs(symbol: str, labels: Sequence[str]) -> bool:
    """Whether a recording's own annotation of a beat differs from the labels of our beats at that place.

    A beat that is not labelled yet differs from nothing.
    """
    kind = next((label for label, symbols in AAMI_CLASSES.items() if symbol in symbols), "Q")
    return not any(label in ("", symbol, kind) for label in labels)


def _draw_annotated(
    painter: QtGui.QPainter,
    view: Viewport,
    shown: Shown,
    marks: Sequence[Mark],
    column: Callable[[float], int],
    top: int,
) -> None:
    """Draws the recording's own labels in a row under ours. One that differs from ours stands out."""
    theme = view.theme
    painter.setPen(QtGui.QColor(theme.faint))
    painter.drawText(0, top + 3, view.left - 6, TEXT_ROW, _ALIGN.AlignRight, "file")
    for mark in marks:
        near = shown.beats_between(mark.time - _SAME_BEAT_SECONDS, mark.time + _SAME_BEAT_SECONDS)
        labels = [beat.label for beat in near if not beat.is_fetal]
        is_awaited = not labels and mark.time > shown.newest - _DETECTION_SECONDS
        box = QtCore.QRect(column(mark.time) - 8, top + 3, 17, TEXT_ROW)
        is_different = differs(mark.text, labels) and not is_awaited
        painter.fillRect(box, QtGui.QColor(theme.alarm if is_different else theme.paper))
        painter.setPen(QtGui.QColor("white" if is_different else theme.faint))
        painter.drawText(box, _ALIGN.AlignCenter, mark.text)


def _draw_stretch(painter: QtGui.QPainter, view: Viewport, mark: Mark, box: QtCore.QRect) -> None:
    """Draws a mark's start and extent, and leaves the pen in its colour."""
    of_signal = {"marker": view.theme.marker, "episode": view.theme.accent}
    colour = QtGui.QColor(of_signal.get(mark.kind, view.theme.faint))
    painter.setPen(colour)
    painter.fillRect(box.left(), 2, 1, box.bottom() - 2, colour)
    painter.fillRect(box.left(), TEXT_ROW - 1, box.width(), 2, colour)
    if mark.kind not in of_signal:
        colour.setAlpha(90)
        painter.fillRect(box, QtGui.QBrush(colour, QtCore.Qt.BrushStyle.BDiagPattern))


def _draw_beat(painter: QtGui.QPainter, view: Viewport, beat: ShownBeat, at: int, top: int) -> None:
    colour = QtGui.QColor(view.theme.accent if beat.is_fetal else view.theme.of_label(beat.label))
    painter.setPen(colour)
    if beat.is_fetal:  # under the mother's row, or the two would collide
        painter.drawText(at - 10, top - 4, 21, 16, _ALIGN.AlignCenter, "▾")
        return
    painter.fillRect(at, top - 4, 1, 8, colour)
    painter.drawText(
        at - 12,
        TEXT_ROW,
        25,
        LABEL_ROW - 4,
        _ALIGN.AlignCenter,
        beat.label + ("*" if beat.is_corrected else ""),
    )
