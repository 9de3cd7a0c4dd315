"""Formats that are read through their field's library, on files which that library writes."""

import gzip
import json
import subprocess
import sys
from datetime import UTC, datetime

import bioread
import eeglabio.raw
import mne
import numpy as np
import openpyxl
import pybv
import pytest
import scipy.io
from scipy.io import wavfile

import streamecg
from file_makers import ECG, MILLIVOLTS, markers_of, opened, processed
from helpers import invoke, needed, tone
from streamecg import SettingsError, StreamEcgError, read, synthetic_ecg
from streamecg.io.files import matlab
from streamecg.io.files.arrays import flattened

START = datetime(2021, 3, 14, 22, 15, 30, tzinfo=UTC)
TWO = np.c_[np.sin(np.arange(5000) / 160), MILLIVOLTS]


@pytest.mark.parametrize("named", ["a.vhdr", "a.eeg", "a.vmrk"])
def test_brainvision(tmp_path, named):
    events = [{"onset": 875, "description": 3, "duration": 500}]
    pybv.write_brainvision(
        data=TWO.T / 1000, sfreq=250, ch_names=["Fz", "ECG"], fname_base="a", folder_out=tmp_path,
        events=events, unit="µV", meas_date=START,
    )  # fmt: skip
    recording, samples = opened(tmp_path / named)
    np.testing.assert_allclose(samples, 1e6 * mne.io.read_raw(tmp_path / "a.vhdr").get_data().T)
    np.testing.assert_allclose(samples, 1000 * TWO, atol=1e-3)
    assert (recording.info.fs, recording.info.units, recording.start) == (250, ("µV", "µV"), START)
    assert recording.annotations()[-1][:3] == (3.5, "Stimulus/S  3", 2.0)
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(StreamEcgError, match=r"needs.*a\.eeg"):
        read(tmp_path / "a.vhdr")


