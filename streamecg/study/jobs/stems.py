"""Gives each input a stem for its results that no other input has."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from streamecg.io.files.unpacked import inner_name
from streamecg.study.jobs.result_names import owners


def safe_stem(text: str, format: str = "") -> str:
    """With an underscore for each character that a file's name may not have, and fit for this
    ``--format``. For BIDS, that is without the entity and the ending that it adds."""
    if format == "bids-physio":
        text = re.sub(r"(_recording-[^\W_]+)?(_(physio|eeg|ieeg|meg|emg))?$", "", text, count=1)
    return re.sub(r"[^A-Za-z0-9_-]" if format == "wfdb" else r'[\x00-\x1f<>:"/\\|?*]', "_", text)


def own_stem(path: Path) -> str:
    """Of what is inside, for a gzipped file; and without BIDS's own ending, which ours replaces."""
    stem = Path(inner_name(path)).stem
    return safe_stem(stem.removesuffix("_physio") if path.suffix == ".gz" else stem)


def unique_stems(paths: Sequence[Path], format: str) -> list[str]:
    """Files of the same name are distinguished by their extension, their folder, or else a number."""
    stems = [safe_stem(own_stem(path), format) for path in paths]
    counts = Counter(stem.lower() for stem in stems)
    beside = Counter(path.with_suffix("") for path in paths)
    taken = {stem.lower() for stem in stems if counts[stem.lower()] == 1}
    for index, (path, stem) in enumerate(zip(paths, stems)):
        if counts[stem.lower()] > 1:
            has_twin = beside[path.with_suffix("")] > 1
            base = (
                f"{stem}_{path.suffix[1:]}" if has_twin else f"{path.absolute().parent.name}_{stem}"
            )
            stems[index] = unused_stem(safe_stem(base, format), taken)
    return _without_shared_results(stems)


def unused_stem(base: str, taken: set[str]) -> str:
    """``base``, with a number if need be. It is added to ``taken``, which is in lower case."""
    stem, number = base, 1
    while stem.lower() in taken:
        number += 1
        stem = f"{base}_{number}"
    taken.add(stem.lower())
    return stem


def _without_shared_results(stems: list[str]) -> list[str]:
    """The fetal beats of ``a`` would have the name of the beats of ``a-fetal``."""
    taken = {stem.lower() for stem in stems}
    for index, stem in enumerate(stems):
        while taken & set(owners(f"{stems[index].lower()}-beats.csv")) - {stem.lower()}:
            stems[index] += "_"
    return stems
