"""streamecg view, and the corrections that it saves."""

import json
import os
import shlex

import numpy as np
import psutil
import pytest
from pyqtgraph.Qt import QtCore

from hearts import motion_noise, steady, with_intervals
from helpers import invoke, run, until
from lsl_helpers import started
from result_tables import column, processed, saved
from reviewer import one_file
from reviewing import editor_of
from streamecg import SettingsError, StreamEcgError, synthetic_ecg
from streamecg.display.review.window import open_review
from streamecg.study.review.study import ReviewOptions
from systems import needs_signals
from window_helpers import CONTROL, LEFT_BUTTON, SHIFT, Key, qtest, trace_pixels

pytestmark = pytest.mark.usefixtures("qt_errors")
ECG, BEATS = with_intervals(steady(70, 100))


def test_a_corrected_beat_is_saved_and_changes_the_rmssd_that_process_gives(tmp_path):
    with one_file(tmp_path, ECG) as review:
        window, original, detected = review.window, review.file.read_bytes(), review.processed()
        review.click(BEATS[50])
        review.drag(window.traces, review.point(BEATS[50], 25), review.point(BEATS[50] + 0.1, 25))
        times = review.beats["time"]
        assert times[50] - BEATS[50] == pytest.approx(0.1, abs=0.015)
        expected = 1000 * np.sqrt(np.mean(np.diff(times, 2) ** 2))
        assert review.processed()["variability"]["rmssd"] == pytest.approx(expected, abs=0.002)
        assert expected > 2 * detected["variability"]["rmssd"]
        review.drag(
            window.overview, QtCore.QPoint(0, 20), QtCore.QPoint(window.overview.width() - 1, 20)
        )
        assert window.span_panel.values.texts["RMSSD"] == f"{expected:.1f} ms"
        review.press(Key.Key_V)
        summary = review.processed()
        assert summary["beats_by_class"] == {"N": 100, "V": 1}
        assert summary["variability"]["rmssd"] == pytest.approx(
            detected["variability"]["rmssd"], rel=0.05
        )
        for _ in range(2):
            review.press(Key.Key_Z, CONTROL)
        assert review.processed()["variability"] == pytest.approx(
            detected["variability"], abs=0.002
        )
        review.press(Key.Key_Y, CONTROL)
        assert review.file.read_bytes() == original
    with one_file(
        tmp_path, ECG
    ) as again:  # nothing was saved at closing, so a crash would have lost nothing
        np.testing.assert_allclose(again.beats["time"], times, atol=1e-6)
        assert np.flatnonzero(again.beats["corrected"]).tolist() == [50]


def test_deleting_adding_and_excluding(tmp_path):
    with one_file(tmp_path, ECG) as review:
        window = review.window
        review.click(BEATS[30])
        review.press(Key.Key_Delete)
        assert review.processed()["beats"] == 100
        qtest.mouseDClick(window.traces, LEFT_BUTTON, pos=review.point(BEATS[30] + 0.03))
        np.testing.assert_allclose(review.beats["time"], BEATS, atol=0.003)
        qtest.mouseDClick(window.traces, LEFT_BUTTON, pos=review.point(BEATS[31]))
        assert "There is a beat within" in window.notice.text()
        review.drag(window.traces, review.point(BEATS[28] + 0.4), review.point(BEATS[32] + 0.4))
        review.press(Key.Key_X)
        assert review.processed()["beats"] == 97
        used = np.loadtxt(
            tmp_path / "out/a-intervals.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)
        )
        assert used[used[:, 2] == 0, 0] == pytest.approx([BEATS[33]], abs=0.003)
        review.press(Key.Key_X)
        assert window.recording.table.excluded == ()


def test_an_edit_that_touches_no_beat_changes_no_result(tmp_path):
    x = ECG.copy()
    x[4000:6500] += motion_noise(10, 250, seed=1) * 0.7
    with one_file(tmp_path, x) as reviewer:
        editor = reviewer.window.recording.editor
        editor.exclude(0, 0.01)
        assert not reviewer.beats["gives_rate"].all()
        detected = processed(reviewer.file, tmp_path / "detected", "--corrections", "off")
        given = processed(
            reviewer.file, tmp_path / "given", "--beats", tmp_path / "a-corrections.csv"
        )
    for name, fields in (("beats", ["hr"]), ("epochs", ["rmssd", "coverage", "qrs", "qtc"])):
        for field in fields:
            np.testing.assert_allclose(
                *(column(r[name], field) for r in (given, detected)), rtol=2e-3
            )


