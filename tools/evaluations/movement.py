"""Whether variability stays right, or is withheld, in added noise and while people move.

python -m tools.evaluations.movement [--validation]

Thresholds are chosen with --validation, which has other people and a later part of the noise.
"""

import csv
import sys
from functools import cache

import numpy as np
from scipy import signal as sps

import streamecg
from streamecg.measures.variability.method import Method
from streamecg.study.spans import as_array, span_of
from streamecg.timing.time_base import TimeBase
from tools import datasets
from tools.scoring import print_table

SECONDS, BURST_SECONDS, BURST_EVERY = 180, 3.0, 17.3
UNSEEN_PEOPLE = ("motion/s06", "motion/s07")
SINUS_DS2 = [100, 103, 105, 111, 113, 117, 121, 123, 212, 234]
SINUS_DS1 = [101, 109, 112, 115, 116, 118, 122, 124, 205, 220, 230]
SINUS_SVDB = [800, 806, 812, 883]
# Each noise's record, whether it comes in bursts, and its ratio to the ECG in dB.
NOISES = {
    "muscle noise 6 dB under the ECG": ("ma", False, 6),
    "electrode motion 6 dB under": ("em", False, 6),
    "bursts of motion as strong as the ECG": ("em", True, 0),
    "bursts 6 dB over the ECG": ("em", True, -6),
}


def high_passed(x, fs):
    return sps.sosfiltfilt(sps.butter(2, 0.5, "high", fs=fs, output="sos"), x)


@cache
def noise_record(name, fs):
    x, own_fs = datasets.signal(f"nstdb/{name}")
    return high_passed(sps.resample_poly(x[:, 0], round(fs), round(own_fs)), fs)


