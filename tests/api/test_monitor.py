"""A live run from Python, with the user's own code in it."""

import threading

import numpy as np
import pylsl
import pytest

from helpers import until
from lsl_helpers import Receiver, Strap, recorded, unique
from streamecg import Monitor, Player, SettingsError, StreamEcgError, process

QUIET = {"spectrum": "none", "measure": "none"}


class Offset:
    """Adds 100, counts its samples, and fails once it is told to."""

    delay, count, fails = 0.0, 0, False

    def process(self, samples):
        if self.fails:
            raise ZeroDivisionError
        self.count += len(samples)
        return samples + 100

    def flush(self):
        return np.empty((0, 1))

    def reset(self):
        pass


def test_a_users_stage_runs_live_through_a_reconnection_and_new_settings(tmp_path):
    name, stage, beats, path = unique(), Offset(), [], tmp_path / "a.xdf"
    with Strap(name, name, 1) as strap, Monitor(name, [stage], record=path, **QUIET) as monitor:
        monitor.on_beat(lambda beat: beats.append((beat, pylsl.local_clock())))
        clean = Receiver(f"{name}-clean")
        until(lambda: len(beats) > 1)
        strap.close()
        until(lambda: monitor.status()["state"] == "gone")
        assert monitor.status()["hr"] is None and monitor.status()["tracks"] == {}
        strap.open()
        until(lambda: monitor.status()["state"] == "receiving")
        monitor.set("baseline", 1)
        assert np.abs(clean.wait_for(len(clean.rows) + 100) - 100).max() < 3
    assert all(0 < now - beat.time < 3 for beat, now in beats)
    assert stage.count == len(recorded(path, name)[0]["time_stamps"])


@pytest.mark.parametrize("place", ["stage", "on_beat", "block"])
def test_an_exception_of_the_users_is_raised_once_all_has_stopped(tmp_path, place):
    before, stage, name = set(threading.enumerate()), Offset(), unique()
    with (
        pytest.raises(ZeroDivisionError),
        Player("test:ecg", name=name),
        Monitor(name, [stage], record=tmp_path / "a.xdf", **QUIET) as run,
    ):
        until(lambda: stage.count > 100)
        stage.fails = place == "stage"
        run.on_beat(lambda beat: 1 / (place != "on_beat"))
        run.wait(30 / (place != "block"))
    assert recorded(tmp_path / "a.xdf", name)[0]["footer"]
    until(lambda: set(threading.enumerate()) <= before, 10)
    assert not pylsl.resolve_byprop("name", f"{name}-clean", timeout=0.5)


@pytest.mark.parametrize(
    ("change", "cause"), [(lambda x: x[::2], "too few samples"), (lambda x: x[:, 0], "the shape")]
)
def test_a_stage_that_breaks_the_contract_is_named(change, cause):
    stage = Offset()
    stage.process = change
    with pytest.raises(SettingsError, match=f"Offset gave {cause}"):
        process(np.zeros(2500), 250, stages=[stage])


def test_wrong_use_is_a_clear_error():
    with pytest.raises(SettingsError, match="did you mean mains"):
        Monitor(main=50)
    with pytest.raises(SettingsError, match="has no process"):
        Monitor(stages=[len])
    with pytest.raises(SettingsError, match="with block"):
        Monitor().status()
    with pytest.raises(SettingsError, match="did you mean speed"), Player("test:ecg", sped=2):
        pass
    with pytest.raises(SettingsError, match="rate in Hz"):
        Player(np.zeros(1000))
    with (
        Player("test:ecg", name=unique()) as player,
        pytest.raises(SettingsError, match="V9"),
        Monitor(player.name, lead="V9"),
    ):
        pass
    with pytest.raises(StreamEcgError, match="replay has ended"):
        player.pause()
    with pytest.raises(StreamEcgError, match="Nothing came"), Monitor(unique(), duration=0.1):
        pass
