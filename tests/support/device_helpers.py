"""A real ECG for simulated devices, and a bridge on a thread."""

import threading
from contextlib import contextmanager

import numpy as np
import pylsl
from scipy import signal as sps

import streamecg
from streamecg.io.devices import make_device
from streamecg.io.devices.base import DeviceContext
from streamecg.live.bridge import Bridge


def real_ecg(record, fs):
    """Its first 100 s, in mV."""
    return sps.resample_poly(record[:36_000, 0], fs, 360)


def assert_true_intervals(record, beats, within, *, speed=1.0, least=8):
    """Those on a beats outlet are a run of the record's own."""
    true = (
        np.diff(
            [beat.time for beat in streamecg.process(record[:36_000], 360, measure="none").beats]
        )
        / speed
    )
    for found in (np.diff(beats.stamps)[-least:], beats.rows[-least:, 0]):
        runs = np.lib.stride_tricks.sliding_window_view(true, least)
        assert np.abs(runs - found).max(axis=1).min() < within


def host(fs=None, said=None):
    return DeviceContext(
        pylsl.local_clock, ([] if said is None else said).append, threading.Event(), fs
    )


@contextmanager
def bridged(device, name, fs=None):
    """Yields what it has said."""
    said = []
    own = host(fs, said)
    thread = threading.Thread(target=Bridge(make_device(device, own), name).run)
    thread.start()
    try:
        yield said
        assert thread.is_alive()
    finally:
        own.stopping.set()
        thread.join()


def heard(said, text):
    return any(text in line for line in said)
