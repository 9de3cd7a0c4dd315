"""Trains the network that marks wave boundaries, and writes streamecg/models/waves.npz. Needs PyTorch.

python -m tools.training.waves
"""

import numpy as np
import torch
import wfdb
from torch import nn

from streamecg.dsp.resample import Excerpts
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.measures.waves import network
from tools import datasets
from tools.evaluations.cleaning_cases import at_rate
from tools.training.descent import Descent, use_one_core
from tools.training.noises import Noises

BATCH, STEPS, COPIES = 64, 12_000, 9
# The deviation of each boundary's target, in ms.
_BLUR = torch.tensor([6.0, 6.0, 4.0, 4.0, 6.0, 8.0])


class Network(nn.Module):
    """The model that streamecg.measures.waves.network runs."""

    def __init__(self):
        super().__init__()
        units = network.UNITS
        self.first = nn.Conv1d(network.INPUTS, units, 1, bias=False)
        self.first_bias = nn.Parameter(torch.zeros(units, network.FRAMES))
        self.blocks = nn.ModuleList(
            nn.Sequential(
                nn.Conv1d(units, units, 3, padding=step, dilation=step, bias=False),
                nn.BatchNorm1d(units),
            )
            for step in network.DILATIONS
        )
        self.out = nn.Conv1d(units, units, 1)

    def forward(self, frames):
        units = torch.relu(self.first(frames.transpose(1, 2)) + self.first_bias)
        for block in self.blocks:
            units = units + torch.relu(block(units))
        return self.out(units)

    @torch.no_grad()
    def save(self, trained_on):
        gains = [norm.weight / (norm.running_var + norm.eps).sqrt() for _, norm in self.blocks]
        arrays = {
            "first": self.first.weight[..., 0].T,
            "first_bias": self.first_bias.T,
            "blocks": torch.stack(
                [
                    (conv.weight.permute(2, 1, 0) * g).flatten(0, 1)
                    for (conv, _), g in zip(self.blocks, gains)
                ]
            ),
            "blocks_bias": torch.stack(
                [norm.bias - norm.running_mean * g for (_, norm), g in zip(self.blocks, gains)]
            ),
            "out": self.out.weight[..., 0].T,
            "out_bias": self.out.bias,
        }
        arrays = {name: value.detach().contiguous().numpy() for name, value in arrays.items()}
        network.MODEL.save(arrays, trained_on)


def loss_of(outputs, times, present):
    """``times`` are the boundaries in ms, and ``present`` is 1 or 0 for P and T; NaN is unknown."""
    odds = (
        outputs[:, : network.PRESENT].unflatten(1, (-1, network.PLACES)).transpose(2, 3).flatten(2)
    )
    logs, moments = odds.log_softmax(-1), torch.tensor(network.TIMES, dtype=torch.float32)
    misses = moments - times.nan_to_num()[..., None]
    wanted = (-0.5 * (misses / _BLUR[:, None]) ** 2).softmax(-1)
    places = (-(wanted * logs).sum(-1) * times.isfinite()).mean()
    where = logs.detach().exp().unflatten(2, (-1, network.PLACES)).sum(-1)[:, [0, 5]]
    votes = (where * outputs[:, network.PRESENT : network.PRESENT + 2]).sum(-1)
    return places + nn.functional.binary_cross_entropy_with_logits(
        votes, present.nan_to_num(), present.isfinite().float()
    )


def seen_beats(lead, fs):
    """The time and the frames of each beat that the detector finds."""
    detector, beats = BeatDetector(fs), network.BeatWindows()
    found = detector.process(lead[:, None]) + detector.flush()
    excerpts = Excerpts(fs, network.RATE, 1, cutoff=network.CUTOFF, seconds=1)
    excerpts.append(lead[:, None])
    times = [beat.position / fs for beat in found if isinstance(beat, Detection)]
    for time, interval in zip(times, np.diff(times, prepend=np.nan)):
        window = excerpts.piece(0, time - network.BEFORE / network.RATE, network.LENGTH)
        if (frames := beats.frames(window, interval)) is not None:
            yield time, frames.astype(np.float16)


