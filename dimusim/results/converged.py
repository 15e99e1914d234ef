"""Yields for n_max -> infinity: the one route to the best value of a key and its error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import h5py
import numpy as np

from dimusim.exact.limit import ErrorShares, Limit, LimitTallies
from dimusim.model import keys
from dimusim.model.keys import HEADLINE
from dimusim.model.signals import Signal
from dimusim.results.yields import Yields, YieldsByKey, in_window, signals_of, windows_of
from dimusim.support.arrays import Floats
from dimusim.support.hdf5 import write_array

# No error is stated below what the tables and the solver are good for.
_RELATIVE_FLOOR, _ABSOLUTE_FLOOR = 1e-5, 1e-11
_RAREST_OUTCOME = np.exp(-5)  # the relative error of rarer ones grows no further
_ANNIHILATION_FACTOR = 2  # it depends on the S levels alone
_SLOW_DECAY = 0.02  # a constituent's decay is rarer than this only because it is slow, and its rate is known


class Fitted(NamedTuple):
    """A value and its error from a file of format 1, which holds them for a few keys."""

    value: Floats
    error: Floats


@dataclass(frozen=True, eq=False, repr=False)
class ConvergedYields(YieldsByKey[Floats]):
    """Yields per initial atom for n_max -> infinity. `converged[key]` is an array over the scan.

    It takes the keys of `result.exact`. The atoms that the master equation loses above n_max are followed by
    a model of the higher shells. So "above_n_max" is 0, "ionized" is all of "breakup", and "survived",
    "excited" and "annihilated" include the shells above n_max.
    """

    _exact: Yields
    _n_max: int
    _limit: Limit | None  # None in a file of format 1: its other keys are the raw yields, with a loose bound
    _fitted: Mapping[str, Fitted] = field(default_factory=dict)
    _by_layer: bool = False

    @property
    def layers(self) -> Self:
        """What happens inside each layer, as arrays [scan point, layer]."""
        return replace(self, _exact=self._exact.layers, _fitted={}, _by_layer=True)

    def __getitem__(self, key: object) -> Floats:
        raw = self._exact[key]  # refuses what is no key
        if self._limit is not None:
            return self._sum(self._limit.best, key)
        name = _name_in_the_limit(key)
        if name in self._fitted:
            return self._fitted[name].value.copy()
        return 0 * raw if name == "above_n_max" else self._exact["breakup"] if name == "breakup" else raw

    def error(self, key: object) -> Floats:
        """The numerical error: of the truncation in n, and of the integral over a spectrum.

        It covers the true limit in about 9 cases of 10. docs/validation.md has the measured shares.
        """
        if self._limit is not None and (signal := keys.find_signal(key, signals_of(self._exact))):
            return self._error_of_signal(self._limit, signal)
        value, name = self[key], _name_in_the_limit(key)
        if name == "above_n_max":
            return 0 * value
        if self._limit is None:
            return self._fitted[name].error.copy() if name in self._fitted else self._lost()
        parts = [self._sum(other, key) - value for other in self._limit.others]
        modelled = np.hypot.reduce([*parts, self._error_of_the_model(self._limit.shares, key, value)])
        return modelled + _RELATIVE_FLOOR * np.minimum(value, np.abs(1 - value)) + _ABSOLUTE_FLOOR

    def keys(self) -> list[str]:
        """Every key, in its usual spelling. From a file of format 1, those that it holds."""
        return list(self._fitted) or self._exact.keys()

    def _error_of_signal(self, limit: Limit, signal: Signal) -> Floats:
        """It has its process's error of the model, as far as it holds that process's gain."""
        value, process, exact = self[signal.key], signal.process, self._exact
        raw = "ionized" if process == "breakup" else process
        lost = in_window(exact, signal, "above_n_max") * (process == "breakup")
        own_gain = np.abs(value / (signal.efficiency or 1) - in_window(exact, signal, process) + lost)
        share = np.minimum(own_gain / np.maximum(np.abs(self[process] - exact[raw]), 1e-300), 1)
        of_model = self._error_of_the_model(limit.shares, process, self[process]) * share
        if not self._by_layer and share.min() < 1 - 1e-9:  # a part may be less certain than the whole
            by_layer = self.layers.error(signal.key).sum(axis=1) / (signal.efficiency or 1)
            of_model = np.minimum(by_layer, of_model + (1 - share) * by_layer)
        parts = [self._sum(other, signal.key) - value for other in limit.others]
        return (
            np.hypot.reduce([*parts, signal.efficiency * of_model])
            + _RELATIVE_FLOOR * value
            + _ABSOLUTE_FLOOR
        )

    def _sum(self, tallies: LimitTallies, key: object) -> Floats:
        if (windows := windows_of(self._exact)) and (signal := keys.find_signal(key, windows.signals)):
            own, has_high = keys.select(signal.process, self._n_max).indices, signal.process == "annihilated"
            by_layer = tallies.counters[..., own].sum(axis=-1) + has_high * tallies.high_annihilated
            marked = tallies.marked[..., own].sum(axis=-1) + has_high * tallies.high_marked
            counted = signal.efficiency * windows.counted(signal, by_layer, marked)
            return counted if self._by_layer else counted.sum(axis=-1)
        chosen, name = keys.select(key, self._n_max), keys.plain_key(key)
        if chosen.is_population:
            total = tallies.populations[:, chosen.indices].sum(axis=-1)
            total += tallies.high_population * (name in ("survived", "excited"))
        else:
            total = tallies.counters[..., chosen.indices].sum(axis=-1)
            total += tallies.high_annihilated * (name == "annihilated")
            total = total if self._by_layer else total.sum(axis=-1)
        return total if chosen.is_photons else np.minimum(total, 1)

    def _error_of_the_model(self, shares: ErrorShares, key: object, value: Floats) -> Floats:
        """A share of the gain: of what the atoms that have been above n_max add to the yield."""
        name = _name_in_the_limit(key)
        gain = np.abs(value - self._exact["ionized" if name == "breakup" else key])
        if name not in keys.HEADLINE:
            chosen = keys.select(key, self._n_max)
            is_state = chosen.is_population and len(chosen.indices) == 1
            return gain * (shares.states if is_state else shares.parts)
        if not self._by_layer:
            return shares.sums * gain * _sensitivity(name, gain, self._lost())
        present, entering_error = self._above_n_max_by_layer(shares)
        own = shares.sums * gain * _sensitivity(name, gain, present)
        return own + entering_error * np.minimum(gain / np.maximum(present, 1e-300), 1)

    def _above_n_max_by_layer(self, shares: ErrorShares) -> tuple[Floats, Floats]:
        """The atoms in each layer that have been above n_max, and the error of those that enter it."""
        lost, names = self._exact["above_n_max"], ("ionized", "annihilated", "constituent_decay")
        ended = {name: np.maximum(self[name] - self._exact[name], 0) for name in names}
        all_ended = np.sum(list(ended.values()), axis=0)
        leaving = np.maximum(np.cumsum(lost - all_ended, axis=1), 0)
        present = np.maximum(leaving + all_ended, 1e-300)
        weight = 1 + (_ANNIHILATION_FACTOR - 1) * ended["annihilated"] / np.maximum(all_ended, 1e-300)
        added = shares.sums * weight * leaving * _sensitivity("survived", leaving, present)
        error = np.zeros(lost.shape)
        for layer in range(lost.shape[1] - 1):
            error[:, layer + 1] = error[:, layer] * leaving[:, layer] / present[:, layer] + added[:, layer]
        return present, error

    def _lost(self) -> Floats:
        """The atoms that have left n <= n_max. Only they can end differently in the limit."""
        lost = self._exact["above_n_max"]
        return lost.cumsum(axis=1) if self._by_layer else lost


def _sensitivity(name: str, gain: Floats, present: Floats) -> Floats:
    """The relative error of a gain, per relative error of the rates.

    If a share f = exp(-rate x) of the atoms has this outcome, an error e in the rate changes it by
    e f ln(1/f). So an outcome that nearly all have is certain, and a rare one is not.
    """
    share = np.clip(gain / np.maximum(present, 1e-300), _RAREST_OUTCOME, 1)
    sensitivity = -np.log(share) * (_ANNIHILATION_FACTOR if name == "annihilated" else 1)
    if name == "constituent_decay":
        return np.minimum(sensitivity, 1 + share / _SLOW_DECAY)
    return sensitivity


def _name_in_the_limit(key: object) -> str:
    """The key that stands for this one without an n_max, where all breakup is ionisation."""
    return "breakup" if keys.plain_key(key) == "ionized" else keys.plain_key(key)


def limit_of(converged: ConvergedYields) -> Limit | None:
    """The tallies behind the yields, for files. None if they come from a file of format 1."""
    return converged._limit


def is_modelled(converged: ConvergedYields) -> bool:
    """Whether every key has its limit. In a file of format 1 only a few have."""
    return converged._limit is not None


def write_converged(group: h5py.Group, converged: ConvergedYields, units: str) -> None:
    for key in (key for key in converged if key in HEADLINE):
        write_array(group, key, converged[key], units)
        write_array(group, f"{key}_error", converged.error(key), units)
    if (limit := limit_of(converged)) is None:
        return
    others = {f"other_models/{number}/": other for number, other in enumerate(limit.others, 1)}
    for folder, tallies in ({"": limit.best} | others).items():
        for name, values in tallies._asdict().items():
            write_array(group, folder + name, values, units)
    write_array(group, "error_shares", np.array(limit.shares), "1")


def read_tallies(group: h5py.Group, names: Sequence[str]) -> list[Any]:
    """Files before format 3 have no marks."""
    none = np.zeros_like(group["counters"][:, :0])
    missing = {"marked": none, "high_marked": none[..., 0]}
    return [missing[name] if name in missing and name not in group else group[name][()] for name in names]


def read_converged(group: h5py.Group, exact: Yields, n_max: int) -> ConvergedYields:
    if "other_models" not in group:  # format 1, or a result of format 1 that was saved again
        stored = [key for key in HEADLINE if key in group]
        fitted = {key: Fitted(group[key][()], group[f"{key}_error"][()]) for key in stored}
        return ConvergedYields(exact, n_max, None, fitted)
    best, *others = (
        LimitTallies(*read_tallies(folder, LimitTallies._fields))
        for folder in (group, *group["other_models"].values())
    )
    shares = ErrorShares(*group["error_shares"][()].tolist())
    return ConvergedYields(exact, n_max, Limit(best, tuple(others), shares))
