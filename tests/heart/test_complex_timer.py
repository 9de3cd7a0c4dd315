"""A beat is marked at the same place of its complex every time, and the error of that is known."""

import numpy as np
import pytest
from scipy import signal as sps

from hearts import live, motion_noise, steady, with_intervals
from streamecg import hrv
from streamecg.heart.complex_timer import _OVERSAMPLING, ComplexTimer, _band_pass, _fit
from streamecg.heart.detection.detector import Detection


def with_equal_r_and_s(intervals, fs):
    """Breathing makes now the R wave the larger, and now the S wave."""
    beats = 0.5 + np.cumsum([0, *intervals])
    time = np.arange(round((beats[-1] + 0.5) * fs)) / fs
    x = 0.005 * np.random.default_rng(0).standard_normal(len(time))
    for at in beats:
        tilt = 0.2 * np.sin(2 * np.pi * 0.3 * at)
        for middle, width, height in (
            (0, 0.01, 1 + tilt),
            (0.03, 0.01, tilt - 1),
            (0.22, 0.04, 0.3),
        ):
            x += height * np.exp(-0.5 * ((time - at - middle) / width) ** 2)
    return x, beats


def timed(x, fs, marks):
    """Each beat is known 0.1 s after the detector's mark."""
    timer, timings, fed = ComplexTimer(fs, 1), [], 0
    for mark in marks * fs:
        known_at = round(mark + 0.1 * fs)
        timings += timer.process(x[fed:known_at, None], [Detection(mark, known_at, 0, 1, 1, True)])
        fed = known_at
    positions, errors, templates = np.array(timings).T
    return positions / fs, errors, templates


@pytest.mark.parametrize("fs", [125, 250, 1000])
def test_a_mark_that_hops_to_the_s_wave_is_brought_back(fs):
    x, beats = with_equal_r_and_s(steady(100, 60), fs)
    times, _, templates = timed(x, fs, beats + 0.03 * (np.arange(len(beats)) % 5 > 2))
    assert np.abs(times - beats).max() < 0.003 and len(set(templates)) == 1


@pytest.mark.parametrize("fs", [250, 1000])
def test_equal_r_and_s_waves_do_not_inflate_variability(fs):
    intervals = steady(100, 100)
    out = live(with_equal_r_and_s(intervals, fs)[0], fs)
    rr, used = np.array([(interval.rr, interval.used) for interval in out.intervals]).T
    assert used.mean() > 0.9
    assert hrv(rr, used > 0)["rmssd"] == pytest.approx(hrv(intervals)["rmssd"], rel=0.08)


@pytest.mark.parametrize("noise", [0.02, 0.08])
def test_the_stated_error_is_near_the_true_one(noise):
    x, beats = with_intervals(steady(70, 200))
    x += noise * np.random.default_rng(1).standard_normal(len(x))
    times, errors, _ = timed(x, 250, beats)
    assert 0.6 < np.std((times - beats)[20:]) / np.mean(errors[20:]) < 1.6


def test_bursts_of_motion_leave_rmssd_right_and_sinus_arrhythmia_in():
    for swing in (0.01, 0.12):
        intervals = 0.9 * (1 + swing * np.sin(np.arange(200) * 1.3))
        x, _ = with_intervals(intervals)
        in_burst = np.arange(len(x)) / 250 % 17 > 14
        out = live(x + in_burst * 0.25 * motion_noise(len(x) / 250))
        rr, used = np.array([(interval.rr, interval.used) for interval in out.intervals]).T
        assert used.mean() > 0.7
        assert hrv(rr, used > 0)["rmssd"] == pytest.approx(hrv(intervals)["rmssd"], rel=0.06)


def test_the_kernels_are_their_formulas():
    rng, sections = np.random.default_rng(0), ComplexTimer(250, 1)._sections
    x = 5 + rng.standard_normal((200, 1))
    high, low = (sps.butter(2, f, kind, fs=250) for f, kind in ((10, "high"), (40, "low")))
    expected = sps.lfilter(*low, sps.lfilter(*high, x[:, 0] - x[0]))
    np.testing.assert_allclose(_band_pass(x, 0, sections), expected, atol=1e-9)

    template = np.exp(-0.5 * (np.arange(-14, 17) / 4) ** 2)
    beat = 2 * np.exp(-0.5 * ((np.arange(-14, 17) - 0.3) / 4) ** 2) + 0.02 * rng.standard_normal(31)
    fitted = beat @ template / (template @ template) * template
    slope, residual = np.gradient(fitted)[1:-1], (beat - fitted)[1:-1]
    late = -residual @ slope / (slope @ slope)
    variance = residual @ residual / (slope @ slope) / len(beat)
    assert _fit(beat, template) == pytest.approx(
        (late, np.sqrt(_OVERSAMPLING * variance)), rel=1e-3
    )


def test_a_first_beat_of_another_shape_does_not_move_the_normal_ones():
    x, beats = with_intervals(steady(70, 20))
    time = np.arange(len(x)) / 250
    # Its second wave is much like the normal complex, 40 ms after the mark.
    x[time < beats[0] + 0.3] = 0
    for middle, width, height in ((0, 0.02, -1.0), (0.04, 0.012, 1.2)):
        x += height * np.exp(-0.5 * ((time - beats[0] - middle) / width) ** 2)
    times, _, _ = timed(x, 250, beats)
    assert np.abs(times - beats).max() < 0.003


def test_a_complex_that_the_start_cuts_is_not_marked_on_its_s_wave():
    ecg, beats = with_intervals(steady(72, 6))
    for first in range(round(250 * beats[1]) - 16, round(250 * beats[1]) + 10):
        found = live(ecg[first:], measure="none").beats
        assert np.abs(beats - first / 250 - found[0].time).min() < 0.004
