"""An epoch's numbers come from its own normal beats, and given beats change only what was edited."""

import numpy as np
import pytest

from hearts import steady, with_intervals
from result_tables import column, processed, saved
from streamecg import synthetic_ecg
from streamecg.simulation.replay.demo import bundled_record


def breathing_in_blocks(rates):
    x, beats = with_intervals(steady(75, 38 * len(rates)))
    x = x[: 30 * 250 * len(rates)]
    breath = np.sin(2 * np.pi * np.cumsum(np.repeat(rates, 30 * 250)) / 250 / 60)
    return x * (1 + 0.1 * breath), beats[beats < 30 * len(rates)]


@pytest.mark.parametrize(("species", "scale"), [("human", 1), ("rabbit", 2.5)])
def test_each_epoch_has_the_breathing_rate_of_its_own_signal(tmp_path, species, scale):
    source = saved(tmp_path, breathing_in_blocks([10, 20, 10, 20])[0], 250 * scale)
    epochs = processed(source, tmp_path / "out", "--epoch", 30 / scale, "--species", species)[
        "epochs"
    ]
    np.testing.assert_allclose(column(epochs, "breathing_rate") / scale, [10, 20, 10, 20], atol=1)


def test_an_exclusion_leaves_the_other_epochs_untouched(tmp_path):
    x, beats = breathing_in_blocks([28, 12, 28, 12])
    source, edits = saved(tmp_path, x), tmp_path / "edits.csv"
    results = []
    for exclusion in ("", "35,excluded,55\n"):
        edits.write_text("time,label,end\n" + exclusion + "".join(f"{at},N,\n" for at in beats))
        results.append(
            processed(source, tmp_path / "out", "--epoch", 30, "--beats", edits)["epochs"]
        )
    whole, excluded = results
    for name in set(whole[0]) - {"marker", "st_unit", "lead", "flags"}:
        ours, theirs = (column(rows, name)[[0, 2, 3]] for rows in (excluded, whole))
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3, err_msg=name)
    assert np.isnan(column(excluded, "breathing_rate")[1])


def test_an_epochs_waves_are_those_of_its_normal_beats(tmp_path):
    def epoch(ventricular):
        parts = [
            synthetic_ecg(30, 250, ventricular=share, seed=3).signal for share in (0, ventricular)
        ]
        return processed(saved(tmp_path, np.concatenate(parts)), tmp_path / "out")["epochs"]

    normal, mixed = epoch(0), epoch(0.8)
    assert column(mixed, "ectopic") > 25
    for name, within in (("qrs", 2), ("qt", 6), ("st", 0.01)):
        assert column(mixed, name) == pytest.approx(column(normal, name), abs=within)


@pytest.mark.parametrize(
    "flags", [(), ("--labels", "off"), ("--model", "paper"), ("--species", "dog")]
)
def test_unedited_beats_give_the_very_same_results(tmp_path, flags):
    detected = processed(bundled_record(), tmp_path / "detected", *flags)
    beats = tmp_path / "detected" / "mitdb208-excerpt-beats.csv"
    assert processed(bundled_record(), tmp_path / "given", "--beats", beats, *flags) == detected
    assert {row["reason"] for row in detected["intervals"]} >= {"", "gap", "ectopic"}


@pytest.mark.parametrize("seconds", [0.3, 120])
@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_gap_stays_a_gap_when_only_times_are_given(tmp_path, seconds, filling):
    x, beats = with_intervals(steady(71, 40))
    pause = np.full(round(seconds * 250), filling)
    times = np.r_[beats, beats + (len(x) + len(pause)) / 250]
    (tmp_path / "times.csv").write_text("time\n" + "".join(f"{at}\n" for at in times))
    source = saved(tmp_path, np.r_[x, pause, x])
    results = processed(source, tmp_path / "out", "--beats", tmp_path / "times.csv")
    is_gap = seconds > 3 or np.isnan(filling)  # a moment of flat signal may be a true pause
    assert [row["reason"] for row in results["intervals"]].count("gap") == is_gap
    if is_gap:
        assert np.nanmax(np.abs(column(results["beats"], "hr") - 71)) < 2
        assert np.loadtxt(tmp_path / "out/a-rr.txt").max() < 900


def test_the_demos_dropout_is_no_slow_heart(tmp_path):
    beats = processed(bundled_record(), tmp_path)["beats"]
    after = column(beats, "time") > 3 * 60 + 33
    assert np.isnan(column(beats, "hr")[after][0])
    assert np.nanmin(column(beats, "hr")[after]) > 85


def test_beats_that_pandas_saved_keep_their_breaks(tmp_path):
    detected = processed(bundled_record(), tmp_path / "detected")
    beats = tmp_path / "beats.csv"
    written = (tmp_path / "detected" / "mitdb208-excerpt-beats.csv").read_text("utf-8")
    beats.write_text(written.replace("NaN", "").replace("nan", ""))
    assert processed(bundled_record(), tmp_path / "given", "--beats", beats) == detected
