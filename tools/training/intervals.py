"""Runs of annotated intervals from whole-day recordings, taken to other rates, ramps and breathing."""

from typing import NamedTuple

import numpy as np

from tools import datasets

UNKNOWN = "?"
_SHARES = {"ectopic": 0.36, "ltafdb": 0.3, "nsrdb": 0.22, "afdb": 0.12}


class Run(NamedTuple):
    """For each beat: the seconds since the last, its class, and 1 in atrial fibrillation (NaN in flutter)."""

    intervals: np.ndarray
    classes: np.ndarray
    fibrillation: np.ndarray


def load_day(name):
    is_checked = "/afdb/" not in name
    samples, symbols, _ = datasets.annotations(name, "atr" if is_checked else "qrs")
    classes = np.array([datasets.CLASS_OF.get(symbol, UNKNOWN) for symbol in symbols])
    classes[~np.isin(classes, list("NSV")) | (not is_checked)] = UNKNOWN
    episodes = [] if "/nsrdb/" in name else datasets.rhythms(name)
    fibrillation = datasets.within(samples, episodes, ["AFIB"]).astype("f4")
    fibrillation[datasets.within(samples, episodes, ["AFL"])] = np.nan
    intervals = np.diff(samples, prepend=samples[0] - 100) / (128 if is_checked else 250)
    return Run(intervals.astype("f4"), classes, fibrillation)


def load_days(parts):
    names = [
        n
        for folder in ("ltafdb", "nsrdb", "afdb")
        for n in datasets.records(f"intervals/{folder}", *parts)
    ]
    return {name: load_day(name) for name in names}


class Intervals:
    def __init__(self, days, rng):
        self.rng = rng
        self.days = {
            kind: [day for name, day in days.items() if f"/{kind}/" in name] for kind in _SHARES
        }
        self.ectopic = [
            (day, at)
            for day in self.days["ltafdb"]
            for places, most in ((day.classes == "S", 500), (day.classes == "V", 120))
            for at in rng.permutation(np.flatnonzero(places))[:most]
        ]

    def one(self, count):
        rng = self.rng
        kind = list(_SHARES)[np.searchsorted(np.cumsum(list(_SHARES.values())), rng.random())]
        if kind == "ectopic":
            day, at = self.ectopic[rng.integers(len(self.ectopic))]
            first = min(max(at - rng.integers(count), 0), len(day.intervals) - count)
        else:
            day = self.days[kind][rng.integers(len(self.days[kind]))]
            first = rng.integers(len(day.intervals) - count)
        run = Run(*(part[first : first + count].copy() for part in day))
        return run._replace(intervals=self._varied(run.intervals, is_healthy=kind == "nsrdb"))

    def _varied(self, intervals, *, is_healthy):
        rng, beat = self.rng, np.arange(len(intervals))
        logs = np.log(np.clip(intervals, 0.2, 4))
        usual = np.median(logs)
        change = np.full(len(beat), rng.normal(0, 0.1))
        if rng.random() < (0.6 if is_healthy else 0.15):  # any rate from 30 to 220
            change[:] = (
                rng.uniform(np.log(0.27 if is_healthy else 0.4), np.log(2 if is_healthy else 1.4))
                - usual
            )
        if is_healthy and change[0] < -0.3:  # a running heart is very steady
            logs = usual + (logs - usual) * np.where(
                np.abs(logs - usual) < 0.2, rng.uniform(0.1, 1), 1
            )
        for _ in range(rng.integers(4) if rng.random() < (0.6 if is_healthy else 0.1) else 0):
            width = np.exp(rng.uniform(np.log(0.8), np.log(20)))
            height = rng.uniform(-1, 1) * min(0.33 * width, 0.6)
            change += height * (0.5 + 0.5 * np.tanh((beat - rng.uniform(0, len(beat))) / width))
        change = np.clip(change, np.log(0.26) - usual, np.log(2.1) - usual)
        if is_healthy and rng.random() < 0.5:
            change += self._breathing(len(beat)) * np.clip(
                np.exp(usual + change) / 0.8 - 0.4, 0.05, 0.7
            )
        return np.maximum(np.exp(logs + change), 0.21)

    def _breathing(self, count):
        """The heart slows at once on breathing out, and speeds up more gradually."""
        rng = self.rng
        beats_a_breath = np.exp(rng.uniform(np.log(3.5), np.log(14)))
        phase = (
            2
            * np.pi
            * np.cumsum(np.exp(rng.normal(0, rng.uniform(0, 0.3), count)))
            / beats_a_breath
        )
        wave = np.sin(phase) + rng.uniform(0, 0.35) * np.sin(2 * phase + rng.normal(0, 0.7))
        depth = rng.uniform(0.03, min(0.06 * beats_a_breath, 0.4))
        return wave * depth * np.exp(0.3 * np.sin(phase / rng.uniform(2, 9)))
