"""Yields extrapolated to n_max -> infinity, from nested truncations of the same rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dimusim.atom.states import quantum_numbers
from dimusim.results.keys import OUTCOMES, UnknownKeyError
from dimusim.results.yields import Yields
from dimusim.support.arrays import Floats
from dimusim.support.errors import suggest

KEYS = (*OUTCOMES, "excited")
TRUNCATIONS = 4  # n_max, and the three below it
SMALLEST_N_MAX = 6
# Those of the cross sections and of the solver.
_RELATIVE_FLOOR, _ABSOLUTE_FLOOR = 1e-7, 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class ConvergedYields:
    """Yields for n_max -> infinity, as arrays over the scan."""

    _values: Mapping[str, Floats]
    _errors: Mapping[str, Floats]

    def __getitem__(self, key: str) -> Floats:
        return self._values[self._known(key)].copy()

    def error(self, key: str) -> Floats:
        """An estimate of the largest distance from the true limit."""
        return self._errors[self._known(key)].copy()

    def keys(self) -> list[str]:
        return list(self._values)

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __repr__(self) -> str:
        return f"<ConvergedYields: {', '.join(self)}>"

    def _known(self, key: str) -> str:
        if str(key).lower() not in self._values:
            raise UnknownKeyError(f"{key!r} is not extrapolated. {suggest(key, self._values)}")
        return key.lower()


def needed_n_max(initial: Floats, n_max: int) -> int:
    """The smallest n_max that can be extrapolated, for the given shares of the initial states."""
    n = quantum_numbers(n_max)[0]
    # "nS" falls off as 1/n^3 without end, which the fit describes.
    beyond_ns = initial[:-1] > (initial[-1] > 0) * 1.001 / (1.202 * n**3) * (quantum_numbers(n_max)[1] == 0)
    return max(SMALLEST_N_MAX, int(np.ceil(1.5 * n[beyond_ns].max(initial=1))) + TRUNCATIONS)


def extrapolate(values: Floats, n_max: int) -> tuple[Floats, Floats]:
    """The limit and its error, from values[i] at the truncation N = n_max - i.

    The limit is that of y + a/(N+1/2)^2 + b/(N+1/2)^3 through the first three. Its error comes from the
    fits with a term fewer and a term more.
    """
    two, three, four = (_fit(values[:count], n_max) for count in (2, 3, 4))
    return three, np.maximum(np.abs(three - two), 2 * np.abs(three - four))


def _fit(values: Floats, n_max: int) -> Floats:
    x = (n_max + 0.5) / (n_max + 0.5 - np.arange(len(values)))
    powers = np.array([0, 2, 3, 4][: len(values)])
    return np.linalg.inv(x[:, None] ** powers)[0] @ values


def converge(nested: list[Yields], n_max: int) -> ConvergedYields:
    """From the yields at n_max, n_max - 1, ... Given only the first, it returns them with their bounds."""
    raw = nested[0]
    # Only the atoms that left n <= n_max can end differently.
    unknown = raw["above_n_max"]
    values, errors = {key: raw[key] for key in KEYS}, dict.fromkeys(KEYS, unknown)
    if len(nested) == TRUNCATIONS:
        for key in KEYS:
            limit, error = extrapolate(np.array([yields[key] for yields in nested]), n_max)
            lowest = raw[key] - unknown if key == "breakup" else raw[key]
            values[key], errors[key] = np.clip(limit, lowest, lowest + unknown), np.minimum(error, unknown)
    floors = {
        key: _RELATIVE_FLOOR * np.minimum(values[key], 1 - values[key]) + _ABSOLUTE_FLOOR for key in KEYS
    }
    return ConvergedYields(values, {key: errors[key] + floors[key] for key in KEYS})
