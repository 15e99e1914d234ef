"""The walk through a stack at one momentum. Every exact solver takes it, each in its own `StateSpace`."""

from collections import Counter
from collections.abc import Callable, Iterator, Sized
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from dimusim.exact.equation import SOURCE, Balance, Generator, Layout, Vectors
from dimusim.exact.exponential import LARGEST_DENSE, Propagator, few_directions, one_by_one
from dimusim.exact.quadrature import Node
from dimusim.matter.composition import Material
from dimusim.model.births import BirthRates
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium, by_material
from dimusim.model.signals import Marks
from dimusim.model.spectrum import Line
from dimusim.support.arrays import Complexes, Floats, Ints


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

    def cross_to(self, atoms: Ensemble, point: Ints, distances_um: Floats) -> Floats:
        """The vector of each of these scan points at a distance of its own."""


def row_of(point: Ints, rows: Sized) -> Ints:
    """Ahead of the scanned layer one row serves all points."""
    return np.minimum(point, len(rows) - 1)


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
            distinct_um, place = np.unique(np.concatenate([edges_um, ends_um]), return_inverse=True)
            inside, beyond = np.split(advance(y, distinct_um)[place, 0], [len(edges_um)])
        else:
            inside, beyond = advance(y[-1:], edges_um)[:, 0], advance(y, ends_um)[0]
        return inside, Ensemble.of(beyond)

    def cross_to(self, atoms: Ensemble, point: Ints, distances_um: Floats) -> Floats:
        y, row = atoms.vector, row_of(point, atoms.vector)
        if isinstance(self.propagator, Propagator | _InProperTime):
            return self.propagator.advance_each(y, row, distances_um)
        return one_by_one(lambda rows, ends: self.propagator.advance(y[rows], ends), row, distances_um)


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

    def advance_each(self, y: Vectors, row: Ints, distances: Floats) -> Vectors:
        """For rows without a source."""
        return self.at_unit_momentum.advance_each(y, row, distances / self.beta_gamma)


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
    # [row, entry] at its last face. Ahead of the scanned layer the one row is the thickest point's.
    behind: Floats
    counters: Floats  # [point, counter] at its last face
    marked: Floats  # [row of the layer's `Marks`, counter]


def walk(space: StateSpace, node: Node, with_depth: bool = False) -> Iterator[LayerResult]:
    """Take one atom of the beam through each layer in turn. Only `with_depth` are there rows inside."""
    flight, counters, mixing, sources = space.flight, space.layout.counters, None, Sources(space)
    atoms = Ensemble.of(space.initial[None] * (flight.produced is None or not space.is_fed))
    for layer in range(len(flight.media)):
        ends, edges = flight.ends_um(layer), flight.edges_um(layer) if with_depth else np.zeros(0)
        crossing, is_source = space.crossing(layer, node), flight.is_source(layer) and space.is_fed
        factor = flight.per_own_atom if layer <= flight.scanned else np.ones(len(flight.scan_um))
        if not flight.continues_gap(layer):
            stretch = _Stretch(atoms, space.layout)
        marked: Floats = np.zeros((0, flight.channels.counters))
        if (marks := flight.windows.marks_in(layer)) is not None:
            marked = stretch.counted_at(crossing, marks, mixing)
            if is_source:
                marked += sources.born(crossing, layer, marks.point, marks.distance_um).vector[:, counters]
            marked *= factor[marks.point, None]
        inside, atoms = stretch.cross(crossing, edges, ends)
        if is_source:
            born_inside, born = sources.born_by_ends(crossing, layer, edges)
            rows = np.ones((1, 1)) if mixing is None else np.eye(len(atoms.vector))[:, -1:]
            inside += born_inside
            atoms = Ensemble(atoms.vector + rows * born.vector, atoms.others + rows * born.others)
        if layer == flight.scanned and flight.births_change_with_scan:
            atoms, factor = (
                Ensemble(factor[:, None] * atoms.vector, factor[:, None] * atoms.others),
                factor**0,
            )
        behind = atoms.vector.copy() if mixing is None else mixing @ atoms.vector
        yield LayerResult(inside, behind, factor[:, None] * behind[:, counters], marked)
        atoms.vector[:, counters] = 0
        if layer == flight.scanned and space.condenses_scan and len(ends) > 1 and not atoms.others.size:
            mixing, atoms = _condensed(atoms)


def add_layer(
    flight: Flight, layer: int, found: LayerResult, counters: Floats, marked: Floats, weight: float
) -> None:
    """Add what a walk has counted in one layer to counters[point, layer, :] and marked[point, mark, :]."""
    counters[:, layer] += weight * found.counters
    if (marks := flight.windows.marks_in(layer)) is not None:
        marked[marks.point, marks.number] += weight * found.marked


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

    def counted_at(self, crossing: EnsembleCrossing, marks: Marks, mixing: Floats | None) -> Floats:
        """[mark, counter] in the next layer."""
        if mixing is None:
            return self._counted_at(crossing, marks.point, marks.distance_um)
        rows, (distances_um, place) = mixing.shape[1], np.unique(marks.distance_um, return_inverse=True)
        few = self._counted_at(
            crossing, np.repeat(np.arange(rows), len(distances_um)), np.tile(distances_um, rows)
        )
        return np.einsum(
            "mr,rmc->mc", mixing[marks.point], few.reshape(rows, len(distances_um), -1)[:, place]
        )

    def _counted_at(self, crossing: EnsembleCrossing, point: Ints, distances_um: Floats) -> Floats:
        found = crossing.cross_to(
            self._entering, point, self._ahead_um[row_of(point, self._ahead_um)] + distances_um
        )
        return found[:, self._counters] - self._counted[row_of(point, self._counted)]


