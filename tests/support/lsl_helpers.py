"""Plain pylsl senders and receivers, and a session on a thread."""

import os
import signal
import subprocess
import threading
import time
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl
import pyxdf

from helpers import COMMAND, until
from streamecg import Settings, synthetic_ecg
from streamecg.live.messages import Notice
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from systems import send_signal


def unique(name="ecg"):
    return f"{name}-{uuid.uuid4().hex[:6]}"


def outlet(
    name,
    fs,
    channels=("ECG",),
    *,
    kind="ECG",
    format="float32",
    source_id=None,
    tag="label",
    unit="",
    speed=None,
):
    info = pylsl.StreamInfo(
        name, kind, len(channels), fs, format, name if source_id is None else source_id
    )
    if any(channels):
        described = info.desc().append_child("channels")
        for label in channels:
            channel = described.append_child("channel")
            channel.append_child_value(tag, label)
            channel.append_child_value("unit", unit)
    if speed:
        info.desc().append_child("streamecg").append_child_value("speed", str(speed))
    return pylsl.StreamOutlet(info)


def send(out, samples, fs, chunk, *, start=None, stamp=None, paced=True):
    """Pushes chunks when they are due. ``stamp`` turns true stamps into the device's."""
    start = pylsl.local_clock() if start is None else start
    for first in range(0, len(samples), chunk):
        part = samples[first : first + chunk]
        true = start + np.arange(first, first + len(part)) / fs
        if paced:
            time.sleep(max(true[-1] - pylsl.local_clock(), 0))
        out.push_chunk(
            part, (stamp(true) if stamp else true).tolist() if len(part) > 1 else float(true[0])
        )
    return start


class Receiver:
    """``wanted`` is a name or a source id."""

    def __init__(self, wanted, *, recover=False):
        resolver = pylsl.ContinuousResolver()
        found = until(
            lambda: [s for s in resolver.results() if wanted in (s.name(), s.source_id())], 200
        )
        self._inlet = pylsl.StreamInlet(found[0], recover=recover)
        self.info = self._inlet.info(10)
        self._inlet.open_stream(10)
        self._rows, self._stamps, self.is_lost = [], [], False

    def _pull(self):
        try:
            while (pulled := self._inlet.pull_chunk(max_samples=4096))[1]:
                self._rows += pulled[0]
                self._stamps += pulled[1]
        except pylsl.util.LostError:
            self.is_lost = True

    @property
    def rows(self):
        self._pull()
        return np.array(self._rows).reshape(-1, self.info.channel_count())

    @property
    def stamps(self):
        return np.array(self._stamps)

    def wait_for(self, count):
        until(lambda: len(self.rows) >= count)
        return self.rows

    def heard(self, text):
        return any(text in row[0] for row in self.rows)


class Recorded:
    """A view that keeps notices and gives commands."""

    draws = False

    def __init__(self):
        self.notices, self.waiting = [], []

    def send(self, message):
        if isinstance(message, Notice):
            self.notices.append(message.text)

    def commands(self):
        return [self.waiting.pop(0) for _ in range(len(self.waiting))]

    def said(self, text):
        return any(text in notice for notice in self.notices)


@contextmanager
def running(name, *views, prefix=None, **settings):
    view = Recorded()
    session = Session(SourceSearch(name, prefix), Settings(**settings), [view, *views])
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        yield session, view
        assert thread.is_alive()
    finally:
        session.stopping.set()
        thread.join()


@contextmanager
def started(*arguments, **options):
    process = subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
        # For a failed test's report. A window that outlives its run may hold the pipe open.
        if hasattr(os, "set_blocking"):  # on Windows, from Python 3.12
            os.set_blocking(process.stderr.fileno(), False)
        print((process.stderr.buffer.read() or b"").decode(errors="replace"))
        process.stderr.close()


class Run:
    """``streamecg run`` in a process of its own, with what it prints."""

    def __init__(self, *arguments, command=COMMAND, **options):
        quick = ["run", "--headless", "--spectrum", "none"]
        self.process = subprocess.Popen(
            [*command, *quick, *map(str, arguments)], stderr=subprocess.PIPE, text=True, **options
        )
        self.lines = []
        self._reader = threading.Thread(
            target=lambda: [*map(self.lines.append, self.process.stderr)]
        )
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stderr.close()
        print(self.text)

    @property
    def text(self):
        return "".join(self.lines)

    @property
    def lost(self):
        return sum(int(line.split()[1]) for line in self.lines if line.startswith("gap:"))

    def wait_for(self, text, times=1):
        until(lambda: self.text.count(text) >= times or self.process.poll() is not None, 200)
        assert self.text.count(text) >= times, f"it ended with status {self.process.returncode}"

    def stop(self):
        """Returns the exit status."""
        send_signal(self.process, signal.SIGINT)
        return self.wait()

    def wait(self):
        status = self.process.wait(200)
        self._reader.join()
        return status


class Strap:
    """A sender on a thread. Its first channel is an ECG; the second has its ``mark`` and the third
    counts, so that each sample can be traced. Stamps are exact, and run on while it is away."""

    def __init__(self, name, source_id, mark, *, heart_rate=72, fs=250):
        self.name, self.source_id, self.mark, self._heart_rate = name, source_id, mark, heart_rate
        self.sent, self.is_paused, self._is_over = 0, False, False
        self._lock = threading.Lock()
        self.open(fs)
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._is_over = True
        self._thread.join()
        self.close()

    def open(self, fs=250):
        with self._lock:
            self._ecg = synthetic_ecg(60, fs, heart_rate=self._heart_rate).signal[:, 0]
            self._fs, self._start, self._index = fs, pylsl.local_clock(), 0
            self.outlet = outlet(
                self.name, fs, ("ECG", "marker", "counter"), source_id=self.source_id
            )

    def close(self):
        with self._lock:
            self.outlet = None

    def _send(self):
        while not self._is_over:
            time.sleep(0.02)
            with self._lock:
                index = np.arange(self._index, int((pylsl.local_clock() - self._start) * self._fs))
                self._index += len(index)
                if self.outlet and not self.is_paused and len(index):
                    counts = self.sent + np.arange(len(index))
                    rows = np.column_stack(
                        (self._ecg[index % len(self._ecg)], 0 * index + self.mark, counts)
                    )
                    self.outlet.push_chunk(rows, self._start + index[-1] / self._fs)
                    self.sent += len(index)


def recorded(path, name, *, with_fill=False, **options):
    """The streams of that name in an XDF file, as pyxdf reads them with these ``options``.

    The rows that fill a signal's short gaps are left out, unless ``with_fill``.
    """
    streams = [one for one in pyxdf.load_xdf(path, **options)[0] if one["info"]["name"] == [name]]
    return streams if with_fill else [*map(without_fill, streams)]


def without_fill(stream):
    if float(stream["info"]["nominal_srate"][0]) > 10:
        is_real = ~np.isnan(stream["time_series"]).all(axis=1)
        stream |= {key: stream[key][is_real] for key in ("time_series", "time_stamps")}
    return stream
