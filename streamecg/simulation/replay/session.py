"""Plays every stream of a recorded session, each under its own name, type and timing."""

import math
import threading
import uuid
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.xdf.chunks import VALUE_TYPES
from streamecg.io.files.xdf.streams import XdfStreams
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.outlet import LINGER_SECONDS, Outlet
from streamecg.io.stream_header import ORIGIN_ID, TRUTH_KEY, TRUTH_OF, TRUTH_PREFIX
from streamecg.simulation.replay.player import Playback, refuse_late_start
from streamecg.timing.stamps import without_wild

# In seconds: between two pushes; and after the first consumer, for it to connect to the other streams.
_TICK_SECONDS, _GRACE_SECONDS = 0.002, 1.0
# A stream that lies further than these seconds from the signals is on another clock.
_SAME_CLOCK = 3600.0


class _Cursor:
    """Gives one stream's rows as their stamps fall due, from the stamp ``first`` on."""

    def __init__(self, pieces: Iterator[tuple[Array, Array]], first: float) -> None:
        self._pieces, self._first = pieces, first
        self._stamps = self._due = self._rows = np.empty(0)
        self._latest = -math.inf

    def until(self, stamp: float) -> Iterator[tuple[Array, Array]]:
        while len(self._stamps) or self._refill():
            if not (count := int(np.searchsorted(self._due, stamp, "right"))):
                return
            yield self._stamps[:count], self._rows[:count]
            self._stamps, self._due, self._rows = (
                self._stamps[count:],
                self._due[count:],
                self._rows[count:],
            )

    def _refill(self) -> bool:
        for stamps, rows in self._pieces:
            # A row goes out as soon as it or any later one is due, so one wild stamp holds up nothing.
            soonest = np.fmin.accumulate(stamps[::-1])[::-1]
            due = np.fmax.accumulate(np.r_[self._latest, soonest])[1:]
            self._latest, is_kept = due[-1], due >= self._first
            if is_kept.any():
                stamps = np.where(np.isnan(stamps), due, stamps)
                self._stamps, self._due, self._rows = stamps[is_kept], due[is_kept], rows[is_kept]
                return True
        return False


class SessionPlayer:
    """Plays the streams of a recorded session, except those that streamecg made.

    ``start`` counts from the first sample of any signal.

    The outlets exist from the moment it is made.
    """

    def __init__(self, streams: XdfStreams, playback: Playback, start: float) -> None:
        self._streams, self._playback, self.notes = streams, playback, [*streams.faults[:5]]
        spans = {
            n: span
            for n, h in streams.headers.items()
            if (h.is_also or not h.is_ours) and (span := self._span(n))
        }
        sampled = [n for n in spans if streams.headers[n].is_signal]
        # What was only recorded beside the sources may be on a clock of its own.
        signals = [
            spans[n] for n in [n for n in sampled if not streams.headers[n].is_also] or sampled
        ]
        if not signals:
            raise StreamEcgError(
                "The recording has no signal but streamecg's own; name one with --stream."
            )
        origin, end = min(first for first, _ in signals), max(last for _, last in signals)
        refuse_late_start(start, end - origin)
        for number, (first, last) in [*spans.items()]:
            if first < origin - _SAME_CLOCK or last > end + _SAME_CLOCK:
                self.notes.append(
                    f"{streams.headers[number].info.name} is left out: it is on another clock."
                )
                del spans[number]
        self._first = origin + start if start else min(first for first, _ in spans.values())
        # A lap lasts for one more sample than lies between its first and its last.
        period = 1 / max(streams.headers[number].info.fs for number in spans)
        self.seconds = max(last for _, last in spans.values()) - self._first + period
        self._key_suffix = uuid.uuid4().hex[:8]
        self.outlets = {number: self._open(number) for number in spans}
        self.stopping = threading.Event()

    def play(self) -> None:
        """Sends the session at its pace, until it ends or ``stopping`` is set."""
        playback, clock = self._playback, pylsl().local_clock
        while playback.wait and not any(outlet.has_consumers() for outlet in self.outlets.values()):
            if self.stopping.wait(_TICK_SECONDS):
                break
        self.stopping.wait(_GRACE_SECONDS * playback.wait)
        began = clock()
        end = began + (playback.duration or math.inf)
        while self._play_lap(began, end) and playback.loop:
            began += self.seconds / playback.replay_speed
        self.stopping.wait(2 * LINGER_SECONDS)
        self.outlets = {}

    def _play_lap(self, began: float, end: float) -> bool:
        """Plays the session once, and returns whether it reached the end. Both times are on our clock."""
        speed, clock = self._playback.replay_speed, pylsl().local_clock
        cursors = {n: _Cursor(self._samples(n), self._first) for n in self.outlets}
        while not self.stopping.wait(_TICK_SECONDS):
            now = min(clock(), end)
            for number, cursor in cursors.items():
                for stamps, rows in cursor.until(self._first + (now - began) * speed):
                    self._push(self.outlets[number], rows, began + (stamps - self._first) / speed)
            if now == end or (now - began) * speed >= self.seconds:
                return now < end
        return False

    def _samples(self, number: int) -> Iterator[tuple[Array, Array]]:
        """Yields a stream's samples.

        A signal's wild stamps are left unknown, and so fall due with their neighbours.
        """
        is_signal = self._streams.headers[number].is_signal
        for stamps, rows in self._streams.samples(number):
            yield without_wild(stamps) if is_signal else stamps, rows

    def _span(self, number: int) -> tuple[float, float] | None:
        """Returns a stream's first and last stamp, if it has any."""
        first = last = math.nan
        for stamps, _ in self._samples(number):
            if len(known := stamps[np.isfinite(stamps)]):
                first, last = known[0] if math.isnan(first) else first, known[-1]
        return None if math.isnan(first) else (float(first), float(last))

    def _open(self, number: int) -> Outlet:
        """Opens a stream's outlet. A truth stays tied to its source, and to this playing of it."""
        headers = self._streams.headers
        header, source_id = headers[number], self._id_of(number)
        facts = {**header.facts, "speed": repr(header.replay_speed * self._playback.replay_speed)}
        # These say what the stream was to the run that recorded it, and not what it is now.
        facts.pop(ORIGIN_ID, None)
        if header.is_also:
            del facts["role"]
        if header.truth_key:
            facts[TRUTH_KEY] += self._key_suffix
        if header.is_truth:
            source = next((n for n in headers if header.is_truth_of(headers[n])), number)
            facts[TRUTH_OF] = self._id_of(source)
            source_id = TRUTH_PREFIX + facts[TRUTH_OF]
        return Outlet(replace(header, source_id=source_id, facts=facts))

    def _id_of(self, number: int) -> str:
        header = self._streams.headers[number]
        return f"replay:{header.source_id or header.info.name}#{number}"

    @staticmethod
    def _push(outlet: Outlet, rows: Array, stamps: Array) -> None:
        if rows.dtype.kind == "O":
            outlet.push(rows.tolist(), stamps.tolist())
        else:
            outlet.push(
                np.ascontiguousarray(rows, VALUE_TYPES[outlet.header.format]), stamps.tolist()
            )
