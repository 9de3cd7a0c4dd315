"""The public recordings that the tools use, and which of them may be trained on.

STREAMECG_DATA names a folder with one subfolder for each set.
"""

import os
import re
import sys
from functools import cache
from pathlib import Path

import numpy as np
import wfdb

from streamecg.heart.matching import AAMI_CLASSES, BEAT_SYMBOLS

DS1 = [101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208, 209,
       215, 220, 223, 230]  # fmt: skip
DS2 = [100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210, 212, 213, 214, 219, 221, 222, 228,
       231, 232, 233, 234]  # fmt: skip
SVDB_TRAIN = [800, 806, 812, 825, 841, 847, 853, 859, 865, 871, 877, 883, 889]

LABEL_TRAINING = [f"mitdb/{n}" for n in DS1] + [f"svdb/{n}" for n in SVDB_TRAIN]
# The noise stress records are made from 118 and 119. 102 and 217 bring paced beats.
DETECTOR_TRAINING = [
    *(name for name in LABEL_TRAINING if name not in ("mitdb/118", "mitdb/119")),
    "mitdb/102",
    "mitdb/217",
]


CLASS_OF = {symbol: name for name, symbols in AAMI_CLASSES.items() for symbol in symbols}
FIBRILLATION, FLUTTER = ("VF", "VFIB"), ("VFL",)
TRAINING, VALIDATION, TEST = "training", "validation", "test"
# Of the patients that may be learnt from, those kept back while sizes and thresholds were chosen.
_VALIDATION = ["mitdb/106", "mitdb/114", "mitdb/201", "mitdb/209", "mitdb/223", "svdb/812",
               "svdb/841", "svdb/865", "svdb/883", "stdb/304", "vfdb/424", "vfdb/609"]  # fmt: skip
_VFDB_TEST = [420, 426, 605, 614]
_ONLY_TESTED = ("nstdb", "cpsc2021", "troika", "capnobase", "bidmc", "aami-ec13", "physiozoo",
                "imu", "mri7t", "fetal/set-a")  # fmt: skip
_MOTION_PEOPLE = {5: VALIDATION, 6: TEST, 7: TEST}
# In the other sets, a record's number modulo 5 gives its part. In ecgid it is the person's number.
_REMAINDERS = {"cinc2015": (TEST, TEST, VALIDATION), "cudb": (TEST, VALIDATION)}


# The QT database has excerpts of other sets' records. By these numbers, the set that each is from.
_QT_ORIGINS = {"mitdb": range(100, 300), "stdb": range(300, 400), "svdb": range(800, 900),
               "intervals/nsrdb": range(16_000, 20_000)}  # fmt: skip
# Its excerpts of the European ST-T database have some people twice.
_SAME_PERSON = {"qtdb/sele0122": "qtdb/sele0121", "qtdb/sele0126": "qtdb/sele0124",
                "qtdb/sele0133": "qtdb/sele0129"}  # fmt: skip


def person_of(name):
    """The name of a record that stands for all of the same person's, in any set."""
    folder, _, record = name.rpartition("/")
    if excerpt := re.fullmatch(r"qtdb/sel(\d+)", name):
        origins = (
            f"{of}/{excerpt[1]}"
            for of, numbers in _QT_ORIGINS.items()
            if int(excerpt[1]) in numbers
        )
        return next(origins, name)
    if folder in ("motion", "ecgid"):
        return f"{folder}/{record.partition('_')[0]}"
    return _SAME_PERSON.get(name, name)


def part_of(name):
    """Whether a record is for training, validation or the test. Shipped models learn from the first two.

    All of one person's records are in one part, but for two customs: MIT-BIH 201 and 202 are on
    either side of the split into DS1 and DS2, and nstdb is made of 118 and 119.
    """
    name = person_of(name)
    folder, _, record = name.rpartition("/")
    if name in _VALIDATION:
        return VALIDATION
    if folder in _ONLY_TESTED:
        return TEST
    if folder in ("mitdb", "svdb"):
        return TRAINING if name in LABEL_TRAINING + DETECTOR_TRAINING else TEST
    number = int(re.search(r"\d+", record)[0])
    if folder in ("vfdb", "stdb"):
        return TEST if number in _VFDB_TEST else TRAINING
    if folder == "motion":
        return _MOTION_PEOPLE.get(number, TRAINING)
    parts = _REMAINDERS.get(folder, (TEST, VALIDATION))
    return parts[number % 5] if number % 5 < len(parts) else TRAINING


