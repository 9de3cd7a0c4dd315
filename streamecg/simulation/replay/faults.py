"""Faults that a replay acts out once: at a set time, or on a command."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.io.files.recording import Recording
from streamecg.simulation.replay.noise_mixer import (
    NoiseSource,
    noise_sources,
    noisy_columns,
    parse_noises,
)
from streamecg.simulation.synthetic.noise import MODELS

DROPOUT, DISCONNECT, LEAD_OFF = "dropout", "disconnect", "lead-off"
_NOT_NOISES = DROPOUT, DISCONNECT, LEAD_OFF
MOST_FAULTS = 100
# Sums of seconds are off by less than this.
_ROUNDING = 1e-7


class Fault(NamedTuple):
    """A fault that begins ``at`` seconds of played signal. A noise's ``kind`` is ``SOURCE[:DB]``."""

    kind: str
    at: float
    seconds: float

    def covers(self, played: Array | float) -> Array:
        """Whether it is on at each of these seconds of played signal."""
        since = np.asarray(played) - self.at + _ROUNDING
        return (since >= 0) & (since < self.seconds)


def parse_fault(text: str) -> Fault:
    """Reads ``KIND@AT:FOR``."""
    kind, _, times = str(text).rpartition("@")
    with suppress(ValueError):
        at, seconds = map(float, times.split(":"))
        if kind.strip() and 0 <= at < math.inf and seconds > 0:
            return Fault(kind.strip(), at, seconds)
    raise SettingsError(f"--fault is {text!r}; give KIND@AT:FOR in seconds, such as lead-off@30:5.")


def is_built_in(kind: str) -> bool:
    """Whether a kind of fault needs no file."""
    noises = [] if kind in _NOT_NOISES else parse_noises([kind], None)
    return kind in _NOT_NOISES or (bool(noises) and all(n.source in MODELS for n in noises))


def kinds_text() -> str:
    return ", ".join([*_NOT_NOISES, *MODELS])


class Faults:
    """The faults that are on or still to come, and what they do to the signals.

    ``follow`` must name the signals first.
    """

    def __init__(self, faults: Iterable[Fault], seed: int) -> None:
        self._faults, self._seed = [*faults], seed
        self._signals: Mapping[str, Recording] = {}
        self._noises: dict[tuple[str, Fault], list[NoiseSource]] = {}

    def follow(self, signals: Mapping[str, Recording]) -> None:
        """Turns to these ECG or EEG signals, by the keys of their outlets. Noises are sized against them."""
        self._signals, self._noises = signals, {}
        for fault in self._faults:
            self._make_noises(fault)

    def add(self, fault: Fault) -> None:
        if len(self._faults) >= MOST_FAULTS:
            raise SettingsError(f"There are {MOST_FAULTS} faults already; end them with clear.")
        if fault.kind not in (DROPOUT, DISCONNECT) and not self._signals:
            raise SettingsError(f"No stream is an ECG or an EEG; use {DROPOUT} or {DISCONNECT}.")
        self._make_noises(fault)
        self._faults = [*self._faults, fault]

    def clear(self, played: float) -> None:
        """Ends the faults that are on now."""
        self._keep([fault for fault in self._faults if fault.at > played + _ROUNDING])

    def forget_past(self, played: float) -> None:
        if self._faults:
            self._keep([fault for fault in self._faults if fault.at + fault.seconds > played])

    def on_at(self, played: float) -> tuple[str, ...]:
        """The kinds of fault that are on at this second of played signal."""
        return tuple(dict.fromkeys(f.kind for f in self._faults if f.covers(played)))

    def is_lost(self, played: Array) -> Array | None:
        """Which of the samples at these seconds are not sent; None if all are."""
        lost = [f.covers(played) for f in self._faults if f.kind in (DROPOUT, DISCONNECT)]
        return np.any(lost, axis=0) if np.any(lost) else None

    def spoil(self, key: str, samples: Array, played: Array) -> Array:
        """Returns the samples of one outlet, with the noises added, and flat while the leads are off."""
        if key not in self._signals or not self._faults:
            return samples
        columns, samples = noisy_columns(self._signals[key].info), samples.copy()
        for fault in sorted(self._faults, key=lambda fault: fault.kind == LEAD_OFF):
            rows = np.flatnonzero(fault.covers(played))
            for source in self._noises.get((key, fault), ()):
                samples[rows[:, None], columns] += source.gains * source.take(len(rows))
            if fault.kind == LEAD_OFF:
                samples[rows[:, None], columns] = 0.0
        return samples

    def _keep(self, faults: list[Fault]) -> None:
        self._faults = faults
        self._noises = {key: noise for key, noise in self._noises.items() if key[1] in faults}

    def _make_noises(self, fault: Fault) -> None:
        if fault.kind in _NOT_NOISES:
            return
        noises = parse_noises([fault.kind], None)
        for number, (key, signal) in enumerate(self._signals.items(), 1):
            width = len(noisy_columns(signal.info))
            try:
                sources = noise_sources(signal, noises, self._seed + number, width=width)
            except SettingsError:
                raise SettingsError(
                    f"There is no fault {fault.kind!r}; use a recording of noise, or one of {kinds_text()}."
                ) from None
            for source in sources:  # some noises come only now and then, and a fault is wanted now
                source.take(int(np.argmax(source.measured.any(axis=1))))
            self._noises[key, fault] = sources
