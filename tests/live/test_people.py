"""Several people in one run, over real LSL."""

import json
import os
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pylsl
import pytest
import pyxdf

from helpers import invoke, until
from lsl_helpers import Receiver, Run, outlet, send, unique
from streamecg import Settings, SettingsError, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.core.people import Person, parse_people
from streamecg.io.files.config import load_config
from streamecg.io.lsl.discovery import SharedResolver
from streamecg.io.sinks import make_sink
from streamecg.live.group import Group
from streamecg.live.messages import Notice, Status
from streamecg.live.recorder import Recorder
from streamecg.live.source import SourceSearch

FS = 200


class Watcher:
    """A view of a group, which keeps the notices and each person's newest status."""

    draws = False

    def __init__(self):
        self.notices, self.statuses, self.waiting = [], {}, []

    def send(self, message):
        name, content = message
        if isinstance(content, Notice):
            self.notices.append(f"{name}: {content.text}")
        elif isinstance(content, Status):
            self.statuses[name] = content

    def commands(self):
        return [self.waiting.pop(0) for _ in range(len(self.waiting))]

    def said(self, text):
        return any(text in notice for notice in self.notices)


def group_of(people, path=None, markers=(), also=(), **settings):
    resolver, view, recorder = SharedResolver(), Watcher(), Recorder(markers, also)
    searches = {person: SourceSearch(person.stream, person.name, resolver) for person in people}
    if path:
        recorder.sinks.add(make_sink(f"xdf:{path}"))
    return Group(searches, Settings(**settings), [view], recorder), view


@contextmanager
def running(group):
    thread = threading.Thread(target=group.run)
    thread.start()
    try:
        yield
        assert thread.is_alive()
    finally:
        group.stopping.set()
        thread.join()


def streams_in(path):
    streams = {}
    for stream in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]:
        streams.setdefault(stream["info"]["name"][0], []).append(stream)
    return streams


def hearts(rates, seconds):
    return np.hstack(
        [synthetic_ecg(seconds, FS, heart_rate=r, seed=r).signal for r in rates]
    ).astype("f4")


@pytest.mark.slow
def test_sixteen_straps_of_one_name_drop_out_and_return_and_each_rate_stays_their_own(tmp_path):
    name, rates = unique("strap"), [round(46 * 1.085**n) for n in range(16)]
    x, ids = hearts(rates, 90), [f"{name}-{n}" for n in range(16)]
    sources = {n: outlet(name, FS, source_id=ids[n]) for n in range(16)}
    people = [Person(f"{name}-p{n}", stream=ids[n]) for n in range(16)]
    group, view = group_of(people, tmp_path / "a.xdf", measure="none", labels="off")
    position, start = 0, pylsl.local_clock()

    def play_until(condition, seconds=0.0):
        """Sends every open source its own heart in real time."""
        nonlocal position
        end = position + seconds * FS
        while position < end or not condition():
            assert position < len(x), "waited in vain"
            time.sleep(max(start + (position + 20) / FS - pylsl.local_clock(), 0))
            for n, source in sources.items():
                source.push_chunk(
                    x[position : position + 20, n : n + 1].copy(), start + (position + 19) / FS
                )
            position += 20

    def have_rates(numbers):
        statuses = [view.statuses.get(people[n].name) for n in numbers]
        return [bool(status and status.vitals.heart_rate > 0) for status in statuses]

    with running(group):
        play_until(lambda: all(have_rates(range(16))))
        away = [2, 3, 9, 15]
        for n in away:
            del sources[n]
        play_until(lambda: not any(have_rates(away)), 1)
        assert all(have_rates(sources))
        for n in away[::-1]:
            sources[n] = outlet(name, FS, source_id=ids[n])
        play_until(lambda: all(have_rates(range(16))))
        end = pylsl.local_clock()
        play_until(lambda: True, 2)
    streams = streams_in(tmp_path / "a.xdf")
    assert sorted(s["info"]["source_id"][0] for s in streams[name]) == sorted(ids)
    for n, (person, rate) in enumerate(zip(people, rates)):
        (beats,), true = (
            streams[f"{person.name}-beats"],
            synthetic_ecg(90, FS, heart_rate=rate, seed=rate).beats,
        )
        assert (
            np.abs(np.subtract.outer(beats["time_stamps"] - start, true)).min(axis=1).max() < 0.02
        )
        assert beats["time_stamps"][-1] > end
        assert (view.statuses[person.name].lost > 0) == (n in away)


