"""The outlets and the recording, which outlive any one connection to the source."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamecg.core.metadata import StreamHeader
from streamecg.live.recorder import Recorder
from streamecg.lsl.outlet import Outlet

_RECORDED = ("clean", "beats", "fetal-beats", "events")


class Publisher:
    def __init__(self) -> None:
        self.outlets: dict[str, Outlet] = {}
        self.recorder: Recorder | None = None

    def arrange(self, headers: Mapping[str, StreamHeader]) -> None:
        """Keeps each outlet whose layout still holds, so that its consumers stay connected."""
        for suffix in list(self.outlets):
            old, new = self.outlets[suffix].header, headers.get(suffix)
            if not new or (old.info, old.format, old.speed) != (new.info, new.format, new.speed):
                del self.outlets[suffix]
        for suffix, header in headers.items():
            if suffix not in self.outlets:
                self.outlets[suffix] = Outlet(header)

    def push(self, suffix: str, rows: Any, stamps: Sequence[float]) -> None:
        outlet = self.outlets[suffix]
        outlet.push(rows, stamps)
        if self.recorder and suffix in _RECORDED:
            self.recorder.add(outlet.header, rows, stamps)

    def received(self) -> list[str]:
        return [suffix for suffix, outlet in self.outlets.items() if outlet.has_consumers()]
