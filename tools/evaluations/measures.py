"""Scores wave boundaries, breathing and variability, beside NeuroKit2.

python -m tools.evaluations.measures [waves] [breathing] [variability]
"""

import itertools
import re
import sys
import tempfile
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import wfdb
from click.testing import CliRunner
from scipy import signal as sps

import streamecg
from streamecg.cli.main import streamecg as command_line
from streamecg.heart.matching import match
from tools import datasets
from tools.scoring import counts, f1, print_table

_BOUNDARIES = {"P onset": 0, "P end": 1, "QRS onset": 2, "QRS end": 3, "T end": 5}
_WAVES = {"P": (0, 1), "QRS": (2, 3), "T": (4, 5)}
_NEUROKIT_KEYS = ("P_Onsets", "P_Offsets", "R_Onsets", "R_Offsets", "T_Peaks", "T_Offsets")


def our_boundaries(x, fs):
    rows = streamecg.process(x, fs, mode="live", labels="off", measure="waves").tracks["waves"]
    return rows.times[:, None] + rows.values[:, :6] / 1000


def neurokit_boundaries(method):
    import neurokit2

    def find(x, fs):
        cleaned = neurokit2.ecg_clean(x, fs)
        try:
            marks = neurokit2.ecg_delineate(
                cleaned, neurokit2.ecg_peaks(cleaned, fs)[1], fs, method
            )[1]
            return (
                np.column_stack([np.array(marks[f"ECG_{key}"], float) for key in _NEUROKIT_KEYS])
                / fs
            )
        except (ValueError, IndexError, ZeroDivisionError):  # too few beats for it
            return np.empty((0, 6))

    return find


def wave_scores(method, fs=500):
    errors, totals = defaultdict(list), defaultdict(int)
    for name in datasets.records("ludb", datasets.TEST):
        record = wfdb.rdrecord(str(datasets.path(name)))
        for lead in ("i", "ii", "v1", "v5"):
            truth = datasets.boundaries(name, lead)[:, 1:] / 500
            x = sps.resample_poly(
                record.p_signal[:, record.sig_name.index(lead)], fs, 500, padtype="line"
            )
            found = method(x, fs)
            for title, column in _BOUNDARIES.items():
                true, ours = (np.sort(t[np.isfinite(t[:, column]), column]) for t in (truth, found))
                pairs = match(true, ours, 0.15)
                errors[title] += list(1000 * (ours[pairs[:, 1]] - true[pairs[:, 0]]))
            for title, columns in _WAVES.items() if len(truth) else ():
                true, ours = (
                    np.sort(m[np.isfinite(m)])
                    for m in (t[:, columns].mean(axis=1) for t in (truth, found))
                )
                totals[title] += counts(
                    true, ours[(ours > np.nanmin(truth)) & (ours < np.nanmax(truth))], 0.15
                )
    return [
        *(f"{np.sqrt(np.mean(np.square(e))):.1f}" for e in errors.values()),
        *(f"{f1(t):.1f}" for t in totals.values()),
    ]


def waves():
    rows = [
        ["streamecg", *wave_scores(our_boundaries)],
        ["streamecg at 125 Hz", *wave_scores(our_boundaries, 125)],
    ]
    rows += [
        [f"NeuroKit2, {method}", *wave_scores(neurokit_boundaries(method))]
        for method in ("dwt", "prominence")
    ]
    print_table(["ludb", *_BOUNDARIES, *(f"F1 of {name}" for name in _WAVES)], rows)


def our_breathing(x, fs):
    out = streamecg.process(x, fs, mode="live", labels="off", measure="breathing")
    return lambda end: out.tracks["breathing"]["rate"][4 * end]


def neurokit_breathing(x, fs):
    import neurokit2

    peaks = neurokit2.ecg_peaks(neurokit2.ecg_clean(x, fs), fs)[1]["ECG_R_Peaks"]
    wave = neurokit2.ecg_rsp(neurokit2.signal_rate(peaks, fs, len(x)), fs)
    rates = neurokit2.rsp_rate(wave, sampling_rate=int(fs))
    return lambda end: rates[int((end - 32) * fs) : int(end * fs)].mean()


