"""Which beats and which lead give wave intervals."""

import numpy as np
import pytest
from scipy import signal as sps

import hearts
from hearts import live, steady, with_intervals
from streamecg import synthetic_ecg

INTERVALS = ("pr", "qrs", "qt", "qtc", "st")


@pytest.mark.parametrize("labels", ["on", "off"])
def test_only_normal_beats_have_intervals_and_a_pause_gives_no_qtc(labels):
    ecg = synthetic_ecg(90, 250, ventricular=0.15, seed=3)
    rows = live(ecg.signal, measure="waves", labels=labels).tracks["waves"]
    is_ventricular = np.array(ecg.labels) == "V"
    assert len(rows) == len(ecg.beats) and np.isfinite(rows["qrs_on"]).all()
    assert all(np.isnan(rows[field][is_ventricular]).all() for field in INTERVALS)
    assert np.isfinite(rows["qt"][~is_ventricular]).mean() > 0.9
    assert np.isnan(rows["qtc"][1:][is_ventricular[:-1]]).all()


@pytest.mark.parametrize("noise", [0, 0.01, 0.03])
def test_a_regular_rhythm_without_p_waves_has_no_pr(monkeypatch, noise):
    monkeypatch.setattr(
        hearts, "WAVES", hearts.WAVES * ([[1, 1, 0]] + [[1, 1, 1]] * 3 + [[1, 1, -1]])
    )
    x = with_intervals(steady(66, 40), 500)[0]
    rows = live(x + noise * np.random.default_rng(1).standard_normal(len(x)), 500).tracks["waves"]
    assert np.isnan(rows["pr"]).all() and np.isnan(rows["p_on"]).all()
    assert np.isfinite(rows["qt"]).mean() > 0.9


def test_a_beat_in_a_burst_of_motion_has_no_intervals():
    x = with_intervals(steady(70, 60))[0]
    band = sps.butter(2, (1.5, 6), "band", fs=250, output="sos")
    motion = sps.sosfilt(band, np.random.default_rng(2).standard_normal(2500))
    x[5000:7500] += 0.25 * motion / motion.std()
    rows = live(x).tracks["waves"]
    is_moved = (rows.times > 20.3) & (rows.times < 29.5)
    assert is_moved.sum() > 5 and np.isnan(rows["qt"][is_moved]).all()
    assert np.isfinite(rows["qt"][~is_moved]).mean() > 0.85


def test_a_lead_with_flat_waves_yields_to_one_with_clear_waves(monkeypatch):
    clear = with_intervals(steady(70, 20))[0]
    monkeypatch.setattr(hearts, "WAVES", hearts.WAVES * ([[1, 1, 0.3]] * 4 + [[0.7, 0.7, 0.03]]))
    out = live(np.c_[with_intervals(steady(70, 20))[0], clear])
    assert out.beats[0].lead == 0
    expected = np.nanmedian(live(clear).tracks["waves"]["qt"])
    assert np.nanmedian(out.tracks["waves"]["qt"]) == pytest.approx(expected, abs=8)


def test_no_other_lead_stands_in_when_the_chosen_one_fails():
    x = with_intervals(steady(70, 60))[0]
    out = live(np.c_[np.where(np.arange(len(x)) < 5000, x, 0.0), -2 * x])
    rows = out.tracks["waves"]
    assert out.beats[-1].lead == 1 and len(rows) == len(out.beats)
    assert np.isfinite(rows["st"][rows.times < 19]).mean() > 0.9
    assert all(np.isnan(rows[field][rows.times > 21]).all() for field in INTERVALS)
