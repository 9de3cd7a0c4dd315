"""Delay, load and start-up of whole processes, through real LSL."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil

from streamecg import synthetic_ecg
from streamecg.lsl.library import pylsl
from tools.scoring import print_table

STREAMECG = [sys.executable, "-m", "streamecg"]
PEERS = [sys.executable, "-P", str(Path(__file__).with_name("peers.py"))]


@contextmanager
def process(command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        try:
            yield psutil.Process(child.pid)
        finally:
            child.terminate()


def make_source(channels, fs):
    """An outlet, and 10 s of ECG with hum for it."""
    name, lsl = f"bench-{uuid.uuid4().hex[:6]}", pylsl()
    x = np.tile(synthetic_ecg(10, fs, leads=12).signal, (1, channels // 12 + 1))[:, :channels]
    x += 0.1 * np.sin(2 * np.pi * 50 / fs * np.arange(len(x)))[:, None]
    x += 0.01 * np.random.default_rng(0).standard_normal(x.shape)
    info = lsl.StreamInfo(name, "ECG", channels, fs, "float32", name)
    info.set_channel_labels([f"ECG{c}" for c in range(channels)])
    return name, lsl.StreamOutlet(info), x.astype("f4")


def connect(name):
    inlet = pylsl().StreamInlet(pylsl().resolve_byprop("name", name, timeout=120)[0])
    inlet.open_stream(10)
    return inlet


def exchange(outlet, inlet, x, fs, seconds, start):
    """Pushes 10 ms blocks on time; yields the wait for each, and its last stamp's error."""
    clock, size = pylsl().local_clock, fs // 100
    for block in range(round(seconds * 100)):
        due = start + (block + 1) / 100
        time.sleep(max(due - clock(), 0))
        sent = clock()
        outlet.push_chunk(x[block * size % len(x) :][:size], due)
        stamps = inlet.pull_chunk(5, size, as_numpy=True)[1]
        assert len(stamps) == size, "samples were lost"
        yield clock() - sent, stamps[-1] - due


@contextmanager
def chain(kind, channels=12, fs=1000):
    name, outlet, x = make_source(channels, fs)
    with ExitStack() as stack:
        if kind in ("relay", "mne_lsl"):
            child = stack.enter_context(process([*PEERS, kind, name]))
        else:
            flags = ["--headless"] if kind == "headless" else []
            child = stack.enter_context(process([*STREAMECG, "run", "--stream", name, *flags]))
            stack.enter_context(process([*PEERS, "drain", f"{name}-es", f"{name}-bessel"]))
        inlet = connect(f"{name}-clean")
        outlet.wait_for_consumers(60)
        time.sleep(2)
        yield child, lambda seconds: exchange(outlet, inlet, x, fs, seconds, pylsl().local_clock())


def measure(kind, seconds, channels=12, fs=1000):
    """Waits in ms, CPU in percent of a core, and memory in MB."""
    with chain(kind, channels, fs) as (child, run):
        waits = []
        for block, (wait, _) in enumerate(run(seconds + 3)):
            waits.append(1000 * wait)
            if block == 300:
                child.cpu_percent()
        return waits[300:], child.cpu_percent(), child.memory_info().rss / 1e6


def latency(seconds=10, rounds=3):
    titles = {"relay": "pylsl relay", "mne_lsl": "MNE-LSL, two filters", "headless": "streamecg"}
    if os.environ.get("DISPLAY"):
        titles["window"] = "streamecg, window open"
    runs = {kind: [] for kind in titles}
    for _ in range(rounds):  # in turns, so that all meet the same moods of the machine
        for kind in titles:
            runs[kind].append(measure(kind, seconds))
    figures = {k: np.percentile(np.concatenate([r[0] for r in runs[k]]), [50, 99]) for k in runs}
    rows = [
        (title, *(f"{ms:.2f} ({ms / floor:.2f}×)" for ms, floor in zip(figures[kind], figures["relay"])),
         f"{np.mean([r[1] for r in runs[kind]]):.1f}", f"{max(r[2] for r in runs[kind]):.0f}")
        for kind, title in titles.items()
    ]  # fmt: skip
    print_table(["12 channels, 1 kHz", "Median, ms", "p99, ms", "CPU, %", "Memory, MB"], rows)


def largest():
    rows = [
        (kind, *(f"{v:.0f}" for v in measure(kind, 10, 256, 2000)[1:]))
        for kind in ("relay", "headless")
    ]
    print_table(["256 channels, 2 kHz", "CPU, %", "Memory, MB"], rows)


def streams(count=10):
    """Several runs pinned to one core, each with its cleaned signal received."""
    sources = [make_source(12, 1000) for _ in range(count)]
    with ExitStack() as stack:
        children, inlets = [], []
        for name, outlet, _ in sources:
            children.append(
                stack.enter_context(process([*STREAMECG, "run", "--stream", name, "--headless"]))
            )
            inlets.append(connect(f"{name}-clean"))
            outlet.wait_for_consumers(60)
        for thread in (thread for child in children for thread in child.threads()):
            os.sched_setaffinity(thread.id, {0})
        start, received = pylsl().local_clock(), 0
        for block in range(1500):
            time.sleep(max(start + block / 100 - pylsl().local_clock(), 0))
            for (_, outlet, x), inlet in zip(sources, inlets):
                outlet.push_chunk(x[block * 10 % len(x) :][:10], start + block / 100)
                received += len(inlet.pull_chunk(as_numpy=True)[1])
            if block in (300, 1499):
                load = sum(child.cpu_percent() for child in children)
        time.sleep(0.1)
        received += sum(len(inlet.pull_chunk(as_numpy=True)[1]) for inlet in inlets)
    print(f"{count} twelve-lead streams on one core: {load:.0f}% of it; "
          f"{15000 * count - received} samples not through 0.1 s after the last.\n")  # fmt: skip


def start():
    def timed(command):
        began = time.perf_counter()
        subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    def first_output(named):
        name, outlet, x = make_source(12, 1000)
        finder, inlet, began = (
            pylsl().ContinuousResolver("name", f"{name}-clean"),
            None,
            time.perf_counter(),
        )
        with process([*STREAMECG, "run", "--headless", *(["--stream", name] if named else [])]):
            while not (inlet and inlet.pull_chunk()[1]):
                inlet = inlet or next(map(pylsl().StreamInlet, finder.results()), None)
                outlet.push_chunk(x[:10])
                time.sleep(0.01)
            return time.perf_counter() - began

    rows = [
        ("Python alone", min(timed([sys.executable, "-c", ""]) for _ in range(5))),
        ("`--help`", min(timed([*STREAMECG, "--help"]) for _ in range(5))),
        (
            "First cleaned sample, with `--stream`",
            np.median([first_output(True) for _ in range(3)]),
        ),
        ("First cleaned sample, without", np.median([first_output(False) for _ in range(3)])),
    ]
    print_table(["Start", "Seconds"], [(name, f"{seconds:.2f}") for name, seconds in rows])


def soak(minutes=20):
    rows, errors = [], []
    with chain("headless") as (child, run):
        for block, (_, error) in enumerate(run(60 * minutes), 1):
            errors.append(abs(error))
            if block % (1500 * minutes) == 0:
                rows.append(
                    (
                        block // 6000,
                        f"{child.memory_info().rss / 1e6:.1f}",
                        f"{max(errors) * 1e6:.1f}",
                    )
                )
                errors = []
    print_table(["Minutes of LSL", "Memory, MB", "Largest stamp error, µs"], rows)
