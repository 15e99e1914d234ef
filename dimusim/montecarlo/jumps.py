"""Atoms that are each in one state jump at the rates of a table. This is `one_atom.py`, made fast."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64
from scipy import sparse

from dimusim.model.medium import Medium
from dimusim.model.processes import Rates
from dimusim.montecarlo.atoms import COLLISION, DECAY, Atoms, Births, Jumps, Momenta
from dimusim.montecarlo.counting import JumpHistogram, Recording, ScannedBirths, Workspace, record
from dimusim.montecarlo.streams import leg_offset, minus_log, split_uniform
from dimusim.support.arrays import Flags, Floats, Ints
from dimusim.support.hashing import draw_offset, mix, uniform
from dimusim.support.jit import compiled, kernel

# Alias tables (Walker, Vose): the next jump of any state from one random number and one lookup.
#
# A state with k possible jumps has k equally likely slots. Each slot holds two jumps and the odds between
# them.

# A slot names a jump in 16 bits: its cause, and below it the state or sink that it leads to.
_CHANNEL_BITS = 15
_ROWS_AT_ONCE = 128  # the work arrays of all rows would take 1.4 GB at n_max = 30
_LOW_HALF = uint64(2**32 - 1)


class JumpTable(NamedTuple):
    """The jumps in one material: a row for each state or, to serve any momentum, each process and state."""

    rate_per_um: Floats  # the sum of a row's rates
    mean_free_path_um: Floats  # 1 / rate_per_um
    slot_range: Ints  # a row's first slot in the high 32 bits, its number of slots in the low 32
    slots: Ints  # a 32-bit threshold, the jump to take at or above it, and the jump to take below it


def jump_table(medium: Medium, beta_gamma: float | None) -> JumpTable:
    """The table for one momentum or, given None, for any."""
    return table_of(medium.rates, None if beta_gamma is None else medium.factors(beta_gamma))


def table_of(processes: list[Rates], mixture: dict[int, float] | None = None) -> JumpTable:
    """The table of the processes times these factors or, without any, of each by itself."""
    mixtures = [{index: 1.0} for index in range(len(processes))] if mixture is None else [mixture]
    most_jumps = sum(processes[index].nnz for factors in mixtures for index in factors)
    slots = np.zeros(most_jumps + 1, uint64)  # a spare one, for a last row with no jumps to point at
    totals, slot_ranges, filled = [], [], 0
    for factors in mixtures:
        for first in range(0, processes[0].shape[0], _ROWS_AT_ONCE):
            rows = _jump_rates(processes, factors, slice(first, first + _ROWS_AT_ONCE))
            starts = rows.indptr.astype(np.int64)
            totals.append(rows.sum(axis=1))
            slot_ranges.append((filled + starts[:-1]) << 32 | np.diff(starts))
            _fill(slots[filled : filled + rows.nnz], starts, rows.indices, rows.data, totals[-1])
            filled += rows.nnz
    total, slot_range = np.concatenate(totals), np.concatenate(slot_ranges).astype(uint64)
    with np.errstate(divide="ignore"):  # a stable state in vacuum flies for ever
        return JumpTable(total, 1 / total, slot_range, slots[: filled + 1])


def _jump_rates(processes: list[Rates], factors: dict[int, float], states: slice) -> sparse.csr_array:
    """The rates [state, jump] of some states, from these processes times their factors."""
    terms = []
    for index, factor in factors.items():
        rows, cause = processes[index][states], COLLISION if index else DECAY
        parts = factor * rows.data, rows.indices + (cause << _CHANNEL_BITS), rows.indptr
        terms.append(sparse.csr_array(parts, (rows.shape[0], 2 << _CHANNEL_BITS)))
    return sum(terms[1:], terms[0])


def _fill(slots: Ints, starts: Ints, jumps: Ints, rates: Floats, total: Floats) -> None:
    """Set the slots of the rows of a sparse matrix."""
    lengths = np.diff(starts)
    height = rates * np.repeat(lengths, lengths) / np.repeat(total, lengths)  # 1 on average in each row
    alias = np.arange(len(rates))
    _level(starts, height, alias, *np.empty((2, lengths.max()), np.int64))
    fields = slots.view([("own", "<u2"), ("alias", "<u2"), ("threshold", "<u4")])
    fields["own"], fields["alias"] = jumps, jumps[alias]
    fields["threshold"] = np.minimum(height * 2.0**32 + 0.5, 2.0**32 - 1)


@kernel
def _level(starts: Ints, height: Floats, alias: Ints, short: Ints, tall: Ints) -> None:
    """Vose's method: top up each slot that is short of height 1 from a tall one, which becomes its alias."""
    for row in range(len(starts) - 1):
        shorts = talls = 0
        for slot in range(starts[row], starts[row + 1]):
            if height[slot] < 1:
                short[shorts] = slot
                shorts += 1
            else:
                tall[talls] = slot
                talls += 1
        while shorts > 0 and talls > 0:
            low, high = short[shorts - 1], tall[talls - 1]
            alias[low] = high
            height[high] -= 1 - height[low]
            if height[high] < 1:
                short[shorts - 1] = high
                talls -= 1
            else:
                shorts -= 1


