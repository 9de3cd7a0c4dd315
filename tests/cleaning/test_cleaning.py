import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import decibels, tone, whole
from streamecg import synthetic_ecg
from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.cleaning.ehos import EhosDenoiser
from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.cleaning.precise.bands import EDGES, BandSplitter
from streamecg.cleaning.smoothing import BandPass
from streamecg.cleaning.trend import Trend
from streamecg.dsp.polynomials import evolutionary_window
from streamecg.dsp.resample import Resampler

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("fs", "mains"), [(130, 59.3), (250, 50.3), (360, 60.0), (1000, 49.6), (8000, 60.1)]
)
def test_hum_is_found_and_followed(fs, mains):
    ecg = synthetic_ecg(14, fs).signal[:, 0]
    time = np.arange(len(ecg)) / fs
    ecg += 0.005 * RNG.standard_normal(len(ecg))
    phase = 2 * np.pi * mains * time + np.sin(0.3 * time)
    hum = 0.4 * np.sin(phase) + sum(
        0.1 * np.sin(h * phase) for h in (2, 3) if h * mains < fs / 2 - 5
    )
    stage = HumCanceller(fs, 1)
    out = stage.process(ecg + hum + 300)[:, 0] - 300
    assert stage.frequency == pytest.approx(mains, abs=0.1)
    assert decibels(hum[4 * fs :], (out - ecg)[4 * fs :]) > 30


def humming(fs, mains, sizes, seed):
    """An ECG from a random start, and drifting hum whose first harmonics have these sizes."""
    rng = np.random.default_rng(seed)
    ecg = synthetic_ecg(15, fs, seed=seed).signal[rng.integers(fs) :, 0][: 14 * fs]
    time = np.arange(len(ecg)) / fs
    phase = 2 * np.pi * mains * time + np.sin(0.3 * time)
    hum = sum(0.3 * size * np.sin(h * phase + rng.uniform(0, 7)) for h, size in enumerate(sizes, 1))
    return ecg + 0.005 * rng.standard_normal(len(ecg)), hum


@pytest.mark.parametrize(
    ("fs", "family", "sizes"),
    [
        (500, 50, (0, 1)), (250, 50, (0, 1)), (256, 60, (0, 1)), (500, 50, (0, 0, 1)),
        (1000, 60, (0, 0, 1)), (250, 50, (0.1, 1)), (500, 60, (0.3, 1, 1)),
    ],
)  # fmt: skip
def test_hum_with_little_or_no_fundamental_is_removed_from_any_start(fs, family, sizes):
    for seed, mains in enumerate(family + np.linspace(-0.4, 0.4, 21)):
        ecg, hum = humming(fs, mains, sizes, seed)
        stage = HumCanceller(fs, 1, mains=family if seed % 2 else None)
        left = stage.process(ecg + hum)[:, 0] - ecg
        assert stage.frequency == pytest.approx(mains, abs=0.05)
        assert decibels(hum[2 * fs :], left[2 * fs :]) > 30


def test_a_harmonic_of_the_other_family_is_left_if_the_mains_is_named():
    x = sum(humming(500, 50, (0, 1), 0))
    assert np.array_equal(HumCanceller(500, 1, mains=60).process(x)[:, 0], x)


def test_a_third_harmonic_that_aliases_to_the_second_does_not_mislead():
    for seed, mains in enumerate((49.7, 49.85, 50.15, 50.3)):
        ecg, hum = humming(250, mains, (0.5, 0, 1), seed)
        stage = HumCanceller(250, 1)
        left = stage.process(ecg + hum)[:, 0] - ecg
        assert stage.frequency == pytest.approx(mains, abs=0.05)
        assert decibels(hum[2000:], left[2000:]) > 30


def test_a_harmonic_is_still_followed_when_the_fundamental_ends():
    ecg, harmonic = humming(500, 50.2, (0, 0.5), 0)
    fundamental = humming(500, 50.2, (1,), 0)[1] * np.interp(np.arange(7000), (1000, 1500), (1, 0))
    stage = HumCanceller(500, 1)
    left = stage.process(ecg + harmonic + fundamental)[:, 0] - ecg
    assert stage.frequency == pytest.approx(50.2, abs=0.05)
    assert decibels(harmonic[3000:], left[3000:]) > 30


def test_a_signal_without_hum_is_left_exactly_alone():
    x = synthetic_ecg(60, 500, leads=12).signal + 0.02 * RNG.standard_normal((30000, 12))
    stage = HumCanceller(500, 12)
    assert np.array_equal(stage.process(x), x)
    assert stage.frequency is None


