"""Scores the heart rate in ventricular tachycardia.

python -m tools.evaluations.tachycardia [--validation]

vfdb has no beat annotations. So the reference rate is model-labelled: it is the period at which the
signal of the last 4 s repeats best, in both leads together.
"""

import sys

import numpy as np
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.scoring import print_table

# Its 11 minutes of annotated tachycardia have no countable complexes.
LOOKS_LIKE_FIBRILLATION = "vfdb/614"
# In seconds: the signal that gives a reference rate, and the periods of 300 and of 90 a minute.
_WINDOW, _PERIODS = 4, (0.2, 0.67)
# The first peak of the autocorrelation that reaches this share of the highest is the period.
_NEARLY_HIGHEST = 0.8
_TOLERANCE = 0.1


def reference_rate(leads, fs):
    """In beats a minute, or NaN if nothing repeats."""
    band = sps.sosfiltfilt(sps.butter(2, (1.5, 20), "band", fs=fs, output="sos"), leads, axis=0)
    echo = sum(
        sps.correlate(lead, lead)[len(lead) - 1 :] / (lead @ lead + 1e-12) for lead in band.T
    )
    shortest, longest = (round(period * fs) for period in _PERIODS)
    peaks = shortest + sps.find_peaks(echo[shortest:longest], height=0)[0]
    if not len(peaks):
        return np.nan
    return 60 * fs / peaks[echo[peaks] >= _NEARLY_HIGHEST * echo[peaks].max()][0]


def shown_rates(x, fs):
    """The heart rate that a live run shows at the end of each second of one lead."""
    pipeline = streamecg.Pipeline(streamecg.SignalInfo(fs), labels="off", measure="none")
    rates = []
    for first in range(0, len(x), int(fs)):
        pipeline.process(x[first : first + int(fs)])
        rates.append(pipeline.vitals.heart_rate)
    return np.array(rates)


def score(name, lead=0, lead_in=60):
    """The seconds of tachycardia, those with any rate, and those with a right one.

    Each run of the pipeline starts ``lead_in`` seconds before an episode. An episode's first 4 s are left
    out, as a running mean is still on its way then.
    """
    x, fs = datasets.signal(name)
    x, total = np.nan_to_num(x), np.zeros(3, int)
    for first, last, rhythm in datasets.rhythms(name):
        start, end = int(first / fs) + 1, int(min(last, len(x)) / fs)
        if rhythm != "VT" or end <= start + _WINDOW:
            continue
        origin = max(start - lead_in, 0)
        rates = shown_rates(x[int(origin * fs) : int(end * fs), lead], fs)
        for second in range(start + _WINDOW, end):
            truth = reference_rate(x[int((second + 1 - _WINDOW) * fs) : int((second + 1) * fs)], fs)
            rate = rates[second - origin]
            total += 1, np.isfinite(rate), abs(rate / truth - 1) <= _TOLERANCE
    return total


def records(*parts):
    return [name for name in datasets.records("vfdb", *parts) if name != LOOKS_LIKE_FIBRILLATION]


def main():
    is_validation = "--validation" in sys.argv
    sets = {"not of the test": records(datasets.TRAINING, datasets.VALIDATION)}
    if not is_validation:
        sets |= {"test": records(datasets.TEST), "all": records()}
    rows = []
    for start, lead_in in (("a minute before", 60), ("within it", 0)):
        scores = {name: score(name, lead_in=lead_in) for name in set().union(*sets.values())}
        for title, names in sets.items():
            seconds, *shown = sum(scores[name] for name in names)
            rows.append([title, start, seconds, *(f"{100 * n / seconds:.0f}" for n in shown)])
    heading = ["vfdb, without 614", "The run starts", "Seconds", "With a rate, %", "Within 10%, %"]
    print_table(heading, rows)


if __name__ == "__main__":
    main()
