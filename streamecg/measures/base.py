"""What a measure is given, and what it must offer."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from streamecg.core.results import Beat
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track


class Context(NamedTuple):
    """``info`` describes the cleaned channels, which are the columns ``channels`` of the input and
    trail it by ``clean_delay`` seconds."""

    info: SignalInfo
    channels: Sequence[int]
    clean_delay: float
    settings: Any


class Update(NamedTuple):
    """What is new since the last call. ``last`` says that the stream ends here.

    ``clean`` is (samples, channels). Each beat is in ``beats`` when it is found, and in
    ``labelled`` when its class is known.
    """

    clean: Array
    beats: Sequence[Beat]
    labelled: Sequence[Beat]
    last: bool


class Measure(Protocol):
    """Made from a ``Context``. How the input is cut into updates never changes its rows, its state
    does not grow, and it pickles."""

    track: Track

    def process(self, update: Update) -> Rows: ...
