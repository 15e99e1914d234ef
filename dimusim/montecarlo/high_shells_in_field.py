"""Atoms of the level model in a field, which each sees with its own strength. All take one jump at a time.

A mixed state is each level of its shell for a share of the time. So it jumps as one of them would, which is
drawn by that share and by its rate. `model/high_shells_in_field.py` has the rules.
"""

from itertools import count
from typing import Any, NamedTuple, Self

import numpy as np

from dimusim.atom import stark
from dimusim.model.fields import Field
from dimusim.model.high_shells import LevelModel
from dimusim.model.high_shells_in_field import LevelsInField, is_across
from dimusim.model.outcomes import IONIZED
from dimusim.model.processes import seconds_per_um
from dimusim.montecarlo.atoms import COLLISION, DECAY, Atoms, Jumps
from dimusim.montecarlo.jumps import JumpTable, pick_jump, pick_slot
from dimusim.products.draws import Draws, choose_columns, cumulative
from dimusim.support.arrays import Flags, Floats, Ints

_LONGEST_UM = 1e50  # stands for a path without end
_LEAVING = 3  # a branch of an atom's random numbers


class FieldVisit(NamedTuple):
    """For each atom of a chunk, its stay in one field. Segments that share the field continue it."""

    field: Any  # the Field, or None
    strength: Floats  # in its frame, in atomic units
    is_mixed: Flags  # whether its level stands for the state |m| = l
    time_s: Floats  # since it entered
    changes: Ints  # of its level or its field so far. Its fate in the field is drawn anew after each

    @classmethod
    def none_yet(cls, atoms: int) -> Self:
        return cls(
            np.full(atoms, None),
            np.zeros(atoms),
            np.zeros(atoms, bool),
            np.zeros(atoms),
            np.zeros(atoms, int),
        )


