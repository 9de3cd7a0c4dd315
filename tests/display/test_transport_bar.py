"""The window steers the recording that it shows."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore, QtGui

from lsl_helpers import unique
from streamecg import Settings, SignalInfo, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.display.common.annotations import differs
from streamecg.display.common.traces import TOP
from streamecg.io.files.recording import Marker, Recording
from streamecg.live.messages import Connection, Status
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.simulation.replay.playback import Playback
from streamecg.simulation.replay.player import player_of
from window_helpers import LEFT_BUTTON, Harness, choose, dispose, pixels, qtest

pytestmark = pytest.mark.usefixtures("qt_errors")
ECG = synthetic_ecg(100, 250)


@pytest.fixture
def harness():
    """A window on a healthy heart, whose file calls every beat after second 50 ventricular."""
    harness, marks = Harness(), [Marker(t, "NV"[int(t > 50)], is_beat=True) for t in ECG.beats]
    recording = Recording("test", SignalInfo(250, ("II",)), 25_000, lambda: iter([ECG.signal]))
    playback = Playback(unique(), speed=2, wait=True, loop=True)
    player = player_of(replace(recording, annotations=lambda: marks), playback)
    session = Session(SourceSearch(player.name), Settings(), [harness], replay=player)
    threads = [threading.Thread(target=job) for job in (player.play, session.run)]
    for thread in threads:
        thread.start()
    yield harness
    session.stopping.set()
    player.stopping.set()
    for thread in threads:
        thread.join()
    harness.window.status = Status()
    dispose(harness.window)


def has_red_annotation(window):
    alarm = QtGui.QColor(window.view.theme.alarm).getRgb()[:3]
    return np.all(pixels(window.traces)[TOP : TOP + 20] == alarm, axis=2).any()


def test_the_bar_pauses_seeks_and_disturbs_and_the_files_labels_stand_beside_ours(harness):
    window, bar = harness.window, harness.window.transport
    assert bar.isHidden()
    harness.until(lambda: window.history and len(window.history.beats) > 5)
    for mark in [*window.history.marks][1:4]:
        assert min(abs(mark.time - beat.time) for beat in window.history.beats) < 0.02
    assert bar.isVisible() and not has_red_annotation(window)

    bar.play.click()
    harness.until(lambda: window.status.connection is Connection.PAUSED)
    assert bar.play.text() == "Play" and window.strip.state.text() == "The replay is paused…"
    qtest.mouseClick(bar.slider, LEFT_BUTTON, pos=QtCore.QPoint(bar.slider.width() * 3 // 5, 5))
    harness.until(lambda: abs(window.status.replay.position - 60) < 1)
    bar.play.click()
    harness.until(lambda: has_red_annotation(window))

    choose(bar.speed, "4×")
    harness.until(lambda: bar.speed.currentText() == "4×" and not window.status.trouble)
    lead_off = next(a for a in bar.disturb.menu().actions() if a.text() == "Lead off")
    lead_off.menu().actions()[-1].trigger()
    harness.until(lambda: window.status.vitals.reason == "flat" and bar.faults.text() == "LEAD-OFF")
    bar.disturb.menu().actions()[-1].trigger()
    harness.until(lambda: window.status.vitals.heart_rate > 0)
    assert window.status.lost == 0


def test_a_new_recording_clears_the_window(harness, tmp_path):
    window = harness.window
    harness.until(lambda: window.history and len(window.history.intervals) > 3)
    old = window.history
    harness.asked += [Command("filename", (f"{{root:{tmp_path}}}",)), Command("start")]
    harness.until(lambda: window.history is not old and window.history.intervals)
    assert window.history.intervals[0].time > old.newest
    window.grab()


def test_an_annotation_differs_by_its_class():
    assert not any(
        differs(*pair) for pair in (("L", "N"), ("A", "S"), ("/", "Q"), ("V", [""]), ("L", "L"))
    )
    assert differs("V", ["N"]) and differs("N", [])
