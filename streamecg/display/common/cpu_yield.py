"""Keeps drawing from delaying samples when cores are few."""

import os


def yield_cpu() -> None:
    """Lets a waiting thread run now. A lower priority alone still leaves it waiting for the rest
    of our time slice, and the idle class would freeze the window on a busy machine."""
    if hasattr(os, "sched_yield"):
        os.sched_yield()
