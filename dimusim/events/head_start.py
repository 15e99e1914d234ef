"""On a first run with interference, a second process fills the cache with what the events will need later.

Compiling the trajectories takes longer than all the rest, and numba compiles one kernel at a time. Meanwhile
the helper compiles the other kernels and tabulates the pairs, which saves a quarter of the time. Nothing
waits for it: what a run does not find in the cache, it makes itself.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from dimusim.montecarlo.histories import SourceAtoms, follow
from dimusim.montecarlo.trajectories.collapses import fly_atoms
from dimusim.products.bound_free import PairGrid, cached_amplitudes
from dimusim.products.breakups import HIGHEST_EXACT_SHELL
from dimusim.scenario.planning import plan_apparatus, plan_geometry
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import read_source
from dimusim.support.jit import awaits_caching

_SMALL_JOB = {
    "beam": {"initial": "nS"},  # some of which lies above n_max
    "layer": [{"material": "Al", "thickness": "1 um"}],
    "physics": {"n_max": 2},
}


@contextmanager
def head_start(scenario: Scenario, cores: int) -> Iterator[None]:
    """The helper runs until it is done, or the block ends."""
    with ExitStack() as stack:
        if scenario.is_coherent and cores > 1 and awaits_caching(fly_atoms):
            with suppress(OSError):
                helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, repr(scenario.beam.species.mass_shares[1])],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                )
                stack.callback(helper.wait)
                stack.callback(helper.kill)
        yield


def fill_cache(negative_mass_share: float) -> None:
    """The kernels are the same for every atom and material."""
    scenario, ones = read_source(_SMALL_JOB).parse(needs_momentum=False), np.ones(200)
    atoms = SourceAtoms(np.arange(len(ones)), ones, np.outer(ones, [0, 0, 1]), np.outer(ones, [0, 0, 0]))
    list(follow(plan_apparatus(scenario, plan_geometry(scenario)), atoms, seed=1))
    for n in range(1, HIGHEST_EXACT_SHELL + 1):
        cached_amplitudes(PairGrid(n, negative_mass_share))


if __name__ == "__main__":
    fill_cache(float(sys.argv[1]))
