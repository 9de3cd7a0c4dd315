"""The built-in test signals, whose time-frequency pictures are known."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.simulation.synthetic.ecg import synthetic_ecg

# Each signal but the ECG repeats a whole number of times in this length, so that it loops with no step.
_FS, _SECONDS = 250.0, 64.0
# A chirp takes these seconds from one frequency to the other. Both lie below the mains.
_LOWEST, _HIGHEST, _SWEEP_SECONDS = 5.0, 40.0, 4.0
_TONES = (10.0, 25.0, 30.0)


def _chirp(time: Array, start: float = _LOWEST, end: float = _HIGHEST) -> Array:
    """Makes a sine whose frequency moves linearly from ``start`` to ``end`` Hz and back, over and over."""
    since_turn = (time + _SWEEP_SECONDS) % (2 * _SWEEP_SECONDS) - _SWEEP_SECONDS
    swept = (end - start) * since_turn * np.abs(since_turn) / (2 * _SWEEP_SECONDS)
    whole_sweeps = (end - start) * (time - since_turn) / 2
    return np.sin(2 * np.pi * (start * time + whole_sweeps + swept))


def _chirps(time: Array) -> Array:
    return _chirp(time) + _chirp(time, _HIGHEST, _LOWEST)


def _tones(time: Array) -> Array:
    return np.sin(2 * np.pi * np.outer(time, _TONES)).sum(axis=1)


def _impulses(time: Array) -> Array:
    """Makes one sample of 1 in the middle of each second."""
    return (np.round(time * _FS) % _FS == _FS // 2).astype(float)


def _ecg(time: Array, heart_rate: float) -> Array:
    return synthetic_ecg(len(time) / _FS, _FS, heart_rate=heart_rate).signal[:, 0]


SIGNALS: dict[str, Callable[[Array], Array]] = {
    "chirp": _chirp,
    "chirps": _chirps,
    "tones": _tones,
    "impulses": _impulses,
    "ecg": partial(_ecg, heart_rate=72.0),
}


def built_in_signal(name: str) -> tuple[Array, SignalInfo]:
    """Makes the test signal of this name, as (samples, 1) in mV, with its description."""
    if name not in SIGNALS:
        names = ", ".join(f"test:{known}" for known in SIGNALS)
        raise SettingsError(f"There is no built-in signal test:{name}; use one of {names}.")
    samples = SIGNALS[name](np.arange(round(_SECONDS * _FS)) / _FS)
    return samples[:, None], SignalInfo(_FS, ("ECG" if name == "ecg" else name,), ("mV",), name)
