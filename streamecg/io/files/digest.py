"""A short name for a recording's samples, which outlasts its file's name and place."""

import hashlib
import re
from collections.abc import Callable, Iterator

import numpy as np

from streamecg.core.stage import Array

_PREFIX, _DIGITS = "sha256-", 20
DIGEST_PATTERN = re.compile(rf"{_PREFIX}[0-9a-f]{{{_DIGITS}}}")


class SampleDigest:
    """Is taken on the way the first time that ``blocks`` is read to its end, or else when it is asked for."""

    def __init__(self, blocks: Callable[[], Iterator[Array]]) -> None:
        self._blocks, self._value = blocks, ""

    def __call__(self) -> str:
        for _ in () if self._value else self.blocks():
            pass
        return self._value

    def blocks(self) -> Iterator[Array]:
        if self._value:
            yield from self._blocks()
            return
        running = hashlib.sha256()
        for block in self._blocks():
            # Single precision and one kind of NaN, so that no machine's last bit counts.
            with np.errstate(over="ignore", invalid="ignore"):
                values = block.astype("<f4", order="C")
            values[np.isnan(values)] = np.nan
            running.update(values.data)
            yield block
        self._value = _PREFIX + running.hexdigest()[:_DIGITS]
