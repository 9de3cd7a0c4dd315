"""Splits each sample into parts that the network may take away, and describes each frame to it."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.live import phase
from streamecg.cleaning.live.templates import COUNT, SHAPES, Templates
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel, kernel
from streamecg.dsp.missing import usable
from streamecg.models.model_file import columns_of

_HIGHEST_FRAME_RATE = 200
# A beat is used this many seconds after it was found, so that cleaning need not wait for the search.
BEAT_LAG = 0.25
_EDGES = (60.0, 27.0, 12.0, 5.0, 2.2, 0.9, 0.3)
BANDS = len(_EDGES) + 1
_UNDER_12_HZ, _UNDER_2_HZ = _EDGES.index(12.0), _EDGES.index(2.2)
# A sample's parts: the bands of what was not predicted, and of what was; the template's drift; the
# usual size of what is not predicted; and the offset, which no gain applies to.
RESIDUAL, PREDICTED, DRIFT, SIZE, OFFSET = 0, BANDS, 2 * BANDS, 2 * BANDS + 1, 2 * BANDS + 2
PARTS = OFFSET + 1
FEATURE_NAMES = [
    *(f"{kind}_{band}" for kind in ("residual", "predicted", "level") for band in range(BANDS)),
    *(f"in_{zone}" for zone in phase.ZONE_NAMES),
    "uncertainty", "innovation", "drift", "rarer_shape", "roughness", "beat_size", "noise_size",
    "agility", "newness", "frame_rate", "since_beat", "trust", "surge", "lasting_surge",
]  # fmt: skip
FEATURES, _COLUMN = len(FEATURE_NAMES), columns_of(FEATURE_NAMES)
# This feature falls from 1 to 0 between these many seconds after the last beat.
TRUST, _SILENCE = _COLUMN.trust, (3.0, 3.5)
# The gains of the followers that compete to predict the slow noise.
_AGILITIES = (0.03, 0.12, 0.4, 0.95)
# The offset is what lies under this many Hz. It is found afresh after a gap of this many seconds.
_OFFSET_CUTOFF, _LONG_GAP = 0.02, 0.05
# How far the residual's size may lie from its usual one, as a natural logarithm.
_LARGEST_SURGE = 4.0
# The frames that are kept to learn beats from: over 5 s.
_HISTORY = 1024

_STATE = np.dtype(
    [
        ("samples", "f8"),  # since the start, or since a long gap
        ("missing", "f8"),  # samples in a row
        ("frames", "f8"),
        ("offset", "f8"),
        ("total", "f8"),  # of the frame being filled, without the offset
        ("raw_total", "f8"),
        ("roughness", "f8"),  # of that frame, in its highest band
        ("smoothed", "f8", (2, len(_EDGES))),
        ("estimates", "f8", phase.ESTIMATES),
        ("noise", "f8"),  # the deviation of the innovations
        ("residual_size", "f8"),  # over 1 s
        ("recent_size", "f8"),  # the same over 0.2 s
        ("usual_log_size", "f8"),  # its logarithm over 20 s, which a burst moves little
        ("beat_power", "f8"),
        ("band_sizes", "f8", BANDS),
        ("followers", "f8", len(_AGILITIES)),  # of the slow noise, one for each agility
        ("follower_errors", "f8", len(_AGILITIES)),
    ],
    align=True,
)


_CLOCK = np.dtype([("seen", "i8"), ("last_beat", "f8")])


class Analyser:
    """Does all that comes before the network. Training runs this part alone.

    A frame ends with each ``hop``-th sample. ``arguments`` is what ``analyse`` takes after its outputs.
    """

    def __init__(self, fs: float, channels: int) -> None:
        self.hop = math.ceil(fs / _HIGHEST_FRAME_RATE)
        self.beat_lag = int(BEAT_LAG * fs)
        self._templates = known = Templates(fs / self.hop, channels)
        places = known.hazards.shape[1]
        # Two sets, which frames take in turn.
        beliefs = np.zeros((channels, 2, SHAPES, 2, places))
        beliefs[:, :, :, phase.PROBABILITY] = 1 / (SHAPES * places)
        # The means of the latest frames, as a ring.
        self._history = np.full((_HISTORY, channels), np.nan)
        self._clock = np.array([(0, -math.inf)], _CLOCK)
        # The sample at which each beat is to be learnt from, and its position.
        self._waiting: deque[tuple[int, float]] = deque()
        self.arguments = (
            self._clock, self.hop, float(fs), -np.expm1(-2 * np.pi * np.array(_EDGES) / fs),
            phase.zones_of(places, fs / self.hop), known.beats, known.shares, known.hazards, known.entries,
            np.zeros(channels, _STATE), beliefs, self._history,
        )  # fmt: skip

    def add_beats(self, beats: Sequence[tuple[float, int]]) -> None:
        """Takes beats as (position, samples needed), each within ``beat_lag`` of the latter."""
        self._waiting += [(known_at + self.beat_lag, position) for position, known_at in beats]

    def prepare(self) -> float:
        """Learns from the beats that are due, and returns the number of samples until the next is."""
        seen, waiting = self._clock.item()[0], self._waiting
        while waiting and waiting[0][0] <= seen:
            self._clock["last_beat"] = position = waiting.popleft()[1]
            frames = seen // self.hop
            self._templates.learn(
                (position - (self.hop - 1) / 2) / self.hop,
                np.roll(self._history, -frames, axis=0),
                frames - _HISTORY,
            )
        return waiting[0][0] - seen if waiting else math.inf

    def process(self, block: Array, beats: Sequence[tuple[float, int]]) -> tuple[Array, Array]:
        """Returns the parts, (samples, channels, PARTS), and the features, (frames, channels, FEATURES)."""
        self.add_beats(beats)
        pieces = []
        while len(block):
            count = int(min(self.prepare(), len(block)))
            pieces.append(analyse(block[:count], self.arguments))
            block = block[count:]
        parts, features = map(np.concatenate, zip(*pieces))
        return parts, features


@inner_kernel
def _soften(ratio: float) -> float:
    """Compresses large values, as a signed square root."""
    return min(max(ratio / math.sqrt(1 + abs(ratio)), -12.0), 12.0)


@inner_kernel
def _log(ratio: float) -> float:
    return 0.5 * math.log(min(ratio, 1e3) + 1e-3)


@inner_kernel
def _agility(states: Array, c: int) -> float:
    """The mean gain of the followers, weighted towards those with the least recent error."""
    errors, least = states[c].follower_errors, np.inf
    for error in errors:
        least = min(least, error)
    total = weights = 0.0
    for j in range(len(errors)):
        weight = ((least + 1e-100) / (errors[j] + 1e-100)) ** 16
        total, weights = total + weight * _AGILITIES[j], weights + weight
    return total / weights


@inner_kernel
def _follow_noise(states: Array, c: int, value: float, rate: float) -> None:
    """Updates the followers of the slow noise, and the deviation of the innovations."""
    state = states[c]
    residual, start_up = value - state.estimates[phase.NOW], 1 / state.frames
    for j in range(len(_AGILITIES)):
        error = residual - state.followers[j]
        state.followers[j] += _AGILITIES[j] * error + 1e-200
        change = abs(error) - state.follower_errors[j]
        state.follower_errors[j] += max(start_up, 1.5 / rate) * change + 1e-200
    change = 1.25 * state.estimates[phase.INNOVATION] - state.noise
    state.noise += max(start_up, 4 / rate) * change + 1e-200


@inner_kernel
def _split(states: Array, c: int, row: int, value: float, smoothing: Array, out: Array) -> None:
    """Fills ``out`` with bands that add up to ``value``, the highest first."""
    smoothed = states[c].smoothed[row]
    for b in range(len(smoothing)):
        smoothed[b] += smoothing[b] * (value - smoothed[b]) + 1e-200
        out[b], value = value - smoothed[b], smoothed[b]
    out[len(smoothing)] = value


@inner_kernel
def _describe(
    states: Array, c: int, parts: Array, hop: int, rate: float, agility: float, beats_seen: float,
    silence: float, out: Array,
) -> None:  # fmt: skip
    """Updates the running sizes from a frame's last sample, and fills ``out`` with its features."""
    state = states[c]
    estimates, start_up, residual = state.estimates, 1 / state.frames, 0.0
    for b in range(BANDS - 1):
        residual += parts[RESIDUAL + b]
    state.residual_size += max(start_up, 1 / rate) * (abs(residual) - state.residual_size) + 1e-100
    state.beat_power += max(start_up, 0.4 / rate) * (estimates[phase.SQUARE] - state.beat_power)
    state.beat_power += 1e-200
    by_residual = 1 / state.residual_size
    by_beat = 1 / math.sqrt(state.beat_power + 0.1 * state.residual_size**2)
    for b in range(BANDS):
        out[_COLUMN.residual_0 + b] = _soften(2 * parts[RESIDUAL + b] * by_residual)
        out[_COLUMN.predicted_0 + b] = _soften(2 * parts[PREDICTED + b] * by_beat)
        change = abs(parts[RESIDUAL + b]) - state.band_sizes[b]
        state.band_sizes[b] += max(start_up, 0.5 / rate) * change + 1e-200
        out[_COLUMN.level_0 + b] = math.sqrt(min(9 * state.band_sizes[b] * by_residual, 50.0)) - 1.5
    for zone in range(phase.ESTIMATES - phase.ZONES):
        out[_COLUMN.in_p_wave + zone] = 2 * estimates[phase.ZONES + zone]
    uncertainty = math.sqrt(max(estimates[phase.SQUARE] - estimates[phase.NOW] ** 2, 0.0))
    out[_COLUMN.uncertainty] = _soften(2 * uncertainty * by_residual)
    out[_COLUMN.innovation] = _soften(estimates[phase.INNOVATION] / (state.noise + 1e-100))
    out[_COLUMN.drift] = _soften(3 * estimates[phase.DRIFTED] * by_residual)
    out[_COLUMN.rarer_shape] = 2 * estimates[phase.RARER]
    out[_COLUMN.roughness] = _soften(state.roughness / hop * by_residual)
    out[_COLUMN.beat_size] = _log(state.beat_power * by_residual * by_residual) - 1
    out[_COLUMN.noise_size] = _log(2 * state.noise * by_residual)
    out[_COLUMN.agility] = 2 * agility - 1
    state.recent_size += max(start_up, 5 / rate) * (abs(residual) - state.recent_size) + 1e-100
    log_size = math.log(state.residual_size)
    # Bounded, so that a flat start or a change of scale is forgotten in a moment.
    surge = min(max(log_size - state.usual_log_size, -_LARGEST_SURGE), _LARGEST_SURGE)
    surge *= 1 - min(max(4 * start_up, 0.05 / rate), 1.0)
    state.usual_log_size = log_size - surge
    out[_COLUMN.lasting_surge] = surge
    out[_COLUMN.surge] = surge + 2 * _log(state.recent_size * by_residual)
    out[_COLUMN.newness] = 3 / (beats_seen + 2)
    out[_COLUMN.frame_rate] = (rate - 160) / 40
    out[_COLUMN.since_beat] = min(silence, _SILENCE[1]) - 1
    out[TRUST] = min(max((_SILENCE[1] - silence) / (_SILENCE[1] - _SILENCE[0]), 0.0), 1.0)


