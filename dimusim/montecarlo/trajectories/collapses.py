"""The flight of each atom through one layer, from collapse to collapse. Start at `fly_atoms`.

The collapse chooses a jump operator A, or a sink, at its rate <psi|A^+A|psi>. Then psi becomes A psi. The
number that accepted the distance is uniform between 0 and f(x), so it also makes this choice, among
channels that are ranked by their strength. Field ionisation is a sink, and counts as ionized. Its rates are
interpolated in the field, to 3e-4 of their value.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dimusim.model.outcomes import FIRST_ANNIHILATION, IONIZED
from dimusim.montecarlo.atoms import COLLISION, DECAY, IN_BLOCK, IN_ONE_STATE, IN_SHELL, MEASUREMENT, Jumps
from dimusim.montecarlo.counting import CheckpointGrid, checkpoint_after
from dimusim.montecarlo.trajectories.motion import (
    advance,
    aim,
    choose_group,
    draw_exponential,
    expand_in_modes,
    find_collapse,
    turn_level,
    turn_shell,
)
from dimusim.montecarlo.trajectories.state import (
    BLOCK_OF,
    FIRST_PAIR,
    FIRST_SLOT,
    PROCESSES,
    SHELL,
    SIZE,
    SLOT_OF,
    STATE_AT,
    Atom,
    CollapseTables,
    FieldTables,
    draw,
    filled_slots,
    first_block,
    group_size,
    is_one_state,
    norm,
    scaled,
    squared,
)
from dimusim.support.arrays import Complexes, Floats, Ints
from dimusim.support.hashing import mix, uniform
from dimusim.support.jit import inlined, scalar_kernel

# Populations are counted by measuring a copy of the state vector. The atom flies on undisturbed.
#
# So at each checkpoint every atom is counted in one state (n, l, m), with the probability |psi|^2. Counts are
# integers, and their errors are binomial, just as without interference.


class Checkpoints(NamedTuple):
    """Where the populations in a layer are counted. Both rise, and end with infinity."""

    depth: CheckpointGrid
    scan_shares: Floats  # of the path from an atom's birth to the last face, in a scan of a producing layer


@inlined
def next_checkpoint(atom: Atom, checkpoints: Checkpoints, start_um: float, path_um: float) -> float:
    """The first one ahead of the atom, or else the last face. It began its flight at `start_um`."""
    depth_um, depth, share = (
        checkpoints.depth.checkpoints,
        np.int64(atom.next_depth),
        np.int64(atom.next_scan_share),
    )
    depth += depth_um[depth] <= atom.position_um
    if depth_um[depth] <= atom.position_um:  # it has passed several, as one state
        depth = np.int64(checkpoint_after(checkpoints.depth, atom.position_um))
    # A hair short, so that rounding cannot take the measurement past its own scan point.
    ahead_um = (path_um - start_um) * (1 - 1e-9)
    while start_um + ahead_um * checkpoints.scan_shares[share] <= atom.position_um:
        share += 1
    atom.next_depth, atom.next_scan_share = depth, share
    in_depth, in_scan = depth_um[depth], start_um + ahead_um * checkpoints.scan_shares[share]
    nearest = in_depth if in_depth < in_scan else in_scan
    return float(nearest if nearest < path_um else path_um)


@inlined
def measure(atom: Atom, psi: Any, fields: FieldTables | None, size: Any, u: float) -> Any:
    """The state, with m about the flight, that a uniform number `u` finds. In a field this spoils psi.

    `size` is the number of slots that psi fills.
    """
    first = np.int64(FIRST_SLOT[atom.first_block])
    rest = u * norm(psi, first, size)
    found: Any = np.int64(STATE_AT[first])
    if fields is not None and atom.field > 0:
        # The share of a level is the same about any axis. So only the one that is found needs turning.
        for l in range(np.int64(SHELL[atom.first_block])):
            level, share = first + l * l, 0.0
            for state in range(level, level + 2 * l + 1):
                share += squared(psi[SLOT_OF[state]])
            if 0 < rest <= share:
                turn_level(atom, psi, fields.about_y, level, l, np.int64(1))
            for state in range(level, level + 2 * l + 1):
                found = state if rest > 0 else found
                rest -= squared(psi[SLOT_OF[state]])
        return found
    slot = first
    for i in range(size - 1):  # counted, since a branch would often be mispredicted
        rest -= squared(psi[first + i])
        slot += rest > 0
    return np.int64(STATE_AT[slot])


@inlined
def count_in(atom: Atom, state_or_sink: Any, cause: Any, jumps: Jumps) -> None:
    """List the atom's move from one count to another. A jump that has no room is left out, but numbered."""
    i, is_a_move = atom.listed, (cause != MEASUREMENT) | (state_or_sink != atom.counted_in)
    if i < len(jumps.atom):  # if it is no move, the next overwrites it
        jumps.atom[i], jumps.before[i], jumps.after[i] = atom.row, atom.counted_in, state_or_sink
        jumps.cause[i], jumps.position_um[i] = cause, atom.position_um
    atom.counted_in, atom.listed = state_or_sink, i + is_a_move


