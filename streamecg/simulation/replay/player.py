"""Plays recordings through LSL as a device would, and carries out the commands that steer them."""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamecg.control.commands import CommandQueue, CommandTable
from streamecg.control.replay_state import Annotation, ReplayState
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.recording import Recording
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.outlet import LINGER_SECONDS
from streamecg.io.stream_header import JUMP, JUMP_NOTICE_SECONDS, NEXT_RECORDING, PAUSED, RESUMED
from streamecg.simulation.replay.faults import DISCONNECT, Fault, Faults, is_built_in, kinds_text
from streamecg.simulation.replay.item import Item, Part
from streamecg.simulation.replay.outlets import BUFFERED_VALUES, ReplayOutlets
from streamecg.simulation.replay.playback import Playback, check_number
from streamecg.simulation.replay.signal_item import SignalItem

# Values a second that liblsl surely gets across, even on a busy machine.
_SLOWEST_TRANSFER = 2_000_000
# How soon a stop is noticed during a long wait, and a first consumer.
_LONGEST_WAIT, _CONSUMER_WAIT = 0.05, 0.005
# The gap that a pause or a jump leaves in the stamps is at least these seconds of signal, these seconds
# on the clock, and this many times the jitter. So any receiver can see it.
_GAP_SIGNAL, _GAP_CLOCK, _GAP_JITTERS = 0.25, 0.05, 8
# An outlet that is opened again waits this long for the consumer that it had.
_RETURN_SECONDS = 6.0
# The seconds in which the last samples of an outlet get across, before it is replaced.
_DRAIN_SECONDS = 0.1
# With fewer seconds of signal left to play, which is half the longest sample, the duration is over.
_LEAST_LEFT = 0.0052


def _during(fault: tuple[float, float] | None, seconds: float) -> bool:
    """Whether a fault that recurs as (every, for) is on at this time."""
    seconds += 1e-9  # a sum of seconds may fall just short
    return fault is not None and seconds >= fault[0] and seconds % fault[0] < fault[1]


