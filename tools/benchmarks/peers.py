"""The peers that run as processes of their own: python -m tools.benchmarks.peers PEER ARGUMENTS."""

import sys
import time


def relay(name):
    """The floor: pulls and pushes, and does nothing else."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0])
    info = inlet.info()
    copy = pylsl.StreamInfo(
        f"{name}-clean", "ECG", info.channel_count(), info.nominal_srate(), "float32", "relay"
    )
    outlet = pylsl.StreamOutlet(copy)
    while True:
        samples, stamps = inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)
        if len(stamps):
            outlet.push_chunk(samples, float(stamps[-1]))


def mne_lsl(name):
    """StreamLSL polls, so its inlet is used directly, blocking, with the filters that it would run."""
    import numpy as np
    from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, resolve_streams
    from scipy import signal as sps

    inlet = StreamInlet(resolve_streams(10, name=name)[0])
    inlet.open_stream(10)
    rate, channels = inlet.sfreq, inlet.n_channels
    outlet = StreamOutlet(StreamInfo(f"{name}-clean", "ECG", channels, rate, "float32", "mne"))
    sections = np.vstack(
        (sps.butter(4, 0.5, "high", fs=rate, output="sos"), sps.tf2sos(*sps.iirnotch(50, 30, rate)))
    )
    state = np.zeros((len(sections), 2, channels))
    while True:
        first, stamp = inlet.pull_sample(1.0)
        if stamp is not None:
            rest, stamps = inlet.pull_chunk(0.0)
            samples, state = sps.sosfilt(sections, np.vstack((first, rest)), axis=0, zi=state)
            outlet.push_chunk(
                samples.astype("f4", order="C"), float(stamps[-1]) if len(stamps) else stamp
            )


def drain(*names):
    import pylsl

    inlets = [pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0]) for name in names]
    while True:
        for inlet in inlets:
            inlet.pull_chunk(as_numpy=True)
        time.sleep(0.1)


def poll(port):
    """Asks a run for its status 50 times a second."""
    import socket

    with socket.create_connection(("127.0.0.1", int(port))) as run, run.makefile("rb") as answers:
        while True:
            time.sleep(-time.monotonic() % 0.02003)  # not in step with the blocks
            run.sendall(b"status\n")
            assert b'"ok": true' in answers.readline()


def neurokit(*records):
    import neurokit2
    import wfdb

    for name in records:
        record = wfdb.rdrecord(name, channels=[0])
        cleaned = neurokit2.ecg_clean(record.p_signal[:, 0], record.fs, powerline=60)
        neurokit2.ecg_peaks(cleaned, record.fs)


def neurokit_whole(name):
    import neurokit2
    import wfdb

    record = wfdb.rdrecord(name, channels=[0])
    neurokit2.ecg_process(record.p_signal[:, 0], record.fs)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
