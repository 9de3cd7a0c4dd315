"""Keeps quiet about a heart until it is clear that there is one."""

from streamecg.core.output import Output
from streamecg.core.results import Beat

_BEATS, _SECONDS, _QUALITY = 3, 5.0, 0.7


class HeartProof:
    """Holds beats back until three clear ones have come in a row; EEG gives one now and then."""

    def __init__(self) -> None:
        self.since: float | None = None
        self._held: list[Beat] = []
        self._held_labelled: list[Beat] = []

    def filter(self, found: Output) -> None:
        """Takes out of ``found`` what may not be said yet, and puts back what now may."""
        beats = []
        for beat in found.beats:
            if self.since is not None:
                beats.append(beat)
                continue
            recent = [held for held in self._held if beat.time - held.time < _SECONDS]
            self._held = [*recent, beat] if beat.quality > _QUALITY else []
            if len(self._held) == _BEATS:
                self.since, beats = self._held[0].time, list(self._held)
        found.beats = beats
        found.events = [
            e for e in found.events if self.since is not None and e.time > self._held[-1].time
        ]
        found.labelled = self.filter_labelled(found.labelled)

    def covers(self, time: float) -> bool:
        """Whether a heart had been proved by this time."""
        return self.since is not None and time > self._held[-1].time + self._held[-1].delay

    def filter_labelled(self, labelled: list[Beat]) -> list[Beat]:
        waiting = self._held_labelled + labelled
        self._held_labelled = waiting[-_BEATS:] if self.since is None else []
        return [beat for beat in waiting if self.since is not None and beat.time >= self.since]
