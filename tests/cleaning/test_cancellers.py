"""The adaptive cancellers: their formulas, and what they take out."""

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import decibels, ragged
from streamecg import Canceller, Pipeline, SettingsError, SignalInfo, StreamEcgError, synthetic_ecg
from streamecg.cleaning import canceller
from streamecg.cleaning.adaptive_filter import Rule, Tuning
from streamecg.core.output import join
from streamecg.simulation.synthetic.scenes import eeg_scene

RNG = np.random.default_rng(0)
REFERENCES = RNG.standard_normal((2000, 2))
PRIMARY = (
    sps.lfilter([0.5, -0.3], 1, REFERENCES[:, 0])
    + REFERENCES[:, 1]
    + 0.1 * RNG.standard_normal(2000)
)
REGRESSORS = np.hstack([np.vstack((np.zeros((k, 2)), REFERENCES))[:2000] for k in range(3)])
WITH_REFERENCE = SignalInfo(250, ("II", "REF"))


def clean(x, info, **options):
    return streamecg.process(x, info, **{"mode": "live", "labels": "off"} | options)


def noisy_ecg(seconds=40):
    """Returns the ECG, and the same with noise beside that noise's reference."""
    ecg = synthetic_ecg(seconds, 250).signal[:, 0]
    noise = 0.3 * np.random.default_rng(1).standard_normal(len(ecg))
    return ecg, np.column_stack((ecg + sps.lfilter([0.8, -0.3], 1, noise), noise))


@pytest.mark.parametrize("method", ["lms", "nlms"])
def test_a_textbook_rule_matches_its_formula_even_if_the_reference_is_knocked(method):
    references = REFERENCES.copy()
    references[1500:1502] *= 100 if method == "nlms" else 4
    weights, errors = np.zeros(6), []
    for k, y in enumerate(PRIMARY):
        x = np.vstack((np.zeros((2, 2)), references))[k : k + 3][::-1].ravel()
        errors.append(y - weights @ x)
        weights += 0.02 * errors[-1] * x * (2 if method == "lms" else 1 / (x @ x))
    textbook = Canceller(250, method=method, taps=3, step=0.02, high_pass=0)
    np.testing.assert_allclose(textbook.process(PRIMARY, references), errors, atol=1e-10)
    np.testing.assert_allclose(textbook.weights[0], weights.reshape(3, 2).T, atol=1e-10)


