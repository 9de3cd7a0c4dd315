"""Drives the review window."""

import json
import tempfile
from pathlib import Path

import numpy as np
from pyqtgraph.Qt import QtCore, QtWidgets

from helpers import invoke, until
from streamecg import Settings
from streamecg.display.review.window import open_review
from streamecg.study.review.study import ReviewOptions
from window_helpers import APPLICATION, LEFT_BUTTON, activate, dispose, qtest


class Reviewer:
    """``file`` may be a folder."""

    def __init__(self, file, **options):
        self.file, self._scratch = file, tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        options = {"settings": Settings(mode="precise", spectrum="es"), **options}
        self.window = open_review(ReviewOptions(str(file), **options), Path(self._scratch.name))
        activate(self.window)
        self.settle()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        dispose(self.window)
        self._scratch.cleanup()

    def until(self, condition):
        return until(lambda: APPLICATION.processEvents() or condition(), 200)

    def settle(self):
        """Waits for the open recording's numbers."""
        self.until(lambda: self.window.recording.analysis.is_done)
        self.window.follow_analysis()
        self.window.await_epoch_results()
        self.window.show_state()
        self.window.grab()

    @property
    def beats(self):
        return self.window.recording.table.rows

    def press(self, key, *modifier):
        self.window.activateWindow()
        self.until(lambda: APPLICATION.activeWindow() is self.window)
        qtest.keyClick(self.window.centralWidget(), key, *modifier)

    def dialog(self):
        return next(d for d in self.window.findChildren(QtWidgets.QDialog) if d.isVisible())

    def point(self, time, y=100):
        return QtCore.QPoint(self.window.traces.column_of(time), y)

    def click(self, time):
        self.window.go_to(time)
        qtest.mouseClick(self.window.traces, LEFT_BUTTON, pos=self.point(time))

    def drag(self, widget, start, end):
        qtest.mousePress(widget, LEFT_BUTTON, pos=start)
        qtest.mouseRelease(widget, LEFT_BUTTON, pos=end)

    def processed(self):
        invoke("process", self.file, "--out", self.file.parent / "out", "--overwrite")
        return json.loads((self.file.parent / "out/a-summary.json").read_text("utf-8"))


def one_file(folder, x, **more):
    np.savez(folder / "a.npz", ecg=x, fs=250, **more)
    return Reviewer(folder / "a.npz")
