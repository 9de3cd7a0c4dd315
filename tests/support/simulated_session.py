"""A session whose truth is known: beats, ectopic beats, breathing, wave intervals and markers.

The heart is drawn as a human one, and then played as many times faster as its species is.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hearts import motion_noise

TIME_SCALES = {"human": 1.0, "dog": 1.4, "rabbit": 2.5, "rat": 4.5, "mouse": 7.0}
# In human seconds. The long gap lies between the second and the third condition.
CONDITION_SECONDS, LONG_GAP_SECONDS, RAMP_SECONDS = 75.0, 72.0, 12.0
# In Hz, for a human: the intervals swing at this, and with the breath.
SLOW_WAVE = 0.09
# A Gaussian wave is taken to begin and end this many deviations from its middle. For the end of the
# T wave, the tangent method gives 2 and the eye 2.5.
EDGE, T_EDGE = 2.5, 2.25
P_WIDTH, T_WIDTH, QRS_ON, QRS_OFF = 0.022, 0.04, -0.048, 0.05
NORMAL_COMPLEX = [(-0.028, 0.008, -0.12), (0.0, 0.010, 1.2), (0.028, 0.009, -0.25)]
VENTRICULAR = [(-0.05, 0.018, 0.2), (0.0, 0.026, -1.4), (0.24, 0.06, 0.5)]


class Device(NamedTuple):
    """It samples at ``true_fs``, whatever it declares, and sends blocks of up to ``longest_block`` s."""

    species: str
    declared_fs: float
    true_fs: float
    replay_speed: float
    longest_block: float


@dataclass
class Truth:
    """All in true seconds since the first sample. ``signal`` has NaN where samples are lost.

    One of the ``gaps`` is filled with junk instead, as when the electrodes are off.
    """

    device: Device
    signal: np.ndarray
    gaps: list
    troubles: list  # (start, end) of each burst of noise, glitch and stretch of junk
    markers: list
    beats: np.ndarray
    is_normal: np.ndarray
    waves: dict  # by field, a value for each beat
    grid: np.ndarray  # the times of the next two
    breathing_rate: np.ndarray
    breath: np.ndarray

    @property
    def scale(self):
        return TIME_SCALES[self.device.species]

    @property
    def duration(self):
        return len(self.signal) / self.device.true_fs

    @property
    def is_seen(self):
        """For each beat, whether its R peak was sent."""
        return ~np.any(
            [(start < self.beats) & (self.beats < end) for start, end in self.gaps], axis=0
        )

    def intervals(self):
        """Between the beats that were sent: each one's end and length, and whether it is unbroken
        and lies between normal beats."""
        times, is_normal = self.beats[self.is_seen], self.is_normal[self.is_seen]
        is_broken = np.any(
            [(times[:-1] < end) & (start < times[1:]) for start, end in self.gaps], axis=0
        )
        return times[1:], np.diff(times), ~is_broken, ~is_broken & is_normal[1:] & is_normal[:-1]


def draw_device(seed):
    """Any five seeds in a row have each species, and any two a wrong rate and a true one."""
    rng, species = np.random.default_rng([seed, 0]), list(TIME_SCALES)[seed % 5]
    fs = {"human": 250, "dog": 500, "rabbit": 1000, "rat": 1000, "mouse": 2000}[species]
    declared = fs * (rng.choice([0.5, 1.25, 2]) if seed % 2 else 1)
    drift = 1 + rng.choice([-1, 1]) * rng.uniform(0.01, 0.025)
    return Device(
        species, float(declared), fs * drift, rng.choice([1, 2.5]), rng.choice([0.03, 0.3])
    )


def simulate(seed):
    rng, device = np.random.default_rng([seed, 1]), draw_device(seed)
    scale = TIME_SCALES[device.species]
    starts = np.array([1, CONDITION_SECONDS, 2 * CONDITION_SECONDS + LONG_GAP_SECONDS])
    grid = np.arange(0, starts[2] + CONDITION_SECONDS, 0.01)

    def by_condition(values, ramp=RAMP_SECONDS):
        knots = [starts[1] - ramp / 2, starts[1] + ramp / 2, starts[2] - 20, starts[2] - 10]
        return np.interp(grid, knots, np.array(values)[[0, 1, 1, 2]])

    heart_rate = by_condition(np.array([72, 60, 104]) + rng.uniform(-4, 4, 3))
    breathing_rate = by_condition(rng.permutation([11, 15.5, 20]), ramp=1)
    p_time, t_time = by_condition([-0.15, -0.19, -0.14]), by_condition([0.26, 0.3, 0.21])
    breath = np.sin(2 * np.pi * np.cumsum(breathing_rate) * 0.01 / 60)
    period = 60 / heart_rate * (1 + 0.035 * breath + 0.025 * np.sin(2 * np.pi * SLOW_WAVE * grid))

    beats, is_normal, due = [], [], 0.5
    while due < grid[-1] - 0.6:
        is_normal.append(len(beats) < 15 or not all(is_normal[-6:]) or rng.random() > 0.04)
        beats.append(due - (0 if is_normal[-1] else 0.35 * np.interp(due, grid, period)))
        due += np.interp(due, grid, period)
    beats, is_normal = np.array(beats), np.array(is_normal)
    p_times, t_times, breaths = (
        np.interp(beats, grid, values) for values in (p_time, t_time, breath)
    )

    time = np.arange(round(grid[-1] / scale * device.true_fs)) * scale / device.true_fs
    signal = 0.03 * np.interp(time, grid, breath) + 0.004 * rng.standard_normal(len(time))
    for at, normal, p, t, size in zip(beats, is_normal, p_times, t_times, 1 + 0.08 * breaths):
        near = slice(*np.searchsorted(time, (at - 0.4, at + 0.6)))
        waves = [(p, P_WIDTH, 0.14), *NORMAL_COMPLEX, (t, T_WIDTH, 0.3)] if normal else VENTRICULAR
        for middle, width, height in waves:
            signal[near] += size * height * np.exp(-0.5 * ((time[near] - at - middle) / width) ** 2)

    gaps = [(start, start + length) for start, length in (
        (rng.uniform(40, 50), rng.uniform(0.15, 0.5)),
        (rng.uniform(115, 125), rng.uniform(4, 7)),
        (starts[2] - LONG_GAP_SECONDS - 1, LONG_GAP_SECONDS),
    )]  # fmt: skip
    for start, end in gaps:
        signal[slice(*np.searchsorted(time, (start, end)))] = np.nan
    troubles = disturb(signal, device.true_fs / scale, rng)
    gaps.append(troubles[-1])
    return Truth(
        device,
        signal[:, None],
        [(start / scale, end / scale) for start, end in gaps],
        [(start / scale, end / scale) for start, end in troubles],
        list(zip(starts / scale, ("rest", "slow", "task"))),
        beats / scale,
        is_normal,
        true_waves(beats / scale, p_times / scale, t_times / scale, scale),
        grid / scale,
        breathing_rate * scale,
        breath,
    )


def disturb(signal, fs, rng):
    """Adds bursts of motion as strong as the ECG, and glitches. Last, it puts what an open input
    picks up in the heart's place. Returns the span of each."""
    size, spans = np.nanstd(signal), []

    def stretch(earliest, seconds):
        first = round((earliest + rng.uniform(0, 4)) * fs)
        spans.append((first / fs, first / fs + seconds))
        return signal[first : first + round(seconds * fs)]

    for earliest in (24, 92):
        stretch(earliest, 3)[:] += size * motion_noise(3, fs, rng.integers(1000))
    for earliest in (58, 250):
        stretch(earliest, 1 / fs)[:] += 30 * size
    junk = stretch(277, 5)
    white = rng.standard_normal((2, len(junk)))
    junk[:] = size * (white[0] + np.cumsum(white[1]) / np.sqrt(fs))
    return spans


def true_waves(beats, p_times, t_times, scale):
    """By the formulas in the docs, in ms but for the ST level."""
    steady = np.ones(len(beats)) / scale
    seconds = {
        "p_on": p_times - EDGE * P_WIDTH / scale,
        "p_off": p_times + EDGE * P_WIDTH / scale,
        "qrs_on": QRS_ON * steady,
        "qrs_off": QRS_OFF * steady,
        "t_peak": t_times,
        "t_off": t_times + T_EDGE * T_WIDTH / scale,
    }
    seconds["pr"] = seconds["qrs_on"] - seconds["p_on"]
    seconds["qrs"] = seconds["qrs_off"] - seconds["qrs_on"]
    seconds["qt"] = seconds["t_off"] - seconds["qrs_on"]
    seconds["qtc"] = seconds["qt"] / np.diff(beats, prepend=np.nan) ** (1 / 3)
    st = 0.3 * np.exp(-0.5 * ((QRS_OFF + 0.06 - t_times * scale) / T_WIDTH) ** 2)
    return {name: 1000 * values for name, values in seconds.items()} | {"st": st}
