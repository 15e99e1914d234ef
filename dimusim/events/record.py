"""The event record: what the atoms leave, as numbers. Every output is formatted from it.

An atom flies along a straight line, with one or more vertices on it. The last is its end, and has no
particles if it survives. At any earlier one it emits particles and flies on.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dimusim.results.propagation import Columns, Rows
from dimusim.support.arrays import Flags, Floats, Ints
from dimusim.support.constants import LIGHT_UM_PER_NS


class Vertices(NamedTuple):
    """A row for each vertex, in the order of the atoms and then of their flights."""

    atom: Ints
    path_um: Floats  # from the atom's start
    position_um: Floats  # [vertex, 3]
    time_ns: Floats  # in the laboratory

    @property
    def is_end(self) -> Flags:
        return np.diff(self.atom, append=-1) != 0


class Particles(NamedTuple):
    """A row for each particle that leaves a vertex, in the order of the vertices."""

    vertex: Ints
    pdg_id: Ints
    four_momentum_mev: Floats  # (px, py, pz, E)
    mass_mev: Floats
    more: Mapping[str, Floats] = {}  # further columns of `Propagation.products`


class EventRecord(NamedTuple):
    atoms: Columns  # those of `Propagation.atoms`, with each outcome as its place in OUTCOME_NAMES
    share: Floats  # the factor that `keep` has put on each atom's weight
    mass_mev: float  # of the atoms
    vertices: Vertices
    particles: Particles
    lost: int = 0  # the atoms that the geometry could not follow
    depolarized: tuple[int, int] = (
        0,
        0,
    )  # the annihilations of aligned atoms that have radiated, and all of them

    def rows(self) -> Rows:
        """The record as the two tables of a `Propagation`."""
        particles = self.particles
        products: Columns = {
            "atom": self.vertices.atom[particles.vertex].astype(np.int64),
            "pdg_id": particles.pdg_id.astype(np.int32),
            "four_momentum_mev": particles.four_momentum_mev,
            "mass_mev": particles.mass_mev,
            "vertex_um": self.vertices.position_um.take(particles.vertex, axis=0),
            "time_ns": self.vertices.time_ns[particles.vertex],
        }
        return Rows(self.atoms, products | dict(particles.more))


def flight_time_ns(path_um: Floats, beta_gamma: Floats) -> Floats:
    return path_um * np.sqrt(1 + beta_gamma * beta_gamma) / (beta_gamma * LIGHT_UM_PER_NS)


def lengths(vectors: Floats) -> Floats:
    """The length of each row of an array [N, 3]."""
    x, y, z = vectors.T
    with np.errstate(over="ignore"):
        return np.sqrt(x * x + y * y + z * z)
