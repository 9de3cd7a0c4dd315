"""While the kernels compile, a run shows the raw signal, then cleans, and at last catches up."""

import os
import re
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pylsl
import pytest
import pyxdf

import streamecg
from helpers import COMMAND, samples_in, until
from lsl_helpers import Receiver, Recorded, outlet, send, unique
from streamecg import Settings, synthetic_ecg
from streamecg.io.sinks import make_sink
from streamecg.live import pipeline_build
from streamecg.live.messages import Samples
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.live.stream_runner import RunnerState
from systems import needs_signals

ECG = synthetic_ecg(60, 250).signal.astype("f4")


class Drawn(Recorded):
    draws, raw, clean = True, 0, 0

    def send(self, message):
        super().send(message)
        if isinstance(message, Samples):
            self.raw = max(self.raw, message.raw_start + len(message.raw))
            self.clean = max(self.clean, message.clean_start + len(message.output.clean))


class SlowCompiler:
    """Holds the compiler back, as a slow machine would."""

    def __init__(self):
        self.may_clean, self.may_analyse = threading.Event(), threading.Event()

    def precompile(self, parts, report):
        report(0, 2)
        self.may_clean.wait()
        report(1, 2)
        self.may_analyse.wait()

    def missing_units(self, parts):
        return [] if self.may_clean.is_set() else parts


@pytest.fixture
def compiler(monkeypatch):
    compiler = SlowCompiler()
    monkeypatch.setattr(pipeline_build, "precompile", compiler.precompile)
    monkeypatch.setattr(pipeline_build, "missing_units", compiler.missing_units)
    yield compiler
    compiler.may_clean.set()
    compiler.may_analyse.set()


@contextmanager
def first_run(name, view, settings=Settings(), **options):  # noqa: B008
    session = Session(SourceSearch(name), settings, [view], starts_early=True, **options)
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield session
    finally:
        session.stopping.set()
        thread.join()


def stamps_of(session, track):
    """A list that fills with the stamps of that track."""
    heard = []
    session.publisher.listeners[track] = lambda _, stamps: heard.extend(stamps)
    return heard


@pytest.mark.parametrize("denoise", ["off", "on"])
def test_nothing_is_lost_the_numbers_are_the_same_and_no_pulse_is_for_the_past(compiler, denoise):
    source, view = outlet(name := unique(), 250), Drawn()
    with first_run(name, view, Settings(denoise=denoise), offsets=[50]):
        clean, beats, pulses = (
            Receiver(f"{name}-{track}") for track in ("clean", "beats", "pulses")
        )
        until(source.have_consumers)
        start = pylsl.local_clock() - 70
        send(source, ECG[:2500], 250, 25, start=start)
        until(lambda: view.raw == 2500)
        assert (view.clean, len(clean.rows)) == (0, 0)
        compiler.may_clean.set()
        send(source, ECG[2750:12_500], 250, 25, start=start + 11)
        until(lambda: len(clean.rows) == 12_250 and view.clean == 12_500)
        assert not len(beats.rows)
        compiler.may_analyse.set()
        beats.wait_for(1)
        send(source, ECG[12_500:], 250, 25, start=start + 50)
        x = ECG.copy()
        x[2500:2750] = np.nan
        expected = streamecg.process(x, 250, mode="live", denoise=denoise)
        rows, found = clean.wait_for(14_750), beats.wait_for(len(expected.beats) - 1)
    np.testing.assert_array_equal(rows, np.delete(expected.clean, np.s_[2500:2750], 0).astype("f4"))
    np.testing.assert_allclose(
        beats.stamps - start, [beat.time for beat in expected.beats[: len(found)]], atol=1e-4
    )
    assert not len(pulses.rows)


