"""Checkpoints along a layer, and a constant-time search among them."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float64, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.jit import compiled

_IS_SPLIT = uint64(1 << 15)  # marks a cell that holds a checkpoint


class Grid(NamedTuple):
    """The leading bits of a float pick a cell, so that even and logarithmic spacings are equally quick."""

    checkpoints: Floats  # rising, with infinity added
    guide: Ints  # the first checkpoint that can follow a position in each cell
    first_cell: Any
    last_cell: Any  # holds all that lies well past the end
    shift: Any
    end: float


def make_grid(checkpoints: Floats) -> Grid:
    end = float(checkpoints[-1])
    lowest = max(checkpoints[checkpoints > 0].min(initial=end), end * 2.0**-64)
    octaves = int(np.log2(end / lowest)) + 1 if lowest else 1
    # With this many cells in an octave few hold a checkpoint, and the guide stays under 2 MB.
    shift = uint64(52 - min(len(checkpoints).bit_length() + 5, 20 - octaves.bit_length()))
    first, last = (np.array([lowest, end]).view(uint64) >> shift) + np.arange(2, dtype=uint64)
    cell_starts = (np.arange(first, last + uint64(1), dtype=uint64) << shift).view(float64)
    guide = np.searchsorted(checkpoints, cell_starts).astype(np.uint16)
    guide[0] = 0
    guide[np.flatnonzero(np.diff(guide))] += np.uint16(_IS_SPLIT)
    return Grid(np.append(checkpoints, np.inf), guide, first, last, shift, end)


@compiled
def cell_of(grid: Grid, x: float) -> Any:
    return min(max(float64(x).view(uint64) >> grid.shift, grid.first_cell), grid.last_cell) - grid.first_cell


@compiled
def search(grid: Grid, cell: Any, x: float) -> Any:
    k = uint64(grid.guide[cell])
    if k >= _IS_SPLIT:
        k -= _IS_SPLIT
        while grid.checkpoints[k] < x:
            k += uint64(1)
    return k


@compiled
def locate(grid: Grid, x: float) -> Any:
    """The first checkpoint at or after x; past the last one, their number."""
    return search(grid, cell_of(grid, x), x)


@compiled
def least_thickness(grid: Grid, x: float, birth_um: float) -> float:
    """The thickness of a scanned layer from which on a jump at x, in the thickest, happens inside it.

    An atom is born at the same share of every thickness, so its path scales with the thickness.
    """
    return min((x - birth_um) * grid.end / (grid.end - birth_um), grid.end) if x <= grid.end else np.inf
