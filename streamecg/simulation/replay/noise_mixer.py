"""Adds modelled or recorded noise to a recording, at a chosen signal-to-noise ratio."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from streamecg.core.channels import ChannelKind, kinds_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.files.reading import is_cached, locate, read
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
        raise SettingsError("--snr needs a noise; add --noise, as in --noise white.")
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
        if is_cached(name):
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


def noisy_columns(info: SignalInfo) -> list[int]:
    """Returns the channels that get noise: all but other sensors and noise references."""
    spared = ChannelKind.AUXILIARY, ChannelKind.NOISE
    return [c for c, kind in enumerate(kinds_of(info)) if kind not in spared]


class NoiseSource:
    """One endless noise, and the ``gains`` that give it the right size in each noisy channel.

    ``measured`` is the stretch that the gains go by, and ``has_ratio`` says that they give a stated
    signal-to-noise ratio.
    """

    def __init__(
        self, blocks: Iterator[Array], measured: Array, gains: Array, *, has_ratio: bool
    ) -> None:
        self._blocks, self._ready = blocks, RingBuffer(measured.shape[1])
        self.measured, self.gains, self.has_ratio = measured, gains, has_ratio

    def take(self, count: int) -> Array:
        """Returns the next samples, without the gains."""
        while len(self._ready.rows) < count:
            self._ready.append(next(self._blocks))
        return self._ready.take(count)


def noise_sources(
    recording: Recording, noises: Sequence[Noise], seed: int, *, width: int
) -> list[NoiseSource]:
    """Makes each noise with ``width`` columns, and sizes it against the recording's first minute."""
    if not noises:
        return []
    fs, columns = recording.info.fs, noisy_columns(recording.info)
    signal = _first_minute(recording.blocks(), fs)[: round(_MEASURED_SECONDS * fs), columns]
    spans = np.ma.masked_invalid(signal)
    pieces = np.array_split(spans, max(round(len(signal) / (_SPAN_SECONDS * fs)), 1))
    power = np.ma.stack([piece.var(axis=0) for piece in pieces]).mean(axis=0).filled(0)
    ranges = np.ma.stack([np.ma.ptp(piece, axis=0) for piece in pieces])
    size = np.ma.median(ranges, axis=0).filled(0)
    sources = []
    for index, (name, snr) in enumerate(noises):
        if name in MODELS:
            blocks = segments(name, fs, width, (seed, index))
        else:
            blocks, snr = _recorded(name, fs, width), snr or 0.0
        start = _first_minute(blocks, fs)
        measured = start if name in MODELS else start[: len(signal)]
        own = np.mean(measured**2, axis=0)
        gains = size if snr is None else np.sqrt(power / (own + 1e-300) / 10 ** (snr / 10))
        sources.append(
            NoiseSource(chain([start], blocks), measured, gains, has_ratio=snr is not None)
        )
    return sources


class NoiseMixer:
    """Adds noises to the ECG and EEG channels of a recording, block by block.

    ``info`` describes the output.
    """

    def __init__(self, recording: Recording, noises: Sequence[Noise], seed: int) -> None:
        self.info, self._columns = recording.info, noisy_columns(recording.info)
        self._sources = noise_sources(recording, noises, seed, width=len(self._columns))

    def add(self, block: Array) -> Array:
        """The next block of the recording, with the noises added."""
        noisy = block.copy()
        for source in self._sources:
            noisy[:, self._columns] += source.gains * source.take(len(block))
        return noisy
