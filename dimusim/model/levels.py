"""The levels (n, l) above n_max: a grid that stands for all of them, and their shipped rates."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dimusim.formfactors.angular import beam_from_transfer
from dimusim.model.basis import Basis
from dimusim.model.processes import FreeAtom, Transition, angular_share, emission_rate_per_s
from dimusim.support.arrays import Flags, Floats, Ints

_SPARSE_L = (0, 1, 2, 3, 5, 7, 10, 14, 19, 25, 32)
_SPARSER_L = (0, 1, 2, 4, 8, 16, 32, 64)


@dataclass(frozen=True)
class LevelGrid:
    """Every level with n <= `complete`, and some levels of each of the `sparse_shells` above."""

    complete: int
    sparse_shells: tuple[int, ...] = ()

    @property
    def shells(self) -> tuple[int, ...]:
        return (*range(1, self.complete + 1), *self.sparse_shells)

    def l_values(self, n: int) -> list[int]:
        """The circular level is always among them: it lives longest."""
        if n <= self.complete:
            return list(range(n))
        return [*(l for l in (_SPARSE_L if n < 45 else _SPARSER_L) if l < 0.88 * n - 1), n - 1]

    @cached_property
    def quantum_numbers(self) -> Ints:
        """The rows n and l, with a column for each level of the grid."""
        return np.array([(n, l) for n in self.shells for l in self.l_values(n)]).T

    def __len__(self) -> int:
        return self.quantum_numbers.shape[1]

    def shares(self, n: Ints, l: Ints) -> sparse.csr_array:
        """How the grid stands for the given levels: a row for each, of shares that sum to 1.

        A level is shared between its neighbours linearly in 1/n and in l, which keeps the mean of both.
        No level above `complete` is shared with one below, and the top shell takes all above it.
        """
        shells = np.array(self.shells)
        moved = np.where(n > self.complete, np.maximum(n, self.sparse_shells[0]), n)
        blocks = []
        for shell, share_of_shell in zip(shells, hats(-1 / moved, -1 / shells).T, strict=True):
            # A low l stays what it is, and a circular orbit stays circular.
            l_there = l + (shell - n) * (l / np.maximum(n - 1, 1)) ** 2
            share_of_l = hats(l_there, np.array(self.l_values(shell)))
            blocks.append(sparse.csr_array(share_of_shell[:, None] * share_of_l))
        return sparse.hstack(blocks, format="csr")


def hats(x: Floats | Ints, nodes: Floats | Ints) -> Floats:
    """The weights of linear interpolation, with shape (x, node)."""
    place = np.interp(x, nodes, np.arange(len(nodes)))
    return np.maximum(1 - np.abs(place[:, None] - np.arange(len(nodes))), 0)


def every_level(n_max: int) -> Ints:
    """The rows n and l of all levels up to n_max."""
    return LevelGrid(n_max).quantum_numbers


def level_index(n: Ints, l: Ints) -> Ints:
    """The position of (n, l) in `every_level`."""
    return n * (n - 1) // 2 + l


@cache
def alignment(l: int, is_odd: bool = False) -> Floats:
    """The share of each m, from -l to l, among the atoms of a level that have even l - m: d^l_m0(pi/2)^2.

    A kick across the flight makes this from an S state, and further kicks change it little. They keep the
    z-parity (-1)^(l - m). For odd atoms the shares are those made from P0: 2 d^l_m1(pi/2)^2.
    """
    has_parity = np.arange(2 * l + 1) % 2 == is_odd
    return has_parity * (1 + is_odd) * beam_from_transfer(l)[:, l - is_odd]


def shares_of_m(l: int, across: bool, is_odd: bool = False) -> Floats:
    """The same as shares of |m| = 0, ..., l, about the flight or about an axis `across` it."""
    shares = alignment(l, is_odd) @ beam_from_transfer(l) if across else alignment(l, is_odd)
    return shares[l:] * np.where(np.arange(l + 1) > 0, 2, 1)


@cache
def state_shares(n_max: int) -> Floats:
    """The `alignment` of every state up to n_max, among the states of its level and z-parity."""
    by_l = [alignment(l) + alignment(l, is_odd=True) for l in range(n_max)]
    return np.concatenate([by_l[l] for l in every_level(n_max)[1]])


def parity_flip(l: int, is_odd: bool) -> float:
    """The chance that a photon changes the z-parity: the share of m' = m in l -> l - 1, or in S -> P."""
    m = np.arange(-l, l + 1)
    return float(alignment(l, is_odd) @ (l * l - m * m) / (l * (2 * l - 1))) if l else 1 / 3


