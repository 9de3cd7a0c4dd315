"""Corrections reach the table, stay with their own recording, and are never lost."""

import csv
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas
import pytest

from file_makers import xdf_bytes, xdf_stream
from hearts import steady, with_intervals
from helpers import invoke
from result_tables import column, saved, study, table
from reviewing import editor_of
from streamecg.core.beat_row import BeatRow
from streamecg.heart.beat_table import ROW, BeatTable
from streamecg.study.corrections.edits import Edit, EditedBeats
from streamecg.study.spans import as_array

LENGTH = 40 * 250
(ANN, ANNS_BEATS), (BOB, BOBS_BEATS) = (with_intervals(steady(rate, 70)) for rate in (60, 93))
ANN, BOB = ANN[:LENGTH], BOB[:LENGTH]
V2 = Path(__file__).parents[1] / "released/v2"


@pytest.fixture(autouse=True)
def own_settings(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))


def counts(source, out, *flags):
    return [(int(row["beats"]), int(row["corrected"])) for row in study(source, out, *flags)[0]]


def with_every_kind_of_edit(editor):
    editor.move(5, editor.table.rows["time"][5] + 0.03)
    editor.relabel(10, "V")
    editor.delete(15)
    editor.add(ANNS_BEATS[20] + 0.5)
    editor.exclude(30, 33)


def test_the_table_uses_and_counts_them_and_has_the_beats_that_were_seen(tmp_path):
    editor = editor_of(saved(tmp_path / "study", ANN, markers=[(0, "a"), (25, "b")]))
    with_every_kind_of_edit(editor)
    rows, said = study(tmp_path / "study", tmp_path / "out")
    assert [row["corrected"] for row in rows] == ["4", "1"]
    assert "5 corrections are applied" in said and "a-corrections.csv" in said
    seen = [*editor.table.judged(0, 40, 1.0)][1:]
    written = table(tmp_path / "out/a-intervals.csv")
    np.testing.assert_allclose(column(written, "rr"), [beat.rr for beat in seen], atol=1e-6)
    assert [row["reason"] for row in written] == [beat.reason.word for beat in seen]
    assert "label 10.5" in (tmp_path / "out/table-report.html").read_text("utf-8")
    assert counts(tmp_path / "study", tmp_path / "out", "--corrections", "off") == [
        (25, 0),
        (15, 0),
    ]


def test_namesakes_with_one_out_have_their_own_wherever_the_study_goes(tmp_path):
    for name, x, deleted in (("sub-01", ANN, [5]), ("sub-02", BOB, [9, 5])):
        editor = editor_of(saved(tmp_path / "a/study" / name, x), tmp_path / "a/out")
        for index in deleted:
            editor.delete(index)
    (tmp_path / "a").rename(tmp_path / "b")
    for out in ("b/out", "elsewhere"):
        rows, _ = study(tmp_path / "b/study", tmp_path / out)
        assert [(row["beats"], row["corrected"], row["note"]) for row in rows] == [
            ("39", "1", ""),
            ("60", "2", ""),
        ]
    editor_of(tmp_path / "b/study/sub-01/a.npz").delete(20)  # as from the start window
    assert len([*tmp_path.rglob("*-corrections.csv")]) == 2
    assert counts(tmp_path / "b/study", tmp_path / "b/out") == [(38, 2), (60, 2)]


def test_two_people_in_one_file_have_their_own(tmp_path):
    people = [
        xdf_stream(n, x, np.arange(LENGTH) / 250, name=name)
        for n, name, x in ((1, "ann", ANN), (2, "bob", BOB))
    ]
    (file := tmp_path / "pair.xdf").write_bytes(xdf_bytes(*people))
    editor_of(file, stream="ann").delete(5)
    assert counts(file, tmp_path / "out") == [(39, 1), (62, 0)]
    editor_of(file, stream="bob").exclude(0, 10)
    assert counts(file, tmp_path / "out") == [(39, 1), (47, 1)]


def test_they_belong_to_their_lead(tmp_path):
    file = saved(tmp_path, np.c_[ANN, BOB], labels=["ECG1", "ECG2"])
    editor_of(file, lead="ECG2").delete(5)
    assert counts(file, tmp_path / "out") == [(61, 1)]
    (row,), _ = study(file, tmp_path / "out", "--lead", "ECG1")
    assert (row["beats"], row["corrected"], "lead ECG2" in row["note"]) == ("40", "0", True)


