"""The state space of levels (n, l), which reaches the shells above n_max. Its rates are in `model/`."""

from functools import cached_property, lru_cache

import numpy as np

from dimusim.atom import stark
from dimusim.exact.equation import SOURCE, Balance, Layout
from dimusim.exact.exponential import Propagator
from dimusim.exact.quadrature import Node
from dimusim.exact.walk import Advances, PlainCrossing, Propagators
from dimusim.model.flight import Flight
from dimusim.model.high_shells import LevelModel
from dimusim.model.high_shells_in_field import LevelsInField, is_across
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.processes import seconds_per_um
from dimusim.support.arrays import Floats


class Levels:
    """A level model as the state space of a flight."""

    condenses_scan = False
    is_fed = True

    def __init__(self, model: LevelModel, flight: Flight) -> None:
        self.model, self.flight, channels = model, flight, flight.channels
        self.layout = layout = Layout(model.count, 0, channels.sinks, len(channels.lines))
        self.tail: Floats = np.zeros(layout.size)  # the part of `initial` that is born above n_max
        if model.count > model.low_levels:
            self.tail[layout.populations] = flight.initial[-1] * model.born_above
        else:
            self.tail[layout.active + ABOVE_N_MAX] = flight.initial[-1]
        self.initial: Floats = self.tail.copy()
        self.initial[1 : 1 + model.low_levels] = np.bincount(model.level_of_state, flight.initial[:-1])
        self._propagators = flight.remembered(
            model, lambda: Propagators(flight, layout, Balance(), self._generator)
        )
        self._field_gap = lru_cache(maxsize=8)(self._build_field_gap)

    def crossing(self, layer: int, node: Node) -> PlainCrossing:
        medium = self.flight.media[layer]
        if medium.field is not None:
            return PlainCrossing(self._field_gap(medium, node.beta_gamma))
        return PlainCrossing(self._propagators.through(medium, node.beta_gamma))

    @cached_property
    def in_field(self) -> LevelsInField:
        return LevelsInField(self.model)

    def _generator(self, medium: Medium, beta_gamma: float) -> Floats:
        return generator_of(self.model.rates(medium, beta_gamma), self.initial, self.layout)

    def _build_field_gap(self, medium: Medium, beta_gamma: float) -> "LevelFieldGap":
        return LevelFieldGap(self, medium, beta_gamma, self._propagators.through(medium, beta_gamma))


def generator_of(rates: Floats, initial: Floats, layout: Layout) -> Floats:
    """G of the master equation, from rates [state, state or counter] and the vector that the source feeds."""
    rates = rates * (1 - np.eye(*rates.shape))
    np.fill_diagonal(rates, -rates[:, : layout.population_count + layout.sink_count].sum(axis=1))
    return np.column_stack([initial, np.pad(rates.T, ((1, 0), (0, 0)))])


