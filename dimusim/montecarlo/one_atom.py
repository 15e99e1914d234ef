"""The Monte Carlo of one atom, in plain Python. It is here to be read, and to check the fast version.

Both use the same random numbers, and a test holds them to the same histories.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from typing import NamedTuple

import numpy as np

from dimusim.model.flight import Flight
from dimusim.model.outcomes import ABOVE_N_MAX
from dimusim.model.spectrum import Line
from dimusim.montecarlo import streams
from dimusim.montecarlo.jumps import JumpTable, pick_jump, pick_slot
from dimusim.support.hashing import draw_offset, mix, uniform


class Jump(NamedTuple):
    layer: int
    position_um: float  # from the layer's first face
    before: int  # a state
    after: int  # a state, or a sink: the atom has broken up, annihilated or lost a constituent
    cause: int  # COLLISION or DECAY


def history(flight: Flight, tables: Sequence[JumpTable], key: np.uint64) -> tuple[list[Jump], int]:
    """All jumps of the atom with this key, and its final state or sink. `tables` has one for each layer."""
    states, draws = flight.channels.states, _random_bits(key)
    u_state, u_layer, u_depth, u_momentum = (uniform(next(draws)) for _ in range(4))
    state = _choose(flight.initial.tolist(), u_state)
    if state == states:
        state += ABOVE_N_MAX
    first_layer, position_um = 0, 0.0
    if flight.produced is not None:
        first_layer = _choose(flight.produced.tolist(), u_layer)
        position_um = u_depth * flight.paths_um[first_layer]
    beta_gamma = float(flight.spectrum.quantile(np.array([u_momentum]))[0])

    jumps = []
    for layer in range(first_layer, len(tables)):
        table, draws = tables[layer], _random_bits(key + streams.leg_offset(layer))
        # The decays and the collisions, each with its factor for this momentum. One momentum has one table.
        is_line = isinstance(flight.spectrum, Line)
        factors = {0: 1.0} if is_line else flight.media[layer].factors(beta_gamma)
        while state < states:
            process_bits, path_bits, jump_bits = next(draws), next(draws), next(draws)
            rows = [process * states + state for process in factors]
            rates_per_um = [factors[row // states] * table.rate_per_um[row] for row in rows]
            position_um += -math.log(uniform(path_bits)) / sum(rates_per_um)
            if position_um >= flight.paths_um[layer]:
                break
            row = rows[_choose(rates_per_um, uniform(process_bits))]
            after, cause = pick_jump(table.slots[pick_slot(table.slot_range[row], jump_bits)], jump_bits)
            jumps.append(Jump(layer, position_um, state, int(after), int(cause)))
            state = int(after)
        position_um = 0.0
    return jumps, state


def _random_bits(start: np.uint64) -> Iterator[np.uint64]:
    return (mix(start + draw_offset(draw)) for draw in count())


def _choose(weights: Sequence[float], u: float) -> int:
    """An index, with a probability in proportion to its weight."""
    return next(i for i, below in enumerate(accumulate(weights)) if u * sum(weights) <= below)
