"""The level model in a field, where m about the field's axis takes the place of l.

The field mixes the levels l = |m|, ..., n - 1 of a shell, so an atom decays at their mean rate, and only
m = 0 can annihilate. The S level joins in as far as the Stark energy outweighs its shift and width. Shells
that the field cannot mix, or has no time to, keep their l. Ionisation comes before any decay.

The mixed state |m| has the number of the level with l = |m|. Fields are in the atom's atomic units. Arguments
broadcast, so that the same rules serve all shells of a beam, and atoms that each see a field of their own.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from dimusim.atom import stark
from dimusim.model.high_shells import LevelModel
from dimusim.model.levels import hats, shares_of_m
from dimusim.model.processes import HBAR_EV_S, emission_rate_per_s
from dimusim.support.arrays import Flags, Floats, Ints

_LOSS_OF_M = 0.75  # in a decay it is |m|/l on average, and the levels just above l = |m| radiate most
_HIGHEST_STARK_SHELL = 30  # higher shells ionise as this one does, at the same n^4 F
_LYMAN_ALPHA_DIPOLE = 2**15 / 3**10  # |<1S|r|2P>|^2 in a_B^2
_SAFE, _GONE = 0.03, 1.0  # n^4 F below which no state ionises, and above which all do at once


class LevelsInField:
    """A family is the levels of one shell and one z-parity. Arrays [level, member] run over a level's own."""

    def __init__(self, model: LevelModel) -> None:
        self._atom, self._l = model.atom, model.l
        self.shells, self.shell_of = np.unique(model.n, return_inverse=True)
        self._hartree_ev = stark.hartree_ev(model.atom.species)
        self._set_energies(model)

        _, self.family_of, sizes = np.unique(
            2 * model.n + model.is_odd, return_inverse=True, return_counts=True
        )
        self.members = np.zeros((model.count, sizes.max()), int)
        self._entering = np.zeros((2, *self.members.shape))  # in a field along the flight, and across it
        self._leaving = np.zeros(self.members.shape)
        self._is_whole = np.zeros(len(self.shells), bool)  # the far shells have only S and P
        for family, size in enumerate(sizes.tolist()):
            own = np.flatnonzero(self.family_of == family)
            nodes, is_odd = tuple(model.l[own].tolist()), bool(model.is_odd[own[0]])
            self.members[own] = np.pad(own, (0, sizes.max() - size), mode="edge")
            self._is_whole[self.shell_of[own]] = nodes[-1] == model.n[own[0]] - 1
            self._entering[:, own, :size], self._leaving[own, :size] = _between_l_and_m(nodes, is_odd)
        self._sizes = sizes[self.family_of]

        has_gaps = np.any(np.diff(self.shells) > 1)
        self.true_shells = np.arange(1, 2 * self.shells[-1] if has_gaps else self.shells[-1] + 1)
        stands_for = hats(-1 / self.true_shells, -1 / self.shells).T / self.true_shells**3.0
        self.stands_for = stands_for / stands_for.sum(axis=1, keepdims=True)  # [shell, true shell]

    def _set_energies(self, model: LevelModel) -> None:
        """The Stark energy is the element between S and P. Shifts and widths fall as 1/n^3."""
        atom, n = model.atom, self.shells
        known = np.minimum(n, len(atom.shifts_ev))
        s, p, d = np.pad(atom.shifts_ev, ((0, 0), (0, 2)))[known - 1, :3].T * (known / n) ** 3
        s_rate, p_rate = (atom.sink_rates_per_s(n, 0 * n + l).sum(axis=1) for l in (0, 1))
        self._stark_ev = self._hartree_ev * n * np.sqrt(0.75 * (n * n - 1.0))  # per unit of field
        self._splitting_ev = np.abs(p - d)
        self._s_offset_ev = np.hypot(s - p, HBAR_EV_S * (s_rate - p_rate) / 2)
        self._p_lifetime_s = (n / 2) ** 3 / (_LYMAN_ALPHA_DIPOLE * emission_rate_per_s(atom.species, 2, 1))

    def can_mix(self, level: Ints, field: Any, time_s: Any = np.inf) -> Flags:
        """Whether the field mixes a level's shell within this time, and within the life of its P level."""
        shell = self.shell_of[level]
        excess_ev = self._stark_ev[shell] * field - self._splitting_ev[shell]
        return self._is_whole[shell] & (np.minimum(time_s, self._p_lifetime_s[shell]) * excess_ev > HBAR_EV_S)

    def joins(self, level: Ints, field: Any) -> Floats:
        """The share of a level's atoms that a mixed shell takes in: all, but for an S level."""
        shell = self.shell_of[level]
        stark_ev = self._stark_ev[shell] * field
        share = stark_ev**2 / np.maximum(stark_ev**2 + self._s_offset_ev[shell] ** 2, 1e-300)
        return np.where(self._l[level] == 0, share, 1.0)

    def entering(self, level: Ints, is_across: Any) -> Floats:
        """[level, member]: the shares of |m| about a field along the flight, or across it."""
        return self._entering[np.asarray(is_across, int), level]

    def leaving(self, state: Ints, field: Any) -> Floats:
        """[state, member]: the share of each level in a mixed state."""
        shares = self._leaving[state]
        shares[:, 0] *= np.maximum(self.joins(self.members[state, 0], field), 1e-300)
        return shares / shares.sum(axis=1, keepdims=True)

    def after_photon(self, state: Ints, level: Ints) -> Floats:
        """[pair, member of the level]: the shares of |m| when a mixed state radiates into a mixed shell."""
        nodes, last = self._l[self.members[level]], self._sizes[level] - 1
        m = np.clip(self._l[state] - _LOSS_OF_M, nodes[:, 0], nodes[:, -1])[:, None]
        steps = np.diff(nodes, axis=1)
        place = np.minimum(np.clip((m - nodes[:, :-1]) / np.maximum(steps, 1), 0, 1).sum(axis=1), last)
        return np.maximum(1 - np.abs(place[:, None] - np.arange(nodes.shape[1])), 0)

    def ionized_shares(self, field: float, times_s: Floats) -> Floats:
        """[time, level]: the mean over the shells that a level stands for, and their parabolic states."""
        shares = np.tile(1.0 * (self.true_shells**4.0 * field > _GONE), (len(times_s), 1))
        for rows, rates in self._ionization_rates(self.true_shells, np.full(len(self.true_shells), field)):
            for part in np.array_split(np.arange(len(times_s)), 1 + len(times_s) * rates.size // 10**6):
                shares[np.ix_(part, rows)] = -np.expm1(-rates * times_s[part, None, None]).mean(axis=-1)
        return (shares @ self.stands_for.T)[:, self.shell_of]

    def ionization_rate_per_s(self, n: Ints, field: Floats, parabolic_draw: Floats) -> Floats:
        """Of single atoms in true shells n. A uniform number picks the parabolic state of each."""
        found = np.where(n**4.0 * field > _GONE, np.inf, 0.0)
        for rows, rates in self._ionization_rates(n, field):
            found[rows] = rates[np.arange(len(rows)), (parabolic_draw[rows] * rates.shape[1]).astype(int)]
        return found

    def _ionization_rates(self, n: Ints, field: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Groups of the rows that are neither safe nor gone, with their rates [row, parabolic state]."""
        reference, strength = np.minimum(n, _HIGHEST_STARK_SHELL), n**4.0 * field
        is_open = (strength > _SAFE) & (strength <= _GONE)
        for shell in np.unique(reference[is_open]).tolist():
            rows = np.flatnonzero(is_open & (reference == shell))
            ratio = n[rows] / shell
            rates = stark.field_ionization_rates(shell, shell // 3, field[rows] * ratio**4)
            yield rows, rates / ratio[:, None] ** 3 * self._hartree_ev / HBAR_EV_S


def is_across(field_v_m: Floats) -> Flags:
    """Whether a field in the atom's frame, [..., 3] with z along the flight, points mostly across that."""
    return np.asarray(np.hypot(field_v_m[..., 0], field_v_m[..., 1]) > np.abs(field_v_m[..., 2]))


@cache
def _between_l_and_m(nodes: tuple[int, ...], is_odd: bool) -> tuple[Floats, Floats]:
    """The shares [field along or across, l, |m|] and [|m|, l] in a family, where both take these values."""
    onto_nodes = hats(np.arange(nodes[-1] + 1), np.array(nodes))
    entering = [
        [shares_of_m(l, across, is_odd) @ onto_nodes[: l + 1] for l in nodes] for across in (False, True)
    ]
    return np.array(entering), np.array([onto_nodes[m:].mean(axis=0) for m in nodes])
