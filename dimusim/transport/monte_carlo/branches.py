"""One pass for a scan of an inner layer.

An atom crosses the scanned layer once, at its greatest thickness. Its state is then constant over spans of
scan points. Each span goes on through the later layers as a branch of its own, and counts for its points.
Tallies over points hold differences: a span adds 1 at its start and takes 1 off at its end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from dimusim.support.arrays import Ints
from dimusim.transport.monte_carlo.crossing import Atoms, Log, start_um
from dimusim.transport.monte_carlo.grid import Grid, least_thickness, locate
from dimusim.transport.monte_carlo.jit import compiled, kernel
from dimusim.transport.monte_carlo.jumps import DECAY


class Spans(NamedTuple):
    start: Ints
    end: Ints


@kernel
def split(
    atoms: Atoms, log: Log, layer: int, scan: Grid, line_terms: Ints, spans: Spans, counters: Ints
) -> tuple[Ints, Ints, Spans]:
    """Count the scanned layer's jumps, and return the (atom, state, span) that each one leaves behind.

    `spans` shrinks to the points at which an atom leaves in its last state.
    """
    size = len(log.jumps)
    parent, state = np.empty(size, np.int64), np.empty(size, np.uint16)
    left, count = Spans(np.empty(size, np.uint16), np.empty(size, np.uint16)), 0
    for i in range(size):
        atom, before, slot = log.jumps[i, 0], log.jumps[i, 1], uint64(count)
        point = locate(scan, least_thickness(scan, log.position_um[i], start_um(atoms, atom, layer)))
        counter = _counter(before, log.jumps[i, 2], line_terms)
        if counter >= 0:
            counters[counter, point] += 1
        parent[slot], state[slot], left.start[slot], left.end[slot] = atom, before, spans.start[atom], point
        count += point > spans.start[atom]
        spans.start[atom] = point
    return parent[:count], state[:count], Spans(left.start[:count], left.end[:count])


@kernel
def count_jumps(log: Log, spans: Spans, line_terms: Ints, counters: Ints) -> None:
    for i in range(len(log.jumps)):
        atom, counter = log.jumps[i, 0], _counter(log.jumps[i, 1], log.jumps[i, 2], line_terms)
        if counter >= 0:
            counters[counter, spans.start[atom]] += 1
            counters[counter, spans.end[atom]] -= 1


@kernel
def count_states(state: Ints, spans: Spans, populations: Ints) -> None:
    for i in range(len(state)):
        if state[i] < len(populations):
            populations[state[i], spans.start[i]] += 1
            populations[state[i], spans.end[i]] -= 1


@compiled
def _counter(before: Any, code: Any, line_terms: Ints) -> Any:
    """The counter that a jump adds to, or -1."""
    states, after = line_terms.shape[1], np.int64(code) & (DECAY - 1)
    if after >= states:
        return after - states
    return np.int64(line_terms[0, before] + line_terms[1, after]) if code >= DECAY else -1
