"""Does for liblsl's TCP connections what it leaves undone: it keeps them alive, and ends them safely.

liblsl does not give out its sockets, so they are found among the open ones by an outlet's ports.
"""

import ctypes
import os
import socket
import sys
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress

# Linux allows no more probes than this.
_PROBES = 127
_MOST_DESCRIPTORS = 4096
# liblsl's sending threads get these seconds to notice that a connection has ended, up to this many times.
_ENDING_SECONDS, _ENDING_ROUNDS = 0.003, 10
# The longest wait for an outlet's server to answer.
_SERVER_SECONDS = 2.0
_LOOPBACK = {4: "127.0.0.1", 6: "::1"}


def keep_alive(ports: Collection[int], seconds: int) -> None:
    """Probes each connection to one of these ports whenever it has been silent for so many seconds.

    After a long outage, a sender may have given up a connection that still looks open here. An inlet only
    reads, so it would wait for ever. A probe is answered with a reset as soon as the link is back, and
    liblsl then reports the loss. A connection that has survived still delivers its backlog.
    """
    options = {
        "TCP_KEEPALIVE" if sys.platform == "darwin" else "TCP_KEEPIDLE": seconds,
        "TCP_KEEPINTVL": seconds,
        "TCP_KEEPCNT": _PROBES,
    }
    for link, _, peer in _connections():
        if peer[1] in ports:
            with suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
                for name in options.keys() & vars(socket).keys():
                    link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), options[name])


def hang_up(ports: Mapping[int, int]) -> None:
    """Ends the connections to an outlet, and waits until liblsl has noticed.

    ``ports`` has the outlet's port for each IP version. liblsl crashes if one of its connections ends
    while the outlet is being destroyed. One that is sending or being opened does just that.
    """
    ended: set[tuple[str, int]] = set()
    for _ in range(_ENDING_ROUNDS):
        for version, port in ports.items():
            _wait_for_server(_LOOPBACK[version], port)
        before = len(ended)
        for link, own_port, peer in _connections():
            if own_port in ports.values() and peer not in ended:
                ended.add(peer)
                _end(link)
        if len(ended) == before:
            return
        time.sleep(_ENDING_SECONDS)


def _wait_for_server(host: str, port: int) -> None:
    """Waits until liblsl has accepted every earlier connection, and has dropped those that have ended.

    One thread serves an outlet's connections in turn. So we open an empty connection, and wait until
    that thread closes it.
    """
    with suppress(OSError), socket.create_connection((host, port), _SERVER_SECONDS) as link:
        link.shutdown(socket.SHUT_WR)
        link.recv(1)


def _end(link: socket.socket) -> None:
    with suppress(OSError):
        link.shutdown(socket.SHUT_RDWR)
    if sys.platform == "win32":  # a read that is already waiting outlives the shutdown there
        ctypes.windll.kernel32.CancelIoEx(ctypes.c_void_p(link.fileno()), None)


def _connections() -> Iterator[tuple[socket.socket, int, tuple[str, int]]]:
    """Lends each TCP connection of this process, with its own port and its peer's address."""
    for descriptor in _descriptors():
        with suppress(OSError):
            link = socket.socket(fileno=descriptor)
            try:
                if link.type == socket.SOCK_STREAM and link.family in (
                    socket.AF_INET,
                    socket.AF_INET6,
                ):
                    yield link, link.getsockname()[1], link.getpeername()[:2]
            finally:
                link.detach()  # it stays its owner's


def _descriptors() -> Iterable[int]:
    if sys.platform == "win32":  # a socket is a handle, which is a multiple of 4
        count, this_process = ctypes.c_ulong(), ctypes.c_void_p(-1)
        ctypes.windll.kernel32.GetProcessHandleCount(this_process, ctypes.byref(count))
        return range(4, 4 * max(2 * count.value, _MOST_DESCRIPTORS // 2), 4)
    with suppress(OSError):
        return [*map(int, os.listdir("/dev/fd"))]
    return range(_MOST_DESCRIPTORS)
