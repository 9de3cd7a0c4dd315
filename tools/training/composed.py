"""ECG composed from one person's real beats and another's intervals, to train the labeller on."""

from typing import NamedTuple

import numpy as np
from scipy import signal as sps

from tools.training.intervals import UNKNOWN
from tools.training.noises import FS
from tools.training.tachycardia import ventricular_shapes

# Samples before and after the R peak; the P wave is what comes before the first _QRS of them.
_BEFORE, _AFTER, _QRS = 100, 180, 24
_TIME = np.arange(-_BEFORE, _AFTER)


class Person(NamedTuple):
    """Successive normal beats of one lead, with a QRS swing of 1, and their usual interval."""

    name: str
    beats: np.ndarray
    interval: float


def person_from(source, lead):
    """None unless the lead has several like beats in a slow, steady rhythm."""
    x, marks = source.signal[:, lead], source.beats.round().astype(int)
    steps = np.diff(marks)
    usual = np.median(steps) if len(steps) > 8 else 0
    if usual < 0.62 * FS:
        return None
    steady = np.abs(steps / usual - 1) < 0.15
    marks = marks[1:-1][steady[1:] & steady[:-1]]
    marks = marks[(marks > _BEFORE) & (marks < len(x) - _AFTER)][:40]
    if len(marks) < 6:
        return None
    beats = x[marks[:, None] + _TIME].astype(float)
    beats -= np.linspace(beats[:, :10].mean(axis=1), beats[:, -10:].mean(axis=1), len(_TIME)).T
    beats = beats[np.corrcoef(np.median(beats, axis=0), beats)[0, 1:] > 0.9]
    if len(beats) < 6:
        return None
    swing = np.ptp(beats.mean(axis=0)[np.abs(_TIME) < _QRS])
    return Person(source.name, beats * sps.windows.tukey(len(_TIME), 0.12) / swing, usual / FS)


def with_tachycardia(run, rng):
    """The run with a stretch of ventricular tachycardia in it."""
    first = rng.integers(15, len(run.intervals) - 10)
    span = slice(first, first + rng.choice([3, 4, 5, 6, 8, 12, 25, 50]))
    count, period = len(run.intervals[span]), rng.uniform(0.27, 0.58)
    run.intervals[span] = period * np.exp(rng.uniform(0.005, 0.12) * rng.standard_normal(count))
    run.intervals[span.stop : span.stop + 1] *= rng.uniform(1, 1.7)
    run.classes[span], run.fibrillation[span] = "V", np.nan
    return run


def with_atrial_tachycardia(run, rng):
    """The same sudden, quick run as ``with_tachycardia`` gives, but with the usual complexes."""
    first = rng.integers(15, len(run.intervals) - 10)
    span = slice(first, first + rng.choice([3, 5, 8, 12, 25, 50]))
    period = min(rng.uniform(0.29, 0.55), 0.75 * np.median(run.intervals[:first]))
    jitter = rng.uniform(0.005, 0.05) * rng.standard_normal(len(run.intervals[span]))
    run.intervals[span] = max(period, 0.28) * np.exp(jitter)
    run.intervals[span.stop : span.stop + 1] *= rng.uniform(1, 1.7)
    run.classes[span], run.fibrillation[span] = "S", np.nan
    return run


def with_untimely_ventricular_beats(run, rng):
    """Ventricular beats whose timing says little: hardly early, late, or with no pause after them."""
    earliness, pause = rng.uniform(-0.15, 0.35), rng.uniform(-0.1, 1)
    for at in np.flatnonzero(rng.random(len(run.intervals) - 1) < rng.uniform(0.05, 0.5)):
        if at > 3 and run.classes[at - 1] == "N":
            run.classes[at] = "V"
            run.intervals[at] = max(run.intervals[at] * (1 - earliness + rng.normal(0, 0.03)), 0.28)
            run.intervals[at + 1] *= 1 + pause * earliness
    return run


def with_fusion_beats(run, rng):
    """A ventricular focus that fires as the sinus beat arrives, so that the two meet."""
    for at in np.flatnonzero(rng.random(len(run.intervals) - 1) < rng.uniform(0.05, 0.4)):
        if at > 3 and run.classes[at - 1] == run.classes[at] == "N":
            is_fused = rng.random() < 0.6
            earliness = rng.uniform(0, 0.06) if is_fused else rng.uniform(0.04, 0.2)
            run.classes[at] = "F" if is_fused else "V"
            run.intervals[at + 1] += earliness * run.intervals[at]
            run.intervals[at] *= 1 - earliness
    return run


def with_atrial_runs(run, rng):
    """A slow sinus rhythm, broken again and again by short runs from an atrial focus."""
    count, sinus = len(run.intervals), rng.uniform(0.9, 2.1)
    quick, longest = min(sinus * rng.uniform(0.33, 0.65), 0.85), rng.choice([3, 6, 12])
    names = ""
    while len(names) < count:
        names += "N" * rng.integers(1, rng.choice([3, 3, 8])) + "S" * rng.integers(1, longest + 1)
    run.classes[:], run.fibrillation[:] = list(names[:count]), 0
    spread = np.where(run.classes == "S", rng.uniform(0.02, 0.08), rng.uniform(0.03, 0.2))
    run.intervals[:] = np.where(run.classes == "S", quick, sinus) * np.exp(
        spread * rng.standard_normal(count)
    )
    return run


