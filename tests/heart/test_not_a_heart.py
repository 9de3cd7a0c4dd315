"""What is not a heart gives no beats, and glitches hide none."""

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import tone
from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.heart.detection.signal_faults import SpikeGuard


def live(x, fs):
    return streamecg.process(x, fs, mode="live", labels="off")


def times(x, fs):
    return np.array([beat.time for beat in live(x, fs).beats])


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize("fs", [100, 500])
@pytest.mark.parametrize("rate", [30, 60, 97, 150])
@pytest.mark.parametrize("width", [0.02, 0.05, 0.1, 0.2])
@pytest.mark.parametrize("shape", [np.ones, np.hanning, np.bartlett])
def test_square_pulses_and_knocks_are_no_beats(fs, rate, width, shape):
    starts = np.arange(20 * fs) % (60 * fs // rate) == fs // 3
    x = 3.2 - np.convolve(starts, shape(round(width * fs) + 1), "same") + 0.003 * noise(20 * fs)
    assert not len(times(x, fs))


def test_a_heart_is_found_once_knocks_have_ended():
    ecg = synthetic_ecg(20, 250)
    knocks = np.convolve(np.arange(2500) % 190 == 100, np.hanning(12), "same")
    found = times(np.r_[knocks, ecg.signal[:, 0]] + 0.002 * noise(7500), 250) - 10
    assert found[0] > 0
    np.testing.assert_allclose(found[found > 4], ecg.beats[ecg.beats > 4], atol=0.01)


@pytest.mark.parametrize("fs", [125, 360, 1000])
def test_single_wild_samples_hide_no_beats(fs):
    ecg, rng = synthetic_ecg(30, fs), np.random.default_rng(0)
    x = ecg.signal[:, 0] + 0.01 * noise(30 * fs)
    x[rng.integers(len(x), size=120)] += 30 * np.ptp(x) * rng.choice([-1, 1], 120)
    np.testing.assert_allclose(times(x, fs), ecg.beats, atol=0.02)


def test_the_spike_guard_leaves_complexes_alone_and_passes_a_step_one_sample_late():
    x = synthetic_ecg(10, 250).signal + 0.005 * noise(2500)[:, None]
    x[2000:] += 50
    changed = np.flatnonzero(SpikeGuard(1, 250).process(x) != x)
    assert changed[changed > 500].tolist() == [2000]


@pytest.mark.parametrize("after_r", [0.08, 0.12, 0.16, 0.2])
@pytest.mark.parametrize("rate", [45, 58])
def test_a_t_wave_at_the_start_is_no_beat(rate, after_r):
    ecg = synthetic_ecg(14, 300, heart_rate=rate)
    first = round((ecg.beats[1] + after_r) * 300)
    found = times(ecg.signal[first:, 0] + 0.003 * noise(4200 - first), 300)
    np.testing.assert_allclose(found + first / 300, ecg.beats[2:], atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_swings_from_rail_to_rail_are_not_fibrillation(seed):
    swings = sps.sosfilt(sps.butter(2, (2, 7), "band", fs=250, output="sos"), noise(15000, seed))
    out = live(np.clip(swings / swings.std(), -1.3, 1.3), 250)
    assert not np.any(out.tracks["rhythm"]["vf"] > 0.5)
    assert not out.beats


def test_a_quick_run_of_blinks_in_eeg_is_no_heart():
    blinks = np.zeros(7500)
    blinks[5000:5800:140] = 1
    blinks = np.convolve(blinks, np.hanning(45), "same")
    blinks = sps.sosfilt(sps.butter(1, 1, "high", fs=250, output="sos"), blinks)
    assert not len(times(0.02 * noise(7500) + 0.05 * tone(60, 30, 250) - blinks, 250))


def test_a_heart_that_appears_after_a_long_time_is_found_at_once():
    run = synthetic_ecg(5, 250, heart_rate=72)
    x = np.r_[np.zeros(5000), run.signal[:, 0], np.zeros(500)]
    assert len(times(x + 0.02 * noise(len(x)), 250)) >= len(run.beats) - 1


@pytest.mark.parametrize("hertz", [1.2, 1.8, 2.0, 2.5, 2.9])
def test_a_sine_is_no_tachycardia(hertz):
    assert not len(times(tone(hertz, 30, 250) + 0.005 * noise(7500), 250))


def test_bare_pulses_are_named():
    pipeline = Pipeline(SignalInfo(250), labels="off")
    knocks = np.convolve(np.arange(2500) % 190 == 100, np.hanning(15), "same")
    pipeline.process(knocks + 0.002 * noise(2500))
    assert pipeline.vitals.reason == "pulses"


def test_the_triangles_of_a_monitors_test_signal_are_counted():
    cycle = np.interp(np.arange(540) / 720, (0.45, 0.495, 0.545, 0.55), (0, 0.9, -0.1, 0))
    assert np.diff(times(np.tile(cycle, 27), 720)) == pytest.approx([0.75] * 26, abs=0.002)


@pytest.mark.parametrize("high_pass", [0.5, 3])
def test_sync_pulses_through_an_amplifiers_filters_are_no_beats(high_pass):
    pulses = 1.0 * (np.arange(15_000) % 400 < 15)
    filtered = sps.sosfilt(sps.butter(1, (high_pass, 40), "band", fs=500, output="sos"), pulses)
    assert not live(filtered + 0.002 * np.random.default_rng(0).standard_normal(15_000), 500).beats
