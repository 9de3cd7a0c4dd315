"""Synthetic people who rest and then do a task with tones in it. The effects are known."""

from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.simulation.synthetic.ecg import ecg_of_beats

FS, DURATION = 250.0, 330.0
# In seconds. The markers have these names.
SCHEDULE = {"rest": 5.0, "instructions": 155.0, "task_on": 170.0, "task_off": 320.0}
TONES = tuple(np.arange(185.0, 310.0, 15.0).tolist())
# The task adds these bpm, and leaves this share of the intervals' swing with breathing.
TASK_BPM, TASK_SWING = 12.0, 0.5
# A tone slows the heart by these bpm, most so after these seconds, and for about these.
TONE_BPM, TONE_PEAK, _TONE_WIDTH = 4.0, 3.0, 1.1


class Participant(NamedTuple):
    """One synthetic person's recording, with its truth.

    ``signal`` is (samples, 1) in mV. ``beats`` are the true times, and ``is_ventricular`` marks the
    ventricular ones.
    """

    signal: Array
    beats: Array
    is_ventricular: Array


def participant(
    seed: int, *, ventricular: float = 0.0, movements: tuple[float, ...] = ()
) -> Participant:
    """Makes one synthetic person's recording.

    ``ventricular`` is the share of ventricular beats, and ``movements`` are the starts of 6 s of
    noise.
    """
    rng = np.random.default_rng(seed)
    resting, swing, breathing = (
        rng.uniform(60, 72),
        rng.uniform(0.035, 0.055),
        rng.uniform(0.21, 0.28),
    )
    # The heart takes ten seconds to follow, before the task and after it.
    on, off = SCHEDULE["task_on"], SCHEDULE["task_off"]
    beats, is_odd, due, drift = list[float](), list[bool](), 0.5, 0.0
    while due < DURATION - 0.7:
        in_task = np.interp(due, (on - 10, on, off, off + 10), (0, 1, 1, 0))
        slowing = (
            TONE_BPM
            * np.exp(-0.5 * ((due + 0.4 - TONE_PEAK - np.array(TONES)) / _TONE_WIDTH) ** 2).sum()
        )
        drift = 0.85 * drift + 0.009 * rng.standard_normal()
        period = 60 / (resting + TASK_BPM * in_task - slowing) * (1 + drift)
        is_odd.append(len(beats) > 20 and not any(is_odd[-3:]) and rng.random() < ventricular)
        beats.append(due - 0.35 * period if is_odd[-1] else due)
        due += period + swing * (1 - in_task * (1 - TASK_SWING)) * np.sin(
            2 * np.pi * breathing * due
        )
    times, time = np.array(beats), np.arange(round(DURATION * FS)) / FS
    sizes = 1 - 0.06 * np.sin(2 * np.pi * breathing * times)
    signal = ecg_of_beats(times, np.array(is_odd), sizes, DURATION, FS, seed)
    signal[:, 0] += 0.04 * np.sin(2 * np.pi * breathing * time) + 0.008 * rng.standard_normal(
        len(time)
    )
    for start in movements:
        inside = (time > start) & (time < start + 6)
        jolts = np.convolve(rng.standard_normal(inside.sum()), np.hanning(15), "same")
        signal[inside, 0] += 0.5 * jolts / jolts.std()
    return Participant(signal, times, np.array(is_odd))
