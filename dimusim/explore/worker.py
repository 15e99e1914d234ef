"""A process for the page's jobs.

A newer job supersedes the one in hand, which a thread could not be made to drop.
"""

import multiprocessing
import signal
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from dimusim import InputError

_GRACE_S = 0.7  # a job that ends so soon is cheaper to wait for than a new process is to start


class SupersededError(Exception):
    """A newer job has taken the place of this one."""


class Worker:
    def __init__(self) -> None:
        self._turn, self._newest = threading.Lock(), object()
        self._start()

    def call(self, job: Callable[..., Any], *arguments: Any) -> Any:
        """What the job returns. Raises its InputError, or SupersededError."""
        self._newest = ticket = object()
        with self._turn:
            if self._newest is not ticket:
                raise SupersededError
            try:
                self._pipe.send((job, arguments))
                deadline = time.monotonic() + _GRACE_S
                while not self._pipe.poll(0.05):
                    if self._newest is not ticket and time.monotonic() > deadline:
                        self._restart()
                        raise SupersededError
                answer, fault = self._pipe.recv()
            except (EOFError, OSError):
                self._restart()
                answer, fault = (
                    None,
                    "The calculation was stopped, perhaps for lack of memory. Use a lower n_max.",
                )
        if fault is not None:
            raise InputError(fault)
        return answer

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def _restart(self) -> None:
        self.stop()
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    warnings.simplefilter("ignore")  # the results hold them
    with suppress(EOFError, OSError):  # the server has gone
        while True:
            job, arguments = pipe.recv()
            try:
                pipe.send((job(*arguments), None))
            except (InputError, ArithmeticError, MemoryError) as error:
                pipe.send((None, str(error) or "Out of memory. Use a lower n_max."))
