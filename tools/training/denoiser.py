"""Trains a gain network of the denoiser, and writes it to streamecg/models. Needs PyTorch.

python -m tools.training.denoiser [--motion] [--examples N] [--steps N]

--motion trains the one for electrode motion, on far more of that noise.
"""

import argparse

import numpy as np
import torch
from scipy import signal as sps
from torch import nn

from streamecg.cleaning import band_gains
from streamecg.cleaning.bands import BANDS
from streamecg.cleaning.denoiser import Analyser
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from tools import datasets
from tools.evaluations.cleaning_cases import TUNING_RECORDS, at_rate
from tools.training.descent import Descent, use_one_core
from tools.training.noises import Noises

RECORDS = [f"mitdb/{n}" for n in (*TUNING_RECORDS, 118, 207, 102, 217)]
RECORDS += [f"svdb/{n}" for n in datasets.SVDB_TRAIN[:6]]
SECONDS, KEPT_FRAMES = 60, 1500
# How often each kind of noise is drawn.
USUAL = {"white": 0.36, "ma": 0.3, "bw": 0.22, "em": 0.04, "bursts": 0.08}
MOVING = {"white": 0.27, "ma": 0.23, "bw": 0.14, "em": 0.22, "bursts": 0.04, "sway": 0.1}


def clean_ecg(rng, records, fs):
    if rng.random() < 0.15:
        # Sinus rhythm that turns into fibrillation, so that a stale P wave costs something.
        shape = {"heart_rate": rng.uniform(40, 130), "variety": 0.7, "seed": rng.integers(1 << 30),
                 "ventricular": 0.03, "dropped": 0.03}  # fmt: skip
        first = synthetic_ecg(SECONDS * 2 / 3, fs, **shape).signal
        then = synthetic_ecg(SECONDS / 3, fs, fibrillation=rng.random() < 0.7, **shape).signal
        x = np.vstack((first, then))[:, 0]
    else:
        x, original = records[rng.integers(len(records))]
        first = rng.integers(len(x) - round(SECONDS * original))
        x = at_rate(
            x[first : first + round(SECONDS * original), int(rng.random() < 0.3)], original, fs
        )
    if (
        fs > 125 and rng.random() < 0.8
    ):  # or the records' own hum would be learnt as a sign of cleanness
        x = sps.filtfilt(*sps.iirnotch(60, 30, fs), x)
    return sps.filtfilt(*sps.butter(2, 0.5, "high", fs=fs), x)


def noise_for(rng, clean, recorded, kinds, fs):
    def part(kind):
        if kind == "white":
            swell = np.sin(2 * np.pi * np.arange(len(clean)) / fs / rng.uniform(2, 15))
            noise = rng.standard_normal(len(clean)) * (1 + rng.uniform(0, 0.85) * swell)
        elif kind == "bursts":
            on = np.repeat(rng.random(SECONDS * 10) < 0.15, fs // 10 + 1)[: len(clean)]
            noise = sps.sosfilt(sps.butter(1, 20, "high", fs=fs, output="sos"),
                                rng.standard_normal(len(clean))) * on  # fmt: skip
        elif kind == "sway":
            noise = at_rate(recorded[kind].sway((SECONDS + 1) * 360), 360, fs)[: len(clean)]
        else:
            # The evaluation adds the first 2 minutes of these, so they are skipped.
            first = rng.integers(150 * 360, len(recorded[kind]) - (SECONDS + 1) * 360)
            piece = recorded[kind][first : first + (SECONDS + 1) * 360, rng.integers(2)]
            noise = at_rate(piece - piece.mean(), 360, fs)[: len(clean)]
        return noise * clean.std() / noise.std() * 10 ** (-rng.triangular(-6, 0, 24) / 20)

    count = rng.choice(3, p=[0.17, 0.65, 0.18])
    return sum(part(k) for k in rng.choice(list(kinds), count, p=list(kinds.values()))), count


def example(rng, records, recorded, kinds):
    """Features, the bands at one sample of each frame, and what should be taken from them."""
    fs = int(rng.choice([128, 200, 250, 360, 500, 1000], p=[0.1, 0.1, 0.25, 0.35, 0.1, 0.1]))
    clean = clean_ecg(rng, records, fs)
    noise, count = noise_for(rng, clean, recorded, kinds, fs)
    noisy = (clean + noise)[:, None]
    beats = [b[:2] for b in BeatDetector(fs).process(noisy) if isinstance(b, Detection)]
    analyser = Analyser(fs, 1)
    parts = [analyser.process(noisy[i : i + 10 * fs], () if i else beats)
             for i in range(0, len(noisy), 10 * fs)]  # fmt: skip
    planes = np.concatenate([part.planes for part in parts], axis=2)[:, 0]
    features = np.concatenate([part.features for part in parts])[:, 0]
    span = (0, len(features) // 6) if rng.random() < 0.15 else (len(features) // 3, len(features))
    frames = rng.integers(*span, KEPT_FRAMES)
    samples = frames * analyser.hop + rng.integers(analyser.hop, size=KEPT_FRAMES)
    unwanted = noisy[samples, 0] - clean[samples]
    if count:
        unwanted -= planes[band_gains.TREND, samples]
    bands = planes[: 2 * BANDS, samples].T
    return (
        features[frames],
        (bands / clean.std()).astype("f4"),
        (unwanted / clean.std()).astype("f4"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--motion", action="store_true")
    parser.add_argument("--examples", type=int, default=3000)
    parser.add_argument("--steps", type=int, default=24_000)
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    use_one_core()
    records = [datasets.signal(name) for name in RECORDS]
    recorded = {name: datasets.signal(f"nstdb/{name}")[0] for name in ("ma", "bw", "em")}
    recorded["sway"] = Noises(rng)
    kinds = MOVING if args.motion else USUAL
    examples = [example(rng, records, recorded, kinds) for _ in range(args.examples)]
    features, bands, unwanted = (torch.from_numpy(np.stack(part)) for part in zip(*examples))
    units = band_gains.UNITS
    layers = [nn.Linear(band_gains.FEATURES, units), nn.Linear(units, units), nn.Linear(units, 16)]
    model = nn.Sequential(layers[0], nn.ReLU(), layers[1], nn.ReLU(), layers[2], nn.Sigmoid())
    descent = Descent(
        model, args.steps, 5e-3, decay=0.01, warm_up=0.3, longest_gradient=1.0, is_steady=False
    )
    errors = torch.ones(len(features))
    for step in range(args.steps):
        rows, columns = torch.randint(len(features), (64, 1)), torch.randint(KEPT_FRAMES, (64, 64))
        gains = model(features[rows, columns])[..., : 2 * BANDS]
        if step % 500 == 0:
            with torch.no_grad():
                every = model(features[:, :300])[..., : 2 * BANDS]
                errors = ((((1 - every) * bands[:, :300]).sum(-1) - unwanted[:, :300]) ** 2).mean(1)
        miss = ((1 - gains) * bands[rows, columns]).sum(-1) - unwanted[rows, columns]
        # The mean score in dB; each example's running error steadies its few samples.
        loss = torch.log((miss**2).mean(1) + 3 * errors[rows[:, 0]] + 1e-3).mean()
        descent.step(loss)
    arrays = {}
    for name, layer in zip(band_gains.LAYERS, layers):
        arrays[name] = layer.weight.detach().numpy().T
        arrays[f"{name}_bias"] = layer.bias.detach().numpy()
    (band_gains.MOTION_MODEL if args.motion else band_gains.MODEL).save(arrays, RECORDS)


if __name__ == "__main__":
    main()
