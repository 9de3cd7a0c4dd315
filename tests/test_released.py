"""The two promises: programs written for a release keep working, and what it stored still opens.

The folders in released/ were made by tools.releases.pin; v1 by commit 3694f6a. Never remake one.
"""

import csv
import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import pyxdf
import wfdb

import streamecg
from helpers import invoke
from lsl_helpers import unique
from tools.releases import interface

V1 = Path(__file__).parent / "released" / "v1"
PINNED = json.loads((V1 / "interface.json").read_text())


@pytest.mark.parametrize("name", PINNED["python"])
def test_every_call_that_worked_still_binds(name):
    then, now = PINNED["python"][name], interface.python_names()[name]
    assert now.get("tuple") == then.get("tuple")
    for key in ("bases", "members"):
        assert set(then.get(key, ())) <= set(now.get(key, ()))
    old, new = then.get("parameters", []), now.get("parameters", [])
    positional = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert not [p for p in old if p not in new]
    assert not [p for p in new if p not in old and p[2] == "required"]


@pytest.mark.parametrize("command", PINNED["flags"])
def test_every_flag_is_still_there(command):
    then, now = PINNED["flags"][command], interface.flags()[command]
    for flag, old in then.items():
        assert now[flag]["is_flag"] == old["is_flag"], flag
        assert set(old["choices"]) <= set(now[flag]["choices"]), flag
    required = {flag for flag, described in now.items() if described["required"]}
    assert required <= {flag for flag, described in then.items() if described["required"]}


def test_outlets_keep_their_names_ids_and_layouts():
    now = interface.outlets(unique())
    assert len(PINNED["outlets"]) == 11
    for name, then in PINNED["outlets"].items():
        assert set(then["settings"].split(",")) <= set(now[name]["settings"].split(","))
        assert now[name] | {"settings": ""} == then | {"settings": ""}


def assert_same_keys(new, old):
    for key, value in old.items():
        assert type(new[key]) is type(value) or None in (new[key], value), key
        if isinstance(value, dict):
            assert_same_keys(new[key], value)


def assert_same_layout(new, old):
    """Values may be corrected in a later release; the places where they stand may not move."""
    if old.suffix == ".json":
        assert_same_keys(json.loads(new.read_text()), json.loads(old.read_text()))
    elif old.suffix == ".npz":
        with np.load(new) as ours, np.load(old) as theirs:
            for key, value in theirs.items():
                assert (ours[key].shape, ours[key].dtype.kind) == (value.shape, value.dtype.kind)
    elif old.suffix == ".csv":
        ours, theirs = (list(csv.reader(path.read_text().splitlines())) for path in (new, old))
        assert (ours[0], len(ours)) == (theirs[0], len(theirs))
        times = ([float(row[ours[0].index("time")]) for row in rows[1:]] for rows in (ours, theirs))
        np.testing.assert_allclose(*times, atol=0.01)
    elif old.suffix == ".qrs":
        ours, theirs = (wfdb.rdann(str(path.with_suffix("")), "qrs") for path in (new, old))
        np.testing.assert_allclose(ours.sample, theirs.sample, atol=2)
    else:
        (ours, our_info), (theirs, their_info) = streamecg.read(new), streamecg.read(old)
        assert (ours.shape, our_info) == (theirs.shape, their_info)


@pytest.mark.parametrize(
    ("folder", "arguments"),
    [
        *((format, (V1 / "ecg", "--format", format)) for format in ("edf", "wfdb", "csv", "npz")),
        ("fetal-results", (V1 / "fetal", "--spectrum", "es", "--max-frequency", 10)),
    ],
)
def test_result_files_keep_their_names_and_layouts(tmp_path, folder, arguments):
    assert invoke("process", *arguments, "--out", tmp_path).exit_code == 0
    stored = list((V1 / folder).iterdir())
    assert len(stored) >= 4
    for old in stored:
        assert_same_layout(tmp_path / old.name, old)


@pytest.mark.parametrize(
    "name", ["edf/ecg-clean.edf", "wfdb/ecg-clean.hea", "csv/ecg-clean.csv", "npz/ecg-clean.npz"]
)
def test_stored_results_open_whole(name):
    samples, info = streamecg.read(V1 / name)
    np.testing.assert_allclose(samples, np.load(V1 / "npz/ecg-clean.npz")["clean"], atol=1e-4)
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))


def test_a_stored_recording_opens_whole():
    samples, info = streamecg.read(V1 / "recording.xdf")
    np.testing.assert_array_equal(samples, streamecg.read(V1 / "ecg")[0])
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(V1 / "recording.xdf")[0]}
    np.testing.assert_array_equal(
        streamecg.read(V1 / "recording.xdf", stream="ecg-clean")[0],
        streams["ecg-clean"]["time_series"],
    )


def test_stored_settings_and_their_model_give_the_same_labels(tmp_path):
    invoke("process", V1 / "ecg", "--config", V1 / "settings.toml", "--out", tmp_path)
    used = json.loads((tmp_path / "ecg-summary.json").read_text())["settings"]
    stored = tomllib.loads((V1 / "settings.toml").read_text())
    for name in set(stored) - {"version", "model"}:
        assert stored[name] in ("auto", used[name]), name
    assert used["model"] == str(V1 / "model.npz")
    labelled = streamecg.process(*streamecg.read(V1 / "ecg"), model=V1 / "model.npz").labelled
    assert "".join(beat.label for beat in labelled) == PINNED["model_labels"]
    assert {"N", "V"} <= set(PINNED["model_labels"])
