"""Synthetic abdominal ECG and EEG, for demos and tests."""

from typing import NamedTuple

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.simulation.synthetic.ecg import synthetic_ecg

# Each channel's share of a blink, of a sideways glance, and of alpha.
_MONTAGE = {
    "Fp1": (0.9, 0.3, 0.1), "Fp2": (0.9, -0.3, 0.1), "F3": (0.35, 0.15, 0.2),
    "F4": (0.35, -0.15, 0.2), "C3": (0.15, 0.05, 0.4), "C4": (0.15, -0.05, 0.4),
    "O1": (0.03, 0.0, 1.0), "O2": (0.03, 0.0, 1.0), "VEOG": (1.5, 0.0, 0.0), "HEOG": (0.1, 1.0, 0.0),
}  # fmt: skip


class Scene(NamedTuple):
    """A synthetic signal with its truth.

    ``wanted`` is the part of ``signal`` that cleaning should keep; ``times`` are the fetal beats or
    the blinks.
    """

    signal: Array
    info: SignalInfo
    wanted: Array
    times: Array


def fetal_scene(duration: float = 120.0, fs: float = 500.0, *, seed: int = 0) -> Scene:
    """Makes four abdominal leads in µV, with a mother at 78 beats a minute and a fetus at 141."""
    mother = synthetic_ecg(duration, fs, heart_rate=78, leads=4, seed=seed)
    fetus = synthetic_ecg(duration, fs, heart_rate=141, leads=4, width=0.5, seed=seed + 1)
    wanted = fetus.signal * [14, -20, 9, 17]
    noise = 1.5 * np.random.default_rng(seed).standard_normal(wanted.shape)
    labels = tuple(f"Abdomen {n}" for n in range(1, 5))
    info = SignalInfo(fs, labels, ("uV",) * 4, "synthetic-fetal", "ECG")
    return Scene(110 * mother.signal + wanted + noise, info, wanted, fetus.beats)


def eeg_scene(duration: float = 120.0, fs: float = 250.0, *, seed: int = 0) -> Scene:
    """Makes eight EEG and two EOG channels in µV, with blinks, glances and occipital alpha."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(duration * fs)) / fs
    freqs = np.fft.rfftfreq(len(time), 1 / fs)[:, None]

    def coloured(shape: Array, columns: int) -> Array:
        white = np.fft.rfft(rng.standard_normal((len(time), columns)), axis=0)
        noise = np.fft.irfft(white * shape, len(time), axis=0)
        return noise / noise.std(axis=0)

    blink, glance, alpha = np.array(list(_MONTAGE.values())).T
    brain = coloured(1 / (1 + freqs), len(_MONTAGE)) * np.where(alpha > 0, 9, 3)
    brain += 16 * coloured(np.exp(-((freqs - 10) ** 2)), 1) * alpha
    blinks = np.arange(2, duration - 2, 3.5)
    blinks += rng.uniform(-1, 1, len(blinks))
    lids = 190 * np.exp(-0.5 * ((time[:, None] - blinks) / 0.06) ** 2).sum(axis=1)
    gaze = 45 * np.tanh(25 * np.sin(2 * np.pi * time / 11))
    info = SignalInfo(fs, tuple(_MONTAGE), ("uV",) * len(_MONTAGE), "synthetic-eeg", "EEG")
    return Scene(brain + np.outer(lids, blink) + np.outer(gaze, glance), info, brain, blinks)
