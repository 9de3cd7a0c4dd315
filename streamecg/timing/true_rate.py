"""Follows the rate at which a live source truly sends."""

from typing import NamedTuple

from streamecg.core.signal import HIGHEST_RATE, SignalInfo
from streamecg.timing.timeline import Timeline

# Faster than this is a sender that replays without saying so, not a device.
_FASTEST_CORRECTED = 2.2


class RateChange(NamedTuple):
    """A change of the rate that the stages run at.

    ``fs`` is the rate that the stages should run at from now on, and ``detail`` says why.
    """

    fs: float
    detail: str


class TrueRate:
    """A large error is met by running the stages at the true rate, ``fs``. What remains is
    ``stretch``, which the ``TimeBase`` applies."""

    def __init__(self, info: SignalInfo, replay_speed: float, timeline: Timeline) -> None:
        self._info, self._replay_speed, self._timeline = info, replay_speed, timeline
        self.fs = info.fs

    @property
    def is_measured(self) -> bool:
        return self._timeline.is_rate_measured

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

    def expect(self, fs: float) -> None:
        """Before any sample has come: starts from this rate instead of the declared one."""
        self.fs = fs
        self._timeline.expect(fs * self._replay_speed)

    def review(self) -> RateChange | None:
        """Follows the timeline's latest fit. The caller sets ``fs`` once the old stages are done."""
        name, declared = self._info.name, self._info.fs
        if self._timeline.is_lossy and self.fs != declared:
            return RateChange(declared, f"{name} is losing packets, not slow")
        rate = self._timeline.true_rate()
        if rate is None:
            return None
        self._timeline.nominal, fs = rate, rate / self._replay_speed
        found = f"{name} declares {declared:g} Hz but sends {fs:g} Hz"
        if fs <= min(HIGHEST_RATE, _FASTEST_CORRECTED * declared):
            return RateChange(fs, found)
        return RateChange(self.fs, f"{found}, so it is taken for a fast replay")
