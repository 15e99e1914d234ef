"""Collision amplitudes, for transport that follows the density matrix within each shell.

Averaged over its azimuth, a collision takes rho to the sum over M and k of A[M, k] rho A[M, k]^+, less
{loss, rho}/2. A[M, k] changes m by M, and k runs over momentum transfers or impact parameters. Only that
sum matters, so each pair of shells keeps the fewest operators that give it, each up to an overall phase.
The states are R_nl Y_lm with Condon-Shortley phases, and stand at l (l + 1) + m within their shell.

Between two shells the operators are nearly linearly dependent. The eigenvectors of their Gram matrix give
the same map from at most a few dozen, and drop less than 1e-14 of it for each.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs

from dimusim.support.arrays import Floats, Ints

# Operators that hold less than this share of a block's strongest are rounding errors.
ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class AmplitudeBlock:
    """The operators A[k] between two shells for one M, as a list of the elements that z-parity allows."""

    shape: tuple[int, int]  # the number of states in the final and in the initial shell
    final: Ints
    initial: Ints
    values: NDArray[Any]  # [k, element] in cm; complex only for unequal masses in the eikonal model

    @property
    def cm2(self) -> Floats:
        """The cross section in cm^2 of each pair of states: its squared amplitudes, summed over k."""
        return np.sum(np.abs(self.values) ** 2, axis=0)

    def dense(self) -> NDArray[Any]:
        """The operators as whole matrices A[k, final, initial]."""
        operators = np.zeros((len(self.values), *self.shape), self.values.dtype)
        operators[:, self.final, self.initial] = self.values
        return operators

    def compressed(self, tolerance: float = ROUNDING) -> Self:
        """The fewest operators that give the same sum of A rho A^+: orthogonal ones, the strongest first.

        Those whose sum of squares is below `tolerance` of the strongest one's are dropped.
        """
        values, adjoint = self.values, self.values.conj().T
        is_wide = len(values) <= len(adjoint)  # the smaller of the two Gram matrices will do
        strengths, vectors = _strongest_modes(values @ adjoint if is_wide else adjoint @ values, tolerance)
        rows = vectors.conj().T
        return replace(self, values=rows @ values if is_wide else np.sqrt(strengths[:, None]) * rows)


def _strongest_modes(gram: NDArray[Any], tolerance: float) -> tuple[Floats, NDArray[Any]]:
    """The eigenvalues above `tolerance` of the largest, falling, and their eigenvectors as columns.

    The matrix has a low rank. Pivoted Cholesky, gram = L L^+, leaves the small problem L^+ L.
    """
    largest = np.diagonal(gram).real.max(initial=0)
    if largest == 0:
        return np.zeros(0), gram[:, :0]
    cholesky = get_lapack_funcs("pstrf", [gram])
    factor, pivots, rank, _ = cholesky(gram, tol=tolerance * largest / 10, lower=True)
    factor = np.tril(factor[:, :rank])[np.argsort(pivots)]
    strengths, vectors = np.linalg.eigh(factor.conj().T @ factor)
    kept = np.flatnonzero(strengths > tolerance * strengths[-1])[::-1]
    return strengths[kept], factor @ vectors[:, kept] / np.sqrt(strengths[kept])


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The amplitudes on one element between the shells up to `n_max`, elastic scattering included."""

    n_max: int
    loss: Sequence[Floats]  # a real matrix in cm^2 for each shell, with the totals on its diagonal
    distinct: Mapping[tuple[int, int, int], NDArray[Any]]  # values by (n_final >= n_initial, M >= 0)

    def block(self, n_final: int, n_initial: int, change: int) -> AmplitudeBlock:
        """The operators that take shell `n_initial` to `n_final` and raise m by `change`. There may be none.

        Amplitudes keep their value when the two states are exchanged, and when both m change sign.
        """
        upper, lower = max(n_final, n_initial), min(n_final, n_initial)
        final, initial = elements(upper, lower, abs(change))
        values = self.distinct.get((upper, lower, abs(change)), np.zeros((0, len(final))))
        is_reversed = n_final < n_initial
        if is_reversed:
            final, initial = initial, final
        if (change < 0) != is_reversed:
            final, initial = _mirror(upper)[final], _mirror(upper)[initial]
        return AmplitudeBlock((n_final**2, n_initial**2), final, initial, values)

    def cut_to(self, n_max: int) -> "Amplitudes":
        """Without the shells above this n_max. It is the same object each time, so it can key a cache."""
        if n_max < self.n_max and n_max not in self._cut:
            inside = {key: values for key, values in self.distinct.items() if key[0] <= n_max}
            self._cut[n_max] = Amplitudes(n_max, self.loss[:n_max], inside)
        return self._cut.get(n_max, self)

    @cached_property
    def _cut(self) -> dict[int, "Amplitudes"]:
        return {}

    def blocks(self) -> Iterator[tuple[int, int, int, AmplitudeBlock]]:
        """(n_final, n_initial, M, block) for every block that holds an operator."""
        for upper, lower, size in self.distinct:
            for shells in dict.fromkeys([(upper, lower), (lower, upper)]):
                for change in dict.fromkeys([size, -size]):
                    yield *shells, change, self.block(*shells, change)

    @classmethod
    def of(cls, loss: Sequence[Floats], *parts: Mapping[tuple[int, int, int], NDArray[Any]]) -> Self:
        """The amplitudes of independent processes together, each given as its values by block."""
        distinct = {}
        for key in sorted({key for part in parts for key in part}):
            values = np.concatenate([part[key] for part in parts if key in part])
            distinct[key] = (
                AmplitudeBlock((key[0] ** 2, key[1] ** 2), *elements(*key), values).compressed().values
            )
        return cls(len(loss), loss, distinct)


@cache
def shell_states(n: int) -> tuple[Ints, Ints]:
    """The arrays l and m over the states of a shell."""
    l = np.repeat(np.arange(n), 2 * np.arange(n) + 1)
    return l, np.arange(n * n) - l * (l + 1)


@cache
def elements(n_final: int, n_initial: int, change: int) -> tuple[Ints, Ints]:
    """The pairs of states whose m differ by `change` and whose z-parity agrees, by final, then initial."""
    (l2, m2), l1 = shell_states(n_final), np.arange(n_initial)
    m1 = m2[:, None] - change
    final, l1 = np.nonzero((np.abs(m1) <= l1) & ((l2[:, None] - l1 - change) % 2 == 0))
    return final, l1 * (l1 + 1) + m1[final, 0]


@cache
def _mirror(n: int) -> Ints:
    """For each state of a shell, the place of (l, -m)."""
    return np.arange(n * n) - 2 * shell_states(n)[1]
