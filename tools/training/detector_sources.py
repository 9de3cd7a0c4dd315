"""The recordings that the beat network learns from, at 360 Hz, with what is known of each."""

from typing import NamedTuple

import numpy as np
import sleepecg
from scipy import signal as sps

import streamecg
from streamecg.heart.matching import match
from tools import datasets, hard_leads
from tools.training.noises import FS

_SHORTEST = 24 * FS
_HARDEST, _MOTION_FS = 2, 500
# Of tachycardia: the length of a stretch, the shortest period, and the most stretches of a record.
_STEADY, _FASTEST, _MOST_RUNS = 6 * FS, round(0.215 * FS), 80
_LUDB_LEADS = ("i", "ii", "iii", "avr", "avl", "avf", "v1", "v2", "v3", "v4", "v5", "v6")


class Source(NamedTuple):
    """``signal`` is (samples, leads). For each sample, ``known`` says whether its beats are known,
    and ``fibrillating`` whether it is in ventricular flutter or fibrillation.

    ``opposite`` marks the same beats at their other extreme, where either would be right.
    """

    name: str
    signal: np.ndarray
    beats: np.ndarray
    known: np.ndarray
    fibrillating: np.ndarray
    symbols: np.ndarray | None = None
    opposite: np.ndarray | None = None


def plain(name, signal, beats, **more):
    everywhere = np.ones(len(signal), bool)
    return Source(name, signal.astype("f4"), beats, everywhere, ~everywhere, **more)


def resampled(name):
    x, fs = datasets.signal(name)
    x = np.where(np.isnan(x), np.nanmedian(x, axis=0), x)
    return sps.resample_poly(x, FS, int(fs), axis=0, padtype="line").astype("f4"), FS / fs


def annotated(name):
    x, factor = resampled(name)
    beats, symbols, _ = datasets.annotations(name)
    episodes, stored = datasets.rhythms(name), np.arange(len(x)) / factor
    fibrillating = datasets.within(stored, episodes, datasets.FIBRILLATION + datasets.FLUTTER)
    if name.startswith("vfdb"):  # it has no beat annotations
        known = datasets.within(stored, episodes, datasets.FIBRILLATION)
    else:  # mitdb's episodes are of flutter, whose waves may be counted or not
        known = ~fibrillating | name.startswith("cudb")
    return Source(name, x, beats * factor, known, fibrillating, symbols)


