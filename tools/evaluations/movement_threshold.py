"""Chooses the least quality of a used interval's beats, by leaving out one person of ``motion`` at a time.

python -m tools.evaluations.movement_threshold

Each choice is the loosest threshold at which none of the other people has too much unreadable time in
used intervals. The person who was left out then shows what to expect of someone new.
"""

from collections import defaultdict
from unittest.mock import patch

import numpy as np

import streamecg
from streamecg.heart import intervals
from tools import datasets
from tools.evaluations.movement import grades
from tools.scoring import print_table

THRESHOLDS = np.arange(0.5, 0.91, 0.05).round(2)
# In percent of a person's unreadable time. With under these seconds of it, a person has no say.
_MOST_USED, _FEWEST_SECONDS = 15, 10
_CLEAN, _UNREADABLE = (1, 2), (4,)


def used_seconds(name):
    """By threshold, for clean or mild and for unreadable time: the seconds in used intervals, and all."""
    x, fs = datasets.signal(name)
    table = streamecg.process(x[:, 0], fs, mode="live", measure="rhythm").beat_table
    grade, counts = np.zeros(len(x)), []
    for first, end, value in grades()[name]:
        grade[max(first, round(4 * fs)) : end] = value
    for threshold in THRESHOLDS:
        with patch.object(intervals, "_LEAST_QUALITY", threshold):
            judged = intervals.NnIntervalFilter().judge(beat.row for beat in table)
        is_used = np.zeros(len(x), bool)
        for beat in (beat for beat in judged if not beat.reason):
            is_used[round((beat.row.time - beat.rr) * fs) : round(beat.row.time * fs)] = True
        kinds = (np.isin(grade, values) for values in (_CLEAN, _UNREADABLE))
        counts.append([[is_used[within].sum(), within.sum()] for within in kinds])
    return np.array(counts) / fs


def loosest(shares):
    """The index of the first threshold that all of these people pass, or else of the last."""
    passes = np.max([own[:, 1] for own in shares], axis=0) <= _MOST_USED
    return int(passes.argmax()) if passes.any() else len(THRESHOLDS) - 1


def main():
    counts = defaultdict(int)
    for name in datasets.records("motion", datasets.TRAINING, datasets.VALIDATION):
        counts[datasets.person_of(name)] += used_seconds(name)
    counts = {person: own for person, own in counts.items() if own[0, 1, 1] >= _FEWEST_SECONDS}
    shares = {person: 100 * own[..., 0] / own[..., 1] for person, own in counts.items()}
    rows = []
    for person, own in shares.items():
        chosen = loosest([shares[other] for other in shares if other != person])
        rows.append([person, THRESHOLDS[chosen], *(f"{share:.1f}" for share in own[chosen, ::-1])])
    print_table(
        [
            "Left out",
            "Threshold",
            "Their unreadable time used, %",
            "Their clean or mild time used, %",
        ],
        rows,
    )
    print(f"With nobody left out, the threshold is {THRESHOLDS[loosest([*shares.values()])]}.")
    rows = [[person, *(f"{share:.0f}" for share in own[:, 1])] for person, own in shares.items()]
    print_table(["Unreadable time used, %", *THRESHOLDS], rows)
    rows = [[person, *(f"{share:.1f}" for share in own[:, 0])] for person, own in shares.items()]
    print_table(["Clean or mild time used, %", *THRESHOLDS], rows)


if __name__ == "__main__":
    main()
