"""Finds a board's serial port again after it was unplugged, and never another board's."""

import os

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from streamecg.io.devices.base import DeviceError

# Shorter serial numbers are often stock ones: CP2102 adapters all say 0001, and copies of FTDI's
# all say A50285BI.
_SHORTEST_UNIQUE_NUMBER = 10


class UsbPort:
    """A board's serial port, under whatever name it has now.

    A name can pass to another board, so a USB board is known by its socket and serial number. It
    may change sockets only if its number is long, and no other board was ever seen to have it. A
    port that is not on USB is known by its name.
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
        alike = [port for port in ports if _usb_id(port) == _usb_id(board)]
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
        """Notes any board in another socket with the same serial number. Call it as a connection
        ends.
        """
        if board := self._board:
            self._has_twin |= any(
                _usb_id(port) == _usb_id(board) and _socket(port) != _socket(board)
                for port in list_ports.comports()
            )

    def _note_board(self, ports: list[ListPortInfo]) -> None:
        self._board = next((port for port in ports if _is_named(port, self._name)), None)
        self.look_for_twins()
        if self._board and self._board.serial_number:
            self.id = self._board.serial_number + (
                f"@{_socket(self._board)}" if self._has_twin else ""
            )


def _is_named(port: ListPortInfo, name: str) -> bool:
    """Whether the port has this name, or a link of this name. Resolving a COM name would open it."""
    path = os.path.realpath(name) if os.path.islink(name) else name
    return port.device.lower() in (name.lower(), path.lower())


def _usb_id(port: ListPortInfo) -> tuple[int | None, int | None, str | None]:
    return port.vid, port.pid, port.serial_number


def _socket(port: ListPortInfo) -> str:
    """Where it is plugged in. Some Windows drivers do not say, but there a socket keeps its name."""
    return port.location or port.device
