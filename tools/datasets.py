"""The public recordings that the tools use, and which of them may be trained on.

STREAMECG_DATA names a folder with one subfolder for each PhysioNet set.
"""

import os
import sys
from pathlib import Path

import numpy as np
import wfdb

from streamecg.beats.matching import BEAT_SYMBOLS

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


def path(name):
    if "STREAMECG_DATA" not in os.environ:
        sys.exit("Set STREAMECG_DATA to the folder that holds mitdb, svdb and the other sets.")
    return Path(os.environ["STREAMECG_DATA"]) / name


def records(folder):
    return [f"{folder}/{header.stem}" for header in sorted(path(folder).glob("*.hea"))]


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
