"""Trains the beat network and writes streamecg/models/detector.npz. Needs PyTorch.

python -m tools.training.detector [--resume STEPS] [--validating] [--out FILE]

A second phase is gentler; --resume runs a gentler one still, from the shipped weights. --validating keeps
the validation records out.
"""

import argparse
import copy
from collections import deque
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional as fn

from streamecg.heart.detection import network
from tools import datasets
from tools.training.descent import Descent, lstm_arrays, use_one_core
from tools.training.detector_examples import Examples
from tools.training.detector_sources import load_sources

BATCH, FRAMES = 16, 640
# A beat that the earlier model found counts so many times more than a frame with none. The second
# figure is the weight of its verdicts in fibrillation.
_BEAT_WEIGHT, _FIBRILLATION_WEIGHT = 7, 1.5
# All of that counts so many times as much as the new examples, and the earlier weights have this share in
# the result. With less of either, the model loses beats in noise, and finds some in fibrillation.
_DRIFT_WEIGHT, _EARLIER_SHARE = 2.5, 0.25
# The first 2 s count so many times more, as a strip's first beats have no earlier ones to go by.
_COLD_FRAMES, _COLD_WEIGHT = 80, 2.5
# A beat or a good quality in fibrillation costs this much more, as it would show a rate that is not there.
_FALSE_RATE_WEIGHT = 3.0
# Making an example costs as much as learning from it, so each is used about this many times.
_USES, _POOL = 4, 3008


