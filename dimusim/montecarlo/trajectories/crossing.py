"""Quantum trajectories as a way of crossing media: the tables that they read, filled from the model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from dimusim.atom import stark
from dimusim.atom.states import quantum_numbers, state_count
from dimusim.collisions.amplitudes import Amplitudes, elements
from dimusim.exact import lindblad
from dimusim.matter.composition import Material
from dimusim.model.fields import HBAR_EV_S, eigenstates_of_ly, seconds_per_um
from dimusim.model.flight import Flight
from dimusim.model.medium import WeightedAmplitudes
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.spectrum import Line
from dimusim.montecarlo.atoms import Atoms, Jumps, Momenta
from dimusim.montecarlo.counting import Recording, Workspace, make_grid, record_jumps
from dimusim.montecarlo.streams import leg_offset
from dimusim.montecarlo.trajectories.collapses import Checkpoints, Passage, fly_atoms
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


def collapse_tables(flight: Flight, material: Material) -> CollapseTables:
    """The tables for a material of a coherent flight."""
    table, n_max = flight.rates, flight.rates.channels.n_max
    assert table.amplitudes is not None
    states, blocks = table.channels.states, first_block(n_max + 1)
    order, (one, other) = STATE_AT[:states], _pairs(n_max)
    collisions = [_merged(parts) for parts in table.amplitudes[material]]
    operators, element_at = _operators(flight, collisions)

    # [process, channel, pair of slots]. The channels are the final blocks, and then the sinks.
    rates = np.zeros((len(element_at), blocks + table.channels.sinks, len(one)))
    for process, own_numbers in enumerate(element_at):
        own_operators = operators if process else operators[:1]  # a decay has just one
        rates[process, :blocks] = _rates_to_blocks(own_operators, own_numbers, blocks)
    to_sinks = [process[:, states:].toarray() for process in table.processes(material)]
    rates[0, blocks:] = to_sinks[0][one].T * (one == other)
    for process, amplitudes in enumerate(collisions, 1):
        breakup = _on_pairs(amplitudes) - rates[process].sum(axis=0)
        # As in the exact solver, a coherence gets the geometric mean of its two states' ionised shares.
        share = to_sinks[process][:, IONIZED] / np.maximum(to_sinks[process].sum(axis=1), 1e-300)
        ionized = np.sqrt(share[one] * share[other]) * breakup
        rates[process, [blocks + IONIZED, blocks + ABOVE_N_MAX]] = ionized, breakup - ionized

    shift = lindblad.wave_numbers(flight.atom, n_max).real[order]
    return CollapseTables(shift, rates.sum(axis=1), *_ranked(rates, n_max), operators, element_at)


def _merged(parts: WeightedAmplitudes) -> Amplitudes:
    """The amplitudes of a material, with their squares in 1/um."""
    loss = [np.sum([weight * one.loss[n] for weight, one in parts], axis=0) for n in range(parts[0][1].n_max)]
    scaled = [{key: weight**0.5 * values for key, values in one.distinct.items()} for weight, one in parts]
    return Amplitudes(len(loss), loss, scaled[0]) if len(parts) == 1 else Amplitudes.of(loss, *scaled)


def _operators(flight: Flight, collisions: list[Amplitudes]) -> tuple[Complexes, Ints]:
    """`CollapseTables.operators` and `CollapseTables.elements`."""
    n_max = flight.rates.channels.n_max
    order = STATE_AT[: state_count(n_max)]
    emission = lindblad.emission_amplitudes(flight.atom, n_max)[np.ix_(order, order)]
    numbers, places, count = _collision_elements(n_max)
    dipoles = np.nonzero(emission)
    first_numbers = 1 + len(dipoles[0]) + count * np.arange(len(collisions) + 1)
    most = max((len(values) for one in collisions for values in one.distinct.values()), default=1)

    operators = np.zeros((most, first_numbers[-1]), complex)
    element_at = np.zeros((1 + len(collisions), *emission.shape), np.uint32)
    element_at[0][dipoles], operators[0, 1 : first_numbers[0]] = (
        np.arange(1, first_numbers[0]),
        emission[dipoles],
    )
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
    n = quantum_numbers(amplitudes.n_max)[0][one]
    return np.concatenate(
        [
            loss[one[n == shell] - state_count(shell - 1), other[n == shell] - state_count(shell - 1)]
            for shell, loss in enumerate(amplitudes.loss, 1)
        ]
    )


def _rates_to_blocks(operators: Complexes, element_at: Ints, blocks: int) -> Floats:
    """Re G + Im G of one process's channels between blocks, as [final block, pair of slots]."""
    filled, rates = np.flatnonzero(SIZE[:blocks]), np.zeros((blocks, FIRST_PAIR[blocks]))
    by_element = np.ascontiguousarray((operators if operators.imag.any() else operators.real).T)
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


