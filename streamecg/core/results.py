"""What a pipeline gives out. Times are seconds of signal since the first sample."""

import math
from typing import NamedTuple

from streamecg.core.stage import Array


class Beat(NamedTuple):
    """An R peak. ``rr`` is in seconds, ``hr`` in beats a minute, ``rmssd`` in ms; NaN is unknown.

    ``delay`` is the signal after the peak that the detector needed. ``lead`` is the input channel
    it was found in, and ``label`` is empty until the beat is classified.
    """

    sample: int
    time: float
    rr: float
    hr: float
    quality: float
    rmssd: float
    delay: float
    lead: int
    label: str = ""


class Interval(NamedTuple):
    """The ``rr`` seconds that end with the beat at ``time``, and whether variability uses them.

    Across a gap or a change of lead, ``is_measured`` is false, and ``rr`` is only the time that passed.
    ``ends_normally`` says whether the beat at ``time`` is surely a normal one.
    """

    time: float
    rr: float
    used: bool
    is_measured: bool = True
    ends_normally: bool = True


class Event(NamedTuple):
    """A change worth telling. ``kind`` is for programs and ``detail`` for people."""

    time: float
    kind: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}" if self.detail else self.kind


class Columns(NamedTuple):
    """Part of a spectrum: ``values`` is (times, freqs)."""

    values: Array
    times: Array
    freqs: Array


class Vitals(NamedTuple):
    """The heart as of now. ``reason`` says what is wrong with the signal, if anything."""

    heart_rate: float = math.nan
    quality: float = 0.0
    reason: str = "starting"
    rmssd: float = math.nan
    sdnn: float = math.nan
    pnn50: float = math.nan
