"""What a running session tells a view, and what a view may ask of it.

Sample indices and times run on across reconnections and changes of settings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, Literal, NamedTuple

from streamecg.control.replay_state import ReplayState
from streamecg.core.output import Output
from streamecg.core.results import FilterWeights, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Track
from streamecg.measures.variability.method import IntervalSpectrum
from streamecg.pipeline.channel_table import ChannelTable


class Connection(Enum):
    """How things stand with the source. The value is how it is put to the user."""

    STARTING = "starting"
    SEARCHING = "waiting for a stream"
    COMPILING = "preparing the stages"
    CONNECTED = "waiting for samples"
    RECEIVING = ""
    STALLED = "the source has stalled"
    PAUSED = "the replay is paused"
    GONE = "the source has gone"
    RESTARTED = "the source was restarted"
    UNUSABLE = "the source came back in a form that cannot be used"
    FAILED = "stopped after an error"
    BUSY = "processing is busy"

    @property
    def is_starting(self) -> bool:
        cls = Connection
        return self in (cls.STARTING, cls.SEARCHING, cls.COMPILING, cls.CONNECTED)


class Layout(NamedTuple):
    """Tells a view which signal, settings and outlets a run has.

    ``settings`` are as asked for. ``title`` tells this run from others.
    """

    info: SignalInfo
    table: ChannelTable
    settings: dict[str, Any]
    column_rates: dict[str, float]
    outlets: list[str]
    title: str = ""
    measures: tuple[Track, ...] = ()
    preset: str = "ecg"
    rule: str = "nlms"  # of the cancellers, once ``auto`` is settled
    # It rises when the signal may have become another person's, so that views drop what they hold.
    fresh_starts: int = 0

    @property
    def channels(self) -> list[int]:
        """The columns of the source that are drawn."""
        return self.table.drawn

    @property
    def lead(self) -> int:
        """The column that gives the spectra until a lead is chosen."""
        return self.table.shown

    @property
    def cancelled(self) -> list[int]:
        """The columns that ``Cancelling`` has."""
        return self.table.cleaned if self.table.all_references else []


class PulseTiming(NamedTuple):
    """How many pulses were fired and skipped, and the median and 90th percentile of how late the
    last hundred were, in ms."""

    fired: int
    skipped: int
    median: float
    usual_most: float

    def __str__(self) -> str:
        late = f", late by {self.median:.1f} ms (90%: {self.usual_most:.1f})" if self.fired else ""
        return f"pulses {self.fired}{late}, skipped {self.skipped}"


class MarkerStream(NamedTuple):
    """One that was asked for, or else one that is up but left out. ``received`` counts the markers
    in the present recording."""

    name: str
    is_wanted: bool = True
    is_connected: bool = False
    received: int = 0


@dataclass
class Status:
    """The present state of a run, as views show it.

    ``delay`` is from a sample's stamp to its push. ``compiled`` is the parts done and their total,
    while some are being compiled. ``rhythm`` names one that was likely in the window of variability,
    and ``hint`` says which species or lead to try. ``spectrum_channel`` is the column that gives the spectra.
    ``replay`` is the state of the source, if this process plays it. ``bad_channels`` has the state
    of each channel that is not good, by its label.
    """

    source: str = ""
    connection: Connection = Connection.RECEIVING
    rate: float = math.nan
    delay: float = math.nan
    lost: int = 0
    hum: float | None = None
    lead: int | None = None
    losing_packets: bool = False
    shedding: bool = False
    recording: str = ""
    recorded_seconds: float = 0.0
    vitals: Vitals = field(default_factory=Vitals)
    fetal: Vitals | None = None
    pulses: PulseTiming | None = None
    compiled: tuple[int, int] | None = None
    rhythm: str = ""
    hint: str = ""
    canceller_trouble: str = ""
    marker_streams: tuple[MarkerStream, ...] = ()
    spectrum_channel: int | None = None
    replay: ReplayState | None = None
    bad_channels: dict[str, str] = field(default_factory=dict)

    @property
    def trouble(self) -> str:
        """Empty while samples flow."""
        return self.connection.value


class Cancelling(NamedTuple):
    """New samples of the cleaned channels before the cancellers and then after them, from index ``start``.

    The ``weights`` come only a few times a second.
    """

    start: int
    samples: Array
    weights: Sequence[FilterWeights] = ()


class Samples(NamedTuple):
    """New raw and cleaned samples of the drawn channels, with the results that came with them.

    Each array starts at the index before it.

    ``interval_spectrum`` is the sliding window's frequencies and density, when they are new.
    """

    raw_start: int
    raw: Array
    clean_start: int
    output: Output
    interval_spectrum: IntervalSpectrum | None = None
    cancelling: Cancelling | None = None


class Truth(NamedTuple):
    """The drawn channels as they were before a replay added noise; NaN for one that the truth lacks.

    ``start`` is the index of the first sample, on the same axis as ``Samples.raw_start``. The
    message may come before or after the ``Samples`` of the same indices.
    """

    start: int
    samples: Array


class Mark(NamedTuple):
    """A moment to point out on the traces: or a stretch, if it has a ``duration``."""

    kind: Literal["marker", "pulse", "outage", "unusable", "excluded", "episode", "annotated beat"]
    time: float
    text: str
    duration: float = 0.0


class Notice(NamedTuple):
    text: str
    is_error: bool = False


Message = Layout | Status | Samples | Truth | Mark | Notice
