"""Files that could be read wrongly without anything seeming amiss."""

import gzip
import json
from pathlib import Path

import edfio
import numpy as np
import pytest

from file_makers import MILLIVOLTS, edf_bytes, xdf_bytes, xdf_stream
from helpers import invoke
from streamecg import StreamEcgError, process, read, synthetic_ecg
from streamecg.io.files.reading import open_recording
from streamecg.timing.stamp_scan import StampScan

TIMES = np.arange(len(MILLIVOLTS)) / 250


@pytest.fixture
def saved(tmp_path):
    def save(content, name="a.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def listed(values, separator=","):
    return separator.join(f"{value:.4f}" for value in values)


def test_no_interval_spans_a_pause_in_a_biosemi_file(tmp_path):
    ecg = synthetic_ecg(40, 256)
    cut, resumed = (round(256 * at) for at in (ecg.beats[14] + 0.15, ecg.beats[20] - 0.2))
    signal = np.r_[ecg.signal[:cut, 0], ecg.signal[resumed:, 0]][: 30 * 256]
    status = np.full(len(signal), 0x100000)
    status[:256] = status[cut : cut + 256] = 0x110000
    bits = (-(2**23), 2**23 - 1)
    channels = [
        edfio.BdfSignal(signal, 256, label="ECG"),
        edfio.BdfSignal(status * 1.0, 256, label="Status", physical_range=bits),
    ]
    edfio.Bdf(channels).write(tmp_path / "a.bdf")
    beats = process(*read(tmp_path / "a.bdf")).labelled
    assert np.nanmin([beat.rr for beat in beats]) > 0.6
    assert {beat.label for beat in beats} <= {"N", "Q"}
    assert "joined in 1 place" in open_recording(tmp_path / "a.bdf").notes[-1]


@pytest.mark.parametrize("fs", [1, 10, 1000])
def test_a_marker_channel_at_another_rate(saved, fs):
    codes = np.zeros(20 * fs)
    codes[[5 * fs, 12 * fs + (fs > 250)]] = 3, 7
    channel = edfio.EdfSignal(codes, fs, label="Marker", physical_range=(-32768, 32767))
    found = open_recording(saved(edf_bytes(channel), "a.edf")).annotations()
    assert [(marker.time, marker.text) for marker in found] == [(5, "3"), (12, "7")]


@pytest.mark.parametrize("wild", [0, 1, 2500, 4999])
@pytest.mark.parametrize("error", [2e5, -2e5, 3, -3])
def test_one_wild_stamp_changes_nothing(wild, error):
    stamps, scan = 1000 + TIMES, StampScan(250)
    stamps[wild] += error
    for piece in np.split(stamps, [1, 2500, 2502]):
        scan.scan(piece)
    scan.finish()
    assert (scan.rows, scan.places, scan.rate) == (5000, [], pytest.approx(250))
    assert scan.samples_at(np.array([1015.0])) == pytest.approx(3750)


@pytest.mark.parametrize("format", ["float32", "int16"])
def test_an_xdf_stream_that_declares_no_rate(saved, format):
    markers = xdf_stream(2, ["go"], [1012], kind="Markers", fs=0, format="string")
    signal = xdf_stream(1, np.round(1000 * MILLIVOLTS), 1000 + TIMES, fs=0, format=format)
    recording = open_recording(saved(xdf_bytes(signal, markers), "a.xdf"))
    assert (recording.info.fs, recording.length) == (250, 5000)
    assert [(round(m.time, 3), m.text) for m in recording.annotations()] == [(12, "go")]


@pytest.mark.parametrize(
    ("names", "labels"),
    [(["I", "V1", "RV 1-2"], ("I", "V1", "RV 1-2")), (["I"], ("ch0", "ch1", "ch2"))],
)
def test_labels_on_lines_of_their_own(saved, names, labels):
    above = "".join(f"Channel #: {n}\nLabel: {name}\nRange: 5mv\n" for n, name in enumerate(names))
    rows = "".join(f"{value:.3f},{-value:.3f},{value / 2:.3f}\n" for value in MILLIVOLTS)
    assert read(saved(f"Sample Rate: 250Hz\n{above}[Data]\n{rows}"))[1].labels == labels


@pytest.mark.parametrize("width", [25, 125])
@pytest.mark.parametrize("time", [" 10:00:{:04.1f}", "{:.1f}", "17000000{:04.1f}"])
def test_rows_of_many_samples_after_a_time(saved, time, width):
    rows = [
        f"{time.format(n * width / 250)},{listed(row)}"
        for n, row in enumerate(MILLIVOLTS.reshape(-1, width))
    ]
    del rows[len(rows) // 2]
    samples, info = read(saved("\n".join(rows)))
    expected = MILLIVOLTS.copy()
    expected[2500 : 2500 + width] = np.nan
    assert info.fs == 250
    np.testing.assert_allclose(samples[:, 0], expected, atol=1e-4)


def test_columns_of_samples_named_like_a_unit_of_time(saved):
    rows = [f"{n * 40},{listed(row)}" for n, row in enumerate(MILLIVOLTS.reshape(-1, 10))]
    samples, info = read(saved("\n".join(["ms" + "".join(f",s{n}" for n in range(10)), *rows])))
    assert info.fs == 250
    np.testing.assert_allclose(samples[:, 0], MILLIVOLTS, atol=1e-4)


def test_many_slow_channels_are_not_taken_for_one_signal(saved):
    table = np.random.default_rng(0).standard_normal((400, 16)).cumsum(axis=0)
    rows = [f"{n / 10},{listed(row)}" for n, row in enumerate(table)]
    assert read(saved("\n".join(["time (s)" + ",x" * 16, *rows])))[0].shape == (400, 16)


def test_a_signal_in_one_quoted_cell(saved):
    heading = "date,frequency,signal,doctor,checked\n"
    samples, info = read(saved(f'{heading}"2020-01-01 00:00:00",250,"{listed(MILLIVOLTS)}",,'))
    assert (info.fs, info.labels, len(samples)) == (250, ("signal",), 5000)


@pytest.mark.parametrize(("burst", "unit"), [(120, 1), (10, 1e3)])
def test_unix_time_with_no_name_that_comes_in_bursts(saved, burst, unit):
    index = np.arange(5000)
    stamps = 1.6e9 + (index // burst + 1) * burst / 250 + index % burst * 3e-6
    rows = [f"{n},{value:.3f},{at * unit:.6f}" for n, value, at in zip(index, MILLIVOLTS, stamps)]
    samples, info = read(saved("\n".join(rows)))
    assert (info.fs, samples.shape, np.isnan(samples).sum()) == (250, (5000, 1), 0)


def test_an_oscilloscopes_increment(saved):
    above = "X,CH1,Start,Increment,\nSequence,Volt,-5.000000e+00,4.000000e-03,\n"
    samples, info = read(
        saved(above + "".join(f"{n},{v:.2e},\n" for n, v in enumerate(MILLIVOLTS)))
    )
    assert (info.fs, info.labels, len(samples)) == (250, ("CH1",), 5000)


@pytest.mark.parametrize("titles", ["Marker,Comment", "Comment,Marker", "Marker,Subject"])
def test_of_two_columns_of_words_the_one_named_as_markers_is_used(saved, titles):
    order = 1 if titles.startswith("Marker") else -1
    words = [
        ",".join(["go" * (n == 500), "fine" if n < 900 else "itchy"][::order]) for n in range(5000)
    ]
    rows = [f"{at:.3f},{value:.3f},{text}" for at, value, text in zip(TIMES, MILLIVOLTS, words)]
    recording = open_recording(saved("\n".join([f"time,ECG,{titles}", *rows])))
    assert [(marker.time, marker.text) for marker in recording.annotations()] == [(2, "go")]
    assert any("from Marker, and not from" in note for note in recording.notes)


def test_a_word_in_a_column_of_codes_is_a_marker(saved):
    codes = {4000: "go", 4500: "7"}
    rows = [
        f"{at:.3f},{value:.3f},{codes.get(n, 0)}"
        for n, (at, value) in enumerate(zip(TIMES, MILLIVOLTS))
    ]
    found = open_recording(saved("\n".join(["time,ECG,Marker", *rows]))).annotations()
    assert [(marker.time, marker.text) for marker in found] == [(16, "go"), (18, "7")]


@pytest.mark.parametrize("names", [("I", "II"), ("1", "2", "3")])
def test_a_row_for_each_channel_in_turn_is_refused(saved, names):
    rows = [
        f"{at:.3f},{name},{value:.3f}" for at, value in zip(TIMES, MILLIVOLTS) for name in names
    ]
    with pytest.raises(StreamEcgError, match="a column for each"):
        read(saved("\n".join(["time,channel,value", *rows])))


def test_a_change_to_summer_time_is_no_gap(saved):
    times = [
        f"01:59:{50 + at:06.3f}+01:00" if at < 10 else f"03:00:{at - 10:06.3f}+02:00"
        for at in TIMES
    ]
    rows = [f"2024-03-31T{time},{value:.3f}" for time, value in zip(times, MILLIVOLTS)]
    assert len(read(saved("\n".join(["time,ECG", *rows])))[0]) == 5000


def test_a_bids_time_column_shows_its_gaps_and_events_may_have_spaces(saved):
    rows = [f"{at + 4 * (at >= 10):.3f}\t{value:.3f}" for at, value in zip(TIMES, MILLIVOLTS)]
    saved(
        json.dumps({"SamplingFrequency": 250, "Columns": ["time", "cardiac"]}), "sub-1_physio.json"
    )
    saved("onset  duration  trial_type\n4  0  go\n", "sub-1_events.tsv")
    recording = open_recording(
        saved(gzip.compress("\n".join(rows).encode()), "sub-1_physio.tsv.gz")
    )
    assert (recording.length, recording.info.labels) == (6000, ("cardiac",))
    assert [(marker.time, marker.text) for marker in recording.annotations()] == [(4, "go")]


def test_a_persyst_recording_is_read_through_mne(saved):
    counts = np.round(1000 * MILLIVOLTS)
    saved(counts.astype("<i2").tobytes(), "a.dat")
    layout = (
        "[FileInfo]\nFile=a.dat\nFileType=Interleaved\nSamplingRate=250\nHeaderLength=0\nCalibration=1\n"
        "WaveformCount=1\nDataType=0\n[Patient]\nFirst=\nMiddle=\nLast=\nSex=\nHand=\nBirthDate=01/01/80\nID=\n"
        "TestDate=01/01/2020\nTestTime=10:00:00\n[ChannelMap]\nECG=1\n[Comments]\n2,0,0,0,go\n"
    )
    recording = open_recording(saved(layout, "a.lay"))
    np.testing.assert_allclose(np.concatenate([*recording.blocks()])[:, 0], counts, atol=1e-3)
    assert [(marker.time, marker.text) for marker in recording.annotations()] == [(2, "go")]


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("bids", "sub-01_task-a_recording-ecg_desc-clean"),
        ("bids-physio", "sub-01_task-a_recording-clean"),
    ],
)
def test_bids_with_spaces_is_read_and_its_start_is_kept(tmp_path, saved, format, name):
    stem = "sub-01_task-a_recording-ecg"
    rows = "".join(f"  {value:.7e}   0.0000000e+00\n" for value in MILLIVOLTS)
    source = saved(gzip.compress(rows.encode()), f"{stem}_physio.tsv.gz")
    described = {"SamplingFrequency": 250, "StartTime": -2.3, "Columns": ["cardiac", "trigger"]}
    saved(json.dumps(described), f"{stem}_physio.json")
    events = saved("onset\tduration\ttrial_type\n4\t0\tgo\n", "sub-01_task-a_events.tsv")
    for _ in range(2):
        invoke("process", source, "--out", tmp_path / "out", "--format", format, "--overwrite")
    assert (
        json.loads((tmp_path / "out" / f"{name}_physio.json").read_text("utf-8"))["StartTime"]
        == -2.3
    )
    (marker,) = open_recording(tmp_path / "out" / f"{name}_physio.tsv.gz").annotations()
    assert (marker.time, marker.text) == (pytest.approx(6.3), "go")
    assert events.read_text("utf-8").endswith("go\n")


def test_an_experiments_own_events_are_never_replaced_or_removed(tmp_path, saved):
    source = saved(edf_bytes(annotations=[edfio.EdfAnnotation(1, 2, "go")]), "a.edf")
    events = saved("onset\tduration\ttrial_type\n4\t0\ttheirs\n", "a_events.tsv")
    for _ in range(2):
        invoke("process", source, "--out", tmp_path, "--overwrite")
    result = invoke("process", source, "--out", tmp_path, "--overwrite", "--format", "bids-physio")
    assert (result.exit_code, "was not written by streamecg" in result.output) == (1, True)
    assert "theirs" in events.read_text("utf-8")


@pytest.mark.parametrize("locked", ["a-beats.csv", "a-hrv.csv", "a-summary.json"])
def test_a_locked_result_leaves_all_as_they_were(tmp_path, saved, monkeypatch, locked):
    command = ["process", saved(edf_bytes(), "a.edf"), "--out", out := tmp_path / "out"]
    invoke(*command)
    before, replace = {path: path.read_bytes() for path in out.iterdir()}, Path.replace

    def as_on_windows(source, target):
        if out / locked in (source, target):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    result = invoke(*command, "--overwrite", "--mode", "live", "--format", "csv")
    assert (result.exit_code, f"{locked} cannot be replaced" in result.output) == (1, True)
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_a_name_that_starts_with_a_tilde_is_no_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("~rest.npz", ecg=synthetic_ecg(2, 250).signal, fs=250)
    assert len(read("~rest.npz")[0]) == 500
