import gc
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pylsl
import pytest
import pyxdf
from numba.core import event

import streamecg
from file_makers import write_wfdb
from helpers import invoke, run, samples_in, until
from lsl_helpers import Receiver, Strap, outlet, running, send, started, unique
from streamecg import Settings, SignalInfo, read, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.live.messages import Connection
from streamecg.live.pipeline_build import live_pipeline
from streamecg.live.pipeline_manager import LoadGuard
from streamecg.system.folders import user_cache
from systems import IS_WINDOWS, needs_posix_files, needs_signals

ECG = synthetic_ecg(30, 250, leads=2)
STALLED = """
import pylsl, sys, time
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", sys.argv[1])[0])
inlet.open_stream()
print("open", flush=True)
time.sleep(100)
"""
# Counts the blocks of samples that reach a view while numba is compiling.
CHANGE = """
import sys
from numba.core import event
from helpers import until
from lsl_helpers import Recorded, running
from streamecg.control.commands import Command
from streamecg.live.messages import Samples

class Counting(Recorded, event.Listener):
    draws, depth, blocks = True, 0, 0
    def on_start(self, _): self.depth += 1
    def on_end(self, _): self.depth -= 1
    def send(self, message): self.blocks += isinstance(message, Samples) and self.depth > 0

counting = Counting()
with running(sys.argv[1], counting) as (session, view):
    until(lambda: session.status.vitals.heart_rate > 0, 200)
    event.register("numba:compile", counting)
    view.waiting.append(Command("settings", ({"spectrum": "bessel"},)))
    until(lambda: view.said("settings: spectrum = bessel"), 200)
    print(counting.blocks, session.status.lost)
"""


def dump(out, samples, start, fs=250):
    until(out.have_consumers)
    return send(out, samples, fs, 25, start=start, paced=False)


@needs_signals
def test_replay_run_and_a_plain_receiver_get_every_sample(tmp_path, record):
    name = unique("O'Brien")
    source = write_wfdb(tmp_path, signal=np.hstack((record[:10000], record[-10000:])))
    invoke("process", source, "--out", tmp_path, "--mode", "live", "--format", "npz")
    with (
        started("replay", source, "--name", name, "--speed", 10, "--wait") as replay,
        started(
            "run", "--stream", name, "--headless", "--wait", "--record", tmp_path / "r.xdf"
        ) as monitor,
    ):
        beats, es, bessel, clean = (
            Receiver(f"{name}-{part}") for part in ("beats", "es", "bessel", "clean")
        )
        rows = clean.wait_for(10000)
        assert replay.wait(30) == 0
        beat_rows, columns = beats.rows, (es.rows, bessel.rows)
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(30) == 0
        assert "mode live" in monitor.stderr.read()
    np.testing.assert_array_equal(rows, np.load(tmp_path / "rec-clean.npz")["clean"])
    np.testing.assert_allclose(np.diff(clean.stamps), 1 / 2500, atol=1e-6)
    assert (clean.info.get_channel_labels(), clean.info.get_channel_units()) == (
        ["I", "II"],
        ["mV", "mV"],
    )
    expected = streamecg.process(*read(source), mode="live").beats
    np.testing.assert_allclose(beat_rows[:40, :2], [(b.rr, b.hr) for b in expected[:40]], rtol=1e-4)
    np.testing.assert_allclose(
        (beats.stamps[:40] - clean.stamps[0]) * 10, [b.time for b in expected[:40]], atol=1e-3
    )
    assert es.info.get_channel_labels()[:3] == ["0", "0.5", "1"]
    assert min(map(len, columns)) > 1000
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(tmp_path / "r.xdf")[0]}
    tracks = (
        "clean",
        "beats",
        "events",
        "hrv",
        "breathing",
        "rhythm",
        "waves",
        "quality",
        "channels",
    )
    assert set(streams) == {name, *(f"{name}-{track}" for track in tracks)}
    np.testing.assert_array_equal(streams[f"{name}-clean"]["time_series"], rows)
    np.testing.assert_array_equal(read(tmp_path / "r.xdf")[0], read(source)[0])


@pytest.mark.parametrize("mode", ["live", "precise"])
def test_a_gap_is_reported_and_nothing_is_made_up(mode):
    name = unique()
    out, start = outlet(name, 250, ("I", "II")), pylsl.local_clock() - 30
    with running(name, mode=mode) as (session, _):
        clean, beats, events = (Receiver(f"{name}-{part}") for part in ("clean", "beats", "events"))
        dump(out, ECG.signal[:2500], start)
        dump(out, ECG.signal[4000:], start + 16)
        rows = clean.wait_for(5500)
        until(lambda: events.heard("gap: 1500 samples lost") and len(beats.rows) > 25)
        assert session.status.lost == 1500
    assert np.isfinite(rows).all()
    np.testing.assert_allclose(
        clean.stamps[:5500], start + np.r_[:2500, 4000:7000] / 250, atol=1e-4
    )
    assert np.nanmax(beats.rows[:, 0]) < 1
    assert np.abs(beats.stamps[:, None] - start - ECG.beats).min(axis=1).max() < 0.01


