"""Checkpoints along a layer, and a constant-time search among them."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float64, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.jit import compiled


class Grid(NamedTuple):
    """The leading bits of a float pick a cell, so that even and logarithmic spacings are equally quick."""

    checkpoints: Floats  # rising, with infinity added
    guide: Ints  # the first checkpoint that can follow a position in each cell
    first_cell: Any
    shift: Any
    beyond: float  # just past the last checkpoint


def make_grid(checkpoints: Floats) -> Grid:
    beyond = np.nextafter(checkpoints[-1], np.inf)
    lowest = max(checkpoints[checkpoints > 0].min(initial=beyond), beyond * 2.0**-64)
    shift = uint64(52 - len(checkpoints).bit_length())
    first, last = np.array([lowest, beyond]).view(uint64) >> shift
    guide = np.searchsorted(
        checkpoints, (np.arange(first, last + uint64(1), dtype=uint64) << shift).view(float64)
    )
    guide[0] = 0
    return Grid(np.append(checkpoints, np.inf), guide.astype(np.uint16), first, shift, float(beyond))


@compiled
def locate(grid: Grid, x: float) -> Any:
    """The first checkpoint at or after x; past the last one, their number."""
    x = min(x, grid.beyond)
    cell = max(float64(x).view(uint64) >> grid.shift, grid.first_cell) - grid.first_cell
    k = uint64(grid.guide[cell])
    k += uint64(grid.checkpoints[k] < x)  # without a branch, which would often be mispredicted
    while grid.checkpoints[k] < x:
        k += uint64(1)
    return k
