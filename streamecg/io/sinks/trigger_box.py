"""Sends each pulse to a trigger box on a serial port: one byte, and a zero 10 ms later."""

import time
from collections.abc import Sequence
from contextlib import suppress

import serial

from streamecg.core.stage import Array
from streamecg.core.tracks import Content, Track
from streamecg.io.lsl.library import pylsl
from streamecg.io.serial_ports import split_port, why_not_open
from streamecg.io.sinks.base import Sink, Stream

# The usual rate of such boxes, and a pulse that is long enough for an amplifier to sample.
_BAUD, _HIGH_SECONDS = 115_200, 0.01
# A pulse that has waited this long, behind another or for the port, would mark the wrong moment.
_STALE_SECONDS = 0.015
# A port is stuck once a write takes this long. pyserial also counts time in which we were not run.
_STUCK_SECONDS = 0.5


class TriggerBoxSink(Sink):
    """Sends each pulse as its place among the offsets, from 1.

    A port that has gone is tried again at each pulse.
    """

    title = "trigger box"
    needs_pulses = acts_at_once = True

    def __init__(self, address: str, *, overwrite: bool = False) -> None:
        super().__init__(address, overwrite=overwrite)
        self._name, self._baud = split_port(address)
        self._port: serial.Serial | None = None
        self._unsent = 0

    def wants(self, track: Track) -> bool:
        return track.content is Content.PULSES

    def prepare(self) -> None:
        if self._port:
            return
        try:
            self._port = serial.Serial(
                self._name, self._baud or _BAUD, write_timeout=_STUCK_SECONDS, exclusive=True
            )
        except (OSError, ValueError) as error:
            self.trouble = why_not_open(self._name, error)
        # Some boxes rest high until their first zero, so that a first pulse would have no edge.
        self._send(0)

    def write(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        offsets = [float(text) for text in stream.header.facts["offsets"].split(",")]
        if not self._port:  # opening it takes so long that these would come late
            self.prepare()
            self._unsent += len(stamps)
            return
        for (offset, _), stamp in zip(rows.tolist(), stamps):
            is_fresh = pylsl().local_clock() - stamp < _STALE_SECONDS
            self._unsent += not (is_fresh and self._send(offsets.index(offset) + 1))

    def close(self) -> str:
        self._close_port()
        return f"{self._unsent} pulses did not reach {self._name}." if self._unsent else ""

    def _send(self, code: int) -> bool:
        if self._port is None:
            return False
        try:
            if code:
                self._port.write(bytes([code]))
                time.sleep(_HIGH_SECONDS)
            self._port.write(b"\0")
        except OSError as error:
            is_slow = isinstance(error, serial.SerialTimeoutException)
            self.trouble = (
                f"{self._name} {'takes nothing' if is_slow else 'has gone'}; check its cable"
            )
            self._close_port()
            return False
        self.trouble = ""
        return True

    def _close_port(self) -> None:
        port, self._port = self._port, None
        if port:
            # What the port still holds would go out whenever it recovers.
            with suppress(Exception):  # termios has an error class of its own
                if self.trouble:
                    port.reset_output_buffer()
            with suppress(OSError):
                port.close()
