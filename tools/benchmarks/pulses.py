"""How near to its time a pulse reaches an OSC receiver and a serial port, with a real ECG through LSL."""

import os
import select
import socket
import time
import tty
import uuid

import numpy as np
from pythonosc.osc_message import OscMessage

import streamecg
from streamecg.io.lsl.library import pylsl
from tools import datasets
from tools.benchmarks.processes import STREAMECG, process
from tools.evaluations.trigger import peaks_in
from tools.scoring import print_table

_SECONDS, _OFFSET, _RECORD = 40, 50, "mitdb/103"


def arrivals(flags, x, fs):
    """When pulses came by OSC and by the port, in seconds of signal. Chunks are of 2 samples."""
    name, lsl, (port, box) = f"bench-{uuid.uuid4().hex[:6]}", pylsl(), os.openpty()
    tty.setraw(box)
    outlet = lsl.StreamOutlet(lsl.StreamInfo(name, "ECG", 1, fs, "float32", name))
    by_osc = []
    by_port = []
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        sinks = [
            "--send",
            f"osc:127.0.0.1:{receiver.getsockname()[1]}",
            "--send",
            f"serial:{os.ttyname(box)}",
        ]
        with process([*STREAMECG, "run", "--stream", name, "--at", str(_OFFSET), *sinks, *flags]):
            outlet.wait_for_consumers(120)
            time.sleep(2)
            start = lsl.local_clock()
            for end in range(2, len(x), 2):
                due = start + (end - 1) / fs
                while ready := select.select(
                    [receiver, port], [], [], max(due - lsl.local_clock(), 0)
                )[0]:
                    now = lsl.local_clock() - start
                    if receiver in ready and OscMessage(receiver.recv(4096)).address.endswith(
                        "/pulse"
                    ):
                        by_osc.append(now)
                    if port in ready and any(os.read(port, 64)):
                        by_port.append(now)
                outlet.push_chunk(x[end - 2 : end].astype("f4"), due)
    os.close(port)
    os.close(box)
    return np.array(by_osc), np.array(by_port)


def pulses():
    x, fs = datasets.signal(_RECORD, _SECONDS)
    marks = datasets.annotations(_RECORD)[0]
    due = peaks_in(x[:, 0], fs, marks[marks < len(x) - fs / 4]) + _OFFSET / 1000
    triggers = len(streamecg.process(x[:, 0], fs, mode="live", measure="trigger").tracks["trigger"])
    rows = []
    for title, flags in (("headless", ["--headless"]), ("with the window", [])):
        for sink, times in zip(("OSC", "serial"), arrivals(flags, x[:, :1], fs)):
            misses = 1000 * np.abs(times[:, None] - due).min(axis=1)
            rows.append(
                [
                    f"{sink}, {title}",
                    f"{len(times)} of {triggers}",
                    *(f"{m:.1f}" for m in np.percentile(misses, [50, 90, 100])),
                ]
            )
    print_table([f"Pulse at R + {_OFFSET} ms", "Arrived", "Median error, ms", "90%", "Most"], rows)
