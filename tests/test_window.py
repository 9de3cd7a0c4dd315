import os
import signal
import tomllib
from collections import deque

import numpy as np
import psutil
import pyqtgraph as pg
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtTest, QtWidgets

from helpers import run, size_of, until
from lsl_helpers import Receiver, outlet, running, send, started, unique
from streamecg import Pipeline, Settings, SignalInfo, read, synthetic_ecg
from streamecg.core.messages import Command, Layout, Samples, Status
from streamecg.display.history import Signal
from streamecg.display.launcher import Launcher
from streamecg.display.spectrum_panel import shades
from streamecg.display.theme import application
from streamecg.display.thinning import thin
from streamecg.display.viewport import LEFT, RIGHT
from streamecg.display.window import MonitorWindow
from streamecg.replay.demo import bundled_record

APPLICATION = application()
qtest, Key, LEFT_BUTTON = QtTest.QTest, QtCore.Qt.Key, QtCore.Qt.MouseButton.LeftButton


class Harness:
    """A window, and the view through which a pipeline or a session reaches it."""

    draws = True

    def __init__(self):
        self.inbox, self.asked = deque(), []
        self.send = self.inbox.append
        self.window = MonitorWindow(self.inbox, self.asked.append)
        self.window.resize(1366, 700)
        self.window.show()
        self.window.activateWindow()
        qtest.qWaitForWindowActive(self.window)
        self.seen = 0

    def commands(self):
        return [self.asked.pop(0) for _ in range(len(self.asked))]

    def start(self, labels=("II",), **options):
        settings = Settings(labels="off", **options)
        self.pipeline = Pipeline(
            SignalInfo(250, labels, ("mV",) * len(labels), "<b>dev</b>"), settings
        )
        rates = {name: stage.column_rate for name, stage in self.pipeline.spectra.stages.items()}
        self.send(
            Layout(
                self.pipeline.info,
                self.pipeline.plan.channels,
                settings.as_dict(),
                [],
                0,
                rates,
                ["dev-clean"],
            )
        )

    def feed(self, samples):
        self.send(Samples(self.seen, samples, self.seen, self.pipeline.process(samples)))
        self.send(Status("<b>dev</b>", rate=250, delay=0.001, vitals=self.pipeline.vitals, lead=0))
        self.seen += len(samples)
        self.window.refresh()
        self.window.traces.rescale()
        self.window.grab()

    def press(self, key):
        qtest.keyClick(self.window.traces, key)
        self.window.refresh()

    def until(self, condition):
        return until(lambda: APPLICATION.processEvents() or condition())


@pytest.fixture
def shown(qt_errors):
    harness = Harness()
    yield harness
    harness.window.close()
    harness.window.deleteLater()
    APPLICATION.sendPostedEvents(None, QtCore.QEvent.Type.DeferredDelete)


@pytest.fixture
def qt_errors(monkeypatch):
    """Qt swallows what slots and paint handlers raise."""
    errors = []
    monkeypatch.setattr("sys.excepthook", lambda *error: errors.append(error[1]))
    yield
    if errors:
        raise errors[0]


def pixels(widget):
    image = widget.grab().toImage().convertToFormat(QtGui.QImage.Format.Format_RGB32)
    return pg.functions.ndarray_from_qimage(image)[..., 2::-1].astype(int)


def trace_pixels(window):
    colour = QtGui.QColor(window.view.theme.trace).getRgb()[:3]
    return np.abs(pixels(window.traces)[30:-22, :-RIGHT] - colour).sum(axis=2) < 150


def test_rate_names_and_lost_signal(shown):
    shown.start()
    shown.feed(synthetic_ecg(20, 250).signal)
    window = shown.window
    assert window.windowTitle().startswith("streamecg")
    assert int(window.vitals.rate.text()) == pytest.approx(72, abs=2)
    assert window.facts.textFormat() == QtCore.Qt.TextFormat.PlainText
    assert all(
        part in window.facts.text() for part in ("<b>dev</b>", "250.0 Hz", "lost 0", "dev-clean")
    )
    shown.feed(np.zeros((1000, 1)))
    assert (window.vitals.rate.text(), window.traces.banner) == ("--", "SIGNAL LOST: flat")
    alarm = QtGui.QColor(window.view.theme.alarm).getRgb()[:3]
    assert (pixels(window.traces) == alarm).all(axis=2).sum() > 40 * window.traces.width()


