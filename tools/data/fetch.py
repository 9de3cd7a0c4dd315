"""Downloads and converts the public recordings into the folder in STREAMECG_DATA.

python -m tools.data.fetch [SET ...]

What is there already, and has the right checksum, is left alone. So it can be stopped and run again.
"""

import argparse
import shutil
import sys
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import wfdb
from tqdm import tqdm

from tools import datasets
from tools.data import manifest
from tools.data.sources import CUT_RECORDS, SERVERS, SETS

_MOST_GROUPS, _TIMEOUT_SECONDS = 40, 60
# The motion set has 12-bit counts at this nominal rate.
_MOTION_RATE, _MOTION_ZERO = 500, 2048


class Fetcher:
    """``servers`` has the address of each of ``SERVERS``. ``entries`` is the whole manifest."""

    def __init__(self, folder, servers, entries):
        self._folder, self._servers, self._entries = Path(folder), servers, entries

    def has(self, entry):
        try:
            return manifest.checksum(self._folder, entry.name) == entry.checksum
        except (OSError, ValueError, LookupError):
            return False

    def fetch(self, entry, *, keeps_different=False):
        """Returns what went wrong, if anything. Nothing is put in place until it has been checked."""
        with tempfile.TemporaryDirectory() as downloads, tempfile.TemporaryDirectory() as converted:
            target = Path(converted, entry.name)
            target.parent.mkdir(parents=True)
            try:
                self._make(entry, Path(downloads), target)
                is_same = manifest.checksum(converted, entry.name) == entry.checksum
            except OSError as error:
                return f"cannot be fetched from {self._address(entry.source)}: {error}"
            except (ValueError, LookupError) as error:
                return f"came damaged from {self._address(entry.source)} ({error}); fetch it again"
            if is_same or keeps_different:
                shutil.copytree(converted, self._folder, dirs_exist_ok=True)
        if is_same:
            return ""
        return "differs from the manifest" + (
            ", and is kept" if keeps_different else "; to keep it, add --keep"
        )

    def _make(self, entry, downloads, target):
        if entry.name == "motion/grades.csv":
            target.write_text("\n".join(["record,start,end,grade", *self._motion_grades(), ""]))
        elif entry.name == "cinc2017/REFERENCE.csv":
            ours = {other.name for other in self._entries}
            rows = self._read(entry.source).decode().split()
            target.write_text(
                "".join(f"{row}\n" for row in rows if f"cinc2017/{row.split(',')[0]}" in ours)
            )
        elif target.suffix:
            target.write_bytes(self._read(entry.source))
        elif entry.source.startswith("motion:"):
            counts = np.loadtxt(
                self._read(entry.source).decode().splitlines(), int, delimiter=";", usecols=1
            )
            wfdb.wrsamp(
                target.name, _MOTION_RATE, ["adu"], ["ECG"], d_signal=counts[:, None] - _MOTION_ZERO,
                fmt=["16"], adc_gain=[1.0], baseline=[0], write_dir=str(target.parent),
            )  # fmt: skip
        else:
            self._make_record(entry, downloads, target)

    def _make_record(self, entry, downloads, target):
        kind, (source, header) = SETS[entry.name.rpartition("/")[0]], self._find(entry.source)
        place, _, name = source.rpartition("/")
        (downloads / f"{name}.hea").write_bytes(header)
        for annotator in manifest.annotators_of(entry.name):
            Path(f"{target}.{annotator}").write_bytes(self._read(f"{source}.{annotator}"))
        if not kind.has_signal:
            Path(f"{target}.hea").write_bytes(header)
            return
        described = wfdb.rdheader(str(downloads / name))
        for file in set(described.file_name):
            if Path(file).name != file:
                raise ValueError(f"its header names the file {file}, which is not beside it")
            (downloads / file).write_bytes(self._read(f"{place}/{file}"))
        seconds = CUT_RECORDS.get(entry.name, kind.seconds)
        if not (seconds or kind.channels):
            shutil.copytree(downloads, target.parent, dirs_exist_ok=True)
            return
        first, end = (round(at * described.fs) for at in seconds) if seconds else (0, None)
        part = wfdb.rdrecord(
            str(downloads / name), first, end, kind.channels and [*kind.channels], physical=False
        )
        wfdb.wrsamp(
            target.name, part.fs, part.units, part.sig_name, d_signal=part.d_signal, fmt=["16"] * part.n_sig,
            adc_gain=part.adc_gain, baseline=part.baseline, comments=part.comments,
            write_dir=str(target.parent),
        )  # fmt: skip

    def _find(self, source):
        """The record's place, with any ``*`` filled in, and its header."""
        *others, last = dict.fromkeys(source.replace("*", str(n)) for n in range(1, _MOST_GROUPS))
        for place in others:
            try:
                return place, self._read(f"{place}.hea")
            except urllib.error.HTTPError as error:
                if error.code != 404:
                    raise
        return last, self._read(f"{last}.hea")

    def _motion_grades(self):
        for entry in self._entries:
            if entry.source.startswith("motion:") and entry.part:
                place, _, name = entry.source.removesuffix(".csv").rpartition("/")
                for row in self._read(f"{place}/labels/{name}_2.csv").decode().split()[1:]:
                    start, end, _, grade, _ = row.split(";")
                    yield f"{Path(entry.name).name},{start},{end},{grade}"

    def _address(self, source):
        server, _, path = source.partition(":")
        return f"{self._servers[server].rstrip('/')}/{path}"

    def _read(self, source):
        with urllib.request.urlopen(self._address(source), timeout=_TIMEOUT_SECONDS) as answer:
            return answer.read()


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sets", nargs="*", metavar="SET", help="such as mitdb; by default all")
    parser.add_argument("--keep", action="store_true", help="keep what differs from the manifest")
    parser.add_argument("--manifest", type=Path, default=manifest.FILE)
    for name, address in SERVERS.items():
        parser.add_argument(f"--{name}-url", default=address, help="a mirror")
    given = parser.parse_args(arguments)
    if unknown := set(given.sets) - set(SETS):
        parser.error(f"there is no set {min(unknown)}; use any of {', '.join(SETS)}")
    entries = manifest.entries(given.manifest)
    fetcher = Fetcher(
        datasets.path(""), {name: getattr(given, f"{name}_url") for name in SERVERS}, entries
    )
    wanted = [
        entry for entry in entries if not given.sets or entry.name.rpartition("/")[0] in given.sets
    ]
    faults, there, by_hand = 0, 0, set()
    for entry in tqdm(wanted, unit=" records", disable=None):
        if fetcher.has(entry):
            there += 1
        elif not entry.source:
            by_hand.add(entry.name.rpartition("/")[0])
        elif fault := fetcher.fetch(entry, keeps_different=given.keep):
            tqdm.write(f"{entry.name} {fault}.", sys.stderr)
            faults += 1
        else:
            there += 1
    print(f"{there} of {len(wanted)} records are there, and as listed.")
    if by_hand:
        print(f"Not fetched, and needed only for some figures: {', '.join(sorted(by_hand))}.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
