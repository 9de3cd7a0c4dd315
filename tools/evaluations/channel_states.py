"""Measures how soon and how surely bad channels are flagged, and how often good ones are.

python -m tools.evaluations.channel_states [validation]
"""

import csv
import sys
import warnings

import numpy as np
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.scoring import print_table

FAULTS = ("flat", "clipped", "white noise", "noise of 1 to 40 Hz", "electrode motion")
# A fault must be flagged this many seconds after it begins.
ALLOWED_SECONDS = 4
STARTS = 24


def states(x, info):
    """The track's times and rows. Nothing else that a pipeline does changes them."""
    options = {"mode": "live", "labels": "off", "measure": "channels"}
    rows = streamecg.process(x, info, **options).tracks["channels"]
    return rows.times, rows.values, rows.fields


def spoilt(fault, signal, fs, rng):
    """The signal with this fault. Noise is twice as strong as the signal above 1 Hz."""
    swing = sps.sosfiltfilt(sps.butter(2, 1, "high", fs=fs, output="sos"), signal)
    if fault == "flat":
        return np.full_like(signal, signal[0])
    if fault == "clipped":
        return np.clip(signal, *np.quantile(signal, (0.03, 0.97)))
    noise = rng.standard_normal(len(signal))
    if fault == "electrode motion":
        motion, info = streamecg.read(datasets.path("nstdb/em"))
        first = rng.integers(len(motion) // 2)
        noise = sps.resample_poly(motion[first:][: 360 * 70, 0], round(fs), round(info.fs))[
            : len(signal)
        ]
    if fault != "white noise":
        noise = sps.sosfiltfilt(sps.butter(2, (1, 40), "band", fs=fs, output="sos"), noise)
    return signal + 2 * swing.std() / noise.std() * noise


def eeg_names(is_validation):
    """The only recording with blinks is in both parts."""
    return [
        "eeg/eeglab-tutorial.edf",
        *(f"eegmat/Subject0{1 - is_validation}_{n}.edf" for n in (1, 2)),
    ]


def excerpts(kind, is_validation):
    """Yields (samples, info) from many starts."""
    if kind == "EEG":
        for name in eeg_names(is_validation):
            x, info = streamecg.read(datasets.path(name))
            for first in np.linspace(0, len(x) - 30 * info.fs, STARTS).astype(int):
                yield x[first:][: round(30 * info.fs)], info
        return
    wanted = datasets.VALIDATION if is_validation else datasets.TEST
    for path in sorted(datasets.path("ludb").rglob("*.hea")):
        if datasets.part_of(f"ludb/{path.stem}") == wanted:
            yield streamecg.read(path)


def scores(kind, is_validation):
    """The table's rows for one kind of signal."""
    rng, rows, cases = np.random.default_rng(0), [], [*excerpts(kind, is_validation)]
    for fault in FAULTS:
        in_time, covered = [], []
        for number, (x, info) in enumerate(cases):
            signals = [
                c
                for c, label in enumerate(info.labels)
                if "EOG" not in label and "ECG" not in label
            ]
            channel, start = (
                rng.choice(signals),
                (number % 2) * rng.uniform(0.3, 0.45) * len(x) / info.fs,
            )
            x, first = x.copy(), round(start * info.fs)
            x[first:, channel] = spoilt(fault, x[:, channel], info.fs, rng)[first:]
            times, values, fields = states(x, info)
            flagged = values[:, fields.index(info.labels[channel])] > 0
            in_time.append(flagged[(times > start) & (times <= start + ALLOWED_SECONDS)].any())
            covered += [*flagged[times >= start + ALLOWED_SECONDS]]
        rows.append([kind, fault, f"{np.mean(in_time):.0%}", f"{np.mean(covered):.1%}"])
    whole = [
        streamecg.read(datasets.path(name)) for name in eeg_names(is_validation) if kind == "EEG"
    ]
    false = np.concatenate([states(*case)[1].ravel() > 0 for case in whole or cases])
    return [*rows, [kind, "none", "", f"{false.mean():.2%}"]]


def ectopic(is_validation):
    """Two-lead records with many ectopic beats, whose annotators marked little noise."""
    numbers = (106, 119, 223, 208) if is_validation else (200, 213, 221, 233)
    flags = [states(*streamecg.read(datasets.path(f"mitdb/{n}")))[1].ravel() > 0 for n in numbers]
    return ["Two leads with ectopic beats", "none", "", f"{np.concatenate(flags).mean():.2%}"]


def graded():
    """Against the challenge's grades. A lead counts as flagged if it is so in half of its judged seconds."""
    folder, found, truth = datasets.path("cinc2011"), [], []
    for row in csv.DictReader((folder / "REFERENCE.csv").read_text().splitlines()):
        _, values, fields = states(*streamecg.read(folder / row["record"]))
        found += [*((values[1:] > 0).mean(axis=0) >= 0.5)]
        truth += [row[field] == "1" for field in fields]
    found, truth = np.array(found), np.array(truth)
    print(
        f"cinc2011, {truth.sum()} of {len(truth)} leads graded unacceptable: sensitivity "
        f"{found[truth].mean():.1%}, specificity {1 - found[~truth].mean():.1%}."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    is_validation = sys.argv[1:] == ["validation"]
    rows = [
        *scores("EEG", is_validation),
        *scores("Twelve leads", is_validation),
        ectopic(is_validation),
    ]
    print_table(["Signal", "Fault", f"Flagged within {ALLOWED_SECONDS} s", "Time flagged"], rows)
    if not is_validation:
        graded()
