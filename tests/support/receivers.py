"""An OSC program on loopback, and a trigger box on a pseudo-terminal."""

import os
import socket
import threading
from contextlib import contextmanager, suppress

from pythonosc.osc_message import OscMessage

from systems import pseudo_terminal


@contextmanager
def osc_receiver(port=0):
    messages, receiver = [], socket.socket(type=socket.SOCK_DGRAM)
    receiver.bind(("127.0.0.1", port))
    receiver.settimeout(0.1)

    def listen():
        while receiver.fileno() >= 0:
            with suppress(OSError):
                message = OscMessage(receiver.recv(4096))
                messages.append((message.address, message.params))

    threading.Thread(target=listen, daemon=True).start()
    with receiver:
        yield receiver.getsockname()[1], messages


@contextmanager
def trigger_box():
    ours, theirs = pseudo_terminal()
    try:
        yield os.ttyname(theirs), ours
    finally:
        for end in (ours, theirs):
            with suppress(OSError):
                os.close(end)
