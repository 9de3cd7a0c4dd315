"""Trains the live denoiser's network and writes streamecg/models/live-denoiser.npz. Needs PyTorch.

python -m tools.training.live_denoiser
"""

import numpy as np
import torch
from torch import nn

from streamecg.cleaning.live import analysis, denoiser
from streamecg.heart.detection.detector import BeatDetector, Detection
from tools.training.descent import Descent, dense_arrays, lstm_arrays, use_one_core
from tools.training.noisy_ecg import NoisyEcg, load_sources

SECONDS, POOL, BATCH, FRAMES, STEPS = 36, 1500, 48, 128, 16_000
# Errors under this share of the signal's power, -35 dB, count for little.
_FLOOR = 3e-4


class Network(nn.Module):
    """The model that streamecg.cleaning.live.denoiser runs."""

    def __init__(self):
        super().__init__()
        self.units = nn.Linear(analysis.FEATURES, denoiser.UNITS)
        self.memory = nn.LSTM(analysis.FEATURES + denoiser.UNITS, denoiser.HIDDEN)
        self.head = nn.Linear(denoiser.UNITS + denoiser.HIDDEN, denoiser.HEAD)
        self.out = nn.Linear(denoiser.HEAD, denoiser.OUTPUTS)
        with torch.no_grad():  # start from memories of many lengths, and from the prediction alone
            span = torch.log(torch.logspace(0, 1.8, denoiser.HIDDEN))
            self.memory.bias_hh_l0[: 2 * denoiser.HIDDEN] = torch.cat([-span, span])
            self.out.weight *= 0.1
            self.out.bias[:] = 0
            self.out.bias[: analysis.BANDS] = 1

    def forward(self, features, state):
        """From (frames, examples, features) to the gain of each part, and the new state."""
        units = torch.relu(self.units(features))
        hidden, state = self.memory(torch.cat([features, units], -1), state)
        out = self.out(torch.relu(self.head(torch.cat([units, hidden], -1))))
        gains = out[..., : analysis.OFFSET] * torch.sigmoid(out[..., denoiser.GATE, None])
        beatless = torch.from_numpy(denoiser.BEATLESS)
        trust = 1 - torch.from_numpy(denoiser.FADES) * (1 - features[..., analysis.TRUST, None])
        return beatless + trust * (gains - beatless), state

    def save(self, trained_on):
        state = {name: value.numpy() for name, value in self.state_dict().items()}
        arrays = dense_arrays(state, "units", "head", "out") | lstm_arrays(state)
        denoiser.MODEL.save(arrays, trained_on)


def example(source):
    """A row for each frame: its features, the parts of one sample under it, and that sample's noise."""
    clean, noise, fs = source.one(SECONDS)
    noisy = (clean + noise)[:, None]
    beats = [b[:2] for b in BeatDetector(fs).process(noisy) if isinstance(b, Detection)]
    analyser = analysis.Analyser(fs, 1)
    _, parts, features = zip(*analyser.process(noisy, beats))
    parts, features = np.concatenate(parts)[:, 0], np.concatenate(features)[:-1, 0]
    hop, count = analyser.hop, len(features)
    samples = np.arange(count) * hop + hop - 1 + source.rng.integers(hop, size=count)
    unwanted = noise[samples] - parts[samples, analysis.OFFSET]
    rows = np.c_[features, parts[samples, : analysis.OFFSET], unwanted]
    return np.clip(rows, -1e3, 1e3).astype(np.float16)


def fit(model, source, steps, rate=5e-3):
    """Each of the batch's lanes runs through one example after another, and keeps its state."""
    rng, pool = source.rng, [example(source) for _ in range(POOL)]
    descent = Descent(
        model, steps, rate, decay=0.01, warm_up=0.03, longest_gradient=0.5, is_steady=True
    )
    lanes = [np.empty((0, 0))] * BATCH
    state, usual = torch.zeros(2, 1, BATCH, denoiser.HIDDEN), torch.ones(BATCH)
    for step in range(1, steps + 1):
        if step % 6 == 0:
            pool[rng.integers(POOL)] = example(source)
        is_new = torch.tensor([len(rows) < FRAMES for rows in lanes])
        for lane in np.flatnonzero(is_new):
            rows = pool[rng.integers(POOL)]
            first = rng.integers(len(rows) - 12 * FRAMES) * (rng.random() < 0.85)
            lanes[lane] = rows[first : first + rng.integers(8, 24) * FRAMES]
        batch = torch.from_numpy(np.stack([rows[:FRAMES] for rows in lanes], 1)).float()
        lanes = [rows[FRAMES:] for rows in lanes]
        features, parts, unwanted = batch.split([analysis.FEATURES, analysis.OFFSET, 1], -1)
        gains, state = model(features, tuple(part.detach() * ~is_new[:, None] for part in state))
        misses = (gains * parts).sum(-1) - unwanted[..., 0]
        errors = ((0.3 + 0.7 * features[..., analysis.TRUST]) * misses**2).mean(0)
        # The mean score in dB; each example's running error steadies its few samples.
        usual = torch.where(is_new, errors, 0.8 * usual + 0.2 * errors).detach()
        loss = torch.log(errors + 2 * usual + 3 * _FLOOR).mean()
        descent.step(loss)


def main():
    use_one_core()
    model, source = Network(), NoisyEcg(load_sources(), 0)
    fit(model, source, STEPS)
    model.save(source.names)


if __name__ == "__main__":
    main()
