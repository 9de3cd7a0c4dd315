"""The spectrum panels: a frozen picture that is drawn again, enlarging, and the readout."""

import re
import threading

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore, QtGui

import streamecg
from helpers import tone
from lsl_helpers import Receiver, outlet, running, send, unique
from reviewer import Reviewer
from streamecg import Pipeline, Settings, synthetic_ecg
from streamecg.display.common import span_spectra
from streamecg.display.common.spectrum_text import point_text
from streamecg.display.live import history as history_module
from streamecg.live.messages import Status
from streamecg.spectra import SPECTRA
from window_helpers import APPLICATION, LEFT_BUTTON, Key, choose, pixels, qtest

pytestmark = pytest.mark.usefixtures("qt_errors")
ECG = synthetic_ecg(70, 250, leads=2).signal
FOUR = "es,bessel,wvd,stft"
NO_BUTTON, NO_KEY = QtCore.Qt.MouseButton.NoButton, QtCore.Qt.KeyboardModifier.NoModifier


def change(shown, **changes):
    """Changes the spectra as a session does."""
    layout, pipeline = shown.window.history.layout, shown.pipeline
    settings = Settings(**layout.settings).changed(changes)
    assert pipeline.adopt_spectra(Pipeline(pipeline.info, settings))
    rates = {name: stage.column_rate for name, stage in pipeline.steps.spectra.stages.items()}
    shown.send(layout._replace(settings=settings.as_dict(), column_rates=rates))
    shown.window.refresh()


def seen(window, name):
    """The first column and the values that a panel draws; None while any is missing."""
    start, end = window.view.end - window.traces.seconds, window.view.end
    if picture := window.panels[name].source.picture(name, start, end):
        first = max(round(start * picture.rate), 0)
        values = picture.ring.read(first, round(end * picture.rate))
        return (first, values) if np.isfinite(values).all() else None
    return None


def assert_shows(shown, name, x, **options):
    """The panel has what a pipeline gives that had these options from the start."""
    shown.until(lambda: seen(shown.window, name))
    first, values = seen(shown.window, name)
    out = streamecg.process(x, 250, mode="live", labels="off", spectrum=name, **options)
    expected = out.spectra[name].values[first : first + len(values)]
    np.testing.assert_allclose(values, expected, atol=2e-3 * abs(expected).max())


def point_at(panel, x, y):
    place = QtCore.QPointF(x, y)
    move = QtGui.QMouseEvent(
        QtCore.QEvent.Type.MouseMove, place, place, NO_BUTTON, NO_BUTTON, NO_KEY
    )
    APPLICATION.sendEvent(panel, move)
    panel.grab()
    return panel.readout


def test_a_frozen_picture_is_drawn_again_with_other_options_and_scrolls(shown):
    shown.start(spectrum="es,bessel")
    x, window = ECG[:, :1], shown.window
    shown.feed(x[:15_000])
    shown.press(Key.Key_Space)
    shown.press(Key.Key_Left)
    shown.feed(x[15_000:])
    before = pixels(window.panels["es"])
    options = {"es_order": 5, "es_window": 1, "bessel_alpha": 2, "stft_window": 0.25}
    change(shown, **options)
    assert_shows(shown, "es", x, **options)
    assert (pixels(window.panels["es"]) != before)[20:].mean() > 0.1
    change(shown, spectrum=[*SPECTRA])
    for end in (59, 29, window.traces.seconds):
        window.scroll_by(end - window.view.end)
        for name in SPECTRA:
            assert_shows(shown, name, x, **options)
        assert window.view.end == pytest.approx(end)
    shown.press(Key.Key_End)
    assert window.spectra.picture("bessel", 60, 70) is window.history.pictures["bessel"]


def test_the_newest_columns_of_a_frozen_picture_wait_for_their_signal(shown):
    shown.start(spectrum="es")
    shown.feed(ECG[:5000, :1])
    shown.press(Key.Key_Space)
    change(shown, es_window=4)
    shown.until(lambda: shown.window.spectra.picture("es", 10, 20))
    newest = shown.window.spectra.picture("es", 10, 20).ring.read(850, 1000)
    assert np.isfinite(newest[:25]).all() and np.isnan(newest[50:]).all()
    shown.feed(ECG[5000:6000, :1])
    assert_shows(shown, "es", ECG[:, :1], es_window=4)


