"""Which markers make epochs, and what is said when a rule finds nothing."""

import numpy as np
import pytest

from file_makers import xdf_bytes, xdf_stream
from hearts import steady, with_intervals
from helpers import invoke
from result_tables import column, processed, saved, study
from streamecg import SettingsError
from streamecg.io.files.recording import Marker
from streamecg.study.conditions import epochs_of
from streamecg.study.design import design_from

ECG, BEATS = with_intervals(steady(60, 60))
SESSION = [
    (10, "rest"),
    (70, "on"),
    (80, "stim1"),
    (82, "resp"),
    (90, "stim2"),
    (93, "resp"),
    (130, "off"),
]


def epochs(markers, *conditions, **more):
    design = design_from({"condition": conditions} | more)
    found, warnings = epochs_of([Marker(*marker) for marker in markers], 200, design)
    return [(*epoch[:3], *["cut"] * epoch.is_cut) for epoch in found], " ".join(warnings)


def test_by_default_an_epoch_runs_for_its_duration_or_to_the_next_marker():
    markers = [(-5, "early"), (10, "a", 3), (20, "b"), (20, "c"), (50, "d", 199), (270, "late")]
    assert epochs(markers)[0] == [
        ("early", 0, 10, "cut"), ("a", 10, 13), ("b", 20, 50), ("c", 20, 50), ("d", 50, 200, "cut"),
    ]  # fmt: skip
    assert epochs([]) == ([("", 0, 200)], "")


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (["rest,on"], [("rest", 10, 70), ("on", 70, 200)]),
        (["rest", "task=on", "off"], [("rest", 10, 70), ("task", 70, 130), ("off", 130, 200)]),
        (["task=on..off"], [("task", 70, 130)]),
        (["late=on+30..on+50, before=on-20.5..on"], [("before", 49.5, 70), ("late", 100, 120)]),
        (["on+5..off-5"], [("on", 75, 125)]),
        (["stim?..resp"], [("stim1", 80, 82), ("stim2", 90, 93)]),
        (["stim*..*"], [("stim1", 80, 82), ("stim2", 90, 93)]),
        (["between=resp..resp"], [("between", 82, 93)]),
        (["task=o*..off"], [("task", 70, 130)]),
        (["after=off..off+100"], [("after", 130, 200, "cut")]),
    ],
)
def test_each_form_of_rule(rules, expected):
    assert epochs(SESSION, *rules) == (expected, "")


@pytest.mark.parametrize(
    ("markers", "rule", "expected", "said"),
    [
        (SESSION, "Rest", [], "finds no marker 'Rest'; the file has 'resp', 'rest'"),
        (SESSION[:-1], "on..off", [], "starts at 70.0 s, but no stop follows"),
        ([(5, "on"), (9, "on"), (20, "off")], "on..off", [("on", 9, 20)], "starts at 5.0 s"),
        ([(5, "off"), (9, "on"), (20, "off")], "on..off", [("on", 9, 20)], "stops at 5.0 s"),
        (SESSION, "on+70..off", [], "would end before it starts"),
        (SESSION, "x=off+100..off+200", [], "No signal lies in x at 230.0 s"),
        ([(5, "stim-1"), (9, "end")], "stim-1..end", [], "settings file"),
        (SESSION, "rest,on..off", [("rest", 10, 200), ("on", 70, 130)], "write rest..on"),
    ],
)
def test_what_a_rule_cannot_find_is_said_and_not_guessed(markers, rule, expected, said):
    found, warnings = epochs(markers, rule)
    assert (found, said in warnings) == (expected, True), warnings


def test_an_epoch_length_cuts_the_conditions():
    assert epochs(SESSION, "on..off", epoch=25)[0] == [
        ("on", 70, 95),
        ("on", 95, 120),
        ("on", 120, 130),
    ]


def test_trial_codes_that_cut_up_a_block_get_a_hint():
    assert "--condition" in epochs([(at, "code") for at in range(0, 200, 3)])[1]


def test_the_users_own_markers_end_nothing_but_alone_make_epochs():
    own = (90, "M1", 0, False, True)
    assert epochs([(10, "task"), own])[0] == [("task", 10, 200)]
    assert epochs([own])[0] == [("M1", 90, 200)]


