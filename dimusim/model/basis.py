"""The bound states that a calculation follows, and their order in every table: by n, then l, then m."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dimusim.atom.states import mirror_indices, quantum_numbers, state_count
from dimusim.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Basis:
    """The states (n, l, m) with n <= n_max. Its arrays have an entry for each, with m along the flight."""

    n_max: int

    def __len__(self) -> int:
        return state_count(self.n_max)

    @property
    def n(self) -> Ints:
        return quantum_numbers(self.n_max)[0]

    @property
    def l(self) -> Ints:  # noqa: E743
        return quantum_numbers(self.n_max)[1]

    @property
    def m(self) -> Ints:
        return quantum_numbers(self.n_max)[2]

    @property
    def nlm(self) -> tuple[Ints, Ints, Ints]:
        return quantum_numbers(self.n_max)

    @property
    def is_odd(self) -> Flags:
        """Whether the z-parity (-1)^(l - m) is odd. Collisions conserve it."""
        return np.asarray((self.l - self.m) % 2 == 1)

    @property
    def mirror(self) -> Ints:
        """The position of (n, l, -m)."""
        return mirror_indices(self.n_max)

    @property
    def shells(self) -> dict[int, slice]:
        """The states of each n."""
        return {n: slice(state_count(n - 1), state_count(n)) for n in range(1, self.n_max + 1)}

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        """The states a and b of every element rho_ab of a density matrix, shell by shell and row by row."""
        return _pairs_within_shells(self.n_max)

    def by_shell(self, values: Floats) -> Floats:
        """The sum over the states of each shell, from n = 1."""
        return np.bincount(self.n - 1, values).astype(float)


@cache
def _pairs_within_shells(n_max: int) -> tuple[Ints, Ints]:
    n = Basis(n_max).n
    a, b = np.nonzero(n[:, None] == n)
    return a, b
