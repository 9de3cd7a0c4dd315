"""A run's LSL outlets, and the ids that keep a receiver with one source and one layout.

liblsl reconnects an inlet to any outlet of the same name and id, and does not look at the rate.
"""

import hashlib
import uuid
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from streamecg.core.stage import Array
from streamecg.io.lsl.outlet import Outlet
from streamecg.io.stream_header import OWN_PREFIX, StreamHeader


class Outlets:
    """The outlet of each track.

    An id is ``streamecg:NAME``, with ``@TAG`` where that would not tell two sources apart, and with
    ``#LAYOUT`` for each layout of a track after its first.
    """

    def __init__(self) -> None:
        self.by_track: dict[str, Outlet] = {}
        self.tag = ""
        self._first_layouts: dict[str, object] = {}
        self._own_uids: set[str] = set()

    def arrange(self, headers: Mapping[str, StreamHeader]) -> None:
        """Keeps each outlet whose layout and id still hold, so that its receivers stay connected."""
        wanted = {track: replace(h, source_id=self._id(track, h)) for track, h in headers.items()}
        for track, outlet in list(self.by_track.items()):
            if track not in wanted or _identity(wanted[track]) != _identity(outlet.header):
                del self.by_track[track]
        for track in [track for track in wanted if track not in self.by_track]:
            self.by_track[track] = Outlet(wanted[track])
            self._own_uids.add(self.by_track[track].uid)

    def avoid(self, visible: Mapping[str, str], events_name: str, tag: str) -> bool:
        """Takes ``tag`` if another run has our ids; ``visible`` has the ids of outlets by uid.

        Returns whether the ids have changed, so that the outlets must be arranged again.
        """
        taken: Collection[str] = {id for uid, id in visible.items() if uid not in self._own_uids}
        before = self.tag
        while self._base_id(events_name) in taken:
            self.tag = f"{tag}-{uuid.uuid4().hex[:4]}" if self.tag else tag
        return self.tag != before

    def unfound(self, visible: Collection[str]) -> list[str]:
        """Returns the names of the outlets that got no port of LSL's range, and that a search has not found."""
        strays = [outlet for outlet in self.by_track.values() if outlet.has_chance_port]
        return [outlet.header.info.name for outlet in strays if outlet.uid not in visible]

    def push(self, track: str, rows: Array, stamps: Sequence[float]) -> None:
        self.by_track[track].push(rows.tolist() if rows.dtype.kind == "O" else rows, stamps)

    def received(self) -> list[str]:
        """The tracks that have a receiver."""
        return [track for track, outlet in self.by_track.items() if outlet.has_consumers()]

    def _base_id(self, name: str) -> str:
        return f"{OWN_PREFIX}{name}@{self.tag}" if self.tag else OWN_PREFIX + name

    def _id(self, track: str, header: StreamHeader) -> str:
        layout = header.info, header.format
        if self._first_layouts.setdefault(track, layout) == layout:
            return self._base_id(header.info.name)
        digest = hashlib.sha256(repr(layout).encode()).hexdigest()[:6]
        return f"{self._base_id(header.info.name)}#{digest}"


def _identity(header: StreamHeader) -> tuple[str, float]:
    """What an outlet is opened again for. A replay's new speed leaves the id, so that receivers return."""
    return header.source_id, header.replay_speed