def true_breathing(name):
    """A function that gives the annotated rate between two times; NaN where the reference is spoilt."""
    path = str(datasets.path(name))
    header = wfdb.rdheader(path)
    breaths = wfdb.rdann(path, "breath").sample / header.fs
    spoilt = (
        np.array(re.findall(r"(\d+)-(\d+)", " ".join(header.comments)), float).reshape(-1, 2)
        / header.fs
    )

    def rate_between(start, end):
        recent = breaths[(breaths > start) & (breaths <= end)]
        is_known = len(recent) > 2 and not np.any((spoilt[:, 0] < end) & (spoilt[:, 1] > start))
        return 60 / np.diff(recent).mean() if is_known else np.nan

    return rate_between


def breathing_errors(name, methods=(our_breathing, neurokit_breathing)):
    """Every 8 s from 40 s on, against the breaths of the last 32 s."""
    (x, fs), truth = datasets.signal(name), true_breathing(name)
    estimates = [method(x[:, 0], fs) for method in methods]
    for end in range(40, int(len(x) / fs) - 1, 8):
        if np.isfinite(true := truth(end - 32, end)):
            yield np.abs(np.array([rate_at(end) for rate_at in estimates]) - true)


def epoch_breathing_errors(name, seconds):
    """Of the ``breathing_rate`` that ``process --epoch`` gives, against each epoch's own breaths."""
    truth = true_breathing(name)
    with tempfile.TemporaryDirectory() as folder:
        flags = [
            "--out",
            folder,
            "--epoch",
            str(seconds),
            "--mode",
            "live",
            "--measure",
            "breathing",
        ]
        CliRunner().invoke(
            command_line, ["process", str(datasets.path(name)), *flags], catch_exceptions=False
        )
        epochs = np.genfromtxt(next(Path(folder).glob("*-epochs.csv")), delimiter=",", names=True)
    true = np.array([*map(truth, epochs["start"], epochs["end"])])
    return np.abs(epochs["breathing_rate"] - true)[np.isfinite(true)]


def epoch_breathing():
    rows = []
    for folder, seconds in itertools.product(("capnobase", "bidmc"), (30, 120)):
        errors = np.concatenate(
            [epoch_breathing_errors(name, seconds) for name in datasets.records(folder)]
        )
        given = errors[np.isfinite(errors)]
        shares = (f"{100 * share:.0f}" for share in (np.mean(given < 2), len(given) / len(errors)))
        rows.append([f"{folder}, {seconds} s", f"{given.mean():.2f}", *shares])
    print_table(["Epochs", "Mean error, /min", "Within 2/min, %", "Given, %"], rows)


def breathing_while_running(name):
    x, fs = datasets.signal(name)
    return [*map(our_breathing(x[:, 0], fs), range(60, 270))]


def breathing():
    """NeuroKit2 always gives a rate, and is scored on the windows where we give one."""
    rows = []
    for folder in ("capnobase", "bidmc"):
        each = [
            np.array(list(breathing_errors(name))).reshape(-1, 2)
            for name in datasets.records(folder)
        ]
        for title, part in ((folder, each), ("its test half", each[1::2])):
            ours, theirs = np.concatenate(part).T
            rows.append(
                [
                    title,
                    f"{np.nanmean(ours):.2f}",
                    f"{100 * np.isfinite(ours).mean():.0f}",
                    f"{np.nanmean(theirs[np.isfinite(ours)]):.2f}",
                ]
            )
    print_table(
        ["Breathing rate", "Mean error, /min", "Given, % of the time", "NeuroKit2's error"], rows
    )
    epoch_breathing()
    given = np.concatenate([*map(breathing_while_running, datasets.records("troika"))])
    print(f"Runners get a breathing rate for {100 * np.isfinite(given).mean():.0f}% of the time.\n")


