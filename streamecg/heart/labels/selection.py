"""Feature selection by a Markov random field: the Fisher-Markov selector of degree 2."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from streamecg.core.stage import Array


def field(features: Array, classes: Array) -> tuple[Array, Array]:
    """How well each standardised feature, and each product of two, parts the class means."""
    x = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    groups = [x[classes == name] for name in np.unique(classes)]
    single = np.var([group.mean(axis=0) for group in groups], axis=0)
    pair = np.var([group.T @ group / len(group) for group in groups], axis=0) / x.shape[1]
    single = single + np.diag(pair)
    np.fill_diagonal(pair, 0)
    return single, pair


def best_subset(single: Array, pair: Array, price: float) -> Array:
    """The exact maximum of ``Σ (single − price) a + ½ Σ pair a a`` over a in {0, 1}ⁿ.

    No pair term is negative, so a minimum cut finds it.
    """
    size = len(single)
    worth = single - price + pair.sum(axis=1) / 2
    graph = np.zeros((size + 2, size + 2))
    graph[:size, :size] = pair / 2
    graph[size, :size], graph[:size, size + 1] = np.maximum(worth, 0), np.maximum(-worth, 0)
    capacity = csr_array(np.round(graph / (graph.sum() + 1e-300) * 2**30).astype(np.int32))
    spare = capacity - maximum_flow(capacity, size, size + 1).flow
    reached = breadth_first_order(spare > 0, size, return_predecessors=False)
    return np.isin(np.arange(size), reached)


def select_features(features: Array, classes: Array, count: int) -> Array:
    """A mask of the smallest best subset that has at least ``count`` features."""
    single, pair = field(features, classes)
    low, high = -1.0, float(single.max() + pair.sum())
    for _ in range(40):
        price = (low + high) / 2
        low, high = (
            (price, high) if best_subset(single, pair, price).sum() >= count else (low, price)
        )
    return best_subset(single, pair, low)
