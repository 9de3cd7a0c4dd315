"""Ordinary files with rows that are no samples, and written files that other programs must accept."""

import os
import sys
import threading
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import wfdb

from hearts import steady, with_intervals
from helpers import invoke
from result_tables import processed, saved, study
from streamecg import StreamEcgError, read
from streamecg.io.files.edf.writer import record_size
from streamecg.io.files.protection import identify
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import ReadOptions
from streamecg.study.corrections.edit_file import read_corrections, stored_edits
from streamecg.study.corrections.store import _locked

ECG = with_intervals(steady(70, 12))[0].round(3)
RR = (800 + 30 * np.sin(np.arange(60))).round(1)


def written(tmp_path, heading, rows):
    (path := tmp_path / "a.csv").write_text("\n".join([*filter(None, [heading]), *rows]) + "\n")
    return path


def markers_of(path):
    return [(round(m.time, 2), m.text) for m in open_recording(path, ReadOptions()).annotations()]


@pytest.mark.parametrize(
    ("title", "other"), [("source", "HR"), ("what", "battery"), ("type", "ACC")]
)
def test_rows_of_other_signals_are_no_samples(tmp_path, title, other):
    rows = [
        row
        for n, value in enumerate(ECG)
        for row in [f"{n / 250:.3f},ECG,{value}", f"{n / 250:.3f},{other},71"][: 1 + (n % 250 == 9)]
    ]
    x, info = read(written(tmp_path, f"time,{title},value", rows))
    assert (info.fs, info.labels) == (250, ("ECG",))
    np.testing.assert_array_equal(x[:, 0], ECG)


def test_rows_of_two_leads_in_no_fixed_order_are_refused(tmp_path):
    rows = [
        f"{n / 250:.3f},{'ECG2' if n % 7 in (1, 2, 5) else 'ECG1'},{v}" for n, v in enumerate(ECG)
    ]
    with pytest.raises(StreamEcgError, match="a column for each"):
        read(written(tmp_path, "time,source,value", rows))


@pytest.mark.parametrize("count", [3, 34, 900])
def test_a_last_column_may_end_early(tmp_path, count):
    rows = [f"{v},{-v}" + f",{0.81 * n:.2f}" * (n < count) for n, v in enumerate(ECG)]
    x, info = read(written(tmp_path, "ecg,ecg2,rr", rows), fs=250)
    assert info.labels[:2] == ("ecg", "ecg2")
    np.testing.assert_array_equal(x[:, 0], ECG)


def test_rows_that_hold_only_an_event_are_markers(tmp_path):
    rows = [
        row
        for n, v in enumerate(ECG)
        for row in [f"{n / 250:.3f},,,blink 5'", f"{n / 250:.3f},{v},{-v}"][n % 1000 > 0 :]
    ]
    x, info = read(path := written(tmp_path, "TimeStamp,RAW_TP9,RAW_AF7,Elements", rows))
    np.testing.assert_array_equal(x[:, 0], ECG)
    assert info.fs == 250 and markers_of(path) == [(at, "blink 5'") for at in (0, 4, 8)]


@pytest.mark.parametrize(
    ("heading", "rows"),
    [
        ("RR,Remarks", [f"{v},{'cough' * (n == 20)}" for n, v in enumerate(RR)]),
        ("participant;condition;rr", [f"anna;rest;{v}".replace(".", ",") for v in RR]),
        ("", [f"anna;rest;{v}".replace(".", ",") for v in RR]),
    ],
)
def test_intervals_beside_words_give_one_row(tmp_path, heading, rows):
    (row,), _ = study(written(tmp_path, heading, rows), tmp_path / "out", "--intervals")
    assert float(row["mean_rr"]) == pytest.approx(RR.mean())


@pytest.mark.parametrize(
    ("heading", "rows", "line"),
    [
        ("rr", ["about 813.9", *map(str, RR)], 2),
        ("", ["813.9?", *map(str, RR)], 1),
        ("name,rr", [*(f"anna,{v}" for v in RR), f"Total,{RR.sum():.1f}"], 62),
        ("rr", [*map(str, RR), f"{RR.sum():.1f}"], 62),
    ],
)
def test_a_row_that_is_no_interval_is_named(tmp_path, heading, rows, line):
    path = written(tmp_path, heading, rows)
    assert f"line {line}:" in invoke("process", path, "--intervals", "--out", tmp_path / "o").output


def test_corrections_with_a_stray_quote_are_refused_and_empty_ones_have_no_edits(tmp_path):
    rows = ['delete,1.0,"see', "delete,2.0,", "delete,3.0,"]
    with pytest.raises(StreamEcgError, match="line 2: it opens a quote"):
        read_corrections(written(tmp_path, "edit,at,remark", rows))
    rows = ['delete,1.0,"two', 'lines"', "delete,2.0,"]
    assert len(stored_edits(read_corrections(written(tmp_path, "edit,at,remark", rows)))) == 2
    assert not stored_edits(read_corrections(written(tmp_path, "", [])))


