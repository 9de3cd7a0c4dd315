"""Formats that streamecg knows but does not read, and how to convert each."""

import json
import re
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import StreamEcgError

# No more of a file than this many bytes, items of a list and levels is looked at.
_MOST_BYTES, _MOST_ITEMS, _MOST_LEVELS = 8 << 20, 20, 8
# The keys that lead to a number, with None for each list on the way.
Route = tuple[str | None, ...]

_UNPACK = "Unpack it, and name the recording inside."
_NO_SAMPLES = "Export the samples themselves from the device's program, as EDF or CSV."
_NEO = "Export it as text or MATLAB from its own program, or read it with the Python package neo."


def _json_advice(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(_MOST_BYTES)
    opened = "open(FILE, encoding='utf-8-sig')"
    readings = (
        (f"json.load({opened})", lambda: json.loads(text)),
        (
            f"map(json.loads, filter(str.strip, {opened}))",
            lambda: [json.loads(line) for line in text.splitlines()[:_MOST_ITEMS] if line.strip()],
        ),
    )
    for source, load in readings:
        with suppress(ValueError, RecursionError):
            if route := _likeliest(load()):
                return f"Convert it in Python: numpy.save('ecg.npy', {_expression(source, route)})"
    return "Load it in Python with json.load, and save the list of its samples with numpy.save."


def _likeliest(document: Any) -> Route:
    """Returns the route through a JSON document to the most numbers.

    Among equals, it is one that is named as an ECG and not as time.
    """
    counts: Counter[Route] = Counter()
    for route, weight in _numbers(document, (), 1.0):
        counts[route] += round(weight) if None in route else 0

    def rank(route: Route) -> tuple[bool, int, bool]:
        names = " ".join(filter(None, route)).lower()
        is_time = any(word in names.rpartition(" ")[2] for word in ("time", "stamp", "index"))
        return not is_time, counts[route], "ecg" in names

    return max(+counts, key=rank, default=())


def _numbers(value: Any, route: Route, weight: float) -> Iterator[tuple[Route, float]]:
    """Yields the route to each number that is looked at, and how many numbers it stands for."""
    if isinstance(value, int | float):
        yield route, weight
    elif len(route) < _MOST_LEVELS and isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(item, (*route, key), weight)
    elif len(route) < _MOST_LEVELS and isinstance(value, list):
        for item in (items := value[:_MOST_ITEMS]):
            yield from _numbers(item, (*route, None), weight * len(value) / len(items))


def _expression(source: str, route: Route) -> str:
    """Python that gathers those numbers. A list of lists of them stays a table."""
    loops, place = [], source
    for depth, key in enumerate(route[:-1] if route[-2:] == (None, None) else route):
        if key is None:
            loops.append(f"for x{depth} in {place}")
        place = f"x{depth}" if key is None else f"{place}[{key!r}]"
    return f"[{place} {' '.join(loops)}]"


class UnsupportedFormat(NamedTuple):
    """How such a file is recognised, and what the user can do with it."""

    title: str
    suffixes: str
    signature: bytes | None
    remedy: str | Callable[[Path], str]


def _in_python(code: str, package: str = "") -> str:
    install = f", after pip install {package}" if package else ""
    return f"Convert it in Python{install}: {code}"


def _through_pandas(reader: str, package: str) -> str:
    return _in_python(f"pandas.{reader}(FILE).to_csv('ecg.csv', index=False)", package)


def _ishne_advice(path: Path) -> str:
    """Says how to convert an ISHNE file, whose samples follow the header as plain integers."""
    with path.open("rb") as file:
        offset, leads, fs = struct.unpack("<22xI130xH114xH", file.read(274).ljust(274, b"\0"))
    samples = f"numpy.fromfile(FILE, '<i2', offset={offset}).reshape(-1, {leads})"
    return _in_python(f"numpy.savez('ecg.npz', ecg={samples}, fs={fs})")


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
    UnsupportedFormat("a JSON file", "", rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', _json_advice),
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
