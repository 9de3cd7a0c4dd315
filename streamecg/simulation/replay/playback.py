"""The options of a replay."""

import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real

from streamecg.core.errors import SettingsError
from streamecg.simulation.replay.faults import Fault
from streamecg.simulation.replay.noise_mixer import Noise

SPEEDS = 0.01, 1000.0
# The range of each number, and whether it must be whole.
_RANGES = {
    "speed": (*SPEEDS, False), "chunk": (1, 1 << 16, True), "burst": (1, 1 << 16, True),
    "start": (0, 1e9, False), "end": (0, 1e9, False), "duration": (1e-9, 1e9, False),
    "seed": (0, math.inf, True), "jitter": (0, 10, False), "drift": (-9e5, 1e6, False),
}  # fmt: skip


@dataclass(frozen=True)
class Playback:
    """How recordings are played, and with which faults.

    ``dropout`` and ``disconnect`` are (every, for) in seconds of signal; ``drift`` is in parts per
    million. With ``burst``, chunks have that size and are stamped as they are sent. With
    ``reference``, the noises come from a further channel. With ``truth``, the signal also goes out
    without them. A replay that ``is_steered`` may get commands.
    """

    name: str = ""
    speed: float = 1.0
    chunk: int | None = None
    start: float = 0.0
    end: float | None = None
    loop: bool = False
    wait: bool = False
    duration: float | None = None
    noises: tuple[Noise, ...] = ()
    seed: int = 0
    burst: int | None = None
    jitter: float = 0.0
    drift: float = 0.0
    dropout: tuple[float, float] | None = None
    disconnect: tuple[float, float] | None = None
    faults: tuple[Fault, ...] = ()
    source_id: str = ""
    reference: bool = False
    truth: bool = False
    is_steered: bool = False

    def __post_init__(self) -> None:
        for name in _RANGES:
            if (value := getattr(self, name)) is not None:
                check_number(name, value)
        if self.end is not None and self.end <= self.start:
            raise SettingsError(f"--end is {self.end:g}; give more than --start, {self.start:g}.")

    def stretch_of(self, length: float) -> tuple[float, float]:
        """The seconds from and to which a recording of this length is played."""
        if self.start >= length:
            raise SettingsError(
                f"--start is {self.start:g}, but the recording lasts {length:.1f} s; give less."
            )
        return self.start, min(self.end or length, length)


def check_number(name: str, value: object) -> None:
    """Raises unless the option of this name can have this value."""
    low, high, is_whole = _RANGES[name]
    is_number = isinstance(value, Integral if is_whole else Real) and not isinstance(value, bool)
    if not (is_number and low <= float(value) <= high):  # type: ignore[arg-type]
        kind = "a whole number" if is_whole else "a number"
        raise SettingsError(f"{name} is {value!r}; use {kind} from {low:g} to {high:g}.")


def parse_recurrence(
    name: str, value: str | tuple[float, float] | None
) -> tuple[float, float] | None:
    """Reads the ``EVERY:FOR`` of the option with this name."""
    if value is None:
        return None
    with suppress(ValueError, TypeError):
        every, length = map(float, value.split(":") if isinstance(value, str) else value)
        if 0 < length < every:
            return every, length
    raise SettingsError(
        f"--{name} is {value!r}; give seconds as EVERY:FOR, with FOR the shorter, such as 10:0.5."
    )
