"""What makes numba's code, and its start, quicker than `numba.njit` alone does.

None of it is a public interface of numba or LLVM, so it is used only with the releases in `_TUNED_FOR`. Any
other gives the same counts, more slowly.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite.binding as llvm
import numba

from dimusim.support.progress import status_line
from dimusim.support.threads import rare_garbage_collection

_TUNED_FOR = (0, 61), (0, 68)  # the first and the last release of numba
IS_TUNED = _TUNED_FOR[0] <= tuple(numba.version_info[:2]) <= _TUNED_FOR[1]

# No fastmath: results are then the same on any processor, and with the JIT off. Kernels make no arrays, so
# numba need count no references, which would take longer than the work itself.
OPTIONS: dict[str, Any] = {"error_model": "numpy"} | (
    {"_nrt": False, "no_cfunc_wrapper": True} if IS_TUNED else {}
)
# Options of LLVM, as (name, value, default). Left alone, it takes one vector of atoms at a time, and each
# instruction waits for the last. Four side by side make the Monte Carlo a sixth faster with AVX2.
_VECTOR_LOOPS = "force-vector-interleave", 4, 0
# It also prepares each loop for many turns, and can then no longer unroll it where its length is known.
_SHORT_LOOPS = "unroll-allow-remainder", 0, 1
_config: Any = numba.config
PARTS: set[str] = set()  # the names of the functions that are compiled only into kernels


def tune(dispatcher: Any, vectorize: bool) -> None:
    """Change numba's dispatcher of one kernel."""
    _load_without_compiler(dispatcher)
    _compile_quicker_loops(dispatcher, vectorize)


def _load_without_compiler(dispatcher: Any) -> None:
    """numba sets up its whole compiler before it looks into its cache. That took a third of a short run."""
    from numba.core.runtime.nrt import rtsys

    cache = dispatcher._cache

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # the code links to it
        return cache._load_overload(signature, context)

    dispatcher._compilation_chain_init_hook = lambda: None
    if hasattr(cache, "_load_overload"):
        cache.load_overload = load


def _compile_quicker_loops(dispatcher: Any, vectorize: bool) -> None:
    """It also says on a terminal that it compiles."""
    from numba.core import entrypoints, event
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
            changed(entrypoints, "_already_initialized", True),  # kernels need no other package's extensions
            changed(_config, "LOOP_VECTORIZE", _config.LOOP_VECTORIZE and vectorize),
            _llvm_option(*(_VECTOR_LOOPS if vectorize else _SHORT_LOOPS)),
            _parts_only_linked(dispatcher),
            rare_garbage_collection(),  # it saves a fifth of the time
        ):
            return compile_plainly(signature)

    compile_plainly, dispatcher.compile = dispatcher.compile, compile_quickly
    # Compiling may register new types. Another thread must not search that register meanwhile.
    dispatcher.typeof_pyval = global_compiler_lock(dispatcher.typeof_pyval)


@contextmanager
def _parts_only_linked(dispatcher: Any) -> Iterator[None]:
    """numba would optimise each of a kernel's PARTS, make its machine code, and do both again in each caller.

    Only the kernel's own code ever runs, so once is enough. That saves a quarter of the time.
    """
    codegen = dispatcher.targetctx.codegen()
    create_library, set_env = codegen.create_library, codegen.set_env

    def create(name: str) -> Any:
        library = create_library(name)
        if name in PARTS and name != dispatcher.py_func.__qualname__:
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return library

    def set_env_of_machine_code(name: str, environment: object) -> None:
        if codegen._engine.get_global_value_address(name):
            set_env(name, environment)

    with changed(codegen, "create_library", create), changed(codegen, "set_env", set_env_of_machine_code):
        yield


@contextmanager
def changed(owner: object, name: str, value: object) -> Iterator[None]:
    """Change a setting of numba for a while. It holds for the whole process, so it is put back."""
    users_value = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, users_value)


@contextmanager
def _llvm_option(name: str, value: int, default: int) -> Iterator[None]:
    """Change an option of LLVM for a while. LLVM ends the process at an option that it does not know."""
    llvm.set_option("dimusim", f"-{name}={value}")
    try:
        yield
    finally:
        llvm.set_option("dimusim", f"-{name}={default}")
