"""A batch of atoms that stays in the processor's cache, and one step of all of them.

Each part of a step is a short loop of its own. Those without lookups become vector instructions, and in the
others the lookups of many atoms overlap. Indices are unsigned, which spares numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.grid import Grid, cell_of, least_thickness, search
from dimusim.transport.monte_carlo.jit import allocating, compiled
from dimusim.transport.monte_carlo.jumps import DECAY, JumpTable, pick_code, pick_slot
from dimusim.transport.monte_carlo.streams import GOLDEN, exponential, mix, uniform

BATCH = 896  # not a power of two, or its arrays would compete for the same cache lines


class Batch(NamedTuple):
    atom: Ints
    state: Ints
    key: Ints
    x: Floats
    start: Floats
    done: Ints  # a list of the places that are free
    # Scratch space within a step.
    code: Ints
    checkpoint: Ints
    slot: Ints
    bits: Ints
    mean_free_path: Floats
    thickness: Floats
    partial_rates: Floats


@allocating
def new_batch() -> Batch:
    a, b, c = np.empty((5, BATCH), uint32), np.empty((3, BATCH), uint64), np.empty((7, BATCH))
    for place in range(BATCH):
        a[2, place] = place
    return Batch(a[0], a[1], b[0], c[0], c[1], a[2], a[3], a[4], b[1], b[2], c[2], c[3], c[4:])


@compiled
def look_up(batch: Batch, live: int, table: JumpTable) -> None:
    for i in range(live):
        state = batch.state[i]
        batch.mean_free_path[i], batch.slot[i] = table.mean_free_path_um[state], table.extent[state]


@compiled
def look_up_with_spectrum(
    batch: Batch, live: int, table: JumpTable, states: int, node: Ints, weights: Floats
) -> None:
    """Weigh the processes for each atom's own momentum, and choose the one that will act."""
    rates, stride = batch.partial_rates, uint64(states)
    for i in range(live):
        rates[0, i] = weights[batch.atom[i], 0] * table.rate_per_um[batch.state[i]]
        batch.code[i] = batch.state[i] + stride * (uint64(node[batch.atom[i]]) + uint64(1))
    for process in (1, 2):
        if process < min(weights.shape[1], len(table.rate_per_um) // states):
            shift = uint64(process - 1) * stride
            for i in range(live):
                rate = weights[batch.atom[i], process] * table.rate_per_um[batch.code[i] + shift]
                rates[process, i] = rates[process - 1, i] + rate
        else:
            for i in range(live):
                rates[process, i] = rates[process - 1, i]
    for i in range(live):
        chosen, state, lower = rates[2, i] * uniform(mix(batch.key[i])), batch.state[i], batch.code[i]
        batch.code[i] = (lower if chosen > rates[0, i] else state) + uint64(chosen > rates[1, i]) * stride
    for i in range(live):
        batch.mean_free_path[i], batch.slot[i] = 1 / rates[2, i], table.extent[batch.code[i]]


@compiled
def fly(batch: Batch, live: int) -> None:
    """To the next jump."""
    for i in range(live):
        batch.bits[i] = mix(batch.key[i] + GOLDEN)
    for i in range(live):
        batch.x[i] += batch.mean_free_path[i] * exponential(batch.bits[i])


@compiled
def choose(batch: Batch, live: int, table: JumpTable) -> None:
    """The channel of the jump. This uses the last of the three random numbers of a step."""
    bits = batch.bits
    for i in range(live):
        key = batch.key[i] + GOLDEN + GOLDEN
        batch.key[i], bits[i], batch.slot[i] = key + GOLDEN, mix(key), pick_slot(batch.slot[i], mix(key))
    for i in range(live):
        batch.slot[i] = table.slots[batch.slot[i]]
    for i in range(live):
        batch.code[i] = pick_code(batch.slot[i], bits[i])


@compiled
def least_thicknesses(batch: Batch, live: int, scan: Grid) -> None:
    for i in range(live):
        batch.thickness[i] = least_thickness(scan, batch.x[i], batch.start[i])


@compiled
def count(batch: Batch, live: int, positions: Floats, grid: Grid, line_terms: Ints, tally: Ints) -> None:
    """An atom that has left the layer is counted in the spare last row, which is cheaper than a branch."""
    for i in range(live):
        batch.checkpoint[i] = cell_of(grid, positions[i])
    for i in range(live):
        batch.checkpoint[i] = search(grid, batch.checkpoint[i], positions[i])
    states = uint64(line_terms.shape[1])
    for i in range(live):
        checkpoint, before, code = batch.checkpoint[i], batch.state[i], uint64(batch.code[i])
        after = code & uint64(DECAY - 1)
        tally[checkpoint, before] -= 1
        tally[checkpoint, after] += 1
        if code - uint64(DECAY) < states:
            tally[checkpoint, states + line_terms[0, before] + line_terms[1, after]] += 1


@compiled
def jump(batch: Batch, live: int, grid: Grid, states: int) -> Any:
    """Change the states, and list the places of the atoms that have left the layer or ended in a sink."""
    for i in range(live):
        before, after, is_inside = batch.state[i], uint32(batch.code[i] & (DECAY - 1)), batch.x[i] <= grid.end
        batch.state[i] = after if is_inside else before
        batch.code[i] = (after >= states) | (not is_inside)
    done = uint64(0)
    for i in range(live):
        batch.done[done] = i
        done += batch.code[i]
    return np.int64(done)
