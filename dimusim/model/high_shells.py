"""The model that reaches the shells above n_max: rates between levels (n, l). Both solvers read it.

Up to n_max its collision rates are the medium's own, averaged over m. Above, they come from the shipped
table: the target is taken as the sum of Yukawa potentials that best gives the medium's own rates. So the
model follows whatever made those: the screening, the target's electrons, multi-photon exchange, a compound,
unequal masses.

Within a level, m is taken to be distributed as kicks across the flight leave it, |d^l_m0(pi/2)|^2. If the
beam has atoms of odd l - m, they are followed apart.

The next three shells have all their levels. Up to n = 150 there are ever fewer shells and l, and a level
between them is shared linearly in 1/n and l; above n = 60 the table is scaled classically. Up to n = 1000
there are S and P levels, with the collisions of n = 150 and decays that fall as 1/n^3.

tools/tabulate_levels.py makes the table, and a test holds the file to that tool.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from dimusim.model import levels
from dimusim.model.levels import Resolution, classes_of_states, every_level, grid_table, hats, state_shares
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.processes import FreeAtom, seconds_per_um
from dimusim.support.arrays import Floats, Ints

FINE = Resolution(3, 1.2, top_shells=(60, 81, 111, 150), far_shells=(210, 300, 430, 620, 1000))
COARSE = Resolution(1, 1.4, top_shells=(60, 111), far_shells=(210, 430, 1000))

_SMOOTHING = 0.02  # keeps the fit unique where a low n_max says little about the screening


class LevelCollisions(NamedTuple):
    """The collision rates in one material, in 1/um, from each level up to n_max."""

    bound: Floats  # [initial, final]
    above: Floats
    ionized: Floats
    strengths: Floats  # of each Yukawa potential of the table


@dataclass(frozen=True, eq=False)
class LevelRates:
    """What the level models of one kind of atom share, whatever their resolution."""

    atom: FreeAtom
    initial: Floats  # as in `Flight`

    @property
    def n_max(self) -> int:
        return self.atom.channels.n_max

    @cached_property
    def by_parity(self) -> bool:
        """Whether atoms with odd l - m are followed apart: if the beam has any. It doubles the model."""
        return bool(self.initial[:-1] @ self.atom.channels.basis.is_odd)

    @cached_property
    def level_of_state(self) -> Ints:
        return classes_of_states(self.n_max, self.by_parity)

    def collisions(self, medium: Medium, index: int) -> LevelCollisions:
        """Those of `medium.rates[index]`."""
        if index not in (found := self._known.setdefault(medium, {})):
            average, total = self._averaging
            rates = (average @ medium.rates[index] @ total).toarray()
            bound, sinks = np.split(rates, [len(rates)], axis=1)
            np.fill_diagonal(bound, 0)
            known = bound, sinks[:, ABOVE_N_MAX], sinks[:, IONIZED]
            even = slice(self.n_max * (self.n_max + 1) // 2)
            strengths = _fit_strengths(self.n_max, bound[even, even], known[1][even], known[2][even])
            found[index] = LevelCollisions(*known, strengths)
        return found[index]

    @cached_property
    def _known(self) -> WeakKeyDictionary[Medium, dict[int, LevelCollisions]]:
        return WeakKeyDictionary()

    @cached_property
    def _averaging(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Matrices that average the initial states of each level, and that sum the final ones."""
        levels, sinks = self.level_of_state, self.atom.channels.sinks
        shares = state_shares(self.n_max) * (self.by_parity | ~self.atom.channels.basis.is_odd)
        average = sparse.csr_array((shares, (levels, np.arange(len(levels)))))
        average.eliminate_zeros()
        columns = np.append(levels, levels.max() + 1 + np.arange(sinks))
        return average, sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))


def _by_distance(n_max: int, bound: Floats, above: Floats, ionized: Floats) -> Floats:
    """For each shell, its mean rates into itself, other shells, those above n_max and the continuum."""
    n = every_level(n_max)[0]
    within = np.sum(bound * (n[:, None] == n), axis=-1)
    rates = np.stack([within, bound.sum(axis=-1) - within, above, ionized], axis=-1)
    return np.add.reduceat(rates, np.flatnonzero(np.diff(n, prepend=0)), axis=-2)


@cache
def _table_by_distance(n_max: int) -> Floats:
    rows = np.concatenate([levels.shell_rates(n).collisions for n in range(1, n_max + 1)], axis=1)
    bound = rows[..., : rows.shape[1]] * (1 - np.eye(rows.shape[1]))
    return _by_distance(n_max, bound, rows[..., rows.shape[1] : -1].sum(axis=-1), rows[..., -1])


