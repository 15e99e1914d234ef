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
_LOW_HALF = uint64(2**32 - 1)


class JumpTable(NamedTuple):
    """One row for each state; with a spectrum, for each state of each process in turn."""

    rate_per_um: Floats
    mean_free_path_um: Floats
    extent: Ints  # a row's first slot in the high half, its number of slots in the low half
    slots: Ints  # a 32-bit threshold, the code to take at or above it, and the code to take below it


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
    starts, total = rows.indptr.astype(np.int64), rows.sum(axis=1)
    extent = (starts[:-1] << 32 | np.diff(starts)).astype(uint64)
    return JumpTable(
        total, 1 / total, extent, _alias_slots(starts, rows.indices.astype(np.uint16), rows.data)
    )


@kernel
def _alias_slots(starts: Ints, codes: Ints, rates: Floats) -> Ints:
    slots, longest = np.empty(len(rates), uint64), 0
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
            slots[first + i] = _slot(1.0, codes[first + i], codes[first + i])
            if height[i] < 1:
                short[shorts], shorts = i, shorts + 1
            else:
                tall[talls], talls = i, talls + 1
        while shorts and talls:
            low, high = short[shorts - 1], tall[talls - 1]
            slots[first + low] = _slot(height[low], codes[first + low], codes[first + high])
            height[high] -= 1 - height[low]
            if height[high] < 1:
                short[shorts - 1], talls = high, talls - 1
            else:
                shorts -= 1
    return slots


@compiled
def _slot(share: float, own: Any, alias: Any) -> Any:
    threshold = uint64(min(share * 2.0**32 + 0.5, 2.0**32 - 1))
    return threshold << uint64(32) | uint64(alias) << uint64(16) | uint64(own)


@compiled
def pick_slot(extent: Any, bits: Any) -> Any:
    """The low half of the random bits picks one of a row's slots."""
    return (extent >> uint64(32)) + ((bits & _LOW_HALF) * (extent & _LOW_HALF) >> uint64(32))


@compiled
def pick_code(slot: Any, bits: Any) -> Any:
    """The high half picks one of the slot's two codes."""
    return (slot >> uint64(16) if bits >= slot else slot) & uint64(2**16 - 1)
