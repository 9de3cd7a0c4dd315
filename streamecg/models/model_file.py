"""Reads and writes the networks' weights, with the names of the inputs that they were trained on."""

from collections import namedtuple
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.stage import Array
from streamecg.models.packed import pack

FOLDER = Path(__file__).parent
# What ``ModelFile.weights`` gives. It is a plain tuple, which numba takes faster than a named one.
Weights = tuple[Any, ...]


def columns_of(names: Sequence[str]) -> Any:
    """Returns each name's index as an attribute. In a kernel these are constants."""
    return namedtuple("Columns", names)(*range(len(names)))


class ModelFile:
    """The file of one network, which takes the features named in ``inputs``, in that order.

    ``arrays`` names what is read from it. Those in ``packed`` are rounded to bfloat16, for speed.
    """

    def __init__(
        self,
        name: str | Path,
        inputs: Sequence[str],
        arrays: Sequence[str],
        *,
        packed: Sequence[str] = (),
    ) -> None:
        self.path, self.inputs = FOLDER / name, list(inputs)
        self._arrays, self._packed = arrays, packed

    @cached_property
    def weights(self) -> Weights:
        """The network's ``arrays``, in turn. One that is stored with a ``NAME_bias`` comes as a
        ``Layer``.
        """
        with np.load(self.path) as stored:
            self._check_inputs(stored.get("inputs", np.empty(0)).tolist())
            return tuple(self._read(stored, name) for name in self._arrays)

    def save(
        self, arrays: dict[str, Array], trained_on: Iterable[str], path: Path | None = None
    ) -> None:
        """Stores the weights, with the names of the inputs and of the records behind them."""
        about = {"format_version": 1, "inputs": self.inputs, "trained_on": sorted(trained_on)}
        np.savez(path or self.path, **about, **arrays)  # type: ignore[arg-type]

    def _check_inputs(self, trained: list[str]) -> None:
        for index, (theirs, ours) in enumerate(zip_longest(trained, self.inputs)):
            if theirs != ours:
                raise StreamEcgError(
                    f"The model {self.path} was trained with {theirs or 'nothing'} as input {index}, "
                    f"but is given {ours or 'nothing'}. Reinstall streamecg, or train the model again."
                )

    def _read(self, stored: Any, name: str) -> Any:
        array = pack(stored[name]) if name in self._packed else np.ascontiguousarray(stored[name])
        return (array, stored[f"{name}_bias"]) if f"{name}_bias" in stored else array
