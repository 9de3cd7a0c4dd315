"""Writes the cleaned signal as a WFDB record in format 32, with its start and markers."""

import re
from pathlib import Path

import numpy as np

from streamecg.core.signal import plain_text, standard_unit
from streamecg.io.files.clean_signal import FORMAT_VERSION, CleanSignal, as_ascii
from streamecg.io.files.wfdb.annotations import NOTE, AnnotationFile


def write_wfdb(stem: Path, clean: CleanSignal) -> list[str]:
    info, name = clean.info, f"{stem.name}-clean"
    gains = 10.0 ** np.floor(np.log10(2e9 / clean.spool.largest()))
    first = None
    checksums = np.zeros(info.channels, np.int64)
    with Path(f"{stem}-clean.dat").open("wb") as file:
        for piece in clean.spool.pieces():
            # NaN becomes the lowest code, which WFDB reads as missing.
            codes = np.fmax(np.rint(piece * gains), -(2**31)).astype("<i4")
            first = codes[0] if first is None else first
            checksums = (checksums + codes.sum(axis=0, dtype=np.int64)) % 65536
            file.write(codes.data)
    start = f" {clean.start_without_zone:%H:%M:%S.%f %d/%m/%Y}" if clean.start else ""
    lines = [f"{name} {info.channels} {info.fs:.12g} {clean.spool.rows}{start}"]
    for c, (label, (unit, factor)) in enumerate(zip(info.labels, map(standard_unit, info.units))):
        gain = np.format_float_positional(gains[c] / factor, 12, fractional=False, trim="-")
        unit = re.sub(r"[^\w%/^-]", "_", as_ascii(unit)) or "NU"
        value = 0 if first is None else first[c]
        lines.append(
            f"{name}.dat 32 {gain}(0)/{unit} 32 0 {value} {checksums[c]} 0 {as_ascii(label)}"
        )
    Path(f"{stem}-clean.hea").write_text(
        "\n".join([*lines, f"# streamecg format {FORMAT_VERSION}\n"])
    )
    if markers := [
        marker for marker in clean.markers if 0 <= marker.time * info.fs <= clean.spool.rows
    ]:
        notes = AnnotationFile(Path(f"{stem}-clean.ann"), info.fs)
        # A note on sample 0 would be taken for a definition, and hidden.
        notes.append((max(round(m.time * info.fs), 1), NOTE, plain_text(m.text)) for m in markers)
        notes.close()
    return []
