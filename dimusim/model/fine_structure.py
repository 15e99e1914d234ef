"""What the spin, which no solver follows, does to the beats of n = 2 in a field.

A field conserves the projection M of the total angular momentum on its own axis. So of the twelve ortho
states, 2S with the spin projection M meets only the 2P terms (J, M): three for M = 0, and two for M = +-1.
"""

import numpy as np

from dimusim.atom import stark
from dimusim.atom.level_shifts import fine_structure_ev
from dimusim.atom.states import state_index
from dimusim.model.fields import Field
from dimusim.model.processes import HBAR_EV_S, FreeAtom, seconds_per_um
from dimusim.support.arrays import Floats

# <1 0, 1 M | J M> for J = 0, 1, 2, by M: the part of each term that has m = 0, which the field couples to S.
_WITH_M_0 = np.sqrt([[1 / 3, 0, 2 / 3], [0, 1 / 2, 1 / 2]])
_SHARES_OF_M = np.array([1 / 3, 2 / 3])


def share_of_2p(atom: FreeAtom, field: Field, beta_gamma: Floats, paths_um: Floats, has_spin: bool) -> Floats:
    """[path]: of unpolarised atoms that enter the field in 2S, as the mean over these momenta."""
    per_ev = seconds_per_um(1) / HBAR_EV_S
    s, p = atom.wave_numbers[state_index(2, np.arange(2), 0)]
    terms = per_ev * fine_structure_ev(atom.species, 2)[:, 1, 1] * has_spin
    strength = np.linalg.norm(field.seen_by_atom_v_m(beta_gamma), axis=-1) / stark.atomic_field_v_m(atom.species)
    coupling = per_ev * stark.hartree_ev(atom.species) * stark.stark_coupling(2, 0)[0, 1] * strength

    matrix = np.zeros((len(beta_gamma), 2, 4, 4), complex) + np.diag([s, *(p + terms)])
    matrix[..., 0, 1:] = matrix[..., 1:, 0] = coupling[:, None, None] * _WITH_M_0
    wave_numbers, modes = np.linalg.eig(matrix / beta_gamma[:, None, None, None])
    parts = modes[..., 1:, :] * np.linalg.inv(modes)[..., None, :, 0]  # [momentum, M, J, mode]
    amplitudes = parts @ np.exp(-1j * wave_numbers[..., None] * paths_um)
    return _SHARES_OF_M @ np.sum(np.abs(amplitudes) ** 2, axis=2).mean(axis=0)
