"""Senders with faulty stamps, in real time: the run and its recording both give the true beats."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pylsl
import pytest
import pyxdf

import streamecg
from faulty_senders import Sender
from helpers import until
from lsl_helpers import Receiver, outlet, recorded, running, send, unique
from streamecg import Settings, SignalInfo, synthetic_ecg
from streamecg.io.sinks import make_sink
from streamecg.live.pipeline_build import live_pipeline

SECONDS = 22
# Mixtures with each kind of origin and unit, and a sender for each of two faults that they lack.
SENDERS = {
    **{f"mixture {seed}": Sender.drawn(seed, SECONDS) for seed in (0, 3, 6, 9, 12, 14, 15)},
    "a repeat": Sender(repeats=[12]),
    "a short gap": Sender(losses=[(12, 0.3)]),
}


def play(title, folder, all_connected):
    sender, name, path = SENDERS[title], unique(), folder / f"{title}.xdf"
    ecg, seconds = (
        synthetic_ecg(SECONDS, sender.fs),
        np.arange(round(SECONDS * sender.fs)) / sender.fs,
    )
    noise = 0.003 * np.random.default_rng(0).standard_normal(len(seconds))
    rows = np.c_[
        ecg.signal[:, 0] + noise + 0.3 * np.sin(100 * np.pi * seconds), np.arange(len(seconds))
    ]
    source = outlet(name, sender.fs, ("ECG", "counter"))
    with running(name, labels="off", measure="none") as (session, view):
        session.recorder.sinks.add(make_sink(f"xdf:{path}"))
        until(source.have_consumers)
        # Some stamps are placed by their first arrivals, which the start of another run would delay.
        all_connected.wait(120)
        time.sleep(0.3 * [*SENDERS].index(title))
        start, sent = pylsl.local_clock(), set()
        for index, stamps, arrival in sender.packets(SECONDS, start):
            time.sleep(max(start + arrival - pylsl.local_clock(), 0))
            if sender.stamping == "burst":  # in two parts, so that the run pulls it in pieces
                first = index[0] % 7 + 1
                source.push_chunk(rows[index[:first]], stamps[:first].tolist())
                time.sleep(0.005)
            else:
                first = 0
            source.push_chunk(rows[index[first:]], stamps[first:].tolist())
            sent.update(index.tolist())
        time.sleep(0.3)
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    by_track = {s["info"]["name"][0].removeprefix(name): s for s in streams}
    return start, sender.time_of(ecg.beats * sender.fs), sorted(sent), by_track, path, view


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("senders")
    live_pipeline(SignalInfo(250), Settings(), print)
    all_connected = threading.Barrier(len(SENDERS))
    with ThreadPoolExecutor(len(SENDERS)) as pool:
        return {title: pool.submit(play, title, folder, all_connected) for title in SENDERS}


@pytest.mark.parametrize("title", SENDERS)
@pytest.mark.slow
def test_each_sample_comes_once_and_each_beat_is_true_live_and_from_the_recording(played, title):
    start, truth, sent, streams, path, _ = played[title].result()
    counter = streams[""]["time_series"][:, 1]
    assert counter[np.isfinite(counter)].tolist() == sent
    stamps, rr = streams["-beats"]["time_stamps"] - start, streams["-beats"]["time_series"][:, 0]
    nearest = np.abs(stamps[:, None] - truth).argmin(axis=1)
    np.testing.assert_allclose(stamps, truth[nearest], rtol=0, atol=0.1)
    assert np.isfinite(rr).sum() > 14
    is_given = np.isfinite(rr)
    np.testing.assert_allclose(
        rr[is_given], np.diff(truth, prepend=np.nan)[nearest][is_given], atol=0.015
    )
    again = [beat.rr for beat in streamecg.process(path, mode="live", measure="none").beats]
    np.testing.assert_allclose(again[: len(rr)], rr, atol=0.015)


def test_hum_does_not_return_after_a_repeat(played):
    _, _, _, streams, _, view = played["a repeat"].result()
    clean = streams["-clean"]["time_series"][12 * 250 : 13 * 250, 0]
    assert view.said("repeat: 10 samples came twice")
    assert abs(2 * np.mean(clean * np.exp(2j * np.pi * np.arange(250) / 5))) < 0.01


def test_other_readers_find_the_rate_and_keep_the_time_of_a_short_gap(played):
    start, _, sent, streams, path, view = played["a short gap"].result()
    name = streams[""]["info"]["name"][0]
    for stream in [recorded(path, name + end, with_fill=True)[0] for end in ("", "-clean")]:
        assert (
            "synchronization" not in stream["info"]["desc"][0]
        )  # MATLAB's reader would take an hour
        assert stream["info"]["effective_srate"] == pytest.approx(250)
        is_real = np.isfinite(stream["time_series"][:, 0])
        assert np.flatnonzero(is_real).tolist() == sent  # MNELAB goes by the rows alone
        np.testing.assert_allclose(
            stream["time_stamps"][is_real], start + np.array(sent) / 250, rtol=0, atol=1e-4
        )
    assert view.said(f"In all, {sent[-1] + 1 - len(sent)} samples (0.3 s) of the source were lost.")


def test_a_rate_that_is_not_declared_is_measured_and_a_control_character_is_a_space():
    name, ecg = unique(), synthetic_ecg(5, 250).signal
    source = outlet(name, 0, ("E\x01CG",))
    with running(name) as (session, view):
        rows = []
        session.publisher.listeners["clean"] = lambda pushed, _: rows.extend(pushed)
        until(source.have_consumers)
        send(source, ecg, 250, 5, stamp=lambda true: np.full(5, true[-1]))
        until(lambda: len(rows) == len(ecg))
        info = Receiver(f"{name}-clean").info
    assert (info.nominal_srate(), info.get_channel_labels()) == (250, ["E CG"])
    assert view.said("declares no rate, but sends 250 Hz")


def test_long_chunks_get_one_notice_and_are_no_loss():
    source = outlet(name := unique(), 250)
    with running(name) as (_, view):
        until(source.have_consumers)
        send(source, synthetic_ecg(8, 250).signal, 250, 500)
        until(lambda: view.said("only every 2.0 s"))
    assert not view.said("signal lost")
