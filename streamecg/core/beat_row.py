"""A row of the beat table, and the verdict on the interval that it ends."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from streamecg.core.results import Interval


class Reason(IntEnum):
    """Why an interval does not count."""

    NONE = 0
    # With these three, it was not even measured.
    GAP = 1  # the signal was missing, faulty or without beats for a while
    LEAD = 2  # its two beats come from different leads
    EXCLUDED = 3  # the user excluded a stretch within it
    # These are faults of a beat at either end.
    ECTOPIC = 4  # labelled S, V or F, or early and unlabelled
    NOISE = 5  # in poor signal
    SHAPE = 6  # not surely of the normal shape, or of another than the beat at the other end
    UNTRUSTED = 7  # a file of corrections says so
    # So long or short that a beat must have been missed or invented.
    RHYTHM = 8
    # The time of a beat at either end is too unsure for this person's variability.
    TIMING = 9
    # The heart was silent for over 3 s, in good signal. Such an interval is measured.
    PAUSE = 10

    @property
    def word(self) -> str:
        """The word that result files give for this reason."""
        return self.name.lower() if self else ""


class BeatRow(NamedTuple):
    """What is known of one beat. ``label`` is one of NSVFQ, or empty before it is classified.

    ``lead`` is the input channel, and ``quality`` the detector's confidence, from 0 to 1.
    ``break_before`` is what parts it from the beat before, or PAUSE if that was only silence in
    good signal, however short. ``doubt`` is what is wrong with the
    beat itself, its label aside. ``timing_error`` is the standard error of ``time``, which was set by
    the ``template`` of that number; 0 if by none. ``af`` is the probability of atrial fibrillation.
    Without ``gives_rate``, the signal is too poor for a heart rate, which starts afresh here.
    ``corrected`` sets the user's work apart from the model's.
    """

    time: float
    label: str = "N"
    lead: int = 0
    quality: float = 1.0
    break_before: Reason = Reason.NONE
    doubt: Reason = Reason.NONE
    timing_error: float = 0.0
    template: int = 0
    af: float = math.nan
    gives_rate: bool = True
    corrected: bool = False


class JudgedBeat(NamedTuple):
    """A row with the ``rr`` seconds since the row before, which are NaN for the first.

    ``reason`` is why that interval does not count, and ``is_normal`` is about the beat alone.
    With ``is_rated``, the interval counts towards the mean heart rate.
    """

    row: BeatRow
    rr: float
    reason: Reason
    is_normal: bool
    is_rated: bool = False

    @property
    def is_measured(self) -> bool:
        """Whether ``rr`` is a time between two successive heartbeats, whether it counts or not."""
        return not Reason.GAP <= self.reason <= Reason.EXCLUDED


def intervals_of(beats: Iterable[JudgedBeat]) -> list[Interval]:
    """The intervals of these beats, in the form that the public interface gives them."""
    return [
        Interval(beat.row.time, beat.rr, not beat.reason, beat.is_measured, beat.is_normal)
        for beat in beats
        if not math.isnan(beat.rr)
    ]
