import threading

import numpy as np
import pylsl
import pytest

from file_makers import write_wfdb
from helpers import decibels, until
from lsl_helpers import Receiver, unique
from streamecg import SettingsError, SignalInfo, synthetic_ecg
from streamecg.io.files.recording import Marker, Recording
from streamecg.simulation.replay.noise_mixer import NoiseMixer, parse_noises
from streamecg.simulation.replay.player import Playback, Player
from streamecg.simulation.synthetic.noise import MODELS

ECG = synthetic_ecg(60, 250)
CENTRED = ECG.signal - ECG.signal.mean()


def recording(count=15000):
    marks = [Marker(float(time), "N") for time in ECG.beats if time * 250 < count]
    return Recording(
        "test",
        SignalInfo(250, ("II",), ("mV",)),
        count,
        lambda: iter([ECG.signal[:count]]),
        lambda: marks,
    )


def noise(text, snr=None, seed=0, pieces=1):
    mixer = NoiseMixer(recording(), parse_noises([text], snr), seed)
    return (
        np.concatenate([mixer.add(part) for part in np.array_split(ECG.signal, pieces)])
        - ECG.signal
    )


@pytest.mark.parametrize("model", MODELS)
def test_each_noise_has_the_ratio_asked_for_and_is_seeded(model):
    assert decibels(CENTRED, noise(f"{model}:6")) == pytest.approx(6, abs=0.3)
    assert np.array_equal(noise(model), noise(model, pieces=37))
    assert np.array_equal(noise(model), noise(model, seed=1)) == (
        model in ("mains", "mains60", "wander")
    )


@pytest.mark.parametrize(("model", "share"), [("mains", 0.5), ("movement", 5), ("surgery", 2)])
def test_noises_have_the_papers_sizes(model, share):
    assert np.ptp(noise(model)) / np.ptp(ECG.signal) == pytest.approx(share, rel=0.3)


def test_noises_combine_and_come_from_records(tmp_path):
    source = write_wfdb(tmp_path, signal=np.random.default_rng(0).standard_normal((4000, 2)))
    assert decibels(CENTRED, noise(f"mains,wander,{source}", 0)) == pytest.approx(0, abs=0.4)
    with pytest.raises(SettingsError, match="one of mains"):
        noise("pink")


def play(count, expected, *, markers=False, **options):
    name = unique()
    player = Player(recording(count), Playback(name, wait=True, **options))
    thread = threading.Thread(target=player.play)
    thread.start()
    try:
        receivers = [
            Receiver(name + suffix) for suffix in (("-annotations", "") if markers else ("",))
        ]
        receivers[-1].wait_for(expected)
        assert pylsl.local_clock() >= receivers[-1].stamps[-1]  # never ahead of the clock
        return [(receiver.rows, receiver.stamps) for receiver in receivers]
    finally:
        player.stopping.set()
        thread.join()


def test_samples_and_annotations_loop_at_the_chosen_speed():
    (marks, marked), (rows, stamps) = play(1000, 2100, markers=True, replay_speed=10, loop=True)
    np.testing.assert_array_equal(rows[:2000], np.tile(ECG.signal[:1000], (2, 1)))
    np.testing.assert_allclose(np.diff(stamps), 1 / 2500, atol=1e-8)
    np.testing.assert_allclose(
        (marked[:10] - stamps[0]) * 10, np.r_[ECG.beats[:5], ECG.beats[:5] + 4], atol=1e-6
    )
    assert set(marks[:, 0]) == {"N"}


def test_faults_are_acted_out():
    ((rows, stamps),) = play(1500, 1250, replay_speed=10, chunk=25, dropout=(2, 0.5), drift=1000)
    np.testing.assert_array_equal(
        rows, np.delete(ECG.signal[:1500], np.r_[500:625, 1000:1125], axis=0)
    )
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 2500 / 1.001)
    ((_, stamps),) = play(730, 730, replay_speed=10, burst=73, jitter=0.01)
    assert np.ptp(stamps.reshape(10, 73), axis=1).max() < 1e-4
    assert 0.001 < np.ptp(np.diff(stamps[::73])) < 0.02


def test_a_disconnect_closes_the_outlet_and_opens_another():
    name = unique()
    player = Player(recording(), Playback(name, wait=True, disconnect=(1.5, 0.3)))
    thread = threading.Thread(target=player.play)
    thread.start()
    try:
        first = Receiver(name)
        until(lambda: len(first.rows) and first.is_lost)
        second = Receiver(name)
        second.wait_for(1)
        assert second.info.uid() != first.info.uid()
        assert second.stamps[0] - first.stamps[-1] > 0.29
    finally:
        player.stopping.set()
        thread.join()