def test_hum_that_stops_or_changes_family_is_let_go():
    ecg = synthetic_ecg(60, 500).signal[:, 0] + 0.005 * RNG.standard_normal(30000)
    hum = np.r_[tone(50, 15, 500), tone(60, 15, 500), np.zeros(15000)]
    left = HumCanceller(500, 1).process(ecg + hum)[:, 0] - ecg
    assert np.abs(left[10000:15000]).max() < 0.03
    assert np.abs(left[16500:]).max() < 0.03


def test_hum_removal_does_not_ring_after_a_complex():
    ecg = synthetic_ecg(20, 500, width=0.6)
    x = ecg.signal[:, 0] + 0.003 * RNG.standard_normal(10000)
    left = HumCanceller(500, 1).process(x + 0.3 * tone(50, 20, 500))[:, 0] - x
    assert np.abs(left[2500:]).max() < 0.01


def test_filters_match_their_formulas(record):
    x = record[:3000]
    pace = 1 - np.exp(-2 * np.pi * 0.05 / 360)
    np.testing.assert_allclose(
        whole(HighPass(360, 1), x), sps.lfilter([1, -1], [1, pace - 1], x - x[0], axis=0), atol=1e-9
    )
    sections = np.vstack(
        [sps.butter(2, f, kind, fs=360, output="sos") for f, kind in ((1, "high"), (30, "low"))]
    )
    np.testing.assert_allclose(
        whole(BandPass(360, 1, low=1, high=30), x),
        sps.sosfilt(sections, x - x[0], axis=0),
        atol=1e-9,
    )
    once = x[0, 0] + sps.lfilter([101 / 720], [1, 101 / 720 - 1], x[:, 0] - x[0, 0])
    steepness = sps.lfilter([1, -1], [1, 101 / 720 - 1], once - x[0, 0])
    level, slope, spread, activity, mean, peak, usual, size = x[0, 0], *np.zeros(7)
    expected = [0.0]
    for value, steep in zip(x[1:, 0], np.abs(steepness[1:])):
        error = value - level
        expected.append(error - mean)
        spread += 5 / 720 * (abs(error) - spread)
        peak = max(steep, peak * (1 - 5.4 / 720))
        usual += 2 / 720 * (peak - usual)
        heard = error / (1 + (error / 3 / spread) ** 2) / (1 + (peak / 0.56 / usual) ** 2)
        activity += 2.1 / 720 * (abs(slope) - activity)
        rate = min(22 + 11.3 * activity / spread, 60)
        slope += (0.088 * rate**2 * heard - 1.3 * slope) / 720
        level += (rate * heard + slope) / 720
        size += 2 / 720 * (abs(error) - size)
        mean = np.clip(mean + 0.17 / 720 * (error - heard / 2 - mean), -size, size)
    np.testing.assert_allclose(whole(BaselineTracker(360, 1), x)[:, 0], expected, atol=1e-9)


def test_the_trend_is_a_centred_low_pass():
    ramp = np.arange(5000.0)[:, None]
    np.testing.assert_allclose(whole(Trend(500, 1), ramp)[700:-700], ramp[700:-700], atol=1e-6)
    slow, fast = tone(0.1, 20, 500), tone(1.5, 20, 500)
    assert np.abs(whole(Trend(500, 1), slow + fast)[700:-700, 0] - slow[700:-700]).max() < 0.04


@pytest.mark.parametrize(("fs", "rate"), [(100, 120), (360, 150), (8000, 120)])
def test_resampling_keeps_time_and_size(fs, rate):
    out = whole(Resampler(fs, rate, 1, cutoff=45, reach=0.1), tone(17, 4, fs)[:, None])[:, 0]
    np.testing.assert_allclose(out[20:-20], tone(17, 4, rate)[20:-20], atol=3e-3)


@pytest.mark.parametrize("fs", [128, 1000])
def test_bands_add_up_and_hold_their_own_tones(fs):
    x = tone(np.sqrt(EDGES[2] * EDGES[3]), 4, fs)
    bands = BandSplitter(fs).process(x[:, None])[:, 0]
    np.testing.assert_allclose(bands.sum(axis=0), x[: bands.shape[1]], atol=1e-12)
    assert bands.var(axis=1).argmax() == 3


