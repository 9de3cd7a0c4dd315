"""Healthy people, at any rate and whatever happens to their electrodes, have normal beats."""

import numpy as np
import pytest
from scipy import signal as sps

from hearts import labels_of, live, steady, with_intervals
from helpers import tone
from streamecg import Pipeline, SignalInfo

BREATHS = np.sin(2 * np.pi * np.arange(80) / 9)
INTERVALS = {
    **{f"{rate} a minute": steady(rate, 100) for rate in (30, 45, 120, 160, 190, 220)},
    "rest to running": np.r_[steady(65, 30), 60 / np.linspace(65, 185, 120), steady(185, 100)],
    "recovery": 60 / np.linspace(190, 70, 150),
    "a start": np.r_[
        steady(72, 20), 0.75, 0.68, 0.6, 0.55, steady(115, 10), 0.57, 0.65, 0.72, steady(75, 10)
    ],
    "deep breathing": 0.95 * np.exp(0.22 * BREATHS),
}


@pytest.mark.parametrize("name", INTERVALS)
def test_every_beat_is_normal_and_there_is_no_fibrillation(name):
    x, beats = with_intervals(INTERVALS[name])
    out = live(x)
    assert labels_of(out) == "N" * len(beats)
    assert np.nanmax(out.tracks["rhythm"].values[10:]) < 0.5
    assert out.events == []


def junk(kind):
    rng, time = np.random.default_rng(0), np.arange(3750) / 250
    if kind == "thump":
        return np.where(
            time < 5, -10 * np.exp(-0.5 * ((time - 0.4) / 0.012) ** 2), np.nan
        ) + 0.01 * rng.standard_normal(3750)
    if kind == "hum":
        return tone(50, 15, 250) * np.interp(
            time, np.arange(30) / 2, rng.uniform(10, 20, 30)
        ) + rng.standard_normal(3750)
    return 12 * rng.standard_normal(3750)


@pytest.mark.parametrize("kind", ["thump", "hum", "noise"])
def test_junk_before_the_electrodes_settle(kind):
    x, beats = with_intervals(steady(72, 30))
    out = live(np.r_[junk(kind), x])
    np.testing.assert_allclose([beat.time for beat in out.beats], 15 + beats, atol=0.02)
    assert labels_of(out) == "N" * len(beats)


@pytest.mark.parametrize("end", [15.0, 15.012, 15.028])
def test_hum_that_ends_at_once_does_not_ring_on_or_hide_the_first_beat(end):
    x, beats = with_intervals(steady(110, 30))
    x, beats = x[round((beats[0] - 0.26) * 250) :], beats - beats[0] + 0.26
    hum = 3 * np.resize(junk("hum"), round(end * 250))
    out = live(np.r_[hum, x], baseline="off")
    np.testing.assert_allclose([beat.time for beat in out.beats], end + beats, atol=0.02)
    np.testing.assert_allclose(out.clean[len(hum) + 7 :, 0], x[7:], atol=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_movement_is_not_ventricular(seed):
    x, beats = with_intervals(steady(70, 45))
    white = np.random.default_rng(seed).standard_normal(2500)
    movement = sps.sosfilt(sps.butter(2, (0.7, 7), "band", fs=250, output="sos"), white)
    x[5000:7500] += 0.5 * movement / movement.std() * sps.windows.tukey(2500, 0.1)
    labels = labels_of(live(x))
    assert set(labels) <= {"N", "Q"}
    assert len(beats) - 2 <= len(labels) <= len(beats)


def test_quality_is_back_within_5_s_of_a_spike():
    x, _ = with_intervals(steady(72, 72))
    x[5050:5150] += 80 * np.hanning(100)
    pipeline = Pipeline(SignalInfo(250))
    x = np.round(x * 50) / 50  # a coarse converter repeats values, as a clipped one does
    pipeline.process(x[:6400])
    assert (pipeline.vitals.reason, pipeline.vitals.quality > 0.8) == ("", True)
    assert set(labels_of(pipeline.process(x[6400:]))) == {"N"}
