"""Atoms that have been above n_max. From then on they jump between levels, at the rates of `converged`.

Without a field the compiled Monte Carlo flies them, with levels as its states. In a field each atom has its
own Stark states, and `high_shells_in_field.py` steps them.
"""

import threading
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from dimusim.atom.states import state_index
from dimusim.model.fields import Field
from dimusim.model.high_shells import FINE, LevelModel, LevelRates
from dimusim.model.high_shells_in_field import LevelsInField
from dimusim.model.levels import alignment
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX, SURVIVED
from dimusim.model.paths import Segments
from dimusim.model.processes import FreeAtom
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import COLLISION, Atoms, Endpoints, Jumps, Momenta, is_photon
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.high_shells_in_field import FieldStepper, FieldVisit
from dimusim.montecarlo.jumps import JumpTable, RateCrossing, table_of
from dimusim.products.draws import Draws, choose_columns, cumulative, groups
from dimusim.support.arrays import Flags, Floats, Ints

_NOT_HIGH = -1  # as a level: the atom has not been above n_max, or has ended
_BIRTH, _LAST_M, _SEGMENTS = range(3)  # branches of an atom's random numbers


class MaterialTables(NamedTuple):
    jumps: JumpTable
    upward: Floats  # [node, level up to n_max, level above]: running shares of where a collision leads


class LevelTables:
    """The level model of one kind of atom. A medium's tables are made when an atom first needs them."""

    def __init__(self, atom: FreeAtom, initial: Floats) -> None:
        self.model = LevelModel(LevelRates(atom, initial), FINE)
        self._of_medium: WeakKeyDictionary[Medium, MaterialTables] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def of(self, medium: Medium) -> MaterialTables:
        model = self.model
        with self._lock:
            if medium not in self._of_medium:
                rates = self._processes(medium)
                upward = [one[: model.low_levels, model.low_levels : model.count] for one in rates[1:]]
                self._of_medium[medium] = MaterialTables(
                    table_of([sparse.csr_array(one) for one in rates]),
                    cumulative(np.array(upward) + 1e-300) if upward else np.zeros(0),
                )
            return self._of_medium[medium]

    @cached_property
    def stepper(self) -> FieldStepper:
        return FieldStepper(self.model, LevelsInField(self.model))

    def _processes(self, medium: Medium) -> list[Floats]:
        """The rates [level, level or sink] of each of `medium.rates`."""
        columns = self.model.count + medium.channels.sinks
        return [self.model.process(medium, index)[:, :columns] for index in range(len(medium.rates))]