def test_no_frame_waits_for_a_picture_and_none_is_computed_without_need(shown, monkeypatch):
    may_go_on, threads, compute = threading.Event(), [], span_spectra._compute

    def slow(*job):
        threads.append(threading.current_thread())
        may_go_on.wait(30)
        return compute(*job)

    monkeypatch.setattr(span_spectra, "_compute", slow)
    shown.start(spectrum="es,bessel")
    shown.feed(ECG[:, :1])
    shown.window.scroll_by(-20)
    shown.window.grab()
    assert not threads and seen(shown.window, "es")
    change(shown, es_order=1)
    shown.window.grab()
    assert not seen(shown.window, "es") and seen(shown.window, "bessel")
    may_go_on.set()
    shown.until(lambda: seen(shown.window, "es"))
    shown.press(Key.Key_Left)
    shown.window.grab()
    assert len(threads) == 1 and threads[0] is not threading.current_thread()


def test_a_stream_too_large_for_the_history_is_drawn_again_from_its_full_rate(shown, monkeypatch):
    monkeypatch.setattr(history_module, "_MOST_VALUES", 100_000)  # room for one channel only
    shown.start(("I", "II"), spectrum="es", lead="I")
    shown.feed(ECG)
    assert shown.window.history.raw.rate == 125
    shown.window.scroll_by(-10)
    change(shown, spectrum="stft")
    assert_shows(shown, "stft", ECG[:, :1])


def test_a_panel_names_the_channel_that_it_shows_and_its_options(shown):
    shown.start(("I", "II"), spectrum="es,stft", lead="I")
    shown.feed(ECG)
    window = shown.window
    assert window.panels["stft"].title == "Spectrogram of I, window 0.5 s"
    window.scroll_by(-10)
    with pytest.warns(UserWarning, match="Order 4"):
        change(shown, es_order=4)
    assert window.notice.text().startswith(
        "Order 4 gives the same evolutionary spectrum as order 3"
    )
    shown.send(Status(spectrum_channel=1))
    window.refresh()
    window.grab()
    assert (
        window.panels["es"].title
        == "Evolutionary spectrum of II, window 0.5 s, order 4 (same as 3)"
    )
    assert_shows(shown, "stft", ECG[:, 1:])


@pytest.mark.parametrize("sweep", [False, True])
def test_the_pointer_gives_time_frequency_and_value(shown, sweep):
    shown.start(spectrum="stft", baseline="off", mains="off")
    x = 2 * tone(20, 30, 250)
    x[: 25 * 250] *= 0.5
    shown.feed(x[:, None])
    window, panel = shown.window, shown.window.panels["stft"]
    window.view.sweep = sweep
    window.enlarge("stft")
    APPLICATION.processEvents()
    area = panel.area
    y = area.bottom() + 1 - 40.5 / 121 * area.height()
    for seconds, amplitude in ((23, 1), (27, 2)):
        column = round(seconds * window.view.pixels_per_second)
        (x,) = (
            area.left() + at + column - first
            for first, end, at in window.view.stretches(area.width())
            if first <= column < end
        )
        words = re.fullmatch(r"0:(\S+) +20 Hz +(\S+) mV²/Hz \((\S+) dB\)", point_at(panel, x, y))
        # A Hann window of 76 samples at 150 Hz gathers a tone's power into 1.5 of its bins.
        density = amplitude**2 / 2 / (1.5 * 150 / 76)
        assert float(words[1]) == pytest.approx(seconds, abs=0.021)
        assert float(words[2]) == pytest.approx(density, rel=0.02)
        assert float(words[3]) == pytest.approx(10 * np.log10(density), abs=0.1)
    assert point_at(panel, 5, y) == ""


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [
        ("wvd", -0.25, "-0.25 µV²/Hz"),
        ("cwt", -10.0, "-10 µV (20.0 dB)"),
        ("ehos", 600 + 800j, "1e+03 µV³ (20.0 dB)"),
        ("coherence", 0.5j, "0.50, phase 90°"),
        ("es", 0.0, "0 µV²/Hz"),
        ("es", np.nan, "no value"),
    ],
)
def test_each_kind_of_value_is_given_in_its_unit(name, value, text):
    assert point_text(name, 59.999, 12.5, value, "µV") == f"1:00.00   12.5 Hz   {text}"


