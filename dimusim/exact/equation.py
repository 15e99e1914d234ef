"""The master equation dy/dx = G y: the parts of y, and the check that no atom is lost or invented."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dimusim.support.arrays import Floats
from dimusim.support.errors import SolverError

SOURCE = 0  # the position of the source in y

# Vectors y along the last axis. They are real, except for the coherences that only fields create.
Vectors: TypeAlias = NDArray[Any]
# G in 1/um, indexed [entry fed, entry that feeds]. Nothing leaves a counter, so its shape is (size, active).
Generator: TypeAlias = NDArray[Any] | sparse.csc_array


@dataclass(frozen=True)
class Layout:
    """y = [source | populations | coherences | sinks | X-ray lines], with this many entries of each.

    The source is constant, and feeds the initial states at that rate per um: production inside a layer.
    The sinks count the atoms that have ended in each way, and the lines count photons.
    """

    population_count: int
    coherence_count: int
    sink_count: int
    line_count: int
    is_signed: bool = False  # as for density matrices, where only the sum over a spectrum must be positive
    even_l_entries: tuple[int, ...] = ()  # where they are known, they make a large system quicker to solve

    @cached_property
    def active(self) -> int:
        """How many entries feed others: the source, the populations and the coherences."""
        return 1 + self.population_count + self.coherence_count

    @cached_property
    def size(self) -> int:
        return self.active + self.sink_count + self.line_count

    @cached_property
    def populations(self) -> slice:
        return slice(1, 1 + self.population_count)

    @cached_property
    def coherences(self) -> slice:
        return slice(1 + self.population_count, self.active)

    @cached_property
    def sinks(self) -> slice:
        return slice(self.active, self.active + self.sink_count)

    @cached_property
    def counters(self) -> slice:
        """The sinks and the lines, numbered as in `transport.channels`."""
        return slice(self.active, self.size)

    @cached_property
    def is_outcome(self) -> Floats:
        """1 for the populations and the sinks, which together hold every atom, and 0 for the rest."""
        weights = np.zeros(self.size)
        weights[self.populations] = weights[self.sinks] = 1
        return weights

    def probability(self, y: Vectors) -> Floats:
        """The share of the atoms that each vector accounts for."""
        return y.real @ self.is_outcome

    def clip(self, y: Vectors) -> Vectors:
        """y, changed in place, without the rounding errors that made a probability negative."""
        if not self.is_signed:
            for part in (self.populations, self.counters):
                np.maximum(y[..., part], 0, out=y[..., part])
        return y


def dense(generator: Generator) -> NDArray[Any]:
    return generator if isinstance(generator, np.ndarray) else generator.toarray()


ROUNDING = 1e-12  # allowed in a generator, and in one product of matrices
SOLUTION_TOLERANCE = 1e-8  # allowed in a solution, where thousands of entries may each be off by 1e-11
_FEWEST = 1e-130  # of the atoms; propagators flush numbers below 1e-150 to zero


class LeakError(SolverError):
    """The outcomes miss 1 by `leak`."""

    leak = float("nan")


@dataclass
class Balance:
    """Stops a calculation whose outcomes do not sum to 1, and remembers the largest leak that it let pass."""

    largest_leak: float = 0.0

    def require(self, leaks: Floats, tolerance: float, where: str) -> None:
        """Raise a LeakError if one of the relative `leaks` is above the tolerance, or is not a number."""
        leak = float(np.max(np.abs(leaks), initial=0))
        if not leak <= tolerance:
            error = LeakError(
                f"the outcomes do not sum to 1: {where} is off by {leak:.2g}, where rounding explains "
                f"{tolerance:.0e}. No yield of this run can be trusted. This is a fault of dimusim, not of "
                "the input: please report it, with the scenario."
            )
            error.leak = leak
            raise error
        self.largest_leak = max(self.largest_leak, leak)

    def check_generator(self, generator: Generator, layout: Layout) -> None:
        """What leaves a state must arrive in a state or a sink, and the source must feed one atom."""
        if not layout.population_count:
            return
        net, traffic = layout.is_outcome @ generator, np.ones(layout.active)
        net[SOURCE] -= 1
        diagonal = np.abs(generator.diagonal())
        traffic[layout.populations] = diagonal[layout.populations]
        traffic[layout.coherences] = diagonal.max()
        self.require(net / np.maximum(traffic, 1e-300), ROUNDING, "the sum of a state's rates")

    def restore(self, moved: Vectors, y: Vectors, distances: Floats, layout: Layout) -> Vectors:
        """The solution `moved` [distance, row, entry] from y [row, entry], checked and then renormalised.

        That takes out what rounding has added, and changes `moved` in place.
        """
        moved[..., SOURCE] = y[:, SOURCE]  # a rounding error here would feed atoms all along a later gap
        if not layout.population_count:
            return moved
        expected = layout.probability(y) + np.outer(distances, y[:, SOURCE])
        # At one node of a dephased rule, populations may be negative and their sum may cancel.
        sizes = layout.probability(np.abs(y)) + np.outer(distances, np.abs(y[:, SOURCE]))
        scale = np.maximum(sizes.max(axis=1, keepdims=True), _FEWEST)
        self.require((layout.probability(moved) - expected) / scale, SOLUTION_TOLERANCE, "the solution")
        found = layout.probability(layout.clip(moved))
        self.require((found - expected) / scale, SOLUTION_TOLERANCE, "the solution's positive part")
        factor = np.divide(
            expected, found, out=np.ones_like(found), where=(found > 0) & (expected > sizes / 2)
        )
        moved[..., SOURCE + 1 :] *= factor[..., None]
        return moved
