"""What `process` may replace, and how it stops."""

import os
import shutil
import signal
import tracemalloc

import numpy as np
import psutil
import pytest

from file_makers import write_wfdb
from helpers import invoke, until
from lsl_helpers import started
from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.simulation.synthetic.scenes import fetal_scene
from systems import needs_signals, needs_symlinks

ECG = synthetic_ecg(30, 250, leads=2).signal


def names(folder):
    return {path.name for path in folder.iterdir()}


def long_and_short(folder, count):
    """Two records of a day, which take minutes, and then short ones."""
    write_wfdb(folder, "short0", ECG)
    for name in ("long0", "long1"):
        header = (folder / "short0.hea").read_text("utf-8").replace("short0", name)
        (folder / f"{name}.hea").write_text(
            header.replace(f" {len(ECG)}", f" {3000 * len(ECG)}", 1)
        )
        (folder / f"{name}.dat").write_bytes((folder / "short0.dat").read_bytes() * 3000)
    return [
        folder / "long0",
        folder / "long1",
        *(write_wfdb(folder, f"short{n}", ECG) for n in range(count)),
    ]


def busy_workers(process, out):
    until(lambda: len(list(out.glob(".*/results/*.csv"))) >= 2, 200)
    return [
        c for c in psutil.Process(process.pid).children() if "spawn_main" in " ".join(c.cmdline())
    ]


@needs_signals
def test_ctrl_c_ends_every_worker_and_leaves_nothing(tmp_path):
    arguments = ("process", *long_and_short(tmp_path, 3), "--out", tmp_path / "out", "--jobs", 2)
    with started(*arguments, process_group=0) as process:
        workers = busy_workers(process, tmp_path / "out")
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 1
        assert "Traceback" not in process.stderr.read()
    assert [worker.is_running() for worker in workers] == [False, False]
    assert names(tmp_path / "out") == set()


@pytest.mark.slow
def test_a_killed_worker_fails_only_its_own_file(tmp_path):
    arguments = ("process", *long_and_short(tmp_path, 3), "--out", tmp_path / "out", "--jobs", 2)
    with started(*arguments) as process:
        first, second = busy_workers(process, tmp_path / "out")
        first.kill()
        until(lambda: len(list(tmp_path.glob("out/short*-summary.json"))) == 3, 200)
        assert second.is_running()
        second.kill()
        assert process.wait(60) == 1
        errors = [line for line in process.stderr.read().splitlines() if "Error" in line]
    assert [("long" in error, "killed" in error) for error in errors] == [(True, True)] * 2
    assert not [name for name in names(tmp_path / "out") if not name.startswith("short")]


@pytest.mark.slow
def test_a_scheduler_with_no_workers_is_said_and_waited_on(tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    source = write_wfdb(tmp_path, signal=ECG)
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster,
        started(
            "process", source, "--out", tmp_path, "--scheduler", cluster.scheduler_address
        ) as process,
    ):
        assert any("has no workers" in line for line in process.stderr)
        cluster.scale(1)
        assert process.wait(200) == 0


@pytest.mark.parametrize(
    ("second", "format"), [("a-clean.edf", "edf"), ("a-clean.edf", "csv"), ("link.edf", "edf")]
)
@needs_symlinks
def test_no_input_is_replaced_or_removed(tmp_path, second, format):
    invoke("process", write_wfdb(tmp_path, "a", ECG), "--out", tmp_path)
    (tmp_path / "link.edf").symlink_to("a-clean.edf")
    before = (tmp_path / "a-clean.edf").read_bytes()
    options = ("--out", tmp_path, "--overwrite", "--mode", "live", "--format", format)
    result = invoke("process", tmp_path / "a", tmp_path / second, *options)
    assert (result.exit_code, result.output.count("is an input"), result.output.count("->")) == (
        1,
        1,
        1,
    )
    assert (tmp_path / "a-clean.edf").read_bytes() == before


def test_the_signal_file_of_a_record_is_an_input_too(tmp_path):
    write_wfdb(tmp_path, "a-clean", ECG)
    (tmp_path / "a.hea").write_text(
        (tmp_path / "a-clean.hea").read_text("utf-8").replace("a-clean ", "a ", 1)
    )
    (tmp_path / "a-clean.hea").unlink()
    result = invoke("process", tmp_path / "a", "--out", tmp_path, "--overwrite", "--format", "wfdb")
    assert "a-clean.dat is an input" in result.output


def test_no_stale_result_stays_and_nothing_else_goes(tmp_path):
    source, out = write_wfdb(tmp_path, "a", fetal_scene(10, 250).signal[:, :2]), tmp_path / "out"
    invoke(
        "process",
        source,
        "--out",
        out,
        "--preset",
        "fetal",
        "--format",
        "wfdb",
        "--spectrum",
        "es",
        "--plot",
    )
    assert {"a-fetal-beats.csv", "a-es.npz", "a-clean.dat", "a-overview.png"} < names(out)
    (out / "a-notes.txt").write_text("mine")
    invoke("process", source, "--out", out, "--overwrite", "--measure", "none")
    assert names(out) == {
        "a-notes.txt",
        "report.html",
        "a-episodes.csv",
        "a-analysis.npz",
        "a-intervals.csv",
        "a-rr.txt",
        "a-epochs.csv",
        "a-clean.edf",
        "a-beats.csv",
        "a-beats.qrs",
        "a-summary.json",
    }


def test_the_results_of_two_inputs_never_share_a_name(tmp_path):
    signal, out = fetal_scene(10, 250).signal[:, :2], tmp_path / "out"
    sources = [write_wfdb(tmp_path, name, signal) for name in ("a", "a-fetal")]
    assert invoke("process", *sources, "--out", out, "--preset", "fetal").exit_code == 0
    assert len([name for name in names(out) if name.endswith("beats.csv")]) == 4
    shutil.rmtree(out)
    invoke("process", sources[1], "--out", out)
    result = invoke("process", sources[0], "--out", out, "--preset", "fetal", "--overwrite")
    assert "a-fetal-beats.csv is another input's result" in result.output


def test_precise_eeg_keeps_no_beat_history():
    info = SignalInfo(2000, tuple(f"EEG{c}" for c in range(256)))
    block = np.random.default_rng(0).standard_normal((500, 256))
    tracemalloc.start()
    pipeline = Pipeline(info, mode="precise")
    built = tracemalloc.get_traced_memory()[1]
    for _ in range(10):
        pipeline.process(block)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert (built < 20e6, held < 150e6) == (True, True), (built, held)
