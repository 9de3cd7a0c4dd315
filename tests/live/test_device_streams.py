"""Plain pylsl senders that behave like real devices, met with no options. All run at once."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylsl
import pytest

from helpers import until
from lsl_helpers import Receiver, outlet, running, send, unique
from streamecg import Settings, SignalInfo, synthetic_ecg
from streamecg.io.lsl.library import HAS_64_BIT_INTEGERS
from streamecg.live.pipeline_build import live_pipeline

RNG = np.random.default_rng(0)


def alone(ecg):
    return ecg


def with_counter(ecg):
    return np.hstack((np.arange(len(ecg))[:, None] % 16, np.round(ecg / 5 + 512)))


def unlabelled(ecg):
    index = np.arange(len(ecg))[:, None]
    return np.hstack((index % 256, index % 100 < 5, RNG.standard_normal(ecg.shape), ecg + 80_000))


def burst(true):
    return true[-1] + 0.02 * RNG.random() + 1e-5 * np.arange(len(true))


def backwards(true):
    return true[-1] + (true - true[-1]) / 2 - 0.01 * (RNG.random(len(true)) < 0.03)


# Declared rate, true rate, chunk, channels from the ECG in µV, stamps, and the outlet's looks.
DEVICES = {
    "polar": (
        130,
        128.6,
        73,
        alone,
        burst,
        {"channels": ["ECG"], "tag": "name", "unit": "microvolts", "source_id": "myuid"},
    ),
    "bitalino": (
        1000,
        1000,
        50,
        with_counter,
        None,
        {"channels": ["nSeq", "ECGBIT0"], "kind": "20:16:07:18:17:85", "format": "int16"},
    ),
    "obci": (250, 125, 5, unlabelled, backwards, {"channels": [""] * 4, "kind": "EEG"}),
    "muse": (256, 256, 12, alone, lambda true: true + 1.8e9, {"channels": ["ECG"], "kind": "EEG"}),
    "mne": (
        500,
        500,
        10,
        lambda ecg: ecg / 1e6,
        None,
        {"channels": ["II"], "kind": "", "format": "double64", "unit": "0"},
    ),
    "int8": (250, 250, 5, lambda ecg: np.round(ecg / 12), None, {"format": "int8"}),
    "int32": (250, 250, 1, lambda ecg: np.round(ecg + 2**30), None, {"format": "int32"}),
    "int64": (250, 250, 5, np.round, None, {"format": "int64"}),
}
if not HAS_64_BIT_INTEGERS:  # pylsl cannot send them on Windows
    del DEVICES["int64"]


def meet(device):
    declared, fs, chunk, channels, stamp, looks = DEVICES[device]
    name, ecg = unique(device), synthetic_ecg(11, fs)
    samples = channels(1000 * ecg.signal + 4 * RNG.standard_normal(ecg.signal.shape))
    out = outlet(name, declared, **looks)
    with running(name) as (session, view):
        clean, beats = Receiver(f"{name}-clean"), Receiver(f"{name}-beats")
        until(out.have_consumers)
        start = send(out, samples[: len(samples) // chunk * chunk], fs, chunk, stamp=stamp)
        time.sleep(0.3)
        return ecg.beats + start, beats.rows, beats.stamps, clean, session.status.lost, view


@pytest.fixture(scope="module")
def met():
    live_pipeline(SignalInfo(250), Settings(), print)
    with ThreadPoolExecutor(len(DEVICES)) as pool:
        return dict(zip(DEVICES, [pool.submit(meet, device) for device in DEVICES]))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.slow
def test_the_true_beats_with_no_options(met, device):
    truth, rows, stamps, _, lost, view = met[device].result()
    nearest = np.abs(stamps[:, None] - truth).argmin(axis=1)
    assert np.abs(stamps - truth[nearest])[1:].max() < 0.1
    assert set(range(4, 12)) <= set(nearest)
    true_rr = np.diff(truth[nearest])[-5:]
    np.testing.assert_allclose(np.diff(stamps)[-5:], true_rr, atol=1 / DEVICES[device][1])
    np.testing.assert_allclose(rows[-5:, 0], true_rr, atol=1 / DEVICES[device][1])
    assert 65 < np.nanmin(rows[:, 1]) < np.nanmax(rows[:, 1]) < 80
    assert lost == 0
    assert view.said("declares 250 Hz but sends 125 Hz") == (device == "obci")


def test_beats_from_before_a_wrong_rate_is_found_have_the_true_heart_rate():
    name, ecg = unique("slow"), synthetic_ecg(8, 125)
    out = outlet(name, 250)
    with running(name) as (_, view):
        beats = Receiver(f"{name}-beats")
        until(out.have_consumers)
        # The first chunk holds three beats, and shows the true rate too.
        send(out, ecg.signal, 125, 300, start=pylsl.local_clock() - 8, stamp=np.copy)
        beats.wait_for(6)
        assert view.said("declares 250 Hz but sends 125 Hz")
        rates = beats.rows[:, 1]
    assert np.isfinite(rates[:3]).any()
    assert 65 < np.nanmin(rates) < np.nanmax(rates) < 80


def test_labels_and_units_are_carried_through(met):
    for device, label, unit in (
        ("polar", "ECG", "microvolts"),
        ("bitalino", "ECGBIT0", ""),
        ("mne", "II", "0"),
    ):
        info = met[device].result()[3].info
        assert (info.get_channel_labels(), info.get_channel_units() or [""]) == ([label], [unit])


def test_a_closing_senders_junk_is_no_beat():
    name, ecg = unique(), synthetic_ecg(10.5, 250)
    out = outlet(name, 250)
    with running(name) as (_, view):
        beats = Receiver(f"{name}-beats")
        until(out.have_consumers)
        start = send(
            out,
            np.vstack((ecg.signal, [[9e9]])),
            250,
            25,
            start=pylsl.local_clock() - 11,
            paced=False,
        )
        beats.wait_for(len(ecg.beats))
        del out
        until(lambda: view.said("the source has gone"))
        time.sleep(0.2)
        assert len(beats.rows) == len(ecg.beats)
        np.testing.assert_allclose(beats.stamps, start + ecg.beats, atol=0.005)


@pytest.mark.parametrize("declared", [125, 500])
def test_a_wrong_rate_is_met_as_soon_when_the_first_seconds_come_all_at_once(declared):
    source, signal = outlet(name := unique(), declared), synthetic_ecg(6, 250).signal
    with running(name, labels="off", measure="none") as (session, _):
        until(source.have_consumers)
        stamps = []
        session.publisher.listeners["clean"] = lambda _, pushed: stamps.extend(pushed)
        start = send(source, signal, 250, len(signal), start=pylsl.local_clock() - 7)
        until(lambda: len(stamps) == len(signal))
    np.testing.assert_allclose(stamps[500:], start + np.arange(500, 1500) / 250, rtol=0, atol=0.01)
