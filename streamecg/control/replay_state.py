"""What a replay tells of itself, to a script or to the window of a run in the same process."""

from collections import deque
from typing import Any, NamedTuple, Protocol

from streamecg.control.commands import CommandQueue, CommandTable

# The speeds that keys and the window step through.
USUAL_SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
# A step forward stops this many seconds before the end.
_LAST_SECONDS = 1.0


class ReplayState(NamedTuple):
    """Where a replay is. The times are seconds of the present recording, of which ``start`` to ``end``
    is played. ``number`` counts from 1 to the playlist's ``files``, and ``faults`` are on now.
    """

    file: str
    position: float
    length: float
    start: float
    end: float
    speed: float = 1.0
    is_paused: bool = False
    number: int = 1
    files: int = 1
    faults: tuple[str, ...] = ()

    def moved(self, seconds: float) -> float:
        """The position so many seconds on or back, as far as the recording allows."""
        return max(min(self.position + seconds, self.end - _LAST_SECONDS), 0.0)

    def next_speed(self, direction: int) -> float:
        """The next higher or lower of the usual speeds, or the present one if there is none."""
        further = [speed for speed in USUAL_SPEEDS if (speed - self.speed) * direction > 0]
        return min(further, key=lambda speed: abs(speed - self.speed), default=self.speed)

    def as_status(self) -> dict[str, Any]:
        """Its part of the answer to ``status``."""
        names = ["paused" if name == "is_paused" else name for name in self._fields]
        return dict(zip(names, self)) | {"faults": [*self.faults]}


class Annotation(NamedTuple):
    """One of a recording's own annotations, with the stamp that it was played at."""

    stamp: float
    text: str
    is_beat: bool


class Replay(Protocol):
    """A replay that feeds a run in the same process, and that the run's window and socket steer."""

    commands: CommandTable
    queue: CommandQueue

    @property
    def state(self) -> ReplayState: ...

    def subscribe(self) -> deque[Annotation]:
        """A queue that gets every annotation from now on."""
