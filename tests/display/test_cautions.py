"""What the windows and the status line say of a rhythm, of a fast heart, and of uncertain waves."""

from dataclasses import replace

import numpy as np
import pytest

from hearts import steady, with_intervals
from helpers import until
from streamecg import synthetic_ecg
from streamecg.display.review.window import open_review
from streamecg.live.views import status_line
from streamecg.study.review.study import ReviewOptions
from window_helpers import Harness, dispose


@pytest.fixture
def monitor():
    harness = Harness()
    yield harness
    dispose(harness.window)


@pytest.mark.parametrize("fibrillation", [True, False])
def test_a_likely_rhythm_is_said_beside_variability_and_its_absence_is_not(monitor, fibrillation):
    monitor.start(measure="hrv")
    monitor.feed(synthetic_ecg(40, 250, heart_rate=90, fibrillation=fibrillation).signal)
    status = replace(monitor.window.status, rhythm=monitor.pipeline.steps.heart.likely_rhythm)
    monitor.send(status)
    monitor.window.refresh()
    label = monitor.window.measures.rhythm
    assert label.isVisible() == ("atrial fibrillation" in label.text()) == fibrillation
    assert ("fibrillation" in status_line(status)) == fibrillation


def test_the_qtc_is_a_steady_median(monitor):
    rng = np.random.default_rng(0)
    x = with_intervals(0.9 + 0.12 * np.sin(1.4 * np.arange(70)))[0]
    x += 0.03 * rng.standard_normal(len(x))
    monitor.start()
    monitor.feed(x[:8000, None])
    shown = []
    for block in np.array_split(x[8000:, None], 20):
        monitor.feed(block)
        shown.append(int(monitor.window.measures.values.texts["QTc"].removesuffix(" ms")))
    assert np.ptp(shown) <= 10


def test_no_mean_beat_is_drawn_from_a_signal_without_the_mother(monitor):
    monitor.start(("Abdomen 1", "Abdomen 2"), preset="fetal")
    monitor.feed(np.outer(with_intervals(steady(80, 12))[0], [1, 0.5]))
    assert monitor.window.plots.canvas.hides_heart


def test_review_of_a_mouse_shows_the_hint_and_no_rate(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=synthetic_ecg(120, 200).signal, fs=1300)
    window = open_review(ReviewOptions(str(tmp_path / "a.npz")), tmp_path)
    analysis = window.recording.analysis
    until(lambda: analysis.is_done)
    window.follow_analysis()
    assert "the species rat or the species mouse" in window.strip.state.text()
    assert window.span_panel.values.texts["Heart rate"] == "no beats"
    analysis.stop()
    dispose(window)
