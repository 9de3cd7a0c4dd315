"""One-to-one matching of beats, and Markdown tables."""

import numpy as np

from streamecg.heart.matching import match


def counts(truth, found, tolerance):
    """Hits, false beats and missed beats."""
    hits = len(match(truth, found, tolerance))
    return np.array([hits, len(found) - hits, len(truth) - hits])


def f1(total):
    hits, false, missed = total
    return 200 * hits / max(2 * hits + false + missed, 1)


def outside(samples, episodes):
    keep = np.ones(len(samples), bool)
    for first, last in episodes:
        keep &= (samples < first) | (samples > last)
    return keep


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
