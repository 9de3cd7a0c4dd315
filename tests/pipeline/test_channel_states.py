"""Bad channels are flagged, serve as no reference or lead, and are named in every result."""

import json
import pickle

import numpy as np
import pytest

from helpers import invoke, ragged
from streamecg import Pipeline, SettingsError, SignalInfo, process, synthetic_ecg
from streamecg.core.output import join
from streamecg.measures.waves.lead_beats import STANDARD_LEADS
from streamecg.simulation.synthetic.scenes import eeg_scene

SCENE = eeg_scene(40)
TWELVE = SignalInfo(250, [*STANDARD_LEADS], ("mV",) * 12)
QUICK = {"mode": "live", "labels": "off"}
RNG = np.random.default_rng(0)


def twelve_leads():
    x = synthetic_ecg(40, 250, leads=12, ventricular=0.1, seed=1).signal
    return x + 0.005 * np.random.default_rng(1).standard_normal(x.shape)


def spoil(x, channel, fault, span=slice(2500, 6000)):
    x, own = x.copy(), x[span, channel]
    x[span, channel] = {
        "flat": own[0],
        "clipped": np.clip(own, *np.quantile(own, (0.1, 0.97))),
        "noisy": own + 2 * own.std() * np.random.default_rng(2).standard_normal(len(own)),
        "missing": np.nan,
    }[fault]
    return x


@pytest.mark.parametrize("fault", ["flat", "clipped", "noisy", "missing"])
@pytest.mark.parametrize("kind", ["eeg", "twelve leads"])
def test_a_fault_is_flagged_within_four_seconds_and_nothing_else_is(kind, fault):
    x, info = (SCENE.signal, SCENE.info) if kind == "eeg" else (twelve_leads(), TWELVE)
    out = process(spoil(x, 4, fault), info, **QUICK)
    rows = out.tracks["channels"]
    assert rows.fields == info.labels and rows.times.tolist() == [*range(1, 41)]
    state = {"flat": 1, "clipped": 2, "noisy": 3, "missing": np.nan}[fault]
    np.testing.assert_array_equal(rows.values[13:24, 4], state)
    assert not np.delete(rows.values, 4, axis=1).any()
    assert not rows.values[:10, 4].any() and not rows.values[30:, 4].any()
    told = [str(event) for event in out.events if "channel" in event.kind]
    label = info.labels[4]
    expected = [f"bad channel: {label} is {fault}", f"good channel: {label} is good"]
    assert told == ([] if fault == "missing" else expected)


def test_a_strong_rhythm_in_one_channel_is_no_noise():
    x = SCENE.signal.copy()
    x[2500:, 4] += 200 * np.sin(2 * np.pi * 10 * np.arange(7500) / 250)
    assert not process(x, SCENE.info, **QUICK).tracks["channels"].values.any()


def test_blocks_and_pickling_change_nothing():
    x = spoil(spoil(SCENE.signal, 8, "noisy"), 3, "flat", slice(4000, None))
    options = {"rereference": "average", "measure": "auto,bands", "rate": 100}
    whole, pipeline, parts = (
        process(x, SCENE.info, **QUICK, **options),
        Pipeline(SCENE.info, **options),
        [],
    )
    for number, block in enumerate(ragged(x)):
        pipeline = pickle.loads(pickle.dumps(pipeline)) if number % 40 == 0 else pipeline
        parts.append(pipeline.process(block))
    cut = join([*parts, pipeline.flush()])
    np.testing.assert_array_equal(cut.clean, whole.clean)
    for name in ("channels", "bands"):
        np.testing.assert_allclose(cut.tracks[name].values, whole.tracks[name].values, rtol=1e-9)


def test_a_bad_eye_channel_is_no_reference():
    x, other = spoil(SCENE.signal, 8, "noisy", slice(None)), SCENE.signal.copy()
    other[:, 8] = x[:, 8]
    other[1000:, 8] = x[1000:, 8][::-1]
    first, second = (process(y, SCENE.info, mains="off", **QUICK).clean for y in (x, other))
    np.testing.assert_allclose(first, second, atol=1e-9)


def test_a_noisy_lead_gives_way():
    x = spoil(twelve_leads(), 1, "noisy", slice(2500, None))
    leads = {beat.lead for beat in process(x, TWELVE, **QUICK).beats if beat.time > 15}
    assert leads and 1 not in leads


@pytest.mark.parametrize("mode", ["live", "precise"])
def test_the_new_reference_leaves_out_bad_channels(mode):
    x = spoil(SCENE.signal + 1e4 * RNG.standard_normal(10), 4, "noisy", slice(2500, None))
    plain, average, linked = (
        process(x, SCENE.info, mode=mode, rereference=name).clean
        for name in ((), "average", "O1,O2")
    )
    good = np.delete(plain, 4, axis=1).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(
        average[:2500], (plain - plain.mean(axis=1, keepdims=True))[:2500], atol=1e-9
    )
    np.testing.assert_allclose(average[3600:], (plain - good)[3600:], atol=1e-9)
    np.testing.assert_allclose(linked, plain - plain[:, 6:].mean(axis=1, keepdims=True), atol=1e-9)


def test_a_reference_need_not_be_given_out_and_with_none_good_the_signal_is_withheld():
    options = {"channels": "C3", "rereference": "C4", "reference": "none"}
    both = process(SCENE.signal, SCENE.info, **QUICK, reference="none").clean
    out = process(spoil(SCENE.signal, 5, "flat"), SCENE.info, **QUICK, **options).clean[:, 0]
    np.testing.assert_allclose(out[:2500], (both[:, 4] - both[:, 5])[:2500], atol=1e-6)
    assert np.isnan(out[3600:6000]).all() and np.isfinite(out[7000:]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rereference": "M1"}, "no channel 'M1'"),
        ({"rereference": "VEOG"}, "not one of this person's EEG"),
        ({"rereference": "average", "preset": "ecg"}, "is for EEG"),
        ({"rate": 500}, "has only 250 Hz"),
        ({"rate": 100, "others": "keep"}, "triggers"),
        ({"bands": "high=100..130"}, "above half the sampling rate"),
        ({"bands": "alpha=13..8"}, "as in alpha=8..13"),
        ({"bands": "a=1..2,a=2..3"}, "names of their own"),
        ({"spectrum_channels": "Oz"}, "no channel 'Oz'"),
        ({"spectrum_channels": "VEOG"}, "not cleaned"),
    ],
)
def test_a_wrong_option_is_refused(options, cause):
    with pytest.raises(SettingsError, match=cause):
        Pipeline(SCENE.info, **options)


def test_the_results_name_the_bad_channels(tmp_path):
    x = spoil(spoil(SCENE.signal, 2, "flat", slice(None)), 5, "noisy", slice(5000, None))
    assert process(x, SCENE.info, **QUICK).to_mne().info["bads"] == ["F3", "C4"]
    np.savez(tmp_path / "a.npz", signal=x, fs=250, labels=SCENE.info.labels, units=SCENE.info.units)
    said = invoke(
        "process", tmp_path / "a.npz", "--out", tmp_path / "out", "--plot", "--mode", "live"
    )
    for text in (said.output, (tmp_path / "out/report.html").read_text("utf-8")):
        assert "Bad channels: F3 flat for 98%, C4 noisy for 4" in text
    summary = json.loads((tmp_path / "out/a-summary.json").read_text("utf-8"))
    assert summary["bad_channels"]["F3"] == {"flat": 0.975}
