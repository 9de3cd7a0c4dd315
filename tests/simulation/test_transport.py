"""Pause, seek, speed, loops, playlists and faults: what a receiver gets, and what a run makes of it."""

import os
import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pylsl
import pytest

from file_makers import xdf_bytes, xdf_stream
from helpers import COMMAND, invoke, until
from lsl_helpers import Receiver, unique
from streamecg import Monitor, Player, SettingsError, StreamEcgError, process, synthetic_ecg
from systems import IS_WINDOWS

FS = 250
# Each sample is the second at which it lies.
CLOCK = np.arange(60 * FS) / FS
QUIET = {"spectrum": "none", "measure": "none", "labels": "off"}


def write(path, name, samples=CLOCK):
    stamps = 100 + np.arange(len(samples)) / FS
    path.write_bytes(xdf_bytes(xdf_stream(1, samples, stamps, name=name, fs=FS, format="double64")))
    return path


@pytest.fixture(params=["one stream", "a session"])
def playing(request, tmp_path):
    """Plays the clock from a file in either way. Gives the player, and receivers of samples and jumps."""

    @contextmanager
    def play(*signals, **options):
        name, stream = unique(), "all" if request.param == "a session" else None
        files = [write(tmp_path / f"{i}.xdf", name, x) for i, x in enumerate(signals or [CLOCK])]
        with Player(files, wait=True, stream=stream, **options) as player:
            jumps = Receiver(f"{name}-jumps")
            yield player, Receiver(name, recover=True), jumps

    return play


def test_a_pause_sends_nothing_and_nothing_is_stale_after_it(playing):
    with playing() as (player, signal, jumps):
        signal.wait_for(50)
        player.pause()
        count = round(player.status()["position"] * FS)
        time.sleep(0.7)
        held = len(signal.rows)
        assert abs(held - count) <= 1 and player.status()["paused"]
        resumed = pylsl.local_clock()
        player.resume()
        rows = signal.wait_for(held + 50)[:, 0]
        assert signal.stamps[held] >= resumed and signal.stamps[-1] <= pylsl.local_clock()
        assert np.array_equal(rows, CLOCK[: len(rows)])
        assert jumps.wait_for(2)[:, 0].tolist() == ["paused", "resumed"]


def test_a_seek_is_marked_at_its_first_sample(playing):
    with playing(end=50) as (player, signal, jumps):
        signal.wait_for(20)
        with pytest.raises(SettingsError, match="at 50"):
            player.seek(55)
        player.seek(40)
        until(lambda: signal.rows[-1] > 40.2)
        first = int(np.argmax(signal.rows >= 40))
        assert signal.rows[first] == 40 and np.diff(signal.stamps)[first - 1] > 0.25
        assert jumps.wait_for(1).tolist() == [["jump: to 40.000 s"]]
        assert jumps.stamps[0] == pytest.approx(signal.stamps[first], abs=1e-5)


def test_a_new_speed_loses_no_sample(playing):
    with playing() as (player, signal, _):
        signal.wait_for(20)
        player.speed(10)
        rows = signal.wait_for(2000)[:, 0]
        assert np.array_equal(rows, CLOCK[: len(rows)])
        assert np.diff(signal.stamps[-500:]) == pytest.approx(0.1 / FS, abs=1e-6)


def test_a_stretch_loops_with_even_stamps_and_each_return_is_marked(playing):
    with playing(start=10, end=12, loop=True, speed=10) as (_, signal, jumps):
        assert np.array_equal(signal.wait_for(1600)[:1500, 0], np.tile(CLOCK[2500:3000], 3))
        assert np.diff(signal.stamps) == pytest.approx(0.1 / FS, abs=1e-6)
        jumps.wait_for(3)
        assert jumps.stamps[:3] == pytest.approx(signal.stamps[[500, 1000, 1500]], abs=1e-5)


def test_a_playlist_keeps_its_outlet_and_ends(playing):
    with playing(CLOCK, CLOCK[:100] + 100, CLOCK[:100] + 200, speed=2) as (player, signal, jumps):
        signal.wait_for(20)
        player.next()
        until(lambda: signal.rows[-1] == 200 + CLOCK[99])
        assert np.array_equal(signal.rows[-200:, 0], np.r_[CLOCK[:100] + 100, CLOCK[:100] + 200])
        assert jumps.rows[:, 0].tolist() == ["next recording: 1.xdf", "next recording: 2.xdf"]
        assert player.wait(30) and player.status()["number"] == 3


def test_faults_come_at_their_second_or_now(playing):
    ecg = synthetic_ecg(60, FS).signal[:, 0] + 5
    faults = ["dropout@1:0.5", "lead-off@2:1", "movement@4:1"]
    with playing(ecg, speed=8, fault=faults) as (player, signal, _):
        got = np.insert(signal.wait_for(1500)[:1375, 0], 250, ecg[250:375])
        assert np.diff(signal.stamps)[249] == pytest.approx(126 / FS / 8, abs=1e-6)
        changed = np.flatnonzero(got != ecg[:1500])
        assert changed[:250].tolist() == [*range(500, 750)] and not got[500:750].any()
        assert 1000 <= changed[250] <= 1001 and changed[-1] < 1250 and np.ptp(got[1000:1250]) > 3
        player.fault("lead-off", np.inf)
        until(lambda: signal.rows[-1] == 0)
        assert player.status()["faults"] == ["lead-off"]
        player.clear()
        until(lambda: signal.rows[-1] > 1)
        other = Receiver(player.name)
        player.fault("disconnect", 2)
        until(lambda: other.rows is not None and other.is_lost)


