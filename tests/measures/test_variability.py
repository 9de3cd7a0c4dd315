"""Variability against its formulas and known spectra, and the one rule for which intervals count."""

import numpy as np
import pytest
from scipy import interpolate
from scipy import signal as sps

from hearts import live, steady, swinging, with_intervals
from streamecg import Pipeline, SettingsError, SignalInfo, hrv, synthetic_ecg
from streamecg.measures.variability import spectrum

RNG = np.random.default_rng(0)
WANDERING = 0.85 + 0.02 * sps.lfilter([1], [1, -0.7], RNG.standard_normal(1000))


def test_time_and_nonlinear_measures_match_their_formulas():
    used, ms = RNG.random(1000) > 0.1, 1000 * WANDERING
    pairs = used[1:] & used[:-1]
    steps = np.diff(ms)[pairs]
    sums = (ms[1:] + ms[:-1])[pairs]
    profile = np.cumsum(ms[used] - ms[used].mean())
    sizes = np.arange(4, 17)
    left = [sps.detrend(profile[: len(profile) // n * n].reshape(-1, n)).std() for n in sizes]
    expected = {
        "hr": 60_000 / ms[used].mean(),
        "rmssd": np.sqrt(np.mean(steps**2)),
        "sdnn": ms[used].std(ddof=1),
        "pnn50": 100 * np.mean(abs(steps) > 50),
        "sd1": steps.std(ddof=1) / 2**0.5,
        "sd2": sums.std(ddof=1) / 2**0.5,
        "dfa1": np.polyfit(np.log(sizes), np.log(left), 1)[0],
        "excluded": 100 - used.sum() / 10,
    }
    assert {name: hrv(WANDERING, used)[name] for name in expected} == pytest.approx(expected)


def test_the_spectrum_matches_scipys():
    times, density = np.cumsum(WANDERING[:200]), np.empty(240)
    spectrum.welch(times, 1000 * WANDERING[:200], 1000 * WANDERING[:200], 0.0, density)
    series = interpolate.CubicSpline(times, 1000 * WANDERING[:200], bc_type="natural")(
        np.arange(times[0], times[-1], 0.25)
    )
    expected = sps.periodogram(series, 4, "hann", nfft=4800, detrend="linear")[1][1:480:2]
    np.testing.assert_allclose(density, expected, rtol=1e-6)


@pytest.mark.parametrize("seconds", [120, 900])
def test_known_waves_have_their_power(seconds):
    measures = hrv(swinging(seconds, (0.1, 0.03), (0.22, 0.02)))
    assert [measures[name] for name in ("lf", "hf", "lf_hf")] == pytest.approx(
        [450, 200, 2.25], rel=0.02
    )
    assert measures["rsa"] == pytest.approx(np.log(200), abs=0.03)
    assert measures["coherence"] == pytest.approx(2.25, rel=0.15)
    mouse = hrv(swinging(seconds, (0.1, 0.03), (0.22, 0.02)) / 7, species="mouse")
    assert (mouse["lf"], mouse["pnn50"]) == pytest.approx((measures["lf"] / 49, measures["pnn50"]))


def test_a_span_too_short_or_too_broken_gives_nan():
    def known(count, used=None):
        return {name for name, value in hrv(WANDERING[:count], used).items() if value == value}

    in_time = {"hr", "excluded", "rmssd", "sdnn", "pnn50", "sd1", "sd2"}
    assert (known(0), known(4), known(20), known(40)) == (
        set(),
        {"hr", "excluded"},
        in_time,
        in_time | {"hf", "rsa"},
    )
    assert len(known(70)) == 13
    assert known(100, np.arange(100) % 10 < 6) == in_time
    assert known(100, np.arange(100) % 10 < 3) == {"hr", "excluded"}
    assert hrv([0.8] * 6 + [np.nan] + [1.0] * 6)["rmssd"] == 0


@pytest.mark.parametrize(
    "arguments", [([800, 810],), ([0.8, -1],), ([0.8, 0.8], [True]), ([[0.8]],)]
)
def test_wrong_intervals_are_refused(arguments):
    with pytest.raises(SettingsError, match="ntervals"):
        hrv(*arguments)


@pytest.mark.parametrize("labels", ["on", "off"])
def test_deep_sinus_arrhythmia_stays_in_and_ectopic_beats_stay_out(labels):
    intervals = 0.95 * np.exp(0.22 * np.sin(2 * np.pi * np.arange(80) / 7))
    assert all(i.used for i in live(with_intervals(intervals)[0], labels=labels).intervals[3:])
    ecg = synthetic_ecg(90, 250, ventricular=0.05, atrial=0.05)
    is_normal, found = np.array(ecg.labels) == "N", live(ecg.signal, labels=labels).intervals
    assert [i.used for i in found][5:] == (is_normal[1:] & is_normal[:-1]).tolist()[5:]


def test_the_track_the_vitals_and_the_function_agree():
    x = with_intervals(swinging(100, (0.25, 0.04)))[0]
    x[15_000:15_400] = np.nan
    pipeline = Pipeline(SignalInfo(250))
    out = pipeline.process(x)
    rows, (times, rr, used, *_) = out.tracks["hrv"], map(np.array, zip(*out.intervals))
    np.testing.assert_array_equal(rows.times, np.arange(len(rows)))

    def up_to(end):
        inside = (times > end - 60) & (times <= end)
        return hrv(rr[inside], used[inside])

    rate, *others = up_to(rows.times[-1]).values()
    np.testing.assert_allclose(rows.values[-1, 1:], others, rtol=1e-4)
    assert rows["hr"][-1] == pytest.approx(rate, abs=0.1)  # it also has intervals that are not used
    assert 0 < rows["excluded"][-1] < 6
    assert pipeline.vitals[3:] == pytest.approx(
        [up_to(times[-1])[name] for name in ("rmssd", "sdnn", "pnn50")]
    )


def test_with_no_beats_the_old_values_do_not_linger():
    rows = live(np.r_[with_intervals(steady(70, 40))[0], np.zeros(5000)]).tracks["hrv"]
    assert np.isfinite(rows["rmssd"][30]) and np.isnan(rows.values[42:]).all()


@pytest.mark.parametrize(
    ("start", "seconds", "is_given"), [(28, 2, True), (27, 6, False), (4, 6, True), (50, 6, True)]
)
def test_a_long_hole_in_the_middle_of_a_minute_withholds_the_spectrum(start, seconds, is_given):
    rr = WANDERING[:72]
    times, density = np.cumsum(rr), np.zeros(240)
    kept = (times < start) | (times > start + seconds)
    spectrum.welch(times[kept], 1000 * rr[kept], 1000 * rr[kept], 0.0, density)
    assert np.isfinite(density).all() == is_given
