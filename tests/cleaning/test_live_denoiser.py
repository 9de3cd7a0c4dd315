"""The causal denoiser, motion references, and the tapered spectrum."""

import numpy as np
import pytest
from scipy import signal as sps
from scipy import stats

from hearts import live, steady, tachycardia, with_intervals
from helpers import decibels, ragged, tone, whole
from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.cleaning.live import analysis, denoiser, phase, templates
from streamecg.dsp.polynomials import evolutionary_window
from streamecg.spectra.evolutionary import EvolutionarySpectrum

RNG = np.random.default_rng(0)
ECG, BEATS = with_intervals(steady(72, 72))
QUIET = {"labels": "off", "measure": "none"}


def level(x, fs=250):
    return sps.sosfiltfilt(sps.butter(2, 0.5, "high", fs=fs, output="sos"), x)


def noise(kind, size, fs=250):
    band = {"white": None, "muscle": (20, 49), "motion": (0.7, 6), "wander": (0.05, 0.4)}[kind]
    x = np.random.default_rng(1).standard_normal(size)
    x = sps.sosfilt(sps.butter(2, band, "band", fs=fs, output="sos"), x) if band else x
    return x / x.std()


def denoised(x, fs=250, **options):
    return live(x, fs, denoise="on", **QUIET, **options).clean[:, 0]


@pytest.mark.parametrize("fs", [130, 1000])
@pytest.mark.parametrize(
    ("kind", "least"), [("white", 9), ("muscle", 9), ("motion", 7), ("wander", 17)]
)
def test_noise_as_large_as_the_signal_is_taken_out(fs, kind, least):
    clean = level(with_intervals(steady(72, 50), fs)[0], fs)
    out = denoised(clean + clean.std() * noise(kind, len(clean), fs), fs)
    assert decibels(clean[20 * fs :], (out - clean)[20 * fs :]) > least


def test_it_steps_aside_on_a_clean_signal_and_is_off_unless_asked_for():
    clean = level(synthetic_ecg(60, 250, ventricular=0.1).signal[:, 0])
    assert decibels(clean[5000:], (denoised(clean) - clean)[5000:]) > 30
    noisy = ECG + 0.2 * noise("white", len(ECG))
    for options in ({}, {"denoise": "auto"}):
        np.testing.assert_array_equal(
            live(noisy, baseline="off", mains="off", **options).clean[:, 0], noisy
        )


def test_the_future_does_not_change_the_past_and_nor_do_blocks():
    x = ECG + 0.15 * noise("white", len(ECG))
    expected, pipeline = denoised(x), Pipeline(SignalInfo(250), denoise="on")
    assert pipeline.delay == 0
    for cut in (5003, round(BEATS[30] * 250) - 2):
        changed = np.r_[x[:cut], RNG.standard_normal(len(x) - cut)]
        np.testing.assert_array_equal(denoised(changed)[:cut], expected[:cut])
    parts = []
    for number, block in enumerate(
        ragged(x, longest=100)
    ):  # as the live loop does, it searches seldom
        parts.append(pipeline.scheduler.clean(block[:, None].copy())[:, 0])
        if number % 40 == 0:
            pipeline.scheduler.run_all()
    np.testing.assert_array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize("kind", ["white", "motion"])
@pytest.mark.parametrize("missing", [1, 5], ids=["dropped beat", "pause"])
def test_no_beat_is_drawn_where_there_was_none(kind, missing):
    clean, gone = ECG.copy(), np.round(BEATS[40 : 40 + missing] * 250).astype(int)
    clean[gone[0] - 65 : gone[-1] + 120] = 0
    clean = level(clean)
    out = denoised(clean + 0.5 * clean.std() * noise(kind, len(clean)))
    assert max(np.ptp(out[at - 12 : at + 12]) for at in gone) < 0.15 * np.ptp(ECG)


def test_ventricular_beats_and_tachycardia_keep_their_shape():
    ecg = synthetic_ecg(60, 250, ventricular=0.03, seed=3)
    clean = level(np.r_[ecg.signal[:, 0], 0.7 * tachycardia(190, 10)])
    out = denoised(clean + 0.05 * noise("white", len(clean)))
    odd = [round(at * 250) for at, label in zip(ecg.beats, ecg.labels) if label == "V" and at > 10]
    assert odd
    for span in [
        *(slice(at - 25, at + 90) for at in odd),
        slice(15_000, 15_500),
        slice(16_000, 17_200),
    ]:
        assert np.corrcoef(out[span], clean[span])[0, 1] > 0.95
        assert np.ptp(out[span]) == pytest.approx(np.ptp(clean[span]), rel=0.2)


def test_a_step_of_the_st_level_shows_within_five_beats():
    stepped, peaks = ECG.copy(), np.round(BEATS * 250).astype(int)
    for at in peaks[40:-1]:
        stepped[at + 10 : at + 60] += 0.1 * sps.windows.tukey(50, 0.4)
    added = 0.1 * noise("white", len(ECG))
    change = denoised(level(stepped) + added) - denoised(level(ECG) + added)
    at = peaks[44]
    assert change[at + 22 : at + 42].mean() - change[at - 18 : at - 10].mean() > 0.06


def test_the_offset_stays_only_with_the_baseline_off():
    assert np.median(denoised(ECG + 300)[2500:]) == pytest.approx(0, abs=0.1)
    assert np.median(denoised(ECG + 300, baseline="off")[2500:]) == pytest.approx(300, abs=0.1)


