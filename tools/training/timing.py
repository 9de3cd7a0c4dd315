"""Trains the network that judges beats by their intervals alone. Needs PyTorch.

python -m tools.training.timing
"""

import numpy as np
import torch

from streamecg.heart.labels.network import TIMING_CLASSES, TIMING_MODEL, timing_inputs
from streamecg.heart.labels.segments import LONGEST_WAIT
from tools import datasets
from tools.training import descent, recurrent
from tools.training.intervals import UNKNOWN, Intervals, load_days

BATCH, BEATS, STEPS = 48, 160, 7000


def as_detected(run, rng):
    """With jitter, missed and false beats, and breaks, as a detector would give it."""
    times = np.cumsum(run.intervals)
    times += rng.uniform(0, 0.005) * rng.standard_normal(len(times))
    classes, fibrillation = run.classes, run.fibrillation
    trouble = rng.choice([0, 0, 0.005, 0.04])
    if trouble:
        kept = rng.random(len(times)) > trouble
        false = rng.uniform(times[0], times[-1], rng.poisson(trouble * len(times) / 2))
        fibrillation = np.r_[fibrillation[kept], fibrillation[np.searchsorted(times, false)]]
        times, classes = np.r_[times[kept], false], np.r_[classes[kept], [UNKNOWN] * len(false)]
        order = np.argsort(times)
        order = order[np.diff(times[order], prepend=-1) > 0.19]
        times, classes, fibrillation = times[order], classes[order], fibrillation[order]
    intervals = np.diff(times, prepend=np.nan)
    intervals[rng.random(len(times)) < trouble] = np.nan
    return intervals, classes, fibrillation


def example(source):
    rng = source.rng
    before, classes, fibrillation = as_detected(source.one(BEATS + 40), rng)
    after = np.where(before[1:] > LONGEST_WAIT - 0.09, LONGEST_WAIT, before[1:])[:BEATS]
    before, classes, fibrillation = before[:BEATS], classes[:BEATS], fibrillation[:BEATS]
    odd = rng.random(BEATS) < np.where(
        classes == "V", rng.uniform(0.5, 1.3), rng.choice([0, 0.01, 0.15])
    )
    earlier, follows_odd = np.r_[np.nan, before[:-1]], np.r_[False, odd[:-1]]
    inputs = timing_inputs(np.stack([earlier, before, after], 1), follows_odd)
    allowed = (classes[:, None] == list(TIMING_CLASSES)) | (classes == UNKNOWN)[:, None]
    return (
        inputs,
        allowed,
        np.ones(BEATS),
        np.nan_to_num(fibrillation),
        0.4 * np.isfinite(fibrillation),
    )


def train(days, steps=STEPS):
    source = Intervals(days, np.random.default_rng(0))
    pool = [example(source) for _ in range(4000)]

    def batches():
        for slot in source.rng.integers(len(pool), size=BATCH // 2):
            pool[slot] = example(source)
        return map(np.stack, zip(*(pool[i] for i in source.rng.integers(len(pool), size=BATCH))))

    sample = torch.as_tensor(np.concatenate([inputs for inputs, *_ in pool]), dtype=torch.float32)
    model = recurrent.Recurrent(sample, 32, 64, len(TIMING_CLASSES) + 1)
    model.scale.clamp_(min=0.3)
    recurrent.fit(model, batches, steps, 6e-3, 0.03)
    model.save(TIMING_MODEL, days)


if __name__ == "__main__":
    descent.use_one_core()
    train(load_days([datasets.TRAINING, datasets.VALIDATION]))
