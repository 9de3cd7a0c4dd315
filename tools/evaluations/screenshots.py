"""Takes the screenshots in docs/images, off screen. The report's needs Chromium.

python -m tools.evaluations.screenshots [NAME...]
"""

import os
import subprocess
import sys
import tempfile
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

from matplotlib import colormaps

from streamecg.display.qt_start import load_qt

os.environ |= {"QT_QPA_PLATFORM": "offscreen", "QT_FONT_DPI": "78"}
load_qt()

# ruff: noqa: E402
from pyqtgraph.Qt import QtCore, QtGui, QtTest

import streamecg
from streamecg.core.results import Vitals
from streamecg.display.common.theme import application
from streamecg.display.live.overview import OverviewWindow
from streamecg.display.live.window import MonitorWindow
from streamecg.display.review.window import open_review
from streamecg.display.start.window import Launcher
from streamecg.io.lsl.library import pylsl, stay_local
from streamecg.live.messages import Samples, Status
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.live.view_feed import layout_of
from streamecg.simulation.replay.demo import bundled_record, demo_source, lesson_source
from streamecg.simulation.replay.player import player_of
from streamecg.simulation.synthetic.scenes import eeg_scene
from streamecg.study.review.study import ReviewOptions
from tools.evaluations.figures import FOLDER


@contextmanager
def default_layout():
    """Keeps the user's own layout out of a picture, and gives a folder for scratch files."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = os.environ["APPDATA"] = folder
        application()
        yield Path(folder)


@contextmanager
def live_window(source, size, **settings):
    """The window of a run on this recording and playback."""
    recording, playback = source
    player, inbox, asked = player_of(recording, replace(playback, wait=True)), deque(), []
    view = SimpleNamespace(
        draws=True, send=inbox.append, commands=lambda: [asked.pop()] if asked else []
    )
    session = Session(SourceSearch(playback.name), streamecg.Settings(**settings), [view])
    with default_layout(), ThreadPoolExecutor() as threads:
        window = MonitorWindow(inbox, asked.append)
        window.resize(*size)
        window.show()
        threads.submit(player.play), threads.submit(session.run)
        try:
            yield window
        finally:
            session.stopping.set()
            player.stopping.set()


def wait_for(window, seconds):
    while window.view.end < seconds:
        QtTest.QTest.qWait(50)


def demo():
    with live_window(
        demo_source("ecg"), (1440, 820), denoise="on", es_taper="on", spectrum="es,bessel"
    ) as window:
        wait_for(window, 77)
        window.grab().save(str(FOLDER / "window.png"))


def canceller_lesson():
    """The live window in the canceller's lesson, some seconds after its weights were reset."""
    with live_window(lesson_source("canceller"), (1200, 780), reference="REF") as window:
        window.actions_by_name["Side panel"].setChecked(False)
        wait_for(window, 34)
        window.canceller.reset.click()
        wait_for(window, 40.5)
        image = window.canceller.grab().toImage()
    image.convertToFormat(QtGui.QImage.Format.Format_RGB16).save(str(FOLDER / "canceller.png"))


def compared_spectra():
    """The live window, frozen on the bundled record, with the four spectra that are compared."""
    samples, info = streamecg.read(bundled_record())
    samples = samples[: round(75 * info.fs)]
    pipeline = streamecg.Pipeline(info, spectrum="es,bessel,wvd,stft", es_taper="on", denoise="on")
    layout = layout_of(pipeline, pipeline.settings, [], "")
    message = Samples(0, samples, 0, pipeline.process(samples))
    with default_layout():
        window = MonitorWindow(deque([layout, message, Status(info.name, lead=0)]), lambda _: None)
        window.resize(1200, 860)
        window.show()
        window.refresh()
        for name in ("Intervals", "Side panel", "Raw signal"):
            window.actions_by_name[name].setChecked(False)
        window.paper_speed.setCurrentText("50 mm/s")
        window.panels["bessel"].show_line = False
        window.stack.setSizes([1000] * window.stack.count())
        window.scroll_by(-14)
        QtTest.QTest.qWait(1200)
        QtTest.QTest.mouseMove(window.panels["wvd"], QtCore.QPoint(500, 100))
        QtTest.QTest.qWait(100)
        flags = QtCore.Qt.ImageConversionFlag
        image = window.stack.grab().toImage()
        window.close()
    colours = [
        *(QtGui.QColor(level, level + 4, level + 9).rgb() for level in range(11, 240, 16)),
        *(QtGui.QColor(colour).rgb() for colour in window.view.theme[:-1]),
        *(QtGui.QColor(colour).rgb() for colour in window.view.theme.labels),
        *(QtGui.qRgb(*map(int, rgb[:3])) for rgb in colormaps["viridis"](range(0, 256, 4), bytes=True)),
    ]  # fmt: skip
    image = image.convertToFormat(
        QtGui.QImage.Format.Format_Indexed8, colours, flags.ThresholdDither
    )
    image.save(str(FOLDER / "compare-spectra.png"))


