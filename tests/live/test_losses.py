"""What is counted as lost, and which clock the stamps are in."""

import os
import pickle
import signal
import subprocess
import sys
import time
import weakref
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pylsl
import pytest

from file_makers import write_wfdb
from helpers import until
from lsl_helpers import Receiver, Run, outlet, recorded, send, started, unique
from streamecg import read, synthetic_ecg
from streamecg.io.lsl import clock
from streamecg.io.lsl.discovery import Resolver
from streamecg.io.lsl.library import make_inlet
from streamecg.live.inlet_reader import Arrival, Backlog
from systems import needs_signals

AHEAD = ["unshare", "--time", "--fork", "--kill-child", "--monotonic", "300"]
SENDER = """
import pylsl, sys, time
out = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "ECG", 1, 250, "float32", sys.argv[1]))
out.wait_for_consumers(200)
start = pylsl.local_clock()
for n in range(1, 101):
    time.sleep(max(start + n / 50 - pylsl.local_clock(), 0))
    out.push_chunk([[n % 7.0]] * 5, start + n / 50)
time.sleep(0.5)
"""


def test_a_sender_with_our_host_name_and_another_clock(tmp_path):
    if subprocess.run(" ".join([*AHEAD, "true"]), shell=True, capture_output=True).returncode:
        pytest.skip("this user cannot give a process its own clock")
    name, began = unique(), pylsl.local_clock()
    with Run("--stream", name, "--record", tmp_path / "r.xdf") as monitor:
        for _ in range(2):
            subprocess.run([*AHEAD, sys.executable, "-c", SENDER, name], check=True, timeout=200)
        assert monitor.stop() == 0
    (clean,) = recorded(tmp_path / "r.xdf", f"{name}-clean")
    assert len(clean["time_stamps"]) == 1000
    assert began < clean["time_stamps"].min() < clean["time_stamps"].max() < pylsl.local_clock()


def test_the_clock_is_measured_anew_through_inlets_that_do_not_last(monkeypatch):
    name, inlets = unique(), []

    def noting(*arguments, **options):
        inlets.append(weakref.ref(inlet := make_inlet(*arguments, **options)))
        return inlet

    monkeypatch.setattr(clock, "make_inlet", noting)
    monkeypatch.setattr(clock, "_INLET_SECONDS", 1.5)
    monkeypatch.setattr(clock, "_READING_SECONDS", 0.1)
    out, resolver = outlet(name, 250), Resolver(name)
    with closing(clock.SourceClock(until(resolver.streams)[0])) as source:
        until(lambda: len(inlets) > 1)
        source.measured = None
        until(lambda: source.measured is not None)
        assert inlets[0]() is None
        assert not out.have_consumers()
    assert not any(inlet() for inlet in inlets)


def test_a_clock_that_cannot_be_measured_is_said_and_arrival_stands_in(tmp_path):
    name = unique()
    out = outlet(name, 250)
    # liblsl discards a measurement with fewer answers than this, just as if UDP were blocked.
    usual, deaf = Path(os.environ["LSLAPICFG"]).read_text("utf-8"), tmp_path / "deaf.cfg"
    deaf.write_text(usual.replace("[tuning]\n", "[tuning]\nTimeUpdateMinProbes = 99\n"))
    with Run("--stream", name, env=os.environ | {"LSLAPICFG": str(deaf)}) as monitor:
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        start = send(out, synthetic_ecg(4, 250).signal, 250, 5, stamp=lambda true: true + 300)
        monitor.wait_for("clock: no offset could be measured")
        clean.wait_for(1000)
    assert abs(clean.stamps[0] - start) < 1


@needs_signals
def test_samples_that_came_while_the_run_was_paused_are_delivered_or_counted():
    name, ecg = unique(), synthetic_ecg(6, 250).signal
    out = outlet(name, 250)
    with Run("--stream", name) as monitor:
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        start = send(out, ecg[:1000], 250, 10, start=pylsl.local_clock() - 4)
        clean.wait_for(1000)
        monitor.process.send_signal(signal.SIGSTOP)
        send(out, ecg[1000:], 250, 10, start=start + 4, paced=False)
        time.sleep(0.5)
        del out
        monitor.process.send_signal(signal.SIGCONT)
        monitor.wait_for("the source has gone")
        until(lambda: len(clean.rows) + monitor.lost == 1500)


