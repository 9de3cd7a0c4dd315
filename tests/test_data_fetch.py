"""The manifest of the recordings, and fetching them from a server on this machine."""

import shutil
import threading
from collections import defaultdict
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import wfdb

from streamecg.models.model_file import FOLDER
from tools import datasets
from tools.data import fetch, manifest
from tools.data.sources import source_of

COUNTS = np.random.default_rng(0).integers(-2000, 2000, (330 * 250, 3))
ENTRIES = manifest.entries()


def write_record(path, counts, *, annotated=False, comments=()):
    path.parent.mkdir(parents=True, exist_ok=True)
    width = counts.shape[1]
    wfdb.wrsamp(
        path.name, 500 if width == 1 else 250, ["mV"] * width, [f"c{n}" for n in range(width)], d_signal=counts,
        fmt=["16"] * width, adc_gain=[200.0] * width, baseline=[0] * width, comments=[*comments],
        write_dir=str(path.parent),
    )  # fmt: skip
    if annotated:
        wfdb.wrann(path.name, "atr", np.array([10, 200]), ["N", "V"], write_dir=str(path.parent))


@pytest.fixture
def fetched(tmp_path, monkeypatch):
    """The folder of a server with records as their authors publish them, and a call of the command.

    Its manifest is of what those should become.
    """
    public, right = tmp_path / "public", tmp_path / "right"
    for published, name, ours, kept, options in (
        ("mitdb/1.0.0/100", "mitdb/100", COUNTS[:999], ..., {"annotated": True}),
        ("challenge-2015/1.0.0/training/f120s", "cinc2015/f120s", COUNTS,
         np.s_[52_500:75_000, :2], {"comments": ["Asystole", "True alarm"]}),
        ("challenge-2021/1.0.3/training/ningbo/g3/JS45545", "cinc2021/JS45545", COUNTS[:500], ..., {}),
        ("ecgiddb/1.0.0/Person_07/rec_2", "ecgid/p07_2", COUNTS[:500, :1], ..., {"annotated": True}),
    ):  # fmt: skip
        write_record(public / published, ours, **options)
        write_record(right / name, ours[kept], **options)
    write_record(right / "motion/s01_gel_rest", COUNTS[:2000, :1])
    (public / "01/labels").mkdir(parents=True)
    rows = (f"2024-03-26 14:59:13.639548 ; {count + 2048}\n" for count in COUNTS[:2000, 0])
    (public / "01/01_01_klud.csv").write_text("".join(rows))
    (public / "01/labels/01_01_klud_2.csv").write_text(
        "start;end;activity;artifact;electrode\n0;1000;0;3;1\n"
    )
    (right / "motion/grades.csv").write_text("record,start,end,grade\ns01_gel_rest,0,1000,3\n")
    names = [
        header.relative_to(right).with_suffix("").as_posix()
        for header in sorted(right.rglob("*.hea"))
    ]
    rows = [(name, datasets.part_of(name), source_of(name)) for name in names] + [
        ("motion/grades.csv", "", "motion:labels")
    ]
    manifest.write(
        tmp_path / "manifest.csv", [(*row, manifest.checksum(right, row[0])) for row in rows]
    )
    monkeypatch.setenv("STREAMECG_DATA", str(tmp_path / "data"))
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=public)
    ) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        flags = [
            f"--manifest={tmp_path}/manifest.csv",
            f"--physionet-url={address}",
            f"--motion-url={address}",
        ]
        yield public, lambda *more: fetch.main([*more, *flags])
        server.shutdown()


def test_records_are_fetched_converted_and_not_fetched_again(fetched):
    public, command = fetched
    assert command() == 0
    np.testing.assert_array_equal(
        datasets.signal("cinc2015/f120s")[0], COUNTS[52_500:75_000, :2] / 200
    )
    np.testing.assert_array_equal(datasets.signal("motion/s01_gel_rest")[0], COUNTS[:2000, :1])
    assert datasets.alarm("cinc2015/f120s") == ("Asystole", True)
    assert datasets.annotations("ecgid/p07_2")[1].tolist() == ["N", "V"]
    assert datasets.records("cinc2021") == ["cinc2021/JS45545"]
    shutil.rmtree(public)
    assert command() == 0


def test_what_is_missing_or_differs_is_said_and_not_kept(fetched, capsys):
    public, command = fetched
    write_record(public / "mitdb/1.0.0/100", COUNTS[1:1000], annotated=True)
    (public / "ecgiddb/1.0.0/Person_07/rec_2.dat").unlink()
    assert command("mitdb", "ecgid") == 1
    said = capsys.readouterr().err
    assert "mitdb/100 differs" in said and "ecgid/p07_2 cannot be fetched" in said
    assert not [*datasets.path("").rglob("*.*")]
    assert command("mitdb", "--keep") == 1 and datasets.records("mitdb") == ["mitdb/100"]


def test_all_that_a_model_learnt_from_can_be_fetched():
    sources = {entry.name: entry.source for entry in ENTRIES}
    for model in FOLDER.glob("*.npz"):
        assert not [name for name in np.load(model)["trained_on"] if not sources.get(name)]


def test_the_manifest_has_each_person_in_one_part():
    parts = defaultdict(set)
    for entry in filter(lambda entry: entry.part, ENTRIES):
        assert (entry.part, entry.source) == (datasets.part_of(entry.name), source_of(entry.name))
        parts[datasets.person_of(entry.name)].add(entry.part)
    assert len(parts) > 3000 and {len(some) for some in parts.values()} == {1}


@pytest.mark.parametrize(
    ("excerpt", "origin"),
    [
        *((f"sel{number}", f"mitdb/{number}") for number in (103, 117, 213, 221, 114, 116)),
        ("sel803", "svdb/803"),
        ("sel16265", "intervals/nsrdb/16265"),
        ("sele0126", "qtdb/sele0124"),
    ],
)
def test_an_excerpt_is_in_the_part_of_its_origin(excerpt, origin):
    assert datasets.part_of(f"qtdb/{excerpt}") == datasets.part_of(origin)
    assert datasets.part_of("qtdb/sel103") == datasets.TEST