class Network(nn.Module):
    """The model that streamecg.heart.detection.network runs."""

    def __init__(self):
        super().__init__()
        self.filters = nn.Linear(network.WINDOW, network.FILTERS, bias=False)
        self.memory = nn.LSTM(network.INPUTS, network.HIDDEN, batch_first=True)
        self.heads = nn.ModuleList(
            nn.Sequential(
                nn.Linear(network.HIDDEN * (level + 1), network.HEAD),
                nn.ReLU(),
                nn.Linear(network.HEAD, network.OUTPUTS),
            )
            for level in range(len(network.LAGS))
        )
        with torch.no_grad():
            # Start from wavelets of many widths near the newest samples, and a long memory.
            age = torch.arange(network.WINDOW - 1, -1, -1.0)
            for row, weights in enumerate(self.filters.weight):
                width = 0.9 * 1.3 ** (row % 7)
                u = (age - 1.5 * width - row // 7 * 1.3) / width
                shape = (u if row % 2 else 1 - u * u) * torch.exp(-u * u / 2)
                weights.mul_(0.2).add_(2 * shape / shape.norm())
            memory = torch.log(torch.logspace(0, 1.8, network.HIDDEN))
            self.memory.bias_hh_l0[: 2 * network.HIDDEN] = torch.cat([-0.5 * memory, memory])

    def forward(self, frames):
        waves = self.filters(frames[..., : network.WINDOW])
        waves = waves * torch.rsqrt(1 + waves.abs())
        polarity = frames[..., network.POLARITY, None]
        inputs = [waves[..., : network.EVEN].abs(), waves[..., network.EVEN :] * polarity,
                  polarity.abs(), frames[..., network.DROP :]]  # fmt: skip
        hidden, _ = self.memory(torch.cat(inputs, -1))
        count = frames.shape[1] - network.LAGS[-1]
        later = [hidden[:, lag : lag + count] for lag in network.LAGS]
        return [head(torch.cat(later[: i + 1], -1)) for i, head in enumerate(self.heads)]


def beat_loss(outputs, offset, known):
    """Each example's, against beats at ``offset`` frames from each frame."""
    is_beat = (2.25 - offset.abs()).clamp(0, 1)
    # Annotators differ by a frame or so on where a beat is, so its edges count for little.
    weight = known * torch.where((offset.abs() > 1) & (offset.abs() < 2.9), 0.25, 1.0)
    weight[:, :_COLD_FRAMES] *= _COLD_WEIGHT
    total = 0
    for out in outputs:
        total += fn.binary_cross_entropy_with_logits(
            out[..., network.BEAT], is_beat, weight, reduction="none"
        )
        total += (
            0.1
            * known
            * is_beat
            * fn.smooth_l1_loss(out[..., network.OFFSET], offset, reduction="none")
        )
    return total.mean(dim=1)


def loss_of(outputs, targets):
    offset, opposite, quality, beating, fibrillating, known = targets[
        :, : outputs[0].shape[1]
    ].unbind(-1)
    known = known * (1 + _FALSE_RATE_WEIGHT * fibrillating)
    # Where either extreme may be marked, the network chooses, but must keep to its choice.
    total = torch.minimum(
        beat_loss(outputs, offset, known), beat_loss(outputs, opposite, known)
    ).mean()
    entropy, first = fn.binary_cross_entropy_with_logits, outputs[0]
    total += 0.04 * entropy(first[..., network.QUALITY], quality, known)
    total += 0.04 * entropy(first[..., network.BEATING], beating, known)
    return total + 0.15 * entropy(first[..., network.FIBRILLATING], fibrillating)


def drift_from(earlier, outputs, targets):
    """How far the verdicts on beats have moved from an earlier model's, in the frames where that was right.

    Without this, learning to refuse new impostors also loses true beats in heavy noise.
    """
    offset, opposite, *_, fibrillating, known = targets[:, : outputs[0].shape[1]].unbind(-1)
    # In a smooth tachycardia, the new model is free to choose the other extreme.
    known = known * (offset == opposite).all(dim=1, keepdim=True)
    # Learning to count tachycardia must not hide fibrillation.
    total = _FIBRILLATION_WEIGHT * fn.binary_cross_entropy_with_logits(
        outputs[0][..., network.FIBRILLATING],
        earlier[0][..., network.FIBRILLATING].sigmoid(),
        fibrillating,
    )
    for old, new in zip(earlier, outputs):
        chance = old[..., network.BEAT].sigmoid()
        was_right = torch.where(chance > 0.5, offset.abs() < 2.9, offset.abs() > 1)
        total += fn.binary_cross_entropy_with_logits(
            new[..., network.BEAT], chance, known * was_right * (1 + _BEAT_WEIGHT * (chance > 0.5))
        )
    return total


def save(model, trained_on, file):
    state = {name: value.numpy() for name, value in model.state_dict().items()}
    first = np.zeros((len(network.LAGS), network.HIDDEN * len(network.LAGS), network.HEAD), "f4")
    for level in range(len(network.LAGS)):
        first[level, : network.HIDDEN * (level + 1)] = state[f"heads.{level}.0.weight"].T

    def stacked(name):
        return np.stack([state[f"heads.{level}.{name}"] for level in range(len(network.LAGS))])

    arrays = {
        "filters": state["filters.weight"].T,
        **lstm_arrays(state),
        "head": first,
        "head_bias": stacked("0.bias"),
        "out": stacked("2.weight"),
        "out_bias": stacked("2.bias"),
    }
    network.MODEL.save(arrays, trained_on, file)


def load(model, file):
    stored = np.load(file)
    state = {
        "filters.weight": stored["filters"].T,
        "memory.weight_ih_l0": stored["gates"][: network.INPUTS].T,
        "memory.weight_hh_l0": stored["gates"][network.INPUTS :].T,
        "memory.bias_ih_l0": stored["gates_bias"] / 2,
        "memory.bias_hh_l0": stored["gates_bias"] / 2,
    }
    for level in range(len(network.LAGS)):
        state[f"heads.{level}.0.weight"] = stored["head"][level, : network.HIDDEN * (level + 1)].T
        for part, name in (("0.bias", "head_bias"), ("2.weight", "out"), ("2.bias", "out_bias")):
            state[f"heads.{level}.{part}"] = stored[name][level]
    model.load_state_dict({name: torch.from_numpy(value.copy()) for name, value in state.items()})


def new_examples(examples, earlier):
    """A batch of examples, each as its frames, its targets, and the outputs of the earlier model's heads."""
    frames, targets = (
        torch.from_numpy(np.stack(part))
        for part in zip(*(examples.one(FRAMES) for _ in range(BATCH)))
    )
    with torch.no_grad():
        return [*zip(frames, targets, *(earlier(frames) if earlier else ()))]


def fit(model, examples, steps, rate, earlier=None):
    descent = Descent(
        model, steps, rate, decay=0.02, warm_up=0.03, longest_gradient=0.3, is_steady=True
    )
    pool = deque(maxlen=_POOL)
    for step in range(steps):
        while len(pool) < _POOL:
            pool += new_examples(examples, earlier)
        if step % _USES == 0:
            pool += new_examples(examples, earlier)
        batch = [pool[i] for i in examples.rng.integers(len(pool), size=BATCH)]
        frames, targets, *before = map(torch.stack, zip(*batch))
        outputs = model(frames)
        loss = loss_of(outputs, targets)
        descent.step(
            loss + _DRIFT_WEIGHT * drift_from(before, outputs, targets) if earlier else loss
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--resume", type=int, metavar="STEPS")
    parser.add_argument("--validating", action="store_true")
    parser.add_argument("--out", type=Path, default=network.MODEL.path)
    args = parser.parse_args()
    use_one_core()
    sources = load_sources([datasets.TRAINING] + [datasets.VALIDATION] * (not args.validating))
    model = Network()
    if args.resume:
        load(model, network.MODEL.path)
        earlier = copy.deepcopy(model)
        fit(model, Examples(sources, args.resume), args.resume, 5e-4, earlier)
        with torch.no_grad():
            for new, old in zip(model.parameters(), earlier.parameters()):
                new.lerp_(old, _EARLIER_SHARE)
    else:
        fit(model, Examples(sources, 0), 30_000, 6e-3)
        fit(model, Examples(sources, 1), 30_000, 2.5e-3)
    save(model, {source.name for kind in sources.values() for source in kind}, args.out)


if __name__ == "__main__":
    main()
