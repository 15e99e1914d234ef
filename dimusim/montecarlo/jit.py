"""Compiling with numba, and keeping the machine code in the package's own cache.

Compiled code makes no arrays: Python hands it all that it reads and writes. So numba counts no references,
which would take longer than the work itself, and has much less to compile.
"""

import functools
import gc
import hashlib
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from dimusim.support.files import cache_folder
from dimusim.support.fingerprint import code_fingerprint
from dimusim.support.progress import status_line

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: results are then the same on any processor, and with the JIT off.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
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


def compiled(function: F) -> F:
    """A function that is compiled into the kernels that call it. Called from Python, it is plain Python."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: F) -> F:
    """As `compiled`, for a short step whose call would take as long as its work."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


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


def _target() -> tuple[object, ...]:
    """The processor that the code is compiled for, and the settings that change what is compiled.

    numba's own index tells processors apart. But it numbers its files, and two nodes that fill one folder at
    the same time take the same number.
    """
    host = llvm.get_process_triple(), llvm.get_host_cpu_name(), get_host_cpu_features()
    return *host, *(repr(getattr(_config, name, None)) for name in _SETTINGS)


class _AtEachFunction(event.Listener):
    """Calls back as numba begins and ends each function of a kernel. One from the cache has none."""

    def __init__(self, call_back: Callable[[], None]) -> None:
        self._call_back = call_back

    def on_start(self, _: event.Event) -> None:
        self._call_back()

    on_end = on_start


@contextmanager
def _loop_settings(vectorize: bool) -> Iterator[None]:
    """How loops are compiled. These settings hold for the whole process, so they are put back."""
    users_setting = _config.LOOP_VECTORIZE
    _config.LOOP_VECTORIZE = users_setting and vectorize
    option, value, default = _VECTOR_LOOPS if vectorize else _SHORT_LOOPS
    llvm.set_option("dimusim", f"-{option}={value}")
    try:
        yield
    finally:
        _config.LOOP_VECTORIZE = users_setting
        llvm.set_option("dimusim", f"-{option}={default}")


def _jit(function: Callable[..., Any], vectorize: bool, cache: bool) -> Callable[..., Any]:
    """numba's dispatcher. The garbage collector rests while it compiles, which saves a fifth of the time."""
    dispatcher: Any = numba.njit(nogil=True, cache=cache, **_OPTIONS)(function)
    compile_plainly = dispatcher.compile
    # Compiling may register new types. Another thread must not search that register meanwhile.
    dispatcher.typeof_pyval = global_compiler_lock(dispatcher.typeof_pyval)

    def compile_quickly(signature: Any) -> Any:
        with (
            global_compiler_lock,
            status_line("Compiling the Monte Carlo, for this run and later ones") as redraw,
            event.install_listener("numba:compile", _AtEachFunction(redraw)),
            _loop_settings(vectorize),
        ):
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                return compile_plainly(signature)
            finally:
                if was_collecting:
                    gc.enable()

    dispatcher.compile = compile_quickly
    return cast(Callable[..., Any], dispatcher)


def _dispatcher(function: Callable[..., Any], vectorize: bool) -> Callable[..., Any]:
    """The function with its machine code on disk, or in memory alone if the cache fails."""
    in_memory = _jit(function, vectorize, cache=False)
    # numba notices changes only in the function's own file, so the folder's name covers all the rest.
    with global_compiler_lock:  # or the settings might be those of a kernel that is being compiled
        inputs = code_fingerprint(function.__module__), _target()
    folder = cache_folder(f"numba/{hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]}")
    if folder is None:
        return in_memory
    users_setting, _config.CACHE_DIR = _config.CACHE_DIR, str(folder)
    try:
        on_disk = _jit(function, vectorize, cache=True)
    except RuntimeError:  # numba cannot write to the folder
        return in_memory
    finally:
        _config.CACHE_DIR = users_setting
    chosen = [on_disk]

    def call(*arguments: Any) -> Any:
        try:
            return chosen[0](*arguments)
        except Exception:  # kernels raise nothing, but a damaged entry can raise anything as it loads
            shutil.rmtree(folder, ignore_errors=True)  # the next run fills it again
            chosen[0] = in_memory
            return in_memory(*arguments)

    return call
