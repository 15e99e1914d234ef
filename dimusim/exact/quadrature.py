"""The momenta at which a spectrum is solved, and how the oscillations between them average out."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import erfc

from dimusim.model.spectrum import Continuous, Gaussian, Spectrum
from dimusim.support.arrays import Complexes, Floats

# The Fourier moments of a spectrum, in u = 1 / (beta gamma):
#
#     moment_k(s) = the mean over the spectrum of p_k(ln u) exp(-i s u)
#
# The polynomials p_k are orthonormal over the spectrum. On each of a few panels, p_k times the density is
# taken as a Legendre series, whose product with the wave is integrated in closed form (Filon's method).

DEGREE = 11
_PANELS, _POINTS = 16, 8
_QUANTILES = np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1 - 1e-4])  # are edges of panels too
_TABLE_STEP, _TABLE_SIZE = 0.125, 4096  # the step is in radians, between a spectrum's middle and its ends
_MANY_TURNS = 8.0  # radians in half a panel, above which integration by parts is stable


class Moments:
    """The moments of one spectrum. The argument s is a phase at beta gamma = 1."""

    def __init__(self, spectrum: Continuous) -> None:
        self._steps, marks = np.sort(1 / spectrum.smooth_between()), 1 / spectrum.quantile(_QUANTILES)
        inner = np.append(np.geomspace(self._steps[0], self._steps[-1], _PANELS + 1)[1:-1], marks)
        is_apart = np.abs(np.log(inner[:, None] / self._steps)).min(axis=1) > 1e-3 * self._log_range
        edges = np.union1d(self._steps, inner[is_apart])
        self._middles, self._halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2

        t, widths = legendre.leggauss(_POINTS)
        u = self._middles[:, None] + self._halves[:, None] * t
        shares = spectrum.density(1 / u) / u**2 * self._halves[:, None] * widths
        shares /= shares.sum()
        weighted = (np.sqrt(shares)[..., None] * self._chebyshev(u)).reshape(-1, DEGREE + 1)
        self._to_orthonormal = np.linalg.inv(np.linalg.qr(weighted, mode="r"))
        # [panel, j, k]: the coefficient of P_j(t) in p_k times the density, with -1 < t < 1 on the panel.
        analysis = legendre.legvander(t, _POINTS - 1).T * (np.arange(_POINTS)[:, None] + 0.5)
        self._series = analysis @ (shares[..., None] * self.polynomials(u))
        self._jumps = [self._jumps_at_edges(order)[np.isin(edges, self._steps)] for order in (0, 1)]
        self._far = _MANY_TURNS * _PANELS / (self._steps[0] * self._log_range)

        self.middle = (marks[0] + marks[-1]) / 2
        self.step = _TABLE_STEP / (marks[0] - self.middle)
        self.table_s = self.step * np.arange(-1, _TABLE_SIZE + 2)

    def polynomials(self, u: Floats) -> Floats:
        """p_k along a new last axis."""
        return self._chebyshev(u) @ self._to_orthonormal

    @cached_property
    def table(self) -> Complexes:
        """[s, k] at `table_s`, which runs -step, 0, step, ..."""
        return self._integrated(self.table_s)

    def beyond_table(self, s: Floats) -> Complexes:
        """[s, k], for large s. At last only the spectrum's steps count, as integration by parts shows."""
        moments, is_far = np.zeros((len(s), DEGREE + 1), complex), s > self._far
        moments[~is_far] = self._integrated(s[~is_far])
        far = np.flatnonzero(is_far)
        for part in np.array_split(far, 1 + len(far) * len(self._steps) // 1_000_000):
            waves, per_s = np.exp(-1j * np.outer(s[part], self._steps)), 1 / (1j * s[part, None])
            moments[part] = per_s * (waves @ self._jumps[0] + per_s * (waves @ self._jumps[1]))
        return moments

    @property
    def _log_range(self) -> float:
        return float(np.log(self._steps[-1] / self._steps[0]))

    def _chebyshev(self, u: Floats) -> Floats:
        return chebyshev.chebvander(2 * np.log(u / self._steps[0]) / self._log_range - 1, DEGREE)

    def _jumps_at_edges(self, order: int) -> Floats:
        """[edge, k]: of p_k times the density, or of its derivative by u."""
        series = legendre.legder(self._series, order, axis=1) / self._halves[:, None, None] ** (order + 1)
        left, right = (legendre.legvander([-1, 1], _POINTS - 1 - order) @ series).transpose(1, 0, 2)
        return np.pad(left, ((0, 1), (0, 0))) - np.pad(right, ((1, 0), (0, 0)))

    def _integrated(self, s: Floats) -> Complexes:
        moments = np.zeros((len(s), DEGREE + 1), complex)
        if len(s):
            for middle, half, series in zip(self._middles, self._halves, self._series, strict=True):
                moments += np.exp(-1j * s * middle)[:, None] * (_legendre_waves(s * half) @ series)
        return moments


def _legendre_waves(angles: Floats) -> Complexes:
    """The integrals of P_j(t) exp(-i angle t) over -1 < t < 1, which are 2 (-i)^j j_j(angle); [angle, j]."""
    bessel, is_small = np.zeros((len(angles), _POINTS)), np.abs(angles) < _MANY_TURNS
    # The power series of the spherical Bessel functions, and their upward recurrence.
    x, j, k = angles[is_small, None], np.arange(_POINTS), np.arange(1, 24)[:, None]
    terms = np.cumprod(np.vstack([1 / np.cumprod(2 * j + 1), -0.5 / (k * (2 * j + 2 * k + 1))]), axis=0)
    powers = np.vander(x[:, 0], 2 * len(terms), increasing=True)
    bessel[is_small] = powers[:, ::2] @ terms * powers[:, :_POINTS]
    x = angles[~is_small]
    orders = [np.cos(x) / x, np.sin(x) / x]  # from j = -1
    for order in range(_POINTS - 1):
        orders.append((2 * order + 1) / x * orders[-1] - orders[-2])
    bessel[~is_small] = np.transpose(orders[1:])
    return np.asarray(2 * (-1j) ** j * bessel, complex)


# Oscillations exp(-i s u), with u = 1 / (beta gamma), averaged over a spectrum without resolving them.
#
# A Gauss rule sums a yield g(u) exp(-i s u) wrongly once s is large, however smooth g is. So the oscillation
# is replaced, at the rule's nodes, by values f_i that have its true moments:
#
#     sum over i of  weight_i p_k(u_i) f_i = moment_k(s)
#
# The rule is then exact for polynomial g at any s. What the sharp edges of a spectrum leave of an oscillation
# is kept, and the rest averages out.
#
# In a field across the flight the phase bends, so that each node has its own s. There `Apodization` serves
# better.

_IMPORTANCE = 0.3 ** np.arange(DEGREE + 1)  # of each moment: about how the coefficients of a yield fall
_RESOLVED = 1e-7
_LARGEST_PRODUCT = 100.0  # of the values f_i of all gaps
_TAPER_WIDTH = 0.8  # radians; the factor is then within 1e-8 of 1 at a step of 0, and of 0 at 2 pi


class Dephasing:
    """The factors that turn exp(-i s u) into f_i, for one Gauss rule and a stack with so many `gaps`."""

    def __init__(self, moments: Moments, beta_gammas: Floats, weights: Floats, gaps: int) -> None:
        self._moments, self._u, s = moments, 1 / beta_gammas, moments.table_s
        importance = _IMPORTANCE * (np.arange(DEGREE + 1) < len(weights))
        summing = weights[:, None] * moments.polynomials(self._u) * importance  # [node, k]
        errors = np.abs(np.exp(-1j * np.outer(s, self._u)) @ summing - moments.table * importance).max(axis=1)
        self._resolved_below = s[1:][errors[1:] > _RESOLVED].min(initial=s[-1]) - moments.step

        # Least squares with a penalty on large f_i, which the nodes in a thin tail would otherwise take.
        left, sizes, right = np.linalg.svd(summing, full_matrices=False)
        for penalty in np.geomspace(1e-10, 1e-2, 17):
            self._to_values = importance[:, None] * (right.T * sizes / (sizes**2 + penalty**2)) @ left.T
            values = moments.table @ self._to_values
            if np.abs(values[s >= self._resolved_below]).max() <= max(1.2, _LARGEST_PRODUCT ** (1 / gaps)):
                break
        # Without the oscillation of the spectrum's middle, the table is smooth enough to interpolate.
        self._table = np.ascontiguousarray(values.T * np.exp(1j * s * moments.middle))

    def factors(self, node: int, s: Floats) -> Complexes:
        """They are 1 for the oscillations that the rule resolves by itself."""
        moments, size, factors = self._moments, np.abs(s), np.ones(s.shape, complex)
        is_beyond = size >= moments.table_s[-3]
        in_table = (size > self._resolved_below) & ~is_beyond
        near = size[in_table]
        unwinding = np.exp(1j * near * (self._u[node] - moments.middle))
        factors[in_table] = _cubic(self._table[node], near / moments.step) * unwinding
        far, place = np.unique(size[is_beyond], return_inverse=True)
        values = moments.beyond_table(far) @ self._to_values[:, node]
        factors[is_beyond] = (values * np.exp(1j * far * self._u[node]))[place]
        return np.where(s < 0, factors.conj(), factors)


class Apodization:
    """Tapers an oscillation off where its phase steps by about pi from one node to the next.

    A Gauss rule sums steps of up to 2 pi rightly. What is taken out is smooth and oscillates, and so has no
    mean, however the phase bends. The nodes crowd at a spectrum's sharp ends, which keep their share.
    """

    def __init__(self, beta_gammas: Floats) -> None:
        steps = np.abs(np.diff(1 / beta_gammas))
        self._spacing = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))

    def factors(self, node: int, s: Floats) -> Complexes:
        """`s` is the slope of the phase at this node."""
        factors = erfc((np.abs(s) * self._spacing[node] - np.pi) / _TAPER_WIDTH) / erfc(-np.pi / _TAPER_WIDTH)
        return factors.astype(complex)


