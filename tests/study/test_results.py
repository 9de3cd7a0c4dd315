"""What `process` writes, as other programs read it."""

import csv
import json
from datetime import UTC, date, datetime, time

import edfio
import mne
import numpy as np
import pandas as pd
import pytest
import wfdb

import streamecg
from file_makers import (
    ECG,
    MILLIVOLTS,
    edf_bytes,
    markers_of,
    opened,
    processed,
    write_wfdb,
    xdf_bytes,
    xdf_stream,
)
from helpers import needed
from streamecg import Pipeline, SignalInfo, read, synthetic_ecg
from streamecg.io.files.edf.writer import eight_characters, record_size

START = datetime(2021, 3, 14, 22, 15, 30)
MARKERS = [(0.0, "first"), (3.5, "=Größe, 1")]


@pytest.fixture
def dated(tmp_path):
    annotations = [edfio.EdfAnnotation(at, at or None, text) for at, text in MARKERS]
    started = {
        "recording": edfio.Recording(startdate=date(2021, 3, 14)),
        "starttime": time(22, 15, 30),
    }
    (tmp_path / "a.edf").write_bytes(edf_bytes(annotations=annotations, **started))
    return tmp_path / "a.edf"


def test_edf_in_mne_and_pyedflib(dated):
    assert processed(dated)["start"] == "2021-03-14T22:15:30"
    path, expected = dated.parent / "out/a-clean.edf", streamecg.process(*read(dated))
    raw = mne.io.read_raw_edf(path)
    np.testing.assert_allclose(raw.get_data().T * 1000, expected.clean, atol=1e-4)
    assert (raw.info["sfreq"], raw.info["meas_date"]) == (250, START.replace(tzinfo=UTC))
    wanted = sorted([*MARKERS, *((beat.time, f"beat/{beat.label}") for beat in expected.labelled)])
    with needed("pyedflib").EdfReader(str(path)) as file:
        np.testing.assert_allclose(file.readSignal(0), expected.clean[:, 0], atol=1e-4)
        assert (
            file.getStartdatetime(),
            file.getSampleFrequency(0),
            file.getPhysicalDimension(0),
        ) == (START, 250, "mV")
        theirs = file.readAnnotations()
    for onsets, durations, texts in (
        theirs,
        (raw.annotations.onset, raw.annotations.duration, raw.annotations.description),
    ):
        np.testing.assert_allclose(onsets, [at for at, _ in wanted], atol=1e-5)
        assert (list(texts), max(durations)) == ([text for _, text in wanted], 3.5)


def test_wfdb_in_wfdb(dated):
    processed(dated, "--format", "wfdb")
    name = str(dated.parent / "out/a-clean")
    record, notes = wfdb.rdrecord(name), wfdb.rdann(name, "ann")
    np.testing.assert_allclose(record.p_signal, streamecg.process(*read(dated)).clean, atol=1e-8)
    assert (record.fs, record.units, record.base_datetime) == (250, ["mV"], START)
    assert list(zip(notes.sample, notes.aux_note)) == [(1, "first"), (875, "=Größe, 1")]


def test_bids_in_pandas(dated):
    processed(dated, "--format", "bids")
    base = dated.parent / "out/a_desc-clean"
    described = json.loads(base.with_name(f"{base.name}_physio.json").read_text("utf-8"))
    table = pd.read_csv(f"{base}_physio.tsv.gz", sep="\t", names=described["Columns"])
    np.testing.assert_allclose(table[["ECG"]], streamecg.process(*read(dated)).clean, atol=1e-8)
    assert (described["SamplingFrequency"], described["StartTime"], described["ECG"]) == (
        250,
        0,
        {"Units": "mV"},
    )
    assert pd.read_csv(f"{base}_events.tsv", sep="\t").values.tolist() == [
        [at, at, "'" * text.startswith("=") + text] for at, text in MARKERS
    ]


