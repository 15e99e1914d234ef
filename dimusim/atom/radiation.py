"""Electric-dipole decay between bound states, resolved in m."""

from functools import cache
from typing import NamedTuple

import numpy as np

from dimusim.atom.species import ALPHA, HBAR_MEV_S, Species
from dimusim.atom.states import quantum_numbers, state_index
from dimusim.atom.wavefunctions import laguerre_rule, radial_functions
from dimusim.support.arrays import Floats, Ints


class RadiativeDecays(NamedTuple):
    """One entry for each allowed pair of states, by their positions in a table."""

    upper: Ints
    lower: Ints
    rate_per_s: Floats


@cache
def radiative_decays(species: Species, n_max: int) -> RadiativeDecays:
    """Rest-frame rates (4/3) alpha^3 omega^3 |<f|r|i>|^2, in the atom's own atomic units."""
    dipoles = _radial_dipoles(n_max)
    quantum = np.array(quantum_numbers(n_max))
    steps = np.array([(n, dl, dm) for n in range(1, n_max + 1) for dl in (-1, 1) for dm in (-1, 0, 1)]).T
    upper, step = np.indices((quantum.shape[1], steps.shape[1])).reshape(2, -1)
    (n, l, m), (n2, dl, dm) = quantum[:, upper], steps[:, step]
    l2, m2 = l + dl, m + dm
    allowed = (n2 < n) & (l2 < n2) & (np.abs(m2) <= l2)
    upper, n, l, m, n2, l2, m2 = (array[allowed] for array in (upper, n, l, m, n2, l2, m2))

    omega = (1 / n2**2 - 1 / n**2) / 2
    strength = dipoles[n, l, n2, l2] ** 2 * _angular_strength(l, m, l2, m2)
    atomic_rate_per_s = species.reduced_mass_mev * ALPHA**2 / HBAR_MEV_S
    rates = 4 / 3 * ALPHA**3 * omega**3 * strength * atomic_rate_per_s
    return RadiativeDecays(upper, state_index(n2, l2, m2), rates)


def _radial_dipoles(n_max: int) -> Floats:
    """int R_nl R_n'l' r^3 dr for n' < n, indexed [n, l, n', l']."""
    y, weights = laguerre_rule(n_max + 2)
    dipoles = np.zeros((n_max + 1, n_max, n_max + 1, n_max))
    for n in range(2, n_max + 1):
        for n2 in range(1, n):
            k0 = 1 / n + 1 / n2
            r = y / k0
            weighted = radial_functions(n, r) * (weights * r**3 / k0)
            dipoles[n, :n, n2, :n2] = weighted @ radial_functions(n2, r).T
    return dipoles


def _angular_strength(l: Ints, m: Ints, l2: Ints, m2: Ints) -> Floats:
    """|<l2 m2| r/|r| |l m>|^2, written in the larger l and the m of the smaller."""
    big = np.maximum(l, l2)
    m_small = np.where(l < l2, m, m2)
    sideways = big + m_small * (m + m2 - 2 * m_small)
    return np.where(m == m2, big**2 - m_small**2, sideways * (sideways + 1) / 2) / (4 * big**2 - 1)