# A collapse: choose a channel at its rate <psi| G |psi>, then a jump operator A, and replace psi by A psi.
#
# One random number, as a share of the whole rate, makes all of these choices: each that is passed over takes
# its own rate off the `rest`.

_NO_CHANNEL = -1  # as a rank


@inlined
def collapse(
    atom: Atom,
    tables: CollapseTables,
    fields: FieldTables | None,
    group: Any,
    size: Any,
    rest: float,
    jumps: Jumps,
) -> bool:
    """Collide, radiate or end, by a channel of this group. Returns whether the atom is still bound.

    The group has `size` slots, and `rest` is uniform between 0 and its <psi| Gamma |psi>. If the atom is no
    longer bound, `count_in_sink` must follow.
    """
    block = group
    while True:  # through the blocks of the group: two in a field
        if fields is not None:
            size = np.int64(SIZE[block])
        process, rank, rest = _choose_channel(atom, tables, block, size, rest)
        if fields is None or rank != _NO_CHANNEL or block + 1 == group + atom.joined:
            break
        block += 1
    if rank == _NO_CHANNEL:
        atom.last_process, atom.last_block, atom.last_rank = process, group, rank
        return bool(atom.field == 0)  # a field has ionised it; with none, rounding has left a little over
    if tables.targets[process, block, rank] < 0:
        atom.last_process, atom.last_block, atom.last_rank = process, block, rank
        return False

    target, is_shell = np.int64(tables.targets[process, block, rank]), False
    if fields is not None:
        is_shell = atom.end_block - atom.first_block > 1
    was_one_state = is_one_state(atom)
    if process == 0 and not was_one_state:
        count_in(atom, _emitting_state(atom, tables, block, size, rank), np.int64(MEASUREMENT), jumps)
    if is_shell or SIZE[target] > 1:
        k, rate = _choose_operator(
            atom, tables.operators, tables.elements[process], block, size, target, rest
        )
        if fields is not None and is_shell:
            _jump_to_shell(atom, tables.operators, tables.elements[process], block, target, k)
        else:
            _keep_jumped(atom, target, target + 1, rate)
    else:
        atom.first_block, atom.end_block = target, target + 1
    if not (was_one_state and target == block):  # elastic scattering leaves a single state as it is
        # Any state of the right shell will do: it is measured before it is counted.
        count_in(atom, np.int64(STATE_AT[FIRST_SLOT[target]]), COLLISION if process else DECAY, jumps)
    return True


@inlined
def _emitting_state(atom: Atom, tables: CollapseTables, block: Any, size: Any, rank: Any) -> Any:
    """One of a block, by its share of a radiative channel: its l and m give the photon's pattern.

    It takes no number from the atom's stream, so that asking changes no history.
    """
    first, channel = (
        np.int64(FIRST_SLOT[block]),
        tables.targets.shape[2] * np.int64(FIRST_PAIR[block]) + rank * size * size,
    )
    total, slot = 0.0, first
    for i in range(size):
        share = squared(atom.psi[first + i]) * tables.rates[0, channel + i * (size + 1)]
        total += share
        slot = first + i if uniform(mix(~atom.stream + np.uint64(i))) * total < share else slot
    return np.int64(STATE_AT[slot])


