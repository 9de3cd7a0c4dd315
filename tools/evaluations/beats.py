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


def detect(x, fs):
    beats = streamecg.process(x, fs, mode="live", labels="off").beats
    cleaned = neurokit2.ecg_clean(x, fs)
    found = {
        "streamecg": np.array([beat.time * fs for beat in beats]),
        "SleepECG": sleepecg.detect_heartbeats(x, fs),
        "NeuroKit2": neurokit2.ecg_peaks(cleaned, fs)[1]["ECG_R_Peaks"],
    }
    return found, [beat.delay for beat in beats]


def score(name):
    x, fs = datasets.signal(name)
    truth, _, flutter = datasets.annotations(name)
    found, delays = detect(x[:, 0], fs)
    truth = truth[outside(truth, flutter)]
    table = [
        [counts(truth, f[outside(f, flutter)], t * fs) for t in TOLERANCES] for f in found.values()
    ]
    return np.array(table), delays


def with_every_lead(names):
    total = 0
    for name in names:
        x, fs = datasets.signal(name)
        beats = streamecg.process(x, fs, mode="live", labels="off").beats
        total += counts(datasets.annotations(name)[0], [beat.sample for beat in beats], 0.15 * fs)
    return f1(total)


def fibrillation():
    """How the seconds of ventricular fibrillation read, from 5 s after its onset."""
    x, fs = datasets.signal("cudb/cu01")
    ((onset, end),) = datasets.annotations("cudb/cu01")[2]
    pipeline, vitals = streamecg.Pipeline(streamecg.SignalInfo(fs), labels="off"), []
    for first in range(0, min(end, len(x)), int(fs)):
        pipeline.process(x[first : first + int(fs), 0])
        vitals += [pipeline.vitals] * bool(first > onset + 5 * fs)
    rated = [v.quality for v in vitals if v.heart_rate == v.heart_rate]
    print(f"cudb/cu01, {len(vitals)} s of fibrillation: a rate is shown in {len(rated)} s, "
          f"with a quality above 0.7 in {sum(quality > 0.7 for quality in rated)} s.")  # fmt: skip


def without_a_heart():
    eeg, info = streamecg.read(datasets.path("eeg/eeglab-tutorial.edf"))
    white = np.random.default_rng(0).standard_normal(250 * 1200)
    signals = {
        "EEG": (eeg[:, ::4].T.ravel(), info.fs),
        "white noise": (white, 250),
        "noise below 20 Hz": (np.convolve(white, np.ones(7), "same"), 250),
        **{f"nstdb/{n}": (datasets.signal(f"nstdb/{n}")[0][:, 0], 360) for n in ("ma", "em")},
    }
    rows = [
        [
            name,
            f"{len(x) / fs / 60:.0f}",
            len(streamecg.process(x, fs, mode="live", labels="off").beats),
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
    fibrillation()
    without_a_heart()


if __name__ == "__main__":
    main()
