"""A board that prints its samples as lines of text, such as an Arduino with an AD8232."""

import itertools
from collections import deque
from dataclasses import replace
from pathlib import Path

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
from streamecg.io.devices.board_layout import BAUD_RATES, BoardLayout, learn_layout
from streamecg.io.devices.even_samples import EvenSamples
from streamecg.io.devices.lines import Line, LineReader, looks_like_text
from streamecg.io.devices.usb_port import UsbPort
from streamecg.io.serial_ports import split_port, why_not_open

# A baud rate is judged on this many bytes, or on what came in this long after the first.
_TRIAL_BYTES, _TRIAL_SECONDS = 200, 0.4
# Opening the port resets many boards, which are then silent for a while.
_SILENCE_SECONDS, _LEARNING_SECONDS = 10.0, 15.0
# While the layout is learnt, this many lines are kept, and they are looked at this often.
_MOST_LINES, _RETRY_SECONDS = 40_000, 0.25
# A board that returns with a rate this near to its old one is running the same sketch.
_SAME_RATE = 0.1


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
        reader = LineReader()
        lines, arrivals, layout = self._learn(port, reader)
        if layout is None:
            return
        earlier = self._layout
        is_same_rate = earlier and abs(earlier.fs / layout.fs - 1) < _SAME_RATE
        if earlier and is_same_rate and earlier.width == layout.width:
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
        first = next(i for i, line in enumerate(lines) if len(line.values) == layout.width)
        for arrival, bunch in itertools.groupby(
            zip(lines[first:], arrivals[first:]), lambda pair: pair[1]
        ):
            yield from filter(None, [samples.feed([line for line, _ in bunch], arrival)])
        last_data = self.context.now()
        while not self.context.stopping.is_set():
            data, now = _read(port), self.context.now()
            if block := samples.feed(reader.feed(data), now):
                last_data = now
                yield block
            elif now - last_data > _SILENCE_SECONDS:
                raise DeviceError(f"{port.name} has fallen silent; check the board.")

    def _learn(
        self, port: serial.Serial, reader: LineReader
    ) -> tuple[list[Line], list[float], BoardLayout | None]:
        """The first lines, their arrivals, and their layout; or none if it is told to stop."""
        lines: deque[Line] = deque(maxlen=_MOST_LINES)
        arrivals: deque[float] = deque(maxlen=_MOST_LINES)
        waiting = self._find_baud(port)
        began = tried = self.context.now()
        has_said = False
        while not self.context.stopping.is_set():
            data, now = waiting.popleft() if waiting else (_read(port), self.context.now())
            for line in reader.feed(data):
                lines.append(line)
                arrivals.append(now)
                if line.is_lead_off:
                    began = now
                    if not has_said:
                        self.context.say(
                            f"{port.name} says that a lead is off; attach the electrodes."
                        )
                    has_said = True
            if now - tried > _RETRY_SECONDS:
                tried = now
                if layout := learn_layout(list(lines), list(arrivals), self.context.fs):
                    return list(lines), list(arrivals), layout
            if now - began > _LEARNING_SECONDS:
                example = f" Its last line is {lines[-1].text[:60]!r}." if lines else ""
                raise DeviceError(
                    f"{port.name} sends too few rows of numbers; load a sketch that prints one "
                    f"for each sample.{example}"
                )
        return [], [], None

    def _find_baud(self, port: serial.Serial) -> deque[tuple[bytes, float]]:
        """Leaves the port at the rate that gives text. Returns what came at it, with its arrivals."""
        rates = [self._baud] * 3 if self._baud else BAUD_RATES * 2
        for baud in rates:
            try:
                if port.baudrate != baud:
                    port.baudrate = baud
                    port.reset_input_buffer()
            except ValueError:  # the adapter does not have that rate
                continue
            trial = self._listen(port)
            if self.context.stopping.is_set() or looks_like_text(
                b"".join(data for data, _ in trial)
            ):
                return trial
        tried = (
            f"{self._baud} baud; give its true rate, or none"
            if self._baud
            else "any usual baud rate; add @BAUD"
        )
        raise DeviceError(
            f"{port.name} sends no lines of text at {tried}. A binary protocol is not supported."
        )

    def _listen(self, port: serial.Serial) -> deque[tuple[bytes, float]]:
        """The first bytes at the present baud rate, with their arrivals."""
        trial: deque[tuple[bytes, float]] = deque()
        deadline, count = self.context.now() + _SILENCE_SECONDS, 0
        while (
            count < _TRIAL_BYTES
            and self.context.now() < deadline
            and not self.context.stopping.is_set()
        ):
            if data := _read(port):
                trial.append((data, self.context.now()))
                deadline, count = trial[0][1] + _TRIAL_SECONDS, count + len(data)
        if not trial and not self.context.stopping.is_set():
            raise DeviceError(
                f"{port.name} sends nothing; check that it is the right port, and that a sketch is loaded."
            )
        return trial


def _read(port: serial.Serial) -> bytes:
    """All the bytes that have come. It waits only for the first."""
    first = port.read(1)
    return first + port.read(port.in_waiting) if first else b""
