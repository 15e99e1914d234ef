"""The sum of cross sections over infinitely many bound shells, from a few of them.

From an initial shell n, sigma(n') oscillates up to n' of about 1.5 n. Above that, sigma(n') (n' gap)^3, with
gap = 1/n^2 - 1/n'^2, is a smooth function of the final energy that stays finite at the ionisation
threshold. It is interpolated and summed.

The few shells reach n' = 5 n_max + 15. In a Born table above n_max = 14 these sums run in single precision,
which adds less than 1e-7 of the total to their error of 1e-6.
"""

from collections.abc import Callable

import numpy as np

from dimusim.atom.states import quantum_numbers
from dimusim.support.arrays import Floats


class HighShells:
    """The shells above `n_max` to calculate: the `nearest` few, and about `spread` more out to 5 n_max."""

    def __init__(self, n_max: int, nearest: int, spread: int) -> None:
        self._n_max = n_max
        self._nearest = list(range(n_max + 1, n_max + nearest + 1))
        low, high = self._energy(np.array([n_max + nearest + 1, 5 * n_max + 15]))
        # Chebyshev's points in energy, each moved to the nearest shell.
        wanted = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, spread))) / 2
        self._samples = np.unique(np.rint((1 / n_max**2 - np.exp(wanted)) ** -0.5))
        self.shells = self._nearest + self._samples.astype(int).tolist()

    def total(self, shell_sums: Callable[[tuple[int, ...]], Floats], first_final: int) -> Floats:
        """For each state up to n_max, the sum over all shells from `first_final` <= n_max + 1 to infinity.

        `shell_sums` gives the cross sections into a list of shells, with shape (state, final shell).
        """
        low = list(range(first_final, self._n_max + 1))
        weights = np.array([np.r_[np.ones(len(low)), self.weights(n)] for n in range(1, self._n_max + 1)])
        return np.sum(shell_sums((*low, *self.shells)) * weights[quantum_numbers(self._n_max)[0] - 1], axis=1)

    def _energy(self, shells: Floats) -> Floats:
        """The variable of the interpolation: the logarithm of a shell's energy above shell n_max."""
        return np.log(1 / self._n_max**2 - 1 / shells**2)

    def weights(self, n: int) -> Floats:
        """The weights w for which sum_j w_j sigma(n -> shells[j]) is the sum over every n' > n_max."""

        def envelope(shells: Floats) -> Floats:
            return (shells * (1 / n**2 - 1 / shells**2)) ** -3

        last = 100 * self._samples[-1]
        summed = np.arange(self._samples[0], last + 1)
        terms = envelope(summed)
        terms[-1] *= 1 + last**3 / (2 * (last + 0.5) ** 2)  # the rest, which falls as 1/n'^3
        nodes = self._energy(self._samples)
        distance = self._energy(summed) - nodes[:, None]
        lagrange = [
            np.prod(np.delete(distance, j, 0) / (node - np.delete(nodes, j))[:, None], axis=0)
            for j, node in enumerate(nodes)
        ]
        return np.concatenate([np.ones(len(self._nearest)), lagrange @ terms / envelope(self._samples)])
