"""The Born integral over the momentum transfer q: its nodes, and the multipoles of G on them.

G = exp(i xi q.r) - exp(-i (1 - xi) q.r), where xi and 1 - xi are the constituents' shares of the mass.

The integral over q is a trapezoid rule, on nodes evenly spaced in a sum of ln q and arctan(q/k_0). For each
pair of levels, the multipoles' Gram matrix under the weight u^2 q dq makes every (m, m') a small quadratic
form. A form that cancels is redone as a sum of squares, so tiny entries keep their relative accuracy. For
unequal masses the nodes resolve both constituents' scales, xi q and (1 - xi) q.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dimusim.collisions.encounter import Encounter
from dimusim.collisions.even_nodes import even_nodes
from dimusim.formfactors.methods import MultipoleGrid
from dimusim.matter.screening import TabulatedScreening
from dimusim.support.arrays import Floats, Ints


def order_step(encounter: Encounter) -> int:
    """The step between the multipole orders L of G: 2 for equal masses, which have only odd ones; else 1."""
    return 2 if encounter.species.has_equal_masses else 1


class TransitionIntegrals:
    """(K/2) int u^2 |sum_L a_L G_L(q)|^2 q dq for many shell pairs, as quadratic forms in a_L.

    G_L(q) = R_L(xi q) - (-1)^L R_L((1 - xi) q), which is 2 R_L(q/2) for equal masses and odd L.
    """

    # A quadratic form that cancels to this share of its terms is redone as a sum of squares.
    CANCELLATION = 1e-4

    def __init__(
        self,
        encounter: Encounter,
        n1: Ints,
        n2: Ints,
        orders: range,
        degree: int | None = None,
        precision: type = np.float64,
    ) -> None:
        """The grid resolves `degree` oscillations, by default all n1 + n2 that a multipole can have."""
        smaller, larger = sorted(encounter.species.mass_shares)
        ratio = smaller / larger
        s, step = nodes(encounter, degree or int((n1 + n2).max()), 300.0 / ratio, sorted({1.0, ratio}))
        self.grid = MultipoleGrid(n1, n2, orders, s, encounter.method, ratio, precision)
        self._precision, q = precision, self.grid.q / larger
        self.root_weight = np.sqrt(encounter.born_scale_cm2 / 2 * encounter.born_weight(q) * step) * q

    def weighted(self, l1: int, l2: int, pairs: Ints) -> Floats:
        """G_L times the square root of each node's weight, in cm, with shape (shell pair, L, node)."""
        values = self.grid.multipoles(l1, l2, pairs)
        values *= self.root_weight[pairs, None]
        return values

    def cross_sections(self, l1: int, l2: int, pairs: Ints, angular: Floats) -> Floats:
        """The cross sections in cm^2, with shape (shell pair, row of `angular`).

        A row of `angular` holds the coefficients a_L of one pair (m1, m2). Its cross section is a @ gram @ a,
        where gram holds the integrals over q of the products of two multipoles.
        """
        weighted = self.weighted(l1, l2, pairs)
        gram = weighted @ weighted.transpose(0, 2, 1)
        outer = angular[:, :, None] * angular[:, None, :]
        values = gram.reshape(len(pairs), -1) @ outer.reshape(len(angular), -1).T
        lossy = values < self.CANCELLATION * (np.diagonal(gram, axis1=1, axis2=2) @ angular.T**2)
        for pair in np.flatnonzero(lossy.any(axis=1)):
            values[pair, lossy[pair]] = np.sum((angular[lossy[pair]] @ weighted[pair]) ** 2, axis=1)
        return values

    def sums_of_squares(self, l1: int, l2: int, pairs: Ints, angular: Floats) -> Floats:
        """As `cross_sections`, and quicker if `angular` has no more rows than there are multipoles."""
        multipoles = self.grid.multipoles(l1, l2, pairs).transpose(1, 0, 2)
        amplitudes = angular.astype(self._precision) @ multipoles.reshape(len(multipoles), -1)
        squares = np.square(amplitudes, out=amplitudes).reshape(len(angular), len(pairs), -1)
        largest, weights = self._relative_weights
        return largest * np.vecdot(squares, weights[pairs]).T

    @cached_property
    def _relative_weights(self) -> tuple[np.float64, Floats]:
        """The largest weight in cm^2, and all as shares of it, which single precision can hold."""
        largest = self.root_weight.max()
        return largest**2, ((self.root_weight / largest) ** 2).astype(self._precision)


def nodes(
    encounter: Encounter, degree: int, highest_s: float, scales: Sequence[float] = (1.0,)
) -> tuple[Floats, Floats]:
    """Nodes in s = q/k0 and their widths in ln s, for the trapezoid rule, which converges geometrically.

    The multipoles at c s, for each c of `scales`, oscillate evenly in arctan(c s), up to `degree` = n1 + n2
    times, while u^2 varies evenly in ln s. The nodes are evenly spaced in a sum of these.
    """
    # Splined data have kinks, which slow the convergence down to a power law.
    is_splined = encounter.target_electrons or isinstance(encounter.screening, TabulatedScreening)
    per_log, per_angle = 12.0 if is_splined else 3.0, 1.0 * degree + 4
    lowest_s = 1e-4 * min(encounter.screening_momentum, 1 / degree)
    log_scales = np.log(scales)[:, None]

    def count(log_s: Floats) -> Floats:
        return per_log * log_s + per_angle * np.arctan(np.exp(log_s + log_scales)).sum(axis=0)

    log_s, step = even_nodes(count, np.log(lowest_s), np.log(highest_s))
    return np.exp(log_s), step
