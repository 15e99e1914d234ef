"""Exact bound-free amplitudes <k-| exp(i p z) |n l mu>, with the polar axis z along the transfer p.

Momenta are in 1/a_B. <k-| is the Coulomb wave with incoming boundary conditions, normalised to
delta(k - k'). Everything follows from Nordsieck's integral,

    int d^3r psi_k-* exp(i p.r - lambda r) / r = 4 pi N A^(i/k - 1) B^(-i/k),
    A = (p - k)^2 + lambda^2,  B = p^2 + (lambda - i k)^2,  |N|^2 = 1 / (4 pi^2 k (1 - exp(-2 pi / k))).

The generating function of the parabolic states, in s and t, only shifts lambda and p_z. It turns A into a
bilinear form in s and t, and B into a product of two linear ones, so the Taylor coefficients obey short
recurrences.

Take the polar axis along p, and kappa = 1/n. The generating function of the parabolic states with azimuthal
number mu replaces lambda - i p by a, and lambda + i p by b. Then

    a = kappa - i p + 2 kappa s / (1 - s),    b = kappa + i p + 2 kappa t / (1 - t)
    A = (a + i k_z)(b - i k_z) + k_T^2,    B = (a - i k)(b - i k)

and the factor (x + iy)^mu lowers the power of A by mu. The factors of 1 - s and 1 - t cancel. What is left
is a power of a bilinear form times powers of two linear ones, whose Taylor coefficients in s and t follow
from a short recurrence. A fixed matrix turns them into the amplitudes of |n l mu>, and a rotation into
those about the flight.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import h5py
import numpy as np
from scipy.special import gammaln, sph_legendre_p

from dimusim.atom.wavefunctions import laguerre_functions, laguerre_rule, radial_functions
from dimusim.support import hdf5
from dimusim.support.arrays import Complexes, Floats
from dimusim.support.cache import Entry, entry_name
from dimusim.support.progress import tracked
from dimusim.support.threads import on_all_cores, single_threaded_blas


class _Generator(NamedTuple):
    """A and B over their values at s = t = 0: 1 + a_s s + a_t t + s t, and (1 + b_s s)(1 + b_t t)."""

    a_s: Complexes
    a_t: Complexes
    b_s: Complexes
    b_t: Complexes
    i_over_k: Complexes


def shell_amplitudes(n: int, p: Floats | float, k_along: Floats, k_across: Floats) -> Complexes:
    """The amplitudes of shell n, with shape (l, mu, point) for 0 <= mu <= l, and 0 for mu > l.

    The points' k has the parts `k_along` p and `k_across` it, at azimuth 0. At azimuth phi an amplitude gains
    exp(i mu phi), and that of -mu is (-1)^mu times that of mu. The phase of N is left out.
    """
    kappa, k = 1 / n, np.hypot(k_along, k_across)
    ahead = np.asarray(kappa + 1j * (k_along - p), complex)
    a = kappa**2 + (k_along - p) ** 2 + k_across**2
    slower, faster = kappa - 1j * np.array([k - p, k + p], complex)  # B is their product
    generator = _Generator(
        a_s=(ahead.conj() ** 2 - k_across**2) / a,
        a_t=(ahead**2 - k_across**2) / a,
        b_s=faster.conj() / faster,
        b_t=slower.conj() / slower,
        i_over_k=1j / k,
    )
    normalisation = 2 / np.sqrt(-k * np.expm1(-2 * np.pi / k))  # 4 pi |N|
    factor = normalisation / a * np.exp(generator.i_over_k * np.log(a / (slower * faster)))

    values = np.zeros((n, n, len(k)), complex)
    for mu in range(n):
        values[mu:, mu] = factor * (_spherical_from_parabolic(n, mu) @ _taylor_terms(generator, n, mu))
        factor = factor * (generator.i_over_k - 1 - mu) * (2j * kappa * k_across / a)  # one more x + i y
    return values


def _wanted_terms(n: int, mu: int) -> list[tuple[int, int]]:
    """The parabolic numbers (i, j) in r psi_nl(mu): those of the shell, and of its two neighbours."""
    return [(i, j) for i in range(n - mu + 1) for j in range(max(n - mu - 2 - i, 0), n - mu + 1 - i)]


def _taylor_terms(g: _Generator, n: int, mu: int) -> Complexes:
    """The coefficients of s^i t^j in F = A^(i/k - 1 - mu) B^(-i/k), for the wanted (i, j).

    The two powers are never expanded apart: near the threshold each has huge terms, which cancel.
    """
    degree = n - mu

    def next_term(
        i: int, term: Complexes, sloped: Complexes, sloped_before: Complexes, b: Complexes
    ) -> Complexes:
        """One order more, from A B dF/ds = F (...). `sloped` are the terms of F (d ln A / ds at s = 0)."""
        share = 1 / (i + 1)  # dividing complex numbers is slow
        found = (share * (g.i_over_k - 1 - mu - i)) * sloped
        found -= (share * (g.i_over_k + i) * b) * term
        found -= (share * (i + mu) * b) * sloped_before
        return found

    row = np.zeros((degree + 1, len(g.a_s)), complex)  # the powers of t, at one power of s
    row[0] = 1
    for j in range(degree):
        row[j + 1] = next_term(j, row[j], g.a_t * row[j], g.a_t * row[j - 1] * (j > 0), g.b_t)

    wanted, sloped_before = [row[-3:]], np.zeros_like(row)
    for i in range(degree):
        row = row[:-1]
        sloped = g.a_s * row  # the series times (a_s + t) / (1 + a_t t)
        for j in range(1, len(row)):
            sloped[j] += row[j - 1] - g.a_t * sloped[j - 1]
        row, sloped_before = next_term(i, row, sloped, sloped_before[: len(row)], g.b_s), sloped
        wanted.append(row[-3:])
    return np.concatenate(wanted)


@cache
def _spherical_from_parabolic(n: int, mu: int) -> Floats:
    """c[l - mu, (i, j)] in r psi_nl(mu) = exp(-r/n) ((x + i y)/n)^mu sum c L_i^mu(xi/n) L_j^mu(eta/n).

    xi = r + z and eta = r - z. Gauss-Laguerre quadrature gives the projections exactly.
    """
    nodes, weights = laguerre_rule(n + 2)
    xi, eta = n * nodes[:, None], n * nodes[None, :]
    r, l = (xi + eta) / 2, np.arange(mu, n)[:, None, None]
    states = r * radial_functions(n, r)[mu:] * sph_legendre_p(l, mu, np.arccos((xi - eta) / (2 * r)))[0]
    order = np.arange(n - mu + 1)
    laguerre_norm = np.exp((gammaln(order + 1) - gammaln(order + mu + 1)) / 2)
    basis = laguerre_norm[:, None] * laguerre_functions(np.array([mu]), len(order), nodes)[0] * weights
    i, j = np.array(_wanted_terms(n, mu)).T
    return np.asarray((basis @ states @ basis.T)[:, i, j])


# Coordinates for the pair's relative momentum k that follow a ridge of its distribution.
#
# A constituent that takes a hard kick leaves with k near p, its share of the kick, within kappa = 1/n. Two
# angles from 0 to pi spread that peak over a square, whatever p is. Both are arguments in Nordsieck's
# integral:
#
#     energy angle:     alpha = arctan((k - p) / kappa) + arctan((k + p) / kappa)
#     direction angle:  tan(tau / 2) = tan(theta / 2) / w,
#                       w^2 = ((k - p)^2 + kappa^2) / ((k + p)^2 + kappa^2)
#
# theta is measured from the ridge. At p = 0, k = kappa tan(alpha / 2) and tau = theta.


def momentum_at(kappa: float, p: Floats | float, alpha: Floats, tau: Floats) -> tuple[Floats, Floats]:
    """The parts of k along and across the ridge, in the unit of kappa and p >= 0."""
    k = _size(kappa, p, alpha)
    tangent = np.sqrt(_squeeze(kappa, p, k)) * np.tan(tau / 2)
    scale = k / (1 + tangent**2)
    return scale * (1 - tangent**2), scale * 2 * tangent


def volume_element(kappa: float, p: Floats | float, alpha: Floats, tau: Floats) -> Floats:
    """d^3k / (d alpha d tau d phi)."""
    k = _size(kappa, p, alpha)
    dk_dalpha = 1 / (kappa / ((k - p) ** 2 + kappa**2) + kappa / ((k + p) ** 2 + kappa**2))
    w2 = _squeeze(kappa, p, k)
    return k**2 * dk_dalpha * w2 * np.sin(tau) / (np.cos(tau / 2) ** 2 + w2 * np.sin(tau / 2) ** 2) ** 2


def share_of_ridge(kappa: float, p: Floats, other_p: Floats, along: Floats, across: Floats) -> Floats:
    """The part of the density that the ridge at +p describes. The one at -other_p has the rest."""
    own, other = ((along - centre) ** 2 + across**2 + kappa**2 for centre in (p, -other_p))
    return 1 / (1 + (own / other) ** 4)


def _size(kappa: float, p: Floats | float, alpha: Floats) -> Floats:
    centre = np.sqrt(p**2 + kappa**2)
    return np.asarray(centre * np.exp(-np.arcsinh(kappa / (centre * np.tan(alpha)))))


def _squeeze(kappa: float, p: Floats | float, k: Floats) -> Floats:
    """w^2 of the direction angle, which narrows the angles about a ridge."""
    return ((k - p) ** 2 + kappa**2) / ((k + p) ** 2 + kappa**2)


# The nodes at which a shell's breakup amplitudes are tabulated, and the amplitudes there.
#
# With xi the negative constituent's share of the mass, a kick q acts on the relative motion through
#
#     G = exp(i xi q.r) - exp(-i (1 - xi) q.r).
#
# Its two terms give two ridges, k = xi q and k = -(1 - xi) q. A row of the table is one ridge at one q, and
# its cells are the nodes of the ridge's two angles. For equal masses the second ridge mirrors the first.


@dataclass(frozen=True)
class PairGrid:
    """For shell n of an atom whose negative constituent has the share `xi` of the mass."""

    n: int
    xi: float

    @property
    def kappa(self) -> float:
        return 1 / self.n

    @property
    def ridge_count(self) -> int:
        return 1 if self.xi == 0.5 else 2

    @cached_property
    def log_q(self) -> Floats:
        """ln(q a_B), from the dipole limit to the free collision. Beyond, the cells' shares no longer change.

        The nodes are densest near xi q = kappa, where the state's nodes leave ripples in the breakup.
        """
        larger, smaller = max(self.xi, 1 - self.xi), min(self.xi, 1 - self.xi)
        # The heavier constituent needs a harder kick to reach the same k. Far harder kicks are rare.
        widening = min(np.log(larger / smaller) / 2, 0.6)
        centre, width = np.log(0.85 * self.kappa / larger) + widening, 0.9 + widening
        ends = np.log([0.004 * self.kappa**1.5 / larger, 200 * self.kappa / smaller])
        low, high = np.arcsinh((ends - centre) / width)
        central_step = min(0.18, 1.05 / self.n)
        count = int((high - low) * width / central_step) + 2
        return np.asarray(centre + width * np.sinh(np.linspace(low, high, count)))

    @property
    def alpha_steps(self) -> int:
        return 28 + self.n

    @property
    def tau_steps(self) -> int:
        """More for unequal masses, where a ridge's grid must also resolve the flank of a stronger one."""
        return 24 + (1 + self.ridge_count) * self.n

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and cells. The density vanishes at both ends of either angle, so those nodes are left out."""
        return self.ridge_count * len(self.log_q), (self.alpha_steps - 1) * (self.tau_steps - 1)


_POINTS_AT_ONCE = 8000  # with fewer, the threads wait on each other for the interpreter


def tabulate(grid: PairGrid) -> Complexes:
    """<k-|G|n l mu> about the axis q, with shape (row, cell, pair l >= mu >= 0).

    Each is scaled so that its square is the density times the cell's volume, over all azimuths.
    """
    nodes = np.meshgrid(_inner_nodes(grid.alpha_steps), _inner_nodes(grid.tau_steps), indexing="ij")
    alpha, tau = (angle.ravel() for angle in nodes)
    weight = 2 * np.pi**3 / (grid.alpha_steps * grid.tau_steps) * (2 / grid.ridge_count)
    levels = np.tril_indices(grid.n)
    every_q = np.exp(grid.log_q)
    blocks = np.array_split(every_q, 1 + len(every_q) * len(alpha) // _POINTS_AT_ONCE)

    def rows(job: tuple[int, Floats]) -> Complexes:
        ridge, q = job[0], np.repeat(job[1], len(alpha))
        angles = np.tile([alpha, tau], len(job[1]))
        transfers = grid.xi * q, (1 - grid.xi) * q
        p, other_p = transfers[ridge], transfers[1 - ridge]
        along, across = momentum_at(grid.kappa, p, *angles)
        volume = weight * volume_element(grid.kappa, p, *angles)
        volume *= share_of_ridge(grid.kappa, p, other_p, along, across)
        along_q = -along if ridge else along
        positive = shell_amplitudes(grid.n, transfers[0], along_q, across)[levels]
        negative = shell_amplitudes(grid.n, -transfers[1], along_q, across)[levels]
        return ((positive - negative) * np.sqrt(volume)).T.astype(np.complex64, order="C")

    jobs = [(ridge, block) for ridge in range(grid.ridge_count) for block in blocks]
    with single_threaded_blas():
        found = zip(tracked(jobs, f"Pair momenta, n = {grid.n}"), on_all_cores(rows, jobs), strict=True)
        return np.concatenate([values for _, values in found]).reshape(*grid.shape, -1)


def _inner_nodes(steps: int) -> Floats:
    return np.arange(1, steps) * np.pi / steps


def trapezoid_factors(steps: int) -> Floats:
    """Euler and Maclaurin's correction to a sum over the inner nodes, for a function odd about both ends."""
    factors = np.ones(steps - 1)
    factors[[0, -1]] += 82 / 720
    factors[[1, -2]] -= 11 / 720
    return factors


def cached_amplitudes(grid: PairGrid) -> Complexes:
    """`tabulate(grid)`, from the cache. It depends on the mass ratio, and on no target."""

    def read(file: h5py.Group) -> Complexes:
        return np.asarray(file["amplitudes"][()].view(np.complex64))

    def write(file: h5py.Group, amplitudes: Complexes) -> None:
        hdf5.write_array(file, "amplitudes", amplitudes.view(np.float32), "1")

    return Entry("pairs", entry_name(__name__, repr(grid)), read, write).get(lambda: tabulate(grid))
