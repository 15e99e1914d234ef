"""The state space of levels (n, l), which reaches the shells above n_max.

Up to n_max its collision rates are the medium's own, averaged over m. Above, they come from the shipped
table: the target is taken as the sum of Yukawa potentials that best gives the medium's own rates. So the
model follows whatever made those: the screening, the target's electrons, multi-photon exchange, a compound,
unequal masses.
"""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from dimusim.atom import stark
from dimusim.exact.equation import SOURCE, Balance, Layout
from dimusim.exact.exponential import Propagator
from dimusim.exact.quadrature import Node
from dimusim.exact.walk import PlainCrossing, Propagators
from dimusim.model import levels
from dimusim.model.fields import Field
from dimusim.model.flight import Flight
from dimusim.model.levels import (
    Resolution,
    classes_of_states,
    every_level,
    grid_table,
    hats,
    shares_of_m,
    state_shares,
)
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.processes import HBAR_EV_S, FreeAtom, seconds_per_um
from dimusim.support.arrays import Flags, Floats, Ints

_SMOOTHING = 0.02  # keeps the fit unique where a low n_max says little about the screening


class LevelCollisions(NamedTuple):
    """The collision rates in one material, in 1/um, from each level up to n_max."""

    bound: Floats  # [initial, final]
    above: Floats
    ionized: Floats
    strengths: Floats  # of each Yukawa potential of the table


