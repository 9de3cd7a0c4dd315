"""The reference signals, noises and score of the cleaning evaluation."""

from fractions import Fraction
from functools import cache

import numpy as np
from scipy import signal as sps

from tools import datasets

TEST_RECORDS = [100, 103, 105, 106, 119, 201, 203, 210, 213, 219, 221, 231]
# Defaults are chosen on these, with another stretch of the noise records.
TUNING_RECORDS = [101, 108, 109, 112, 114, 115, 116, 122, 124, 205, 208, 209, 215, 220, 223, 230]
SECONDS = 120
# In seconds: when the first burst begins, how long each lasts, and how often one comes.
FIRST_BURST, BURST_SECONDS, BURST_PERIOD = 30, 3, 27.3


def at_rate(x, fs, rate):
    ratio = Fraction(int(rate), int(fs))
    return sps.resample_poly(x, ratio.numerator, ratio.denominator, padtype="line")


def high_passed(x, fs):
    return sps.filtfilt(*sps.butter(2, 0.5, "high", fs=fs), x)


@cache
def reference(record, fs):
    x, original = datasets.signal(f"mitdb/{record}", SECONDS)
    return high_passed(at_rate(x[:, 0], original, fs), fs)


@cache
def _recorded(name, fs):
    x, original = datasets.signal(f"nstdb/{name}")
    return at_rate(x[:, 0], original, fs)


def noise(case, record, fs, mains=50):
    clean = reference(record, fs)
    t = np.arange(len(clean)) / fs
    if case == "untouched":
        return np.zeros_like(clean)
    if case in ("hum", "second harmonic"):
        phase = 2 * np.pi * np.cumsum(mains + 0.2 + 0.1 * np.sin(2 * np.pi * t / 30)) / fs
        wave = np.sin(phase) + 0.3 * np.sin(2 * phase + 1) + 0.2 * np.sin(3 * phase + 2)
        if case == "second harmonic":
            wave = np.sin(2 * phase + 1)
        return np.ptp(clean) / 4 * (1 + 0.2 * np.sin(2 * np.pi * t / 11)) * wave
    if case == "white":
        added = np.random.default_rng(record).standard_normal(len(t))
        added *= 1 + 0.7 * np.sin(2 * np.pi * t / 7)
    elif case.endswith(" bursts"):
        added = high_passed(noise(case.removesuffix(" bursts"), record, fs), fs)
        return as_bursts(added, clean, burst_spans(fs))
    else:
        first = (2 + TUNING_RECORDS.index(record) % 8) * len(t) if record in TUNING_RECORDS else 0
        added = _recorded({"wander": "bw", "muscle": "ma", "motion": "em"}[case], fs)[
            first : first + len(t)
        ]
        added = added - added.mean()
    return added * np.sqrt(np.mean(clean**2) / np.mean(added**2))


def burst_spans(fs):
    starts = np.arange(FIRST_BURST, SECONDS - BURST_SECONDS - 2, BURST_PERIOD)
    return [slice(round(start * fs), round((start + BURST_SECONDS) * fs)) for start in starts]


def as_bursts(added, clean, spans):
    """The noise within ``spans`` alone, and in each as strong as the ECG."""
    bursts = np.zeros(len(clean))
    for span in spans:
        bursts[span] = added[span] * np.sqrt(np.mean(clean**2) / np.mean(added[span] ** 2))
    return bursts


def score(out, clean, fs, case=""):
    """Signal to error in dB: within the bursts, or else from 20 s to 2 s before the end."""
    part = slice(round(20 * fs), -round(2 * fs))
    if case.endswith(" bursts"):
        part = np.r_[*burst_spans(fs)]
    error = np.sum((np.ravel(out)[part] - clean[part]) ** 2)
    return min(10 * np.log10(np.sum(clean[part] ** 2) / max(error, 1e-300)), 60.0)
