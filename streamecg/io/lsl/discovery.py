"""Finds streams. Everything is resolved and filtered here, as LSL's queries are not escaped."""

import ctypes
import math
import re
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.lsl.library import make_inlet, pylsl
from streamecg.io.stream_header import OWN_PREFIX, StreamHeader, is_plausible, parse_header

# Every outlet answers within this long.
RESOLVE_SECONDS = 2.0
# An outlet that does not answer a direct request within this long is silent.
_PROBE_SECONDS = 1.0
# An outlet stays listed for this long after its last answer, as one answer may be missed.
_FORGET_SECONDS = 2.5
# A list that is no older than this is given again.
_FRESH_SECONDS = 0.04


class Liveness(Enum):
    """What an outlet does when it is asked directly. A paused or unreachable one is silent."""

    ALIVE = auto()
    SILENT = auto()
    GONE = auto()


@dataclass(frozen=True)
class ResolvedStream:
    """One outlet. ``uid`` is new each time it is opened; the source id in ``header`` may last."""

    header: StreamHeader
    host: str
    uid: str
    created: float
    handle: Any

    @property
    def name(self) -> str:
        return self.header.info.name

    @property
    def source_id(self) -> str:
        return self.header.source_id

    @property
    def short_uid(self) -> str:
        return self.uid[:8]

    def describe(self) -> str:
        """One line for the user."""
        info = self.header.info
        rate = f"{info.fs:g} Hz" if info.fs else "irregular"
        return f"{info.name} ({info.kind or 'no type'}, {info.channels} ch, {rate}, on {self.host})"

    def has_uid(self, text: str) -> bool:
        return text in (self.uid, self.short_uid)

    def is_called(self, text: str) -> bool:
        """Whether the text is its name, its uid or its source id."""
        return text in (self.name, f"{self.name}@{self.host}", self.source_id) or self.has_uid(text)

    def distinct_id(self, others: Iterable["ResolvedStream"]) -> str:
        """What ``--stream`` takes to choose this one: its source id, unless that is no help."""
        rivals = [other for other in others if other.uid != self.uid]
        is_shared = any(self.source_id in (other.source_id, other.name) for other in rivals)
        return self.short_uid if is_shared or not self.source_id else self.source_id

    def full_header(self, timeout: float = _PROBE_SECONDS) -> StreamHeader | Liveness:
        """The header with its labels and facts, which only the outlet gives; or why there is none."""
        lsl = pylsl()
        try:
            info = make_inlet(self.handle, max_buflen=1).info(timeout)
        except lsl.util.TimeoutError:
            return Liveness.SILENT
        except lsl.util.LostError:
            return Liveness.GONE
        # A dead outlet's port may have gone to another.
        return parse_header(xml_of(info)) if info.uid() == self.uid else Liveness.GONE

    def opened_at(self) -> float | None:
        """Returns when the outlet was opened, in our clock, if that can be measured. This takes 0.6 s."""
        lsl = pylsl()
        with suppress(lsl.util.TimeoutError, lsl.util.LostError):
            inlet = make_inlet(self.handle, max_buflen=1)
            return self.created + float(inlet.time_correction(2 * _PROBE_SECONDS))
        return None

    def probe(self) -> Liveness:
        """Asks the outlet itself whether it is there."""
        header = self.full_header()
        return header if isinstance(header, Liveness) else Liveness.ALIVE


class Resolver:
    """Lists the streams on the network, and keeps asking for as long as it exists.

    With ``name``, only streams of that name and those whose id starts with ``id_prefix`` answer.
    """

    def __init__(self, name: str | None = None, id_prefix: str = OWN_PREFIX) -> None:
        query = None
        if name and re.fullmatch(r"[ -&(-~]+", name + id_prefix):  # what LSL can put in quotes
            query = f"(name='{name}' or starts-with(source_id,'{id_prefix}'))"
        self._resolver = pylsl().ContinuousResolver(pred=query, forget_after=_FORGET_SECONDS)
        self._started = time.monotonic()
        self._listed: dict[str, ResolvedStream] = {}
        self._listed_at, self._lock = -math.inf, threading.Lock()

    @property
    def age(self) -> float:
        """The seconds for which it has been asking."""
        return time.monotonic() - self._started

    def streams(self) -> list[ResolvedStream]:
        """The streams that answer, by name and then by age."""
        with self._lock:
            if time.monotonic() > self._listed_at + _FRESH_SECONDS:
                self._listed, self._listed_at = dict(self._answers()), time.monotonic()
        return sorted(self._listed.values(), key=lambda stream: (stream.name, stream.created))

    def _answers(self) -> Iterator[tuple[str, ResolvedStream]]:
        for info in self._resolver.results():
            uid = info.uid()
            with suppress(StreamEcgError):
                yield (
                    uid,
                    self._listed.get(uid)
                    or ResolvedStream(
                        parse_header(xml_of(info)), info.hostname(), uid, info.created_at(), info
                    ),
                )


