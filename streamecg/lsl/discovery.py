"""Finds streams. Everything is resolved and filtered here, as LSL's queries are not escaped."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.metadata import StreamHeader, parse_header
from streamecg.core.sources import plausible
from streamecg.lsl.library import pylsl

# Every outlet answers within this long.
RESOLVE_SECONDS = 2.0


@dataclass(frozen=True)
class Found:
    header: StreamHeader
    host: str
    uid: str
    created: float
    handle: Any

    def describe(self) -> str:
        info = self.header.info
        rate = f"{info.fs:g} Hz" if info.fs else "irregular"
        return f"{info.name} ({info.kind or 'no type'}, {info.channels} ch, {rate}, on {self.host})"

    def answers_to(self, name: str) -> bool:
        own = self.header.info.name
        return name in (own, f"{own}@{self.host}", self.header.source_id, self.uid)


class Finder:
    """Keeps asking the network for as long as it exists."""

    def __init__(self) -> None:
        self._resolver = pylsl().ContinuousResolver(forget_after=2.5)
        self._started = time.monotonic()

    @property
    def age(self) -> float:
        return time.monotonic() - self._started

    def streams(self) -> list[Found]:
        found = []
        for info in self._resolver.results():
            try:
                header = parse_header(xml_of(info))
            except StreamEcgError:
                continue
            found.append(Found(header, info.hostname(), info.uid(), info.created_at(), info))
        return sorted(found, key=lambda stream: (stream.header.info.name, -stream.created))


def xml_of(info: Any) -> str:
    try:
        return str(info.as_xml())
    except UnicodeDecodeError as error:  # a sender that wrote µV in its own code page
        return bytes(error.object).decode("latin-1")


def candidates(streams: Sequence[Found]) -> list[Found]:
    likely = plausible([stream.header for stream in streams])
    return [stream for stream in streams if stream.header in likely]


def choose(streams: Sequence[Found], name: str | None) -> Found | None:
    """The stream of that name, or the only plausible one; None if there is none yet."""
    if name is None:
        matches = candidates(streams)
    else:
        matches = [stream for stream in streams if stream.answers_to(name)]
        matches = matches or [s for s in streams if s.header.info.name.lower() == name.lower()]
        if matches and not any(stream.header.is_signal for stream in matches):
            raise SettingsError(
                f"{matches[0].describe()} carries markers or irregular samples; "
                "choose a sampled signal from 'streamecg list'."
            )
        matches = [stream for stream in matches if stream.header.is_signal]
    # An outlet that was restarted may be listed beside its old self for a moment.
    distinct = {(s.header.info.name, s.host, s.header.source_id): s for s in reversed(matches)}
    if len(distinct) > 1:
        listed = "".join(f"\n  {s.describe()}, id {s.header.source_id}" for s in distinct.values())
        raise SettingsError(
            f"Several streams could be meant; choose one with --stream NAME, NAME@HOST or ID:{listed}"
        )
    return next(iter(distinct.values()), None)
