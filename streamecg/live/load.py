"""Notices when processing falls behind the source."""

_BEHIND_SECONDS = 0.5
_BUSY_SHARE = 0.7
_FIRST_REST, _LONGEST_REST = 5.0, 120.0


class LoadGuard:
    """Sheds when samples queue up and we are the cause. Each relapse doubles the rest."""

    def __init__(self) -> None:
        self.shedding = False
        self._busy = self._signal = 0.0
        self._rest, self._changed = _FIRST_REST / 2, -_LONGEST_REST

    def count(self, busy: float, signal: float) -> None:
        """It took ``busy`` seconds to process ``signal`` seconds."""
        self._busy += busy
        self._signal += signal

    def review(self, now: float, waiting: float) -> bool:
        """Whether ``shedding`` has just changed."""
        overloaded = waiting > _BEHIND_SECONDS and self._busy > _BUSY_SHARE * self._signal
        self._busy, self._signal = 0.8 * self._busy, 0.8 * self._signal
        calm = waiting < _BEHIND_SECONDS and now - self._changed > self._rest
        if not (calm if self.shedding else overloaded):
            return False
        if not self.shedding:
            relapse = now - self._changed < _LONGEST_REST
            self._rest = min(2 * self._rest, _LONGEST_REST) if relapse else _FIRST_REST
        self.shedding, self._changed = not self.shedding, now
        return True
