"""Alias tables (Walker, Vose): the next channel of any state from one random number and one lookup."""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64
from scipy import sparse

from dimusim.matter.materials import Material
from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.jit import compiled, kernel
from dimusim.transport.rates import RateTable

# A jump's code is its channel, plus this if it is a decay and not a collision.
DECAY = 1 << 15


class JumpTable(NamedTuple):
    """One row for each state; with a spectrum, for each state of each process in turn."""

    rate_per_um: Floats
    mean_free_path_um: Floats
    first_slot: Ints
    slots: Floats
    threshold: Floats  # [slot]: below it the slot's first code is taken
    codes: Ints  # [2 slot + 0 or 1]


def jump_table(rates: RateTable, material: Material, beta_gamma: float | None) -> JumpTable:
    """For one momentum, or, given None, for any."""
    decays, *collisions = rates.processes(material)
    shape = decays.shape[0], 2 * DECAY
    processes = [
        sparse.csr_array((process.data, process.indices + flag, process.indptr), shape=shape)
        for process, flag in [(decays, DECAY), *((process, 0) for process in collisions)]
    ]
    if beta_gamma is None:
        rows = sparse.vstack(processes, format="csr")
    else:
        terms = [factor * processes[i] for i, factor in rates.factors(material, beta_gamma).items()]
        rows = sum(terms[1:], terms[0])
    starts, total = rows.indptr.astype(uint64), rows.sum(axis=1)
    threshold, codes = _alias_tables(starts.astype(np.int64), rows.indices.astype(np.uint16), rows.data)
    return JumpTable(total, 1 / total, starts, np.diff(starts).astype(float), threshold, codes)


@kernel
def _alias_tables(starts: Ints, channels: Ints, rates: Floats) -> tuple[Floats, Ints]:
    threshold = np.ones(len(rates), np.float32)
    codes = np.empty(2 * len(rates), np.uint16)
    longest = 0
    for row in range(len(starts) - 1):
        longest = max(longest, starts[row + 1] - starts[row])
    height, short, tall = np.empty(longest), np.empty(longest, np.int64), np.empty(longest, np.int64)
    for row in range(len(starts) - 1):
        first, count = starts[row], starts[row + 1] - starts[row]
        total, shorts, talls = 0.0, 0, 0
        for i in range(count):
            total += rates[first + i]
        for i in range(count):
            height[i] = rates[first + i] * count / total
            codes[2 * (first + i)] = codes[2 * (first + i) + 1] = channels[first + i]
            if height[i] < 1:
                short[shorts], shorts = i, shorts + 1
            else:
                tall[talls], talls = i, talls + 1
        while shorts and talls:
            low, high = short[shorts - 1], tall[talls - 1]
            threshold[first + low], codes[2 * (first + low) + 1] = height[low], channels[first + high]
            height[high] -= 1 - height[low]
            if height[high] < 1:
                short[shorts - 1], talls = high, talls - 1
            else:
                shorts -= 1
    return threshold, codes


@compiled
def pick(table: JumpTable, row: Any, u: float) -> Any:
    """The code of a jump, for u from 0 up to but not including 1."""
    scaled = u * table.slots[row]
    column = np.int64(scaled)
    slot = table.first_slot[row] + uint64(column)
    return uint64(table.codes[slot + slot + uint64(scaled - column >= table.threshold[slot])])
