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
    from mne_lsl.lsl import StreamInfo, StreamOutlet
    from mne_lsl.stream import StreamLSL

    stream = StreamLSL(2, name=name).connect(acquisition_delay=None, timeout=10)
    stream.filter(0.5, None, picks="all").notch_filter(50, picks="all")
    rate = stream.info["sfreq"]
    outlet = StreamOutlet(
        StreamInfo(f"{name}-clean", "ECG", len(stream.ch_names), rate, "float32", "mne")
    )
    while True:
        stream.acquire()
        if stream.n_new_samples:
            samples, _ = stream.get_data(stream.n_new_samples / rate)
            outlet.push_chunk(samples.T.copy())
        time.sleep(0.0005)


def drain(*names):
    import pylsl

    inlets = [pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0]) for name in names]
    while True:
        for inlet in inlets:
            inlet.pull_chunk(as_numpy=True)
        time.sleep(0.1)


def neurokit(*records):
    import neurokit2
    import wfdb

    for name in records:
        record = wfdb.rdrecord(name, channels=[0])
        neurokit2.ecg_peaks(neurokit2.ecg_clean(record.p_signal[:, 0], record.fs), record.fs)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
