"""Notices a heart that is too fast for its stated species, which the beat search would miss or miscount."""

import math

import numpy as np

from streamecg.core.beat_row import Reason
from streamecg.core.results import Event
from streamecg.core.species import TIME_SCALES
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.candidates import Candidate
from streamecg.heart.search import Findings

# The lead's fault while its beats are withheld.
TOO_FAST = "too fast"
# A look at this many seconds is taken every so often, and later more seldom. A hint needs
# two that find a fast heart, and until the first pause each look follows straight on the last.
_SECONDS, _EVERY, _LATER, _EVERY_LATER = 2.0, 10.0, 120.0, 60.0
# Shorter looks come first, from this length on, before the first beats can give a rate.
_FIRST_LOOK = 0.5
_LOWEST_RATE = 240
# In beats a minute.
_FASTEST_HUMAN = 240
# Anaesthesia slows a mouse to a rat's rate.
_RATES = {"rabbit": (240, 350), "rat": (240, 600), "mouse": (350, 950)}
# The search never follows a heart over this rate. A slower one is miscounted if it finds under this share.
_NEVER_COUNTED, _COUNTED_SHARE = 350, 0.7
# Beats are withheld for this many more looks after a single one found that heart, and after a hint.
_WITHHELD_LOOKS, _WITHHELD_AFTER_HINT = 2, 30
# Complexes must stand this far over the usual slope, which no sine and no fibrillation does.
_SHARPNESS = 7.0
# A spike has this share of the steepest slope. This share of the time must lie in intervals that
# are within this much of their median, so that an extra beat does not hide the heart.
_SPIKE_SHARE, _EVEN_SHARE, _UNEVENNESS = 0.4, 0.6, 0.1
# The even intervals that a whole look needs, and a shorter one.
_INTERVALS, _FIRST_INTERVALS = 5, 2


def spike_rate(lead: Array, fs: float, fewest: int = _INTERVALS) -> float:
    """Returns how many times a minute sharp spikes come, or NaN unless they come evenly."""
    lag = max(round(0.003 * fs), 1)
    slope = np.abs(lead[lag:] - lead[:-lag])
    usual, steep = np.sort(slope)[[len(slope) // 2, len(slope) * 99 // 100]]
    if not steep > _SHARPNESS * usual or np.isnan(lead).any():
        return np.nan
    high = np.flatnonzero(slope > _SPIKE_SHARE * steep)
    intervals = np.diff(high[1:][np.diff(high) > 0.04 * fs])
    if len(intervals) < fewest:
        return np.nan
    median = np.median(intervals)
    even = intervals[np.abs(intervals - median) < _UNEVENNESS * median]
    is_even = len(even) >= fewest and even.sum() > max(_EVEN_SHARE * intervals.sum(), len(lead) / 2)
    return 60 * fs / even.mean() if is_even else np.nan


class SpeciesHint:
    """Watches a lead for a heart that is too fast for its species.

    It gives one event at most, whose words stay in ``text``.

    With ``withholds``, it also takes out what the search finds in a heart that it miscounts.
    """

    def __init__(self, fs: float, species: str = "human", *, withholds: bool = True) -> None:
        self._species, self._scale = species, TIME_SCALES[species]
        self._fs, self._length, self._withholds = fs, round(_SECONDS * fs), withholds
        self._lead = RingBuffer()
        self._next_look = round(_FIRST_LOOK * fs)
        self._was_fast = self._follows_withheld = False
        self._withheld_until, self._found = -math.inf, 0
        self.text = ""

    @property
    def is_withholding(self) -> bool:
        return self._withholds and self._lead.end <= self._withheld_until

    def process(self, leads: Array, found: Findings) -> Findings:
        """Takes the next samples and what the search found in them, and returns the findings that are
        kept.
        """
        if self._fs < _LOWEST_RATE:
            return found
        self._lead.append(leads[:, 0])
        kept = Findings([], found.events, [], found.lead_changes)
        candidates, rhythms = found.candidates[::-1], found.rhythms[::-1]
        while True:
            end = self._next_look
            while candidates and candidates[-1].detection.known_at <= end:
                kept.candidates.extend(self._unless_withheld(candidates.pop()))
            while rhythms and round(rhythms[-1].time * self._fs) <= end:
                rhythm = rhythms.pop()
                is_withheld = self._withholds and end <= self._withheld_until
                kept.rhythms.append(rhythm._replace(value=math.nan) if is_withheld else rhythm)
            if end >= self._lead.end:
                break
            kept.events.extend(self._look(end))
        self._lead.drop_before(self._next_look - self._length)
        return kept

    def _unless_withheld(self, candidate: Candidate) -> list[Candidate]:
        detection = candidate.detection
        self._found += detection.known_at > self._next_look - self._length
        follows_withheld = self._follows_withheld
        self._follows_withheld = self._withholds and detection.known_at <= self._withheld_until
        if self._follows_withheld:
            return []
        if follows_withheld:
            row = candidate.row._replace(break_before=Reason.GAP)
            return [candidate._replace(detection=detection._replace(joined=False), row=row)]
        return [candidate]

    def _look(self, end: int) -> list[Event]:
        """Examines the samples before ``end``, and settles what is withheld until the next look."""
        is_whole = end >= self._length
        lead = self._lead.between(max(end - self._length, 0), end)
        rate = spike_rate(lead, self._fs, _INTERVALS if is_whole else _FIRST_INTERVALS)
        species = [
            name
            for name, (low, high) in _RATES.items()
            if low < rate * self._scale < high and rate > _FASTEST_HUMAN
        ]
        is_sure = bool(species) and self._was_fast
        is_miscounted = bool(species) and (
            rate > _NEVER_COUNTED
            or (is_sure and self._found < _COUNTED_SHARE * rate * _SECONDS / 60)
        )
        is_pending = self._was_fast and end < self._withheld_until
        self._was_fast, self._found = is_whole and (bool(species) or is_pending), 0
        if not is_whole:
            self._next_look = min(2 * end, self._length)
        elif species or end < max(self._withheld_until, _EVERY * self._fs):
            self._next_look += self._length
        else:
            pause = _EVERY if end < _LATER * self._fs else _EVERY_LATER
            self._next_look += round(pause * self._fs)
        if is_miscounted:
            looks = _WITHHELD_LOOKS if is_whole else 0
            if is_sure or self.text:
                looks = _WITHHELD_AFTER_HINT
            self._withheld_until = self._next_look + looks * self._length
        if self.text or not is_sure:
            return []
        options = " or ".join(f"--species {name}" for name in species)
        self.text = (
            f"about {rate * self._scale:.0f} complexes a minute is too fast for a {self._species}; "
            f"try {options}"
        )
        return [Event(end / self._fs, "hint", self.text)]
