"""Each epoch says how much of it was used, and what its reader must know."""

import json

import numpy as np
import pytest

from hearts import fibrillation, steady, with_intervals
from helpers import invoke
from result_tables import column, processed, saved, table
from streamecg import synthetic_ecg


def test_measures_are_flagged_and_then_withheld_as_coverage_falls(tmp_path):
    x = with_intervals(steady(70, 215))[0][: 180 * 250]
    x[100 * 250 : 120 * 250] = x[138 * 250 :] = np.nan
    epochs = processed(saved(tmp_path, x), tmp_path / "out", "--epoch", 60)["epochs"]
    np.testing.assert_allclose(column(epochs, "coverage"), [97, 65, 27], atol=3)
    assert [row["flags"] for row in epochs] == ["", "low-coverage", "low-coverage"]
    np.testing.assert_allclose(column(epochs, "hr"), 70, atol=0.5)
    for name in ("rmssd", "sdnn", "pnn50", "sd1", "pr", "qtc", "st"):
        assert np.isfinite(column(epochs, name)).tolist() == [True, True, False]


def atrial_fibrillation():
    intervals = np.random.default_rng(0).uniform(0.45, 1.0, 90)
    x, beats = with_intervals(intervals)
    time = np.arange(len(x)) / 250
    for at in beats:  # no P waves
        x[(time > at - 0.2) & (time < at - 0.06)] *= 0.05
    return x + 0.04 * np.sin(2 * np.pi * 6.3 * time + np.sin(3 * time))


@pytest.mark.parametrize(
    ("flag", "words", "make"),
    [
        ("af", "atrial fibrillation", atrial_fibrillation),
        ("vf", "ventricular", lambda: np.r_[with_intervals(steady(70, 60))[0], fibrillation(10)]),
        ("many-ectopic", "ectopic", lambda: synthetic_ecg(60, 250, ventricular=0.15).signal),
    ],
)
def test_a_likely_rhythm_is_said_wherever_variability_is(tmp_path, flag, words, make):
    source, file = saved(tmp_path, make()), tmp_path / "table.csv"
    result = invoke("process", source, "--out", tmp_path, "--table", file)
    assert words in result.output
    assert flag in json.loads((tmp_path / "a-summary.json").read_text("utf-8"))["flags"]
    assert flag in table(file)[0]["flags"].split()
    assert words in (tmp_path / "table-report.html").read_text("utf-8")


def test_a_change_of_lead_is_flagged_and_the_main_one_named(tmp_path):
    x = synthetic_ecg(60, 250).signal * [1, 0.6]
    x[15 * 250 :, 0] = x[: 10 * 250, 1] = 0
    np.savez(tmp_path / "a.npz", ecg=x, fs=250, labels=["II", "V5"], units=["mV", "uV"])
    (epoch,) = processed(tmp_path / "a.npz", tmp_path / "out")["epochs"]
    assert (epoch["flags"], epoch["lead"], epoch["st_unit"]) == (
        "lead-changed unclear-waves",
        "V5",
        "uV",
    )


def test_a_spectrum_that_is_withheld_for_a_long_gap_is_flagged(tmp_path):
    x = with_intervals(steady(70, 150))[0][: 120 * 250]
    x[87 * 250 : 92 * 250] = np.nan
    epochs = processed(saved(tmp_path, x), tmp_path / "out", "--epoch", 60)["epochs"]
    assert [row["flags"] for row in epochs] == ["", "long-gap"]
    assert np.isfinite(column(epochs, "hf")).tolist() == [True, False]
    assert np.isfinite(column(epochs, "rmssd")).all()
