"""Quantum trajectories as a way of crossing media: the tables that they read, filled from the model."""

from collections.abc import Sequence
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dimusim.atom import stark
from dimusim.atom.states import state_count
from dimusim.collisions.amplitudes import Amplitudes, elements
from dimusim.model.basis import Basis
from dimusim.model.fields import Field, eigenstates_of_ly
from dimusim.model.medium import Medium, WeightedAmplitudes
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.processes import HBAR_EV_S, FreeAtom, seconds_per_um
from dimusim.montecarlo.atoms import Atoms, Jumps, Momenta
from dimusim.montecarlo.counting import Recording, Workspace, make_grid, record_jumps
from dimusim.montecarlo.streams import leg_offset
from dimusim.montecarlo.trajectories.collapses import Checkpoints, Passage, fly_atoms
from dimusim.montecarlo.trajectories.gas import cross_gas_in_field
from dimusim.montecarlo.trajectories.motion import NEVER_UM
from dimusim.montecarlo.trajectories.state import (
    BLOCK_OF,
    FIELD_STEPS,
    FIRST_PAIR,
    FIRST_SLOT,
    L_AT,
    SIZE,
    STATE_AT,
    WEAKEST_FIELD,
    CollapseTables,
    FieldTables,
    first_block,
    room_for_an_atom,
)
from dimusim.support.arrays import Complexes, Floats, Ints

_radiation: WeakKeyDictionary[FreeAtom, Floats] = WeakKeyDictionary()  # the same in every medium


def collapse_tables(medium: Medium) -> CollapseTables:
    """The tables of a coherent medium. They do not depend on its field."""
    assert medium.amplitudes is not None
    atom, channels = medium.atom, medium.channels
    states, blocks, (one, other) = channels.states, first_block(channels.n_max + 1), _pairs(channels.n_max)
    collisions = [_merged(parts) for parts in medium.amplitudes]
    operators, element_at = _operators(atom, collisions)

    # [process, channel, pair of slots]. The channels are the final blocks, and then the sinks.
    rates = np.zeros((len(element_at), blocks + channels.sinks, len(one)))
    if atom not in _radiation:
        _radiation[atom] = _rates_to_blocks(operators[: len(atom.transitions)], element_at[0], blocks)
    rates[0, :blocks] = _radiation[atom]
    for process in range(1, len(element_at)):
        rates[process, :blocks] = _rates_to_blocks(operators, element_at[process], blocks)
    rates[0, blocks:] = atom.rates[:, states:].toarray()[one].T * (one == other)
    for node, amplitudes in enumerate(collisions):
        breakup = _on_pairs(amplitudes) - rates[1 + node].sum(axis=0)
        ionized = medium.ionized_shares(node, one, other) * breakup
        rates[1 + node, [blocks + IONIZED, blocks + ABOVE_N_MAX]] = ionized, breakup - ionized

    shift = atom.wave_numbers.real[STATE_AT[:states]]
    return CollapseTables(shift, rates.sum(axis=1), *_ranked(rates, channels.n_max), operators, element_at)


def _merged(parts: WeightedAmplitudes) -> Amplitudes:
    """The amplitudes of a material, with their squares in 1/um."""
    loss = [np.sum([weight * one.loss[n] for weight, one in parts], axis=0) for n in range(parts[0][1].n_max)]
    scaled = [{key: weight**0.5 * values for key, values in one.distinct.items()} for weight, one in parts]
    return Amplitudes(len(loss), loss, scaled[0]) if len(parts) == 1 else Amplitudes.of(loss, *scaled)


def _operators(atom: FreeAtom, collisions: list[Amplitudes]) -> tuple[Complexes, Ints]:
    """`CollapseTables.operators` and `CollapseTables.elements`."""
    n_max = atom.channels.n_max
    order = STATE_AT[: state_count(n_max)]
    emission = atom.jump_operators[:, order][:, :, order]
    numbers, places, count = _collision_elements(n_max)
    emitting = np.nonzero(emission.any(axis=0))
    first_numbers = 1 + len(emitting[0]) + count * np.arange(len(collisions) + 1)
    most = max((len(values) for one in collisions for values in one.distinct.values()), default=1)

    kind = float if atom.species.has_equal_masses else complex
    operators = np.zeros((max(most, len(emission)), first_numbers[-1]), kind)
    element_at = np.zeros((1 + len(collisions), *emission.shape[1:]), np.uint32)
    element_at[0][emitting] = np.arange(1, first_numbers[0])
    operators[: len(emission), 1 : first_numbers[0]] = emission[:, emitting[0], emitting[1]]
    for process, amplitudes in enumerate(collisions, 1):
        first = first_numbers[process - 1]
        element_at[process] = np.where(places < 0, 0, first + places)
        for key, values in amplitudes.distinct.items():
            operators[: len(values), first + numbers[key][0]] = values
    return operators, element_at


