import threading
from contextlib import contextmanager

import numpy as np
import pytest

from helpers import until
from lsl_helpers import Receiver, running, unique
from streamecg import SignalInfo, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.io.files.recording import Recording
from streamecg.io.lsl.outlet import Outlet
from streamecg.io.stream_header import TRUTH_KEY, TRUTH_OF, TRUTH_PREFIX, StreamHeader
from streamecg.live.messages import Layout, Samples, Truth
from streamecg.live.truth import TruthMatcher, by_label
from streamecg.simulation.replay.noise_mixer import Noise
from streamecg.simulation.replay.playback import Playback
from streamecg.simulation.replay.player import player_of

# The second lead rises steadily, so that no two samples are alike. The noise is far below one step.
SIGNAL = np.column_stack((synthetic_ecg(20, 250).signal, np.arange(5000) / 1000))
INFO = SignalInfo(250, ("I", "II"), ("mV", "mV"))
QUIET = {"measure": "none", "labels": "off"}


class Drawing:
    """A view that keeps the raw signal and the truth by their indices."""

    draws = True

    def __init__(self):
        self.raw, self.truth, self.widths, self.width = {}, {}, [], 0

    def send(self, message):
        if isinstance(message, Layout):
            self.width = len(message.channels)
        elif isinstance(message, Samples):
            rows = enumerate(message.raw, message.raw_start)
            self.raw |= {index: row for index, row in rows if np.isfinite(row).all()}
        elif isinstance(message, Truth):
            self.widths.append((self.width, message.samples.shape[1]))
            self.truth |= dict(enumerate(message.samples, message.start))

    def commands(self):
        return []

    def breaks(self):
        return np.count_nonzero(np.diff(sorted(self.truth.copy())) > 1)

    def check(self):
        """Each raw sample from the first truth to the last has its own truth, and no other index has."""
        first, last = min(self.truth), min(max(self.truth), max(self.raw))
        indices = [index for index in sorted(self.raw) if first <= index <= last]
        assert indices == [index for index in sorted(self.truth) if index <= last]
        errors = np.concatenate([self.raw[index] - self.truth[index] for index in indices])
        assert 0 < np.abs(errors).max() < 1e-4
        assert all(drawn == sent for drawn, sent in self.widths)


@contextmanager
def playing(name, signal=SIGNAL, **options):
    recording = Recording("test", INFO, len(signal), lambda: iter([signal]))
    usual = {"noises": (Noise("white", 100),), "reference": True, "truth": True, "wait": True}
    player = player_of(recording, Playback(name, loop=True, **(usual | options)))
    thread = threading.Thread(target=player.play)
    thread.start()
    try:
        yield player
    finally:
        player.stopping.set()
        thread.join()


def is_receiving():
    return "truth" in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    ("faults", "breaks"),
    [
        ({"speed": 4, "dropout": (4, 1)}, 2),
        ({"speed": 2, "disconnect": (3, 1)}, 1),
        ({"burst": 25, "jitter": 0.02, "drift": 3000}, 0),
        ({"jitter": 0.008}, 0),
    ],
    ids=["dropout", "disconnect", "bursts", "jitter"],
)
@pytest.mark.slow
def test_the_truth_lines_up_with_the_raw_signal(faults, breaks):
    name, view = unique(), Drawing()
    with playing(name, **faults), running(name, view, reference="REF", **QUIET):
        until(lambda: view.breaks() >= breaks and len(view.truth) > 500, 100)
        count = len(view.truth)
        until(lambda: len(view.truth) > count + 150)
    view.check()
    assert not is_receiving()


def test_the_truth_follows_a_change_of_channels():
    name, view = unique(), Drawing()
    with playing(name, speed=2), running(name, view, **QUIET) as (_, user):
        until(lambda: len(view.truth) > 200, 100)
        user.waiting.append(Command("settings", ({"channels": "II"},)))
        until(lambda: view.widths.count((1, 1)) > 10, 100)
    last = max(view.raw.keys() & view.truth.keys())
    assert view.truth[last] == pytest.approx(view.raw[last], abs=1e-4)
    assert set(view.widths) == {(2, 2), (1, 1)}


def test_a_replay_that_is_started_again_brings_its_own_truth():
    name, view = unique(), Drawing()
    with running(name, view, **QUIET):
        with playing(name, speed=2):
            until(lambda: len(view.truth) > 200, 100)
        with playing(name, SIGNAL + 100, speed=2):
            until(lambda: sum(row[1] >= 100 for row in view.truth.copy().values()) > 200)
    both = view.raw.keys() & view.truth.keys()
    assert max(np.abs(view.raw[index] - view.truth[index]).max() for index in both) < 1e-4


def test_the_truth_of_another_source_with_the_same_name_and_id_is_left_alone():
    name, view = unique(), Drawing()
    facts = {TRUTH_OF: f"replay:{name}", TRUTH_KEY: "another"}
    info = SignalInfo(250, INFO.labels, name=f"{name}-truth", kind="ECG")
    others = [
        Outlet(StreamHeader(info, "double64", f"{TRUTH_PREFIX}replay:{name}", facts))
        for _ in range(3)
    ]
    with playing(name, speed=2), running(name, view, **QUIET):
        until(lambda: len(view.truth) > 200, 100)
        assert not any(other.has_consumers() for other in others)
    view.check()


@pytest.mark.parametrize("draws", [False, True])
def test_nothing_is_received_without_both_a_window_and_a_truth(draws):
    name, view = unique(), Drawing()
    view.draws = draws
    with playing(name, truth=not draws), running(name, view, **QUIET):
        Receiver(f"{name}-clean").wait_for(50)
        assert not is_receiving() and not view.truth


def test_samples_are_paired_whichever_comes_first_and_whatever_either_lacks():
    stamps = 1e5 + np.array([0, 1, 2, 1.5, 2.5, 3.5, 3.500001, 3.500002, 6, 7])
    values, matcher = np.arange(10.0)[:, None], TruthMatcher(1)

    def taken():
        return [(run.start, run.samples[:, 0].tolist()) for run in matcher.take()]

    matcher.add_source(100, stamps[:4])
    assert taken() == []
    matcher.add_truth(values[1:9], stamps[1:9])
    assert taken() == [(101, [1, 2, 3])]
    matcher.add_source(104, stamps[4:6])
    matcher.add_source(200, stamps[7:])
    assert taken() == [(104, [4, 5]), (200, [7, 8])]
    matcher.add_truth(values[9:], stamps[9:])
    assert taken() == [(202, [9])]


def test_channels_are_matched_by_label():
    picked = by_label(
        np.array([[1.0, 2, 3]]), ("B", "A", "A"), ("A", "REF", "A", "B"), [3, 2, 1, 0]
    )
    np.testing.assert_array_equal(picked, [[1, 3, np.nan, 2]])
