"""Scores beat labels, from our own detections, on patients that no model was trained on.

python -m tools.evaluations.labels [--studies]

--studies also retrains, to show what the cyclic features add and what sharing patients gives.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np

import streamecg
from streamecg.batch.examples import examples_in
from streamecg.beats.matching import match
from streamecg.labels.model import load_model
from streamecg.labels.training import RECIPES, Examples, train
from tools import datasets
from tools.scoring import f1, outside, print_table
from tools.training.labels import training_examples

SETS = {
    "DS2": [f"mitdb/{n}" for n in datasets.DS2],
    "svdb": [name for name in datasets.records("svdb") if name not in datasets.LABEL_TRAINING],
}


def class_of(symbol, recipe):
    return next(
        (name for name, symbols in RECIPES[recipe].classes.items() if symbol in symbols), "Q"
    )


def confusion(name):
    """Counts of (annotated, given); a missed or false beat has '-' on one side."""
    x, fs = datasets.signal(name)
    samples, symbols, flutter = datasets.annotations(name)
    beats = streamecg.process(x[:, 0], fs, mode="live").labelled
    beats = [
        beat
        for beat, keep in zip(beats, outside(np.array([b.sample for b in beats]), flutter))
        if keep
    ]
    given = dict(match(samples, [beat.sample for beat in beats], 0.15 * fs).tolist())
    counts = Counter(
        (class_of(symbol, "default"), beats[given[i]].label if i in given else "-")
        for i, symbol in enumerate(symbols)
    )
    return counts + Counter(
        ("-", beats[j].label) for j in set(range(len(beats))) - set(given.values())
    )


def errors(counts, name):
    hits = counts[name, name]
    given = sum(n for (_, label), n in counts.items() if label == name)
    annotated = sum(n for (truth, _), n in counts.items() if truth == name)
    return hits, given - hits, annotated - hits


def print_confusion(title, counts, classes):
    columns = [c for c in (*classes, "Q", "-") if any(label == c for _, label in counts)]
    rows = []
    for name in (c for c in (*classes, "Q", "-") if any(truth == c for truth, _ in counts)):
        hits, false, missed = errors(counts, name)
        scores = (
            100 * hits / max(hits + missed, 1),
            100 * hits / max(hits + false, 1),
            f1((hits, false, missed)),
        )
        figures = [f"{s:.1f}" if name in classes else "" for s in scores]
        rows.append([name.replace("-", "no beat"), *(counts[name, c] for c in columns), *figures])
    print_table(
        [title, *(c.replace("-", "missed") for c in columns), "Sensitivity", "Precision", "F1"],
        rows,
    )


def classified(model, records, recipe):
    return Counter(
        (truth, model.classify(row))
        for record in records
        for row, symbol in zip(record.features, record.symbols)
        if (truth := class_of(symbol, recipe)) != "Q"
    )


def studies():
    training = training_examples()
    tests = {
        key: [examples_in(str(datasets.path(n)), "0")[0] for n in names]
        for key, names in SETS.items()
    }
    print_confusion(
        "Paper's chain, DS2", classified(load_model("paper"), tests["DS2"], "paper"), "NLRVA"
    )
    # Every other beat of the same records for training, the rest for testing, in equal numbers.
    halves = [
        [
            Examples(r.name, r.features[start::2], r.symbols[start::2])
            for r in training["paper"] + tests["DS2"]
        ]
        for start in (0, 1)
    ]
    counts = classified(train(halves[0], RECIPES["paper"]), halves[1], "paper")
    recall = np.mean(
        [hits / (hits + missed) for hits, _, missed in (errors(counts, c) for c in "NLRVA")]
    )
    print(f"Paper's chain, patients shared: mean sensitivity of five classes {100 * recall:.1f}%\n")
    rows = []
    for title, change in (("both (shipped)", {}), ("patient-relative only", {"cyclic": 0}),
                          ("cyclic only", {"patient": False, "cyclic": 24})):  # fmt: skip
        model = train(training["default"], replace(RECIPES["default"], **change))
        tables = [classified(model, records, "default") for records in tests.values()]
        rows.append([title, *(f"{f1(errors(table, c)):.1f}" for table in tables for c in "VS")])
    print_table(["Features", "DS2 V", "DS2 S", "svdb V", "svdb S"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", action="store_true")
    args = parser.parse_args()
    for title, names in SETS.items():
        tables = {name: confusion(name) for name in names}
        print_confusion(title, sum(tables.values(), Counter()), "NSVF")
        for label in "VS":
            worst = sorted(tables, key=lambda name: -sum(errors(tables[name], label)[1:]))[:3]
            listed = (
                "{} ({} false, {} missed)".format(n, *errors(tables[n], label)[1:]) for n in worst
            )
            print(f"Most {label} errors:", ", ".join(listed), "\n")
    if args.studies:
        studies()


if __name__ == "__main__":
    main()
