"""A measure and a device, as another package adds them."""

import itertools
import math

import numpy as np

import streamecg
from streamecg.plugins import Block, Description, Device, DiscoveredDevice, Track, rows_from


class Steps:
    """How much longer each interval is than the one before. It is NaN unless both are used."""

    def __init__(self, context):
        self.track = Track("steps", fields=("step",), units=("ms",), delay=context.label_delay)
        self._last = math.nan

    def process(self, update):
        values = []
        for interval in update.intervals:
            length = 1000 * interval.rr if interval.used else math.nan
            values.append([length - self._last])
            self._last = length
        return rows_from(self.track, [interval.time for interval in update.intervals], values)


class Metronome(Device):
    """A synthetic heart. Its address is its rate, as in metronome:80."""

    FS, BLOCK = 250, 10

    @staticmethod
    def find():
        return [DiscoveredDevice("metronome:60", "a synthetic heart")]

    def connect(self):
        rate, context = float(self.address or 60), self.context
        ecg = streamecg.synthetic_ecg(60, self.FS, heart_rate=rate).signal
        info = streamecg.SignalInfo(self.FS, ("ECG",), ("mV",), name="metronome", kind="ECG")
        yield Description(info, id=f"metronome:{rate:g}")
        start = context.now()
        for first in itertools.count(0, self.BLOCK):
            numbers = np.arange(first, first + self.BLOCK)
            stamps = start + numbers / self.FS
            if context.stopping.wait(max(stamps[-1] - context.now(), 0)):
                return
            yield Block(ecg[numbers % len(ecg)], stamps)
