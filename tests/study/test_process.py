import csv
import json
import os
import signal
import tracemalloc
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb

import streamecg
from file_makers import write_wfdb, write_xdf
from helpers import invoke, run, until
from lsl_helpers import started
from reviewing import editor_of
from streamecg import read, synthetic_ecg
from streamecg.simulation.replay.demo import bundled_record
from streamecg.system.advice import advice
from systems import needs_signals

ECG = synthetic_ecg(30.004, 250, leads=2, ventricular=0.1)


@pytest.fixture
def source(tmp_path):
    signal = ECG.signal.copy()
    signal[3000:4000] = np.nan
    return write_wfdb(tmp_path, signal=signal)


@pytest.mark.parametrize(
    ("format", "suffix", "step"),
    [("edf", "edf", 1e-4), ("wfdb", "hea", 1e-8), ("csv", "csv", 1e-8)],
)
def test_each_format_reads_back_sample_for_sample(tmp_path, source, format, suffix, step):
    assert "mode precise" in invoke("process", source, "--out", tmp_path, "--format", format).output
    samples, info = read(tmp_path / f"rec-clean.{suffix}")
    np.testing.assert_allclose(samples, streamecg.process(*read(source)).clean, atol=step)
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))
    if format == "edf":
        np.testing.assert_allclose(
            edfio.read_edf(tmp_path / "rec-clean.edf").signals[1].data[4000:], samples[4000:, 1]
        )


def test_result_files(tmp_path, source):
    invoke(
        "process", source, "--out", tmp_path, "--format", "npz", "--spectrum", "es,ehos", "--plot"
    )
    expected = streamecg.process(*read(source), spectrum="ehos")
    with np.load(tmp_path / "rec-clean.npz") as stored:
        np.testing.assert_array_equal(stored["clean"], expected.clean)
        assert (stored["fs"], *stored["labels"], *stored["units"]) == (250, "I", "II", "mV", "mV")
    with np.load(tmp_path / "rec-ehos.npz") as stored:
        for name, values in expected.spectra["ehos"]._asdict().items():
            np.testing.assert_allclose(stored[name], values, atol=1e-7)
    header, *rows = csv.reader((tmp_path / "rec-beats.csv").read_text("utf-8").splitlines())
    assert header == ["sample", "time", "rr", "hr", "quality", "delay", "label"]
    marks = wfdb.rdann(str(tmp_path / "rec-beats"), "qrs")
    beats = [(beat.sample, beat.label) for beat in expected.labelled]
    assert (
        [(int(row[0]), row[-1]) for row in rows] == list(zip(marks.sample, marks.symbol)) == beats
    )
    summary = json.loads((tmp_path / "rec-summary.json").read_text("utf-8"))
    assert summary["beats"] == sum(summary["beats_by_class"].values()) == len(beats)
    assert summary["heart_rate"]["mean"] == pytest.approx(72, abs=4)
    (stretch,) = summary["unusable"]
    assert stretch == {
        "start": pytest.approx(12, abs=0.2),
        "end": pytest.approx(17, abs=1.2),
        "reason": "missing",
    }
    assert (tmp_path / "rec-overview.png").read_bytes().startswith(b"\x89PNG")


def test_namesakes_bad_files_and_overwriting(tmp_path, source):
    (tmp_path / "b").mkdir()
    (tmp_path / "bad.edf").write_text("no")
    arguments = [
        "process",
        source,
        tmp_path / "bad.edf",
        write_wfdb(tmp_path / "b", signal=ECG.signal),
        "--out",
        tmp_path / "out",
    ]
    result = run(*arguments, "--jobs", 2, "--labels", "off")
    assert (result.returncode, result.stderr.count("Error"), "Traceback" in result.stderr) == (
        1,
        1,
        False,
    )
    made = {path.name: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}
    assert sorted(name for name in made if name.endswith(".edf")) == [
        "b_rec-clean.edf",
        f"{tmp_path.name}_rec-clean.edf",
    ]
    assert invoke(*arguments).output.count("--overwrite") == 2
    assert made == {path.name: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}
    assert invoke(*arguments, "--overwrite").output.count("beats at") == 2


