"""The atom between collisions: its level shifts and widths."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from dimusim.atom.dipole import angular_dipole, radial_dipoles
from dimusim.atom.species import ALPHA, HBAR_MEV_S, Species
from dimusim.atom.states import quantum_numbers, state_index
from dimusim.support.arrays import Floats, Ints


class RadiativeDecays(NamedTuple):
    """One entry for each allowed pair of states, by their positions in a table."""

    upper: Ints
    lower: Ints
    rate_per_s: Floats


def emission_rate_per_s(species: Species, upper: Any, lower: Any) -> Any:
    """The rest-frame rate of dipole emission between two shells, per unit of |<f|r|i>|^2 in a_B^2.

    It is (4/3) alpha^3 omega^3 in the atom's own atomic units. The jump operators of radiation are its
    square root times `dipole_operator(lower, upper)`.
    """
    omega = (1 / lower**2 - 1 / upper**2) / 2  # in the atom's own atomic units
    atomic_rate_per_s = species.reduced_mass_mev * ALPHA**2 / HBAR_MEV_S
    return 4 / 3 * ALPHA**3 * omega**3 * atomic_rate_per_s


@cache
def radiative_decays(species: Species, n_max: int) -> RadiativeDecays:
    """The rest-frame rate of every allowed decay between states with n <= n_max."""
    quantum = np.array(quantum_numbers(n_max))
    steps = np.array([(n, dl, dm) for n in range(1, n_max + 1) for dl in (-1, 1) for dm in (-1, 0, 1)]).T
    upper, step = np.indices((quantum.shape[1], steps.shape[1])).reshape(2, -1)
    (n, l, m), (n2, dl, dm) = quantum[:, upper], steps[:, step]
    l2, m2 = l + dl, m + dm
    allowed = (n2 < n) & (l2 < n2) & (np.abs(m2) <= l2)
    upper, n, l, m, n2, l2, m2 = (array[allowed] for array in (upper, n, l, m, n2, l2, m2))

    strength = (_radial_dipoles(n_max)[n, l, n2, l2] * angular_dipole(l2, m2, l, m)) ** 2
    rates = emission_rate_per_s(species, n, n2) * strength
    return RadiativeDecays(upper, state_index(n2, l2, m2), rates)


def _radial_dipoles(n_max: int) -> Floats:
    """int R_nl R_n'l' r^3 dr for n' < n, indexed [n, l, n', l']."""
    dipoles = np.zeros((n_max + 1, n_max, n_max + 1, n_max))
    for n in range(2, n_max + 1):
        for n2 in range(1, n):
            dipoles[n, :n, n2, :n2] = radial_dipoles(n2, n).T
    return dipoles


@dataclass(frozen=True, eq=False)
class FreeAtom:
    """Arrays over levels are indexed [n - 1, l]. Rates are in the rest frame."""

    species: Species
    lifetime_s: float  # of 1S, against annihilation
    shifts_ev: Floats

    @cached_property
    def annihilation_per_s(self) -> Floats:
        """1/(lifetime n^3) for the S level of each shell."""
        return 1 / (self.lifetime_s * np.arange(1, len(self.shifts_ev) + 1) ** 3)

    @cached_property
    def emission_per_s(self) -> Floats:
        """The rate at which each level radiates into each lower shell, indexed [n - 1, l, lower n - 1]."""
        n_max = len(self.shifts_ev)
        (n, l, _), (upper, lower, rates) = quantum_numbers(n_max), radiative_decays(self.species, n_max)
        by_level = np.zeros((n_max, n_max, n_max))
        np.add.at(by_level, (n[upper] - 1, l[upper], n[lower] - 1), rates / (2 * l[upper] + 1))
        return by_level

    @cached_property
    def decays_per_s(self) -> Floats:
        """The whole width of each level: radiation, annihilation and the decay of a constituent."""
        rates = self.emission_per_s.sum(axis=2) + self.species.constituent_decay_rate_per_s
        rates[:, 0] += self.annihilation_per_s
        return rates
