"""Lists each recording with its part, its source and a checksum of its content.

python -m tools.data.manifest    writes the list anew, from the folder in STREAMECG_DATA
"""

import csv
import hashlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from tools import datasets
from tools.data.sources import SETS, source_of

FILE = Path(__file__).with_name("manifest.csv")


class Entry(NamedTuple):
    """``name`` is a WFDB record, or else a file with its suffix. With no ``source``, it is not fetched."""

    name: str
    part: str
    source: str
    checksum: str


def entries(file=FILE):
    with file.open(encoding="utf-8", newline="") as rows:
        return [Entry(**row) for row in csv.DictReader(rows)]


def checksum(folder, name):
    """Of a record's rate, stored samples and annotations, whatever its format. Of a file's bytes, but
    a table's rows may come in any order. Raises OSError if a part is missing."""
    path, digest = Path(folder, name), hashlib.sha256()
    if path.suffix:
        content = path.read_bytes()
        digest.update(b"\n".join(sorted(content.split())) if path.suffix == ".csv" else content)
        return digest.hexdigest()[:16]
    header = wfdb.rdheader(str(path))
    digest.update(f"{header.fs:g}".encode())
    if SETS[name.rpartition("/")[0]].has_signal:
        digest.update(wfdb.rdrecord(str(path), physical=False).d_signal.astype("<i8").tobytes())
    for annotator in annotators_of(name):
        notes = wfdb.rdann(str(path), annotator)
        digest.update(np.asarray(notes.sample, "<i8").tobytes() + "".join(notes.symbol).encode())
    return digest.hexdigest()[:16]


def annotators_of(name):
    folder, _, record = name.rpartition("/")
    return () if record in SETS[folder].unannotated else SETS[folder].annotators


def listed(folder):
    """Each with no checksum yet."""
    for name, kind in SETS.items():
        for header in sorted(Path(folder, name).glob("*.hea")):
            record = f"{name}/{header.stem}"
            yield Entry(record, datasets.part_of(record), source_of(record), "")
        for file, source in kind.files.items():
            yield Entry(f"{name}/{file}", "", source, "")


def write(file, rows):
    with file.open("w", encoding="utf-8", newline="") as out:
        csv.writer(out, lineterminator="\n").writerows([Entry._fields, *rows])


if __name__ == "__main__":
    data = datasets.path("")
    write(FILE, [entry._replace(checksum=checksum(data, entry.name)) for entry in listed(data)])
