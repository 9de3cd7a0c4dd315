"""What a measure is given, and what it must offer.

All of it is in species-scaled time, in which every heart is a human one. The pipeline converts a measure's
rows to true seconds by their units, so a measure need know of no species and no wrong rate.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streamecg.cleaning.chain import ChainStage
from streamecg.core.beat_row import JudgedBeat
from streamecg.core.results import Beat, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, Track
from streamecg.heart.update import RhythmProbability
from streamecg.measures.variability.method import Method

# The seconds by which a low-latency measure may get a beat later than it was found.
BEAT_LAG = 0.25
# The seconds after which a beat has its label, with a margin.
LABEL_DELAY = 2.0


class Context(NamedTuple):
    """What a measure's ``__init__`` is given.

    Attributes
    ----------
    info : SignalInfo
        Describes the cleaned channels, and after them any lead that is not among those.
    label_delay : float
        The seconds by which labels and intervals come late.
    channels, clean_delay, leads, lead_unit, hrv_window, true_second, variability : not public
        The input's cleaned columns and their delay; the columns that are searched for beats and the first
        one's unit; and for variability, its window, the length of a second on the clock, and its method.

    Examples
    --------
    >>> class Heights:
    ...     def __init__(self, context):
    ...         unit = context.info.units[0]
    ...         self.track = streamecg.plugins.Track("heights", ("height",), (unit,), delay=context.label_delay)
    """

    info: SignalInfo
    channels: Sequence[int]
    clean_delay: float
    leads: Sequence[int]
    lead_unit: str
    hrv_window: float
    true_second: float
    variability: Method = Method()

    @property
    def label_delay(self) -> float:
        """The delay of a track that waits for labels. It is the same on the clock for every species."""
        return LABEL_DELAY * self.true_second


class Update(NamedTuple):
    """What a measure's ``process`` is given: all that is new since the last call.

    Attributes
    ----------
    clean : array, (samples, channels)
        The cleaned samples, in the input's unit, with NaN in gaps.
    beats : list of Beat
        Each beat as soon as it is found. Its ``lead`` is a column of ``clean``.
    labelled, intervals : list of Beat, list of Interval
        Each beat again when its label is known, and its interval.
    elapsed : float
        The seconds of signal so far. All beats before ``elapsed - label_delay`` have their labels.
    last : bool
        Whether the stream ends here.
    leads, rhythms, beat_table : not public
        The leads with only hum and references taken out; the rhythms' probabilities; the beat table's rows.

    Examples
    --------
    >>> def process(self, update):
    ...     used = [interval for interval in update.intervals if interval.used]
    ...     return streamecg.plugins.rows_from(self.track, [i.time for i in used], [[i.rr] for i in used])
    """

    clean: Array
    leads: Array
    beats: Sequence[Beat]
    labelled: Sequence[Beat]
    intervals: Sequence[Interval]
    rhythms: Sequence[RhythmProbability]
    elapsed: float
    last: bool
    beat_table: Sequence[JudgedBeat] = ()


class Measure(Protocol):
    """What a measure must offer. It is made from a ``Context``.

    How the input is cut into updates never changes its rows, its state does not grow, and it pickles.
    """

    track: Track

    def process(self, update: Update) -> Rows: ...


class LowLatencyMeasure(ChainStage, Protocol):
    """A measure whose rows cannot wait. Its kernel gets the leads as the last stage of the chain.

    The kernel makes ``new_rows[0]`` positive when there is a row, and the live loop then returns to
    Python at once. The measure gets each beat at most ``beat_lag`` samples after it was found.
    """

    track: Track
    new_rows: Array
    beat_lag: int

    def add_beats(self, beats: Sequence[Beat]) -> None: ...

    def take_rows(self) -> Rows | None: ...


class RowClock:
    """Says when the rows of a track with a regular rate are due."""

    def __init__(self, track: Track) -> None:
        self._rate, self._delay, self._done = track.rate, track.delay, 0

    def due(self, update: Update) -> list[float]:
        """The times of the rows that this update completes."""
        end, times = update.elapsed - (0 if update.last else self._delay), []
        # The margin keeps a row that falls on the very end from depending on rounding.
        while (time := self._done / self._rate) < end - 1e-9:
            times.append(time)
            self._done += 1
        return times
