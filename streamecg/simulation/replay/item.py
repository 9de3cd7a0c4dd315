"""What the player needs of each recording in its playlist."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker, Recording
from streamecg.io.stream_header import StreamHeader


class Push(NamedTuple):
    """Rows for the outlet with this key. Their ``times`` are seconds of signal since their part began."""

    key: str
    rows: Array
    times: Array


class Part(NamedTuple):
    """All that is sent at one moment. It lasts for ``seconds`` of signal, and is complete at ``due``.

    The ``annotations`` have their times since it began, too.
    """

    seconds: float
    due: float
    pushes: Sequence[Push]
    annotations: Sequence[Marker] = ()


class Item(Protocol):
    """One opened recording, of which the seconds from ``start`` to ``end`` are played.

    ``headers`` describe its outlets by key, and ``signals`` are those among them that hold an ECG or
    an EEG. ``summary`` and ``notes`` are for the user. With ``--wait``, a consumer of one of the
    ``awaited`` outlets starts it, and gets ``grace`` seconds to connect to the others.
    """

    title: str
    summary: str
    notes: list[str]
    length: float
    start: float
    end: float
    grace: float
    awaited: Collection[str]
    headers: Mapping[str, StreamHeader]
    signals: Mapping[str, Recording]

    def seek(self, position: float) -> float:
        """Goes on from this second, and returns where that is exactly."""

    def next_part(self, pace: float, most: float) -> Part | None:
        """The next part, of at most these seconds; or None at the end. ``pace`` is the times real time."""
