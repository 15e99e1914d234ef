"""The kernel: atoms cross one layer. They move in a batch; one that is done makes way for the next."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.batch import (
    BATCH,
    Batch,
    choose,
    count,
    fly,
    jump,
    least_thicknesses,
    look_up,
    look_up_with_spectrum,
    new_batch,
)
from dimusim.transport.monte_carlo.grid import Grid, locate
from dimusim.transport.monte_carlo.jit import allocating, compiled, kernel
from dimusim.transport.monte_carlo.jumps import JumpTable
from dimusim.transport.monte_carlo.streams import layer_offset


class Atoms(NamedTuple):
    key: Ints
    state: Ints  # or the sink it ended in; the kernel updates it
    birth_layer: Ints
    birth_um: Floats  # from that layer's first face; empty if all enter the first face
    node: Ints  # with `weights`, as RateTable.weights gives them; both empty for a single momentum
    weights: Floats

    def select(self, indices: Ints) -> "Atoms":
        columns: list[Any] = [values.take(indices, axis=0) if len(values) else values for values in self]
        return Atoms(*columns)


class Log(NamedTuple):
    """Every jump in a layer. Those of one atom are in order."""

    jumps: Ints  # [jump, (atom, state before, code)]
    position_um: Floats

    @staticmethod
    def with_room(size: int) -> "Log":
        return Log(np.empty((size, 3), uint32), np.empty(size))


class Histogram(NamedTuple):
    grid: Grid
    changes: Ints  # [checkpoint, state or counter], since the checkpoint before


@kernel
def cross_layer(
    atoms: Atoms, layer: int, table: JumpTable, line_terms: Ints, depth: Histogram, scan: Histogram, log: Log
) -> tuple[Log, int]:
    """Count against depth and, unless `scan` is empty, against the thickness for atoms born in the layer.

    Unless `log` is empty it gets every jump. It is returned, grown if need be, with the number of jumps.
    """
    states, batch, queue = line_terms.shape[1], new_batch(), np.empty(len(atoms.key), uint32)
    waiting, logged = _enter(atoms, layer, states, depth, scan, queue), 0
    live = done = min(waiting, BATCH)

    while live:
        live, waiting = _refill(batch, live, done, atoms, layer, queue, waiting)
        if len(atoms.node):
            look_up_with_spectrum(batch, live, table, states, atoms.node, atoms.weights)
        else:
            look_up(batch, live, table)
        fly(batch, live)
        choose(batch, live, table)
        count(batch, live, batch.x, depth.grid, line_terms, depth.changes)
        if len(scan.changes):
            least_thicknesses(batch, live, scan.grid)
            count(batch, live, batch.thickness, scan.grid, line_terms, scan.changes)
        if len(log.jumps):
            log = _with_room(log, logged, live)
            logged = _record(batch, live, depth.grid, log, logged)
        done = jump(batch, live, depth.grid, states)
        for i in range(done):
            atoms.state[batch.atom[batch.done[i]]] = batch.state[batch.done[i]]
    return log, logged


@compiled
def start_um(atoms: Atoms, atom: int, layer: int) -> float:
    """Where an atom's path in a layer begins."""
    return atoms.birth_um[atom] * (atoms.birth_layer[atom] == layer) if len(atoms.birth_um) else 0.0


@compiled
def _enter(atoms: Atoms, layer: int, states: int, depth: Histogram, scan: Histogram, queue: Ints) -> int:
    """Count the atoms that enter the layer or are born in it, and queue the live ones."""
    waiting = 0
    for i in range(len(atoms.key)):
        state, birth_layer, x = atoms.state[i], atoms.birth_layer[i], start_um(atoms, i, layer)
        is_alive = (state < states) & (birth_layer <= layer)
        is_counted = is_alive | (birth_layer == layer)
        depth.changes[locate(depth.grid, x) if x > 0 else uint64(0), state] += is_counted
        if len(scan.changes):
            scan.changes[0, state] += is_counted
        queue[uint64(waiting)] = i
        waiting += is_alive
    return waiting


@compiled
def _refill(
    batch: Batch, live: int, done: int, atoms: Atoms, layer: int, queue: Ints, waiting: int
) -> tuple[int, int]:
    """Give each free place to a waiting atom, or else to the last one in the batch."""
    shift, filled = layer_offset(layer), min(done, waiting)
    for index in range(filled):
        place, i = batch.done[index], queue[uint64(waiting - filled + index)]
        batch.atom[place], batch.state[place] = i, atoms.state[i]
        batch.key[place] = atoms.key[i] + shift
        batch.x[place] = batch.start[place] = start_um(atoms, i, layer)
    for index in range(done - 1, filled - 1, -1):
        place, live = batch.done[index], live - 1
        batch.atom[place], batch.state[place] = batch.atom[live], batch.state[live]
        batch.key[place], batch.x[place], batch.start[place] = (
            batch.key[live],
            batch.x[live],
            batch.start[live],
        )
    return live, waiting - filled


@compiled
def _record(batch: Batch, live: int, grid: Grid, log: Log, logged: int) -> int:
    for i in range(live):
        entry = uint64(logged)
        log.jumps[entry, 0], log.jumps[entry, 1] = batch.atom[i], batch.state[i]
        log.jumps[entry, 2], log.position_um[entry] = batch.code[i], batch.x[i]
        logged += batch.x[i] <= grid.end
    return logged


@allocating
def _with_room(log: Log, logged: int, more: int) -> Log:
    if logged + more <= len(log.jumps):
        return log
    larger = Log(np.empty((2 * logged + more, 3), uint32), np.empty(2 * logged + more))
    for i in range(logged):
        for column in range(3):
            larger.jumps[i, column] = log.jumps[i, column]
        larger.position_um[i] = log.position_um[i]
    return larger
