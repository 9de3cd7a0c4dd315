"""Both denoisers in noise that comes for a few seconds."""

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from hearts import steady, with_intervals
from helpers import decibels
from streamecg import synthetic_ecg
from streamecg.cleaning.precise.denoiser import Denoiser

FS = 250
BANDS = {"motion": (0.7, 8), "muscle": (15, 90)}
MODES = {"live": {"mode": "live", "denoise": "on"}, "precise": {"mode": "precise"}}


def level(x):
    return sps.sosfiltfilt(sps.butter(2, 0.5, "high", fs=FS, output="sos"), x)


def bursts(clean, spans, kind):
    """Noise that is as strong as the ECG within ``spans``."""
    band = sps.butter(2, BANDS[kind], "band", fs=FS, output="sos")
    noise = sps.sosfilt(band, np.random.default_rng(0).standard_normal(len(clean)))
    added = np.zeros_like(clean)
    for span in spans:
        added[span] = noise[span] * clean.std() / noise[span].std()
    return added


def through_bursts(clean, spans, kind, mode):
    noisy = clean + bursts(clean, spans, kind)
    return streamecg.process(noisy, FS, labels="off", measure="none", **MODES[mode]).clean[:, 0]


@pytest.mark.parametrize(
    ("mode", "kind", "least"),
    [
        ("live", "motion", 4),
        ("live", "muscle", 7),
        ("precise", "motion", 8),
        ("precise", "muscle", 9),
    ],
)
@pytest.mark.parametrize("seconds", [1, 3, 8])
def test_a_burst_is_taken_out_and_what_follows_is_left_alone(mode, kind, least, seconds):
    clean = level(with_intervals(steady(72, 100))[0])
    spans = [slice(start * FS, (start + seconds) * FS) for start in (25, 42, 59)]
    error = through_bursts(clean, spans, kind, mode) - clean
    within, after = np.r_[*spans], slice(73 * FS, 80 * FS)
    assert decibels(clean[within], error[within]) > least
    assert decibels(clean[after], error[after]) > 22


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", BANDS)
def test_a_ventricular_beat_inside_a_burst_stays_one(mode, kind):
    ecg = synthetic_ecg(150, FS, ventricular=0.03, seed=3)
    clean, peaks, labels = level(ecg.signal[:, 0]), np.round(ecg.beats * FS), np.array(ecg.labels)
    is_inside = (ecg.beats > 20) & (ecg.beats < 145)
    odd, normal = (peaks[is_inside & (labels == label)].astype(int) for label in "VN")
    assert len(odd) > 2
    out = through_bursts(clean, [slice(at - 375, at + 375) for at in odd], kind, mode)
    around = np.arange(-25, 90)
    usual = np.median(clean[normal[:, None] + around], axis=0)
    for true, got in zip(clean[odd[:, None] + around], out[odd[:, None] + around]):
        assert np.linalg.norm(got - true) < 0.5 * np.linalg.norm(got - usual)
        assert np.ptp(got) == pytest.approx(np.ptp(true), rel=0.3)


def test_a_ventricular_beat_that_was_not_found_is_kept():
    """It falls between two normal beats and delays neither, and the denoiser is told only of those."""
    ecg, beats = with_intervals(steady(52, 70))
    time, places = np.arange(len(ecg)) / FS, (beats[25:65:8] + beats[26:66:8]) / 2
    for at in places:
        ecg += np.exp(-0.5 * ((time - at) / 0.016) ** 2) - 0.3 * np.exp(
            -0.5 * ((time - at - 0.2) / 0.06) ** 2
        )
    clean, peaks = level(ecg), np.round(places * FS).astype(int)
    noisy = clean + bursts(clean, [slice(at - 500, at + 250) for at in peaks], "motion")
    denoiser = Denoiser(FS, 1)
    found = [(time * FS, round((time + 0.1) * FS)) for time in beats]
    out = np.r_[denoiser.process(noisy, found), denoiser.flush()][:, 0]
    assert np.all(out[peaks] > 0.6 * clean[peaks])
