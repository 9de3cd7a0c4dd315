"""Each way to convert a file that a refusal gives is run, and gives the signal."""

import json
import re
import struct
import subprocess

import numpy as np
import pandas as pd
import pytest

from file_makers import MILLIVOLTS, edf_bytes
from other_tools import package, program
from streamecg import StreamEcgError, read
from streamecg.io.files import unsupported_formats

COUNTS = np.round(1000 * MILLIVOLTS).astype("<i2")
TABLE = pd.DataFrame({"time": np.arange(len(COUNTS)) / 250, "ECG": COUNTS * 1.0})


def dicom(path):
    pydicom = package("pydicom")
    waveform, record = pydicom.Dataset(), pydicom.Dataset()
    waveform.NumberOfWaveformChannels, waveform.NumberOfWaveformSamples = 1, len(COUNTS)
    waveform.WaveformBitsAllocated, waveform.WaveformSampleInterpretation = 16, "SS"
    waveform.WaveformData, waveform.ChannelDefinitionSequence = (
        COUNTS.tobytes(),
        [pydicom.Dataset()],
    )
    record.SOPClassUID, record.SOPInstanceUID = "1.2.840.10008.5.1.4.1.1.9.1.2", "1.2.3"
    record.WaveformSequence = [waveform]
    record.save_as(path, implicit_vr=True, little_endian=True, enforce_file_format=True)


def tdms(path):
    nptdms = package("nptdms")
    timing = {"wf_increment": 0.004, "wf_start_offset": 0.0}
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject("rig", "ECG", COUNTS, timing)])


def by_biosig(kind):
    def write(path):
        (source := path.with_name("source.edf")).write_bytes(edf_bytes())
        subprocess.run([program("save2gdf"), f"-f={kind}", source, path], check=True)

    return write


def ishne(path):
    header = bytearray(522)
    struct.pack_into("<8s2x4i", header, 0, b"ISHNE1.0", 0, len(COUNTS), 522, 522)
    struct.pack_into("<9h", header, 132, 1, 1, 1980, 1, 1, 2020, 1, 1, 2020)
    struct.pack_into("<2h", header, 156, 1, 6)
    struct.pack_into("<h", header, 206, 1000)
    struct.pack_into("<h", header, 272, 250)
    path.write_bytes(header + COUNTS.tobytes())


def as_json(document):
    return lambda path: path.write_text(json.dumps(document))


def json_lines(path):
    parts = [{"t": n, "d": {"ecg": part.tolist()}} for n, part in enumerate(np.split(COUNTS, 20))]
    path.write_text("".join(json.dumps(part) + "\n" for part in parts))


MAKERS = {
    "a.dcm": dicom,
    "a.tdms": tdms,
    "a.parquet": lambda path: package("pyarrow") and TABLE.to_parquet(path),
    "a.feather": lambda path: package("pyarrow") and TABLE.to_feather(path),
    "a.sav": lambda path: package("pyreadstat").write_sav(TABLE, str(path)),
    "a.flac": lambda path: package("soundfile").write(path, COUNTS, 250),
    "a.xml": by_biosig("HL7"),
    "holter.ecg": ishne,
    "records.json": as_json(TABLE.to_dict("records")),
    "columns.json": as_json({"fs": 250, "data": TABLE.to_dict("list")}),
    "lines.dat": json_lines,
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_advice_gives_the_signal(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    MAKERS[name](tmp_path / name)
    with pytest.raises(StreamEcgError, match="Convert it") as refusal:
        read(name)
    how, steps = re.search(
        r"Convert it (in Python|with BioSig)[^:]*: (.*)", str(refusal.value)
    ).groups()
    if how == "in Python":
        modules = set(re.findall(r"\b(numpy|pandas|json|pydicom|nptdms|soundfile)\.", steps))
        exec(steps, {"FILE": name} | {module: package(module) for module in modules})
    else:
        subprocess.run([program("save2gdf"), *steps.replace("FILE", name).split()[1:]], check=True)
    converted = re.search(r"ecg\.(npy|npz|csv|wav|edf)", steps)[0]
    samples, info = read(converted, fs=250 if converted == "ecg.npy" else None)
    assert info.fs == 250
    assert np.corrcoef(samples[: len(COUNTS), 0], COUNTS)[0, 1] > 0.999


def test_no_conversion_goes_untried():
    converted = [
        format
        for format in unsupported_formats._UNSUPPORTED
        if callable(format.remedy) or format.remedy.startswith("Convert it ")
    ]
    suffixes = {name[name.index(".") :] for name in MAKERS}
    untried = [f.title for f in converted if f.suffixes and not suffixes & {*f.suffixes.split()}]
    assert not untried


def test_a_gdf_file_is_read_under_any_name(tmp_path):
    by_biosig("GDF")(tmp_path / "a.gdf")
    (tmp_path / "b.dat").write_bytes((tmp_path / "a.gdf").read_bytes())
    for name in ("a.gdf", "b.dat"):
        samples, info = read(tmp_path / name)
        assert (info.fs, info.labels) == (250, ("ECG",))
        size = {"mV": 1, "µV": 1000, "uV": 1000}[info.units[0]]
        np.testing.assert_allclose(samples[:, 0] / size, MILLIVOLTS, atol=1e-3)
