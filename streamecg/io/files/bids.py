"""BIDS physiology files: a table with no heading, the JSON that describes it, and its events."""

import csv
import gzip
import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo, plain_text, standard_unit
from streamecg.core.version import VERSION
from streamecg.io.files.checks import library_faults
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal, as_inert_cell
from streamecg.io.files.companions import inherited_files
from streamecg.io.files.delimited import (
    Dialect,
    open_text_file,
    read_lines,
    split_rows,
)
from streamecg.io.files.recording import Marker, ReadOptions, Recording
from streamecg.io.files.text.headings import Headings
from streamecg.io.files.text.layout import NUMBER, Layout
from streamecg.io.files.text.reader import open_text
from streamecg.io.files.text.rows import TableRows
from streamecg.io.files.text.table import Table, table_recording
from streamecg.io.files.unpacked import GZIP, through_gunzip

# The standard asks for tabs, but MATLAB and others write spaces or commas.
_DIALECTS = [Dialect(separator, ".") for separator in ("\t", None, ",")]


def open_bids(path: Path, options: ReadOptions) -> Recording:
    stem = path.name[: path.name.lower().rindex("_physio.tsv")]
    with library_faults(path, "BIDS, with its JSON"):
        described: dict[str, Any] = {}
        for sidecar in inherited_files(path, stem, "physio.json"):
            described |= json.loads(sidecar.read_text("utf-8-sig"))

    def open_table(table: Path) -> Recording:
        if not {"Columns", "SamplingFrequency"} <= set(described):
            recording = open_text(table, options)
            recording.notes.append(f"There is no {stem}_physio.json with the rate and the columns.")
            return recording
        with library_faults(path, "BIDS, with its JSON"):
            return replace(
                _recording(table, stem, described, options),
                annotations=lambda: _events(path, stem, described),
            )

    with path.open("rb") as file:
        is_packed = file.read(2) == GZIP
    return through_gunzip(path, open_table) if is_packed else open_table(path)


def _recording(
    table: Path, stem: str, described: dict[str, Any], options: ReadOptions
) -> Recording:
    labels = tuple(map(str, described["Columns"]))
    first_line = next(read_lines(table))[0]
    dialect = next((d for d in _DIALECTS if len(d.split(first_line)) == len(labels)), _DIALECTS[0])
    first_cells = dialect.split(first_line)
    if len(first_cells) != len(labels):
        raise StreamEcgError(
            f"{table} has {len(first_cells)} columns, but its JSON names {len(labels)}; check that "
            "the two belong together."
        )
    has_heading = tuple(first_cells) == labels  # against the standard, but common
    rows = TableRows(
        table,
        Layout(dialect, int(has_heading), NUMBER * len(labels)),
        skip_bad=options.skip_bad_rows,
    )
    about = [own if isinstance(own := described.get(label), dict) else {} for label in labels]
    units = tuple(str(own.get("Units", "")).replace("n/a", "") for own in about)
    info = SignalInfo(float(described["SamplingFrequency"]), labels, units, stem)
    if any(label.lower() in ("time", "timestamp") for label in labels):  # it may show gaps
        headings = Headings([*labels], [*units], [""] * len(labels), info.fs)
        timed = Table(lambda: iter(rows), NUMBER * len(labels), headings, lambda: rows.findings)
        recording = table_recording(table, timed, options)
        recording = replace(recording, format="BIDS", info=replace(recording.info, name=stem))
    else:
        length = sum(map(len, rows))
        recording = Recording("BIDS", info, length, lambda: iter(rows), notes=rows.findings.notes())
    recording.task_time = float(described.get("StartTime", 0))
    with suppress(KeyError, ValueError, TypeError):
        recording.start = datetime.fromisoformat(described["AcquisitionDateTime"])
    return recording


def _events(path: Path, stem: str, described: dict[str, Any]) -> list[Marker]:
    """The task's events. Their onsets count from its start, when the recording is ``-StartTime``
    old.
    """
    markers = []
    for events in inherited_files(path, stem, "events.tsv")[-1:]:
        with (
            library_faults(events, "BIDS events"),
            open_text_file(events, "Save it as TSV.") as file,
        ):
            separator = "\t" if "\t" in file.readline() else " "
            file.seek(0)
            rows = (cells for _, cells in split_rows(file, separator))
            names = next(rows, [])
            for cells in rows:
                known = {name: cell for name, cell in zip(names, cells) if cell not in ("n/a", "")}
                if "onset" in known:
                    time = float(known["onset"]) - float(described.get("StartTime", 0))
                    text = known.get("trial_type") or known.get("value") or "event"
                    markers.append(
                        Marker(
                            time, re.sub(r"^'(?=[=+@-])", "", text), float(known.get("duration", 0))
                        )
                    )
    return markers


def write_bids(stem: Path, clean: CleanSignal) -> list[str]:
    """Writes BIDS files under the names of the first release, which the validator refuses."""
    _write_physio(f"{stem}_desc-clean", clean)
    _write_events(Path(f"{stem}_desc-clean_events.tsv"), clean, {})
    return [
        "The BIDS validator refuses desc- in the name of a physiology file; --format bids-physio "
        "gives names that it accepts."
    ]


def write_valid_bids(stem: Path, clean: CleanSignal) -> list[str]:
    _write_physio(f"{stem}_recording-clean", clean)
    # The last column tells our file from an experiment's own of that name, which is never replaced.
    _write_events(Path(f"{stem}_events.tsv"), clean, {"copied_by": "streamecg"})
    is_named = re.fullmatch(r"sub-[^\W_]+(_[a-z]+-[^\W_]+)*", stem.name) and "_task-" in stem.name
    return [] if is_named else ["For valid BIDS, name the input as in sub-01_task-rest.edf."]


def _write_physio(base: str, clean: CleanSignal) -> None:
    info = clean.info
    units, factors = zip(*map(standard_unit, info.units))
    row = "\t".join(clean.text_forms) + "\n"
    with gzip.GzipFile(f"{base}_physio.tsv.gz", "wb", compresslevel=3, mtime=0) as packed:
        for piece in clean.spool.pieces():
            text = row * len(piece) % tuple((piece * factors).ravel().tolist())
            packed.write(text.replace("nan", "n/a").encode())
    # Columns must differ in name.
    columns = [
        f"{label}_{c}" if info.labels.count(label) > 1 else label
        for c, label in enumerate(info.labels)
    ]
    described: dict[str, Any] = {
        column: {"Units": unit or "n/a"} for column, unit in zip(columns, units)
    }
    described |= {
        "SamplingFrequency": info.fs,
        "StartTime": clean.task_time or 0,
        "Columns": columns,
        "GeneratedBy": [{"Name": "streamecg", "Version": VERSION, "FormatVersion": FORMAT_VERSION}],
    }
    if clean.start:
        described["AcquisitionDateTime"] = clean.start.isoformat()
    Path(f"{base}_physio.json").write_text(json.dumps(described, indent=2) + "\n")


def _write_events(path: Path, clean: CleanSignal, more_columns: dict[str, str]) -> None:
    if not clean.markers:
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, "excel-tab", lineterminator="\n")
        table.writerow(["onset", "duration", "trial_type", *more_columns])
        for time, text, duration, *_ in clean.markers:
            times = f"{time + clean.task_time:.5f}", f"{duration:.5f}"
            table.writerow([*times, _as_event(text), *more_columns.values()])


def _as_event(text: str) -> str:
    """A marker's cell. A signed number stays as it is, since programs take it for a code."""
    text = plain_text(text) or "n/a"
    return text if re.fullmatch(r"[+-][\d.]+", text) else as_inert_cell(text)
