"""Stores a release's interface, and the files that it makes from a synthetic signal.

python -m tools.releases.pin tests/released/VERSION

Run it with the release installed. tests/test_released.py holds every later version to the result.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb

import streamecg
from streamecg.io.files.config import save_settings
from streamecg.io.lsl.library import stay_local
from streamecg.simulation.synthetic.scenes import fetal_scene
from streamecg.study.corrections.edits import CONDITION, Edit
from streamecg.study.design import design_from
from streamecg.study.review.editing import Editor
from streamecg.study.review.study import DESIGN_FILE, ReviewOptions, Study

FS = 250
COMMAND = [sys.executable, "-m", "streamecg"]


def write_record(path, signal, labels, unit):
    count = len(labels)
    wfdb.wrsamp(
        path.name,
        FS,
        [unit] * count,
        labels,
        signal,
        fmt=["16"] * count,
        write_dir=str(path.parent),
    )


def call(*arguments):
    subprocess.run([*COMMAND, *map(str, arguments)], check=True)


def make_results(folder):
    for format in ("edf", "wfdb", "csv", "npz", "bids"):
        call("process", folder / "ecg", "--out", folder / format, "--format", format)
    spectra = ("--spectrum", "es", "--max-frequency", 10)
    call("process", folder / "fetal", "--out", folder / "fetal-results", *spectra)


def make_study(folder):
    """A record with markers, ectopic beats and a gap; its results, and those with corrections."""
    signal = streamecg.synthetic_ecg(90, FS, ventricular=0.05, seed=2).signal
    signal[70 * FS : 74 * FS] = np.nan
    write_record(folder / "study", signal, ["II"], "mV")
    samples, texts = np.array([2, 60]) * FS, ["rest", "task"]
    wfdb.wrann("study", "atr", samples, ['"', '"'], aux_note=texts, write_dir=str(folder))
    results = folder / "study-results"
    table = ("--table", results / "table.csv", "--measure", "auto,trigger")
    call("process", folder / "study", "--out", results, *table)
    make_corrections(folder / "study")
    call("process", folder / "study", "--out", folder / "corrected-results")
    conditions = ("--config", folder / DESIGN_FILE)
    call("process", folder / "study", "--out", folder / "condition-results", *conditions)


def make_corrections(record):
    """One edit of each kind, and the study's conditions, saved as the review window saves them."""
    study = Study(ReviewOptions(str(record)))
    study.change_design(design_from({"condition": ["rest", "late=task+5..task+25"], "epoch": 20}))
    with tempfile.TemporaryDirectory() as scratch:
        analysis, store = study.open(study.items[0], Path(scratch))
        analysis.run()
        analysis.stop()
    editor = Editor.of(analysis, store)
    times = editor.table.rows["time"].tolist()
    editor.relabel(5, "S")
    editor.move(10, times[10] + 0.02)
    editor.delete(40)
    editor.delete(20)
    editor.add(times[20])
    editor.exclude(45.0, 55.0)
    editor.exclude(50.0, 55.0)
    editor.exclude(45.0, 50.0)
    editor.note([Edit(CONDITION, 10.0, 40.0, "reading"), Edit("checked", 0.0, label="yes")])


def make_recording(folder):
    replay = [*COMMAND, "replay", folder / "ecg", "--wait"]
    with subprocess.Popen(replay):
        record = ("--record", folder / "recording.xdf")
        call("run", "--stream", "ecg", "--headless", "--duration", 15, *record)
    with subprocess.Popen([*COMMAND, "replay", folder / "study", "--wait", "--duration", "8"]):
        record = ("--record", folder / "marked.xdf", "--markers", "study-annotations", "--at", 50)
        call("run", "--stream", "study", "--headless", "--duration", 10, *record)


def make_model(folder):
    ecg = streamecg.synthetic_ecg(100, FS, ventricular=0.2, atrial=0.1, seed=1)
    with tempfile.TemporaryDirectory() as temporary:
        record = Path(temporary, "synthetic", "training")
        record.parent.mkdir()
        write_record(record, ecg.signal, ["II"], "mV")
        samples = np.round(ecg.beats * FS).astype(int)
        wfdb.wrann(record.name, "atr", samples, list(ecg.labels), write_dir=str(record.parent))
        call("train", record, "--out", folder / "model.npz")


def main(folder):
    stay_local()
    from tools.releases import interface

    folder.mkdir(parents=True)
    ecg = streamecg.synthetic_ecg(12, FS, leads=2, ventricular=0.15, seed=0)
    write_record(folder / "ecg", ecg.signal, ["I", "II"], "mV")
    scene = fetal_scene(12, FS)
    write_record(folder / "fetal", scene.signal, list(scene.info.labels), "uV")
    make_results(folder)
    make_study(folder)
    make_recording(folder)
    make_model(folder)
    settings = streamecg.Settings(
        mode="precise", lead="II", mains=50, baseline=0.05, spectrum="es,cwt", model="model.npz"
    )
    save_settings(folder / "settings.toml", settings)
    labelled = streamecg.process(
        *streamecg.read(folder / "ecg"), model=folder / "model.npz"
    ).labelled
    described = {
        "python": interface.python_names(),
        "flags": interface.flags(),
        "outlets": interface.outlets("pinned-source"),
        "model_labels": "".join(beat.label for beat in labelled),
    }
    (folder / "interface.json").write_text(json.dumps(described, indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
