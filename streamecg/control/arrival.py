"""Receives from a socket with the time at which the bytes arrived, which may be well before they are read.

A script sends ``stop`` and then a marker. If the command were stamped when a busy process came to read it,
the marker would seem to be the earlier one, and would go into the wrong recording. Linux notes each
arrival. Elsewhere, the time of reading stands in.
"""

import socket
import struct
import sys
import time

from streamecg.io.lsl.library import pylsl

# Python does not name this option of Linux. It gives seconds and nanoseconds of the wall clock.
_SO_TIMESTAMPNS, _TIMESPEC = 35, struct.Struct("ll")
# Bytes seem to have waited longer than this only if the wall clock was set meanwhile.
_LONGEST_WAIT_SECONDS = 5.0


def note_arrivals(listener: socket.socket) -> None:
    """Asks the system to note when bytes arrive on each connection that the listener accepts."""
    if sys.platform == "linux":
        listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def receive(connection: socket.socket, size: int) -> tuple[bytes, float]:
    """Returns up to ``size`` bytes, and the time on the LSL clock at which the last of them arrived."""
    if sys.platform != "linux":
        return connection.recv(size), pylsl().local_clock()
    data, notes, _, _ = connection.recvmsg(size, socket.CMSG_SPACE(_TIMESPEC.size))
    now = pylsl().local_clock()
    for _, _, note in notes:
        seconds, nanoseconds = _TIMESPEC.unpack(note)
        # The LSL clock is the monotonic clock on Linux.
        arrival = time.monotonic() - (time.time() - seconds - nanoseconds / 1e9)
        if 0 <= now - arrival < _LONGEST_WAIT_SECONDS:
            return data, arrival
    return data, now