def test_two_windows_lose_nothing_and_each_undoes_its_own(tmp_path):
    file = saved(tmp_path, ANN)
    first, second = editor_of(file), editor_of(file)

    def relabel(editor, label, indices):
        for index in indices:
            editor.relabel(index, label)

    with ThreadPoolExecutor() as pool:
        list(pool.map(relabel, (first, second), "VS", (range(0, 20, 2), range(1, 20, 2))))
    first.undo()
    second.synchronise()
    assert "".join(second.table.rows["label"][:21]) == "VS" * 9 + "NSN"
    assert {path.name for path in tmp_path.iterdir()} - {".a-corrections.csv.lock"} == {
        "a-corrections.csv",
        "a.npz",
    }


def test_an_edit_is_applied_to_the_beats_of_another_species(tmp_path):
    x, beats = with_intervals(steady(75, 150), 2000 / 7)
    file = saved(tmp_path, x, 2000)
    editor_of(file).exclude(beats[50] / 7 + 0.05, beats[60] / 7 + 0.05)
    assert counts(file, tmp_path / "out", "--species", "mouse") == [(141, 1)]


def test_they_stay_on_their_samples_when_the_rate_is_corrected(tmp_path):
    editor_of(file := saved(tmp_path, ANN)).relabel(30, "V")
    study(file, tmp_path / "out", "--fs", 300)
    assert [row["label"] for row in table(tmp_path / "out/a-beats.csv")].index("V") == 30


def shuffled_by_pandas(file):
    frame = pandas.read_csv(file).sample(frac=1, random_state=0)
    frame.assign(comment="checked, twice", lead_named=False).to_csv(file)


def as_german_excel(file):
    pandas.read_csv(file).to_csv(
        file, sep=";", decimal=",", index=False, encoding="utf-8-sig", lineterminator="\r\n"
    )


def as_unicode_text(file):
    pandas.read_csv(file).to_csv(
        file, sep="\t", index=False, encoding="utf-16", quoting=csv.QUOTE_ALL
    )


@pytest.mark.parametrize("resave", [shuffled_by_pandas, as_german_excel, as_unicode_text])
def test_they_survive_other_programs(tmp_path, resave):
    file, corrections = saved(tmp_path, ANN), tmp_path / "a-corrections.csv"
    with_every_kind_of_edit(editor := editor_of(file))
    editor.relabel(10, "S")
    before = study(file, tmp_path / "out")[0]
    resave(corrections)
    assert study(file, tmp_path / "out")[0] == before
    editor.exclude(1, 2)
    editor.undo()
    assert study(file, tmp_path / "out")[0] == before
    assert ("checked, twice" in corrections.read_text("utf-8")) == (resave is shuffled_by_pandas)


def test_a_damaged_file_fails_its_recording_and_is_never_written_over(tmp_path):
    file, corrections = saved(tmp_path, ANN), tmp_path / "a-corrections.csv"
    (editor := editor_of(file)).delete(5)
    corrections.write_text(damaged := corrections.read_text("utf-8").replace("delete", "remove"))
    assert "line 2: the edit 'remove'" in study(file, tmp_path / "out")[0][0]["error"]
    editor.delete(9)
    assert (corrections.read_text("utf-8"), "line 2" in editor.failure) == (damaged, True)
    corrections.write_text(damaged.replace("remove", "delete"))
    editor.synchronise()
    assert counts(file, tmp_path / "out") == [(38, 2)]


def test_those_of_other_samples_are_said_and_the_remedy_works(tmp_path):
    editor_of(file := saved(tmp_path, ANN)).delete(5)
    saved(tmp_path, 1000 * ANN)
    assert "empty its column 'recording'" in study(file, tmp_path / "out")[0][0]["note"]
    corrections = tmp_path / "a-corrections.csv"
    assert invoke("process", file, "--out", tmp_path / "b", "--beats", corrections).exit_code == 1
    pandas.read_csv(corrections).assign(recording="").to_csv(corrections)
    assert counts(file, tmp_path / "out") == [(39, 1)]


