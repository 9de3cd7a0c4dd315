import socket
import subprocess
import sys
import time
from importlib import import_module

import numpy as np
import pytest
from click.testing import CliRunner

from streamecg import StreamEcgError, read
from streamecg.cli.main import streamecg as command_line

COMMAND = [sys.executable, "-m", "streamecg"]


def needed(package):
    """A package that has no wheel for Python 3.15 yet. On an older Python it must be there."""
    return pytest.importorskip(package) if sys.version_info >= (3, 15) else import_module(package)


def whole(stage, samples):
    return np.concatenate((stage.process(samples), stage.flush()))


def ragged(samples, seed=0, longest=300):
    """Cuts into blocks of many sizes, empty and one-sample ones among them."""
    rng, first = np.random.default_rng(seed), 0
    while first < len(samples):
        size = rng.choice([0, 1, rng.integers(2, 20), rng.integers(2, longest)])
        yield samples[first : first + size]
        first += size


def decibels(signal, error):
    return 10 * np.log10(np.sum(signal**2) / np.sum(error**2))


def tone(frequency, seconds, fs):
    return np.sin(2 * np.pi * frequency * np.arange(round(seconds * fs)) / fs)


def run(*arguments, **options):
    """The command in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=200, **options)


def invoke(*arguments):
    """The command in this process, which is quicker. Its errors are raised."""
    return CliRunner().invoke(command_line, list(map(str, arguments)), catch_exceptions=False)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def samples_in(path):
    """How much of the source a recording that is being written holds. Its size does not tell."""
    try:
        return len(read(path)[0])
    except StreamEcgError:
        return 0


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result
