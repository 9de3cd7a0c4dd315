"""What a measure is given, and what it must offer."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track

# In seconds, for a human heart.
BEAT_LAG = 0.25


class Context(NamedTuple):
    """``info`` describes the cleaned channels, which are the columns ``channels`` of the input and
    trail it by ``clean_delay`` seconds. ``leads`` are the columns that beats are sought in, and
    ``lead_unit`` is the first one's unit. The heart is ``speed`` times as fast as a human's."""

    info: SignalInfo
    channels: Sequence[int]
    clean_delay: float
    settings: Any
    leads: Sequence[int]
    lead_unit: str
    speed: float


class Sign(NamedTuple):
    """The chance that a stage gave to a rhythm, ``af`` or ``vf``, at a time; NaN if it cannot tell."""

    rhythm: str
    time: float
    chance: float


class Update(NamedTuple):
    """What is new since the last call. ``last`` says that the stream ends here.

    ``clean`` is (samples, channels), and ``leads`` is (samples, leads) with only hum and references
    taken out. Each beat is in ``beats`` when it is found, and in ``labelled`` and ``intervals`` when
    its class is known. ``elapsed`` is the seconds of input so far; every label and sign that is 2 s
    older than that has been given.
    """

    clean: Array
    leads: Array
    beats: Sequence[Beat]
    labelled: Sequence[Beat]
    intervals: Sequence[Interval]
    signs: Sequence[Sign]
    elapsed: float
    last: bool


class Measure(Protocol):
    """Made from a ``Context``. How the input is cut into updates never changes its rows, its state
    does not grow, and it pickles.

    A prompt one gets only ``leads`` and ``beats``, and each beat up to ``BEAT_LAG`` after it was found.
    """

    track: Track

    def process(self, update: Update) -> Rows: ...