@pytest.mark.parametrize("channels", [1, 12, 64])
def test_every_row_is_drawn_and_a_gap_stays_a_gap(shown, channels):
    shown.start(tuple(f"V{i}" for i in range(channels)))
    x = np.repeat(synthetic_ecg(20, 250).signal, channels, axis=1)
    x[-750:-500] = np.nan
    shown.feed(x)
    traces, drawn = shown.window.traces, trace_pixels(shown.window)
    empty = ~drawn[:, LEFT:].any(axis=0)
    assert empty.sum() == pytest.approx(shown.window.view.pixels_per_second, abs=12)
    rows = traces.rows.stop - traces.rows.start
    assert all(band.any() for band in np.array_split(drawn[:, LEFT:], rows))
    shown.press(Key.Key_PageDown)
    assert traces.rows.start == (8 if channels == 64 else 0)


def test_thinning_keeps_peaks_and_a_spike_does_not_set_the_scale(shown):
    for channels in (1, 64):
        kept, x = Signal(8000, channels), np.zeros((80000, channels))
        x[12345], x[54321] = 3, -2
        kept.write(0, x)
        values = thin(kept, 0, 1000, 100, slice(0, 1))[1]
        assert (len(values), np.nanmax(values), np.nanmin(values)) == (2000, 3, -2)
    shown.start()
    x = synthetic_ecg(24, 250).signal
    shown.feed(x[:5000])
    scale = shown.window.traces.scale
    x[5500] = 2000
    shown.feed(x[5000:])
    assert shown.window.traces.scale == scale


def test_spectra_line_up_with_the_trace(shown):
    shown.start(spectrum="es,bessel,wvd,ehos,cwt,csd,coherence", baseline="off")
    shown.feed(np.exp(-0.5 * ((np.arange(5000)[:, None] / 250 - 14) / 0.012) ** 2))
    shown.window.resize(1366, 1000)
    APPLICATION.processEvents()
    drawn = trace_pixels(shown.window)
    drawn[:, :LEFT] = False
    peak = drawn[drawn.any(axis=1).argmax()].argmax()
    for name in ("es", "bessel", "cwt"):
        panel = shown.window.panels[name]
        panel.show_line = False
        green = pixels(panel)[22:-5, LEFT:-LEFT, 1].mean(axis=0)
        assert LEFT + np.flatnonzero(green > 0.9 * green.max()).mean() == pytest.approx(peak, abs=4)
    assert shades(np.array([np.nan, -1, 0, 1e-9, 1, np.inf]), 2, 0).tolist() == [
        0,
        1,
        1,
        1,
        255,
        255,
    ]


def test_freeze_scroll_back_and_calipers(shown):
    shown.start()
    window, x = shown.window, synthetic_ecg(320, 250).signal
    shown.feed(x[:-1000])
    shown.press(Key.Key_Space)
    shown.feed(x[-1000:])
    assert (window.view.end, window.history.newest) == (316, 320)
    shown.press(Key.Key_Left)
    assert window.view.end == 315
    shown.press(Key.Key_Home)
    assert window.view.end < 15
    for _ in range(3):
        shown.press(Key.Key_Plus)
    assert trace_pixels(window).any()
    mm = window.view.pixels_per_mm
    qtest.mousePress(window.traces, LEFT_BUTTON, pos=QtCore.QPoint(200, 200))
    qtest.mouseRelease(
        window.traces, LEFT_BUTTON, pos=QtCore.QPoint(200 + round(25 * mm), 200 - round(10 * mm))
    )
    words = window.traces.measurement().split()
    assert (float(words[0]), float(words[-2]), words[-1]) == (
        pytest.approx(1000, abs=8),
        pytest.approx(1, abs=0.02),
        "mV",
    )
    window.grab()
    for key in (Key.Key_End, Key.Key_T, Key.Key_W):
        shown.press(key)
    assert (window.view.end, window.view.sweep) == (320, True)
    assert pixels(window.traces).mean() > 200


def test_saving_a_picture_and_settings(shown, tmp_path):
    shown.start(baseline=0.05)
    shown.feed(synthetic_ecg(5, 250).signal)
    for action, name in (
        ("Save picture", "a.png"),
        ("Save settings", "a.toml"),
        ("Record", "a.xdf"),
    ):
        shown.window.actions_by_name[action].trigger()
        dialog = next(d for d in shown.window.findChildren(QtWidgets.QFileDialog) if d.isVisible())
        field = dialog.findChild(QtWidgets.QLineEdit, "fileNameEdit")
        field.setText(str(tmp_path / name))
        qtest.keyClick(field, Key.Key_Return)
    assert QtGui.QImage(str(tmp_path / "a.png")).width() == 1366
    assert tomllib.loads((tmp_path / "a.toml").read_text())["baseline"] == 0.05
    assert shown.asked == [Command("record", str(tmp_path / "a.xdf"))]