def with_noise(x, fs, noise, offset):
    """``offset`` is where the noise starts in its record, in seconds. A burst is scaled by its own power."""
    name, in_bursts, decibels = noise
    added = noise_record(name, fs)[round(offset * fs) :][: len(x)].copy()
    time = np.arange(len(x)) / fs
    bursts = (
        (time // BURST_EVERY) * (time % BURST_EVERY < BURST_SECONDS)
        if in_bursts
        else np.ones(len(x))
    )
    added[bursts == 0] = 0
    for burst in np.unique(bursts[bursts > 0]):
        added[bursts == burst] /= added[bursts == burst].std()
    return x + added * high_passed(x, fs).std() * 10 ** (-decibels / 20)


def whole_record(x, fs):
    """The measures of the whole-record epoch."""
    out = streamecg.process(x, fs, mode="live", measure="rhythm")
    vf = out.tracks["rhythm"]["vf"]
    return span_of(as_array(out.beat_table), (0, len(x) / fs), TimeBase(), Method(), vf).measures


def noise_cases(is_validation):
    """Each record's signal and rate, and where its noise starts."""
    if is_validation:
        names = [
            *(f"mitdb/{n}" for n in SINUS_DS1),
            *datasets.records("stdb"),
            *(f"svdb/{n}" for n in SINUS_SVDB),
        ]
    else:
        names = [*datasets.records("capnobase"), *(f"mitdb/{n}" for n in SINUS_DS2)]
    for index, name in enumerate(names):
        x, fs = datasets.signal(name, SECONDS)
        yield x[:, 0], fs, 600 * is_validation + 13 * index


def in_noise(is_validation):
    errors = {(title, field): [] for title in NOISES for field in ("rmssd", "hf")}
    for x, fs, offset in noise_cases(is_validation):
        clean = whole_record(x, fs)
        for title, noise in NOISES.items():
            noisy = whole_record(with_noise(x, fs, noise, offset), fs)
            for field in ("rmssd", "hf"):
                if np.isfinite(clean[field]):
                    errors[title, field].append(100 * abs(noisy[field] / clean[field] - 1))
    rows = []
    for title in NOISES:
        cells = [np.array(errors[title, field]) for field in ("rmssd", "hf")]
        rows.append(
            [
                title,
                *(
                    f"{np.nanpercentile(e, 90):.0f} ({100 * np.isfinite(e).mean():.0f})"
                    for e in cells
                ),
            ]
        )
    print_table(
        ["Error in %, 90th percentile (records with a value, %)", "RMSSD", "HF power"], rows
    )


@cache
def grades():
    """By record, the first sample, the end and the author's grade of every 2 s."""
    found = {}
    with datasets.path("motion/grades.csv").open() as file:
        for record, *numbers in list(csv.reader(file))[1:]:
            found.setdefault(f"motion/{record}", []).append([*map(int, numbers)])
    return found


def misplaced(x, fs, times):
    """Whether each mark is over 10 ms from the best fit of the record's median complex."""
    y = sps.sosfiltfilt(sps.butter(2, (10, 40), "band", fs=fs, output="sos"), x)
    reach = round(0.06 * fs)
    marks, offsets = np.round(times * fs).astype(int), np.arange(-reach, reach + 1)
    marks = marks[marks < len(x) - 2 * reach - 1]
    fits = np.correlate(y, np.median(y[marks[:, None] + offsets], axis=0), "same")
    return np.abs(offsets[fits[marks[:, None] + offsets].argmax(axis=1)]) > 0.01 * fs


def moving(names):
    wrong_marks, used_by_grade, labels, fibrillating = [], {1: [], 4: []}, [], 0
    for name in names:
        x, fs = datasets.signal(name)
        out = streamecg.process(x[:, 0], fs, mode="live", measure="rhythm")
        used = [i for i in out.intervals if i.used and i.time - i.rr > 4]
        is_used, grade = np.zeros(len(x), bool), np.zeros(len(x))
        for interval in filter(lambda interval: interval.used, out.intervals):
            is_used[round((interval.time - interval.rr) * fs) : round(interval.time * fs)] = True
        for first, end, value in grades()[name]:
            grade[max(first, round(4 * fs)) : end] = value
        for value, shares in used_by_grade.items():
            shares.append(is_used[grade == value])
        if used and 4 not in [value for *_, value in grades()[name]]:
            wrong_marks.append(misplaced(x[:, 0], fs, np.array([i.time for i in used])))
        labels += [beat.label for beat in out.labelled if beat.time > 4]
        fibrillating += np.sum(out.tracks["rhythm"]["vf"][4:] > 0.5)
    shares = [
        np.concatenate(parts).mean() for parts in (wrong_marks, used_by_grade[4], used_by_grade[1])
    ]
    return [
        *(f"{100 * share:.2f}" for share in (*shares, np.isin(labels, list("SVF")).mean())),
        f"{fibrillating}",
    ]


def while_moving(is_validation):
    unseen = [name for name in grades() if name.startswith(UNSEEN_PEOPLE)]
    parts = {"people 1 to 5": [name for name in grades() if name not in unseen]}
    parts |= {} if is_validation else {"people 6 and 7 (test)": unseen, "all": list(grades())}
    heading = [
        "motion",
        "Used marks over 10 ms off, %",
        "Unreadable time used, %",
        "Clean time used, %",
        "S, V or F, %",
        "Seconds of vf",
    ]
    print_table(heading, [[title, *moving(names)] for title, names in parts.items()])


def quality_track(is_validation):
    """The estimated ratio in steady noise of known strength, and ``usable`` against the author's grades."""
    rows = []
    for title, name in (("muscle noise", "ma"), ("electrode motion", "em")):
        medians = [
            [
                np.nanmedian(
                    quality_of(with_noise(x, fs, (name, False, decibels), offset), fs)["snr"]
                )
                for decibels in (18, 12, 6, 0)
            ]
            for x, fs, offset in noise_cases(is_validation)
        ]
        rows.append([title, *(f"{value:.0f}" for value in np.median(medians, axis=0))])
    print_table(["Median `snr` when the true one is, in dB", 18, 12, 6, 0], rows)
    by_grade = {grade: [] for grade in (1, 2, 3, 4)}
    for name, graded in grades().items():
        if not (is_validation and name.startswith(UNSEEN_PEOPLE)):
            x, fs = datasets.signal(name)
            track = quality_of(x[:, 0], fs)
            for first, end, grade in graded:
                by_grade[grade].append(
                    track["usable"][(track.times >= max(first / fs, 4)) & (track.times < end / fs)]
                )
    shares = [f"{100 * np.concatenate(parts).mean():.0f}" for parts in by_grade.values()]
    print_table(
        ["Grade", "clean", "mild", "only the rhythm", "unreadable"],
        [["`usable`, % of the time", *shares]],
    )


def quality_of(x, fs):
    return streamecg.process(x, fs, mode="live", labels="off", measure="quality").tracks["quality"]


if __name__ == "__main__":
    in_noise("--validation" in sys.argv)
    while_moving("--validation" in sys.argv)
    quality_track("--validation" in sys.argv)
