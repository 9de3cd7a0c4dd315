"""Notices when processing falls behind the source."""

# An overload is this much signal waiting, while processing takes this share of real time.
_BEHIND_SECONDS, _BUSY_SHARE = 0.5, 0.7
# Each review keeps this share of the totals, so that they describe the last second or so.
_DECAY = 0.8
# Seconds for which work stays paused, the first time and at most.
_FIRST_REST, _LONGEST_REST = 5.0, 120.0


class LoadGuard:
    """Decides when to shed optional work: when samples queue up and processing is the cause.

    Each overload that soon follows another doubles the pause.
    """

    def __init__(self) -> None:
        self.shedding = False
        self._busy = self._signal = 0.0
        self._rest, self._changed = _FIRST_REST / 2, -_LONGEST_REST

    def count(self, busy: float, signal: float) -> None:
        """Notes that it took ``busy`` seconds to process ``signal`` seconds."""
        self._busy += busy
        self._signal += signal

    def review(self, now: float, waiting: float) -> bool:
        """Whether ``shedding`` has just changed. ``waiting`` is the seconds of signal in the queue."""
        overloaded = waiting > _BEHIND_SECONDS and self._busy > _BUSY_SHARE * self._signal
        self._busy, self._signal = _DECAY * self._busy, _DECAY * self._signal
        calm = waiting < _BEHIND_SECONDS and now - self._changed > self._rest
        if not (calm if self.shedding else overloaded):
            return False
        if not self.shedding:
            relapse = now - self._changed < _LONGEST_REST
            self._rest = min(2 * self._rest, _LONGEST_REST) if relapse else _FIRST_REST
        self.shedding, self._changed = not self.shedding, now
        return True
