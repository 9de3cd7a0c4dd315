import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal as sps
from scipy.special import expit

import streamecg
from helpers import ragged, tone
from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.core.output import join
from streamecg.heart.detection import network
from streamecg.heart.matching import match
from streamecg.measures.variability.window import IntervalWindow

RNG = np.random.default_rng(0)


def analyse(x, fs=360, **options):
    return streamecg.process(x, fs, mode="live", labels="off", **options)


def times(x, fs=360, **options):
    return np.array([beat.time for beat in analyse(x, fs, **options).beats])


def test_the_network_matches_its_formula():
    w, packed = SimpleNamespace(**np.load(network.MODEL.path)), network.MODEL.weights
    frames = RNG.normal(0, 0.5, (25, network.FRAME_SIZE)).astype("f4")
    hidden, cell = np.zeros((32, network.HIDDEN), "f4"), np.zeros(network.HIDDEN, "f4")
    scratch, out = np.empty(network.SCRATCH, "f4"), np.empty(network.OUTPUTS, "f4")
    h, c, states = np.zeros(network.HIDDEN), np.zeros(network.HIDDEN), []
    for t, frame in enumerate(frames):
        network.advance(packed, frame, hidden[t - 1], hidden[t], cell, scratch)
        waves = frame[:32] @ w.filters
        waves /= np.sqrt(1 + abs(waves))
        inputs = np.r_[abs(waves[:16]), waves[16:] * frame[32], abs(frame[32]), frame[33:], h]
        i, f, g, o = np.split(inputs @ w.gates + w.gates_bias, 4)
        c = expit(f) * c + expit(i) * np.tanh(g)
        states.append(h := expit(o) * np.tanh(c))
    network.judge(packed, hidden, 0, 2, scratch, out)
    units = np.maximum(np.r_[states[3], states[8], states[24]] @ w.head[2] + w.head_bias[2], 0)
    expected = w.out[2] @ units + w.out_bias[2]
    np.testing.assert_allclose(out, np.where([1, 0, 1, 1, 1], expit(expected), expected), atol=0.03)


@pytest.mark.parametrize("fs", [100, 130, 360, 1000, 8000])
@pytest.mark.parametrize("rate", [35, 72, 190])
def test_beats_are_found_soon_and_placed_finer_than_a_sample(fs, rate):
    ecg = synthetic_ecg(20, fs, heart_rate=rate)
    beats = analyse(ecg.signal + 0.005 * RNG.standard_normal(ecg.signal.shape), fs).beats
    assert len(beats) == len(ecg.beats)
    error = np.array([beat.time for beat in beats]) - ecg.beats
    assert np.abs(error).max() < 0.004
    assert error.std() < 0.0008
    assert np.median([beat.delay for beat in beats]) < 0.11
    assert beats[-1].hr == pytest.approx(rate, rel=0.04)


@pytest.mark.parametrize(
    "change", [np.negative, lambda x: x + 300, lambda x: x / 20, lambda x: x * 1e6]
)
def test_polarity_offset_and_unit_change_nothing(record, change):
    np.testing.assert_allclose(times(change(record)), times(record), atol=1e-4)


def test_the_mark_stays_on_one_wave_when_r_and_s_are_alike():
    r = synthetic_ecg(60, 500)
    sway = 1 + 0.25 * tone(0.25, 60, 500)
    x = r.signal[:, 0] * sway - np.roll(r.signal[:, 0], 17) / sway
    assert np.ptp((times(x, 500) - r.beats)[2:]) < 0.01


STRETCHES = {
    "flat": lambda x: np.full_like(x, x[0]),
    "rail": lambda x: np.full_like(x, 5.0),
    "nan": lambda x: np.full_like(x, np.nan),
    "hum": lambda x: tone(50, 20, 360),
    "hum60": lambda x: 0.1 * tone(60.1, 20, 360),
    "noise": lambda x: 0.3 * RNG.standard_normal(len(x)),
    "rumble": lambda x: np.convolve(RNG.standard_normal(len(x)), np.full(10, 0.15), "same"),
    "asystole": lambda x: 0.01 * RNG.standard_normal(len(x)) + 0.2 * tone(0.3, 20, 360),
}


