"""Mapping a function over jobs, in this process, on local processes or on a Dask cluster.

A job carries all that it needs, and its outcome comes back over the connection: no file system is shared.
"""

import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from dimusim.inputs.numbers import parse_integer, parse_number, require_range
from dimusim.parallel import WORKER_TIMEOUT_S as WORKER_TIMEOUT_S
from dimusim.parallel.cluster import dask_cluster
from dimusim.support import limits, progress
from dimusim.support.errors import InputError, located
from dimusim.support.files import PathLike, discard_unfinished
from dimusim.support.fingerprint import source_fingerprint
from dimusim.support.threads import available_cores
from dimusim.support.version import __version__


@contextmanager
def local_pool(count: int) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor on `count` processes, and a function that gives that number."""
    import loky  # unlike multiprocessing, it needs no __main__ guard in the user's script

    # Nothing is sent through this pipe. The system closes the parent's end however the parent dies, which
    # the workers notice on any platform; on Windows, os.getppid() would go on naming the dead process.
    workers_end, parents_end = multiprocessing.Pipe(duplex=False)
    with workers_end, parents_end:
        pool = loky.ProcessPoolExecutor(count, initializer=_start_worker, initargs=(workers_end,))
        try:
            yield pool, lambda: count
        except BaseException as error:
            pool.shutdown(kill_workers=True)
            if isinstance(error, BrokenExecutor):
                raise ChildProcessError(
                    "a worker process was killed, as happens when memory runs out. Run it again with fewer "
                    "--workers."
                ) from None
            raise
        pool.shutdown()


def _start_worker(lifeline: Any) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        discard_unfinished()
        os._exit(1)

    progress.silence()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=end_with_parent, daemon=True).start()


Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_LONGEST_TIMEOUT_S = 1e7  # four months


@dataclass(frozen=True)
class Workers:
    """Where jobs run."""

    count: int | None = None  # of local processes; by default one for each core
    scheduler: str | None = None  # a Dask scheduler's address, or its scheduler file
    timeout_s: float = WORKER_TIMEOUT_S  # how long a cluster may be without workers

    @classmethod
    def parse(cls, workers: object, scheduler: PathLike | None, worker_timeout: object) -> Self:
        """From the arguments of a public function. Raises InputError."""
        with located("workers"):
            count = None if workers is None else parse_integer(workers, 1, limits.THREADS)
        with located("worker_timeout"):
            seconds = require_range(parse_number(worker_timeout), (0, _LONGEST_TIMEOUT_S), "the time in s")
        if scheduler is None:
            return cls(count, None, seconds)
        if not isinstance(scheduler, str | os.PathLike) or not os.fspath(scheduler).strip():
            raise InputError(f"scheduler: {scheduler!r} names none. Give its address, or its scheduler file.")
        return cls(count, os.fspath(scheduler), seconds)


def map_jobs(
    function: Callable[[Job, int | None], Outcome], jobs: Iterable[Job], size: int, workers: Workers
) -> Generator[tuple[int, Outcome], None, None]:
    """(index of the job, `function(job, threads)`) for each of `size` jobs, in the order in which they end.

    `function` is a module's own, and uses at most `threads` threads; None leaves it the choice. Jobs are
    taken from `jobs` only as workers come free, so a generator can keep large ones out of memory. Closing
    this generator stops the workers.
    """
    waiting, processes = enumerate(jobs), min(workers.count or available_cores(), size)
    # A worker of a multiprocessing pool may not start processes of its own.
    is_alone = workers.scheduler is None and (processes == 1 or multiprocessing.current_process().daemon)
    if not size or is_alone:
        yield from ((index, function(job, workers.count)) for index, job in waiting)
        return
    code = __version__, source_fingerprint()
    pool = dask_cluster(workers.scheduler, workers.timeout_s) if workers.scheduler else local_pool(processes)
    with pool as (executor, count_slots):
        running, left = dict[Future[Outcome], int](), size
        while left:
            # One job in reserve for each slot, so that no worker idles while an outcome travels.
            for index, job in itertools.islice(waiting, max(0, 2 * count_slots() - len(running))):
                running[executor.submit(_run_on_worker, function, job, code)] = index
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                left -= 1
                yield running.pop(future), future.result()


def _run_on_worker(
    function: Callable[[Job, int | None], Outcome], job: Job, code: tuple[str, str]
) -> Outcome:
    if code != (__version__, source_fingerprint()):
        raise InputError(
            f"a worker has other code (dimusim {__version__}) than this command (dimusim {code[0]}). "
            "Install the same on all nodes, and start the workers again."
        )
    return function(job, 1)
