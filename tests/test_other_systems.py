"""What is done differently on Windows and macOS, run here as far as it can be."""

import asyncio
import errno
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pylsl
import pytest
import serial
from packaging.requirements import Requirement

from file_makers import MILLIVOLTS
from helpers import run, until
from lsl_helpers import Receiver, outlet, running, send, started, unique
from result_tables import column, table
from streamecg import StreamEcgError, read, synthetic_ecg
from streamecg.io.devices import polar
from streamecg.io.files.growing_file import GrowingFile
from streamecg.io.lsl import library
from streamecg.io.serial_ports import why_not_open
from streamecg.live.messages import Notice, Status
from streamecg.live.views import TerminalView
from streamecg.system.advice import ADVICE, advice
from streamecg.system.folders import user_cache
from systems import IS_WINDOWS

on_windows = pytest.mark.skipif(not IS_WINDOWS, reason="elsewhere the shell does that")


def test_a_name_that_starts_with_a_tilde_is_a_file_and_its_letters_survive_a_pipe(tmp_path):
    np.savez(tmp_path / "~rest.npz", x=MILLIVOLTS[:, None], fs=250, labels=["Отведение µ"])
    assert "Отведение µ" in run("info", "~rest.npz", cwd=tmp_path).stdout


def test_a_pattern_in_a_condition_is_never_taken_for_files(tmp_path):
    for name in ("block1.npz", "block2.npz"):
        np.savez(
            tmp_path / name,
            x=np.c_[MILLIVOLTS, np.arange(5000) // 10 == 50],
            fs=250,
            labels=["ECG", "Trigger"],
        )
    (tmp_path / "1.txt").touch()
    run("process", "block1.npz", "--condition", "1*", "--out", "out", cwd=tmp_path)
    assert [row["marker"] for row in table(tmp_path / "out/block1-epochs.csv")] == ["1"]


@on_windows
def test_patterns_in_inputs_and_the_home_folder_are_expanded(tmp_path):
    for name, samples in (("a1.npz", 5000), ("a2.npz", 4000)):
        np.savez(tmp_path / name, x=MILLIVOLTS[:samples], fs=250)
    home = os.environ | {
        "USERPROFILE": str(tmp_path / "home"),
        "XDG_CACHE_HOME": str(user_cache().parent),
    }
    run("process", "a*.npz", "--out", "~/out", cwd=tmp_path, env=home)
    assert len([*tmp_path.glob("home/out/*-summary.json")]) == 2
    assert "4000 samples" in run("info", "*2.npz", cwd=tmp_path).stdout
    assert "fits 2 files" in run("info", "*.npz", cwd=tmp_path).stderr


def test_a_recording_under_way_can_be_read_but_not_overwritten(tmp_path):
    first = GrowingFile(path := tmp_path / "a.xdf", overwrite=False)
    first.append(b"one")
    refused = run("run", "--headless", "--record", path, "--overwrite", "--duration", 1)
    assert "Another run is recording" in refused.stderr
    first.append(b"two")
    assert path.read_bytes() == b"onetwo"
    first.close()
    GrowingFile(path, overwrite=True)


def test_a_replay_into_a_run_is_recorded_whole_and_gives_the_same_beats(tmp_path):
    name, ecg = unique(), synthetic_ecg(30, 250)
    np.savez(tmp_path / "a.npz", x=ecg.signal, fs=250)
    replay = "replay", tmp_path / "a.npz", "--name", name, "--speed", 10, "--wait"
    with started(*replay):
        record = "--record", tmp_path / "a.xdf"
        assert run("run", "--stream", name, "--headless", "--duration", 8, *record).returncode == 0
    np.testing.assert_allclose(read(tmp_path / "a.xdf")[0], ecg.signal, atol=1e-6)
    assert run("process", tmp_path / "a.xdf", "--out", tmp_path, "--plot").returncode == 0
    np.testing.assert_allclose(
        column(table(tmp_path / "a-beats.csv"), "time"), ecg.beats, atol=0.01
    )


def test_64_bit_integers_are_pulled_as_doubles(monkeypatch):
    monkeypatch.setattr(library, "HAS_64_BIT_INTEGERS", False)
    name, x = unique(), 2**40 + np.arange(500)[:, None]
    out = outlet(name, 250, format="int64")
    # On Windows pylsl cannot push them either, so liblsl makes them from doubles.
    out.do_push_chunk_n, out.np_dtype = pylsl.lib.fmt2push_chunk_n[pylsl.cf_double64], float
    with running(name, baseline="off", mains="off"):
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        send(out, x, 250, 50, paced=False)
        np.testing.assert_array_equal(clean.wait_for(500), x)


def test_the_local_configuration_is_copied_from_a_path_that_is_not_ascii(monkeypatch, tmp_path):
    (config := tmp_path / "Jürgen.cfg").write_bytes(library.LOCAL_CONFIG.read_bytes())
    monkeypatch.setattr(library, "LOCAL_CONFIG", config)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])
    library.stay_local()
    assert os.environ["LSLAPICFG"].isascii()
    assert Path(os.environ["LSLAPICFG"]).read_bytes() == config.read_bytes()


