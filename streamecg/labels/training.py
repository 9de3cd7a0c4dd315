"""Trains a beat classifier from annotated ECG. Needs scikit-learn."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from streamecg.beats.detector import BeatDetector, Detection
from streamecg.beats.matching import match
from streamecg.cleaning.hum import HumCanceller
from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.labels import cyclic_features, patient_features
from streamecg.labels.features import NAMES, FeatureStream
from streamecg.labels.model import Model
from streamecg.labels.selection import select_features


@dataclass(frozen=True)
class Recipe:
    """``classes`` maps each class to its annotation symbols. ``most`` caps the beats taken from
    one record, for each class, so that no patient dominates."""

    classes: dict[str, str]
    most: dict[str, int]
    patient: bool
    cyclic: int
    cost: float
    width: float
    emphasis: dict[str, float] = field(default_factory=dict)


RECIPES = {
    "default": Recipe(
        {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F"},
        {"N": 700, "S": 200, "V": 250, "F": 40},
        patient=True, cyclic=8, cost=2.0, width=0.15,
        # Features that tell patients apart count for less than those relative to the patient.
        emphasis=dict.fromkeys(("rate", "width", "slow", "p_steady", "kin"), 0.5)
        | dict.fromkeys(("qrs_like", "qrs_miss", "wider", "slower"), 1.5),
    ),
    "paper": Recipe(
        {name: name for name in "NLRVA"},
        {"N": 100, "L": 600, "R": 600, "V": 200, "A": 300},
        patient=False, cyclic=24, cost=10.0, width=1.0,
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Examples:
    """One record's beats: a row of features and an annotation symbol each."""

    name: str
    features: Array
    symbols: Array


def collect(name: str, lead: Array, fs: float, samples: Array, symbols: Array) -> Examples:
    """Describes the annotated beats that our own detector finds, just as a pipeline would."""
    raw = lead.reshape(-1, 1)
    signal = HumCanceller(fs, 1).process(raw)
    detector, stream = BeatDetector(fs), FeatureStream(fs, 1)
    found = detector.process(signal, raw) + detector.flush()
    described = stream.process(signal, [beat for beat in found if isinstance(beat, Detection)])
    described = [item for item in described + stream.flush([]) if item.features is not None]
    pairs = match(samples, [item.beat.position for item in described], 0.15 * fs)
    features = np.array([described[j].features for j in pairs[:, 1]]).reshape(-1, len(NAMES))
    return Examples(name, features, symbols[pairs[:, 0]])


def train(records: Sequence[Examples], recipe: Recipe) -> Model:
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
        raise StreamEcgError("The records hold fewer than two classes of beat; add more records.")
    own = len(patient_features.NAMES)
    used = np.r_[np.full(own, recipe.patient), np.zeros(len(cyclic_features.NAMES), bool)]
    if recipe.cyclic:
        used[own:] = select_features(x[:, own:], y, recipe.cyclic)
    x = x[:, used]
    mean, scale = x.mean(axis=0), (x.std(axis=0) + 1e-9) * np.sqrt(used.sum() / recipe.width)
    scale /= [recipe.emphasis.get(name, 1.0) for name in np.array(NAMES)[used]]
    svm = SVC(C=recipe.cost, gamma=1.0, cache_size=1000).fit((x - mean) / scale, y)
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
