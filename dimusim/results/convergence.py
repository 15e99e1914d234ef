"""Yields extrapolated to n_max -> infinity, from nested truncations of the same rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import zeta

from dimusim.atom.states import quantum_numbers
from dimusim.results.keys import OUTCOMES, UnknownKeyError, plain_key
from dimusim.results.yields import Yields
from dimusim.support.arrays import Floats
from dimusim.support.errors import suggest

KEYS = (*OUTCOMES, "excited")
TRUNCATIONS = 4  # n_max, and the three below it
SMALLEST_N_MAX = 6
UNSEEN_SHARE = 0.5
# No error is stated below what the tables and the solver are good for.
_RELATIVE_FLOOR, _ABSOLUTE_FLOOR = 1e-5, 1e-11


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

    def __contains__(self, key: object) -> bool:
        return plain_key(key) in self._values

    def __repr__(self) -> str:
        return f"<ConvergedYields: {', '.join(self)}>"

    def _known(self, key: str) -> str:
        if key not in self:
            raise UnknownKeyError(f"{key!r} is not extrapolated. {suggest(key, self._values)}")
        return plain_key(key)


def needed_n_max(initial: Floats, n_max: int) -> int:
    """The smallest n_max that can be extrapolated: twice the highest initial shell."""
    n, l, _ = quantum_numbers(n_max)
    # The tail of "nS" does not count: it falls off as the fit assumes.
    tail = (l == 0) * initial[-1] / (zeta(3, n_max + 1) * n**3)
    return max(SMALLEST_N_MAX, 2 * int(n[initial[:-1] > 1.001 * tail].max(initial=1)))


def extrapolate(values: Floats, n_max: int, lowest: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The limit and its error, from values[i] at the truncation N = n_max - i and the range it must lie in.

    The limit is the mean of the fits y + a/x^2 + b/x^3 and y + a/x^2 + b/x^3 + c/x^4, with x = N + 1/2.
    The error is calibrated against n_max = 25: see docs/methods.md.
    """
    two, three, four = (_fit(values[:count], n_max) for count in (2, 3, 4))
    limit = (three + four) / 2
    error = np.abs(limit - two) + np.abs(three - four) + 0.05 * np.abs(limit - values[0])
    return np.clip(limit, lowest, lowest + width), np.minimum(error, width)


def _fit(values: Floats, n_max: int) -> Floats:
    x = (n_max + 0.5) / (n_max + 0.5 - np.arange(len(values)))
    powers = np.array([0, 2, 3, 4][: len(values)])
    return np.linalg.inv(x[:, None] ** powers)[0] @ values


def converge(nested: list[Yields], n_max: int, last_foil: int) -> ConvergedYields:
    """From the yields at n_max, n_max - 1, ... Given only the first, it returns them with their bounds.

    `last_foil` is the index of the last layer that is not vacuum.
    """
    raw = {key: nested[0][key] for key in KEYS}
    unknown = nested[0]["above_n_max"]  # only the atoms that left n <= n_max can end differently
    values, errors = dict(raw), dict.fromkeys(KEYS, unknown)
    if len(nested) == TRUNCATIONS:
        for key in KEYS:
            lowest = nested[0]["ionized"] if key == "breakup" else raw[key]
            series = np.array([yields[key] for yields in nested])
            values[key], errors[key] = extrapolate(series, n_max, lowest, unknown)
        _share_out(values, raw)
        # In a long gap the shells up to n_max may cascade and decay while higher ones live on, perhaps to
        # break up in a later foil. No fit sees that.
        early = np.array([yields.layers["annihilated"][:, :last_foil].sum(axis=1) for yields in nested])
        gains = dict.fromkeys(KEYS, values["annihilated"] - raw["annihilated"])
        gains["constituent_decay"] = values["constituent_decay"] - raw["constituent_decay"]
        gains["breakup"] = extrapolate(early, n_max, early[0], unknown)[0] - early[0]
        errors = {key: errors[key] + UNSEEN_SHARE * np.abs(gains[key]) for key in KEYS}
    floors = {key: _RELATIVE_FLOOR * np.minimum(raw[key], 1 - raw[key]) + _ABSOLUTE_FLOOR for key in KEYS}
    return ConvergedYields(values, {key: errors[key] + floors[key] for key in KEYS})


def _share_out(values: dict[str, Floats], raw: Mapping[str, Floats]) -> None:
    """Make the other outcomes gain just what breakup loses, which clipping may have upset."""
    gains = {key: values[key] - raw[key] for key in OUTCOMES if key != "breakup"}
    gained, lost = np.sum(list(gains.values()), axis=0), raw["breakup"] - values["breakup"]
    for key, gain in gains.items():
        share = np.divide(gain, gained, out=np.full(len(gain), float(key == "survived")), where=gained > 0)
        values[key] = np.clip(raw[key] + share * lost, 0, 1)
    values["excited"] = np.minimum(values["excited"], values["survived"])
