"""Drawing the relative momentum k of a shell's pairs, given the kick q.

A row of the table near q is chosen, then a cell by its probability, then a point around that cell's node, and
last the azimuth about q from the cell's amplitudes. Rows and nodes are shared out linearly between
neighbours, so that the density has no steps. States are numbered by `sublevel`, since m and -m are mirror
images.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy.special import roots_legendre, sph_harm_y

from dimusim.products import bound_free
from dimusim.products.bound_free import PairGrid, cached_amplitudes, trapezoid_factors
from dimusim.products.draws import Draws, choose_columns, cumulative, groups
from dimusim.support.arrays import Complexes, Floats, Ints
from dimusim.support.threads import on_all_cores, single_threaded_blas

# From states about the kick's axis to states about the flight.
#
# The flight is along z and the kick along x. About x, the azimuth phi runs from y to z. If f_mu is the
# amplitude of |l mu> about x at phi = 0, then that of |l m> about z is the sum over mu >= 0 of
# f_mu T_m,mu(phi). Its square is even in phi, since the state is even or odd in z.

_BLOCK = 256  # atoms whose densities fit into the processor's cache


def azimuthal_factors(l: int, phi: Floats) -> Complexes:
    """T with shape (m >= 0, mu >= 0, phi). Quadrature gives the overlaps of the harmonics exactly."""
    cosine, weight = (values[:, None] for values in roots_legendre(l + 1))
    polar, around = np.arccos(cosine), 2 * np.pi * np.arange(2 * l + 1) / (2 * l + 1)
    x, y, z = cosine, np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around)
    m = np.arange(l + 1)[:, None, None]
    about_flight = sph_harm_y(l, m, np.arccos(z), np.arctan2(y, x)) * weight * 2 * np.pi / len(around)

    factors = np.zeros((l + 1, l + 1, len(phi)), complex)
    for mu in range(-l, l + 1):
        overlap = np.sum(about_flight * sph_harm_y(l, mu, polar, around).conj(), axis=(1, 2))
        factors[:, abs(mu)] += (-1) ** max(-mu, 0) * overlap[:, None] * np.exp(1j * mu * phi)
    return factors


@cache
def _factors_at_steps(l: int) -> Complexes:
    """T at the middles of equal steps in phi from 0 to pi."""
    steps = 32 + 2 * l
    return azimuthal_factors(l, np.pi * (np.arange(steps) + 0.5) / steps)


def mixing_weights(l: int) -> Floats:
    """[m, mu]: what |f_mu|^2 adds to the square of the amplitude of |l m>, in the mean over phi."""
    return np.asarray(np.mean(np.abs(_factors_at_steps(l)) ** 2, axis=2))


@cache
def _real_factors(l: int, m: int) -> Floats:
    """T as a real matrix, from (Re f_0, Im f_0, Re f_1, ...) to all real, then all imaginary parts."""
    factors = _factors_at_steps(l)[m].T
    on_real, on_imaginary = np.vstack([factors.real, factors.imag]), np.vstack([-factors.imag, factors.real])
    return np.stack([on_real, on_imaginary], axis=2).reshape(len(on_real), -1)


def sample_azimuth(l: int, m: int, amplitudes: Complexes, choice: Floats, offset: Floats) -> Floats:
    """phi from 0 to pi for the state |l m>, given f with shape (atom, mu) and two uniform numbers each.

    Real products of small matrices, also for the running sum, take a third of the time of the plain way.
    """
    factors, parts = _real_factors(l, m), amplitudes.astype(complex, order="C").view(float)
    steps = len(factors) // 2
    running_sum, step = np.tri(steps), np.empty(len(choice))
    for start in range(0, len(step), _BLOCK):
        block = slice(start, start + _BLOCK)
        squares = np.square(factors @ parts[block].T)
        running = running_sum @ (squares[:steps] + squares[steps:])
        step[block] = np.sum(running < choice[block] * running[-1], axis=0, dtype=np.uint8)
    return np.asarray(np.pi / steps * (step + offset))


def sublevel(l: Ints, m: Ints) -> Ints:
    """The position of (l, |m|) within its shell."""
    return l * (l + 1) // 2 + np.abs(m)


@dataclass(frozen=True, eq=False)
class ShellTable:
    grid: PairGrid
    amplitudes: Complexes  # (row, cell, sublevel about the kick)
    cell_shares: Floats  # running, (sublevel, row, cell)
    row_totals: Floats  # int d^3k |<k-|G|n l m>|^2, (sublevel, ridge, node of q)

    def breakup_factor(self, log_q: Floats) -> Floats:
        """int d^3k |<k-|G|n l m>|^2 at any ln(q a_B), with shape (sublevel, ridge, q)."""
        from scipy.interpolate import make_interp_spline

        nodes = self.grid.log_q

        def limits(log_q: Floats) -> Floats:
            """What it tends to, up to a factor: q^2 for a soft kick, and a constant for a hard one."""
            return np.asarray(1 / (1 + (self.grid.kappa * np.exp(-log_q)) ** 2))

        spline = make_interp_spline(nodes, np.log(self.row_totals / limits(nodes)), k=5, axis=2)
        return np.asarray(np.exp(spline(np.clip(log_q, nodes[0], nodes[-1]))) * limits(log_q))

    def sample(self, sublevels: Ints, ridge: Ints, log_q: Floats, draws: Draws) -> Floats:
        """k in 1/a_B with shape (3, atom), for m >= 0, a flight along z and a kick along x."""
        grid, nodes = self.grid, len(self.grid.log_q)
        node = (np.interp(log_q, grid.log_q, np.arange(nodes)) + draws.uniform(0)).astype(int)
        row = ridge * nodes + np.minimum(node, nodes - 1)
        cell = choose_columns(self.cell_shares, sublevels * grid.shape[0] + row, draws.uniform(1))

        alpha_node, tau_node = np.divmod(cell, grid.tau_steps - 1)
        alpha = np.pi / grid.alpha_steps * (alpha_node + draws.uniform(2) + draws.uniform(3))
        tau = np.pi / grid.tau_steps * (tau_node + draws.uniform(4) + draws.uniform(5))
        p = np.where(ridge, 1 - grid.xi, grid.xi) * np.exp(log_q)
        along, across = bound_free.momentum_at(grid.kappa, p, alpha, tau)

        phi = self._azimuths(sublevels, row * grid.shape[1] + cell, draws)
        sine = np.copysign(np.sin(phi), draws.uniform(8) - 0.5)
        k = np.array([along * (1 - 2 * ridge), across * np.cos(phi), across * sine])
        return k * np.sign(draws.uniform(9) - 0.5) if grid.ridge_count == 1 else k

    def _azimuths(self, sublevels: Ints, cells: Ints, draws: Draws) -> Floats:
        choice, offset = draws.uniforms(6, 2)
        phi = np.pi * offset  # for S states
        amplitudes = self.amplitudes.reshape(-1, self.amplitudes.shape[2])
        all_l, all_m = np.tril_indices(self.grid.n)
        for index, atoms in groups(sublevels):
            l, m = int(all_l[index]), int(all_m[index])
            if l > 0:
                of_level = amplitudes[cells[atoms], index - m : index - m + l + 1]
                phi[atoms] = sample_azimuth(l, m, of_level, choice[atoms], offset[atoms])
        return phi


@lru_cache(maxsize=20)
def shell_table(grid: PairGrid) -> ShellTable:
    amplitudes = cached_amplitudes(grid)
    shares = np.empty((amplitudes.shape[2], *grid.shape), np.float32)
    totals = np.empty(shares.shape[:2])
    quadrature = np.outer(trapezoid_factors(grid.alpha_steps), trapezoid_factors(grid.tau_steps)).ravel()

    def fill(l: int) -> None:
        level = slice(l * (l + 1) // 2, (l + 1) * (l + 2) // 2)
        squares = np.abs(amplitudes[:, :, level]).astype(float).reshape(-1, l + 1) ** 2
        weights = (mixing_weights(l) @ squares.T).reshape(l + 1, *grid.shape)
        for index, own in enumerate(weights, level.start):  # one at a time, which fits the processor's cache
            shares[index], totals[index] = cumulative(_sharpened(own, grid)), own @ quadrature

    with single_threaded_blas():
        list(on_all_cores(fill, range(grid.n)))
    return ShellTable(grid, amplitudes, shares, totals.reshape(len(totals), grid.ridge_count, -1))


def _sharpened(weights: Floats, grid: PairGrid) -> Floats:
    """Sharing a node out linearly adds 1/12 of its second difference along each angle. This takes it off."""
    values = weights.reshape(-1, grid.alpha_steps - 1, grid.tau_steps - 1)
    sharp = 16 * values
    sharp[:, 1:] -= values[:, :-1]
    sharp[:, :-1] -= values[:, 1:]
    sharp[:, :, 1:] -= values[:, :, :-1]
    sharp[:, :, :-1] -= values[:, :, 1:]
    return np.asarray(np.maximum(sharp, 0).reshape(weights.shape) / 12)