def _cubic(table: Complexes, position: Floats) -> Complexes:
    """Lagrange's interpolation in a table that starts at position -1."""
    i = position.astype(int)
    t = position - i
    outer = t * (t - 1) / 6 * ((t + 1) * table[i + 3] - (t - 2) * table[i])
    return outer + (t + 1) * (t - 2) / 2 * ((t - 1) * table[i + 1] - t * table[i + 2])


_APODIZATION_ORDER = 16  # below it, too few nodes lie near a sharp end of the spectrum
_moments = lru_cache(maxsize=2)(Moments)  # the rules of all orders share them


class Rule:
    """The Gauss rule of a spectrum with `order` nodes. A single momentum has one, whatever the order."""

    def __init__(self, spectrum: Spectrum, order: int, gaps: int = 1) -> None:
        """`gaps` counts the layers that put a factor on an oscillation. With 0 it is the plain rule."""
        self._spectrum, self._gaps = spectrum, gaps
        self.beta_gammas, self.weights = spectrum.quadrature(order)

    def nodes(self) -> list["Node"]:
        return [Node(self, index) for index in range(len(self.weights))]

    @property
    def can_dephase(self) -> bool:
        return self._gaps > 0 and isinstance(self._spectrum, Continuous)

    @cached_property
    def dephasing(self) -> Dephasing:
        return Dephasing(_moments(self._spectrum), self.beta_gammas, self.weights, self._gaps)

    @cached_property
    def dephasing_of_bent_phases(self) -> Dephasing | Apodization:
        if len(self.weights) >= _APODIZATION_ORDER or isinstance(self._spectrum, Gaussian):
            return Apodization(self.beta_gammas)
        return self.dephasing


@dataclass(frozen=True)
class Node:
    """One momentum of a rule."""

    rule: Rule
    index: int

    @property
    def beta_gamma(self) -> float:
        return float(self.rule.beta_gammas[self.index])

    @property
    def weight(self) -> float:
        return float(self.rule.weights[self.index])

    def dephasing(self, s: Floats) -> Complexes:
        """The factor on an oscillation exp(-i s / beta gamma) that makes the rule's sum its true mean."""
        if not self.rule.can_dephase:
            return np.ones(s.shape, complex)
        return self.rule.dephasing.factors(self.index, s)

    def dephasing_of_bent_phases(self, s: Floats) -> Complexes:
        """The same, where s is only the slope of the phase at this node. The rule must be able to dephase."""
        return self.rule.dephasing_of_bent_phases.factors(self.index, s)
