"""A trained support vector machine, stored as plain arrays and run without scikit-learn."""

import zipfile
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import combinations
from pathlib import Path

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.dsp.jit import vector_kernel
from streamecg.heart.labels.features import NAMES
from streamecg.models.model_file import FOLDER
from streamecg.system.atomic_write import replacing

FORMAT_VERSION = 1
PAPER_FILE = FOLDER / "labels-paper.npz"


@dataclass(frozen=True)
class Model:
    """A radial-basis SVM for each pair of classes, in the order of ``itertools.combinations``.

    Features are standardised by ``mean`` and ``scale``, which also holds the kernel's width.
    ``support`` is (vectors, features) and ``dual`` is (pairs, vectors).
    """

    classes: Array
    features: Array
    mean: Array
    scale: Array
    support: Array
    dual: Array
    intercept: Array
    trained_on: Array

    @cached_property
    def _columns(self) -> Array:
        return np.array([NAMES.index(name) for name in self.features])

    @cached_property
    def _pairs(self) -> Array:
        return np.array(list(combinations(range(len(self.classes)), 2)))

    def classify(self, features: Array) -> str:
        """Returns the class of one beat, from all of its features in the order of ``features.NAMES``."""
        x = ((features[self._columns] - self.mean) / self.scale).astype(np.float32)
        closeness = np.empty(len(self.support), np.float32)
        _minus_squared_distances(self.support, x, closeness)
        margins = np.einsum("pv,v->p", self.dual, np.exp(closeness)) + self.intercept
        winners = np.where(margins > 0, self._pairs[:, 0], self._pairs[:, 1])
        return str(self.classes[np.bincount(winners).argmax()])

    def save(self, path: Path) -> None:
        """Writes the file that ``load_model`` reads."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        with replacing(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, format_version=FORMAT_VERSION, **arrays)


def load_model(name: str) -> Model:
    """Loads a classifier. ``name`` is ``paper`` or the path of a file from ``streamecg train``."""
    remedy = "Use default, paper or a file made by 'streamecg train'."
    try:
        with open(PAPER_FILE if name == "paper" else name, "rb") as file, np.load(file) as stored:
            if stored["format_version"] > FORMAT_VERSION:
                raise SettingsError(
                    f"The model {name} is from a newer streamecg; upgrade to use it."
                )
            model = Model(*(stored[field.name] for field in fields(Model)))
        model.classify(np.zeros(len(NAMES)))
    except SettingsError:
        raise
    except OSError as error:
        raise SettingsError(f"Cannot open the model {name}: {error.strerror}. {remedy}") from None
    except (ValueError, KeyError, TypeError, IndexError, EOFError, zipfile.BadZipFile):
        raise SettingsError(f"{name} is not a streamecg model. {remedy}") from None
    return model


@vector_kernel
def _minus_squared_distances(support: Array, x: Array, out: Array) -> None:
    """Fills ``out`` with the radial basis's exponents, floored so that their powers stay normal numbers."""
    if support.shape[1] != len(x):
        raise ValueError("the support vectors do not fit the features")
    for v in range(len(support)):
        total = np.float32(0)
        for j in range(len(x)):
            total += (support[v, j] - x[j]) * (support[v, j] - x[j])
        out[v] = -min(total, np.float32(60))