class LevelFieldGap:
    """Advances the model's vectors through a field. Inside, each shell's unmixed S level is one more state.

    What is ionised, and what has no time to be mixed, depends on each distance by itself.
    """

    def __init__(self, space: Levels, medium: Medium, beta_gamma: float, without_field: Advances) -> None:
        assert medium.field is not None
        seen_v_m, layout = medium.field.seen_by_atom_v_m(beta_gamma), space.layout
        self._space, self._without_field, self._time_s = space, without_field, seconds_per_um(beta_gamma)
        self._field = float(np.linalg.norm(seen_v_m)) / stark.atomic_field_v_m(medium.atom.species)
        self._rates = space.model.rates(medium, beta_gamma)
        entering, leaving, rates = self._mixed(bool(is_across(seen_v_m)))

        self._wide = wide = Layout(len(rates), 0, layout.sink_count, layout.line_count)
        self._entering, self._leaving = np.zeros((layout.size, wide.size)), np.zeros((wide.size, layout.size))
        self._entering[layout.populations, wide.populations] = entering
        self._leaving[wide.populations, layout.populations] = leaving
        self._entering[layout.counters, wide.counters] = np.eye(layout.size - layout.active)
        self._leaving[wide.counters, layout.counters] = np.eye(layout.size - layout.active)
        self._wide_rates = rates
        self._inside = Propagator(generator_of(rates, space.initial @ self._entering, wide), wide, Balance())

    def advance(self, y: Floats, distances: Floats) -> Floats:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        layout = self._space.layout
        mixed, unmixed, ionized = self._shares(distances)
        if y[:, SOURCE].any():  # the walk never mixes a source with atoms
            made = [self._produced(*one) for one in zip(distances, mixed, unmixed, ionized, strict=True)]
            return np.reshape(made, (-1, 1, layout.size)) * y[:, SOURCE, None]
        moved = np.zeros((len(distances), *y.shape))
        moved[..., layout.counters] = y[:, layout.counters]
        moved[..., layout.active + IONIZED] += ionized @ y.T
        for shares, advance in ((mixed, self._through_field), (unmixed, self._without_field.advance)):
            # Entries that fare alike at every distance go together. At one distance, all can.
            if len(distances) == 1:
                factors, parts = np.ones((1, 1)), shares
            else:
                factors, kind = np.unique(shares, axis=1, return_inverse=True)
                parts = np.arange(factors.shape[1])[:, None] == kind.ravel()
            for factor, part in zip(factors.T, parts, strict=True):
                if (reached := factor > 0).any() and (y * part).any():
                    moved[reached] += factor[reached, None, None] * advance(y * part, distances[reached])
        return moved

    def _through_field(self, y: Floats, distances: Floats) -> Floats:
        return self._inside.advance(y @ self._entering, distances) @ self._leaving

    def _shares(self, distances: Floats) -> Floats:
        """[3, distance, entry]: the shares that feel the field, that have no time to, and that it ionises."""
        layout, in_field, times_s = self._space.layout, self._space.in_field, distances * self._time_s
        level = np.arange(layout.population_count)
        ionized = np.minimum(in_field.ionized_shares(self._field, times_s), 1) * (distances[:, None] > 0)
        is_late = in_field.can_mix(level, self._field) & ~in_field.can_mix(
            level, self._field, times_s[:, None]
        )
        shares = np.zeros((3, len(distances), layout.size))
        shares[..., layout.populations] = (1 - ionized) * ~is_late, (1 - ionized) * is_late, ionized
        return shares

    def _produced(self, distance: float, mixed: Floats, unmixed: Floats, ionized: Floats) -> Floats:
        """What a source of one atom per um leaves. Those with no time to mix have none to decay either."""
        layout, wide, initial = self._space.layout, self._wide, self._space.initial
        fed = initial * mixed
        fed[layout.counters] = initial[layout.counters]
        made = distance * initial * unmixed
        made[SOURCE], made[layout.active + IONIZED] = 1, distance * (initial @ ionized)
        if (share := layout.probability(fed)) > 0:
            generator = generator_of(self._wide_rates, fed / share @ self._entering, wide)
            source = share * np.eye(1, wide.size, SOURCE)
            made += (
                Propagator(generator, wide, Balance()).advance(source, np.array([distance]))[0, 0]
                @ self._leaving
            )
        return made

    def _mixed(self, across: bool) -> tuple[Floats, Floats, Floats]:
        """The shares [level, state] on entering and [state, level] on leaving, and the states' rates."""
        model, in_field, field = self._space.model, self._space.in_field, self._field
        count, shells = model.count, in_field.shells
        mixed = np.flatnonzero(in_field.can_mix(np.arange(count), field))
        members, joins = in_field.members[mixed], in_field.joins(mixed, field)

        entering = np.eye(count, count + len(shells))
        leaving = np.vstack([np.eye(count), (model.n == shells[:, None]) & (model.l == 0)])
        entering[mixed] = leaving[mixed] = 0
        np.add.at(entering, (mixed[:, None], members), joins[:, None] * in_field.entering(mixed, across))
        entering[mixed, count + in_field.shell_of[mixed]] = 1 - joins
        np.add.at(leaving, (mixed[:, None], members), in_field.leaving(mixed, field))

        to_levels, to_counters = np.split(leaving @ self._rates, [count], axis=1)
        state, level = (mixed[own] for own in np.nonzero(to_levels[np.ix_(mixed, mixed)]))
        between_mixed = to_levels[state, level, None] * in_field.after_photon(state, level)
        to_levels[state, level] = 0
        to_states = to_levels @ entering
        np.add.at(to_states, (state[:, None], in_field.members[level]), between_mixed)
        return entering, leaving, np.hstack([to_states, to_counters])
