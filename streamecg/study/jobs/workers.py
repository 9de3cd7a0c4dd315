"""Local worker processes, each with one job at a time, so that a death costs only that job."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait

from streamecg.core.errors import StreamEcgError
from streamecg.study.jobs.job import Job, Result
from streamecg.study.jobs.running import attempt
from streamecg.system.plain_warnings import say_warnings_plainly

# Windows cannot wait on more handles at once.
_MOST_ON_WINDOWS = 60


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
    """Only the main thread may change that."""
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
        """Leaves ``job`` set if the worker has died."""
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


def run_in_workers(jobs: Sequence[Job], count: int) -> Generator[Result, None, None]:
    """Yields results as they come. Leaving early ends every worker at once."""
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
