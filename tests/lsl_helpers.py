"""Plain pylsl senders and receivers, and a session on a thread."""

import subprocess
import threading
import time
import uuid
from contextlib import contextmanager

import numpy as np
import pylsl

from helpers import COMMAND, until
from streamecg import Settings
from streamecg.core.messages import Notice
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch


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
    info = pylsl.StreamInfo(name, kind, len(channels), fs, format, source_id or name)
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
    def __init__(self, name):
        resolver = pylsl.ContinuousResolver()
        found = until(lambda: [s for s in resolver.results() if s.name() == name], 200)
        self._inlet = pylsl.StreamInlet(found[0], recover=False)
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
def running(name, *views, **settings):
    view = Recorded()
    session = Session(SourceSearch(name), Settings(**settings), [view, *views])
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
        process.stderr.close()
