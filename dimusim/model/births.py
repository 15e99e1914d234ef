"""Where a beam makes atoms in a target: at the local rate, so that their number grows with its thickness."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from dimusim.support.arrays import Floats, Ints

# The mean number of atoms per um and beam particle, from a depth on and over a step, both in radiation
# lengths.
Rate: TypeAlias = Callable[[Floats, Floats], Floats]

_THINNEST_UM = 1e-15  # a target of no thickness has the yields of the thinnest one
_EVEN_BELOW_X0 = 1e-5  # the rate changes by less than 1e-4 of itself over so few radiation lengths
_SLICE_GROWTH = 1.15  # from one slice to the next; the yields are then good to 1e-4


@dataclass(frozen=True, eq=False)
class BirthRates:
    rates: Sequence[Rate | float]  # of each layer; a number where the depth does not matter
    x0_per_um: Floats  # of each layer
    paths_um: Floats  # [scan point, layer]

    def at_points(self, points: Ints) -> Self:
        return replace(self, paths_um=self.paths_um[points])

    def is_even(self, layer: int) -> bool:
        return not callable(self.rates[layer])

    def mean_rate(self, layer: int, point: Any, start_um: Any, end_um: Any) -> Floats:
        """The atoms per um and beam particle between two depths in a layer. The arguments broadcast."""
        rate, per_um = self.rates[layer], self.x0_per_um[layer]
        depth, step = np.broadcast_arrays(
            self._ahead_x0[point, layer] + start_um * per_um, (end_um - start_um) * per_um
        )
        return rate(depth, step) if callable(rate) else np.full(depth.shape, rate)

    @property
    def atoms_per_particle(self) -> Floats:
        """At each scan point."""
        return np.sum(self._mean_rates * self.paths_um, axis=1)

    @cached_property
    def norms(self) -> Floats:
        """As `atoms_per_particle`, but never 0."""
        return self._weights.sum(axis=1)

    @cached_property
    def shares(self) -> Floats:
        """[point, layer], which sum to 1 at each point."""
        return self._weights / self.norms[:, None]

    @cached_property
    def changes_with_scan(self) -> bool:
        """Whether the atoms of two scan points are born in other layers, or at other shares of a layer."""
        is_uneven = any(map(callable, self.rates)) and np.ptp(self._ahead_x0[:, -1]) > 0
        return bool(is_uneven or np.any(self.shares != self.shares[0]))

    def slice_edges_um(self, layer: int, longest_um: float) -> Floats:
        """From 0 to at least `longest_um`, in steps that grow, and over each of which the rate is even."""
        first_um = _EVEN_BELOW_X0 / self.x0_per_um[layer]
        steps = int(np.log(max(longest_um / first_um, 1)) / np.log(_SLICE_GROWTH)) + 2
        return np.append(0, first_um * _SLICE_GROWTH ** np.arange(steps))

    def depth_um(self, layer: Ints, share: Floats) -> Floats:
        """The depth in each layer ahead of which a share of its atoms is born, at the last scan point."""
        return np.interp(2.0 * layer + share, *self._depth_table)

    @cached_property
    def _depth_table(self) -> tuple[Floats, Floats]:
        shares, depths = [], []
        for layer in np.flatnonzero(self.shares[-1]).tolist():
            path_um = max(self.paths_um[-1, layer], _THINNEST_UM)
            x = np.union1d(np.linspace(0, path_um, 257), self.slice_edges_um(layer, path_um).clip(0, path_um))
            born = np.append(0, np.cumsum(np.diff(x) * self.mean_rate(layer, -1, x[:-1], x[1:])))
            shares.append(2 * layer + born / born[-1])
            depths.append(np.minimum(x, self.paths_um[-1, layer]))
        return np.concatenate(shares), np.concatenate(depths)

    @cached_property
    def _ahead_x0(self) -> Floats:
        return np.pad(np.cumsum(self.paths_um * self.x0_per_um, axis=1), ((0, 0), (1, 0)))

    @cached_property
    def _mean_rates(self) -> Floats:
        points = np.arange(len(self.paths_um))
        return np.column_stack(
            [self.mean_rate(i, points, 0, paths) for i, paths in enumerate(self.paths_um.T)]
        )

    @cached_property
    def _weights(self) -> Floats:
        return self._mean_rates * np.maximum(self.paths_um, _THINNEST_UM)
