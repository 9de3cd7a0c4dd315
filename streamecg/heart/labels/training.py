"""Trains a beat classifier from annotated ECG, which needs scikit-learn.

Features are selected by a Markov random field: the Fisher-Markov selector of degree 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.labels import network, patient_features
from streamecg.heart.labels.cyclic_features import CHAINS
from streamecg.heart.labels.features import NAMES, Describer
from streamecg.heart.labels.model import Model
from streamecg.heart.labels.segments import BeatCutter, Cut
from streamecg.heart.matching import AAMI_CLASSES, match

# A detected beat is an annotated one if they are this near, as in the AAMI standard.
_MATCH_SECONDS = 0.15


@dataclass(frozen=True)
class Recipe:
    """The choices for training a classifier.

    ``classes`` maps each class to its annotation symbols. ``most`` caps the beats taken from one
    record, for each class, so that no patient dominates. With ``selected``, only about that many of
    the ``features`` are kept. With ``balances``, a rare class counts as much as a common one.
    """

    classes: dict[str, str]
    most: dict[str, int]
    features: list[str]
    cost: float
    width: float
    selected: int = 0
    balances: bool = False
    emphasis: dict[str, float] = field(default_factory=dict)


RECIPES = {
    "default": Recipe(
        AAMI_CLASSES,
        {"N": 700, "S": 200, "V": 250, "F": 40},
        [*patient_features.NAMES, *network.NAMES],
        cost=2.0, width=0.15,
        # The shipped network has seen more rates and noise than any user's records hold.
        emphasis=dict.fromkeys(network.NAMES, 3.0),
    ),
    "paper": Recipe(
        {name: name for name in "NLRVA"},
        {"N": 220, "L": 300, "R": 300, "V": 200, "A": 400},
        [name for chain in CHAINS[1:] for name in chain.names],
        cost=5.0, width=1.0, selected=120, balances=True,
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Examples:
    """One record's beats: a row of features and an annotation symbol each."""

    name: str
    features: Array
    symbols: Array


def cut_beats(lead: Array, fs: float) -> list[Cut]:
    """Returns the beats that our own detector finds in one lead, just as a pipeline would."""
    raw = np.array(lead, float).reshape(-1, 1)
    signal = HumCanceller(fs, 1).process(raw)
    detector = BeatDetector(fs)
    found = detector.process(signal, raw) + detector.flush()
    beats = [beat for beat in found if isinstance(beat, Detection)]
    return BeatCutter(fs, 1).process(signal, beats, last=True)


def collect(
    name: str, lead: Array, fs: float, samples: Array, symbols: Array, recipe: Recipe
) -> Examples:
    """Describes those of the annotated beats that are found."""
    cuts = [cut for cut in cut_beats(lead, fs) if cut.segment is not None]
    describer = Describer(1, recipe.features)
    features = np.array([describer.describe(cut) for cut in cuts]).reshape(-1, len(NAMES))
    pairs = match(samples, [cut.beat.position for cut in cuts], _MATCH_SECONDS * fs)
    return Examples(name, features[pairs[:, 1]], symbols[pairs[:, 0]])


def train(records: Sequence[Examples], recipe: Recipe) -> Model:
    """Fits an SVM to a sample of each record's beats."""
    try:
        from sklearn.svm import SVC
    except ImportError:
        raise StreamEcgError("Training needs scikit-learn: pip install scikit-learn") from None
    rng = np.random.default_rng(0)
    rows, classes = [np.empty((0, len(NAMES)))], []
    for record in records:
        for name, symbols in recipe.classes.items():
            chosen = np.flatnonzero(np.isin(record.symbols, list(symbols)))
            chosen = rng.permutation(chosen)[: recipe.most[name]]
            rows.append(record.features[chosen])
            classes += [name] * len(chosen)
    x, y = np.concatenate(rows), np.array(classes)
    if len(set(classes)) < 2:
        raise StreamEcgError(
            "The records hold fewer than two classes of beat; add records, or with --until more minutes."
        )
    used = np.isin(NAMES, recipe.features)
    if recipe.selected:
        used[used] = select_features(x[:, used], y, recipe.selected)
    x = x[:, used]
    mean = x.mean(axis=0)
    scale = (x.std(axis=0) + 1e-9) * np.sqrt(used.sum() / recipe.width)
    scale /= [recipe.emphasis.get(name, 1.0) for name in np.array(NAMES)[used]]
    weights = "balanced" if recipe.balances else None
    svm = SVC(C=recipe.cost, gamma=1.0, class_weight=weights, cache_size=1000).fit(
        (x - mean) / scale, y
    )
    owner = np.repeat(np.arange(len(svm.classes_)), svm.n_support_)
    dual = np.array(
        [
            svm.dual_coef_[j - 1] * (owner == i) + svm.dual_coef_[i] * (owner == j)
            for i, j in combinations(range(len(svm.classes_)), 2)
        ]
    )
    sign = -1 if len(svm.classes_) == 2 else 1  # scikit-learn flips the two-class case
    return Model(
        svm.classes_, np.array(NAMES)[used], mean, scale, svm.support_vectors_.astype(np.float32),
        (sign * dual).astype(np.float32), sign * svm.intercept_,
        np.array([record.name for record in records]),
    )  # fmt: skip


def _separations(features: Array, classes: Array) -> tuple[Array, Array]:
    """Returns how well each standardised feature, and each product of two, parts the class means."""
    x = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    groups = [x[classes == name] for name in np.unique(classes)]
    single = np.var([group.mean(axis=0) for group in groups], axis=0)
    pair = np.var([group.T @ group / len(group) for group in groups], axis=0) / x.shape[1]
    single = single + np.diag(pair)
    np.fill_diagonal(pair, 0)
    return single, pair


def best_subset(single: Array, pair: Array, price: float) -> Array:
    """Returns the exact maximum of ``Σ (single − price) a + ½ Σ pair a a`` over a in {0, 1}ⁿ.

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
    """Returns a mask of the smallest best subset that has at least ``count`` features."""
    single, pair = _separations(features, classes)
    low, high = -1.0, float(single.max() + pair.sum())
    for _ in range(40):
        price = (low + high) / 2
        low, high = (
            (price, high) if best_subset(single, pair, price).sum() >= count else (low, price)
        )
    return best_subset(single, pair, low)
