"""Cuts the link between a sender and a run until the sender gives up. It needs a network of its own.

It prints the seconds after the link's return at which the signal and a marker came again.
"""

import socket
import subprocess
import threading
import time

import pylsl

from helpers import until
from lsl_helpers import Recorded, Strap, outlet
from streamecg import Settings
from streamecg.io.lsl.sockets import _connections
from streamecg.live.recorder import Recorder
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch

if __name__ == "__main__":
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    markers, recorder = outlet("marks", 0, kind="Markers", format="string"), Recorder(["marks"])
    session, inbox = (
        Session(SourceSearch("strap"), Settings(), [Recorded()], recorder=recorder),
        recorder.subscribe(),
    )
    stamps = []
    session.publisher.listeners["clean"] = lambda _, pushed: stamps.extend(pushed)
    with Strap("strap", "strap", 1):
        (thread := threading.Thread(target=session.run, daemon=True)).start()
        until(lambda: len(stamps) > 500 and markers.have_consumers())
        for link, _, _ in _connections():
            if not link.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE):  # so it is a sender's
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 1000)
        subprocess.run(["ip", "link", "set", "lo", "down"], check=True)
        markers.push_sample(["unheard"])
        time.sleep(4)
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        back = pylsl.local_clock()
        until(lambda: markers.push_sample(["heard"]) or (inbox and stamps[-1] > back), 20)
        print(next(stamp for stamp in stamps if stamp > back) - back, inbox[0].stamps[0] - back)
        session.stopping.set()
        thread.join()
