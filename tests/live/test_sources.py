"""Who a source is: a run never passes from one participant to another."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pylsl
import pytest

from helpers import run, until
from lsl_helpers import Receiver, Run, Strap, outlet, recorded, started, unique
from streamecg.io.lsl.discovery import xml_of
from streamecg.simulation.replay.demo import bundled_record

# liblsl can crash when an outlet is destroyed just as an inlet connects or leaves.
SETTLING_SECONDS = 0.5


def marks_in(path, name):
    return {mark for s in recorded(path, name) for mark in s["time_series"][:, 1].tolist()}


def test_a_source_chosen_by_id_resumes_only_with_that_id(tmp_path):
    name, path = unique(), tmp_path / "r.xdf"
    with (
        Strap(name, f"{name}-a", 1) as a,
        Run("--stream", a.source_id, "--record", path) as monitor,
    ):
        monitor.wait_for("HR")
        a.is_paused = True
        monitor.wait_for("stalled")
        with Strap(name, f"{name}-b", 2) as b:
            time.sleep(2)
            a.is_paused = False
            monitor.wait_for("signal back")
            a.close()
            monitor.wait_for(f"start again with --stream {b.source_id}")
            b.close()
            b.open()
            time.sleep(1.5)
            a.open()
            monitor.wait_for("signal back", 2)
            assert not b.outlet.have_consumers()
            assert monitor.stop() == 0
    assert marks_in(path, name) == {1}


def test_a_source_chosen_by_name_takes_a_new_id_only_once_its_outlet_is_gone(tmp_path):
    name, path = unique(), tmp_path / "r.xdf"
    with Strap(name, "-81723", 1) as old, Run("--stream", name, "--record", path) as monitor:
        monitor.wait_for("HR")
        old.is_paused = True
        monitor.wait_for("stalled")
        with Strap(name, "5527", 2) as new:
            time.sleep(2)
            assert not new.outlet.have_consumers()
            old.close()
            monitor.wait_for("signal back")
            time.sleep(0.3)
            assert monitor.stop() == 0
    (stream,), (events,) = recorded(path, name), recorded(path, f"{name}-events")
    assert set(stream["time_series"][:, 1]) == {1, 2}
    assert [f"new source: {name} is back with the id 5527; it was -81723"] in events["time_series"]


@pytest.mark.parametrize("ids", [("a", "b"), ("myuid", "myuid"), ("", "")])
@pytest.mark.slow
def test_a_namesake_that_sent_at_the_same_time_is_never_taken(tmp_path, ids):
    name, path = unique(), tmp_path / "r.xdf"
    with Strap(name, ids[0], 1) as a, Run("--stream", name, "--record", path) as monitor:
        monitor.wait_for("HR")
        with Strap(name, ids[1], 2) as b:
            time.sleep(1.2)
            a.close()
            monitor.wait_for("left alone")
            b.close()
            b.open()  # who this is cannot be known where the ids are the same
            monitor.wait_for("left alone", 2) if ids[0] == ids[1] else time.sleep(1.5)
            assert not b.outlet.have_consumers()
            assert monitor.stop() == 0
    assert marks_in(path, name) == {1}


def test_two_sources_with_one_name_and_no_id_are_listed_and_either_can_be_chosen(tmp_path):
    name = unique()
    with Strap(name, "", 1) as a, Strap(name, "", 2) as b:
        ids = [strap.outlet.get_info().uid()[:8] for strap in (a, b)]
        refused = run("run", "--headless", "--stream", name)
        assert (refused.returncode, [f"id {id}" in refused.stderr for id in ids]) == (2, [True] * 2)
        with Run(
            "--stream", ids[0], "--name", f"{name}-Ann", "--record", tmp_path / "r.xdf"
        ) as monitor:
            monitor.wait_for(f"{name}-Ann, from {name} (id {ids[0]}):  HR")
            rows = [line.split() for line in run("list").stdout.splitlines()]
            assert monitor.stop() == 0
    assert {(row[0], *row[7:]) for row in rows if row[0] == name} == {
        (name, ids[0], f"{name}-Ann"),
        (name, ids[1]),
    }
    assert marks_in(tmp_path / "r.xdf", name) == {1}
    assert recorded(tmp_path / "r.xdf", f"{name}-Ann-beats")


def test_a_source_that_comes_back_unusable_is_waited_for():
    name = unique()
    out = outlet(name, 250, ("I", "II"))
    with Run("--stream", name, "--lead", "II") as monitor:
        for fs, labels, cause in ((250, ("I",), "no channel 'II'"), (50, ("I", "II"), "at 50 Hz")):
            until(lambda: "Outlets" in monitor.text, 200)
            time.sleep(SETTLING_SECONDS)
            out = outlet(name, fs, labels)
            monitor.wait_for(cause)
        time.sleep(SETTLING_SECONDS)
        out = outlet(name, 250, ("I", "II"))
        until(out.have_consumers)
        clean = Receiver(f"{name}-clean")
        out.push_chunk(np.ones((50, 2)))
        clean.wait_for(50)
        assert monitor.stop() == 0


def misbehave(strap, monitor, seed):
    rng = np.random.default_rng(seed)
    for _ in range(7):
        time.sleep(rng.uniform(0.1, 1.2))
        if rng.random() < 0.3:
            strap.is_paused = True
            time.sleep(rng.uniform(0.2, 2.5))
            strap.is_paused = False
        else:
            strap.close()
            time.sleep(rng.uniform(0, 1.5))
            strap.open(int(rng.choice([250, 250, 500, 200])))
    until(strap.outlet.have_consumers)
    time.sleep(1)
    strap.is_paused = True
    time.sleep(1)
    return monitor.stop()


@pytest.mark.slow
def test_two_namesakes_through_random_stalls_restarts_and_rate_changes(tmp_path):
    name = unique()
    with (
        Strap(name, f"{name}-a", 1) as a,
        Strap(name, f"{name}-b", 2) as b,
        Run(
            "--stream",
            a.source_id,
            "--channels",
            "0,1",
            "--baseline",
            "off",
            "--record",
            tmp_path / "1.xdf",
        ) as first,
        Run(
            "--stream",
            b.source_id,
            "--channels",
            "0,1",
            "--baseline",
            "off",
            "--record",
            tmp_path / "2.xdf",
        ) as second,
    ):
        for monitor in (first, second):
            monitor.wait_for("HR")
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(misbehave, (a, b), (first, second), (1, 2))) == [0, 0]
    for strap, monitor in ((a, first), (b, second)):
        path = tmp_path / f"{strap.mark}.xdf"
        assert marks_in(path, name) == marks_in(path, f"{name}-clean") == {strap.mark}
        # A restarted source is off its earlier grid, so smoothing moves stamps by up to half a period.
        streams = recorded(path, name, dejitter_timestamps=False)
        assert len(streams) > 1
        counts = np.concatenate([stream["time_series"][:, 2] for stream in streams]).astype(int)
        stamps = np.concatenate([stream["time_stamps"] for stream in streams])
        counts, stamps = counts[np.argsort(counts)], stamps[np.argsort(counts)]
        assert counts[-1] == strap.sent - 1
        assert sum(len(s["time_stamps"]) for s in recorded(path, f"{name}-clean")) == len(counts)
        # Each hole in the count has gap events of at least its size, stamped where it starts.
        (events,) = recorded(path, f"{name}-events")
        gaps = [
            (at, int(text.split()[1]))
            for at, (text,) in zip(events["time_stamps"], events["time_series"])
            if text.startswith("gap")
        ]
        missing = np.diff(counts) - 1
        assert missing.min() == 0 < missing.max()
        for hole in np.flatnonzero(missing):
            assert (
                sum(count for at, count in gaps if abs(at - stamps[hole]) < 1e-3) >= missing[hole]
            )
        assert missing.sum() <= monitor.lost <= (stamps[-1] - stamps[0]) * 500 - len(counts)


def test_reading_a_description_again_and_again_leaks_nothing():
    info, process = pylsl.StreamInfo("a" * 20_000), psutil.Process()
    assert xml_of(info) == info.as_xml()
    before = process.memory_info().rss
    for _ in range(10_000):
        xml_of(info)
    assert process.memory_info().rss - before < 20e6


def test_outlets_that_get_no_port_of_the_range_are_named_with_the_remedy(tmp_path):
    settings = Path(os.environ["LSLAPICFG"]).read_text("utf-8")
    first_port = int(re.search(r"BasePort = (\d+)", settings)[1]) + 2000
    settings = re.sub(
        r"BasePort = \d+\nPortRange = \d+", f"BasePort = {first_port}\nPortRange = 6", settings
    )
    (tmp_path / "lsl_api.cfg").write_text(settings)
    few_ports = {"env": os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}}
    with (
        started("replay", bundled_record(), "--name", name := unique(), **few_ports),
        Run("--stream", name, **few_ports) as running,
    ):
        # Not the last outlet, which may be found through the port that all of them share.
        until(lambda: re.search(rf"invisible outlets: .*{name}-waves.*PortRange", running.text))
    assert not re.search(rf"invisible outlets: .*{name}-clean", running.text)
