"""Tells a link that keeps losing small packets from a source that is only slower than it says.

Both fall behind the declared rate. A slow source does so steadily, and a late packet is made up
for by the next ones. Lost packets leave steps of whole packets, at random, that are never made up.
"""

from collections import deque
from enum import Enum, auto

import numpy as np

from streamecg.core.stage import Array

_WINDOW_SECONDS = 12.0
# Timing errors under this do not matter to intervals.
_HARMLESS_SECONDS = 0.015
_FEWEST_STEPS, _FEWEST_UNEVEN_STEPS, _HORIZON_STEPS = 8, 40, 10


class Link(Enum):
    SOUND = auto()
    DOUBTFUL = auto()
    LOSSY = auto()


class LossWatch:
    """``rate`` is the declared samples in a second of stamps.

    After ``review``, ``packet`` is the samples in a packet, and ``uncounted`` those that the last
    seconds lack beyond the losses that ``add`` was told of.
    """

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._chunks: deque[Array] = deque()
        self._known_losses: deque[int] = deque()
        self._count = 0
        self.link, self.packet, self.uncounted = Link.SOUND, 1, 0

    def add(self, stamps: Array, lost: int) -> None:
        self._chunks.append(stamps)
        self._known_losses.append(lost)
        self._count += len(stamps)

    def review(self) -> None:
        while self._count * self._period > _WINDOW_SECONDS and len(self._chunks) > 1:
            self._count -= len(self._chunks.popleft())
            self._known_losses.popleft()
        self.link = Link.SOUND
        if not self._chunks:
            return
        shortfall = self._chunks[-1][-1] - self._chunks[0][0] - self._count * self._period
        if shortfall > 3 * _HARMLESS_SECONDS:
            self.link = self._judge(np.concatenate(self._chunks))
            self.uncounted = max(round(shortfall / self._period) - sum(self._known_losses), 0)

    def _packet_ends(self, stamps: Array) -> tuple[Array, Array]:
        """The last sample of each packet, and how far it is behind the declared rate.

        Within a packet, stamps are either counted back by exactly the period, or nearly equal.
        """
        lag = stamps - np.arange(len(stamps)) * self._period
        if np.mean(np.abs(np.diff(lag)) < 1e-7) > 0.3:
            lag[1:-1] = np.median((lag[:-2], lag[1:-1], lag[2:]), axis=0)  # a lone wild stamp
            ends = np.flatnonzero(np.abs(np.diff(lag)) > 1e-7)
        else:
            ends = np.flatnonzero(np.diff(stamps) > 0.5 * self._period)
        return ends, lag[ends]

    def _judge(self, stamps: Array) -> Link:
        ends, lag = self._packet_ends(stamps)
        if len(ends) < 3:
            return Link.SOUND
        self.packet = int(np.quantile(np.diff(ends), 0.2))
        duration = self.packet * self._period
        packets_behind = np.diff(lag) / duration
        is_step = packets_behind > 0.6
        sizes = packets_behind[is_step]
        behind = packets_behind.sum()
        if len(sizes) < 2 or not 0.7 * behind < sizes.sum() < 2 * behind:
            return Link.SOUND
        at, lag = ends[1:][is_step], lag[1:][is_step]
        # What is left of the lag once a steady rate is taken out.
        wander = lag - np.interp(at, at[[0, -1]], lag[[0, -1]])
        is_harmless = np.ptp(np.quantile(wander, [0.1, 0.9])) < max(
            0.7 * _HARMLESS_SECONDS, 0.7 * duration
        )
        if len(sizes) < _FEWEST_STEPS:
            return Link.SOUND if is_harmless and is_step.all() else Link.DOUBTFUL
        if is_harmless:
            return Link.SOUND
        are_whole = np.mean(np.abs(sizes - np.round(sizes)) < 0.25) > 0.85
        if are_whole and np.mean(np.abs(packets_behind) < 0.25) > 0.2:
            return Link.LOSSY
        if len(sizes) < _FEWEST_UNEVEN_STEPS:
            return Link.DOUBTFUL
        # Jitter hides the steps. It does not build up, though, as random losses do.
        moves = wander[_HORIZON_STEPS:] - wander[:-_HORIZON_STEPS]
        far = np.median(np.abs(moves - np.median(moves)))
        near = np.mean(np.abs(np.diff(wander)))
        is_heavy = behind * duration > 0.15 * (stamps[-1] - stamps[0])
        if not is_heavy or far < max(1.1 * near, 0.5 * _HARMLESS_SECONDS):
            return Link.SOUND
        return Link.LOSSY if far > max(1.7 * near, _HARMLESS_SECONDS) else Link.DOUBTFUL