def test_stall_death_and_return():
    name = unique()
    with running(name, labels="off") as (session, view):
        until(lambda: view.said("Waiting for the stream"))
        out, start = outlet(name, 250, ("I", "II")), pylsl.local_clock() - 30
        clean, events = Receiver(f"{name}-clean"), Receiver(f"{name}-events")
        dump(out, ECG.signal[:2500], start)
        until(lambda: session.status.vitals.heart_rate > 0)
        until(lambda: events.heard("stalled") and np.isnan(session.status.vitals.heart_rate))
        dump(out, ECG.signal[2500:5000], start + 10)
        until(lambda: events.heard("signal back"))
        clean.wait_for(5000)
        del out
        until(lambda: events.heard("the source has gone"))
        out = outlet(name, 250, ("I", "II"))
        dump(out, ECG.signal[5500:], start + 22)
        assert len(clean.wait_for(7000)) == 7000
        assert session.status.lost == 500
        del out
        out = outlet(name, 500)
        until(lambda: len(clean.rows) and clean.is_lost)
        assert Receiver(f"{name}-clean").info.nominal_srate() == 500
        assert not events.is_lost
        until(out.have_consumers)


@pytest.mark.slow
def test_100_reconnections_leak_nothing():
    name, process, usage = unique(), psutil.Process(), []
    with running(name, labels="off") as (session, _):
        for cycle in range(105):
            out = outlet(name, 250, ("I", "II"))
            dump(out, ECG.signal[:50], pylsl.local_clock())
            until(lambda: not session.status.trouble)
            if cycle in (4, 104):
                gc.collect()
                usage.append(
                    (
                        process.num_threads(),
                        (process.num_handles if IS_WINDOWS else process.num_fds)(),
                        process.memory_info().rss / 1e6,
                    )
                )
            del out
            until(lambda: session.status.trouble)
    assert (np.subtract(usage[1], usage[0]) <= (2, 4, 15)).all(), usage


def test_settings_change_while_it_runs():
    name = unique()
    out, start = outlet(name, 250, ("I", "II")), pylsl.local_clock() - 30
    with running(name, baseline="off") as (_, view):
        clean, events = Receiver(f"{name}-clean"), Receiver(f"{name}-events")
        dump(out, ECG.signal[:2500] + 5, start)
        clean.wait_for(2500)
        view.waiting += [
            Command("settings", ({"lead": "V9"},)),
            Command("settings", ({"baseline": 0.5, "spectrum": "cwt"},)),
        ]
        until(lambda: events.heard("settings: baseline = 0.5, spectrum = cwt"))
        assert view.said("no channel 'V9'")
        assert Receiver(f"{name}-cwt").info.channel_count() == 48
        dump(out, ECG.signal[2500:] + 5, start + 10)
        rows = clean.wait_for(7500)
    assert rows[:2500].mean() > 5 > 0.2 > abs(rows[2500:].mean())


def test_the_old_stages_run_while_new_ones_compile(tmp_path):
    live_pipeline(SignalInfo(250), Settings(), print)
    cache = os.environ.get("NUMBA_CACHE_DIR") or user_cache() / "kernels"
    shutil.copytree(
        cache, tmp_path / "kernels", ignore=shutil.ignore_patterns("bessel-*", "*.tmp*")
    )
    name = unique()
    with Strap(name, name, 1):
        result = subprocess.run(
            [sys.executable, "-c", CHANGE, name],
            capture_output=True,
            text=True,
            timeout=280,
            cwd=Path(__file__).parents[1] / "support",
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")},
        )
    while_compiling, lost = map(int, result.stdout.split())
    assert (while_compiling > 2, lost) == (True, 0)


def test_spectra_run_only_while_received_and_are_shed_under_overload():
    name, x = unique(), np.zeros((100_000, 1))
    out = outlet(name, 1000, speed=50)
    with running(name, spectrum="csd", csd_window=10, max_frequency=400) as (session, view):
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        start = send(out, x[:50_000], 50_000, 500)
        clean.wait_for(50_000)
        assert not view.said("overload")
        receiver = Receiver(f"{name}-csd")
        time.sleep(0.3)
        send(out, x, 50_000, 500, start=start + 1)
        assert len(clean.wait_for(150_000)) == 150_000
        assert view.said("overload: spectra are paused")
        assert session.status.lost == 0
        assert 0 < len(receiver.rows) < 4000


def test_the_load_guard_sheds_only_when_we_are_the_cause():
    guard = LoadGuard()
    guard.count(0.1, 1)
    assert not guard.review(0, waiting=5)
    guard.count(3, 1)
    assert guard.review(1, waiting=5)
    assert (guard.review(2, waiting=0), guard.review(7, waiting=0), guard.shedding) == (
        False,
        True,
        False,
    )


