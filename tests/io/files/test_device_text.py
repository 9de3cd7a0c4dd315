"""Text as particular devices and programs write it."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from file_makers import (
    ECG,
    MILLIVOLTS,
    acqknowledge_text,
    labchart_block,
    markers_of,
    opened,
    processed,
)
from streamecg import SettingsError, StreamEcgError, read
from streamecg.core.signal import millivolts_per


@pytest.fixture
def saved(tmp_path):
    def save(text, name="export.txt"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("time", [True, False])
@pytest.mark.parametrize("counts", [True, False])
@pytest.mark.parametrize("style", [{}, {"\t": ","}, {".": ","}])
def test_acqknowledge(saved, time, counts, style):
    recording, samples = opened(
        saved(acqknowledge_text(time=time, counts=counts).translate(str.maketrans(style)))
    )
    np.testing.assert_array_equal(samples[:, 1], MILLIVOLTS)
    assert (recording.info.fs, recording.info.labels, recording.info.units) == (
        250,
        ("RSP100C", "ECG100C"),
        ("Volts", "mV"),
    )


@pytest.mark.parametrize("blanks", ["between", "after"])
def test_acqknowledge_with_a_slower_ecg(saved, blanks):
    cells = (
        [cell for value in MILLIVOLTS for cell in (value, "")]
        if blanks == "between"
        else [*MILLIVOLTS, *[""] * 5000]
    )
    heading = acqknowledge_text(time=False, counts=False).split("\r\n")[:8]
    rows = [f"{i % 7}.5\t{cell}\t" for i, cell in enumerate(cells)]
    recording, samples = opened(
        saved("\n".join([*heading, "10000\t5000\t", *rows]).replace("4 msec", "2 msec"))
    )
    np.testing.assert_array_equal(samples[::2, 1], MILLIVOLTS)
    assert (recording.info.fs, np.isnan(samples).any()) == (500, False)


@pytest.mark.parametrize("decimal", ".,")
def test_labchart_labels_comments_and_start(saved, decimal):
    text = labchart_block(MILLIVOLTS, comments={0: "\t#* go ", 1000: "\t#* task start #2 cough "})
    recording, samples = opened(saved(text.replace(".", decimal)))
    np.testing.assert_array_equal(samples[:, 1], MILLIVOLTS)
    assert (recording.info.fs, recording.info.labels, recording.info.units) == (
        250,
        ("Resp", "ECG"),
        ("V", "mV"),
    )
    assert markers_of(recording) == [(0, "go"), (4, "cough"), (4, "task start")]
    assert recording.start == datetime(2023, 3, 15, 12)


@pytest.mark.parametrize(("minute", "second_start"), [(1, 60), (0, 11)])
def test_labchart_blocks_keep_their_times_and_units_and_share_no_interval(
    saved, minute, second_start
):
    later = labchart_block(
        MILLIVOLTS[2500:] / 1000, minute=minute, unit="V", comments={250: "\t#* x"}
    )
    path = saved(labchart_block(MILLIVOLTS[:2500]) + later)
    recording, samples = opened(path)
    np.testing.assert_allclose(samples[np.r_[:2500, -2500:0], 1], MILLIVOLTS, atol=1e-9)
    assert markers_of(recording) == [(second_start + 1, "x")]
    assert processed(path)["beats"] == len(ECG.beats)
    rr = np.genfromtxt(path.parent / "out/export-beats.csv", delimiter=",", names=True)["rr"]
    assert np.flatnonzero(np.isnan(rr)).tolist() == [0, 12]
    with pytest.raises(StreamEcgError, match="differ in their rate"):
        read(saved(labchart_block(MILLIVOLTS) + later.replace("0.004 s", "0.002 s")))


def test_time_that_starts_again_is_a_break(saved):
    rows = "".join(f"{i % 2500 / 250},{v}\n" for i, v in enumerate(MILLIVOLTS))
    samples = opened(saved("time,ecg\n" + rows))[1][:, 0]
    np.testing.assert_array_equal(samples, np.insert(MILLIVOLTS, 2500, [np.nan] * 250))


def test_biosppy_names_each_column(saved):
    heading = "# Simple Text Format\n# Sampling Rate (Hz):= 250.00\n# Labels:= Resp\tECG\n"
    recording, _ = opened(
        saved(heading + "".join(f"{i % 9}.5\t{v}\n" for i, v in enumerate(MILLIVOLTS)))
    )
    assert (recording.info.fs, recording.info.labels) == (250, ("Resp", "ECG"))


@pytest.mark.parametrize("every", [1, 2, 208])
def test_rows_that_have_a_rate_or_a_marker_only_now_and_then(saved, every):
    rows = [
        f"{1700000000 * 10**9 + 4_000_000 * i},{v}" + ",72,833" * (i % every == 0)
        for i, v in enumerate(MILLIVOLTS)
    ]
    rows[1248] += ",MARKER_START"
    rows[7] = rows[7].removesuffix(",72,833")
    recording, samples = opened(saved("time,ecg,hr,rr,marker\n" + "\n".join(rows), "ecg.csv"))
    np.testing.assert_array_equal(samples[:, 0], MILLIVOLTS)
    assert (recording.info.fs, recording.info.labels[0]) == (250, "ecg")
    assert markers_of(recording) == [(4.992, "MARKER_START")]
    assert recording.start == datetime(2023, 11, 14, 22, 13, 20, tzinfo=UTC)


def test_markers_from_a_column_of_conditions_or_of_codes(saved):
    words = "".join(
        f"{i / 250},{v},{'rest' if i < 1000 else 'task'}\n" for i, v in enumerate(MILLIVOLTS)
    )
    assert markers_of(opened(saved("time,ecg,condition\n" + words))[0]) == [
        (0, "rest"),
        (4, "task"),
    ]
    codes = "".join(f"{i / 250},{v},{7 * (500 <= i < 505)}\n" for i, v in enumerate(MILLIVOLTS))
    assert markers_of(opened(saved("time,ecg,trigger\n" + codes))[0]) == [(2, "7")]


@pytest.mark.parametrize("mark", ["!", "Leads off!"])
@pytest.mark.parametrize("row", ["{v}", "10:30:{s:06.3f} -> {v}", "10:30:{s:06.3f} -> {v},{v}"])
@pytest.mark.parametrize("off", [slice(0, 30), slice(1000, 4000)])
def test_an_arduinos_lead_off_marks_are_missing_samples(saved, mark, row, off):
    counts = np.round(512 + 200 * MILLIVOLTS)
    counts[off] = np.nan
    rows = [
        row.format(s=i // 8 * 0.032, v=f"{v:.0f}").replace("nan,nan", mark).replace("nan", mark)
        for i, v in enumerate(counts)
    ]
    recording, samples = opened(
        saved("\r\n".join(rows)), fs=None if "->" in row else 250, decimal="point"
    )
    np.testing.assert_array_equal(samples[:, -1], counts)
    assert recording.info.fs == 250


def test_a_signal_on_each_row(saved):
    rows = [
        ["ECG (mV)", *MILLIVOLTS],
        ["Time (s)", *np.arange(5000) / 250],
        ["Resp", *MILLIVOLTS[::-1]],
    ]
    recording, samples = opened(saved("".join(",".join(map(str, row)) + "\n" for row in rows)))
    np.testing.assert_array_equal(samples, np.c_[MILLIVOLTS, MILLIVOLTS[::-1]])
    assert (recording.info.fs, recording.info.labels, recording.info.units[0]) == (
        250,
        ("ECG", "Resp"),
        "mV",
    )


def test_a_recording_on_each_row(saved):
    heading = "date,type,frequency,duration,wearposition,signal\n"
    rows = [
        f'"2023-01-0{n} 10:00:00",ecg,{fs},20,1,"{(n * MILLIVOLTS).tolist()}"\n'
        for n, fs in ((1, 300), (2, 250))
    ]
    assert opened(saved(heading + rows[0]))[0].info.fs == 300
    with pytest.raises(SettingsError, match=r"'1' \(2023-01-01.*'2' .*--stream"):
        read(saved(heading + "".join(rows)))
    recording, samples = opened(saved(heading + "".join(rows)), stream="2")
    np.testing.assert_array_equal(samples[:, 0], 2 * MILLIVOLTS)
    assert (recording.info.fs, recording.start) == (250, datetime(2023, 1, 2, 10))


@pytest.mark.parametrize("heading", ["time,ecg\n", ""])
@pytest.mark.parametrize("time", ["abc", "0.0.0"])
def test_a_first_row_with_a_bad_time_is_not_dropped_in_silence(saved, heading, time):
    rows = "".join(f"{i / 250},{v + 0.5}\n" for i, v in enumerate(MILLIVOLTS))
    path = saved(heading + time + rows.removeprefix("0.0"))
    with pytest.raises(
        StreamEcgError, match=f"line {1 + bool(heading)}: '{time}' is not a number.*--skip-bad-rows"
    ):
        read(path)
    recording, samples = opened(path, skip_bad_rows=True)
    np.testing.assert_array_equal(samples[:, 0], np.r_[np.nan, MILLIVOLTS[1:] + 0.5])
    assert any("cannot be read" in note for note in recording.notes)


def test_gzipped_text_is_read_and_a_bomb_is_not(tmp_path):
    packed = gzip.compress(acqknowledge_text().encode())
    (tmp_path / "a.txt.gz").write_bytes(packed)
    assert processed(tmp_path / "a.txt.gz")["beats"] == len(ECG.beats)
    assert (tmp_path / "out/a-clean.edf").exists()
    (tmp_path / "cut.txt.gz").write_bytes(packed[:-3000])
    assert "truncated" in opened(tmp_path / "cut.txt.gz")[0].notes[0]
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0\n" * (1 << 22)) * 500)
    with pytest.raises(StreamEcgError, match=r"bomb.csv.gz unpacks to over"):
        read(tmp_path / "bomb.csv.gz", fs=250)
    (tmp_path / "words.csv.gz").write_bytes(gzip.compress(b"Dear reader"))
    with pytest.raises(StreamEcgError, match=r"words.csv.gz holds no table"):
        read(tmp_path / "words.csv.gz")


@pytest.mark.parametrize("error", ["#VALUE!", "#DIV/0!", "#NAME?", "#N/A", "#WERT!"])
@pytest.mark.parametrize("row", [0, 700])
@pytest.mark.parametrize("timed", [True, False])
def test_a_spreadsheets_error_is_no_comment(saved, error, row, timed):
    rows = [[f"{n / 250}"] * timed + [f"{value}"] for n, value in enumerate(MILLIVOLTS)]
    rows[row][0] = error
    text = "\n".join(["time (s)," * timed + "ECG (mV)", *map(",".join, rows)])
    samples, info = read(saved(text), fs=None if timed else 250)
    expected = np.where((np.arange(len(rows)) == row) & (not timed), np.nan, MILLIVOLTS)
    np.testing.assert_array_equal(samples[:, 0], expected)
    assert (info.fs, info.labels) == (250, ("ECG",))


def test_titles_with_wide_brackets_and_markers_with_control_codes(saved):
    rows = [
        f"{4 * n},{value},{'go' * (n == 250)}{chr(7) * (n == 250)}"
        for n, value in enumerate(MILLIVOLTS)
    ]
    recording, _ = opened(saved("\n".join(["time（ms）,ECG（ΜV）,marker", *rows])))
    info = recording.info
    assert (info.fs, info.labels, millivolts_per(info.units[0])) == (250, ("ECG",), 1e-3)
    assert markers_of(recording) == [(1, "go")]


def test_a_guessed_encoding_is_noted(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(["ЭКГ", *map(str, MILLIVOLTS)]), "cp1251")
    recording, _ = opened(tmp_path / "a.csv", fs=250)
    assert any("encoding is a guess" in note for note in recording.notes)
