"""Breakup against the 1S lifetime, and the lifetime from a measured breakup probability."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import femto
from scipy.optimize import brentq

from dimusim.analysis.variations import read_base, require_tables
from dimusim.inputs.numbers import parse_number, require_range, rounded
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.source import ScenarioLike
from dimusim.simulation import issue_warnings
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located
from dimusim.support.progress import progress_bar, tracked

_SEARCH_FS = 10.0 ** np.array([-4, -1, 0, 1, 2, 4, 6, 12])


class Lifetime(NamedTuple):
    """A lifetime of 1S and its interval.

    Attributes:
        lifetime_fs: The annihilation lifetime that gives the measured breakup, in fs.
        low_fs: The lower end of the interval, in fs; 0 if the measurement sets no such bound.
        high_fs: The upper end, in fs; infinite if the measurement sets no such bound.
    """

    lifetime_fs: float
    low_fs: float
    high_fs: float


def breakup_against_lifetime(
    scenario: ScenarioLike, lifetimes_fs: ArrayLike, *, overrides: Mapping[str, Any] | None = None
) -> Floats:
    """The breakup probability of the whole stack, for n_max -> infinity, against the lifetime of 1S.

    Args:
        scenario: The path of a TOML file, or a dict. It must have no scan.
        lifetimes_fs: Annihilation lifetimes of 1S in fs, in an array of any shape. nS lives n^3 times longer.
        overrides: Changes of keys by dotted path, as in {"beam.momentum": "4 GeV"}.

    Returns:
        The probabilities, in the shape of `lifetimes_fs`.

    Raises:
        InputError: If the scenario or a lifetime is bad.
    """
    bounds = rounded(limits.LIFETIME_S[0] / femto), rounded(limits.LIFETIME_S[1] / femto)
    with located("lifetimes_fs"):
        lifetimes = [
            require_range(parse_number(x), bounds, "one", "fs") for x in np.ravel(lifetimes_fs).tolist()
        ]
    curve = _BreakupCurve(scenario, overrides)
    values = [curve.at(lifetime)[0] for lifetime in tracked(lifetimes, "Lifetimes")]
    curve.warn(max(lifetimes, default=None))
    return np.reshape(values, np.shape(lifetimes_fs))


def lifetime_from_breakup(
    scenario: ScenarioLike,
    breakup: float,
    error: float | tuple[float, float] = 0.0,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Lifetime:
    """The 1S lifetime that gives a measured breakup probability. It inverts `breakup_against_lifetime`.

    Args:
        scenario: The path of a TOML file, or a dict. It must have no scan.
        breakup: The measured probability, of the whole stack.
        error: Its error, or (minus, plus). The truncation error is added to it in quadrature.
        overrides: Changes of keys by dotted path, as in {"beam.momentum": "4 GeV"}.

    Returns:
        The lifetime and its interval in fs. The interval has the confidence of `error`.

    Raises:
        InputError: If an input is bad, or no lifetime gives this breakup.
    """
    with located("breakup"):
        measured = require_range(parse_number(breakup), (0, 1), "the probability")
    with located("error"):
        errors = [require_range(parse_number(x), (0, 1), "it") for x in np.ravel(error).tolist()]
        if len(errors) not in (1, 2):
            raise InputError(f"{len(errors)} values. Give one, or two as (minus, plus).")
    by_lifetime = _BreakupCurve(scenario, overrides)
    with progress_bar("Lifetimes", 0, "step") as bar:  # how many a root needs is not known ahead

        @cache
        def curve(log_fs: float) -> tuple[float, float]:
            bar.update()
            return by_lifetime.at(math.exp(log_fs))

        lifetime = _invert(curve, measured)
        if not 0 < lifetime < math.inf:
            least, most = (curve(math.log(fs))[0] for fs in _SEARCH_FS[[0, -1]])
            by_lifetime.warn(None)
            raise InputError(
                f"breakup: no lifetime gives {measured:g}; this set-up gives {least:.4g} to {most:.4g}. "
                "Check the value, the foil and the momentum."
            )
        minus, plus = (math.hypot(x, curve(math.log(lifetime))[1]) for x in (errors[0], errors[-1]))
        found = Lifetime(lifetime, _invert(curve, measured - minus), _invert(curve, measured + plus))
    by_lifetime.warn(lifetime)
    return found


class _BreakupCurve:
    """The converged breakup of one scenario, as a function of the lifetime."""

    def __init__(self, scenario: ScenarioLike, overrides: Mapping[str, Any] | None) -> None:
        source, base, self._variations = read_base(scenario, overrides)
        if base.scanned is not None:
            raise InputError(
                f"{base.layers[base.scanned].place}.thickness: is a scan. Give the foil one thickness."
            )
        require_tables(source, base)
        self._base = base

    def at(self, lifetime_fs: float) -> tuple[float, float]:
        """The breakup and its truncation error."""
        converged = self._variations.converged(self._scenario(lifetime_fs))
        return float(converged["breakup"][0]), float(converged.error("breakup")[0])

    def warn(self, lifetime_fs: float | None) -> None:
        """Issue the warnings so far, and those of a run with this lifetime, or else of the scenario."""
        self._variations.judge(self._base if lifetime_fs is None else self._scenario(lifetime_fs))
        issue_warnings(self._variations.warnings)

    def _scenario(self, lifetime_fs: float) -> Scenario:
        return self._base.with_lifetime(rounded(lifetime_fs * femto))


def _invert(curve: Callable[[float], tuple[float, float]], breakup: float) -> float:
    """Breakup rises with the lifetime, since atoms that annihilate are lost to it."""
    marks = [math.log(fs) for fs in _SEARCH_FS]
    above = next((i for i, mark in enumerate(marks) if curve(mark)[0] > breakup), None)
    if not above:
        return math.inf if above is None else 0.0
    return math.exp(brentq(lambda x: curve(x)[0] - breakup, marks[above - 1], marks[above], xtol=1e-8))
