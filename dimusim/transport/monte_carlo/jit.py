"""Compiling with numba, and keeping the machine code in the package's own cache."""

import functools
import hashlib
import shutil
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from dimusim.support.files import cache_folder
from dimusim.support.version import source_fingerprint

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: results are then the same on any processor, and with the JIT off.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": True}
_WITHOUT_COUNTING: dict[str, Any] = _OPTIONS | {"_nrt": False}
_config: Any = numba.config
_compiling = threading.Lock()


def compiled(function: F) -> F:
    """A function that only other compiled functions call. It can neither make nor return an array.

    In exchange numba counts no references in it, which would take longer than the work itself.
    """
    return cast(F, numba.njit(**_WITHOUT_COUNTING)(function))


def allocating(function: F) -> F:
    """As `compiled`, for a function that makes arrays."""
    return cast(F, numba.njit(**_OPTIONS)(function))


def kernel(function: F) -> F:
    """A function that Python calls, always with arguments of the same types."""
    ready: list[Callable[..., Any]] = [function] if _config.DISABLE_JIT else []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not ready:
            with _compiling:
                if not ready:
                    ready.append(_load_or_compile(function, arguments))
        return ready[0](*arguments)

    return cast(F, call)


def _load_or_compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    # numba notices changes only in the function's own file, so the folder's name covers all the rest.
    inputs = (
        source_fingerprint("transport/monte_carlo"),
        sys.version,
        numba.__version__,
        _config.BOUNDSCHECK,
    )
    folder = cache_folder(f"numba/{hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}")
    if folder is not None:
        users_setting, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
            dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
            return dispatcher
        except Exception:  # a damaged entry can raise anything; the next run fills the folder again
            shutil.rmtree(folder, ignore_errors=True)
        finally:
            _config.CACHE_DIR = users_setting
    return allocating(function)
