"""Child processes and LSL sources for the benchmarks."""

import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from scipy import signal as sps

from streamecg import synthetic_ecg
from streamecg.io.lsl.library import pylsl

STREAMECG = [sys.executable, "-m", "streamecg"]
# In a timed command, an empty folder; in a used one, `process` would find its work already done.
NEW_FOLDER = "{new folder}"
PEERS = [sys.executable, "-P", str(Path(__file__).with_name("peers.py"))]


@contextmanager
def process(command, **options):
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    ) as child:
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


def make_eeg_source(channels, fs):
    """An outlet, and 10 s of EEG with blinks and hum for it. The last two channels are of the eyes."""
    name, lsl, rng = f"bench-{uuid.uuid4().hex[:6]}", pylsl(), np.random.default_rng(0)
    seconds = np.arange(10 * fs)[:, None] / fs
    brain = sps.lfilter([1], [1, -0.95], rng.standard_normal((len(seconds), 12)), axis=0)
    x = brain @ rng.uniform(0, 1, (12, channels)) + rng.standard_normal((len(seconds), channels))
    blinks = 200 * np.exp(-(((seconds % 2.5 - 1) / 0.08) ** 2))
    x += blinks * np.r_[np.geomspace(1, 0.02, channels - 2), 1.5, -0.5] + 20 * np.sin(
        100 * np.pi * seconds
    )
    info = lsl.StreamInfo(name, "EEG", channels, fs, "float32", name)
    info.set_channel_labels(["Fp1", "Fp2", *(f"E{c}" for c in range(channels - 4)), "VEOG", "HEOG"])
    return name, lsl.StreamOutlet(info), x.astype("f4")


def connect(name):
    inlet = pylsl().StreamInlet(pylsl().resolve_byprop("name", name, timeout=120)[0])
    inlet.open_stream(10)
    return inlet


def timed(command, **options):
    """Seconds taken, and the peak of memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [folder if word == NEW_FOLDER else word for word in command]
        began, peak = time.perf_counter(), 0
        with psutil.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
        ) as child:
            while True:
                try:
                    assert child.wait(0.005) == 0, command
                    return time.perf_counter() - began, peak / 1e6
                except psutil.TimeoutExpired:
                    peak = max(peak, child.memory_info().rss)


def quickest(commands, rounds=3):
    """The least seconds of each, taken in turns so that all meet the same moods of the machine."""
    return np.min([[timed(command)[0] for command in commands] for _ in range(rounds)], axis=0)
