"""Runs the beat detector, and turns what it finds into candidate beats and events."""

from collections import deque
from functools import partial
from statistics import median
from typing import NamedTuple

import numpy as np

from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.cleaning.smoothing import moving_average
from streamecg.core.results import Event
from streamecg.core.stage import Array
from streamecg.heart.beat_table import TRUSTED_QUALITY
from streamecg.heart.candidates import Candidate, unlabelled_row
from streamecg.heart.complex_timer import ComplexTimer, Timing
from streamecg.heart.detection.detector import BeatDetector, Detection, Finding, LeadStatus
from streamecg.heart.detection.lead_choice import USABLE
from streamecg.heart.intervals import CLEAN_TIMING_ERROR
from streamecg.heart.update import RhythmProbability

# A fetal complex is too narrow to pass this average, so it cannot be taken for the mother's.
_BLUR_SECONDS = 0.025
# The kind of the event that names leads which do not beat with the chosen one.
OTHER_HEARTS = "different hearts"
# With these reasons a lead gives no heart rate, although nothing is wrong with its signal.
_NOT_LOST = ("starting", "pause")


class LeadChange(NamedTuple):
    """A change of lead: from this sample on, beats come from this input channel."""

    sample: int
    lead: int


class Findings(NamedTuple):
    """The beats, events, rhythm probabilities and lead changes that were found in a block."""

    candidates: list[Candidate]
    events: list[Event]
    rhythms: list[RhythmProbability]
    lead_changes: list[LeadChange]


def _bad_leads(check: ChannelCheck, leads: list[int], ends: range, step: float) -> Array | None:
    if check.is_all_good_from(int(ends.start * step)):
        return None
    samples = (np.array(ends) * step).astype(int)
    return check.bad_at(samples)[:, [*map(check.columns.index, leads)]]


