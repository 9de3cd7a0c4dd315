"""Twelve leads in the usual grid of three rows and four columns, over a strip of the beats' lead."""

from collections.abc import Sequence

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui

from streamecg.display.common.annotations import draw_annotations
from streamecg.display.common.shown import Shown
from streamecg.display.common.traces import Traces
from streamecg.measures.waves.lead_beats import standard_leads

_ROWS, _COLUMNS, _COLUMN_GAP = 3, 4, 6


def grid_channels(labels: Sequence[str]) -> list[int]:
    """The channels of the standard leads in the grid's order, or none unless each is there once.

    Twelve channels that have other names are taken in their own order.
    """
    return standard_leads(labels) or (
        [*range(len(labels))] if len(labels) == _ROWS * _COLUMNS else []
    )


class GridTraces(Traces):
    """Traces that can show twelve leads in a grid.

    With ``wants_grid``, every cell shows the same newest seconds.
    """

    wants_grid = False
    channels: Sequence[int] = ()

    def show_history(self, history: Shown) -> None:
        super().show_history(history)
        self.channels = grid_channels(history.info.labels)

    @property
    def is_grid(self) -> bool:
        return self.wants_grid and bool(self.channels) and not self.only_lead

    @property
    def rows(self) -> slice:
        assert self.history
        return slice(0, self.history.info.channels) if self.is_grid else super().rows

    @property
    def most_fill(self) -> float:
        return 0.9 if self.is_grid else super().most_fill

    def row_height(self, area: QtCore.QRect) -> float:
        return float(area.height() / (_ROWS + 1)) if self.is_grid else super().row_height(area)

    def draw_signal(self, painter: QtGui.QPainter, history: Shown, area: QtCore.QRect) -> None:
        if not self.is_grid:
            super().draw_signal(painter, history, area)
            return
        height, width = self.row_height(area), area.width() // _COLUMNS
        for column in range(_COLUMNS):
            box = QtCore.QRect(
                area.left() + column * width, area.top(), width - _COLUMN_GAP, round(_ROWS * height)
            )
            painter.fillRect(
                box.right(),
                box.top(),
                _COLUMN_GAP,
                box.height(),
                QtGui.QColor(self.view.theme.panel),
            )
            for stretch in self.view.stretches(box.width()):
                draw_annotations(painter, self.view, history, box, stretch)
            for row in range(_ROWS):
                self._draw_cell(
                    painter,
                    box,
                    self.channels[column * _ROWS + row],
                    area.top() + row * height,
                    height,
                )
        lead = self.channels[1] if self.lead is None else self.lead
        self._draw_cell(painter, area, lead, area.top() + _ROWS * height, height)

    def _draw_cell(
        self, painter: QtGui.QPainter, box: QtCore.QRect, channel: int, top: float, height: float
    ) -> None:
        assert self.history
        for stretch in self.view.stretches(box.width()):
            self.draw_rows(
                painter,
                box,
                stretch,
                slice(channel, channel + 1),
                np.array([top + height / 2]),
                height,
            )
        painter.setPen(
            QtGui.QColor(self.view.theme.accent if channel == self.lead else self.view.theme.text)
        )
        if self.states[channel]:
            painter.setPen(QtGui.QColor(self.view.theme.alarm))
        painter.drawText(
            box.left() + 4, round(top) + painter.fontMetrics().height(), self.name_of(channel)
        )