def _condensed(atoms: Ensemble) -> tuple[Floats, Ensemble]:
    """The scan as `mixing` @ a few rows. The last is the thickest point, and the rest are changes from it."""
    mixing, changes = few_directions(atoms.vector - atoms.vector[-1])
    return np.column_stack([mixing, np.ones(len(mixing))]), Ensemble.of(
        np.vstack([changes, atoms.vector[-1]])
    )


_KEPT_DISTANCES = 1000


class Sources:
    """The atoms that are born inside the layers, for one walk.

    Up to the scanned layer they count per atom made in the thickest stack, and behind it per atom of each
    point. All follows from U(d), what a source of one atom per um leaves after the distance d. A rate that
    changes with depth is taken as even within slices, which are thinnest for the youngest atoms.
    """

    def __init__(self, space: StateSpace) -> None:
        self._space, self._flight = space, space.flight
        self._known: dict[Material, tuple[EnsembleCrossing, dict[float, Floats]]]
        self._known = space.flight.remembered((Sources, space.layout), dict)

    def born_by_ends(
        self, crossing: EnsembleCrossing, layer: int, edges_um: Floats
    ) -> tuple[Floats, Ensemble]:
        """As `crossing.cross`: at the edges, and at the layer's last face for one point or for each."""
        flight, points = self._flight, np.arange(len(self._flight.scan_um))
        is_for_each = layer == flight.scanned or (layer > flight.scanned and flight.births_change_with_scan)
        own = points if is_for_each else points[-1:]
        point = np.append(np.full(len(edges_um), points[-1]), own)
        born = self.born(crossing, layer, point, np.append(edges_um, flight.windows.paths_um[own, layer]))
        return born.vector[: len(edges_um)], Ensemble(
            born.vector[len(edges_um) :], born.others[len(edges_um) :]
        )

    def born(self, crossing: EnsembleCrossing, layer: int, point: Ints, distances_um: Floats) -> Ensemble:
        """The atoms that are born ahead of each distance, as they are there, at a scan point of its own."""
        flight, size = self._flight, self._space.layout.size
        assert flight.produced is not None
        births, paths_um = flight.births, flight.windows.paths_um[point, layer]
        shares = (
            np.full(len(point), flight.produced[layer]) if births is None else births.shares[point, layer]
        )
        scale = 1 / flight.per_own_atom[point] if layer <= flight.scanned else np.ones(len(point))
        if births is None or births.is_even(layer):
            rates = shares / np.where(paths_um > 0, paths_um, 1)
            rows = rates[:, None] * self._of_even_source(crossing, layer, distances_um)
        else:
            rows = self._in_slices(births, crossing, layer, point, distances_um) / births.norms[point, None]
            self._space.layout.clip(rows[:, :size])  # far behind the last births, only rounding is left
        rows[paths_um == 0, :size] = shares[paths_um == 0, None] * self._space.initial
        rows *= scale[:, None]
        return Ensemble(rows[:, :size], np.ascontiguousarray(rows[:, size:]).view(complex))

    def _in_slices(
        self, births: BirthRates, crossing: EnsembleCrossing, layer: int, point: Ints, distances_um: Floats
    ) -> Floats:
        ages_um, ends_um = births.slice_edges_um(layer, distances_um.max()), distances_um[:, None]
        reached = np.minimum(ages_um, distances_um.max())
        at_ages, at_ends = np.split(
            self._of_even_source(crossing, layer, np.append(reached, ends_um)), [len(ages_um)]
        )
        born_um = np.maximum(ends_um - ages_um, 0)
        rates = births.mean_rate(layer, point[:, None], born_um[:, 1:], born_um[:, :-1])
        oldest = np.maximum(np.searchsorted(ages_um, distances_um) - 1, 0)
        whole = (rates * (ages_um[1:] < ends_um)) @ np.diff(at_ages, axis=0)
        return whole + rates[np.arange(len(oldest)), oldest, None] * (at_ends - at_ages[oldest])

    def _of_even_source(self, crossing: EnsembleCrossing, layer: int, distances_um: Floats) -> Floats:
        """U at each distance: y, and then the other coherences as pairs of real numbers.

        Equal foils share it, as do the trials of a search.
        """
        material, wanted_um = self._flight.media[layer].material, distances_um.tolist()
        last_crossing, rows = self._known.get(material, (None, {}))
        if last_crossing != crossing or len(rows) > _KEPT_DISTANCES:
            self._known[material] = crossing, (rows := {})
        if new_um := sorted(set(wanted_um) - rows.keys()):
            source = Ensemble.of(np.eye(1, self._space.layout.size, SOURCE))
            _, born = crossing.cross(source, np.zeros(0), np.array(new_um))
            born.vector[:, SOURCE] = 0
            found = np.hstack([born.vector, np.ascontiguousarray(born.others).view(float)])
            rows.update(zip(new_um, found, strict=True))
        return np.array([rows[one] for one in wanted_um])
