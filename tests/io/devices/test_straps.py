import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from device_helpers import assert_true_intervals, bridged, heard, host, real_ecg
from helpers import invoke, until
from lsl_helpers import Receiver, running, unique
from simulated_strap import START, Strap, install
from streamecg import StreamEcgError, read
from streamecg.io.devices import make_device, polar
from streamecg.io.devices.polar import FrameTimes, UnknownFrame, parse_frame
from systems import needs_signals

STOP = b"\3\0"


@pytest.fixture
def straps(monkeypatch):
    in_range = []
    install(monkeypatch, in_range)
    monkeypatch.setattr(polar, "SCAN_SECONDS", 0.3)
    monkeypatch.setattr(polar, "_RETRY_SECONDS", 0.05)
    return in_range


@pytest.mark.slow
def test_a_strap_with_every_fault_gives_true_intervals_and_is_the_only_one_ever_taken(
    straps, record
):
    name, x = unique(), 1000 * real_ecg(record, 130)
    ours = Strap(
        "AA11BB01",
        x,
        rate=128,
        slow_start=1.5,
        jump_at=15,
        lost_frames=(5,),
        needs_pairing=True,
        is_running=True,
        failed_connections=2,
    )
    straps.append(ours)
    with running(name) as (_, view), bridged("polar", name) as said:
        raw, beats = Receiver(name), Receiver(f"{name}-beats")
        assert (raw.info.source_id(), raw.info.get_channel_units()) == ("polar:AA11BB01", ["uV"])
        until(lambda: len(ours.sent) > 21 * 73 and len(beats.rows) > 12)
        assert_true_intervals(record, beats, 0.01, speed=128 / 130)
        ours.is_in_range = False
        straps.append(other := Strap("CC22DD02", x))
        until(lambda: heard(said, "In range:\n  polar:CC22DD02"))
        ours.is_in_range = True
        until(lambda: heard(said, "The device is back") and view.said("signal back"))
        rows = raw.rows[:, 0]
    assert heard(said, "Pairing") and heard(said, "can take 30 s")
    assert (ours.commands[-2:], ours.is_running, other.commands) == ([START, STOP], False, [])
    assert len(rows) > 1200
    assert rows.astype(int).tobytes() in np.array(ours.sent).tobytes()
    assert np.diff(raw.stamps).min() > 0.007


@pytest.mark.parametrize("way", ["ctrl-c", "closed terminal", "windows launcher"])
@needs_signals
def test_the_strap_is_told_to_stop_and_the_recording_is_whole(tmp_path, way):
    script = (
        "import atexit, numpy, pathlib, pytest, simulated_strap as s; "
        "strap = s.Strap('AA11BB01', numpy.zeros(9), frame=19, slow_stop=0.5); "
        "s.install(pytest.MonkeyPatch(), [strap]); "
        f"atexit.register(lambda: pathlib.Path({str(tmp_path / 'last')!r}).write_bytes(strap.commands[-1])); "
        "from streamecg.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "run", "--headless", "--device", "polar:AA11BB01"]
    command += [
        "--name",
        name := unique(),
        "--record",
        str(tmp_path / "a.xdf"),
        "--measure",
        "none",
    ]
    if way == "windows launcher":
        launcher = (
            "from streamecg.cli.launch import run_to_its_end\n"
            f"try: run_to_its_end({command!r})\nexcept KeyboardInterrupt: exit(0)\nexit(3)"
        )
        command = [sys.executable, "-c", launcher]
    terminal, its_end = os.openpty()
    support = Path(__file__).parents[2] / "support"
    with subprocess.Popen(command, cwd=support, stderr=its_end, start_new_session=True) as process:
        try:
            cleaned = len(Receiver(f"{name}-clean").wait_for(19))
        finally:
            if way == "closed terminal":
                os.close(terminal)
            for number in [signal.SIGHUP] * 2 if way == "closed terminal" else [signal.SIGINT]:
                os.killpg(process.pid, number)
                time.sleep(0.1)
        assert process.wait(30) == 0
    assert (tmp_path / "last").read_bytes() == STOP
    assert len(read(tmp_path / "a.xdf")[0]) >= cleaned
    assert b"<sample_count>" in (tmp_path / "a.xdf").read_bytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "No Polar H10 is in range"),
        ([{}, {}], "polar:AA11BB00\n  polar:AA11BB01"),
        ([{"has_service": False}], "update its firmware"),
        ([{"status": 10}], "larger packets"),
        ([{"failed_connections": 9}], r"failed \(no answer\).*the pairing may be stale"),
        ([{"has_stale_pairing": True}], "no longer accepts this computer's pairing.*remove it"),
    ],
)
def test_what_keeps_a_strap_from_working_is_said(straps, options, message):
    straps += [Strap(f"AA11BB0{n}", np.zeros(9), **faults) for n, faults in enumerate(options)]
    with pytest.raises(StreamEcgError, match=message):
        next(make_device("polar", host()).connect())
    assert invoke("list", "--devices").output.count("Polar H10 AA11BB0") == len(options)


def test_with_no_bluetooth_that_is_said():
    with pytest.raises(StreamEcgError, match="Plug in an adapter"):
        next(make_device("polar", host()).connect())


def test_frames_are_read_and_fuzzed_ones_do_no_harm():
    frame = bytes([0, 0, 0xCA, 0x9A, 0x3B, 0, 0, 0, 0, 0, 1, 0, 0, 0xFF, 0xFF, 0xFF, 0, 0, 0x80])
    stamp, values = parse_frame(frame)
    assert (stamp, values.tolist()) == (1.0, [1, -1, -(1 << 23)])
    with pytest.raises(UnknownFrame, match="compressed"):
        parse_frame(frame[:9] + b"\x80" + frame[10:])
    rng, times, last, count = np.random.default_rng(0), FrameTimes(), -np.inf, 0
    for step in range(4000):
        junk = bytearray(rng.bytes(rng.integers(0, 240)))
        junk[0:10:9] = bytes(len(junk[0:10:9])) if step % 2 else junk[0:10:9]
        try:
            parsed = parse_frame(bytes(junk))
        except UnknownFrame:
            continue
        if parsed and (block := times.block(*parsed, step / 5)):
            assert last < block.stamps[0] and abs(block.stamps[-1] - step / 5) < 3
            last, count = block.stamps[-1], count + 1
    assert count > 300
