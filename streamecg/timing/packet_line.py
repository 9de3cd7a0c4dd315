"""Draws a line through the prompt packets among a few stamps, without the help of earlier ones."""

from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.stamps import packet_ends

# The promptest packet is taken from each span of these seconds, and from at least so many spans.
_SPAN_SECONDS, _FEWEST_SPANS = 0.15, 8
# No more packets than this are used, since every pair is compared.
_MOST_PACKETS = 40
# Three packets show a line if they keep within these seconds of it. Otherwise that takes five.
_FEWEST_PACKETS, _STRAIGHT_SECONDS, _ENOUGH_PACKETS = 3, 0.015, 5
# The rate is another if the lag drifts by these seconds and this many times its spread.
_LEAST_DRIFT, _DRIFT_SPREADS = 0.06, 3
# Packets that seem this many times too fast are a backlog, and show no rate.
_FASTEST = 200
# A drift is steady if the usual wait between two packets shows this share of it. A loss does not.
_STEADY_SHARE = 1 / 3


class PacketLine(NamedTuple):
    """A line through the prompt packets, which puts row ``i`` at ``start + i * period``.

    ``spread`` is their usual distance from it, and ``packet`` the seconds of signal in one, or 0.
    ``is_clear`` says that enough of them have come. Those before row ``first_prompt`` were late.
    """

    start: float
    period: float
    spread: float
    packet: float
    is_clear: bool
    first_prompt: int


def fit_packets(stamps: Array, period: float, known_ends: Array) -> PacketLine:
    """Draws a line through these stamps, with this ``period`` unless they clearly show another.

    ``known_ends`` are rows that are known to end a packet. Without them, even stamps between regular
    losses look like long packets of a slower source.
    """
    ends = np.union1d(packet_ends(stamps, period), known_ends)
    rows = _promptest(ends, stamps[ends], period)[:_MOST_PACKETS]
    times, shown = stamps[rows], _period_of(rows, stamps[rows])
    if shown < period / _FASTEST:
        shown = 0.0
    levels = times - rows * (shown or period)
    misses = np.abs(levels - np.median(levels))
    spread = float(np.median(misses))
    is_clear = len(rows) >= (
        _FEWEST_PACKETS if misses.max() < _STRAIGHT_SECONDS else _ENOUGH_PACKETS
    )
    drift, usual = shown - period, np.median(np.diff(times) / np.diff(rows)) if shown else period
    is_steady = (usual - period) * drift > _STEADY_SHARE * drift**2
    if shown and is_steady and abs(drift) * np.ptp(rows) > _LEAST_DRIFT + _DRIFT_SPREADS * spread:
        period = shown
    # The later packets may follow another fault.
    start = float((times - rows * period)[:_FEWEST_PACKETS].min())
    is_prompt = stamps[ends] - ends * period < start + _LEAST_DRIFT + _DRIFT_SPREADS * spread
    packet = float(np.median(np.diff(ends))) * period if len(ends) > 1 else 0.0
    return PacketLine(start, period, spread, packet, is_clear, int(ends[is_prompt.argmax()]))


def _promptest(rows: Array, times: Array, period: float) -> Array:
    """The row that lags least in each span of time. Of a backlog that comes at once, that is the last."""
    width = min(_SPAN_SECONDS, float(np.ptp(times)) / _FEWEST_SPANS) or _SPAN_SECONDS
    order = np.argsort(times - rows * period)
    return np.sort(rows[order][np.unique((times[order] - times[0]) // width, return_index=True)[1]])


def _period_of(rows: Array, times: Array) -> float:
    """The median slope over all pairs of packets, or 0 if there are too few."""
    if len(rows) < _FEWEST_PACKETS:
        return 0.0
    first, second = np.triu_indices(len(rows), 1)
    slopes = (times[second] - times[first]) / (rows[second] - rows[first])
    return float(np.median(slopes))