def test_a_slow_save_keeps_its_lock(tmp_path):
    order = []

    def second():
        with _locked(tmp_path / "a.csv"):
            order.append("second")

    with _locked(tmp_path / "a.csv"):
        (thread := threading.Thread(target=second)).start()
        time.sleep(3.3)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


def test_a_file_that_needs_a_package_names_it(tmp_path):
    (path := tmp_path / "a.cnt").write_bytes(b"RF64" + bytes(8) + b"CNT " + bytes(2000))
    with (
        patch.dict(sys.modules, antio=None),
        pytest.raises(StreamEcgError, match="pip install antio"),
    ):
        read(path)


def test_files_on_a_drive_with_no_inodes_are_told_apart_by_path(tmp_path):
    for name in "ab":
        (tmp_path / name).touch()
    with patch.object(Path, "stat", lambda path, **_: os.stat_result((0o100644, *[0] * 9))):
        assert len(identify([tmp_path / "a", tmp_path / "b", tmp_path / "." / "a"])) == 2


def test_written_edf_has_local_time_its_filters_and_small_records(tmp_path):
    start = datetime(2024, 5, 3, 14, 30, tzinfo=timezone(timedelta(hours=2)))
    processed(saved(tmp_path, ECG, start=start.isoformat()), tmp_path / "out", "--mode", "live")
    header = (tmp_path / "out/a-clean.edf").read_bytes()[:768]
    assert header[168:184] == b"03.05.2414.30.00" and b"HP:0.5Hz" in header
    for fs, channels in ((2000, 256), (512, 64), (8000, 12)):
        assert 2 * channels * record_size(fs, 3600 * fs, channels, 60) + 60 <= 61_440


def test_a_marker_stays_text_in_bids_events(tmp_path):
    source = saved(tmp_path, ECG, markers=[(1, "=1+1"), (2, "-1")])
    processed(source, tmp_path / "out", "--mode", "live", "--format", "bids-physio")
    assert "\t'=1+1\t" in (tmp_path / "out/a_events.tsv").read_text()
    assert markers_of(next((tmp_path / "out").glob("*.tsv.gz"))) == [(1, "=1+1"), (2, "-1")]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_a_name_that_is_not_utf_8_can_be_plotted(tmp_path):
    source = saved(tmp_path, ECG, name=os.fsdecode(b"J\xfcrgen.npz"))
    processed(source, tmp_path / "out", "--mode", "live", "--plot")
    assert len([*(tmp_path / "out").glob("*-overview.png")]) == 1


def test_annotations_that_describe_the_signal_start_no_epoch_unless_named(tmp_path):
    wfdb.wrsamp("a", 250, ["mV"], ["II"], ECG[:, None], fmt=["16"], write_dir=str(tmp_path))
    notes = {"symbol": [*"+!!!~"], "aux_note": ["(VFL", "", "", "", ""]}
    wfdb.wrann("a", "atr", np.arange(1, 6) * 400, **notes, write_dir=str(tmp_path))
    assert [row["marker"] for row in study(tmp_path / "a.hea", tmp_path / "out")[0]] == [""]
    named, _ = study(tmp_path / "a.hea", tmp_path / "out", "--condition", "(*")
    assert [row["marker"] for row in named] == ["(VFL"]


def test_wfdb_annotations_beside_an_edf_file_are_read(tmp_path):
    processed(saved(tmp_path, ECG), tmp_path, "--mode", "live")
    wfdb.wrann("b", "qrs", np.array([500]), ['"'], aux_note=["here"], write_dir=str(tmp_path))
    (tmp_path / "b.qrs").rename(tmp_path / "a-clean.edf.qrs")
    assert (2, "here") in markers_of(tmp_path / "a-clean.edf")


@pytest.mark.parametrize(
    ("heading", "sample", "other"),
    [
        ("time,value,unit", "{t},{v},mV", "{t},72,bpm"),
        ("time,value,type", "{t},{v},E", "{t},72,H"),
        ("time,value,type", "{t},{v},1", "{t},72,2"),
        ("time,ecg,hr", "{t},{v},", "{t},,72"),
    ],
)
def test_a_heart_rate_row_for_each_second_is_no_sample(tmp_path, heading, sample, other):
    rows = [
        form.format(t=f"{n / 250:.3f}", v=value)
        for n, value in enumerate(ECG)
        for form in (sample, other)[: 1 + (n % 250 == 9)]
    ]
    np.testing.assert_array_equal(read(written(tmp_path, heading, rows))[0][:, 0], ECG)


def test_conditions_in_blocks_are_no_signals(tmp_path):
    rows = [
        f"{n / 250:.3f},{v},{'stress' if n > 900 else 'ECG baseline'}" for n, v in enumerate(ECG)
    ]
    assert len(read(written(tmp_path, "time,ecg,type", rows))[0]) == len(ECG)
