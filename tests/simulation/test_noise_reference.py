import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import decibels
from streamecg import Settings, SettingsError, SignalInfo, synthetic_ecg
from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.io.files.recording import Recording
from streamecg.pipeline.plan import make_plan
from streamecg.simulation.replay.demo import lesson_source
from streamecg.simulation.replay.noise_mixer import NoiseMixer, parse_noises
from streamecg.simulation.replay.reference_mixer import ReferenceMixer

LEADS = synthetic_ecg(60, 250, leads=3).signal * [1, 30, 0.2]
SIGNAL = np.column_stack((LEADS, np.sin(np.arange(15000) / 200)))
INFO = SignalInfo(250, ("I", "II", "V1", "Resp"), ("mV",) * 4)


def recording(signal=SIGNAL, info=INFO):
    return Recording("test", info, len(signal), lambda: iter([signal]))


def mixer(text, seed=0, **given):
    return ReferenceMixer(recording(**given), parse_noises([text], None), seed)


def test_each_channel_gets_the_reference_through_its_own_four_taps():
    one = mixer("white:0,mains:3")
    out = one.add(SIGNAL)
    for c in range(3):
        added = sps.lfilter(one.filters[:, c], 1, out[:, 4])
        np.testing.assert_allclose(out[:, c] - SIGNAL[:, c], added, atol=1e-12)
    assert np.array_equal(out[:, 3], SIGNAL[:, 3])
    shapes = one.filters / np.linalg.norm(one.filters, axis=0)
    assert shapes.shape == (4, 3) and np.abs(np.triu(shapes.T @ shapes, 1)).max() < 0.999


def test_the_noise_is_seeded_and_does_not_depend_on_the_blocks():
    whole, other = mixer("white,muscle").add(SIGNAL), mixer("white,muscle")
    parts = np.split(SIGNAL, [0, 1, 3, 700, 700, 9000])
    assert np.array_equal(np.concatenate([other.add(part) for part in parts]), whole)
    assert not np.allclose(mixer("white", seed=1).filters, mixer("white").filters)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("text", ["white:6", "mains:-3,wander:9", "mains:3,wander:0,white:12"])
def test_every_noise_has_its_ratio_in_every_channel(text, seed):
    noises = parse_noises([text], None)

    def added(wanted):
        """The noise in each lead if only this one is left in the reference."""
        one = mixer(text, seed)
        one._weights *= np.arange(len(noises)) == wanted
        return one.add(SIGNAL)[:, :3] - LEADS

    for index, noise in enumerate(noises):
        ratios = 10 * np.log10(LEADS.var(axis=0) / np.mean(added(index) ** 2, axis=0))
        np.testing.assert_allclose(ratios, noise.snr, atol=0.1)


def test_more_noises_than_taps_keep_their_ratio_together():
    noises = parse_noises(["mains,mains60,wander,white,movement,surgery"], 0)
    added = ReferenceMixer(recording(), noises, 0).add(SIGNAL)[:, :3] - LEADS
    np.testing.assert_allclose(np.mean(added**2, axis=0) / LEADS.var(axis=0), 1, atol=0.07)


def test_a_flat_channel_gets_no_noise_and_missing_samples_stay_missing():
    signal = SIGNAL * [0, 1, 1, 1]
    signal[100:200, 1] = np.nan
    out = mixer("white:0", signal=signal).add(signal)
    assert not out[:, 0].any() and np.array_equal(np.isnan(out[:, :4]), np.isnan(signal))
    assert np.isfinite(out[:, 4]).all()


def test_the_reference_is_only_ever_a_reference():
    info = mixer("white").info
    assert info.labels[-1] == "REF" and kinds_of(info)[-1] is ChannelKind.NOISE
    plan = make_plan(info, Settings())
    assert plan.channels == [0, 1, 2] and sorted(plan.table.leads) == [0, 1, 2]
    plan = make_plan(info, Settings(reference="REF"))
    assert plan.table.references == [4] and not plan.references_are_sensors
    noisy = mixer("white").add(SIGNAL)
    again = NoiseMixer(recording(noisy, info), parse_noises(["white"], None), 1).add(noisy)
    assert np.array_equal(again[:, 4], noisy[:, 4])
    assert kinds_of(SignalInfo(250, ("REF",))) == [ChannelKind.UNKNOWN]


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("", {}, "add --noise"),
        ("white", {"info": SignalInfo(250, ("I", "II", "V1", "Ref"))}, "REF already"),
        ("white", {"signal": 0 * SIGNAL}, "no ECG or EEG that varies"),
        ("white", {"info": SignalInfo(250, ("x", "y", "z", "Resp"))}, "no ECG or EEG"),
    ],
)
def test_what_cannot_have_a_reference_is_refused(text, given, message):
    with pytest.raises(SettingsError, match=message):
        mixer(text, **given)


def test_the_default_canceller_removes_the_noise_of_the_lesson():
    source, playback = lesson_source("canceller")
    truth = np.concatenate(list(source.blocks()))[: 60 * 360]
    lesson = ReferenceMixer(source, playback.noises, playback.seed)
    noisy = lesson.add(truth)
    options = {"mode": "live", "baseline": "off", "measure": "none", "labels": "off"}
    clean = streamecg.process(noisy, lesson.info, reference="REF", **options).clean
    late = slice(20 * 360, None)
    assert decibels((noisy[:, :1] - truth)[late], (clean - truth)[late]) > 20
