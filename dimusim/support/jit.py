"""Compiling with numba, and keeping the machine code in the package's own cache.

Compiled code makes no arrays: Python hands it all that it reads and writes.
"""

import functools
import shutil
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from dimusim.support.cache import cache_folder, entry_name
from dimusim.support.hashing import mix, uniform
from dimusim.support.numba_tuning import IS_TUNED, OPTIONS, PARTS, changed, tune

F = TypeVar("F", bound=Callable[..., Any])

_SETTINGS = (
    "CPU_NAME",
    "CPU_FEATURES",
    "ENABLE_AVX",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "BOUNDSCHECK",
)
_config: Any = numba.config
_compiling = threading.Lock()


def _target() -> list[str]:
    """The processor that the code is compiled for, and the settings that change what is compiled.

    numba's own index tells processors apart. But it numbers its files, and two nodes that fill one folder at
    the same time take the same number.
    """
    host = [llvm.get_process_triple(), llvm.get_host_cpu_name()]
    with suppress(RuntimeError):  # some processors do not tell
        host.append(llvm.get_host_cpu_features().flatten())
    return [*host, repr(OPTIONS), *(repr(getattr(_config, name, None)) for name in _SETTINGS)]


_TARGET = _target()  # now, since the settings change while a kernel is being compiled


def compiled(function: F) -> F:
    """A function that is compiled into the kernels that call it. Called from Python, it is plain Python."""
    PARTS.add(function.__qualname__)
    return register_jitable(**OPTIONS)(function)


def inlined(function: F) -> F:
    """As `compiled`, for a short step whose call would take as long as its work."""
    PARTS.add(function.__qualname__)
    return register_jitable(**OPTIONS, forceinline=True)(function)


compiled(mix)
compiled(uniform)


def scalar_kernel(function: F) -> F:
    """A `kernel` whose loops have only a few turns, so that vector instructions would slow it."""
    return kernel(function, vectorize=False)


def kernel(function: F, vectorize: bool = True) -> F:
    """A compiled function that Python calls. It releases the GIL.

    It is compiled when first called, and again for other types of arguments. A branch on `argument is None`
    is settled then, so that the path not taken costs nothing.
    """
    if _config.DISABLE_JIT:
        return function
    ready: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not ready:
            with _compiling:
                if not ready:
                    ready.append(_dispatcher(function, vectorize))
        return ready[0](*arguments)

    return cast(F, call)


def awaits_caching(function: Callable[..., Any]) -> bool:
    """Whether a kernel is yet to be compiled for the first time, and there is a cache to keep it in."""
    folder, files = _place_in_cache(function)
    return not _config.DISABLE_JIT and folder is not None and not any(folder.glob(files))


def _place_in_cache(function: Callable[..., Any]) -> tuple[Path | None, str]:
    """The folder, and the pattern of the function's files in it."""
    # numba notices changes only in the function's own file, so the folder's name covers all the rest.
    folder = cache_folder(f"numba/{entry_name(function.__module__, _TARGET)}")
    return folder, f"*/*.{function.__qualname__}-*.nb[ic]"


def _dispatcher(function: Callable[..., Any], vectorize: bool) -> Callable[..., Any]:
    """The function with its machine code on disk, or in memory alone if the cache fails."""
    in_memory = _jit(function, vectorize, cache=False)
    folder, files = _place_in_cache(function)
    if folder is None:
        return in_memory
    try:
        with changed(_config, "CACHE_DIR", str(folder)):
            chosen = [_jit(function, vectorize, cache=True)]
    except RuntimeError:  # numba cannot write to the folder
        return in_memory

    _remove_unsealed(folder, files)
    sealed = [0]  # how many signatures

    def call(*arguments: Any) -> Any:
        try:
            found = chosen[0](*arguments)
        except Exception:  # kernels raise nothing, but a damaged entry or a full disk can raise anything
            shutil.rmtree(folder, ignore_errors=True)  # the next run fills it again
            chosen[0] = in_memory
            return in_memory(*arguments)
        if sealed[0] < len(chosen[0].overloads):
            sealed[0] = len(chosen[0].overloads)
            _seal(folder, files)
        return found

    return call


# numba runs whatever it finds in its files. So each has an empty seal beside it, named by its checksum.


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.{zlib.crc32(path.read_bytes()):08x}")


def _seal(folder: Path, files: str) -> None:
    with suppress(OSError):
        for path in folder.glob(files):
            _seal_of(path).touch()


def _remove_unsealed(folder: Path, files: str) -> None:
    """One that another process has only just written goes too, which costs only time."""
    for path in folder.glob(files):
        with suppress(OSError):
            if not _seal_of(path).exists():
                path.unlink()


def _jit(function: Callable[..., Any], vectorize: bool, cache: bool) -> Any:
    dispatcher = numba.njit(nogil=True, cache=cache, **OPTIONS)(function)
    if IS_TUNED:
        tune(dispatcher, vectorize)
    return dispatcher