def test_eeg_loses_white_noise_and_nothing_else():
    brain = 20 * tone(10, 40, 250) + 3 * sps.lfilter([1], [1, -0.95], noise("white", 10_000))
    added = 12 * RNG.standard_normal(10_000)
    options = {"preset": "eeg", "baseline": "off", "mains": "off"}
    assert decibels(added[2500:], (denoised(brain + added, **options) - brain)[2500:]) > 3
    assert decibels(brain, denoised(brain, **options) - brain) > 25


def test_a_step_of_the_phase_filter_matches_its_formula():
    known = templates.Templates(125, 1)
    places, beats = known.hazards.shape[1], RNG.standard_normal(known.beats.shape[1:])
    beats[:, templates.MISMATCH] **= 2
    old, shares = RNG.random((2, 2, places)), np.array([0.7, 0.2])
    new, estimates = np.empty_like(old), np.empty(phase.ESTIMATES)
    phase.advance(old, new, known.hazards, known.entries, shares)
    stay = old[:, 0] * (1 - known.hazards.sum(axis=0))
    chances = np.c_[np.zeros(2), stay[:, :-1]]
    chances[:, -1] += stay[:, -1]
    share = (shares - 0.05 + 1e-4) / (0.9 + 2e-4)
    for entry, hazards, weights in zip(known.entries, known.hazards, (share, share**0.5)):
        chances[:, entry] += np.sum(old[:, 0] * hazards) * weights
    np.testing.assert_allclose(new[:, 0], chances)
    mean = beats[:, templates.MEAN, :places]
    scale = np.sqrt(0.25 + beats[:, templates.MISMATCH, :places])
    posterior = chances * stats.t.pdf(0.3, 7, mean + new[:, 1], scale)
    phase.observe(new, beats, shares, phase.zones_of(places, 125), 0.3, 0.5, 0.1, estimates)
    np.testing.assert_allclose(new[:, 0], posterior / posterior.sum(), rtol=1e-6)
    assert estimates[phase.NOW] == pytest.approx(np.sum(posterior * mean) / posterior.sum())


def test_the_network_matches_its_formula():
    x = (ECG + 0.1 * noise("white", len(ECG)))[:2500, None]
    beats = [(b * 250, int(b * 250) + 25) for b in BEATS[:11]]
    parts, features = analysis.Analyser(250, 1).process(x, beats)
    parts, w = parts[1::2, 0], np.load(denoiser.NETWORK.file.path)
    hidden, cell, expected = np.zeros(48), np.zeros(48), []

    def layer(name, *inputs):
        return np.concatenate(inputs) @ w[name] + w[f"{name}_bias"]

    is_quick = np.isin(np.arange(analysis.OFFSET), [0, 1, 2, 3, 4, 8, 9, 10, 11, 12])
    for frame, (row, part) in enumerate(zip(features[:, 0], parts)):
        units = np.maximum(layer("units", row), 0)
        enter, keep, offered, show = layer("gates", row, units, hidden).reshape(4, -1)
        cell = cell / (1 + np.exp(-keep)) + np.tanh(offered) / (1 + np.exp(-enter))
        hidden = np.tanh(cell) / (1 + np.exp(-show))
        out = layer("out", np.maximum(layer("head", units, hidden), 0))
        gains = out[: analysis.OFFSET] / (1 + np.exp(-out[denoiser.GATE]))
        gains += (1 - row[analysis.TRUST]) * denoiser.FADES * (denoiser.BEATLESS - gains)
        gains[is_quick] *= min(frame / 125 / 6, 1) ** 2
        expected.append(np.r_[gains, 1] @ part)
    taken = x - denoiser.LiveDenoiser(250, 1).process(x, beats)
    assert decibels(np.array(expected), taken[1::2, 0] - expected) > 30


def with_accelerometer(ecg, axes):
    info = SignalInfo(250, ("ECG", "ACC_X", "ACC_Y", "ACC_Z"), ("mV", "g", "g", "g"))
    outputs = (
        live(np.c_[ecg, axes], info, reference=names, **QUIET) for names in ("none", "1,2,3")
    )
    return [out.clean[5000:, 0] for out in outputs]


def test_an_accelerometer_cancels_what_it_explains_and_otherwise_does_nothing():
    steps = tone(2.6, len(ECG) / 250, 250) + 0.4 * noise("motion", len(ECG))
    axes = np.c_[steps, 0.5 * np.roll(steps, 9), 1 + 0.02 * RNG.standard_normal(len(ECG))]
    axes[9000:, 1] += 0.7  # a change of posture
    np.testing.assert_allclose(*with_accelerometer(ECG, axes), atol=1e-5)
    clean = with_accelerometer(ECG, axes)[0]
    before, after = with_accelerometer(ECG + 0.5 * np.roll(steps, 2), axes)
    assert decibels(before - clean, after - clean) > 8


def test_the_tapered_window_matches_its_formula_and_has_no_ghost_lines():
    hann, powers = np.hanning(77)[1:-1], np.vander(np.linspace(-1, 1, 75), 3, increasing=True)
    fitted = np.linalg.solve(powers.T @ (hann[:, None] * powers), powers.T * hann)[0]
    np.testing.assert_allclose(evolutionary_window(75, 3, tapered=True), fitted, atol=1e-12)
    spike = np.exp(-0.5 * ((np.arange(1000) - 500) / 2.5) ** 2)

    def ghost(taper):
        power = whole(EvolutionarySpectrum(250, taper=taper), spike)[:, 20:60].sum(axis=1)
        return 10 * np.log10(power[109:116].max() / power[100])

    assert ghost("on") < -15 < -7 < ghost("off")
