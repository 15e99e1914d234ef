"""The density matrix within each shell, as a state space of the master equation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np

from dimusim.exact import lindblad
from dimusim.exact.cascade import Cascade, FieldGap, exponential_integrals
from dimusim.exact.equation import SOURCE, Balance, Layout
from dimusim.exact.exponential import Propagator, Transfers, in_few_directions, one_by_one
from dimusim.exact.lindblad import Generators, RealBasis, real_basis
from dimusim.exact.populations import Populations
from dimusim.exact.quadrature import Node
from dimusim.exact.walk import Ensemble, EnsembleCrossing, PlainCrossing, Propagators, row_of
from dimusim.model.fields import Field
from dimusim.model.flight import Flight
from dimusim.model.processes import FreeAtom
from dimusim.support.arrays import Complexes, Floats, Ints


class GapModes:
    """The solutions exp(rate x / beta gamma) of the cascade. They serve every gap and every momentum."""

    def __init__(self, atom: FreeAtom, basis: RealBasis, layout: Layout, generator: Floats) -> None:
        """`generator` is G in vacuum at beta gamma = 1; its source and its counters are taken from it."""
        sector, self.layout, self._basis = basis.sector, layout, basis
        emission = atom.jump_operators.astype(complex)
        self._cascade = cascade = Cascade(sector.n_max, 0, atom.wave_numbers, emission, only=sector.places)
        self.transfers = Transfers(layout)
        self._order = np.searchsorted(sector.places, cascade.places)
        self._born = self._amplitudes(generator[:, SOURCE][None])
        self._born_ended = generator[layout.counters, SOURCE]  # the atoms that are born above n_max
        # Only populations feed counters, and a state does so at the rate of the population that holds it.
        ones = basis.to_elements(np.ones((1, layout.active - 1))).real
        counting = basis.to_elements(generator[layout.counters, SOURCE + 1 :]).real / ones
        self._counting = cascade.of_modes(counting[:, self._order].T.astype(complex))

    def advance(self, y: Floats, distances_um: Floats, node: Node) -> Floats:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        layout, x, rates = self.layout, distances_um[:, None, None], self._cascade.rates
        frequencies, place = np.unique(-rates.imag, return_inverse=True)
        dephasing = node.dephasing(x * frequencies)[..., place]
        is_fed = bool(y[:, SOURCE].any())
        phi = exponential_integrals(x * rates / node.beta_gamma, 2 + is_fed, dephasing)
        amplitudes = self._amplitudes(y)
        course, integral = phi[0] * amplitudes, x * phi[1] * amplitudes
        if is_fed:
            born = y[:, SOURCE, None] * self._born
            course, integral = course + x * phi[1] * born, integral + x**2 * phi[2] * born

        elements = np.empty_like(course)
        elements[..., self._order] = self._cascade.elements(course)
        moved = np.repeat(y[None], len(distances_um), axis=0)
        moved[..., SOURCE + 1 : layout.active] = self._basis.from_elements(elements)
        moved[..., layout.counters] += (integral @ self._counting).real / node.beta_gamma
        moved[..., layout.counters] += x * y[:, SOURCE, None] * self._born_ended
        return moved

    def _amplitudes(self, y: Floats) -> Complexes:
        elements = self._basis.to_elements(y[:, SOURCE + 1 : self.layout.active])
        return self._cascade.amplitudes(elements[:, self._order])


_WORTH_A_TRANSFER = 60  # crossings of one gap, which by then have taken as long as making its matrix


@dataclass(frozen=True)
class Gap:
    """The propagator of vacuum at one momentum."""

    modes: GapModes
    node: Node
    balance: Balance

    def advance(self, y: Floats, distances: Floats) -> Floats:
        moved, is_ahead = np.repeat(y[None], len(distances), axis=0), distances > 0
        if not (y.any() and is_ahead.any()):
            return moved
        ahead, node = distances[is_ahead], self.node
        repeats = np.inf if node.rule.can_dephase else _WORTH_A_TRANSFER
        found = self.modes.transfers.advance(
            y, ahead, (node.beta_gamma, ahead.tobytes()), repeats, self._by_modes
        )
        moved[is_ahead] = (
            in_few_directions(y, lambda rows: self._by_modes(rows, ahead)) if found is None else found
        )
        return self.balance.restore(moved, y, distances, self.modes.layout)

    def _by_modes(self, y: Floats, distances: Floats) -> Floats:
        parts = np.array_split(distances, 1 + len(distances) // 256)  # bounds the memory of a long scan
        return np.concatenate([self.modes.advance(y, part, self.node) for part in parts])


_ELEMENTS_AT_A_TIME = 1_500_000  # of whole matrices
_FORBIDDEN = 1e-14  # of the largest population: what rounding leaves in a sector that a symmetry forbids


@dataclass(frozen=True, eq=False)
class FieldCrossing:
    """A vacuum layer whose field mixes the sectors. The others are kept only if a later field needs them."""

    gap: FieldGap
    basis: RealBasis
    layout: Layout
    balance: Balance
    initial: Floats
    keeps_others: bool

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        rows = np.concatenate([atoms.vector, np.ascontiguousarray(atoms.others).view(float)], axis=1)
        if len(rows) == 1 and not self.keeps_others:
            both = self._advance(rows, np.concatenate([edges_um, ends_um]), with_others=False)
            inside, beyond = both[: len(edges_um), 0], both[len(edges_um) :]
        else:
            inside = self._advance(rows[-1:], edges_um, with_others=False)[:, 0]
            beyond = in_few_directions(rows, lambda few: self._advance(few, ends_um, self.keeps_others))
        vector, others = np.split(beyond, [self.layout.size], axis=-1)
        inside = self.balance.restore(inside[:, None], atoms.vector[-1:], edges_um, self.layout)[:, 0]
        vector = np.concatenate(self.balance.restore(vector.copy(), atoms.vector, ends_um, self.layout))
        return inside, Ensemble(vector, np.concatenate(others).view(complex))

    def cross_to(self, atoms: Ensemble, point: Ints, distances_um: Floats) -> Floats:
        def advance(rows: Ints, ends_um: Floats) -> Floats:
            own = Ensemble(atoms.vector[rows], atoms.others[rows])
            return replace(self, keeps_others=False).cross(own, ends_um[:0], ends_um)[1].vector

        return one_by_one(advance, row_of(point, atoms.vector), distances_um)

    def _advance(self, rows: Floats, distances_um: Floats, with_others: bool) -> Floats:
        """[distance, row, number], where a row is y and then the other elements as pairs of real numbers."""
        layout, n_max = self.layout, self.basis.sector.n_max
        kept = lindblad.other_elements(n_max)
        moved = np.zeros((len(distances_um), len(rows), layout.size + with_others * 2 * len(kept)))
        if not rows.any():
            return moved
        y, others = rows[:, : layout.size], np.ascontiguousarray(rows[:, layout.size :]).view(complex)
        is_source = bool(y[:, SOURCE].any())  # the walk never mixes a source with atoms
        start = y[:, SOURCE, None] * self.initial if is_source else y
        shells = lindblad.to_shells(
            n_max, self.basis.to_elements(start[:, SOURCE + 1 : layout.active]), others
        )
        solve = self.gap.produce if is_source else self.gap.advance
        step = max(1, _ELEMENTS_AT_A_TIME // sum(rho.size for rho in shells))
        for first in range(0, len(distances_um), step):
            part = moved[first : first + step]
            found, counters = solve(shells, distances_um[first : first + step])
            main = lindblad.from_shells(found, self.basis.sector)
            part[..., SOURCE] = y[:, SOURCE]
            part[..., SOURCE + 1 : layout.active] = self.basis.from_elements(main)
            part[..., layout.counters] = counters
            if with_others:
                part[..., layout.size :] = lindblad.from_shells(found, kept).view(float)
        # What was counted stays counted. A source also feeds a counter: its atoms that lie above n_max.
        times = distances_um[:, None, None] if is_source else 1
        moved[..., layout.counters] += times * start[:, layout.counters]
        return moved


@dataclass(frozen=True)
class FoilBetweenFields:
    """Each sector crosses the foil by itself. `generator(sector)` gives its complex matrix in 1/um."""

    main: PlainCrossing
    n_max: int
    generator: Callable[[lindblad.Elements], Complexes]

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        inside, beyond = self.main.cross(atoms, edges_um, ends_um)
        every = lindblad.other_sectors(self.n_max)
        bounds = np.cumsum([0, *map(len, every)])
        others = np.zeros((len(beyond.vector), bounds[-1]), complex)
        smallest = _FORBIDDEN * np.abs(atoms.vector).max()
        for sector, (first, end) in zip(every, pairwise(bounds), strict=True):
            elements = atoms.others[:, first:end]
            if np.abs(elements).max(initial=0) > smallest:
                others[:, first:end] = self._advance(sector, elements, ends_um)
        return inside, Ensemble(beyond.vector, others)

    def cross_to(self, atoms: Ensemble, point: Ints, distances_um: Floats) -> Floats:
        return self.main.cross_to(atoms, point, distances_um)

    def _advance(self, sector: lindblad.Elements, elements: Complexes, ends_um: Floats) -> Complexes:
        """A propagator's vectors begin with a source, which these coherences do not have."""
        generator = np.pad(self.generator(sector), (1, 0))
        propagator = Propagator(generator, Layout(0, len(sector), 0, 0), Balance())
        return np.concatenate(propagator.advance(np.pad(elements, ((0, 0), (1, 0))), ends_um))[:, 1:]


