"""Drives real Qt windows, off screen."""

from collections import deque
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtTest, QtWidgets

from helpers import until
from streamecg import Pipeline, Settings, SignalInfo, Vitals
from streamecg.display.common.theme import application
from streamecg.display.common.traces import TOP
from streamecg.display.common.viewport import RIGHT
from streamecg.display.live.window import MonitorWindow
from streamecg.live.messages import Status
from streamecg.live.view_feed import ViewFeed, layout_of
from systems import IS_WINDOWS

APPLICATION = application()
qtest, Key, LEFT_BUTTON = QtTest.QTest, QtCore.Qt.Key, QtCore.Qt.MouseButton.LeftButton
CONTROL, SHIFT = (
    QtCore.Qt.KeyboardModifier.ControlModifier,
    QtCore.Qt.KeyboardModifier.ShiftModifier,
)


def answer_next_question(button):
    """``button`` is Yes or No."""
    if IS_WINDOWS:
        pytest.skip("off screen, Qt 5 crashes in a message box on Windows")
    wanted = getattr(QtWidgets.QMessageBox.StandardButton, button)
    QtCore.QTimer.singleShot(0, lambda: APPLICATION.activeModalWidget().button(wanted).click())


def activate(window):
    window.resize(1366, 700)
    window.show()
    window.activateWindow()
    qtest.qWaitForWindowActive(window)
    APPLICATION.processEvents()


def dispose(window):
    window.close()
    window.deleteLater()
    APPLICATION.sendPostedEvents(None, QtCore.QEvent.Type.DeferredDelete)


def choose(box, text):
    """As a click in its list does."""
    box.setCurrentText(text)
    box.activated.emit(box.currentIndex())


class Harness:
    """A monitor, and the view through which a pipeline or a session reaches it."""

    draws = True

    def __init__(self):
        self.inbox, self.asked = deque(), []
        self.send = self.inbox.append
        self.window = MonitorWindow(self.inbox, lambda command: self.asked.append(command))
        activate(self.window)

    def commands(self):
        return [self.asked.pop(0) for _ in range(len(self.asked))]

    def start(self, labels=("II",), *, labels_on=False, info=None, **options):
        settings = Settings(labels=labels_on, **options)
        self.pipeline = pipeline = Pipeline(
            info or SignalInfo(250, labels, ("mV",) * len(labels), "<b>dev</b>"), settings
        )
        self._feed = ViewFeed(pipeline, 0)
        self.send(layout_of(pipeline, settings, ["dev-clean"], ""))

    def feed(self, samples):
        self._feed.add_input(samples)
        out = self.pipeline.process(samples)
        self._feed.add_output(replace(out, clean=out.drawn))
        self.send(self._feed.take())
        self.send(
            Status(
                "<b>dev</b>",
                rate=250,
                delay=0.001,
                vitals=Vitals(reason="no ECG")
                if self.pipeline.lacks_heart
                else self.pipeline.vitals,
                fetal=self.pipeline.fetal_vitals,
                hint=self.pipeline.hint,
                bad_channels=self.pipeline.bad_channels,
                lead=self.pipeline.plan.leads[0] if self.pipeline.plan.table.ecg_beside_eeg else 0,
            )
        )
        self.window.refresh()
        self.window.traces.rescale()
        self.window.grab()

    def press(self, key, *modifier):
        qtest.keyClick(self.window.centralWidget(), key, *modifier)
        self.window.refresh()

    def until(self, condition):
        return until(lambda: APPLICATION.processEvents() or condition())


def pixels(widget):
    image = widget.grab().toImage().convertToFormat(QtGui.QImage.Format.Format_RGB32)
    return pg.functions.ndarray_from_qimage(image)[..., 2::-1].astype(int)


def trace_pixels(window):
    colour = QtGui.QColor(window.view.theme.trace).getRgb()[:3]
    return np.abs(pixels(window.traces)[TOP + 8 : -24, :-RIGHT] - colour).sum(axis=2) < 150
