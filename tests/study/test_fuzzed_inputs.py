"""Damaged corrections, beat lists, interval files and conditions: one clear error, in bounded memory."""

import json
from contextlib import suppress

import numpy as np
import pytest

from file_makers import MILLIVOLTS, edf_bytes
from fuzzing import damaged, rounds
from streamecg import Settings, StreamEcgError
from streamecg.io.files.config import load_config
from streamecg.io.files.intervals.reading import read_intervals
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import Marker, ReadOptions
from streamecg.study.conditions import epochs_of
from streamecg.study.corrections.beat_list import listed_beats
from streamecg.study.corrections.edit_file import holds_edits, read_corrections, stored_edits
from streamecg.study.design import design_from

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
OWNER = "ECG,0,0,,a.edf,20.0,sha256-0123456789abcdef0123,2"
CORRECTIONS = [
    "edit,at,to,label,by,order,lead,channel,lead_named,stream,file,seconds,recording,version\n"
    f"add,3.5,,N,,1,{OWNER}\nmove,5.25,5.3,,,2,{OWNER}\nexclude,7,9,,,3,{OWNER}\n",
    "# streamecg corrections, version 1, for 5000 samples at 250 Hz\ntime,label,joined,corrected,end\n"
    + "".join(f"{0.8 * n:.3f},N,1,0,\n" for n in range(1, 20))
    + "17.0,excluded,,,18.0\n",
    "sample;time;rr;hr;quality;delay;label\n"
    + "".join(f"{200 * n};{0.8 * n:.1f};0.8;75;1;0.1;N\n".replace(".", ",") for n in range(1, 20)),
]
LENGTHS = 800 + np.arange(40) % 7 * 9
INTERVALS = [
    "\n".join(map(str, LENGTHS)),
    "time,rr,label,condition\n"
    + "".join(f"{t / 1e3:.3f},{rr / 1e3},N,rest\n" for t, rr in zip(np.cumsum(LENGTHS), LENGTHS)),
    "id;RR (ms)\n" + "".join(f"p1;{rr}\n" for rr in LENGTHS),
    "sample\n" + "\n".join(map(str, np.cumsum(LENGTHS))),
]
RULES = ["rest,task", "task=task_on..task_off", "late=task+60..task+300", "t*=[st]*-1.5..r?st+2e1"]
SETTINGS = (
    'version = 1\nmode = "live"\nhf = [0.24, 1.04]\nepoch = 30\nresponse = ["go"]\n'
    'response-window = [-2, 8]\ncondition = ["rest", {name = "a", start = "task", stop = "task_off"}]\n'
)
TEXTS = ["rest", "task", "task_on", "go", "task_off", "task_on"]
MARKERS = [Marker(100.0 * n, text) for n, text in enumerate(TEXTS)]


def test_corrections_and_lists_of_beats(tmp_path):
    (tmp_path / "a.edf").write_bytes(edf_bytes())
    recording, path = open_recording(tmp_path / "a.edf"), tmp_path / "a.csv"

    def attempt(seed, rng):
        path.write_bytes(damaged(CORRECTIONS[seed % 3].encode(), rng))
        sheet = read_corrections(path)
        if holds_edits(sheet):
            times = [stored.edit.at for stored in stored_edits(sheet)]
        else:
            times = listed_beats(sheet, recording).table.rows["time"]
        assert np.isfinite(times).all()

    rounds(attempt)


def test_files_of_intervals(tmp_path):
    def attempt(seed, rng):
        (path := tmp_path / "a.csv").write_bytes(damaged(INTERVALS[seed % 4].encode(), rng))
        read_intervals(path, ReadOptions(fs=1000 if seed % 4 == 3 else None), 1.0)

    rounds(attempt)


def cut_up(values):
    epochs, _ = epochs_of(MARKERS, 700, design_from(values))
    assert len(epochs) < 10_000
    assert all(0 <= epoch.start < epoch.end <= 700 for epoch in epochs)


def test_conditions():
    def attempt(seed, rng):
        rule = damaged(RULES[seed % 4].encode(), rng).decode(errors="replace")
        cut_up({"condition": [rule], "response": [rule][: seed % 2]})

    rounds(attempt, least_refused=0)


def test_settings_files(tmp_path):
    def attempt(_, rng):
        (path := tmp_path / "a.toml").write_bytes(damaged(SETTINGS.encode(), rng))
        cut_up(load_config(path, Settings()).study)

    rounds(attempt, least_read=0)


def test_advice_on_json(tmp_path):
    document = json.dumps({"fs": 250, "d": [{"ecg": MILLIVOLTS[:40].tolist()}] * 3}).encode()
    for seed, data in enumerate([b'{"a":' * 50_000, *[document] * 60]):
        (path := tmp_path / "a.json").write_bytes(damaged(data, np.random.default_rng(seed)))
        with suppress(StreamEcgError):
            assert open_recording(path).length