@inner_kernel
def _predicted(estimates: Array, place: float) -> float:
    """The template ``place`` frames after the middle of the newest frame."""
    now, following, after = estimates[phase.NOW], estimates[phase.NEXT], estimates[phase.AFTER_NEXT]
    return now + place * (following - now + 0.5 * (place - 1) * (after - 2 * following + now))


@inner_kernel
def _take(states: Array, c: int, sample: float, fs: float) -> float:
    """Adds a sample to the frame, and returns it without the offset. In a gap, the prediction stands in."""
    state = states[c]
    predicted = state.estimates[phase.NOW] + state.smoothed[0, _UNDER_12_HZ]
    if not usable(sample):
        state.missing, state.raw_total = state.missing + 1, np.nan
        state.total += predicted
        return predicted
    if not state.samples or state.missing > _LONG_GAP * fs:
        state.offset, state.samples = sample - predicted, 0.0
    state.missing, state.samples = 0.0, state.samples + 1
    state.raw_total += sample
    state.total += sample - state.offset
    return sample - state.offset


@inner_kernel
def _follow_offset(states: Array, c: int, residual: float, fs: float) -> None:
    """Slowly, as a high-pass would, but faster when the signal has been thrown far off."""
    state = states[c]
    thrown = state.smoothed[0, _UNDER_2_HZ] ** 2 / (
        4 * state.beat_power + state.residual_size**2 + 1e-200
    )
    cutoff = _OFFSET_CUTOFF * (1 + min(thrown * thrown, 50.0))
    state.offset += max(1 / (state.samples + 0.2 * fs), 2 * math.pi * cutoff / fs) * residual


