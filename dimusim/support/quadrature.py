"""Gauss-Legendre quadrature on one interval or on many."""

import numpy as np

from dimusim.support.arrays import Floats


def gauss_legendre(low: Floats | float, high: Floats | float, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights along a last axis. Ends given as columns make one row for each interval."""
    x, w = np.polynomial.legendre.leggauss(count)
    half_width = (high - low) / 2
    return low + half_width * (1 + x), half_width * w
