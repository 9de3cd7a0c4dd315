"""An absent wave gives no interval, and a burst of noise changes none after it."""

import numpy as np

import hearts
from hearts import live, motion_noise, steady, with_intervals
from result_tables import processed, saved


def test_no_t_wave_gives_no_qt(monkeypatch):
    monkeypatch.setattr(hearts, "WAVES", hearts.WAVES * ([[1, 1, 1]] * 4 + [[1, 1, 0]]))
    waves = live(with_intervals(steady(70, 40))[0]).tracks["waves"]
    assert np.isnan(waves["qt"]).all() and np.isfinite(waves["qrs"]).mean() > 0.8


def test_the_beats_straight_after_a_burst_are_measured_as_before():
    x, beats = with_intervals(steady(70, 60))
    noisy, first = x.copy(), round(250 * beats[30]) + 20
    noisy[first : first + 150] += 0.6 * motion_noise(0.6)
    clean, after = (live(signal).tracks["waves"] for signal in (x, noisy))
    np.testing.assert_allclose(after["qt"][-26:-16], clean["qt"][-26:-16], atol=3)


def test_an_epoch_says_why_it_has_no_wave_measures(tmp_path):
    x = with_intervals(steady(70, 40) + 0.04 * np.sin(np.arange(40)))[0]
    x += 0.15 * np.sin(2 * np.pi * 3.3 * np.arange(len(x)) / 250)
    (epoch,) = processed(saved(tmp_path, x), tmp_path / "out", "--mode", "live")["epochs"]
    assert (epoch["qrs"], "unclear-waves" in epoch["flags"]) == ("NaN", True)
