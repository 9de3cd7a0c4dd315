"""Seeded damage to a parser's input. STREAMECG_FUZZ_ROUNDS sets how much is tried."""

import os
import re
import tracemalloc
from contextlib import suppress

import numpy as np

from streamecg import StreamEcgError

NUMBERS = [
    b"0",
    b"-1",
    b"1",
    b"99999999",
    b"1e308",
    b"1e-308",
    b"nan",
    b"inf",
    b"",
    b"1e15",
    b"0.000001",
    b"-9e18",
    b"7",
]
BITS = [
    b"\0",
    b"\n",
    b"\t",
    b",",
    b'"',
    b"[",
    b" -> ",
    b"!",
    b"..",
    b"=",
    b"\xff" * 8,
    b"\x08",
    b"\x14",
    b"#* ",
    b"Interval=\t",
]


def damaged(data, rng, keeps_length=False):
    for _ in range(rng.integers(1, 5)):
        data = data or b"0"
        near_the_start = rng.random() < 0.6
        at = rng.integers(min(len(data), 1100) if near_the_start else len(data))
        kind = rng.random()
        number = re.compile(rb"-?[\d.]+ {0,7}" if keeps_length else rb"[\d.]+").search(data, at)
        if kind < 0.5 and number:
            new = NUMBERS[rng.integers(len(NUMBERS))]
            new = new.ljust(len(number[0]))[: len(number[0])] if keeps_length else new
            data = data[: number.start()] + new + data[number.end() :]
        elif kind < 0.93:
            new = BITS[rng.integers(len(BITS))] if kind < 0.75 else rng.bytes(rng.integers(1, 9))
            data = data[:at] + new + data[at + len(new) * keeps_length :]
        else:
            data = data[: at + 1]
    return data


def rounds(attempt, *, least_read=0.1, least_refused=0.01, count=150):
    """``attempt(seed, rng)`` must return or raise our own error, and never ask for much memory."""
    read, count = 0, int(os.environ.get("STREAMECG_FUZZ_ROUNDS", count))
    for seed in range(count):
        print("seed", seed)
        tracemalloc.start()
        try:
            with suppress(StreamEcgError):
                attempt(seed, np.random.default_rng(seed))
                read += 1
            assert tracemalloc.get_traced_memory()[1] < 100e6
        finally:
            tracemalloc.stop()
    assert least_read * count < read <= (1 - least_refused) * count
