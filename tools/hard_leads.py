"""Real leads in which beats are hard to find, with the beats that the record's other leads show.

The marks are model-labelled, by SleepECG and NeuroKit2. streamecg has no say in them.
"""

from typing import NamedTuple

import neurokit2
import numpy as np
import sleepecg
from scipy import signal as sps

from tools import datasets

SETS = ("cinc2011", "cinc2021", "ludb")
# Seconds at each end of a strip in which the peers are not to be trusted.
_EDGE = 0.5
# Marks this many seconds apart are one beat, and so many leads must show just the same beats.
_SAME_BEAT, _AGREEING_LEADS = 0.08, 3
_HALF_COMPLEX = 0.06
# A lead shows the heart at all if the medians of its odd and even complexes correlate this well.
_VISIBLE = 0.7


class Strip(NamedTuple):
    """``leads`` are the columns that show the heart, hardest first, and ``beats`` has each one's."""

    signal: np.ndarray
    fs: float
    leads: list[int]
    beats: list[np.ndarray]


def inner(marks, count, fs, margin=0.0):
    """The marks that are not within the edge, and ``margin`` seconds more, of a strip's ends."""
    marks, edge = np.asarray(marks), (_EDGE + margin) * fs
    return marks[(marks > edge) & (marks < count - edge)]


def _agreed_beats(x, fs):
    """Those of the lead that most others agree with, if NeuroKit2 does too; otherwise None."""

    def agree(these, those):
        return len(these) == len(those) > 4 and np.abs(these - those).max() < _SAME_BEAT * fs

    leads = [lead for lead in x.T if np.ptp(lead[: int(2 * fs)])]
    marks = [inner(sleepecg.detect_heartbeats(lead, fs), len(x), fs) for lead in leads]
    votes = [sum(agree(own, other) for other in marks) for own in marks]
    if max(votes, default=0) < _AGREEING_LEADS:
        return None
    best = np.argmax(votes)
    second = neurokit2.ecg_peaks(neurokit2.ecg_clean(leads[best], fs), fs)[1]["ECG_R_Peaks"]
    return marks[best] if agree(marks[best], inner(second, len(x), fs)) else None


def strip(name):
    """None if the beats are in doubt. The hardest lead's complexes stand out least in slope."""
    x, fs = datasets.signal(name)
    x = np.nan_to_num(x)
    if (beats := _agreed_beats(x, fs)) is None:
        return None
    half, found = round(_HALF_COMPLEX * fs), []
    around = beats[:, None] + np.arange(-half, half + 1)
    band = sps.sosfiltfilt(sps.butter(2, (3, 35), "band", fs=fs, output="sos"), x, axis=0)
    for column, lead in enumerate(band.T):
        odd, even = (np.median(lead[around[first::2]], axis=0) for first in (0, 1))
        if np.ptp(np.median(x[around, column], axis=0)) and np.corrcoef(odd, even)[0, 1] > _VISIBLE:
            between = np.quantile(np.delete(np.abs(np.gradient(lead)), around.ravel()), 0.99)
            contrast = np.abs(np.gradient(odd + even)).max() / between
            found.append((contrast, column, beats + np.abs(odd + even).argmax() - half))
    found.sort(key=lambda entry: entry[0])
    return Strip(x, fs, [f[1] for f in found], [f[2] for f in found]) if found else None
