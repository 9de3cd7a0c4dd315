"""The heart rate around markers, and their place in the heartbeat."""

import numpy as np
import pytest

from hearts import with_intervals
from helpers import invoke
from result_tables import column, processed, saved
from streamecg import SettingsError

ECG, BEATS = with_intervals(0.9 + 0.08 * np.sin(np.arange(70) / 2))


def mean_rate(start, end):
    fine = np.linspace(start, end, 2000)
    return np.mean(60 / np.diff(BEATS)[np.searchsorted(BEATS, fine) - 1])


def test_each_bin_has_the_time_weighted_rate_and_each_trial_its_phase(tmp_path):
    onsets = [BEATS[10] + 0.2, BEATS[30] + 0.7]
    markers = [(5, "other"), (onsets[0], "tone"), (onsets[1], "shock")]
    found = processed(
        saved(tmp_path, ECG, markers=markers), tmp_path / "out", "--response", "shock,to*"
    )
    responses, trials = found["responses"], found["trials"]
    assert [row["marker"] for row in responses] == ["tone"] * 20 + ["shock"] * 20
    np.testing.assert_array_equal(column(responses, "offset")[:20], np.arange(-2, 8, 0.5))
    starts = column(responses, "onset") + column(responses, "offset")
    rates = np.array([mean_rate(start, start + 0.5) for start in starts])
    np.testing.assert_allclose(column(responses, "hr"), rates, atol=0.1)
    before = np.repeat([mean_rate(onset - 1, onset) for onset in onsets], 20)
    np.testing.assert_allclose(column(responses, "change"), rates - before, atol=0.1)
    rr = np.diff(BEATS)[[10, 30]]
    for name, expected in (("since_r", [0.2, 0.7]), ("rr", rr), ("phase", [0.2, 0.7] / rr)):
        np.testing.assert_allclose(column(trials, name), expected, atol=0.003)


def test_what_no_used_interval_covers_is_withheld(tmp_path):
    x = ECG.copy()
    x[5000:5500] = np.nan
    markers = [(0.2, "a"), (21, "a"), (len(x) / 250 + 5, "a")]
    source, out = saved(tmp_path, x, markers=markers), tmp_path / "out"
    found = processed(source, out, "--response", "a", "--response-window", "-4,6")
    assert np.isnan(column(found["trials"], "phase")).tolist() == [True, True]
    offsets, rates = (column(found["responses"], name)[20:] for name in ("offset", "hr"))
    assert (
        np.isnan(rates[(offsets >= -1) & (offsets < 1)]).all() and np.isfinite(rates[[0, -1]]).all()
    )
    assert np.isnan(column(found["responses"], "change")).all()
    said = invoke("process", source, "--out", out, "--overwrite", "--response", "a,b").output
    assert "1 trials lie outside" in said and "finds no marker 'b'" in said


def test_a_labs_own_file_of_trials_is_neither_replaced_nor_removed(tmp_path):
    source = saved(tmp_path, ECG[:3000], markers=[(5, "a")])
    (own := tmp_path / "a-trials.csv").write_text("trial,reaction\n1,0.4\n")
    for _ in range(2):
        assert invoke("process", source, "--out", tmp_path, "--overwrite").exit_code == 0
    result = invoke("process", source, "--out", tmp_path, "--overwrite", "--response", "a")
    assert "was not written by streamecg" in result.output and own.read_text("utf-8").startswith(
        "trial,"
    )


@pytest.mark.parametrize("window", ["8,-2", "1", "a,b", "0,1e9", "0,nan"])
def test_a_wrong_window_is_refused(tmp_path, window):
    with pytest.raises(SettingsError, match="response-window"):
        invoke("process", "a", "--out", tmp_path, "--response", "a", "--response-window", window)
