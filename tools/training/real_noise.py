"""The noise of moving people and of bad contact, cut from recordings by taking their beats out."""

import numpy as np
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.training.detector_sources import resampled
from tools.training.noises import FS

_PIECE = 3 * FS
# What is left of a piece must be this many times the size of its beats, so that their traces are small.
_LEAST_RATIO = 1.0
# A piece with this share of its samples at an extreme is clipped, and clipping does not add to an ECG.
_MOST_CLIPPED = 0.02
_BEAT = np.arange(-90, 160)


def load():
    """By set, pieces at 360 Hz from the training part, and the names of their records."""
    pieces, names = {"motion": [], "cinc2011": []}, []
    for folder, found in pieces.items():
        for name in datasets.records(folder, datasets.TRAINING):
            own = list(_pieces_of(name))
            found += own
            names += [name] * bool(own)
    return pieces, names


def _pieces_of(name):
    x = resampled(name)[0].astype(float)
    found = streamecg.process(x, FS, mode="live", labels="off", measure="none").beats
    beats = np.array([beat.sample for beat in found], int)
    spans = beats[(beats > -_BEAT[0]) & (beats < len(x) - _BEAT[-1])][:, None] + _BEAT
    if len(spans) < len(x) / FS / 2:  # beats that were not found would stay in the noise
        return
    high_pass = sps.butter(2, 0.5, "high", fs=FS)
    for lead in x.T:
        level, heart = sps.filtfilt(*high_pass, lead), np.zeros(len(lead))
        usual = sps.detrend(np.median(level[spans], axis=0)) * sps.windows.tukey(len(_BEAT), 0.3)
        for span in spans:
            heart[span] += usual
        for first in range(0, len(lead) - _PIECE + 1, _PIECE):
            part = slice(first, first + _PIECE)
            if (level - heart)[part].std() > _LEAST_RATIO * heart.std() and _is_whole(lead[part]):
                yield (lead - heart)[part]


def _is_whole(piece):
    margin = 0.005 * np.ptp(piece)
    is_extreme = (piece >= piece.max() - margin) | (piece <= piece.min() + margin)
    return is_extreme.mean() < _MOST_CLIPPED
