"""Finds a board's serial port again after it was unplugged, and never another board's."""

import os

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from streamecg.io.devices.base import DeviceError

# Shorter serial numbers are often stock ones: CP2102 adapters all say 0001, and copies of FTDI's
# all say A50285BI.
_SHORTEST_UNIQUE_NUMBER = 10


class UsbPort:
    """A port's name can pass to another board, so a USB board is known by its socket and serial number.

    It may change sockets only if its number is long, and no other board was ever seen to have it.
    A port that is not on USB is known by its name.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._board: ListPortInfo | None = None
        self._has_twin = False
        self.id = name

    def current_name(self) -> str:
        """The name to open now. Raises ``DeviceError`` while the board is away."""
        ports = [port for port in list_ports.comports() if port.vid is not None]
        if self._board is None:
            self._note_board(ports)
            return self._name
        board = self._board
        alike = [port for port in ports if _make(port) == _make(board)]
        for port in alike:
            if _socket(port) == _socket(board):
                return port.device
        self._has_twin |= len(alike) > 1
        if len(board.serial_number or "") < _SHORTEST_UNIQUE_NUMBER or self._has_twin:
            raise DeviceError(
                f"The board of {self._name} is not plugged in. Use the same USB socket, as its "
                "serial number does not tell it from others."
            )
        if not alike:
            raise DeviceError(f"The board {board.serial_number} is not plugged in.")
        self._board = alike[0]
        return alike[0].device

    def look_for_twins(self) -> None:
        """To be called as the connection ends, when any like board in another socket is a twin."""
        if board := self._board:
            self._has_twin |= any(
                _make(port) == _make(board) and _socket(port) != _socket(board)
                for port in list_ports.comports()
            )

    def _note_board(self, ports: list[ListPortInfo]) -> None:
        self._board = next((port for port in ports if _is_named(port, self._name)), None)
        self.look_for_twins()
        if self._board and self._board.serial_number:
            self.id = self._board.serial_number + f"@{_socket(self._board)}" * self._has_twin


def _is_named(port: ListPortInfo, name: str) -> bool:
    """Also by a link, as in /dev/serial/by-id. Resolving a COM port's name would open it."""
    path = os.path.realpath(name) if os.path.islink(name) else name
    return port.device.lower() in (name.lower(), path.lower())


def _make(port: ListPortInfo) -> tuple[int | None, int | None, str | None]:
    return port.vid, port.pid, port.serial_number


def _socket(port: ListPortInfo) -> str:
    """Some Windows drivers give no location, but there a socket keeps its COM name."""
    return port.location or port.device
