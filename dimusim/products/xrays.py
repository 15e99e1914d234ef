"""The X-rays of a flight as particles: a dipole pattern in the atom's frame, boosted to the laboratory."""

from functools import cache

import numpy as np

from dimusim.atom.species import Species
from dimusim.atom.states import state_at
from dimusim.products.draws import Draws
from dimusim.products.kinematics import boosted, dipole_direction
from dimusim.support.arrays import Flags, Floats, Ints


@cache
def kept_alignment(l: int) -> float:
    """What is left of a level's alignment once the fine structure has turned the orbit about J many times.

    It is the sum over J of (2J + 1)^2 {l J 1; J l 2}^2 / 3, with the three 6j symbols in closed form.
    """
    if l == 0:
        return 0.0
    above = (l + 2) * (2 * l + 5) * (2 * l - 1) * l / ((l + 1) ** 2 * (2 * l + 1) ** 2)
    same = (1 - 3 / (l * (l + 1))) ** 2
    below = (l - 1) * (2 * l - 3) * (2 * l + 3) * (l + 1) / (l**2 * (2 * l + 1) ** 2)
    return (above + same + below) / 3


def emit(
    species: Species,
    upper: Ints,
    lower: Ints,
    has_m: Flags,
    is_ortho: Flags,
    axis: Floats,
    momentum_mev: Floats,
    draws: Draws,
) -> tuple[Floats, Floats]:
    """(px, py, pz, E) [photon, 4] in MeV, and the energy in keV in the atom's frame.

    The states count m about `axis` [photon, 3]. A photon whose states have no m is isotropic.
    """
    (n, l, m), (final_n, _, final_m) = state_at(upper), state_at(lower)
    kept = (
        np.where(is_ortho, np.array([kept_alignment(one) for one in range(l.max(initial=0) + 1)])[l], 1)
        * has_m
    )
    along = dipole_direction(draws.uniforms(0, 3), 1 / 3 + kept * ((m == final_m) - 1 / 3), axis.T)
    energy_kev = species.line_energy_kev(n.astype(float), final_n.astype(float))
    return boosted(1e-3 * energy_kev * along, 0.0, momentum_mev.T, species.mass_mev).T, energy_kev
