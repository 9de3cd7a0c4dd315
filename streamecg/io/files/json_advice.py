"""Finds the samples in a JSON file, to say how that very file can be converted."""

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

# No more of a file than this many bytes, items of a list and levels is looked at.
_MOST_BYTES, _MOST_ITEMS, _MOST_LEVELS = 8 << 20, 20, 8
# The keys that lead to a number, with None for each list on the way.
Route = tuple[str | None, ...]


def json_advice(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        text = file.read(_MOST_BYTES)
    opened = "open(FILE, encoding='utf-8-sig')"
    readings = (
        (f"json.load({opened})", lambda: json.loads(text)),
        (
            f"map(json.loads, filter(str.strip, {opened}))",
            lambda: [json.loads(line) for line in text.splitlines()[:_MOST_ITEMS] if line.strip()],
        ),
    )
    for source, load in readings:
        with suppress(ValueError, RecursionError):
            if route := _likeliest(load()):
                return f"Convert it in Python: numpy.save('ecg.npy', {_expression(source, route)})"
    return "Load it in Python with json.load, and save the list of its samples with numpy.save."


def _likeliest(document: Any) -> Route:
    """The way to the most numbers. Among equals, it is one that is named as an ECG and not as time."""
    counts: Counter[Route] = Counter()
    for route, weight in _numbers(document, (), 1.0):
        counts[route] += round(weight) * (None in route)

    def rank(route: Route) -> tuple[bool, int, bool]:
        names = " ".join(filter(None, route)).lower()
        is_time = any(word in names.rpartition(" ")[2] for word in ("time", "stamp", "index"))
        return not is_time, counts[route], "ecg" in names

    return max(+counts, key=rank, default=())


def _numbers(value: Any, route: Route, weight: float) -> Iterator[tuple[Route, float]]:
    """The way to each number that is looked at, and how many it stands for."""
    if isinstance(value, int | float):
        yield route, weight
    elif len(route) < _MOST_LEVELS and isinstance(value, dict):
        for key, item in value.items():
            yield from _numbers(item, (*route, key), weight)
    elif len(route) < _MOST_LEVELS and isinstance(value, list):
        for item in (items := value[:_MOST_ITEMS]):
            yield from _numbers(item, (*route, None), weight * len(value) / len(items))


def _expression(source: str, route: Route) -> str:
    """Python that gathers those numbers. A list of lists of them stays a table."""
    loops, place = [], source
    for depth, key in enumerate(route[:-1] if route[-2:] == (None, None) else route):
        if key is None:
            loops.append(f"for x{depth} in {place}")
        place = f"x{depth}" if key is None else f"{place}[{key!r}]"
    return f"[{place} {' '.join(loops)}]"
