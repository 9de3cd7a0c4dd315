"""OpenBCI's boards and the others that BrainFlow drives."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.io.devices import brainflow_boards as boards
from streamecg.io.devices.base import Connection, Description, Device, DeviceContext, DeviceError
from streamecg.io.devices.stamping import Stamper
from streamecg.io.devices.usb_port import UsbPort
from streamecg.io.serial_ports import why_not_open
from streamecg.system.advice import advice
from streamecg.timing.arrival_rate import seconds_a_tick
from streamecg.timing.late_or_lost import Counted
from streamecg.timing.stamps import neat_rate

# How often the board is read, and how long it may send nothing before it counts as gone.
_PAUSE_SECONDS, _SILENCE_SECONDS = 0.005, 8.0
# The port that a board on the network is given if the user names none.
_IP_PORT = 6677
# macOS hides a Bluetooth address behind a UUID.
_BLUETOOTH_ADDRESS = r"(?i)([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_SERIAL_PORT = r"(?i)com\d+|.*[/\\].*"
# A rate is measured over this many seconds. Within the first share of the usual rate it is that one,
# and else it is rounded by up to the second.
_MEASURING_SECONDS, _USUAL_RATE, _ROUNDING = 2.5, 0.02, 0.01
# BrainFlow's table of the samples that were read together, and when that was.
Reading = tuple[Array, float]


class BrainFlowBoard(Device):
    """A board at ``BOARD[:PORT]``.

    PORT is a serial port, a Bluetooth or IP address, or the board's own name or serial number. For
    ``playback`` it is ``FILE@BOARD``.
    """

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        name, _, port = address.partition(":")
        self._id = self._layout_id = boards.board_id(name)
        self._usb_port: UsbPort | None = None
        self._fs = context.fs
        self.parameters = parameters = boards.library().BrainFlowInputParams()
        if self._id == boards.board_id(boards.PLAYBACK):
            self._layout_id = parameters.master_board = self._choose_playback(port)
        elif re.fullmatch(_BLUETOOTH_ADDRESS, port):
            parameters.mac_address = port
        elif network := re.fullmatch(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?", port):
            parameters.ip_address = network[1]
            parameters.ip_port = int(network[2] or _IP_PORT)
        elif port and (boards.needs_serial_port(self._id) or re.fullmatch(_SERIAL_PORT, port)):
            self._usb_port = UsbPort(port)
        else:
            parameters.serial_number = port

    def connect(self) -> Connection:
        brainflow = boards.library()
        rows, info = boards.signals(self._layout_id)
        self._check_port()
        board = brainflow.BoardShim(self._id, self.parameters)
        try:
            board.prepare_session()
            board.start_stream()
            readings = self._readings(board, info.name)
            # Where the numbers may hide losses, they do not vouch for the rate either.
            if not (self._fs or boards.sample_numbers(self._layout_id).cycle):
                readings = self._measure_rate(readings, info.fs)
            fs = self._fs or info.fs
            yield Description(replace(info, fs=fs), f"brainflow:{self.address}")
            yield from self._blocks(readings, rows, fs)
        except brainflow.BrainFlowError as error:
            raise DeviceError(
                f"{info.name} does not answer ({str(error).split(':')[0]}). Turn it on, and give its "
                f"port, address or name, as in brainflow:cyton:{advice('port')}."
            ) from None
        finally:
            if self._usb_port:
                self._usb_port.look_for_twins()
            with suppress(brainflow.BrainFlowError):
                board.release_session()

    def _choose_playback(self, port: str) -> int:
        """Takes the file of ``FILE[@BOARD]``, and returns the board that made it."""
        file, has_board, board = port.rpartition("@")
        self.parameters.file = file if has_board else board
        if not Path(self.parameters.file).is_file():
            raise SettingsError(
                f"There is no file {self.parameters.file!r}; use brainflow:playback:FILE@BOARD."
            )
        return boards.board_id(board) if has_board else boards.board_of(Path(board))

    def _check_port(self) -> None:
        """Tries the serial port first, since BrainFlow does not say why one cannot be opened."""
        import serial

        if self._usb_port:
            name = self.parameters.serial_port = self._usb_port.current_name()
            try:
                serial.Serial(name, exclusive=True).close()
            except (OSError, ValueError) as error:
                raise DeviceError(f"Cannot open the board: {why_not_open(name, error)}.") from None

    def _readings(self, board: Any, name: str) -> Iterator[Reading]:
        last_data = self.context.now()
        while not self.context.stopping.wait(_PAUSE_SECONDS):
            data, now = board.get_board_data(), self.context.now()
            if data.shape[1]:
                last_data = now
                yield data, now
            elif now - last_data > _SILENCE_SECONDS:
                raise DeviceError(f"{name} has fallen silent; check its battery and its distance.")

    def _measure_rate(self, readings: Iterator[Reading], usual: float) -> Iterator[Reading]:
        """Sets the rate from the first seconds, as some boards keep their own. Returns all readings."""
        first = []
        for reading in readings:
            first.append(reading)
            if reading[1] - first[0][1] > _MEASURING_SECONDS:
                counts = np.cumsum([data.shape[1] for data, _ in first])
                rate = 1 / seconds_a_tick(counts, np.array([arrival for _, arrival in first]))
                is_usual = not rate or abs(rate / usual - 1) < _USUAL_RATE
                self._fs = usual if is_usual else neat_rate(rate, _ROUNDING)
                break
        return chain(first, readings)

    def _blocks(self, readings: Iterator[Reading], rows: list[int], fs: float) -> Connection:
        numbers, stamper, count = boards.sample_numbers(self._layout_id), Stamper(), 0.0
        numbers_row = boards.library().BoardShim.get_package_num_channel(self._layout_id)
        for data, arrival in readings:
            counts = count + np.cumsum(1 + numbers.lost_before(data[numbers_row]))
            count = counts[-1]
            counted = Counted(np.ascontiguousarray(data[rows].T), counts / fs, arrival)
            yield from stamper.feed(counted, numbers.cycle / fs)
