"""What the denoisers learn from: clean ECG, and noise that lasts or comes in bursts."""

from typing import NamedTuple

import numpy as np
from scipy import signal as sps

from streamecg.heart.detection.detector import BeatDetector, Detection
from tools import datasets
from tools.evaluations.cleaning_cases import at_rate
from tools.training import real_noise
from tools.training.clean_ecg import CleanEcg, load_sources
from tools.training.noises import FS, Noises

RATES = {100: 0.02, 128: 0.1, 200: 0.1, 250: 0.25, 360: 0.33, 500: 0.1, 1000: 0.1}
_LASTING = {"white": 0.21, "ma": 0.21, "bw": 0.13, "em": 0.25, "sway": 0.06, "bumps": 0.02,
            "coloured": 0.03, "crackle": 0.02, "transients": 0.02, "motion": 0.02,
            "cinc2011": 0.03}  # fmt: skip
_BURSTS = {"white": 0.04, "ma": 0.32, "em": 0.24, "sway": 0.07, "bumps": 0.04, "coloured": 0.05,
           "motion": 0.14, "cinc2011": 0.1}  # fmt: skip
_SHARE_WITH_BURSTS = 0.3
# Harm weighs most where beats are easiest to mistake for noise, and least under lasting noise, which
# could otherwise not be taken at all.
_HARM, _HARM_IN_QUICK_BURSTS, _HARM_IN_LASTING = 45.0, 5.0, 0.7
# The evaluations add the first 2 minutes of the noise records.
_FIRST_NOISE = 150 * FS


class Example(NamedTuple):
    """``precious`` is what must not be lost of ``clean``, and ``harm_weight`` is the loss for taking
    all of that. ``beats`` are what the detector finds."""

    clean: np.ndarray
    noise: np.ndarray
    precious: np.ndarray
    harm_weight: float
    fs: int
    beats: list[tuple[float, int]]


