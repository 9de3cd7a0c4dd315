"""Going through a study in the review window. Its numbers must be those of ``process``."""

from itertools import permutations

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore, QtWidgets

from file_makers import xdf_bytes, xdf_stream
from hearts import motion_noise, steady, with_intervals
from helpers import invoke, until
from result_tables import saved, table
from reviewer import Reviewer, one_file
from streamecg import Settings, synthetic_ecg
from streamecg.display.common.small_plots import last_normal_beats
from streamecg.study.design import as_values, design_from
from window_helpers import CONTROL, LEFT_BUTTON, SHIFT, Key, answer_next_question, choose, qtest

pytestmark = pytest.mark.usefixtures("qt_errors")
MARKERS = [(2, "rest", 0), (40, "a, b", 0), (45, "task", 0)]
ECG, BEATS = with_intervals(steady(70, 100))
SHOWN = {"hr": 1, "rmssd": 1, "sdnn": 1, "hf": 0}


def as_shown(rows):
    """Rows of a table from ``process``, in the form of the window's."""
    return [
        (
            row["marker"],
            *(f"{float(row[n]):.{digits}f}".replace("nan", "--") for n, digits in SHOWN.items()),
        )
        for row in rows
    ]


def epochs_in(window):
    return [(row[0], *row[3:7]) for row in window.epochs.rows]


@pytest.mark.slow
def test_a_folder_is_listed_checked_and_exported(tmp_path):
    noisy = ECG.copy()
    noisy[4000:12_000] += 3 * motion_noise(32, 250, seed=1)
    for number, x in ((1, ECG), (2, noisy), (4, with_intervals(steady(90, 130))[0])):
        saved(tmp_path / f"study/sub-0{number}", x, markers=MARKERS)
    (tmp_path / "study/sub-03.edf").write_text("not an EDF")
    with Reviewer(tmp_path / "study") as review:
        window = review.window
        review.until(lambda: all(row[3] != "waiting…" for row in window.recordings.rows))
        names, checked, coverage, flags = zip(*window.recordings.rows)
        assert names == ("sub-01/a.npz", "sub-02/a.npz", "sub-03.edf", "sub-04/a.npz")
        assert checked == ("no", "no", "", "no") and flags[2].startswith("failed")
        invoke(
            "process",
            review.file,
            "--out",
            tmp_path / "whole",
            "--table",
            tmp_path / "whole.csv",
            "--epoch",
            1000,
        )
        wholes = [row for row in table(tmp_path / "whole.csv") if not row["error"]]
        assert [(str(int(float(r["coverage"]))), r["flags"]) for r in wholes] == [
            (coverage[n], flags[n]) for n in (0, 1, 3)
        ]
        assert "low-coverage" in flags[1]

        review.press(Key.Key_D, CONTROL)
        dialog = review.dialog()
        for name, start, stop, offset in (
            ("calm", "rest", "a, b", 0),
            ("late", "task", "task", 35),
        ):
            dialog.add.click()
            line = dialog.lines[-1]
            line.name.setText(name)
            line.start.setEditText(start)
            line.stop.setEditText(stop)
            line.stop_offset.setValue(offset)
        dialog.accept()
        seen = []
        for name in ("sub-01", "sub-02", "sub-04"):
            review.settle()
            assert window.windowTitle() == f"streamecg: {name}/a.npz"
            before = window.epochs.rows
            review.click(review.beats["time"][8])
            review.press(Key.Key_Delete)
            review.settle()
            assert window.epochs.rows != before
            seen += epochs_in(window)
            review.press(Key.Key_Return, CONTROL)
        assert "No recording is left" in window.notice.text()
        review.press(Key.Key_E, CONTROL)
        review.dialog().accept()
        review.until(lambda: window.notice.text().startswith("Saved"))
    rows = table(tmp_path / "study-results/table.csv")
    assert as_shown(row for row in rows if not row["error"]) == seen and len(seen) == 6
    assert (tmp_path / "study-results/table-report.html").is_file()
    (tmp_path / "study").rename(tmp_path / "moved")
    with Reviewer(tmp_path / "moved") as again:
        assert epochs_in(again.window) == seen[:2]
        again.until(
            lambda: [row[1] for row in again.window.recordings.rows] == ["yes", "yes", "", "yes"]
        )


def test_each_person_of_a_file_is_a_recording(tmp_path):
    people = {"ann": ECG[:7500], "bob": with_intervals(steady(90, 60))[0][:7500]}
    streams = [
        xdf_stream(n, x, np.arange(7500) / 250, name=name)
        for n, (name, x) in enumerate(people.items(), 1)
    ]
    (tmp_path / "pair.xdf").write_bytes(xdf_bytes(*streams))
    with Reviewer(tmp_path / "pair.xdf") as review:
        assert [row[0].rpartition(": ")[2] for row in review.window.recordings.rows] == [
            "ann",
            "bob",
        ]
        review.press(Key.Key_Return, CONTROL)
        review.settle()
        assert float(review.window.epochs.rows[0][3]) == pytest.approx(90, abs=1)
        assert [row[1] for row in review.window.recordings.rows] == ["yes", "no"]


