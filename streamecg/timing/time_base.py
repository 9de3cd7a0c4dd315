"""The one place where a species and a wrong sampling rate are converted.

The stages that follow the heart know only a human one, sampled at the rate that they are told. So
a mouse at 1000 Hz is given to them as a human at 143 Hz. Their seconds are *species-scaled time*.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.output import Output
from streamecg.core.results import Beat, Event, Interval, Vitals
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track

# The power of time in each unit. A field in any other unit does not depend on time.
_TIME_POWERS = {"s": 1, "ms": 1, "ms²": 2, "ms²/Hz": 3, "bpm": -1, "/min": -1, "Hz": -1}
_LOGARITHM = "ln "

Seconds = TypeVar("Seconds", float, Array)


class TimeBase:
    """Converts between true time and that of the stages, for a heart ``scale`` times as fast as a human's.

    A moment is a count of samples, so only ``scale`` applies to it. A duration is also multiplied
    by ``stretch``, the true length of a sample over its nominal one, which a live run keeps measuring.
    """

    def __init__(self, scale: float = 1.0) -> None:
        self.scale, self.stretch = scale, 1.0

    def stage_rate(self, hertz: float) -> float:
        """The way in, for a sampling rate or any other frequency."""
        return hertz / self.scale

    def to_stage(self, seconds: Seconds) -> Seconds:
        """The way in, for moments and durations alike."""
        return seconds * self.scale

    def track(self, track: Track) -> Track:
        """The description of a stage's track, in true seconds."""

        def true(seconds: float) -> float:
            return round(seconds / self.scale, 9)

        return replace(
            track,
            rate=round(track.rate * self.scale, 9),
            delay=true(track.delay),
            span=(true(track.span[0]), true(track.span[1])),
        )

    def values(self, track: Track, values: Array) -> Array:
        """A stage's rows, or one row, in true units."""
        powers, is_logarithm = _time_powers(track)
        factors = self._factor**powers
        if is_logarithm.any():
            return np.where(is_logarithm, values + np.log(factors), values * factors)
        return values * factors

    def output(self, out: Output) -> Output:
        """Converts an output to true seconds, but for its signal and spectra, which already are."""
        if self._is_identity:
            return out
        return Output(
            out.clean,
            self._beats(out.beats),
            self._beats(out.labelled),
            self._beats(out.fetal_beats),
            self._events(out.events),
            out.spectra,
            {name: self._rows(rows) for name, rows in out.tracks.items()},
            self.intervals(out.intervals),
            [*map(self._judged_beat, out.beat_table)],
        )

    def intervals(self, intervals: Sequence[Interval]) -> list[Interval]:
        return [i._replace(time=i.time / self.scale, rr=i.rr * self._factor) for i in intervals]

    def vitals(self, vitals: Vitals) -> Vitals:
        return vitals._replace(
            heart_rate=vitals.heart_rate / self._factor,
            rmssd=vitals.rmssd * self._factor,
            sdnn=vitals.sdnn * self._factor,
        )

    @property
    def _factor(self) -> float:
        """True seconds in a second of species-scaled time."""
        return self.stretch / self.scale

    @property
    def _is_identity(self) -> bool:
        return self.scale == self.stretch == 1

    def _rows(self, rows: Rows) -> Rows:
        track = rows.track if self.scale == 1 else self.track(rows.track)
        if not len(rows) and rows.per_beat is None:
            return rows if self.scale == 1 else replace(rows, track=track)
        per_beat = rows.per_beat and self._rows(rows.per_beat)
        times, beats, events = (
            rows.times / self.scale,
            self._beats(rows.beats),
            self._events(rows.events),
        )
        return Rows(track, times, self.values(track, rows.values), beats, events, per_beat)

    def _beats(self, beats: Sequence[Beat]) -> list[Beat]:
        return [
            beat._replace(
                time=beat.time / self.scale,
                rr=beat.rr * self._factor,
                hr=beat.hr / self._factor,
                rmssd=beat.rmssd * self._factor,
                delay=beat.delay / self.scale,
            )
            for beat in beats
        ]

    def _events(self, events: Sequence[Event]) -> list[Event]:
        return [event._replace(time=event.time / self.scale) for event in events]

    def _judged_beat(self, beat: JudgedBeat) -> JudgedBeat:
        row = beat.row._replace(
            time=beat.row.time / self.scale, timing_error=beat.row.timing_error * self._factor
        )
        return beat._replace(row=row, rr=beat.rr * self._factor)


@lru_cache(maxsize=64)
def _time_powers(track: Track) -> tuple[Array, Array]:
    """The power of time in each field, and whether the field is a logarithm of that."""
    units, stated = dict(zip(track.fields, track.units)), dict(track.time_powers)
    powers = [
        stated.get(field, _TIME_POWERS.get(units.get(field, "").removeprefix(_LOGARITHM), 0))
        for field in track.fields
    ]
    is_logarithm = [units.get(field, "").startswith(_LOGARITHM) for field in track.fields]
    return np.array(powers, float), np.array(is_logarithm)