# Rumble as large as the complexes is left out: as it starts, it can pass for a beat or two.
@pytest.mark.parametrize("kind", [kind for kind in STRETCHES if kind != "rumble"])
def test_no_beats_without_a_heart_and_back_within_5_s(record, kind):
    x = record[: 58 * 360, 0].copy()
    expected = times(x)
    x[20 * 360 : 40 * 360] = STRETCHES[kind](x[20 * 360 : 40 * 360])
    pipeline = Pipeline(SignalInfo(360), labels="off")
    outputs = [pipeline.process(x[: 24 * 360])]
    assert np.isnan(pipeline.vitals.heart_rate)
    assert (pipeline.vitals.quality < 0.2) == (kind != "asystole")
    reasons = {
        "asystole": "pause",
        "nan": "missing",
        "rail": "flat",
        "flat": "flat",
        "noise": "noisy",
    }
    assert pipeline.vitals.reason == reasons.get(kind, "no beats")
    out = join([*outputs, pipeline.process(x[24 * 360 :]), pipeline.flush()])
    found = np.array([beat.time for beat in out.beats])
    assert not np.any((found > 20.1) & (found < 39.9))
    assert len(match(expected[expected > 45], found, 0.15)) == np.sum(expected > 45)
    assert np.nanmax([beat.rr for beat in out.beats]) < 2
    assert [event.kind for event in out.events][-1] == "signal back"


@pytest.mark.parametrize(
    "kind", ["hum", "hum60", "noise", "rumble", "asystole", "counter", "trigger"]
)
def test_no_beats_from_the_start(kind):
    others = {
        "counter": lambda x: np.arange(7200.0) % 256,
        "trigger": lambda x: (np.arange(7200) % 300 < 9) * 5.0,
    }
    assert len(times((STRETCHES | others)[kind](np.zeros(7200)))) == 0


@pytest.mark.parametrize("fault", ["spike", "long spike", "drop"])
def test_back_within_5_s_of_a_spike_or_a_drop(fault):
    ecg = synthetic_ecg(40, 360, ventricular=0.1)
    x = ecg.signal[:, 0] + 0.01 * RNG.standard_normal(14400)
    if fault == "drop":
        x[7200:] /= 5
    else:
        x[7200 : 7201 if fault == "spike" else 7230] = 2000
    found = times(x)
    np.testing.assert_allclose(found[found > 25], ecg.beats[ecg.beats > 25], atol=0.02)


def test_no_interval_spans_even_one_missing_sample():
    ecg = synthetic_ecg(20, 360)
    ecg.signal[round(ecg.beats[10] * 360) + 150] = np.nan
    rr = [beat.rr for beat in analyse(ecg.signal).beats]
    assert np.flatnonzero(np.isnan(rr)).tolist() == [0, 11]


def test_clipping_is_named():
    pipeline = Pipeline(SignalInfo(360), labels="off")
    pipeline.process(
        np.minimum(synthetic_ecg(20).signal + 0.004 * RNG.standard_normal((7200, 1)), 0.35)
    )
    assert pipeline.vitals.reason == "clipped"
    assert pipeline.vitals.quality < 0.75


def test_an_hour_of_noise_leaves_no_more_state_than_a_minute():
    pipeline, sizes, beats = Pipeline(SignalInfo(250)), [], 0
    for _ in range(60):
        beats += len(pipeline.process(RNG.standard_normal(15000)).beats)
        sizes.append(len(pickle.dumps(pipeline)))
    assert sizes[-1] < sizes[0] + 2000
    assert beats <= 2


