"""The table's rows and columns, and a second run."""

import json

import numpy as np
import pytest

from file_makers import xdf_bytes, xdf_stream
from hearts import steady, with_intervals
from helpers import invoke
from result_tables import saved, study
from reviewing import editor_of
from streamecg import SignalInfo
from streamecg.io.files.xdf.writer import XdfWriter
from streamecg.io.stream_header import MARKER_FACTS, StreamHeader

ECG = with_intervals(steady(70, 30))[0]
STAMPS = np.arange(len(ECG)) / 250


def test_the_path_gives_participant_session_and_task_and_a_failure_has_a_row(tmp_path):
    saved(tmp_path / "study", ECG, name="sub-01/ses-pre/sub-01_ses-pre_task-nback_run-2_ecg.npz")
    saved(tmp_path / "study", ECG, name="sub-02/stroop_task-data/subtask-x.npz")
    (tmp_path / "study/sub-03_task-rest.edf").write_text("?")
    rows, _ = study(tmp_path / "study", tmp_path / "out")
    assert [[row[name] for name in ("participant", "session", "task", "run", "beats")] for row in rows] == [
        ["01", "pre", "nback", "2", "31"], ["02", "", "", "", "31"], ["03", "", "rest", "", ""],
    ]  # fmt: skip
    assert [bool(row["error"]) for row in rows] == [False, False, True]


def test_each_person_of_a_file_has_rows_and_other_sensors_have_none(tmp_path):
    streams = [
        xdf_stream(1, ECG, STAMPS, name="ann"),
        xdf_stream(2, ECG[:5000], STAMPS[:5000], name="b/b"),
    ]
    streams.append(xdf_stream(3, STAMPS, STAMPS, name="eyes", kind="Gaze"))
    (file := tmp_path / "pair.xdf").write_bytes(xdf_bytes(*streams))
    for flags in ((), ("--stream", "all")):
        rows, _ = study(file, tmp_path / "out", *flags)
        assert [(row["stream"], row["beats"]) for row in rows] == [("ann", "31"), ("b/b", "23")]
    assert "--stream all" in invoke("process", file, "--out", tmp_path).output
    invoke("process", file, "--out", tmp_path, "--stream", "all")
    assert {path.name for path in tmp_path.glob("*.json")} == {
        "pair_ann-summary.json",
        "pair_b_b-summary.json",
    }


def test_a_recording_of_ours_brings_its_name_species_and_own_markers(tmp_path):
    x = with_intervals(steady(75, 60), 2000 / 7)[0][:, None]
    writer, info = (
        XdfWriter(tmp_path / "a.xdf", overwrite=True),
        SignalInfo(2000, ("ECG",), name="box"),
    )
    facts = {
        "source": "box",
        "source_id": "1",
        "settings": json.dumps({"species": "mouse", "lead": []}),
    }
    cleaned = StreamHeader(
        SignalInfo(2000, ("ECG",), name="ann-clean"), "float32", "streamecg:ann-clean", facts
    )
    for header in (StreamHeader(info, "float32", "1"), cleaned):
        writer.write(writer.stream(header), x, np.arange(len(x)) / 2000)
    for name, source_id, at in (("task", "psychopy", 1.0), ("M1", "streamecg:ann-markers", 3.0)):
        header = StreamHeader(
            SignalInfo(0, ("marker",), name=name), "string", source_id, MARKER_FACTS
        )
        writer.write(writer.stream(header), np.array([[name]], object), np.array([at]))
    writer.close()
    (row,), said = study(tmp_path / "a.xdf", tmp_path / "out")
    assert (row["participant"], row["marker"], float(row["hr"])) == (
        "ann",
        "task",
        pytest.approx(525, rel=0.01),
    )
    assert "recorded with --species mouse" in said
    assert "<h2>ann, " in (tmp_path / "out/table-report.html").read_text("utf-8")
    assert (
        "recorded with" not in study(tmp_path / "a.xdf", tmp_path / "out", "--species", "human")[1]
    )


def test_a_second_run_redoes_only_what_has_changed_and_gives_what_a_first_would(tmp_path):
    folder, out, fresh = tmp_path / "study", tmp_path / "out", iter(range(99))
    for name in "ab":
        saved(
            folder,
            ECG[:: 1 if name == "a" else -1],
            markers=[(1, "x"), (12, "y")],
            name=f"{name}.npz",
        )

    def rewritten(*flags):
        before = {path.name: path.stat().st_ino for path in out.glob("[ab]-*")}
        rows = study(folder, out, *flags)[0]
        anew = tmp_path / f"fresh{next(fresh)}"
        assert rows == study(folder, anew, *flags)[0]
        for path in anew.glob("[ab]-*"):
            assert path.read_bytes() == (out / path.name).read_bytes(), path.name
        assert len([*anew.iterdir()]) == len([*out.iterdir()])
        return {
            path.name for path in out.glob("[ab]-*") if path.stat().st_ino != before.get(path.name)
        }

    def analysed(*flags):
        return sorted(name[0] for name in rewritten(*flags) if name.endswith("-clean.edf"))

    assert analysed() == ["a", "b"]
    assert rewritten() == set()
    assert rewritten("--condition", "y", "--response", "x") == {
        f"{name}-{kind}.csv" for name in "ab" for kind in ("epochs", "responses", "trials")
    }
    editor_of(folder / "a.npz").delete(5)
    assert analysed() == ["a"]
    saved(folder, ECG[:5000], name="b.npz")
    assert analysed() == ["b"]
    (out / "a-intervals.csv").write_text("")
    (out / "b-analysis.npz").write_text("PK")
    assert analysed() == ["a", "b"]
    assert analysed("--detrend", 500) == ["a", "b"]


def test_files_that_the_user_wrote_or_edited_outlast_overwrite(tmp_path):
    study(source := saved(tmp_path, ECG), out := tmp_path / "out")
    (out / "a-markers.csv").write_text("mine")
    (out / "a-beats.csv").write_text("edited")
    assert "a-beats.csv.kept" in study(source, out)[0][0]["note"]
    assert [(out / name).read_text("utf-8") for name in ("a-markers.csv", "a-beats.csv.kept")] == [
        "mine",
        "edited",
    ]
    assert "not in this table: a-*" in study(saved(tmp_path, ECG, name="b.npz"), out)[1]


def test_when_every_input_fails_the_earlier_table_stays(tmp_path):
    before, _ = study(saved(tmp_path, ECG), tmp_path / "out")
    assert study(tmp_path / "misspelt", tmp_path / "out")[0] == before
