"""Gives each input a stem for its results, which never passes to another recording of the study."""

import json
import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from streamecg.study.jobs.result_names import SUMMARY, own_stem, owners, safe_stem, unused_stem
from streamecg.system.folders import typed_path

# The key under which a summary keeps its ``Stem``.
NAMED_FOR = "named_for"


class Stem(NamedTuple):
    """The start of a file's result names, and the last folders of its path, which say whose it is."""

    text: str
    folders: tuple[str, ...] = ()


def unique_stems(
    names: Mapping[Path, str], arguments: Collection[str], format: str, out: Path
) -> list[Stem]:
    """Gives each file its own stem. ``names`` has what the table calls each file of the ``arguments``.

    Files of the same name get their folders, their extension or a number. A file keeps the stem that
    its results in ``out`` have, and takes none that another folder's file has there. But one that is
    itself an argument, and has a name of its own, always has that as its stem, as scripts expect.
    """
    studies = [folder for folder in map(typed_path, arguments) if folder.is_dir()]
    namesakes = defaultdict(list)
    for path in names:
        namesakes[safe_stem(own_stem(path), format).lower()].append(path)
    held, stems = _held_in(out), {}
    taken = {key for key, paths in namesakes.items() if len(paths) == 1}
    for key, paths in namesakes.items():
        homes = [_folders(path) for path in paths]
        shared = len([*takewhile(lambda level: len({*level}) == 1, zip(*homes))])
        for path, home in zip(paths, homes):
            is_found = not os.path.isabs(names[path]) and any(
                _folders(study / names[path]) == home for study in studies
            )
            if len(paths) == 1 and not is_found:
                stems[path] = Stem(safe_stem(own_stem(path), format))
                continue
            in_study = names[path].count("/") if is_found else 0
            depth = max(in_study, len(home) - shared, 1) if len({*homes}) > 1 else 0
            ending = f"_{path.suffix[1:]}" if homes.count(home) > 1 else ""
            text, depth = _free_stem(own_stem(path) + ending, home, depth, format, held)
            if len(paths) > 1 or text.lower() != key:
                text = unused_stem(text, taken)
            stems[path] = Stem(text, _last(home, max(depth, in_study)))
    return _without_shared_results([stems[path] for path in names])


def _folders(path: Path) -> tuple[str, ...]:
    return Path(os.path.abspath(path)).parts[1:-1]


def _last(folders: tuple[str, ...], count: int) -> tuple[str, ...]:
    return folders[max(len(folders) - count, 0) :]


def _free_stem(
    base: str, home: tuple[str, ...], depth: int, format: str, held: Mapping[str, tuple[str, ...]]
) -> tuple[str, int]:
    """Puts at least ``depth`` folders before ``base``, and returns that and how many say whose it is."""
    texts = [
        safe_stem("_".join([*_last(home, count), base]), format) for count in range(len(home) + 1)
    ]
    depth = min(depth, len(home))
    for text in reversed(texts[depth:]):
        if (folders := held.get(text.lower())) and _last(home, len(folders)) == folders:
            return text, len(folders)
    while (folders := held.get(texts[depth].lower())) and depth < len(home):
        depth = min(max(depth + 1, len(folders)), len(home))
    return unused_stem(texts[depth], {*held}), depth


def _held_in(out: Path) -> dict[str, tuple[str, ...]]:
    """The folders of the recording that each stem in ``out`` was given to, by the stem in lower case."""
    held = {}
    for path in out.glob(f"*{SUMMARY}"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            stem = Stem(**json.loads(path.read_text("utf-8"))[NAMED_FOR])
            held[str(stem.text).lower()] = tuple(stem.folders)
    return held


def _without_shared_results(stems: Sequence[Stem]) -> list[Stem]:
    """Changes stems whose results would clash, as the fetal beats of ``a`` and the beats of ``a-fetal`` do."""
    taken, changed = {stem.text.lower() for stem in stems}, []
    for stem in stems:
        text = stem.text
        while taken & set(owners(f"{text.lower()}-beats.csv")) - {stem.text.lower()}:
            text += "_"
        changed.append(stem._replace(text=text))
    return changed