def test_lead_and_species_are_changed_for_process_too(tmp_path):
    slow, fast = (with_intervals(steady(rate, 90), 1000 / 7)[0][:8000] for rate in (60, 80))
    file = saved(tmp_path, np.c_[slow, fast], 1000, labels=["I", "II"])
    with Reviewer(file) as review:
        window = review.window
        for box, text in ((window.heart_boxes.species, "mouse"), (window.heart_boxes.lead, "II")):
            choose(box, text)
            review.settle()
        assert float(window.epochs.rows[0][3]) == pytest.approx(7 * 80, rel=0.01)
        assert review.processed()["heart_rate"]["mean"] == pytest.approx(7 * 80, rel=0.01)
        choose(window.heart_boxes.lead, "I")
        review.settle()
        review.processed()
        assert epochs_in(window)[0][1:] == as_shown(table(tmp_path / "out/a-epochs.csv"))[0][1:]
        assert float(window.epochs.rows[0][3]) == pytest.approx(7 * 60, rel=0.01)
    with Reviewer(file, settings=Settings(species="rat"), named=["species"]) as review:
        boxes = review.window.heart_boxes
        assert (
            boxes.species.currentText(),
            boxes.species.isEnabled(),
            boxes.lead.currentText(),
        ) == ("rat", False, "I")


def test_a_span_becomes_a_condition_of_the_table_and_can_be_removed(tmp_path):
    with one_file(tmp_path, ECG) as review:
        window = review.window
        review.drag(
            window.overview,
            *(QtCore.QPoint(round(window.overview.column_of(at)), 9) for at in (20, 70)),
        )
        review.press(Key.Key_M, CONTROL)
        review.dialog().setTextValue("=Cold Water")
        review.dialog().accept()
        review.settle()
        assert review.processed()["beats"] == len(BEATS)
        assert epochs_in(window)[1] == (
            "=Cold Water",
            *as_shown(table(tmp_path / "out/a-epochs.csv"))[1][1:],
        )
        window.go_to(40)
        window.grab()
        assert "=Cold Water" in window.intervals.words
        window.epochs.cellClicked.emit(1, 0)
        assert window.span_panel.values.texts["RMSSD"] == f"{window.epochs.rows[1][4]} ms"
        window.actions_by_name["Remove that condition"].trigger()
        review.settle()
        assert len(window.epochs.rows) == 1


def test_doubtful_intervals_come_worst_first_and_are_drawn_with_their_reason(tmp_path):
    lengths = steady(70, 150)
    lengths[[30, 110]] *= 1.27, 1.35
    lengths[70] *= 2
    x, beats = with_intervals(lengths)
    with one_file(tmp_path, x) as review:
        window, visited = review.window, []
        for _ in range(3):
            review.press(Key.Key_D)
            visited.append(window.traces.chosen)
        assert visited == pytest.approx(beats[[111, 31, 71]], abs=0.01)
        assert "not used, for rhythm" in window.notice.text()
        window.grab()
        assert window.intervals.words == ["rhythm"]
        review.press(Key.Key_D)
        assert "no further" in window.notice.text()
        review.press(Key.Key_D, SHIFT)
        assert window.traces.chosen == visited[1]
        first, last = window.intervals.tachogram.shown
        quarter = window.view.left + window.view.paper_width(window.intervals.width()) // 4
        qtest.mouseClick(window.intervals, LEFT_BUTTON, pos=QtCore.QPoint(quarter, 40))
        assert np.mean(window.overview.seen) == pytest.approx(first + (last - first) / 4, abs=0.2)


def test_beats_of_one_shape_are_relabelled_and_taken_back_together(tmp_path):
    ecg = synthetic_ecg(120, 250, ventricular=0.08, seed=1)
    odd = ecg.beats[np.array(ecg.labels) == "V"]
    with one_file(tmp_path, ecg.signal) as review:
        before = review.beats["label"].copy()
        review.click(odd[3])
        review.press(Key.Key_A)
        review.dialog().label.setCurrentText("F fusion")
        review.dialog().accept()
        assert review.beats["time"][review.beats["label"] == "F"] == pytest.approx(odd, abs=0.03)
        assert review.processed()["beats_by_class"]["F"] == len(odd) > 5
        review.press(Key.Key_Z, CONTROL)
        np.testing.assert_array_equal(review.beats["label"], before)