def test_rls_is_the_weighted_least_squares_solution():
    textbook = Canceller(250, method="rls", taps=3, memory=2.0, high_pass=0)
    textbook.process(PRIMARY, REFERENCES)
    root = np.exp(-((1999 - np.arange(2000)) // 10 * 10) / 500) ** 0.5
    expected = np.linalg.lstsq(REGRESSORS * root[:, None], PRIMARY * root)[0]
    np.testing.assert_allclose(textbook.weights[0], expected.reshape(3, 2).T, atol=1e-5)


def test_rls_with_spaced_taps_a_band_and_a_prior_matches_its_formula():
    tuning = Tuning(
        1e9, 0.0, 0.0, (8.0, 40.0), 0.012, least_ridge=0.02, prior=0.5, is_checked=False
    )
    stage = canceller.Canceller(250, 1, 1, Rule("rls", 3), tuning)
    stage.process(np.column_stack((PRIMARY, REFERENCES[:, 0])))
    band = np.vstack(
        [sps.butter(2, *edge, fs=250, output="sos") for edge in ((8, "hp"), (40, "lp"))]
    )
    y, x = sps.sosfilt(band, [PRIMARY, REFERENCES[:, 0]])
    taps = np.column_stack([np.r_[np.zeros(lag), x][:2000] for lag in (0, 3, 6)])
    energies, moments = (taps**2).sum(axis=1), taps.T @ taps
    share = 0.02 + 0.5 * 250 * (energies**2).sum() / energies.sum() ** 2
    expected = np.linalg.solve(moments + share * np.diag(np.diag(moments)), taps.T @ y)
    np.testing.assert_allclose(stage.filter.weights[0, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("fs", [0.01, 4, 250, 44_100])
def test_weights_and_response_are_the_path_of_the_noise_at_any_rate(fs):
    path, noise = [0.5, -0.3, 0.1, 0.0], RNG.standard_normal((6000, 2))
    learner = Canceller(fs)
    assert learner.weights.shape == (0, 0, 4)
    learner.process(np.c_[sps.lfilter(path, 1, noise[:, 0]), 2 * noise[:, 1], noise[:, 1]], noise)
    freqs, gain = learner.response()
    assert learner.weights.shape == (3, 2, 4) and gain.shape == (3, 2, len(freqs))
    np.testing.assert_allclose(learner.weights[0], [path, [0] * 4], atol=0.01)
    np.testing.assert_allclose(gain[0, 0], sps.freqz(path, 1, freqs, fs=fs)[1], atol=0.02)
    assert freqs[-1] == fs / 2 and np.allclose(gain[1, 1], 2, atol=0.04)


def test_a_step_that_cannot_work_is_said():
    with pytest.raises(StreamEcgError, match="smaller --step"):
        Canceller(250, method="lms", step=5.0).process(PRIMARY, REFERENCES)
    with pytest.raises(StreamEcgError, match="smaller --step"):
        clean(noisy_ecg()[1], WITH_REFERENCE, reference="REF", canceller="lms", step=5.0)
    with pytest.raises(SettingsError, match="step of nlms"):
        Canceller(250, step=3)
    with pytest.warns(UserWarning, match="rls has no step"):
        Canceller(250, method="rls", step=0.1)
    with pytest.warns(UserWarning, match="rls has no step"):
        Pipeline(WITH_REFERENCE, reference="REF", canceller="rls", step=0.1)


@pytest.mark.parametrize("method", ["nlms", "rls"])
def test_references_on_an_offset_are_cancelled(record, method):
    noise = sps.lfilter([1], [1, -0.8], RNG.standard_normal(len(record)))
    x = np.column_stack((record[:, 0] + sps.lfilter([0.4, 0.2], 1, noise), 1000 * noise + 3e5))
    x[0, 1] = 3e5
    out = clean(x, 360, reference=1, canceller=method, baseline="off", mains="off")
    assert decibels(x[7200:, :1] - record[7200:], out.clean[7200:] - record[7200:]) > 20


@pytest.mark.parametrize("method", ["nlms", "rls"])
@pytest.mark.parametrize(
    ("seconds", "kinds"),
    [(0.1, ["reference back"]), (6, ["reference back"]), (12, ["canceller restarted"])],
)
def test_a_faulty_reference_is_told_and_left_out_and_cancelling_resumes(method, seconds, kinds):
    (ecg, x), fault = noisy_ecg(50), slice(2500, 2500 + round(250 * seconds))
    x[fault, 1] += 30 * RNG.standard_normal(fault.stop - fault.start)
    options = {"reference": "REF", "canceller": method, "baseline": "off", "mode": "live"}
    out = streamecg.process(x, WITH_REFERENCE, **options)
    events = [e for e in out.events if "reference" in e.kind or "canceller" in e.kind]
    assert [event.kind for event in events] == ["reference fault", *kinds]
    assert events[0].time == pytest.approx(10, abs=0.02) and "REF" in events[0].detail
    assert np.abs(out.clean[2500:, 0] - ecg[2500:]).max() < 1.2 * np.abs(x[:, 0] - ecg).max()
    error = (out.clean[:, 0] - ecg)[-2500:]
    assert decibels((x[:, 0] - ecg)[-2500:], sps.detrend(error)) > 20
    pipeline = Pipeline(WITH_REFERENCE, **options)
    assert join([*map(pipeline.process, ragged(x)), pipeline.flush()]).events == out.events


def test_the_track_has_the_decibels_that_were_taken_out():
    _, x = noisy_ecg()
    x[5000:5300, 0] = np.nan
    out = clean(x, WITH_REFERENCE, reference="REF", baseline="off", mains="off")
    rows = out.tracks["canceller"]
    assert (rows.fields, rows.units, rows.track.rate) == (("II",), ("dB",), 2)
    span = slice(round(29.75 * 250 - 0.5), round(30.25 * 250 - 0.5) + 1)
    expected = 10 * np.log10(x[span, 0].var() / out.clean[span, 0].var())
    assert rows["II"][rows.times == 30] == pytest.approx(expected, abs=0.1) and expected > 2
    assert np.isnan(rows["II"][rows.times == 20.5])
    assert "canceller" not in clean(x, WITH_REFERENCE).tracks
    with pytest.raises(SettingsError, match="name it with --reference"):
        clean(x, WITH_REFERENCE, measure="canceller")


@pytest.mark.parametrize("seed", range(4))
def test_a_person_who_does_not_blink_keeps_the_frontal_alpha(seed):
    scene = eeg_scene(40, seed=seed)
    x, info = scene.wanted[:, :8].copy(), scene.info.pick(range(8))
    spindles = 1 + np.sin(2 * np.pi * np.arange(len(x)) / 250 / (2 + seed))
    x[:, :4] += 0.6 * spindles[:, None] * x[:, 6:7]
    powers = [
        sps.welch(clean(x, info, reference=r).clean, 250, axis=0)[1][8:14].sum(axis=0)
        for r in ((), "none")
    ]
    np.testing.assert_allclose(*powers, rtol=0.03)


def test_a_pop_of_one_electrode_or_of_all_is_no_blink():
    scene = eeg_scene(30)
    x, info = scene.wanted[:, :8].copy(), scene.info.pick(range(8))
    x[2500:2560, 0] += 300 * np.hanning(60)
    x[5000:5060] += 300 * np.hanning(60)[:, None]
    change = clean(x, info).clean - clean(x, info, reference="none").clean
    assert np.abs(change[np.r_[2520:2540, 5020:5040]]).max() < 10  # the middle of each pop


@pytest.mark.parametrize(("reference", "removes_blinks"), [("ECG", False), ("auto,ECG", True)])
def test_the_heart_is_taken_out_of_eeg_alone_or_with_the_eyes(reference, removes_blinks):
    scene, ecg = eeg_scene(60), synthetic_ecg(60, 250)
    info = SignalInfo(250, (*scene.info.labels, "ECG"))
    heart = 30 * np.roll(ecg.signal, 2) * np.linspace(-1, 1, 10)
    x = np.hstack((scene.signal + heart, ecg.signal))
    after, before = (clean(x, info, reference=r).clean for r in (reference, "none"))

    def mean_size(signal, times, channel):
        windows = np.round(times[(times > 20) & (times < 59)] * 250).astype(int)[:, None]
        return np.ptp(signal[windows + np.arange(-12, 13), channel].mean(axis=0))

    without_heart = clean(np.hstack((scene.signal, ecg.signal)), info, reference="none").clean
    left, added = (mean_size(y - without_heart, ecg.beats, 7) for y in (after, before))
    assert left < 0.2 * added
    blink = mean_size(after, scene.times, 0) / mean_size(before, scene.times, 0)
    assert blink < 0.2 if removes_blinks else blink > 0.95


@pytest.mark.parametrize("method", ["nlms", "rls"])
@pytest.mark.parametrize("noise", [0, 1, 20])
def test_a_reference_that_picks_up_the_heart_is_said_and_strong_noise_is_not_taken_for_that(
    method, noise
):
    ecg, x = noisy_ecg()
    x[:, 0] = ecg + noise * (x[:, 0] - ecg)
    x[:, 1] = x[:, 1] if noise else 0.02 * ecg + 0.01 * x[:, 1]
    events = clean(x, WITH_REFERENCE, reference="REF", canceller=method).events
    assert [event.kind for event in events].count("heart cancelled") == (noise == 0)


@pytest.mark.parametrize("fault", [0.0, np.nan, 300])
def test_one_bad_forehead_channel_leaves_the_blinks_to_the_other(fault):
    scene = eeg_scene(40)
    x, info = scene.signal[:, :8].copy(), scene.info.pick(range(8))
    x[:, 1] = fault * RNG.standard_normal(len(x))
    windows = np.round(scene.times[3:] * 250).astype(int)[:, None] + np.arange(-50, 50)
    after, before = (
        np.ptp(clean(x, info, reference=r).clean[windows, 0].mean(axis=0)) for r in ((), "none")
    )
    assert after < 0.2 * before


def test_alpha_that_the_eye_channels_pick_up_stays_while_the_eyes_rest():
    scene = eeg_scene(60)
    x = scene.signal.copy()
    x[:, :8] += 0.5 * scene.wanted[:, 6:7]
    x[:, 8:] += 0.5 * scene.wanted[:, 6:7]
    movements = np.r_[scene.times, np.arange(0, 61, 5.5)]  # the blinks and the glances
    is_calm = np.abs(np.arange(len(x))[:, None] / 250 - movements).min(axis=1) > 0.6
    band = sps.butter(2, (8, 13), "band", fs=250, output="sos")
    after, before = (
        sps.sosfiltfilt(band, clean(x, scene.info, reference=r).clean, axis=0) for r in ((), "none")
    )
    np.testing.assert_allclose(after[is_calm].var(axis=0), before[is_calm].var(axis=0), rtol=0.15)


def test_an_ecg_is_named_without_its_type_and_is_both_a_reference_and_cleaned():
    info = SignalInfo(250, ("EEG Fz", "EEG Cz", "ECG ECG"))
    table = Pipeline(info, channels="Cz,ECG", reference="auto,ECG").plan.table
    assert (table.cleaned, table.hearts, table.ecg_beside_eeg) == ([1, 2], [2], [2])