def test_a_panel_is_enlarged_and_restored_by_mouse_and_key(shown):
    shown.start(spectrum=FOUR)
    shown.feed(ECG[:5000, :1])
    window, panel = shown.window, shown.window.panels["bessel"]

    def visible():
        APPLICATION.processEvents()
        return [name for name, panel in window.panels.items() if panel.isVisible()]

    assert visible() == FOUR.split(",") and window.height() == 700
    window.stack.setSizes([150, 0, 0, 120, 80, 100, 80, 80])
    heights = window.stack.sizes()
    qtest.mouseClick(panel, LEFT_BUTTON, pos=panel.button.center())
    assert visible() == ["bessel"] and panel.height() > 0.6 * window.stack.height()
    change(shown, bessel_alpha=1)
    assert visible() == ["bessel"] and window.traces.isVisible()
    # Qt sends a press before a double click, which its test function for widgets leaves out.
    qtest.mouseClick(panel, LEFT_BUTTON, pos=panel.area.center())
    qtest.mouseDClick(panel, LEFT_BUTTON, pos=panel.area.center())
    assert (",".join(visible()), window.stack.sizes(), panel.show_line) == (FOUR, heights, True)
    for name in (*FOUR.split(","), FOUR, "es"):
        shown.press(Key.Key_Z)
        assert ",".join(visible()) == name
    change(shown, spectrum="wvd,stft")
    assert visible() == ["wvd", "stft"] and window.intervals.isVisible()


def test_review_computes_enlarges_and_reads_the_same_spectra(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=ECG[:, 0], fs=250)
    settings = Settings(mode="precise", spectrum=FOUR)
    expected = streamecg.process(ECG[:, 0], 250, mode="precise", spectrum=FOUR).spectra
    with Reviewer(tmp_path / "a.npz", settings=settings) as review:
        window = review.window
        for time in (0, 41.237, 70):
            window.go_to(time)
            for name in window.panels:
                first, values = seen(window, name)
                whole = expected[name].values
                np.testing.assert_allclose(
                    values, whole[first : first + len(values)], atol=2e-3 * whole.max()
                )
        review.press(Key.Key_Z)
        APPLICATION.processEvents()
        panel = window.panels["es"]
        assert [p.isVisible() for p in window.panels.values()] == [True, False, False, False]
        minutes, seconds, frequency, value = map(
            float, re.findall(r"[\d.]+(?:e-\d+)?", point_at(panel, 600, panel.height() - 40))[:4]
        )
        whole = expected["es"].values
        cell = whole[round((60 * minutes + seconds) * 50), round(2 * frequency)]
        assert value == pytest.approx(cell, rel=0.02)
        assert window.traces.column_of(60 * minutes + seconds) == pytest.approx(600, abs=2)


def test_a_session_sends_the_spectrogram_unbroken_while_the_order_of_es_changes(shown):
    name, window = unique(), shown.window
    out = outlet(name, 250, ("I", "II"))
    with running(name, shown, spectrum="es,stft", lead="II"):
        receiver = Receiver(f"{name}-stft")
        shown.until(lambda: window.controls.isEnabled() and out.have_consumers())
        start = send(out, ECG[:1000], 250, 50)
        shown.until(lambda: window.history.newest == 4)
        choose(window.controls.boxes["es_order"], "5")
        shown.until(lambda: window.spectra.settings.es_order == 5)
        send(out, ECG[1000:2000], 250, 50, start=start + 4)
        shown.until(lambda: window.history.pictures["stft"].ring.end > 350)
        assert np.isfinite(window.history.pictures["stft"].ring.read(0, 350)).all()
        assert window.status.spectrum_channel == 1
        sent = receiver.wait_for(300)[:300]
        np.testing.assert_array_equal(sent, window.history.pictures["stft"].ring.read(0, 300))
