"""From markers and folders to one table."""

import csv
import json
import time

import numpy as np
import pylsl
import pytest

import streamecg
from hearts import with_intervals
from helpers import invoke, until
from lsl_helpers import Receiver, Run, outlet, recorded, send, unique
from streamecg import SettingsError, StreamEcgError
from streamecg.simulation.replay.demo import bundled_record

REST, TASK = 1 + 0.05 * np.sin(np.arange(70) * 1.3), 0.65 + 0.01 * np.sin(np.arange(100) * 1.3)
ECG, BEATS = with_intervals([*REST, 0.92, 0.84, 0.77, 0.71, 0.67, *TASK])
CHANGE = BEATS[75] - 0.1


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rmssd(intervals):
    return 1000 * np.sqrt(np.mean(np.diff(intervals) ** 2))


def save(path, x=ECG):
    path.parent.mkdir(exist_ok=True)
    np.savez(path, ecg=x, fs=250)


def test_two_conditions_marked_over_lsl_give_their_known_numbers(tmp_path):
    name, experiment, codes, stray = unique(), unique("task"), unique("codes"), unique("stray")
    out, words = outlet(name, 250), outlet(experiment, 0, kind="Markers", format="string")
    numbers = outlet(codes, 100, ("",), kind="Misc")
    unasked = outlet(stray, 0, kind="Markers", format="string")
    with Run(
        "--stream", name, "--markers", f"{experiment},{codes}", "--record", tmp_path / "p1.xdf"
    ) as monitor:
        track = Receiver(f"{name}-hrv")
        until(lambda: out.have_consumers() and words.have_consumers() and numbers.have_consumers())
        start = pylsl.local_clock() - len(ECG) / 250
        words.push_sample(["=rest"], start + 0.1)
        words.push_sample(["task"], start + CHANGE)
        for step, code in enumerate([0, 7, 7, 0]):
            numbers.push_sample([code], start + BEATS[70] + 0.1 + step / 100)
        send(out, ECG[:, None], 250, 50, start=start)
        live_rows = track.wait_for(135)
        monitor.wait_for(f"add --markers {stray}")
        time.sleep(0.8)
        assert monitor.stop() == 0
    assert not unasked.have_consumers()
    assert recorded(tmp_path / "p1.xdf", experiment)[0]["time_series"] == [["=rest"], ["task"]]
    invoke(
        "process", tmp_path, "--out", tmp_path / "out", "--table", tmp_path / "all.csv", "--plot"
    )
    rest, between, task = table(tmp_path / "all.csv")
    assert [(row["file"], row["marker"]) for row in (rest, between, task)] == [
        ("p1.xdf", m) for m in ("'=rest", "7", "task")
    ]
    assert float(task["start"]) == pytest.approx(CHANGE, abs=0.01)
    for row, intervals in ((rest, REST), (task, TASK)):
        assert int(row["beats"]) == len(intervals) + 1
        assert float(row["hr"]) == pytest.approx(60 / intervals.mean(), abs=0.1)
        assert float(row["rmssd"]) == pytest.approx(rmssd(intervals), rel=0.02)
        assert 300 < float(row["qt"]) < 450 and float(row["hf"]) > 0
    from_file = np.genfromtxt(tmp_path / "out/p1-hrv.csv", delimiter=",", skip_header=1)[
        : len(live_rows), 1:
    ]
    from_api = (
        streamecg.process(*streamecg.read(tmp_path / "p1.xdf"))
        .tracks["hrv"]
        .values[: len(live_rows)]
    )
    np.testing.assert_allclose(from_file, from_api, rtol=1e-6)
    np.testing.assert_allclose(live_rows, from_api, rtol=1e-3)
    assert (tmp_path / "out/p1-overview.png").stat().st_size > 100_000


