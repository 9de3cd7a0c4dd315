"""Scores beat labels, from our own detections, on patients that no model was trained on.

python -m tools.evaluations.labels [--studies]

--studies also scores the paper's chain, on new patients and retrained with patients shared.
"""

import argparse
from collections import Counter

import numpy as np

import streamecg
from streamecg.heart.labels.model import load_model
from streamecg.heart.labels.training import RECIPES, Examples, train
from streamecg.heart.matching import match
from tools import datasets
from tools.scoring import f1, outside, print_table
from tools.training.labels import paper_examples


def unseen_sets():
    svdb = [name for name in datasets.records("svdb") if name not in datasets.LABEL_TRAINING]
    return {"DS2": [f"mitdb/{n}" for n in datasets.DS2], "svdb": svdb}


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


def spread_over_patients(counts):
    """The middle 90% of F1 when the patients are drawn again, with replacement."""
    draws = np.random.default_rng(0).integers(len(counts), size=(2000, len(counts)))
    return np.percentile([f1(total) for total in np.array(counts)[draws].sum(axis=1)], [5, 95])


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


def shared_patients(records, recipe):
    """Mean sensitivity, with every other beat of each record for training and the rest for testing."""
    halves = [
        [Examples(r.name, r.features[first::2], r.symbols[first::2]) for r in records]
        for first in (0, 1)
    ]
    counts = classified(train(halves[0], recipe), halves[1], "paper")
    return [
        100 * hits / (hits + missed) for hits, _, missed in (errors(counts, c) for c in "NLRVA")
    ]


def studies():
    known, new = paper_examples(datasets.DS1), paper_examples(datasets.DS2)
    print_confusion("Paper's chain, DS2", classified(load_model("paper"), new, "paper"), "NLRVA")
    recalls = shared_patients(known + new, RECIPES["paper"])
    print(
        f"Paper's chain, patients shared: mean sensitivity {np.mean(recalls):.1f}%, from",
        np.round(recalls, 1),
    )


def healthy():
    """People whose beats should all be N, give or take a true extra beat."""
    handheld = [
        n
        for n in datasets.records("cinc2017", datasets.TEST)
        if datasets.handheld_classes()[n] == "N"
    ]
    own = ("acq/physio-5.0.1-c.acq", "opensignals/*.h5", "text/arduino_ehealth_ecg.csv")
    sets = {
        "troika, running": [datasets.path(name) for name in datasets.records("troika")],
        "cinc2017, normal": [datasets.path(name) for name in handheld],
        "Biopac, OpenSignals and Arduino files": [
            path for name in own for path in datasets.path("formats").glob(name)
        ],
    }
    rows = []
    for title, paths in sets.items():
        outputs = (streamecg.process(*streamecg.read(path), mode="live") for path in paths)
        labels = Counter(beat.label for out in outputs for beat in out.labelled)
        shares = (
            100 * sum(labels[c] for c in group) / labels.total() for group in ("N", "SVF", "Q")
        )
        rows.append([title, labels.total(), *(f"{share:.1f}" for share in shares)])
    print_table(["Healthy people", "Beats", "N, %", "S, V or F, %", "Q, %"], rows)


def moving():
    """Healthy people with gel, metal and textile electrodes, from 4 s on."""
    labels = Counter(
        beat.label
        for name in datasets.records("motion")
        for beat in streamecg.process(*datasets.signal(name), mode="live").labelled
        if beat.time > 4
    )
    shares = (100 * sum(labels[c] for c in group) / labels.total() for group in ("N", "SVF", "Q"))
    print_table(
        ["People moving", "Beats", "N, %", "S, V or F, %", "Q, %"],
        [["motion", labels.total(), *(f"{share:.2f}" for share in shares)]],
    )


def first_labels(name):
    """Counts of (kind, given) for the first five beats of strips of 10 s. Up to ten strips start
    0.3 to 2.5 s before a ventricular beat, and ten anywhere."""
    (x, fs), (samples, symbols, _) = datasets.signal(name), datasets.annotations(name)
    classes = np.array([class_of(symbol, "default") for symbol in symbols])
    rng, length, counts = np.random.default_rng(0), round(10 * fs), Counter()
    chosen = rng.permutation(samples[(classes == "V") & (samples > length)])[:10]
    starts = [*(chosen - fs * rng.uniform(0.3, 2.5, len(chosen))), *rng.uniform(0, len(x), 10)]
    for start in (min(int(start), len(x) - length) for start in starts):
        beats = streamecg.process(x[start : start + length, 0], fs, mode="live").labelled[:5]
        pairs = match(samples - start, [beat.sample for beat in beats], 0.15 * fs)
        is_plain = set(classes[pairs[:, 0]]) == {"N"}
        for i, j in pairs:
            kind = (
                "N in a normal strip"
                if is_plain
                else classes[i].replace("N", "N near ectopic beats")
            )
            counts[kind, beats[j].label] += 1
    return counts


def first_beats():
    rows = []
    for title, numbers in (("DS1", datasets.DS1), ("DS2", datasets.DS2)):
        counts = sum((first_labels(f"mitdb/{n}") for n in numbers), Counter())
        for kind in ("V", "N near ectopic beats", "N in a normal strip"):
            rows.append([f"{title}, {kind}", *(counts[kind, label] for label in "NSVFQ")])
    print_table(["A strip's first five beats", *"NSVFQ"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", action="store_true")
    args = parser.parse_args()
    healthy()
    moving()
    first_beats()
    for title, names in unseen_sets().items():
        tables = {name: confusion(name) for name in names}
        print_confusion(title, sum(tables.values(), Counter()), "NSVF")
        for label in "VS":
            low, high = spread_over_patients([errors(table, label) for table in tables.values()])
            print(f"F1 of {label} with other such patients: {low:.0f} to {high:.0f}")
            worst = sorted(tables, key=lambda name: -sum(errors(tables[name], label)[1:]))[:3]
            listed = (
                "{} ({} false, {} missed)".format(n, *errors(tables[n], label)[1:]) for n in worst
            )
            print(f"Most {label} errors:", ", ".join(listed), "\n")
    if args.studies:
        studies()


if __name__ == "__main__":
    main()
