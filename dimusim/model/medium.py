"""A medium: all that happens to an atom in one material and one field, per unit of length.

It knows no beam, scan or path. Its processes are the free atom's, whose rates go as 1/(beta gamma), and the
collisions, which go as 1/beta^2. Cross sections that depend on the velocity beyond that are interpolated
between nodes of 1/beta^2.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.coherent_tables import amplitudes_of
from dimusim.collisions.table import ElementTables
from dimusim.matter.composition import Material
from dimusim.model.fields import Field
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED, Channels
from dimusim.model.processes import FreeAtom, Rates
from dimusim.support.arrays import Floats, Ints
from dimusim.support.constants import UM_PER_CM

# The jump operators of collisions: each element's amplitudes, with the weight that turns cm^2 into 1/um.
WeightedAmplitudes: TypeAlias = Sequence[tuple[float, Amplitudes]]


@dataclass(frozen=True, eq=False)
class Medium:
    """The media of one set-up share their atom and their nodes. Equal layers share one medium."""

    atom: FreeAtom
    material: Material
    field: Field | None
    nodes: Floats  # of 1/beta^2
    collisions: Sequence[Rates]  # one for each node; none for vacuum
    amplitudes: (
        Sequence[WeightedAmplitudes] | None
    )  # beside each of those, if the levels of a shell interfere

    @property
    def channels(self) -> Channels:
        return self.atom.channels

    @property
    def is_coherent(self) -> bool:
        """Whether the solvers follow density matrices, and not populations."""
        return self.amplitudes is not None

    @property
    def rates(self) -> list[Rates]:
        """The rate tables of the free atom, and then of the collisions at each node."""
        return [self.atom.rates, *self.collisions]

    def weights(self, beta_gamma: Floats) -> tuple[Ints, Floats]:
        """Each momentum's lower node, and factors[process, momentum] of free flight, that node, the next."""
        if len(self.nodes) == 1:
            return weights_at_one_node(beta_gamma)
        inverse, x = weights_at_one_node(beta_gamma)[1]
        place = np.interp(x, self.nodes, np.arange(len(self.nodes)))
        lower = np.minimum(place, len(self.nodes) - 2).astype(np.uint32)
        return lower, np.array([inverse, x * (lower + 1 - place), x * (place - lower)])

    def factors(self, beta_gamma: float) -> dict[int, float]:
        """The factor of each of `rates` that acts at one momentum, by its index."""
        lower, weights = self.weights(np.array([beta_gamma]))
        free, *collisions = weights[:, 0].tolist()
        return {0: free} | (dict(enumerate(collisions, int(lower[0]) + 1)) if self.collisions else {})

    def ionized_shares(self, node: int, one: Ints, other: Ints) -> Floats:
        """The share of the breakup that is ionisation, for the elements rho[one, other]. The rest is above
        n_max.

        The tables give it for single states, so a coherence gets the geometric mean of its two states'.
        """
        ionized, above = self.collisions[node][
            :, self.channels.states + np.array([IONIZED, ABOVE_N_MAX])
        ].T.toarray()
        shares = ionized / np.maximum(ionized + above, 1e-300)
        return np.sqrt(shares[one] * shares[other])


def weights_at_one_node(beta_gamma: Floats) -> tuple[Ints, Floats]:
    """`Medium.weights` where there is nothing to interpolate: 1 / (beta gamma) and 1 / beta^2."""
    inverse = 1 / beta_gamma
    return np.zeros(len(inverse), dtype=np.uint32), np.array([inverse, 1 + inverse * inverse])


def build_media(
    atom: FreeAtom,
    fillings: Sequence[tuple[Material, Field | None]],
    tables: Mapping[int, Mapping[float, ElementTables]],
    coherent: bool = False,
) -> tuple[Medium, ...]:
    """A medium for each material and field, from the elements' tables by Z and by beta.

    For `coherent` media the tables must hold amplitudes.
    """
    own_nodes = {z: np.array(sorted(beta**-2 for beta in by_beta)) for z, by_beta in tables.items()}
    nodes = np.ones(1)
    if tables:  # the heaviest element has the finest lattice; keep the range that every element covers
        low, high = max(x[0] for x in own_nodes.values()), min(x[-1] for x in own_nodes.values())
        nodes = np.unique(np.clip(own_nodes[max(tables)], low, high))
    areas = {
        (z, beta): _cross_sections(table, atom.channels)
        for z, by_beta in tables.items()
        for beta, table in by_beta.items()
    }

    def weights(material: Material, node: float) -> dict[tuple[int, float], float]:
        """beta^2 times the atoms per cm^2 and um, by (Z, beta): shared between the tables around the node."""
        return {
            (z, beta): share * atoms_per_cm3 / UM_PER_CM * beta**2
            for z, atoms_per_cm3 in material.atoms_per_cm3.items()
            for beta, hat in zip(sorted(tables[z], reverse=True), np.eye(len(tables[z])), strict=True)
            if (share := float(np.interp(node, own_nodes[z], hat)))
        }

    def rates(mixture: dict[tuple[int, float], float]) -> Rates:
        terms = [weight * areas[table] for table, weight in mixture.items()]
        return sum(terms[1:], terms[0])

    def operators(mixture: dict[tuple[int, float], float]) -> WeightedAmplitudes:
        return [(weight, amplitudes_of(tables[z][beta])) for (z, beta), weight in mixture.items()]

    def medium(material: Material) -> Medium:
        mixtures = [] if material.is_vacuum else [weights(material, node) for node in nodes]
        amplitudes = [operators(one) for one in mixtures] if coherent else None
        return Medium(atom, material, None, nodes, [rates(one) for one in mixtures], amplitudes)

    plain = {material: medium(material) for material in dict(fillings)}
    media = {(material, field): replace(plain[material], field=field) for material, field in set(fillings)}
    return tuple(media[one] for one in fillings)


def by_material(media: Iterable[Medium]) -> dict[Material, Medium]:
    """One medium for each material, for what does not depend on the field."""
    return {medium.material: medium for medium in media}


def _cross_sections(tables: ElementTables, channels: Channels) -> Rates:
    """In cm^2. Elastic scattering changes nothing here, and is left out."""
    assert tables.ionization is not None
    states = np.arange(channels.states, dtype=np.uint16)
    breakup = np.maximum(tables.total - tables.to_bound_states(), 0)
    ionized = np.clip(tables.ionization, 0, breakup)
    is_inelastic = tables.transitions.first != tables.transitions.second
    inelastic = tables.transitions if is_inelastic.all() else tables.transitions.select(is_inelastic)
    return _sparse_rates(
        channels,
        *inelastic.copies(tables.n_max),
        (states, np.full_like(states, channels.states + IONIZED), ionized),
        (states, np.full_like(states, channels.states + ABOVE_N_MAX), breakup - ionized),
    )


def _sparse_rates(channels: Channels, *parts: tuple[Ints, Ints, Floats]) -> Rates:
    initial, final, rates = zip(*parts, strict=True)
    values = np.concatenate(rates)
    positions = np.concatenate(initial, dtype=np.int32), np.concatenate(final, dtype=np.int32)
    matrix = csr_array((values, positions), shape=(channels.states, channels.states + channels.sinks))
    matrix.eliminate_zeros()
    return matrix
