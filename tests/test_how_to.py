"""Follows each how-to page, with its commands as they are written but for times and addresses."""

import csv
import os
import re
import select
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import streamecg
from helpers import COMMAND, free_port, until
from lsl_helpers import Receiver, recorded
from receivers import osc_receiver, trigger_box
from reviewing import editor_of
from streamecg import read
from systems import send_signal

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


class Page:
    """``commands`` are its lines of shell, in order. All of them must be run."""

    def __init__(self, name, folder, stack):
        self.text = (ROOT / "docs/how-to" / f"{name}.md").read_text("utf-8")
        self.commands = "".join(re.findall(r"```sh\n(.*?)```", self.text, re.S)).splitlines()
        self._stack = stack
        for name in ("docs", "replay_data"):
            shutil.copytree(ROOT / name, folder / name)

    def start(self, changes=None):
        program, *arguments = shlex.split(self.commands.pop(0))
        command = {"streamecg": COMMAND, "python": [sys.executable]}[program]
        command = [*command, *((changes or {}).get(word, word) for word in arguments)]
        child = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self._stack.enter_context(child)
        self._stack.callback(child.kill)
        return child

    def run(self, changes=None):
        return finish(self.start(changes))


def finish(process):
    printed = process.communicate(timeout=200)[0]
    assert process.returncode == 0
    return printed


def interrupt(process):
    send_signal(process, signal.SIGINT)
    finish(process)


@pytest.fixture
def page(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    with ExitStack() as stack:
        yield (followed := Page(request.node.name.removeprefix("test_"), tmp_path, stack))
    assert not followed.commands


def test_monitor(page):
    page.start()
    Receiver("strap")
    assert "strap" in page.run()
    monitor = page.start()
    Receiver("strap-beats").wait_for(2)
    interrupt(monitor)


def test_record(page):
    page.start()
    experiment = page.start({"60": "4"})
    page.run({"120": "10"})
    assert finish(experiment) == "rest\ntask\n"
    page.run()
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], names := {})
    assert list(names["table"]["marker"]) == ["rest", "task"]
    assert {"task", "beat/N"} <= set(names["names"])
    for file in re.findall(r"`(results/.*?)`", page.text):
        assert Path(file).stat().st_size


def test_stimuli(page):
    page.start()
    tones, player, phases, trials = (page.start() for _ in range(4))
    with osc_receiver() as (port, messages), trigger_box() as (box, box_end):
        ours = {
            "serial:/dev/ttyUSB0": f"serial:{box}",
            "osc:127.0.0.1:9000": f"osc:127.0.0.1:{port}",
        }
        boxed = page.start(ours)
        assert finish(player).count("tone at R +50 ms") == 5
        assert finish(trials).split()[1:] == ["systole", "diastole"] * 2
        until(lambda: any(address == "/streamecg/box/pulse" for address, _ in messages))
        assert os.read(box_end, 1) == b"\0"  # its lines are cleared at the start
        until(lambda: select.select([box_end], [], [], 0)[0])
        assert os.read(box_end, 1) in (b"\1", b"\2")
        for monitor in (tones, phases, boxed):
            interrupt(monitor)
    assert len(recorded("tones.xdf", "strap-pulses")[0]["time_stamps"]) >= 5


def test_pipe(page):
    page.start()
    monitor = page.start()
    Receiver("strap-clean").wait_for(1)
    assert re.search(r"\d+ samples", page.run())
    interrupt(monitor)


def test_review(page):
    """The window's own tests make corrections in it; here the saved file stands in for those."""
    viewer = page.start()
    with pytest.raises(subprocess.TimeoutExpired):
        viewer.wait(4)
    interrupt(viewer)
    corrections = Path(re.search(r"`(results/.*?)`", page.text)[1])
    editor_of(Path("replay_data/mitdb208-excerpt.hea"), corrections.parent).exclude(100, 300)
    assert corrections.exists()
    assert "1 correction is applied" in page.run()


def test_study(page):
    """The example's known effects come out."""
    page.run()
    assert re.search(r"tone +9 ", page.run())
    page.run()
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], names := {})
    true = re.findall(
        r"(\d\d) +(\w+) +([\d.]+) +([\d.]+)", Path("study/README.txt").read_text("utf-8")
    )
    assert len(true) == len(names["table"]) == 8
    for participant, condition, hr, rmssd in true:
        found = names["by_condition"].loc[participant]
        assert found["hr", condition] == pytest.approx(float(hr), abs=0.3)
        assert found["rmssd", condition] == pytest.approx(float(rmssd), rel=0.05)
    assert 2 <= names["mean_change"].idxmin() <= 3.5 and names["mean_change"].min() < -2


def test_spectra(page):
    page.run()
    samples, info = read("replay_data/mitdb208-excerpt")
    for name in ("es", "bessel", "wvd", "stft"):
        with np.load(f"spectra/mitdb208-excerpt-{name}.npz") as stored:
            assert stored["times"][-1] == pytest.approx(len(samples) / info.fs, abs=0.05)
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], names := {})
    assert names["peaks"] == pytest.approx([0.1, 0.25], abs=0.005)


def test_canceller(page):
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], names := {})
    assert names["canceller"].weights[0, 0] == pytest.approx([0.5, -0.3, 0, 0], abs=0.02)


def test_eeg(page):
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], {})
    source = page.start()
    with osc_receiver() as (port, messages):
        monitor = page.start({"osc:127.0.0.1:9000": f"osc:127.0.0.1:{port}"})
        row = Receiver("cap-bands").wait_for(20)[-1].reshape(-1, 2)
        until(lambda: any(address == "/streamecg/cap/bands" for address, _ in messages))
        interrupt(monitor)
    interrupt(source)
    assert np.isnan(row[:, 0]).tolist() == [label == 3 for label in range(7)]
    assert row[5, 0] > 20 * row[0, 0]
    assert "C4 flat" in page.run()
    with open("results/table.csv", encoding="utf-8-sig") as file:
        (epoch,) = csv.DictReader(file)
    assert [1e12 * float(epoch[f"{c}:alpha"]) for c in ("O1", "Fz")] == pytest.approx(
        [201, 1], rel=0.1
    )
    assert streamecg.process("cap_raw.fif").to_mne().info["bads"] == ["C4"]


def test_control(page):
    source = page.start()
    port = str(free_port())
    monitor = page.start({"22345": port})
    Receiver("strap-beats").wait_for(1)
    script = Path("docs/examples/control/experiment.py")
    assert script.read_text("utf-8") in page.text
    script.write_text(script.read_text("utf-8").replace("22345", port), "utf-8")
    assert re.fullmatch(r"(P0[12] (rest|task): \d\d bpm\n){4}", page.run())
    assert page.run({"22345": port}) == '{"ok": true}\n'
    finish(monitor)
    interrupt(source)
    for file in re.findall(r"`(data/.*?)`", page.text):
        out = streamecg.process(file)
        assert [text for _, text, _ in out.markers] == ["rest", "task"] and len(out.beats) > 5


def test_replay(page):
    exec(re.search(r"```python\n(.*?)```", page.text, re.S)[1], names := {})
    assert names["sample"] == [*read("test:ecg")[0][0]]
    source = page.start()
    page.run({"20": "12"})
    interrupt(source)
    player = page.start()
    marks = Receiver("strap-annotations")
    assert len(Receiver("strap").wait_for(500)) >= 500
    assert marks.wait_for(1).tolist() == [["task_on"]]
    interrupt(player)
