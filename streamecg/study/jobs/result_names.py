"""The names of result files, and which of those in a folder belong to a stem."""

from pathlib import Path

from streamecg.io.files.formats import FORMATS
from streamecg.measures import MEASURES
from streamecg.spectra import SPECTRA

SUMMARY, CACHED_ANALYSIS, OVERVIEW = "-summary.json", "-analysis.npz", "-overview.png"
# A lab's own files of trials or events may well have these names, so ours are known by how they start.
_FIRST_BYTES = {
    "-trials.csv": b"marker,onset,since_r,",
    "-responses.csv": b"marker,onset,offset,hr,",
    "_events.tsv": b"onset\tduration\ttrial_type\tcopied_by",
}


def endings() -> list[str]:
    """All that may follow a stem, under any options."""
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
    """Whether a file that is named like one of our results is none."""
    for ending, start in _FIRST_BYTES.items():
        if path.name.endswith(ending) and not path.name.endswith(FORMATS["bids"].written):
            with path.open("rb") as file:
                return file.read(len(start)) != start
    return False


def earlier_results(folder: Path, stem: str) -> list[Path]:
    """What an earlier run left for this stem. Its summary is the sign that there was one."""
    if not (folder / (stem + SUMMARY)).exists():
        return []
    paths = [folder / (stem + ending) for ending in endings()]
    return [
        p for p in paths if p.exists() and not belongs_to_another(p, stem) and not is_the_users(p)
    ]
