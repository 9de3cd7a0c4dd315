"""Runs the docs' examples of ``run``, ``demo`` and ``control``, with the streams that they name."""

import json
import shutil
from collections import deque
from pathlib import Path

import numpy as np
import pytest

from doc_examples import ROOT, runs
from helpers import free_port, samples_in, until
from line_client import LineClient
from lsl_helpers import running
from streamecg import Player, process
from streamecg.simulation.synthetic.scenes import eeg_scene
from terminals import Terminals

pytestmark = pytest.mark.slow


@runs(
    (
        "streamecg replay replay_data/mitdb208-excerpt",
        "streamecg run --headless --denoise on",
        "streamecg list",
    )
)
def test_a_replay_is_piped_and_listed(example, record):
    replay, run, listing = example
    shutil.copytree(ROOT / "replay_data", "replay_data")
    with Terminals() as terminals:
        terminals.start(replay)
        terminals.start(run)
        raw = terminals.receiver("mitdb208-excerpt").wait_for(100)[:100, 0]
        clean = terminals.receiver("mitdb208-excerpt-clean")
        assert np.ptp(clean.wait_for(720)) > 0.5
        terminals.start(listing)
        terminals.wait_for(r"mitdb208-excerpt +ECG +1 +360 Hz")
    stretches = np.lib.stride_tricks.sliding_window_view(record[:, 0], 100)
    assert np.abs(stretches - raw).max(axis=1).min() < 1e-5
    assert settings_of(clean)["denoise"] == "on"


def settings_of(receiver):
    return json.loads(receiver.info.desc().child("streamecg").child_value("settings"))


@runs("streamecg run", "streamecg run --headless --stream NAME")
def test_a_run_finds_its_stream(example):
    with Player("test:ecg", name="NAME", loop=True), Terminals() as terminals:
        terminals.start(example)
        terminals.wait_for(r"NAME: +HR \d\d bpm")
        terminals.wait_for_heart_rates({"NAME": 72})


@runs("streamecg run --preset eeg")
def test_a_stream_with_no_labels_is_taken_for_an_eeg(example):
    with Player(eeg_scene(60).signal[:, :4], 250, name="Muse", loop=True), Terminals() as terminals:
        terminals.start(example)
        clean = terminals.receiver("Muse-clean")
        assert clean.wait_for(250).std(axis=0).min() > 1
    assert (clean.info.channel_count(), settings_of(clean)["preset"]) == (4, "eeg")


@runs(("streamecg replay FILE --noise muscle --reference --truth", "streamecg run --reference REF"))
def test_the_noise_of_a_replay_is_cancelled(example):
    shutil.copy(ROOT / "replay_data/healthy-synthetic.edf", "FILE")
    with Terminals() as terminals:
        for line in example:
            terminals.start(line)
        assert terminals.receiver("FILE").info.get_channel_labels() == ["ECG", "REF"]
        assert terminals.receiver("FILE-truth").wait_for(1).shape[1] == 1
        removed = terminals.receiver("FILE-canceller")
        terminals.until(lambda: (removed.rows > 0.5).any())


DEMOS = {
    "streamecg demo": ("demo", "beats", "es", "bessel"),
    "streamecg demo --file FILE": ("FILE", "beats"),
    "streamecg demo --lesson canceller": ("demo", "canceller", "truth"),
    "streamecg demo --lesson spectra": ("chirps", "stft", "es", "bessel", "wvd"),
    "streamecg demo --preset eeg": ("synthetic-eeg", "clean", "channels"),
    "streamecg demo --spectrum es,bessel,wvd,stft": ("demo", "es", "bessel", "wvd", "stft"),
}


@runs(*DEMOS)
def test_a_demo_gives_its_results(example):
    name, *outlets = DEMOS[example]
    shutil.copy(ROOT / "replay_data/healthy-synthetic.edf", "FILE")
    with Terminals() as terminals:
        terminals.start(example)
        for receiver in [terminals.receiver(f"{name}-{outlet}") for outlet in outlets]:
            terminals.until(lambda receiver=receiver: np.isfinite(receiver.rows).any())


@runs(
    (
        *("select none", "select all", "update", "start", "status", "stop", "reset canceller"),
        *("pause", "resume", "white:6", "clear", "quit", "streamecg control 22345 mark rest"),
    )
)
def test_the_demo_obeys_the_commands_of_a_run_and_of_a_replay(example):
    *lines, marking = example
    port, asked = free_port(), set()

    def ask(line):
        asked.update(known for known in lines if known in line)
        answer = client.ask(line)
        assert answer == "OK" or answer["ok"], answer
        return answer

    with Terminals() as terminals:
        demo = terminals.start(f"streamecg demo --lesson canceller --headless --control {port}")
        events = terminals.receiver("demo-events")
        terminals.wait_for("HR ")
        with LineClient(port) as client:
            for line in ("select none", "select all", "update", "start"):
                ask(line)
            terminals.until(lambda: ask("status")["recorded"])
            file = ask("status")["recording"]
            assert terminals.start(marking.replace("22345", str(port))).result() is None
            ask("reset canceller")
            terminals.until(lambda: events.heard("rest") and events.heard("canceller reset"))
            ask("stop")
            for line, field, is_set in (
                ("pause", "paused", True),
                ("resume", "paused", False),
                ("fault white:6 inf", "faults", True),
                ("clear", "faults", False),
            ):
                ask(line)
                terminals.until(lambda f=field, s=is_set: bool(ask("status")[f]) == s)
            ask("quit")
        terminals.until(demo.done)
    assert asked == set(lines)
    assert file.endswith("sub-P001_ses-S001_task-Default_run-001_eeg.xdf")
    assert "rest" in [text for _, text, _ in process(file).markers]


@runs("--recordings study/p01-{run}")
def test_the_record_key_follows_the_pattern(example):
    """The run's own window is another process, so the key is pressed in one like it."""
    from streamecg.display.live.window import MonitorWindow
    from window_helpers import dispose

    with Player("test:ecg", name="belt", loop=True), running("belt") as (_, view):
        window = MonitorWindow(deque(), view.waiting.append, example.removeprefix("--recordings "))
        window.actions_by_name["Record"].trigger()
        dispose(window)
        assert until(lambda: samples_in(Path("study/p01-01.xdf")))
