"""Runs jobs here, in local processes or on a Dask cluster. A failed job stops no other."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from tqdm import tqdm

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.checks import SeveralSignals
from streamecg.io.files.companions import files_of
from streamecg.study.jobs.planning import Job, Planner, Result
from streamecg.study.jobs.running import attempt
from streamecg.study.people import SeveralPeople, selections_in
from streamecg.system.child_process import usable_cores
from streamecg.system.plain_warnings import say_warnings_plainly

# Windows cannot wait on more handles at once.
_MOST_ON_WINDOWS = 60

_NO_WORKERS = "The scheduler has no workers. Waiting for one; start it with 'dask worker {}'."
# Starting a process takes as long as analysing about this many bytes, and each needs about 250 MB.
_BYTES_A_PROCESS, _MOST_PROCESSES = 500_000, 16


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C ends
    say_warnings_plainly()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError):
        while True:
            pipe.send(attempt(pipe.recv()))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    parent.join()
    os._exit(1)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Ignores Ctrl-C within the block, if this is the main thread, since no other may change that."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        with _ignoring_ctrl_c():  # from its first moment, or Ctrl-C would print a traceback
            self._process.start()
        theirs.close()
        self.job: Job | None = None

    def give(self, job: Job) -> None:
        self.job = job
        with suppress(OSError):  # if it has died, `result` says so
            self.pipe.send(job)

    def result(self) -> Result:
        """Receives the worker's result, and leaves ``job`` set if the worker has died."""
        assert self.job
        try:
            result: Result = self.pipe.recv()
        except (EOFError, OSError):
            remedy = "if memory ran out, try fewer --jobs"
            return self.job, StreamEcgError(f"Its worker was killed; {remedy}.")
        self.job = None
        return result

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()
        if self.job:
            self.job.tidy()


def _run_in_workers(jobs: Sequence[Job], count: int) -> Generator[Result, None, None]:
    """Runs jobs in local processes, and yields their results as they come.

    Leaving early ends every worker at once.
    """
    waiting, workers = deque(jobs), list[_Worker]()
    count = min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count
    try:
        while waiting or workers:
            while waiting and len(workers) < count:
                workers.append(_Worker())
                workers[-1].give(waiting.popleft())
            ready = wait([worker.pipe for worker in workers])
            for worker in [worker for worker in workers if worker.pipe in ready]:
                result = worker.result()
                if waiting and worker.job is None:
                    worker.give(waiting.popleft())
                else:
                    worker.end()
                    workers.remove(worker)
                yield result
    finally:
        for worker in workers:
            worker.end()


def _bar(**options: Any) -> Any:
    """Makes a progress bar, which shows at once on a terminal, and in a log only for long work and seldom."""
    seldom = {} if sys.stderr.isatty() else {"delay": 3, "mininterval": 3}
    return tqdm(leave=False, **options, **seldom)


def run_all(
    planner: Planner,
    processes: int | None,
    scheduler: str | None,
    say: Callable[[str], None],
    *,
    splits: bool,
) -> Iterator[Result]:
    """Runs all jobs, and yields their results as they come.

    A recording that we made of several people gives one for each. With ``splits``, so does any file
    with several ECG or EEG streams.
    """
    yield from planner.failed
    jobs = planner.jobs
    while jobs:
        count = min(processes or _worthwhile_processes(jobs), len(jobs))
        if scheduler:
            results = run_on_cluster(jobs, scheduler, say)
        elif count > 1:
            results = run_in_processes(jobs, count)
        else:
            results = run_here(jobs)
        several = []
        for job, outcome in results:
            is_split = isinstance(outcome, SeveralPeople) or splits
            is_whole = not (job.place[1] or job.beats)
            found = selections_in(outcome) if isinstance(outcome, SeveralSignals) else []
            if is_split and is_whole and found:
                several.append((job, found))
            else:
                yield job, outcome
        # In the order of the inputs, so that no name depends on which was done first.
        several.sort(key=lambda pair: pair[0].place)
        jobs = [part for job, found in several for part in planner.for_each(job, found)]


def _worthwhile_processes(jobs: Sequence[Job]) -> int:
    """Returns one process for each core, unless there is so little to read that starting them costs more."""
    files = (file for job in jobs for file in files_of(job.path) if file.is_file())
    size = sum(file.stat().st_size for file in files)
    return max(min(usable_cores(), _MOST_PROCESSES, size // _BYTES_A_PROCESS), 1)


def run_here(jobs: Sequence[Job]) -> Iterator[Result]:
    for job in jobs:
        with _bar(desc=job.stem, unit=" samples", unit_scale=True) as bar:

            def progress(done: int, total: int, bar: Any = bar) -> None:
                bar.total = total
                bar.update(done - bar.n)

            result = attempt(job, progress)
        yield result


def run_in_processes(jobs: Sequence[Job], count: int) -> Iterator[Result]:
    with closing(_run_in_workers(jobs, count)) as results:
        yield from _bar(iterable=results, total=len(jobs), unit=" files")


def _as_finished(client: Any, futures: list[Any], say_idle: Callable[[], None]) -> Iterator[Any]:
    had_workers = True
    while futures:
        has_workers = bool(client.nthreads())
        if had_workers and not has_workers:
            say_idle()
        had_workers = has_workers
        time.sleep(0.2)
        done = {future for future in futures if future.done()}
        futures = [future for future in futures if future not in done]
        yield from done


def run_on_cluster(
    jobs: Sequence[Job], address: str, say: Callable[[str], None]
) -> Iterator[Result]:
    """Runs jobs on a Dask cluster. ``say`` is called whenever the scheduler is left with no workers."""
    try:
        import distributed
    except ImportError:
        raise StreamEcgError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError):
        raise StreamEcgError(
            f"No Dask scheduler answers at {address}; start one with 'dask scheduler', or check the address."
        ) from None
    with client:
        futures = {client.submit(attempt, job, pure=False): job for job in jobs}
        finished = _as_finished(client, list(futures), lambda: say(_NO_WORKERS.format(address)))
        for future in _bar(iterable=finished, total=len(jobs), unit=" files"):
            try:
                yield future.result()
            except Exception as error:
                remedy = "check that each worker has this streamecg and sees the same folders"
                yield futures[future], StreamEcgError(f"A worker failed ({error!r}); {remedy}.")
