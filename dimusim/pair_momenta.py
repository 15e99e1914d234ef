"""Breakup pairs for users: the public function, which checks its arguments."""

from typing import Unpack

import numpy as np

from dimusim.atom.states import StateLike, parse_state, parse_states
from dimusim.cross_sections import Options, make_collision
from dimusim.inputs.numbers import parse_integer
from dimusim.products.breakups import Target, pair_sampler
from dimusim.products.draws import Draws
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located
from dimusim.support.progress import tracked
from dimusim.support.threads import single_threaded_blas

_BLOCK = 2**16


def sample_breakup(
    state: StateLike, target: str | int, size: int, seed: int | None = None, **options: Unpack[Options]
) -> Floats:
    """Draw the relative momenta k of the pairs into which a state breaks up.

    They follow

        d sigma / d^3k = (1/2) int W(q) dq |<k-|G|n l m>|^2,

    with the exact Born amplitudes into the Coulomb continuum (docs/products.md). Shells above n = 10 are
    scaled from n = 10.

    Args:
        state: Such as "1S", "2P+1" or (2, 1, 1), with n up to 30. A level such as "2P" mixes its m by their
            cross sections.
        target: An element's symbol or Z.
        size: The number of pairs, up to 1e8.
        seed: The same seed gives the same pairs, and a larger `size` only adds to them. None takes a fresh
            seed.
        **options: Those of `total_cross_section`. The shape depends on `atom`, `screening` and
            `target_electrons`. It is Born's in either `model`, and the same at any `beta`. `axis` must be
            "beam".

    Returns:
        An array [size, 3] in MeV/c: the positive constituent's momentum in the pair's rest frame, with z
        along the flight.

    Raises:
        InputError: If an argument is impossible or past its limit.
    """
    collision = make_collision(target, options)
    if collision.axis != "beam":
        raise InputError("a pair's momentum is given about the flight. Use axis='beam'.")
    states = [parse_state(one, limits.N_MAX) for one in parse_states(state)]
    with located("size"):
        size = parse_integer(size, 0, limits.SAMPLED_PAIRS)
    with located("seed"):
        generator = np.random.default_rng(None if seed is None else parse_integer(seed, 0, limits.SEED))

    sampler = pair_sampler(collision.species, Target(((collision, 1.0),)), states[0].n)
    within_shell = np.array([l * (l + 1) + m for _, l, m in states])
    momenta = np.empty((size, 3))
    with single_threaded_blas():
        for start in tracked(range(0, size, _BLOCK), "Pairs"):
            block = momenta[start : start + _BLOCK]
            draws = Draws(generator.integers(2**64, size=len(block), dtype=np.uint64))
            block[:] = sampler.sample(sampler.choose_states(within_shell, draws), draws)[0].T
    return momenta