@compiled
def pick_slot(slot_range: Any, bits: Any) -> Any:
    """The index of one of a row's slots, from the low half of 64 random bits."""
    return (slot_range >> uint64(32)) + ((bits & _LOW_HALF) * (slot_range & _LOW_HALF) >> uint64(32))


@compiled
def pick_jump(slot: Any, bits: Any) -> tuple[Any, Any]:
    """(state or sink, cause) of one of a slot's two jumps, from the high half of the same bits."""
    jump = slot >> uint64(16) * uint64(bits >= slot)
    return jump & uint64(2**_CHANNEL_BITS - 1), jump >> uint64(_CHANNEL_BITS) & uint64(1)


# One step of many atoms at once: find the rates, fly, and jump.
#
# The batch stays in the processor's cache. Each part of the step is a short loop of its own: those without
# lookups become vector instructions, and in the others the lookups of many atoms overlap. Indices are
# unsigned, which spares numba's test for negative ones.
#
# A step takes three numbers from an atom's stream, for the process, the free path and the jump. With one
# momentum all processes share a table, and the first number is skipped.

BATCH = 1152  # not a power of two, or its arrays would compete for the same cache lines
_PATH_DRAW, _JUMP_DRAW, _NEXT_STEP = draw_offset(1), draw_offset(2), draw_offset(3)


class Batch(NamedTuple):
    """The atoms now in flight, which fill its first `live` places."""

    atom: Ints  # its row in `Atoms`
    state: Ints
    stream: Ints  # the counter of its next random number
    position_um: Floats
    slot_range: Ints  # of its possible jumps, in the jump table


class Step(NamedTuple):
    """What one step finds out about the atom at each place of the batch."""

    mean_free_path_um: Floats
    bits: Ints  # of the random number in use
    s: Floats  # with `exponent`, that number as `split_uniform` gives it
    exponent: Floats
    slot_index: Ints  # in the jump table
    slot: Ints  # what that slot holds
    after: Ints  # the state or sink that it jumps to
    cause: Ints  # of that jump
    is_done: Flags  # whether it has left the layer or ended
    done_places: Ints  # a list of the places where that holds


class ProcessChoice(NamedTuple):
    """For atoms with their own momenta: the rates of their three processes, in 1/um."""

    decays: Floats
    lower_node: Floats  # collisions, by the table just faster than the atom
    upper_node: Floats  # and by that just slower; 0 if one table serves all velocities
    lower_row: Ints  # the row of the jump table for the collisions of the lower node
    row: Ints  # the row of the process that acts


