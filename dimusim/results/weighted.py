"""Yields from weighted atoms, each of which may be flown several times.

With w an atom's weight and x the share of its histories that count for a key (or their mean number of
photons), the yield is y = sum(w x) / sum(w). Its variance is that of a ratio,

    sum(w^2 (x - y)^2) / sum(w)^2,

which holds for negative weights too, and covers both the generator's sample and the flights.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from dimusim.model import keys
from dimusim.model.outcomes import (
    ABOVE_N_MAX,
    IONIZED,
    OUTCOME_NAMES,
    Channels,
    outcome_of,
)
from dimusim.model.signals import Signal
from dimusim.results.yields import YieldsByKey
from dimusim.support.arrays import Floats, Ints

LAYER_KEYS = (*OUTCOME_NAMES[1:], "breakup")


class WeightedSums(NamedTuple):
    """Sums over the atoms. The first axis of `by_key` and `by_place` is: w x, w^2 x, w^2 x^2."""

    totals: Floats  # the atoms, those with a weight, sum(w), sum(w^2), and the atoms with w < 0
    by_key: Floats  # [3, key], for keys.all_keys
    by_place: Floats  # [3, place, key], for LAYER_KEYS; before the stack, each layer, and beyond the stack
    by_signal: Floats  # [3, signal, place], before the efficiency; after the places comes their sum


@dataclass(frozen=True, eq=False, repr=False)
class WeightedYields(YieldsByKey[Any]):
    """Weighted shares of the atoms: `yields[key]` and `yields.error(key)` are floats, for a result's keys.

    They count all histories of every atom, and so do not depend on `monte_carlo.keep`.
    """

    _sums: WeightedSums
    _n_max: int
    _histories: int
    _signals: tuple[Signal, ...] = ()
    _by_layer: bool = False

    def __getitem__(self, key: object) -> Any:
        return self._with_error(key)[0]

    def error(self, key: object) -> Any:
        """One standard deviation, from the sample of atoms and from their flights. It is never zero."""
        return self._with_error(key)[1]

    @property
    def layers(self) -> Self:
        """What ends inside each layer: `yields.layers["breakup"]` is an array over the layers."""
        return replace(self, _by_layer=True)

    def keys(self) -> list[str]:
        """Every key that it takes."""
        return [
            *(one.key for one in self._signals),
            *(LAYER_KEYS if self._by_layer else keys.all_keys(self._n_max)),
        ]

    def _with_error(self, key: object) -> tuple[Any, ...]:
        if self._by_layer:
            return tuple(values[1:-1] for values in by_place(self, key))
        if signal := keys.find_signal(key, self._signals):
            return tuple(float(values[-1]) for values in _of_signal(self, signal))
        sums = self._sums.by_key[:, _column(key, self._n_max)]
        return tuple(map(float, _estimate(self, sums, keys.select(key, self._n_max).is_photons)))


def sums_of(yields: WeightedYields) -> WeightedSums:
    return yields._sums


def by_place(yields: WeightedYields, key: object) -> tuple[Floats, Floats]:
    """(yields, errors) before the stack, in each layer, and beyond it."""
    if signal := keys.find_signal(key, yields._signals):
        values, errors = _of_signal(yields, signal)
        return values[:-1], errors[:-1]
    if keys.plain_key(key) not in LAYER_KEYS:
        raise keys.UnknownKeyError(
            f"{key!r} is not counted by layer. Use a signal, or one of {', '.join(LAYER_KEYS)}."
        )
    return _estimate(yields, yields._sums.by_place[..., LAYER_KEYS.index(keys.plain_key(key))])


def _of_signal(yields: WeightedYields, signal: Signal) -> tuple[Floats, Floats]:
    sums = yields._sums.by_signal[:, yields._signals.index(signal)]
    values, errors = _estimate(yields, sums, keys.select(signal.process, yields._n_max).is_photons)
    return signal.efficiency * values, signal.efficiency * errors


def _estimate(yields: WeightedYields, sums: Floats, is_photons: bool = False) -> tuple[Floats, Floats]:
    _, weighted_atoms, total, squares, _ = yields._sums.totals
    if total == 0:
        return sums[0] * math.nan, sums[0] * math.nan
    wx, w2x, w2x2 = sums
    value, histories = wx / total, yields._histories
    between_atoms = w2x2 - 2 * value * w2x + value**2 * squares
    # Few atoms with many histories say little about their spread, so the flights' own variance is a floor.
    within_atoms = (
        0.0 if histories == 1 else w2x / histories if is_photons else (w2x - w2x2) / (histories - 1)
    )
    half_a_count = 0.5 * squares / weighted_atoms / histories**2
    return value, np.sqrt(np.maximum(np.maximum(between_atoms, within_atoms), half_a_count)) / abs(total)


def _column(key: object, n_max: int) -> int:
    if keys.plain_key(key) in ("survived", "excited", "annihilated"):  # these also count atoms above n_max
        return keys.HEADLINE.index(keys.plain_key(key))
    chosen = keys.select(key, n_max)
    return _columns(n_max)[chosen.is_population, *chosen.indices.tolist()]


@cache
def selections(n_max: int) -> list[keys.Selection]:
    """The states or counters that each of keys.all_keys sums."""
    return [keys.select(key, n_max) for key in keys.all_keys(n_max)]


@cache
def _columns(n_max: int) -> dict[tuple[int, ...], int]:
    return {(one.is_population, *one.indices.tolist()): i for i, one in enumerate(selections(n_max))}


_WAYS_TO_END = len(OUTCOME_NAMES) - 1  # by place, all annihilation is one


class Endings(NamedTuple):
    """How all histories of some atoms ended. The first three are arrays [atom, history]."""

    sink: Ints  # -1 for a survivor
    last_state: Ints  # it may lie above n_max
    layer: Ints  # from 0; -1 before the stack, and the number of layers beyond it
    photon_atom: Ints  # a row for each X-ray
    photon_counter: Ints
    hits: Sequence[tuple[Ints, Ints]] = ()  # for each signal: the atom and the layer of all that it counts


class _Sums:
    """For keys that each are a union of channels, as `members` [channel, key] says."""

    def __init__(self, members: sparse.csr_array, histories: int, is_exclusive: bool) -> None:
        self._members, self._histories = members, histories
        self._by_channel, self._squares = np.zeros((2, members.shape[0])), np.zeros(members.shape[1])
        self._is_0_or_1 = is_exclusive and histories == 1  # then x^2 = x

    def add(self, atom: Ints, channel: Ints, weight: Floats) -> None:
        """A count in `channel` for each entry of `atom`, which indexes `weight`."""
        if self._is_0_or_1:
            own = weight[atom]
            np.add.at(self._by_channel[0], channel, own)
            np.add.at(self._by_channel[1], channel, own * own)
            return
        counts = sparse.csr_array(
            (np.ones(len(atom)), (atom, channel)), (len(weight), self._members.shape[0])
        )
        own = np.repeat(weight, np.diff(counts.indptr))
        np.add.at(self._by_channel[0], counts.indices, own * counts.data)
        np.add.at(self._by_channel[1], counts.indices, own * own * counts.data)
        by_key = counts @ self._members
        np.add.at(
            self._squares, by_key.indices, (np.repeat(weight, np.diff(by_key.indptr)) * by_key.data) ** 2
        )

    def by_key(self) -> Floats:
        wx, w2x = self._by_channel @ self._members / self._histories
        return np.array([wx, w2x, w2x if self._is_0_or_1 else self._squares / self._histories**2])


class WeightedTally:
    def __init__(self, n_max: int, layers: int, histories: int, signals: int = 0) -> None:
        self._channels = Channels(n_max)
        self._first_counter = self._channels.states + 1
        self._totals = np.zeros(5)
        self._ends = _Sums(_key_members(n_max), histories, is_exclusive=True)
        self._photons = _Sums(_key_members(n_max), histories, is_exclusive=False)
        self._places = _Sums(_place_members(layers + 2), histories, is_exclusive=True)
        each_and_all = sparse.hstack([sparse.eye_array(layers + 2), np.ones((layers + 2, 1))], format="csr")
        self._signals = [_Sums(each_and_all, histories, is_exclusive=False) for _ in range(signals)]

    def add(self, endings: Endings, weight: Floats) -> None:
        sink, histories = endings.sink.ravel().astype(np.intp), endings.sink.shape[1]
        atom = np.repeat(np.arange(len(weight)), histories)
        channels = self._channels
        counter = np.where(sink == channels.high_annihilation, channels.counters, sink)
        state = np.minimum(endings.last_state.ravel(), channels.states)
        channel = np.where(sink < 0, state, self._first_counter + counter)
        self._ends.add(atom, channel, weight)
        self._photons.add(
            endings.photon_atom, self._first_counter + endings.photon_counter.astype(np.intp), weight
        )
        ended = np.flatnonzero(sink >= 0)
        place = (endings.layer.ravel()[ended].astype(np.intp) + 1) * _WAYS_TO_END
        self._places.add(atom[ended], place + outcome_of(sink[ended]) - 1, weight)
        for sums, (own, layer) in zip(self._signals, endings.hits, strict=True):
            sums.add(own, layer.astype(np.intp) + 1, weight)
        terms = np.ones(len(weight)), weight != 0, weight, weight * weight, weight < 0  # as in WeightedSums
        # A running sum, unlike np.sum, rounds alike wherever the chunks are cut.
        self._totals = np.array(
            [np.cumsum(np.append(total, one))[-1] for total, one in zip(self._totals, terms, strict=True)]
        )

    def sums(self) -> WeightedSums:
        by_place = self._places.by_key().reshape(3, -1, len(LAYER_KEYS))
        by_signal = np.reshape([one.by_key() for one in self._signals], (-1, 3, by_place.shape[1] + 1))
        by_key = self._ends.by_key() + self._photons.by_key()
        return WeightedSums(self._totals.copy(), by_key, by_place, by_signal.transpose(1, 0, 2))


@cache
def _key_members(n_max: int) -> sparse.csr_array:
    """The channels are: alive in each state, alive above n_max, the counters, and annihilated above n_max."""
    channels = Channels(n_max)
    rows = [one.indices + (0 if one.is_population else 1 + channels.states) for one in selections(n_max)]
    last = 1 + channels.states + channels.counters
    for key, above in {"survived": channels.states, "excited": channels.states, "annihilated": last}.items():
        rows[keys.HEADLINE.index(key)] = np.append(rows[keys.HEADLINE.index(key)], above)
    columns = np.repeat(np.arange(len(rows)), [len(one) for one in rows])
    shape = last + 1, len(rows)
    return sparse.csr_array((np.ones(len(columns)), (np.concatenate(rows), columns)), shape)


def _place_members(places: int) -> sparse.csr_array:
    in_one_place = np.eye(_WAYS_TO_END, len(LAYER_KEYS))
    in_one_place[[IONIZED, ABOVE_N_MAX], LAYER_KEYS.index("breakup")] = 1
    return sparse.csr_array(
        sparse.kron(sparse.eye_array(places), sparse.csr_array(in_one_place), format="csr")
    )
