"""Files of intervals or beat times, in the forms that labs have them."""

import json

import numpy as np
import pytest
import wfdb

from hearts import steady, with_intervals
from helpers import invoke
from result_tables import saved, study, table
from streamecg import hrv
from streamecg.simulation.replay.demo import bundled_record

MS = np.round(1000 * steady(75, 100) + 30 * np.sin(np.arange(100) * 1.3)).astype(int)
ENDS = np.cumsum(MS)
TIMES = np.r_[0, ENDS]


def lines(heading, form, *columns):
    return heading + "".join(form.format(*cells) + "\n" for cells in zip(*columns))


def clock(ms):
    return f"2024-03-01T10:{ms // 60_000:02}:{ms // 1000 % 60:02}.{ms % 1000:03}"


FORMS = {
    "ms": lines("", "{}", MS),
    "seconds, with a title": lines("RR (s)\n", " {:.3f}", MS / 1000),
    "one line": ",".join(map(str, MS)),
    "decimal commas": lines("Nr;IBI\n", "{};{:.3f}", range(100), MS / 1000).replace(".", ","),
    "time and interval": lines("", "{:.3f} {:.3f}", ENDS / 1000, MS / 1000),
    "starts in s": lines("time,rr_ms,hr\n", "{},{},{:.0f}", TIMES[:-1] / 1000, MS, 6e4 / MS),
    "phone": lines("Phone timestamp;RR-interval [ms]\n", "{};{}", map(clock, -(-ENDS // 997) * 997), MS),
    "batches": lines("time,rr\n", "{},{}", -(-ENDS // 5000) * 5, MS),
    "minutes": lines("Time (min),RR\n", "{:.6f},{}", ENDS / 6e4, MS),
    "a row of units": lines("Nr,RR\n-,ms\n", "{},{}", range(100), MS),
    "a start in the heading": lines("1600000000.0, IBI\n", "{},{}", ENDS / 1000, MS / 1000),
    "beat times": lines("", "{:.3f}", 0.4 + TIMES / 1000),
    "Unix times": lines("timestamp\n", "{}", 1_700_000_000_000 + TIMES),
    "samples and times": lines("sample,time,label\n", "{},{},N", TIMES // 4, TIMES / 1000),
}  # fmt: skip


def rows_of(tmp_path, text, *flags):
    (tmp_path / "rr.txt").write_text(text)
    return study(tmp_path / "rr.txt", tmp_path / "out", "--intervals", *flags)[0]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_variability(tmp_path, form):
    (row,) = rows_of(tmp_path, FORMS[form])
    expected = hrv(MS / 1000)
    assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("form", ["ms", "time and interval", "beat times", "phone"])
def test_without_the_option_it_is_named(tmp_path, form):
    (tmp_path / "rr.txt").write_text(FORMS[form])
    assert "--intervals" in invoke("process", tmp_path / "rr.txt", "--out", tmp_path).output


def test_lost_intervals_are_a_gap_and_an_early_beat_is_left_out(tmp_path):
    ms = MS.copy()
    ms[60:62] += -300, 300
    kept = np.delete(np.arange(100), [30, 31])
    rows_of(tmp_path, lines("", "{} {}", np.cumsum(ms)[kept], ms[kept]))
    written = table(tmp_path / "out/rr-intervals.csv")
    assert [(n, row["reason"]) for n, row in enumerate(written) if row["reason"]] == [
        (30, "gap"), (59, "ectopic"), (60, "ectopic"),
    ]  # fmt: skip
    assert float(written[-1]["time"]) == ENDS[-1] / 1000


def test_our_own_files_give_what_they_were_made_from(tmp_path):
    (first,), _ = study(bundled_record(), tmp_path / "first")
    (again,), _ = study(
        tmp_path / "first/mitdb208-excerpt-intervals.csv", tmp_path / "out", "--intervals"
    )
    assert float(again["hr"]) == pytest.approx(float(first["hr"]), rel=0.01)
    assert float(again["rmssd"]) == pytest.approx(float(first["rmssd"]), rel=0.03)


def test_the_summary_s_heart_rate_is_that_of_a_signal_with_the_same_beats(tmp_path):
    study(saved(tmp_path, with_intervals(MS / 1000)[0]), tmp_path / "first")
    study(tmp_path / "first/a-intervals.csv", tmp_path / "out", "--intervals")
    of_signal, of_intervals = (
        json.loads(next(tmp_path.glob(f"{folder}/*-summary.json")).read_text("utf-8"))["heart_rate"]
        for folder in ("first", "out")
    )
    assert of_intervals == pytest.approx(of_signal, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        lines("ann,bob\n", "{},{}", MS, [*(MS[:80] - 200), *[""] * 20]),
        lines("subject,rr\n", "{},{}", ["ann"] * 100 + ["bob"] * 80, [*MS, *(MS[:80] - 200)]),
    ],
    ids=["wide", "long"],
)
def test_several_people_give_rows_for_each(tmp_path, text):
    rows = rows_of(tmp_path, text)
    assert [(row["stream"], row["beats"], round(float(row["hr"]))) for row in rows] == [
        ("ann", "101", 75), ("bob", "81", 100),
    ]  # fmt: skip


def test_a_column_of_conditions_gives_epochs(tmp_path):
    rows = rows_of(tmp_path, lines("rr,condition\n", "{},{}", MS, ["rest"] * 40 + ["task"] * 60))
    assert [(row["marker"], float(row["start"])) for row in rows] == [
        ("rest", 0),
        ("task", ENDS[39] / 1000),
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([0] * 30 + [1] * 30 + [0] * 40, [("0", 31), ("1", 31), ("0", 41)]),
        (["rest"] * 30 + [""] * 30 + ["task"] * 40, [("rest", 31), ("task", 41)]),
        ([""] * 20 + ["rest"] + [""] * 39 + ["task"] + [""] * 39, [("rest", 40), ("task", 41)]),
    ],
)
def test_a_condition_lasts_only_for_its_own_rows(tmp_path, cells, expected):
    rows = rows_of(tmp_path, lines("rr,event\n", "{},{}", MS, cells).replace(",\n", "\n"))
    assert [(row["marker"], int(row["beats"])) for row in rows] == expected


def test_a_title_does_not_make_intervals_into_codes_and_an_unused_column_is_said(tmp_path):
    rows = rows_of(tmp_path, lines("baseline,task,subject2\n", "{},{},{}", MS, MS - 100, MS + 100))
    assert [row["stream"] for row in rows] == ["baseline", "task", "subject2"]
    (row,) = rows_of(tmp_path, lines("group,rr\n", "{},{}", [1] * 50 + [2] * 50, MS))
    assert (float(row["coverage"]), "The column group is not used" in row["note"]) == (
        pytest.approx(100),
        True,
    )


def test_wfdb_annotations_need_no_signal(tmp_path):
    (tmp_path / "a.hea").write_text("a 0 1000\n")
    wfdb.wrann("a", "atr", TIMES + 100, ["N"] * 50 + ["V"] + ["N"] * 50, write_dir=str(tmp_path))
    (row,), _ = study(tmp_path / "a", tmp_path / "out", "--intervals")
    assert (row["beats"], row["excluded"]) == ("101", "2")


@pytest.mark.parametrize(
    ("text", "flags", "advice"),
    [
        (lines("sample\n", "{}", TIMES // 4), ("--fs", 250), "--fs"),
        (lines("ECG_R_Peaks\n", "{}", TIMES // 2), ("--fs", 500), "--fs"),
        (lines("", "{}", MS / 7), ("--species", "mouse"), "--species"),
    ],
    ids=["samples", "peaks", "mouse"],
)
def test_a_refusal_names_an_option_that_works(tmp_path, text, flags, advice):
    assert advice in rows_of(tmp_path, text)[0]["error"]
    assert rows_of(tmp_path, text, *flags)[0]["beats"] == "101"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("", "{}", np.sin(np.arange(500.0))), "leave out --intervals"),
        (lines("time,ecg\n", "{},{}", np.arange(100) / 250, MS), "leave out --intervals"),
        (lines("hr\n", "{:.0f}", 6e4 / MS), "no column of intervals"),
        (lines("", "{}", [*MS[:50], "8o0", *MS[50:]]), "line 51"),
        (lines("time\n", "{}", [*TIMES[:50], *TIMES[49:]]), "do not rise"),
    ],
    ids=range(5),
)
def test_what_is_not_a_series_of_beats_is_refused(tmp_path, text, cause):
    assert cause in rows_of(tmp_path, text)[0]["error"]


@pytest.mark.parametrize(
    "statistics",
    [
        [MS.sum()],
        [MS.sum(), len(MS)],
        [round(MS.mean()), round(MS.std()), MS.min(), MS.max()],
        [f"{MS.mean():.2f}"],
        [round(MS.mean()), round(MS.std(ddof=1))],
        [f"{MS.mean():.1f}", np.median(MS), f"{MS.std():.1f}"],
    ],
)
def test_untitled_statistics_under_the_intervals_are_refused_with_their_line(tmp_path, statistics):
    (tmp_path / "rr.txt").write_text(lines("", "{}", [*MS, *statistics]))
    result = invoke("process", tmp_path / "rr.txt", "--intervals", "--out", tmp_path)
    assert result.exit_code == 1 and "line 101" in result.output


def test_a_last_interval_that_equals_the_mean_is_read(tmp_path):
    assert int(rows_of(tmp_path, lines("", "{}", [*MS, round(MS.mean())]))[0]["beats"]) == 102


@pytest.mark.parametrize(
    "text",
    [
        lines("rr,artifact\n", "{},{}", MS, 1 * (np.arange(100) == 7)),
        lines("rr,rating\n", "{},{}", MS, [*np.arange(99) % 3 + 1, 1]),
        lines("", "{}", [*MS / 1000, 0]),
    ],
)
def test_codes_and_a_last_gap_are_no_statistics(tmp_path, text):
    assert int(rows_of(tmp_path, text)[0]["beats"]) >= 101
