"""The example package, truly installed; and broken ones."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyxdf

import streamecg
from hearts import with_intervals
from helpers import run
from result_tables import column, saved, table

EXAMPLE = Path(__file__).parents[2] / "docs/examples/plugin"
LENGTHS = np.tile([0.8, 0.82], 15)
FRAGILE = """
from streamecg_example import Steps
class Fragile(Steps):
    def process(self, update):
        update.clean[:] = 0
        return 1 / 0
"""
FICKLE = """
import os
from streamecg.plugins import Track, rows_from
class Fickle:
    def __init__(self, context):
        self.track = Track("fickle", ("a", "b"), delay=context.label_delay)
    def process(self, update):
        times = [interval.time for interval in update.intervals]
        if os.environ["FAULT"] == "exit":
            raise SystemExit("no licence")
        rows = [[1, 2]] * len(times)
        return rows_from(self.track, times, [*zip(*rows)] if os.environ["FAULT"] else rows)
"""
FLAKY = """
import dataclasses
from streamecg_example import Metronome
class Flaky(Metronome):
    faults = [lambda block: 1 / 0, lambda block: block._replace(samples=block.samples.T)]
    def connect(self):
        connection = super().connect()
        description = next(connection)
        yield description._replace(info=dataclasses.replace(description.info, name=""))
        for count, block in enumerate(connection):
            yield self.faults.pop()(block) if count == 25 and self.faults else block
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The environment of a process that has it."""
    folder = tmp_path_factory.mktemp("packages")
    flags = "--no-deps", "--no-index", "--no-build-isolation", "-q", "--target", folder
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, EXAMPLE], check=True)
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}


def with_package(environment, folder, code, entry):
    """The same with one more package, whose module has this code."""
    (described := folder / "shaky-2.0.dist-info").mkdir()
    (described / "METADATA").write_text("Name: shaky\nVersion: 2.0\n")
    (described / "entry_points.txt").write_text(entry)
    (folder / "shaky.py").write_text(code)
    return environment | {"PYTHONPATH": f"{folder}{os.pathsep}{environment['PYTHONPATH']}"}


def test_its_measure_runs_only_when_named_and_follows_the_species(installed, tmp_path):
    file = saved(tmp_path, with_intervals(LENGTHS, 1000 / 7)[0], 1000)
    for measures in ("auto", "steps"):
        run(
            "process",
            file,
            "--out",
            tmp_path / measures,
            "--species",
            "mouse",
            "--measure",
            measures,
            env=installed,
        )
    assert not (tmp_path / "auto/a-steps.csv").exists()
    steps = column(table(tmp_path / "steps/a-steps.csv"), "step")
    np.testing.assert_allclose(steps[2:], np.diff(LENGTHS)[1:] * 1000 / 7, atol=0.3)
    assert (
        json.loads((tmp_path / "steps/a-summary.json").read_text("utf-8"))["models"]["steps"]
        == "streamecg-example 1.0"
    )


def test_its_device_is_recorded_with_the_measure_and_the_models_are_named(installed, tmp_path):
    flags = "--headless", "--duration", 6, "--measure", "steps", "--record", tmp_path / "r.xdf"
    assert run("run", "--device", "metronome:90", *flags, env=installed).returncode == 0
    streams = {
        stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(tmp_path / "r.xdf")[0]
    }
    assert np.nanmedian(streams["metronome-beats"]["time_series"][:, 1]) == pytest.approx(90, abs=4)
    assert len(streams["metronome-steps"]["time_series"]) > 3
    models = json.loads(streams["metronome-beats"]["info"]["desc"][0]["streamecg"][0]["models"][0])
    assert models["beats"].startswith("detector.npz ")


@pytest.mark.parametrize(
    ("code", "entry"),
    [
        ("import not_installed", "[streamecg.measures]\nodd = shaky:Odd"),
        ("Odd = 3", "[streamecg.devices]\nodd = shaky:Odd"),
        (FRAGILE, "[streamecg.measures]\nhrv = shaky:Fragile"),
    ],
    ids=["no import", "no class", "a taken name"],
)
@pytest.mark.slow
def test_a_broken_one_gives_one_warning_however_many_processes_run(
    installed, tmp_path, code, entry
):
    files = [saved(tmp_path, with_intervals(LENGTHS)[0], name=f"{name}.npz") for name in "ab"]
    environment = with_package(installed, tmp_path, code, entry)
    result = run(
        "process", *files, "--out", tmp_path / "out", "--jobs", 2, "--mode", "live", env=environment
    )
    assert (result.returncode, result.stderr.count("of shaky 2.0 is left out")) == (0, 1)
    assert (tmp_path / "out/b-hrv.csv").exists()


def test_a_broken_one_is_not_offered_in_place_of_itself(installed, tmp_path):
    entry = "[streamecg.measures]\nodd = shaky:Odd"
    environment = with_package(installed, tmp_path, "import not_installed", entry)
    result = run("process", "a.edf", "--out", tmp_path, "--measure", "odd", env=environment)
    offered = result.stderr.partition("measure is 'odd'; use some of")[2]
    assert "steps" in offered and "odd" not in offered


def test_one_is_found_in_the_current_folder_if_pythonpath_names_that(installed, tmp_path):
    environment = with_package(
        installed, tmp_path, FRAGILE, "[streamecg.measures]\nodd = shaky:Fragile"
    )
    environment.pop("PYTHONSAFEPATH", None)
    result = run(
        "process", "a.edf", "--out", "out", "--measure", "odd", env=environment, cwd=tmp_path
    )
    assert "left out" not in result.stderr and "a.edf" in result.stderr


def test_a_measure_that_fails_while_it_runs_costs_only_its_own_rows(installed, tmp_path):
    file = saved(tmp_path, with_intervals(LENGTHS)[0])
    environment = with_package(
        installed, tmp_path, FRAGILE, "[streamecg.measures]\nfragile = shaky:Fragile"
    )
    result = run(
        "process",
        file,
        "--out",
        tmp_path / "out",
        "--measure",
        "hrv,fragile",
        "--format",
        "npz",
        env=environment,
    )
    assert (result.returncode, result.stdout.count("ZeroDivisionError")) == (1, 1)
    assert "Traceback" in result.stderr
    assert len(table(tmp_path / "out/a-beats.csv")) == 31
    assert np.ptp(streamecg.read(tmp_path / "out/a-clean.npz")[0]) > 1


def test_a_measure_is_run_afresh_and_its_transposed_values_are_refused(installed, tmp_path):
    file = saved(tmp_path, with_intervals(LENGTHS)[0])
    environment = with_package(
        installed, tmp_path, FICKLE, "[streamecg.measures]\nfickle = shaky:Fickle"
    )
    flags = "--out", tmp_path / "out", "--measure", "fickle", "--mode", "live", "--overwrite"
    for fault, said, rows in (
        ("exit", "no licence", 0),
        ("turn", "(rows, fields)", 0),
        ("", "", 30),
    ):
        result = run("process", file, *flags, env=environment | {"FAULT": fault})
        assert result.returncode == bool(fault) and said in result.stdout
        assert [row["b"] for row in table(tmp_path / "out/a-fickle.csv")] == ["2"] * rows


def test_a_device_that_fails_while_it_runs_is_a_lost_link(installed, tmp_path):
    environment = with_package(
        installed, tmp_path, FLAKY, "[streamecg.devices]\nflaky = shaky:Flaky"
    )
    result = run("bridge", "flaky:60", "--duration", 5, env=environment)
    assert result.returncode == 0 and "Traceback" not in result.stderr
    for text in (
        "Publishing flaky:",
        "of shape (1, 10)",
        "ZeroDivisionError",
        "The device is back",
    ):
        assert text in result.stderr