def scratch_space() -> tuple[Batch, Step, ProcessChoice]:
    def arrays(*kinds: type) -> list[Any]:
        return [np.empty(BATCH, kind) for kind in kinds]

    return (
        Batch(*arrays(np.uint32, np.uint16, uint64, float, uint64)),
        Step(*arrays(float, uint64, float, float, np.uint32, uint64, np.uint16, np.uint8, bool, np.uint16)),
        ProcessChoice(*arrays(float, float, float, np.uint32, np.uint32)),
    )


@compiled
def look_up(batch: Batch, live: int, table: JumpTable, step: Step) -> None:
    """Find each atom's mean free path and possible jumps, if all have the same momentum."""
    for i in range(live):
        state = batch.state[i]
        step.mean_free_path_um[i] = table.mean_free_path_um[state]
        batch.slot_range[i] = table.slot_range[state]


@compiled
def choose_process(
    batch: Batch,
    live: int,
    table: JumpTable,
    states: int,
    momenta: Momenta,
    choice: ProcessChoice,
    step: Step,
) -> None:
    """As `look_up`, for atoms with their own momenta: weigh the processes, and choose one by its rate."""
    rate, weights, stride = table.rate_per_um, momenta.weights, uint32(states)
    has_matter = len(rate) > states
    if len(rate) > 2 * states:
        for i in range(live):
            atom = batch.atom[i]
            choice.lower_row[i] = batch.state[i] + stride * (momenta.node[atom] + uint32(1))
            choice.upper_node[i] = weights[2, atom] * rate[choice.lower_row[i] + stride]
    else:
        for i in range(live):
            choice.lower_row[i], choice.upper_node[i] = batch.state[i] + stride * uint32(has_matter), 0
    for i in range(live):
        atom = batch.atom[i]
        choice.decays[i] = weights[0, atom] * rate[batch.state[i]]
        choice.lower_node[i] = weights[1, atom] * rate[choice.lower_row[i]]
    for i in range(live):
        up_to_lower_node = choice.decays[i] + choice.lower_node[i] * has_matter
        step.mean_free_path_um[i] = 1 / (up_to_lower_node + choice.upper_node[i])
    for i in range(live):
        up_to_lower_node = choice.decays[i] + choice.lower_node[i] * has_matter
        chosen = (up_to_lower_node + choice.upper_node[i]) * uniform(mix(batch.stream[i]))
        state, lower_row = batch.state[i], choice.lower_row[i]
        row = lower_row if chosen > choice.decays[i] else state
        choice.row[i] = row + stride * uint32(chosen > up_to_lower_node)
    for i in range(live):
        batch.slot_range[i] = table.slot_range[choice.row[i]]


@compiled
def fly(batch: Batch, live: int, step: Step, path_um: Any) -> None:
    """Move each atom by its free path, -ln(u) mean free paths. It is done if it leaves the layer."""
    for i in range(live):
        step.bits[i] = mix(batch.stream[i] + _PATH_DRAW)
    for i in range(live):  # the two halves of `exponential`: in one loop, each step would wait for the last
        step.s[i], step.exponent[i] = split_uniform(step.bits[i])
    for i in range(live):
        batch.position_um[i] += step.mean_free_path_um[i] * minus_log(step.s[i], step.exponent[i])
    for i in range(live):
        end_um = path_um if isinstance(path_um, float) else path_um[batch.atom[i]]
        step.is_done[i] = batch.position_um[i] >= end_um


@compiled
def choose_jumps(batch: Batch, live: int, table: JumpTable, step: Step) -> None:
    """Pick the jump that ends each atom's free path."""
    for i in range(live):
        bits = step.bits[i] = mix(batch.stream[i] + _JUMP_DRAW)
        step.slot_index[i] = pick_slot(batch.slot_range[i], bits)
        batch.stream[i] += _NEXT_STEP
    for i in range(live):
        step.slot[i] = table.slots[step.slot_index[i]]
    for i in range(live):
        step.after[i], step.cause[i] = pick_jump(step.slot[i], step.bits[i])


@compiled
def jump(batch: Batch, live: int, step: Step, states: int) -> None:
    """Change each atom's state. It is done if it lands in a sink."""
    for i in range(live):
        batch.state[i], step.is_done[i] = step.after[i], step.after[i] >= np.uint16(states)


