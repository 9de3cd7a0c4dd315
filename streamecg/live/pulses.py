"""Fires pulses at set times from each R peak, on the clock."""

import heapq
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Track
from streamecg.io.lsl.library import pylsl
from streamecg.live.messages import PulseTiming
from streamecg.live.publisher import Publisher
from streamecg.system.background import quick_switching

PULSES = Track("pulses", ("offset", "late"), ("ms", "ms"), content=Content.PULSES)
# The track whose rows are the R peaks.
TRIGGER = "trigger"
# A pulse that would be later than this is skipped, as it would mark the wrong moment.
LATEST_SECONDS = 0.005
# About what the trigger needs of the signal after the peak, and what the work on it takes.
_TRIGGER_SECONDS = 0.008
# Only short sleeps are exact on every system, so a long wait ends this early.
_COARSE_SECONDS, _FINE_SECONDS = 0.025, 0.002
# By default, a busy thread keeps the interpreter from a waking one for 5 ms.
_SWITCH_SECONDS = 0.0003
# Lateness is reported over this many of the last pulses.
_RECENT_PULSES = 100


class Pulse(NamedTuple):
    """A pulse to come: when it is due in our clock, and its offset in ms."""

    due: float
    offset: float


class PulseClock:
    """Plans pulses from the trigger's rows, and fires them on a thread.

    ``offsets`` are in ms after each R peak, or if negative, before the one that is predicted next.
    ``fired`` has the stamp and offset of each pulse, until someone takes them.
    """

    def __init__(self, offsets: Sequence[float], publisher: Publisher) -> None:
        self.offsets = tuple(offsets)
        self._publisher = publisher
        self._now = pylsl().local_clock
        self.fired: deque[tuple[float, float]] = deque(maxlen=_RECENT_PULSES)
        self._waiting: list[Pulse] = []
        self._lateness: deque[float] = deque(maxlen=_RECENT_PULSES)
        self._count = self._skipped = 0
        self._has_warned = self._is_over = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="pulses", daemon=True)
        publisher.listeners[TRIGGER] = self._plan

    @property
    def timing(self) -> PulseTiming:
        """How many were fired and skipped, and how late the recent ones were."""
        with self._changed:
            late = sorted(self._lateness) or [np.nan]
            return PulseTiming(
                self._count, self._skipped, late[len(late) // 2], late[len(late) * 9 // 10]
            )

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join()

    def warning(self, burst_seconds: float) -> str:
        """A warning, given once, if the source's bursts are too long for some of the offsets."""
        least = 1000 * (burst_seconds + _TRIGGER_SECONDS - LATEST_SECONDS)
        early = [f"{offset:g}" for offset in self.offsets if 0 <= offset < least]
        if self._has_warned or not early:
            return ""
        self._has_warned = True
        return (
            f"the source sends bursts of {1000 * burst_seconds:.0f} ms, so pulses at {', '.join(early)} "
            f"ms will often be skipped; make it send shorter ones, use --at {least + 5:.0f} or more, or "
            "use a negative offset"
        )

    def _plan(self, rows: Array, stamps: Sequence[float]) -> None:
        replay_speed = self._publisher.streams[TRIGGER].header.replay_speed
        with self._changed:
            for (_, next_rr), peak in zip(rows.tolist(), stamps):
                # This beat has come before the pulses that were meant to precede it.
                kept = [pulse for pulse in self._waiting if pulse.offset >= 0]
                self._skipped += len(self._waiting) - len(kept)
                self._waiting = sorted(kept)
                for offset in self.offsets:
                    seconds = offset / 1000 + (next_rr if offset < 0 else 0.0)
                    if math.isnan(seconds):  # the next beat cannot be predicted yet
                        self._skipped += 1
                    else:
                        heapq.heappush(self._waiting, Pulse(peak + seconds / replay_speed, offset))
            self._changed.notify()

    @quick_switching(_SWITCH_SECONDS)
    def _run(self) -> None:
        while not self._is_over:
            with self._changed:
                left = self._waiting[0].due - self._now() if self._waiting else 1.0
                if left <= 0:
                    self._fire(heapq.heappop(self._waiting))
                elif left > _COARSE_SECONDS and not self._is_over:
                    self._changed.wait(left - _COARSE_SECONDS + _FINE_SECONDS)
            if 0 < left <= _COARSE_SECONDS:
                time.sleep(min(left, _FINE_SECONDS))

    def _fire(self, pulse: Pulse) -> None:
        now = self._now()
        if now - pulse.due > LATEST_SECONDS or PULSES.name not in self._publisher.streams:
            self._skipped += 1
            return
        late = 1000 * (now - pulse.due)
        self._publisher.push(PULSES.name, np.array([[pulse.offset, late]]), [now])
        self._count += 1
        self._lateness.append(late)
        self.fired.append((now, pulse.offset))
