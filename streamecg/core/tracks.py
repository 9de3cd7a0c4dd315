"""The one form in which results travel from stages to outlets, recordings, files and the window."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from streamecg.core.results import Beat, Event
from streamecg.core.stage import Array


class Content(Enum):
    """What a track's rows are. It decides how they are drawn and stored; the value is the LSL type."""

    SIGNAL = "Signal"
    BEATS = "Beats"
    EVENTS = "Markers"
    SPECTRUM = "Spectrum"
    VALUES = "Measure"
    PULSES = "Pulses"


@dataclass(frozen=True)
class Track:
    """Describes a series of rows, such as a measure gives.

    Parameters
    ----------
    name : str
    fields : tuple of str
        The name of each column.
    units : tuple of str
        One for each field. ``s``, ``ms``, ``ms²``, ``Hz``, ``bpm`` and ``/min`` are converted for the species.
    rate : float
        The rows per second, or 0 for irregular rows, such as one row per beat.
    delay : float
        A row is ready at most this many seconds after its time.
    span : (float, float)
        The start and the end of the signal that a row describes, in seconds relative to the row's time.
    content, time_powers : not public
        What the rows are; and how the fields depend on time whose unit does not say it.

    Examples
    --------
    >>> streamecg.plugins.Track("size", ("height",), ("mV",), span=(-0.05, 0.05)).fields
    ('height',)
    """

    name: str
    fields: tuple[str, ...]
    units: tuple[str, ...] = ()
    rate: float = 0.0
    delay: float = 0.0
    content: Content = Content.VALUES
    span: tuple[float, float] = (0.0, 0.0)
    time_powers: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Rows:
    """Part of a track: the values of one measure over time.

    Attributes
    ----------
    times : array, (rows,)
        In seconds.
    values : array, (rows, fields)
        NaN where a value is withheld. ``rows["hr"]`` is the column of one field.
    fields, units : tuple of str
        The name and the unit of each column.

    Examples
    --------
    >>> rows = streamecg.process(streamecg.synthetic_ecg(30, 250, heart_rate=60).signal, 250).tracks["hrv"]
    >>> print(rows.fields[:2], rows.units[:2], rows.times[-1], round(rows["hr"][-1]))
    ('hr', 'rmssd') ('bpm', 'ms') 29.0 60
    """

    track: Track
    times: Array
    values: Array
    # A track of beats has each of them whole too.
    beats: Sequence[Beat] = ()
    # Those that these rows gave rise to.
    events: Sequence[Event] = ()
    # What the measure took from each beat, from which it can be made again for any span.
    per_beat: "Rows | None" = None

    @property
    def fields(self) -> tuple[str, ...]:
        return self.track.fields

    @property
    def units(self) -> tuple[str, ...]:
        return self.track.units

    def __repr__(self) -> str:
        return f"<Rows of {self.track.name}: {len(self)} rows of {', '.join(self.fields)}>"

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, field: str) -> Array:
        if field not in self.fields:
            raise KeyError(f"{self.track.name} has no field {field!r}; use one of {self.fields}.")
        return self.values[:, self.fields.index(field)]


def rows_from(track: Track, times: Sequence[float], values: Sequence[Sequence[float]]) -> Rows:
    """Rows from plain lists, which may be empty.

    Parameters
    ----------
    track : Track
    times : array, (rows,)
        In seconds since the stream's first sample.
    values : array, (rows, fields)
        In the track's units, with NaN for what is not known.

    Returns
    -------
    Rows

    Examples
    --------
    >>> track = streamecg.plugins.Track("size", ("height", "width"), ("mV", "ms"))
    >>> streamecg.plugins.rows_from(track, [0.5, 1.3, 2.1], [[1.1, 80], [1.2, 84], [1.0, 82]])["width"]
    array([80., 84., 82.])
    """
    table, shape = np.array(values, float), (len(times), len(track.fields))
    if table.ndim > 1 and table.size and table.shape != shape:
        raise ValueError(f"values has the shape {table.shape}, and not (rows, fields): {shape}")
    return Rows(track, np.array(times, float), table.reshape(-1, shape[1]))


def beat_track(name: str, delay: float, hrv_window: float) -> Track:
    """Describes a track of beats. ``rmssd`` reaches back furthest, over ``hrv_window`` seconds."""
    fields, units = ("rr", "hr", "quality", "rmssd"), ("s", "bpm", "", "ms")
    return Track(name, fields, units, delay=delay, content=Content.BEATS, span=(-hrv_window, 0.0))


def beat_rows(track: Track, beats: Sequence[Beat]) -> Rows:
    values = np.array([(beat.rr, beat.hr, beat.quality, beat.rmssd) for beat in beats])
    return Rows(track, np.array([beat.time for beat in beats]), values.reshape(-1, 4), beats)


def join_rows(parts: Sequence[Rows]) -> Rows:
    """Successive parts of one track, as one."""
    per_beat = [part.per_beat for part in parts if part.per_beat is not None]
    return Rows(
        parts[0].track,
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.values for part in parts]),
        [beat for part in parts for beat in part.beats],
        [event for part in parts for event in part.events],
        join_rows(per_beat) if per_beat else None,
    )
