"""Maxima and crossings of a yield. A scan costs little more than one point, so this zooms in by scans."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dimusim.results.optimum import WINDOW
from dimusim.support.arrays import Floats

_PER_DECADE, _ZOOM_POINTS, _ZOOMS = 20, 81, 2
_FLAT = 1e-6  # relative differences below this are no maximum
_PLATEAU = 0.99


class Found(NamedTuple):
    thickness_um: float
    value: float
    meets_goal: bool = True
    window_um: tuple[float, float] | None = None
    remark: str = ""


class Search:
    def __init__(self, yields: Callable[[Floats], Floats], thinnest_um: float, thickest_um: float) -> None:
        points = max(_ZOOM_POINTS, int(_PER_DECADE * np.log10(thickest_um / thinnest_um)) + 1)
        self._yields, self.thickness_um = yields, np.geomspace(thinnest_um, thickest_um, points)
        self.values = yields(self.thickness_um)

    def maximum(self) -> Found:
        x, y = self.thickness_um, self.values
        if y[0] >= y.max() * (1 - _FLAT):
            return Found(float(x[0]), float(y[0]), remark="thinner is no worse")
        if y[-2] >= y.max() * (1 - _FLAT) and y[-1] >= y.max() * (1 - _FLAT):
            return self.crossing(_PLATEAU * y.max())._replace(
                remark=f"levels off; this gives {100 * _PLATEAU:.0f} %"
            )
        if y[-1] == y.max():
            return Found(float(x[-1]), float(y[-1]), remark="still rising at the end of the range")
        for _ in range(_ZOOMS):
            peak = int(np.clip(y.argmax(), 1, len(y) - 2))
            x = np.geomspace(x[peak - 1], x[peak + 1], _ZOOM_POINTS)
            y = self._yields(x)
        return Found(float(x[y.argmax()]), float(y.max()), window_um=self._window(WINDOW * y.max()))

    def crossing(self, target: float) -> Found:
        """The least thickness with this yield."""
        x, y = self.thickness_um, self.values
        if y.max() < target and (peak := self.maximum()).value >= target:  # it fell between two points
            thinner = x < peak.thickness_um
            x, y = np.append(x[thinner], peak.thickness_um), np.append(y[thinner], peak.value)
        if not y.min() <= target <= y.max():
            nearest = np.abs(y - target).argmin()
            return Found(float(x[nearest]), float(y[nearest]), meets_goal=False, remark="misses the target")
        for _ in range(_ZOOMS):
            low, high = x[_first_crossing(y, target)]
            x = np.geomspace(low, high, _ZOOM_POINTS)
            y = self._yields(x)
        return Found(_interpolated(x, y, _first_crossing(y, target), target), float(target))

    def _window(self, level: float) -> tuple[float, float]:
        x, y, peak = self.thickness_um, self.values, self.values.argmax()
        below = np.flatnonzero(y < level)
        before, after = below[below < peak], below[below > peak]
        low = _interpolated(x, y, slice(before[-1], before[-1] + 2), level) if len(before) else float(x[0])
        high = _interpolated(x, y, slice(after[0] - 1, after[0] + 1), level) if len(after) else float(x[-1])
        return low, high


def _first_crossing(y: Floats, target: float) -> slice:
    """The two points around it."""
    crosses = (y[:-1] - target) * (y[1:] - target) <= 0
    first = int(crosses.argmax() if crosses.any() else np.abs(y[:-1] - target).argmin())
    return slice(first, first + 2)


def _interpolated(x: Floats, y: Floats, pair: slice, level: float) -> float:
    order = np.argsort(y[pair])
    return float(np.interp(level, y[pair][order], x[pair][order]))
