"""Runs command lines that last until Ctrl-C, as a user does in several terminals."""

import gc
import io
import os
import re
import shlex
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, redirect_stderr, redirect_stdout

import pylsl
import pytest

from helpers import until
from lsl_helpers import Receiver
from streamecg.cli.main import streamecg


class Terminals:
    """Runs commands side by side in this process, which saves each the seconds of its start."""

    def __init__(self):
        self._screen, self._cleanup = io.StringIO(), ExitStack()
        self._threads, self._commands = ThreadPoolExecutor(8), []
        self._stops, self._is_over, self._lock = [], False, threading.Lock()

    def __enter__(self):
        self._cleanup.callback(lambda: print(self.printed))  # for a failed test's report
        self._cleanup.enter_context(redirect_stdout(self._screen))
        self._cleanup.enter_context(redirect_stderr(self._screen))
        # Only the main thread can handle signals. The how-to tests send real ones.
        patch = self._cleanup.enter_context(pytest.MonkeyPatch.context())
        patch.setattr("streamecg.cli.stopping.stop_on_signals", self._on_ctrl_c)
        # The demo names its own settings for LSL, which is harmless once LSL has read ours.
        patch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])
        pylsl.resolve_streams(0.01)
        gc.collect()  # An earlier test's outlet could be taken for the only source.
        return self

    def __exit__(self, *_):
        """Stops every command as Ctrl-C does. None may have failed, nor may its window."""
        with self._cleanup, self._threads, self._lock:
            self._is_over = True
            for stopping in self._stops:
                stopping.set()
        for command in self._commands:
            command.result()
        assert "The window failed" not in self.printed

    def start(self, line):
        program, *words = shlex.split(line)
        assert program == "streamecg"
        self._commands.append(self._threads.submit(streamecg.main, words, standalone_mode=False))
        return self._commands[-1]

    def until(self, condition):
        """A command that fails ends the wait with its error."""

        def is_met():
            for command in filter(lambda command: command.done(), self._commands):
                command.result()
            return condition()

        return until(is_met, 120)

    @property
    def printed(self):
        return self._screen.getvalue()

    def wait_for(self, pattern):
        return self.until(lambda: re.search(pattern, self.printed))

    def receiver(self, name):
        resolver = pylsl.ContinuousResolver("name", name)
        self.until(resolver.results)
        return Receiver(name)

    def wait_for_heart_rates(self, rates):
        """``rates`` has the bpm that must come from the run of each name."""
        receivers = {name: self.receiver(f"{name}-beats") for name in rates}
        for name, beats in receivers.items():
            self.until(lambda b=beats, rate=rates[name]: any(abs(b.rows[:, 1] - rate) < 0.1 * rate))

    def _on_ctrl_c(self, stopping):
        with self._lock:
            self._stops.append(stopping)
            if self._is_over:
                stopping.set()