def _fit_strengths(n_max: int, bound: Floats, above: Floats, ionized: Floats) -> Floats:
    """By least squares of the relative differences, with most weight on the top shells."""
    known = _by_distance(n_max, bound, above, ionized)
    size = known + 0.01 * known.sum(axis=1, keepdims=True)
    weight = (np.arange(1, n_max + 1)[:, None] / n_max) ** 6 / size
    design = (_table_by_distance(n_max) * weight).reshape(len(levels.SCREENING_MOMENTA), -1).T
    norms = np.linalg.norm(design, axis=0)
    system = np.vstack([design / norms, _SMOOTHING * np.eye(len(norms))])
    return nnls(system, np.append(known * weight, 0 * norms))[0] / norms


class LevelModel:
    """The rates between the levels of a grid: cut off at n_max as the exact ones are, or reaching all shells.

    If it is not `cut_off`, no atom is lost above n_max, and that counter holds the annihilation there.
    """

    def __init__(self, rates: LevelRates, resolution: Resolution, cut_off: bool = False) -> None:
        self.atom, self.level_of_state = rates.atom, rates.level_of_state
        self._rates, self._cut_off = rates, cut_off
        self._table = table = grid_table(rates.n_max, resolution, rates.by_parity)
        self.low_levels = int(np.sum(table.n <= rates.n_max))
        self.count = count = self.low_levels if cut_off else len(table.n)
        self.n, self.l, self.is_odd = table.n[:count], table.l[:count], table.is_odd[:count]
        self.born_above = table.born_above[:count]  # the shares of the atoms that start above n_max
        self._free_rates = self._of_free_atom()

    def rates(self, medium: Medium, beta_gamma: float) -> Floats:
        """[level, level or counter] in 1/um, without the medium's field."""
        terms = [factor * self.process(medium, index) for index, factor in medium.factors(beta_gamma).items()]
        return np.sum(terms, axis=0)

    def process(self, medium: Medium, index: int) -> Floats:
        """One of `medium.rates` as [level, level or counter], before its factor for the momentum."""
        if index == 0:
            return self._free_rates
        known, low, count = self._rates.collisions(medium, index), self.low_levels, self.count
        rates = np.zeros(self._free_rates.shape)
        rates[:low, :low], rates[:low, count + IONIZED] = known.bound, known.ionized
        if self._cut_off:
            rates[:, count + ABOVE_N_MAX] = known.above
            return rates
        modelled = np.tensordot(known.strengths, self._table.collisions, axes=1)
        # The medium knows how many atoms go above n_max, and the table where they go.
        upward = modelled[:low, low:count] / modelled[:low, low:count].sum(axis=1, keepdims=True)
        if not self.atom.species.has_equal_masses:
            upward = self._with_even_steps(upward, known.bound)
        rates[:low, low:count] = known.above[:, None] * upward
        rates[low:, :count], rates[low:, count + IONIZED] = modelled[low:, :count], modelled[low:, count]
        np.fill_diagonal(rates, 0)
        return rates

    def _with_even_steps(self, upward: Floats, bound: Floats) -> Floats:
        """The shares [level up to n_max, level above], with the even l - l' that unequal masses allow.

        The table has none. So each shell above n_max takes them as the shell n_max does in `bound`.
        """
        (n, l, is_odd), low = self._table[:3], self.low_levels
        top = np.flatnonzero(n == self._rates.n_max)
        into_top = bound[:, top] / np.maximum(bound[:, top].sum(axis=1, keepdims=True), 1e-300)
        even = into_top * ((l[:low, None] - l[top]) % 2 == 0)
        shares = upward * (1 - even.sum(axis=1, keepdims=True))
        for shell, odd in set(zip(n[low:], is_odd[low:], strict=True)):
            final, like = (n[low:] == shell) & (is_odd[low:] == odd), is_odd[top] == odd
            into_shell = upward[:, n[low:] == shell].sum(axis=1, keepdims=True)
            shares[:, final] += into_shell * (even[:, like] @ hats(l[top[like]], l[low:][final]))
        return shares

    def _of_free_atom(self) -> Floats:
        """Its processes in 1/um at beta gamma = 1, indexed [level, level or counter]."""
        atom, count = self.atom, self.count
        n, l = self.n, self.l
        between = np.sum([self._table.rates_per_s(atom, one, count) for one in atom.transitions], axis=0)
        rates = np.hstack([between, atom.sink_rates_per_s(n, l), np.zeros((count, len(atom.channels.lines)))])
        upper, lower = np.nonzero(between[: self.low_levels])
        np.add.at(rates, (upper, count + atom.channels.line(n[upper], n[lower])), between[upper, lower])
        return rates * seconds_per_um(1)
