"""A uniform field, the electric field that a moving atom sees in it, and the atom's states there."""

from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy import constants
from scipy.linalg import block_diag

from dimusim.atom import stark
from dimusim.atom.dipole import shell_l_and_m
from dimusim.atom.states import state_index
from dimusim.model.processes import HBAR_EV_S, FreeAtom, seconds_per_um
from dimusim.support.arrays import Complexes, Floats

Vector: TypeAlias = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Field:
    """Components along x, y and z. The beam of a run flies along z."""

    magnetic_t: Vector = ZERO
    electric_v_m: Vector = ZERO
    follows_flight: bool = False
    """Whether the axes are each atom's own, with z along its flight, and not the laboratory's."""

    def seen_by_atom_v_m(self, beta_gamma: Any, axes: Floats | None = None) -> Floats:
        """E = gamma (E_across + v x B) + E_along in the rest frame, along the atom's own axes.

        `axes` holds those as rows of laboratory components, [..., 3, 3], with the flight last; by default
        they are the laboratory's. The result has the shape of `beta_gamma`, and a last axis of 3.
        """
        magnetic, electric = np.array(self.magnetic_t), np.array(self.electric_v_m)
        if axes is not None and not self.follows_flight:
            magnetic, electric = axes @ magnetic, axes @ electric
        gamma, proper_speed = np.hypot(1, beta_gamma), constants.c * np.asarray(beta_gamma)
        x = gamma * electric[..., 0] - proper_speed * magnetic[..., 1]
        y = gamma * electric[..., 1] + proper_speed * magnetic[..., 0]
        return np.stack(np.broadcast_arrays(x, y, electric[..., 2]), axis=-1)

    def growth(self, beta_gamma: float) -> float:
        """d ln|E| / d ln(beta gamma): 1 in a magnet, and 0 for an electric field along the flight."""
        step = 1e-4
        slower, faster = np.linalg.norm(self.seen_by_atom_v_m(beta_gamma * np.exp([-step, step])), axis=-1)
        return float((faster - slower) / (step * (faster + slower))) if faster else 0.0


def rotation_to(direction: Floats, n: int) -> Complexes:
    """Wigner's D = exp(-i azimuth L_z) exp(-i polar L_y), which takes z to `direction`, on shell n.

    Its columns are the states |l m> about the new axis, in terms of those about z.
    """
    x, y, z = direction
    polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    (about_y, eigenvectors), m = eigenstates_of_ly(n), shell_l_and_m(n)[1]
    tilt = (eigenvectors * np.exp(-1j * polar * about_y)) @ eigenvectors.conj().T
    return np.exp(-1j * azimuth * m)[:, None] * tilt.real


@cache
def eigenstates_of_ly(n: int) -> tuple[Floats, Complexes]:
    """The eigenvalues of L_y on shell n, which rise within each level, and its eigenvectors as columns."""
    blocks = []
    for l in range(n):
        m = np.arange(-l, l)
        raising = np.diag(np.sqrt(l * (l + 1.0) - m * (m + 1)), -1)
        blocks.append(np.linalg.eigh((raising - raising.T) / 2j)[1])
    return shell_l_and_m(n)[1].astype(float), block_diag(*blocks)


# The decaying states of one shell in a field: the eigenvectors of H - i Gamma / 2, about the field's axis.
#
#     H     = the level shifts - e E.r
#     Gamma = the free atom's processes + field ionisation
#
# Energies and rates are per um of flight.

_LARGEST_DUAL, _NUDGE = 700.0, 3e-6  # rounding errors grow as the square of the duals


@dataclass(frozen=True, eq=False)
class StarkStates:
    """State i has the m of the i-th state of the shell, and goes as exp(-i wave_numbers[i] x)."""

    wave_numbers: Complexes
    vectors: Complexes
    """Columns of unit length over the states |l m>. Since they decay, they are not orthogonal."""
    duals: Complexes
    """The inverse of `vectors`."""
    stark_parts: Floats
    """The part of each wave number that the field makes: its derivative by ln F."""
    ionization: Floats
    """The operator of field ionisation over the states |l m>."""


def stark_states(atom: FreeAtom, n: int, field_v_m: float, beta_gamma: float) -> StarkStates:
    """The eigenstates of H - i Gamma / 2 in shell n, in a rest-frame field of this strength."""
    time_s, field = seconds_per_um(beta_gamma), field_v_m / stark.atomic_field_v_m(atom.species)
    hartree = stark.hartree_ev(atom.species) / HBAR_EV_S * time_s
    free = atom.wave_numbers[state_index(n, np.arange(n), 0)] / beta_gamma  # of each level
    widths = -2 * free.imag

    size, all_m = n * n, shell_l_and_m(n)[1]
    wave_numbers, stark_parts = np.zeros(size, complex), np.zeros(size)
    vectors, duals = np.zeros((2, size, size), complex)
    ionization = np.zeros((size, size))
    for m in range(n):
        coupling, parabolic = hartree * field * stark.stark_coupling(n, m), stark.parabolic_states(n, m)
        ionizing = hartree * stark.field_ionization_rates(n, m, field)
        escape = (parabolic * ionizing) @ parabolic.T
        values, right, left = _diagonalised(np.diag(free[m:]) - 0.5j * escape, coupling)
        # A width may be 1e-12 of the energies beside it. As a sum of squares it keeps its digits.
        width = widths[m:] @ np.abs(right) ** 2 + ionizing @ np.abs(parabolic.T @ right) ** 2
        for sign in {-m, m}:
            states = np.flatnonzero(all_m == sign)
            block = np.ix_(states, states)
            wave_numbers[states] = values.real - 0.5j * width
            stark_parts[states] = np.diagonal(left @ coupling @ right).real
            vectors[block], duals[block], ionization[block] = right, left, escape
    return StarkStates(wave_numbers, vectors, duals, stark_parts, ionization)


def _diagonalised(free: Complexes, coupling: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """The eigenvalues of the sum, its eigenvectors, and their inverse.

    At critical damping two eigenvectors merge. A slightly stronger field keeps them apart.
    """
    for strength in (1, 1 + _NUDGE):
        values, right = np.linalg.eig(free + strength * coupling)
        if np.abs(left := np.linalg.inv(right)).max() < _LARGEST_DUAL:
            break
    return values, right, left
