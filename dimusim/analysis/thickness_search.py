"""Maxima and crossings of a yield against a thickness."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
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

    def curve(self) -> Floats:
        """The thicknesses and the yields to draw."""
        return np.array([self.thickness_um, self.values])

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
    """For several layers, which need a solution for each thickness.

    A spline through all solutions so far, in ln thickness, says where to solve next. Where that does not
    settle, as at a kink, Brent's methods take the yield itself.
    """

    _PER_DECADE, _HALVINGS = 2, 3
    _MOST_POINTS = 500
    _DOUBT = 0.003  # of the yield's range; a step is halved where two splines differ by more
    _GUESSES = 5
    _ASIDE, _SETTLED = 0.003, 1e-7  # in ln thickness

    def __init__(self, yield_at: Callable[[float], float], thinnest_um: float, thickest_um: float) -> None:
        self._solve, self._known = yield_at, dict[float, float]()
        points = max(9, int(self._PER_DECADE * math.log10(thickest_um / thinnest_um)) + 1)
        self._yields_at(np.geomspace(thinnest_um, thickest_um, points))
        for _ in range(self._HALVINGS):
            x, y = self.curve()
            middles = np.sqrt(x[:-1] * x[1:])
            doubt = np.abs(self._spline(3)(np.log(middles)) - self._spline()(np.log(middles)))
            self._yields_at(middles[doubt > self._DOUBT * np.ptp(y) + _FLAT * y.max()])
        self.thickness_um, self.values = self.curve()

    def curve(self) -> Floats:
        return np.array(sorted(self._known.items())).T

    def _yield_at(self, thickness_um: float) -> float:
        if thickness_um not in self._known:
            self._known[thickness_um] = self._solve(thickness_um)
        return self._known[thickness_um]

    def _yields_at(self, thickness_um: Floats) -> Floats:
        return np.array([self._yield_at(one) for one in tracked(thickness_um.tolist(), "Thicknesses")])

    def _spline(self, degree: int = 5) -> BSpline:
        x, y = self.curve()
        distinct, first = np.unique(np.log(x), return_index=True)
        return make_interp_spline(distinct, y[first], k=degree)

    def _peak_between(self, thin_um: float, thick_um: float) -> tuple[float, float]:
        bounds = math.log(thin_um), math.log(thick_um)

        def peak(curve: Callable[[float], float], tolerance: float) -> float:
            found = minimize_scalar(lambda x: -curve(x), bounds=bounds, options={"xatol": tolerance})
            return float(found.x)

        guess = peak(self._spline(), self._SETTLED)
        for _ in range(self._GUESSES):
            sides = self._yields_at(np.exp(np.clip([guess - self._ASIDE, guess + self._ASIDE], *bounds)))
            guess, before = peak(self._spline(), self._SETTLED), guess
            if abs(guess - before) < self._ASIDE:
                expected, found = float(self._spline()(guess)), self._yield_at(math.exp(guess))
                if abs(found - expected) <= _FLAT * found and found >= sides.max() * (1 - _FLAT):
                    return math.exp(guess), found
                break
        top_um = math.exp(peak(lambda x: self._yield_at(math.exp(x)), 1e-5))
        return top_um, self._yield_at(top_um)

    def _crossing_between(self, thin_um: float, thick_um: float, level: float) -> float:
        def crossing(curve: Callable[[float], float]) -> float:
            return float(brentq(lambda x: curve(x) - level, thin_um, thick_um, xtol=1e-10 * thin_um))

        def of_spline() -> float:
            spline = self._spline()  # at the ends, its rounding must not change a sign
            return crossing(lambda x: self._known.get(x, float(spline(math.log(x)))))

        guess_um = of_spline()
        for _ in range(self._GUESSES):
            is_near = abs(self._yield_at(guess_um) - level) <= 10 * self._SETTLED * level
            guess_um, before_um = of_spline(), guess_um
            if is_near and abs(guess_um / before_um - 1) < self._SETTLED:
                return guess_um
        return crossing(self._yield_at)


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
