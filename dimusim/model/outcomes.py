"""Where an atom can go, and what is counted on the way.

Rate tables and tallies share one numbering: the bound states, then the sinks, then the X-ray lines.
Sinks and lines together are the counters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dimusim.atom.states import quantum_numbers, state_count
from dimusim.support.arrays import Ints

# Positions among the counters. Annihilation has one for each parent, from 1S up.
IONIZED, ABOVE_N_MAX, CONSTITUENT_DECAY, FIRST_ANNIHILATION = range(4)


@dataclass(frozen=True)
class Channels:
    n_max: int

    @property
    def states(self) -> int:
        return state_count(self.n_max)

    @property
    def sinks(self) -> int:
        return FIRST_ANNIHILATION + self.n_max

    @property
    def counters(self) -> int:
        return self.sinks + len(self.lines)

    @cached_property
    def lines(self) -> list[tuple[int, int]]:
        """(upper shell, lower shell) of each X-ray line."""
        return [(upper, lower) for upper in range(2, self.n_max + 1) for lower in range(1, upper)]

    @cached_property
    def line_terms(self) -> Ints:
        """A radiative decay from state i to state j adds to the counter terms[0, i] + terms[1, j]."""
        n = quantum_numbers(self.n_max)[0]
        return np.array([self.sinks + (n - 1) * (n - 2) // 2, n - 1], dtype=np.uint32)


class PhotonSquares(NamedTuple):
    """The sum over the atoms of k^2, where k is the number of photons that one atom emits in one X-ray line.

    With N atoms, the variance of the yield (sum k) / N is [sum k^2 - (sum k)^2 / N] / [N (N - 1)].
    Lines stand in the order of `Channels.lines`. The sums of independent runs add.
    """

    total: Ints  # [point, line], with k counted over the whole stack
    layers: Ints  # [point, layer, line], with k counted in one layer
    depth: Ints  # [bin, line], with k counted in one depth bin, at the thickest point of the scan

    def at_points(self, points: Ints) -> "PhotonSquares":
        """These scan points alone, in this order."""
        return self._replace(total=self.total[points], layers=self.layers[points])
