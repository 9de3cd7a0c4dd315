"""Damaged files end in a result or in one clear error, and never ask for much."""

import gzip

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
from fuzzing import damaged, rounds
from streamecg.io.files.reading import open_recording
from text_forms import FORMS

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
        "".join(
            f"10:00:{n / 10:04.1f},{str(row.tolist())[1:-1]}\n"
            for n, row in enumerate(MILLIVOLTS[:500].reshape(-1, 25))
        ).encode(),
        (
            "X,CH1,Start,Increment,\nSequence,Volt,-5.0,4e-03,\n"
            + "".join(f"{n},{n % 7},\n" for n in range(99))
        ).encode(),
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


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.slow
def test_a_damaged_file_is_read_or_refused(tmp_path, kind):
    def attempt(seed, rng):
        data = damaged(SAMPLES[kind][seed % len(SAMPLES[kind])], rng, kind != "text")
        (path := tmp_path / f"a.{kind}").write_bytes(data)
        recording = open_recording(path)
        # The length bounds the time that anything after this can take.
        assert recording.length * recording.info.channels < 3e8
        assert sum(len(block) for block in recording.blocks()) == recording.length
        assert all(np.isfinite(marker.time) for marker in recording.annotations())

    rounds(attempt)
