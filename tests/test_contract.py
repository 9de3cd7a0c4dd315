"""What every stage promises."""

import pickle
from functools import partial

import numpy as np
import pytest

from helpers import ragged, whole
from streamecg import Settings, synthetic_ecg
from streamecg.cleaning.adaptive_filter import Rule
from streamecg.cleaning.baseline import BaselineTracker, HighPass
from streamecg.cleaning.blinks import BlinkCanceller
from streamecg.cleaning.canceller import Canceller, heart_tuning
from streamecg.cleaning.ehos import EhosDenoiser
from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.cleaning.live.denoiser import LiveDenoiser
from streamecg.cleaning.live.wiener import CausalWiener
from streamecg.cleaning.maternal import FetusCanceller, MaternalCanceller
from streamecg.cleaning.motion import MotionCanceller
from streamecg.cleaning.ocular import OcularCanceller
from streamecg.cleaning.precise.denoiser import Denoiser
from streamecg.cleaning.smoothing import BandPass, moving_average
from streamecg.cleaning.trend import PhaseTrueBaseline
from streamecg.spectra import SPECTRA

RLS = Rule("rls")
CLEANERS = {
    "hum": partial(HumCanceller, channels=2),
    "high-pass": partial(HighPass, channels=2),
    "tracker": partial(BaselineTracker, channels=2),
    "phase-true": partial(PhaseTrueBaseline, channels=2),
    "nlms": partial(Canceller, channels=1, references=1),
    "rls": partial(Canceller, channels=1, references=1, rule=RLS),
    "heart": lambda fs: Canceller(fs, 1, 1, RLS, heart_tuning(fs)),
    "ocular": partial(OcularCanceller, channels=1, references=1, rule=RLS),
    "blinks": partial(BlinkCanceller, channels=1, own_columns=[-1], rule=RLS),
    "motion": partial(MotionCanceller, channels=1, references=1),
    "live denoiser": partial(LiveDenoiser, channels=2),
    "causal Wiener": partial(CausalWiener, channels=2),
    "maternal": partial(MaternalCanceller, channels=2),
    "fetus": partial(FetusCanceller, channels=1, references=1),
    "denoiser": partial(Denoiser, channels=2, baseline=0.5),
    "third moment": partial(EhosDenoiser, channels=2),
    "band-pass": partial(BandPass, channels=2, low=1, high=30),
    "average": partial(moving_average, channels=2, seconds=0.02, centred=True),
}
STAGES = CLEANERS | {
    name: partial(kind.build, settings=Settings(wavelet="mexh")) for name, kind in SPECTRA.items()
}
every_stage = pytest.mark.parametrize("name", STAGES)


def signal(name, fs, seconds=8):
    x = synthetic_ecg(seconds, fs, leads=2).signal
    x += 0.02 * np.random.default_rng(0).standard_normal(x.shape)
    x += 0.2 * np.sin(2 * np.pi * 49.9 * np.arange(len(x)) / fs)[:, None]
    return x if name in CLEANERS or name == "coherence" else x[:, :1]


def assert_same(name, got, expected):
    tolerance = 0 if name in CLEANERS else 2e-5 * np.nanmax(np.abs(expected))
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance)


@every_stage
@pytest.mark.parametrize("fs", [100, 360, 8000])
def test_blocks_do_not_matter_and_the_delay_is_true(name, fs):
    x, stage = signal(name, fs, 8 if fs < 1000 else 3) + 300 * (name in CLEANERS), STAGES[name](fs)
    x[len(x) // 2] = np.nan if fs < 1000 else 0
    expected = whole(stage, x)
    assert np.isfinite(expected).any()
    stage.reset()
    rate, parts, seen, made = getattr(stage, "column_rate", fs), [], 0, 0
    for block in ragged(x, longest=fs // 2):
        parts.append(stage.process(block))
        seen, made = seen + len(block), made + len(parts[-1])
        assert (made + 1) / rate > seen / fs - stage.delay - 1e-9
    assert_same(name, np.concatenate([*parts, stage.flush()]), expected)
    assert abs(len(expected) - len(x) / fs * rate) < (1 if name in SPECTRA else 1e-6) + 1e-6


@every_stage
def test_pickles_mid_stream_and_its_state_does_not_grow(name):
    x, stage = signal(name, 250), STAGES[name](250)
    stage.process(x)
    size = len(pickle.dumps(stage))
    assert_same(name, pickle.loads(pickle.dumps(stage)).process(x), stage.process(x))
    for _ in range(8):
        stage.process(x)
    assert len(pickle.dumps(stage)) < 1.05 * size + 2000


@every_stage
@pytest.mark.parametrize("bad", [np.nan, np.inf, -3e38])
def test_a_bad_sample_comes_out_as_nan_and_poisons_nothing(name, bad):
    x, stage = signal(name, 250, 16), STAGES[name](250)
    x[1000] = bad
    out = whole(stage, x)
    assert np.isnan(out[len(out) // 4]).all()
    assert np.isfinite(out[len(out) * 5 // 8 :]).all()


@pytest.mark.parametrize("name", CLEANERS)
@pytest.mark.parametrize("unit", [1e-3, 1e6])
def test_the_unit_does_not_matter(name, unit):
    x = signal(name, 250) + 300
    scaled = whole(STAGES[name](250), x * unit) / unit
    np.testing.assert_allclose(scaled, whole(STAGES[name](250), x), atol=1e-4)


@every_stage
def test_an_empty_stream_and_a_flat_one(name):
    x = np.zeros_like(signal(name, 250, 3))
    assert len(whole(STAGES[name](250), x[:0])) == 0
    out = whole(STAGES[name](250), x)
    assert np.isnan(out).all() if name == "coherence" else not (np.abs(out) > 1e-50).any()