@inlined
def count_in_sink(atom: Atom, tables: CollapseTables, fields: FieldTables | None, jumps: Jumps) -> None:
    """Count the atom in the sink that its last collapse chose."""
    process, block, rank = atom.last_process, np.int64(atom.last_block), atom.last_rank
    # What the channels leave of the whole rate is ionisation by the field.
    sink = IONIZED if rank == _NO_CHANNEL else -1 - tables.targets[process, block, rank]
    # An event names the state from which the atom ends: S if it annihilates, or else one by its share.
    last_state = np.int64(STATE_AT[FIRST_SLOT[block]])
    if sink < FIRST_ANNIHILATION and not is_one_state(atom):
        if process:  # each state's share of this channel
            atom.first_block, atom.end_block, size = block, block + 1, np.int64(SIZE[block])
            channel = tables.targets.shape[2] * np.int64(FIRST_PAIR[block]) + rank * size * size
            for i in range(size):
                own_rate = tables.rates[process, channel + i * (size + 1)]
                atom.psi[FIRST_SLOT[block] + i] *= math.sqrt(abs(own_rate))
        last_state = measure(atom, atom.psi, fields, filled_slots(atom)[1], draw(atom))
    count_in(atom, last_state, np.int64(MEASUREMENT), jumps)
    count_in(atom, len(tables.shift) + sink, COLLISION if process else DECAY, jumps)


@inlined
def _choose_channel(
    atom: Atom, tables: CollapseTables, block: Any, size: Any, rest: float
) -> tuple[Any, Any, float]:
    """(process, rank, rest), among the channels of one block."""
    first, first_pair = FIRST_SLOT[block], FIRST_PAIR[block]
    for i in range(size):
        for j in range(size):
            element = atom.psi[first + i].conjugate() * atom.psi[first + j]
            atom.density[i * size + j] = element.real - element.imag  # to go with Re G + Im G
    for p in range(PROCESSES - 1, -1, -1):  # in matter, decays are the least likely
        process, factor = np.int64(atom.process[p]), atom.factor[p]
        if factor == 0:
            continue
        rate = factor * _expectation(atom, tables.loss, process, np.uint64(first_pair), size)
        if rest >= rate:
            rest -= rate
            continue
        ranks = tables.targets.shape[2]
        for rank in range(ranks):
            rate = factor * _expectation(
                atom,
                tables.rates,
                process,
                np.uint64(ranks * np.int64(first_pair) + rank * size * size),
                size,
            )
            if rest < rate:
                return process, rank, rest / factor
            rest -= rate
        rest = 0.0  # rounding has left a little over
    return 0, _NO_CHANNEL, rest


@inlined
def _expectation(atom: Atom, matrices: Floats, process: Any, start: Any, size: Any) -> float:
    """<psi| G |psi> from `atom.density`, for the matrix that starts at this place."""
    rate = -0.0  # the compiler knows that adding to this changes nothing
    for i in range(size):
        row = -0.0
        for j in range(size):
            row += matrices[process, start + np.uint64(i * size + j)] * atom.density[i * size + j]
        rate += row
    return rate


@inlined
def _choose_operator(
    atom: Atom, operators: Complexes, elements: Ints, block: Any, size: Any, target: Any, rest: float
) -> tuple[Any, float]:
    """The k of one that leads from `block` to `target`, and its rate. It leaves A[k] psi in `atom.jumped`."""
    # Rounding may leave a little over, after the last operator. Then the first, the strongest, serves.
    rate, k = 0.0, 0
    for attempt in range(len(operators) + 1):
        k = attempt if attempt < len(operators) else 0
        rate = _apply(atom, operators, elements, block, size, target, k)
        if rest < rate:
            break
        rest -= rate
    return k, rate