@dataclass(frozen=True, eq=False)
class LevelRates:
    """What the level models of one kind of atom share, whatever their resolution."""

    atom: FreeAtom
    initial: Floats  # as in `Flight`

    @property
    def n_max(self) -> int:
        return self.atom.channels.n_max

    @cached_property
    def by_parity(self) -> bool:
        """Whether atoms with odd l - m are followed apart: if the beam has any. It doubles the model."""
        return bool(self.initial[:-1] @ self.atom.channels.basis.is_odd)

    @cached_property
    def level_of_state(self) -> Ints:
        return classes_of_states(self.n_max, self.by_parity)

    def collisions(self, medium: Medium, beta_gamma: float) -> LevelCollisions:
        factors = medium.factors(beta_gamma)
        parts = [[factor * part for part in self._at_node(medium, i)] for i, factor in factors.items() if i]
        return LevelCollisions(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))

    def _at_node(self, medium: Medium, index: int) -> LevelCollisions:
        if (medium, index) not in self._known:
            average, total = self._averaging
            rates = (average @ medium.rates[index] @ total).toarray()
            bound, sinks = np.split(rates, [len(rates)], axis=1)
            np.fill_diagonal(bound, 0)
            known = bound, sinks[:, ABOVE_N_MAX], sinks[:, IONIZED]
            even = slice(self.n_max * (self.n_max + 1) // 2)
            strengths = _fit_strengths(self.n_max, bound[even, even], known[1][even], known[2][even])
            self._known[medium, index] = LevelCollisions(*known, strengths)
        return self._known[medium, index]

    @cached_property
    def _known(self) -> dict[tuple[Medium, int], LevelCollisions]:
        return {}

    @cached_property
    def _averaging(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Matrices that average the initial states of each level, and that sum the final ones."""
        levels, sinks = self.level_of_state, self.atom.channels.sinks
        shares = state_shares(self.n_max) * (self.by_parity | ~self.atom.channels.basis.is_odd)
        average = sparse.csr_array((shares, (levels, np.arange(len(levels)))))
        average.eliminate_zeros()
        columns = np.append(levels, levels.max() + 1 + np.arange(sinks))
        return average, sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)))


def generator_of(rates: Floats, initial: Floats, layout: Layout) -> Floats:
    """G of the master equation, from rates [state, state or counter] and the vector that the source feeds."""
    rates = rates * (1 - np.eye(*rates.shape))
    np.fill_diagonal(rates, -rates[:, : layout.population_count + layout.sink_count].sum(axis=1))
    return np.column_stack([initial, np.pad(rates.T, ((1, 0), (0, 0)))])


def _by_distance(n_max: int, bound: Floats, above: Floats, ionized: Floats) -> Floats:
    """For each shell, its mean rates into itself, other shells, those above n_max and the continuum."""
    n = every_level(n_max)[0]
    within = np.sum(bound * (n[:, None] == n), axis=-1)
    rates = np.stack([within, bound.sum(axis=-1) - within, above, ionized], axis=-1)
    return np.add.reduceat(rates, np.flatnonzero(np.diff(n, prepend=0)), axis=-2)


@cache
def _table_by_distance(n_max: int) -> Floats:
    rows = np.concatenate([levels.shell_rates(n).collisions for n in range(1, n_max + 1)], axis=1)
    bound = rows[..., : rows.shape[1]] * (1 - np.eye(rows.shape[1]))
    return _by_distance(n_max, bound, rows[..., rows.shape[1] : -1].sum(axis=-1), rows[..., -1])


def _fit_strengths(n_max: int, bound: Floats, above: Floats, ionized: Floats) -> Floats:
    """By least squares of the relative differences, with most weight on the top shells."""
    known = _by_distance(n_max, bound, above, ionized)
    size = known + 0.01 * known.sum(axis=1, keepdims=True)
    weight = (np.arange(1, n_max + 1)[:, None] / n_max) ** 6 / size
    design = (_table_by_distance(n_max) * weight).reshape(len(levels.SCREENING_MOMENTA), -1).T
    norms = np.linalg.norm(design, axis=0)
    system = np.vstack([design / norms, _SMOOTHING * np.eye(len(norms))])
    return nnls(system, np.append(known * weight, 0 * norms))[0] / norms


# The level model in a gap with a field, where m about the field's axis takes the place of l.
#
# The field mixes the levels l = |m|, ..., n - 1 of a shell, so an atom decays at their mean rate, and only
# m = 0 can annihilate. The S level joins in as far as the Stark energy outweighs its shift and width. Shells
# that the field cannot mix keep their l, and those that it ionises are lost at the gap's first face.

_LOSS_OF_M = 0.75  # in a decay it is |m|/l on average, and the levels just above l = |m| radiate most
_HIGHEST_STARK_SHELL = 30  # higher shells ionise as this one does, at the same n^4 F


@dataclass(frozen=True)
class GapPropagator:
    """Advances the model's vectors through a gap, by way of the states in the field."""

    entering: Floats
    inside: Propagator
    leaving: Floats

    def advance(self, y: Floats, distances: Floats) -> Floats:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        moved = self.inside.advance(y @ self.entering, distances) @ self.leaving
        moved[distances == 0] = y
        return moved


class LevelFieldGap:
    """Its vector has a state |m| for each level (n, l) of the model, then each shell's unmixed S level."""

    def __init__(
        self,
        n: Ints,
        l: Ints,
        is_odd: Flags,
        atom: FreeAtom,
        field_v_m: Floats,
        beta_gamma: float,
        path_um: float,
    ) -> None:
        """`field_v_m` is the vector in the atom's frame, with z along the flight."""
        self._n, self._l, self._atom = n, l, atom
        self._field = float(np.linalg.norm(field_v_m)) / stark.atomic_field_v_m(atom.species)
        self._is_across = bool(np.hypot(*field_v_m[:2]) > abs(field_v_m[2]))
        self._time_s = path_um * seconds_per_um(beta_gamma)
        shells, count = np.unique(n), len(n)
        self._ionized = self._ionized_shares(shells)[np.searchsorted(shells, n)]

        self._entering = np.eye(count, count + len(shells))  # [level, state]
        self._leaving = np.vstack([np.eye(count), (n == shells[:, None]) & (l == 0)])  # [state, level]
        self._mixed: list[Ints] = []  # the levels of each shell and parity that the field mixes
        for lone_s, shell in enumerate(shells.tolist(), count):
            for odd in np.unique(is_odd[n == shell]).tolist():
                self._mix(np.flatnonzero((n == shell) & (is_odd == odd)), odd, lone_s)

    def propagator(self, rates: Floats, initial: Floats, layout: Layout) -> GapPropagator:
        """From a model's decay rates [level, level or counter], initial vector and layout."""
        count, states = self._entering.shape
        wide = Layout(states, 0, layout.sink_count, layout.line_count)
        entering, leaving = np.zeros((layout.size, wide.size)), np.zeros((wide.size, layout.size))
        entering[layout.populations, wide.populations] = (1 - self._ionized[:, None]) * self._entering
        entering[layout.populations, wide.active + IONIZED] = self._ionized
        leaving[wide.populations, layout.populations] = self._leaving
        entering[layout.counters, wide.counters] = np.eye(layout.size - layout.active)
        leaving[wide.counters, layout.counters] = np.eye(layout.size - layout.active)
        entering[SOURCE, SOURCE] = leaving[SOURCE, SOURCE] = 1

        to_levels, to_counters = np.split(self._leaving @ rates, [count], axis=1)
        mixed_rates = np.hstack([self._to_states(to_levels), to_counters])
        generator = generator_of(mixed_rates, initial @ entering, wide)
        return GapPropagator(entering, Propagator(generator, wide, Balance()), leaving)

    def _mix(self, own: Ints, is_odd: bool, lone_s: int) -> None:
        atom, n = self._atom, int(self._n[own[0]])
        # The Stark energy is the element between S and P. Shifts and widths fall as 1/n^3.
        stark_ev = stark.hartree_ev(atom.species) * self._field * n * np.sqrt(0.75 * (n * n - 1))
        known = min(n, len(atom.shifts_ev))
        s, p, d = np.pad(atom.shifts_ev[known - 1, :known], (0, 2))[:3] * (known / n) ** 3
        is_whole = self._l[own[-1]] == n - 1
        if not (is_whole and self._time_s * (stark_ev - abs(p - d)) > HBAR_EV_S):
            return
        s_rate, p_rate = atom.sink_rates_per_s(np.array([n, n]), np.arange(2)).sum(axis=1)
        s_width_ev = HBAR_EV_S * (s_rate - p_rate)
        s_joins = stark_ev**2 / (stark_ev**2 + (s - p) ** 2 + s_width_ev**2 / 4)

        entering, leaving = _between_l_and_m(tuple(self._l[own].tolist()), self._is_across, is_odd)
        block = np.ix_(own, own)
        self._entering[block], self._leaving[block] = entering, leaving
        self._mixed.append(own)
        if is_odd:
            return
        self._entering[own[0], [own[0], lone_s]] = s_joins, 1 - s_joins
        self._leaving[own[0], own[0]] *= s_joins
        self._leaving[own[0]] /= self._leaving[own[0]].sum()

    def _to_states(self, to_levels: Floats) -> Floats:
        """Radiative rates into levels, as rates into states. Between mixed shells |m| falls a little."""
        rates = to_levels @ self._entering
        for final in self._mixed:
            mixed = np.concatenate(self._mixed)
            into_shell = to_levels[np.ix_(mixed, final)]
            rates[mixed] -= into_shell @ self._entering[final]
            kept = hats(self._l[mixed] - _LOSS_OF_M, self._l[final])
            rates[np.ix_(mixed, final)] += into_shell.sum(axis=1, keepdims=True) * kept
        return np.maximum(rates, 0)

    def _ionized_shares(self, shells: Ints) -> Floats:
        """Of each shell of the grid: the mean over the shells that it stands for, weighted as 1/n^3."""
        every = np.arange(1, 2 * shells[-1] if np.any(np.diff(shells) > 1) else shells[-1] + 1)
        shares = (every**4.0 * self._field > 1).astype(float)
        hartree_per_s = stark.hartree_ev(self._atom.species) / HBAR_EV_S
        reference = np.minimum(every, _HIGHEST_STARK_SHELL)
        is_open = (every**4.0 * self._field > 0.03) & (shares == 0)
        for n in np.unique(reference[is_open]).tolist():
            chosen = is_open & (reference == n)
            ratio = every[chosen] / n
            rates = stark.field_ionization_rates(n, n // 3, self._field * ratio**4) / ratio[:, None] ** 3
            shares[chosen] = -np.expm1(-rates * hartree_per_s * self._time_s).mean(axis=1)
        weights = hats(-1 / every, -1 / shells) / every[:, None] ** 3.0
        return shares @ weights / weights.sum(axis=0)


@cache
def _between_l_and_m(nodes: tuple[int, ...], is_across: bool, is_odd: bool) -> tuple[Floats, Floats]:
    """The shares [l, |m|] and [|m|, l] within a shell, where both take these values."""
    onto_nodes = hats(np.arange(nodes[-1] + 1), np.array(nodes))
    entering = np.array([shares_of_m(l, is_across, is_odd) @ onto_nodes[: l + 1] for l in nodes])
    return entering, np.array([onto_nodes[m:].mean(axis=0) for m in nodes])


class LevelModel:
    """The rates between the levels of a grid: cut off at n_max as the exact ones are, or reaching all shells.

    Its vector holds the source, the levels and the counters. If it is not `cut_off`, no atom is lost above
    n_max, and that counter holds the annihilation there.
    """

    def __init__(self, rates: LevelRates, resolution: Resolution, cut_off: bool = False) -> None:
        channels = rates.atom.channels
        self._rates, self._cut_off = rates, cut_off
        self._table = grid_table(rates.n_max, resolution, rates.by_parity)
        self.low_levels = int(np.sum(self._table.n <= rates.n_max))
        self._count = self.low_levels if cut_off else len(self._table.n)
        self.layout = Layout(self._count, 0, channels.sinks, len(channels.lines))
        self.initial: Floats = np.zeros(self.layout.size)
        self.initial[1 : 1 + self.low_levels] = np.bincount(rates.level_of_state, rates.initial[:-1])
        if cut_off:
            self.initial[self.layout.active + ABOVE_N_MAX] = rates.initial[-1]
        else:
            self.initial[self.layout.populations] += rates.initial[-1] * self._table.born_above
        self._free_rates = self._of_free_atom()

    def generator(self, medium: Medium, beta_gamma: float) -> Floats:
        """G in 1/um, without the medium's field."""
        rates = self._free_rates / beta_gamma  # [level, level or counter]
        if medium.collisions:
            self._add_collisions(rates, medium, beta_gamma)
        return generator_of(rates, self.initial, self.layout)

    def through_field(self, field: Field, beta_gamma: float, path_um: float) -> GapPropagator:
        table, count = self._table, self._count
        n, l, is_odd = table.n[:count], table.l[:count], table.is_odd[:count]
        seen_v_m = field.seen_by_atom_v_m(beta_gamma)
        gap = LevelFieldGap(n, l, is_odd, self._rates.atom, seen_v_m, beta_gamma, path_um)
        return gap.propagator(self._free_rates / beta_gamma, self.initial, self.layout)

    def _add_collisions(self, rates: Floats, medium: Medium, beta_gamma: float) -> None:
        known, low, count = self._rates.collisions(medium, beta_gamma), self.low_levels, self._count
        rates[:low, :low] += known.bound
        rates[:low, count + IONIZED] += known.ionized
        if self._cut_off:
            rates[:, count + ABOVE_N_MAX] += known.above
            return
        modelled = np.tensordot(known.strengths, self._table.collisions, axes=1)
        # The medium knows how many atoms go above n_max, and the table where they go.
        upward = modelled[:low, low:count] / modelled[:low, low:count].sum(axis=1, keepdims=True)
        if not self._rates.atom.species.has_equal_masses:
            upward = self._with_even_steps(upward, known.bound)
        rates[:low, low:count] += known.above[:, None] * upward
        rates[low:, :count] += modelled[low:, :count]
        rates[low:, count + IONIZED] += modelled[low:, count]

    def _with_even_steps(self, upward: Floats, bound: Floats) -> Floats:
        """The shares [level up to n_max, level above], with the even l - l' that unequal masses allow.

        The table has none. So each shell above n_max takes them as the shell n_max does in `bound`.
        """
        (n, l, is_odd), low = self._table[:3], self.low_levels
        top = np.flatnonzero(n == self._rates.n_max)
        into_top = bound[:, top] / np.maximum(bound[:, top].sum(axis=1, keepdims=True), 1e-300)
        even = into_top * ((l[:low, None] - l[top]) % 2 == 0)
        shares = upward * (1 - even.sum(axis=1, keepdims=True))
        for shell, odd in set(zip(n[low:], is_odd[low:], strict=True)):
            final, like = (n[low:] == shell) & (is_odd[low:] == odd), is_odd[top] == odd
            into_shell = upward[:, n[low:] == shell].sum(axis=1, keepdims=True)
            shares[:, final] += into_shell * (even[:, like] @ hats(l[top[like]], l[low:][final]))
        return shares

    def _of_free_atom(self) -> Floats:
        """Its processes in 1/um at beta gamma = 1, indexed [level, level or counter]."""
        atom, count = self._rates.atom, self._count
        n, l = self._table.n[:count], self._table.l[:count]
        between = np.sum([self._table.rates_per_s(atom, one, count) for one in atom.transitions], axis=0)
        rates = np.hstack([between, atom.sink_rates_per_s(n, l), np.zeros((count, self.layout.line_count))])
        upper, lower = np.nonzero(between[: self.low_levels])
        np.add.at(rates, (upper, count + atom.channels.line(n[upper], n[lower])), between[upper, lower])
        return rates * seconds_per_um(1)


class Levels:
    """A level model as the state space of a flight."""

    condenses_scan = False

    def __init__(self, model: LevelModel, flight: Flight) -> None:
        self.model, self.flight, self.layout, self.initial = model, flight, model.layout, model.initial
        self._propagators = Propagators(flight, model.layout, Balance(), model.generator)
        self._through_field = lru_cache(maxsize=8)(model.through_field)

    def crossing(self, layer: int, node: Node) -> PlainCrossing:
        medium = self.flight.media[layer]
        if medium.field is not None:
            return PlainCrossing(
                self._through_field(medium.field, node.beta_gamma, self.flight.paths_um[layer])
            )
        return PlainCrossing(self._propagators.through(medium, node.beta_gamma))
