"""Damaged files end in a result or in one clear error, and never ask for much."""

import gzip
import os
import re
import tracemalloc
from contextlib import suppress

import edfio
import numpy as np
import pytest

from file_makers import (
    MILLIVOLTS,
    acqknowledge_text,
    edf_bytes,
    labchart_block,
    xdf_bytes,
    xdf_stream,
)
from streamecg import StreamEcgError
from streamecg.io.files.reading import open_recording
from text_forms import FORMS

ROUNDS = int(os.environ.get("STREAMECG_FUZZ_ROUNDS", 150))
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
    b"\xff" * 8,
    b"\x08",
    b"\x14",
    b"#* ",
    b"Interval=\t",
]
STAMPS = 50 + np.arange(1200) / 250
SAMPLES = {
    "text": [
        *(text[:4000].encode() for text, _, _ in FORMS.values()),
        acqknowledge_text()[:4000].encode(),
        (
            labchart_block(MILLIVOLTS[:80], comments={9: "\t#* go"})
            + labchart_block(MILLIVOLTS[:80], minute=1)
        ).encode(),
        f"ECG,{str(MILLIVOLTS[:300].tolist())[1:-1]}\nt,{str(STAMPS[:300].tolist())[1:-1]}".encode(),
        f'date,frequency,signal\n2023-01-01 10:00:00,300,"{MILLIVOLTS[:300].tolist()}"'.encode(),
        gzip.compress(FORMS["plain"][0].encode()),
    ],
    "edf": [
        edf_bytes()[:3000],
        edf_bytes(
            edfio.EdfSignal(np.arange(200.0), 10, label="Marker"),
            annotations=[edfio.EdfAnnotation(1, 2, "x")],
        ).replace(b"EDF+C", b"EDF+D")[:4000],
    ],
    "xdf": [
        xdf_bytes(
            xdf_stream(
                2,
                ["a", "b"],
                [51, 52],
                kind="Markers",
                fs=0,
                format="string",
                offsets=[(50, 0), (55, 0.1)],
            ),
            xdf_stream(
                1,
                MILLIVOLTS[:count],
                STAMPS[:count],
                offsets=[(50, 1), (52, 1), (54, 1)],
                desc="<streamecg><speed>1.000000</speed></streamecg>",
                fs="250.0000",
            ),
        )
        for count in (30, 1200)
    ],
}


def damaged(data, rng, keeps_length):
    for _ in range(rng.integers(1, 5)):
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


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_refused(tmp_path, kind):
    path, readable = tmp_path / f"a.{kind}", 0
    for seed in range(ROUNDS):
        rng = np.random.default_rng(seed)
        path.write_bytes(damaged(SAMPLES[kind][seed % len(SAMPLES[kind])], rng, kind != "text"))
        print("seed", seed)
        tracemalloc.start()
        try:
            with suppress(StreamEcgError):
                recording = open_recording(path)
                # The length bounds the time that anything after this can take.
                assert recording.length * recording.info.channels < 3e8
                assert sum(len(block) for block in recording.blocks()) == recording.length
                assert all(np.isfinite(marker.time) for marker in recording.annotations())
                readable += 1
            assert tracemalloc.get_traced_memory()[1] < 100e6
        finally:
            tracemalloc.stop()
    assert 0.1 * ROUNDS < readable < ROUNDS
