"""Formats that streamecg knows but does not read, and how to convert each."""

import re
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError


class UnsupportedFormat(NamedTuple):
    """How such a file is recognised, and what the user can do with it."""

    title: str
    suffixes: str
    signature: bytes | None
    remedy: str


def _through_mne(reader: str) -> str:
    return f"Convert it in Python: mne.io.{reader}(FILE).save('ecg_raw.fif')"


def _through_pandas(reader: str) -> str:
    return f"Convert it in Python: pandas.{reader}(FILE).to_csv('ecg.csv', index=False)"


_BIOSIG = "Convert it with BioSig: save2gdf -f=EDF FILE ecg.edf"
_UNPACK = "Unpack it, and name the recording inside."
_NO_SAMPLES = "Export the samples themselves from the device's program, as EDF or CSV."
_NEO = "Export it as text or MATLAB from its own program, or read it with the Python package neo."
_UNSUPPORTED = (
    UnsupportedFormat("a DICOM file", ".dcm", rb".{128}DICM", "Convert it in Python: numpy.save('ecg.npy', pydicom.dcmread(FILE).waveform_array(0))"),
    UnsupportedFormat("an SCP-ECG file", ".scp", rb".{16}SCPECG", _BIOSIG),
    UnsupportedFormat("an ISHNE Holter file", "", b"ISHNE1", _BIOSIG),
    UnsupportedFormat("an MFER file", ".mwf .mfer", rb"@ MFR", _BIOSIG),
    UnsupportedFormat("a GDF file", ".gdf", rb"GDF \d\.", _through_mne("read_raw_gdf")),
    UnsupportedFormat("a Neuroscan or ANT file", ".cnt", None, _through_mne("read_raw")),
    UnsupportedFormat("a Nihon Kohden file", "", rb"EEG-\d{4}", _through_mne("read_raw_nihon")),
    UnsupportedFormat("an EGI recording", ".mff", None, _through_mne("read_raw_egi")),
    UnsupportedFormat("a LabChart document", ".adicht .adidat", None, "In LabChart, export it as LabChart text or MATLAB."),
    UnsupportedFormat("a LabChart binary file", ".adibin", b"CFWB", "In LabChart, export it as LabChart text or MATLAB."),
    UnsupportedFormat("a Spike2 file", ".smr .smrx", rb"..\(C\) CED", _NEO),
    UnsupportedFormat("an Axon file", ".abf", rb"ABF[ 2]", _NEO),
    UnsupportedFormat("a TMSi file", ".poly5 .s00", b"POLY SAMPLE FILE", "Convert it to EDF with TMSi's own tools."),
    UnsupportedFormat("a LabVIEW TDMS file", ".tdms", b"TDSm", "Convert it in Python: nptdms.TdmsFile(FILE).as_dataframe(time_index=True).to_csv('ecg.csv')"),
    UnsupportedFormat("a FIT activity file", ".fit", rb".{8}\.FIT", f"It holds heart rates, not an ECG. {_NO_SAMPLES}"),
    UnsupportedFormat("a Parquet file", ".parquet", b"PAR1", _through_pandas("read_parquet")),
    UnsupportedFormat("an Arrow or Feather file", ".feather .arrow", b"ARROW1", _through_pandas("read_feather")),
    UnsupportedFormat("a Python pickle", ".pkl .pickle", rb"\x80[\x02-\x05][\x95(\]}c]", "Opening one can run code. If you trust it, load it in Python and save the signal with numpy.save."),
    UnsupportedFormat("an SPSS file", ".sav", rb"\$FL[23]", _through_pandas("read_spss")),
    UnsupportedFormat("an R data file", ".rds .rda .rdata", rb"RD[XA][23]\n", "Save the signal from R with write.csv."),
    UnsupportedFormat("an SQLite database", ".sqlite .db", b"SQLite format 3", "Export the signal's table as CSV."),
    UnsupportedFormat("an old Excel or an OpenDocument spreadsheet", ".xls .xlsb .ods .numbers", rb"\xd0\xcf\x11\xe0", "Save it as .xlsx or CSV."),
    UnsupportedFormat("a PDF document", ".pdf", b"%PDF-", _NO_SAMPLES),
    UnsupportedFormat("a picture", ".png .jpg .jpeg .gif .tif .tiff .bmp", rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*", _NO_SAMPLES),
    UnsupportedFormat("a compressed sound file", ".mp3 .flac .ogg .m4a", rb"ID3|fLaC|OggS|.{4}ftyp", "Convert it: ffmpeg -i FILE ecg.wav"),
    UnsupportedFormat("a zip archive", ".zip", rb"PK\x03\x04", _UNPACK),
    UnsupportedFormat("an archive", ".tar .7z .rar .bz2 .xz .zst", rb"7z\xbc\xaf|Rar!|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar", _UNPACK),
    UnsupportedFormat("a web page", ".html .htm", rb"(?i)\s*<(!doctype html|html)", "Download the recording itself, not the page about it."),
    UnsupportedFormat("an XML file, such as HL7 aECG or GE MUSE", ".xml", rb"(\xef\xbb\xbf)?\s*<\?xml", _BIOSIG),
    UnsupportedFormat("a JSON file", "", rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', _through_pandas("read_json")),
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
        raise StreamEcgError(
            f"{path} is {known[0].title}, which streamecg does not read. {known[0].remedy}"
        )
