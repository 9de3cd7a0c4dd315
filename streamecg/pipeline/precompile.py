"""Compiles the kernels that a pipeline lacks, in several processes at once, and tells how far it is.

It only fills the cache. Whatever it misses is compiled when it is first called.
"""

import gc
import hashlib
import os
import subprocess
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, SimpleQueue

from streamecg.dsp.kernel_cache import KernelCache, folder_for, why_not_writable
from streamecg.pipeline.compile_units import CompileUnit
from streamecg.system.child_process import Child, Parent, usable_cores

# Each helper needs about 250 MB.
_MOST_HELPERS = 4
# On Windows, Ctrl-C interrupts no wait, so each is this short.
_WAIT_SECONDS = 0.2
# It is given the units that are done, and their total.
Report = Callable[[int, int], None]
# The units that this process has run, which it need not compile again even without a cache.
_loaded: set[Path] = set()


def missing_units(units: Sequence[CompileUnit]) -> list[CompileUnit]:
    """The units whose kernels are neither loaded nor in the cache."""
    return [
        unit for unit in units if not (_note_of(unit) in _loaded or os.path.exists(_note_of(unit)))
    ]


def precompile(units: Sequence[CompileUnit], report: Report) -> None:
    """Compiles the missing units: those that clean come first, and then the longest."""
    units = sorted(missing_units(units), key=lambda unit: (not unit.is_for_cleaning, -unit.cost))
    if not units:
        return
    report(done := 0, len(units))
    helpers = min(usable_cores(), len(units), _MOST_HELPERS)
    if helpers > 1 and not why_not_writable():
        for done, _ in enumerate(_in_helpers(units, helpers), 1):
            report(done, len(units))
    # A helper may have been killed, or the disk may have filled up.
    for done, unit in enumerate(missing_units(units), done + 1):  # noqa: B020
        compile_here(unit)
        report(min(done, len(units)), len(units))


def compile_here(unit: CompileUnit) -> bool:
    """Loads or compiles a unit's kernels in this process. Returns whether the cache now has them."""
    unsaved, note = KernelCache.unsaved, _note_of(unit)
    unit.run()
    _loaded.add(note)
    if KernelCache.unsaved == unsaved and not os.path.exists(note):
        with suppress(OSError):
            note.parent.mkdir(parents=True, exist_ok=True)
            note.touch()
    return os.path.exists(note)


def _note_of(unit: CompileUnit) -> Path:
    """The file that says that a unit is in the cache."""
    return (
        folder_for(unit.source) / f"{hashlib.sha256(unit.identity.encode()).hexdigest()[:12]}.done"
    )


def _in_helpers(units: Sequence[CompileUnit], count: int) -> Iterator[None]:
    """Yields as each unit reaches the cache. A helper takes the next unit whenever it is free."""
    waiting, finished = [*units][::-1], SimpleQueue[bool]()

    def keep_busy(helper: Child) -> None:
        answers = helper.answers()
        with suppress(IndexError, StopIteration):  # no unit is left, or the helper has died
            while True:
                helper.send(waiting.pop())
                finished.put(next(answers))
        helper.kill()

    with ExitStack() as stack:
        helpers = [
            stack.enter_context(Child(__name__, log=subprocess.DEVNULL)) for _ in range(count)
        ]
        threads = [threading.Thread(target=keep_busy, args=[h], daemon=True) for h in helpers]
        for thread in threads:
            thread.start()
        while any(thread.is_alive() for thread in threads) or not finished.empty():
            with suppress(Empty):
                if finished.get(timeout=_WAIT_SECONDS):
                    yield


def _help() -> None:
    gc.disable()  # the compiler makes millions of objects, and this process is soon over
    parent = Parent()
    while True:
        parent.send(compile_here(parent.receive()))


if __name__ == "__main__":
    _help()
