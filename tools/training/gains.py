"""The network of streamecg.cleaning.gain_network, and the training that both denoisers share."""

import argparse

import numpy as np
import torch
from torch import nn

from streamecg.cleaning.gain_network import HEAD, OUTPUTS, UNITS
from tools.training.descent import Descent, dense_arrays, lstm_arrays, use_one_core
from tools.training.noisy_ecg import NoisyEcg

_POOL, _BATCH, _FRAMES, _STEPS_AN_EXAMPLE = 1200, 48, 128, 5


class Network(nn.Module):
    """A subclass says how examples are made, and how its outputs become shares of their parts.

    ``example(source)`` gives what ``as_rows`` returns.
    """

    # Errors under this share of the signal's power count for little.
    floor: float

    def __init__(self, shipped):
        super().__init__()
        self.shipped, hidden = shipped, shipped.hidden
        self.units = nn.Linear(shipped.features, UNITS)
        self.memory = nn.LSTM(shipped.features + UNITS, hidden)
        self.head = nn.Linear(UNITS + hidden, HEAD)
        self.out = nn.Linear(HEAD, OUTPUTS)
        with torch.no_grad():  # start from memories of many lengths
            span = torch.log(torch.logspace(0, 1.8, hidden))
            self.memory.bias_hh_l0[: 2 * hidden] = torch.cat([-span, span])
            self.out.weight *= 0.1
            self.out.bias[:] = 0

    def forward(self, features, state):
        """From (frames, examples, features) to the share to take of each part, and the new state."""
        units = torch.relu(self.units(features))
        hidden, state = self.memory(torch.cat([features, units], -1), state)
        outputs = self.out(torch.relu(self.head(torch.cat([units, hidden], -1))))
        return self.shares(outputs, features), state

    def importance(self, features):
        """The weight of each frame's error."""
        return 1.0

    def load(self):
        stored = np.load(self.shipped.file.path)
        state = {}
        for name in ("units", "head", "out"):
            state |= {f"{name}.weight": stored[name].T, f"{name}.bias": stored[f"{name}_bias"]}
        inputs, hidden = np.hsplit(stored["gates"].T, [-self.shipped.hidden])
        state |= {"memory.weight_ih_l0": inputs, "memory.weight_hh_l0": hidden}
        state |= {f"memory.bias_{part}_l0": stored["gates_bias"] / 2 for part in ("ih", "hh")}
        self.load_state_dict({name: torch.tensor(value) for name, value in state.items()})

    def save(self, trained_on):
        state = {name: value.numpy() for name, value in self.state_dict().items()}
        arrays = dense_arrays(state, "units", "head", "out") | lstm_arrays(state)
        self.shipped.file.save(arrays, trained_on)


def as_rows(example, samples, features, parts, unwanted):
    """A row for each frame: its features; and of one of the ``samples`` under it, the parts, the noise,
    what must not be lost, and what harm to that weighs."""
    weights = np.full(len(samples), example.harm_weight)
    rows = np.column_stack((features, parts, unwanted, example.precious[samples], weights))
    return np.clip(rows, -1e3, 1e3).astype(np.float16)


def fit(model, source, steps, rate):
    """Each of the batch's lanes runs through one example after another, and keeps its state."""
    rng, pool = source.rng, [model.example(source) for _ in range(_POOL)]
    descent = Descent(
        model, steps, rate, decay=0.01, warm_up=0.03, longest_gradient=0.5, is_steady=True
    )
    lanes = [np.empty((0, 0))] * _BATCH
    state, usual = torch.zeros(2, 1, _BATCH, model.shipped.hidden), torch.ones(_BATCH)
    widths = [model.shipped.features, pool[0].shape[1] - model.shipped.features - 3, 1, 1, 1]
    for step in range(1, steps + 1):
        if step % _STEPS_AN_EXAMPLE == 0:
            pool[rng.integers(_POOL)] = model.example(source)
        is_new = torch.tensor([len(rows) < _FRAMES for rows in lanes])
        for lane in np.flatnonzero(is_new):
            rows = pool[rng.integers(_POOL)]
            first = rng.integers(len(rows) - 12 * _FRAMES) * (rng.random() < 0.88)
            lanes[lane] = rows[first : first + rng.integers(8, 24) * _FRAMES]
        batch = torch.from_numpy(np.stack([rows[:_FRAMES] for rows in lanes], 1)).float()
        lanes = [rows[_FRAMES:] for rows in lanes]
        features, parts, unwanted, precious, harm_weights = batch.split(widths, -1)
        shares, state = model(features, tuple(part.detach() * ~is_new[:, None] for part in state))
        misses, precious = (shares * parts).sum(-1) - unwanted[..., 0], precious[..., 0]
        errors = (model.importance(features) * misses**2).mean(0)
        # The mean score in dB; each example's running error steadies its few samples.
        usual = torch.where(is_new, errors, 0.8 * usual + 0.2 * errors).detach()
        score = torch.log(errors + 2 * usual + 3 * model.floor)
        lost = (misses * precious).sum(0) / ((precious**2).sum(0) + 10)
        descent.step((score + harm_weights[0, :, 0] * torch.relu(lost) ** 2).mean())


def train(kind, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--steps", type=int, default=30_000)
    parser.add_argument("--rate", type=float, default=5e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", action="store_true", help="start from the shipped weights")
    options = parser.parse_args()
    use_one_core()
    model, source = kind(), NoisyEcg(options.seed)
    if options.resume:
        model.load()
    fit(model, source, options.steps, options.rate)
    model.save(source.names)
