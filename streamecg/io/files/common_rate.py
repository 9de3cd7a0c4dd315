"""Brings channels of several rates to one."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from streamecg.core.channels import ChannelKind, is_trigger, kind_of
from streamecg.core.stage import Array
from streamecg.io.files.recording import piece_ranges

Rate = TypeVar("Rate", int, float)


def interpolation_notes(rates: Iterable[float], fs: float) -> list[str]:
    """Returns the notes for the user if the channels' rates differ."""
    note = f"Channels at other rates are interpolated to {fs:g} Hz."
    return [note] if len(set(rates)) > 1 else []


def common_rate(labels: Sequence[str], units: Sequence[str], counts: Sequence[Rate]) -> Rate:
    """Returns the highest rate, or number of samples a frame, among the ECG and EEG channels."""
    wanted = [
        count
        for label, unit, count in zip(labels, units, counts)
        if kind_of(label, unit=unit) is not ChannelKind.AUXILIARY
    ]
    return max(wanted or counts)


def at_common_rate(
    labels: Sequence[str], signals: Sequence[Array], counts: Sequence[int], frames: int, rate: int
) -> Array:
    """Interpolates ``frames`` frames to ``rate`` samples each; signals may run one frame on."""
    out = np.empty((frames * rate, len(signals)))
    for column, (label, signal, count) in enumerate(zip(labels, signals, counts)):
        if count == rate:
            out[:, column] = signal[: len(out)]
        else:
            out[:, column] = _values_at(np.arange(len(out) + 1) * count / rate, signal, label)
    return out


def joined_channels(
    labels: Sequence[str], signals: Sequence[Array], rates: Sequence[float], fs: float, length: int
) -> Iterator[Array]:
    """Whole channels, each at its own rate, as pieces at ``fs``. Past its end a channel is missing."""
    for first, end in piece_ranges(length, len(signals)):
        out = np.full((end - first, len(signals)), np.nan)
        for column, (label, signal, rate) in enumerate(zip(labels, signals, rates)):
            edges = np.arange(first, end + 1) * rate / fs
            if count := int(np.searchsorted(edges[:-1], len(signal))):
                out[:count, column] = _values_at(edges[: count + 1], signal, label)
        yield out


def _values_at(edges: Array, signal: Array, label: str) -> Array:
    """The signal at all but the last of these places.

    A trigger's codes are not interpolated. Each lasts until the next, and a short one is not missed.
    """
    low, high = int(edges[0]), min(int(edges[-1]) + 2, len(signal))
    if not is_trigger(label):
        return np.interp(edges[:-1], np.arange(low, high), signal[low:high])
    starts = np.minimum(edges.astype(int), high - 1) - low
    return np.fmax.reduceat(signal[low:high], starts)[:-1]
