"""Scores beat detection on lead 0 beside SleepECG and NeuroKit2, which see each record whole.

python -m tools.evaluations.beats
"""

import warnings

import neurokit2
import numpy as np
import sleepecg

import streamecg
from tools import datasets
from tools.scoring import counts, f1, outside, print_table

TOLERANCES = (0.15, 0.05)
BEATS_ONLY = {"mode": "live", "labels": "off", "measure": "none"}


def detect(x, fs, mains=60):
    beats = streamecg.process(x, fs, **BEATS_ONLY).beats
    cleaned = neurokit2.ecg_clean(x, fs, powerline=mains)
    found = {
        "streamecg": np.array([beat.time * fs for beat in beats]),
        "SleepECG": sleepecg.detect_heartbeats(x, fs),
        "NeuroKit2": neurokit2.ecg_peaks(cleaned, fs)[1]["ECG_R_Peaks"],
    }
    return found, [beat.delay for beat in beats]


def score(name):
    x, fs = datasets.signal(name)
    truth, _, flutter = datasets.annotations(name)
    found, delays = detect(x[:, 0], fs, 50 if name.startswith("cpsc") else 60)
    truth = truth[outside(truth, flutter)]
    table = [
        [counts(truth, f[outside(f, flutter)], t * fs) for t in TOLERANCES] for f in found.values()
    ]
    return np.array(table), delays


def with_every_lead(names):
    total = 0
    for name in names:
        x, fs = datasets.signal(name)
        beats = streamecg.process(x, fs, **BEATS_ONLY).beats
        total += counts(datasets.annotations(name)[0], [beat.sample for beat in beats], 0.15 * fs)
    return f1(total)


def animals():
    rows = []
    for species in ("dog", "rabbit", "mouse"):
        totals = np.zeros((2, 3))
        for name in (n for n in datasets.records("physiozoo") if species in n.lower()):
            (x, fs), truth = datasets.signal(name), datasets.annotations(name, "qrs")[0]
            for total, given in zip(totals, (species, "human")):
                beats = streamecg.process(x, fs, species=given, **BEATS_ONLY).beats
                total += counts(truth, [beat.sample for beat in beats], 0.03 * fs)
        rows.append([species, *(f"{f1(total):.2f}" for total in totals)])
    print_table(["physiozoo, within 30 ms", "With `--species`", "Without"], rows)


def hard_strips():
    """Strips of 10 s from unseen patients, either lead, from a cold start, in recorded noise at 3 dB."""
    rng, totals = np.random.default_rng(0), np.zeros((3, 3))
    noises = [datasets.signal(f"nstdb/{name}")[0][:, 0] for name in ("em", "ma")]
    for name in datasets.records("mitdb", datasets.TEST):
        x, truth = datasets.signal(name)[0], datasets.annotations(name)[0]
        for index, first in enumerate(rng.integers(len(x) - 3600, size=16)):
            strip = x[first : first + 3600, index // 8]
            noise = np.roll(noises[index % 2], first)[:3600]
            strip = strip + noise * strip.std() / noise.std() * 10 ** (-3 / 20)
            for total, found in zip(totals, detect(strip, 360.0)[0].values()):
                inner = (at[(at > 180) & (at < 3420)] for at in (truth - first, np.asarray(found)))
                total += counts(*inner, 0.075 * 360)
    print_table(
        ["Hard strips, within 75 ms", "streamecg", "SleepECG", "NeuroKit2"],
        [["F1", *(f"{f1(total):.1f}" for total in totals)]],
    )


def without_a_heart():
    eeg, info = streamecg.read(datasets.path("eeg/eeglab-tutorial.edf"))
    white = np.random.default_rng(0).standard_normal(250 * 1200)
    signals = {
        "EEG": (eeg[:, ::4].T.ravel(), info.fs),
        "white noise": (white, 250),
        "noise below 20 Hz": (np.convolve(white, np.ones(7), "same"), 250),
        **{f"nstdb/{n}": (datasets.signal(f"nstdb/{n}")[0][:, 0], 360) for n in ("ma", "em")},
        "breathing (bidmc)": (
            np.concatenate([datasets.signal(n, 60)[0][:, 1] for n in datasets.records("bidmc")]),
            125,
        ),
        "exhaled gas (capnobase)": (
            np.concatenate(
                [datasets.signal(n, 60)[0][:, 1] for n in datasets.records("capnobase")]
            ),
            300,
        ),
        "a runner's wrist accelerometer (troika)": (
            np.concatenate([datasets.signal(n)[0][:, 1] for n in datasets.records("troika")]),
            125,
        ),
    }
    rows = [
        [
            name,
            f"{len(x) / fs / 60:.0f}",
            len(streamecg.process(x, fs, **BEATS_ONLY).beats),
        ]
        for name, (x, fs) in signals.items()
    ]
    print_table(["Given as an ECG", "Minutes", "Beats"], rows)


def main():
    warnings.simplefilter("ignore")
    sets = {name: datasets.records(name) for name in ("mitdb", "svdb", "cpsc2021")}
    for name in ("mitdb", "svdb"):
        sets[f"{name}, unseen"] = [n for n in sets[name] if n not in datasets.DETECTOR_TRAINING]
    sets |= {
        f"nstdb {int(db)} dB": [f"nstdb/{n}e{db}" for n in (118, 119)] for db in ("12", "06", "00")
    }
    results = {name: score(name) for name in sorted(set().union(*sets.values()))}
    rows = []
    for title, names in sets.items():
        total = sum(results[name][0] for name in names)
        delays = np.percentile(np.concatenate([results[name][1] for name in names]), [50, 95, 100])
        scores = (f"{f1(wide):.2f} ({f1(narrow):.2f})" for wide, narrow in total)
        rows.append([title, len(names), *scores, ", ".join(f"{1000 * d:.0f}" for d in delays)])
    print_table(
        ["Set", "Records", "streamecg", "SleepECG", "NeuroKit2", "Delay, ms: median, 95%, most"],
        rows,
    )
    worst = sorted((n for n in results if "nstdb" not in n), key=lambda n: f1(results[n][0][0, 0]))[
        :6
    ]
    rows = [
        [name, *results[name][0][0, 0], *(f"{f1(part[0]):.2f}" for part in results[name][0])]
        for name in worst
    ]
    print_table(
        ["Worst records", "Found", "False", "Missed", "streamecg", "SleepECG", "NeuroKit2"], rows
    )
    print(f"cpsc2021 with both leads to choose from: {with_every_lead(sets['cpsc2021']):.2f}")
    hard_strips()
    animals()
    without_a_heart()


if __name__ == "__main__":
    main()