def true_rmssd(x, fs, samples, symbols):
    """Annotations are too coarse, so each normal beat is first moved to the best fit of the mean complex."""
    y = sps.sosfiltfilt(sps.butter(2, (3, 40), "band", fs=fs, output="sos"), x)
    reach, search = round(0.06 * fs), round(0.04 * fs)
    is_normal = np.isin(symbols, list("NLR")) & (samples > fs) & (samples < len(x) - fs)
    marks, times = samples[is_normal], np.full(len(samples), np.nan)
    for _ in range(2):
        mean = y[marks[:, None] + np.arange(-reach, reach + 1)].mean(axis=0)
        fits = np.correlate(y, mean, "same")
        marks = (
            marks + fits[marks[:, None] + np.arange(-search, search + 1)].argmax(axis=1) - search
        )
    left, middle, right = fits[marks - 1], fits[marks], fits[marks + 1]
    times[is_normal] = (
        marks + np.clip(0.5 * (left - right) / (left - 2 * middle + right), -0.5, 0.5)
    ) / fs
    intervals = np.diff(times)
    if set(symbols) == {"N"}:  # capnobase leaves beats in artefacts unmarked
        intervals[intervals > 1.8 * np.nanmedian(intervals)] = np.nan
    return 1000 * np.sqrt(np.nanmean(np.diff(intervals) ** 2))


def rmssd_errors(name):
    import neurokit2

    (x, fs), (samples, symbols, _) = datasets.signal(name), datasets.annotations(name)
    _, lengths, used, *_ = zip(
        *streamecg.process(x[:, 0], fs, mode="live", measure="none").intervals
    )
    peaks = neurokit2.ecg_peaks(
        neurokit2.ecg_clean(x[:, 0], fs, powerline=60), fs, correct_artifacts=True
    )[1]
    theirs = 1000 * np.sqrt(np.mean(np.diff(peaks["ECG_R_Peaks"] / fs, 2) ** 2))
    found = np.array([streamecg.hrv(lengths, used)["rmssd"], theirs])
    return 100 * np.abs(found / true_rmssd(x[:, 0], fs, samples, symbols) - 1)


def same_intervals():
    """The largest difference from NeuroKit2, over capnobase, of each measure that it defines as we do."""
    import neurokit2

    theirs = {
        "rmssd": "RMSSD",
        "sdnn": "SDNN",
        "pnn50": "pNN50",
        "sd1": "SD1",
        "sd2": "SD2",
        "dfa1": "DFA",
    }
    differences = []
    for name in datasets.records("capnobase"):
        # Whole samples would give steps of exactly 50 ms, which each treats its own way. Beside a
        # long break, NeuroKit2 takes all other boxes of its DFA for flat.
        x, fs = datasets.signal(name)
        beats = streamecg.process(x[:, 0], fs, mode="live", labels="off", measure="none").beats
        peaks = np.cumsum([0, *(round(1e6 * beat.rr) for beat in beats if beat.rr < 3)])
        ours, intervals = streamecg.hrv(np.diff(peaks) / 1e6), np.diff(peaks) / 1e3
        figures = neurokit2.hrv_time(peaks, 1e6).iloc[0].to_dict()
        figures |= neurokit2.hrv_nonlinear(peaks, 1e6).iloc[0].to_dict()
        figures["HRV_DFA"] = neurokit2.fractal_dfa(
            intervals, scale=np.arange(4, 17), overlap=False
        )[0]
        differences.append(
            [
                abs(ours[a] - figures[f"HRV_{b}"]) / max(abs(figures[f"HRV_{b}"]), 1e-9)
                for a, b in theirs.items()
            ]
        )
    print_table(
        ["On the same intervals", *theirs],
        [["Largest difference, %", *(f"{100 * d:.2f}" for d in np.max(differences, axis=0))]],
    )


def variability():
    rows = []
    for title, names in (
        ("DS2", [f"mitdb/{n}" for n in datasets.DS2]),
        ("capnobase", datasets.records("capnobase")),
    ):
        errors = np.array([rmssd_errors(name) for name in names])
        given = errors[np.isfinite(errors[:, 0])]
        figures = ("{:.1f}, {:.1f}".format(*np.percentile(column, [50, 90])) for column in given.T)
        rows.append([title, f"{len(given)} of {len(names)}", *figures])
    print_table(
        [
            "Error of RMSSD, %: median, 90th percentile",
            "Records with one",
            "streamecg",
            "NeuroKit2, corrected",
        ],
        rows,
    )
    same_intervals()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ("waves", "breathing", "variability"):
        {"waves": waves, "breathing": breathing, "variability": variability}[part]()
