"""A board that prints its samples as lines of text, such as an Arduino with an AD8232."""

import itertools
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import serial
from serial.tools import list_ports

from streamecg.core.signal import SignalInfo
from streamecg.io.devices.base import (
    Connection,
    Description,
    Device,
    DeviceContext,
    DeviceError,
    DiscoveredDevice,
)
from streamecg.io.devices.board_samples import (
    BAUD_RATES,
    BoardLayout,
    EvenSamples,
    first_fresh,
    learn_layout,
)
from streamecg.io.devices.lines import Line, LineReader, looks_like_text
from streamecg.io.devices.usb_port import UsbPort
from streamecg.io.serial_ports import split_port, why_not_open

# A baud rate is judged on this many bytes, or on what came in this long after the first if that is
# at least this many.
_TRIAL_BYTES, _TRIAL_SECONDS, _FEWEST_TRIAL_BYTES = 200, 0.4, 40
# Opening the port resets many boards, which are then silent for a while.
_SILENCE_SECONDS, _LEARNING_SECONDS = 10.0, 15.0
# While the layout is learnt, this many lines are kept, and they are looked at this often.
_MOST_LINES, _RETRY_SECONDS = 40_000, 0.25
# A board that returns with a rate this near to its old one is running the same sketch.
_SAME_RATE = 0.1


class _Learnt(NamedTuple):
    """A board's first lines with their arrivals, their layout, and the reader of those to come."""

    reader: LineReader
    lines: list[Line]
    arrivals: list[float]
    layout: BoardLayout


class SerialBoard(Device):
    """A board at ``PORT[@BAUD]``. Its baud rate, columns and sampling rate are found by listening."""

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        self._name, self._baud = split_port(address)
        self._port = UsbPort(self._name)
        self._layout: BoardLayout | None = None

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        # Linux lists every port that a main board could have.
        ports = [port for port in list_ports.comports() if port.vid or port.description != "n/a"]
        return [
            DiscoveredDevice(f"serial:{port.device}", port.description) for port in sorted(ports)
        ]

    def connect(self) -> Connection:
        name = self._port.current_name()
        try:
            port = serial.Serial(name, self._baud or BAUD_RATES[0], timeout=0.05, exclusive=True)
        except (OSError, ValueError) as error:
            raise DeviceError(f"Cannot open the board: {why_not_open(name, error)}.") from None
        with port:
            try:
                yield from self._stream(port)
            except OSError:
                raise DeviceError(f"{name} has gone; plug it in again.") from None
            finally:
                self._port.look_for_twins()

    def _stream(self, port: serial.Serial) -> Connection:
        if (learnt := self._learn_at_any_baud(port)) is None:
            return
        reader, lines, arrivals, layout = learnt
        earlier = self._layout
        is_same_rate = earlier and abs(earlier.fs / layout.fs - 1) < _SAME_RATE
        if earlier and is_same_rate and earlier.forms == layout.forms:
            # The same layout keeps the outlet and its receivers, even if the heading was missed.
            layout = replace(
                layout,
                labels=earlier.labels,
                units=earlier.units,
                fs=earlier.fs,
                tick=earlier.tick if earlier.timebase is layout.timebase else layout.tick,
            )
        else:
            self.context.say(f"{port.name}: {port.baudrate} baud, {layout.fs:g} Hz ({layout.how}).")
        self._layout, samples = layout, EvenSamples(layout)
        info = SignalInfo(layout.fs, layout.labels, layout.units, Path(self._name).name, "ECG")
        yield Description(info, f"serial:{self._port.id}")
        first = first_fresh(arrivals)
        first += [line.labels for line in lines[first:]].index(layout.forms[0])
        for arrival, bunch in itertools.groupby(
            zip(lines[first:], arrivals[first:]), lambda pair: pair[1]
        ):
            yield from samples.feed([line for line, _ in bunch], arrival)
        last_data = self.context.now()
        while not self.context.stopping.is_set():
            data, now = _read(port), self.context.now()
            if blocks := samples.feed(reader.feed(data), now):
                last_data = now
                yield from blocks
            elif now - last_data > _SILENCE_SECONDS:
                raise DeviceError(f"{port.name} has fallen silent; check the board.")

    def _learn_at_any_baud(self, port: serial.Serial) -> _Learnt | None:
        """Finds the baud rate that gives rows of numbers, and leaves the port at it.

        Returns None on a stop.
        """
        for baud in [self._baud] * 3 if self._baud else BAUD_RATES * 2:
            try:
                if port.baudrate != baud:
                    port.baudrate = baud
                    port.reset_input_buffer()
            except ValueError:  # the adapter does not have that rate
                continue
            if (learnt := self._learn(port)) or self.context.stopping.is_set():
                return learnt
        tried = (
            f"{self._baud} baud; give its true rate, or none"
            if self._baud
            else "any usual baud rate; add @BAUD"
        )
        raise DeviceError(
            f"{port.name} sends no lines of text at {tried}. A binary protocol is not supported."
        )

    def _learn(self, port: serial.Serial) -> _Learnt | None:
        """Listens at the present baud rate until the layout is clear, or the bytes are no text.

        Text alone does not settle the rate, since an ESP32 starts up at one of its own.
        """
        lines: deque[Line] = deque(maxlen=_MOST_LINES)
        arrivals: deque[float] = deque(maxlen=_MOST_LINES)
        reader, trial, has_said = LineReader(), _TextTrial(), False
        began = tried = self.context.now()
        while not self.context.stopping.is_set():
            data, now = _read(port), self.context.now()
            if trial.fails(data, now):
                return None
            for line in reader.feed(data):
                lines.append(line)
                arrivals.append(now)
                if line.is_lead_off:
                    if not has_said:
                        self.context.say(
                            f"{port.name} says that a lead is off; attach the electrodes."
                        )
                    began, has_said = now, True
            if now - tried > _RETRY_SECONDS:
                tried = now
                if layout := learn_layout(list(lines), list(arrivals), self.context.fs):
                    return _Learnt(reader, list(lines), list(arrivals), layout)
            if now - began > _SILENCE_SECONDS and not lines:
                raise DeviceError(
                    f"{port.name} sends nothing; check that it is the right port, and that a sketch is loaded."
                )
            if now - began > _LEARNING_SECONDS:
                raise DeviceError(
                    f"{port.name} sends too few rows of numbers; load a sketch that prints one "
                    f"for each sample. Its last line is {lines[-1].text[:60]!r}."
                )
        return None


class _TextTrial:
    """Judges the bytes that come, a few at a time."""

    def __init__(self) -> None:
        self._data, self._began = b"", 0.0

    def fails(self, data: bytes, now: float) -> bool:
        """Takes the next bytes, if any, and says whether the last few are no text."""
        self._began = self._began if self._data else now
        self._data += data
        if len(self._data) < _TRIAL_BYTES and now - self._began < _TRIAL_SECONDS:
            return False
        if len(self._data) < _FEWEST_TRIAL_BYTES:  # such as the noise of a reset
            return False
        data, self._data = self._data, b""
        return not looks_like_text(data)


def _read(port: serial.Serial) -> bytes:
    """All the bytes that have come. It waits only for the first."""
    first = port.read(1)
    return first + port.read(port.in_waiting) if first else b""