def field_tables(flight: Flight) -> FieldTables:
    """For the atoms and the n_max of a flight."""
    hartree = stark.hartree_ev(flight.atom.species) / HBAR_EV_S * seconds_per_um(1)
    return FieldTables(hartree, *_tables(flight.rates.channels.n_max))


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


def trajectory_crossings(flight: Flight) -> Callable[[], "TrajectoryCrossing"]:
    """`crossings` for a coherent flight."""
    media = {material: collapse_tables(flight, material) for material in set(flight.materials)}
    by_layer = [media[material] for material in flight.materials]
    fields = field_tables(flight) if any(flight.fields) else None
    own = replace(flight)  # so that a cache of these tables by their flight does not keep it alive
    return lambda: TrajectoryCrossing(own, by_layer, fields)


class TrajectoryCrossing:
    """Each atom is in a superposition of the states of one shell, which jump operators change."""

    def __init__(self, flight: Flight, media: list[CollapseTables], fields: FieldTables | None) -> None:
        self._flight, self._media, self._fields = flight, media, fields
        self._last_field = max((i for i, field in enumerate(flight.fields) if field), default=-1)
        self._room, self._workspace = room_for_an_atom(), Workspace.with_room(_JUMPS_AT_ONCE)
        self._latest, self._jumps = Jumps.with_room(_JUMPS_AT_ONCE), Jumps.with_room(_JUMPS_AT_ONCE)

    def cross(
        self, atoms: Atoms, layer: int, path_um: float | Floats, leg: int, recording: Recording
    ) -> Jumps:
        """See `Crossing.cross`. It also updates `atoms.superpositions`."""
        passage, checkpoints = self._passage(atoms, layer, path_um, leg), _checkpoints(recording)
        medium, row, listed = self._media[layer], 0, 0
        while row < len(atoms.key):
            reached, count = fly_atoms(
                self._room, passage, medium, self._fields, checkpoints, self._latest, row
            )
            if reached == row:  # the jumps of a single atom do not fit
                self._latest = self._latest.doubled()
                self._workspace = Workspace.with_room(len(self._latest.atom))
            while listed + count > len(self._jumps.atom):
                self._jumps = self._jumps.doubled()
            listed = record_jumps(self._latest, count, *recording, self._workspace, self._jumps, listed)
            row = reached
        return self._jumps.select(slice(listed))

    def _passage(self, atoms: Atoms, layer: int, path_um: float | Floats, leg: int) -> Passage:
        flight, carried = self._flight, atoms.superpositions
        assert carried is not None
        if (momenta := atoms.momenta) is None:
            assert isinstance(flight.spectrum, Line)
            momenta = Momenta(*flight.rates.weights(np.array([flight.spectrum.beta_gamma])))
        start_um = np.zeros(1)
        if (births := atoms.births) is not None:
            start_um = np.where(births.layer > layer, np.inf, births.position_um * (births.layer == layer))
        seen: Floats = np.zeros((1, 3))
        if (field := flight.fields[layer]) is not None:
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
            momenta.weights[: 1 if flight.materials[layer].is_vacuum else None],
            np.ascontiguousarray(seen / stark.atomic_field_v_m(flight.atom.species)),
            # Only on its way outwards is an atom's leg its layer. On any other, every layer may lie ahead.
            is_field_ahead=self._last_field >= (layer if leg == layer else 0),
        )


def _checkpoints(recording: Recording) -> Checkpoints:
    depth, births = recording.depth, recording.scanned_births
    return Checkpoints(
        _NO_GRID if depth is None else depth.grid,
        _NO_CHECKPOINT if births is None else births.histogram.grid.checkpoints / births.thickest_um,
    )