def test_the_summary_can_be_recomputed_from_the_intervals(tmp_path, record):
    x = record[:32_400].copy()
    x[20_000:20_900] = np.nan
    np.savez(tmp_path / "a.npz", ecg=np.r_[streamecg.synthetic_ecg(230, 360).signal, x], fs=360)
    invoke("process", tmp_path / "a.npz", "--out", tmp_path, "--epoch", 150)
    times, rr, used = np.loadtxt(
        tmp_path / "a-intervals.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)
    ).T
    np.testing.assert_allclose(rr[1:], np.diff(times), atol=2e-5)
    summary = json.loads((tmp_path / "a-summary.json").read_text("utf-8"))["variability"]
    assert summary["rmssd"] == round(
        1000 * np.sqrt(np.mean(np.diff(rr)[used[1:] * used[:-1] > 0] ** 2)), 3
    )
    known = {name: value for name, value in streamecg.hrv(rr, used).items() if value == value}
    assert known.keys() > {"sdnn", "lf", "hf"}
    # The mean rate also counts the ectopic beats, which are not used.
    assert summary.pop("hr") == pytest.approx(60 / rr[rr < 1.5].mean(), rel=0.01) != known.pop("hr")
    assert summary == pytest.approx(dict.fromkeys(summary) | known, abs=0.02)
    assert 5 < summary["excluded"] < 60
    listed = np.loadtxt(tmp_path / "a-rr.txt")
    assert len(rr) - 4 < len(listed) < len(rr) and set(listed) <= set(np.round(1000 * rr, 3))
    assert [(row["start"], row["end"]) for row in table(tmp_path / "a-epochs.csv")] == [
        ("0", "150"),
        ("150", "300"),
        ("300", "320"),
    ]


def test_a_folder_gives_each_recording_once_and_never_its_own_results(tmp_path):
    for name in ("p1/rest.npz", "p2/rest.npz", ".hidden/a.npz"):
        save(tmp_path / name, ECG[:5000])
    (tmp_path / "README.txt").write_text("Two people.")
    call = (
        "process",
        tmp_path,
        "--out",
        tmp_path / "results",
        "--table",
        tmp_path / "all.csv",
        "--format",
        "csv",
    )
    for flags in ((), ("--overwrite",)):
        assert invoke(*call, *flags).exit_code == 0
        assert [row["file"] for row in table(tmp_path / "all.csv")] == [
            "p1/rest.npz",
            "p2/rest.npz",
        ]
    with pytest.raises(StreamEcgError, match=r"all\.csv exists"):
        invoke(*call)
    (tmp_path / "p2/broken.edf").write_text("?")
    result = invoke(*call, "--overwrite")
    assert (result.exit_code, "3 rows; 1 inputs failed" in result.output) == (1, True)
    (tmp_path / "empty").mkdir()
    assert "holds no recording" in invoke("process", tmp_path / "empty", "--out", tmp_path).output


def test_a_table_names_a_record_by_its_header_when_a_pattern_gives_all_its_files(tmp_path):
    header = bundled_record().with_suffix(".hea")
    files = (header.with_suffix(".dat"), header)
    invoke("process", *files, "--mode", "live", "--out", tmp_path, "--table", tmp_path / "t.csv")
    assert [row["file"] for row in table(tmp_path / "t.csv")] == [str(header)]


def test_a_table_replaces_neither_an_input_nor_a_result(tmp_path):
    save(tmp_path / "a.npz")
    call = ("process", tmp_path / "a.npz", "--out", tmp_path, "--overwrite", "--table")
    with pytest.raises(StreamEcgError, match="is an input"):
        invoke(*call, tmp_path / "a.npz")
    with pytest.raises(SettingsError, match="another result"):
        invoke(*call, tmp_path / "a-epochs.csv")


def test_markers_of_two_experiments_with_one_name_are_not_guessed_between():
    name, experiment = unique(), unique("task")
    outlets = [
        outlet(name, 250),
        *(outlet(experiment, 0, format="string", source_id=unique()) for _ in range(2)),
    ]
    with Run("--stream", name, "--markers", experiment) as monitor:
        monitor.wait_for("Several marker streams")
    assert not outlets[1].have_consumers() and not outlets[2].have_consumers()
