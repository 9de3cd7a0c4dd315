"""Turns a board's lines into samples at an even rate."""

import math
from collections.abc import Sequence

import numpy as np

from streamecg.io.devices.base import Block
from streamecg.io.devices.board_layout import BoardLayout, Timebase
from streamecg.io.devices.lines import Line
from streamecg.io.devices.rows import Row, RowReader
from streamecg.io.devices.stamping import Stamper
from streamecg.io.devices.time_column import TimeColumn
from streamecg.timing.gaps import SHORTEST_BREAK
from streamecg.timing.late_or_lost import Counted

# A remark may keep the board from sampling for this many seconds, which are bridged by a line.
_LONGEST_REMARK = 0.08
# Rounding errors, as a share of a sample and as a share of the step between two rows.
_SAMPLE_ROUNDING, _STEP_ROUNDING = 1e-6, 1e-4
# After a break in the board's time, arrivals alone say what was lost, for this many seconds.
_UNCERTAIN_SECONDS = 1.5


class EvenSamples:
    """Resamples a board's rows to its rate, and stamps them.

    Samples that it took evenly pass unchanged. A row that cannot be read is a missing sample.
    """

    def __init__(self, layout: BoardLayout) -> None:
        self._layout, self._stamper = layout, Stamper()
        self._rows, self._column = RowReader(layout.forms), TimeColumn(layout.tick, 1 / layout.fs)
        self._missing = [math.nan] * len(layout.signals)
        # The last row: itself, its time in the board's seconds, its arrival and its values.
        self._row: Row | None = None
        self._time, self._arrival, self._values = 0.0, math.nan, self._missing
        # The time of the last row whose time column could be read.
        self._column_time = 0.0
        self._uncertain_until, self._next = -math.inf, 1

    def feed(self, lines: Sequence[Line], arrival: float) -> list[Block]:
        """The samples that these lines make ready."""
        fs, times, samples = self._layout.fs, [], []
        for row in self._rows.feed(lines):
            earlier_time, earlier, last = self._time, self._values, self._row
            self._advance(row, arrival)
            width = self._time - earlier_time
            longest = self._layout.longest_step / fs + _LONGEST_REMARK * row.follows_remark
            if not last or (width > longest and not last.is_lead_off):
                self._next = max(math.ceil(self._time * fs - _SAMPLE_ROUNDING), self._next)
                earlier = self._values
            while (time := self._next / fs) <= self._time + _SAMPLE_ROUNDING / fs:
                share = (time - earlier_time) / width if width else 1.0
                is_at_row = share > 1 - _STEP_ROUNDING
                between = [a + share * (b - a) for a, b in zip(earlier, self._values)]
                samples.append(self._values if is_at_row else between)
                times.append(time)
                self._next += 1
        if not times:
            return []
        is_counted = self._layout.timebase is Timebase.COLUMN and arrival > self._uncertain_until
        counted = Counted(np.array(samples), np.array(times), arrival)
        return self._stamper.feed(counted, self._column.cycle if is_counted else 0.0)

    def _advance(self, row: Row, arrival: float) -> None:
        """Makes this the last row, and moves the board's time on to it."""
        layout, last = self._layout, self._row
        waited, step = arrival - self._arrival if last else 0.0, 1 / layout.fs
        if layout.timebase is Timebase.BYTES and last:
            step = (row.end - last.end) * layout.tick
        elif row.is_lead_off:
            step = min(waited, 1.0)  # such lines come at a pace of their own
        elif layout.time_column is not None and row.values:
            step = self._column_step(row.values[layout.time_column], waited, arrival)
        self._row, self._time, self._arrival = row, self._time + step, arrival
        self._values = [row.values[c] for c in layout.signals] if row.values else self._missing

    def _column_step(self, ticks: float, waited: float, arrival: float) -> float:
        """The seconds since the last row. If the column does not tell, a break is left."""
        period, unread = 1 / self._layout.fs, self._time - self._column_time
        if math.isnan(ticks):
            return period
        seconds = self._column.step(ticks, waited + unread)
        if seconds is None and self._column_time:
            self._next += math.ceil(SHORTEST_BREAK / period)
            self._uncertain_until = arrival + _UNCERTAIN_SECONDS
        step = period if seconds is None else max(seconds - unread, 0.0)
        self._column_time = self._time + step
        return step
