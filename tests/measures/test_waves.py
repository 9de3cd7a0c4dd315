"""Wave boundaries and breathing, on synthetic hearts whose truth is known."""

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from hearts import live, steady, with_intervals
from streamecg import synthetic_ecg
from streamecg.dsp.resample import Excerpts
from streamecg.measures.breathing import rate as breathing
from streamecg.measures.waves import network

RNG = np.random.default_rng(0)


def medians(x, fs=250, **options):
    rows = live(x, fs, measure="waves", **options).tracks["waves"]
    return dict(zip(rows.fields, np.nanmedian(rows.values[2:-1], axis=0)))


@pytest.mark.parametrize(("fs", "size"), [(125, 1), (250, -1000), (1000, 1e-3)])
def test_boundaries_lie_at_the_feet_of_the_waves(fs, size):
    found = medians(size * (with_intervals(steady(70, 20), fs)[0] + 5), fs)
    expected = {
        "p_on": -212,
        "p_off": -108,
        "qrs_on": -46,
        "qrs_off": 50,
        "t_peak": 240,
        "t_off": 348,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=22)
    assert (found["pr"], found["qrs"], found["qt"]) == pytest.approx((166, 96, 394), abs=25)
    assert found["qtc"] == pytest.approx(found["qt"] / (60 / 70) ** (1 / 3), abs=3)


def test_each_beat_has_a_row_and_both_modes_agree():
    x, beats = with_intervals(steady(70, 20))
    rows = live(x).tracks["waves"]
    np.testing.assert_allclose(rows.times, beats, atol=0.004)
    np.testing.assert_array_equal(streamecg.process(x, 250).tracks["waves"].values, rows.values)


def test_absent_and_missing_waves_are_nan():
    rows = live(synthetic_ecg(40, 250, heart_rate=90, fibrillation=True).signal).tracks["waves"]
    assert np.isnan(rows["pr"][5:]).mean() > 0.9 and np.isfinite(rows["qt"]).mean() > 0.9
    x, beats = with_intervals(steady(70, 20))
    x[round(250 * (beats[10] + 0.17)) : round(250 * (beats[10] + 0.5))] = np.nan
    rows = live(x).tracks["waves"]
    assert np.isfinite(rows["qrs_off"][10]) and np.isnan([rows["t_off"][10], rows["qt"][10]]).all()


def test_the_st_level_is_in_the_leads_unit_whatever_the_drift():
    x, beats = with_intervals(steady(70, 20))
    raised = x + np.arange(len(x)) / 500
    for at in np.round(beats * 250).astype(int):
        raised[at + 8 : at + 68] += 0.1 * sps.windows.tukey(60, 0.25)
    assert medians(1000 * raised)["st"] - medians(1000 * x)["st"] == pytest.approx(100, abs=15)
    assert (
        streamecg.process(x, streamecg.SignalInfo(250, ("II",), ("µV",))).tracks["waves"].units[-1]
        == "µV"
    )


def test_the_network_matches_its_formula():
    x, beats = with_intervals(steady(70, 5))
    frames = network.BeatWindows().frames(
        x[round(beats[2] * 250) - network.BEFORE :][: network.LENGTH], 0.86
    )
    w = np.load(network.MODEL.path)
    units = np.maximum(frames @ w["first"] + w["first_bias"], 0)
    for step, block, bias in zip(network.DILATIONS, w["blocks"], w["blocks_bias"]):
        padded = np.pad(units, ((step, step), (0, 0)))
        units = units + np.maximum(
            np.hstack([padded[: -2 * step], units, padded[2 * step :]]) @ block + bias, 0
        )
    odds = (
        (units @ w["out"] + w["out_bias"])[:, :12]
        .reshape(-1, 6, 2)
        .transpose(1, 0, 2)
        .reshape(6, -1)
    )
    chances = np.exp(odds - odds.max(axis=1, keepdims=True))
    np.testing.assert_allclose(
        network.find_boundaries(frames), chances @ network.TIMES / chances.sum(axis=1), atol=1.5
    )


@pytest.mark.parametrize("fs", [125, 1000])
def test_an_excerpt_is_the_signal_at_its_own_moments(fs):
    excerpts = Excerpts(fs, 250, 1, cutoff=60, seconds=2)
    excerpts.append(np.sin(2 * np.pi * 11 * np.arange(4 * fs) / fs)[:, None])
    excerpts.forget()
    np.testing.assert_allclose(
        excerpts.piece(0, 2.5013, 100),
        np.sin(2 * np.pi * 11 * (2.5013 + np.arange(100) / 250)),
        atol=0.02,
    )
    assert np.isnan(excerpts.piece(0, 1.0, 100)).all()


def breathing_of(rate, *, size=0.1, timing=0.0, heart_rate=80, strides=0.0):
    x = with_intervals(
        steady(heart_rate, 2 * heart_rate)
        * (1 + timing * np.sin(2 * np.pi * np.arange(2 * heart_rate) * rate / heart_rate))
    )[0]
    turns = 2 * np.pi * np.arange(len(x)) / 250 / 60
    x = x * (1 + size * np.sin(rate * turns)) + strides * np.sin(165 * turns)
    return live(x).tracks["breathing"]


@pytest.mark.parametrize("rate", [6, 15, 28])
def test_breathing_shows_in_the_size_of_the_complexes(rate):
    rows = breathing_of(rate)
    np.testing.assert_array_equal(rows.times, np.arange(len(rows)) / 4)
    assert np.isnan(rows["rate"][:60]).all()
    np.testing.assert_allclose(rows["rate"][160:], rate, atol=0.7)
    phase = np.mean(rows["wave"][160:] * np.exp(2j * np.pi * rate / 60 * rows.times[160:]))
    assert abs(phase) * 2**0.5 / rows["wave"][160:].std() > 0.9


def test_it_shows_in_their_timing_too_and_is_withheld_when_nothing_shows():
    assert np.nanmedian(breathing_of(12, size=0, timing=0.05)["rate"]) == pytest.approx(12, abs=0.7)
    assert np.isnan(breathing_of(12, size=0)["rate"]).mean() > 0.7


def test_strides_are_not_given_as_breaths_but_a_fast_heart_alone_hides_nothing():
    still = breathing_of(18, heart_rate=140)["rate"][160:]
    np.testing.assert_allclose(still, 18, atol=0.7)
    assert np.isnan(breathing_of(18, size=0, heart_rate=140, strides=0.1)["rate"]).all()


def test_the_spectra_of_the_shapes_match_their_formula():
    times, series = np.sort(RNG.uniform(8, 40, 35)), RNG.standard_normal((2, 35))
    ages, values = 40 - times, series[0].copy()
    weighted = series * np.minimum(1, np.minimum(ages / 5 + 0.1, (32 - ages) / 5))
    power = abs(weighted @ np.exp(2j * np.pi * np.outer(ages, breathing.RATES) / 60)) ** 2
    power *= np.minimum(breathing.RATES, 16) * (breathing.RATES <= 33)
    np.testing.assert_allclose(
        breathing._spectra(times, series, 40.0, 33.0), power / power.sum(axis=1, keepdims=True)
    )
    left = values - np.polyval(np.polyfit(times, values, 3), times)
    assert breathing._standardise(times, values) == pytest.approx(left.std())
    np.testing.assert_allclose(values, left / left.std(), atol=1e-8)