def test_the_fastest_replay_loses_nothing(tmp_path):
    name, path = unique(), tmp_path / "r.xdf"
    source = write_wfdb(tmp_path, signal=np.tile(synthetic_ecg(60, 250, leads=2).signal, (40, 1)))
    with (
        started("replay", source, "--name", name, "--speed", 1000, "--wait"),
        Run("--stream", name, "--record", path) as monitor,
    ):
        monitor.wait_for("the source has gone")
        assert (monitor.stop(), monitor.lost) == (0, 0)
    np.testing.assert_array_equal(read(path)[0], read(source)[0])


def test_a_backlog_keeps_its_order_on_disk():
    line, taken = Backlog(disk_bytes=1 << 20, memory_bytes=1000), []
    for first in range(0, 3000, 10):
        values = np.arange(first, first + 10.0)
        line.append(Arrival(values[:, None], values, first))
        if first % 70 == 0:
            taken.append(line.pop(25))
    assert len(pickle.dumps(line._arrivals)) < 3000
    while line.samples:
        taken.append(line.pop(25))
    line.close()
    np.testing.assert_array_equal(np.concatenate([a.samples[:, 0] for a in taken]), range(3000))


def test_a_burst_that_comes_twice_makes_no_beat_and_leaves_the_interval_whole():
    name, ecg = unique(), synthetic_ecg(20, 130)
    samples = ecg.signal + 0.004 * np.random.default_rng(0).standard_normal(ecg.signal.shape)
    out = outlet(name, 130)
    with Run("--stream", name) as monitor:
        beats, events = Receiver(f"{name}-beats"), Receiver(f"{name}-events")
        until(out.have_consumers)
        start = pylsl.local_clock() - 20
        for burst in [*range(19), *range(18, 35)]:
            stamps = start + (73 * burst + 72) / 130 + 1e-5 * np.arange(73)
            out.push_chunk(samples[73 * burst :][:73], stamps.tolist())
            time.sleep(0.05)
        monitor.wait_for("repeat: 73 samples came twice")
        true = ecg.beats[ecg.beats < 19.3]
        rows = beats.wait_for(len(true))[: len(true)]
        np.testing.assert_allclose(beats.stamps[: len(true)], start + true, atol=0.02)
        assert not [label for (label,) in events.rows if label in "SVF"]
    np.testing.assert_allclose(rows[1:, 0], np.diff(true), atol=0.004)
    assert monitor.lost == 0


def test_packets_lost_at_random_with_arrival_stamps_give_no_false_interval():
    name, ecg, rng = unique(), synthetic_ecg(30, 500), np.random.default_rng(0)
    out = outlet(name, 500)
    with Run("--stream", name) as monitor:
        beats = Receiver(f"{name}-beats")
        until(out.have_consumers)
        start, kept = pylsl.local_clock() - 30, np.flatnonzero(rng.random(3000) > 0.45)
        for packet in kept:
            arrival = start + (packet + 1) / 100 + 0.001 * rng.random()
            out.push_chunk(ecg.signal[5 * packet :][:5], arrival)
            time.sleep(0.002)
        monitor.wait_for("packet loss: samples are being lost")
        assert np.isnan(beats.rows[:, :2]).all()
        assert monitor.stop() == 0
    assert monitor.lost == pytest.approx(5 * (3000 - len(kept)), rel=0.02)
    # Hundreds of gaps follow the warning, and they are told together.
    assert 0 < monitor.text.partition("packet loss:")[2].count("gap:") < 8
    assert "wrong rate" not in monitor.text


@pytest.mark.slow
def test_stamps_that_stop_are_said_and_memory_stays_flat():
    name = unique()
    out, block = outlet(name, 8000, speed=10), np.zeros((20_000, 1), "f4")
    with Run("--stream", name, "--labels", "off") as monitor:
        until(out.have_consumers, 200)
        events, stamps, sizes = Receiver(f"{name}-events"), [pylsl.local_clock()] * len(block), []
        for _ in range(4):
            for _ in range(50):
                out.push_chunk(block, stamps)
                time.sleep(0.03)
            sizes.append(psutil.Process(monitor.process.pid).memory_info().rss)
        until(lambda: events.heard("clock: the source's stamps have stopped"))
    assert sizes[-1] - sizes[1] < 12e6  # each round's stamps alone are 8 MB
