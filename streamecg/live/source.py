"""Finds the source, and finds it again when it has gone."""

import socket

from streamecg.lsl.discovery import RESOLVE_SECONDS, Finder, Found, choose
from streamecg.lsl.inlet import Inlet, SourceLost


class SourceSearch:
    """Searches only between ``start`` and ``stop``, since searching keeps the network busy."""

    def __init__(self, name: str | None) -> None:
        self.name = name
        self._finder: Finder | None = None
        self._first_seen: float | None = None
        self._gone: dict[str, float] = {}
        self._found: Found | None = None
        self._known: set[str] = set()

    @property
    def is_local(self) -> bool:
        return self._found is not None and self._found.host == socket.gethostname()

    @property
    def is_overdue(self) -> bool:
        return self._finder is not None and self._finder.age > RESOLVE_SECONDS

    def visible(self) -> list[str]:
        streams = self._finder.streams() if self._finder else []
        return [stream.header.info.name for stream in streams if not stream.header.is_ours]

    def start(self, lost: str | None = None) -> None:
        if self._finder is None:
            self._finder, self._first_seen = Finder(), None
            self._gone = {lost: 0.0} if lost else {}

    def stop(self) -> None:
        self._finder = None

    def poll(self, current: str | None = None) -> Inlet | None:
        """An inlet, once there is a stream other than the one with the uid ``current``."""
        self.start()
        assert self._finder
        age = self._finder.age
        # A dead outlet stays listed for a while; one that was only out of reach gets tried again.
        streams = [
            stream
            for stream in self._finder.streams()
            if stream.uid != current and age - self._gone.get(stream.uid, -9) > 3
        ]
        if self._found:  # the same device as before, if it can be told from its namesakes
            own = (self._found.host, self._found.header.source_id)
            named = [s for s in streams if s.header.info.name == self._found.header.info.name]
            same = [s for s in named if (s.host, s.header.source_id) == own]
            strangers = [s for s in named if s.host == own[0] and s.uid not in self._known]
            found = next(iter(same or strangers), None)
        else:
            self._known = {stream.uid for stream in streams}
            found = choose(streams, self.name)
            if found and self.name is None:  # wait for the others, in case there are several
                self._first_seen = age if self._first_seen is None else self._first_seen
                found = found if age > max(RESOLVE_SECONDS * 0.6, self._first_seen + 0.6) else None
        if found is None:
            return None
        try:
            inlet = Inlet(found)
        except SourceLost:
            self._gone[found.uid] = age
            return None
        self._found, self.name = found, found.header.info.name
        return inlet
