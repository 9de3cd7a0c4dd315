"""Follows each channel's samples, and keeps the state that the rules give it for each second."""

import math
from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.channel_state.rules import (
    ABDOMEN,
    BRAIN,
    CHANNEL,
    EYE,
    HEART,
    MISSING,
    judge,
)
from streamecg.core.channels import GOOD, ChannelKind
from streamecg.core.signal import SignalInfo, millivolts_per
from streamecg.core.stage import Array
from streamecg.dsp import biquad
from streamecg.dsp.jit import Record, inline_kernel, inner_kernel
from streamecg.dsp.missing import usable
from streamecg.dsp.ring_buffer import RingBuffer

_KINDS = {ChannelKind.ECG: HEART, ChannelKind.EOG: EYE, ChannelKind.ABDOMEN: ABDOMEN}
# In Hz: what lies below the first is baseline, and channels are compared at about the second.
_BASELINE, _SLOW_RATE = 1.5, 100
# A rail is met with a step of over this many of the converter's own, unlike a rounded peak. It is
# also steeper than a slope that crosses the signal's range this many times a second, unlike a level baseline.
_STEEP_STEPS, _STEEP_RANGES = 3, 8.0
# A state takes effect this many seconds after its second has ended, so that the live loop need not
# stop for it.
_LAG_SECONDS = 0.25


class ChannelCheck:
    """Judges the input's ``columns`` once a second.

    Row ``k`` of ``states`` is what was known after ``k`` seconds, with ``MISSING`` for a channel that had
    no samples. The first row calls every channel good.
    """

    def __init__(
        self, info: SignalInfo, columns: Sequence[int], kinds: Sequence[ChannelKind]
    ) -> None:
        self.columns, self.labels = [*columns], info.pick(columns).labels
        self._fs, self.lag = info.fs, round(_LAG_SECONDS * info.fs)
        self._channels = np.zeros(len(columns), CHANNEL)
        self._channels["kind"] = [_KINDS.get(kinds[c], BRAIN) for c in columns]
        sizes = [millivolts_per(info.units[c]) for c in columns]
        self._channels["scale"] = sizes if all(sizes) else 1.0
        self._channels["least_step"] = self._channels["bottom"] = np.inf
        self._channels["top"], self._channels["verdict"] = -np.inf, MISSING
        self._channels["top_rail"] = self._channels["bottom_rail"] = np.nan
        self._channels["steep"] = _STEEP_RANGES / info.fs
        self._high_pass = biquad.butterworth(_BASELINE, info.fs, high=True)
        self._stride = max(round(info.fs / _SLOW_RATE), 1)
        self._slow = np.zeros((len(columns), round(2 * info.fs / self._stride)))
        self._scratch = np.zeros((3, len(columns))), np.zeros_like(self._slow)
        self._raw_columns = np.array(self.columns)
        # The last row of ``states`` that has a bad channel.
        self._count, self._last_bad_row = 0, -1
        self.states = RingBuffer(len(columns), dtype=np.int8)
        self.states.append(np.full((1, len(columns)), GOOD))

    def process(self, table: Array, filtered: Array) -> None:
        """Takes the chain's table for a block. ``filtered`` are the columns with the channels free of hum."""
        end = self._count + len(table)
        states = np.empty(
            (self._seconds_in(end) - self._seconds_in(self._count), len(self.columns)), np.int8
        )
        _follow(
            table, self._raw_columns, filtered, self._count, self._fs, self._high_pass, self._stride,
            self._channels, self._slow, *self._scratch, states,
        )  # fmt: skip
        self._count = end
        if len(states):
            self.states.append(states)
            if (states > GOOD).any():
                self._last_bad_row = self.states.end - 1

    def is_all_good_from(self, sample: int) -> bool:
        """Whether no channel has counted as bad from this sample on. It is much quicker than ``bad_at``."""
        row = max(self._seconds_in(sample - self.lag), 0)
        return self._last_bad_row < min(row, self.states.end - 1)

    def bad_at(self, samples: Array | int) -> Array:
        """Whether each channel counts as bad at each of these samples, as (samples, channels)."""
        seconds = np.maximum((np.asarray(samples) - self.lag) // self._fs, 0).astype(int)
        return self.states.rows[np.minimum(seconds, self.states.end - 1) - self.states.start] > GOOD

    def steady_until(self, sample: int, places: Array) -> int:
        """The sample up to which the channels at these places surely stay as good or bad as at this one."""
        second = max(self._seconds_in(sample - self.lag), 0)
        are_bad = self.states.rows[second - self.states.start :, places] > GOOD
        changes = np.flatnonzero((are_bad != are_bad[0]).any(axis=1))
        second += int(changes[0]) if len(changes) else len(are_bad)
        return math.ceil(second * self._fs) + self.lag

    def forget_before(self, seconds: float) -> None:
        self.states.drop_before(int(seconds))

    def _seconds_in(self, samples: int) -> int:
        return int(samples // self._fs)


@inline_kernel
def _note_raw(channel: Record, x: float) -> None:
    """Follows the extremes of a second, and counts the samples that have run into one and stay there."""
    step = abs(x - channel.last)
    if step:
        channel.entry, channel.last_step = max(step, channel.last_step), step
        channel.least_step, channel.last = min(channel.least_step, step), x
    least_entry = max(
        _STEEP_STEPS * channel.least_step, channel.steep * (channel.top - channel.bottom)
    )
    is_pinned = step == 0 and channel.entry > least_entry
    channel.at_top = 0.0 if x > channel.top else channel.at_top + (is_pinned and x == channel.top)
    channel.at_bottom = (
        0.0 if x < channel.bottom else channel.at_bottom + (is_pinned and x == channel.bottom)
    )
    channel.top, channel.bottom = max(channel.top, x), min(channel.bottom, x)


@inline_kernel
def _note_filtered(channel: Record, y: float, high_pass: Array) -> None:
    channel.bends += abs(y - 2 * channel.old + channel.older)
    channel.old, channel.older = y, channel.old
    # The tiny offset keeps the state of a flat channel from decaying into slow subnormal numbers.
    swing, channel.first, channel.second = biquad.step(
        high_pass, y - channel.offset + 1e-60, channel.first, channel.second
    )
    channel.count, channel.squares = channel.count + 1, channel.squares + swing * swing
    channel.slow_sum += swing


@inner_kernel
def _follow(
    table: Array, raw: Array, filtered: Array, first: int, fs: float, high_pass: Array, stride: int,
    channels: Array, slow: Array, scratch: Array, in_order: Array, states: Array,
) -> None:  # fmt: skip
    """Takes the table's rows, from sample ``first`` on, and fills ``states`` for each second that ends."""
    judged, length = 0, slow.shape[1]
    for n in range(len(table)):
        for c in range(len(channels)):
            channel, x, y = channels[c], table[n, raw[c]], table[n, filtered[c]]
            if not usable(x + y):
                channel.is_running = 0.0
                continue
            if not channel.is_running:
                channel.last, channel.offset, channel.old, channel.older = x, y, y, y
                channel.is_running, channel.first, channel.second = 1.0, 0.0, 0.0
            _note_raw(channel, x)
            _note_filtered(channel, y, high_pass)
        count = first + n + 1
        if count % stride == 0:
            for c in range(len(channels)):
                slow[c, count // stride % length], channels[c].slow_sum = channels[c].slow_sum, 0.0
        if count // fs > (count - 1) // fs:
            for c in range(len(channels)):
                for i in range(length):
                    in_order[c, i] = slow[c, (count // stride + 1 + i) % length]
            judge(channels, in_order, int(fs), scratch, states[judged])
            judged += 1
