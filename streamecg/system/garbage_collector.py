"""Paces Python's garbage collector, for which numba's many objects are a long job."""

import gc

_USUAL_THRESHOLD = gc.get_threshold()[0]
_STARTING_THRESHOLD = 20_000


def starting() -> None:
    """Collects garbage less often, since at the usual pace that takes a fifth of a start."""
    gc.set_threshold(_STARTING_THRESHOLD)


def started() -> None:
    """Restores the pace, and exempts what exists now: scanning it would hold up samples for tens of
    ms.
    """
    gc.freeze()
    if gc.get_threshold()[0] == _STARTING_THRESHOLD:  # or garbage would pile up for many minutes
        gc.set_threshold(_USUAL_THRESHOLD)
