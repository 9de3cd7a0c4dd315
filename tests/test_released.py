"""The two promises: programs written for a release keep working, and what it stored still opens.

The folders in released/ were made by tools.releases.pin: v1 by commit 3694f6a, v2 by 14817c7, and
v3 by a15fd55. Never remake one.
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

RELEASES = sorted((Path(__file__).parent / "released").glob("v*"))
PINNED = {folder: json.loads((folder / "interface.json").read_text("utf-8")) for folder in RELEASES}
V2, V3 = RELEASES[1:3]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
since_v2 = pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)


@every_release
def test_every_call_that_worked_still_binds(release):
    names = interface.python_names()
    for name, then in PINNED[release]["python"].items():
        now = names[name]
        assert now.get("tuple") == then.get("tuple"), name
        for key in ("bases", "members"):
            assert set(then.get(key, ())) <= set(now.get(key, ())), name
        old, new = then.get("parameters", []), now.get("parameters", [])
        # What had to be given may have gained a default.
        needed = [p[0] for p in old if p[2] == "required"]
        new = [[*p[:2], "required"] if p[0] in needed else p for p in new]
        positional = [p for p in old if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional, name
        assert not [p for p in old if p not in new], name
        assert not [p for p in new if p not in old and p[2] == "required"], name


@every_release
def test_every_flag_is_still_there(release):
    for command, then in PINNED[release]["flags"].items():
        now = interface.flags()[command]
        for flag, old in then.items():
            assert now[flag]["is_flag"] == old["is_flag"], flag
            assert set(old["choices"]) <= set(now[flag]["choices"]), flag
        required = {flag for flag, described in now.items() if described["required"]}
        assert required <= {flag for flag, described in then.items() if described["required"]}


def test_outlets_keep_their_names_ids_and_layouts():
    now = interface.outlets(unique())
    assert [len(pinned["outlets"]) for pinned in PINNED.values()] == [11, 17, 18]
    for pinned in PINNED.values():
        for name, then in pinned["outlets"].items():
            assert set(then["settings"].split(",")) <= set(now[name]["settings"].split(","))
            assert now[name] | {"settings": ""} == then | {"settings": ""}


def assert_same_keys(new, old):
    for key, value in old.items():
        assert type(new[key]) is type(value) or None in (new[key], value), key
        if isinstance(value, dict):
            assert_same_keys(new[key], value)


def assert_same_layout(new, old):
    """Values may be corrected in a later release; the places where they stand may not move."""
    if old.name.endswith(("-analysis.npz", ".html")):  # a cache and a page, which no program reads
        assert new.is_file()
    elif old.suffix == ".json":
        assert_same_keys(json.loads(new.read_text("utf-8")), json.loads(old.read_text("utf-8")))
    elif old.suffix == ".npz":
        with np.load(new) as ours, np.load(old) as theirs:
            for key, value in theirs.items():
                assert (ours[key].shape, ours[key].dtype.kind) == (value.shape, value.dtype.kind)
    elif old.suffix == ".csv":
        ours, theirs = (
            list(csv.reader(path.read_text("utf-8").splitlines())) for path in (new, old)
        )
        assert (ours[0][: len(theirs[0])], len(ours)) == (theirs[0], len(theirs))
        column = theirs[0].index("time" if "time" in theirs[0] else "start")
        times = ([float(row[column]) for row in rows[1:]] for rows in (ours, theirs))
        np.testing.assert_allclose(*times, atol=0.01)
    elif old.suffix == ".txt":
        np.testing.assert_allclose(np.loadtxt(new), np.loadtxt(old), atol=10)
    elif old.suffix == ".qrs":
        ours, theirs = (wfdb.rdann(str(path.with_suffix("")), "qrs") for path in (new, old))
        np.testing.assert_allclose(ours.sample, theirs.sample, atol=2)
    else:
        (ours, our_info), (theirs, their_info) = streamecg.read(new), streamecg.read(old)
        assert (ours.shape, our_info) == (theirs.shape, their_info)


def assert_same_files(new, old):
    stored = list(old.iterdir())
    assert len(stored) >= 4
    for path in stored:
        assert_same_layout(new / path.name, path)


@pytest.mark.parametrize(
    "folder",
    [release / name for release in RELEASES for name in ("edf", "wfdb", "csv", "npz")]
    + [V2 / "bids", V3 / "bids"],
    ids=lambda folder: f"{folder.parent.name}-{folder.name}",
)
def test_result_files_keep_their_names_and_layouts(tmp_path, folder):
    invoke("process", folder.parent / "ecg", "--format", folder.name, "--out", tmp_path)
    assert_same_files(tmp_path, folder)


@every_release
def test_fetal_results_keep_their_names_and_layouts(tmp_path, release):
    spectra = ("--spectrum", "es", "--max-frequency", 10)
    invoke("process", release / "fetal", *spectra, "--out", tmp_path)
    assert_same_files(tmp_path, release / "fetal-results")


@since_v2
def test_a_studys_results_and_table_keep_their_names_and_layouts(tmp_path, release):
    table = ("--table", tmp_path / "table.csv", "--measure", "auto,trigger")
    invoke("process", release / "study", "--out", tmp_path, "--corrections", "off", *table)
    assert_same_files(tmp_path, release / "study-results")


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.mark.parametrize(
    ("then", "options"),
    [
        (V2 / "corrected-results", ["--beats", V2 / "study-corrections.csv"]),
        (V3 / "corrected-results", []),
        (V3 / "condition-results", ["--config", V3 / "streamecg-study.toml"]),
    ],
    ids=["corrections 1", "corrections 2", "study file 1"],
)
def test_stored_corrections_give_the_same_beats_and_variability(tmp_path, then, options):
    invoke("process", then.parent / "study", *options, "--out", tmp_path)
    assert_same_files(tmp_path, then)
    for name, columns in (
        ("beats", ("time", "label")),
        ("intervals", ("time", "used")),
        ("epochs", ("marker", "beats", "rmssd", "sdnn", "excluded")),
    ):
        ours, theirs = (
            [[row[column] for column in columns] for row in rows_of(folder / f"study-{name}.csv")]
            for folder in (tmp_path, then)
        )
        assert ours == theirs, name
    # Those releases gave the rate of the used intervals alone as the mean heart rate.
    rates = [60_000 / float(row["mean_rr"]) for row in rows_of(tmp_path / "study-epochs.csv")]
    assert rates == pytest.approx([float(row["hr"]) for row in rows_of(then / "study-epochs.csv")])


@every_release
@pytest.mark.parametrize(
    "name", ["edf/ecg-clean.edf", "wfdb/ecg-clean.hea", "csv/ecg-clean.csv", "npz/ecg-clean.npz"]
)
def test_stored_results_open_whole(release, name):
    samples, info = streamecg.read(release / name)
    np.testing.assert_allclose(samples, np.load(release / "npz/ecg-clean.npz")["clean"], atol=1e-4)
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))


@since_v2
def test_stored_bids_results_open_whole(release):
    samples, info = streamecg.read(release / "bids/ecg_desc-clean_physio.tsv.gz")
    np.testing.assert_allclose(samples, np.load(release / "npz/ecg-clean.npz")["clean"], atol=1e-4)
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))


@every_release
def test_a_stored_recording_opens_whole(release):
    samples, info = streamecg.read(release / "recording.xdf")
    np.testing.assert_array_equal(samples, streamecg.read(release / "ecg")[0])
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(release / "recording.xdf")[0]}
    np.testing.assert_array_equal(
        streamecg.read(release / "recording.xdf", stream="ecg-clean")[0],
        streams["ecg-clean"]["time_series"],
    )


@since_v2
def test_a_stored_recording_keeps_its_markers(tmp_path, release):
    invoke("process", release / "marked.xdf", "--out", tmp_path)
    (epoch,) = rows_of(tmp_path / "marked-epochs.csv")
    assert (epoch["marker"], float(epoch["start"])) == ("rest", pytest.approx(2, abs=0.01))


@every_release
def test_stored_settings_and_their_model_give_the_same_labels(tmp_path, release):
    invoke("process", release / "ecg", "--config", release / "settings.toml", "--out", tmp_path)
    used = json.loads((tmp_path / "ecg-summary.json").read_text("utf-8"))["settings"]
    stored = tomllib.loads((release / "settings.toml").read_text("utf-8"))
    for name in set(stored) - {"version", "model"}:
        assert stored[name] in ("auto", used[name]), name
    assert used["model"] == str(release / "model.npz")
    out = streamecg.process(*streamecg.read(release / "ecg"), model=release / "model.npz")
    assert "".join(beat.label for beat in out.labelled) == PINNED[release]["model_labels"]
    assert {"N", "V"} <= set(PINNED[release]["model_labels"])