def classes_of_states(n_max: int, by_parity: bool) -> Ints:
    """For each state, its place among the levels. `by_parity`, the odd atoms of each follow all even ones."""
    n, l, m = Basis(n_max).nlm
    odd_place = n_max * (n_max + 1) // 2 + level_index(n - 1, l - 1)  # an S level has no odd state
    return np.where(by_parity & ((l - m) % 2 == 1), odd_place, level_index(n, l))


# Cross sections and radiative rates between levels, up to n = 150, for any atom of two equal masses.
#
# They are in the atom's own units, and so depend on neither atom nor element. The file holds no outside data:
# tools/tabulate_levels.py calculates it from this package's form factors and dipoles, in the Born
# approximation. It is shipped because that takes a minute, and tests/test_level_table.py holds it to the
# tool.

FILE = Path(__file__).with_name("levels.npz")
GRID = LevelGrid(31, (33, 36, 41, 48, 60, 81, 111, 150))
# The targets are Yukawa potentials, u(q) = 1 / (q^2 + kappa^2), with these kappa in 1/a_B.
SCREENING_MOMENTA = 0.002 * 3.0 ** np.arange(9)

# A value is stored as its logarithm, in steps of 0.5 %; 0 stands for 0.
_LOG_STEP, _LOG_SMALLEST = 0.005, -60.0


class ShellRates(NamedTuple):
    """From each level that GRID has in one shell, to each level of GRID."""

    collisions: Floats
    """[kappa, initial, final], in units of K = 16 pi (Z alpha / beta)^2 a_B^2. Last is ionisation."""
    radiation: Floats
    """[initial, final], in units of (4/3) alpha^5 mu."""


@cache
def shell_rates(n: int) -> ShellRates:
    with np.load(FILE) as file:
        steps = np.cumsum(file[f"collisions {n}"], axis=0)  # differences along kappa compress better
        return ShellRates(_decoded(steps), _decoded(file[f"radiation {n}"]))


def write(shells: dict[int, ShellRates]) -> None:
    arrays = {}
    for n, rates in shells.items():
        arrays[f"collisions {n}"] = np.diff(_encoded(rates.collisions), axis=0, prepend=np.int16(0))
        arrays[f"radiation {n}"] = _encoded(rates.radiation)
    np.savez_compressed(FILE, allow_pickle=False, **arrays)


def _encoded(values: Floats) -> Ints:
    logarithms = np.log(np.maximum(values, np.exp(_LOG_SMALLEST)))
    return np.rint((logarithms - _LOG_SMALLEST) / _LOG_STEP).astype(np.int16)


def _decoded(steps: Ints) -> Floats:
    return np.where(steps > 0, np.exp((_LOG_SMALLEST + _LOG_STEP * steps).astype(np.float32)), 0)


@dataclass(frozen=True)
class Resolution:
    """How finely a model follows the shells above n_max."""

    whole_shells: int
    """How many shells above n_max have all their levels. They feed the top shells of the exact solver."""
    growth: float
    """The ratio of neighbouring shells of the grid, up to the `top_shells`."""
    top_shells: tuple[int, ...]
    far_shells: tuple[int, ...]
    """Above those, only S and P are followed. They alone can outlive a gap by being higher still."""

    def grid(self, n_max: int) -> LevelGrid:
        tabulated = np.array([n for n in GRID.shells if n <= self.top_shells[0]])
        complete = min(n_max + self.whole_shells, GRID.complete - 1)
        shells = [complete + 1]
        while shells[-1] < self.top_shells[0]:
            wanted = min(shells[-1] * self.growth, n_max + (shells[-1] - n_max) * self.growth**4)
            higher = tabulated[tabulated > shells[-1]]
            shells.append(int(higher[np.abs(higher - wanted).argmin()]))
        return LevelGrid(complete, (*shells, *self.top_shells[1:]))