def test_a_table_of_the_users_own_is_never_exported_over(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with one_file(tmp_path, ECG) as review:
        review.window.export_to(tmp_path)
        assert "was not written by streamecg" in review.window.notice.text()
    assert (tmp_path / "table.csv").read_text("utf-8") == "mine"


@pytest.mark.parametrize(
    "values",
    [
        {"condition": ["rest,task", "late=task+60..task+300.5", "t=stim?..resp"], "epoch": 30},
        {"condition": {"name": "a=b", "start": "go+1, left", "stop": "end..", "stop_offset": -5}},
        {"response": ["to*", {"marker": "shock, [left]"}], "response_window": "-1,6"},
    ],
)
def test_a_design_is_saved_as_it_was_given(values):
    assert design_from(as_values(design_from(values))) == design_from(values)


def test_an_edit_during_an_export_is_in_its_table_and_a_later_one_is_pointed_out(tmp_path):
    with one_file(tmp_path, ECG) as review:
        window = review.window
        window.export_to(tmp_path / "out")
        until(lambda: window.export.is_done, 200)
        window.edit(lambda editor: editor.exclude(0, 30))
        review.until(lambda: window.notice.text().startswith("Saved"))
        assert table(tmp_path / "out/table.csv")[0]["corrected"] == "1"
        assert "OUT OF DATE" not in window.facts.text()
        review.press(Key.Key_Z, CONTROL)
        assert "OUT OF DATE" in window.facts.text()


def test_conditions_are_never_guessed_and_reach_another_window_on_one_recording(tmp_path):
    files = [saved(tmp_path / "study" / name, ECG, markers=MARKERS) for name in "ab"]
    (tmp_path / "study/streamecg-study.toml").write_text("epoch = 50")
    with Reviewer(files[0]) as other, Reviewer(tmp_path / "study") as review:
        assert len(other.window.epochs.rows) == 2
        review.press(Key.Key_D, CONTROL)
        dialog = review.dialog()
        for name in ("task", "calm"):
            dialog.add.click()
            dialog.lines[-1].name.setText(name)
        for start, message in (("", "needs a marker"), ("task", "the same markers"), ("rest", "")):
            dialog.message.clear()
            dialog.lines[-1].start.setEditText(start)
            dialog.accept()
            assert message in dialog.message.text()
        other.until(
            lambda: (
                [row[:2] for row in other.window.epochs.rows]
                == [("calm", "0:02"), ("task", "0:45")]
            )
        )


def test_corrections_of_a_lead_that_was_only_tried_can_be_discarded(tmp_path):
    with Reviewer(saved(tmp_path, np.c_[ECG, ECG], labels=["I", "II"])) as review:
        window = review.window
        for lead in ("II", "I"):
            choose(window.heart_boxes.lead, lead)
            review.settle()
            window.edit(lambda editor: editor.relabel(5, "V"))
        assert "are not used" in window.strip.state.text()
        answer_next_question("Yes")
        window.actions_by_name["Discard corrections of other leads"].trigger()
        assert (window.strip.state.text(), review.processed()["corrected"]) == ("", 1)


def test_names_and_flags_are_seen_whole_on_a_small_screen(tmp_path):
    holed = ECG.copy()
    holed[2000:12_000] = np.nan
    names = [f"sub-01_ses-{session}_task-auditory-oddball_run-01_physio.npz" for session in (1, 2)]
    (tmp_path / "sub-01").mkdir()
    for name in names:
        np.savez(tmp_path / "sub-01" / name, ecg=holed, fs=250)
    with Reviewer(tmp_path) as review:
        review.window.resize(1366, 708)
        review.settle()
        assert [row[0] for row in review.window.recordings.rows] == names
        for shown in (review.window.recordings, review.window.epochs):
            assert shown.rows[0][-1] == "low-coverage"
            assert shown.horizontalHeader().length() <= shown.viewport().width()
            for column in range(shown.columnCount()):
                cell = shown.visualItemRect(shown.item(0, column))
                wrapping = QtCore.Qt.TextFlag.TextWordWrap
                text = shown.fontMetrics().boundingRect(
                    cell, wrapping, shown.item(0, column).text()
                )
                assert cell.contains(text)


def test_the_folder_to_export_to_can_be_browsed_for_and_must_be_named(tmp_path):
    (tmp_path / "chosen").mkdir()
    with one_file(tmp_path, ECG) as review:
        review.press(Key.Key_E, CONTROL)
        dialog = review.dialog()
        assert dialog.question.text().startswith("1 of 1 recordings are not checked")
        for here, after in permutations((dialog.folder.typed, dialog.folder.browse)):
            here.setFocus()
            dialog.focusNextPrevChild(after is dialog.folder.browse)
            assert dialog.focusWidget() is after
        dialog.folder.typed.setText(" ")
        qtest.keyClick(dialog.folder.typed, Key.Key_Return)
        assert dialog.isVisible() and not review.window.export
        qtest.keyClick(dialog.folder.browse, Key.Key_Return)
        name = dialog.findChild(QtWidgets.QFileDialog).findChild(
            QtWidgets.QLineEdit, "fileNameEdit"
        )
        name.setText(str(tmp_path / "chosen"))
        qtest.keyClick(name, Key.Key_Return)
        qtest.keyClick(dialog.folder.typed, Key.Key_Return)
        assert review.window.export.table == tmp_path / "chosen/table.csv"
        review.until(lambda: review.window.export is None)
        assert len(table(tmp_path / "chosen/table.csv")) == 1
        review.press(Key.Key_E, CONTROL)
        again = review.dialog().folder
        assert again.path == tmp_path / "chosen"
        again.typed.setText("~results")
        assert again.path == tmp_path / "~results"


def test_a_table_stays_out_of_date_until_an_export_succeeds(tmp_path):
    with one_file(tmp_path, ECG) as review:
        window = review.window
        window.export_to(tmp_path / "out")
        review.until(lambda: window.export is None)
        window.edit(lambda editor: editor.delete(5))
        review.file.rename(tmp_path / "away.npz")
        window.export_to(tmp_path / "out")
        review.until(lambda: window.export is None)
        assert "OUT OF DATE" in window.facts.text()


def test_the_mean_beat_leaves_out_what_is_excluded(tmp_path):
    with one_file(tmp_path, ECG) as review:
        review.window.select((10, 60))
        review.window.edit(lambda editor: editor.exclude(50, 70))
        times = last_normal_beats(review.window.plots.canvas.subject)
        assert times == pytest.approx(BEATS[(BEATS > 45) & (BEATS < 50)], abs=0.01)


def test_a_spans_caution_about_breathing_is_its_epochs_flag(tmp_path):
    time = np.arange(240 * 250) / 250
    breath = np.sin(2 * np.pi * time * np.where(time < 120, 7, 16) / 60)
    ecg = with_intervals(steady(70, 290))[0][: len(time)]
    np.savez(tmp_path / "a.npz", ecg=ecg * (1 + 0.15 * breath), fs=250)
    with Reviewer(tmp_path / "a.npz", study={"epoch": 40}) as review:
        flagged, cautioned = [], []
        for index, row in enumerate(review.window.epochs.rows):
            review.window.epochs.cellClicked.emit(index, 0)
            flagged.append("breathing-outside-hf" in row[-1])
            cautioned.append("Breathing" in review.window.span_panel.cautions.text())
        assert cautioned == flagged == 3 * [True] + 3 * [False]


def test_the_files_names_give_the_conditions_with_a_preview(tmp_path):
    for name in ("Subject00_1", "Subject00_2"):
        saved(tmp_path / "study", ECG[:6000], name=f"{name}.npz")
    with Reviewer(tmp_path / "study") as review:
        review.press(Key.Key_D, CONTROL)
        names = (dialog := review.dialog()).names
        names.pattern.setText("P{participant}")
        dialog.accept()
        assert "No recording fits" in dialog.message.text()
        names.pattern.setText("Subject{participant}_{condition}")
        assert [row[1:3] for row in names.preview.rows] == [("00", "1"), ("00", "2")]
        dialog.accept()
        review.settle()
        assert [row[0] for row in review.window.epochs.rows] == ["1"]
    assert "Subject{participant}" in (tmp_path / "study/streamecg-study.toml").read_text()


def test_episodes_are_listed_and_follow_the_corrections(tmp_path):
    x, beats = with_intervals([*steady(70, 40), 5, *steady(70, 40)])
    with one_file(tmp_path, x) as review:
        window = review.window
        assert [row[1] for row in window.episodes.rows] == ["pause of 5.0 s"]
        review.press(Key.Key_R)
        assert window.overview.seen[0] < beats[40] < window.overview.seen[1]
        for time in beats[60:63]:
            review.click(time)
            review.press(Key.Key_V)
        review.settle()
        assert window.episodes.rows[1][1] == "ventricular run, 3 beats at 70 bpm"
        assert review.processed()["episodes"] == {"pause": 1, "v-run": 1}


def test_a_span_of_unsurely_timed_beats_can_be_accepted(tmp_path):
    x = ECG + 0.12 * np.random.default_rng(0).standard_normal(len(ECG))
    with one_file(tmp_path, x) as review:
        window = review.window
        before = window.await_epoch_results().whole["coverage"]
        review.press(Key.Key_D)
        chosen = np.flatnonzero(review.beats["time"] == window.traces.chosen)[0]
        assert review.beats["timing_error"][chosen] > 0.0007
        window.select((0, 85))
        review.press(Key.Key_Y)
        after = window.await_epoch_results().whole["coverage"]
        assert before + 10 < after == pytest.approx(review.processed()["coverage"], abs=0.01)
