"""Gives each input a stem for its results that no other input has."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from streamecg.io.files.unpacked import inner_name
from streamecg.study.jobs.result_names import owners


def unique_stems(paths: Sequence[Path], *, for_wfdb: bool) -> list[str]:
    """Namesakes are told apart by their extension, their folder, or else a number."""

    def safe(text: str) -> str:
        return re.sub(r"[^A-Za-z0-9_-]" if for_wfdb else r'[\x00-\x1f<>:"/\\|?*]', "_", text)

    stems = [safe(_stem(path)) for path in paths]
    namesakes = Counter(stem.lower() for stem in stems)
    taken = {stem.lower() for stem in stems if namesakes[stem.lower()] == 1}
    for index, (path, stem) in enumerate(zip(paths, stems)):
        if namesakes[stem.lower()] == 1:
            continue
        beside = sum(other.with_suffix("") == path.with_suffix("") for other in paths) > 1
        base = safe(
            f"{stem}_{path.suffix[1:]}" if beside else f"{path.absolute().parent.name}_{stem}"
        )
        stems[index], number = base, 1
        while stems[index].lower() in taken:
            number += 1
            stems[index] = f"{base}_{number}"
        taken.add(stems[index].lower())
    return _without_shared_results(stems)


def _stem(path: Path) -> str:
    """Of what is inside, for a gzipped file; and without BIDS's own ending, which ours replaces."""
    stem = Path(inner_name(path)).stem
    return stem.removesuffix("_physio") if path.suffix == ".gz" else stem


def _without_shared_results(stems: list[str]) -> list[str]:
    """The fetal beats of ``a`` would have the name of the beats of ``a-fetal``."""
    taken = {stem.lower() for stem in stems}
    for index, stem in enumerate(stems):
        while taken & set(owners(f"{stems[index].lower()}-beats.csv")) - {stem.lower()}:
            stems[index] += "_"
    return stems