def test_no_old_trigger_goes_where_it_would_be_acted_on_but_each_is_recorded(compiler, tmp_path):
    compiler.may_clean.set()
    source, addresses = outlet(name := unique(), 250), []

    def heard_over_osc():
        with suppress(BlockingIOError):
            while True:
                addresses.append(listener.recv(4096).partition(b"\0")[0].decode().split("/")[-1])
        return addresses

    with (
        socket.socket(type=socket.SOCK_DGRAM) as listener,
        first_run(name, Drawn(), Settings(measure="trigger")) as session,
    ):
        listener.bind(("127.0.0.1", 0))
        listener.setblocking(False)
        session.recorder.sinks.add(make_sink(f"osc:127.0.0.1:{listener.getsockname()[1]}"))
        session.recorder.sinks.add(make_sink(f"xdf:{tmp_path / 'a.xdf'}"))
        clean, triggers = Receiver(f"{name}-clean"), Receiver(f"{name}-trigger")
        every_trigger = stamps_of(session, "trigger")
        until(source.have_consumers)
        start = pylsl.local_clock() - 70
        send(source, ECG[:7500], 250, 25, start=start)
        clean.wait_for(7500)
        compiler.may_analyse.set()
        until(lambda: session._manager.runner.state is RunnerState.RUNNING)
        assert len(every_trigger) > 20
        assert not {"trigger", "beats"} & set(heard_over_osc())
        old = len(every_trigger)
        send(source, ECG[7500:10_000], 250, 25, start=start + 30)
        until(lambda: heard_over_osc().count("trigger") == len(triggers.rows) == 12)
    assert triggers.stamps.min() > start + 30
    streams = pyxdf.load_xdf(tmp_path / "a.xdf")[0]
    (recorded,) = (s for s in streams if s["info"]["name"] == [f"{name}-trigger"])
    assert len(recorded["time_stamps"]) == old + 12


def test_a_wrong_rate_does_not_make_the_cleaning_wait_for_the_compiler(compiler):
    compiler.may_clean.set()
    source, view = outlet(name := unique(), 400), Drawn()
    with first_run(name, view) as session:
        until(source.have_consumers)
        cleaned, rates = stamps_of(session, "clean"), []
        session.publisher.listeners["beats"] = lambda rows, _: rates.extend(rows[:, 1])
        send(source, ECG[:5000], 250, 25, start=pylsl.local_clock() - 70)
        until(lambda: len(cleaned) == 5000 and view.said("using 250 Hz"))
        compiler.may_analyse.set()
        until(lambda: len(rates) > 20)
    assert len(cleaned) == 5000 and np.all(np.diff(cleaned) > 0)
    assert np.nanmedian(rates) == pytest.approx(72, abs=3)


def test_a_source_that_comes_back_during_compiling_is_taken_at_once(compiler):
    compiler.may_clean.set()
    start = pylsl.local_clock() - 70
    with first_run(name := unique(), Drawn()) as session:
        cleaned, beats = stamps_of(session, "clean"), stamps_of(session, "beats")
        for count, first in enumerate((0, 3000), 1):
            source = outlet(name, 250)
            until(source.have_consumers)
            send(source, ECG[first : first + 2500], 250, 25, start=start + first / 250)
            until(lambda count=count: len(cleaned) == 2500 * count)
            del source
            until(lambda: session.status.trouble)
        compiler.may_analyse.set()
        until(lambda: len(beats) > 21)
    np.testing.assert_allclose(np.array(cleaned) - start, np.r_[:2500, 3000:5500] / 250, atol=1e-4)
    true = synthetic_ecg(60, 250).beats
    assert np.abs(np.subtract.outer(beats, start + true)).min(axis=1).max() < 0.004
    assert session.status.lost == 500


@pytest.mark.parametrize("cache", ["empty", "unwritable"])
@needs_signals
def test_ctrl_c_does_not_wait_for_the_compiler_and_the_recording_is_whole(tmp_path, cache):
    """With no cache to write to, the run itself is compiling when it is stopped."""
    (tmp_path / "unwritable").touch()
    source, path = outlet(name := unique(), 250), tmp_path / "a.xdf"
    with subprocess.Popen(
        [*COMMAND, "run", "--headless", "--stream", name, "--record", path],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)},
        stderr=subprocess.PIPE,
        text=True,
    ) as run:
        try:
            until(source.have_consumers)
            send(source, ECG[:1000], 250, 25, paced=False)
            until(lambda: samples_in(path) == 1000)
            helpers = psutil.Process(run.pid).children()
        finally:
            run.send_signal(signal.SIGINT)
        said = run.stderr.read()
    assert run.returncode == 0
    assert "Stopped while compiling" in said and not re.search("Compiled|Traceback", said)
    np.testing.assert_array_equal(streamecg.read(path)[0], ECG[:1000])
    until(lambda: not any(map(is_alive, helpers)))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
