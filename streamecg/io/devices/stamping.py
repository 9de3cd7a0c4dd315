"""Gives counted samples their stamps, with each loss as a gap of its true length."""

from streamecg.io.devices.base import Block
from streamecg.timing.device_clock import COUNTED, DeviceClock
from streamecg.timing.late_or_lost import Counted, LateOrLost


class Stamper:
    """Stamps the samples of a device whose samples are counted, by itself or by us."""

    def __init__(self) -> None:
        self._judge, self._clock = LateOrLost(), DeviceClock(COUNTED)

    def feed(self, counted: Counted, cycle: float) -> list[Block]:
        """The blocks that are ready. ``cycle`` is as ``LateOrLost`` takes it."""
        blocks = []
        for samples, times, arrival in self._judge.feed(counted, cycle):
            if len(stamps := self._clock.stamps(times, arrival)):
                blocks.append(Block(samples[-len(stamps) :], stamps))
        return blocks