class SharedResolver:
    """Lets several searches use one resolver, since each would take ports and make every outlet answer."""

    def __init__(self) -> None:
        self._current: Callable[[], Resolver | None] = lambda: None
        self._lock = threading.Lock()

    def __call__(self, *_: object) -> Resolver:
        """The resolver that another search is using, or else a new one. It lists every stream."""
        with self._lock:
            resolver = self._current() or Resolver()
            self._current = weakref.ref(resolver)
            return resolver


def xml_of(info: Any) -> str:
    """A stream's XML. pylsl's ``as_xml`` leaks liblsl's copy, which adds up over days."""
    library = pylsl().lib.lib
    get_xml = library["lsl_get_xml"]  # a function object of our own, so that pylsl's keeps its type
    get_xml.restype = ctypes.c_void_p
    text = ctypes.c_void_p(get_xml(info.obj))
    raw = ctypes.string_at(text)
    library["lsl_destroy_string"](text)
    try:
        return raw.decode()
    except UnicodeDecodeError:  # a sender that wrote µV in its own code page
        return raw.decode("latin-1")


def data_ports_of(info: Any) -> dict[int, int]:
    """The TCP port from which an outlet sends its samples, for each IP version that it serves."""
    found = re.findall(r"<v([46])data_port>([1-9]\d*)", xml_of(info))
    return {int(version): int(port) for version, port in found}


def without_stale(matches: Sequence[ResolvedStream]) -> list[ResolvedStream]:
    """Returns the matches that are still there. A restarted outlet is briefly listed twice."""
    return [s for s in matches if len(matches) == 1 or s.probe() is not Liveness.GONE]


def matching(streams: Sequence[ResolvedStream], wanted: str | None) -> list[ResolvedStream]:
    """The signals with that name or id; with none given, those that could be an ECG or an EEG."""
    if wanted is None:
        with_no_rate = [stream for stream in streams if stream.header.is_biosignal_with_no_rate]
        return [stream for stream in streams if is_plausible(stream.header)] or with_no_rate
    matches = [s for s in streams if s.is_called(wanted)]
    matches = matches or [stream for stream in streams if stream.name.lower() == wanted.lower()]
    if matches and not any(stream.header.may_be_signal for stream in matches):
        raise SettingsError(
            f"{matches[0].describe()} carries markers; "
            "choose a sampled signal from 'streamecg list'."
        )
    return [stream for stream in matches if stream.header.may_be_signal]


def the_only(
    matches: Sequence[ResolvedStream], streams: Sequence[ResolvedStream]
) -> ResolvedStream | None:
    """The one match that is still there, if any. Several are an error that lists them."""
    matches = without_stale(matches)
    if len(matches) > 1:
        listed = "".join(f"\n  {s.describe()}, id {s.distinct_id(streams)}" for s in matches)
        raise SettingsError(
            f"Several streams could be meant; choose one with --stream NAME, NAME@HOST or ID:{listed}"
        )
    return next(iter(matches), None)


def runs_by_source(streams: Sequence[ResolvedStream]) -> dict[str, list[str]]:
    """For each source's uid, the names under which runs are publishing it."""
    runs: dict[str, list[str]] = {}
    for stream in streams:
        if stream.header.is_ours and stream.name.endswith("-clean"):
            header = stream.full_header()
            if isinstance(header, StreamHeader):
                for source in streams:
                    if is_source_of(source, header):
                        runs.setdefault(source.uid, []).append(stream.name.removesuffix("-clean"))
    return runs


def is_source_of(source: ResolvedStream, outlet: StreamHeader) -> bool:
    """Whether a run's outlet names this stream as its source."""
    facts = outlet.facts
    is_named = (facts.get("source"), facts.get("source_host")) == (source.name, source.host)
    known_as = facts.get("source_id", "")
    return is_named and (known_as == source.source_id or source.has_uid(known_as))
