"""Bands, boxes, detrending, filling, segments and an epoch's further measures, against their formulas."""

import numpy as np
import pytest
from scipy import interpolate
from scipy import signal as sps

from hearts import live, swinging, with_intervals
from result_tables import processed, saved
from streamecg import SettingsError, hrv
from streamecg.measures.variability.extended import extended_measures
from streamecg.measures.variability.indices import measure
from streamecg.measures.variability.method import Method
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

WANDERING = 0.85 + 0.02 * sps.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_normal(500))
TIMES = np.cumsum(WANDERING)


def resampled():
    grid = np.arange(TIMES[0], TIMES[-1], 0.25)
    return grid, interpolate.CubicSpline(TIMES, WANDERING, bc_type="natural")(grid)


def without_trend(smoothness):
    grid, series = resampled()
    second = np.diff(np.eye(len(grid)), 2, axis=0)
    trend = np.linalg.solve(np.eye(len(grid)) + smoothness**2 * second.T @ second, series)
    return WANDERING - np.interp(TIMES, grid, trend) + WANDERING.mean()


def exponent(rr, sizes):
    profile = np.cumsum(rr - rr.mean())
    left = [sps.detrend(profile[: len(profile) // n * n].reshape(-1, n)).std() for n in sizes]
    return np.polyfit(np.log(sizes), np.log(left), 1)[0]


def extended(rr, time_scale=1.0, **method):
    measured = measure(Intervals(np.cumsum(rr), rr, rr > 0), Method(**method))
    return extended_measures(measured, TimeBase(time_scale))


def test_detrending_and_boxes_match_their_formulas():
    level, found = without_trend(100), hrv(WANDERING, detrend=100, dfa=(4, 12))
    assert found["hr"] == pytest.approx(60 / WANDERING.mean())
    assert found["sdnn"] == pytest.approx(1000 * level.std(ddof=1))
    assert found["dfa1"] == pytest.approx(exponent(level, np.arange(4, 13)))


def test_exact_segments_match_scipys_and_drop_the_remainder():
    freqs, density = sps.welch(1000 * resampled()[1], 4, "hann", 512, 256, 4800, "linear")
    expected = density[(freqs > 0.04) & (freqs < 0.15)].sum() * freqs[1]
    assert hrv(WANDERING, segment=128)["lf"] == pytest.approx(expected, rel=0.02)
    wild_end = np.r_[WANDERING[:-30], WANDERING[-30:] + 0.2 * np.sin(np.arange(30) / 2)]
    assert hrv(wild_end, segment=128)["lf"] == pytest.approx(hrv(WANDERING, segment=128)["lf"])
    assert hrv(wild_end)["lf"] > hrv(WANDERING)["lf"]


def test_the_further_measures_match_their_formulas():
    runs = np.lib.stride_tricks.sliding_window_view(WANDERING, 3)
    alike = np.abs(runs[:, None] - runs) <= 0.2 * WANDERING.std(ddof=1)
    pairs = [np.triu(alike[..., :length].all(axis=2), 1).sum() for length in (2, 3)]
    level = without_trend(500)

    def fullest(rr, width):
        return np.histogram(rr, np.arange(rr.min(), rr.max() + width, width))[0].max() / len(rr)

    expected = {
        "mean_rr": 1000 * WANDERING.mean(),
        "sample_entropy": -np.log(pairs[1] / pairs[0]),
        "dfa2": exponent(WANDERING, np.arange(17, 65)),
        "triangular_index": 1 / fullest(WANDERING, 1 / 128),
        "stress_index": np.sqrt(
            100 * fullest(level, 0.05) / (2 * np.median(level) * np.ptp(level))
        ),
    }
    found = extended(WANDERING)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1, 7])
def test_known_waves_have_their_powers_and_peaks(scale):
    found = extended(swinging(600, (0.02, 0.04), (0.1, 0.03), (0.22, 0.02)), scale)
    expected = {"vlf": 800 / scale**2, "total_power": 1450 / scale**2, "lf_nu": 69.2, "hf_nu": 30.8}
    expected |= {"vlf_peak": 0.02 * scale, "lf_peak": 0.1 * scale, "hf_peak": 0.22 * scale}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.05)


def test_a_short_span_gives_only_what_it_can():
    def known(count):
        return {name for name, value in extended(WANDERING[:count]).items() if value == value}

    assert known(20) == {"mean_rr"}
    assert known(40) == {"mean_rr", "hf_peak", "stress_index", "triangular_index"}
    assert known(130) - known(40) == {"lf_peak", "lf_nu", "hf_nu", "sample_entropy"}
    assert len(known(200)) == 12


def test_filling_stands_in_for_short_holes_only():
    rr = swinging(200, (0.1, 0.03))
    broken, used = rr.copy(), np.ones(len(rr), bool)
    for first in range(10, len(rr) - 10, 8):
        broken[first : first + 2] += -0.3, 0.3
        used[first : first + 2] = False
    assert np.isnan(hrv(broken, used)["lf"])
    found = hrv(broken, used, fill="on")
    assert (found["lf"], found["excluded"]) == (
        pytest.approx(450, rel=0.1),
        hrv(broken, used)["excluded"],
    )
    used[80:160] = False
    assert np.isnan(hrv(broken, used, fill="on")["lf"])


def test_an_infants_breathing_is_flagged_until_the_band_holds_it(tmp_path):
    x = with_intervals(swinging(70, (0.6, 0.015), mean=0.45), 500)[0]
    source = saved(tmp_path, x * (1 + 0.1 * np.sin(2 * np.pi * 0.6 * np.arange(len(x)) / 500)), 500)
    (adult,) = processed(source, tmp_path / "out", "--mode", "live")["epochs"]
    found = processed(source, tmp_path / "out", "--mode", "live", "--hf", "0.24,1.04")
    assert (adult["flags"], found["epochs"][0]["flags"]) == ("breathing-outside-hf", "")
    for row in (found["epochs"][0], found["hrv"][-5]):
        assert float(row["rsa"]) == pytest.approx(np.log(15**2 / 2), abs=0.1)


def test_a_band_is_in_true_hertz_for_any_species():
    rr = swinging(200, (0.5, 0.02), mean=0.5) / 7
    assert hrv(rr, species="mouse", hf=(3, 4))["hf"] == pytest.approx(200 / 49, rel=0.05)


@pytest.mark.parametrize(
    "options",
    [{"hf": "0.4,0.15"}, {"hf": "0.2,3"}, {"lf": "0.1,0.101"}, {"dfa": "4,4.5"},
     {"dfa": "2,16"}, {"segment": 5}, {"detrend": 0}],
)  # fmt: skip
def test_a_wrong_choice_is_refused_by_name(options):
    with pytest.raises(SettingsError, match=next(iter(options))):
        live(np.zeros(500), **options)