@compiled
def retire(batch: Batch, live: int, step: Step, last_state: Ints) -> Any:
    """Note the states of the atoms that are done, and move the batch's last atoms to their places.

    Returns the new `live`. Places are listed by counting, since a branch would often be mispredicted.
    """
    done = uint64(0)
    for i in range(live):
        step.done_places[done] = i
        done += uint64(step.is_done[i])
    last = uint64(live)
    while done:
        done -= uint64(1)
        last -= uint64(1)
        place = step.done_places[done]
        last_state[batch.atom[place]] = batch.state[place]
        batch.atom[place], batch.state[place] = batch.atom[last], batch.state[last]
        batch.stream[place], batch.position_um[place] = batch.stream[last], batch.position_um[last]
        batch.slot_range[place] = batch.slot_range[last]
    return np.int64(last)


class RateCrossing:
    """Each atom is in one state (n, l, m), and leaves it at the rates of a table."""

    def __init__(self, states: int) -> None:
        self._states = states
        self._batch, self._step, self._choice = scratch_space()
        self._workspace, self._jumps = Workspace.with_room(BATCH), Jumps.with_room(4 * BATCH)

    def cross(
        self,
        table: JumpTable,
        atoms: Atoms,
        layer: int,
        path_um: float | Floats,
        leg: int,
        recording: Recording,
        may_turn_back: bool = False,
    ) -> Jumps:
        """See `Crossing.cross`."""
        course = layer, path_um, leg_offset(leg), table, self._states
        scratch = self._batch, self._step, atoms.momenta and self._choice, self._workspace
        task = atoms.key, atoms.state, atoms.momenta, atoms.births, *course, *recording, *scratch
        admitted = live = listed = 0
        while True:
            arguments: Any = *task, self._jumps, admitted, live, listed
            admitted, live, listed = _cross(*arguments)
            if not live:
                return self._jumps.select(slice(listed))
            self._jumps = self._jumps.doubled()


@kernel
def _cross(
    key: Ints,
    state: Ints,
    momenta: Momenta | None,
    births: Births | None,
    layer: int,
    path_um: Any,
    leg_start: Any,
    table: JumpTable,
    states: int,
    depth: JumpHistogram | None,
    scanned_births: ScannedBirths | None,
    lists_all: bool,
    batch: Batch,
    step: Step,
    choice: ProcessChoice,
    workspace: Workspace,
    jumps: Jumps,
    admitted: int,
    live: int,
    listed: int,
) -> tuple[int, int, int]:
    """Step a batch of atoms, and top it up, until all are done or the list of jumps is full.

    The last three arguments say how far the work has come, and are returned. Optional arrays are arguments
    of their own, since only then does numba leave out the code for those that are None.
    """
    latest = Jumps(batch.atom, batch.state, step.after, step.cause, batch.position_um)
    while True:
        while live < len(batch.atom) and admitted < len(key):
            atom, place = uint64(admitted), uint64(live)
            start_um, is_flying = 0.0, state[atom] < states
            if births is not None:
                start_um = births.position_um[atom] * (births.layer[atom] == layer)
                is_flying &= births.layer[atom] <= layer
            batch.atom[place], batch.state[place] = atom, state[atom]
            batch.stream[place], batch.position_um[place] = key[atom] + leg_start, start_um
            live += is_flying
            admitted += 1
        if live == 0 or listed + live > len(jumps.atom):
            return admitted, live, listed

        if momenta is None:
            look_up(batch, live, table, step)
        if momenta is not None:
            choose_process(batch, live, table, states, momenta, choice, step)
        fly(batch, live, step, path_um)
        live = retire(batch, live, step, state)  # those that have left the layer
        choose_jumps(batch, live, table, step)
        listed = record(latest, live, depth, scanned_births, lists_all, workspace, jumps, listed)
        jump(batch, live, step, states)
        live = retire(batch, live, step, state)  # those that have ended