def path(name):
    if "STREAMECG_DATA" not in os.environ:
        sys.exit(
            "Set STREAMECG_DATA to a folder for the recordings; python -m tools.data.fetch fills it."
        )
    return Path(os.environ["STREAMECG_DATA"]) / name


def records(folder, *parts):
    """The records of a set that are in any of ``parts``, or all."""
    names = [f"{folder}/{header.stem}" for header in sorted(path(folder).glob("*.hea"))]
    return [name for name in names if not parts or part_of(name) in parts]


def signal(name, seconds=None):
    """(samples, channels) and the sampling rate."""
    record = wfdb.rdrecord(str(path(name)))
    end = None if seconds is None else round(seconds * record.fs)
    return record.p_signal[:end], float(record.fs)


def annotations(name, extension="atr"):
    """Beat samples, their symbols, and the (first, last) samples of each flutter episode."""
    notes = wfdb.rdann(str(path(name)), extension)
    symbols = np.array(notes.symbol)
    is_beat = np.isin(symbols, list(BEAT_SYMBOLS))
    ends = [*notes.sample[symbols == "]"], np.iinfo(np.int32).max]
    return notes.sample[is_beat], symbols[is_beat], list(zip(notes.sample[symbols == "["], ends))


def boundaries(name, extension):
    """A row for each annotated beat: the samples of its peak and of P onset, P end, QRS onset, QRS
    end, T peak and T end, with NaN for those that are not marked."""
    notes, rows = wfdb.rdann(str(path(name)), extension), []
    symbols, samples, p_wave = ["", *notes.symbol, ""], [0, *notes.sample, 0], [np.nan] * 2
    for i, symbol in enumerate(notes.symbol, 1):
        start = samples[i - 1] if symbols[i - 1] == "(" else np.nan
        end = samples[i + 1] if symbols[i + 1] == ")" else np.nan
        if symbol == "p":
            p_wave = [start, end]
        elif symbol == "t" and rows and np.isnan(rows[-1][5]):
            rows[-1][5:] = samples[i], end
        elif symbol in BEAT_SYMBOLS:
            rows.append([samples[i], *p_wave, start, end, np.nan, np.nan])
            p_wave = [np.nan] * 2
    return np.array(rows).reshape(-1, 7)


def rhythms(name):
    """(first sample, last sample, rhythm) for each episode. What lies between [ and ] is VF."""
    notes = wfdb.rdann(str(path(name)), "atr")
    starts, in_brackets = [], False
    for sample, symbol, text in zip(notes.sample, notes.symbol, notes.aux_note):
        if symbol in "[]":
            in_brackets = symbol == "["
            starts.append((sample, "VF" if in_brackets else "N"))
        elif text.startswith("(") and not in_brackets:
            starts.append((sample, text.strip("(\0 ")))
    ends = [*(sample for sample, _ in starts[1:]), np.iinfo(np.int32).max]
    return [(first, last, rhythm) for (first, rhythm), last in zip(starts, ends)]


def within(samples, episodes, kinds):
    """Which of ``samples`` lie in an episode of one of these rhythms."""
    inside = np.zeros(len(samples), bool)
    for first, last, rhythm in episodes:
        if rhythm in kinds:
            inside[slice(*np.searchsorted(samples, (first, last)))] = True
    return inside


@cache
def handheld_classes():
    """For each cinc2017 record: N (normal), A (atrial fibrillation), O (other) or ~ (noisy)."""
    rows = (line.split(",") for line in path("cinc2017/REFERENCE.csv").read_text().split())
    return {f"cinc2017/{record}": kind for record, kind in rows}


@cache
def _motion_grades():
    return [line.split(",") for line in path("motion/grades.csv").read_text().split()[1:]]


def unreadable(name):
    """The (first, end) samples of each 2 s of a motion record that its author graded unreadable."""
    rows = (row for row in _motion_grades() if f"motion/{row[0]}" == name and row[3] == "4")
    return [(int(first), int(end)) for _, first, end, _ in rows]


def alarm(name):
    """What a cinc2015 record's monitor sounded for, and whether that was true."""
    kind, verdict = wfdb.rdheader(str(path(name))).comments
    return kind, verdict == "True alarm"
