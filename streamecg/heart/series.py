"""Turns one heart's detections into beats, each with its interval, rate and variability."""

from streamecg.core.results import Beat, Interval
from streamecg.heart.detection.detector import Detection
from streamecg.heart.intervals import HeartRate, IntervalRule, Variability

# What a beat needs to count as normal before its label is known.
TRUSTED_QUALITY, _TRUSTED_LIKENESS = 0.5, 0.8


class BeatSeries:
    """``window`` is the seconds over which variability is measured."""

    def __init__(self, fs: float, window: float, speed: float = 1.0) -> None:
        self._fs = fs
        self._rate = HeartRate(speed)
        self.variability = Variability(window, speed)
        self._rule = IntervalRule(judges_timing=True)
        self.last: Beat | None = None
        self.last_intervals: list[Interval] = []

    def add(self, found: Detection, lead: int, *, gives_rate: bool = True) -> Beat:
        """``lead`` is the input channel. Without ``gives_rate``, the rate starts afresh here."""
        time = found.position / self._fs
        rr, hr = self._rate.add(time, found.joined)
        if not gives_rate:
            hr = self._rate.add(time, False)[1]
        trusted = found.quality > TRUSTED_QUALITY and found.likeness > _TRUSTED_LIKENESS
        self.last_intervals = self._rule.add(time, rr, trusted)
        for interval in self.last_intervals:
            self.variability.add(interval)
        delay = found.known_at / self._fs - time
        rmssd = self.variability.rmssd()
        self.last = Beat(round(found.position), time, rr, hr, found.quality, rmssd, delay, lead)
        return self.last
