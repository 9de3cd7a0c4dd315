"""Clean ECG with the changes that a denoiser must not hide, and noise to add to it, at 360 Hz."""

import numpy as np
from scipy import signal as sps

from streamecg.simulation.synthetic.ecg import synthetic_ecg
from tools import datasets
from tools.evaluations.cleaning_cases import TEST_RECORDS, at_rate
from tools.training.detector_sources import annotated, model_labelled, plain, twelve_leads
from tools.training.noises import FS, Noises
from tools.training.tachycardia import tachycardia, ventricular_shapes

RATES = {100: 0.02, 128: 0.1, 200: 0.1, 250: 0.25, 360: 0.33, 500: 0.1, 1000: 0.1}
_SOURCE_SHARES = {
    "holter": 0.62,
    "resting": 0.1,
    "varied": 0.14,
    "malignant": 0.04,
    "synthetic": 0.1,
}
_NOISE_SHARES = {"white": 0.22, "ma": 0.16, "bw": 0.12, "em": 0.18, "sway": 0.17, "bumps": 0.05,
                 "coloured": 0.06, "bursts": 0.04, "transients": 0.03}  # fmt: skip
# The evaluations add the first 2 minutes of the noise records, and measure harm on these.
_FIRST_NOISE = 150 * FS
_TESTED = [f"mitdb/{n}" for n in TEST_RECORDS] + [f"ludb/{n}" for n in range(1, 11)]


def load_sources():
    """By kind. The validation records are left out too."""

    def names(*folders):
        found = [name for f in folders for name in datasets.records(f, datasets.TRAINING)]
        return [name for name in found if name not in _TESTED]

    return {
        "holter": [annotated(name) for name in names("mitdb", "svdb")],
        "resting": [pair for name in names("ludb") for pair in twelve_leads(name)],
        "varied": [model_labelled(name) for name in names("qtdb", "stdb")],
        "malignant": [annotated(name) for name in names("cudb")],
    }


