"""Turns on TCP keep-alive for liblsl's connections, so that a half-open one is noticed.

After a long outage, a sender may have given up a connection that still looks open here. An inlet only
reads, so it would wait for ever. With keep-alive, the sender's system answers with a reset as soon as the
link is back, and liblsl reports the loss. A connection that has survived still delivers its backlog.
liblsl does not give out its sockets, so they are found among the open ones by the outlet's port.
"""

import os
import socket
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress

# Linux allows no more probes than this.
_PROBES = 127
# On Windows a socket is a handle, which is a multiple of 4.
_HANDLES = range(4, 1 << 15, 4)
_MOST_DESCRIPTORS = 4096


def keep_alive(ports: Collection[int], seconds: int) -> None:
    """Probes each connection to one of these ports whenever it has been silent for so many seconds."""
    options = {
        "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE": seconds,
        "TCP_KEEPINTVL": seconds,
        "TCP_KEEPCNT": _PROBES,
    }
    for descriptor in _descriptors():
        with suppress(OSError):
            link = socket.socket(fileno=descriptor)
            try:
                is_tcp = link.type == socket.SOCK_STREAM and link.family in (
                    socket.AF_INET,
                    socket.AF_INET6,
                )
                if is_tcp and link.getpeername()[1] in ports:
                    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                    for name in options.keys() & vars(socket).keys():
                        link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), options[name])
            finally:
                link.detach()  # it stays its owner's


def _descriptors() -> Iterable[int]:
    if sys.platform == "win32":
        return _HANDLES
    with suppress(OSError):
        return [*map(int, os.listdir("/dev/fd"))]
    return range(_MOST_DESCRIPTORS)
