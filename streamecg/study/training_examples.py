"""Training examples for the beat classifier, from corrected or annotated recordings."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.heart.labels.training import Examples, Recipe, collect
from streamecg.heart.matching import BEAT_SYMBOLS
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings
from streamecg.study.conditions import bad_stretches, read_markers
from streamecg.study.corrections.applying import detect
from streamecg.study.corrections.edits import EditedBeats
from streamecg.study.corrections.own import OwnCorrections
from streamecg.study.corrections.search_path import SearchPath
from streamecg.study.own_settings import settings_for
from streamecg.study.people import open_person

# Both recipes know a supraventricular beat by this symbol.
_SYMBOLS = {"S": "A"}
# In seconds. The last beat that is learnt needs some signal after it.
_MARGIN = 3.0


class _Labels(NamedTuple):
    """Beats' times and WFDB symbols, the channels to learn them in, and notes for the user."""

    times: Array
    symbols: Array
    leads: list[int]
    said: list[str]


def examples_in(
    path: Path,
    reading: ReadOptions,
    recipe: Recipe,
    *,
    lead: str | None = None,
    until: float | None = None,
    search_path: SearchPath | None = None,
) -> tuple[list[Examples], list[str]]:
    """Returns a set of examples for each lead, from the beats before ``until`` seconds, and notes.

    The labels are those of the corrections, if ``search_path`` has any, and else the annotations.
    """
    named = Settings(preset="ecg", lead=lead or ())
    recording = open_person(path, reading, named)
    files = (
        search_path.candidates(path).files(recording.digest, may_share_name=True)
        if search_path
        else []
    )
    own = OwnCorrections(recording, path, reading.stream or "", files)
    settings = settings_for(recording, named, ["preset", "lead"] if lead else ["preset"], own)
    plan = make_plan(recording.info, settings)
    labels = _corrected(recording, settings, own, until) or _annotated(
        recording, path, plan.leads, bool(lead)
    )
    is_learnt = labels.times < (until or math.inf)
    times, symbols, fs = labels.times[is_learnt], labels.symbols[is_learnt], recording.info.fs
    signal = np.concatenate(list(recording.blocks()))[
        : round((times.max(initial=0) + _MARGIN) * fs)
    ]
    title = f"{path.absolute().parent.name}/{path.stem}"
    examples = [
        collect(title, signal[:, channel], fs / plan.heart_scale, times * fs, symbols, recipe)
        for channel in labels.leads
    ]
    return examples, [f"{path}: {note}" for note in labels.said]


def _corrected(
    recording: Recording, settings: Settings, own: OwnCorrections, until: float | None
) -> _Labels | None:
    """Takes the labels from the corrections.

    By default it stops at the last edit, as nobody may have looked further.
    """
    if own.is_empty:
        return None
    detected, _ = detect(recording, settings, bad_stretches(read_markers(recording)[0]))
    edits, files, warnings = own.applicable(detected)
    if not edits:
        return None
    beats = EditedBeats(detected.table, detected.time_scale, edits).table.kept()
    end = until or max(edit.span[1] for edit in edits) + 1 / detected.time_scale
    beats = beats[(beats["time"] < end) & ((beats["doubt"] == 0) | beats["corrected"])]
    symbols = np.array([_SYMBOLS.get(label, label) for label in beats["label"].tolist()], str)
    said = f"the first {end:.0f} s are taken as checked, with {', '.join(map(str, files))}."
    return _Labels(beats["time"], symbols, np.unique(beats["lead"]).tolist(), [said, *warnings])


def _annotated(recording: Recording, path: Path, leads: list[int], is_named: bool) -> _Labels:
    """Takes the labels from the annotations, for the leads that were named or else the first two."""
    beats = [(m.time, m.text) for m in recording.annotations() if m.text in BEAT_SYMBOLS]
    if not beats:
        raise StreamEcgError(
            f"{path} has no beat annotations and no corrections that fit it; put its .atr file beside "
            "it, or correct its first minutes with 'streamecg view'."
        )
    times, symbols = map(np.array, zip(*beats))
    return _Labels(times, symbols, leads if is_named else sorted(leads)[:2], [])
