import os
import signal
import tomllib
from collections import deque

import numpy as np
import psutil
import pylsl
import pytest
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from hearts import steady, with_intervals
from helpers import run, samples_in, until
from lsl_helpers import Receiver, outlet, running, send, started, unique
from streamecg import read, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.display.common.shown import RecentRows
from streamecg.display.common.small_plots import PLOTS
from streamecg.display.common.spectrum_panel import shades
from streamecg.display.common.traces import TOP, thin
from streamecg.display.common.viewport import LEFT
from streamecg.display.live.history import Signal
from streamecg.display.live.window import MonitorWindow
from streamecg.io.files.reading import open_recording
from streamecg.live.messages import Connection, Status
from streamecg.simulation.replay.demo import bundled_record
from systems import needs_fonts, needs_signals
from window_helpers import (
    APPLICATION,
    LEFT_BUTTON,
    Key,
    choose,
    dispose,
    pixels,
    qtest,
    trace_pixels,
)

pytestmark = pytest.mark.usefixtures("qt_errors")


def test_rate_names_and_lost_signal(shown):
    shown.start()
    shown.feed(synthetic_ecg(20, 250).signal)
    window = shown.window
    assert window.windowTitle().startswith("streamecg")
    assert int(window.vitals.rate.text()) == pytest.approx(72, abs=2)
    assert window.facts.textFormat() == QtCore.Qt.TextFormat.PlainText
    assert all(
        part in window.facts.text()
        for part in ("<b>dev</b>", "250.0 Hz", "0 samples lost", "dev-clean")
    )
    shown.feed(np.zeros((1000, 1)))
    assert (window.vitals.rate.text(), window.measures.values.texts["RMSSD"]) == (
        "--",
        "signal: flat",
    )
    assert window.strip.state.text().startswith("SIGNAL LOST: flat. Check that each electrode")
    assert has_alarm(window.strip) and not has_alarm(window.traces)


def has_alarm(widget):
    return (
        (pixels(widget) == QtGui.QColor(widget.window().view.theme.alarm).getRgb()[:3])
        .all(axis=2)
        .any()
    )


@pytest.mark.parametrize("state", [state for state in Connection if state.is_starting])
def test_starting_up_looks_like_no_fault(shown, state):
    shown.send(Status(connection=state))
    shown.window.refresh()
    assert shown.window.strip.state.text().endswith("…") and not has_alarm(shown.window)


def test_a_box_changes_only_by_what_is_entered_and_gives_the_keys_back(shown):
    shown.start(spectrum="es")
    shown.feed(synthetic_ecg(5, 250).signal)
    window, boxes = shown.window, shown.window.controls.boxes
    assert not boxes["es_window"].isVisible()
    window.controls.more.setChecked(True)
    for box in (*boxes.values(), window.paper_speed):
        before, point = box.currentText(), QtCore.QPointF(5, 5)
        turn = QtGui.QWheelEvent(
            point, point, QtCore.QPoint(), QtCore.QPoint(0, -120), QtCore.Qt.MouseButton.NoButton,
            QtCore.Qt.KeyboardModifier.NoModifier, QtCore.Qt.ScrollPhase.NoScrollPhase, False,
        )  # fmt: skip
        APPLICATION.sendEvent(box, turn)
        assert box.currentText() == before
    for name, typed, last_key in (
        ("max_frequency", "10", Key.Key_Return),
        ("es_window", "0.2", Key.Key_Enter),
        ("baseline", "7", Key.Key_Escape),
    ):
        box, before, count = boxes[name], boxes[name].currentText(), boxes[name].count()
        box.setFocus()
        box.lineEdit().selectAll()
        qtest.keyClicks(box, typed)
        qtest.keyClick(box, last_key)
        assert (box.currentText(), box.count()) == (before, count)  # until the session agrees
    assert shown.asked == [
        Command("settings", ({"max_frequency": "10"},)),
        Command("settings", ({"es_window": "0.2"},)),
    ]
    qtest.keyClick(APPLICATION.focusWidget(), Key.Key_Space)
    window.refresh()
    assert window.view.frozen and window.strip.frozen.text().startswith("FROZEN")


def test_the_layout_is_remembered(shown):
    for key in (Key.Key_H, Key.Key_C, Key.Key_BracketRight):
        shown.press(key)
    shown.window.close()
    window = MonitorWindow(deque(), print)
    assert (window.side.isHidden(), window.plots.choice.currentText(), window.view.paper_speed) == (
        True,
        "Poincaré plot",
        50,
    )
    dispose(window)


