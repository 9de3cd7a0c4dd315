"""A run that a script steers: recordings for one participant after another, markers and settings."""

import time

import numpy as np
import pylsl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers import free_port, until
from line_client import LineClient
from lsl_helpers import Receiver, Run, Strap, outlet, recorded, unique
from streamecg import Monitor, Player, Remote, SettingsError, process, synthetic_ecg, table

QUIET = {"spectrum": "none", "measure": "hrv"}


def heart(rate, seconds):
    return synthetic_ecg(seconds, 250, heart_rate=rate).signal


def test_a_labrecorder_script_that_reads_nothing_gets_its_files_and_its_markers(tmp_path):
    name, port = unique(), free_port()
    task = outlet(f"{name}-task", 0, ("marker",), kind="Markers", format="string")
    (tmp_path / "B.xdf").write_text("earlier work")
    with Strap(name, name, 1), Monitor(name, control=port, **QUIET) as monitor:
        clean = Receiver(f"{name}-clean")
        with LineClient(port) as script:
            script.send("stop", "update", "select all")
            until(task.have_consumers)
            for participant in "AB":
                script.send(
                    f"filename {{root:{tmp_path}}}{{template:%p.xdf}}{{participant:{participant}}}"
                )
                script.send("start", f"mark own {participant}")
                time.sleep(2)
                task.push_sample([f"end of {participant}"])
                script.send("stop")
                time.sleep(0.3)
                task.push_sample(["between"])
                time.sleep(0.3)
            clean.wait_for(1000)
            script.send("quit")
        assert monitor.wait(60)
    assert np.diff(clean.stamps) == pytest.approx(1 / 250, abs=1e-3)
    assert (tmp_path / "B.xdf").read_text() == "earlier work"
    for file, participant in (("A.xdf", "A"), ("B-2.xdf", "B")):
        out = process(tmp_path / file)
        assert [m[1] for m in out.markers] == [f"own {participant}", f"end of {participant}"]


def test_markers_stay_with_their_recording_when_one_follows_another_at_once(tmp_path):
    name, port = unique(), free_port()
    task = outlet(f"{name}-task", 0, ("marker",), kind="Markers", format="string")
    with Strap(name, name, 1), Monitor(name, control=port, **QUIET) as monitor:
        until(task.have_consumers)
        with LineClient(port) as script:
            for person in "ABC":
                script.send(
                    "stop",
                    f"filename {{root:{tmp_path}}}{{template:%p}}{{participant:{person}}}",
                    "start",
                )
                task.push_sample([f"rest {person}"])
                time.sleep(1)
                script.send(f"mark task {person}")
                time.sleep(1)
            script.send("quit")
        assert monitor.wait(60)
    rows = table(tmp_path, measure="none")
    assert [*rows.marker] == [f"{what} {person}" for person in "ABC" for what in ("rest", "task")]


def test_each_recording_starts_with_nothing_of_the_last_participant(tmp_path):
    two = np.r_[heart(55, 200), heart(110, 200)]
    with (
        Player(two, 250, name=unique(), speed=8) as player,
        Monitor(player.name, **QUIET) as monitor,
    ):
        until(lambda: monitor.status()["tracks"].get("hrv", {}).get("rmssd"))
        assert monitor.status()["hr"] == pytest.approx(55, abs=6)
        player.seek(200)
        until(lambda: (monitor.status()["hr"] or 0) > 100)
        monitor.filename(root=tmp_path, template="b")
        monitor.start()
        assert monitor.status()["recording"] == str(tmp_path / "b.xdf")
        with pytest.raises(SettingsError, match="send stop first"):
            monitor.start()
        until(lambda: monitor.status()["recorded"] > 50)
        monitor.stop()
        assert monitor.status()["recording"] is None
        (hrv,), (beats,) = (
            recorded(tmp_path / "b.xdf", f"{player.name}-{t}") for t in ("hrv", "beats")
        )
    fields = [c["label"][0] for c in hrv["info"]["desc"][0]["channels"][0]["channel"]]
    assert hrv["footer"] and np.nanmax(hrv["time_series"][:, fields.index("sdnn")]) < 60
    assert np.isnan(beats["time_series"][0, :2]).all()


