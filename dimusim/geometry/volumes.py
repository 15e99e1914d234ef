"""Tubes about the z axis and boxes along the axes, which do not overlap, in a cylindrical world."""

import math
from dataclasses import dataclass

import numpy as np

from dimusim.model.detector import LEFT_THE_WORLD
from dimusim.support.arrays import Floats, Ints

X, Y, Z, RADIUS = range(4)
_TOUCHING = 1e-12  # of a coordinate: the same face, written in two units, may differ by rounding


@dataclass(frozen=True, eq=False)
class Volumes:
    """A shape bounds x, y, z and the radius. A box allows any radius, and a tube any x and y."""

    bounds_um: Floats  # [volume, coordinate, 2]; the last volume is the world

    @property
    def radii_um(self) -> Floats:
        """[volume, 2]: the least and the greatest distance from the z axis."""
        across, radius = self.bounds_um[:, :Z], self.bounds_um[:, RADIUS]
        nearest, farthest = np.clip(0, across[..., 0], across[..., 1]), np.abs(across).max(axis=2)
        return np.column_stack(
            [np.maximum(np.hypot(*nearest.T), radius[:, 0]), np.minimum(np.hypot(*farthest.T), radius[:, 1])]
        )

    def first_overlap(self) -> tuple[int, int] | None:
        """Two shapes overlap just if all four of their ranges do, with a box's own range of radii."""
        ranges = self._ranges()[:-1]
        for index in range(1, len(ranges)):
            shared = np.minimum(ranges[:index, :, 1], ranges[index, :, 1]) - np.maximum(
                ranges[:index, :, 0], ranges[index, :, 0]
            )
            if len(others := np.flatnonzero(np.all(shared > self._rounding_um, axis=1))):
                return int(others[0]), index
        return None

    def first_outside(self) -> int | None:
        """A volume that reaches out of the world."""
        own, world = self._ranges()[:-1, Z:], self._ranges()[-1, Z:]
        beyond = (
            np.maximum(world[:, 0] - own[..., 0], own[..., 1] - world[:, 1]).max(axis=1) > self._rounding_um
        )
        return int(beyond.argmax()) if beyond.any() else None

    def steps(self, vertex_um: Floats, direction: Floats, from_um: Floats, count: int) -> tuple[Ints, Floats]:
        """See `Navigator`."""
        from dimusim.geometry.rays import find_steps

        places, ends_um = (
            np.full((len(from_um), count), LEFT_THE_WORLD),
            np.full((len(from_um), count), math.inf),
        )
        find_steps(
            self.bounds_um,
            np.ascontiguousarray(vertex_um),
            np.ascontiguousarray(direction),
            from_um,
            np.empty((count + 2, 3)),
            places,
            ends_um,
        )
        return places, ends_um

    @property
    def _rounding_um(self) -> float:
        return _TOUCHING * float(np.abs(self.bounds_um[-1, Z:]).max())

    def _ranges(self) -> Floats:
        return np.concatenate([self.bounds_um[:, :RADIUS], self.radii_um[:, None]], axis=1)
