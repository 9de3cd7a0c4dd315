"""Clean ECG with the changes that a denoiser must not hide."""

from typing import NamedTuple

import numpy as np
from scipy import signal as sps

from streamecg.simulation.synthetic.ecg import synthetic_ecg
from tools import datasets
from tools.evaluations.cleaning_cases import TEST_RECORDS, at_rate, high_passed
from tools.training.detector_sources import annotated, model_labelled, plain, twelve_leads
from tools.training.noises import FS
from tools.training.tachycardia import BEFORE_PEAK, tachycardia, ventricular_shapes

_SOURCE_SHARES = {
    "holter": 0.62,
    "resting": 0.1,
    "varied": 0.14,
    "malignant": 0.04,
    "synthetic": 0.1,
}
# The evaluations measure cleaning and harm on these.
_TESTED = [f"mitdb/{n}" for n in TEST_RECORDS] + [f"ludb/{n}" for n in range(1, 11)]
# The samples that a ventricular beat covers, from its peak.
_ODD_SPAN = np.arange(-36, 126)


class Lead(NamedTuple):
    """At 360 Hz. ``is_odd`` marks the samples of ventricular beats and rhythms.

    ``change`` is the part of the signal that is a new ST level, in its first beats.
    """

    signal: np.ndarray
    beats: np.ndarray
    is_odd: np.ndarray
    change: np.ndarray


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


def _lead_of(signal, beats, is_ventricular=False, is_odd=False):
    """A ``Lead`` with the beats that are clear of its ends."""
    inside = (beats > FS) & (beats < len(signal) - FS)
    lead = Lead(signal, beats[inside].astype(int), np.zeros(len(signal), bool) | is_odd, 0 * signal)
    lead.is_odd[beats[inside & is_ventricular].astype(int)[:, None] + _ODD_SPAN] = True
    return lead