@pytest.mark.parametrize(
    ("format", "name"),
    [("edf", "a-clean.edf"), ("npz", "a-clean.npz"), ("bids", "a_desc-clean_physio.tsv.gz")],
)
def test_our_own_results_are_read_with_their_start_and_markers(dated, format, name):
    processed(dated, "--format", format)
    recording, samples = opened(dated.parent / "out" / name)
    np.testing.assert_allclose(samples, streamecg.process(*read(dated)).clean, atol=1e-4)
    assert (recording.info.fs, recording.info.labels, recording.info.units) == (
        250,
        ("ECG",),
        ("mV",),
    )
    assert (recording.start, markers_of(recording)) == (START, MARKERS)
    rows = list(csv.reader((dated.parent / "out/a-markers.csv").read_text("utf-8").splitlines()))
    assert rows[::2] == [["time", "duration", "marker"], ["3.50000", "3.50000", "'=Größe, 1"]]


def test_a_start_within_a_second_and_many_markers(tmp_path):
    markers = [(n / 100, f"marker {n}") for n in range(1900)]
    np.savez(
        tmp_path / "a.npz",
        ecg=MILLIVOLTS,
        fs=250,
        start="2021-03-14T22:15:30.250+01:00",
        marker_durations=[0] * 1900,
        marker_times=[at for at, _ in markers],
        marker_texts=[text for _, text in markers],
    )
    processed(tmp_path / "a.npz")
    recording, _ = opened(tmp_path / "out/a-clean.edf")
    assert (recording.start, markers_of(recording)) == (START.replace(microsecond=250_000), markers)
    with needed("pyedflib").EdfReader(str(tmp_path / "out/a-clean.edf")) as file:
        assert (3.5, "marker 350") in zip(*file.readAnnotations()[::2])


@pytest.mark.parametrize(
    ("unit", "size"),
    [
        ("microvolt", 1e3),
        ("µV", 1e3),
        ("-6", 1e3),
        ("uVolts", 1e3),
        ("millivolts", 1),
        ("mv", 1),
        ("Volts", 1e-3),
        ("0", 1e-3),
        ("nV", 1e6),
    ],
)
def test_each_spelling_of_a_voltage_reaches_mne_and_wfdb_at_its_true_size(tmp_path, unit, size):
    desc = f"<channels><channel><label>ECG</label><unit>{unit}</unit></channel></channels>"
    (tmp_path / "a.xdf").write_bytes(
        xdf_bytes(xdf_stream(1, size * MILLIVOLTS, np.arange(5000) / 250, desc=desc))
    )
    untouched = ("--mode", "live", "--baseline", "off", "--labels", "off")
    processed(tmp_path / "a.xdf", *untouched)
    volts = mne.io.read_raw_edf(tmp_path / "out/a-clean.edf").get_data()[0]
    np.testing.assert_allclose(1000 * volts, MILLIVOLTS, atol=1e-4)
    processed(tmp_path / "a.xdf", *untouched, "--format", "wfdb")
    record = wfdb.rdrecord(str(tmp_path / "out/a-clean"))
    np.testing.assert_allclose(
        record.p_signal[:, 0] * {"uV": 1e-3, "mV": 1, "V": 1e3}[record.units[0]],
        MILLIVOLTS,
        atol=1e-6,
    )


def test_the_micro_sign_of_shift_jis(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes(unit="xxV").replace(b"xxV", b"\x83\xcaV"))
    assert read(tmp_path / "a.edf")[1].units == ("µV",)


