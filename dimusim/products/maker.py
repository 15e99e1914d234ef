"""The particles that each atom leaves, in the laboratory.

The atom has the mass of its two constituents. Its products sum to its energy, and to its momentum plus
the kick.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dimusim.atom.species import Species
from dimusim.model.outcomes import CONSTITUENT_DECAY, FIRST_ANNIHILATION, IONIZED
from dimusim.products.breakups import Breakups, Target
from dimusim.products.decays import (
    Mode,
    decay_modes,
    require_annihilation_modes,
    require_particles,
    rest_frame_momenta,
)
from dimusim.products.draws import Draws, cumulative, groups
from dimusim.products.kinematics import axes_along, boosted, dipole_direction, dot, from_axes, kinetic_energy
from dimusim.support.arrays import Flags, Floats, Ints


class Products(NamedTuple):
    """The first four have a row for each particle, and the last two for each atom."""

    atom: Ints  # the atom's row, ascending. In a pair the positive constituent comes first
    pdg_id: Ints
    four_momentum_mev: Floats  # (px, py, pz, E)
    mass_mev: Floats
    kick_mev: Floats  # what the target gave to the pair; 0 without a breakup
    relative_momentum_mev: Floats  # k in the pair's rest frame, with z along the flight; 0 without a breakup


class Spins(NamedTuple):
    """How ortho atoms are aligned when they annihilate."""

    share_of_0: Floats  # of the spin projection 0, for each atom; 1/3 if it is not aligned
    axis: Floats  # [atom, 3] in its rest frame, of any length


class _Particles(NamedTuple):
    """One kind of product of some atoms, which is the `place`-th among the products of each."""

    atoms: Ints
    place: int
    pdg_id: int
    mass_mev: float
    four_momentum_mev: Floats  # (4, atom)


class ProductMaker:
    """Makes the products of one kind of atom, and the targets of a stack's layers. Threads may share it.

    Raises InputError if the atom's particles, or what they decay into, are unknown.
    """

    def __init__(self, species: Species, targets: Sequence[Target]) -> None:
        self._species, self._pdg_ids = species, require_particles(species)
        self._breakups = Breakups(species, targets)

    def make(
        self,
        sink: Ints,
        state: Ints,
        layer: Ints,
        is_para: Flags,
        momentum_mev: Floats,
        keys: Ints,
        spins: Spins | None = None,
    ) -> Products:
        """The products of atoms that ended in `sink` (-1 for none) from `state`, in `layer`.

        `momentum_mev` has the shape (atom, 3). An atom's products depend on its own row alone, and are random
        through its 64-bit key. A breakup in a layer of vacuum is the work of a field.
        """
        momentum, draws = np.asarray(momentum_mev, float).T, Draws(np.asarray(keys, np.uint64)).branch(0)
        kick, k = np.zeros((2, len(sink), 3))
        particles: list[_Particles] = []

        if len(atoms := np.flatnonzero(sink == IONIZED)):
            before = momentum.take(atoms, axis=1)
            own_k, own_kick = self._breakups.sample(
                state[atoms], layer[atoms], np.sqrt(dot(before, before)), draws[atoms]
            )
            axes = axes_along(before)
            given = from_axes(own_kick, axes)
            k[atoms], kick[atoms] = own_k.T, given.T
            particles += self._pair(atoms, before + given, from_axes(own_k, axes))

        for spin in (0, 1):
            if len(atoms := np.flatnonzero((sink >= FIRST_ANNIHILATION) & (is_para == spin))):
                mode, mass = require_annihilation_modes(self._species)[spin], self._species.mass_mev
                leading = None
                if spins is not None and not spin:
                    leading = dipole_direction(
                        draws[atoms].uniforms(0, 3), spins.share_of_0[atoms], spins.axis[atoms].T
                    )
                particles += _decay(atoms, mode, mass, momentum.take(atoms, axis=1), draws[atoms], leading)

        if len(atoms := np.flatnonzero(sink == CONSTITUENT_DECAY)):
            particles += self._constituent_decay(atoms, momentum.take(atoms, axis=1), draws[atoms])
        return Products(*_in_order(particles, len(sink)), kick, k)

    def _pair(self, atoms: Ints, momentum: Floats, k: Floats) -> Iterator[_Particles]:
        masses = self._species.masses_mev
        pair_mass = self._species.mass_mev + kinetic_energy(k, masses)
        for place, own in enumerate((k, -k)):
            four_momentum = boosted(own, masses[place], momentum, pair_mass)
            yield _Particles(atoms, place, self._pdg_ids[place], masses[place], four_momentum)

    def _constituent_decay(self, atoms: Ints, momentum: Floats, draws: Draws) -> Iterator[_Particles]:
        """Both constituents move with the atom. One decays, by their rates; its partner comes last."""
        species = self._species
        ways = [(side, mode) for side in (0, 1) for mode in decay_modes(self._pdg_ids[side])]
        rates = np.array([mode.branching_ratio / species.lifetimes_s[side] for side, mode in ways])
        for way, chosen in groups(np.searchsorted(cumulative(rates), draws.branch(0).uniform(0))):
            (side, mode), moving = ways[way], momentum[:, chosen]
            own_momentum = species.mass_shares[side] * moving
            yield from _decay(
                atoms[chosen], mode, species.masses_mev[side], own_momentum, draws[chosen].branch(1)
            )
            mass = species.masses_mev[1 - side]
            partner = boosted(np.zeros(moving.shape), mass, moving, species.mass_mev)
            yield _Particles(atoms[chosen], len(mode.pdg_ids), self._pdg_ids[1 - side], mass, partner)


def _decay(
    atoms: Ints, mode: Mode, mass_mev: float, momentum: Floats, draws: Draws, leading: Floats | None = None
) -> Iterator[_Particles]:
    for place, at_rest in enumerate(rest_frame_momenta(mass_mev, mode, draws, leading)):
        mass = mode.masses_mev[place]
        yield _Particles(atoms, place, mode.pdg_ids[place], mass, boosted(at_rest, mass, momentum, mass_mev))


def _in_order(particles: list[_Particles], atom_count: int) -> tuple[Ints, Ints, Floats, Floats]:
    counts = np.zeros(atom_count, int)
    for kind in particles:
        counts[kind.atoms] += 1
    first, total = np.cumsum(counts) - counts, counts.sum()
    pdg_id, four_momentum, mass = np.empty(total, np.int32), np.empty((total, 4)), np.empty(total)
    for kind in particles:
        rows = first[kind.atoms] + kind.place
        pdg_id[rows], four_momentum[rows], mass[rows] = kind.pdg_id, kind.four_momentum_mev.T, kind.mass_mev
    return np.repeat(np.arange(atom_count), counts), pdg_id, four_momentum, mass