@pytest.mark.parametrize(("other_rate", "leads"), [(70, {0, 1}), (115, {0})])
def test_only_a_lead_of_the_same_heart_takes_over(other_rate, leads):
    x = np.column_stack(
        [synthetic_ecg(65, 250, heart_rate=rate).signal[:, 0] for rate in (70, other_rate)]
    )
    x[60 * 250 :, 0] = 0
    assert {beat.lead for beat in analyse(x, 250).beats} == leads


def test_a_lead_with_another_rhythm_is_not_taken_however_long_ours_is_off():
    x = np.column_stack(
        [synthetic_ecg(60, 250, heart_rate=rate).signal[:, 0] for rate in (115, 70)]
    )
    x[30 * 250 :, 0] = 0
    assert {beat.lead for beat in analyse(x, 250).beats} == {0}


def test_a_good_lead_is_chosen_and_another_takes_over():
    ecg = synthetic_ecg(60, 250, leads=3)
    x = ecg.signal + 0.01 * RNG.standard_normal(ecg.signal.shape)
    x[:, 0] = RNG.standard_normal(len(x))
    x[30 * 250 :, 1] = 0
    x[: 20 * 250, 2] = np.nan
    out = analyse(x, 250)
    np.testing.assert_allclose([beat.time for beat in out.beats], ecg.beats, atol=0.04)
    assert [event.detail for event in out.events if event.kind == "lead"] == ["ch1", "ch2"]
    assert max(beat.delay for beat in out.beats) < 2
    assert {beat.lead for beat in analyse(x, 250, lead=1).beats} == {1}


def test_variability_matches_its_formulas():
    rr = 0.8 + 0.04 * RNG.standard_normal(300).clip(-2, 2)
    window, ends = IntervalWindow(60), np.cumsum(rr)
    window.add([streamecg.Interval(time, interval, used=True) for time, interval in zip(ends, rr)])
    recent = 1000 * rr[ends > ends[-1] - 60]
    steps = np.diff(recent)
    expected = np.sqrt(np.mean(steps**2)), np.std(recent, ddof=1), 100 * np.mean(abs(steps) > 50)
    np.testing.assert_allclose(window.time_domain(ends[-1:])[0][:3], expected, rtol=1e-4)


@pytest.mark.parametrize("labels", ["on", "off"])
def test_ectopic_beats_stay_out_of_variability(labels):
    def rmssd(**options):
        pipeline = Pipeline(SignalInfo(360), labels=labels)
        beats = pipeline.process(synthetic_ecg(90, **options).signal).beats
        return pipeline.vitals.rmssd, beats[-1].rmssd

    np.testing.assert_allclose(rmssd(ventricular=0.1, atrial=0.05), rmssd(), rtol=0.25)


@pytest.mark.parametrize("options", [{"mode": "live"}, {"mode": "precise"}, {"preset": "fetal"}])
def test_a_whole_pipeline_ignores_blocks_and_pickles(record, options):
    x = np.hstack((record[:16000], np.roll(record[:16000], 2))) + 0.05 * RNG.standard_normal(
        (16000, 2)
    )
    x[5000:7000, 0] = np.nan
    x[9000:9003] = np.nan
    x += (
        sps.resample(synthetic_ecg(16000 / 360, heart_rate=140, width=0.5, leads=2).signal, 16000)
        * 0.3
        * ("preset" in options)
    )
    pipeline = Pipeline(SignalInfo(360, ("a", "b")), spectrum="es", **options)
    expected = join([pipeline.process(x), pipeline.flush()])
    pipeline.reset()
    outputs = []
    for index, block in enumerate(ragged(x)):
        pipeline = pickle.loads(pickle.dumps(pipeline)) if index == 150 else pipeline
        outputs.append(pipeline.process(block))
    got = join([*outputs, pipeline.flush()])
    np.testing.assert_array_equal(got.clean, expected.clean)
    for name in ("beats", "labelled", "fetal_beats", "events"):
        assert repr(getattr(got, name)) == repr(getattr(expected, name))
    np.testing.assert_allclose(got.spectra["es"].values, expected.spectra["es"].values, atol=1e-6)
    assert len(expected.beats) > 50
