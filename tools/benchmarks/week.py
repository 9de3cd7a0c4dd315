"""A simulated week through real LSL, in which the source keeps dropping out and the settings change.

It needs a process of its own, for a configuration under which LSL finds a new outlet quickly.
"""

import ctypes
import math
import os
import subprocess
import sys
import tempfile
import threading
import time
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil

from streamecg import Settings, SignalInfo, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.io.lsl.library import LOCAL_CONFIG, pylsl
from streamecg.io.lsl.outlet import Outlet
from streamecg.io.stream_header import StreamHeader
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from tools.scoring import print_table

_QUICK = (
    "[tuning]\nMulticastMinRTT = 0.02\nUnicastMinRTT = 0.02\nContinuousResolveInterval = 0.02\n"
)
FS, SPEED, SECONDS_A_CONNECTION = 125, 500, 60
_CHANGES = [{"denoise": "on"}, {"spectrum": "bessel"}, {"denoise": "off"}, {"spectrum": "es"}]
_CONNECTIONS_A_RECORDING = 50


class Window:
    """Is sent all that a window is, and gives its commands."""

    draws = True

    def __init__(self):
        self.waiting = []

    def send(self, message):
        pass

    def commands(self):
        return [self.waiting.pop(0) for _ in range(len(self.waiting))]


class _HeapFigures(ctypes.Structure):
    """glibc's ``struct mallinfo2``, with names for the two fields that are read."""

    _fields_ = (
        ("before", 4 * ctypes.c_size_t),
        ("mapped", ctypes.c_size_t),
        ("between", 2 * ctypes.c_size_t),
        ("in_arenas", ctypes.c_size_t),
        ("after", 2 * ctypes.c_size_t),
    )


def _allocated_megabytes():
    """A leak shows here. Resident memory also has what was freed, and is kept for use again."""
    if not (mallinfo := getattr(ctypes.CDLL(None), "mallinfo2", None)):
        return math.nan
    mallinfo.restype = _HeapFigures
    heap = mallinfo()
    return (heap.mapped + heap.in_arenas) / 1e6


def week():
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lsl_api.cfg")
        config.write_text(LOCAL_CONFIG.read_text().replace("256", "48") + _QUICK)
        command = [sys.executable, "-m", __name__, "7"]
        subprocess.run(command, env=os.environ | {"LSLAPICFG": str(config)}, check=True)


def _until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the run has stopped taking samples"
        time.sleep(0.002)


def soak(days, reports, folder):
    """Yields the days passed, the connections, MB resident and allocated, threads, handles, and the
    samples that are neither cleaned nor counted as lost."""
    window, name, clock = Window(), f"week-{os.getpid()}", pylsl().local_clock
    session = Session(SourceSearch(name), Settings(spectrum="es"), [window], offsets=[50])
    cleaned = [0]
    session.publisher.listeners["clean"] = lambda _, stamps: cleaned.append(
        cleaned.pop() + len(stamps)
    )
    thread = threading.Thread(target=session.run)
    thread.start()
    header = StreamHeader(
        SignalInfo(FS, ("ECG",), name=name), "float32", name, {"speed": str(SPEED)}
    )
    x, period = synthetic_ecg(SECONDS_A_CONNECTION, FS).signal.astype("f4"), 1 / FS / SPEED
    began, end, sent, connections, reported = None, 0, 0, 0, 0
    try:
        for change in cycle(_CHANGES):
            source = Outlet(header)
            _until(source.has_consumers)
            began = began or clock()
            first = max(round((clock() - began) / period), end + FS) if sent else 0
            source.push(x, (began + (first + np.arange(len(x))) * period).tolist())
            end, sent, connections = first + len(x), sent + len(x), connections + 1
            window.waiting.append(Command("settings", (change,)))
            if connections % _CONNECTIONS_A_RECORDING == 1:
                window.waiting.append(Command("record", (f"{folder}/{connections % 3}.xdf",)))
            _until(lambda sent=sent: sum(cleaned) == sent)
            if end / FS / 86_400 > days * (reported + 1) / reports:
                time.sleep(0.1)  # the gap before those samples is counted just after them
                own, reported = psutil.Process(), reported + 1
                memory = own.memory_info().rss / 1e6, _allocated_megabytes()
                used = *memory, own.num_threads(), own.num_fds()
                yield end / FS / 86_400, connections, *used, end - sent - session.status.lost
                if reported == reports:
                    return
            del source
    finally:
        session.stopping.set()
        thread.join()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [
            [f"{day:.2g}", count, f"{resident:.1f}", f"{allocated:.1f}", *rest]
            for day, count, resident, allocated, *rest in soak(float(sys.argv[1]), 7, scratch)
        ]
    header = [
        "Day",
        "Connections",
        "Resident, MB",
        "Allocated, MB",
        "Threads",
        "File handles",
        "Samples unaccounted for",
    ]
    print_table(header, rows)
