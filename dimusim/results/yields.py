"""Yields by key: the protocol that all of them follow, each solver's own, and whether the two agree."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dimusim.model import keys
from dimusim.model.keys import table_keys
from dimusim.model.outcomes import Channels, PhotonSquares, Tallies
from dimusim.model.signals import Signal, Windows
from dimusim.results.statistics import AtomCounts, GeometricPhotonCounts, PhotonCounts
from dimusim.support.arrays import Floats, Ints

Value = TypeVar("Value")


class YieldsByKey(ABC, Generic[Value]):
    """What every table of yields offers: `[key]`, `error(key)`, `layers`, `keys()` and `in`."""

    @abstractmethod
    def __getitem__(self, key: object) -> Value:
        """The yield. Raises a KeyError that names the keys, if `key` is none."""

    @abstractmethod
    def error(self, key: object) -> Value:
        """The error of the yield."""

    @property
    @abstractmethod
    def layers(self) -> "YieldsByKey[Floats]":
        """What happens inside each layer, with the layers along one more axis."""

    @abstractmethod
    def keys(self) -> list[str]:
        """Every key that it takes, in its usual spelling."""

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, key: object) -> bool:
        try:
            self[key]
        except KeyError:
            return False
        return True

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: index it with a key such as 'breakup' or '2P'>"


@dataclass(frozen=True, eq=False, repr=False)
class Yields(YieldsByKey[Floats]):
    """`yields[key]` is an array over the scan. `layers` and `depth` take the same keys."""

    _tallies: Tallies
    _n_max: int
    _photon_squares: PhotonSquares | None = None  # only a Monte Carlo has them
    _view: str = "scan"
    _spectrum_error: float = 0.0
    _windows: Windows | None = None  # of the signals

    @property
    def layers(self) -> Self:
        """What happens inside each layer, as arrays [scan point, layer]."""
        return replace(self, _view="layers")

    @property
    def depth(self) -> Self:
        """At the thickest point: populations at each of `result.depth_um`, the rest in the bins between."""
        return replace(self, _view="depth")

    def __getitem__(self, key: object) -> Floats:
        return self._efficiency(key) * self._sum(key)

    def error(self, key: object) -> Floats:
        """The most that integrating over a spectrum may leave; 0 for one momentum. It holds no truncation."""
        return np.full(self[key].shape, self._spectrum_error)

    def keys(self) -> list[str]:
        """Every key that it takes."""
        signals = [one.key for one in signals_of(self)]
        if self._view == "layers":
            return [*signals, "breakup", "annihilated", *Channels(self._n_max).counter_names]
        return [*signals, *keys.all_keys(self._n_max)]

    def _efficiency(self, key: object) -> float:
        return signal.efficiency if (signal := keys.find_signal(key, signals_of(self))) else 1.0

    def _sum_of_signal(self, signal: Signal) -> NDArray[Any]:
        assert self._windows is not None
        chosen, tallies = keys.select(signal.process, self._n_max).indices, self._tallies
        by_layer, marked = (values[..., chosen].sum(axis=-1) for values in (tallies.counters, tallies.marked))
        low, high = self._windows.limits(signal, by_layer, marked)
        if self._view != "depth":
            return high - low if self._view == "layers" else np.sum(high - low, axis=-1)
        point = self._windows.paths_um.sum(axis=1).argmax()
        running = np.cumsum(tallies.depth_counters[:, chosen].sum(axis=-1).reshape(low.shape[1], -1), axis=1)
        within = np.clip(running, low[point, :, None], high[point, :, None])
        return np.diff(within, axis=1, prepend=low[point, :, None]).ravel()

    def _sum(self, key: object) -> NDArray[Any]:
        """Before a signal's efficiency."""
        if signal := keys.find_signal(key, signals_of(self)):
            return self._sum_of_signal(signal)
        chosen, tallies = keys.select(key, self._n_max), self._tallies
        if chosen.is_population and self._view == "layers":
            raise keys.UnknownKeyError(
                f"{key!r} is a population, not a process in a layer. Use .depth for it."
            )
        if self._view == "depth":
            values = tallies.depth_populations if chosen.is_population else tallies.depth_counters
        else:
            values = tallies.populations if chosen.is_population else tallies.counters
        total = values[..., chosen.indices].sum(axis=-1)
        if self._view == "scan" and not chosen.is_population:
            total = total.sum(axis=-1)
        return total if chosen.is_photons or total.dtype.kind != "f" else np.minimum(total, 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloYields(Yields):
    """Yields from counting `atoms` atoms. All points of a scan share them, so their errors are correlated."""

    atoms: int

    def __getitem__(self, key: object) -> Floats:
        return self._efficiency(key) * self.counts(key) / self.atoms

    def counts(self, key: object) -> Ints:
        """The number of atoms behind a yield; for an X-ray line, of photons.

        A signal's efficiency is not in it.
        """
        return self._sum(key)

    def error(self, key: object) -> Floats:
        """One standard deviation of the yield. It is never zero.

        It is binomial, sqrt(p (1 - p) / atoms), with half a count added to each side. For an X-ray line it
        comes from the measured spread of the photons per atom.
        """
        return self._efficiency(key) * sample_of(self, key).error()

    def interval(self, key: object, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """(low, high), which holds the true yield with at least the given confidence, also at few counts.

        It is Clopper and Pearson's interval. For an X-ray line it is scaled to the measured spread.

        Raises:
            InputError: If `confidence` is not between 0 and 1.
        """
        low, high = sample_of(self, key).interval(confidence)
        return self._efficiency(key) * low, self._efficiency(key) * high


def sample_of(yields: MonteCarloYields, key: object) -> AtomCounts | PhotonCounts | GeometricPhotonCounts:
    """The counts behind a key, with the statistics that they follow."""
    process = keys.counted_key(key, signals_of(yields))
    chosen, counts, squares = keys.select(process, yields._n_max), yields.counts(key), yields._photon_squares
    if not chosen.is_photons:
        return AtomCounts(counts, yields.atoms)
    if squares is None:
        return GeometricPhotonCounts(counts, yields.atoms)
    in_view = {"scan": squares.total, "layers": squares.layers, "depth": squares.depth}[yields._view]
    own = in_view[..., chosen.indices[0] - Channels(yields._n_max).sinks]
    if process is not key:  # a window holds at most the line's own share of pairs
        own = counts + (own - yields.counts(process)) * counts // np.maximum(yields.counts(process), 1)
    return PhotonCounts(counts, own, yields.atoms)


def in_window(yields: Yields, signal: Signal, process: str) -> Floats:
    """Any process where a signal counts, without the efficiency."""
    return yields._sum_of_signal(replace(signal, process=process))


def windows_of(yields: Yields) -> Windows | None:
    return yields._windows


def signals_of(yields: Yields) -> tuple[Signal, ...]:
    return () if yields._windows is None else yields._windows.signals


def tallies_of(yields: Yields) -> Tallies:
    """The arrays behind the keys: probabilities, or a Monte Carlo's counts."""
    return yields._tallies


def photon_squares_of(yields: MonteCarloYields) -> PhotonSquares | None:
    """The sums of k^2. None if the atoms were counted for a file of format 1."""
    return yields._photon_squares


def pooled(first: MonteCarloYields, second: MonteCarloYields) -> MonteCarloYields:
    """The atoms of two independent runs together."""
    tallies, squares = Tallies(*map(np.add, first._tallies, second._tallies)), None
    if first._photon_squares is not None and second._photon_squares is not None:
        squares = PhotonSquares(*map(np.add, first._photon_squares, second._photon_squares))
    return replace(first, _tallies=tallies, _photon_squares=squares, atoms=first.atoms + second.atoms)


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedCounts(YieldsByKey[Any]):
    """The number of atoms made times their yields, for the same keys."""

    _yields: YieldsByKey[Any]
    _produced: Any  # a number, or an array over the scan

    @property
    def layers(self) -> "ExpectedCounts":
        """What happens inside each layer, with the layers along one more axis."""
        return ExpectedCounts(self._yields.layers, np.expand_dims(self._produced, -1))

    def __getitem__(self, key: object) -> Any:
        return self._produced * self._yields[key]

    def error(self, key: object) -> Any:
        """The error of the yield, times the atoms made.

        It is not the Poisson scatter of an experiment's count.
        """
        return self._produced * self._yields.error(key)

    def keys(self) -> list[str]:
        """Every key that it takes."""
        return self._yields.keys()


FALSE_ALARM_RATE = 1e-4  # of a whole run, at most


class Agreement(NamedTuple):
    agrees: bool
    largest_pull: float
    key: str
    point: int
    comparisons: int


def pulls(exact: Yields, monte_carlo: MonteCarloYields, key: str) -> Floats:
    """The difference in expected standard deviations.

    It is the normal deviate with the same tail as the count has if the master equation is right. So it holds
    at few counts: none, where 3.84 are expected, is -2.0.
    """
    chance = np.minimum(2 * np.minimum(*sample_of(monte_carlo, key).tails(exact._sum(key))), 1)
    return np.sign(monte_carlo[key] - exact[key]) * np.abs(ndtri(np.maximum(chance / 2, 1e-300))) + 0.0


def compare(exact: Yields, monte_carlo: MonteCarloYields, n_max: int) -> Agreement:
    keys = table_keys(n_max, signals_of(exact))
    sizes = np.abs([pulls(exact, monte_carlo, key) for key in keys])
    row, point = np.unravel_index(sizes.argmax(), sizes.shape)
    allowed = -ndtri(FALSE_ALARM_RATE / sizes.size / 2)
    return Agreement(bool(sizes.max() <= allowed), float(sizes.max()), keys[row], int(point), sizes.size)
