"""Momentum spectra, in beta gamma = p/m: sampled by the Monte Carlo, integrated by the master equation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import ndtr, ndtri

from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.quadrature import gauss_legendre

# The share of atoms at each end of a spectrum that may lie outside the range of its eikonal tables.
_TAIL = 1e-5


def beta_of(beta_gamma: Any) -> Any:
    return beta_gamma / np.hypot(1, beta_gamma)


class Spectrum(ABC):
    @abstractmethod
    def quantile(self, share: Floats) -> Floats:
        """The beta gamma below which the given share of the atoms lies."""

    @abstractmethod
    def share_below(self, beta_gamma: Floats) -> Floats:
        """The inverse of `quantile`."""

    @abstractmethod
    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        """Values of beta gamma, and weights that sum to 1."""

    def beta_at(self, share: float) -> float:
        return float(beta_of(self.quantile(np.array([share]))[0]))

    @property
    def beta_range(self) -> tuple[float, float]:
        return self.beta_at(_TAIL), self.beta_at(1 - _TAIL)


@dataclass(frozen=True)
class Line(Spectrum):
    """One momentum for all atoms."""

    beta_gamma: float

    def quantile(self, share: Floats) -> Floats:
        return np.full(share.shape, self.beta_gamma)

    def share_below(self, beta_gamma: Floats) -> Floats:
        return (beta_gamma > self.beta_gamma).astype(float)

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        return np.array([self.beta_gamma]), np.ones(1)


class Continuous(Spectrum):
    """A spectrum with a density."""

    @abstractmethod
    def smooth_between(self) -> Floats:
        """The ends of the spectrum and its steps."""

    @abstractmethod
    def density(self, beta_gamma: Floats) -> Floats:
        """The number of atoms per unit of beta gamma, up to a constant factor."""

    def quadrature(self, order: int) -> tuple[Floats, Floats]:
        """The Gauss rule in ln p whose weight function is the spectrum (Stieltjes, Golub and Welsch).

        Its error depends on the smoothness of the yields alone, however ragged a histogram is.
        """
        log_p, weights = self._discretised(max(200, order))
        centre, width = log_p.mean(), np.ptp(log_p)
        x = (log_p - centre) / width
        previous, current = np.zeros(len(x)), np.sqrt(weights / weights.sum())
        diagonal, coupling = [], [0.0]
        for _ in range(order):
            diagonal.append(current @ (x * current))
            following = (x - diagonal[-1]) * current - coupling[-1] * previous
            coupling.append(float(np.linalg.norm(following)))
            previous, current = current, following / coupling[-1]
        nodes, vectors = eigh_tridiagonal(diagonal, coupling[1:-1])
        return np.exp(centre + width * nodes), vectors[0] ** 2

    def _discretised(self, panels: int) -> tuple[Floats, Floats]:
        steps = np.log(self.smooth_between())
        edges = np.union1d(steps, np.linspace(steps[0], steps[-1], panels))
        log_p, widths = gauss_legendre(edges[:-1, None], edges[1:, None], 8)
        return log_p.ravel(), (widths * np.exp(log_p) * self.density(np.exp(log_p))).ravel()


@dataclass(frozen=True)
class Gaussian(Continuous):
    """Cut at 7 sigma, which drops 3e-12 of it, and at the lowest momentum allowed."""

    mean: float
    sigma: float

    def smooth_between(self) -> Floats:
        return np.array([max(self.mean - 7 * self.sigma, limits.BETA_GAMMA[0]), self.mean + 7 * self.sigma])

    def density(self, beta_gamma: Floats) -> Floats:
        return np.exp(-(((beta_gamma - self.mean) / self.sigma) ** 2) / 2)

    def quantile(self, share: Floats) -> Floats:
        ends = self.smooth_between()
        low, high = ndtr((ends - self.mean) / self.sigma)
        return np.clip(self.mean + self.sigma * ndtri(low + (high - low) * share), *ends)

    def share_below(self, beta_gamma: Floats) -> Floats:
        low, high = ndtr((self.smooth_between() - self.mean) / self.sigma)
        return np.clip((ndtr((beta_gamma - self.mean) / self.sigma) - low) / (high - low), 0, 1)


@dataclass(frozen=True, eq=False)
class Histogram(Continuous):
    """Flat within each bin. A uniform spectrum has one bin."""

    edges: Floats
    weights: Floats

    @cached_property
    def _below(self) -> Floats:
        sums = np.concatenate([[0], np.cumsum(self.weights)])
        return sums / sums[-1]

    def smooth_between(self) -> Floats:
        return self.edges

    def density(self, beta_gamma: Floats) -> Floats:
        return (self.weights / np.diff(self.edges))[np.searchsorted(self.edges[1:-1], beta_gamma)]

    def quantile(self, share: Floats) -> Floats:
        return np.interp(share, self._below, self.edges)

    def share_below(self, beta_gamma: Floats) -> Floats:
        return np.interp(beta_gamma, self.edges, self._below)