@pytest.mark.parametrize("device", [{}, {"burst": 25, "jitter": 0.004}])
@pytest.mark.slow
def test_a_run_measures_no_interval_across_a_jump_nor_does_its_recording(tmp_path, device):
    ecg, beats, rng = synthetic_ecg(60, FS, heart_rate=60), [], np.random.default_rng(0)
    stretch = {"start": ecg.beats[3] - 0.2, "end": ecg.beats[9] + 0.3, "loop": True}
    with (
        Player(ecg.signal, FS, name=unique(), speed=5, **stretch, **device) as player,
        Monitor(player.name, record=tmp_path / "a.xdf", **QUIET) as monitor,
    ):
        monitor.on_beat(beats.append)
        until(lambda: len(beats) > 22)
        for second in rng.uniform(0, 5, 6):
            player.seek(second)
            time.sleep(0.6)
        player.pause()
        until(lambda: monitor.status()["state"] == "paused")
        assert monitor.status()["hr"] is None
        player.resume()
        until(lambda: monitor.status()["hr"])
        assert monitor.status()["lost"] == 0
    true = np.diff(ecg.beats[:10])
    for found in (beats, process(tmp_path / "a.xdf", **QUIET).beats):
        intervals = np.array([beat.rr for beat in found if beat.rr > 0])
        assert len(intervals) > 20
        assert np.abs(intervals[:, None] - true).min(axis=1).max() < 0.02


def test_a_run_follows_a_new_speed_and_forgets_the_last_file(tmp_path):
    for rate, fs in ((50, 250), (120, 250), (80, 500)):
        np.savez(
            tmp_path / f"{rate}.npz", signal=synthetic_ecg(300, fs, heart_rate=rate).signal, fs=fs
        )
    beats, files = [], [tmp_path / f"{rate}.npz" for rate in (50, 120, 80)]
    with Player(files, name=unique(), speed=3) as player, Monitor(player.name, **QUIET) as monitor:
        monitor.on_beat(beats.append)
        until(lambda: len(beats) > 4)
        player.speed(12)
        until(lambda: len(beats) > 40)
        assert np.nanmedian([beat.hr for beat in beats[-20:]]) == pytest.approx(50, abs=3)
        assert beats[-1].rmssd > 0
        for rate in (120, 80):
            player.next()
            until(lambda rate=rate: abs(beats[-1].hr - rate) < 10)
            assert np.isnan(next(b for b in beats if abs(b.hr - rate) < 10).rmssd)
        assert monitor.status()["lost"] == 0


def test_a_file_that_cannot_be_read_is_skipped_and_a_missing_one_is_refused_at_once(tmp_path):
    for file in ("a.xdf", "c.xdf"):
        write(tmp_path / file, unique())
    (tmp_path / "b.xdf").write_bytes(b"XDF:")
    with (
        pytest.raises(StreamEcgError, match="Recording 2 was skipped"),
        Player(tmp_path, speed=100) as player,
    ):
        until(lambda: player.status()["number"] == 3)
    with pytest.raises(StreamEcgError, match="no file"):
        invoke("replay", tmp_path / "a.xdf", tmp_path / "d.xdf")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--fault", "dropout@3"), "KIND@AT:FOR"),
        (("--fault", "smoke@3:1"), "no fault 'smoke'"),
        (("--start", 5, "--end", 5), "more than --start"),
        (("--dropout", "1:2"), "EVERY:FOR"),
    ],
)
def test_a_wrong_option_is_refused(options, cause):
    with pytest.raises(SettingsError, match=cause):
        invoke("replay", "test:ecg", *options)


@pytest.mark.skipif(IS_WINDOWS, reason="Windows has no pseudo-terminals")
def test_keys_steer_it_and_the_terminal_is_left_as_it_was(tmp_path):
    import pty
    import termios

    ours, theirs = pty.openpty()
    usual, name = termios.tcgetattr(theirs), unique()
    command = [*COMMAND, "replay", write(tmp_path / "a.xdf", name)]
    with subprocess.Popen(command, stdin=theirs) as replay:
        try:
            jumps, signal = Receiver(f"{name}-jumps"), Receiver(name)
            signal.wait_for(1)
            os.write(ours, b" \x1b[C\x1b[C ")
            until(lambda: signal.rows[-1] > 20 and len(jumps.rows) == 2)
            assert [text[:10] for (text,) in jumps.rows] == ["paused", "jump: to 2"]
            os.write(ours, b"q")
            assert replay.wait(30) == 0
        finally:
            replay.kill()
    assert termios.tcgetattr(theirs) == usual