class DensityMatrices:
    """The vector y holds the main sector: the populations, and the coherences of equal m and even l - l'.

    Nothing else is needed ahead of the first field or behind the last. A field tells +m from -m, so a
    flight that has one is never `folded`.
    """

    is_fed = True

    def __init__(self, flight: Flight, folded: bool) -> None:
        with_field = [layer for layer, field in enumerate(flight.fields) if field is not None]
        # The layers whose atoms have met a field, and will meet another.
        starts = [layer for layer in with_field if not flight.continues_gap(layer)]
        ends = [layer for layer in with_field if not flight.continues_gap(layer + 1)]
        self._between = range(ends[0], starts[-1]) if with_field else range(0)
        n_max, folded = flight.channels.n_max, folded and not with_field
        self.flight, self.n_max = flight, n_max
        # Between fields a row holds whole density matrices, too large to keep for every point of a scan.
        behind = flight.scanned + 1
        self.condenses_scan = (
            any(flight.fields[behind:])
            and not flight.continues_gap(behind)
            and not flight.births_change_with_scan
        )
        self._populations, self._basis = Populations(flight, folded), real_basis(n_max, folded)
        self.layout = replace(
            self._populations.layout, coherence_count=self._basis.coherence_count, is_signed=True
        )
        self.balance = self._populations.balance
        self._generators = Generators(self._populations, self._basis, self.layout)
        self.initial: Floats = np.zeros(self.layout.size)
        self.initial[self._generators.shared] = self._populations.initial
        self._propagators = flight.remembered(
            DensityMatrices, partial(Propagators, flight, self.layout, self.balance, self._generators.main)
        )
        self._field_gap = lru_cache(maxsize=2 if n_max <= 10 else 1)(self._build_field_gap)

    def crossing(self, layer: int, node: Node) -> EnsembleCrossing:
        medium = self.flight.media[layer]
        material, field = medium.material, medium.field
        is_between = layer in self._between
        if field is not None or (is_between and material.is_vacuum):
            gap = self._field_gap(field or Field(), node)
            return FieldCrossing(gap, self._basis, self.layout, self.balance, self.initial, is_between)
        if material.is_vacuum:
            return PlainCrossing(Gap(self._gap_modes, node, self.balance))
        main = PlainCrossing(self._propagators.through(medium, node.beta_gamma))
        if is_between:
            return FoilBetweenFields(
                main, self.n_max, partial(self._generators.other, medium, node.beta_gamma)
            )
        return main

    def read(self, y: Floats) -> Floats:
        """The population of every state, and then the counters."""
        return self._populations.read(y[..., self._generators.shared])

    def _build_field_gap(self, field: Field, node: Node) -> FieldGap:
        # Phases are linear in 1 / (beta gamma) unless the atom's field grows with its momentum.
        dephasing = node.dephasing_of_bent_phases if field.growth(node.beta_gamma) else node.dephasing
        atom, can_dephase = self.flight.atom, node.rule.can_dephase
        return FieldGap(atom, field, node.beta_gamma, dephasing if can_dephase else None)

    @cached_property
    def _gap_modes(self) -> GapModes:
        return self.flight.remembered(GapModes, self._build_gap_modes)

    def _build_gap_modes(self) -> GapModes:
        vacuum = next(medium for medium in self.flight.media if medium.material.is_vacuum)
        generator = self._generators.main(vacuum, 1.0)
        self.balance.check_generator(generator, self.layout)
        return GapModes(self.flight.atom, self._basis, self.layout, generator)
