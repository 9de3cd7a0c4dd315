"""Decides which outlet, if any, is the same source as one that has stopped."""

from collections import Counter
from collections.abc import Sequence

from streamecg.io.lsl.discovery import Liveness, ResolvedStream

# A sender may leave its old outlet open when it makes a new one. A pause is shorter than this.
_ABANDONED_SECONDS = 10.0


class Identity:
    """Tells the source's outlet from its namesakes, the other outlets of the same name.

    Two outlets that are up while one of them sends are two sources. Such a namesake is a stranger:
    it is never taken for our source, and nor is a later outlet with its id. ``wanted`` is how the
    user named the source.
    """

    def __init__(self, found: ResolvedStream, wanted: str | None) -> None:
        self.current = found
        self._chosen_by_id = wanted == found.source_id
        self._chosen_by_uid = wanted is not None and found.has_uid(wanted)
        self.strangers: dict[str, ResolvedStream] = {}
        self._other_ids: set[str] = set()
        self._most_strangers: Counter[str | None] = Counter()

    @property
    def has_namesakes(self) -> bool:
        """Whether any other source of this name has been seen."""
        return bool(self._most_strangers)

    @property
    def id(self) -> str:
        """The id that tells the source from other streams of the same name."""
        has_twin = self._most_strangers[self.current.source_id]
        return self.current.distinct_id([]) if not has_twin else self.current.short_uid

    def add_stranger(self, stream: ResolvedStream) -> None:
        """Notes an outlet of this name that belongs to another source."""
        self.strangers = {
            uid: s for uid, s in self.strangers.items() if s.probe() is not Liveness.GONE
        }
        self.strangers[stream.uid] = stream
        self._other_ids |= {stream.source_id} - {"", self.current.source_id}
        for source_id in (None, stream.source_id):
            self._most_strangers[source_id] = max(
                self._most_strangers[source_id], len(self._strangers_with(source_id))
            )

    def successor(
        self, newcomers: Sequence[ResolvedStream], liveness: Liveness, silence: float
    ) -> ResolvedStream | None:
        """Of the namesakes that have appeared since the last sample, the one that is this source.

        ``liveness`` is the current outlet's, and ``silence`` the seconds since its last sample.
        """
        own = self.current
        near = [s for s in newcomers if s.host == own.host and s.source_id not in self._other_ids]
        if same_id := [stream for stream in near if stream.source_id == own.source_id != ""]:
            is_free = liveness is Liveness.GONE or silence > _ABANDONED_SECONDS
            return self._unmistakable(same_id, own.source_id) if is_free else None
        keeps_its_id = own.source_id and (
            self._chosen_by_id or (self._chosen_by_uid and self.has_namesakes)
        )
        return (
            self._unmistakable(near, None)
            if liveness is Liveness.GONE and not keeps_its_id
            else None
        )

    def _strangers_with(self, source_id: str | None) -> list[ResolvedStream]:
        return [s for s in self.strangers.values() if source_id in (None, s.source_id)]

    def _unmistakable(
        self, streams: Sequence[ResolvedStream], source_id: str | None
    ) -> ResolvedStream | None:
        """The only one of ``streams``, unless it could be a stranger that was restarted."""
        present = sum(s.probe() is Liveness.ALIVE for s in self._strangers_with(source_id))
        alive = [stream for stream in streams if stream.probe() is Liveness.ALIVE]
        return alive[0] if len(alive) == 1 and present >= self._most_strangers[source_id] else None