def overview():
    """The overview of four synthetic people, one of whom has a lead off."""
    rates, info, inbox = (
        {"anna": 74, "ben": 52, "cleo": 96, "dan": 66},
        streamecg.SignalInfo(250),
        deque(),
    )
    for name, rate in rates.items():
        pipeline, x = (
            streamecg.Pipeline(info),
            streamecg.synthetic_ecg(20, 250, heart_rate=rate, seed=rate).signal,
        )
        x[4100:] *= name != "ben"
        layout = layout_of(pipeline, pipeline.settings, [], name)
        messages = (
            layout,
            Samples(0, x, 0, pipeline.process(x)),
            Status(name, vitals=pipeline.vitals),
        )
        inbox.extend((name, message) for message in messages)
    with default_layout():
        window = OverviewWindow(inbox, lambda _: None, "", [*rates])
        window.resize(1200, 480)
        window.show()
        QtTest.QTest.qWait(300)
        window.grab().save(str(FOLDER / "people.png"))


def eeg():
    """The live window on the synthetic EEG, one of whose electrodes has come off."""
    x, info, *_ = eeg_scene(30, 250)
    x[6000:, 3] = x[6000, 3]
    pipeline = streamecg.Pipeline(info, spectrum="es")
    layout = layout_of(pipeline, pipeline.settings, [], "cap")
    out = pipeline.process(x)
    messages = [layout, Samples(0, x, 0, replace(out, clean=out.drawn))]
    status = Status("cap", vitals=Vitals(reason="no ECG"), bad_channels=pipeline.bad_channels)
    with default_layout():
        window = MonitorWindow(deque([*messages, status]), lambda _: None)
        window.resize(1200, 700)
        window.show()
        QtTest.QTest.qWait(1200)
        window.grab().save(str(FOLDER / "eeg.png"))


def start():
    """The start window, with a strap and an experiment's markers to choose."""
    lsl = pylsl()
    streams = (
        ("strap", "ECG", 1, 250, "float32", "a"),
        ("experiment", "Markers", 1, 0, "string", "b"),
    )
    outlets = [lsl.StreamOutlet(lsl.StreamInfo(*stream)) for stream in streams]
    with default_layout():
        form = (window := Launcher()).form
        window.resize(980, 620)
        window.show()
        while not (form.markers.count() and window.start.isEnabled()):
            QtTest.QTest.qWait(50)
        form.markers.item(0).setCheckState(QtCore.Qt.CheckState.Checked)
        form.participant.setText("P07")
        form.folder.setText("/data/tones")
        QtTest.QTest.qWait(300)
        window.grab().save(str(FOLDER / "start.png"))
        window.close()
    outlets.clear()


def review():
    with default_layout() as folder:
        settings = streamecg.Settings(mode="precise", spectrum="es")
        window = open_review(
            ReviewOptions(str(bundled_record()), settings=settings, out=folder), folder
        )
        window.resize(1440, 820)
        window.show()
        while not window.recording.analysis.is_done:
            QtTest.QTest.qWait(50)
        window.scroll_by(67)
        QtTest.QTest.qWait(2000)
        window.grab().save(str(FOLDER / "review.png"))
        window.close()


def report():
    """The report that the commands of the how-to page on studies write."""
    page = (FOLDER.parent / "how-to/study.md").read_text("utf-8")
    commands = [line.split() for line in page.splitlines() if line.startswith("streamecg ")]
    browser = [
        "chromium", "--headless", "--disable-gpu", "--disable-background-networking", "--hide-scrollbars",
        "--disable-component-update", "--user-data-dir=profile", "--window-size=1100,1110",
        f"--screenshot={FOLDER / 'report.png'}", "results/table-report.html",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # it does not start as root otherwise
        browser.append("--no-sandbox")
    with tempfile.TemporaryDirectory() as folder:
        for command in (*([sys.executable, "-m", *words] for words in commands[:3]), browser):
            subprocess.run(command, cwd=folder, check=True, capture_output=True)


if __name__ == "__main__":
    stay_local()
    for take in (compared_spectra, overview, eeg, start, review, report, canceller_lesson, demo):
        if take.__name__ in (sys.argv[1:] or [take.__name__]):
            take()
