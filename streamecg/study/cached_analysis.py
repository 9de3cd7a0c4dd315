"""What is kept of a recording's analysis, from which its epochs, trials and report are made."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.episodes import Episode
from streamecg.io.files.clean_signal import FORMAT_VERSION
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import write_npz
from streamecg.measures.breathing import beat_shape
from streamecg.settings import Settings

# The fields of the waves track whose medians an epoch has.
WAVE_FIELDS = ("pr", "qrs", "qt", "qtc", "st")
_STRIPS = ("strips", "episode_strips")


class Strip(NamedTuple):
    """Some seconds of one channel. ``beats`` are (time, label), and ``unused`` are (start, end).

    ``boundaries`` are those of its normal beats' waves in ms, if a mean beat can be drawn from it.
    """

    title: str
    channel: int
    start: float
    raw: Array
    clean: Array
    beats: list[Any]
    unused: list[Any]
    boundaries: list[float]


def _no_rows(columns: int) -> Callable[[], Array]:
    return lambda: np.empty((0, columns))


@dataclass
class CachedAnalysis:
    """What a recording's analysis leaves for its epochs, trials and report.

    ``summary`` lacks only its variability. ``table`` has the ``JUDGED`` rows of all beats.

    The other arrays have a time and then: ``waves`` the ``WAVE_FIELDS``, ``shapes`` what breathing
    changes in a beat, and the rest one value. ``edits`` are the user's, as (start, end, words),
    and ``named_spans`` the conditions that they marked by hand, as (name, start, end).
    ``fetal_table`` has a fetus's ``JUDGED`` rows. ``further`` has the rows of band power and of plug-ins,
    by track, and ``further_columns`` names their fields as the table of epochs does.
    ``warnings`` are the notes that the table repeats. ``made_from`` says whether all this still holds.
    """

    title: str
    summary: dict[str, Any]
    table: Array
    duration: float
    participant: str = ""
    labels: list[str] = field(default_factory=lambda: [""])
    units: list[str] = field(default_factory=lambda: [""])
    markers: list[Marker] = field(default_factory=list)
    named_spans: list[Any] = field(default_factory=list)
    edits: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    strips: list[Strip] = field(default_factory=list)
    episodes: list[Episode] = field(default_factory=list)
    episode_strips: list[Strip] = field(default_factory=list)
    waves: Array = field(default_factory=_no_rows(1 + len(WAVE_FIELDS)))
    shapes: Array = field(default_factory=_no_rows(beat_shape.COLUMNS))
    vf: Array = field(default_factory=_no_rows(2))
    breathing_rates: Array = field(default_factory=_no_rows(2))
    fetal_rates: Array = field(default_factory=_no_rows(2))
    fetal_table: Array = field(default_factory=_no_rows(0))
    further: dict[str, Array] = field(default_factory=dict)
    further_columns: dict[str, list[str]] = field(default_factory=dict)
    made_from: dict[str, Any] = field(default_factory=dict)

    @property
    def settings(self) -> Settings:
        return Settings(**self.summary["settings"])

    def save(self, path: Path) -> None:
        values = {part.name: getattr(self, part.name) for part in fields(self)}
        arrays = {
            name: values.pop(name) for name in [*values] if isinstance(values[name], np.ndarray)
        }
        arrays |= {f"further {name}": rows for name, rows in values.pop("further").items()}
        for name in _STRIPS:
            for number, strip in enumerate(values[name]):
                arrays[f"{name} {number}"] = np.array([strip.raw, strip.clean])
            values[name] = [strip._replace(raw=None, clean=None) for strip in values[name]]
        text = np.frombuffer(json.dumps(values).encode(), np.uint8)
        write_npz(path, arrays | {"json": text, "format_version": FORMAT_VERSION})


def load_cached_analysis(path: Path) -> CachedAnalysis | None:
    """Loads a cached analysis, or returns None if the file is absent, damaged or another version's.

    All of it can be made again.
    """
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
        values = json.loads(arrays.pop("json").tobytes())
        values["markers"] = [Marker(*marker) for marker in values["markers"]]
        values["episodes"] = [Episode(*episode) for episode in values["episodes"]]
        for name in _STRIPS:
            for number, strip in enumerate(values[name]):
                raw, clean = arrays.pop(f"{name} {number}")
                values[name][number] = Strip(*strip)._replace(raw=raw, clean=clean)
        values["further"] = {n: arrays.pop(f"further {n}") for n in values["further_columns"]}
        del arrays["format_version"]
        return CachedAnalysis(**values, **arrays)
    except Exception:  # a damaged archive raises errors of many kinds
        return None
