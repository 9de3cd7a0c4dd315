"""Sends pulses, beats, events and every measure as Open Sound Control messages over UDP."""

import re
import socket
import time
from collections.abc import Sequence

from pythonosc.osc_message_builder import OscMessageBuilder

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.core.tracks import Content
from streamecg.io.sinks.base import Sink, Stream

# A refusal is heard only at the next message, so the receiver is back after this long without one.
_QUIET_SECONDS = 3.0


class OscSink(Sink):
    """Sends each row to ``/streamecg/NAME/TRACK``, with its fields as the arguments."""

    title = "OSC"
    acts_at_once = True

    def __init__(self, address: str, *, overwrite: bool = False) -> None:
        super().__init__(address, overwrite=overwrite)
        host, _, port = address.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise SettingsError(
                f"--send is 'osc:{address}'; use osc:HOST:PORT, such as osc:127.0.0.1:9000."
            )
        self._host, self._port = host.strip("[]"), int(port)
        self._socket: socket.socket | None = None
        self._refused_at = 0.0

    def prepare(self) -> None:
        if self._socket:
            return
        try:
            choices = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
            # Most receivers listen on IPv4 alone, even where "localhost" means IPv6 first.
            family, kind, protocol, _, target = min(choices, key=lambda c: c[0] != socket.AF_INET)
            self._socket = socket.socket(family, kind, protocol)
            self._socket.connect(target)  # only a connected socket hears that nobody listens
        except (OSError, UnicodeError) as error:
            raise SettingsError(
                f"Cannot send OSC to {self.address}: {error}. Check the host's name and the network."
            ) from None

    def write(self, stream: Stream, rows: Array, stamps: Sequence[float]) -> None:
        if not stream.prefix:
            return
        name = re.sub(r"[^!-~]|[#*,/?\[\]{}]", "_", stream.prefix)
        track = "pulse" if stream.track.content is Content.PULSES else stream.track.name
        for row in rows.tolist():
            message = OscMessageBuilder(f"/streamecg/{name}/{track}")
            for value in row:
                message.add_arg(value)
            self._send(message.build().dgram)

    def close(self) -> str:
        if self._socket:
            self._socket.close()
        return ""

    def _send(self, packet: bytes) -> None:
        assert self._socket
        # A failure tells of an earlier packet, and loses this one, which is therefore sent again.
        for _ in range(2):
            try:
                self._socket.send(packet)
                break
            except OSError:
                self._refused_at = time.monotonic()
                self.trouble = (
                    f"nothing listens at {self.address}; start the receiver, or check the port"
                )
        if self.trouble and time.monotonic() - self._refused_at > _QUIET_SECONDS:
            self.trouble = ""
