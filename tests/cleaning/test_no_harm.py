"""Whatever the references do, and whatever the signal is, no cleaning stage makes it much larger."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as sps
from test_contract import CLEANERS

from helpers import whole
from streamecg import synthetic_ecg
from streamecg.cleaning.adaptive_filter import Rule
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.guard import CUTOFF, MOST_PEAK, limit_harm, new_guard
from streamecg.simulation.synthetic.scenes import eeg_scene

FS, LENGTH = 250, 5000
SIGNALS = synthetic_ecg(20, FS).signal[:, 0], eeg_scene(20).signal[:, 0]
CANCELLERS = {name: make for name, make in CLEANERS.items() if isinstance(make(FS), Canceller)} | {
    "lms": lambda fs: Canceller(fs, 1, 1, Rule("lms", 4, 0.01)),
    "large step": lambda fs: Canceller(fs, 1, 1, Rule("nlms", 16, 1.9)),
}
FAULTS = {
    "knock": lambda t, rng: np.exp(-t / 0.05) * np.sin(60 * t),
    "step": lambda t, rng: np.ones(len(t)),
    "noise": lambda t, rng: rng.standard_normal(len(t)),
    "hum": lambda t, rng: np.sin(2 * np.pi * 50 * t),
    "drift": lambda t, rng: t,
    "flat": lambda t, rng: 0 * t,
    "missing": lambda t, rng: np.nan * t,
}
faults = st.lists(
    st.tuples(
        st.sampled_from(sorted(FAULTS)),
        st.integers(0, LENGTH - 1),
        st.integers(1, LENGTH),
        st.floats(-4, 9),
    ),
    max_size=4,
)
seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def swing(x):
    """The signal above the guard's cutoff."""
    rate = 2 * np.pi * CUTOFF / FS
    return sps.lfilter([1, -1], [1, rate - 1], x - x[0], axis=0)


def with_faults(seed, listed, coupling):
    """A signal with noise in it, beside that noise's reference with these faults."""
    rng = np.random.default_rng(seed)
    signal = SIGNALS[seed % 2]
    noise = sps.lfilter([1], [1, -rng.choice([0, 0.9, 0.995])], rng.standard_normal(LENGTH))
    noise *= signal.std() / noise.std()
    reference = noise + rng.choice([0, 0.5]) * signal
    for kind, first, length, power in listed:
        count = min(length, LENGTH - first)
        fault = FAULTS[kind](np.arange(count) / FS, rng)
        reference[first : first + count] = signal.std() * 10**power * fault
    return np.column_stack((signal + coupling * noise, reference))


@pytest.mark.parametrize("name", CANCELLERS)
@seeded
@given(seed=st.integers(0, 1000), listed=faults, coupling=st.sampled_from([0, 0.3, 3]))
def test_a_canceller_keeps_within_the_guards_bound_of_its_input(name, seed, listed, coupling):
    x = with_faults(seed, listed, coupling)
    out = whole(CANCELLERS[name](FS), x)[:, 0]
    assert np.isfinite(out).all()
    peaks = np.maximum.accumulate(np.abs(swing(x[:, 0])))
    assert (np.abs(swing(out)) <= MOST_PEAK * peaks + 1e-9).all()
    assert swing(out).var() < 1.6 * swing(x[:, 0]).var()
    assert np.ptp(out) < 8 * np.ptp(x[:, 0])


@pytest.mark.parametrize("name", [name for name in CLEANERS if name not in CANCELLERS])
@settings(seeded, max_examples=8)
@given(seed=st.integers(0, 1000), listed=faults, coupling=st.sampled_from([0, 0.3, 3]))
def test_no_other_stage_gives_over_twice_its_inputs_range(name, seed, listed, coupling):
    x, stage = with_faults(seed, listed, coupling), CLEANERS[name](FS)
    out = whole(stage, x)
    for column in range(stage.channels):
        if np.isfinite(out[:, column]).any():
            span = np.nanmax(x[:, column]) - np.nanmin(x[:, column])
            size = np.nanmax(out[:, column]) - np.nanmin(out[:, column])
            assert size <= 2 * span + 1e-6 * np.nanmax(np.abs(x[:, column]))


def test_the_guard_passes_a_good_estimate_exactly_and_scales_a_poor_one_to_its_limit():
    rng = np.random.default_rng(0)
    wanted, noise = rng.uniform(-1, 1, (2, LENGTH, 1))
    wanted[0] = noise[0] = 0
    wanted[1] = 30  # so that the peak is no limit
    good = wanted.copy()
    limit_harm(wanted + 2 * noise, good, *new_guard(FS, 1))
    np.testing.assert_array_equal(good, wanted)
    poor = wanted - 2 * noise
    limit_harm(wanted, poor, *new_guard(FS, 1))
    assert swing(poor)[1000:2000].var() / swing(wanted)[1000:2000].var() == pytest.approx(
        1.45, abs=0.1
    )
