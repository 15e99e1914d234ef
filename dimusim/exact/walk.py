"""The walk through the stack at one momentum, in any state space."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from dimusim.exact.equation import SOLUTION_TOLERANCE, SOURCE, Balance, Generator, Layout, Vectors
from dimusim.exact.exponential import LARGEST_DENSE, Propagator, few_directions
from dimusim.exact.quadrature import Node
from dimusim.matter.composition import Material
from dimusim.model.fields import Field
from dimusim.model.flight import Flight, Tallies, depth_profiles
from dimusim.model.spectrum import Line
from dimusim.support.arrays import Complexes, Floats


@dataclass(frozen=True)
class Ensemble:
    """The atoms at a face: one row ahead of the scanned layer, and one for each scan point behind it."""

    vector: Floats  # [row, entry of the layout]
    others: Complexes  # [row, entry]: the coherences that only fields create; no entries except between two

    @classmethod
    def of(cls, vector: Floats) -> Self:
        """With no coherences but those that the vector holds."""
        return cls(vector, np.zeros((len(vector), 0), complex))


class EnsembleCrossing(Protocol):
    """The way through one layer, at one momentum."""

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        """The last row's vector at each of the edges, and all the atoms at the ends.

        Distances count from the layer's first face. There is one row or one end, and the result has a row
        for each of the other.
        """


class StateSpace(Protocol):
    """What the vector y holds, how it crosses each layer, and how populations are read from it."""

    flight: Flight
    layout: Layout
    initial: Floats  # y of one atom of the beam
    balance: Balance

    def crossing(self, layer: int, node: Node) -> EnsembleCrossing:
        """The way through a layer. The walk asks for all the layers of one node before the next."""

    def read(self, y: Floats) -> Floats:
        """The population of every state, and then the counters, along the last axis of y."""


_PROPAGATOR_BYTES = 1e9
_TYPICAL_NODES = 20  # at which a spectrum is solved


class Advances(Protocol):
    def advance(self, y: Vectors, distances: Floats) -> Vectors:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""


@dataclass(frozen=True)
class PlainCrossing:
    """A layer in which the vector y is all there is to follow."""

    propagator: Advances

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        advance, y = self.propagator.advance, atoms.vector
        if len(y) == 1:
            inside, beyond = np.split(advance(y, np.concatenate([edges_um, ends_um]))[:, 0], [len(edges_um)])
        else:
            inside, beyond = advance(y[-1:], edges_um)[:, 0], advance(y, ends_um)[0]
        return inside, Ensemble.of(beyond)


@dataclass(frozen=True)
class _InProperTime:
    """In vacuum G goes as 1/(beta gamma), so the propagator for beta gamma = 1 serves every momentum."""

    at_unit_momentum: Propagator
    beta_gamma: float

    def advance(self, y: Vectors, distances: Floats) -> Vectors:
        faster_source = y.copy()
        faster_source[:, SOURCE] *= self.beta_gamma
        moved = self.at_unit_momentum.advance(faster_source, distances / self.beta_gamma)
        moved[..., SOURCE] = y[:, SOURCE]
        return moved


class Propagators:
    """The propagators of a flight's materials, made on demand from `generator(material, beta_gamma)`."""

    def __init__(
        self,
        flight: Flight,
        layout: Layout,
        balance: Balance,
        generator: Callable[[Material, float], Generator],
    ) -> None:
        layers = Counter(flight.materials)
        momenta = 1 if isinstance(flight.spectrum, Line) else _TYPICAL_NODES
        matrices = 30 if layout.active <= LARGEST_DENSE else 3
        room = max(1, int(_PROPAGATOR_BYTES / (8 * matrices * layout.active**2)))

        @lru_cache(maxsize=min(room, len(layers) + 1))
        def propagator(material: Material, beta_gamma: float) -> Propagator:
            matrix = generator(material, beta_gamma)
            balance.check_generator(matrix, layout)
            uses = layers[material] * (momenta if material.is_vacuum else 1)
            return Propagator(matrix, layout, balance, uses)

        self._propagator = propagator

    def through(self, material: Material, beta_gamma: float) -> Advances:
        if material.is_vacuum:
            return _InProperTime(self._propagator(material, 1.0), beta_gamma)
        return self._propagator(material, beta_gamma)


def cross_stack(space: StateSpace, node: Node) -> Tallies:
    """The probabilities for one atom of the beam."""
    flight, layout = space.flight, space.layout
    counters = np.zeros((len(flight.scan_um), len(flight.materials), layout.size - layout.active))
    atoms = Ensemble.of(space.initial[None] * (flight.produced is None))
    at_edges, mixing = [], None
    for layer, path in enumerate(flight.paths_um):
        ends = flight.scan_um if layer == flight.scanned else np.array([path])
        edges = flight.edges_um(layer)
        crossing = space.crossing(layer, node)
        inside, atoms = crossing.cross(atoms, edges, ends)
        if flight.produced is not None and flight.is_source(layer):
            born_inside, born = _born_within(space, crossing, edges, ends)
            share = flight.produced[layer]
            reached = edges / path if path else np.ones(len(edges))
            inside += share * reached[:, None] * born_inside
            shares = share * (np.ones((1, 1)) if mixing is None else np.eye(len(atoms.vector))[:, -1:])
            atoms = Ensemble(atoms.vector + shares * born.vector, atoms.others + shares * born.others)
        at_edges.append(space.read(inside))
        counters[:, layer] = _by_point(atoms.vector[:, layout.counters], mixing)
        atoms.vector[:, layout.counters] = 0
        if layer == flight.scanned and _is_worth_condensing(atoms, flight.fields[layer + 1 :]):
            mixing, atoms = _condensed(atoms)

    behind = _by_point(atoms.vector, mixing)
    outcomes = layout.probability(behind) + counters[:, :, : layout.sink_count].sum(axis=(1, 2))
    space.balance.require(outcomes - 1, SOLUTION_TOLERANCE, "their sum behind the stack")
    states = at_edges[0].shape[1] - counters.shape[2]
    return Tallies(space.read(behind)[:, :states], counters, *depth_profiles(at_edges, states))


def _is_worth_condensing(atoms: Ensemble, fields_ahead: Sequence[Field | None]) -> bool:
    """Between fields a row holds whole density matrices, too large to keep for every point of a scan."""
    return len(atoms.vector) > 1 and not atoms.others.size and any(fields_ahead)


def _condensed(atoms: Ensemble) -> tuple[Floats, Ensemble]:
    """The scan as `mixing` @ a few rows. The last is the thickest point, and the rest are changes from it."""
    mixing, changes = few_directions(atoms.vector - atoms.vector[-1])
    return np.column_stack([mixing, np.ones(len(mixing))]), Ensemble.of(
        np.vstack([changes, atoms.vector[-1]])
    )


def _by_point(rows: Floats, mixing: Floats | None) -> Floats:
    return rows if mixing is None else mixing @ rows


def _born_within(
    space: StateSpace, crossing: EnsembleCrossing, edges: Floats, ends: Floats
) -> tuple[Floats, Ensemble]:
    """As `crossing.cross`, for one atom that is born anywhere ahead of each edge or end."""

    def per_atom(born: Floats, distances: Floats) -> Floats:
        born[:, SOURCE] = 0
        born[distances > 0] /= distances[distances > 0, None]
        born[distances == 0] = space.initial
        return born

    inside, born = crossing.cross(Ensemble.of(np.eye(1, space.layout.size, SOURCE)), edges, ends)
    others = born.others / np.where(ends > 0, ends, 1)[:, None]
    return per_atom(inside, edges), Ensemble(per_atom(born.vector, ends), others)
