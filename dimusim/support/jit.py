"""Compiling with numba, and keeping the machine code in the package's own cache.

Compiled code makes no arrays: Python hands it all that it reads and writes. So numba need count no
references, which would take longer than the work itself.

That switch, and the rest of `_tuned`, are no public interface of numba or LLVM. They are used only with the
versions in `_TUNED_FOR`. Any other compiles through `numba.njit` alone: the same counts, more slowly.
"""

import functools
import shutil
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.extending import register_jitable

from dimusim.support.cache import cache_folder, entry_name
from dimusim.support.hashing import mix, uniform
from dimusim.support.progress import status_line
from dimusim.support.threads import rare_garbage_collection

F = TypeVar("F", bound=Callable[..., Any])

_TUNED_FOR = (0, 61), (0, 68)  # the first and the last release of numba
_IS_TUNED = _TUNED_FOR[0] <= tuple(numba.version_info[:2]) <= _TUNED_FOR[1]

# No fastmath: results are then the same on any processor, and with the JIT off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"} | (
    {"_nrt": False, "no_cfunc_wrapper": True} if _IS_TUNED else {}
)
_SETTINGS = (
    "CPU_NAME",
    "CPU_FEATURES",
    "ENABLE_AVX",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "BOUNDSCHECK",
)
# Options of LLVM, as (name, value, default). Left alone, it takes one vector of atoms at a time, and each
# instruction waits for the last. Four side by side make the Monte Carlo a sixth faster with AVX2.
_VECTOR_LOOPS = "force-vector-interleave", 4, 0
# It also prepares each loop for many turns, and can then no longer unroll it where its length is known.
_SHORT_LOOPS = "unroll-allow-remainder", 0, 1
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
    return [*host, repr(_OPTIONS), *(repr(getattr(_config, name, None)) for name in _SETTINGS)]


_TARGET = _target()  # now, since the settings change while a kernel is being compiled


def compiled(function: F) -> F:
    """A function that is compiled into the kernels that call it. Called from Python, it is plain Python."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: F) -> F:
    """As `compiled`, for a short step whose call would take as long as its work."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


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


def _dispatcher(function: Callable[..., Any], vectorize: bool) -> Callable[..., Any]:
    """The function with its machine code on disk, or in memory alone if the cache fails."""
    in_memory = _jit(function, vectorize, cache=False)
    # numba notices changes only in the function's own file, so the folder's name covers all the rest.
    folder = cache_folder(f"numba/{entry_name(function.__module__, _TARGET)}")
    if folder is None:
        return in_memory
    try:
        with _numba_setting("CACHE_DIR", str(folder)):
            chosen = [_jit(function, vectorize, cache=True)]
    except RuntimeError:  # numba cannot write to the folder
        return in_memory

    files = f"*/*.{function.__qualname__}-*.nb[ic]"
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
    dispatcher = numba.njit(nogil=True, cache=cache, **_OPTIONS)(function)
    return _tuned(dispatcher, vectorize) if _IS_TUNED else dispatcher


def _tuned(dispatcher: Any, vectorize: bool) -> Callable[..., Any]:
    """numba's dispatcher, changed so that it compiles quicker loops, and says on a terminal that it does."""
    from numba.core import event
    from numba.core.compiler_lock import global_compiler_lock

    class AtEachFunction(event.Listener):
        """Calls back as numba begins and ends each function of a kernel. One from the cache has none."""

        def __init__(self, call_back: Callable[[], None]) -> None:
            self._call_back = call_back

        def on_start(self, _: event.Event) -> None:
            self._call_back()

        on_end = on_start

    def compile_quickly(signature: Any) -> Any:
        with (
            global_compiler_lock,  # so that no other code is compiled with these settings
            status_line("Compiling the Monte Carlo, for this run and later ones") as redraw,
            event.install_listener("numba:compile", AtEachFunction(redraw)),
            _numba_setting("LOOP_VECTORIZE", _config.LOOP_VECTORIZE and vectorize),
            _llvm_option(*(_VECTOR_LOOPS if vectorize else _SHORT_LOOPS)),
            rare_garbage_collection(),  # it saves a fifth of the time
        ):
            return compile_plainly(signature)

    compile_plainly, dispatcher.compile = dispatcher.compile, compile_quickly
    # Compiling may register new types. Another thread must not search that register meanwhile.
    dispatcher.typeof_pyval = global_compiler_lock(dispatcher.typeof_pyval)
    return cast(Callable[..., Any], dispatcher)


@contextmanager
def _numba_setting(name: str, value: object) -> Iterator[None]:
    """Change a setting of numba for a while. It holds for the whole process, so it is put back."""
    users_value = getattr(_config, name)
    setattr(_config, name, value)
    try:
        yield
    finally:
        setattr(_config, name, users_value)


@contextmanager
def _llvm_option(name: str, value: int, default: int) -> Iterator[None]:
    """Change an option of LLVM for a while. LLVM ends the process at an option that it does not know."""
    llvm.set_option("dimusim", f"-{name}={value}")
    try:
        yield
    finally:
        llvm.set_option("dimusim", f"-{name}={default}")
