"""Scores pauses, couplets and runs against those that the annotated beats of test records make.

python -m tools.evaluations.episodes

People who move have no annotations, and are healthy, so any episode of theirs counts as false.
"""

import itertools
from collections import defaultdict

import numpy as np

import streamecg
from streamecg.core.beat_row import BeatRow, Reason
from streamecg.heart.episodes import EpisodeFinder
from streamecg.heart.intervals import NnIntervalFilter
from tools import datasets
from tools.evaluations.movement import SINUS_DS2
from tools.scoring import print_table

KINDS = ("pause", "couplet", "v-run", "s-run", "bigeminy")
# In seconds: an annotator's mark and ours may differ by this, also on which side of 3 s a pause lies.
_SLACK = 0.05


def episodes_in(beats):
    finder = EpisodeFinder()
    return [*finder.add(beats), *finder.flush()]


def annotated(name, fs):
    """The episodes, and the spans of all intervals that are nearly long enough for a pause."""
    marks, symbols, _ = datasets.annotations(name)
    rows = [
        BeatRow(mark / fs, datasets.CLASS_OF.get(symbol, "Q"), break_before=Reason.PAUSE)
        for mark, symbol in zip(marks, symbols)
    ]
    judged = NnIntervalFilter().judge(rows)
    return episodes_in(judged), [(b.row.time - b.rr, b.rr) for b in judged if b.rr > 3 - _SLACK]


def overlaps(episode, spans):
    return any(
        start < episode.start + episode.duration and episode.start < start + length
        for start, length in spans
    )


def with_standstill(x, fs, marks, start, seconds, rng):
    """The lead with only its P waves for about these seconds, and the marks of the beats that are left.

    Each complex and its T wave give way to a straight line with a little noise.
    """
    x, gone = (
        x.copy(),
        np.flatnonzero((marks > start * fs) & (marks < (start + seconds - 0.8) * fs)),
    )
    for mark, following in zip(marks[gone], marks[gone + 1]):
        first, end = (
            mark - round(0.06 * fs),
            following - int(min(0.27 * fs, 0.36 * (following - mark))),
        )
        line = np.linspace(x[first - 3 : first].mean(), x[end : end + 3].mean(), end - first)
        x[first:end] = line + 0.008 * rng.standard_normal(end - first)
    return x, np.delete(marks, gone)


def standstills():
    """Makes heart blocks from records in sinus rhythm."""
    rng, rows = np.random.default_rng(0), []
    for seconds in (4, 6, 10):
        counts = np.zeros(3, int)
        for number, start in itertools.product(SINUS_DS2, (40, 70, 100)):
            x, fs = datasets.signal(f"mitdb/{number}", start + 20)
            marks = datasets.annotations(f"mitdb/{number}")[0]
            x, left = with_standstill(x[:, 0], fs, marks, start, seconds, rng)
            first, last = left[np.searchsorted(left, start * fs, "right") + np.array([-1, 0])] / fs
            table = streamecg.process(x, fs, mode="live", measure="none").beat_table
            is_false = any(first + 0.2 < beat.row.time < last - 0.1 for beat in table)
            counts += 1, any(e.kind == "pause" for e in episodes_in(table)), is_false
        rows.append([f"{seconds} s", *counts])
    print_table(["Standstill with P waves", "Made", "Found as a pause", "With a false beat"], rows)


def main():
    totals = defaultdict(lambda: np.zeros(3, int))
    for title, names in (
        ("DS2", [f"mitdb/{n}" for n in datasets.DS2]),
        ("motion", datasets.records("motion")),
    ):
        for name in names:
            x, fs = datasets.signal(name)
            found = episodes_in(
                streamecg.process(x[:, 0], fs, mode="live", measure="none").beat_table
            )
            truth, long_intervals = annotated(name, fs) if title == "DS2" else ([], [])
            for kind in KINDS:
                ours, theirs = ([e for e in some if e.kind == kind] for some in (found, truth))
                true_spans = long_intervals if kind == "pause" else [e[1:3] for e in theirs]
                hits = sum(overlaps(e, [own[1:3] for own in ours]) for e in theirs)
                totals[kind, title] += (
                    len(theirs),
                    hits,
                    sum(not overlaps(e, true_spans) for e in ours),
                )
    rows = [[f"`{kind}`", *totals[kind, "DS2"], totals[kind, "motion"][2]] for kind in KINDS]
    print_table(["Episodes", "Annotated in DS2", "Found", "False", "False in motion"], rows)
    standstills()


if __name__ == "__main__":
    main()