def test_one_amplifier_is_recorded_once_with_the_markers_and_other_streams(tmp_path):
    name, rates = unique("amp"), (74, 49, 93)
    source, x = outlet(name, FS, ("ECG1", "ECG2", "ECG3", "TRG")), hearts((*rates, 60), 30)
    x[2000:3200, 0] = 0
    twins = [
        outlet(f"{name}-task", 0, ("",), format="string", source_id=f"{name}-{side}")
        for side in "ab"
    ]
    gaze = outlet(f"{name}-gaze", 30, ("x", "y"), kind="Gaze", format="int32")
    people = [Person(f"{name}-{n}", channels=(f"ECG{n + 1}",), stream=name) for n in range(3)]
    group, view = group_of(people, tmp_path / "a.xdf", [f"{name}-a", f"{name}-b"], [f"{name}-gaze"])
    with running(group):
        beats = [Receiver(f"{person.name}-beats") for person in people]
        until(lambda: all(s.has_connected for s in group.sessions.values()))
        until(lambda: all(out.have_consumers() for out in (gaze, *twins)))
        start = send(source, x, FS, 20, start=pylsl.local_clock() - 30)
        gaze.push_chunk(
            [[2**30 + 1, n] for n in range(10)], (start + 29.6 + np.arange(10) / 30).tolist()
        )
        for twin, text in zip(twins, "AB"):
            twin.push_sample([text])
        view.waiting.append((people[1].name, Command("mark", ("own",))))
        for receiver, rate in zip(beats, rates):
            until(lambda receiver=receiver: len(receiver.rows) and receiver.stamps[-1] > start + 28)
            assert np.nanmax(np.abs(receiver.rows[8:, 1] - rate)) < 8
        until(lambda: view.said("marker: own"))
    streams = streams_in(tmp_path / "a.xdf")
    (stored,), (eyes,), (own,) = (streams[key] for key in (name, f"{name}-gaze", "group-markers"))
    np.testing.assert_array_equal(stored["time_series"], x)
    assert eyes["time_series"][:, 0].tolist() == [2**30 + 1] * 10 and own["time_series"] == [
        ["own"]
    ]
    np.testing.assert_allclose(eyes["time_stamps"], start + 29.6 + np.arange(10) / 30, atol=1e-6)
    assert sorted(twin["time_series"] for twin in streams[f"{name}-task"]) == [[["A"]], [["B"]]]
    facts = streams[f"{people[2].name}-clean"][0]["info"]["desc"][0]["streamecg"][0]
    assert json.loads(facts["settings"][0])["person"] == f"{people[2].name}=ECG3"


def test_a_session_that_fails_stops_nobody_else_and_another_records_the_source(tmp_path):
    name = unique("amp")
    source, x = outlet(name, FS, ("ECG1", "ECG2")), hearts((74, 49), 20)
    anna, ben = (Person(f"{name}-{n}", channels=(f"ECG{n}",), stream=name) for n in (1, 2))
    group, view = group_of([anna, ben], tmp_path / "a.xdf")
    with running(group):
        clean = Receiver(f"{ben.name}-clean")
        until(lambda: all(s.has_connected for s in group.sessions.values()))
        group.sessions[anna.name].publisher.listeners["beats"] = lambda *_: 1 / 0
        start = send(source, x[:2000], FS, 20, start=pylsl.local_clock() - 20)
        until(lambda: group.failures)
        send(source, x[2000:], FS, 20, start=start + 10)
        clean.wait_for(4000)
    assert "ZeroDivisionError" in group.failures[0] and "error" in view.statuses[anna.name].trouble
    (stored,) = streams_in(tmp_path / "a.xdf")[name]
    np.testing.assert_array_equal(stored["time_series"][-2000:], x[2000:])
    assert (np.diff(stored["time_stamps"]) > 0).all()


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([("ECG1",), ("ECG9",)], "no channel 'ECG9'"),
        ([("ECG1", "ECG2"), ("1",)], "ECG2 is given to both"),
        ([(), ()], "source of both"),
    ],
)
def test_a_wrong_choice_of_channels_is_refused_before_anything_is_recorded(
    tmp_path, channels, message
):
    name = unique("amp")
    source, good = outlet(name, FS, ("ECG1", "ECG2")), outlet(f"{name}-good", FS)
    people = [Person(f"p{n}", channels=own, stream=name) for n, own in enumerate(channels)]
    group, _ = group_of([Person("good", stream=f"{name}-good"), *people], tmp_path / "a.xdf")
    with pytest.raises(SettingsError, match=message):
        group.run(20)
    assert not (tmp_path / "a.xdf").exists() and not group.has_connected
    del source, good


def test_people_are_read_from_options_and_from_a_settings_file(tmp_path):
    (path := tmp_path / "a.toml").write_text(
        '[person]\nanna = "strap"\nben = {stream = "amp", channels = ["I", "II"]}\ncleo = {device = "polar:1"}'
    )
    assert load_config(path, Settings()).people == (
        Person("anna", "strap"),
        Person("ben", channels=("I", "II"), stream="amp"),
        Person("cleo", device="polar:1"),
    )
    for texts, message in ((["a=1", "A=2"], "given to 2 people"), (["o'neil=1"], "apostrophe")):
        with pytest.raises(SettingsError, match=message):
            parse_people(texts)
    with pytest.raises(SettingsError, match="leave out --name"):
        invoke("run", "--person", "a=x", "--person", "b=y", "--name", "c")


def test_the_command_runs_two_people_and_says_when_ports_are_too_few(tmp_path):
    config = Path(os.environ["LSLAPICFG"]).read_text()
    (tmp_path / "few.cfg").write_text(config.replace("PortRange = 200", "PortRange = 12"))
    name = unique("amp")
    source = outlet(name, FS, ("ECG1", "ECG2"))
    people = ("--person", f"{name}-a=ECG1", "--person", f"{name}-b=ECG2")
    with Run(
        "--stream", name, *people, env=os.environ | {"LSLAPICFG": str(tmp_path / "few.cfg")}
    ) as run:
        run.wait_for("more than LSL has ports")
        run.wait_for("Outlets", 2)
        until(source.have_consumers)
        send(source, hearts((74, 49), 7), FS, 20)
        assert run.stop() == 0
    assert f"[{name}-b] {name}: 200 Hz, cleaning ECG2" in run.text
    assert f"HR: {name}-a 7" in run.text
