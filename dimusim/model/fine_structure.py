"""What the spin, which no solver follows, does to the beats of n = 2 in a field.

A field conserves the projection M of the total angular momentum on its own axis. So of the twelve ortho
states, 2S with the spin projection M meets only the 2P terms (J, M): three for M = 0, and two for M = +-1.
"""

import numpy as np

from dimusim.atom import stark
from dimusim.atom.states import state_index
from dimusim.model.fields import Field
from dimusim.model.processes import HBAR_EV_S, FreeAtom, seconds_per_um
from dimusim.support.arrays import Floats

# <1 0, 1 M | J M> for J = 0, 1, 2, by M: the part of each term that has m = 0, which the field couples to S.
_WITH_M_0 = np.sqrt([[1 / 3, 0, 2 / 3], [0, 1 / 2, 1 / 2]])
_SHARES_OF_M = np.array([1 / 3, 2 / 3])


_PATHS_AT_ONCE = 100


def n_2_in_field(
    atom: FreeAtom, field: Field, beta_gamma: Floats, paths_um: Floats, terms_ev: Floats
) -> Floats:
    """[(2S, 2P, annihilated), path] of unpolarised atoms that enter in 2S, as the mean over these momenta.

    `terms_ev` shifts 2P with J = 0, 1 and 2. If all three are equal, the spin plays no part.
    """
    per_ev, s_state = seconds_per_um(1) / HBAR_EV_S, state_index(2, 0, 0)
    s, p = atom.wave_numbers[[s_state, s_state + 1]]
    strength = np.linalg.norm(field.seen_by_atom_v_m(beta_gamma), axis=-1) / stark.atomic_field_v_m(
        atom.species
    )
    coupling = per_ev * stark.hartree_ev(atom.species) * stark.stark_coupling(2, 0)[0, 1] * strength

    matrix = np.zeros((len(beta_gamma), 2, 4, 4), complex) + np.diag([s, *(p + per_ev * terms_ev)])
    matrix[..., 0, 1:] = matrix[..., 1:, 0] = coupling[:, None, None] * _WITH_M_0
    wave_numbers, modes = np.linalg.eig(matrix / beta_gamma[:, None, None, None])
    parts = modes * np.linalg.inv(modes)[..., None, :, 0]  # [momentum, M, state, mode]

    def shares(paths_um: Floats) -> Floats:
        waves = np.exp(-1j * wave_numbers[..., None] * paths_um)
        populations = np.abs(parts @ waves) ** 2
        # The beats add little to what annihilates, so each mode counts by itself.
        lifetimes = (1 - np.abs(waves) ** 2) / np.maximum(-2 * wave_numbers.imag[..., None], 1e-300)
        in_s = np.sum(np.abs(parts[..., 0, :, None]) ** 2 * lifetimes, axis=2)
        found = (
            populations[:, :, 0],
            populations[:, :, 1:].sum(axis=2),
            in_s * -2 * s.imag / beta_gamma[:, None, None],
        )
        return _SHARES_OF_M @ np.mean(found, axis=1)

    return np.hstack([shares(part) for part in np.array_split(paths_um, 1 + len(paths_um) // _PATHS_AT_ONCE)])
