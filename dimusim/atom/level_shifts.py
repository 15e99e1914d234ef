"""How far each level (n, l) lies from its Bohr energy, averaged over the fine structure.

The shifts decide how long the levels of a shell stay in phase, and how strong a field must be to mix them.
"""

from functools import cache

import numpy as np
from scipy.constants import mega

from dimusim.atom.species import (
    ALPHA,
    DIMUONIUM,
    ELECTRON_MASS_MEV,
    HYDROGEN,
    PI_K,
    PIONIUM,
    Species,
    find_species,
)
from dimusim.atom.states import StateLike, parse_state, parse_states
from dimusim.atom.wavefunctions import laguerre_rule, radial_functions
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import choose

# The strong interaction's shift of 1S, which falls as 1/n^3. Both values are illustrative.
_STRONG_SHIFT_EV = {PIONIUM: -3.8, PI_K: -9.0}
_BETHE_LOGARITHM = 2.81  # of 2S; it is within 6 % of that for every nS


def level_shift(level: StateLike, atom: object = "dimuonium", spin: str = "ortho") -> float:
    """The shift of a level from its Bohr energy in eV, averaged over the fine structure.

    It is the first-order Uehling potential plus the terms of order alpha^4. For dimuonium, with m the muon's
    mass and S the total spin, those are positronium's:

        m alpha^4 / n^3 [11/(64 n) - 1/(2 (2l + 1)) + (7/12) S delta_l0]

    The S levels of pionium and pi-K also get the strong interaction's -3.8 and -9.0 eV / n^3, which are
    illustrative values. Those of hydrogen get the leading self-energy.

    Args:
        level: a label such as "2S", or (n, l, m), with n up to 100.
        atom: a name, or the masses, as in a scenario.
        spin: "ortho" or "para". It matters for dimuonium only.

    Raises:
        InputError: if the level, the atom or the spin is unknown.
    """
    n, l, _ = parse_state(parse_states(level)[0], limits.N_FORM_FACTOR)
    return float(_shell_shifts_ev(find_species(atom), choose(spin, ("ortho", "para"), "spin"), n)[l])


def level_shifts_ev(species: Species, spin: str | None, n_max: int) -> Floats:
    """`level_shift` of every level, indexed [n - 1, l], with 0 where l >= n."""
    shifts = np.zeros((n_max, n_max))
    for n in range(1, n_max + 1):
        shifts[n - 1, :n] = _shell_shifts_ev(species, spin or "ortho", n)
    return shifts


@cache
def _shell_shifts_ev(species: Species, spin: str, n: int) -> Floats:
    shifts = uehling_shifts_ev(species, n) + _spinless_breit_shifts_ev(species, n)
    shifts[0] += _contact_shift_ev(species, spin) / n**3
    return shifts


def uehling_shifts_ev(species: Species, n: int) -> Floats:
    """Vacuum polarisation by electron pairs, to first order, for each l of shell n.

    V(r) = -(2 alpha / 3 pi) int_1^inf dt (1 + 1/(2 t^2)) sqrt(t^2 - 1) / t^2  exp(-2 m_e r t) alpha / r
    """
    step = 0.125
    t = np.cosh(np.arange(step, 30, step))  # the trapezoid rule in arcosh t converges geometrically
    spectrum = 2 * ALPHA / (3 * np.pi) * (1 + 1 / (2 * t**2)) * (t**2 - 1) / t**2 * step
    damping = 2 * ELECTRON_MASS_MEV / (species.reduced_mass_mev * ALPHA) * t[:, None]  # in 1/a_B
    y, weights = laguerre_rule(n + 1)
    r, dr = y / (2 / n + damping), weights / (2 / n + damping)
    yukawa_means = np.sum(radial_functions(n, r) ** 2 * np.exp(-damping * r) * r * dr, axis=-1)
    return -mega * species.reduced_mass_mev * ALPHA**2 * (yukawa_means @ spectrum)


def _spinless_breit_shifts_ev(species: Species, n: int) -> Floats:
    """The relativistic kinetic energy and the magnetic interaction of the two orbits, for each l."""
    l, recoil = np.arange(n), species.reduced_mass_mev / species.mass_mev
    kinetic = (1 - 3 * recoil) * (3 / (8 * n) - 1 / (2 * l + 1))
    orbits = recoil * ((l == 0) + 1 / n - 3 / (2 * l + 1))
    return mega * species.reduced_mass_mev * ALPHA**4 / n**3 * (kinetic + orbits)


def _contact_shift_ev(species: Species, spin: str) -> float:
    """The shift of 1S by what acts at r = 0 only. Of a user's own constituents nothing is known."""
    unit_ev = mega * species.reduced_mass_mev * ALPHA**4
    if species == DIMUONIUM:  # the Darwin terms, spin-spin, and for ortho the virtual annihilation
        return unit_ev * (11 / 12 if spin == "ortho" else -1 / 4)
    if species == HYDROGEN:  # the electron's Darwin term and self-energy
        self_energy = 4 * ALPHA / (3 * np.pi) * (-2 * np.log(ALPHA) - _BETHE_LOGARITHM + 5 / 6)
        return float(unit_ev * (1 / 2 + self_energy))
    return _STRONG_SHIFT_EV.get(species, 0.0)


def fine_structure_ev(species: Species, n_max: int) -> Floats:
    """[j - l + 1, n - 1, l]: how far the terms of a spin triplet lie from their level's mean.

    They are positronium's, m alpha^4 C / (4 n^3 (2l + 1)), with m the constituent's mass.
    """
    n, l = np.arange(1, n_max + 1)[:, None], np.arange(1, n_max)
    c = np.array(
        [-(3 * l - 1) / (l * (2 * l - 1)), -1 / (l * (l + 1)), (3 * l + 4) / ((l + 1) * (2 * l + 3))]
    )
    terms = mega * species.masses_mev[0] * ALPHA**4 * c[:, None] / (4 * n**3 * (2 * l + 1)) * (l < n)
    return np.pad(terms, ((0, 0), (0, 0), (1, 0)))
