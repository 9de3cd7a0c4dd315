"""Scores a classifier that has learnt a person's first minutes, on the rest of their record.

python -m tools.evaluations.own_labels

The annotations of those minutes stand in for a user's corrections.
"""

import tempfile
from collections import Counter
from pathlib import Path

from click.testing import CliRunner

import streamecg
from streamecg.cli.main import streamecg as command_line
from streamecg.core.errors import StreamEcgError
from streamecg.heart.beat_table import table_label
from streamecg.heart.matching import match
from tools import datasets
from tools.evaluations.labels import class_of, errors
from tools.scoring import f1, print_table

LEARNT_SECONDS = 300


def confusion_of_the_rest(name, model):
    (x, fs), (samples, symbols, _) = datasets.signal(name), datasets.annotations(name)
    beats = streamecg.process(x[:, 0], fs, mode="live", measure="none", model=model).labelled
    return Counter(
        (class_of(symbols[i], "default"), table_label(beats[j].label))
        for i, j in match(samples, [beat.sample for beat in beats], 0.15 * fs)
        if samples[i] > LEARNT_SECONDS * fs
    )


def own_model(name, recipe, folder):
    """None if the first minutes have only one class, so that there is nothing to learn."""
    path = Path(folder, f"{recipe}.npz")
    call = [
        "train",
        str(datasets.path(name)),
        "--out",
        str(path),
        "--overwrite",
        "--recipe",
        recipe,
    ]
    result = CliRunner().invoke(
        command_line, [*call, "--lead", "0", "--until", str(LEARNT_SECONDS)]
    )
    if isinstance(result.exception, StreamEcgError) and "fewer than two" in str(result.exception):
        return None
    assert result.exit_code == 0, result.exception
    return path


def main():
    totals, count = {}, 0
    with tempfile.TemporaryDirectory() as folder:
        for name in (f"mitdb/{number}" for number in datasets.DS2):
            own = {recipe: own_model(name, recipe, folder) for recipe in ("default", "paper")}
            if all(own.values()):
                count += 1
                for recipe, path in own.items():
                    for title, model in (("as shipped", recipe), ("taught", path)):
                        total = totals.setdefault(f"`{recipe}`, {title}", Counter())
                        total += confusion_of_the_rest(name, model)
    rows = [
        [title, *(f"{f1(errors(total, label)):.1f}" for label in "NSV")]
        for title, total in totals.items()
    ]
    print_table([f"F1 after the first 5 minutes, {count} of DS2", *"NSV"], rows)


if __name__ == "__main__":
    main()
