"""How numbers and records are laid out so that every reader gets the same rate and length."""

import math
from collections.abc import Callable
from functools import cache
from itertools import chain

# What the header's eight digits can count, and a record that readers still accept.
_MOST_RECORDS, _MOST_RECORD_BYTES = 99_999_999, 8 << 20
# Short records can avoid padding, but each has room for annotations. This much of it is let pass.
_SPARE_BYTES, _SHORTEST_USUAL_SECONDS = 1 << 20, 0.25


def eight_characters(value: float, rounding: Callable[[float], int]) -> str:
    """A number for a header field, in plain decimals if possible, as not every reader takes
    exponents.
    """
    plain = (f"{rounding(value * 10**n) / 10**n:.{n}f}" for n in range(7, -1, -1))
    scaled = (f"{rounding(value / 10.0**n)}E{n}" for n in range(-20, 20))
    texts = scaled if 0 < abs(value) < 1e-5 else chain(plain, scaled)
    return next(text for text in texts if len(text) <= 8)


def record_size(fs: float, length: int, channels: int, text_bytes: int) -> int:
    """Samples in a record: an exact rate first, then the least padding, then about a second.

    ``text_bytes`` is the least that each record spends on annotations.
    """
    shortest = max(
        length / _MOST_RECORDS,
        min(length * text_bytes / _SPARE_BYTES, _SHORTEST_USUAL_SECONDS * fs),
    )
    errors = _rate_errors(fs)
    sizes = [s for s in errors if s >= shortest and 2 * s * channels <= _MOST_RECORD_BYTES] or [
        max(errors)
    ]
    return min(sizes, key=lambda size: (errors[size], -length % size, abs(size - fs)))


@cache
def _rate_errors(fs: float) -> dict[int, float]:
    """By size, how wrong the rate is that a reader works out from the duration's 8 characters."""
    return {
        size: abs(size / float(eight_characters(size / fs, round)) / fs - 1)
        for size in range(math.ceil(fs / 1000), 2 * math.ceil(fs) + 1)
    }
