"""Threads: how many cores there are, pools that use them, and the threads of the linear algebra."""

import gc
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 8  # each holds work arrays of its own

_lock = threading.Lock()
_limits: list[Any] = []


def available_cores() -> int:
    """The cores this process may use: a batch system or a container's quota may allow only some."""
    import loky

    return int(loky.cpu_count())


def on_all_cores(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """As `map`, on threads: for work that NumPy does without the interpreter's lock."""
    pool = ThreadPoolExecutor(min(available_cores(), _MOST_THREADS))
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Small matrices are faster on one thread, and their last bits then do not depend on the core count."""
    # The limit holds for the whole process, so the last thread to leave restores what the first one found.
    with _lock:
        _limits.append(_blas_controller().limit(limits=1, user_api="blas"))
        _give_up_control()
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()
            _give_up_control()


def _give_up_control() -> None:
    """Once a thread has set OpenBLAS's limit, threadpoolctl 3.8 ignores all others until it lets go."""
    for library in _blas_controller().lib_controllers:
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


@cache
def _blas_controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


Item = TypeVar("Item")
Value = TypeVar("Value")


def in_order(
    function: Callable[[Item], Value], items: Iterable[Item], threads: int
) -> Generator[Value, None, None]:
    """`function` of each item. At most 2 `threads` items are read ahead, so that memory stays flat.

    Closing the generator, as on an error or Ctrl-C, cancels the items that have not begun.
    """
    _keep_freed_memory()
    pending: deque[Future[Value]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _keep_freed_memory() -> None:
    """Spare each item the page faults for its temporary arrays, which take a seventh of an inner scan's time.

    glibc returns freed memory to the system, except for twice the largest block that it has yet seen freed.
    """
    np.empty(2**24, np.uint8)


_RARELY = 100_000  # new objects between two collections


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """For work that keeps many small objects alive, which each collection would search in vain."""
    before = gc.get_threshold()
    if 0 < before[0] < _RARELY:
        gc.set_threshold(_RARELY)
    try:
        yield
    finally:
        if 0 < before[0] < _RARELY:
            gc.set_threshold(*before)
