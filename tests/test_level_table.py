"""The shipped table of the level model: against the code that makes it, and against the Born tables."""

import runpy

import numpy as np
import pytest

import dimusim
from dimusim.atom.species import ALPHA, DIMUONIUM
from dimusim.atom.states import quantum_numbers
from dimusim.model import levels
from dimusim.model.high_shells import COARSE, FINE
from dimusim.model.levels import alignment, level_index
from dimusim.support import limits
from helpers import ROOT, assert_close

# One shell of each kind: complete, sparse, and scaled from a lower one.
QUICK, SLOW = (1, 2, 7), (13, 31, 41, 81)


@pytest.mark.parametrize("n", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_the_file_is_what_its_tool_makes(n):
    tool, shipped = runpy.run_path(ROOT / "tools/tabulate_levels.py"), levels.shell_rates(n)
    half_a_step = 0.0026  # of the stored logarithm
    assert_close(shipped.collisions, tool["collisions"](n), rtol=half_a_step, atol=1e-25)
    assert_close(shipped.radiation, tool["radiation"](n), rtol=half_a_step, atol=1e-25)


@pytest.mark.parametrize("resolution", [FINE, COARSE])
def test_every_n_max_has_a_grid_that_the_table_serves(resolution):
    for n_max in range(1, limits.N_MAX + 1):
        grid = resolution.grid(n_max)
        assert np.all(np.diff(grid.shells) > 0)
        assert grid.shells[n_max] == n_max + 1
        assert set(map(tuple, grid.quantum_numbers.T)) <= set(map(tuple, levels.GRID.quantum_numbers.T))
        assert_close(grid.shares(*levels.GRID.quantum_numbers).sum(axis=1), 1, rtol=1e-12)


def test_the_file_holds_every_level_of_its_grid():
    for n in levels.GRID.shells:
        collisions, radiation = levels.shell_rates(n)
        assert radiation.shape == (len(levels.GRID.l_values(n)), len(levels.GRID))
        assert collisions.shape == (len(levels.SCREENING_MOMENTA), len(radiation), len(levels.GRID) + 1)
        assert np.all(collisions[..., -1] > 0)


@pytest.mark.parametrize("index", [1, 4])
def test_the_shipped_levels_are_those_of_the_born_model(index):
    kappa_per_a0 = float(levels.SCREENING_MOMENTA[index] / DIMUONIUM.bohr_radius_a0)
    screening = {"amplitudes": [1], "exponents": [f"{kappa_per_a0!r} 1/a0"]}
    unit_cm2 = 16 * np.pi * (ALPHA * DIMUONIUM.bohr_radius_cm) ** 2
    states = dimusim.cross_section_table("H", 7, screening=screening)
    n, l, _ = quantum_numbers(7)
    for initial_l in (0, 2, 5):
        chosen, shares = (n == 6) & (l == initial_l), alignment(initial_l)
        shipped = levels.shell_rates(6).collisions[index, initial_l] * unit_cm2
        expected = np.bincount(level_index(n, l), shares @ states.transitions[chosen])
        assert_close(shipped[: len(expected)], expected, rtol=0.004, atol=2e-6 * shipped.sum())
        ionized = [
            dimusim.ionization_cross_section((6, initial_l, m), "H", screening=screening)
            for m in range(-initial_l, initial_l + 1, 2)
        ]
        assert_close(shipped[-1], shares[::2] @ ionized, rtol=0.03)