def test_a_row_or_file_that_names_no_recording_never_reaches_a_namesake(tmp_path):
    editor_of(saved(tmp_path / "study/sub-01", ANN), out := tmp_path / "out").delete(5)
    saved(tmp_path / "study/sub-02", BOB)
    heading, row = (corrections := out / "a-corrections.csv").read_text("utf-8").splitlines()
    corrections.write_text(f"{heading}\nadd,10.1\n{row}\n")
    assert counts(tmp_path / "study", out) == [(40, 2), (62, 0)]
    pandas.read_csv(corrections).assign(recording="").to_csv(corrections)
    rows, _ = study(tmp_path / "study", out)
    assert [(row["corrected"], "names no recording" in row["note"]) for row in rows] == [
        ("0", True)
    ] * 2


def test_corrections_that_the_last_run_had_are_missed_aloud(tmp_path):
    editor_of(file := saved(tmp_path, ANN), tmp_path / "first").delete(5)
    study(file, tmp_path / "out")
    (tmp_path / "first").rename(tmp_path / "renamed")
    assert "which is not found now" in study(file, tmp_path / "out")[0][0]["note"]


def test_a_label_whose_beat_is_gone_adds_no_beat(tmp_path):
    file = saved(tmp_path, ANN)
    (tmp_path / "a-corrections.csv").write_text(f"edit,at,label\nlabel,{ANNS_BEATS[5] + 0.5},V\n")
    (row,), _ = study(file, tmp_path / "out")
    assert (row["beats"], "No beat is found for 1" in row["note"]) == ("40", True)


@pytest.fixture
def released(tmp_path):
    for name in ("study.hea", "study.dat", "study.atr", "study-corrections.csv"):
        shutil.copy(V2 / name, tmp_path)
    return tmp_path / "study.hea"


def assert_as_released(out):
    for name, field in (("beats", "label"), ("intervals", "used")):
        ours, theirs = (
            table(folder / f"study-{name}.csv") for folder in (out, V2 / "corrected-results")
        )
        assert [row[field] for row in ours] == [row[field] for row in theirs]
        np.testing.assert_allclose(column(ours, "time"), column(theirs, "time"), atol=0.002)


@pytest.mark.parametrize("options", [None, {}, {"sep": ";", "decimal": ",", "index": False}])
def test_a_version_1_file_gives_its_beats_however_it_was_saved(released, options):
    corrections, out = released.with_name("study-corrections.csv"), released.parent / "out"
    if options is not None:
        pandas.read_csv(corrections, comment="#").to_csv(corrections, **options)
    for flags in ((), ("--beats", corrections)):
        assert sum(corrected for _, corrected in counts(released, out, *flags)) >= 3
        assert_as_released(out)


def test_the_first_edit_migrates_a_version_1_file_and_keeps_a_copy(released):
    corrections = released.with_name("study-corrections.csv")
    old = corrections.read_bytes()
    (editor := editor_of(released)).exclude(1, 2)
    editor.undo()
    assert corrections.read_text("utf-8").startswith("edit,")
    assert released.with_name("study-corrections.csv.v1").read_bytes() == old
    study(released.parent, released.parent / "out")
    assert_as_released(released.parent / "out")


def test_a_version_1_file_of_another_person_is_neither_used_nor_replaced(tmp_path):
    listed = "".join(f"{time},N,1,1,0,\n" for time in np.delete(ANNS_BEATS[:40], 7))
    text = f"# streamecg corrections, version 1; for {LENGTH} samples at 250 Hz\n"
    text += f"time,label,joined,trusted,corrected,end\n{listed}"
    (out := tmp_path / "out").mkdir()
    (out / "a-corrections.csv").write_text(text)
    saved(tmp_path / "study/sub-01", ANN)
    bobs = saved(tmp_path / "study/sub-02", BOB)
    assert counts(tmp_path / "study", out) == [(39, 1), (62, 0)]
    refused = invoke("process", bobs, "--out", tmp_path, "--beats", out / "a-corrections.csv")
    assert "do not match this signal" in refused.output
    editor_of(bobs, out).delete(3)
    assert counts(tmp_path / "study", out) == [(39, 1), (61, 1)]
    assert (out / "a-corrections.csv").read_text("utf-8") == text


def test_hours_of_beats_are_edited_and_judged_in_a_few_times_the_memory_of_their_table():
    rows = np.array([BeatRow(0.8 * index) for index in range(20_000)], ROW)
    tracemalloc.start()
    try:
        edited = EditedBeats(BeatTable(rows), 1.0, [Edit("add", 100.4), Edit("delete", 800.0)])
        judged = as_array(edited.table.judged(-np.inf, np.inf, 1.0))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(judged) == len(rows)
    assert peak < 5 * rows.nbytes
