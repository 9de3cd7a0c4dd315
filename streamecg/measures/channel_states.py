"""Gives each channel's state once a second, with an event when it changes."""

import numpy as np

from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.core.channels import GOOD, STATE_NAMES
from streamecg.core.results import Event
from streamecg.core.tracks import Rows, Track
from streamecg.measures.base import Context, Update

BAD_CHANNEL, GOOD_CHANNEL = "bad channel", "good channel"
# A verdict rests on this many seconds.
_JUDGED_SECONDS = 4.0


class ChannelStates:
    """Gives the ``channels`` track from the pipeline's ``check``, whose seconds are true ones for any species.

    ``seconds`` counts, for each state and channel, the rows that had it.
    """

    def __init__(self, context: Context, check: ChannelCheck) -> None:
        second = self._second = context.true_second
        self.track = Track(
            "channels", check.labels, ("",) * len(check.labels), 1 / second,
            span=(-_JUDGED_SECONDS * second, 0.0),
        )  # fmt: skip
        self._check, self._next = check, 1
        self._last = np.full(len(check.labels), GOOD)
        self.seconds = np.zeros((len(STATE_NAMES), len(check.labels)), int)

    def process(self, update: Update) -> Rows:
        states = self._check.states.between(self._next, self._check.states.end)
        times = self._second * np.arange(self._next, self._next + len(states))
        self._next += len(states)
        if not len(states):
            return Rows(self.track, times, states.astype(float))
        self.seconds += (states == np.arange(len(STATE_NAMES))[:, None, None]).sum(axis=1)
        events = []
        has_changed = np.diff(states, axis=0, prepend=self._last[None]).any(axis=1)
        for time, row in zip(times[has_changed].tolist(), states[has_changed]):
            events += self._events(time, np.where(row < GOOD, self._last, row))
        return Rows(self.track, times, np.where(states < GOOD, np.nan, states), events=events)

    def _events(self, time: float, states: np.ndarray) -> list[Event]:
        """One event for all the channels that have just come into the same state."""
        events = []
        for state, name in enumerate(STATE_NAMES):
            changed = np.flatnonzero((states == state) & (self._last != state))
            if labels := ", ".join(self.track.fields[c] for c in changed):
                detail = f"{labels} {'are' if len(changed) > 1 else 'is'} {name}"
                events.append(Event(time, BAD_CHANNEL if state else GOOD_CHANNEL, detail))
        self._last = states
        return events
