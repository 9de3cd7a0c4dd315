"""Which lead gives the beats, and the events that tell of a change."""

from collections import deque
from collections.abc import Sequence

from streamecg.core.results import Event
from streamecg.core.signal import SignalInfo
from streamecg.heart.detection.detector import LeadStatus


class LeadState:
    """``leads`` are the searched columns of the input. ``changes`` gets (sample, column)."""

    def __init__(self, info: SignalInfo, leads: Sequence[int]) -> None:
        self._info, self.leads = info, leads
        self.status = LeadStatus(0, 0, "starting", False)
        self.changes: deque[tuple[int, int]] = deque()

    @property
    def lead(self) -> int:
        return self.leads[self.status.lead]

    def update(self, status: LeadStatus) -> list[Event]:
        before, self.status = self.status, status
        time, events = status.known_at / self._info.fs, []
        if status.lead != before.lead:
            self.changes.append((status.known_at, self.lead))
            events.append(Event(time, "lead", self._info.labels[self.lead]))
        if not status.usable and status.reason not in (before.reason, "starting"):
            events.append(Event(time, "signal lost", status.reason))
        elif status.usable and not before.usable and before.reason != "starting":
            events.append(Event(time, "signal back"))
        return events