class NoisyEcg:
    def __init__(self, sources, seed):
        self.sources, self.rng = sources, np.random.default_rng(seed)
        self.noises = Noises(self.rng)
        self.recorded = {
            n: datasets.signal(f"nstdb/{n}")[0][_FIRST_NOISE:] for n in ("ma", "bw", "em")
        }
        self.shapes = [
            shape
            for s in sources["holter"]
            for shape in ventricular_shapes(s.signal, s.beats[s.symbols == "V"], self.rng)
        ]

    @property
    def names(self):
        return sorted({source.name for kind in self.sources.values() for source in kind})

    def one(self, seconds):
        """A clean lead with a deviation of 1, noise for it, and their rate."""
        rng, fs = self.rng, int(self._choose(RATES))
        speed = rng.choice([1, 1, 1, 0.8, 0.9, 1.1, 1.25, 1.5])
        clean = self._changed(*self._lead(int((seconds + 1) * FS * speed)))
        clean = at_rate(clean, round(FS * speed), fs)[: seconds * fs]
        if fs > 130 * speed and rng.random() < 0.9:  # hum is taken out before this stage
            clean = sps.filtfilt(*sps.iirnotch(min(60 * speed, 0.49 * fs), 30, fs), clean)
        clean = sps.filtfilt(*sps.butter(2, 0.5, "high", fs=fs), clean)
        noise = np.zeros(len(clean))
        for _ in range(rng.choice(4, p=[0.15, 0.62, 0.18, 0.05])):
            noise += self._noise(self._choose(_NOISE_SHARES), seconds, fs)
        return rng.choice([-1, 1, 1]) * clean / clean.std(), noise, fs

    def _choose(self, shares):
        return self.rng.choice(
            list(shares), p=np.array(list(shares.values())) / sum(shares.values())
        )

    def _lead(self, count):
        rng, kind = self.rng, self._choose(_SOURCE_SHARES)
        choices = [self._invented(count)] if kind == "synthetic" else self.sources[kind]
        source = choices[rng.integers(len(choices))]
        spare = len(source.signal) - count
        if spare <= 0:
            cycle = source.beats[np.argmin(np.abs(source.beats - 0.8 * len(source.signal)))]
            return self._repeated(source, cycle, count)
        first = rng.integers(spare)
        if source.fibrillating.any():
            first = int(
                np.clip(source.fibrillating.argmax() - count * rng.uniform(0.3, 0.8), 0, spare)
            )
        leads, beats = source.signal[first : first + count].astype(float), source.beats - first
        angle = rng.choice([0, 0, np.pi / 2, rng.uniform(0, np.pi)])
        lead = leads[:, 0] * np.cos(angle) + leads[:, -1] * np.sin(angle)
        return lead, beats[(beats > FS) & (beats < count - FS)].astype(int)

    def _repeated(self, source, end, count):
        """A short record, from its first beat to the one at ``end``, over and over."""
        start, end = int(source.beats[1]) - FS // 4, int(end) - FS // 4
        piece = source.signal[start:end, self.rng.integers(source.signal.shape[1])].astype(float)
        marks = source.beats[(source.beats > start) & (source.beats < end)] - start
        beats = (marks + len(piece) * np.arange(count // len(piece) + 1)[:, None]).ravel()
        return np.resize(piece, count), beats[(beats > FS) & (beats < count - FS)].astype(int)

    def _invented(self, count):
        """Sinus rhythm that may turn into fibrillation, so that a stale P wave costs something."""
        rng, seconds = self.rng, count / FS + 2
        shape = {"heart_rate": rng.uniform(35, 150), "variety": 0.7, "seed": rng.integers(1 << 30),
                 "ventricular": 0.03, "dropped": 0.03}  # fmt: skip
        first = synthetic_ecg(seconds * 0.6, FS, **shape)
        then = synthetic_ecg(seconds * 0.4, FS, fibrillation=rng.random() < 0.6, **shape)
        beats = np.r_[first.beats * FS, then.beats * FS + len(first.signal)]
        return plain("synthetic", np.vstack((first.signal, then.signal)), beats)

    def _changed(self, lead, beats):
        """Perhaps with dropped beats, pauses, steps of the ST level, tachycardia or a change of size."""
        rng, count = self.rng, len(lead)
        if len(beats) < 12:
            return lead
        swing = np.median([np.ptp(lead[at - 20 : at + 20]) for at in beats[:20]])
        if rng.random() < 0.3:
            for first in rng.integers(3, len(beats) - 5, rng.integers(1, 4)):
                start, end = beats[[first, first + rng.choice([1, 1, 1, 2, 4])]]
                start, end = start - rng.choice([25, 85, 85]), end - 85
                lead[start:end] = np.linspace(lead[start], lead[end], max(end - start, 0))
        if rng.random() < 0.25:
            shift = swing * rng.uniform(-0.2, 0.2) * sps.windows.tukey(rng.integers(50, 90), 0.5)
            for at in beats[rng.integers(len(beats)) :]:
                lead[at + 10 : at + 10 + len(shift)] += shift
        if rng.random() < 0.1:
            span = self.noises.episode(count, 1.5, 12)
            run = tachycardia(count, self.shapes, self.noises).signal[span]
            size = swing * np.exp(rng.uniform(-0.3, 0.7)) * rng.choice([-1, 1])
            lead[span] = np.median(lead[span]) + size * run
        if rng.random() < 0.1:
            lead = (lead - np.median(lead)) * np.exp(
                0.3 * self.noises.wobble(count, rng.uniform(0.1, 1))
            )
        return lead

    def _noise(self, kind, seconds, fs):
        rng, count = self.rng, seconds * fs
        if kind == "white":
            swell = np.sin(
                2 * np.pi * np.arange(count) / fs / rng.uniform(2, 15) + rng.uniform(0, 7)
            )
            noise = rng.standard_normal(count) * (1 + rng.uniform(0, 0.85) * swell)
        elif kind == "bursts":
            is_on = np.repeat(rng.random(seconds * 10) < 0.15, fs // 10 + 1)[:count]
            high = sps.butter(1, 20, "high", fs=fs, output="sos")
            noise = sps.sosfilt(high, rng.standard_normal(count)) * is_on
        else:
            speed = rng.choice([1, 1, 0.75, 0.9, 1.1, 1.3])
            piece = self._slow_noise(kind, int((seconds + 1) * FS * speed))
            noise = at_rate(piece - piece.mean(), round(FS * speed), fs)[:count]
        noise *= (
            rng.choice([-1, 1]) / (noise.std() + 1e-9) * 10 ** (-rng.triangular(-8, 0, 22) / 20)
        )
        if rng.random() < 0.25:  # it sets in, and may stop again
            edges = np.sort(rng.integers(count, size=2)) + np.array([0, rng.choice([0, count])])
            is_on = (np.arange(count) > edges[0]) & (np.arange(count) < edges[1])
            noise *= sps.lfilter([10 / fs], [1, 10 / fs - 1], is_on * 1.0)
        return noise

    def _slow_noise(self, kind, count):
        rng, noises = self.rng, self.noises
        if kind in self.recorded:
            first, angle = rng.integers(len(self.recorded[kind]) - count), rng.uniform(0, np.pi)
            mix = [[1, 0], [1, 0], [0, 1], [np.cos(angle), np.sin(angle)]][rng.integers(4)]
            return (self.recorded[kind][first : first + count] @ mix)[:: rng.choice([1, 1, 1, -1])]
        if kind == "bumps":
            return noises.electrode_motion(count, self.recorded["em"][:, 1])
        if kind == "sway":
            return noises.sway(count)
        if kind == "transients":
            return np.clip(noises.transients(count), -8, 8)
        return noises.coloured[rng.integers(len(noises.coloured))][:count]