class CleanEcg:
    def __init__(self, sources, noises):
        self.sources, self.noises, self.rng = sources, noises, noises.rng
        self.shapes = [
            shape
            for s in sources["holter"]
            for shape in ventricular_shapes(s.signal, s.beats[s.symbols == "V"], self.rng)
        ]

    @property
    def names(self):
        return sorted({source.name for kind in self.sources.values() for source in kind})

    def one(self, seconds, fs):
        """A lead with a deviation of 1; what must not be lost of it; and which samples are of
        ventricular beats."""
        rng = self.rng
        speed = rng.choice([1, 1, 1, 0.8, 0.9, 1.1, 1.25, 1.5])
        lead = self._changed(self._lead(int((seconds + 1) * FS * speed)))
        clean = at_rate(lead.signal, round(FS * speed), fs)[: seconds * fs]
        if fs > 130 * speed and rng.random() < 0.9:  # hum is taken out before the denoisers
            clean = sps.filtfilt(*sps.iirnotch(min(60 * speed, 0.49 * fs), 30, fs), clean)
        clean = high_passed(clean, fs)
        stored = np.arange(len(clean)) * round(FS * speed) // fs
        is_odd, scale = lead.is_odd[stored], rng.choice([-1, 1, 1]) / clean.std()
        return scale * clean, scale * np.where(is_odd, clean, lead.change[stored]), is_odd

    def _lead(self, count):
        rng, kind = self.rng, self.noises.choose(_SOURCE_SHARES)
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
        is_ventricular = source.symbols is not None and np.isin(source.symbols, list("VEF"))
        return _lead_of(lead, beats, is_ventricular, source.fibrillating[first : first + count])

    def _repeated(self, source, end, count):
        """A short record, from its first beat to the one at ``end``, over and over."""
        start, end = int(source.beats[1]) - FS // 4, int(end) - FS // 4
        piece = source.signal[start:end, self.rng.integers(source.signal.shape[1])].astype(float)
        marks = source.beats[(source.beats > start) & (source.beats < end)] - start
        beats = (marks + len(piece) * np.arange(count // len(piece) + 1)[:, None]).ravel()
        return _lead_of(np.resize(piece, count), beats)

    def _invented(self, count):
        """Sinus rhythm that may turn into fibrillation, so that a stale P wave costs something."""
        rng, seconds = self.rng, count / FS + 2
        shape = {"heart_rate": rng.uniform(35, 150), "variety": 0.7, "seed": rng.integers(1 << 30),
                 "ventricular": 0.03, "dropped": 0.03}  # fmt: skip
        first = synthetic_ecg(seconds * 0.6, FS, **shape)
        then = synthetic_ecg(seconds * 0.4, FS, fibrillation=rng.random() < 0.6, **shape)
        beats = np.r_[first.beats * FS, then.beats * FS + len(first.signal)]
        symbols = np.r_[first.labels, then.labels]
        return plain("synthetic", np.vstack((first.signal, then.signal)), beats, symbols=symbols)

    def _changed(self, lead):
        """Perhaps with lone ventricular beats, dropped beats, pauses, steps of the ST level,
        tachycardia or a change of size."""
        rng, (signal, beats, is_odd, change) = self.rng, lead
        if len(beats) < 12:
            return lead
        swing = np.median([np.ptp(signal[at - 20 : at + 20]) for at in beats[:20]])
        if rng.random() < 0.5:
            for index in rng.integers(3, len(beats) - 2, rng.integers(1, 6)):
                self._make_ventricular(lead, index, swing)
        if rng.random() < 0.3:
            for first in rng.integers(3, len(beats) - 5, rng.integers(1, 4)):
                start, end = beats[[first, first + rng.choice([1, 1, 1, 2, 4])]]
                _flatten(signal, start - rng.choice([25, 85, 85]), end - 85)
        if rng.random() < 0.25:
            shift = swing * rng.uniform(-0.2, 0.2) * sps.windows.tukey(rng.integers(50, 90), 0.5)
            for count, at in enumerate(beats[rng.integers(len(beats)) :]):
                signal[at + 10 : at + 10 + len(shift)] += shift
                change[at + 10 : at + 10 + len(shift)] = shift * (2 < count < 10)
        if rng.random() < 0.1:
            span = self.noises.episode(len(signal), 1.5, 12)
            run = tachycardia(len(signal), self.shapes, self.noises).signal[span]
            size = swing * np.exp(rng.uniform(-0.3, 0.7)) * rng.choice([-1, 1])
            signal[span], is_odd[span] = np.median(signal[span]) + size * run, True
        if rng.random() < 0.1:
            sizes = np.exp(0.3 * self.noises.wobble(len(signal), rng.uniform(0.1, 1)))
            signal[:] = (signal - np.median(signal)) * sizes
        return lead

    def _make_ventricular(self, lead, index, swing):
        """Puts someone else's ventricular beat in this beat's place, and mostly earlier. In a slow
        rhythm it may come between two beats instead, and replace neither."""
        rng = self.rng
        before, own, after = lead.beats[index - 1 : index + 2]
        shape = self.shapes[rng.integers(len(self.shapes))]
        size = swing * np.exp(rng.uniform(-0.6, 0.7)) / (np.ptp(shape) + 1e-9)
        if own - before > 0.85 * FS and rng.random() < 0.5:
            peak = before + round((own - before) * rng.uniform(0.42, 0.58))
        else:
            peak = before + round((own - before) * rng.uniform(0.55, 1))
            margins = np.minimum(np.diff([before, own, after]) // 3, 85)
            _flatten(lead.signal, own - margins[0], after - margins[1])
        lead.signal[peak - BEFORE_PEAK :][: len(shape)] += size * shape
        lead.is_odd[peak + _ODD_SPAN] = True


def _flatten(signal, start, end):
    signal[start:end] = np.linspace(signal[start], signal[end], max(end - start, 0))
