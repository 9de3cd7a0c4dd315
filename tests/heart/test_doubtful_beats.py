"""Beats that must not be called N, and ones that must not be called ectopic."""

import numpy as np
import pytest
from scipy import signal as sps

import hearts
from hearts import labels_of, live, steady, tachycardia, with_intervals
from streamecg import synthetic_ecg


def test_a_ventricular_beat_among_the_first_is_not_n_and_the_normal_ones_are():
    given = {"N": "", "V": ""}
    for seed in range(30):
        ecg = synthetic_ecg(8, 250, ventricular=0.25, seed=seed)
        if "VV" not in "".join(ecg.labels[:3]):  # two alike may be this person's normal beat
            for beat in live(ecg.signal).labelled[:5]:
                given[ecg.labels[np.abs(ecg.beats - beat.time).argmin()]] += beat.label
    assert len(given["V"]) > 15 and set(given["V"]) <= set("VQ")
    assert given["N"].count("N") > 0.95 * len(given["N"])


@pytest.mark.parametrize("width", [1, 1.6])
def test_an_ordinary_recording_is_n_from_its_first_beat(width):
    assert set(labels_of(live(synthetic_ecg(10, 250, width=width).signal))) == {"N"}


@pytest.mark.parametrize("rate", [160, 190])
def test_a_tachycardia_from_the_start_is_n_only_if_it_is_narrow(rate):
    for x in (tachycardia(rate, 20), synthetic_ecg(20, 250, heart_rate=rate, width=2.5).signal):
        assert set(labels_of(live(x))) <= set("VQ")
    narrow = labels_of(live(with_intervals(steady(rate, 50))[0]))
    assert narrow.count("N") > 48


@pytest.mark.parametrize("rate", [125, 140, 170, 200])
def test_a_smooth_tachycardia_from_the_start_has_its_rate(rate):
    beats = live(tachycardia(rate, 20)).beats
    assert len(beats) > 0.8 * rate / 3 and beats[-1].hr == pytest.approx(rate, rel=0.03)


def test_fibrillation_is_never_n():
    x = with_intervals(steady(70, 20))[0]
    out = live(np.r_[x, hearts.fibrillation(40)])
    assert "N" not in [beat.label for beat in out.labelled if beat.time > len(x) / 250]


def test_clipped_beats_are_not_ventricular():
    x, beats = with_intervals(steady(100, 120), 500)
    time = np.arange(len(x)) / 500
    for at in beats[20::9]:
        x += 1.6 * np.exp(-0.5 * ((time - at) / 0.05) ** 2)
    clipped = np.minimum(x, 1.4) + 0.001 * np.random.default_rng(0).standard_normal(len(x))
    assert set(labels_of(live(clipped, 500))) <= set("NQ")


def test_a_complex_that_lost_samples_is_not_a_fusion_beat(monkeypatch):
    monkeypatch.setattr(
        hearts, "WAVES", hearts.WAVES * ([[1, 1, 1]] * 3 + [[1.3, 1.3, 2.5], [1, 1, 1]])
    )
    x, beats = with_intervals(steady(70, 120), 500)
    lost = np.round(500 * beats[10::15]).astype(int)[:, None] + np.arange(-1, 29)
    assert set(labels_of(live(np.delete(x, lost.ravel()), 500))) <= set("NQ")


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_hearts_own_swing_gives_no_s(seed):
    rng = np.random.default_rng(seed)
    intervals = 1.1 + 0.09 * np.sin(1.7 * np.arange(180)) + 0.03 * rng.standard_normal(180)
    assert set(labels_of(live(with_intervals(intervals)[0]))) == {"N"}


def test_noise_before_any_heart_is_not_n():
    band = sps.butter(2, (0.5, 12), "band", fs=128, output="sos")
    noise = sps.sosfilt(band, np.random.default_rng(0).standard_normal(128 * 200) ** 3)
    assert "N" not in labels_of(live(np.clip(2 * noise / noise.std(), -2.5, 2.5), 128))


@pytest.mark.parametrize("noise", [0.15, 0])
def test_a_beat_between_two_normal_ones_gives_a_faster_rate_only_in_clean_signal(noise):
    x, beats = with_intervals(steady(60, 60))
    time = np.arange(len(x)) / 250
    x += 1.3 * np.exp(-0.5 * ((time - beats[40] - 0.5) / 0.014) ** 2)
    x += noise * hearts.motion_noise(len(x) / 250) * (np.abs(time - beats[40]) < 2)
    after = [beat.hr for beat in live(x).beats if beat.time > beats[41] - 0.1]
    assert len(after) == 20
    assert np.nanmax(after) == pytest.approx(60 if noise else 60 * 8 / 7, abs=1.5)
