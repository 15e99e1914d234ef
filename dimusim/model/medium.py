"""The rates per unit length that both solvers read. They need no atomic physics beyond this."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import constants
from scipy.sparse import csr_array

from dimusim.atom.species import Species
from dimusim.atom.states import state_index
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.coherent_tables import amplitudes_of
from dimusim.collisions.table import ElementTables
from dimusim.matter.composition import Material
from dimusim.model.outcomes import ABOVE_N_MAX, CONSTITUENT_DECAY, FIRST_ANNIHILATION, IONIZED, Channels
from dimusim.model.processes import radiative_decays
from dimusim.support.arrays import Floats, Ints
from dimusim.support.constants import UM_PER_CM

# Rates in 1/um, indexed [state, state or sink], before their factor for the momentum.
Rates: TypeAlias = csr_array
# The jump operators of a process: each element's amplitudes, with the weight that turns cm^2 into 1/um.
WeightedAmplitudes: TypeAlias = Sequence[tuple[float, Amplitudes]]


@dataclass(frozen=True, eq=False)
class RateTable:
    """Decays go as 1/(beta gamma). Collisions go as 1/beta^2, and are interpolated between `nodes` of it."""

    channels: Channels
    decays: Rates
    collisions: Mapping[Material, Sequence[Rates]]  # one for each node; none for vacuum
    nodes: Floats
    amplitudes: Mapping[Material, Sequence[WeightedAmplitudes]] | None = None
    """Beside each process of `collisions`, if the levels of a shell interfere."""

    @property
    def is_coherent(self) -> bool:
        """Whether the solvers follow density matrices, and not populations."""
        return self.amplitudes is not None

    def processes(self, material: Material) -> list[Rates]:
        """The decays, and then the collisions at each node."""
        return [self.decays, *self.collisions[material]]

    def weights(self, beta_gamma: Floats) -> tuple[Ints, Floats]:
        """Each momentum's lower node, and factors[process, momentum] of the decays, that node, the next."""
        inverse = 1 / beta_gamma
        x = 1 + inverse * inverse
        if len(self.nodes) == 1:
            return np.zeros(len(x), dtype=np.uint32), np.array([inverse, x])
        place = np.interp(x, self.nodes, np.arange(len(self.nodes)))
        lower = np.minimum(place, len(self.nodes) - 2).astype(np.uint32)
        return lower, np.array([inverse, x * (lower + 1 - place), x * (place - lower)])

    def factors(self, material: Material, beta_gamma: float) -> dict[int, float]:
        """The factor of each of `processes(material)` that acts at one momentum."""
        lower, weights = self.weights(np.array([beta_gamma]))
        decays, *collisions = weights[:, 0].tolist()
        return {0: decays} | ({} if material.is_vacuum else dict(enumerate(collisions, int(lower[0]) + 1)))


def build_rates(
    species: Species,
    lifetime_s: float,
    n_max: int,
    materials: Sequence[Material],
    tables: Mapping[int, Mapping[float, ElementTables]],
    coherent: bool = False,
) -> RateTable:
    """From each element's tables, by Z and by beta. For `coherent` rates they must hold amplitudes."""
    channels = Channels(n_max)
    own_nodes = {z: np.array(sorted(beta**-2 for beta in by_beta)) for z, by_beta in tables.items()}
    nodes = np.ones(1)
    if tables:  # the heaviest element has the finest lattice; keep the range that every element covers
        low, high = max(x[0] for x in own_nodes.values()), min(x[-1] for x in own_nodes.values())
        nodes = np.unique(np.clip(own_nodes[max(tables)], low, high))
    areas = {
        (z, beta): _cross_sections(table, channels)
        for z, by_beta in tables.items()
        for beta, table in by_beta.items()
    }

    def densities(material: Material, node: float) -> dict[tuple[int, float], float]:
        """Atoms per cm^2 and um, by (Z, beta): shared between the tables on both sides of the node."""
        return {
            (z, beta): share * atoms_per_cm3 / UM_PER_CM
            for z, atoms_per_cm3 in material.atoms_per_cm3.items()
            for beta, hat in zip(sorted(tables[z], reverse=True), np.eye(len(tables[z])), strict=True)
            if (share := float(np.interp(node, own_nodes[z], hat)))
        }

    def rates(mixture: dict[tuple[int, float], float]) -> Rates:
        terms = [density * beta**2 * areas[z, beta] for (z, beta), density in mixture.items()]
        return sum(terms[1:], terms[0])

    def operators(mixture: dict[tuple[int, float], float]) -> WeightedAmplitudes:
        return [(density * beta**2, amplitudes_of(tables[z][beta])) for (z, beta), density in mixture.items()]

    mixtures = {
        material: [] if material.is_vacuum else [densities(material, node) for node in nodes]
        for material in dict.fromkeys(materials)
    }
    return RateTable(
        channels,
        _decay_rates(species, lifetime_s, channels),
        {material: [rates(one) for one in by_node] for material, by_node in mixtures.items()},
        nodes,
        {key: [operators(one) for one in by_node] for key, by_node in mixtures.items()} if coherent else None,
    )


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


def _decay_rates(species: Species, lifetime_s: float, channels: Channels) -> Rates:
    states, n = np.arange(channels.states), np.arange(1, channels.n_max + 1)
    constituent_rate = np.full(len(states), species.constituent_decay_rate_per_s)
    per_second = _sparse_rates(
        channels,
        radiative_decays(species, channels.n_max),
        (states, np.full_like(states, channels.states + CONSTITUENT_DECAY), constituent_rate),
        (state_index(n, 0, 0), channels.states + FIRST_ANNIHILATION + n - 1, 1 / (lifetime_s * n**3)),
    )
    return per_second / (constants.c / constants.micro)


def _sparse_rates(channels: Channels, *parts: tuple[Ints, Ints, Floats]) -> Rates:
    initial, final, rates = zip(*parts, strict=True)
    values = np.concatenate(rates)
    positions = np.concatenate(initial, dtype=np.int32), np.concatenate(final, dtype=np.int32)
    matrix = csr_array((values, positions), shape=(channels.states, channels.states + channels.sinks))
    matrix.eliminate_zeros()
    return matrix