@pytest.fixture(scope="module")
def steered():
    name, port = unique(), free_port()
    with Player("test:ecg", name=name, loop=True), Monitor(name, control=port, **QUIET) as monitor:
        yield monitor, port, name


def test_answers_are_labrecorders_or_json(steered):
    _, port, name = steered
    events = Receiver(f"{name}-events")
    with LineClient(port) as client:
        assert client.ask("select none") == client.ask("stop") == "OK"
        assert client.ask("select some").startswith("ERROR select has 'some'")
        assert client.ask("filename").startswith("ERROR filename got 0")
        before = pylsl.local_clock()
        assert client.ask("mark eyes  closed") == {"ok": True}
        after = pylsl.local_clock()
        status = until(lambda: (s := client.ask("status"))["hr"] and "beats" in s["tracks"] and s)
    assert status["hr"] == pytest.approx(72, abs=8) and status["quality"] > 0.5
    assert (status["recording"], status["lost"], status["state"]) == (None, 0, "receiving")
    assert status["tracks"]["clean"]["stamp"] > status["tracks"]["beats"]["stamp"] > before - 2
    until(lambda: events.heard("marker: eyes  closed"))
    assert before <= events.stamps[events.rows[:, 0] == "marker: eyes  closed"][0] <= after


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("set mains 55", "mains is '55'"),
        ("set colour red", "no setting 'colour'"),
        ("set lead V9", "V9"),
        ("set model other.npz", "would load a file"),
        ("set Person anna=ECG", "another person's channels"),
        ("reset canceller", "no canceller"),
        ("record stolen.xdf", "no command 'record'"),
        ("pause", "no command 'pause'"),
    ],
)
def test_a_wrong_command_leaves_the_run_as_it_is(steered, line, cause):
    monitor, port, _ = steered
    runner = monitor._session._manager.runner
    with Remote(port) as remote:
        remote.status()
        with pytest.raises(SettingsError, match=cause):
            remote.send(line)
    assert monitor._session._manager.runner is runner


@settings(
    max_examples=150, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from(
        ["mark", "filename", "set", "set lead", "set taps", "set lf", "select", "reset"]
    ),
    st.text(st.characters(exclude_characters="\n") | st.sampled_from("{}:%/\\. "), max_size=30)
    | st.from_regex(r"\{(root|template|run|task):[^\n]{0,12}\}", fullmatch=True),
)
def test_no_argument_ends_the_run(steered, command, text):
    with LineClient(steered[1]) as client:
        assert client.ask(f"{command} {text}".encode(errors="replace"))
        assert client.ask("status")["ok"]
    assert not steered[0].wait(0)


def test_a_setting_is_in_force_once_it_is_answered(steered):
    monitor, port, _ = steered
    with Remote(port) as remote:
        remote.set("hrv-window", 30)
    assert monitor._session._manager.runner.pipeline.settings.hrv_window == 30


def test_several_people_share_the_recording_and_each_has_their_own_status(tmp_path):
    both, port = np.c_[heart(60, 120), heart(100, 120)], free_port()
    people = ["--person", "anna=0", "--person", "bob=1", "--measure", "none"]
    with (
        Player(both, 250, name=unique(), speed=2, loop=True) as player,
        Run("--stream", player.name, *people, "--control", port) as run,
    ):
        run.wait_for("Listening")
        with Remote(port) as remote:
            remote.filename(root=tmp_path, template="pair")
            remote.start()
            until(lambda: all(p["hr"] for p in remote.status()["people"].values()))
            assert remote.status()["hr"] is None
            assert remote.send("person bob status")["hr"] == pytest.approx(100, abs=10)
            with pytest.raises(SettingsError, match="bob"):
                remote.set("lead", 0)
            remote.send("person anna set mains off")
            remote.mark("go")
            remote.quit()
        assert run.wait() == 0
    assert run.text.count("settings:") == 1
    assert [m[1] for m in process(tmp_path / "pair.xdf", person="anna").markers] == ["go"]
