"""Named frequency bands, as in ``alpha=8..13``."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

USUAL_BANDS = ("delta=1..4", "theta=4..8", "alpha=8..13", "beta=13..30", "gamma=30..45")
_MOST_BANDS = 64


class Band(NamedTuple):
    """A band from ``low`` to ``high`` Hz."""

    name: str
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.name}={self.low:g}..{self.high:g}"


def parse_bands(value: str | Mapping[str, Any] | Iterable[str]) -> list[Band]:
    """Reads bands from their texts, or from a mapping of names to pairs. Raises ValueError.

    The name of a usual band is enough.
    """
    if isinstance(value, Mapping):
        value = [
            f"{name}={edges if isinstance(edges, str) else '..'.join(map(str, edges))}"
            for name, edges in value.items()
        ]
    usual = {text.partition("=")[0]: text for text in USUAL_BANDS}
    texts = [
        text.strip() for text in (value if isinstance(value, str) else ",".join(value)).split(",")
    ]
    bands = []
    for text in (usual.get(text.lower(), text) for text in texts):
        if not (found := re.fullmatch(r"(\w[\w-]*) *= *(\d*\.?\d+) *\.\. *(\d*\.?\d+)", text)):
            raise ValueError(text)
        bands.append(Band(found[1], float(found[2]), float(found[3])))
    are_rising = all(band.low < band.high < math.inf for band in bands)
    if not are_rising or not len(bands) == len({band.name for band in bands}) <= _MOST_BANDS:
        raise ValueError(value)
    return bands
