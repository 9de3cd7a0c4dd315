"""The compiled sample path gives what the usual one does."""

import numpy as np
import pylsl
import pytest

import streamecg
from helpers import tone, until
from lsl_helpers import Receiver, outlet, running, send, unique
from streamecg import SignalInfo, synthetic_ecg
from streamecg.live.express import Express

LABELS = ("Counter", "II", "V5")
ECG = synthetic_ecg(24, 250, leads=2).signal + 0.3 * tone(50, 24, 250)[:, None] + 4
SOURCE = np.c_[np.arange(len(ECG)) % 256, ECG]


@pytest.mark.parametrize(
    "options",
    [{}, {"others": "keep", "channels": "V5"}, {"baseline": 0.05, "measure": "trigger"}],
    ids=str,
)
def test_samples_stamps_and_beats_are_the_same_across_a_gap(monkeypatch, options):
    expressed, run = [], Express.run

    def counting(*arguments):
        cleaned, is_lull = run(*arguments)
        expressed.append(len(cleaned.stamps) if cleaned else 0)
        return cleaned, is_lull

    monkeypatch.setattr(Express, "run", counting)
    x, is_sent = SOURCE.copy(), np.ones(len(SOURCE), bool)
    x[2000, 1], is_sent[3000:3100] = np.inf, False
    source = outlet(name := unique(), 250, LABELS, format="double64", speed=8)
    with running(name, **options):
        clean, beats = Receiver(f"{name}-clean"), Receiver(f"{name}-beats")
        until(source.have_consumers)
        start = pylsl.local_clock()
        send(source, x[:3000], 2000, 7, start=start)
        send(source, x[3100:], 2000, 7, start=start + 3100 / 2000)
        rows = clean.wait_for(is_sent.sum())
        x[~is_sent] = np.nan
        expected = streamecg.process(x, SignalInfo(250, LABELS), mode="live", **options)
        found = beats.wait_for(len(expected.beats) - 1)
    assert sum(expressed) > 0.3 * len(x)
    np.testing.assert_array_equal(rows, expected.clean[is_sent])
    np.testing.assert_allclose(
        clean.stamps, start + np.flatnonzero(is_sent) / 2000, rtol=0, atol=1e-6
    )
    np.testing.assert_allclose(
        found[:, 0], [beat.rr for beat in expected.beats[: len(found)]], atol=1e-5
    )
