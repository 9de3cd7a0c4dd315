"""What a recording may replace, and what is said when it is not whole."""

import os
import threading
import time
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pylsl
import pytest
import pyxdf

from file_makers import write_xdf
from helpers import run, until
from lsl_helpers import Receiver, Run, outlet, recorded, send, unique
from streamecg import StreamEcgError, read, synthetic_ecg
from streamecg.core.tracks import Track
from streamecg.io.files.growing_file import GrowingFile
from streamecg.io.files.xdf import chunks as xdf
from streamecg.io.sinks.base import Sink, Stream
from streamecg.io.sinks.queued import QueuedSink
from systems import IS_WINDOWS, needs_posix_files, needs_signals, needs_symlinks

ECG = synthetic_ecg(30, 250).signal


@needs_signals
def test_an_old_recording_stays_until_there_are_samples(tmp_path):
    name, path = unique(), tmp_path / "old.xdf"
    path.write_bytes(b"precious")
    silent = outlet(name, 250)
    with Run("--stream", name, "--record", path, "--overwrite") as monitor:
        until(silent.have_consumers, 200)
        time.sleep(0.5)
        assert monitor.stop() == 0
    failed = run(
        "run", "--headless", "--stream", name, "--lead", "V9", "--record", tmp_path / "new.xdf"
    )
    assert (failed.returncode, "Recorded" in monitor.text + failed.stderr) == (2, False)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"old.xdf": b"precious"}


@needs_symlinks
def test_the_file_being_played_is_never_recorded_over(tmp_path):
    before = write_xdf(tmp_path / "a.xdf").read_bytes()
    (tmp_path / "link.xdf").symlink_to("a.xdf")
    result = run(
        "demo",
        "--headless",
        "--file",
        tmp_path / "a.xdf",
        "--record",
        tmp_path / "link.xdf",
        "--overwrite",
    )
    assert (result.returncode, "is an input" in result.stderr) == (1, True)
    assert (tmp_path / "a.xdf").read_bytes() == before


def test_two_recordings_to_one_name_both_survive(tmp_path):
    path = tmp_path / "r.xdf"
    path.write_bytes(b"old")
    first, second = (GrowingFile(path, overwrite=True) for _ in range(2))
    first.append(b"first")
    second.append(b"second")
    with pytest.raises(StreamEcgError, match="Another run is recording"):
        GrowingFile(path, overwrite=True)
    if not IS_WINDOWS:  # which deletes no open file
        path.unlink()
    first.append(b", even when deleted")
    first.close()
    second.close()
    contents = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert contents == {"r.xdf": b"first, even when deleted", "r-2.xdf": b"second"}


@needs_posix_files
def test_a_disk_that_stalls_is_an_error_and_holds_up_no_sample(tmp_path):
    name, path = unique(), tmp_path / "r.xdf"
    os.mkfifo(path)
    undrained = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    out = outlet(name, 250)
    with Run("--stream", name, "--record", path, "--overwrite") as monitor:
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        start = send(out, ECG[:500], 250, 25, start=pylsl.local_clock() - 30)
        clean.wait_for(500)
        time.sleep(1)
        send(out, ECG[500:5000], 250, 25, start=start + 2)
        monitor.wait_for("recording stalled")
        send(out, ECG[5000:], 250, 25, start=start + 20)
        clean.wait_for(len(ECG))
        assert monitor.stop() == 1
    (tmp_path / "kept.xdf").write_bytes(os.read(undrained, 1 << 20))
    os.close(undrained)
    seconds = float(monitor.text.rpartition(" keeps ")[2].split()[0])
    assert 2 <= seconds <= len(read(tmp_path / "kept.xdf")[0]) / 250 + 0.05 < 20
    assert "Error: Recording failed" in monitor.text
    assert "Recorded" not in monitor.text


def test_a_sink_that_falls_behind_drops_rows_and_says_so():
    written, go = [], threading.Event()

    class Slow(Sink):
        def write(self, stream, rows, stamps):
            go.wait()
            written.extend(stamps)

    queue, stream = QueuedSink(Slow("there"), most_bytes=10_000), Stream(Track("t", ("x",)), None)
    for stamp in range(100):
        queue.add(stream, np.zeros((1, 1)), [stamp])
    assert [news.kind for news in queue.news()] == ["sending to there drops rows"]
    go.set()
    queue.end()
    until(lambda: queue.news() and queue.is_over)
    assert written == list(range(len(written)))
    assert f"{100 - len(written)} rows were dropped" in queue.failure


@needs_signals
def test_other_programs_read_a_recording_rightly(tmp_path):
    name, path = unique(), tmp_path / "r.xdf"
    out, kept = outlet(name, 250, ("",), kind=""), np.r_[:1500, 1875:7500]
    with Run("--stream", name, "--send", f"xdf:{path}") as monitor:
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        start, began = pylsl.local_clock() - 30, time.time() - 30
        send(out, ECG[:1500], 250, 25, start=start)
        send(out, ECG[1875:], 250, 25, start=start + 7.5)
        clean.wait_for(len(kept))
        assert (monitor.stop(), f"Recorded {path}." in monitor.text) == (0, True)
    for suffix in ("", "-clean"):
        (stream,) = recorded(path, name + suffix)
        np.testing.assert_allclose(stream["time_stamps"], start + kept / 250, atol=1e-4)
    (date,) = pyxdf.load_xdf(path)[1]["info"]["datetime"]
    assert datetime.fromisoformat(date).astimezone(UTC).timestamp() == pytest.approx(began, abs=2)
    with path.open("rb") as file:
        chunks = list(xdf.read_chunks(file, path.stat().st_size))
    assert (xdf.BOUNDARY, xdf.BOUNDARY_MARK) in chunks
    headers = [ElementTree.fromstring(body[4:]) for tag, body in chunks if tag == xdf.STREAM_HEADER]
    assert len(headers) == 9
    assert not [e.tag for header in headers for e in header.iter() if not (e.text or len(e))]