def test_the_third_moment_denoiser_matches_its_formula_and_gains_8_db(record):
    clean = record[:7200, 0] - record[:7200, 0].mean()
    x = clean + clean.std() * np.random.default_rng(0).standard_normal(len(clean))
    windows = [np.ones(1), *(evolutionary_window(size, 3) for size in (7, 15, 29, 59, 109))]
    smoothed = [np.convolve(x, window, "same") for window in windows]
    padded = [np.pad(window, 54 - len(window) // 2) for window in windows]
    gains = np.linalg.norm(np.diff(padded, axis=0), axis=1)
    logs = sps.lfilter([1 / 180], [1, 1 / 180 - 1], np.log(np.abs(smoothed[0] - smoothed[1])))
    expected = smoothed[-1].copy()
    for finer, coarser, window, gain in zip(
        smoothed, smoothed[1:], [*windows[1:4], windows[3], windows[3]], gains
    ):
        scaled = (finer - coarser) / (1.887 * np.exp(logs) * gain / gains[0])
        moment = np.convolve(scaled**3, window**3 / np.sum(window**3), "same")
        expected += (finer - coarser) * moment**2 / (moment**2 + 14**2)
    out = whole(EhosDenoiser(360, 1), x)[:, 0]
    np.testing.assert_allclose(out[3000:-110], expected[3000:-110], atol=1e-5)
    assert decibels(clean, out - clean) > 8


@pytest.mark.parametrize("mode", ["live", "precise"])
def test_a_baseline_of_0_05_keeps_the_st_segment(mode):
    x = np.zeros(10000)
    x[5000:5050] = 3
    after = streamecg.process(x, 500, mode=mode, baseline=0.05).clean[5060:6000, 0]
    assert np.abs(after).max() < 0.1
    assert np.abs(np.diff(after[::10]) * 50).max() < 0.3


@pytest.mark.parametrize(
    ("options", "ahead"), [({"mode": "live"}, 0), ({}, 540), ({"denoise": "ehos"}, 540)]
)
def test_the_future_does_not_change_the_past(record, options, ahead):
    x = record[:12000, 0] + 0.3 * tone(50, 100, 360)[:12000] + 0.2 * RNG.standard_normal(12000)
    changed = np.r_[x[:9000], 5 * RNG.standard_normal(3000)]
    one, other = (streamecg.process(s, 360, labels="off", **options).clean for s in (x, changed))
    assert np.array_equal(one[: 9000 - ahead], other[: 9000 - ahead])
    assert not np.array_equal(one[:9001], other[:9001])


@pytest.mark.parametrize(("fs", "gain"), [(128, 9), (360, 13), (2000, 16)])
def test_the_denoiser_removes_noise_and_steps_aside(fs, gain):
    clean = sps.filtfilt(
        *sps.butter(2, 0.5, "high", fs=fs), synthetic_ecg(50, fs, seed=3).signal[:, 0]
    )
    noise = RNG.standard_normal(len(clean)) * clean.std() * (np.arange(len(clean)) < 35 * fs)
    error = streamecg.process(clean + noise, fs, baseline="off", labels="off").clean[:, 0] - clean
    assert decibels(clean[20 * fs : 33 * fs], error[20 * fs : 33 * fs]) > gain
    assert decibels(clean[42 * fs :], error[42 * fs :]) > 28


def test_the_denoiser_works_without_beats():
    alpha = tone(10, 30, 500) * (1 + 0.5 * tone(0.3, 30, 500))
    noisy = alpha + alpha.std() * RNG.standard_normal(len(alpha))
    out = streamecg.process(noisy, 500, preset="eeg", baseline="off").clean[:, 0]
    assert decibels(alpha, out - alpha) > 8


def test_the_denoiser_keeps_a_first_odd_complex_and_pacing_spikes():
    ecg = synthetic_ecg(10, 500, width=0.5)
    x = 0.3 * ecg.signal[:, 0] + 0.004 * RNG.standard_normal(5000)
    x[np.round(ecg.beats[::2] * 500).astype(int) - 30] -= 0.4
    kept, plain = (
        streamecg.process(x, 500, denoise=d, labels="off").clean for d in ("auto", "off")
    )
    assert np.abs(kept - plain).max() < 0.04


def test_the_live_baseline_is_back_soon_after_a_jump():
    x = synthetic_ecg(40, 360).signal[:, 0]
    calm, jumped = (
        whole(BaselineTracker(360, 1), x + size * (np.arange(len(x)) > 7200)) for size in (0, 300)
    )
    assert np.abs(jumped - calm)[30 * 360 :].max() < 0.3
