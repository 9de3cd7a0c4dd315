"""Finds the packets among a file's stamps, since a file does not say which rows came together."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import (
    LONGEST_BURST,
    LONGEST_PACKET,
    burst_ends,
    counted_packet_ends,
    packet_ends,
)
from streamecg.timing.whole_seconds import are_whole_seconds

# Packets are regular if this share of at least so many has one size, and comes on time to these seconds.
_REGULAR_SHARE, _FEWEST_PACKETS, _REGULAR_SECONDS = 0.8, 8, 0.05
# A packet of over these seconds is large. Its stamps are counted if they span this share of it.
_LARGE_SECONDS, _LEAST_COUNTED = 0.5, 0.2
# The steps between packets vary by these seconds at least. Equal steps come from rounding or from losses.
_LEAST_JITTER = 5e-5


def known_packet_ends(stamps: Array, period: float) -> Array:
    """The rows that end a packet. Only their stamps are sure to be near the time of their samples."""
    ends = packet_ends(stamps, period)
    if np.diff(ends, prepend=-1).max() * period > LONGEST_PACKET:  # even stamps with a few gaps
        ends = np.append(burst_ends(stamps, period), len(stamps) - 1)
    ends = np.union1d(ends, np.flatnonzero(np.diff(stamps) < -LONGEST_BURST))
    # The last row may be in the middle of a packet, unless each sample is one.
    return ends if len(ends) > 1 and ends[-2] == ends[-1] - 1 else ends[:-1]


def counted_packets(stamps: Array) -> tuple[int, float] | None:
    """The size and the rate of large, regular packets whose stamps are counted back from their last."""
    ends = counted_packet_ends(stamps)[:-1]
    sizes, steps = np.diff(ends), np.diff(stamps[ends])
    if len(sizes) < _FEWEST_PACKETS or are_whole_seconds(stamps, ends):
        return None
    size, seconds = np.median(sizes), np.median(steps)
    is_regular = (sizes == size) & (np.abs(steps - seconds) < _REGULAR_SECONDS)
    is_counted = np.median(np.diff(stamps)) * size > _LEAST_COUNTED * seconds
    is_large = _LARGE_SECONDS < seconds < LONGEST_PACKET
    between = stamps[ends + 1] - stamps[ends]
    has_jitter = np.median(np.abs(between - np.median(between))) > _LEAST_JITTER
    if is_counted and is_large and has_jitter and is_regular.mean() > _REGULAR_SHARE:
        return int(size), float(size / steps[is_regular].mean())
    return None


def as_bursts(stamps: Array, size: int) -> Array:
    """Gives each row the last stamp of its packet, since the others may be counted at a wrong rate.

    The last packet may be unfinished, so its stamps are counted on until it has ``size`` rows.
    """
    ends, last = counted_packet_ends(stamps)[:-1], stamps[-1]
    if len(ends):
        last += max(size - (len(stamps) - 1 - ends[-1]), 0) * np.median(np.diff(stamps))
    return np.append(stamps[ends], last)[np.searchsorted(ends, np.arange(len(stamps)))]
