"""The compiled loop, the Python path and a file give the same results."""

import numpy as np
import pylsl
import pytest

import streamecg
from helpers import tone, until
from lsl_helpers import Receiver, outlet, running, send, unique
from streamecg import SignalInfo, synthetic_ecg
from streamecg.live.fast_path import FastPath
from streamecg.timing.repeats import RepeatFilter
from streamecg.timing.timeline import STEADY, Timeline, stamp_if_steady

LABELS = ("Counter", "II", "V5", "REF")
NOISE = 0.05 * np.random.default_rng(0).standard_normal((6000, 3))
ECG = synthetic_ecg(24, 250, leads=2).signal + 0.3 * tone(50, 24, 250)[:, None] + 4
SOURCE = np.c_[np.arange(len(ECG)) % 256, ECG + NOISE[:, 2:], np.zeros(len(ECG))]
SOURCE[:, 1:] += 0.1 * NOISE[:, :1] + NOISE[:, 2:]
SPEED, CHUNK = 8, 10


@pytest.fixture
def fast_samples(monkeypatch):
    """Fills with the number of samples that each call of the compiled loop has pushed."""
    counts, run = [], FastPath.run

    def counting(*arguments):
        pushed, is_idle = run(*arguments)
        counts.append(len(pushed.stamps) if pushed else 0)
        return pushed, is_idle

    monkeypatch.setattr(FastPath, "run", counting)
    return counts


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"others": "keep", "channels": "V5"},
        {"baseline": 0.05, "mains": "off"},
        {"reference": "REF", "denoise": "on", "measure": "trigger"},
    ],
    ids=str,
)
@pytest.mark.parametrize("jitter", [0, 0.001])
def test_live_and_whole_are_the_same_with_jitter_and_a_gap(fast_samples, options, jitter):
    x, is_sent, rate = SOURCE.copy(), np.ones(len(SOURCE), bool), 250 * SPEED
    x[2000, 1], is_sent[4500:4900] = np.inf, False
    rng = np.random.default_rng(1)
    source = outlet(name := unique(), 250, LABELS, format="double64", speed=SPEED)
    with running(name, **options):
        clean, beats = Receiver(f"{name}-clean"), Receiver(f"{name}-beats")
        triggers = Receiver(f"{name}-trigger") if "measure" in options else None
        until(source.have_consumers)
        start = pylsl.local_clock()
        for first, end in ((0, 4500), (4900, 6000)):
            send(source, x[first:end], rate, CHUNK, start=start + first / rate,
                 stamp=lambda true: true + jitter * rng.random())  # fmt: skip
        rows = clean.wait_for(is_sent.sum())
        lost = round(float(np.diff(clean.stamps).max()) * rate) - 1
        assert abs(lost - 400) <= (2 if jitter else 0)
        whole = np.insert(x[is_sent], [4500] * lost, np.nan, axis=0)
        expected = streamecg.process(whole, SignalInfo(250, LABELS), mode="live", **options)
        found = beats.wait_for(len(expected.beats) - 1)
        if triggers:
            times = expected.tracks["trigger"].times
            triggers.wait_for(len(times))
            assert len(times) > 15
            np.testing.assert_allclose(
                triggers.stamps, start + times / SPEED, rtol=0, atol=1e-6 + 2 * jitter
            )
    assert sum(fast_samples) > 0.15 * len(x)
    np.testing.assert_array_equal(
        rows, np.delete(expected.clean, np.s_[4500 : 4500 + lost], axis=0)
    )
    np.testing.assert_allclose(
        clean.stamps, start + np.flatnonzero(is_sent) / rate, rtol=0, atol=1e-6 + 2 * jitter
    )
    np.testing.assert_allclose(
        found[:, 0],
        [beat.rr for beat in expected.beats[: len(found)]],
        atol=1e-5,
        rtol=jitter / 0.4,  # the true rate is first measured over 0.4 s of jittered stamps
    )


def faulty_chunks(seed):
    """Chunks with jittered stamps, of which some are lost and some come twice."""
    rng, size = np.random.default_rng(seed), [1, 10, 25][seed % 3]
    samples = rng.standard_normal((15_000, 1))
    for first in range(0, len(samples), size):
        stamps = 1000 + (first + np.arange(size)) / 250.1 + 0.002 * (seed % 2) * rng.random()
        if first % 3000 >= 2900:
            continue
        for _ in range(2 if first % 3000 == 1500 and size > 1 else 1):
            yield samples[first : first + size], stamps


def stamped(seed, uses_kernel):
    """The even stamps, the losses and repeats, and the number of chunks that the kernel took."""
    timeline = Timeline(250)
    repeats, stamps_out, faults, taken = RepeatFilter(timeline), [], [], 0
    for samples, stamps in faulty_chunks(seed):
        even, steady = (
            np.empty(len(stamps)),
            np.array([(1, 0, *repeats.steady(), *timeline.steady())], STEADY),
        )
        if (
            uses_kernel
            and timeline.is_steady
            and repeats.is_steady
            and stamp_if_steady(steady, stamps, stamps[-1], even)
        ):
            repeats.note_steady(samples, stamps)
            timeline.note_steady(stamps, steady["last_even"][0], stamps[-1])
            stamps_out.append(even)
            taken += 1
        else:
            for unit in repeats.process(samples, stamps):
                if hasattr(unit, "passed"):
                    timeline.take_back(unit.passed)
                    faults.append(unit)
                    continue
                for piece in timeline.feed(*unit, stamps[-1]):
                    stamps_out.append(piece.stamps)
                    faults += [piece.lost] if piece.lost else []
        timeline.refit()
    return np.concatenate(stamps_out), faults, taken


@pytest.mark.parametrize("seed", range(6))
def test_the_loop_and_the_timeline_agree_on_jitter_gaps_and_repeats(seed):
    (expected, faults, _), (stamps, own_faults, taken) = (
        stamped(seed, way) for way in (False, True)
    )
    assert own_faults == faults and len(faults) >= (9 if seed % 3 else 4) and taken > 400
    np.testing.assert_array_equal(stamps, expected)