class HighShellAtoms:
    """Follows those of a chunk's atoms that go above n_max, segment by segment."""

    def __init__(self, tables: LevelTables, atoms: Atoms, beta_gamma: Floats, axes: Floats | None) -> None:
        assert atoms.momenta is not None
        self._tables, self._model, self._channels = tables, tables.model, tables.model.atom.channels
        self._momenta, self._beta_gamma, self._axes = atoms.momenta, beta_gamma, axes
        self._keys, count = atoms.key, len(atoms.key)
        self._crossing = RateCrossing(self._model.count)
        self._level = np.full(count, _NOT_HIGH, np.int16)
        self._last_level, self._sink = self._level.copy(), np.full(count, SURVIVED, np.int16)
        self._has_radiated, self.by_field = np.zeros((2, count), bool)
        self._visit = None if axes is None else FieldVisit.none_yet(count)
        born = np.flatnonzero(atoms.state == self._channels.states + ABOVE_N_MAX)
        shares = cumulative(self._model.born_above)
        self._level[born] = np.searchsorted(shares, self._draws(born).branch(_BIRTH).uniform(0))

    def is_flying(self, rows: Ints) -> Flags:
        return self._level[rows] != _NOT_HIGH

    def cross(
        self,
        segments: Segments,
        medium: Medium,
        field: Field | None,
        low_jumps: Jumps,
        flown_um: Floats,
        place: Ints,
        ends: Endpoints,
    ) -> Jumps:
        """Take over the atoms that `low_jumps` send above n_max, and fly all through their segments.

        It moves `ends` on, and returns the photons, with the first state of each level.
        """
        start_um = np.zeros(len(segments.rows))
        rising = low_jumps.select(np.flatnonzero(low_jumps.after == self._channels.states + ABOVE_N_MAX))
        if len(rising.atom):
            self._level[rising.atom] = self._levels_reached(rising, medium)
            start_um[np.searchsorted(segments.rows, rising.atom)] = rising.position_um
        own = np.flatnonzero(self.is_flying(segments.rows))
        rows, start_um = segments.rows[own], start_um[own]
        if not len(rows):
            return low_jumps.select(rows)
        if self._visit is not None:
            self._tables.stepper.change_field(self._visit, self._level, rows, field, self._draws(rows))

        draws = self._draws(rows).branch(_SEGMENTS)
        momenta = Momenta(self._momenta.node.take(rows), self._momenta.weights.take(rows, 1))
        atoms = Atoms(draws.keys, self._level[rows].astype(np.uint16), momenta, None)
        path_um, table = segments.length_um[own] - start_um, self._tables.of(medium).jumps
        if field is None:
            jumps = self._crossing.cross(table, atoms, segments.medium, path_um, segments.number, Recording())
        else:
            assert self._visit is not None
            assert self._axes is not None
            seen_v_m = field.seen_by_atom_v_m(self._beta_gamma[rows], self._axes[rows])
            jumps = self._tables.stepper.cross(
                atoms, self._visit, rows, seen_v_m, table, path_um, segments.number
            )
        jumps = jumps._replace(atom=rows[jumps.atom], position_um=start_um[jumps.atom] + jumps.position_um)
        self._note(rows, atoms.state, jumps, place, flown_um, ends)
        return self._photons(jumps)

    def finish(self, ends: Endpoints, last_place: int, exit_um: Floats) -> None:
        """Give each of these atoms its true sink and last state, and move the survivors to their exit."""
        survivors = np.flatnonzero(self._level != _NOT_HIGH)
        if self._visit is not None:
            self._tables.stepper.change_field(
                self._visit, self._level, survivors, None, self._draws(survivors)
            )
        self._last_level[survivors] = self._level[survivors]
        ends.layer[survivors], ends.position_um[survivors] = last_place, exit_um[survivors]
        rows = np.flatnonzero(self._last_level != _NOT_HIGH)
        sink = self._sink[rows]
        ends.sink[rows] = np.where(sink == ABOVE_N_MAX, self._channels.high_annihilation, sink)
        ends.last_state[rows] = self._last_states(rows)

    def _draws(self, rows: Ints) -> Draws:
        return Draws(streams.branch_keys(self._keys[rows], streams.HIGH_SHELL_DRAW))

    def _levels_reached(self, rising: Jumps, medium: Medium) -> Ints:
        model, upward = self._model, self._tables.of(medium).upward
        row = (
            self._momenta.node[rising.atom].astype(int) * model.low_levels
            + model.level_of_state[rising.before]
        )
        return model.low_levels + choose_columns(
            upward, row, self._draws(rising.atom).branch(_BIRTH).uniform(0)
        )

    def _note(
        self, rows: Ints, reached: Ints, jumps: Jumps, place: Ints, flown_um: Floats, ends: Endpoints
    ) -> None:
        count = self._model.count
        self._level[rows] = np.where(reached < count, reached.astype(np.int16), _NOT_HIGH)
        last = jumps.select(np.flatnonzero(jumps.after >= count))
        self._last_level[last.atom], self._sink[last.atom] = last.before, last.after - count
        ends.layer[last.atom], ends.position_um[last.atom] = (
            place[last.atom],
            flown_um[last.atom] + last.position_um,
        )
        self.by_field[last.by_field(count)] = True
        np.add.at(ends.collisions, jumps.atom[jumps.cause == COLLISION], np.int32(1))

    def _photons(self, jumps: Jumps) -> Jumps:
        model = self._model
        photons = jumps.select(np.flatnonzero(is_photon(jumps.after, jumps.cause, model.count)))
        self._has_radiated[photons.atom] = True
        first_state = state_index(model.n, model.l, -model.l)
        return photons._replace(before=first_state[photons.before], after=first_state[photons.after])

    def _last_states(self, rows: Ints) -> Ints:
        """The model has no m. It is drawn as kicks across the flight leave it, or evenly after a photon."""
        model, level = self._model, self._last_level[rows]
        l, uniform = model.l[level], self._draws(rows).branch(_LAST_M).uniform(0)
        m = (uniform * (2 * l + 1)).astype(int) - l
        kicked = np.flatnonzero(~self._has_radiated[rows] & (l > 0))
        for label, own in groups(2 * l[kicked] + model.is_odd[level[kicked]]):
            shares = cumulative(alignment(label // 2, bool(label % 2)))
            m[kicked[own]] = np.searchsorted(shares, uniform[kicked[own]]) - label // 2
        return state_index(model.n[level], l, m)
