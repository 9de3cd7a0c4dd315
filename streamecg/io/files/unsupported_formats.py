"""Formats that streamecg knows but does not read, and how to convert each."""

import re
import struct
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.json_advice import json_advice


class UnsupportedFormat(NamedTuple):
    """How such a file is recognised, and what the user can do with it."""

    title: str
    suffixes: str
    signature: bytes | None
    remedy: str | Callable[[Path], str]


def _in_python(code: str, package: str = "") -> str:
    return f"Convert it in Python{f', after pip install {package}' * bool(package)}: {code}"


def _through_pandas(reader: str, package: str) -> str:
    return _in_python(f"pandas.{reader}(FILE).to_csv('ecg.csv', index=False)", package)


def _ishne_advice(path: Path) -> str:
    """Its samples follow the header as plain integers."""
    with path.open("rb") as file:
        offset, leads, fs = struct.unpack("<22xI130xH114xH", file.read(274).ljust(274, b"\0"))
    samples = f"numpy.fromfile(FILE, '<i2', offset={offset}).reshape(-1, {leads})"
    return _in_python(f"numpy.savez('ecg.npz', ecg={samples}, fs={fs})")


_UNPACK = "Unpack it, and name the recording inside."
_NO_SAMPLES = "Export the samples themselves from the device's program, as EDF or CSV."
_NEO = "Export it as text or MATLAB from its own program, or read it with the Python package neo."
_UNSUPPORTED = (
    UnsupportedFormat("a DICOM file", ".dcm", rb".{128}DICM", _in_python("numpy.save('ecg.npy', pydicom.dcmread(FILE).waveform_array(0))", "pydicom")),
    UnsupportedFormat("an SCP-ECG file", ".scp", rb".{16}SCPECG", _NO_SAMPLES),
    UnsupportedFormat("an ISHNE Holter file", "", b"ISHNE1", _ishne_advice),
    UnsupportedFormat("an MFER file", ".mwf .mfer", rb"@ MFR", _NO_SAMPLES),
    UnsupportedFormat("a LabChart document", ".adicht .adidat", None, "In LabChart, export it as LabChart text or MATLAB."),
    UnsupportedFormat("a LabChart binary file", ".adibin", b"CFWB", "In LabChart, export it as LabChart text or MATLAB."),
    UnsupportedFormat("a Spike2 file", ".smr .smrx", rb"..\(C\) CED", _NEO),
    UnsupportedFormat("an Axon file", ".abf", rb"ABF[ 2]", _NEO),
    UnsupportedFormat("a TMSi file", ".poly5 .s00", b"POLY SAMPLE FILE", "Export it as EDF with TMSi's own tools."),
    UnsupportedFormat("a LabVIEW TDMS file", ".tdms", b"TDSm", _in_python("nptdms.TdmsFile(FILE).as_dataframe(time_index=True).to_csv('ecg.csv')", "nptdms")),
    UnsupportedFormat("a FIT activity file", ".fit", rb".{8}\.FIT", f"It holds heart rates, not an ECG. {_NO_SAMPLES}"),
    UnsupportedFormat("a Parquet file", ".parquet", b"PAR1", _through_pandas("read_parquet", "pyarrow")),
    UnsupportedFormat("an Arrow or Feather file", ".feather .arrow", b"ARROW1", _through_pandas("read_feather", "pyarrow")),
    UnsupportedFormat("a Python pickle", ".pkl .pickle", rb"\x80[\x02-\x05][\x95(\]}c]", "Opening one can run code. If you trust it, load it in Python and save the signal with numpy.save."),
    UnsupportedFormat("an SPSS file", ".sav", rb"\$FL[23]", _through_pandas("read_spss", "pyreadstat")),
    UnsupportedFormat("an R data file", ".rds .rda .rdata", rb"RD[XA][23]\n", "Save the signal from R with write.csv."),
    UnsupportedFormat("an SQLite database", ".sqlite .db", b"SQLite format 3", "Export the signal's table as CSV."),
    UnsupportedFormat("an old Excel or an OpenDocument spreadsheet", ".xls .xlsb .ods .numbers", rb"\xd0\xcf\x11\xe0", "Save it as .xlsx or CSV."),
    UnsupportedFormat("a PDF document", ".pdf", b"%PDF-", _NO_SAMPLES),
    UnsupportedFormat("a picture", ".png .jpg .jpeg .gif .tif .tiff .bmp", rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*", _NO_SAMPLES),
    UnsupportedFormat("a compressed sound file", ".mp3 .flac .ogg", rb"ID3|fLaC|OggS", _in_python("soundfile.write('ecg.wav', *soundfile.read(FILE))")),
    UnsupportedFormat("an MPEG-4 file", ".m4a .mp4", rb".{4}ftyp", "Export its sound as WAV from an audio editor."),
    UnsupportedFormat("a zip archive", ".zip", rb"PK\x03\x04", _UNPACK),
    UnsupportedFormat("an archive", ".tar .7z .rar .bz2 .xz .zst", rb"7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar", _UNPACK),
    UnsupportedFormat("a web page", ".html .htm", rb"(?i)\s*<(!doctype html|html)", "Download the recording itself, not the page about it."),
    UnsupportedFormat("an XML file", ".xml", rb"(\xef\xbb\xbf)?\s*<\?xml", "Convert it with BioSig, if it is HL7 aECG: save2gdf -f=EDF FILE ecg.edf"),
    UnsupportedFormat("a JSON file", "", rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', json_advice),
)  # fmt: skip


def refuse_if_known(path: Path, first_bytes: bytes, *, by_suffix: bool) -> None:
    """Raises an error with the remedy if the file is in one of these formats.

    A suffix is weak evidence, so it counts only ``by_suffix``, once the file has failed to read as
    text.
    """
    known = [
        format
        for format in _UNSUPPORTED
        if format.signature and re.match(format.signature, first_bytes, re.DOTALL)
    ]
    if known or by_suffix:
        known = [
            format for format in _UNSUPPORTED if path.suffix.lower() in format.suffixes.split()
        ] + known
    if known:
        title, _, _, remedy = known[0]
        raise StreamEcgError(
            f"{path} is {title}, which streamecg does not read. "
            + (remedy if isinstance(remedy, str) else remedy(path))
        )
