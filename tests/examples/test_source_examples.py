"""Runs the docs' examples of devices and of several people, with simulated hardware."""

import os
import shlex
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest

import simulated_strap
from device_helpers import bridged
from doc_examples import ROOT, blocks, runs
from helpers import invoke
from lsl_helpers import Receiver, Strap, recorded, started
from simulated_amplifiers import Cyton
from simulated_board import Board
from streamecg import Player, SignalInfo, StreamEcgError, read, synthetic_ecg
from streamecg.io.devices import polar
from terminals import Terminals

pytestmark = pytest.mark.slow


def heart(rate, fs):
    """In µV."""
    return 1000 * synthetic_ecg(130, fs, heart_rate=rate).signal[:, 0]


@pytest.fixture
def wear(monkeypatch):
    """Puts on a strap with this id and heart rate."""
    simulated_strap.install(monkeypatch, in_range := [])
    monkeypatch.setattr(polar, "SCAN_SECONDS", 0.3)
    return lambda id, rate: in_range.append(simulated_strap.Strap(id, heart(rate, 130)))


def board(path, rate):
    def line(time, value):
        return b"%d,%d\n" % (1000 * time, value)

    return Board(path, heart(rate, 1000), line, fs=250, greeting=b"millis,ECG\n")


def amplifier():
    """The second person has two leads, but the first of them is off."""
    signal = np.column_stack((heart(110, 250), 0 * heart(80, 250), heart(80, 250)))
    return Player(signal, SignalInfo(250, ("ECG1", "ECG2", "ECG3"), kind="ECG"), name="amp")


def is_recorded(file, *names):
    """Whether a file that is being written has samples of all these streams."""
    with suppress(StreamEcgError):
        return all(len(read(file, stream=name)[0]) for name in names)


@runs(("streamecg list --devices", "streamecg run --device polar"))
def test_a_strap_is_listed_and_monitored(example, wear):
    wear("7D3A9121", 100)
    listing, run = example
    assert "polar:7D3A9121" in invoke(*listing.split()[1:]).output
    with Terminals() as terminals:
        terminals.start(run)
        terminals.wait_for(r"HR (9[5-9]|10[0-5]) bpm")


@runs("polar:7D3A9121")
def test_a_strap_is_chosen_by_its_id(example, wear):
    wear("AA11BB01", 60)
    wear("7D3A9121", 100)
    with bridged(example, "chosen"):
        raw = Receiver("chosen")
        assert raw.info.source_id() == example and len(raw.wait_for(1))


@runs("streamecg run --device serial:/dev/ttyACM0")
def test_a_board_is_monitored(example, tmp_path):
    with board(tmp_path / "port", 100) as plugged, Terminals() as terminals:
        terminals.start(example.replace("/dev/ttyACM0", str(plugged.path)))
        terminals.wait_for(r"HR (9[5-9]|10[0-5]) bpm")


@runs(("ECG Value: 512", "ECG,512", '{"t": 100, "ecg": 512}', ">ecg:100:512", "serial:COM3"))
def test_a_board_may_print_its_samples_in_these_forms(example, tmp_path):
    *forms, device = example
    with ExitStack() as stack:
        for number, form in enumerate(forms):

            def line(time, _, form=form):
                return form.replace("100", str(round(1000 * time))).encode() + b"\r\n"

            plugged = stack.enter_context(Board(tmp_path / f"port{number}", [0], line, fs=250))
            stack.enter_context(bridged(device.replace("COM3", str(plugged.path)), f"b{number}"))
        for number in range(len(forms)):
            assert Receiver(f"b{number}").wait_for(10)[:10].tolist() == [[512]] * 10


@runs("streamecg run --device brainflow:cyton:/dev/ttyUSB0")
def test_a_cyton_is_monitored(example):
    pytest.importorskip("brainflow")
    with Cyton(heart(100, 250) / Cyton.MICROVOLTS) as cyton, Terminals() as terminals:
        terminals.start(example.replace("/dev/ttyUSB0", cyton.path))
        terminals.wait_for(r"HR (9[5-9]|10[0-5]) bpm")