@inlined
def _jump_to_shell(atom: Atom, operators: Complexes, elements: Ints, block: Any, target: Any, k: Any) -> None:
    """The operator that leads from `block` to `target` acts on all blocks: it changes m and parity alike."""
    n = np.int64(SHELL[target])
    first, end, rate = first_block(n), first_block(n + 1), 0.0
    parity_flip, step = (block ^ target) & 1, 2 * (block // 2 - target // 2)
    for final in range(first, end):
        initial = (final ^ parity_flip) + step
        if atom.first_block <= initial < atom.end_block:
            rate += _apply(atom, operators, elements, initial, np.int64(SIZE[initial]), final, k)
        else:
            for slot in range(FIRST_SLOT[final], FIRST_SLOT[final + 1]):
                atom.jumped[slot] = 0
    _keep_jumped(atom, first, end, rate)


@inlined
def _keep_jumped(atom: Atom, first: Any, end: Any, rate: float) -> None:
    """Make these blocks of A psi the state vector. `rate` is their squared length."""
    scale = 1 / math.sqrt(rate)
    for slot in range(FIRST_SLOT[first], FIRST_SLOT[end]):
        atom.psi[slot] = scaled(atom.jumped[slot], scale)
    atom.first_block, atom.end_block = first, end


@inlined
def _apply(
    atom: Atom, operators: Complexes, elements: Ints, block: Any, size: Any, target: Any, k: Any
) -> float:
    """Set one block of `atom.jumped` to A[k] psi, and return its squared length."""
    first, rate = FIRST_SLOT[block], 0.0
    for final in range(FIRST_SLOT[target], FIRST_SLOT[target + 1]):
        amplitude = 0j
        for i in range(size):
            amplitude += operators[k, elements[final, first + i]] * atom.psi[first + i]
        atom.jumped[final] = amplitude
        rate += squared(amplitude)
    return rate


class Passage(NamedTuple):
    """Some atoms and their passage through a layer. Where marked *, a single row may stand for all."""

    key: Ints
    state: Ints
    extent: Ints  # as in `Superpositions`
    amplitudes: Any
    leg_start: Any  # to add to each key
    start_um: Floats  # *
    path_um: Floats  # *
    node: Ints  # * as in `Momenta`
    weights: Floats  # * [process, atom], for the processes that the layer has
    field: Floats  # * [atom, 3] along its own axes, in atomic units
    is_field_ahead: bool  # in this layer or later


@inlined
def own_row(values: Floats, row: int) -> int:
    """An atom's row in an array whose single row may stand for all."""
    return row if len(values) > 1 else 0


@inlined
def set_conditions(atom: Atom, passage: Passage, fields: FieldTables | None) -> None:
    """Note the processes and the field that the atom meets, and whether they are those of the last atom."""
    own = atom.row if len(passage.node) > 1 else 0
    for p in range(PROCESSES):
        factor, process = 0.0, 0
        if p < len(passage.weights):
            factor, process = passage.weights[p, own], passage.node[own] + p if p else 0
        atom.conditions += factor != atom.factor[p] or process != atom.process[p]
        atom.factor[p], atom.process[p] = factor, process
    atom.joined = 1
    if fields is not None:
        own = atom.row if len(passage.field) > 1 else 0
        x, y, z = passage.field[own, 0], passage.field[own, 1], passage.field[own, 2]
        field = math.sqrt(x * x + y * y + z * z)
        atom.conditions += field != atom.field
        atom.field = field
        if field > 0:
            atom.joined = 2
            aim(atom, SHELL[BLOCK_OF[atom.counted_in]], x, y, z)


@inlined
def load_state_vector(atom: Atom, passage: Passage, fields: FieldTables | None) -> None:
    """Set psi from what the atom carries, with m about the field if it meets one."""
    block, extent = np.int64(BLOCK_OF[atom.counted_in]), passage.extent[atom.row]
    n = np.int64(SHELL[block])
    # With no field ahead, blocks never interfere again. The last measurement then chooses one for good.
    atom.first_block, atom.end_block = block, block + 1
    if atom.field > 0 or (extent == IN_SHELL and passage.is_field_ahead):
        atom.first_block, atom.end_block = first_block(n), first_block(n + 1)
    held_from, held_to = FIRST_SLOT[block], FIRST_SLOT[block + (extent == IN_BLOCK)]
    if extent == IN_SHELL:
        held_from, held_to = FIRST_SLOT[first_block(n)], FIRST_SLOT[first_block(n + 1)]
    for slot in range(FIRST_SLOT[atom.first_block], FIRST_SLOT[atom.end_block]):
        atom.psi[slot] = passage.amplitudes[atom.row, slot - held_from] if held_from <= slot < held_to else 0
    if extent == IN_ONE_STATE:
        atom.psi[SLOT_OF[atom.counted_in]] = 1
    if fields is not None and atom.field > 0:
        turn_shell(atom, fields.about_y, np.int64(-1))


@inlined
def store_state_vector(atom: Atom, passage: Passage, fields: FieldTables | None) -> None:
    """Keep psi for the next layer, normalised and with m about the flight."""
    if is_one_state(atom):
        return
    if fields is not None and atom.field > 0:
        turn_shell(atom, fields.about_y, np.int64(1))
    passage.extent[atom.row] = IN_SHELL if atom.end_block - atom.first_block > 1 else IN_BLOCK
    first, size = filled_slots(atom)
    scale = 1 / math.sqrt(norm(atom.psi, first, size))
    for i in range(size):
        passage.amplitudes[atom.row, i] = scaled(atom.psi[first + i], scale)


@scalar_kernel
def fly_atoms(
    room: Any,
    passage: Passage,
    tables: CollapseTables,
    fields: FieldTables | None,
    checkpoints: Checkpoints,
    jumps: Jumps,
    first_row: int,
) -> tuple[int, int]:
    """Fly one atom after another while their jumps fit. Returns the next row, and the number of jumps."""
    atom, states, listed = room[0], len(tables.shift), 0
    atom.conditions += first_row == 0  # the medium may be another
    atom.listed = 0
    for row in range(first_row, len(passage.key)):
        start_um = passage.start_um[own_row(passage.start_um, row)]
        path_um = passage.path_um[own_row(passage.path_um, row)]
        if passage.state[row] >= states or start_um >= path_um:
            continue
        atom.row, atom.counted_in, atom.position_um = row, passage.state[row], start_um
        atom.stream, atom.next_depth, atom.next_scan_share = passage.key[row] + passage.leg_start, 0, 0
        set_conditions(atom, passage, fields)
        load_state_vector(atom, passage, fields)

        is_bound = True
        while is_bound and atom.position_um < path_um:
            # The small blocks are the commonest. Told their size, the compiler unrolls every loop over it.
            size = SIZE[atom.first_block]
            if is_one_state(atom) and atom.field == 0:
                is_bound = _step_as_one_state(atom, tables, fields, path_um, jumps)
            elif fields is None and size == 2:
                is_bound = _step(atom, tables, fields, np.int64(2), checkpoints, start_um, path_um, jumps)
            elif fields is None and size == 3:
                is_bound = _step(atom, tables, fields, np.int64(3), checkpoints, start_um, path_um, jumps)
            else:
                is_bound = _step(
                    atom, tables, fields, filled_slots(atom)[1], checkpoints, start_um, path_um, jumps
                )
        if not is_bound:
            count_in_sink(atom, tables, fields, jumps)

        if atom.listed > len(jumps.atom):
            return row, listed
        listed, passage.state[row], passage.extent[row] = int(atom.listed), atom.counted_in, IN_ONE_STATE
        if atom.counted_in < states:
            store_state_vector(atom, passage, fields)
    return len(passage.key), listed


@inlined
def _step_as_one_state(
    atom: Atom, tables: CollapseTables, fields: FieldTables | None, path_um: float, jumps: Jumps
) -> bool:
    """`_step` with nothing to interfere, so that the free path is exponential."""
    block, rate = np.int64(atom.first_block), 0.0
    for p in range(PROCESSES):
        rate += atom.factor[p] * tables.loss[atom.process[p], FIRST_PAIR[block]]
    atom.psi[FIRST_SLOT[block]], atom.end_block = 1, block + 1
    atom.position_um += draw_exponential(atom) / rate if rate > 0 else np.inf
    if atom.position_um >= path_um:
        return True
    return collapse(atom, tables, fields, block, np.int64(1), draw(atom) * rate, jumps)


@inlined
def _step(
    atom: Atom,
    tables: CollapseTables,
    fields: FieldTables | None,
    size: Any,
    checkpoints: Checkpoints,
    start_um: float,
    path_um: float,
    jumps: Jumps,
) -> bool:
    """Fly to the last face, or else to the next collapse and take it. Returns whether the atom is bound.

    It is measured at each checkpoint on the way. Its state vector fills `size` slots.
    """
    # One number serves all these measurements, so that the checkpoints cannot change a history.
    measuring_draw, origin_um = draw(atom), atom.position_um
    checkpoint_um = next_checkpoint(atom, checkpoints, start_um, path_um)
    expand_in_modes(atom, tables.shift, tables.loss, fields, size)
    group, own_size = np.int64(atom.first_block), size
    if fields is not None:
        group = choose_group(atom)
        own_size = group_size(atom, group)
    distance_um, rest = find_collapse(atom, fields, group, own_size, path_um - origin_um)
    end_um = origin_um + distance_um
    if end_um >= path_um:
        end_um, distance_um = path_um, path_um - origin_um

    while size > 1 and checkpoint_um <= end_um and atom.position_um < end_um:
        atom.position_um = checkpoint_um
        checkpoint_um = next_checkpoint(atom, checkpoints, start_um, path_um)
        advance(atom, atom.measured, fields, size, atom.position_um - origin_um)
        count_in(
            atom, measure(atom, atom.measured, fields, size, measuring_draw), np.int64(MEASUREMENT), jumps
        )

    atom.position_um = end_um
    if end_um >= path_um or own_size < size:  # or else psi is there already
        advance(atom, atom.psi, fields, size, distance_um)
    return end_um >= path_um or collapse(atom, tables, fields, group, own_size, rest, jumps)
