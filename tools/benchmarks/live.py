"""Delay and load of whole processes, through real LSL."""

import time
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import psutil

from streamecg.io.lsl.library import pylsl
from tools.benchmarks.processes import (
    PEERS,
    STREAMECG,
    connect,
    make_eeg_source,
    make_source,
    process,
)
from tools.scoring import print_table

_RUN = [*STREAMECG, "run", "--stream"]
_RELAY = [*PEERS, "relay", "{}"]
_HEADLESS = [*_RUN, "{}", "--headless"]
_SETTLING_BLOCKS = 300
_PORT = "22399"
_MNE_LSL = [*PEERS, "mne_lsl", "{}"]
_COLUMNS = ["Median, ms", "p99, ms", "CPU, %", "Memory, MB"]


class Chain(NamedTuple):
    """A source, the process that takes it, and a receiver of what that sends on."""

    child: psutil.Process
    outlet: object
    inlet: object
    signal: np.ndarray


@contextmanager
def chains(commands, channels=12, fs=1000, make=make_source):
    """In each command, {} stands for its own source's name."""
    with ExitStack() as stack:
        made = []
        for command in commands:
            name, outlet, x = make(channels, fs)
            child = stack.enter_context(process([word.format(name) for word in command]))
            made.append(Chain(child, outlet, connect(f"{name}-clean"), x))
            outlet.wait_for_consumers(60)
            if "run" in command and "none" not in command:
                stack.enter_context(process([*PEERS, "drain", f"{name}-es", f"{name}-bessel"]))
            if "--bands" in command:
                stack.enter_context(process([*PEERS, "drain", f"{name}-bands"]))
            if "--control" in command:
                stack.enter_context(process([*PEERS, "poll", _PORT]))
        time.sleep(2)
        yield made


def exchange(made, fs, seconds):
    """Gives the chains a 10 ms block in turn; yields each one's wait, and its last stamp's error."""
    clock, size, start = pylsl().local_clock, fs // 100, pylsl().local_clock()
    for block in range(round(seconds * 100)):
        results = []
        for turn, (_, outlet, inlet, x) in enumerate(made):
            due = start + (block + 1 + turn / len(made)) / 100
            time.sleep(max(due - clock(), 0))
            sent = clock()
            outlet.push_chunk(x[block * size % len(x) :][:size], due)
            stamps = inlet.pull_chunk(20, size, as_numpy=True)[1]
            assert len(stamps) == size, "samples were lost"
            results.append((clock() - sent, stamps[-1] - due))
        yield results


def beside_the_peer(command, seconds, channels=12, fs=1000, *, peer=_RELAY, make=make_source):
    """For the peer and the command: the median and p99 in ms, CPU in % of a core, and MB."""
    with chains([peer, command], channels, fs, make) as made:
        waits = []
        for block, results in enumerate(exchange(made, fs, seconds + 3)):
            waits.append([1000 * wait for wait, _ in results])
            if block == _SETTLING_BLOCKS:
                loads = [chain.child.cpu_percent() for chain in made]
        loads = [(chain.child.cpu_percent(), chain.child.memory_info().rss / 1e6) for chain in made]
    return np.column_stack((np.percentile(waits[_SETTLING_BLOCKS:], [50, 99], axis=0).T, loads))


def _cells(peer, own):
    ratios = (
        f"{value:.{digits}f} ({value / floor:.2f}×)"
        for value, floor, digits in zip(own, peer, (2, 2, 1))
    )
    return [*ratios, f"{own[3]:.0f}"]


def latency(seconds=12):
    commands = {
        "MNE-LSL's inlet, two filters": _MNE_LSL,
        "streamecg": _HEADLESS,
        "`--denoise on`": [*_HEADLESS, "--denoise", "on"],
        "`--reference 11`": [*_HEADLESS, "--reference", "11"],
        "`--at 50`": [*_HEADLESS, "--at", "50"],
        "`--control`, with 50 `status` a second": [*_HEADLESS, "--control", _PORT],
        "`--spectrum none`": [*_HEADLESS, "--spectrum", "none"],
        "with the window": [*_RUN, "{}"],
    }
    rows = []
    for title, command in commands.items():
        rows.append([title, *_cells(*beside_the_peer(command, seconds))])
    print_table(["12 channels, 1 kHz", *_COLUMNS], rows)


def eeg(seconds=20):
    command = [*_HEADLESS, "--bands", "delta,theta,alpha,beta,gamma"]
    peer, own = beside_the_peer(command, seconds, 66, 500, peer=_MNE_LSL, make=make_eeg_source)
    rows = [
        ["MNE-LSL's inlet, two filters", *_cells(peer, peer)],
        ["streamecg, with band power", *_cells(peer, own)],
    ]
    print_table(["64 EEG and 2 EOG channels, 500 Hz", *_COLUMNS], rows)


def largest():
    figures = beside_the_peer(_HEADLESS, 6, 256, 2000)
    rows = [
        (name, *(f"{v:.0f}" for v in row[2:]))
        for name, row in zip(("pylsl relay", "streamecg"), figures)
    ]
    print_table(["256 channels, 2 kHz", "CPU, %", "Memory, MB"], rows)
