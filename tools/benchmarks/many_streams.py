"""How many twelve-lead runs one core carries."""

import os
import threading
import time
from contextlib import ExitStack, contextmanager

from streamecg.io.lsl.library import pylsl
from tools.benchmarks.processes import STREAMECG, connect, make_source, process
from tools.scoring import print_table

# More runs than the most would find no ports.
_FIRST, _STEP, _MOST = 4, 2, 20
_SETTLING_SECONDS, _SECONDS = 4, 8
# A run whose newest cleaned sample is this many ms old has fallen behind.
_BEHIND = 250


class Lab:
    """Sends every source its blocks, and receives every cleaned signal, on a thread.

    It never pauses, because a run whose source stalls spends its time searching for it.
    """

    def __init__(self):
        self.sources, self.inlets, self.ages = [], [], []
        self._is_over = False

    @contextmanager
    def running(self):
        thread = threading.Thread(target=self._run)
        thread.start()
        try:
            yield self
        finally:
            self._is_over = True
            thread.join()

    def _run(self):
        clock, block, newest = pylsl().local_clock, 0, {}
        start = clock()
        while not self._is_over:
            block += 1
            time.sleep(max(start + block / 100 - clock(), 0))
            for _, outlet, x in self.sources:
                outlet.push_chunk(x[block * 10 % len(x) :][:10], start + block / 100)
            for inlet in self.inlets[block % 5 :: 5]:
                stamps = inlet.pull_chunk(max_samples=4096, as_numpy=True)[1]
                newest[inlet] = stamps[-1] if len(stamps) else newest.get(inlet, start)
                self.ages.append(1000 * (clock() - newest[inlet]))


def streams():
    """Ever more runs on one core, each with its cleaned signal received, until one falls behind."""
    children, rows = [], []
    with ExitStack() as stack, Lab().running() as lab:
        while not rows or (rows[-1][3] < _BEHIND and len(children) < _MOST):
            for _ in range(_STEP if rows else _FIRST):
                lab.sources.append(source := make_source(12, 1000))
                command = [*STREAMECG, "run", "--stream", source[0], "--headless"]
                children.append(stack.enter_context(process(command)))
                lab.inlets.append(connect(f"{source[0]}-clean"))
                for thread in children[-1].threads():
                    os.sched_setaffinity(thread.id, {0})
            time.sleep(_SETTLING_SECONDS)
            lab.ages = []
            for child in children:
                child.cpu_percent()  # starts its count
            time.sleep(_SECONDS)
            load, ages = sum(child.cpu_percent() for child in children), sorted(lab.ages)
            rows.append((len(children), *map(round, (load, ages[len(ages) // 2], ages[-1]))))
    titles = ["Twelve-lead streams on one core", "CPU, %", "Behind, ms: median", "Most"]
    print_table(titles, rows)
