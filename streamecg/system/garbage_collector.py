"""Paces Python's garbage collector, for which numba's many objects are a long job."""

import gc

_USUAL_THRESHOLD = gc.get_threshold()[0]
_STARTING_THRESHOLD = 20_000


def starting() -> None:
    """At the usual pace, collecting would take a fifth of a start."""
    gc.set_threshold(_STARTING_THRESHOLD)


def started() -> None:
    """What exists now is never scanned again, which would hold up samples for tens of ms."""
    gc.freeze()
    if gc.get_threshold()[0] == _STARTING_THRESHOLD:  # or garbage would pile up for many minutes
        gc.set_threshold(_USUAL_THRESHOLD)
