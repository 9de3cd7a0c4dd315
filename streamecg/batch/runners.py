"""Runs jobs here, in local processes or on a Dask cluster. A failed job stops no other."""

import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from tqdm import tqdm

from streamecg.batch.job import Job, Progress, run_job
from streamecg.core.errors import StreamEcgError

Result = tuple[Job, dict[str, Any] | StreamEcgError]


def attempt(job: Job, progress: Progress | None = None) -> Result:
    try:
        return job, run_job(job, progress)
    except StreamEcgError as error:
        return job, error
    except OSError as error:
        where = error.filename or job.out
        return job, StreamEcgError(f"{where}: {error.strerror}. Check permissions and free space.")
    except Exception as error:
        return job, StreamEcgError(f"Unexpected {error!r}; please report it, with the file.")


def _bar(**options: Any) -> Any:
    """At once on a terminal; in a log, only for long work and seldom."""
    pace = {} if sys.stderr.isatty() else {"delay": 3, "mininterval": 3}
    return tqdm(leave=False, **options, **pace)


def run_here(jobs: Sequence[Job]) -> Iterator[Result]:
    for job in jobs:
        with _bar(desc=job.stem, unit=" samples", unit_scale=True) as bar:

            def progress(done: int, total: int, bar: Any = bar) -> None:
                bar.total = total
                bar.update(done - bar.n)

            result = attempt(job, progress)
        yield result


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that partial results are removed


def run_in_processes(jobs: Sequence[Job], count: int) -> Iterator[Result]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_worker)
    futures = {pool.submit(attempt, job): job for job in jobs}
    try:
        for future in _bar(iterable=as_completed(futures), total=len(jobs), unit=" files"):
            try:
                yield future.result()
            except BrokenProcessPool:
                yield futures[future], StreamEcgError("A worker was killed; try fewer --jobs.")
    finally:
        unfinished = not all(future.done() for future in futures)
        workers = multiprocessing.active_children()
        pool.shutdown(wait=not unfinished, cancel_futures=True)
        for worker in workers if unfinished else ():
            worker.terminate()


def run_on_cluster(jobs: Sequence[Job], address: str) -> Iterator[Result]:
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
        for future in _bar(
            iterable=distributed.as_completed(futures), total=len(jobs), unit=" files"
        ):
            try:
                yield future.result()
            except Exception as error:
                remedy = "check that each worker has this streamecg and sees the same folders"
                yield futures[future], StreamEcgError(f"A worker failed ({error!r}); {remedy}.")
