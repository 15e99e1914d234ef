"""How an atom can end and what is counted on its way, with the one numbering and naming of both.

Rate tables and tallies run over the bound states, then the sinks, then the X-ray lines. A sink holds the
atoms that have ended in one way. Sinks and lines together are the counters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dimusim.model.basis import Basis
from dimusim.support.arrays import Flags, Ints

# The outcomes. After "survived" they stand in the order of their sinks; annihilation has one for each shell.
OUTCOME_NAMES = ("survived", "ionized", "above_n_max", "constituent_decay", "annihilated")
SURVIVED, IONIZED, ABOVE_N_MAX, CONSTITUENT_DECAY, FIRST_ANNIHILATION = range(-1, 4)  # as sinks
BREAKUP = ("ionized", "above_n_max")  # the outcomes that leave a pair


def outcome_of(sink: Ints) -> Ints:
    """The place of each sink in OUTCOME_NAMES."""
    return np.minimum(sink, FIRST_ANNIHILATION) - SURVIVED


def has_outcome(outcome: Ints, name: str) -> Flags:
    """Whether places in OUTCOME_NAMES belong to this name, which may also be "breakup"."""
    first, *others = (OUTCOME_NAMES.index(one) for one in (BREAKUP if name == "breakup" else [name]))
    return np.asarray((first <= outcome) & (outcome <= first + len(others)))


def line_key(upper: int, lower: int) -> str:
    return f"xray:{upper}-{lower}"


@dataclass(frozen=True)
class Channels:
    """The states, sinks and lines of a calculation with the shells up to n_max."""

    n_max: int

    @property
    def basis(self) -> Basis:
        return Basis(self.n_max)

    @property
    def states(self) -> int:
        return len(self.basis)

    @property
    def sinks(self) -> int:
        return FIRST_ANNIHILATION + self.n_max

    @property
    def high_annihilation(self) -> int:
        """The sink of an event whose atom annihilates above n_max. No tally has a counter for it."""
        return self.sinks

    @property
    def counters(self) -> int:
        return self.sinks + len(self.lines)

    @cached_property
    def lines(self) -> list[tuple[int, int]]:
        """(upper shell, lower shell) of each X-ray line."""
        return [(upper, lower) for upper in range(2, self.n_max + 1) for lower in range(1, upper)]

    @property
    def counter_names(self) -> list[str]:
        parents = [f"annihilated:{n}S" for n in range(1, self.n_max + 1)]
        return [*OUTCOME_NAMES[1:-1], *parents, *(line_key(*shells) for shells in self.lines)]

    def sink(self, outcome: str, n: Ints) -> Ints:
        """Where an atom of shell n goes with this outcome.

        A solver that follows the shells above n_max loses no atom to them. There, ABOVE_N_MAX holds their
        annihilation.
        """
        sink = OUTCOME_NAMES.index(outcome) + SURVIVED
        if sink < FIRST_ANNIHILATION:
            return np.full(len(n), sink)
        return np.where(n <= self.n_max, FIRST_ANNIHILATION + n - 1, ABOVE_N_MAX)

    def line(self, upper: Any, lower: Any) -> Any:
        """The counter of the X-ray line between two shells, for numbers or arrays."""
        return self.sinks + (upper - 1) * (upper - 2) // 2 + lower - 1

    @cached_property
    def line_terms(self) -> Ints:
        """`line` for compiled code: a jump from state i to state j adds to terms[0, i] + terms[1, j]."""
        n = self.basis.n
        return np.array([self.line(n, 1), self.line(2, n) - self.line(2, 1)], dtype=np.uint32)


class Tallies(NamedTuple):
    """Probabilities from the master equation, or counts from the Monte Carlo.

    The depth profiles belong to the thickest point of the scan.
    """

    populations: NDArray[Any]  # [point, state], at the last face
    counters: NDArray[Any]  # [point, layer, counter]
    depth_populations: NDArray[Any]  # [edge, state]
    depth_counters: NDArray[Any]  # [bin, counter]
    marked: NDArray[Any]  # [point, mark, counter], from the first face of the mark's layer; see `signals.py`

    def at_points(self, points: Ints) -> "Tallies":
        return self._replace(
            populations=self.populations[points], counters=self.counters[points], marked=self.marked[points]
        )


def depth_profiles(layers: list[NDArray[Any]], states: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """From each layer's [edge, state or counter], whose counters run up from the layer's first face."""
    populations = np.concatenate([layers[0][:1, :states], *(layer[1:, :states] for layer in layers)])
    # What is counted on the face itself, the atoms that enter above n_max, goes to the first bin.
    counters = np.concatenate([np.diff(layer[1:, states:], axis=0, prepend=0) for layer in layers])
    return populations, np.maximum(counters, 0)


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
