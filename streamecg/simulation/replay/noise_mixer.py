"""Adds modelled or recorded noise to a recording, at a chosen signal-to-noise ratio."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.files.reading import locate, read
from streamecg.io.files.recording import Recording
from streamecg.simulation.synthetic.noise import MODELS, SEGMENT_SECONDS, segments

# Signal and noise are both measured over their first minute.
_MEASURED_SECONDS = 60
# The signal is measured in spans of this length, so that its own wander does not count.
_SPAN_SECONDS = 2
_LOWEST_SNR, _HIGHEST_SNR = -100, 200
_ALIASES = {"hum": "mains", "hum60": "mains60", "emg": "muscle", "motion": "movement",
            "electrosurgery": "surgery", "baseline": "wander", "bernoulli-gaussian": "bernoulli"}  # fmt: skip


class Noise(NamedTuple):
    """A noise to add: a model or a recording. With no ``snr`` in dB, a model has its own size."""

    source: str
    snr: float | None


def parse_noises(texts: Sequence[str], snr: float | None) -> list[Noise]:
    """The noises in ``SOURCE[:DB],…``. Those with no ratio of their own share ``snr`` equally."""
    noises = []
    for text in filter(None, map(str.strip, ",".join(texts).split(","))):
        source, _, level = text.rpartition(":")
        try:
            noise = Noise(source, float(level)) if source else Noise(text, None)
        except ValueError:
            noise = Noise(text, None)
        noises.append(noise._replace(source=_ALIASES.get(noise.source, noise.source)))
    ratios = [ratio for ratio in (snr, *(noise.snr for noise in noises)) if ratio is not None]
    if not all(_LOWEST_SNR <= ratio <= _HIGHEST_SNR for ratio in ratios):
        raise SettingsError(
            f"A signal-to-noise ratio is out of range; use {_LOWEST_SNR} to {_HIGHEST_SNR} dB."
        )
    if snr is not None and not noises:
        raise SettingsError("--snr needs something to add; name it with --noise.")
    sharing = sum(noise.snr is None for noise in noises)
    if snr is None or not sharing:
        return noises
    share = snr + 10 * math.log10(sharing)
    return [noise if noise.snr is not None else noise._replace(snr=share) for noise in noises]


def _recorded(name: str, fs: float, channels: int) -> Iterator[Array]:
    """A recording as endless noise at this rate."""
    try:
        path = locate(name)
    except StreamEcgError as error:
        if name.startswith("physionet:"):
            raise
        raise SettingsError(
            f"--noise takes a recording or one of {', '.join(MODELS)}. {error}"
        ) from None
    from scipy.signal import resample_poly

    samples, info = read(path)
    samples = np.nan_to_num(samples - np.nanmean(samples, axis=0))
    if info.fs != fs:
        samples = resample_poly(samples, round(fs), round(info.fs), axis=0)
    pieces = np.array_split(samples, math.ceil(len(samples) / (SEGMENT_SECONDS * fs)))
    # Mirrored at its end, so that it repeats without a step.
    there_and_back = cycle([*pieces, *(piece[::-1] for piece in reversed(pieces))])
    return (piece[:, np.arange(channels) % info.channels] for piece in there_and_back)


def _first_minute(blocks: Iterator[Array], fs: float) -> Array:
    parts: list[Array] = []
    while (
        sum(map(len, parts)) < _MEASURED_SECONDS * fs and (part := next(blocks, None)) is not None
    ):
        parts.append(part)
    return np.concatenate(parts)


class NoiseMixer:
    """Adds noises to the ECG and EEG channels of a recording, block by block."""

    def __init__(self, recording: Recording, noises: Sequence[Noise], seed: int) -> None:
        fs = recording.info.fs
        self._columns = [
            c
            for c, role in enumerate(kinds_of(recording.info))
            if role is not ChannelKind.AUXILIARY
        ]
        self._sources: list[tuple[Iterator[Array], Array]] = []
        self._parts = [RingBuffer(len(self._columns)) for _ in noises]
        if not noises:
            return
        signal = _first_minute(recording.blocks(), fs)[
            : round(_MEASURED_SECONDS * fs), self._columns
        ]
        spans = np.ma.masked_invalid(signal)
        pieces = np.array_split(spans, max(round(len(signal) / (_SPAN_SECONDS * fs)), 1))
        power = np.ma.stack([piece.var(axis=0) for piece in pieces]).mean(axis=0).filled(0)
        size = np.ma.median(
            np.ma.stack([np.ma.ptp(piece, axis=0) for piece in pieces]), axis=0
        ).filled(0)
        for index, (source, snr) in enumerate(noises):
            if source in MODELS:
                blocks = segments(source, fs, len(self._columns), (seed, index))
            else:
                blocks = _recorded(source, fs, len(self._columns))
                snr = snr or 0.0
            start = _first_minute(blocks, fs)
            own = np.mean(start[: len(signal)] ** 2 if source not in MODELS else start**2, axis=0)
            gain = size if snr is None else np.sqrt(power / (own + 1e-300) / 10 ** (snr / 10))
            self._sources.append((chain([start], blocks), gain))

    def add(self, block: Array) -> Array:
        """The next block of the recording, with the noises added."""
        noisy = block.copy()
        for (blocks, gain), ready in zip(self._sources, self._parts):
            while len(ready.rows) < len(block):
                ready.append(gain * next(blocks))
            noisy[:, self._columns] += ready.take(len(block))
        return noisy