@runs(("pip install docs/examples/plugin", "streamecg run --device metronome:90 --measure steps"))
def test_the_plugin_is_installed_and_runs(example, tmp_path):
    install, run = map(shlex.split, example)
    target = tmp_path / "packages"
    # With these, pip needs no network and leaves our environment alone. It reads the 0 as "yes".
    own = {"TARGET": str(target), "NO_DEPS": "1", "NO_INDEX": "1", "NO_BUILD_ISOLATION": "0"}
    environment = os.environ | {f"PIP_{name}": value for name, value in own.items()}
    subprocess.run([sys.executable, "-m", *install], cwd=ROOT, env=environment, check=True)
    with started(*run[1:], env=os.environ | {"PYTHONPATH": f"{target}{os.pathsep}{ROOT}"}):
        beats, steps = Receiver("metronome-beats"), Receiver("metronome-steps")
        steps.wait_for(1)
        assert np.nanmedian(beats.wait_for(4)[:, 1]) == pytest.approx(90, abs=4)


@runs(
    (
        "streamecg run --stream 7D3A91 --name ann --record ann.xdf",
        "streamecg run --stream 52C0E4 --name bob --record bob.xdf",
    )
)
def test_namesakes_are_recorded_by_their_ids(example):
    with Strap("Polar", "7D3A91", 1), Strap("Polar", "52C0E4", 2), Terminals() as terminals:
        for line in example:
            terminals.start(line)
        terminals.until(
            lambda: is_recorded("ann.xdf", "ann-clean") and is_recorded("bob.xdf", "bob-clean")
        )
    for name, mark in (("ann", 1), ("bob", 2)):
        assert {*recorded(f"{name}.xdf", "Polar")[0]["time_series"][:, 1]} == {mark}


@runs("streamecg run --stream amp --person anna=ECG1 --person ben=ECG2,ECG3")
def test_people_share_an_amplifier(example):
    with amplifier(), Terminals() as terminals:
        terminals.start(example)
        terminals.wait_for_heart_rates({"anna": 110, "ben": 80})


@runs(
    (
        "streamecg run --person anna=7D3A91 --person ben=52C0E4",
        "--record pair.xdf",
        "--also cap,gaze",
    )
)
def test_people_with_a_stream_each_are_recorded_with_other_streams(example):
    with (
        Strap("Polar", "7D3A91", 1, heart_rate=110),
        Strap("Polar", "52C0E4", 2, heart_rate=80),
        Player("test:tones", name="cap", loop=True),
        Player("test:chirp", name="gaze", loop=True),
        Terminals() as terminals,
    ):
        terminals.start(" ".join(example))
        terminals.wait_for_heart_rates({"anna": 110, "ben": 80})
        terminals.until(lambda: is_recorded("pair.xdf", "anna-clean", "ben-clean", "cap", "gaze"))
    marks = [stream["time_series"][0, 1] for stream in recorded("pair.xdf", "Polar")]
    assert sorted(marks) == [1, 2]


@runs("streamecg run --person anna=polar:AA11BB01 --person ben=serial:COM4")
def test_people_have_a_device_each(example, wear, tmp_path):
    wear("AA11BB01", 110)
    with board(tmp_path / "port", 80) as plugged, Terminals() as terminals:
        terminals.start(example.replace("COM4", str(plugged.path)))
        terminals.wait_for_heart_rates({"anna": 110, "ben": 80})


def test_a_settings_file_mixes_the_three_forms(wear):
    Path("people.toml").write_text(*blocks("how-to/people.md", "toml"))
    wear("AA11BB01", 140)
    with amplifier(), Strap("Polar", "52C0E4", 1, heart_rate=60), Terminals() as terminals:
        terminals.start("streamecg run --headless --config people.toml")
        terminals.wait_for_heart_rates({"anna": 110, "ben": 80, "cleo": 140, "dan": 60})
