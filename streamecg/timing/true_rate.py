"""Corrects for a source that does not send at the rate it declares. Nothing else does."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamecg.core.output import Output
from streamecg.core.results import Beat, Vitals
from streamecg.core.signal import HIGHEST_RATE, LOWEST_RATE, SignalInfo
from streamecg.core.tracks import Rows
from streamecg.timing.timeline import Timeline

# Faster than this is a sender that replays without saying so, not a device.
_FASTEST_CORRECTED = 2.2
# The power of time in each unit. A field in any other unit does not depend on the rate.
_TIME_POWERS = {"s": 1, "ms": 1, "ms²": 2, "bpm": -1, "/min": -1, "Hz": -1}


class RateChange(NamedTuple):
    """``fs`` is the rate that the stages should run at from now on."""

    fs: float
    detail: str


class TrueRate:
    """A large error is met by running the stages at the true rate, ``fs``. What remains is
    ``stretch``, the true length of a sample over the length that the stages take it to have."""

    def __init__(self, info: SignalInfo, replay_speed: float, timeline: Timeline) -> None:
        self._info, self._replay_speed, self._timeline = info, replay_speed, timeline
        self.fs = info.fs

    @property
    def stretch(self) -> float:
        stretch = self.fs / self.measured
        return stretch if stretch > 1 / _FASTEST_CORRECTED else 1.0

    @property
    def per_second(self) -> float:
        """Samples in a second of stamps."""
        return self._timeline.rate

    @property
    def measured(self) -> float:
        """Samples in a second of signal, going by the stamps."""
        return self._timeline.rate / self._replay_speed

    def review(self) -> RateChange | None:
        """Follows the timeline's latest fit. The caller sets ``fs`` once the old stages are done."""
        name, declared = self._info.name, self._info.fs
        if self._timeline.is_lossy and self.fs != declared:
            return RateChange(
                declared, f"{name} is losing packets, not slow; using {declared:g} Hz"
            )
        rate = self._timeline.true_rate()
        if rate is None:
            return None
        self._timeline.nominal, fs = rate, rate / self._replay_speed
        found = f"{name} declares {declared:g} Hz but sends {fs:g} Hz"
        if LOWEST_RATE <= fs <= min(HIGHEST_RATE, _FASTEST_CORRECTED * declared):
            return RateChange(fs, f"{found}; using {fs:g} Hz")
        if fs < self.fs:
            return RateChange(
                self.fs, f"{found}, which is too slow; only heart rates are corrected"
            )
        return RateChange(self.fs, f"{found}; taking it for a fast replay")

    def output(self, out: Output) -> Output:
        """With true intervals and rates. Times stay as they are, as they count samples."""
        if not (out.beats or out.labelled or out.tracks):
            return out
        tracks = {
            name: self._rows(rows) if len(rows) else rows for name, rows in out.tracks.items()
        }
        return replace(
            out,
            beats=[*map(self._beat, out.beats)],
            labelled=[*map(self._beat, out.labelled)],
            tracks=tracks,
        )

    def vitals(self, vitals: Vitals) -> Vitals:
        return vitals._replace(
            heart_rate=vitals.heart_rate / self.stretch,
            rmssd=vitals.rmssd * self.stretch,
            sdnn=vitals.sdnn * self.stretch,
        )

    def _beat(self, beat: Beat) -> Beat:
        stretch = self.stretch
        return beat._replace(rr=beat.rr * stretch, hr=beat.hr / stretch, rmssd=beat.rmssd * stretch)

    def _rows(self, rows: Rows) -> Rows:
        powers = np.zeros(len(rows.fields))
        powers[: len(rows.units)] = [_TIME_POWERS.get(unit, 0) for unit in rows.units]
        values = rows.values * self.stretch**powers
        return replace(rows, values=values, beats=[*map(self._beat, rows.beats)])