def varied(lead, fs, noises):
    """At another rate and speed, perhaps with noise. Returns the rate too, and the change of times."""
    rng = noises.rng
    speed = rng.choice([1, 1, 1, 0.85, 0.9, 1.1, 1.2, 1.35])
    if rng.random() < 0.5:
        size = np.quantile(np.abs(lead[fs // 40 :] - lead[: -(fs // 40)]), 0.99)
        noise = at_rate(noises.noise(len(lead) * 360 // fs + 720, size), 360, fs)[: len(lead)]
        lead = lead + rng.uniform(0, 0.35) * np.clip(noise, -size, size)
    rate = rng.choice([125, 250, 500], p=[0.25, 0.35, 0.4])
    return at_rate(lead, round(fs * speed), rate), rate, 1 / round(fs * speed)


def marked_examples(lead, fs, marks, noises):
    """``marks`` are rows of ``datasets.boundaries``. The first beat's P wave and the last one's T
    wave may lie outside what was annotated."""
    lead, rate, seconds = varied(lead, fs, noises)
    marks = marks * seconds
    for time, frames in seen_beats(lead, rate):
        index = np.abs(marks[:, 0] - time).argmin()
        if abs(marks[index, 0] - time) < 0.1:
            times = 1000 * (marks[index, 1:] - time)
            times[(times < network.TIMES[0]) | (times > network.TIMES[-1])] = np.nan
            present = np.isfinite(times[[1, 4]]) * 1.0
            is_edge = np.array([index == 0, index == len(marks) - 1])
            yield frames, times, np.where(is_edge & (present == 0), np.nan, present)


def examples(parts, noises):
    for name in datasets.records("ludb", *parts):
        record = wfdb.rdrecord(str(datasets.path(name)))
        for label, lead in zip(record.sig_name, record.p_signal.T):
            marks = datasets.boundaries(name, label)
            for _ in range(COPIES if len(marks) else 0):
                yield from marked_examples(lead, 500, marks, noises)
    for name in datasets.records("qtdb", *parts):
        x, marks = datasets.signal(name)[0], datasets.boundaries(name, "q1c")[:30]
        first = int(marks[0, 0]) - 1500
        for lead in [*x[first : first + 12_000].T] * (COPIES // 2):
            yield from marked_examples(lead, 250, marks - first, noises)
    # Of handheld strips, only whether they have P waves is known.
    for name in datasets.records("cinc2017", *parts):
        kind = datasets.handheld_classes()[name]
        if kind == "A" or (kind == "N" and noises.rng.random() < 0.25):
            lead, rate, _ = varied(datasets.signal(name, 20)[0][:, 0], 300, noises)
            for _, frames in list(seen_beats(lead, rate))[3::2]:
                yield frames, np.full(6, np.nan), np.array([kind == "N", np.nan])


def train(parts, steps=STEPS):
    rng = np.random.default_rng(0)
    frames, times, present = (
        torch.from_numpy(np.stack(p)) for p in zip(*examples(parts, Noises(rng)))
    )
    model = Network()
    descent = Descent(
        model, steps, 6e-3, decay=0.15, warm_up=0.05, longest_gradient=np.inf, is_steady=False
    )
    for _ in range(steps):
        rows = torch.randint(len(frames), (BATCH,))
        inputs = frames[rows].float()
        # A P or T wave may point either way, whichever way the complex does.
        inputs[: BATCH // 4, :, :-2] *= -1
        loss = loss_of(model(inputs), times[rows].float(), present[rows].float())
        descent.step(loss)
    names = [n for folder in ("ludb", "qtdb", "cinc2017") for n in datasets.records(folder, *parts)]
    model.eval().save(names)


if __name__ == "__main__":
    use_one_core()
    train([datasets.TRAINING, datasets.VALIDATION])
