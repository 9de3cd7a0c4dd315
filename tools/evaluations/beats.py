"""Scores beat detection on lead 0 beside SleepECG and NeuroKit2, which see each record whole.

python -m tools.evaluations.beats
"""

import itertools
import warnings

import neurokit2
import numpy as np
import sleepecg

import streamecg
from streamecg.heart.matching import match
from tools import datasets, hard_leads
from tools.scoring import counts, f1, outside, print_table

TOLERANCES = (0.15, 0.05)
DETECTORS = ("streamecg", "SleepECG", "NeuroKit2")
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


def hardest_leads(part=datasets.TEST):
    """Each many-lead strip's hardest lead alone, from a cold start, against its other leads' beats."""
    rows = []
    for folder in hard_leads.SETS:
        strips = list(filter(None, map(hard_leads.strip, datasets.records(folder, part))))
        totals = np.zeros((3, 3))
        for x, fs, leads, beats in strips:
            for total, found in zip(totals, detect(x[:, leads[0]], fs, 50)[0].values()):
                # A mark near an end may match one just outside it, so only the unmatched are cut.
                found = np.asarray(found)
                pairs = match(beats[0], found, 0.075 * fs)
                false = hard_leads.inner(np.delete(found, pairs[:, 1]), len(x), fs, margin=0.1)
                total += len(pairs), len(false), len(beats[0]) - len(pairs)
        rows.append([folder, len(strips), *(f"{f1(total):.1f}" for total in totals)])
    print_table(["Hardest lead, within 75 ms", "Strips", *DETECTORS], rows)


def in_a_scanner():
    (x, fs), truth = datasets.signal("mri7t/ecg7t"), datasets.annotations("mri7t/ecg7t")[0]
    scores = (f1(counts(truth, found, 0.15 * fs)) for found in detect(x[:, 0], fs, 50)[0].values())
    print_table(
        ["In a 7 T scanner, within 150 ms", *DETECTORS],
        [["mri7t", *(f"{score:.1f}" for score in scores)]],
    )


def pulse_trains(shape):
    """30 s at 250 Hz for each rate and width, with noise of 0.3% of their height."""
    rng = np.random.default_rng(0)
    for rate, width in itertools.product((30, 50, 75, 100, 140, 200), (2, 5, 10, 20, 35, 60)):
        train = np.convolve(np.arange(7500) % (15000 // rate) == 60, shape(width), "same")
        yield train + 0.003 * rng.standard_normal(len(train)), 250


def channels(folder, columns, seconds=None):
    for x, fs in (datasets.signal(name, seconds) for name in datasets.records(folder)):
        yield from ((channel, fs) for channel in x[:, columns].T)


def end_to_end(folder, seconds=None):
    """The second channel of all of a set's records, as one signal."""
    pieces, rates = zip(*channels(folder, [1], seconds))
    return np.concatenate(pieces), rates[0]


def without_a_heart():
    eeg, info = streamecg.read(datasets.path("eeg/eeglab-tutorial.edf"))
    white = np.random.default_rng(0).standard_normal(250 * 1200)
    signals = {
        "EEG": [(eeg[:, ::4].T.ravel(), info.fs)],
        "white noise": [(white, 250)],
        "noise below 20 Hz": [(np.convolve(white, np.ones(7), "same"), 250)],
        **{f"nstdb/{n}": [(datasets.signal(f"nstdb/{n}")[0][:, 0], 360)] for n in ("ma", "em")},
        "breathing (bidmc)": [end_to_end("bidmc", 60)],
        "breathing belt (mri7t)": list(channels("mri7t", [1])),
        "exhaled gas (capnobase)": [end_to_end("capnobase", 60)],
        "square pulses, 8 to 240 ms, 30 to 200 a minute": list(pulse_trains(np.ones)),
        "knocks, the same": list(pulse_trains(lambda width: np.hanning(width + 2))),
        "a runner's wrist accelerometer (troika)": [end_to_end("troika")],
        "accelerometers on the electrodes (imu)": list(channels("imu", slice(2, None))),
    }
    rows = [
        [
            name,
            f"{sum(len(x) / fs for x, fs in pieces) / 60:.0f}",
            sum(len(streamecg.process(x, fs, **BEATS_ONLY).beats) for x, fs in pieces),
        ]
        for name, pieces in signals.items()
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
    hardest_leads()
    in_a_scanner()
    animals()
    without_a_heart()


if __name__ == "__main__":
    main()
