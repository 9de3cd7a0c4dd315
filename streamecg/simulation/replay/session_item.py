"""A recorded session in a playlist: every stream under its own name, type and timing."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.io.files.recording import Recording
from streamecg.io.files.xdf.streams import XdfStreams
from streamecg.io.stream_header import (
    FILLED_GAPS,
    JUMPS_KEY,
    ORIGIN_ID,
    TRUTH_OF,
    TRUTH_PREFIX,
    StreamHeader,
    is_plausible,
)
from streamecg.simulation.replay.item import Part, Push
from streamecg.simulation.replay.playback import Playback
from streamecg.timing.stamps import without_wild

# The seconds between two pushes.
_TICK_SECONDS = 0.002
# A stream that lies further than these seconds from the signals is on another clock.
_SAME_CLOCK = 3600.0
# Sums of stamps are off by less than these seconds.
_ROUNDING = 1e-6


class _Cursor:
    """Gives one stream's rows as their stamps fall due, from the stamp ``first`` on."""

    def __init__(self, pieces: Iterator[tuple[Array, Array]], first: float) -> None:
        self._pieces, self._first = pieces, first
        self._stamps = self._due = self._rows = np.empty(0)
        self._latest = -math.inf

    def before(self, stamp: float) -> Iterator[tuple[Array, Array]]:
        while len(self._stamps) or self._refill():
            if not (count := int(np.searchsorted(self._due, stamp))):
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


class SessionItem:
    """The streams of a recorded session, except those that streamecg made. It has the form of ``Item``.

    Its seconds count from the first sample of any signal. Markers may come before that.
    """

    grace = 1.0

    def __init__(self, streams: XdfStreams, playback: Playback, title: str = "") -> None:
        self.streams, self.title, self.notes = streams, title, [*streams.faults[:5]]
        spans = {
            n: span
            for n, h in streams.headers.items()
            if (h.is_also or not (h.is_ours or h.is_jumps)) and (span := self._span(n))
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
        playback.stretch_of(end - origin)
        for number, (first, last) in [*spans.items()]:
            if first < origin - _SAME_CLOCK or last > end + _SAME_CLOCK:
                self.notes.append(
                    f"{streams.headers[number].info.name} is left out: it is on another clock."
                )
                del spans[number]
        # A lap lasts for one more sample than lies between its first and its last.
        period = 1 / max(streams.headers[number].info.fs for number in spans)
        self._origin, self.length = (
            origin,
            max(last for _, last in spans.values()) - origin + period,
        )
        self.start, self.end = playback.stretch_of(self.length)
        self.start = self.start or min(first for first, _ in spans.values()) - origin
        self.played = {number: self._header(number) for number in spans}
        self._keys = _keys_of(self.played)
        self.headers: Mapping[str, StreamHeader] = {
            self._keys[n]: h for n, h in self.played.items()
        }
        self.awaited: Collection[str] = self.headers
        self.signals: Mapping[str, Recording] = {
            self._keys[n]: self._recording(n) for n, h in self.played.items() if is_plausible(h)
        }
        names = ", ".join(header.info.name for header in self.played.values())
        self.summary = f"{names}: {self.end - self.start:.0f} s"
        self.seek(self.start)

    def seek(self, position: float) -> float:
        first = self._origin + position - _ROUNDING
        self._position = position
        self._cursors = {self._keys[n]: _Cursor(self._samples(n), first) for n in self.played}
        return position

    def next_part(self, pace: float, most: float) -> Part | None:
        seconds = min(_TICK_SECONDS * pace, most, self.end - self._position)
        if seconds < _ROUNDING:
            return None
        began, self._position = self._origin + self._position, self._position + seconds
        pushes = [
            Push(key, rows, stamps - began)
            for key, cursor in self._cursors.items()
            for stamps, rows in cursor.before(began + seconds - _ROUNDING)
        ]
        return Part(seconds, seconds, pushes)

    def _recording(self, number: int) -> Recording:
        """A signal as a recording, which is only good for sizing noise against."""
        info = self.streams.headers[number].info
        return Recording("XDF", info, 0, lambda: (rows for _, rows in self._samples(number)))

    def _samples(self, number: int) -> Iterator[tuple[Array, Array]]:
        """Yields a stream's samples.

        A signal's wild stamps are left unknown, and so fall due with their neighbours.
        """
        is_signal = self.streams.headers[number].is_signal
        for stamps, rows in self.streams.samples(number):
            yield without_wild(stamps) if is_signal else stamps, rows

    def _span(self, number: int) -> tuple[float, float] | None:
        """Returns a stream's first and last stamp, if it has any."""
        first = last = math.nan
        for stamps, _ in self._samples(number):
            if len(known := stamps[np.isfinite(stamps)]):
                first, last = known[0] if math.isnan(first) else first, known[-1]
        return None if math.isnan(first) else (float(first), float(last))

    def _header(self, number: int) -> StreamHeader:
        """Describes a stream's outlet. A truth stays tied to its source."""
        headers = self.streams.headers
        header, source_id, facts = headers[number], self._id_of(number), {**headers[number].facts}
        # These say what the stream was to the run that recorded it, and not what it is now.
        for of_the_recording in (ORIGIN_ID, JUMPS_KEY, *FILLED_GAPS):
            facts.pop(of_the_recording, None)
        if header.is_also:
            del facts["role"]
        if header.is_truth:
            source = next((n for n in headers if header.is_truth_of(headers[n])), number)
            facts[TRUTH_OF] = self._id_of(source)
            source_id = TRUTH_PREFIX + facts[TRUTH_OF]
        return replace(header, source_id=source_id, facts=facts)

    def _id_of(self, number: int) -> str:
        header = self.streams.headers[number]
        return f"replay:{header.source_id or header.info.name}#{number}"


def _keys_of(headers: Mapping[int, StreamHeader]) -> dict[int, str]:
    """A key for each stream that it has in other sessions too, so that a playlist keeps its outlet."""
    names = [header.info.name for header in headers.values()]
    return {n: f"{names[i]}#{names[:i].count(names[i])}" for i, n in enumerate(headers)}
