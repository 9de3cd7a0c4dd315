"""Runs the docs' examples of what ``replay`` plays. A high speed keeps them short."""

import functools
import http.server
import json
import threading
from pathlib import Path

import numpy as np
import pytest

from doc_examples import runs
from file_makers import TWO_LEADS, write_wfdb
from helpers import decibels, free_port
from line_client import LineClient
from streamecg import read
from terminals import Terminals

pytestmark = pytest.mark.slow


def played(arguments, count):
    """The first samples of a replay, and their times in seconds of signal."""
    with Terminals() as terminals:
        terminals.start(
            f"streamecg replay {arguments} --name played --wait --loop --speed 40 --chunk 5"
        )
        receiver = terminals.receiver("played")
        samples = receiver.wait_for(count)[:count]
    return samples, 40 * (receiver.stamps[:count] - receiver.stamps[0])


@pytest.fixture
def physionet(monkeypatch):
    """Puts a record at this path of a server on loopback."""

    def publish(path, signal):
        (record := Path("server", path)).parent.mkdir(parents=True)
        write_wfdb(record.parent, record.name, signal)

    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory="server")
    monkeypatch.setenv("STREAMECG_CACHE", "cache")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("STREAMECG_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield publish
        server.shutdown()


RECORDS = {
    "physionet:mitdb/100": "mitdb/1.0.0/100",
    "physionet:ludb/1.0.1/data/1": "ludb/1.0.1/data/1",
}


@runs(*RECORDS)
def test_a_record_is_downloaded_and_played(example, physionet):
    physionet(RECORDS[example], TWO_LEADS[:1000])
    np.testing.assert_allclose(played(example, 1000)[0], TWO_LEADS[:1000], atol=0.001)


@runs("physionet:nstdb/ma")
def test_a_recording_is_added_as_noise_at_0_db(example, physionet):
    physionet("nstdb/1.0.0/ma", np.random.default_rng(0).standard_normal((15_000, 2)))
    ecg = read("test:ecg")[0][:5000]
    noise = played(f"test:ecg --noise {example}", 5000)[0] - ecg
    assert decibels(ecg - ecg.mean(), noise) == pytest.approx(0, abs=1)


@runs("--noise muscle --dropout 20:1")
def test_noise_and_dropouts_are_added(example):
    samples, times = played(f"test:ecg {example}", 6000)
    (last,) = np.flatnonzero(np.diff(times) > 0.1)
    assert (times[last], times[last + 1] - times[last]) == pytest.approx((20, 1), abs=0.1)
    assert np.abs(samples[:last] - read("test:ecg")[0][:last]).max() > 0.1


def peaks(samples, count):
    """The strongest frequencies in Hz."""
    spectrum = abs(np.fft.rfft(samples * np.hanning(len(samples)), 250))
    tops = np.flatnonzero((spectrum[1:-1] > spectrum[:-2]) & (spectrum[1:-1] > spectrum[2:])) + 1
    return sorted(tops[np.argsort(spectrum[tops])[-count:]])


# Each check takes the first four seconds. After one second, the chirp is at 13.75 Hz.
SIGNALS = {
    "test:chirp": lambda x: peaks(x[200:300], 1) == [14],
    "test:chirps": lambda x: peaks(x[200:300], 2) == [14, 31],
    "test:tones": lambda x: peaks(x[:250], 3) == [10, 25, 30],
    "test:impulses": lambda x: np.flatnonzero(x).tolist() == [125, 375, 625, 875],
    "test:ecg": lambda x: (
        np.diff(np.flatnonzero(np.diff(1 * (x > 0.6 * x.max())) > 0)).mean()
        == pytest.approx(250 * 60 / 72, rel=0.05)
    ),
}


@runs(*SIGNALS)
def test_a_built_in_signal_is_as_described(example):
    assert SIGNALS[example](played(example, 1000)[0][:, 0])


@runs(('"physionet:mitdb/100"', '"test:chirp"'))
def test_python_reads_the_same_names(example, physionet):
    physionet("mitdb/1.0.0/100", TWO_LEADS[:1000])
    record, chirp = (read(json.loads(name))[0] for name in example)
    np.testing.assert_allclose(record, TWO_LEADS[:1000], atol=0.001)
    assert SIGNALS["test:chirp"](chirp[:, 0])


@runs("next")
def test_a_playlist_goes_to_its_next_recording(example):
    with Terminals() as terminals:
        terminals.start(f"streamecg replay test:ecg test:tones --control {(port := free_port())}")
        terminals.wait_for("Playing")
        with LineClient(port) as client:
            assert client.ask(example)["ok"]
            terminals.until(lambda: "tones" in client.ask("status")["file"])