def test_the_overview_and_the_keys_go_to_each_kind_of_place(tmp_path):
    ecg = synthetic_ecg(300, 250, ventricular=0.01, seed=1)
    x = ecg.signal.copy()
    odd = [at for at, label in zip(ecg.beats, ecg.labels) if label == "V" and at < 200]
    x[50_000:52_000] = np.nan
    with one_file(
        tmp_path,
        x,
        marker_times=[70.0, 250.0],
        marker_durations=[0, 0],
        marker_texts=["rest", "task"],
    ) as review:
        window = review.window

        def middle():
            return np.mean(window.overview.seen)

        for time in odd[:2]:
            review.press(Key.Key_E)
            assert window.traces.chosen == pytest.approx(time, abs=0.02)
        review.press(Key.Key_E, SHIFT)
        assert window.traces.chosen == pytest.approx(odd[0], abs=0.02)
        review.press(Key.Key_U)
        assert middle() == pytest.approx(200, abs=0.2)
        review.press(Key.Key_M)
        assert middle() == pytest.approx(250)
        review.press(Key.Key_M)
        assert window.notice.text() == "There is no later marker."
        qtest.mouseClick(
            window.overview,
            LEFT_BUTTON,
            pos=QtCore.QPoint(round(window.overview.column_of(120)), 20),
        )
        assert middle() == pytest.approx(120, abs=0.3)
        review.press(Key.Key_K)
        window.grab()
        assert trace_pixels(window).any() and np.isfinite(window.panels["es"].top)


def test_a_window_takes_in_anothers_edits_and_is_titled_with_its_file(tmp_path):
    with one_file(tmp_path, ECG) as review:
        editor_of(review.file).relabel(7, "V")
        review.window.follow_analysis()
        assert review.beats["label"][7] == "V"
        assert review.window.windowTitle() == "streamecg: a.npz"


def test_the_command_that_view_prints_gives_what_was_seen(tmp_path, monkeypatch):
    file = saved(tmp_path / "my study", with_intervals(steady(75, 60), 2000 / 7)[0], 1000)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamecg.display.link.review", lambda *_: True)  # a closed window
    said = invoke("view", file, "--species", "mouse", "--fs", 2000, "--measure", "hrv").output
    for _ in range(2):
        assert "61 beats at 525 bpm" in invoke(*shlex.split(said.partition("streamecg")[2])).output


def test_corrections_that_cannot_be_saved_are_said_and_kept(tmp_path):
    with one_file(tmp_path, ECG) as review:
        (tmp_path / "a-corrections.csv").mkdir()
        review.click(BEATS[9])
        review.press(Key.Key_S)
        assert review.window.strip.state.text().startswith("NOT SAVED")
        assert "lose them" in review.window.question_before_closing()
        (tmp_path / "a-corrections.csv").rmdir()
    assert review.processed()["beats_by_class"]["S"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# streamecg corrections, version 2; for 1 samples at 250 Hz\ntime", "newer streamecg"),
        ("# streamecg corrections, version 1; for 9 samples at 250 Hz\ntime", "corrections that belong to it"),
        ("when;label\n1;N", "no column called time"), ("time\n1\n850", "line 3: 850 is not within"),
        ("time,label\n1,X", "line 2: the label 'X'"), ("time\n1\n1", "two beats at 1.00 s"),
    ],
)  # fmt: skip
def test_wrong_corrections_are_refused(tmp_path, text, message):
    np.savez(tmp_path / "a.npz", ecg=ECG, fs=250)
    (tmp_path / "b.csv").write_text(text)
    result = invoke("process", tmp_path / "a.npz", "--out", tmp_path, "--beats", tmp_path / "b.csv")
    assert (result.exit_code, message in result.output) == (1, True)


def test_a_table_of_beats_serves_too_but_only_for_one_recording(tmp_path):
    for name in "ab":
        np.savez(tmp_path / f"{name}.npz", ecg=ECG, fs=250)
    invoke("process", tmp_path / "a.npz", "--out", tmp_path)
    beats = tmp_path / "a-beats.csv"
    beats.write_text(beats.read_text("utf-8").replace(",N\n", ",V\n", 3))
    invoke("process", tmp_path / "a.npz", "--out", tmp_path / "out", "--beats", beats)
    assert json.loads((tmp_path / "out/a-summary.json").read_text("utf-8"))["beats_by_class"] == {
        "N": 98,
        "V": 3,
    }
    assert (
        "is an input"
        in invoke(
            "process", tmp_path / "a.npz", "--out", tmp_path, "--beats", beats, "--overwrite"
        ).output
    )
    with pytest.raises(SettingsError, match="one recording"):
        invoke("process", tmp_path, "--out", tmp_path / "out", "--beats", beats)


@needs_signals
def test_the_command_uses_no_lsl_says_what_is_wrong_and_leaves_nothing(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=ECG, fs=250)
    (scratch := tmp_path / "tmp").mkdir()
    with started("view", tmp_path / "a.npz", env=os.environ | {"TMPDIR": str(scratch)}) as command:
        until(
            lambda: any(path.stat().st_size == 4 * len(ECG) for path in scratch.glob("*/*/clean")),
            200,
        )
        (window,) = psutil.Process(command.pid).children()
        assert not [part for part in window.memory_maps() if "liblsl" in part.path]
        window.suspend()  # as slow to end as a window can be
        command.terminate()
        assert command.wait(30) == 0
    assert not list(scratch.glob("streamecg*")) and not window.is_running()
    result = run("view", tmp_path / "gone.edf")
    assert (result.returncode, result.stderr.count("There is no file")) == (1, 1)
    with pytest.raises(StreamEcgError, match="no file"):
        open_review(ReviewOptions("gone.edf"), scratch)
