"""One-to-one matching of beats, and Markdown tables."""

import numpy as np


def match(truth, found, tolerance):
    """Pairs of indices, nearest pairs first, each beat used once."""
    truth, found = np.asarray(truth, float), np.asarray(found, float)
    low = np.searchsorted(found, truth - tolerance, "left")
    high = np.searchsorted(found, truth + tolerance, "right")
    near = [(abs(truth[i] - found[j]), i, j) for i in range(len(truth))
            for j in range(low[i], high[i])]  # fmt: skip
    pairs, used = {}, set()
    for _, i, j in sorted(near):
        if i not in pairs and j not in used:
            pairs[i] = j
            used.add(j)
    return np.array(sorted(pairs.items()), int).reshape(-1, 2)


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
