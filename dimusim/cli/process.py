"""The process around a command: exit status, messages and Ctrl-C."""

import gc
import io
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn

from dimusim.cli.app import app
from dimusim.results.display import printable
from dimusim.support.errors import InputError, ModelWarning, SolverError
from dimusim.support.files import discard_unfinished

BAD_INPUT = 2


def main() -> NoReturn:
    # Python handles signals in the main thread, between calls. So the command runs in another, where a
    # long call into compiled code cannot hold up Ctrl-C.
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, _stop)
    for word in (
        "SIGHUP",
        "SIGQUIT",
        "SIGXCPU",
    ):  # unless the system lacks them, or they are ignored, as by nohup
        if hasattr(signal, word) and signal.getsignal(getattr(signal, word)) != signal.SIG_IGN:
            signal.signal(getattr(signal, word), _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # searching numba and SciPy for garbage as they load slows short runs
    sys.warnoptions.append("ignore:resource_tracker")  # or a stopped sweep's clean-up would be noisy
    status = [1]
    command = threading.Thread(target=lambda: status.append(execute(sys.argv[1:])))
    command.start()
    while command.is_alive():
        command.join(0.2)
    gc.freeze()
    sys.exit(status[-1])


def execute(arguments: Sequence[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ModelWarning)
            tell_once = cache(lambda text: _tell("warning", text))
            warnings.showwarning = lambda message, *_, **__: tell_once(str(message))
            try:
                app(list(arguments), prog_name="dimusim")
            finally:
                sys.stdout.flush()
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else 0
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        _tell("error", error)
        return BAD_INPUT
    except MemoryError:
        _tell("error", "out of memory. Use a lower physics.n_max, or fewer layers, points or threads.")
        return 1
    except (OSError, SolverError) as error:
        _tell("error", error)
        return 1
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def _tell(kind: str, message: object) -> None:
    for line in str(message).splitlines():
        print(
            f"{kind}: {printable(line if len(line) < 1000 else f'{line[:400]} ... {line[-400:]}')}",
            file=sys.stderr,
        )


def _stop(number: int, frame: Any) -> None:
    discard_unfinished()
    with suppress(OSError):
        os.write(2, b"\nStopped. Files from before are untouched.\n")
    os._exit(128 + number)
