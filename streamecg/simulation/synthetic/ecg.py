"""Synthetic ECG with known beats: a sum of Gaussian waves, seen from several directions."""

from dataclasses import dataclass

import numpy as np

from streamecg.core.stage import Array

# Rows of (time from the R peak in s, width in s, height in mV).
_P = np.array([[-0.16, 0.022, 0.13]])
_QRS = np.array([[-0.028, 0.008, -0.12], [0.0, 0.010, 1.2], [0.028, 0.009, -0.25]])
_T = np.array([[0.22, 0.055, 0.18], [0.27, 0.035, 0.16]])
_NORMAL = np.vstack((_P, _QRS, _T))
_VENTRICULAR = np.array([[-0.05, 0.018, 0.2], [0.0, 0.026, -1.4], [0.24, 0.06, 0.5]])


@dataclass(frozen=True)
class SyntheticEcg:
    """An ECG with its true beats.

    ``signal`` is (samples, leads) in mV; ``beats`` are the times of the R peaks in seconds.
    """

    signal: Array
    fs: float
    beats: Array
    labels: tuple[str, ...]


def synthetic_ecg(
    duration: float = 60.0,
    fs: float = 360.0,
    *,
    heart_rate: float = 72.0,
    leads: int = 1,
    ventricular: float = 0.0,
    atrial: float = 0.0,
    fibrillation: bool = False,
    dropped: float = 0.0,
    variety: float = 0.0,
    width: float = 1.0,
    seed: int = 0,
) -> SyntheticEcg:
    """Makes a synthetic ECG, with its true beats.

    Parameters
    ----------
    duration : float
        In seconds.
    fs : float
        The sampling rate, in Hz.
    heart_rate : float
        In bpm.
    leads : int
    ventricular, atrial, dropped : float
        The shares of such beats, from 0 to 1.
    fibrillation : bool
        Makes the rhythm irregular, and puts atrial ripple in place of the P waves.
    variety : float
        From 0 to 1: how far the waves' shapes are drawn at random.
    width : float
        Stretches every wave by this factor.
    seed : int

    Returns
    -------
    SyntheticEcg
        It has ``signal``, (samples, leads) in mV; ``fs``; and ``beats`` in seconds, with their ``labels``.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(10, 500, heart_rate=60, leads=3)
    >>> ecg.signal.shape, len(ecg.beats), ecg.labels[0]
    ((5000, 3), 10, 'N')
    """
    rng = np.random.default_rng(seed)
    signal = np.zeros((round(duration * fs), leads))
    period = 60 / heart_rate
    normal, ectopic = (_Shape(w, leads, variety, width, rng) for w in (_NORMAL, _VENTRICULAR))
    normal.waves[-2:, :2] *= np.sqrt(min(period / width, 1.3) / 0.83)  # QT follows the rate
    if fibrillation:
        normal.heights[0] = 0
        time = np.arange(len(signal)) / fs
        phase = 2 * np.pi * 6 * time + 3 * np.sin(1.3 * time) + 2 * np.sin(3.1 * time)
        signal += 0.03 * np.sin(phase)[:, None]
    beats, labels = [], []
    due = 0.5 * period
    while due < duration - 0.1:
        draw = rng.random()
        label = "V" if draw < ventricular else "S" if draw < ventricular + atrial else "N"
        at = due if label == "N" else due - min(0.35 * period, max(period - 0.26, 0))
        if rng.random() >= dropped:
            size = 1 + 0.04 * np.sin(1.6 * at)
            (ectopic if label == "V" else normal).add(signal, fs, at, size)
            beats.append(at)
            labels.append(label)
        sway = 1 + 0.03 * np.sin(1.6 * at) + 0.01 * rng.standard_normal()
        step = period * (rng.uniform(0.55, 1.45) if fibrillation else sway)
        due = (at if label == "S" else due) + max(step, 0.23)
    return SyntheticEcg(signal, fs, np.array(beats), tuple(labels))


def ecg_of_beats(
    beats: Array, is_ventricular: Array, sizes: Array, duration: float, fs: float, seed: int
) -> Array:
    """Makes one lead in mV, with R peaks of these sizes at these times. ``seed`` draws the person's
    shape.
    """
    rng, signal = np.random.default_rng(seed), np.zeros((round(duration * fs), 1))
    shapes = [_Shape(waves, 1, 0.25, 1.0, rng) for waves in (_NORMAL, _VENTRICULAR)]
    for at, is_odd, size in zip(beats.tolist(), is_ventricular.tolist(), sizes.tolist()):
        shapes[is_odd].add(signal, fs, at, size)
    return signal


class _Shape:
    """One kind of beat: its Gaussian waves, and their heights in each lead."""

    def __init__(
        self, waves: Array, leads: int, variety: float, width: float, rng: np.random.Generator
    ) -> None:
        self.waves = waves * [width, width, 1]
        self.waves[:, :2] *= np.exp(0.2 * variety * rng.standard_normal((len(waves), 2)))
        main = waves[:, 0] == 0
        spread = np.where(np.arange(leads) == 0, variety, max(variety, 0.5))
        gains = 1 + 1.2 * spread * rng.standard_normal((len(waves), leads))
        gains[main] = 1
        self.heights = waves[:, 2:] * gains * np.cos(0.9 * np.arange(leads) % 2.4 * 0.5)
        self.heights[:, 3::4] *= -1

    def add(self, signal: Array, fs: float, at: float, size: float) -> None:
        """Adds a beat to ``signal``, with its R peak at ``at`` seconds."""
        first = max(int((at - 0.4) * fs), 0)
        end = min(int((at + 0.7) * fs), len(signal))
        time = np.arange(first, end)[:, None] / fs - at
        bumps = np.exp(-0.5 * ((time - self.waves[:, 0]) / self.waves[:, 1]) ** 2)
        signal[first:end] += size * bumps @ self.heights
