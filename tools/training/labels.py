"""Trains the default labeller's second network, and the paper's chain. Needs PyTorch.

python -m tools.training.labels

Run tools.training.detector and tools.training.timing first if they have changed.
"""

import numpy as np

from streamecg.heart.labels import network
from streamecg.heart.labels.model import PAPER_FILE
from streamecg.heart.labels.training import RECIPES, train
from streamecg.io.files.recording import ReadOptions
from streamecg.study.training_examples import examples_in
from tools import datasets

BATCH, BEATS, STEPS = 64, 64, 6000
# How much of each batch each kind of sequence gives. cinc2017 has twice the natural share of AF.
SHARES = {"first lead": 0.22, "second lead": 0.06, "turned": 0.1, "spoilt": 0.1, "composed": 0.28,
          "bedside": 0.03, "handheld N": 0.115, "handheld O": 0.075, "handheld A": 0.025,
          "handheld ~": 0.015}  # fmt: skip


def with_timing_verdicts(sequences):
    """Adds the timing network's outputs to the inputs."""
    for sequence in sequences:
        timing = network.Recurrent(network.TIMING_MODEL)
        verdicts = [timing.step(row) for row in sequence.inputs[:, -len(network.TIMING_INPUTS) :]]
        yield sequence._replace(inputs=np.c_[sequence.inputs, verdicts].astype("f4"))


class Batches:
    def __init__(self, sequences):
        self.rng = np.random.default_rng(0)
        self.kinds = [[s for s in sequences if s.kind == kind] for kind in SHARES]

    def __call__(self):
        kinds = self.rng.choice(
            len(SHARES), BATCH, p=np.array(list(SHARES.values())) / sum(SHARES.values())
        )
        return map(np.stack, zip(*(self._window(self.kinds[kind]) for kind in kinds)))

    def _window(self, sequences):
        rng = self.rng
        sequence = sequences[rng.integers(len(sequences))]
        spare = max(len(sequence.inputs) - BEATS, 0)
        first = rng.integers(spare + 1) if rng.random() < 0.85 else 0
        if (
            spare > 500
            and rng.random() < 0.3
            and len(odd := np.flatnonzero(~sequence.allowed[:, 0]))
        ):
            first = min(max(rng.choice(odd) - rng.integers(8, BEATS), 0), spare)
        rhythm = sequence.fibrillation[first : first + BEATS]
        parts = [
            part[first : first + BEATS]
            for part in (sequence.inputs, sequence.allowed, sequence.weight)
        ]
        parts += [
            np.nan_to_num(rhythm),
            np.isfinite(rhythm) * (0.5 if "handheld" in sequence.kind else 0.15),
        ]
        padded = [np.zeros((BEATS, *part.shape[1:]), "f4") for part in parts]
        for whole, part in zip(padded, parts):
            whole[: len(part)] = part
        return padded


def train_network(sequences, steps=STEPS):
    import torch

    from tools.training import descent, recurrent

    descent.use_one_core()
    sample = torch.from_numpy(np.concatenate([sequence.inputs[:200] for sequence in sequences]))
    model = recurrent.Recurrent(sample, 96, 32, len(network.NAMES), dropout=0.25)
    model.scale.clamp_(min=0.15)
    recurrent.fit(model, Batches(sequences), steps, 5e-3, 0.1)
    return model


def paper_examples(numbers):
    return [
        examples_in(datasets.path(f"mitdb/{n}.hea"), ReadOptions(), RECIPES["paper"], lead="0")[0][
            0
        ]
        for n in numbers
    ]


def main():
    from tools.training.intervals import load_days
    from tools.training.label_examples import all_sequences

    parts = [datasets.TRAINING, datasets.VALIDATION]
    days = load_days(parts)
    sequences = list(with_timing_verdicts(all_sequences(parts, days)))
    train_network(sequences).save(network.BEATS_MODEL, records_behind(sequences, parts, days))
    train(paper_examples(datasets.DS1), RECIPES["paper"]).save(PAPER_FILE)


def records_behind(sequences, parts, days):
    """Composed sequences also draw on ludb's beats and the days' intervals."""
    return {s.name for s in sequences if s.name} | {*datasets.records("ludb", *parts), *days}


if __name__ == "__main__":
    main()