@cache
def _collision_elements(n_max: int) -> tuple[dict[tuple[int, int, int], Ints], Ints, int]:
    """Numbers for the elements of `Amplitudes.distinct`; that of each [final slot, initial slot], or -1."""
    numbers: dict[tuple[int, int, int], Ints] = {}
    count = 0
    for lower, upper in combinations_with_replacement(range(1, n_max + 1), 2):
        for change in range(lower + upper - 1):
            size = len(elements(upper, lower, change)[0])
            numbers[upper, lower, change], count = np.arange(count, count + size)[None], count + size
    order = STATE_AT[: state_count(n_max)]
    places = np.full((len(order), len(order)), -1)
    for final, initial, _, block in Amplitudes(n_max, [], numbers).blocks():
        places[state_count(final - 1) + block.final, state_count(initial - 1) + block.initial] = block.values
    return numbers, places[np.ix_(order, order)], count


@cache
def _pairs(n_max: int) -> tuple[Ints, Ints]:
    """The two states of each pair of slots that share a block."""
    order = STATE_AT[: state_count(n_max)].astype(int)
    one, other = np.nonzero(BLOCK_OF[order][:, None] == BLOCK_OF[order])
    return order[one], order[other]


def _on_pairs(amplitudes: Amplitudes) -> Floats:
    """The loss matrices, at each pair of slots."""
    one, other = _pairs(amplitudes.n_max)
    n = Basis(amplitudes.n_max).n[one]
    return np.concatenate(
        [
            loss[one[n == shell] - state_count(shell - 1), other[n == shell] - state_count(shell - 1)]
            for shell, loss in enumerate(amplitudes.loss, 1)
        ]
    )


def _rates_to_blocks(operators: Complexes, element_at: Ints, blocks: int) -> Floats:
    """Re G + Im G of one process's channels between blocks, as [final block, pair of slots]."""
    filled, rates = np.flatnonzero(SIZE[:blocks]), np.zeros((blocks, FIRST_PAIR[blocks]))
    by_element = np.ascontiguousarray((operators.real if np.isreal(operators).all() else operators).T)
    for block in filled:
        # [final slot, initial slot, k]
        jumps = by_element.take(element_at[:, FIRST_SLOT[block] : FIRST_SLOT[block + 1]], axis=0)
        products = (jumps.conj() @ jumps.transpose(0, 2, 1)).reshape(len(element_at), -1)
        pairs = slice(FIRST_PAIR[block], FIRST_PAIR[block + 1])
        rates[filled, pairs] = np.add.reduceat(products.real + products.imag, FIRST_SLOT[filled])
    return rates


def _ranked(rates: Floats, n_max: int) -> tuple[Floats, Ints]:
    """`CollapseTables.rates` and `CollapseTables.targets`, from rates[process, channel, pair of slots]."""
    blocks, (one, other) = first_block(n_max + 1), _pairs(n_max)
    strength = np.add.reduceat(
        rates[..., one == other], np.minimum(FIRST_SLOT[:blocks], state_count(n_max) - 1), axis=2
    )
    # The rate above n_max can be just below 0 for a superposition. Ionisation follows it, and makes that up.
    ionized, above = blocks + IONIZED, blocks + ABOVE_N_MAX
    strength[:, ionized] = strength[:, above] = strength[:, ionized] + strength[:, above]
    channel = rates.shape[1] - 1 - np.argsort(-strength[:, ::-1], axis=1, kind="stable")
    process = np.arange(len(rates))[:, None]
    ranked = [
        rates[process, channel[..., block], FIRST_PAIR[block] : FIRST_PAIR[block + 1]].reshape(len(rates), -1)
        for block in range(blocks)
    ]
    targets = np.where(channel < blocks, channel, blocks - 1 - channel).astype(np.int16)
    return np.concatenate(ranked, axis=1), np.ascontiguousarray(targets.transpose(0, 2, 1))


def fields_of(atom: FreeAtom, fields: Sequence[Field | None]) -> tuple[FieldTables | None, int]:
    """What a field does to each shell, and the index of the last medium with one; or None and -1."""
    last_field = max((i for i, field in enumerate(fields) if field), default=-1)
    hartree = stark.hartree_ev(atom.species) / HBAR_EV_S * seconds_per_um(1)
    return FieldTables(hartree, *_tables(atom.channels.n_max)) if last_field >= 0 else None, last_field


@cache
def _tables(n_max: int) -> tuple[Floats, Floats, Floats, Complexes]:
    coupling, parabolic = np.zeros((2, state_count(n_max), n_max))
    log_ionization = np.zeros((state_count(n_max), FIELD_STEPS + 1))
    about_y = np.zeros((n_max, 2 * n_max - 1, 2 * n_max - 1), complex)
    for n in range(1, n_max + 1):
        about_y[n - 1, : 2 * n - 1, : 2 * n - 1] = eigenstates_of_ly(n)[1][1 - 2 * n :, 1 - 2 * n :]
        for m in range(n):
            first = FIRST_SLOT[first_block(n) + 2 * (n - 1 + m)]
            rows = slice(first, first + n - m)
            order = L_AT[rows] - m
            coupling[rows, : n - m] = stark.stark_coupling(n, m)[np.ix_(order, order)]
            parabolic[rows, : n - m] = stark.parabolic_states(n, m)[order].T
            rates = stark.field_ionization_rates(n, m, np.geomspace(WEAKEST_FIELD, 1, FIELD_STEPS + 1) / n**4)
            log_ionization[rows] = np.log(np.maximum(rates, 1e-300)).T
    return coupling, parabolic, log_ionization, about_y


