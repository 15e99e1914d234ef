"""Maxima and crossings of a yield against a thickness."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import brentq, minimize_scalar

from dimusim.results.optimum import WINDOW
from dimusim.support.arrays import Floats
from dimusim.support.progress import tracked

_FLAT = 1e-6  # relative differences below this are no maximum
_NEARLY = 0.99
_RESOLVED = 1e-3  # of the yield's range
_INSIDE_A_STEP = np.array([0.19, 0.43, 0.59, 0.82])  # uneven, so that no beat can hide between all of them
_NEIGHBOURS = 4  # on each side of a step, whose roughness is taken as its own


class Found(NamedTuple):
    thickness_um: float
    value: float
    meets_goal: bool = True
    window_um: tuple[float, float] | None = None
    remark: str = ""


class Search(ABC):
    """Holds the yield on a coarse grid of thicknesses, and refines what it finds there."""

    thickness_um: Floats
    values: Floats
    _MOST_POINTS: int

    @abstractmethod
    def _peak_between(self, thin_um: float, thick_um: float) -> tuple[float, float]:
        """The thickness of the highest yield, and that yield."""

    @abstractmethod
    def _crossing_between(self, thin_um: float, thick_um: float, level: float) -> float:
        """The thickness with this yield, which lies between those of the two ends."""

    @abstractmethod
    def _yields_at(self, thickness_um: Floats) -> Floats:
        """The yield at some more thicknesses."""

    def resolve_beats(self, target: float | None) -> bool:
        """Refine the grid wherever the yield may reach the target unseen, or else rise above its highest.

        The thinnest such steps go first. Returns False if the points that it may take were not enough.
        """
        while len(self.values) < self._MOST_POINTS:
            x, y = self.thickness_um, self.values
            level, margin = y.max() if target is None else target, _hidden_swing(x, y)
            low, high = np.minimum(y[:-1], y[1:]) - margin, np.maximum(y[:-1], y[1:]) + margin
            is_open = (low <= level) & (level <= high) & (margin > _RESOLVED * np.ptp(y) + _FLAT * y.max())
            if target is not None and y.min() <= target <= y.max():
                is_open[_first_crossing(y, target) + 1 :] = False
            steps = np.flatnonzero(is_open & (np.diff(x) > _FLAT * x[1:]))[: self._MOST_POINTS // 50]
            if not len(steps):
                return True
            new = (x[steps, None] + np.diff(x)[steps, None] * _INSIDE_A_STEP).ravel()
            order = np.argsort(x := np.append(x, new))
            self.thickness_um, self.values = x[order], np.append(y, self._yields_at(new))[order]
        return False

    def maximum(self) -> Found:
        """The highest yield in the range. On a plateau, the least thickness that reaches it to 1e-6."""
        x, y = self.thickness_um, self.values
        is_top = y >= y.max() * (1 - _FLAT)
        if is_top[-2:].all() and not is_top[0]:
            nearly = self._first_reaching(_NEARLY * y.max())
            remark = f"levels off; {100 * _NEARLY:.0f} % of it from {nearly:.4g} um"
            level = float(y.max() * (1 - _FLAT))
            return Found(self._first_reaching(level), level, remark=remark)
        top = int(is_top.argmax())
        thickness_um, value = self._peak_between(x[max(top - 1, 0)], x[min(top + 1, len(x) - 1)])
        if y[0] >= value * (1 - _FLAT):
            return Found(float(x[0]), float(y[0]), remark="thinner is no worse")
        if y[-1] >= value * (1 - _FLAT):
            return Found(float(x[-1]), float(y[-1]), remark="still rising at the end of the range")
        return Found(thickness_um, value, window_um=self._window(thickness_um, WINDOW * value))

    def crossing(self, target: float) -> Found:
        """The least thickness with this yield, or else the nearest approach to it."""
        x, y = self.thickness_um, self.values
        if y.max() < target:  # a peak between two points may still reach it
            peak = self.maximum()
            if peak.value < target:
                return Found(peak.thickness_um, peak.value, meets_goal=False, remark="misses the target")
            before = x[x < peak.thickness_um][-1]
            return Found(self._crossing_between(before, peak.thickness_um, target), target)
        if y.min() > target:
            return Found(float(x[y.argmin()]), float(y.min()), meets_goal=False, remark="misses the target")
        first = _first_crossing(y, target)
        return Found(self._crossing_between(x[first], x[first + 1], target), target)

    def _first_reaching(self, level: float) -> float:
        x, first = self.thickness_um, int(np.argmax(self.values >= level))
        return self._crossing_between(x[first - 1], x[first], level) if first else float(x[0])

    def _window(self, peak_um: float, level: float) -> tuple[float, float]:
        """The thicknesses around a peak at which the yield has fallen to `level`, or the range's ends."""
        x, below = self.thickness_um, np.flatnonzero(self.values < level)
        before, after = below[x[below] < peak_um], below[x[below] > peak_um]
        low, high = float(x[0]), float(x[-1])
        if len(before):
            low = self._window_edge(x[before[-1]], min(x[before[-1] + 1], peak_um), level)
        if len(after):
            high = self._window_edge(max(x[after[0] - 1], peak_um), x[after[0]], level)
        return low, high

    def _window_edge(self, thin_um: float, thick_um: float, level: float) -> float:
        return self._crossing_between(thin_um, thick_um, level)


