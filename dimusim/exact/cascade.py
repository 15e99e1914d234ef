"""Density matrices through vacuum, with or without a field, in one step of any length."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import ztrmm, ztrmv

from dimusim.model.basis import Basis
from dimusim.model.fields import Field, rotation_to, stark_states
from dimusim.model.outcomes import IONIZED, Channels
from dimusim.model.processes import FreeAtom
from dimusim.support.arrays import Complexes, Floats, Ints


def exponential_integrals(z: Complexes, count: int, factor: Complexes | None = None) -> list[Complexes]:
    """The first `count` <= 3 of phi_0 = exp(z), phi_1 = (phi_0 - 1) / z and phi_2 = (phi_1 - 1) / z.

    `factor` multiplies exp(z) where |z| > 1. Below that nothing oscillates, and a series keeps the digits.
    """
    is_small = np.abs(z) < 1
    values = [np.exp(z) if factor is None else np.exp(z) * np.where(is_small, 1, factor)]
    small, divisor = z[is_small], np.where(is_small, 1, z)
    for k in range(1, count):
        values.append((values[-1] - 1) / divisor)
        series = np.ones_like(small)
        for term in range(k + 18, k, -1):
            series = 1 + series * small / term
        values[-1][is_small] = series / k
    return values


# The radiative cascade through Stark states, as a sum of exponentials.
#
# Between Stark states a and b of one shell, the element rho_ab goes as exp(-i (k_a - conj k_b) x), and feeds
# the shells below. So the master equation is triangular, and its eigenvectors follow shell by shell:
#
#     d rho_i/dx = rate_i rho_i + sum_j feed_ij rho_j      mode_ij = sum_k feed_ik mode_kj / (rate_j - rate_i)
#
# Radiation conserves m_a - m_b about the field, so that each value of it is an equation of its own.


class Cascade:
    """The elements with m_a - m_b = `m_difference`, from the highest shell down."""

    def __init__(
        self,
        n_max: int,
        m_difference: int,
        wave_numbers: Complexes,
        emission: Complexes,
        only: Ints | None = None,
    ) -> None:
        """`emission` is `FreeAtom.jump_operators`, between the states that have these `wave_numbers`.

        `only` gives the places of the elements to follow, if a symmetry keeps the others at zero.
        """
        n, _, m = Basis(n_max).nlm
        a, b = Basis(n_max).pairs
        chosen = np.flatnonzero(m_differences(n_max) == m_difference) if only is None else only
        self.places = chosen[np.lexsort((m[a[chosen]], -n[a[chosen]]))]  # among all elements
        self.a, self.b = a[self.places], b[self.places]
        self.shell, self._m = n[self.a], m[self.a]
        self.rates = -1j * (wave_numbers[self.a] - wave_numbers[self.b].conj())

        # Reflection takes rho_ab to the conjugate of the element between -m_b and -m_a.
        mirror, keys = Basis(n_max).mirror, self.a * len(n) + self.b
        order = np.argsort(keys)
        self._mirrored = order[np.searchsorted(keys[order], mirror[self.b] * len(n) + mirror[self.a])]

        self._modes = np.eye(len(chosen), dtype=complex)
        shells = _runs(self.shell)
        for count, shell in enumerate(shells[1:], 1):
            for rows in _runs(self._m[shell], shell.start):
                if 2 * self._m[rows.start] >= m_difference:  # the other rows are the mirror images of these
                    self._solve_rows(rows, shells[:count], emission)

    def _solve_rows(self, rows: slice, upper_shells: list[slice], emission: Complexes) -> None:
        """How the modes of the upper shells show in the elements of one shell and one m."""
        n, m = self.shell[rows.start], self._m[rows.start]
        # A photon changes m by 1 at most, and n by 1 at least.
        by_shell = [self._near(shell, m, 1) for shell in upper_shells]
        parents = np.concatenate([np.arange(one.start, one.stop) for one in by_shell])
        a, b = np.ix_(self.a[rows], self.a[parents]), np.ix_(self.b[rows], self.b[parents])
        feed = np.sum([jump[a] * jump[b].conj() for jump in emission], axis=0)
        for shell, own in zip(upper_shells, by_shell, strict=True):
            band = self._near(shell, m, self.shell[shell.start] - n)
            first, below = np.searchsorted(parents, [shell.start, shell.stop])
            fed = feed[:, below:] @ self._modes[parents[below:], band]
            fed[:, own.start - band.start : own.stop - band.start] += feed[:, first:below]
            detuning = self.rates[band] - self.rates[rows, None]
            # Two rates are equal only between levels that are stable, and so feed nothing.
            np.divide(fed, detuning, out=fed, where=detuning != 0)
            self._modes[self._mirrored[rows, None], self._mirrored[band]] = fed.conj()
            self._modes[rows, band] = fed

    def _near(self, shell: slice, m: int, reach: int) -> slice:
        """The elements of a shell whose m_a is within `reach` of m."""
        return slice(*(shell.start + self._m[shell].searchsorted([m - reach, m + reach + 1])).tolist())

    def amplitudes(self, elements: Complexes) -> Complexes:
        """How much of each mode the elements hold, along the last axis."""
        return solve_triangular(self._modes, elements.T, lower=True, unit_diagonal=True, check_finite=False).T

    def elements(self, amplitudes: Complexes) -> Complexes:
        """The inverse of `amplitudes`."""
        rows = amplitudes.reshape(-1, len(self.rates))
        if len(rows) == 1:  # five times as fast
            return ztrmv(self._modes.T, rows[0], trans=1, diag=1).reshape(amplitudes.shape)
        return ztrmm(1, self._modes.T, rows.T, trans_a=1, diag=1).T.reshape(amplitudes.shape)

    def of_modes(self, observables: Complexes) -> Complexes:
        """Linear functions of the elements, [element, function], as functions of the amplitudes."""
        return ztrmm(1, self._modes.T, observables, diag=1)


def m_differences(n_max: int) -> Ints:
    """m_a - m_b of every element."""
    (a, b), m = Basis(n_max).pairs, Basis(n_max).m
    return m[a] - m[b]


def _runs(values: Ints, offset: int = 0) -> list[slice]:
    """The stretches of equal values."""
    edges = offset + np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])
    return [slice(first, end) for first, end in pairwise(edges.tolist())]


# Density matrices through a vacuum layer with a field, in one step however many oscillations it holds.
#
# A density matrix is a list over the shells of arrays [row, n^2, n^2], with m along the flight.

_NEGLIGIBLE = 1e-15  # of the largest element: what rotating leaves of elements that a symmetry forbids


class FieldGap:
    """The master equation in one field, at one momentum."""

    def __init__(
        self,
        atom: FreeAtom,
        field: Field,
        beta_gamma: float,
        dephasing: Callable[[Floats], Complexes] | None = None,
    ) -> None:
        """`dephasing(s)` is the factor by which a spectrum changes an oscillation exp(-i s / beta gamma)."""
        n_max = atom.channels.n_max
        self._atom, self._n_max, self._dephasing = atom, n_max, dephasing
        self._beta_gamma, self._shells = beta_gamma, range(1, n_max + 1)
        seen = field.seen_by_atom_v_m(beta_gamma)
        strength = float(np.linalg.norm(seen))
        self._states = [stark_states(atom, n, strength, beta_gamma) for n in self._shells]
        rotations = [rotation_to(seen, n) for n in self._shells]
        self._to_flight = [turn @ one.vectors for turn, one in zip(rotations, self._states, strict=True)]
        self._to_stark = [
            one.duals @ turn.conj().T for turn, one in zip(rotations, self._states, strict=True)
        ]

        self._wave_numbers = np.concatenate([one.wave_numbers for one in self._states])
        # d(wave number)/d(1/beta gamma). In a magnet the Stark part does not change with the momentum.
        stark_parts = np.concatenate([one.stark_parts for one in self._states])
        self._dispersion = beta_gamma * (self._wave_numbers.real - field.growth(beta_gamma) * stark_parts)
        self._emission = self._emission_amplitudes()
        self._cascades: dict[int, Cascade] = {}

    def advance(self, shells: Sequence[Complexes], distances_um: Floats) -> tuple[list[Complexes], Floats]:
        """The shells [distance, row, n^2, n^2] and the counters [distance, row, counter] at each distance."""
        return self._solve(shells, distances_um, integrations=0)

    def produce(self, shells: Sequence[Complexes], distances_um: Floats) -> tuple[list[Complexes], Floats]:
        """The integral of `advance` from 0 to each distance: what a source of one atom per um leaves."""
        return self._solve(shells, distances_um, integrations=1)

    def _solve(
        self, shells: Sequence[Complexes], distances_um: Floats, integrations: int
    ) -> tuple[list[Complexes], Floats]:
        elements = self._stark_elements(shells)
        moved = np.zeros((len(distances_um), *elements.shape), complex)
        counters = np.zeros((len(distances_um), len(elements), Channels(self._n_max).counters))
        sizes, differences = np.abs(elements).max(axis=0), m_differences(self._n_max)
        held = (sizes > _NEGLIGIBLE * sizes.max()) & (differences >= 0)  # the rest is their conjugate

        for m_difference in np.unique(differences[held]).tolist():
            cascade = self._cascade(m_difference)
            amplitudes = cascade.amplitudes(elements[:, cascade.places])
            course, integral = self._exponentials(cascade, distances_um, integrations)
            moved[..., cascade.places] = cascade.elements(course[:, None] * amplitudes)
            if m_difference == 0:
                moved[..., cascade.places] /= 2
                counters = ((integral[:, None] * amplitudes) @ self._counting_rates).real
        return self._shells_from_half(moved), counters

    def _stark_elements(self, shells: Sequence[Complexes]) -> Complexes:
        """rho_ab between the Stark states, with all shells in one axis: [row, element]."""
        turned = (to @ rho @ to.conj().T for to, rho in zip(self._to_stark, shells, strict=True))
        return np.concatenate([rho.reshape(len(rho), -1) for rho in turned], axis=1)

    def _shells_from_half(self, half: Complexes) -> list[Complexes]:
        """The inverse of `_stark_elements`, for the matrix half + half^+."""
        shells: list[Complexes] = []
        first = 0
        for n, to in enumerate(self._to_flight, 1):
            rho = to @ half[..., first : first + n**4].reshape(*half.shape[:-1], n * n, n * n) @ to.conj().T
            shells.append(rho + rho.conj().swapaxes(-1, -2))
            first += n**4
        return shells

    def _cascade(self, m_difference: int) -> Cascade:
        if m_difference not in self._cascades:
            self._cascades[m_difference] = Cascade(
                self._n_max, m_difference, self._wave_numbers, self._emission
            )
        return self._cascades[m_difference]

    def _exponentials(
        self, cascade: Cascade, distances_um: Floats, integrations: int
    ) -> tuple[Complexes, Complexes]:
        """exp(rate x) integrated over x so many times, and once more; each [distance, mode]."""
        x = distances_um[:, None]
        z = x * cascade.rates
        factor = None
        if self._dephasing is not None:
            factor = self._dephasing(x * (self._dispersion[cascade.a] - self._dispersion[cascade.b]))
        values = exponential_integrals(z, integrations + 2, factor)
        return x**integrations * values[-2], x ** (integrations + 1) * values[-1]

    def _emission_amplitudes(self) -> Complexes:
        """The free atom's jump operators between the Stark states, in 1/sqrt(um)."""
        jumps, shells = self._atom.jump_operators, self._atom.channels.basis.shells
        amplitudes = np.zeros(jumps.shape, complex)
        for lower, upper in combinations(self._shells, 2):
            block = slice(None), shells[lower], shells[upper]
            amplitudes[block] = self._states[lower - 1].duals @ jumps[block] @ self._states[upper - 1].vectors
        return amplitudes / np.sqrt(self._beta_gamma)

    @cached_property
    def _counting_rates(self) -> Complexes:
        """The rate at which each mode feeds each counter. An element does so at Tr(Gamma |a><b|)."""
        channels, cascade = self._atom.channels, self._cascade(0)
        by_state = self._atom.counting_rates.toarray() / self._beta_gamma
        rates = np.zeros((len(cascade.a), channels.counters), complex)
        for (n, shell), states in zip(channels.basis.shells.items(), self._states, strict=True):
            own = cascade.shell == n
            a, b = cascade.a[own] - shell.start, cascade.b[own] - shell.start
            rates[own] = (states.vectors[:, a] * states.vectors[:, b].conj()).T @ by_state[shell]
            rates[own, IONIZED] += (states.vectors.conj().T @ states.ionization @ states.vectors)[b, a]
        return cascade.of_modes(rates)