_JUMPS_AT_ONCE = 2**17
_NO_GRID, _NO_CHECKPOINT = make_grid(np.zeros(1)), np.array([np.inf])


class CoherentMedium(NamedTuple):
    medium: Medium
    tables: CollapseTables


class TrajectoryCrossing:
    """Each atom is in a superposition of the states of one shell, which jump operators change."""

    def __init__(self, beta_gamma: float | None, fields: FieldTables | None, last_field: int) -> None:
        self._beta_gamma, self._fields, self._last_field = beta_gamma, fields, last_field
        self._room, self._workspace = room_for_an_atom(), Workspace.with_room(_JUMPS_AT_ONCE)
        self._latest, self._jumps = Jumps.with_room(_JUMPS_AT_ONCE), Jumps.with_room(_JUMPS_AT_ONCE)

    def cross(
        self,
        table: CoherentMedium,
        atoms: Atoms,
        layer: int,
        path_um: float | Floats,
        leg: int,
        recording: Recording,
        may_turn_back: bool = False,
    ) -> Jumps:
        """See `Crossing.cross`. It also updates `atoms.superpositions`."""
        medium, tables = table
        if medium.field is not None and not medium.material.is_vacuum:
            return cross_gas_in_field(partial(self._part_of_gas, table, leg), atoms, medium, path_um)
        is_field_ahead = self._last_field >= (0 if may_turn_back else layer)
        passage = self._passage(medium, atoms, _starts_um(atoms, layer), path_um, leg, is_field_ahead)
        return self._fly(passage, tables, recording)

    def _part_of_gas(
        self, gas: CoherentMedium, leg: int, atoms: Atoms, path_um: Floats, collides: bool
    ) -> Jumps:
        """Either the collisions alone, or all else. These are atoms of events, which are all born already."""
        passage = self._passage(gas.medium, atoms, np.zeros(1), path_um, leg, is_field_ahead=True)
        if not collides:
            return self._fly(passage._replace(weights=passage.weights[:1]), gas.tables, Recording())
        weights = np.vstack([0 * passage.weights[:1], passage.weights[1:]])
        return self._fly(passage._replace(weights=weights, field=np.zeros((1, 3))), gas.tables, Recording())

    def _fly(self, passage: Passage, tables: CollapseTables, recording: Recording) -> Jumps:
        checkpoints, row, listed = _checkpoints(recording), 0, 0
        while row < len(passage.key):
            reached, count = fly_atoms(
                self._room, passage, tables, self._fields, checkpoints, self._latest, row
            )
            if reached == row:  # the jumps of a single atom do not fit
                self._latest = self._latest.doubled()
                self._workspace = Workspace.with_room(len(self._latest.atom))
            while listed + count > len(self._jumps.atom):
                self._jumps = self._jumps.doubled()
            listed = record_jumps(self._latest, count, *recording, self._workspace, self._jumps, listed)
            row = reached
        return self._jumps.select(slice(listed))

    def _passage(
        self,
        medium: Medium,
        atoms: Atoms,
        start_um: Floats,
        path_um: float | Floats,
        leg: int,
        is_field_ahead: bool,
    ) -> Passage:
        carried = atoms.superpositions
        assert carried is not None
        if (momenta := atoms.momenta) is None:
            momenta = Momenta(*medium.weights(np.array([self._beta_gamma], float)))
        seen: Floats = np.zeros((1, 3))
        if (field := medium.field) is not None:
            seen = field.seen_by_atom_v_m(1 / momenta.weights[0], carried.axes)
        return Passage(
            atoms.key,
            atoms.state,
            carried.extent,
            carried.amplitudes,
            leg_offset(leg),
            start_um,
            np.minimum(np.atleast_1d(path_um), NEVER_UM),
            momenta.node,
            momenta.weights[: 1 if medium.material.is_vacuum else None],
            np.ascontiguousarray(seen / stark.atomic_field_v_m(medium.atom.species)),
            is_field_ahead,
        )


def _starts_um(atoms: Atoms, layer: int) -> Floats:
    """Where in the layer each atom begins to fly. One that is born in a later layer never does."""
    if (births := atoms.births) is None:
        return np.zeros(1)
    return np.where(births.layer > layer, np.inf, births.position_um * (births.layer == layer))


def _checkpoints(recording: Recording) -> Checkpoints:
    depth, births = recording.depth, recording.scanned_births
    return Checkpoints(
        _NO_GRID if depth is None else depth.grid,
        _NO_CHECKPOINT if births is None else births.histogram.grid.checkpoints / births.thickest_um,
    )
