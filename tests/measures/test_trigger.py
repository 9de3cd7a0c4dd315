"""The trigger track, on arrays."""

import numpy as np
import pytest

import streamecg
from hearts import fibrillation, live, steady, with_intervals
from helpers import tone
from streamecg import synthetic_ecg
from streamecg.measures.trigger import upstroke
from streamecg.measures.trigger.track import IntervalPredictor

ECG, BEATS = with_intervals(steady(70, 40))
RNG = np.random.default_rng(0)


def triggers(x, fs=250, **options):
    return live(x, fs, labels="off", measure="trigger", **options).tracks["trigger"]


@pytest.mark.parametrize(("fs", "size"), [(130, 1), (250, -1000), (2000, 1e-3)])
@pytest.mark.parametrize("rate", [45, 170])
def test_each_peak_is_known_at_once_after_a_few_beats(fs, size, rate):
    x, beats = with_intervals(steady(rate, 40), fs)
    rows = triggers(size * (x + 30), fs)
    assert 33 <= len(rows) < len(beats) - 2
    np.testing.assert_allclose(rows.times, beats[-len(rows) :], atol=0.004)
    assert 0 <= rows["delay"].min() <= rows["delay"].max() < 0.004 + 1.6 / fs
    np.testing.assert_allclose(rows["next_rr"], 60 / rate, rtol=0.03)


def test_it_is_off_by_default_and_the_same_in_either_mode():
    assert "trigger" not in live(ECG).tracks
    precise = streamecg.process(ECG, 250, measure="auto,trigger").tracks
    assert set(precise) == {"hrv", "breathing", "rhythm", "waves", "quality", "trigger"}
    np.testing.assert_array_equal(precise["trigger"].times, triggers(ECG).times)


@pytest.mark.parametrize(
    "stretch",
    [
        np.zeros(5000),
        np.full(5000, np.nan),
        2 * tone(50, 20, 250),
        fibrillation(20),
        3 * fibrillation(20),
        RNG.standard_normal(5000),
    ],
    ids=["flat", "missing", "hum", "fibrillation", "coarse fibrillation", "noise"],
)
def test_there_is_none_where_no_heart_beats(stretch):
    times, start = triggers(np.r_[ECG, stretch, ECG]).times, len(ECG) / 250
    # The very first wave after a quiet stretch cannot be told from an R wave at its peak.
    assert not np.any((times > start + 0.1) & (times < start + 20))
    assert np.sum(times > start + 20) > 30


def test_tall_t_waves_and_beats_of_another_shape_give_none():
    time = np.arange(len(ECG)) / 250
    tall = ECG + sum(1.2 * np.exp(-0.5 * ((time - at - 0.3) / 0.035) ** 2) for at in BEATS)
    np.testing.assert_allclose(triggers(tall).times[-30:], BEATS[-30:], atol=0.004)
    ecg = synthetic_ecg(60, 250, ventricular=0.3)
    normal = [at for at, label in zip(ecg.beats, ecg.labels) if label == "N" and at > 12]
    times = triggers(ecg.signal).times
    np.testing.assert_allclose(times[times > 12], normal, atol=0.004)


def test_the_next_interval_follows_breathing_and_passes_over_an_extra_beat():
    intervals = 0.9 + 0.05 * np.sin(2 * np.pi * np.arange(200) / 4.6)
    predictor, misses = IntervalPredictor(), []
    for number, interval in enumerate(intervals):
        misses.append(abs(predictor.expected - interval))
        predictor.add(0.5 if number == 150 else interval)
    assert max(misses[100:]) < 0.015 < 0.5 * np.abs(np.diff(intervals)).max()


def test_the_comparison_matches_its_formula():
    signal, slopes, template = RNG.standard_normal(200), np.empty(12), RNG.standard_normal(12)
    upstroke._slopes(signal, 190, 2, 5, slopes)
    every = np.convolve(signal, [1, 1, 1, 0, 0, -1, -1, -1])
    np.testing.assert_allclose(slopes, every[168:191:2])
    a, b = slopes - slopes.mean() / 2, template - template.mean() / 2
    assert upstroke._compare(slopes, template) == pytest.approx(
        (a @ b / np.sqrt((a @ a) * (b @ b)), a @ b / (b @ b))
    )