class GridTable(NamedTuple):
    """The shipped table on the levels of a model. Those up to n_max come first."""

    n: Ints
    l: Ints
    is_odd: Flags  # whether the entry holds the atoms with odd l - m
    collisions: Floats  # [kappa, initial, final], and last ionisation
    radiation: Floats  # [initial, final]
    born_above: Floats  # where the nS states above n_max start, with shares that fall as 1/n^3

    def rates_per_s(self, atom: FreeAtom, transition: Transition, count: int) -> Floats:
        """[initial, final] of a transition, among the first `count` levels.

        One that the table does not hold is followed from every level, into the shells up to n_max.
        """
        if transition.is_tabulated:
            lyman_alpha = 3 / 8  # omega
            return emission_rate_per_s(atom.species, 2, 1) / lyman_alpha**3 * self.radiation[:count, :count]
        n, l, is_odd = self.n[:count], self.l[:count], self.is_odd[:count]
        rates = np.zeros((count, count))
        for lower, upper in combinations(np.unique(n).tolist(), 2):
            if lower <= atom.channels.n_max:
                initial, final = np.ix_(n == upper, n == lower)
                radial = transition.radial(upper, lower)[l[final], l[initial]]
                rates[initial, final] = radial**2 * angular_share(transition.rank, l[final], l[initial])
        return rates * _parity_shares(l, is_odd, transition.rank) if is_odd.any() else rates


def _parity_shares(l: Ints, is_odd: Flags, rank: int) -> Floats:
    """[initial, final]: the share of a transition that leads to the final level's z-parity."""
    flips = rank * np.array([parity_flip(*one) for one in zip(l.tolist(), is_odd.tolist(), strict=True)])
    return np.where(l == 0, 1, np.where(is_odd[:, None] == is_odd, 1 - flips[:, None], flips[:, None]))


@cache
def grid_table(n_max: int, resolution: Resolution, by_parity: bool) -> GridTable:
    """The shipped table on the grid for this n_max. Unless it is `by_parity`, all atoms are taken as even."""
    even = _even_table(n_max, resolution)
    return _with_odd_atoms(even, n_max) if by_parity else even


def _with_odd_atoms(even: GridTable, n_max: int) -> GridTable:
    """They collide as even ones do, but never into an S level. Only radiation changes the parity."""
    parts = [
        (np.flatnonzero(shells & (even.l >= odd)), odd)
        for shells in (even.n <= n_max, even.n > n_max)
        for odd in (0, 1)
    ]
    level = np.concatenate([levels for levels, _ in parts])
    is_odd = np.concatenate([np.full(len(levels), odd, bool) for levels, odd in parts])
    l, is_same = even.l[level], is_odd[:, None] == is_odd

    collisions = even.collisions[:, level][..., np.append(level, -1)]
    collisions[..., :-1] *= is_same
    radiation = even.radiation[np.ix_(level, level)] * _parity_shares(l, is_odd, rank=1)
    return GridTable(even.n[level], l, is_odd, collisions, radiation, even.born_above[level])


def _even_table(n_max: int, resolution: Resolution) -> GridTable:
    grid = resolution.grid(n_max)
    top, far = grid.shells[-1], np.array(resolution.far_shells)
    n, l = np.concatenate([grid.quantum_numbers, [np.repeat(far, 2), np.tile([0, 1], len(far))]], axis=1)

    # The S and P levels of the top shell stand for all higher ones, whose shares fall as 1/n^3.
    tail = np.arange(n_max + 1, 20 * far[-1])
    shells = np.append(grid.shells[n_max:], far)
    in_tail = tail**-3.0 @ hats(-1 / tail, -1 / shells)
    spread = np.eye(len(grid), len(n))
    for low_l in (0, 1):
        targets = np.flatnonzero((n >= top) & (l == low_l))
        spread[targets[0], targets] = in_tail[shells >= top] / in_tail[shells >= top].sum()
    columns = GRID.quantum_numbers
    onto_grid = grid.shares(*columns) @ spread

    sources = np.minimum(n, top).tolist()
    rows = [(shell_rates(a), GRID.l_values(a).index(b)) for a, b in zip(sources, l, strict=True)]
    collisions = np.stack([rates.collisions[:, row] for rates, row in rows], axis=1)
    radiation = np.stack([rates.radiation[row] for rates, row in rows]) * (sources / n)[:, None] ** 3
    born_above = np.zeros(len(n))
    born_above[(n > n_max) & (l == 0)] = in_tail / in_tail.sum()
    bound = collisions[..., :-1] @ onto_grid
    collisions = np.dstack([bound, collisions[..., -1:]])
    return GridTable(n, l, np.zeros(len(n), bool), collisions, radiation @ onto_grid, born_above)