def test_each_small_plot_and_the_biofeedback_view_show_the_heart(shown):
    shown.start(labels_on=True)
    x = with_intervals(0.9 + 0.08 * np.sin(2 * np.pi * 0.09 * np.arange(80)))[0]
    shown.feed((x * (1 + 0.1 * np.sin(2 * np.pi * np.arange(len(x)) / 2500)))[:, None])
    window, colour = shown.window, QtGui.QColor(shown.window.view.theme.trace).getRgb()[:3]
    assert window.measures.values.texts["Breathing rate"] == "6 /min"
    assert window.measures.rhythm.isHidden()
    for _ in PLOTS:
        assert (np.abs(pixels(window.plots.canvas) - colour).sum(axis=2) < 120).sum() > 60
        shown.press(Key.Key_C)
    shown.press(Key.Key_B)
    assert window.biofeedback.isVisible() and window.biofeedback.isWindow()
    assert not window.biofeedback.findChildren(QtWidgets.QWidget)
    assert window.biofeedback.coherence > 2
    fullness = window.biofeedback.fullness
    shown.until(lambda: window.biofeedback.fullness > fullness + 0.01)


@needs_fonts
def test_long_names_are_whole_and_eeg_has_its_own_gains(shown):
    shown.start(("EEG Fp1-reference", "EEG Cz"))
    shown.feed(synthetic_ecg(5, 250, leads=2).signal)
    window = shown.window
    assert (
        window.view.left > window.traces.fontMetrics().horizontalAdvance("▸EEG Fp1-reference") + 4
    )
    window.gain.setCurrentText("10 µV/mm")
    assert window.view.gain == 100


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


def test_recent_rows_read_as_written_across_pages_gaps_and_overlaps(monkeypatch):
    monkeypatch.setattr("streamecg.display.common.shown._PAGE_VALUES", 40)
    rng, first = np.random.default_rng(0), 500
    kept, whole = RecentRows(100, 2), np.full((20_000, 2), np.nan, "f4")
    for _ in range(300):
        rows = rng.random((rng.integers(1, 30), 2))
        kept.write(first, rows)
        whole[first : first + len(rows)] = rows
        whole[: kept.end - 100] = np.nan
        low, high = kept.end - 120, kept.end + 5
        np.testing.assert_array_equal(kept.read(low, high, slice(1, 2)), whole[low:high, 1:])
        first = max(kept.end + rng.choice([0, 0, 0, -20, 7, 150]), kept.start)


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
    assert tomllib.loads((tmp_path / "a.toml").read_text("utf-8"))["baseline"] == 0.05
    assert shown.asked == [Command("record", (str(tmp_path / "a.xdf"),))]


def test_controls_act_on_a_running_session(shown):
    name, window = unique(), shown.window
    out = outlet(name, 250, ("I", "II", "noise"))
    with running(name, shown, spectrum="es"):
        events = Receiver(f"{name}-events")
        shown.until(window.controls.isEnabled)
        choose(window.controls.boxes["mode"], "precise")
        shown.until(
            lambda: (
                events.heard("mode = precise")
                and window.controls.boxes["mode"].currentText() == "precise"
            )
        )
        window.controls.references.menu().actions()[2].trigger()
        shown.until(lambda: window.history.info.labels == ("I", "II"))
        window.controls.spectra.menu().actions()[4].trigger()
        shown.until(lambda: list(window.panels) == ["es", "cwt"])
        send(out, synthetic_ecg(10, 250, leads=3).signal, 250, 50, paced=False)
        shown.until(lambda: "cwt" in window.history.pictures and window.history.newest > 8)