@needs_signals
def test_a_killed_run_loses_under_a_second_and_a_stalled_consumer_harms_nobody(tmp_path):
    name = unique()
    out = outlet(name, 1000, [f"V{i}" for i in range(64)])
    samples = np.tile(ECG.signal[:, :1], (4, 64))
    with started(
        "run", "--stream", name, "--headless", "--spectrum", "none", "--record", tmp_path / "r.xdf"
    ) as monitor:
        clean = Receiver(f"{name}-clean")
        with subprocess.Popen(
            [sys.executable, "-c", STALLED, f"{name}-clean"], stdout=subprocess.PIPE
        ) as stalled:
            try:
                assert stalled.stdout.readline()
                stalled.send_signal(signal.SIGSTOP)
                start = dump(out, samples[:28000], pylsl.local_clock() - 28, 1000)
                clean.wait_for(28000)
            finally:
                stalled.kill()
        send(out, samples[28000:], 1000, 10, start=start + 28)
        clean.wait_for(30000)
        time.sleep(1)
        monitor.kill()
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(tmp_path / "r.xdf")[0]}
    assert len(streams[name]["time_stamps"]) == 30000
    assert len(read(tmp_path / "r.xdf")[0]) > 29000


@needs_posix_files
def test_a_full_disk_is_reported_and_monitoring_goes_on(tmp_path):
    name = unique()
    out, start = outlet(name, 250, ("I", "II")), pylsl.local_clock() - 30
    with started("run", "--stream", name, "--headless", "--record", tmp_path / "r.xdf") as monitor:
        clean, events = Receiver(f"{name}-clean"), Receiver(f"{name}-events")
        dump(out, ECG.signal[:1000], start)
        until(lambda: samples_in(tmp_path / "r.xdf") == 1000)
        room = (tmp_path / "r.xdf").stat().st_size + 10_000
        psutil.Process(monitor.pid).rlimit(psutil.RLIMIT_FSIZE, (room, room))
        dump(out, ECG.signal[1000:5000], start + 4)
        until(lambda: events.heard("recording stopped"))
        dump(out, ECG.signal[5000:], start + 20)
        clean.wait_for(7500)
        monitor.terminate()
        assert monitor.wait(30) == 1
        assert "Recorded" not in monitor.stderr.read()
    assert len(read(tmp_path / "r.xdf")[0]) >= 1000
    assert len(pyxdf.load_xdf(tmp_path / "r.xdf")[0]) >= 2


def test_choosing_among_streams():
    names = [unique(), unique()]
    outlets = [
        outlet(names[0], 250),
        outlet(unique("acc"), 200, kind="ACC"),
        outlet(unique("marks"), 0, format="string"),
    ]
    with running(None, labels="off") as (session, _):
        until(lambda: session.has_connected)
        assert session.status.source == names[0]
        outlets.append(outlet(names[1], 500))
        result = run("run", "--headless")
    assert result.returncode == 2
    assert [name in result.stderr for name in (*names, "acc", "-clean")] == [
        True,
        True,
        False,
        False,
    ]
    assert all(name in invoke("list").output for name in names[:1])


@pytest.mark.parametrize("preset", ["ecg", "fetal", "eeg"])
@pytest.mark.slow
def test_the_demo_runs_with_no_screen(preset, tmp_path):
    environment = {
        k: v
        for k, v in os.environ.items()
        if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    }
    result = run(
        "demo",
        "--preset",
        preset,
        "--duration",
        3.2,
        "--record",
        tmp_path / "d.xdf",
        env=environment,
    )
    assert result.returncode == 0, result.stderr
    assert "no screen" in result.stderr
    assert f"preset {preset}" in result.stderr
    assert "lost 0" in result.stderr
    samples, info = read(tmp_path / "d.xdf")
    assert len(samples) > 2.5 * info.fs


@pytest.mark.parametrize(
    "options",
    [
        {"denoise": "on", "measure": "auto,trigger"},
        {"mode": "precise", "reference": 2},
        {"preset": "fetal"},
    ],
)
def test_nothing_compiles_after_warming_up(options):
    pipeline = live_pipeline(
        SignalInfo(250, ("a", "b", "c")), Settings(spectrum="es,bessel,cwt", **options), print
    )
    x = np.hstack((ECG.signal, ECG.signal[::-1, :1])).astype("f4")
    with event.install_recorder("numba:compile") as compiled:
        for block in np.split(x, np.cumsum([1, 0, 2, 500, 7, *[10] * 300])):
            pipeline.process(block)
        pipeline.flush()
    assert compiled.buffer == []


def test_the_label_before_a_pause_does_not_wait_for_the_next_analysis():
    ecg = synthetic_ecg(12, 250)
    beats = ecg.beats[ecg.beats < 8]
    x = ecg.signal[: round((beats[-1] + 1.95) * 250)].copy()
    quiet = round((beats[-1] + 0.5) * 250)
    x[quiet:] = x[quiet] + 0.003 * np.random.default_rng(0).standard_normal((len(x) - quiet, 1))
    name = unique()
    out = outlet(name, 250)
    with running(name) as (session, _):
        events = Receiver(f"{name}-events")
        until(out.have_consumers)
        send(out, x, 250, 2, start=pylsl.local_clock() - 5)
        until(lambda: np.count_nonzero(events.rows == "N") == len(beats))
        # A stalled source has everything published.
        assert session.status.connection is Connection.RECEIVING