def with_late_atrial_beats(run, rng):
    """A steady rhythm with atrial beats that are only a little early; their P waves tell."""
    count, earliness = len(run.intervals), rng.uniform(0.05, 0.16)
    wander = rng.uniform(0, 0.03) * np.sin(np.arange(count) * rng.uniform(0.2, 1.6))
    run.intervals[:] = rng.uniform(0.6, 1.1) * np.exp(wander + rng.normal(0, 0.008, count))
    run.classes[:], run.fibrillation[:] = "N", 0
    for at in np.flatnonzero(rng.random(count - 1) < rng.uniform(0.05, 0.6)):
        if at > 3 and run.classes[at - 1] == "N":
            run.classes[at] = "S"
            run.intervals[at] *= 1 - earliness * rng.uniform(0.7, 1.3)
            run.intervals[at + 1] *= 1 + earliness * rng.uniform(0, 0.8)
    return run


# How often a run of real intervals is changed in each way.
_CHANGES = {
    with_tachycardia: 0.24,
    with_atrial_tachycardia: 0.08,
    with_untimely_ventricular_beats: 0.08,
    with_atrial_runs: 0.07,
    with_late_atrial_beats: 0.05,
    with_fusion_beats: 0.05,
    None: 0.43,
}


class Composer:
    def __init__(self, people, holter, intervals, noises):
        self.people, self.intervals, self.noises, self.rng = people, intervals, noises, noises.rng
        self.ventricular = [
            shape / np.ptp(shape)
            for source in holter
            for shape in ventricular_shapes(
                source.signal, source.beats[source.symbols == "V"], self.rng
            )
        ]

    def one(self, count):
        """A signal, the samples of its beats, and their ``Run``."""
        rng = self.rng
        run = self.intervals.one(count)
        run.classes[run.classes == UNKNOWN] = "N"
        if change := rng.choice(list(_CHANGES), p=list(_CHANGES.values())):
            run = change(run, rng)
        person = self.people[rng.integers(len(self.people))]
        # Where timing cannot tell a ventricular beat from another, its shape must.
        is_plain = change in (with_tachycardia, with_untimely_ventricular_beats, with_fusion_beats)
        foci = [
            self._focus() if is_plain or rng.random() < 0.65 else self._lookalike(person)
            for _ in range(rng.integers(1, 3))
        ]
        marks = (np.cumsum(np.minimum(run.intervals, 2.8)) * FS).astype(int) + _BEFORE
        signal = np.zeros(marks[-1] + 2 * _AFTER)
        paces = sps.lfilter([0.2], [1, -0.8], run.intervals, zi=[0.8 * run.intervals[0]])[0]
        ectopic_p, aberrance = rng.uniform(-1, 1.1), rng.choice([0, 0, 0, 0.1, 0.2])
        sizes = np.exp(rng.uniform(0, 0.15) * np.sin(marks / FS * rng.uniform(0.6, 4)))
        for i, (at, name, is_fibrillation) in enumerate(
            zip(marks, run.classes, run.fibrillation == 1)
        ):
            beat, pace = person.beats[i % len(person.beats)].copy(), paces[i] / person.interval
            if name == "V":
                beat = foci[rng.random() < 0.15 and len(foci) > 1] + 0.5 * (
                    beat - person.beats.mean(axis=0)
                )
                pace = (paces[i] + run.intervals[i]) / 1.3
            elif name == "F":
                beat += rng.uniform(0.25, 0.6) * (foci[0] - beat * (_TIME > -_QRS))
            elif is_fibrillation or name == "S":
                usual_p = person.beats.mean(axis=0) * np.clip((-_TIME - _QRS) / 8, 0, 1)
                beat += -usual_p + (0 if is_fibrillation else ectopic_p) * np.roll(usual_p, 7)
                beat += (name == "S") * aberrance * rng.random() * foci[0]
            signal[at - _BEFORE : at + 2 * _AFTER] += sizes[i] * _at_pace(beat, pace)
        ripple = self.noises.fibrillation(len(signal)) * rng.uniform(0, 0.05)
        signal += ripple * np.interp(np.arange(len(signal)), marks, run.fibrillation == 1)
        return signal, marks, run

    def _lookalike(self, person):
        """In one lead, a ventricular complex can look much like the others. The ventricles recover in
        another order too, so the T wave differs even then."""
        rng = self.rng
        time = _TIME * np.exp(rng.uniform(-0.3, 0.1))
        own = np.interp(time, _TIME, person.beats.mean(axis=0), 0, 0)
        own *= np.clip((_TIME + _QRS + 8) / 8, 0, 1) * np.exp(rng.normal(0, 0.3))
        t_wave = np.clip((_TIME - _QRS) / 20, 0, 1)
        share = rng.uniform(0.1, 0.35) + rng.uniform(0, 0.7) * t_wave
        return own * (1 - rng.random() * t_wave) + share * self._focus()

    def _focus(self):
        rng = self.rng
        shape = self.ventricular[rng.integers(len(self.ventricular))]
        time = (np.arange(len(shape)) - 54) * np.exp(rng.uniform(-0.15, 0.3))
        return (
            np.interp(_TIME, time, shape, 0, 0) * np.exp(rng.normal(0.3, 0.4)) * rng.choice([-1, 1])
        )


def _at_pace(beat, pace):
    """The P and T waves close in on the complex when intervals are ``pace`` times their own."""
    pace = min(pace, 1.6)
    start, end = -_QRS - (_BEFORE - _QRS) * min(pace, 1) ** 0.4, _QRS + (_AFTER - _QRS) * pace**0.6
    moved = np.interp(_TIME, [-_BEFORE, -_QRS, _QRS, _AFTER], [start, -_QRS, _QRS, end])
    return np.interp(np.arange(-_BEFORE, 2 * _AFTER), moved, beat, 0, 0)
