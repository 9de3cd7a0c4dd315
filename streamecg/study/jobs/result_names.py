"""Names the result files, and tells whose a file of such a name is."""

import json
import re
from contextlib import suppress
from pathlib import Path

from streamecg.io.files.formats import FORMATS
from streamecg.io.files.unpacked import inner_name
from streamecg.measures import MEASURES
from streamecg.spectra import SPECTRA

SUMMARY, CACHED_ANALYSIS, OVERVIEW = "-summary.json", "-analysis.npz", "-overview.png"
EPISODES = "-episodes.csv"
# A lab's own files of trials or events may well have these names, so ours are known by how they start.
_FIRST_BYTES = {
    EPISODES: b"kind,start,duration,beats,hr",
    "-trials.csv": b"marker,onset,since_r,",
    "-responses.csv": b"marker,onset,offset,hr,",
    "_events.tsv": b"onset\tduration\ttrial_type\tcopied_by",
}


def endings() -> list[str]:
    """Returns every ending that may follow a result's stem, under any options."""
    return [
        *(ending for format in FORMATS.values() for ending in format.written),
        *(f"-{track}{suffix}" for track in ("beats", *MEASURES) for suffix in (".csv", ".qrs")),
        *(f"-{spectrum}.npz" for spectrum in SPECTRA),
        "-intervals.csv",
        "-rr.txt",
        "-epochs.csv",
        "-markers.csv",
        *_FIRST_BYTES,
        OVERVIEW,
        CACHED_ANALYSIS,
        SUMMARY,
    ]


def owners(name: str) -> list[str]:
    """The stems that could have a result of this name: ``a-fetal-beats.csv`` has two."""
    return [name.removesuffix(ending) for ending in endings() if name.endswith(ending)]


def belongs_to_another(path: Path, stem: str) -> bool:
    """Whether another input's results are in the folder, and this file is named like one of them."""
    others = [owner for owner in owners(path.name) if len(owner) > len(stem)]
    return any(path.with_name(other + SUMMARY).exists() for other in others)


def is_the_users(path: Path) -> bool:
    """Whether a file is the user's own, although it is named like one of our results."""
    for ending, start in _FIRST_BYTES.items():
        if path.name.endswith(ending) and not path.name.endswith(FORMATS["bids"].written):
            with path.open("rb") as file:
                return file.read(len(start)) != start
    return False


def earlier_results(folder: Path, stem: str) -> list[Path]:
    """What an earlier run left for this stem. Its summary is the sign that there was one."""
    if not (folder / (stem + SUMMARY)).exists():
        return []
    paths = [folder / (stem + ending) for ending in [*endings(), *_further_spectra(folder, stem)]]
    return [
        p for p in paths if p.exists() and not belongs_to_another(p, stem) and not is_the_users(p)
    ]


def _further_spectra(folder: Path, stem: str) -> list[str]:
    """The endings of the spectra of further channels, as the summary lists them."""
    with suppress(OSError, ValueError, TypeError, LookupError):
        names = json.loads((folder / (stem + SUMMARY)).read_text("utf-8"))["further_spectra"]
        return [f"-{name}.npz" for name in names if name == safe_stem(name)]
    return []


def safe_stem(text: str, format: str = "") -> str:
    """Makes text fit to be a stem in this ``--format``.

    Each character that a file's name may not have becomes an underscore. For BIDS, the entity and the
    ending that it adds are left out.
    """
    if format == "bids-physio":
        text = re.sub(r"(_recording-[^\W_]+)?(_(physio|eeg|ieeg|meg|emg))?$", "", text, count=1)
    return re.sub(r"[^A-Za-z0-9_-]" if format == "wfdb" else r'[\x00-\x1f<>:"/\\|?*]', "_", text)


def own_stem(path: Path) -> str:
    """Returns a file's stem, without the ending of gzip or that of BIDS, which ours replaces."""
    stem = Path(inner_name(path)).stem
    return safe_stem(stem.removesuffix("_physio") if path.suffix == ".gz" else stem)


def unused_stem(base: str, taken: set[str]) -> str:
    """Returns ``base``, with a number if that is needed to make it new.

    It is added to ``taken``, which is in lower case.
    """
    stem, number = base, 1
    while stem.lower() in taken:
        number += 1
        stem = f"{base}_{number}"
    taken.add(stem.lower())
    return stem
