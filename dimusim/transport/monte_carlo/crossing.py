"""The kernel: atoms cross one layer.

They move in batches that fit the processor's cache. In each round every live atom draws, flies and jumps,
each in a loop of its own, so that the steps of different atoms overlap. Indices are unsigned, which spares
numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.grid import Grid, locate
from dimusim.transport.monte_carlo.jit import compiled, kernel
from dimusim.transport.monte_carlo.jumps import DECAY, JumpTable, pick
from dimusim.transport.monte_carlo.streams import exponential, mix, offset, uniform

BATCH = 512


class Atoms(NamedTuple):
    key: Ints
    state: Ints  # or the sink it ended in; the kernel updates it
    birth_layer: Ints
    birth_um: Floats  # from that layer's first face
    node: Ints  # with `weights`, as RateTable.weights gives them; both empty for a single momentum
    weights: Floats


class Log(NamedTuple):
    """Every jump in a layer. Those of one atom are in order."""

    jumps: Ints  # [jump, (atom, state before, code)]
    position_um: Floats


class _Batch(NamedTuple):
    atom: Ints
    key: Ints
    state: Ints
    row: Ints
    x: Floats
    free_paths: Floats
    u: Floats


@kernel
def cross_layer(
    atoms: Atoms, layer: int, table: JumpTable, grid: Grid, line_terms: Ints, tally: Ints, logging: bool
) -> Log:
    """Add to tally[state or counter, checkpoint] its change since the checkpoint before."""
    states = line_terms.shape[1]
    atom, state, row = np.empty(BATCH, np.uint32), np.empty(BATCH, np.uint32), np.empty(BATCH, np.uint32)
    has_spectrum = len(atoms.node) > 0
    floats = np.empty(BATCH), np.empty(BATCH), np.empty(BATCH)
    batch = _Batch(atom, np.empty(BATCH, uint64), state, row if has_spectrum else state, *floats)
    log, logged = (
        _with_room(Log(np.empty((0, 3), np.uint32), np.empty(0)), 0, logging * 4 * len(atoms.key)),
        0,
    )

    for first in range(0, len(atoms.key), BATCH):
        live = _admit(atoms, first, layer, states, grid, tally, batch)
        draw = 0
        while live:
            _draw(batch, live, offset(layer, draw), offset(layer, draw + 1))
            if has_spectrum:
                _fly_with_spectrum(batch, live, atoms, table, states, offset(layer, draw + 2))
            else:
                _fly(batch, live, table)
            if logging:
                log = _with_room(log, logged, live)
                logged = _record(batch, live, table, grid, log, logged)
            live = _jump(batch, live, atoms, table, grid, line_terms, tally)
            draw += 3
    return Log(log.jumps[:logged], log.position_um[:logged])


@compiled
def _admit(atoms: Atoms, first: int, layer: int, states: int, grid: Grid, tally: Ints, batch: _Batch) -> int:
    live = 0
    for index in range(first, min(first + BATCH, len(atoms.key))):
        i, slot = uint64(index), uint64(live)
        state, is_born = atoms.state[i], atoms.birth_layer[i] == layer
        is_alive = (state < states) & (atoms.birth_layer[i] <= layer)
        x = atoms.birth_um[i] if is_born else 0.0
        tally[state, locate(grid, x) if x > 0 else uint64(0)] += is_alive | is_born
        batch.atom[slot], batch.key[slot], batch.state[slot], batch.x[slot] = i, atoms.key[i], state, x
        live += is_alive
    return live


@compiled
def _draw(batch: _Batch, live: int, for_path: Any, for_channel: Any) -> None:
    for i in range(live):
        batch.free_paths[i] = exponential(mix(batch.key[i] + for_path))
        batch.u[i] = uniform(mix(batch.key[i] + for_channel))


@compiled
def _fly(batch: _Batch, live: int, table: JumpTable) -> None:
    for i in range(live):
        batch.x[i] += batch.free_paths[i] * table.mean_free_path_um[batch.state[i]]


@compiled
def _fly_with_spectrum(
    batch: _Batch, live: int, atoms: Atoms, table: JumpTable, states: int, shift: Any
) -> None:
    """Weigh the processes for each atom's own momentum, and choose the one that will act."""
    processes = min(atoms.weights.shape[1], len(table.rate_per_um) // states)
    for i in range(live):
        atom, state = batch.atom[i], uint64(batch.state[i])
        lower = state + uint64(states) * (uint64(atoms.node[atom]) + uint64(1))
        upper = lower + uint64(states)
        decay = atoms.weights[atom, 0] * table.rate_per_um[state]
        not_upper = decay + (atoms.weights[atom, 1] * table.rate_per_um[lower] if processes > 1 else 0.0)
        total = not_upper + (atoms.weights[atom, 2] * table.rate_per_um[upper] if processes > 2 else 0.0)
        batch.x[i] += batch.free_paths[i] / total
        chosen = total * uniform(mix(batch.key[i] + shift))
        batch.row[i] = state if chosen <= decay else lower if chosen <= not_upper else upper


@compiled
def _jump(
    batch: _Batch, live: int, atoms: Atoms, table: JumpTable, grid: Grid, line_terms: Ints, tally: Ints
) -> int:
    """Jump, count, and move the atoms that go on to the front of the batch.

    An atom that has left the layer jumps too, into the tally's spare last column: that is cheaper than a branch.
    """
    states, kept = uint64(line_terms.shape[1]), 0
    for i in range(live):
        atom, before, x = batch.atom[i], uint64(batch.state[i]), batch.x[i]
        code = pick(table, batch.row[i], batch.u[i])
        after, checkpoint = code & uint64(DECAY - 1), locate(grid, x)
        tally[before, checkpoint] -= 1
        tally[after, checkpoint] += 1
        if code - uint64(DECAY) < states:
            tally[states + line_terms[0, before] + line_terms[1, after], checkpoint] += 1
        is_inside = x < grid.beyond
        atoms.state[atom] = after if is_inside else before
        slot = uint64(kept)
        batch.atom[slot], batch.key[slot], batch.state[slot], batch.x[slot] = atom, batch.key[i], after, x
        kept += is_inside & (after < states)
    return kept


@compiled
def _record(batch: _Batch, live: int, table: JumpTable, grid: Grid, log: Log, logged: int) -> int:
    for i in range(live):
        entry = uint64(logged)
        log.jumps[entry, 0], log.jumps[entry, 1] = batch.atom[i], batch.state[i]
        log.jumps[entry, 2], log.position_um[entry] = pick(table, batch.row[i], batch.u[i]), batch.x[i]
        logged += batch.x[i] < grid.beyond
    return logged


@compiled
def _with_room(log: Log, logged: int, more: int) -> Log:
    if logged + more <= len(log.jumps):
        return log
    larger = Log(np.empty((2 * logged + more, 3), np.uint32), np.empty(2 * logged + more))
    for i in range(logged):
        for column in range(3):
            larger.jumps[i, column] = log.jumps[i, column]
        larger.position_um[i] = log.position_um[i]
    return larger
