"""Keeps time on a link that loses packets too often for each gap to be judged by itself."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.gap_detector import GapDetector
from streamecg.timing.line_fit import LineFit
from streamecg.timing.packet_loss import Link, LossDetector

# A rate that the stamps have shown is given up only after more lossy reviews in a row than this.
_REVIEWS_TO_OVERRULE = 6
# Added to a lag in packets before it is rounded down, since jitter only ever makes packets late.
_ROUNDING = 0.4


class LossyLink:
    """Watches for a link that keeps losing packets.

    While ``is_lossy``, the stamps say nothing of the rate, so ``line`` is held at the declared one, and
    every lasting lag of a packet is a gap at once.
    """

    def __init__(self, line: LineFit, gaps: GapDetector) -> None:
        self._line, self._gaps, self._declared = line, gaps, line.nominal
        self.detector = LossDetector(line.nominal)
        self.is_lossy, self._lossy_reviews = False, 0

    def review(self) -> int:
        """Updates ``is_lossy``. When that begins, returns the samples already lost unnoticed."""
        link = self.detector.review()
        self._lossy_reviews = self._lossy_reviews + 1 if link is Link.LOSSY else 0
        if self.is_lossy:
            self.is_lossy = link is not Link.SOUND
            return 0
        needed = 0 if self._line.nominal == self._declared else _REVIEWS_TO_OVERRULE
        if self._lossy_reviews <= needed:
            return 0
        self.is_lossy = True
        self._line.restart(self._declared, self.detector.packet)
        return self.detector.uncounted

    def find_losses(self, raw: Array) -> tuple[Array, Array]:
        """The stamps with every setting of the clock undone, and the samples lost before each."""
        line, packet = self._line, self.detector.packet
        stamps = raw + self._gaps.shift
        lag = (stamps - line.origin) / line.period - line.count - np.arange(len(stamps))
        lasting = np.minimum.accumulate(np.nan_to_num(lag, posinf=0, neginf=0)[::-1])[::-1]
        step = lasting[0] * line.period
        if not abs(step) < self._gaps.longest_gap:  # the clock was set
            self._gaps.shift -= step
            stamps, lasting = stamps - step, lasting - lasting[0]
        packets = np.maximum(np.floor(lasting / packet + _ROUNDING), 0)
        return stamps, np.diff(packets * packet, prepend=0)
