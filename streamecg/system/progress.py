"""What the user is told while kernels compile."""

import sys


def compiling_text(done: int, total: int) -> str:
    return f"Compiling, on the first run only: {done} of {total} parts done"


def print_compiling(done: int, total: int) -> None:
    """Prints the progress, on a terminal over any progress bar."""
    start = "\r" if sys.stderr.isatty() else ""
    print(start + compiling_text(done, total).ljust(60), file=sys.stderr, flush=True)
