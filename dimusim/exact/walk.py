"""The walk through a stack at one momentum. Every exact solver takes it, each in its own `StateSpace`."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from dimusim.exact.equation import SOURCE, Balance, Generator, Layout, Vectors
from dimusim.exact.exponential import LARGEST_DENSE, Propagator, few_directions
from dimusim.exact.quadrature import Node
from dimusim.matter.composition import Material
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium, by_material
from dimusim.model.spectrum import Line
from dimusim.support.arrays import Complexes, Floats


@dataclass(frozen=True)
class Ensemble:
    """The atoms at a face: one row ahead of the scanned layer, and one for each scan point behind it."""

    vector: Floats  # [row, entry of the layout]
    others: Complexes  # [row, entry]: the coherences that only fields create; no entries except between two

    @classmethod
    def of(cls, vector: Floats) -> Self:
        """The atoms of a vector, with no coherences but those that the vector holds."""
        return cls(vector, np.zeros((len(vector), 0), complex))


class EnsembleCrossing(Protocol):
    """The way through one layer, at one momentum."""

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        """The last row's vector at each of the edges, and all the atoms at the ends.

        Distances count from the layer's first face. There is one row or one end, and the result has a row
        for each of the other.
        """


class StateSpace(Protocol):
    """What the vector y holds, and how it crosses each layer."""

    flight: Flight
    layout: Layout
    initial: Floats  # y of one atom of the beam
    is_fed: bool  # whether the flight's beam and its sources feed y; or else y just starts as `initial`
    condenses_scan: bool  # whether rows are so costly that a scan is better carried in a few directions

    def crossing(self, layer: int, node: Node) -> EnsembleCrossing:
        """The way through a layer. The walk asks for all the layers of one node before the next."""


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
    """The propagators of a flight's media without their fields, from `generator(medium, beta_gamma)`."""

    def __init__(
        self,
        flight: Flight,
        layout: Layout,
        balance: Balance,
        generator: Callable[[Medium, float], Generator],
    ) -> None:
        layers, media = Counter(medium.material for medium in flight.media), by_material(flight.media)
        momenta = 1 if isinstance(flight.spectrum, Line) else _TYPICAL_NODES
        matrices = 30 if layout.active <= LARGEST_DENSE else 3
        room = max(1, int(_PROPAGATOR_BYTES / (8 * matrices * layout.active**2)))

        @lru_cache(maxsize=min(room, len(layers) + 1))
        def propagator(material: Material, beta_gamma: float) -> Propagator:
            matrix = generator(media[material], beta_gamma)
            balance.check_generator(matrix, layout)
            uses = layers[material] * (momenta if material.is_vacuum else 1)
            return Propagator(matrix, layout, balance, uses)

        self._propagator = propagator

    def through(self, medium: Medium, beta_gamma: float) -> Advances:
        if medium.material.is_vacuum:
            return _InProperTime(self._propagator(medium.material, 1.0), beta_gamma)
        return self._propagator(medium.material, beta_gamma)


class LayerResult(NamedTuple):
    """The vector y in one layer. Its counters hold what happened in that layer alone."""

    inside: Floats  # [depth edge, entry], at the thickest point of the scan
    behind: (
        Floats  # [row, entry] at its last face: one row ahead of the scanned layer, then one for each point
    )


def walk(space: StateSpace, node: Node, with_depth: bool = False) -> Iterator[LayerResult]:
    """Take one atom of the beam through each layer in turn. Only `with_depth` are there rows inside."""
    flight, mixing = space.flight, None
    atoms = Ensemble.of(space.initial[None] * (flight.produced is None or not space.is_fed))
    for layer, path in enumerate(flight.paths_um):
        ends, edges = flight.ends_um(layer), flight.edges_um(layer) if with_depth else np.zeros(0)
        crossing = space.crossing(layer, node)
        if not flight.continues_gap(layer):
            stretch = _Stretch(atoms, space.layout)
        inside, atoms = stretch.cross(crossing, edges, ends)
        if flight.produced is not None and flight.is_source(layer) and space.is_fed:
            born_inside, born = born_within(space, crossing, edges, ends)
            share = flight.produced[layer]
            reached = edges / path if path else np.ones(len(edges))
            inside += share * reached[:, None] * born_inside
            shares = share * (np.ones((1, 1)) if mixing is None else np.eye(len(atoms.vector))[:, -1:])
            atoms = Ensemble(atoms.vector + shares * born.vector, atoms.others + shares * born.others)
        yield LayerResult(inside, atoms.vector.copy() if mixing is None else mixing @ atoms.vector)
        atoms.vector[:, space.layout.counters] = 0
        if layer == flight.scanned and space.condenses_scan and len(ends) > 1 and not atoms.others.size:
            mixing, atoms = _condensed(atoms)


class _Stretch:
    """A layer, and those that continue it. Each is reached in one step from the stretch's first face."""

    def __init__(self, entering: Ensemble, layout: Layout) -> None:
        self._entering, self._counters = entering, layout.counters
        self._ahead_um: Floats = np.zeros(1)
        self._counted: Floats = np.zeros((1, layout.size - layout.active))

    def cross(self, crossing: EnsembleCrossing, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        """As `crossing.cross`, for the next layer."""
        ends_um, counted = self._ahead_um + ends_um, self._counted
        inside, atoms = crossing.cross(self._entering, self._ahead_um[-1] + edges_um, ends_um)
        self._ahead_um, self._counted = ends_um, atoms.vector[:, self._counters].copy()
        inside[:, self._counters] -= counted[-1]
        atoms.vector[:, self._counters] -= counted
        return inside, atoms


def _condensed(atoms: Ensemble) -> tuple[Floats, Ensemble]:
    """The scan as `mixing` @ a few rows. The last is the thickest point, and the rest are changes from it."""
    mixing, changes = few_directions(atoms.vector - atoms.vector[-1])
    return np.column_stack([mixing, np.ones(len(mixing))]), Ensemble.of(
        np.vstack([changes, atoms.vector[-1]])
    )


def born_within(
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
