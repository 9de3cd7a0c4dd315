"""Sequences of described beats for the labeller, each with what is known of its class and rhythm."""

from typing import NamedTuple

import numpy as np
from scipy import signal as sps

from streamecg.heart.labels import network
from streamecg.heart.labels.patient_features import PatientFeatures
from streamecg.heart.labels.training import cut_beats
from streamecg.heart.matching import match
from tools import datasets
from tools.training.composed import Composer, person_from
from tools.training.detector_sources import annotated, plain, resampled, twelve_leads
from tools.training.intervals import Intervals
from tools.training.noises import FS, Noises

# What a beat may be in a record of which only the whole is known, and how far that is trusted.
_HANDHELD = {"N": ("NQ", 1.0), "A": ("NVQ", 1.0), "O": (network.CLASSES, 0.0), "~": ("NQ", 0.3)}


class Sequence(NamedTuple):
    """A row for each beat. ``inputs`` are the second network's, without the timing network's verdict."""

    name: str
    kind: str
    inputs: np.ndarray
    allowed: np.ndarray
    weight: np.ndarray
    fibrillation: np.ndarray


def described(signal, fs):
    """The positions of the beats that the detector finds, and the inputs of each."""
    cuts = [cut for cut in cut_beats(signal, fs) if cut.segment is not None]
    if len(cuts) < 3:
        return np.empty(0), np.empty((0, 0))
    patient = PatientFeatures()
    features = np.array([patient.describe(cut.segment, cut.before, cut.after) for cut in cuts])
    facts = np.array(
        [
            (c.beat.position, c.beat.quality, c.beat.template_correlation, c.before, c.after)
            for c in cuts
        ]
    )
    intervals = np.c_[np.r_[np.nan, facts[:-1, 3]], facts[:, 3:]]
    follows_odd = np.r_[False, features[:-1, network.QRS_LIKE] > network.ODD_SHAPE]
    timing = network.timing_inputs(intervals, follows_odd)
    return facts[:, 0], np.c_[features, facts[:, 1:3], timing].astype("f4")


def _allowing(choices):
    rows = [[name in choice for name in network.CLASSES] for choice in choices]
    return np.array(rows, bool).reshape(-1, len(network.CLASSES))


def without_long_runs(allowed):
    """Deep in a run of S beats, nothing tells them from a runner's, and runners are commoner."""
    is_s = allowed[:, 1] & ~allowed[:, 0]
    allowed[is_s & (np.convolve(np.r_[is_s, 0], np.ones(24))[: len(is_s)] >= 23)] = _allowing("N")
    return allowed


def with_truth(name, kind, signal, fs, marks, classes, fibrillation):
    """A beat that was found where none is marked is a Q."""
    places, inputs = described(signal, fs)
    choices = ["Q"] * len(places)
    for true, found in match(marks, places, 0.15 * fs):
        choices[found] = classes[true]
    rhythm = fibrillation[np.minimum(np.searchsorted(marks, places), len(marks) - 1)]
    return Sequence(
        name, kind, inputs, without_long_runs(_allowing(choices)), np.ones(len(places)), rhythm
    )


def with_verdict(name, kind, signal, fs, choice, weight, fibrillation):
    places, inputs = described(signal, fs)
    each = np.ones(len(places))
    return Sequence(
        name, kind, inputs, _allowing([choice] * len(places)), weight * each, fibrillation * each
    )


def spoilt(signal, marks, noises):
    """With bouts of noise, and perhaps junk before the electrodes settle."""
    rng, signal = noises.rng, signal.astype(float)
    slope = np.abs(signal[9:] - signal[:-9])
    size = np.median([slope[max(at - 20, 0) : at + 20].max() for at in marks[:-1].astype(int)[:40]])
    loudness = rng.choice([0.1, 0.4, 0.8])
    for first in range(0, len(signal), 20 * FS):
        piece = signal[first : first + 20 * FS]
        if len(piece) > 2 * FS and rng.random() < 0.65:
            noise = np.clip(noises.noise(len(piece), size), -8 * size, 8 * size)
            piece += loudness * noise * sps.windows.tukey(len(piece), 0.05)
    if rng.random() < 0.15:
        junk = signal[: int(rng.uniform(1, 8) * FS)]
        junk += 4 * noises.noise(len(junk), size)
    return signal


def truth_of(source):
    """For each annotated beat, its class and whether the atria fibrillate (NaN if not known)."""
    classes = [datasets.CLASS_OF.get(symbol, network.CLASSES) for symbol in source.symbols]
    stored, episodes = datasets.annotations(source.name)[0], datasets.rhythms(source.name)
    fibrillation = datasets.within(stored, episodes, ["AFIB"]) * 1.0
    is_unknown = datasets.within(stored, episodes, ["AFL"]) | source.name.startswith("svdb")
    return np.array(classes), np.where(is_unknown, np.nan, fibrillation)