class Player:
    """Publishes the recordings that ``playlist`` opens, in turn. The outlets exist from the moment it is made.

    ``say`` tells the user something. ``failures`` tells of each later recording that could not be opened.
    """

    def __init__(
        self,
        playlist: Sequence[Callable[[], Item]],
        playback: Playback,
        say: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._playlist, self._playback, self._say = playlist, playback, say
        self._now, self._rng = pylsl().local_clock, np.random.default_rng(playback.seed)
        self.failures: list[str] = []
        self.item, self._number = playlist[0](), 0
        self._faults = Faults(playback.faults, playback.seed)
        self._faults.follow(self.item.signals)
        self.name = self.item.headers[[*self.item.signals, *self.item.headers][0]].info.name
        can_jump = playback.is_steered or playback.loop or len(playlist) > 1
        self.outlets = ReplayOutlets(self.name, can_jump=can_jump)
        self._speed, self._is_paused, self._position = playback.speed, False, self.item.start
        self.outlets.arrange(self.item.headers, self._speed, self.item.length)
        # The next part, and the seconds by which it will be late.
        self._part: Part | None = None
        self._late = 0.0
        # The seconds of signal so far, and the seconds on the clock that are left to play.
        self._played, self._left = 0.0, playback.duration or math.inf
        # The stamp at which the next part begins; NaN until playing starts, and after each break.
        self._stamp = self._began = math.nan
        self._not_before, self._break = -math.inf, ""
        # The outlets that wait for their consumer, and until when.
        self._awaited: set[str] = set()
        self._awaited_until = 0.0
        self._is_waiting, self._loops_told = playback.wait, 0
        self._inboxes: list[deque[Annotation]] = []
        self.stopping, self.queue = threading.Event(), CommandQueue("replay")
        self.commands = CommandTable({
            "status": self.snapshot, "pause": self._pause, "resume": self._resume, "seek": self._seek,
            "speed": self._set_speed, "next": self._next, "fault": self._fault, "clear": self._clear,
            "quit": self.stopping.set,
        })  # fmt: skip
        self._update_state()

    def snapshot(self) -> dict[str, Any]:
        """The answer to ``status``."""
        return self.state.as_status()

    def note_refusal(self, name: str, reason: str) -> None:
        self._say(f"A command was refused. {reason}")

    def subscribe(self) -> deque[Annotation]:
        """A queue that gets every annotation from now on."""
        self._inboxes.append(deque(maxlen=10_000))
        return self._inboxes[-1]

    def play(self) -> None:
        """Sends the recordings at their pace, until they end or ``stopping`` is set."""
        try:
            while not self.stopping.is_set():
                if self.queue.has_news.is_set():
                    self.queue.run_waiting(self.commands)
                wait = self._step()
                if wait is None:
                    break
                if wait > 0:
                    self.queue.has_news.wait(min(wait, _LONGEST_WAIT))
            self.queue.close()
            self._linger()
        finally:
            self.queue.close()
            self.outlets.close()

    @property
    def _pace(self) -> float:
        """The seconds of signal that pass in a second on the clock."""
        return self._speed * (1 + self._playback.drift / 1e6)

    def _step(self) -> float | None:
        """Sends the next part if it is due. Returns the seconds to wait, or None at the end."""
        if self._is_paused:
            return _LONGEST_WAIT
        if self._lacks_consumers():
            return _CONSUMER_WAIT
        if self._part is None:
            self._part = self.item.next_part(self._pace, max(self._left, 0) * self._speed)
            self._late = self._rng.uniform(0, self._playback.jitter)
        if self._part is None:
            return 0.0 if self._left * self._speed > _LEAST_LEFT and self._go_on() else None
        if math.isnan(self._stamp):
            self._stamp = max(self._now(), self._not_before)
            self._began = self._stamp if math.isnan(self._began) else self._began
            if self._break:
                self.outlets.tell(self._break, self._stamp)
        self._tell_of_loops(self._part)
        # Against a deadline, so that the errors of each sleep do not add up.
        wait = self._stamp + self._part.due / self._pace + self._late - self._now()
        if wait <= 0:
            self._send(self._part)
        return wait

    def _lacks_consumers(self) -> bool:
        if self._is_waiting and self.outlets.received.intersection(self.item.awaited):
            self._is_waiting, self._not_before = False, self._now() + self.item.grace
        if self._awaited and (
            self._awaited <= self.outlets.received or self._now() > self._awaited_until
        ):
            self._awaited = set()
        return self._is_waiting or bool(self._awaited)

    def _send(self, part: Part) -> None:
        playback, played, pace = self._playback, self._played, self._pace
        is_away = _during(playback.disconnect, played) or DISCONNECT in self._faults.on_at(played)
        if is_away:
            self.outlets.disconnect()
        else:
            self.outlets.connect()
        for key, rows, times in part.pushes:
            stamps = self._stamp + times / pace
            if self.outlets.headers[key].is_signal:
                if is_away or _during(playback.dropout, played):
                    continue
                if playback.burst:
                    stamps = stamps[-1] + 1e-6 * np.arange(len(stamps))
                rows, stamps = self._faults.spoil(key, rows, played + times), stamps + self._late
                if (is_lost := self._faults.is_lost(played + times)) is not None:
                    rows, stamps = rows[~is_lost], stamps[~is_lost]
            self.outlets.push(key, rows, stamps)
        for inbox in self._inboxes:
            inbox.extend(
                Annotation(self._stamp + m.time / pace, m.text, m.is_beat) for m in part.annotations
            )
        self._part, self._break = None, ""
        self._stamp += part.seconds / pace
        self._left -= part.seconds / self._speed
        self._played += part.seconds
        self._position += part.seconds
        self._faults.forget_past(self._played)
        self._update_state()

    def _update_state(self) -> None:
        item = self.item
        self.state = ReplayState(
            item.title, round(max(self._position, 0.0), 6), item.length, max(item.start, 0.0), item.end,
            self._speed, self._is_paused, self._number + 1, len(self._playlist),
            self._faults.on_at(self._played),
        )  # fmt: skip

    @property
    def _loops_without_gap(self) -> bool:
        """Whether the stamps run on through the end. Jitter would hide where exactly that is."""
        return self._playback.loop and len(self._playlist) == 1 and not self._playback.jitter

    def _tell_of_loops(self, part: Part) -> None:
        """Tells of each return to the start that comes soon after this part."""
        item = self.item
        while self._loops_without_gap:
            ahead = item.end - self._position + self._loops_told * (item.end - item.start)
            if (ahead - part.seconds) / self._pace > JUMP_NOTICE_SECONDS:
                return
            self.outlets.tell(_jump_text(item.start), self._stamp + ahead / self._pace)
            self._loops_told += 1

    def _go_on(self) -> bool:
        """Moves on from the end of a recording, and returns whether there is more to play."""
        if len(self._playlist) > 1:
            return self._open_next() is not None
        if self._loops_without_gap:
            self._position, self._loops_told = (
                self.item.seek(self.item.start),
                max(self._loops_told - 1, 0),
            )
        elif self._playback.loop:
            self._jump_to(self.item.start)
        return self._playback.loop

    def _open_next(self) -> Item | None:
        """Turns to the next recording that can be opened, if there is one."""
        count = len(self._playlist)
        last = self._number + count if self._playback.loop else count - 1
        for number in (later % count for later in range(self._number + 1, last + 1)):
            try:
                item = self._playlist[number]()
            except (StreamEcgError, OSError) as error:
                if (failure := f"Recording {number + 1} was skipped. {error}") not in self.failures:
                    self.failures.append(failure)
                    self._say(failure)
                continue
            self._faults.follow(item.signals)
            self._interrupt(f"{NEXT_RECORDING}: {item.title}")
            self.item, self._number, self._part, self._position = item, number, None, item.start
            self._arrange()
            self._say("\n".join([f"Playing {item.title} as {item.summary}.", *item.notes]))
            return item
        return None

    def _interrupt(self, text: str) -> None:
        """Breaks off the stamps. The first sample after that comes with this text on ``NAME-jumps``."""
        if not math.isnan(self._stamp):
            jitters = _GAP_JITTERS * self._playback.jitter
            self._not_before = self._stamp + max(_GAP_SIGNAL / self._pace, _GAP_CLOCK, jitters)
        if not math.isnan(self._began):
            # Of several reasons for one break, the gravest counts.
            kinds = [RESUMED, JUMP, NEXT_RECORDING]
            reasons = filter(None, (text, self._break))
            self._break = max(reasons, key=lambda reason: kinds.index(reason.partition(":")[0]))
        self._stamp, self._loops_told = math.nan, 0

    def _arrange(self) -> None:
        """Fits the outlets to the recording and the speed. A new one waits for the old one's consumer."""
        replaced = self.outlets.replaces(self.item.headers, self._speed) & self.outlets.received
        if replaced:
            self.outlets.tell(PAUSED, self._now())
            self.stopping.wait(_DRAIN_SECONDS + self._unsent_seconds)
        self.outlets.arrange(self.item.headers, self._speed, self.item.length)
        self._awaited = (self._awaited | replaced) & self.item.headers.keys()
        self._awaited_until = self._now() + _RETURN_SECONDS
        self._update_state()

    @property
    def _unsent_seconds(self) -> float:
        """How long liblsl may need for what it has not yet sent. It does not say, and drops that at the end."""
        unsent = self.outlets.values_sent - (self._now() - self._began) * _SLOWEST_TRANSFER
        return min(unsent, BUFFERED_VALUES) / _SLOWEST_TRANSFER if unsent > 0 else 0.0

    def _linger(self) -> None:
        self.stopping.wait(2 * LINGER_SECONDS + self._unsent_seconds)

    def _jump_to(self, position: float) -> None:
        self._position, self._part = self.item.seek(position), None
        self._interrupt(_jump_text(self._position))
        self._update_state()

    def _pause(self) -> None:
        if not self._is_paused:
            self._is_paused = True
            self._interrupt(RESUMED)
            self.outlets.tell(PAUSED, self._now())
            self._update_state()

    def _resume(self) -> None:
        self._is_paused = False
        self._update_state()

    def _seek(self, seconds: float) -> None:
        if not 0 <= seconds < self.item.end:
            raise SettingsError(
                f"seek is {seconds:g}; give a second from 0 to before the end, at {self.item.end:g}."
            )
        self._jump_to(seconds)

    def _set_speed(self, factor: float) -> None:
        check_number("speed", factor)
        if factor != self._speed:
            self._interrupt(RESUMED)
            self._speed = factor
            self._position, self._part = self.item.seek(self._position), None
            self._arrange()

    def _next(self) -> None:
        if len(self._playlist) == 1 or not self._open_next():
            raise SettingsError("There is no further recording to play; use seek or quit.")

    def _fault(self, kind: str, seconds: float) -> None:
        if not is_built_in(kind):
            raise SettingsError(f"There is no fault {kind[:40]!r}; use one of {kinds_text()}.")
        if not seconds > 0:
            raise SettingsError(
                f"The fault lasts {seconds:g} s; give more than 0, or inf for no end."
            )
        self._faults.add(Fault(kind, self._played, seconds))
        self._update_state()

    def _clear(self) -> None:
        self._faults.clear(self._played)
        self._update_state()


def player_of(recording: Recording, playback: Playback) -> Player:
    """The player of one signal."""
    return Player([lambda: SignalItem(recording, playback)], playback)


def _jump_text(position: float) -> str:
    return f"{JUMP}: to {max(position, 0.0):.3f} s"
