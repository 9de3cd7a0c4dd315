"""``--names`` takes the participant and the condition from each recording's path."""

from pathlib import Path

import numpy as np
import pytest

import streamecg
from hearts import steady, with_intervals
from result_tables import saved, study
from streamecg.study.conditions import epochs_of
from streamecg.study.design import Design, as_values, design_from
from streamecg.study.name_pattern import naming_warnings, parts_of

PATTERN = "Subject{participant}_{condition}"


@pytest.mark.parametrize(
    ("pattern", "path", "parts"),
    [
        (PATTERN, "data/Subject01_2.edf", ("01", "2")),
        (PATTERN, "subject7_rest.csv.gz", ("7", "rest")),
        ("{participant}/{condition}", "study/p.1/eyes open.edf", ("p.1", "eyes open")),
        ("{participant}/*_{condition}", "p1/2024_task.xdf", ("p1", "task")),
        ("{participant}/{participant}-{condition}", "a-b/a-b-rest.edf", ("a-b", "rest")),
        (PATTERN, "OldSubject01_2.edf", ()),
    ],
)
def test_the_end_of_a_path_is_read(pattern, path, parts):
    assert tuple(parts_of(pattern, Path(path)).values()) == parts


def test_a_name_that_can_be_read_in_two_ways_is_said():
    (warning,) = naming_warnings("{participant}_{condition}", Path("p1_eyes_open.edf"))
    assert "participant 'p1' and condition 'eyes_open'" in warning


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"names": "Subject01"}, "write it like"),
        ({"names": "{participant}_{condition"}, "write it like"),
        ({"names": "{person}"}, "use any of participant"),
        ({"names": "{participant}{condition}"}, "nothing between them"),
        ({"names": PATTERN, "condition": "rest"}, "Both"),
    ],
)
def test_a_wrong_pattern_is_refused(values, cause):
    with pytest.raises(streamecg.SettingsError, match=cause):
        design_from(values)


def test_a_study_of_one_file_for_each_condition(tmp_path):
    rates = {"Subject01_rest": 60, "Subject01_task": 80, "Subject02_rest": 70, "pilot": 90}
    for name, rate in rates.items():
        x = with_intervals(steady(rate, 25))[0]
        saved(
            tmp_path / "s",
            x,
            markers=[(5, "beep"), (9, "beep")] * ("01" in name),
            name=f"{name}.npz",
        )
    rows, _ = study(tmp_path / "s", tmp_path / "out", "--names", PATTERN, "--jobs", 1)
    found = [(row["participant"], row["marker"], round(float(row["hr"]))) for row in rows]
    assert found == [("01", "rest", 60), ("01", "task", 80), ("02", "rest", 70), ("", "", 90)]
    assert "does not fit" in rows[-1]["note"] and not rows[0]["note"]
    frame = streamecg.table(tmp_path / "s/Subject02_rest.npz", names=PATTERN, epoch=15, mode="live")
    assert [*frame["marker"]] == ["rest", "rest"] and [*frame["participant"]] == ["02", "02"]
    with pytest.raises(streamecg.SettingsError, match="No recording fits"):
        streamecg.table(tmp_path / "s", names="P{participant}_x")
    assert design_from(as_values(Design(names=PATTERN))) == Design(names=PATTERN)


def test_naming_the_whole_recording_gives_one_row():
    assert [e.marker for e in epochs_of([], 60, Design(), [("rest", 0.1, 60)])[0]] == ["rest"]
    assert [e.marker for e in epochs_of([], 60, Design(), [("rest", 10, 60)])[0]] == ["", "rest"]


def test_a_recording_named_like_a_note_is_processed_and_a_note_is_not(tmp_path):
    x = with_intervals(steady(60, 12))[0]
    (tmp_path / "s").mkdir()
    rows = np.column_stack((np.arange(len(x)) / 250, x))
    np.savetxt(tmp_path / "s/notes.csv", rows, "%.4f", ",", header="time,ecg", comments="")
    (tmp_path / "s/readme.txt").write_text("Recorded on 3 May with 2 leads.\n" * 80)
    assert [row["file"] for row in study(tmp_path / "s", tmp_path / "out")[0]] == ["notes.csv"]