class FieldStepper:
    """Threads may share it."""

    def __init__(self, model: LevelModel, in_field: LevelsInField) -> None:
        self._count, self._in_field = model.count, in_field
        self._unit_v_m = stark.atomic_field_v_m(model.atom.species)
        self._true_shells = cumulative(in_field.stands_for)

    def change_field(
        self, visit: FieldVisit, level: Ints, rows: Ints, field: Field | None, draws: Draws
    ) -> None:
        """End the visits of those of these atoms that come into another field, or into none."""
        is_new = visit.field[rows] != field
        rows, draws = rows[is_new], draws[is_new]
        mixed = rows[is_mixed := visit.is_mixed[rows]]
        shares = self._in_field.leaving(level[mixed], visit.strength[mixed])
        uniform = draws[is_mixed].branch(_LEAVING).after(visit.changes[mixed]).uniform(0)
        level[mixed] = self._member(level[mixed], shares, uniform)
        visit.field[rows], visit.is_mixed[rows], visit.time_s[rows] = field, False, 0
        visit.changes[rows] += 1

    def cross(
        self,
        atoms: Atoms,
        visit: FieldVisit,
        rows: Ints,
        seen_v_m: Floats,
        table: JumpTable,
        path_um: Floats,
        leg: int,
    ) -> Jumps:
        """Fly these `rows` of the chunk, whose copies `atoms` holds, and update their states."""
        assert atoms.momenta is not None
        in_field, state, path_um = self._in_field, atoms.state.astype(int), np.minimum(path_um, _LONGEST_UM)
        field, across = np.linalg.norm(seen_v_m, axis=-1) / self._unit_v_m, is_across(seen_v_m)
        per_um_s = seconds_per_um(1) * atoms.momenta.weights[0]
        visit.strength[rows] = field
        visit.time_s[rows] += path_um * per_um_s
        is_mixed, changes, time_s = visit.is_mixed[rows], visit.changes[rows], visit.time_s[rows]
        position_um, own, draws, found = np.zeros(len(rows)), np.arange(len(rows)), Draws(atoms.key), []
        is_fresh = np.ones(len(rows), bool)  # no photon has brought it to its shell, so it may be ionised

        for step in count():
            fate, chance = draws[own].branch(0).after(changes[own]), draws[own].branch(1 + leg).branch(step)
            joins = ~is_mixed[own] & in_field.can_mix(state[own], field[own], time_s[own])
            joins &= fate.uniform(0) < in_field.joins(state[own], field[own])
            new = own[joins]
            state[new] = self._member(
                state[new], in_field.entering(state[new], across[new]), fate[joins].uniform(1)
            )
            is_mixed[new] = True

            rates = self._rates(atoms, own, table, state[own], is_mixed[own], field[own])
            level, after, cause, free_um = self._next_jump(table, *rates, state[own], chance)
            ionizing = np.where(is_fresh[own], self._ionization_rate_per_s(state[own], field[own], fate), 0)
            with np.errstate(divide="ignore", over="ignore"):
                ionized_um = -np.log(chance.uniform(3)) / (ionizing * per_um_s[own])
            # As in the master equation, ionisation comes before any decay.
            is_ionized = ionized_um < np.where(cause == COLLISION, free_um, path_um[own] - position_um[own])
            after[is_ionized], cause[is_ionized] = self._count + IONIZED, DECAY
            position_um[own] += np.where(is_ionized, ionized_um, free_um)

            has_jumped = position_um[own] < path_um[own]
            own, level, after = own[has_jumped], level[has_jumped], after[has_jumped]
            cause, chance = cause[has_jumped], chance[has_jumped]
            found.append((own, level, after, cause, position_um[own]))
            is_bound = after < self._count
            keeps_m = is_bound & is_mixed[own] & (cause == DECAY)
            keeps_m[keeps_m] = in_field.can_mix(after[keeps_m], field[own[keeps_m]])
            shares = in_field.after_photon(state[own[keeps_m]], after[keeps_m])
            state[own], is_mixed[own], is_fresh[own] = after, keeps_m, cause == COLLISION
            state[own[keeps_m]] = self._member(after[keeps_m], shares, chance[keeps_m].uniform(4))
            changes[own] += 1
            if not len(own := own[is_bound]):
                break

        atoms.state[:], visit.is_mixed[rows], visit.changes[rows] = state, is_mixed, changes
        return Jumps(*map(np.concatenate, zip(*found, strict=True)))

    def _rates(
        self, atoms: Atoms, own: Ints, table: JumpTable, state: Ints, is_mixed: Flags, field: Floats
    ) -> tuple[Floats, Ints]:
        """[atom, (process, member)] in 1/um, and the rows of the jump table that they belong to."""
        assert atoms.momenta is not None
        members = self._in_field.members[state]
        shares = np.zeros(members.shape)
        shares[np.arange(len(state)), np.argmax(members == state[:, None], axis=1)] = 1
        shares[is_mixed] = self._in_field.leaving(state[is_mixed], field[is_mixed])
        weights = atoms.momenta.weights[: len(table.rate_per_um) // self._count, own].T
        process = np.arange(weights.shape[1])
        process = process + (process > 0) * atoms.momenta.node[own, None].astype(int)
        rows = process[:, :, None] * self._count + members[:, None, :]
        rates = weights[:, :, None] * shares[:, None, :] * table.rate_per_um[rows]
        return rates.reshape(len(own), -1), rows.reshape(len(own), -1)

    def _next_jump(
        self, table: JumpTable, rates: Floats, rows: Ints, state: Ints, chance: Draws
    ) -> tuple[Ints, Ints, Ints, Floats]:
        """The level that jumps, where to, by what cause, and after what path."""
        running = np.cumsum(rates, axis=1)
        chosen = np.sum(running[:, :-1] < chance.uniform(0)[:, None] * running[:, -1:], axis=1)
        row, bits = rows[np.arange(len(state)), chosen], chance.bits(1)
        after, cause = pick_jump(table.slots[pick_slot(table.slot_range[row], bits)], bits)
        with np.errstate(divide="ignore"):
            free_um = -np.log(chance.uniform(2)) / running[:, -1]
        return row % self._count, after.astype(int), cause.astype(int), free_um

    def _ionization_rate_per_s(self, state: Ints, field: Floats, fate: Draws) -> Floats:
        in_field = self._in_field
        true_shell = choose_columns(self._true_shells, in_field.shell_of[state], fate.uniform(2))
        return in_field.ionization_rate_per_s(in_field.true_shells[true_shell], field, fate.uniform(3))

    def _member(self, level: Ints, shares: Floats, uniform: Floats) -> Ints:
        """One of each level's family, by these shares [level, member]."""
        return self._in_field.members[level, np.sum(cumulative(shares) < uniform[:, None], axis=1)]