@pytest.mark.parametrize("fs", [130, 250, 256, 360, 1000, 2048])
@pytest.mark.parametrize("length", [2502, 7919, 650_000, 100_000_007, 9_999_999_967])
def test_any_length_fits_the_header_and_gives_the_exact_rate(fs, length):
    size = record_size(fs, length, 1, 40)
    assert size / float(eight_characters(size / fs, round)) == fs
    assert -(-length // size) < 10**8


def test_one_artefact_does_not_cost_the_edf_its_resolution(tmp_path):
    signal = MILLIVOLTS.copy()
    signal[2000:2010], signal[4000:4250] = 30_000, np.nan
    np.savez(tmp_path / "a.npz", ecg=signal, fs=250, unit="mV")
    notes = processed(tmp_path / "a.npz", "--mode", "live", "--baseline", "off")["notes"]
    assert "clipped" in " ".join(notes)
    raw = mne.io.read_raw_edf(tmp_path / "out/a-clean.edf")
    kept = np.abs(signal) < 5
    np.testing.assert_allclose(1000 * raw.get_data()[0, kept], signal[kept], atol=1e-3)
    flawed = [
        (a["onset"], a["duration"], a["description"])
        for a in raw.annotations
        if "BAD" in a["description"]
    ]
    assert flawed == [(8, 0.04, "BAD_clipped"), (16, 1, "BAD_missing")]


def test_an_ecg_in_a_mostly_quiet_file_is_not_clipped(tmp_path):
    signal = np.r_[1e-4 * np.random.default_rng(0).standard_normal(150_000), MILLIVOLTS]
    np.savez(tmp_path / "a.npz", ecg=signal, fs=250, unit="mV")
    processed(tmp_path / "a.npz", "--mode", "live", "--baseline", "off")
    np.testing.assert_allclose(read(tmp_path / "out/a-clean.edf")[0][:, 0], signal, atol=1e-4)


def test_leads_with_one_label_are_all_counted(tmp_path):
    signal = synthetic_ecg(40, 250, leads=2).signal
    signal[5000:, 0] = 0
    header = write_wfdb(tmp_path, signal=signal)
    header.write_text(header.read_text("utf-8").replace(" II", " ECG").replace(" I\n", " ECG\n"))
    summary = processed(header)
    assert summary["beats_by_lead"] == {"ECG": summary["beats"]} == {"ECG": 48}


@pytest.mark.parametrize(
    ("arrays", "options", "hint"),
    [
        ({"x": np.zeros(5000)}, (), "ch0 is flat"),
        (
            {"x": np.c_[np.sin(np.arange(5000) / 40), MILLIVOLTS], "labels": ["ECG", "Pleth"]},
            (),
            "--lead (there is also Pleth)",
        ),
        ({"x": np.c_[MILLIVOLTS, MILLIVOLTS], "labels": ["Fz", "Cz"]}, (), "--preset ecg"),
        ({"x": np.zeros(200)}, ("--fs", 1000), "lasts only 0.2 s"),
    ],
)
def test_an_input_with_no_beats_gets_a_cause_and_an_option(tmp_path, arrays, options, hint):
    np.savez(tmp_path / "a.npz", fs=250, **arrays)
    summary = processed(tmp_path / "a.npz", *options)
    assert (summary["beats"], summary["notes"][-1].startswith("No beats")) == (0, True)
    assert hint in summary["notes"][-1]


@pytest.mark.parametrize("labels", ["on", "off"])
def test_a_few_unnamed_eeg_channels_are_searched_for_a_heart(labels):
    brain = np.cumsum(np.random.default_rng(0).standard_normal((5000, 3)), axis=0)
    pipeline = Pipeline(SignalInfo(250, ("1", "2", "3"), kind="EEG"), labels=labels)
    lone = brain + 300 * MILLIVOLTS[:, None] * (np.abs(np.arange(5000)[:, None] - 2600) < 100)
    out = pipeline.process(lone)
    assert (out.beats, out.labelled, out.events, pipeline.vitals.reason) == ([], [], [], "no ECG")
    out = streamecg.process(
        brain + [0, 0, -1000] * MILLIVOLTS[:, None], pipeline.info, labels=labels
    )
    for beats in (out.beats, out.labelled):
        np.testing.assert_allclose([beat.time for beat in beats], ECG.beats, atol=0.01)