def _piece_around(beat):
    return slice(max(beat - 100, 0), max(beat + 40, 140))


def _turned(source, span, angle):
    """The lead at ``angle`` to the first during these beats, and their samples in it."""
    start = max(int(source.beats[span][0]) - FS // 3, 0)
    leads = source.signal[start : int(source.beats[span][-1]) + FS // 3]
    return leads[:, 0] * np.cos(angle) + leads[:, -1] * np.sin(angle), source.beats[span] - start


def holter_sequences(name, noises):
    """Each lead as it is, and pieces of it mixed, stretched and spoilt."""
    rng, source = noises.rng, annotated(name)
    classes, fibrillation = truth_of(source)
    for c, lead in enumerate(source.signal.T):
        yield with_truth(
            name,
            "second lead" if c else "first lead",
            lead,
            FS,
            source.beats,
            classes,
            fibrillation,
        )
    ectopic = np.flatnonzero(classes != "N")
    for _ in range(2 + min(len(ectopic) // 10, 10)):
        span = _piece_around(rng.choice(ectopic) if len(ectopic) else rng.integers(len(classes)))
        lead, marks = _turned(source, span, rng.normal(0, 0.7))
        fs = FS * np.exp(rng.uniform(-0.15, 0.22))
        yield with_truth(
            name,
            "spoilt",
            spoilt(lead, marks, noises),
            fs,
            marks,
            classes[span],
            fibrillation[span],
        )


def turned_sequences(name, rng):
    """Clean pieces around ventricular beats, seen from any direction in the plane of the two leads.

    From some directions the complex looks normal, and only its timing and T wave tell.
    """
    source = annotated(name)
    classes, fibrillation = truth_of(source)
    ventricular = np.flatnonzero(classes == "V")
    for _ in range(min(len(ventricular) // 3, 24) if source.signal.shape[1] > 1 else 0):
        span = _piece_around(rng.choice(ventricular))
        lead, marks = _turned(source, span, rng.uniform(0, 2 * np.pi))
        fs = FS * np.exp(rng.uniform(-0.1, 0.3))
        yield with_truth(name, "turned", lead, fs, marks, classes[span], fibrillation[span])


def handheld_sequence(name):
    x, fs = datasets.signal(name)
    verdict = datasets.handheld_classes()[name]
    return with_verdict(
        name, f"handheld {verdict}", x[:, 0], fs, *_HANDHELD[verdict], verdict == "A"
    )


def bedside_sequences(name):
    """A false ventricular alarm is mostly noise, and a plain tachycardia is not ventricular."""
    if datasets.alarm(name) in (("Ventricular_Tachycardia", False), ("Tachycardia", True)):
        x, fs = datasets.signal(name)
        for lead in x.T:
            yield with_verdict(name, "bedside", lead, fs, "NSQ", 0.4, np.nan)


def composed_sequences(parts, days, noises, count):
    sources = [pair for name in datasets.records("ludb", *parts) for pair in twelve_leads(name)][
        ::2
    ]
    for name in datasets.records("cinc2017", *parts):
        if datasets.handheld_classes()[name] == "N":
            x = resampled(name)[0]
            sources.append(
                plain(name, x, np.array([cut.beat.position for cut in cut_beats(x[:, 0], FS)]))
            )
    people = [person for source in sources if (person := person_from(source, -1))]
    holter = [
        annotated(name) for name in datasets.LABEL_TRAINING if datasets.part_of(name) in parts
    ]
    composer = Composer(people, holter, Intervals(days, noises.rng), noises)
    for _ in range(count):
        signal, marks, run = composer.one(noises.rng.integers(50, 150))
        yield with_truth(
            "", "composed", spoilt(signal, marks, noises), FS, marks, run.classes, run.fibrillation
        )


def recorded_sequences(parts, noises):
    for name in datasets.LABEL_TRAINING + datasets.records("stdb"):
        if datasets.part_of(name) in parts:
            yield from holter_sequences(name, noises)
            yield from turned_sequences(name, noises.rng)
    yield from map(handheld_sequence, datasets.records("cinc2017", *parts))
    for name in datasets.records("cinc2015", *parts):
        yield from bedside_sequences(name)


def all_sequences(parts, days):
    noises = Noises(np.random.default_rng(0))
    sequences = [*recorded_sequences(parts, noises), *composed_sequences(parts, days, noises, 4000)]
    return [sequence for sequence in sequences if len(sequence.inputs)]
