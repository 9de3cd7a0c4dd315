"""Turns one heart's detections into beats, each with its interval, rate and variability."""

from streamecg.beats.detector import Detection
from streamecg.beats.rhythm import HeartRate, Variability
from streamecg.core.results import Beat

# What a beat needs to count as normal before its label is known.
TRUSTED_QUALITY, _TRUSTED_LIKENESS = 0.5, 0.8


class BeatSeries:
    """``window`` is the seconds over which variability is measured."""

    def __init__(self, fs: float, window: float) -> None:
        self._fs, self._rate, self.variability = fs, HeartRate(), Variability(window)
        self.last: Beat | None = None

    def add(self, found: Detection, lead: int, *, gives_rate: bool = True) -> Beat:
        """``lead`` is the input channel. Without ``gives_rate``, the rate starts afresh here."""
        time = found.position / self._fs
        rr, hr = self._rate.add(time, found.joined)
        if not gives_rate:
            hr = self._rate.add(time, False)[1]
        trusted = found.quality > TRUSTED_QUALITY and found.likeness > _TRUSTED_LIKENESS
        self.variability.add(time, rr, trusted)
        delay = found.known_at / self._fs - time
        rmssd = self.variability.sliding.rmssd()
        self.last = Beat(round(found.position), time, rr, hr, found.quality, rmssd, delay, lead)
        return self.last
