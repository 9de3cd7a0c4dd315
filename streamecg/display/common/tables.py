"""Read-only tables of text and values, and the way in which they show variability."""

import html
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.species import TIME_SCALES
from streamecg.display.common.viewport import Viewport
from streamecg.measures.variability.method import HIGH_CYCLES, LOW_CYCLES
from streamecg.pipeline.plan import variability_method
from streamecg.settings import Settings

_ALIGN = QtCore.Qt.AlignmentFlag
_MIDDLE_LEFT, _MIDDLE_RIGHT = (
    _ALIGN.AlignVCenter | side for side in (_ALIGN.AlignLeft, _ALIGN.AlignRight)
)
# The share of a value table's width at which its numbers end.
_NUMBER_EDGE = 0.72
# Pixels between the columns of a table of text.
_PADDING = 14
# The pixels that its first and last columns have at least, and the first's share if both need more.
_LEAST_ROOM, _FIRST_SHARE = 200, 0.55
_WRAPPING_UNDERSCORE = "_\N{ZERO WIDTH SPACE}"

# Each field's title, unit and format.
FIELDS = {
    "hr": ("Heart rate", "bpm", ".1f"), "rmssd": ("RMSSD", "ms", ".1f"), "sdnn": ("SDNN", "ms", ".1f"),
    "pnn50": ("pNN50", "%", ".1f"), "lf": ("LF", "ms²", ".0f"), "hf": ("HF", "ms²", ".0f"),
    "lf_hf": ("LF/HF", "", ".2f"), "sd1": ("SD1", "ms", ".1f"), "sd2": ("SD2", "ms", ".1f"),
    "dfa1": ("DFA α1", "", ".2f"), "coverage": ("Coverage", "%", ".0f"),
}  # fmt: skip
# In seconds of a human heart: a span's intervals begin after it does, and end before it.
_MARGIN = 2.0


def plain_tip(text: str) -> str:
    """A tool tip that wraps, and is never read as markup."""
    return f"<p>{html.escape(text)}</p>" if text else ""