def test_eeglab_and_its_boundaries(tmp_path):
    events = [["go", "boundary"], np.array([3.5, 10.0]), np.zeros(2)]
    eeglabio.raw.export_set(
        str(tmp_path / "a.set"), TWO.T / 1000, 250, ["Fz", "ECG"], annotations=events
    )
    recording, samples = opened(tmp_path / "a.set")
    expected = 1e6 * mne.io.read_raw(tmp_path / "a.set").get_data().T
    expected[2500 : 2500 + round(0.06 * 250)] = np.nan
    np.testing.assert_allclose(samples, expected)
    assert (recording.info.units, markers_of(recording)) == (
        ("µV", "µV"),
        [(3.5, "go"), (10, "boundary")],
    )


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz"])
def test_fif_with_a_late_first_sample_and_a_trigger_channel(tmp_path, name):
    info = mne.create_info(["STI 014", "BIO001"], 250, ["stim", "ecg"])
    raw = mne.io.RawArray(
        [5 * (np.arange(5000) // 10 == 100), MILLIVOLTS / 1000], info, first_samp=500
    )
    raw.set_meas_date(START).save(tmp_path / name, fmt="double")
    recording, samples = opened(tmp_path / name)
    np.testing.assert_array_equal(samples, raw.get_data().T)
    assert (recording.info.units, markers_of(recording)) == (("", "V"), [(4, "5")])
    assert recording.start == START.replace(second=32)
    raw.set_annotations(mne.Annotations([3.5], [0], ["go"])).save(tmp_path / name, overwrite=True)
    assert markers_of(opened(tmp_path / name)[0]) == [(3.5, "go"), (4, "5")]
    assert processed(tmp_path / name)["beats_by_lead"] == {"BIO001": len(ECG.beats)}


@pytest.mark.parametrize("name", ["physio-3.8.1-c", "physio-5.0.1-c", "r35_test"])
def test_biopac(data, name):
    path = data / f"formats/acq/{name}.acq"
    recording, samples = opened(path)
    theirs = bioread.read_file(str(path))
    np.testing.assert_array_equal(samples[:, 1], theirs.channels[1].data)
    assert recording.info.labels == tuple(channel.name for channel in theirs.channels)
    assert (recording.info.fs, recording.info.units[1]) == (
        theirs.channels[1].samples_per_second,
        "mV",
    )
    assert len(markers_of(recording)) == len(theirs.event_markers)
    if "physio" in name:  # one recording, saved by two versions
        np.testing.assert_allclose(samples[:, 3], theirs.channels[3].data[: 2 * len(samples) : 2])
        assert markers_of(recording)[1::8] == [(4.309, "Breathe In"), (36.766, "Deep Breath 3")]


def test_opensignals_own_file(data):
    h5py = needed("h5py")
    path = data / "formats/opensignals/ecg_sample.h5"
    recording, samples = opened(path)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(samples[:, :1], next(iter(file.values()))["raw/channel_1"])
    assert recording.start == datetime(2017, 1, 17, 14, 50, 32, 316000)
    assert len(streamecg.process(samples, recording.info).beats) == 11


def test_opensignals_with_two_devices_and_a_plain_hdf5_file(tmp_path):
    h5py = needed("h5py")
    counts = np.round(512 + 200 * MILLIVOLTS)[:, None]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for device in ("00:01", "00:02"):
            file.create_dataset(f"{device}/raw/channel_3", data=counts, dtype="u2").attrs[
                "sensor"
            ] = "ECG"
            file[device].attrs["sampling rate"] = 250
    with pytest.raises(SettingsError, match=r"'00:01'.*'00:02'.*--stream"):
        read(tmp_path / "a.h5")
    np.testing.assert_array_equal(read(tmp_path / "a.h5", stream="00:02")[0], counts)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("run/lead", data=MILLIVOLTS).attrs.update({"fs": 250, "unit": "mV"})
    assert read(tmp_path / "b.h5")[1] == streamecg.SignalInfo(250, ("lead",), ("mV",), "b")


SAVERS = {
    "4": lambda path, values: scipy.io.savemat(path, values, format="4"),
    "5": lambda path, values: scipy.io.savemat(path, values, do_compression=True),
    "7.3": lambda path, values: needed("hdf5storage").savemat(
        str(path), values, store_python_metadata=False
    ),
}


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize(
    "values",
    [
        {"ecg": MILLIVOLTS, "Fs": 250.0},
        {"x": MILLIVOLTS[:, None], "t": np.arange(5000) / 250},
        {
            "ecg": MILLIVOLTS,
            "fs_ecg": 250.0,
            "resp": TWO[::10, 0],
            "fs_resp": 25.0,
            "heart_rate": 72.0,
        },
        {"data": TWO[:, ::-1].T.copy(), "isi": 4.0, "isi_units": "ms"},
    ],
    ids=["named", "times", "two rates", "biopac"],
)
def test_matlab(tmp_path, version, values):
    SAVERS[version](tmp_path / "a.mat", values)
    samples, info = read(tmp_path / "a.mat")
    np.testing.assert_array_equal(samples[:, 0], MILLIVOLTS)
    assert info.fs == 250


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_matlab_structure_with_labels(tmp_path, version):
    fields = {
        "trial": TWO.T.copy(),
        "fsample": 250.0,
        "label": np.array(["Resp", "ECG"], object),
        "unit": "mV",
    }
    SAVERS[version](tmp_path / "a.mat", {"rec": fields})
    samples, info = read(tmp_path / "a.mat")
    np.testing.assert_array_equal(samples, TWO)
    assert (info.fs, info.labels, info.units) == (250, ("Resp", "ECG"), ("mV", "mV"))


def test_structs_and_cells_have_the_same_names_in_every_matlab_version(tmp_path):
    """pymatreader, which reads version 7.3, reads the older ones too."""
    events = np.array([(1.5, "go"), (2.5, "stop")], [("time", object), ("text", object)])
    cells = np.empty(2, object)
    cells[:] = [TWO, {"fs": 250.0}]
    values = {
        "rec": {"events": events, "trials": cells, "inner": {"unit": "mV"}},
        "names": ["I", "V"],
    }
    scipy.io.savemat(tmp_path / "a.mat", values)
    theirs = dict(flattened(needed("pymatreader").read_mat(str(tmp_path / "a.mat"))))
    np.testing.assert_equal(dict(flattened(matlab._variables(tmp_path / "a.mat"))), theirs)
    assert {"rec.events.time", "rec.trials.2.fs"} < set(theirs)


@pytest.mark.parametrize(
    ("package", "name", "content"),
    [
        ("h5py", "a.h5", b"\x89HDF\r\n\x1a\n"),
        ("pymatreader", "a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"),
    ],
)
def test_a_format_whose_package_is_missing_says_what_to_install(
    monkeypatch, tmp_path, package, name, content
):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, "streamecg.io.files.hdf5", raising=False)
    (tmp_path / name).write_bytes(content.ljust(1000))
    with pytest.raises(StreamEcgError, match=f"pip install {package}"):
        read(tmp_path / name)


def test_labcharts_matlab_export_is_cut_into_its_channels(tmp_path):
    export = {
        "data": np.r_[TWO[::10, 0], MILLIVOLTS], "datastart": [[1], [501]], "dataend": [[500], [5500]],
        "samplerate": [[25], [250]], "titles": ["Resp", "ECG"], "unittext": ["V", "mV"],
        "unittextmap": [[1], [2]], "tickrate": 250, "com": [[-1, 1, 875, 1, 1]], "comtext": ["go"],
        "blocktimes": 738960.5,
    }  # fmt: skip
    scipy.io.savemat(tmp_path / "a.mat", export)
    recording, samples = opened(tmp_path / "a.mat")
    np.testing.assert_array_equal(samples[:, 1], MILLIVOLTS)
    assert (recording.info.fs, recording.info.labels, recording.info.units) == (
        250,
        ("Resp", "ECG"),
        ("V", "mV"),
    )
    assert (markers_of(recording), recording.start) == ([(3.5, "go")], datetime(2023, 3, 15, 12))


def test_where_the_signal_or_its_rate_is_unclear_the_choice_is_named(tmp_path):
    np.savez(tmp_path / "a.npz", before=MILLIVOLTS, after=TWO, fs=250)
    with pytest.raises(
        SettingsError, match=r"'before' \(5000\), 'after' \(5000×2\); choose one with --stream"
    ):
        read(tmp_path / "a.npz")
    np.testing.assert_array_equal(read(tmp_path / "a.npz", stream="after")[0], TWO)
    np.savez(tmp_path / "b.npz", x=MILLIVOLTS, fs=250, sampling_rate=500)
    np.save(tmp_path / "c.npy", TWO.T)
    for name in ("b.npz", "c.npy"):
        with pytest.raises(SettingsError, match="--fs"):
            read(tmp_path / name)
    np.testing.assert_array_equal(read(tmp_path / "c.npy", fs=250)[0], TWO)


def test_numpy_records_are_read_and_pickles_are_not(tmp_path):
    np.save(
        tmp_path / "a.npy", np.rec.fromarrays([np.arange(5000) / 250, MILLIVOLTS], names="time,ecg")
    )
    assert read(tmp_path / "a.npy")[1] == streamecg.SignalInfo(250, ("ecg",), name="a")
    np.save(tmp_path / "b.npy", np.array([{"ecg": MILLIVOLTS}]))
    with pytest.raises(StreamEcgError, match="array of numbers"):
        read(tmp_path / "b.npy")


@pytest.mark.parametrize("kind", ["i2", "i4", "f4"])
def test_wav(tmp_path, kind):
    wavfile.write(tmp_path / "a.wav", 250, (1000 * TWO).astype(kind))
    samples, info = read(tmp_path / "a.wav")
    np.testing.assert_array_equal(samples, wavfile.read(tmp_path / "a.wav")[1])
    assert info.fs == 250


@pytest.mark.parametrize(("fs", "resampled"), [(10_000, 2000), (44_100, 2100)])
def test_a_fast_recording_is_resampled_with_a_note(tmp_path, fs, resampled):
    ecg = synthetic_ecg(5, fs)
    folds_to_17_hz = tone(resampled - 17, 5, fs)
    wavfile.write(tmp_path / "a.wav", fs, ecg.signal[:, 0] + folds_to_17_hz)
    summary = processed(
        tmp_path / "a.wav", "--format", "npz", "--mode", "live", "--baseline", "off"
    )
    assert (summary["fs"], summary["samples"], summary["beats"]) == (
        resampled,
        5 * resampled,
        len(ecg.beats),
    )
    assert f"resampled to {resampled} Hz" in summary["notes"][0]
    clean = np.load(tmp_path / "out/a-clean.npz")["clean"]
    np.testing.assert_allclose(clean[20:-20], ecg.signal[:: fs // resampled][20:-20], atol=2e-3)
    with pytest.warns(UserWarning, match="resampled"):
        assert len(streamecg.process(*read(tmp_path / "a.wav")).beats) == len(ecg.beats)


def test_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the participant"])
    for title in ("rest", "task"):
        sheet = book.create_sheet(title)
        sheet.append(["Time (s)", "ECG (mV)", "Marker"])
        for i, value in enumerate(MILLIVOLTS[:1000]):
            sheet.append([i / 250, value, "go on" if i == 875 else None])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(SettingsError, match=r"sheets 'rest'.*'task'.*--stream"):
        read(tmp_path / "a.xlsx")
    recording, samples = opened(tmp_path / "a.xlsx", stream="task")
    np.testing.assert_array_equal(samples, MILLIVOLTS[:1000, None])
    assert (recording.info.fs, recording.info.units, markers_of(recording)) == (
        250,
        ("mV",),
        [(3.5, "go on")],
    )


def test_bids_with_an_inherited_json_and_events(tmp_path):
    folder = tmp_path / "sub-01/func"
    folder.mkdir(parents=True)
    rows = "".join(f"{a}\t{'n/a' if i == 9 else b}\n" for i, (a, b) in enumerate(TWO))
    path = folder / "sub-01_task-rest_recording-ecg_physio.tsv.gz"
    path.write_bytes(gzip.compress(rows.encode()))
    with pytest.raises(SettingsError, match="--fs"):
        read(path)
    (tmp_path / "dataset_description.json").write_text("{}")
    shared = {
        "SamplingFrequency": 250,
        "StartTime": 0,
        "Columns": ["respiratory", "cardiac"],
        "cardiac": {"Units": "mV"},
    }
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(shared))
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 1}')
    (folder / "sub-01_task-rest_recording-ecg_physio.json").write_text('{"StartTime": -2.5}')
    (folder / "sub-01_task-rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n1.0\tn/a\tgo\n"
    )
    recording, samples = opened(path)
    np.testing.assert_array_equal(samples[:, 1], np.where(np.arange(5000) == 9, np.nan, MILLIVOLTS))
    assert (recording.info.fs, recording.info.units, markers_of(recording)) == (
        250,
        ("", "mV"),
        [(3.5, "go")],
    )
    assert processed(path, "--format", "bids")["channels"] == ["cardiac"]
    assert (folder / "out/sub-01_task-rest_recording-ecg_desc-clean_physio.tsv.gz").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.bin", bytes(128) + b"DICM", "DICOM.*pydicom"),
        ("a.csv", b"%PDF-1.4\n1,2\n3,4\n", "PDF"),
        ("a.adicht", bytes(range(99)), "LabChart.*export it as"),
        ("a.xml", b'<?xml version="1.0"?>\n<digits>\n' + b"1 2 " * 500, "XML.*save2gdf"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(99), "Excel.*as .xlsx"),
        ("a.zip", b"PK\x03\x04" + bytes(99), "zip archive.*Unpack"),
        ("a.dat", bytes(range(99)), r"header file \(.hea"),
        ("a.acq", bytes(range(99)), "cannot be read as a Biopac"),
        ("a.mat", b"MATLAB 5.0 MAT-file" + bytes(300), "cannot be read as a MATLAB"),
        ("a.xlsx", b"PK\x03\x04" + bytes(99), "cannot be read as an Excel"),
        ("a.h5", b"\x89HDF" + bytes(99), "cannot be read as HDF5"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", "cannot be read as WAV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "." in value[:2] else "",
)
def test_another_format_or_a_damaged_one_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(StreamEcgError, match=message):
        invoke("info", tmp_path / name)


def test_a_library_is_imported_only_for_its_own_format(tmp_path):
    np.savetxt(tmp_path / "a.txt", MILLIVOLTS)
    code = "import sys, streamecg; streamecg.read(sys.argv[1], fs=250); print(*sys.modules)"
    loaded = subprocess.check_output(
        [sys.executable, "-c", code, tmp_path / "a.txt"], text=True
    ).split()
    assert not {
        "mne",
        "bioread",
        "h5py",
        "openpyxl",
        "pymatreader",
        "wfdb",
        "scipy",
        "pooch",
    } & set(loaded)
