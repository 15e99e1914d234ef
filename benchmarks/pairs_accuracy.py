"""The errors of the breakup pairs' tables: their integral, and the scaling of the shells above n = 10."""

import numpy as np

from dimusim.atom.species import DIMUONIUM
from dimusim.atom.states import state_count
from dimusim.collisions.setup import Collision
from dimusim.database.cache import cached_tables
from dimusim.products.breakups import HIGHEST_EXACT_SHELL, Target, pair_sampler
from dimusim.products.draws import Draws

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
DRAWS = Draws(np.random.default_rng(1).integers(2**64, size=100_000, dtype=np.uint64))


def integrals():
    for z, electrons in ((1, True), (4, False), (82, False)):
        collision = Collision(z, target_electrons=electrons)
        shells = range(1, HIGHEST_EXACT_SHELL + 1)
        rates = [pair_sampler(DIMUONIUM, Target(((collision, 1.0),)), n).rates_per_cm for n in shells]
        errors = np.concatenate(rates) / cached_tables(collision, HIGHEST_EXACT_SHELL).ionization - 1
        worst = [np.abs(errors[state_count(n - 1) : state_count(n)]).max() for n in shells]
        print(f"Z = {z}, integral / ionisation - 1, worst of each shell:", *(f"{e:.0e}" for e in worst))


def quantiles(sampler, states):
    """Of |k|, |k_L| and k_T."""
    k = sampler.sample(sampler.choose_states(states, DRAWS), DRAWS)[0]
    return np.quantile([np.linalg.norm(k, axis=0), np.abs(k[2]), np.hypot(*k[:2])], LEVELS, axis=1).T


def scaling(n):
    """Against the shell's own exact table."""
    for z in (4, 82):
        target = Target(((Collision(z), 1.0),))
        scaled, exact = (
            pair_sampler(DIMUONIUM, target, n),
            pair_sampler(DIMUONIUM, target, n, highest_exact=n),
        )
        single = np.concatenate([[0, 2, 3, n * n - 1], np.random.default_rng(n).integers(n * n, size=12)])
        errors = [np.abs(quantiles(scaled, s) / quantiles(exact, s) - 1) for s in single[:, None]]
        shell = quantiles(scaled, np.arange(n * n)) / quantiles(exact, np.arange(n * n)) - 1
        print(f"n = {n}, Z = {z}: error of |k|, |k_L| and k_T; first the worst quantile, then the median")
        for name, values in (
            ("whole shell", np.abs(shell)),
            ("typical state", np.median(errors, axis=0)),
            ("worst state", np.max(errors, axis=0)),
        ):
            print(f"  {name:<14}", values.max(axis=1).round(3), values[:, 2].round(3), flush=True)


if __name__ == "__main__":
    integrals()
    for shell in (15, 20):
        scaling(shell)
