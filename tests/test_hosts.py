import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dimusim
from dimusim.montecarlo import streams
from dimusim.support import numba_tuning, threads
from helpers import assert_same_yields, foil, python

SCENARIO = foil(atoms=140_000)
RUN = f"import dimusim; print(dimusim.run({SCENARIO}).monte_carlo.counts('2P'))"
KEYS = """
import numpy, sys; sys.path.insert(0, sys.argv[1])
from dimusim.montecarlo import streams
print(streams.atom_keys(streams.seed_words(1), numpy.arange(2)))
"""
POOLS = f"""
import multiprocessing, dimusim
first = dimusim.run({SCENARIO}).monte_carlo.counts("2P")
for method in ("fork", "spawn"):
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.apply(dimusim.run, [{SCENARIO}]).monte_carlo.counts("2P") == first
print(first)
"""


@pytest.fixture
def expected():
    return f"{dimusim.run(SCENARIO).monte_carlo.counts('2P')}\n"


@pytest.fixture
def installation(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(dimusim.__file__).parent, tmp_path / "site" / "dimusim", ignore=ignored)


@pytest.mark.slow
def test_a_read_only_installation_with_no_home(tmp_path, installation, expected):
    # A file in the place of a folder stops even root from writing there.
    for folder in [path.parent for path in installation.rglob("__init__.py")]:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    before = sorted(tmp_path.rglob("*"))
    code = f"import sys; sys.path.insert(0, sys.argv[1]); {RUN}"
    home = str(tmp_path / "home")
    assert python(code, installation.parent, HOME=home, XDG_CACHE_HOME=home, DIMUSIM_CACHE="") == expected
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.slow
def test_fork_and_spawn_pools_after_a_first_run(expected):
    assert python(POOLS) == expected


def test_runs_in_several_threads_at_once():
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(dimusim.run, [SCENARIO] * 3)
    for other in others:
        assert_same_yields(other.monte_carlo, first.monte_carlo)


@pytest.mark.slow
def test_a_damaged_or_stale_numba_cache_is_not_used(installation, empty_cache):
    original = python(KEYS, installation.parent)
    (compiled,) = empty_cache.rglob("*.nbc")
    whole = compiled.read_bytes()
    compiled.write_bytes(whole[:100])
    assert python(KEYS, installation.parent) == original
    assert python(KEYS, installation.parent) == original

    # An upgrade that keeps the file's size and time, which is all that numba itself looks at.
    source = installation / "support" / "hashing.py"
    stamp = source.stat()
    source.write_text(source.read_text().replace("0x9E3779B97F4A7C15", "0x9E3779B97F4A7C17"))
    os.utime(source, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    assert python(KEYS, installation.parent) != original


@pytest.mark.slow
def test_each_processor_has_its_own_folder_of_compiled_code(empty_cache):
    targets = [{}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_CPU_FEATURES": ""}, {}]
    assert len({python(KEYS, ".", **target) for target in targets}) == 1
    assert len({path.relative_to(empty_cache).parts[:2] for path in empty_cache.rglob("*.nbc")}) == 3


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_threads_respect_cpu_affinity(monkeypatch):
    sizes, allowed = [], os.sched_getaffinity(0)
    monkeypatch.setattr(
        threads, "ThreadPoolExecutor", lambda size: sizes.append(size) or ThreadPoolExecutor(size)
    )
    os.sched_setaffinity(0, {min(allowed)})
    try:
        dimusim.run(SCENARIO)
    finally:
        os.sched_setaffinity(0, allowed)
    dimusim.run(SCENARIO)
    assert sizes == [1, min(len(allowed), 3)]


def test_a_kernel_is_loaded_without_the_compiler_which_still_serves_the_user():
    keys = streams.atom_keys(streams.seed_words(1), np.arange(2))
    code = f"""{KEYS}
print("numba.np.linalg" in sys.modules)
import numba
print(numba.njit(lambda x: numpy.sum(numpy.ones(x)))(3))
"""
    python(KEYS, "")  # this process may have loaded its own from another cache
    assert python(code, "").split("\n")[:3] == [str(keys), str(not numba_tuning.IS_TUNED), "3.0"]


FIRST_FLIGHT = """
import subprocess, dimusim
from numba.core import event
started, start = [], subprocess.Popen.__init__

def start_and_wait(helper, command, **options):
    start(helper, command, **options)
    if "dimusim.events.head_start" in command:
        started.append(helper.wait())

subprocess.Popen.__init__ = start_and_wait
scenario = {
    "beam": {"initial": "nS", "momentum": "788 MeV"},
    "layer": [{"material": "Al", "thickness": "20 um"}],
    "physics": {"n_max": 3, "coherence": True},
    "monte_carlo": {"atoms": 2000, "threads": 2},
}
with event.install_recorder("numba:compile") as recorder:
    dimusim.propagate(scenario, None)
compiled = {one.data["dispatcher"].py_func.__name__ for _, one in recorder.buffer}
print(started, sorted(compiled & {"fly_atoms", "_cross"}))
"""


@pytest.mark.slow
def test_a_helper_fills_the_cache_on_the_first_flight_alone(empty_cache):
    assert python(FIRST_FLIGHT) == "[0] ['fly_atoms']\n"
    assert len(list((empty_cache / "pairs").iterdir())) == 10
    assert python(FIRST_FLIGHT) == "[] []\n"


def test_any_thread_can_limit_the_linear_algebra_and_the_last_restores_it():
    code = """
from concurrent.futures import ThreadPoolExecutor
import threadpoolctl
from dimusim.support.threads import single_threaded_blas

def counts():
    return {one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas"}

with single_threaded_blas():
    pass
before, theirs = counts(), single_threaded_blas()
with ThreadPoolExecutor(1) as other:
    other.submit(theirs.__enter__).result()
    inside = counts()
    with single_threaded_blas():
        other.submit(theirs.__exit__, None, None, None).result()
    print(inside, counts() == before)
"""
    assert python(code) == "{1} True\n"
