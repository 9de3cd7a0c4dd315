"""Pairs detected beats with annotated ones."""

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.stage import Array

# The WFDB annotation symbols that mark a beat.
BEAT_SYMBOLS = frozenset("NLRBAaJSVrFejnE/fQ?")
AAMI_CLASSES = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F"}


def match(annotated: ArrayLike, detected: ArrayLike, tolerance: float) -> Array:
    """Returns pairs of indices into two rising series. Nearest pairs go first, and each beat is used
    once.
    """
    truth, found = np.asarray(annotated, float), np.asarray(detected, float)
    low = np.searchsorted(found, truth - tolerance, "left")
    high = np.searchsorted(found, truth + tolerance, "right")
    near = [(abs(truth[i] - found[j]), i, j) for i in range(len(truth))
            for j in range(low[i], high[i])]  # fmt: skip
    pairs: dict[int, int] = {}
    used = set()
    for _, i, j in sorted(near):
        if i not in pairs and j not in used:
            pairs[i] = j
            used.add(j)
    return np.array(sorted(pairs.items()), int).reshape(-1, 2)