def looped(name, x, beats):
    """The whole cycles of a short strip, repeated until they are long enough."""
    start, end = (int(at) - FS // 4 for at in beats[[0, -1]])
    piece = x[max(start, 0) : end]
    piece = piece - np.linspace(piece[0], piece[-1], len(piece))
    copies = np.arange(_SHORTEST // len(piece) + 1)
    marks = (beats[:-1] - max(start, 0) + len(piece) * copies[:, None]).ravel()
    return plain(name, np.tile(piece, (len(copies), 1)), marks)


def twelve_leads(name):
    """Each pair of leads of a ludb record."""
    x, factor = resampled(name)
    for first in range(0, 12, 2):
        beats = datasets.annotations(name, _LUDB_LEADS[first])[0] * factor
        if len(beats) > 3:
            yield looped(name, x[:, first : first + 2], beats)


def hardest_leads(name):
    """Those of a many-lead strip, with the beats that its other leads show."""
    if strip := hard_leads.strip(name):
        x, factor = resampled(name)
        for lead, beats in zip(strip.leads[:_HARDEST], strip.beats):
            yield looped(name, x[:, [lead]], beats * factor)


def moving(name):
    """A motion record, and the noise of its unreadable stretches, whose beats are not known."""
    source = model_labelled(name)
    is_unreadable = np.zeros(len(source.signal), bool)
    for first, end in datasets.unreadable(name):
        is_unreadable[first * FS // _MOTION_FS : end * FS // _MOTION_FS] = True
    source.known[is_unreadable] = False
    return source, plain(name, source.signal[is_unreadable], np.empty(0))


def model_labelled(name):
    """Beats count as known where the shipped detector and SleepECG agree."""
    x = resampled(name)[0][: 240 * FS]
    found = streamecg.process(x[:, 0], FS, mode="live", labels="off", measure="none").beats
    ours = np.array([beat.time * FS for beat in found])
    if len(ours) < len(x) / FS / 4:
        return Source(name, x, ours, *np.zeros((2, len(x)), bool))
    theirs = sleepecg.detect_heartbeats(x[:, 0].astype(float), FS)
    pairs = match(ours, theirs, 0.1 * FS)
    source = plain(name, x, ours)
    for at in np.r_[np.delete(ours, pairs[:, 0]), np.delete(theirs, pairs[:, 1])].astype(int):
        source.known[max(at - FS // 3, 0) : at + FS // 3] = False
    return source


def steady_tachycardia(source):
    """The stretches of a vfdb record's tachycardia that repeat closely enough to be marked by rule."""
    x, factor, runs = source.signal, FS / 250, []
    band = sps.butter(2, (1.5, 12), "band", fs=FS, output="sos")
    for first, last, rhythm in datasets.rhythms(source.name):
        starts = range(int(first * factor), min(int(last * factor), len(x)) - _STEADY, _STEADY // 2)
        for start in starts if rhythm == "VT" else ():
            for lead in x[start : start + _STEADY].T:
                wave = sps.sosfiltfilt(band, lead)
                echo = sps.correlate(wave, wave)[len(wave) - 1 :]
                period = _FASTEST + echo[_FASTEST : 2 * FS // 3].argmax()
                if echo[period] > 0.72 * echo[0]:
                    runs.append(_looped_cycles(source.name, lead, wave, period))
    return runs[:: len(runs) // _MOST_RUNS + 1]


def _looped_cycles(name, lead, wave, period):
    """The whole cycles of a stretch, repeated, with marks at the tops and at the bottoms of ``wave``."""
    tops, bottoms = (sps.find_peaks(sign * wave, distance=0.75 * period)[0] for sign in (1, -1))
    start, end = tops[1], tops[-2]
    piece = lead[start:end] - np.linspace(lead[start], lead[end], end - start, endpoint=False)
    copies = len(piece) * np.arange(_SHORTEST // len(piece) + 1)[:, None]
    tops, bottoms = (
        (marks[(marks >= start) & (marks < end)] - start + copies).ravel()
        for marks in (tops, bottoms)
    )
    return plain(name, np.tile(piece, len(copies))[:, None], tops, opposite=bottoms)


def load_sources(parts):
    """By kind, from the records in these parts of each set."""
    malignant = [
        annotated(n) for folder in ("cudb", "vfdb") for n in datasets.records(folder, *parts)
    ]
    strips = [model_labelled(name) for name in datasets.records("cinc2017", *parts)]
    strips = [source for source in strips if len(source.signal) > _SHORTEST]
    bedside = [model_labelled(n) for n in datasets.records("cinc2015", *parts) if n[9] != "f"]
    bedside += [model_labelled(name) for name in datasets.records("qtdb", *parts)]
    classes = datasets.handheld_classes()
    people, movement = zip(*map(moving, datasets.records("motion", *parts)))
    many_leads = [name for folder in hard_leads.SETS for name in datasets.records(folder, *parts)]
    return {
        "hard": [source for name in many_leads for source in hardest_leads(name)],
        "moving": list(people),
        "movement": [s for s in movement if len(s.signal) > _SHORTEST // 4],
        "holter": [annotated(n) for n in datasets.DETECTOR_TRAINING],
        "malignant": malignant,
        "tachycardia": [
            run for s in malignant if s.name.startswith("vfdb") for run in steady_tachycardia(s)
        ],
        "resting": [
            pair for name in datasets.records("ludb", *parts) for pair in twelve_leads(name)
        ],
        "handheld": [s for s in strips if s.known.mean() > 0.75],
        "bedside": [s for s in bedside if s.known.mean() > 0.75],
        "noise": [s for s in strips if classes[s.name] == "~" and not s.known.any()],
    }
