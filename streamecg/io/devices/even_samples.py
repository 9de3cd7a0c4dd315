"""Turns a board's lines into samples at an even rate."""

import math
from collections.abc import Sequence

import numpy as np

from streamecg.io.devices.base import Block
from streamecg.io.devices.board_layout import BoardLayout, Timebase
from streamecg.io.devices.lines import Line
from streamecg.timing.device_clock import DeviceClock

# Lines further apart than this many samples have a gap between them.
_LONGEST_STEP = 2.9
# Rounding errors, as a share of a sample and as a share of the step between two lines.
_SAMPLE_ROUNDING, _STEP_ROUNDING = 1e-6, 1e-4
# A count that gains this many seconds on the arrivals in one line is damaged.
_MOST_GAIN = 1.0


class EvenSamples:
    """Resamples a board's lines to its rate, and stamps them.

    Samples that it took evenly pass unchanged. A line that cannot be read is a missing sample.
    """

    def __init__(self, layout: BoardLayout) -> None:
        self._layout, self._clock = layout, DeviceClock()
        self._missing = [math.nan] * len(layout.signals)
        # The last line: its time in the board's seconds, its ticks, its arrival and its values.
        self._time = 0.0
        self._ticks = math.nan
        self._arrival = math.nan
        self._values = self._missing
        self._was_off, self._next = False, 1

    def feed(self, lines: Sequence[Line], arrival: float) -> Block | None:
        """The samples up to the last of these lines, if there are any."""
        fs, times, rows = self._layout.fs, [], []
        for line in lines:
            earlier_time, earlier = self._time, self._values
            self._advance(line, arrival)
            width = self._time - earlier_time
            if width * fs > _LONGEST_STEP and not self._was_off:
                self._next = math.ceil(self._time * fs - _SAMPLE_ROUNDING)
                earlier = self._values
            while (time := self._next / fs) <= self._time + _SAMPLE_ROUNDING / fs:
                share = (time - earlier_time) / width if width else 1.0
                is_at_line = share > 1 - _STEP_ROUNDING
                rows.append(
                    self._values
                    if is_at_line
                    else [a + share * (b - a) for a, b in zip(earlier, self._values)]
                )
                times.append(time)
                self._next += 1
        if not times:
            return None
        self._clock.observe(self._time, arrival)
        return Block(np.array(rows), self._clock.stamps(np.array(times)))

    def _advance(self, line: Line, arrival: float) -> None:
        """Makes this the last line, and moves the board's time on to it."""
        layout = self._layout
        is_row = len(line.values) == self._layout.width and not line.is_lead_off
        waited = arrival - self._arrival if self._arrival == self._arrival else 0.0
        ticks = line.end if layout.timebase is Timebase.BYTES else math.nan
        if layout.timebase is Timebase.COLUMN and is_row and layout.time_column is not None:
            ticks = line.values[layout.time_column]
        step = (ticks - self._ticks) * layout.tick
        if not 0 <= step < waited + _MOST_GAIN:  # no count, a wrap, or a damaged line
            step = 1 / layout.fs
        if layout.timebase is not Timebase.BYTES and line.is_lead_off:
            step = min(waited, 1.0)  # such lines come at a pace of their own
        self._was_off = line.is_lead_off
        self._time, self._ticks, self._arrival = self._time + step, ticks, arrival
        self._values = [line.values[c] for c in layout.signals] if is_row else self._missing
