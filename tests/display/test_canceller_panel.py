"""The canceller panel, on a real session with a replay that has a reference and a truth."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest

from lsl_helpers import unique
from streamecg import Settings, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.display.live.canceller_history import ERROR, ESTIMATE, INPUT, OUTPUT
from streamecg.live.messages import Status
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.simulation.replay.demo import lesson_source
from streamecg.simulation.replay.player import player_of
from window_helpers import Harness, Key, choose, dispose

pytestmark = pytest.mark.usefixtures("qt_errors")


@pytest.fixture
def harness():
    harness = Harness()
    yield harness
    harness.window.status = Status()  # or it would ask before it ends a recording
    dispose(harness.window)


@pytest.fixture
def lesson(harness):
    """The harness with a running lesson, and its session."""
    recording, playback = lesson_source("canceller")
    player = player_of(recording, replace(playback, name=unique(), speed=6, loop=True, wait=True))
    session = Session(SourceSearch(player.name), Settings(reference="REF"), [harness])
    threads = [threading.Thread(target=job) for job in (player.play, session.run)]
    for thread in threads:
        thread.start()
    yield harness, session
    session.stopping.set()
    player.stopping.set()
    for thread in threads:
        thread.join()


def gain(panel):
    found = re.search(r"Gain in SNR (\S+) dB", panel.figures.text())
    return float(found[1]) if found else -np.inf


def weights(panel):
    return panel.history.paths_to(0)[0][1].values


def test_the_lesson_opens_the_panel_and_can_be_steered_while_it_records(lesson, tmp_path):
    harness, session = lesson
    window, panel = harness.window, harness.window.canceller
    harness.asked.append(Command("record", (tmp_path / "a.xdf",)))
    harness.until(lambda: panel.isVisible() and gain(panel) > 20)
    assert not window.intervals.isVisible() and weights(panel).shape == (4,)
    pipeline = session._manager.runner.pipeline
    window.grab()

    choose(panel.boxes["taps"], "1")
    harness.until(lambda: weights(panel).shape == (1,) and gain(panel) < 15)
    choose(panel.boxes["taps"], "8")
    choose(panel.boxes["canceller"], "rls")
    harness.until(lambda: not panel.boxes["step"].isEnabled() and gain(panel) > 20)
    panel.reset.click()
    harness.until(lambda: "canceller reset" in window.notice.text())

    choose(panel.boxes["taps"], "1000")
    harness.until(lambda: "from 1 to 256" in window.notice.text())
    assert panel.boxes["taps"].currentText() == "8"
    choose(panel.boxes["canceller"], "lms")
    harness.until(lambda: panel.boxes["step"].isEnabled())
    choose(panel.boxes["step"], "50")
    harness.until(lambda: "BYPASSED" in panel.figures.text())
    window.grab()
    choose(panel.boxes["step"], "0.003")
    harness.until(lambda: gain(panel) > 10)
    # All of that has restarted neither the beats nor the recording.
    assert session._manager.runner.pipeline is pipeline and session.status.recording


def test_the_panel_has_the_signals_around_the_canceller(harness):
    ecg = synthetic_ecg(20, 250, leads=2).signal
    noise = 0.3 * np.random.default_rng(0).standard_normal(len(ecg))
    harness.start(("I", "II", "REF"), reference="REF", baseline="off", mains="off")
    harness.press(Key.Key_N)
    for block in np.split(np.c_[ecg + noise[:, None] * [1, -2], noise], 10):
        harness.feed(block)
    panel = harness.window.canceller
    panel.channel.setCurrentText("II")
    rows = panel.signals.signals.read(4000, 5000)
    np.testing.assert_allclose(rows[:, INPUT], (ecg[:, 1] - 2 * noise)[4000:], atol=1e-5)
    assert np.std(rows[:, ESTIMATE] + 2 * noise[4000:]) < 0.03
    assert np.std(rows[:, OUTPUT] - ecg[4000:, 1]) < 0.03 and np.isnan(rows[:, ERROR]).all()
    ((label, path),) = panel.history.paths_to(1)
    assert label == "REF" and np.allclose(path.values, [-2, 0, 0, 0], atol=0.05)
    assert re.fullmatch(r"Taken out \S+ dB", panel.figures.text())
    harness.press(Key.Key_I)
    assert not panel.isVisible() and harness.window.intervals.isVisible()


def test_with_no_reference_the_panel_says_how_to_get_one(harness):
    harness.start()
    harness.feed(synthetic_ecg(2, 250).signal)
    harness.press(Key.Key_N)
    harness.window.grab()
    assert "Choose a reference" in harness.window.canceller.figures.text()
    assert not harness.window.canceller.reset.isEnabled()