def test_variability_and_the_past_outlast_a_change_and_an_outage_has_its_length(shown, tmp_path):
    name = unique()
    window = shown.window
    lead, beats = with_intervals(steady(75, 60))
    x = np.repeat(lead[:, None], 2, axis=1)
    out = outlet(name, 250, ("I", "II"))
    with running(name, shown):
        until(out.have_consumers)
        start = send(out, x[:7500], 250, 50, start=pylsl.local_clock() - 60)
        shown.until(
            lambda: (
                window.history and window.history.newest == 30 and window.status.vitals.rmssd > 0
            )
        )
        rmssd = 1000 * np.sqrt(np.mean(np.diff(beats[beats < 30], 2) ** 2))
        shown.asked += [
            Command("settings", ({"denoise": "on", "channels": "II"},)),
            Command("record", (str(tmp_path / "r.xdf"),)),
        ]
        shown.until(lambda: window.history.info.labels == ("II",))
        send(out, x[7500:8250], 250, 50, start=start + 30)
        shown.until(lambda: window.history.newest == 33 and window.status.vitals.heart_rate > 0)
        assert window.status.vitals.rmssd == pytest.approx(rmssd, rel=0.1)
        assert np.isfinite(window.history.clean.ring.read(0, 8250)).all()
        send(out, x[8250:11_750], 250, 50, start=start + 46)
        shown.until(lambda: window.history.newest == 60)
        shown.press(Key.Key_M)
        shown.until(lambda: len(window.history.marks) == 2)
    outage, marker = window.history.marks
    assert (outage.time, outage.duration, outage.text) == (
        33,
        pytest.approx(13, abs=0.01),
        "no signal for 13.0 s",
    )
    assert (
        np.isnan(window.history.clean.ring.read(8250, 11_500)).all() and window.history.newest == 60
    )
    assert (marker.text, marker.time > 60) == ("mark 1", True)
    assert [m.text for m in open_recording(tmp_path / "r.xdf").annotations()] == ["mark 1"]


def test_a_measure_and_the_participants_name_are_in_the_window(shown, toys):
    name, window = unique(), shown.window
    out = outlet(name, 250)
    with running(name, shown, prefix=f"{name}-Ann"):
        until(out.have_consumers)
        send(out, synthetic_ecg(10, 250, heart_rate=60).signal, 250, 50, paced=False)
        shown.until(lambda: window.measures.values.texts.get("count", "").startswith("10"))
        assert window.measures.values.isVisible()
        assert window.windowTitle() == f"streamecg: {name}-Ann"
        shown.until(lambda: f"{name}-Ann, from {name}" in window.facts.text())


@pytest.mark.slow
def test_nothing_is_imported_from_the_current_folder(tmp_path):
    for module in ("random", "pickle", "click", "numpy"):
        (tmp_path / f"{module}.py").write_text("open('imported', 'w'); raise SystemExit(9)")
    result = run("demo", "--duration", 2, cwd=tmp_path)
    assert (result.returncode, "window failed" in result.stderr) == (0, False)
    assert run(
        "process", bundled_record(), "random.py", "--jobs", 2, "--out", ".", cwd=tmp_path
    ).stdout
    assert not (tmp_path / "imported").exists()


@pytest.mark.parametrize("ending", ["terminate", "kill"])
@needs_signals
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
        until(lambda: samples_in(tmp_path / "r.xdf") == len(x))
        getattr(monitor, ending)()
        if ending == "kill":
            window.send_signal(signal.SIGCONT)
        monitor.wait(30)
        until(lambda: not window.is_running() or window.status() == psutil.STATUS_ZOMBIE)
    assert len(read(tmp_path / "r.xdf")[0]) == len(x)


def test_an_ecg_beside_eeg_is_drawn_within_its_row_and_measured_in_its_unit(shown):
    shown.start(("Fp1", "Cz", "O1", "ECG"))
    eeg = 0.01 * np.random.default_rng(0).standard_normal((2500, 3))
    shown.feed(np.c_[eeg, ecg := synthetic_ecg(10, 250).signal])
    traces = shown.window.traces
    assert (traces.history.info.labels[traces.lead], traces.rows) == ("ECG", slice(0, 4))
    row = (traces.height() - TOP - 22) / 4
    drawn = np.ptp(ecg) * traces.scale * traces._factors[3]
    assert 0.3 * row < drawn < 1.3 * row and 0.3 * row < np.ptp(eeg) * traces.scale
    traces.calipers = [(1.0, TOP + 3.5 * row + drawn / 2), (1.0, TOP + 3.5 * row - drawn / 2)]
    assert f"{np.ptp(ecg):.3g} mV" in traces.measurement()


def test_a_change_of_theme_reaches_every_label_at_once(shown):
    shown.start()
    shown.feed(synthetic_ecg(10, 250).signal)
    window = shown.window
    for is_light in (True, False):
        window.actions_by_name["Light theme"].setChecked(is_light)
        theme = window.view.theme
        for label, colour in (
            (window.vitals.rate, theme.trace),
            (window.vitals.quality, theme.text),
            (window.strip.legend, theme.faint),
        ):
            assert colour in label.styleSheet()
        # A switch that is on is filled with the traces' colour.
        switch = window.bar.widgetForAction(window.actions_by_name["Spectra"])
        assert "#{:02x}{:02x}{:02x}".format(*pixels(switch)[3, 6]) == theme.trace
