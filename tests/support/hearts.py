"""Synthetic hearts with given intervals and rhythms."""

import numpy as np
from scipy import signal as sps

import streamecg

# Rows of (seconds from the R peak, width, height): P, Q, R, S and T.
WAVES = np.array(
    [
        [-0.16, 0.022, 0.13],
        [-0.028, 0.008, -0.12],
        [0, 0.01, 1.2],
        [0.028, 0.009, -0.25],
        [0.24, 0.05, 0.3],
    ]
)


def with_intervals(intervals, fs=250):
    """Normal beats whose P and T waves follow the rate, with a little noise; and their times."""
    beats = 0.5 + np.cumsum([0, *intervals])
    time = np.arange(round((beats[-1] + 0.4) * fs)) / fs
    x = 0.008 * np.random.default_rng(0).standard_normal(len(time))
    for at, interval in zip(beats, [intervals[0], *intervals]):
        pace = min(interval / 0.85, 1.2)
        stretch = np.array([pace**0.4, 1, 1, 1, pace**0.6])
        near = np.abs(time - at) < 0.6
        distances = (time[near, None] - at - WAVES[:, 0] * stretch) / (WAVES[:, 1] * stretch)
        x[near] += np.exp(-0.5 * distances**2) @ WAVES[:, 2]
    return x, beats


def steady(rate, count, seed=0):
    return 60 / rate * (1 + 0.008 * np.random.default_rng(seed).standard_normal(count))


def swinging(seconds, *waves, mean=0.8):
    """Intervals with a sine of each (frequency, size)."""
    times = [0.0]
    while times[-1] < seconds:
        times.append(
            times[-1]
            + mean
            + sum(size * np.sin(2 * np.pi * f * (times[-1] + mean)) for f, size in waves)
        )
    return np.diff(times)


def tachycardia(rate, seconds, fs=250):
    """Wide complexes that run into each other."""
    cycle = (np.arange(round(seconds * fs)) / fs * rate / 60 + 0.5) % 1 - 0.5
    bumps = ((0, 0.1, 2), (0.3, 0.09, -0.5), (-0.35, 0.12, -0.6), (0.65, 0.12, -0.6))
    return sum(height * np.exp(-0.5 * ((cycle - at) / width) ** 2) for at, width, height in bumps)


def fibrillation(seconds, fs=250):
    rng, time = np.random.default_rng(1), np.arange(round(seconds * fs)) / fs
    speed, size = (
        np.interp(
            time, np.arange(0, seconds, 0.3), rng.standard_normal(len(np.arange(0, seconds, 0.3)))
        )
        for _ in range(2)
    )
    return 0.5 * np.exp(0.3 * size) * np.sin(2 * np.pi * np.cumsum(5 + 0.7 * speed) / fs)


def motion_noise(seconds, fs=250, seed=0):
    """Of unit size, and mostly within the band of the QRS complex, where no filter can remove it."""
    white = np.random.default_rng(seed).standard_normal(round(seconds * fs))
    noise = sps.sosfilt(sps.butter(2, (1, 18), "band", fs=fs, output="sos"), white)
    return noise / noise.std()


def live(x, fs=250, **options):
    return streamecg.process(x, fs, mode="live", **options)


def labels_of(out):
    return "".join(beat.label for beat in out.labelled)