def test_controls_act_on_a_running_session(shown):
    name, window = unique(), shown.window
    out = outlet(name, 250, ("I", "II", "noise"))
    with running(name, shown, spectrum="es"):
        events = Receiver(f"{name}-events")
        shown.until(window.controls.isEnabled)
        qtest.keyClick(window.controls.boxes["mode"], Key.Key_Down)
        shown.until(
            lambda: events.heard("mode = precise") and window.controls.boxes["denoise"].isEnabled()
        )
        window.controls.references.menu().actions()[2].trigger()
        shown.until(lambda: window.history.info.labels == ("I", "II"))
        window.controls.spectra.menu().actions()[4].trigger()
        shown.until(lambda: list(window.panels) == ["es", "cwt"])
        send(out, synthetic_ecg(10, 250, leads=3).signal, 250, 50, paced=False)
        shown.until(lambda: "cwt" in window.history.pictures and window.history.newest > 8)


def test_a_measure_and_the_participants_name_are_in_the_window(shown, toys):
    name, window = unique(), shown.window
    out = outlet(name, 250)
    with running(name, shown, prefix=f"{name}-Ann"):
        until(out.have_consumers)
        send(out, synthetic_ecg(10, 250, heart_rate=60).signal, 250, 50, paced=False)
        shown.until(
            lambda: "count\xa010" in getattr(window.measures.labels.get("cadence"), "text", str)()
        )
        assert window.measures.labels["cadence"].isVisible()
        assert window.windowTitle() == f"streamecg: {name}-Ann"
        shown.until(lambda: f"{name}-Ann, from {name}" in window.facts.text())


def test_the_launcher_tells_namesakes_apart_and_chooses_neither(qt_errors):
    name = unique()
    outlets = {id: outlet(name, 250, source_id=id) for id in (f"{name}-a", f"{name}-b")}
    with running(f"{name}-b", prefix="Bob") as (session, _):
        until(lambda: session.has_connected)
        launcher = Launcher()

        def texts():
            APPLICATION.processEvents()
            return [launcher.streams.item(row).text() for row in range(launcher.streams.count())]

        until(lambda: len(texts()) == 2 and "Bob" in texts()[1])
    assert [text.partition("), ")[2] for text in texts()] == [
        f"id {name}-a",
        f"id {name}-b, already run as Bob",
    ]
    launcher.streams.setCurrentRow(0)
    launcher.name.setText("Ann")
    qtest.mouseClick(launcher.buttons["Connect"], LEFT_BUTTON)
    assert launcher.arguments == [
        "run",
        "--stream",
        outlets.pop(f"{name}-a").get_info().uid(),
        "--name=Ann",
    ]
    until(lambda: len(texts()) == 1)
    assert not launcher.buttons["Connect"].isEnabled()
    launcher.deleteLater()


def test_nothing_is_imported_from_the_current_folder(tmp_path):
    for module in ("random", "pickle", "click", "numpy"):
        (tmp_path / f"{module}.py").write_text("open('imported', 'w'); raise SystemExit(9)")
    result = run("demo", "--duration", 2, cwd=tmp_path)
    assert (result.returncode, "could not open" in result.stderr) == (0, False)
    assert run(
        "process", bundled_record(), "random.py", "--jobs", 2, "--out", ".", cwd=tmp_path
    ).stdout
    assert not (tmp_path / "imported").exists()


def test_the_launcher_lists_streams_and_opens_files(qt_errors, tmp_path):
    name, launcher = unique(), Launcher()
    out = outlet(name, 250)
    until(lambda: APPLICATION.processEvents() or launcher.streams.count())
    assert launcher.streams.item(0).text().startswith(name)
    qtest.mouseClick(launcher.buttons["Connect"], LEFT_BUTTON)
    assert launcher.arguments == ["run", "--stream", out.get_info().uid()]
    launcher.open_file(str(tmp_path / "gone.edf"))
    assert "no file" in launcher.message.text()
    launcher.open_file(str(bundled_record()))
    assert launcher.arguments == ["demo", "--file", str(bundled_record())]
    launcher.deleteLater()


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_a_frozen_window_holds_up_nothing_and_none_is_left_behind(tmp_path, ending):
    name, x = unique(), np.tile(synthetic_ecg(20, 1000).signal, (1, 12))
    out = outlet(name, 1000, [f"V{i}" for i in range(12)])
    with started(
        "run", "--stream", name, "--record", tmp_path / "r.xdf", env=os.environ
    ) as monitor:
        clean = Receiver(f"{name}-clean")
        (window,) = psutil.Process(monitor.pid).children()
        window.send_signal(signal.SIGSTOP)
        until(out.have_consumers)
        send(out, x, 1000, 100, paced=False)
        clean.wait_for(len(x))
        until(lambda: size_of(tmp_path / "r.xdf") > 2 * len(x) * 57)
        getattr(monitor, ending)()
        if ending == "kill":
            window.send_signal(signal.SIGCONT)
        monitor.wait(30)
        until(lambda: not window.is_running() or window.status() == psutil.STATUS_ZOMBIE)
    assert len(read(tmp_path / "r.xdf")[0]) == len(x)