@needs_signals
def test_an_interrupted_run_leaves_nothing(tmp_path):
    source = write_wfdb(tmp_path, signal=np.tile(ECG.signal, (200, 1)))
    with started("process", source, "--out", tmp_path / "out") as process:
        until(lambda: list(tmp_path.glob("out/*/results/*")), 100)
        process.send_signal(signal.SIGTERM)
        assert process.wait(100) == 1
    assert list((tmp_path / "out").iterdir()) == []


@pytest.mark.slow
def test_memory_does_not_grow_with_length(tmp_path):
    peaks = []
    for name, repeats in (("short", 60), ("long", 200)):
        source = write_wfdb(tmp_path, name, np.tile(ECG.signal, (repeats, 1)))
        tracemalloc.start()
        invoke("process", source, "--out", tmp_path, "--mode", "live", "--labels", "off")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_labels_stay_plain_text(tmp_path):
    rows = "".join(f"{i / 250},{v},{v}\n" for i, v in enumerate(ECG.signal[:, 0]))
    (tmp_path / "a.csv").write_text('time,=SUM(A1),"<b>x,\x1b[2J $y$</b>"\n' + rows)
    invoke("process", tmp_path / "a.csv", "--out", tmp_path, "--format", "csv")
    header = next(csv.reader((tmp_path / "a-clean.csv").read_text("utf-8").splitlines()))
    assert header == ["time", "'=SUM(A1)", "<b>x, [2J $y$</b>"]


def test_info():
    output = invoke("info", bundled_record()).output
    assert "WFDB: 360 Hz, 108000 samples (300.0 s)" in output
    assert "preset ecg, cleaning MLII" in output


def test_a_wrong_call_exits_2_and_a_fault_1(tmp_path, source):
    for arguments, status in (
        (("--mode", "x"), 2),
        (("--lead", "V9"), 2),
        (("--nope",), 2),
        ((tmp_path / "gone",), 1),
    ):
        result = run("process", source, "--out", tmp_path / "out", "--labels", "off", *arguments)
        assert (result.returncode, result.stderr.count("Error"), "Traceback" in result.stderr) == (
            status,
            1,
            False,
        )


def test_file_commands_work_without_liblsl_and_qt(tmp_path, source):
    for name in ("pylsl", "pyqtgraph"):
        (tmp_path / f"{name}.py").write_text("raise RuntimeError('not found')")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert run("process", source, "--out", tmp_path, "--plot", env=environment).returncode == 0
    for arguments, remedy in ((("list",), advice("liblsl")), ((), "RuntimeError: not found")):
        result = run(*arguments, env=environment)
        assert (result.returncode, remedy in result.stderr, "Traceback" in result.stderr) == (
            1,
            True,
            False,
        )


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_and_table(tmp_path, source, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()
    write_xdf(Path("study/pair.xdf"), names=("ann", "bob"))
    editor_of(Path("study/pair.xdf"), stream="bob").delete(5)
    Path("study/broken.edf").write_text("?")
    call = "process", source, "study", "--epoch", 10
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        result = run(
            *call, "--out", "far", "--table", "far/t.csv", "--scheduler", cluster.scheduler_address
        )
    assert "1 inputs failed" in result.stdout and "1 correction is applied" in result.stdout
    invoke(*call, "--out", "near", "--table", "near/t.csv")
    for name in ("rec-clean.edf", "rec-beats.csv", "t.csv"):
        assert Path("far", name).read_bytes() == Path("near", name).read_bytes()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_edf_holds_values_of_any_size(tmp_path, unit):
    np.savetxt(tmp_path / "a.txt", unit * ECG.signal[:, 0])
    invoke("process", tmp_path / "a.txt", "--fs", 250, "--out", tmp_path, "--labels", "off")
    expected = streamecg.process(ECG.signal[:, 0], 250, labels="off").clean[:, 0]
    stored = edfio.read_edf(tmp_path / "a-clean.edf").signals[0].data
    np.testing.assert_allclose(stored / unit, expected, atol=1e-3)
