import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from device_helpers import assert_true_intervals, bridged, heard, host, real_ecg
from helpers import invoke, until
from lsl_helpers import Receiver, Run, running, unique
from simulated_strap import START, Strap, install
from streamecg import SettingsError, StreamEcgError
from streamecg.io.devices import make_device, polar
from streamecg.io.devices.polar_frames import FrameTimes, UnknownFrame, parse_frame

STOP = b"\3\0"


@pytest.fixture
def straps(monkeypatch):
    in_range = []
    install(monkeypatch, in_range)
    monkeypatch.setattr(polar, "SCAN_SECONDS", 0.3)
    return in_range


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


def test_ctrl_c_stops_the_strap():
    script = (
        "import atexit, numpy, pytest, simulated_strap as s; "
        "strap = s.Strap('AA11BB01', numpy.zeros(9), frame=19); "
        "s.install(pytest.MonkeyPatch(), [strap]); atexit.register(lambda: print(strap.commands[-1].hex())); "
        "from streamecg.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "bridge", "polar:AA11BB01", "--name", name := unique()]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[2] / "support", stdout=subprocess.PIPE, text=True
    ) as bridge:
        try:
            Receiver(name).wait_for(19)
        finally:
            bridge.send_signal(signal.SIGINT)
        assert (bridge.communicate(timeout=30)[0], bridge.returncode) == ("0300\n", 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "No Polar H10 is in range"),
        ([{}, {}], "polar:AA11BB00\n  polar:AA11BB01"),
        ([{"has_service": False}], "update its firmware"),
        ([{"status": 10}], "larger packets"),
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
    rng, times, last, read = np.random.default_rng(0), FrameTimes(), -np.inf, 0
    for step in range(4000):
        junk = bytearray(rng.bytes(rng.integers(0, 240)))
        junk[0:10:9] = bytes(len(junk[0:10:9])) if step % 2 else junk[0:10:9]
        try:
            parsed = parse_frame(bytes(junk))
        except UnknownFrame:
            continue
        if parsed:
            stamps, read = times.block(*parsed, step / 5).stamps, read + 1
            assert last < stamps[0] and abs(stamps[-1] - step / 5) < 3
            last = stamps[-1]
    assert read > 400


def test_brainflows_playback_board_carries_a_real_ecg(tmp_path, record):
    brainflow = pytest.importorskip("brainflow")
    x, name = 1000 * real_ecg(record, 250), unique()
    table = np.zeros((brainflow.BoardShim.get_num_rows(0), len(x)))
    table[0], table[2] = np.arange(len(x)) % 256, x + 40_000
    table[brainflow.BoardShim.get_timestamp_channel(0)] = 1.7e9 + np.arange(len(x)) / 250
    np.savetxt(tmp_path / "cyton.csv", table.T, "%.6f", "\t")
    with Run("--device", f"brainflow:playback:{tmp_path}/cyton.csv", "--name", name) as monitor:
        beats = Receiver(f"{name}-beats")
        beats.wait_for(16)
        assert_true_intervals(record, beats, 0.01)
        assert monitor.stop() == 0


def test_brainflows_faults_name_their_remedies(monkeypatch):
    pytest.importorskip("brainflow")
    for address, message in (
        ("cytn", "such as cyton"),
        ("streaming", "no board"),
        ("playback:/no/file", "FILE@BOARD"),
    ):
        with pytest.raises(SettingsError, match=message):
            make_device(f"brainflow:{address}", host())
    with pytest.raises(StreamEcgError, match="plug the device in"):
        next(make_device("brainflow:cyton:/no/such/port", host()).connect())
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(StreamEcgError, match="pip install brainflow"):
        make_device("brainflow:cyton", host())