class BeatSearch:
    """Finds and times the beats in a set of leads, and reports when the lead or its state changes.

    ``leads`` are the labels of the searched input channels, by channel, and the best first.

    With ``blurred``, a fetus's complexes are hidden from the detector. A lead that the ``check`` finds
    bad gives way to a good one.
    """

    def __init__(
        self, fs: float, leads: dict[int, str], *, blurred: bool, check: ChannelCheck | None = None
    ) -> None:
        self._fs, self._labels, self._channels = fs, leads, list(leads)
        bad_leads = partial(_bad_leads, check, self._channels) if check and len(leads) > 1 else None
        self._detector = BeatDetector(fs, len(leads), bad_leads)
        self._timer = ComplexTimer(fs, len(leads))
        self._miscounts = MiscountGuard()
        self._blur = (
            moving_average(fs, len(leads), seconds=_BLUR_SECONDS, centred=True) if blurred else None
        )
        self._blur_lag = round(self._blur.delay * fs) if self._blur else 0
        self.status = LeadStatus(0, 0, "starting", False)
        self._seen, self._last_beats_lead = 0, self.lead
        self._named_hearts: set[int] = set()

    @property
    def lead(self) -> int:
        """The input channel that gives the beats now."""
        return self._channels[self.status.lead]

    @property
    def quality(self) -> float:
        return self._detector.quality

    def process(self, leads: Array, raw: Array, last: bool) -> Findings:
        """Searches the next block, given as (samples, leads) after and before hum removal."""
        found = Findings([], [], [], [])
        items = self._detect(leads, raw, last)
        timings = iter(
            self._timer.process(leads, [item for item in items if isinstance(item, Detection)])
        )
        for item in items:
            if isinstance(item, Detection):
                found.candidates.append(self._candidate(item, next(timings)))
            elif isinstance(item, LeadStatus):
                self._change_status(item, found)
            else:
                found.rhythms.append(RhythmProbability("vf", item.known_at / self._fs, item.chance))
        return found

    def _detect(self, leads: Array, raw: Array, last: bool) -> list[Finding]:
        self._seen += len(leads)
        if self._blur:
            leads = self._blur.process(leads)
            leads = np.concatenate((leads, self._blur.flush())) if last else leads
        found = self._detector.process(leads, raw)
        if last:
            return [item._replace(known_at=self._seen) for item in found + self._detector.flush()]
        if self._blur_lag:
            return [
                i._replace(known_at=min(i.known_at + self._blur_lag, self._seen)) for i in found
            ]
        return found

    def _candidate(self, detection: Detection, timing: Timing) -> Candidate:
        lead, fault = self._channels[detection.lead], self.status.reason
        miscount = self._miscounts.check(detection, timing)
        is_joined = detection.joined and (detection.ends_silence or not miscount.is_missed)
        timed = detection._replace(position=timing.position, joined=is_joined)
        row = unlabelled_row(timed, self._fs, lead, self._last_beats_lead, timing)
        self._last_beats_lead = lead
        is_poor = fault == "noisy" or (fault == "no beats" and detection.quality < USABLE)
        if is_poor or miscount.is_false:
            row = row._replace(gives_rate=False)
        return Candidate(detection, row)

    def _change_status(self, status: LeadStatus, found: Findings) -> None:
        before, self.status = self.status, status
        time = status.known_at / self._fs
        if status.lead != before.lead:
            found.lead_changes.append(LeadChange(status.known_at, self.lead))
            found.events.append(Event(time, "lead", self._labels[self.lead]))
        # In an abdominal lead, the other heart is the fetus's.
        if not self._blur and not self._named_hearts.issuperset(status.other_hearts):
            self._named_hearts.update(status.other_hearts)
            found.events.append(Event(time, OTHER_HEARTS, self._other_hearts_text()))
        if not status.usable and status.reason not in (before.reason, *_NOT_LOST):
            found.events.append(Event(time, "signal lost", status.reason))
        elif status.usable and not before.usable and before.reason not in _NOT_LOST:
            found.events.append(Event(time, "signal back"))

    def _other_hearts_text(self) -> str:
        own = self._labels[self.lead]
        others = [self._labels[self._channels[lead]] for lead in self.status.other_hearts]
        return (
            f"{', '.join(others)} {'do' if len(others) > 1 else 'does'} not beat with {own}, so only "
            f"{own} is followed. For several people, name each, as in --person A={own} --person "
            f"B={others[0]}. For one, choose the lead with --lead"
        )


# An interval is compared with the last few, if there are so many.
_COMPARED, _FEWEST = 8, 3
# It is suddenly long at this ratio to the longest of them.
_SUDDENLY_LONG = 1.6
# Two intervals are the halves of one if together they are under this ratio to the median.
_SPLIT = 1.25


class Miscount(NamedTuple):
    """The result of ``MiscountGuard``: a beat may be missing just before this one, or the last may be
    false.
    """

    is_missed: bool
    is_false: bool


class MiscountGuard:
    """Keeps a beat that noise has hidden or faked from passing for a slower or faster heart.

    It acts only in noise. In clean signal, a pause and a beat between two normal ones are real.
    """

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=_COMPARED)
        self._were_noisy = deque([False, False], maxlen=2)
        self._last_position = 0.0

    def check(self, detection: Detection, timing: Timing) -> Miscount:
        """Checks the interval before a beat. It must be given each beat, in order."""
        interval, recent = timing.position - self._last_position, self._recent
        is_noisy = detection.quality <= TRUSTED_QUALITY or timing.error > CLEAN_TIMING_ERROR
        is_known = detection.joined and len(recent) >= _FEWEST
        # A ventricular beat is timed unsurely too, so only its neighbours tell of noise.
        miscount = Miscount(
            is_known
            and (is_noisy or self._were_noisy[-1])
            and interval > _SUDDENLY_LONG * max(recent),
            is_known
            and (is_noisy or self._were_noisy[-2])
            and interval + recent[-1] < _SPLIT * median(recent),
        )
        self._last_position = timing.position
        self._were_noisy.append(is_noisy)
        if detection.joined:
            recent.append(interval)
        else:
            recent.clear()
        return miscount
