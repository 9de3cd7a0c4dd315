"""The quality track says when the cleaned signal can be trusted."""

import numpy as np
import pytest
from scipy import signal as sps

from hearts import live, motion_noise, steady, with_intervals
from streamecg.measures.quality import _variance_about_line

ECG = with_intervals(steady(70, 70))[0]


def quality_between(x, start, end):
    rows = live(x, measure="quality").tracks["quality"]
    return {name: rows[name][(rows.times > start) & (rows.times < end)] for name in rows.fields}


@pytest.mark.parametrize("decibels", [20, 12])
def test_snr_is_near_the_true_ratio(decibels):
    noise = ECG.std() * 10 ** (-decibels / 20) * motion_noise(len(ECG) / 250)
    rows = quality_between(ECG + noise, 10, 55)
    assert np.median(rows["snr"]) == pytest.approx(decibels, abs=3) and rows["usable"].all()


@pytest.mark.parametrize("fault", ["motion", "flat", "missing"])
def test_it_is_unusable_just_while_the_signal_is_bad(fault):
    x = ECG.copy()
    bad = slice(20 * 250, 30 * 250)
    x[bad] = {"motion": x[bad] + 0.5 * motion_noise(10), "flat": 0, "missing": np.nan}[fault]
    assert not quality_between(x, 21, 29.5)["usable"].any()
    assert quality_between(x, 4, 19)["usable"].all() and quality_between(x, 33, 55)["usable"].all()


def test_the_kernel_is_its_formula():
    beat, other = 100 + np.random.default_rng(0).standard_normal((2, 60))
    expected = sps.detrend(beat - 0.7 * other).var()
    assert _variance_about_line(beat, other, 0.7) == pytest.approx(expected)