class TextTable(QtWidgets.QTableWidget):
    """A read-only table of text that leaves the keys to the window.

    The columns in ``numeric`` are aligned right.
    """

    def __init__(self, titles: Sequence[str], numeric: Collection[int] = ()) -> None:
        super().__init__()
        self.show_columns(titles, numeric)
        self.horizontalHeader().setHighlightSections(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setVerticalScrollMode(QtWidgets.QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setEditTriggers(QtWidgets.QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QtWidgets.QAbstractItemView.SelectionMode.SingleSelection)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)

    def show_columns(self, titles: Sequence[str], numeric: Collection[int]) -> None:
        """Empties the table, and gives it these columns."""
        self._titles, self._numeric = titles, numeric
        self.rows: list[Sequence[str]] = []
        self.setRowCount(0)
        self.setColumnCount(len(titles))
        self.setHorizontalHeaderLabels(titles)
        for column in range(len(titles)):
            self.horizontalHeaderItem(column).setTextAlignment(self._side(column))

    def show_rows(self, rows: Sequence[Sequence[str]]) -> None:
        earlier, self.rows = self.rows, [*rows]
        if earlier == self.rows:
            return
        self.setRowCount(len(rows))
        for row, cells in enumerate(rows):
            for column, text in enumerate(cells) if earlier[row : row + 1] != [cells] else ():
                item = QtWidgets.QTableWidgetItem(text.replace("_", _WRAPPING_UNDERSCORE))
                item.setTextAlignment(self._side(column))
                item.setToolTip("" if column in self._numeric else plain_tip(text))
                self.setItem(row, column, item)
        self._fit_texts()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_texts()

    def _fit_texts(self) -> None:
        """The first and last columns share the room that the others leave, and wrap what does not fit."""
        measure = cache(lambda text: _PADDING + self.fontMetrics().horizontalAdvance(text))
        widths = [
            max(map(measure, [*title.splitlines(), *(cells[column] for cells in self.rows)]))
            for column, title in enumerate(self._titles)
        ]
        room = max(self.viewport().width() - sum(widths[1:-1]), _LEAST_ROOM)
        first = min(widths[0], max(room - widths[-1], round(_FIRST_SHARE * room)))
        for column, width in enumerate([first, *widths[1:-1], room - first]):
            self.setColumnWidth(column, width)
        for row, cells in enumerate(self.rows):
            if measure(cells[0]) > first or measure(cells[-1]) > room - first:
                self.resizeRowToContents(row)
            else:
                self.setRowHeight(row, self.verticalHeader().defaultSectionSize())

    def _side(self, column: int) -> Any:
        return _MIDDLE_RIGHT if column in self._numeric else _MIDDLE_LEFT


class Value(NamedTuple):
    """One row of a ``ValueTable``. ``why_missing`` is shown in place of a ``number`` that is NaN."""

    name: str
    number: float
    unit: str
    why_missing: str
    form: str = ".0f"

    def __str__(self) -> str:
        return (
            self.why_missing
            if math.isnan(self.number)
            else f"{self.number:{self.form}} {self.unit}".strip()
        )


class Heading(NamedTuple):
    """A heading in a ``ValueTable``. ``span`` is the time that the values under it describe."""

    name: str
    span: str


class ValueTable(QtWidgets.QWidget):
    """Names, numbers and units, each in a column of its own."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self._rows: list[Heading | Value] = []
        self._texts: list[tuple[str, str]] = []

    @property
    def texts(self) -> dict[str, str]:
        """What stands beside each name."""
        return dict(self._texts)

    def show_rows(self, rows: Sequence[Heading | Value]) -> None:
        texts = [(row.name, row.span if isinstance(row, Heading) else str(row)) for row in rows]
        if texts != self._texts:
            self._rows, self._texts = [*rows], texts
            self.setFixedHeight(len(rows) * self._row_height)
            self.update()

    @property
    def _row_height(self) -> int:
        return int(self.fontMetrics().height()) + 1

    def paintEvent(self, event: Any) -> None:
        painter, theme = QtGui.QPainter(self), self._view.theme
        edge = round(_NUMBER_EDGE * self.width())
        for index, (row, (name, text)) in enumerate(zip(self._rows, self._texts)):
            box = QtCore.QRect(0, index * self._row_height, self.width(), self._row_height)
            if isinstance(row, Heading):
                painter.fillRect(box.left(), box.top(), box.width(), 1, QtGui.QColor(theme.raw))
            painter.setPen(QtGui.QColor(theme.faint if isinstance(row, Heading) else theme.text))
            painter.drawText(box, _MIDDLE_LEFT, name)
            if isinstance(row, Heading) or math.isnan(row.number):
                room = box.width() - self.fontMetrics().horizontalAdvance(f"{name} ")
                painter.setPen(QtGui.QColor(theme.faint))
                painter.drawText(
                    box,
                    _MIDDLE_RIGHT,
                    self.fontMetrics().elidedText(text, QtCore.Qt.TextElideMode.ElideRight, room),
                )
            else:
                painter.drawText(
                    box.adjusted(0, 0, edge - box.width(), 0),
                    _MIDDLE_RIGHT,
                    f"{row.number:{row.form}}",
                )
                painter.drawText(box.adjusted(edge + 6, 0, 0, 0), _MIDDLE_LEFT, row.unit)
        painter.end()


def variability_values(
    measures: Mapping[str, float],
    names: Iterable[str],
    settings: Settings,
    seconds: float,
    cause: str = "",
) -> list[Value]:
    """Returns the table rows for the variability of a span of ``seconds``.

    ``cause`` is why any may be missing, if that is known.
    """
    method, scale = variability_method(settings), TIME_SCALES[settings.species]
    low, high = LOW_CYCLES / method.low_band[0], HIGH_CYCLES / method.high_band[0]
    values = []
    for name in names:
        needed = {"lf": low, "hf": high, "lf_hf": max(low, high)}.get(name, -math.inf)
        why = (
            f"needs over {needed / scale:.0f} s"
            if seconds * scale < needed + _MARGIN
            else "too few used beats"
        )
        title, unit, form = FIELDS[name]
        # The heart rate needs only a few beats, whatever the coverage.
        why = why if name == "hr" and cause.startswith("coverage") else cause or why
        values.append(Value(title, shown_number(measures, name), unit, why, form))
    return values


def shown_number(measures: Mapping[str, float], name: str) -> float:
    """Returns a measure as it is shown.

    Coverage is rounded down, so that a flagged 79.6% does not read as 80.
    """
    return measures[name] // 1 if name == "coverage" else measures[name]