def test_the_status_line_has_no_escape_codes(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    view, printed = TerminalView(), ""
    while "HR" not in printed:
        view.send(Status("ecg"))
        printed += capsys.readouterr().err
    view.send(Notice("news"))
    assert capsys.readouterr().err == f"\r{' ' * len(printed.strip())}\rnews\n"


@pytest.mark.parametrize(
    ("platform", "own", "foreign"),
    [
        ("win32", "Visual C++", "sudo|brew|/dev/"),
        ("darwin", "System Settings", "sudo|apt|COM3|Visual"),
    ],
)
def test_each_system_gets_its_own_advice(monkeypatch, platform, own, foreign):
    denied = serial.SerialException(errno.EACCES, "denied")
    monkeypatch.setattr(sys, "platform", platform)
    said = " ".join([*map(advice, ADVICE), why_not_open("port", denied)])
    assert own in said
    assert not re.search(foreign, said)


def test_a_scan_that_macos_would_abort_is_refused_with_its_remedy(monkeypatch):
    monkeypatch.setattr(polar, "TRIAL_SCAN", "import os; os.abort()")
    monkeypatch.setattr(polar, "_scanning_aborts", polar._scanning_aborts.__wrapped__)
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(StreamEcgError, match="run streamecg from Terminal"):
        asyncio.run(polar.scan(bool))


def test_a_closed_console_waits_for_the_clean_stop(tmp_path):
    """Windows calls the handler on a thread of its own, and ends the process when that returns."""
    script = (
        "import os, pathlib, sys, threading, time; from streamecg.cli.stopping import console_handler; "
        "stopping = threading.Event(); handle = console_handler(stopping); assert not handle(0); "
        "threading.Thread(target=lambda: os._exit(handle(2)), daemon=True).start(); "
        "stopping.wait(); time.sleep(0.3); print('stopped'); pathlib.Path(sys.argv[1]).touch()"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "done"], timeout=60)
    assert (tmp_path / "done").exists()


@pytest.mark.parametrize(
    ("platform", "machine", "wanted", "unwanted"),
    [
        ("win32", "AMD64", "PyQt5", "PySide6-Essentials"),
        ("win32", "ARM64", "PySide6-Essentials", "PyQt5"),
        ("darwin", "x86_64", "numba<0.63", "PySide6-Essentials"),
        ("darwin", "arm64", "PyQt5", "numba<0.63"),
        ("linux", "aarch64", "mne-lsl", "PyQt5"),
    ],
)
def test_each_system_asks_for_packages_that_have_wheels_there(platform, machine, wanted, unwanted):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    system = {"sys_platform": platform, "platform_machine": machine, "python_version": "3.12"}
    conditional = [r for r in map(Requirement, project["dependencies"]) if r.marker]
    asked = " ".join(f"{r.name}{r.specifier}" for r in conditional if r.marker.evaluate(system))
    assert wanted in asked and unwanted not in asked
