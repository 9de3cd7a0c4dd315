"""Each kind of signal gets a window that suits it."""

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore

from streamecg import SignalInfo, read, synthetic_ecg
from streamecg.display.common.traces import TOP
from streamecg.live.messages import Status
from streamecg.measures.waves.lead_beats import STANDARD_LEADS
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene
from window_helpers import APPLICATION, Harness, Key, dispose, pixels, trace_pixels

pytestmark = pytest.mark.usefixtures("qt_errors")


@pytest.fixture
def harness():
    harness = Harness()
    yield harness
    harness.window.status = Status()
    dispose(harness.window)


def show(harness, x, info, **options):
    harness.start(info=info, **options)
    for block in np.array_split(x, 3):
        harness.feed(block)
    window = harness.window
    window.view.end = window.history.newest
    window._plot(window.history)
    APPLICATION.processEvents()
    window.traces.rescale()
    window.grab()
    return window


def test_a_whole_cap_is_in_view_and_a_noisy_channel_stays_in_its_row(harness):
    x = np.hstack([eeg_scene(15, seed=seed).wanted[:, :8] for seed in range(8)])
    x[:, 30] *= 0
    x[:, 20] = 3000 * np.random.default_rng(0).standard_normal(len(x))
    x[:, 0] += 20 * np.sin(2 * np.pi * 20 * np.arange(len(x)) / 250)
    info = SignalInfo(250, [f"E{n}" for n in range(64)], ("uV",) * 64, kind="EEG")
    window = show(harness, x, info, spectrum="es")
    assert window.traces.rows == slice(0, 64) and not window.panels["es"].isVisible()
    assert window.strip.state.text() == "BAD CHANNELS: E20 noisy, E30 flat."
    assert window.traces.name_of(20) == "E20 noisy" and not window.vitals.isVisible()
    is_full = trace_pixels(window)[:, window.view.left :].mean(axis=1) > 0.6
    assert is_full.sum() <= 2 * (window.traces.height() - TOP) / 64
    assert window.bands.isVisible() and window.bands.powers[0, 3] == pytest.approx(200, rel=0.15)
    harness.press(Key.Key_K)
    assert window.panels["es"].isVisible()


def test_eyes_and_heart_have_their_own_gains_and_further_channels_their_spectra(harness):
    scene = eeg_scene(15)
    x = np.c_[scene.signal * ([1] * 8 + [20, 20]), 5000 * synthetic_ecg(15, 250).signal]
    info = SignalInfo(250, (*scene.info.labels, "AUX"), ("uV",) * 11)
    window = show(
        harness, x, info, lead="AUX", spectrum="stft", spectrum_channels="O2", reference="none"
    )
    assert window.history.info.labels[8:] == ("AUX", "VEOG", "HEOG")
    gains = window.traces._gains
    assert set(gains[:8]) == {1} and gains[8] < 0.1 and gains[9] == gains[10] < 0.5
    assert window.plots.canvas.subject.channel == 8 and window.vitals.isVisible()
    assert window.panels["stft-O2"].title.startswith("Spectrogram of O2")


def test_twelve_leads_have_their_st_levels_and_the_axis(harness):
    ecg, axis = synthetic_ecg(20, 250, heart_rate=60), np.radians(35)
    angles = np.radians([0, 60, 120, -150, -30, 90, 0, 10, 20, 30, 40, 50])
    x = ecg.signal * np.cos(angles - axis) + 3 + 0.3 * np.arange(5000)[:, None] / 250
    since = np.min(np.abs(np.arange(5000)[:, None] / 250 - ecg.beats - 0.15), axis=1)
    x[:, 8] += 0.2 * (since < 0.11)
    info = SignalInfo(
        250,
        [*STANDARD_LEADS],
        ("mV",) * 12,
    )
    panel = show(harness, x, info, labels_on=True).lead_beats
    assert panel.isVisible() and panel.axis == pytest.approx(35, abs=3)
    assert panel.found.st == pytest.approx(0.2 * (np.arange(12) == 8), abs=0.04)


def test_a_fetal_recording_has_a_strip_of_the_rate_and_a_mean_fetal_beat(harness):
    scene = fetal_scene(30)
    window = show(harness, scene.signal, scene.info)
    assert window.fetal_rate.isVisible() and window.fetal_rate.height() > 130
    assert "ms" in window.measures.values.texts["Fetal RMSSD"]
    accent = np.array([230, 159, 0])

    for widget in (window.fetal_rate, window.plots.canvas):
        assert (np.abs(pixels(widget)[20:] - accent).sum(axis=2) < 90).sum() > 30


def test_any_other_signal_gets_no_talk_of_a_heart(harness):
    window = show(harness, *read("test:chirp"), spectrum="stft")
    hidden = window.vitals, window.intervals, window.plots, window.strip.legend, window.strip.state
    assert not any(widget.isVisible() for widget in hidden) and not window.measures.values.texts
    assert window.panels["stft"].isVisible()


def test_the_heart_rate_stays_in_view_with_more_settings(harness):
    window = show(
        harness, synthetic_ecg(10, 250).signal, SignalInfo(250, "II"), spectrum="es,bessel"
    )
    window.controls.more.setChecked(True)
    APPLICATION.processEvents()
    area = window.controls.parent().parent().parent()
    area.ensureWidgetVisible(window.controls.boxes["bessel_alpha"])
    assert area.verticalScrollBar().value() > 0
    assert window.vitals.rate.visibleRegion().contains(QtCore.QPoint(5, 5))
