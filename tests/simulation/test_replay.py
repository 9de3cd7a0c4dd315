import json
import threading

import numpy as np
import pylsl
import pytest

from file_makers import write_wfdb
from helpers import decibels, run, until
from lsl_helpers import Receiver, recorded, started, unique
from streamecg import SettingsError, SignalInfo, read, synthetic_ecg
from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.io.files.recording import Marker, Recording
from streamecg.io.lsl.discovery import Resolver, matching
from streamecg.simulation.replay.noise_mixer import NoiseMixer, parse_noises
from streamecg.simulation.replay.playback import Playback
from streamecg.simulation.replay.player import player_of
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
    player = player_of(recording(count), Playback(name, wait=True, **options))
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
    (marks, marked), (rows, stamps) = play(1000, 2100, markers=True, speed=10, loop=True)
    np.testing.assert_array_equal(rows[:2000], np.tile(ECG.signal[:1000], (2, 1)))
    np.testing.assert_allclose(np.diff(stamps), 1 / 2500, atol=1e-8)
    np.testing.assert_allclose(
        (marked[:10] - stamps[0]) * 10, np.r_[ECG.beats[:5], ECG.beats[:5] + 4], atol=1e-6
    )
    assert set(marks[:, 0]) == {"N"}


def test_faults_are_acted_out():
    ((rows, stamps),) = play(1500, 1250, speed=10, chunk=25, dropout=(2, 0.5), drift=1000)
    np.testing.assert_array_equal(
        rows, np.delete(ECG.signal[:1500], np.r_[500:625, 1000:1125], axis=0)
    )
    assert np.median(np.diff(stamps)) == pytest.approx(1 / 2500 / 1.001)
    ((_, stamps),) = play(730, 730, speed=10, burst=73, jitter=0.01)
    assert np.ptp(stamps.reshape(10, 73), axis=1).max() < 1e-4
    assert 0.001 < np.ptp(np.diff(stamps[::73])) < 0.02


def test_a_disconnect_closes_the_outlet_and_opens_another():
    name = unique()
    player = player_of(recording(), Playback(name, wait=True, disconnect=(1.5, 0.3)))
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


@pytest.mark.parametrize(
    "faults", [{"dropout": (2, 0.5), "drift": 1000}, {"burst": 73, "jitter": 0.01}]
)
def test_the_truth_has_the_signal_before_the_noise_and_the_same_stamps(faults):
    name, noises = unique(), tuple(parse_noises(["white:0"], None))
    options = {"speed": 10, "loop": True, "reference": True, "truth": True}
    player = player_of(
        recording(1000), Playback(name, wait=True, noises=noises, **options, **faults)
    )
    thread = threading.Thread(target=player.play)
    thread.start()
    try:
        truth, source = Receiver(f"{name}-truth"), Receiver(name)
        clean, noisy = truth.wait_for(2200)[:2200], source.wait_for(2200)[:2200]
    finally:
        player.stopping.set()
        thread.join()
    assert np.array_equal(truth.stamps[:2200], source.stamps[:2200])
    assert truth.info.get_channel_labels() == ["II"]
    assert source.info.get_channel_labels() == ["II", "REF"]
    sent = np.arange(2200)
    if "dropout" in faults:
        sent = np.round((truth.stamps[:2200] - truth.stamps[0]) * 2500 * 1.001).astype(int)
        assert sent[-1] > 2600
    assert np.array_equal(clean, ECG.signal[sent % 1000])
    assert decibels(clean - clean.mean(), noisy[:, :1] - clean) == pytest.approx(0, abs=1.5)


def test_a_truth_outlet_is_tied_to_its_source_and_is_no_candidate_itself():
    name = unique() + "-truth"  # such a name alone makes no truth outlet
    with started("replay", "test:ecg", "--name", name, "--truth", "--wait"):
        resolver = Resolver()

        def both():
            streams = [s for s in resolver.streams() if s.name.startswith(name)]
            return streams if len(streams) == 2 else None

        source, truth = until(both, 60)
        assert matching([source, truth], None) == [source]
        assert matching([source, truth], f"{name}-truth") == [truth]
        assert truth.full_header().facts["truth_of"] == source.source_id
        assert truth.full_header().is_truth_of(source.full_header())


def lesson(folder, name, *options):
    """Records a short lesson. Returns the file, and the facts of its cleaned stream."""
    path = folder / "lesson.xdf"
    result = run("demo", "--headless", "--duration", 1, "--record", path, "--lesson", *options)
    assert result.returncode == 0, result.stderr
    return path, recorded(path, f"{name}-clean")[0]["info"]["desc"][0]["streamecg"][0]


def test_the_canceller_lesson_uses_the_reference_which_keeps_its_kind_in_a_recording(tmp_path):
    path, facts = lesson(tmp_path, "demo", "canceller", "--taps", 6)
    settings = json.loads(facts["settings"][0])
    assert (settings["denoise"], settings["taps"]) == ("off", 6)
    row = json.loads(facts["channel_table"][0])[1]
    assert (row["label"], row["kind"], row["roles"]) == ("REF", "noise", ["reference"])
    assert kinds_of(read(path)[1]) == [ChannelKind.ECG, ChannelKind.NOISE]


def test_the_spectra_lesson_plays_the_chirps_and_gives_way_to_options(tmp_path):
    path, facts = lesson(tmp_path, "chirps", "spectra", "--spectrum", "wvd")
    assert json.loads(facts["settings"][0])["spectrum"] == ["wvd"]
    assert np.array_equal(read(path)[0][:100], read("test:chirps")[0][:100])
    assert "not both" in run("demo", "--lesson", "spectra", "--file", "test:ecg").stderr