class ScanSearch(Search):
    """For one layer. A scan of it costs little more than one point, so this zooms in by scans."""

    _PER_DECADE, _ZOOM_POINTS, _ZOOMS = 20, 81, 2
    _MOST_POINTS = 20_000

    def __init__(self, yields: Callable[[Floats], Floats], thinnest_um: float, thickest_um: float) -> None:
        points = max(self._ZOOM_POINTS, int(self._PER_DECADE * math.log10(thickest_um / thinnest_um)) + 1)
        self._yields, self.thickness_um = yields, np.geomspace(thinnest_um, thickest_um, points)
        self.values = yields(self.thickness_um)

    def _yields_at(self, thickness_um: Floats) -> Floats:
        return self._yields(thickness_um)

    def _peak_between(self, thin_um: float, thick_um: float) -> tuple[float, float]:
        for _ in range(self._ZOOMS):
            x = np.geomspace(thin_um, thick_um, self._ZOOM_POINTS)
            y = self._yields(x)
            top = int(y.argmax())
            thin_um, thick_um = x[max(top - 1, 0)], x[min(top + 1, len(x) - 1)]
        return float(x[top]), float(y[top])

    def _crossing_between(self, thin_um: float, thick_um: float, level: float) -> float:
        for _ in range(self._ZOOMS):
            x = np.geomspace(thin_um, thick_um, self._ZOOM_POINTS)
            y = self._yields(x)
            first = _first_crossing(y, level)
            thin_um, thick_um = x[first : first + 2]
        return _interpolated(x[first : first + 2], y[first : first + 2], level)

    def _window_edge(self, thin_um: float, thick_um: float, level: float) -> float:
        """The grid is fine enough for the three digits of a window."""
        first = int(np.searchsorted(self.thickness_um, thin_um, side="right")) - 1
        return _interpolated(self.thickness_um[first : first + 2], self.values[first : first + 2], level)


class PointSearch(Search):
    """For several layers, which need a solution for each thickness: Brent's methods, in ln thickness."""

    _PER_DECADE, _HALVINGS = 2, 2
    _MOST_POINTS = 500
    _LARGEST_STEP = 0.04  # of the yield's range; the grid is halved where it changes by more

    def __init__(self, yield_at: Callable[[float], float], thinnest_um: float, thickest_um: float) -> None:
        self._yield_at = yield_at = cache(yield_at)
        points = max(9, int(self._PER_DECADE * math.log10(thickest_um / thinnest_um)) + 1)
        known: dict[float, float] = {}
        new = np.geomspace(thinnest_um, thickest_um, points)
        for _ in range(self._HALVINGS + 1):
            known |= {one: yield_at(one) for one in tracked(new.tolist(), "Thicknesses")}
            self.thickness_um, self.values = x, y = np.array(sorted(known.items())).T
            new = np.sqrt(x[:-1] * x[1:])[np.abs(np.diff(y)) > self._LARGEST_STEP * np.ptp(y)]

    def _yields_at(self, thickness_um: Floats) -> Floats:
        return np.array([self._yield_at(one) for one in tracked(thickness_um.tolist(), "Thicknesses")])

    def _peak_between(self, thin_um: float, thick_um: float) -> tuple[float, float]:
        bounds = math.log(thin_um), math.log(thick_um)
        found = minimize_scalar(lambda x: -self._yield_at(math.exp(x)), bounds=bounds, method="bounded")
        return math.exp(found.x), -float(found.fun)

    def _crossing_between(self, thin_um: float, thick_um: float, level: float) -> float:
        return float(brentq(lambda x: self._yield_at(x) - level, thin_um, thick_um, xtol=1e-9 * thin_um))


def _hidden_swing(x: Floats, y: Floats) -> Floats:
    """How far the yield may stray within each step, judged by how nearby points lie off their chords."""
    chord = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return 2 * maximum_filter1d(np.pad(np.abs(y[1:-1] - chord), 1), 2 * _NEIGHBOURS)[1:]


def _first_crossing(y: Floats, level: float) -> int:
    """The index of the point before y first crosses the level."""
    crosses = np.sign(y[:-1] - level) * np.sign(y[1:] - level) <= 0
    return int(crosses.argmax() if crosses.any() else np.abs(y[:-1] - level).argmin())


def _interpolated(x: Floats, y: Floats, level: float) -> float:
    order = np.argsort(y)
    return float(np.interp(level, y[order], x[order]))
