"""What a sink is given, and what it must offer."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Track
from streamecg.io.stream_header import StreamHeader

# The name of the track that is the input itself. It has no outlet.
SOURCE = "source"


class Stream(NamedTuple):
    """A track as one run publishes it. ``prefix`` is the run's name; an input that is only stored has none.

    ``key`` tells apart two inputs of the same name and layout.
    """

    track: Track
    header: StreamHeader
    prefix: str = ""
    key: str = ""


class Sink:
    """The base of every sink. Only ``write`` must be defined.

    All but ``wants`` run on a thread of the sink's own, so they may wait. A fault is an OSError or
    a StreamEcgError, and ends the sink.
    """

    # Seconds for which rows gather between two calls of `flush`; 0 passes each on at once.
    interval = 0.0
    # The file that it writes, if it is a recording.
    path: Path | None = None
    # Why rows are not arriving just now, for a sink that goes on trying.
    trouble = ""
    # Whether it has nothing to send without --at.
    needs_pulses = False
    # Whether its receiver gets no stamps, and so takes every row for the present moment.
    acts_at_once = False

    def __init__(self, address: str, *, overwrite: bool = False) -> None:
        self.address, self.overwrite = address, overwrite

    @property
    def title(self) -> str:
        """What events call it."""
        return f"sending to {self.address}"

    @property
    def seconds(self) -> float:
        """The length of signal in the file, if it is a recording."""
        return 0.0

    @property
    def progress(self) -> int:
        """A number that rises during a long ``flush``, to show that it has not stalled."""
        return 0

    def wants(self, track: Track) -> bool:
        """Whether it is to be given this track's rows."""
        return track.content not in (Content.SIGNAL, Content.SPECTRUM)

    def prepare(self) -> None:
        """Checks the address and connects, before any row comes."""

    def write(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        """Takes (stamps, fields) rows, whose ``stamps`` are in this machine's LSL clock."""
        raise NotImplementedError

    def flush(self) -> None:
        """Sends on what was written."""

    def close(self) -> str:
        """Ends it, and returns what to tell the user, if anything."""
        return ""

    def aftermath(self) -> str:
        """After a fault: what was kept, and what to do."""
        return "Check the receiver."
