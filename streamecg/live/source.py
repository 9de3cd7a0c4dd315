"""Finds the source, watches other streams of its name, and finds it again when it has gone."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Sequence

from streamecg.core.errors import SettingsError
from streamecg.core.signal import is_supported_rate
from streamecg.io.lsl.discovery import (
    RESOLVE_SECONDS,
    Liveness,
    ResolvedStream,
    Resolver,
    matching,
    the_only,
)
from streamecg.io.lsl.inlet import Inlet, SourceLost
from streamecg.io.lsl.library import pylsl
from streamecg.io.stream_header import OWN_PREFIX

# Outlets that came up together are all listed this long after the first of them.
_SETTLE_SECONDS = 0.7
# A search takes up ports that outlets need, so while samples flow it runs only this often.
_POLL_SECONDS = 4.0
# Between two looks at the list during a search.
_PAUSE_SECONDS = 0.02
# A sender may leave its old outlet open when it makes a new one. A pause is shorter than this.
_ABANDONED_SECONDS = 10.0


class Identity:
    """Tells the source's outlet from other outlets of the same name.

    Two outlets that are up while one of them sends are two sources. Such an outlet is another source:
    it is never taken for our source, and nor is a later outlet with its id. ``wanted`` is how the
    user named the source.
    """

    def __init__(self, found: ResolvedStream, wanted: str | None) -> None:
        self.current = found
        self._chosen_by_id = wanted == found.source_id
        self._chosen_by_uid = wanted is not None and found.has_uid(wanted)
        self.other_sources: dict[str, ResolvedStream] = {}
        self._other_ids: set[str] = set()
        self._most_other_sources: Counter[str | None] = Counter()

    @property
    def shares_name(self) -> bool:
        """Whether any other source of this name has been seen."""
        return bool(self._most_other_sources)

    @property
    def id(self) -> str:
        """The id that tells the source from other streams of the same name."""
        has_twin = self._most_other_sources[self.current.source_id]
        return self.current.distinct_id([]) if not has_twin else self.current.short_uid

    def add_other_source(self, stream: ResolvedStream) -> None:
        """Notes an outlet of this name that belongs to another source."""
        self.other_sources = {
            uid: s for uid, s in self.other_sources.items() if s.probe() is not Liveness.GONE
        }
        self.other_sources[stream.uid] = stream
        self._other_ids |= {stream.source_id} - {"", self.current.source_id}
        for source_id in (None, stream.source_id):
            self._most_other_sources[source_id] = max(
                self._most_other_sources[source_id], len(self._other_sources_with(source_id))
            )

    def successor(
        self, newcomers: Sequence[ResolvedStream], liveness: Liveness, silence: float
    ) -> ResolvedStream | None:
        """Picks this source from the streams of its name that have appeared since the last sample.

        ``liveness`` is the current outlet's, and ``silence`` the seconds since its last sample.
        """
        own = self.current
        near = [s for s in newcomers if s.host == own.host and s.source_id not in self._other_ids]
        if same_id := [stream for stream in near if stream.source_id == own.source_id != ""]:
            is_free = liveness is Liveness.GONE or silence > _ABANDONED_SECONDS
            return self._unmistakable(same_id, own.source_id) if is_free else None
        keeps_its_id = own.source_id and (
            self._chosen_by_id or (self._chosen_by_uid and self.shares_name)
        )
        return (
            self._unmistakable(near, None)
            if liveness is Liveness.GONE and not keeps_its_id
            else None
        )

    def _other_sources_with(self, source_id: str | None) -> list[ResolvedStream]:
        return [s for s in self.other_sources.values() if source_id in (None, s.source_id)]

    def _unmistakable(
        self, streams: Sequence[ResolvedStream], source_id: str | None
    ) -> ResolvedStream | None:
        """The only one of ``streams``, unless it could be another source that was restarted."""
        present = sum(s.probe() is Liveness.ALIVE for s in self._other_sources_with(source_id))
        alive = [stream for stream in streams if stream.probe() is Liveness.ALIVE]
        return (
            alive[0] if len(alive) == 1 and present >= self._most_other_sources[source_id] else None
        )


class SourceSearch:
    """Offers an inlet for the source, from a thread of its own, since probing can take seconds.

    ``wanted`` is a name or an id; with none, the only plausible stream is taken. ``prefix`` is that
    of our outlets, if not the source's name. The session sets ``last_sample``, the time of the last
    arrival, and the source's ``clock_offset``. It reads ``notices``, and ``run_outlets``, which has
    the ids of all runs' outlets by uid.
    """

    def __init__(
        self,
        wanted: str | None,
        prefix: str | None = None,
        make_resolver: Callable[[str | None, str], Resolver] = Resolver,
    ) -> None:
        self._make_resolver = make_resolver
        self.wanted = wanted
        self.others_wanted: Sequence[str] = ()  # by the other people of the run
        self.prefix = prefix
        self._now = pylsl().local_clock
        self.identity: Identity | None = None
        self.last_sample = self.clock_offset = 0.0
        self.notices: deque[str] = deque()
        self.run_outlets: dict[str, str] = {}
        self._own_uid: str | None = None
        self._resolver: Resolver | None = None
        self._offer: Inlet | Exception | None = None
        self._failure: Exception | None = None
        self._is_gone = self._is_stalled = self._said_waiting = self.is_held = False
        self._poll_due = -math.inf
        self._first_seen: dict[str, float] = {}
        self._opened_at: dict[str, float] = {}
        self._passed_over: set[str] = set()
        self._mentioned: set[str] = set()
        self._wake, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="search", daemon=True)

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()
        self.note_stall(False)

    def hold(self) -> None:
        """Chooses nothing until ``follow_only`` says what."""
        self.is_held = True

    def follow_only(self, uid: str) -> None:
        """Takes this outlet, our own bridge's, and no other. Its name and id may be another's too."""
        self.wanted = self._own_uid = uid
        self.is_held = False

    def fail(self, error: Exception) -> None:
        """Makes ``take`` raise this error."""
        self._failure = error

    def take(self) -> Inlet | None:
        """The source's new outlet, once there is one. Raises what the search ran into."""
        offer = self._failure or self._offer
        if isinstance(offer, Exception):
            raise offer
        if offer and self.identity:
            self.identity.current, self.last_sample = offer.found, self._now()
            self._is_gone = self._is_stalled = False
            self._offer = None
        return offer

    def note_stall(self, is_stalled: bool) -> None:
        """Starts the search for a successor when the outlet falls silent, and ends it when samples come."""
        self._is_stalled, offer = is_stalled, self._offer
        if is_stalled:
            self._wake.set()
        elif isinstance(offer, Inlet):
            self._offer = None
            offer.close()

    def note_loss(self, *, for_good: bool = False) -> None:
        """The connection has ended. With ``for_good``, that outlet is not offered again."""
        if for_good and self.identity:
            self._passed_over.add(self.identity.current.uid)
        self._is_gone = True
        self._wake.set()

    @property
    def _is_seeking(self) -> bool:
        return self._offer is None and (self.identity is None or self._is_gone or self._is_stalled)

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._wake.clear()
                if self._is_seeking or self._now() >= self._poll_due:
                    self._look()
                else:
                    self._resolver = None
                self._wake.wait(_PAUSE_SECONDS if self._resolver else self._poll_due - self._now())
        except Exception as error:  # it is the session's to raise
            self._offer = error
        self._resolver = None

    def _look(self) -> None:
        name = self.identity.current.name if self.identity else None
        resolver = self._resolver = self._resolver or self._make_resolver(
            name, f"{OWN_PREFIX}{self.prefix or name}-"
        )
        streams = resolver.streams()
        is_complete = resolver.age > _SETTLE_SECONDS
        earlier = {} if is_complete else self._first_seen
        self._first_seen = earlier | {
            s.uid: self._first_seen.get(s.uid, self._now()) for s in streams
        }
        if is_complete:
            self.run_outlets = {s.uid: s.source_id for s in streams if s.header.is_ours}
            self._poll_due = self._next_poll()
        if self.identity is None:
            self._choose(streams, resolver.age)
        else:
            newcomers = self._sort_same_named(self.identity, streams)
            if self._is_seeking:
                self._seek_again(self.identity, streams, newcomers)

    def _choose(self, streams: list[ResolvedStream], waited: float) -> None:
        """Makes the first choice of a source."""
        if self.is_held:
            self._said_waiting = True  # the device says what it is waiting for
            return
        matches = matching([s for s in streams if s.uid not in self._passed_over], self.wanted)
        if not matches and waited > RESOLVE_SECONDS and not self._said_waiting:
            self._said_waiting = True
            wanted = f"the stream {self.wanted!r}" if self.wanted else "an ECG or EEG stream"
            visible = ", ".join(s.name for s in streams if not s.header.is_ours) or "none"
            self.notices.append(f"Waiting for {wanted}; start the device. Visible now: {visible}.")
        if any(map(self._has_settled, matches)) and (found := the_only(matches, streams)):
            identity = Identity(found, self.wanted)
            self.last_sample = self._now()
            self._sort_same_named(identity, streams)
            self._propose(identity, found)

    def _sort_same_named(
        self, identity: Identity, streams: list[ResolvedStream]
    ) -> list[ResolvedStream]:
        """Takes the streams that were up before the last sample for other sources, and returns the rest."""
        newcomers = []
        for stream in streams:
            is_known = stream.uid in (
                identity.current.uid,
                *identity.other_sources,
                *self._passed_over,
            )
            if is_known or stream.name != identity.current.name or not stream.header.may_be_signal:
                continue
            if not self._was_up_before_last_sample(stream):
                newcomers.append(stream)
            elif stream.probe() is not Liveness.GONE:
                identity.add_other_source(stream)
        return newcomers

    def _was_up_before_last_sample(self, stream: ResolvedStream) -> bool:
        if self._first_seen[stream.uid] < self.last_sample:
            return True
        # A sender may open its new outlet a moment before it has done with the old.
        limit = self.last_sample - _SETTLE_SECONDS
        if stream.created + self.clock_offset > limit:
            return False
        # Its clock may not be the old outlet's, as after a reboot, so it is asked.
        if stream.uid not in self._opened_at:
            self._opened_at[stream.uid] = stream.opened_at() or math.inf
        return self._opened_at[stream.uid] < limit

    def _seek_again(
        self, identity: Identity, streams: list[ResolvedStream], newcomers: list[ResolvedStream]
    ) -> None:
        """Offers the same source again, on its old outlet or a new one, if it is there."""
        own = identity.current
        is_usable = own.uid not in self._passed_over
        is_listed = any(stream.uid == own.uid for stream in streams)
        if self._is_gone and is_usable and is_listed and own.probe() is Liveness.ALIVE:
            self._propose(identity, own)  # only the connection broke
            return
        if self._own_uid:
            for stream in streams:
                if stream.uid == self._own_uid != own.uid and stream.uid not in self._passed_over:
                    self._propose(identity, stream)
            return
        # An outlet with our id needs no wait to see who else has come.
        ready = [s for s in newcomers if self._has_settled(s) or s.source_id == own.source_id != ""]
        if ready:
            liveness = Liveness.GONE if self._is_gone and is_usable else own.probe()
            found = identity.successor(newcomers, liveness, self._now() - self.last_sample)
            if found and found in ready:
                self._propose(identity, found)
                return
        if self._is_gone:
            self._mention(
                [s for s in streams if s.uid in identity.other_sources or s in ready], streams
            )

    def _mention(self, others: list[ResolvedStream], streams: list[ResolvedStream]) -> None:
        """Tells the user, once each, of streams of the same name that are not taken."""
        for stream in others:
            is_anothers = any(map(stream.is_called, self.others_wanted))
            if not is_anothers and stream.uid not in self._mentioned and self._has_settled(stream):
                self._mentioned.add(stream.uid)
                self.notices.append(
                    f"Another {stream.name} is up, but it may be someone else's, so it is left "
                    f"alone. To use it, start again with --stream {stream.distinct_id(streams)}."
                )

    def _next_poll(self) -> float:
        """The time of the next search. It is a round one, so that the searches of one run can share it."""
        return _POLL_SECONDS * round(self._now() / _POLL_SECONDS + 1)

    def _has_settled(self, stream: ResolvedStream) -> bool:
        return self._now() - self._first_seen[stream.uid] > _SETTLE_SECONDS

    def _propose(self, identity: Identity, found: ResolvedStream) -> None:
        """Connects to the stream, and leaves the inlet for ``take``."""
        try:
            inlet = Inlet(found, needs_rate=True)
        except SourceLost:
            return
        if not (found.header.is_signal or is_supported_rate(inlet.header.info.fs)):
            inlet.close()
            fault = f"{found.describe()} sends only about {inlet.rate:.3g} samples a second"
            if self.wanted and self.identity is None:
                raise SettingsError(f"{fault}; choose a sampled signal from 'streamecg list'.")
            self.notices.append(f"{fault}, so it is left alone.")
            self._passed_over.add(found.uid)
            return
        self._resolver, self._poll_due = None, self._next_poll()
        self.identity, self._offer = identity, inlet
