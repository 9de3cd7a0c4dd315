"""Compiles the kernels that a pipeline lacks, in several processes at once, and tells how far it is.

It only fills the cache. Whatever it misses is compiled when it is first called.
"""

import gc
import hashlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numba

from streamecg.dsp.kernel_cache import folder_for
from streamecg.pipeline.parts import Part
from streamecg.system.child_process import OWN_GROUP, module_command, usable_cores

# Each helper needs about 250 MB.
_MOST_HELPERS = 4
# It is given the parts that are done, and their total.
Report = Callable[[int, int], None]


def missing_parts(parts: Sequence[Part]) -> list[Part]:
    return [part for part in parts if not ((note := _note_of(part)) and note.exists())]


def precompile(parts: Sequence[Part], report: Report) -> None:
    """The cleaning comes first, and then the longest."""
    parts = sorted(missing_parts(parts), key=lambda part: (not part.is_for_cleaning, -part.cost))
    if not parts:
        return
    count = min(usable_cores(), len(parts), _MOST_HELPERS) if _note_of(parts[0]) else 1
    report(0, len(parts))
    for done, _ in enumerate(_in_helpers(parts, count) if count > 1 else _compile(parts), 1):
        report(done, len(parts))


def _note_of(part: Part) -> Path | None:
    """The file that says that a part is in the cache; None if there can be no cache."""
    folder = folder_for(part.source)
    key = f"{part.title} {part.variant} {numba.__version__} {sys.version}"
    return folder and folder / f"{hashlib.sha256(key.encode()).hexdigest()[:12]}.done"


def _compile(parts: Sequence[Part]) -> Iterator[Part]:
    for part in parts:
        part.run()
        with suppress(OSError):
            if note := _note_of(part):
                note.touch()
        yield part


def _in_helpers(parts: Sequence[Part], count: int) -> Iterator[bytes]:
    shares: list[list[Part]] = [[] for _ in range(count)]
    for part in parts:
        min(shares, key=lambda share: sum(other.cost for other in share)).append(part)
    reading, writing = os.pipe()
    with open(reading, "rb") as lines, ExitStack() as helpers:
        with open(writing, "wb") as pipe:
            for share in shares:
                helper = subprocess.Popen(
                    module_command(__name__),
                    stdin=subprocess.PIPE,
                    stdout=pipe,
                    stderr=subprocess.DEVNULL,
                    **OWN_GROUP,  # a run that is asked to stop still needs their work
                )
                helpers.callback(helper.wait)
                helpers.callback(helper.kill)
                assert helper.stdin
                with suppress(OSError), helper.stdin as orders:
                    pickle.dump(share, orders)
        yield from lines


def _help() -> None:
    gc.disable()  # the compiler makes millions of objects, and this process is soon over
    for _ in _compile(pickle.load(sys.stdin.buffer)):
        print(flush=True)
    os._exit(0)


if __name__ == "__main__":
    _help()