class NoisyEcg:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.noises = Noises(self.rng)
        self._ecg = CleanEcg(load_sources(), self.noises)
        self._nstdb = {
            n: datasets.signal(f"nstdb/{n}")[0][_FIRST_NOISE:] for n in ("ma", "bw", "em")
        }
        self._real, noise_names = real_noise.load()
        self.names = [*self._ecg.names, *noise_names]

    def one(self, seconds):
        """The clean lead has a deviation of 1."""
        rng, fs = self.rng, int(self.noises.choose(RATES))
        clean, precious, is_odd = self._ecg.one(seconds, fs)
        noise, has_bursts = np.zeros(len(clean)), rng.random() < _SHARE_WITH_BURSTS
        lasting = rng.choice(4, p=[0.7, 0.3, 0, 0] if has_bursts else [0.22, 0.64, 0.11, 0.03])
        for _ in range(lasting):
            noise += self._lasting(seconds, fs) * (0.3 if has_bursts else 1)
        harm_weight = _HARM_IN_LASTING if lasting else _HARM
        if has_bursts:
            kind = self.noises.choose(_BURSTS)
            harm_weight = _HARM_IN_QUICK_BURSTS if kind in ("white", "ma") else _HARM
            noise += self._bursts(kind, seconds, fs, np.flatnonzero(np.diff(is_odd * 1) > 0))
        found = BeatDetector(fs).process((clean + noise)[:, None])
        beats = [beat[:2] for beat in found if isinstance(beat, Detection)]
        return Example(clean, noise, precious, harm_weight, fs, beats)

    def _lasting(self, seconds, fs):
        rng, count = self.rng, seconds * fs
        noise = self._noise(self.noises.choose(_LASTING), seconds, fs)
        noise *= 10 ** (-rng.triangular(-8, 0, 22) / 20) / (noise.std() + 1e-9)
        if rng.random() < 0.2:  # it sets in, and may stop again
            edges = np.sort(rng.integers(count, size=2)) + np.array([0, rng.choice([0, count])])
            is_on = (np.arange(count) > edges[0]) & (np.arange(count) < edges[1])
            noise *= sps.lfilter([10 / fs], [1, 10 / fs - 1], is_on * 1.0)
        return noise

    def _bursts(self, kind, seconds, fs, odd_beats):
        """Each lasts 0.3 to 12 s, begins at once or swells, and has a strength of its own.

        Many are moved on to the next of ``odd_beats``, which is where a denoiser could do most harm.
        """
        rng, bursts = self.rng, np.zeros((seconds + 12) * fs)
        noise = self._noise(kind, seconds + 12, fs)
        noise = sps.filtfilt(*sps.butter(2, rng.choice([0.5, 0.5, 0.2]), "high", fs=fs), noise)
        longest_calm, first = rng.choice([6, 12, 24]), round(rng.uniform(0, 12) * fs)
        while first < seconds * fs:
            length = round(np.exp(rng.triangular(np.log(0.3), np.log(3), np.log(12))) * fs)
            ahead = odd_beats[(odd_beats > first + length) & (odd_beats < first + 15 * fs)]
            if len(ahead) and rng.random() < 0.6:
                first = ahead[0] - rng.integers(length)
            burst = noise[first : first + length] * sps.windows.tukey(
                length, rng.choice([0, 0.1, rng.random()])
            )
            size = 10 ** (-rng.triangular(-9, 0, 9) / 20)
            bursts[first : first + length] = burst * size / np.sqrt(np.mean(burst**2) + 1e-18)
            first += length + round(rng.uniform(1, longest_calm) * fs)
        return bursts[: seconds * fs]

    def _noise(self, kind, seconds, fs):
        rng, count = self.rng, seconds * fs
        if kind == "white":
            swell = np.sin(
                2 * np.pi * np.arange(count) / fs / rng.uniform(2, 15) + rng.uniform(0, 7)
            )
            return rng.standard_normal(count) * (1 + rng.uniform(0, 0.85) * swell)
        if kind == "crackle":
            is_on = np.repeat(rng.random(seconds * 10) < 0.15, fs // 10 + 1)[:count]
            high = sps.butter(1, 20, "high", fs=fs, output="sos")
            return sps.sosfilt(high, rng.standard_normal(count)) * is_on
        speed = rng.choice([1, 1, 0.75, 0.9, 1.1, 1.3])
        piece = self._slow_noise(kind, int((seconds + 1) * FS * speed))
        return rng.choice([-1, 1]) * at_rate(piece - piece.mean(), round(FS * speed), fs)[:count]

    def _slow_noise(self, kind, count):
        rng, noises = self.rng, self.noises
        if kind in self._nstdb:
            first, angle = rng.integers(len(self._nstdb[kind]) - count), rng.uniform(0, np.pi)
            mix = [[1, 0], [1, 0], [0, 1], [np.cos(angle), np.sin(angle)]][rng.integers(4)]
            return (self._nstdb[kind][first : first + count] @ mix)[:: rng.choice([1, 1, 1, -1])]
        if kind in self._real:
            return self._joined(self._real[kind], count)
        if kind == "bumps":
            return noises.electrode_motion(count, self._nstdb["em"][:, 1])
        if kind == "sway":
            return noises.sway(count)
        if kind == "transients":
            return np.clip(noises.transients(count), -8, 8)
        return noises.coloured[rng.integers(len(noises.coloured))][:count]

    def _joined(self, pieces, count):
        """Pieces drawn at random, each at the same strength, that fade into one another."""
        length, overlap = len(pieces[0]), FS // 2
        joined = np.zeros(count + 2 * length)
        fade = np.sqrt(sps.windows.tukey(length, 2 * overlap / length))
        for first in range(0, count + length, length - overlap):
            piece = sps.detrend(pieces[self.rng.integers(len(pieces))])
            joined[first : first + length] += fade * piece / piece.std()
        return joined[overlap : overlap + count]