@kernel
def analyse(block: Array, arguments: tuple) -> tuple[Array, Array]:
    """Returns the parts of each sample, and the features of each frame that ends in the block."""
    first, hop = arguments[0][0].seen, arguments[1]
    parts = np.empty((len(block), block.shape[1], PARTS))
    frames = (first + len(block)) // hop - first // hop
    features = np.empty((frames, block.shape[1], FEATURES), np.float32)
    _analyse(block, parts, features, *arguments)
    return parts, features


@inner_kernel
def _analyse(
    block: Array, parts: Array, features: Array, clock: Array, hop: int, fs: float, smoothing: Array,
    zones: Array, beats: Array, shares: Array, hazards: Array, entries: Array,
    states: Array, beliefs: Array, history: Array,
) -> None:  # fmt: skip
    """Fills ``parts`` for each sample, and ``history`` and ``features`` for each frame that ends."""
    rate, first, last_beat = fs / hop, clock[0].seen, clock[0].last_beat
    clock[0].seen += len(block)
    for c in range(len(states)):
        state, agility = states[c], 0.0
        for n in range(len(block)):
            value = _take(states, c, block[n, c], fs)
            out = parts[n, c]
            frames, since_frame = divmod(first + n + 1, hop)
            if not since_frame:
                state.frames += 1
                old, new = beliefs[c, frames % 2], beliefs[c, 1 - frames % 2]
                mean, agility = state.total / hop, _agility(states, c)
                phase.advance(old, new, hazards, entries, shares[c])
                phase.observe(
                    new, beats[c], shares[c], zones, mean, state.noise, agility, state.estimates
                )
                _follow_noise(states, c, mean, rate)
            predicted = _predicted(state.estimates, (since_frame + (hop - 1) / 2) / hop)
            _split(states, c, 0, value - predicted, smoothing, out[RESIDUAL:])
            _split(states, c, 1, predicted, smoothing, out[PREDICTED:])
            state.roughness += abs(out[RESIDUAL])
            if not since_frame:
                seen = beats[c, int(shares[c, 1] > shares[c, 0]), COUNT, entries[1]]
                silence = (first + n - last_beat) / fs
                row = frames - 1 - first // hop
                history[(frames - 1) % _HISTORY, c] = state.raw_total / hop
                _describe(states, c, out, hop, rate, agility, seen, silence, features[row, c])
                state.total = state.raw_total = state.roughness = 0.0
            out[DRIFT], out[SIZE] = state.estimates[phase.DRIFTED], state.residual_size
            out[OFFSET] = state.offset
            _follow_offset(states, c, value - predicted, fs)
