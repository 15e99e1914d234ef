"""Calculate dimusim/model/levels.npz: Born cross sections and radiative rates between levels.

Each initial level has the alignment of `levels.alignment`, and final states are summed over m.
It takes a minute: python tools/tabulate_levels.py
"""

import numpy as np

from dimusim.atom.dipole import radial_dipoles
from dimusim.formfactors.angular import AngularTable
from dimusim.formfactors.methods import MultipoleGrid
from dimusim.model import levels
from dimusim.model.levels import GRID, SCREENING_MOMENTA, ShellRates, every_level, level_index, shares_of_m

HIGHEST_CALCULATED = 60
MOMENTA = np.append(SCREENING_MOMENTA, 3 * SCREENING_MOMENTA[-1])
LAST_SHELL = 400  # it also takes the rest of the series, which falls as 1/n^3
NEGLIGIBLE = 1e-6  # of a level's total


def nodes(degree, highest_s):
    """s = q/k0 and its steps in ln s. They are even in a sum of ln s and arctan s, in which F oscillates."""
    log_s = np.linspace(np.log(1e-5), np.log(highest_s), 20_000)
    count = 2.5 * log_s + (degree + 4) * np.arctan(np.exp(log_s))
    s = np.exp(np.interp(np.arange(count[0], count[-1]), count, log_s))
    return s, 1 / (2.5 + (degree + 4) * s / (1 + s**2))


def weights(q, step):
    """u^2 q dq for each Yukawa potential, along a new last axis."""
    return (q**2 * step)[..., None] / (q[..., None] ** 2 + MOMENTA**2) ** 2


def totals(n, l_values):
    """int u^2 [1 - F_ii(q)] q dq, with shape (kappa, level)."""
    s, step = nodes(2 * n, 1e5 * n)
    grid = MultipoleGrid(np.array([n]), np.array([n]), range(0, 2 * n - 1, 2), s, "auto")
    angular = AngularTable(2 * n - 2)
    elastic = []
    for l in l_values:
        m = np.arange(l + 1)
        coefficients = shares_of_m(l, across=True) @ angular.coefficients(l, m, l, m, "transfer")
        elastic.append(coefficients @ grid.multipoles(l, l, np.array([0]))[0])
    return ((1 - np.array(elastic)) @ weights(grid.q[0], step)).T


def sampled_shells(n):
    """The final shells to calculate: all that are near n or in the grid's complete part, and fewer beyond."""
    shells = list(range(1, max(GRID.complete + 1, n + 4)))
    while shells[-1] < 2 * n + 40:
        shells.append(shells[-1] + max(1, (shells[-1] - n) // 3))
    return np.array(shells)


def transitions(n, l_values, finals):
    """2 int u^2 |F_fi(q/2)|^2 q dq, with shape (kappa, level, final shell, final l)."""
    highest_l = min(finals[-1] - 1, n + n // 2 + 10)  # the centrifugal barrier keeps higher ones away
    s, step = nodes(n + min(finals[-1], 2 * n + 10), 100.0)
    grid = MultipoleGrid(np.full_like(finals, n), finals, range(1, n + highest_l, 2), s, "auto")
    angular, weight = AngularTable(n + highest_l, n), 2 * weights(2 * grid.q, step)
    values = np.zeros((len(MOMENTA), len(l_values), len(finals), highest_l + 1))
    for row, l in enumerate(l_values):
        shares = shares_of_m(l, across=True)
        for l2 in range(1 - l % 2, highest_l + 1, 2):
            m, pairs = np.arange(min(l, l2) + 1), grid.pairs_with(l, l2)
            amplitudes = angular.coefficients(l, m, l2, m, "transfer") @ grid.multipoles(l, l2, pairs)
            values[:, row, pairs, l2] = np.einsum("ps,psk->kp", shares[m] @ amplitudes**2, weight[pairs])
    return values


def to_every_shell(n, finals, values):
    """From the final shells that were calculated (axis 2) to all: sigma (n' gap)^3 is smooth in energy."""
    shells = np.arange(1.0, LAST_SHELL + 1)
    far = shells > n + 1

    def envelope(final):
        return np.maximum(final * (1 / n**2 - 1 / final**2), 1e-30) ** -3 if n < 12 else final**-3.0

    matrix = np.array([np.interp(-(shells**-2), -(finals**-2.0), hat) for hat in np.eye(len(finals))])
    matrix[:, far] *= envelope(shells[far]) / envelope(finals)[:, None]
    matrix[:, -1] *= 1 + LAST_SHELL**3 / (2 * (LAST_SHELL + 0.5) ** 2)
    return np.einsum("kifl,fn->kinl", values, matrix, optimize=True)


def collisions(n):
    """The highest shells are classical: tripling n and l, at a third of kappa, makes sigma 9 times larger."""
    scale = 1 if n <= HIGHEST_CALCULATED else 3
    smaller, l_values = n // scale, [l // scale for l in GRID.l_values(n)]
    momenta = slice(0, -1) if scale == 1 else slice(1, None)
    finals = sampled_shells(smaller)
    bound = scale**2 * to_every_shell(smaller, finals, transitions(smaller, l_values, finals))[momenta]
    total = scale**2 * totals(smaller, l_values)[momenta]

    final_n, final_l = np.indices(bound.shape[2:]).reshape(2, -1)
    shells = [scale * final_n + 1 + step for step in range(scale)]
    shares = (
        sum(GRID.shares(one, np.minimum(scale * final_l + scale // 2, one - 1)) for one in shells) / scale
    )
    on_grid = (bound.reshape(-1, len(final_n)) @ shares).reshape(*bound.shape[:2], -1)
    on_grid[:, np.all(on_grid < NEGLIGIBLE * total[..., None], axis=0)] = 0
    return np.concatenate([on_grid, (total - on_grid.sum(axis=2))[..., None]], axis=2)


def radiation(n):
    """omega^3 max(l, l') / (2l + 1) |<n' l'| r |n l>|^2, with shape (level, level of the grid)."""
    rates = np.zeros((n, n * (n + 1) // 2))
    for lower in range(1, n):
        l2, l = np.nonzero(np.abs(np.arange(lower)[:, None] - np.arange(n)) == 1)
        omega = (1 / lower**2 - 1 / n**2) / 2
        strength = np.maximum(l, l2) / (2 * l + 1) * radial_dipoles(lower, n)[l2, l] ** 2
        rates[l, level_index(lower, l2)] = omega**3 * strength
    return rates[GRID.l_values(n)] @ GRID.shares(*every_level(n))


if __name__ == "__main__":
    shells = {}
    for n in GRID.shells:
        shells[n] = ShellRates(collisions(n), radiation(n))
        ionized = shells[n].collisions[..., -1] / shells[n].collisions.sum(axis=-1)
        print(f"n = {n}: ionisation is {ionized.min():.2g} to {ionized.max():.2g} of the total", flush=True)
    levels.write(shells)