@pytest.mark.parametrize(
    "rule",
    [
        "",
        "a,",
        "=a",
        "a..",
        "a..b..c",
        "a=b=c",
        "x=a+9..a+1",
        {"stop": "a"},
        {"start": "a", "end": "b"},
    ],
)
def test_a_wrong_rule_is_refused(rule):
    with pytest.raises(SettingsError, match="ondition"):
        design_from({"condition": [rule]})


def test_a_settings_file_names_markers_that_have_signs_in_them(tmp_path):
    source = saved(tmp_path, ECG, markers=[(5, "go+1, [x]"), (30, "a=b..c")])
    (tmp_path / "s.toml").write_text(
        'condition = [{name = "task", start = "go+1, [x]", stop = "a=b..c", start_offset = 2}]\n'
        'response = [{marker = "go+1, [x]"}]\nresponse-window = [0, 1]'
    )
    found = processed(source, tmp_path / "out", "--config", tmp_path / "s.toml")
    assert [(row["marker"], row["start"], row["end"]) for row in found["epochs"]] == [
        ("task", "7", "30")
    ]
    assert len(found["responses"]) == 2
    rows, _ = study(
        source, tmp_path / "out", "--config", tmp_path / "s.toml", "--condition", "rest"
    )
    assert (rows[0]["flags"], rows[0]["hr"], "finds no marker 'rest'" in rows[0]["note"]) == (
        "no-epoch",
        "",
        True,
    )


def test_bad_stretches_are_excluded_and_start_nothing(tmp_path):
    markers = [(2, "rest"), (20, "BAD_move", 10), (40, "BAD boundary"), (40, "EDGE boundary")]
    found = processed(saved(tmp_path, ECG, markers=markers), tmp_path / "out")
    assert [(row["marker"], row["corrected"]) for row in found["epochs"]] == [("rest", "0")]
    assert float(found["epochs"][0]["coverage"]) == pytest.approx(79, abs=2)
    assert not [time for time in column(found["beats"], "time") if 20 < time < 30]


def test_a_condition_may_be_called_bad_news(tmp_path):
    rows, _ = study(saved(tmp_path, ECG, markers=[(5, "bad_news", 30)]), tmp_path / "out")
    assert [(row["marker"], row["beats"]) for row in rows] == [("bad_news", "30")]


def with_marker_streams(path, *streams):
    signal = xdf_stream(1, ECG, 100 + np.arange(len(ECG)) / 250)
    others = [
        xdf_stream(
            2 + n, ["rest", "task"], stamps, name=f"m{n}", kind="Markers", fs=0, format="string"
        )
        for n, stamps in enumerate(streams)
    ]
    path.write_bytes(xdf_bytes(signal, *others))
    return path


def test_a_doubled_stream_gives_each_epoch_once_and_info_counts_them(tmp_path):
    source = with_marker_streams(tmp_path / "a.xdf", [105, 130], [105.002, 130.001])
    assert [row["marker"] for row in study(source, tmp_path / "out")[0]] == ["rest", "task"]
    assert "task    1      30.0 s" in invoke("info", source).output


@pytest.mark.parametrize("origin", [-5000, 1.7e9])
def test_markers_on_another_clock_start_nothing(tmp_path, origin):
    (row,), _ = study(
        with_marker_streams(tmp_path / "a.xdf", [origin, origin + 20]), tmp_path / "out"
    )
    assert (row["marker"], "2 markers lie outside the signal" in row["note"]) == ("", True)


@pytest.mark.parametrize(("first", "last"), [(0, None), (0, 9000), (2500, None)])
def test_a_trigger_that_starts_high_or_drops_out_gives_one_epoch(tmp_path, first, last):
    both = np.c_[ECG, np.zeros(len(ECG))]
    both[first:last, 1] = 3
    both[4000:4100] = both[7000:7010] = np.nan
    rows, _ = study(saved(tmp_path, both, labels=["ECG", "Trigger"]), tmp_path / "out")
    assert [(row["marker"], float(row["start"])) for row in rows] == [("3", first / 250)]
