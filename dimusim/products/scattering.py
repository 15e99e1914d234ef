"""Multiple scattering of a charged product: a Poisson sum of kicks from the potential that breaks atoms up.

That is Moliere's theory. The hardest few kicks are drawn one by one, which gives the tail. All softer ones
sum to a Gaussian. The nucleus is a point, and no energy is lost.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dimusim.atom.species import ALPHA, Species
from dimusim.products.breakups import Target
from dimusim.products.draws import Draws
from dimusim.products.kinematics import axes_along, dot, from_axes
from dimusim.support.arrays import Floats, Ints
from dimusim.support.constants import UM_PER_CM
from dimusim.support.hashing import GOLDEN, mix, uniform
from dimusim.support.jit import scalar_kernel

HARD_KICKS = 4.0  # on average. The soft sum's excess kurtosis is then below 1 % from 1,000 kicks up
_KICKS_MEV = np.geomspace(1e-6, 1e5, 2500)
_STEP = 0.02  # in the logarithm of a rate
_LONGEST_UM = 1e12  # stands for a path without end


class KickTable(NamedTuple):
    """Against ln(1 / the rate per um of harder kicks) at beta = 1, in even steps from that of all kicks."""

    all_per_um: float
    log_kick_mev: Floats
    softer_mev2_per_um: Floats  # the rate of the softer kicks, times their squares


@lru_cache(maxsize=1024)
def kick_table(species: Species, target: Target) -> KickTable:
    middles = np.sqrt(_KICKS_MEV[1:] * _KICKS_MEV[:-1])
    # A single charge has half of the atom's W.
    rates = (
        target.kicks(middles / (ALPHA * species.reduced_mass_mev))
        / 2
        * np.diff(np.log(_KICKS_MEV))
        / UM_PER_CM
    )
    harder, softer = np.cumsum(rates[::-1])[::-1], np.cumsum(rates * middles**2) - rates * middles**2
    rarity = np.log(harder[0] / harder)
    steps = np.arange(0, rarity[-1], _STEP)
    # Near 0 the kick grows as a root of the rarity, which one even step would take as far too soft.
    log_kicks = np.interp(np.maximum(steps, _STEP / 5), rarity, np.log(_KICKS_MEV[:-1]))
    return KickTable(float(harder[0]), log_kicks, np.interp(steps, rarity, softer))


def scattered(table: KickTable, four_momentum_mev: Floats, path_um: Floats, draws: Draws) -> Floats:
    """The momenta [particle, 3] behind these paths."""
    momentum = four_momentum_mev[:, :3].T
    size = np.sqrt(dot(momentum, momentum))
    kicks = np.empty((2, len(size)))
    _sum_kicks(
        table, np.minimum(path_um, _LONGEST_UM) * (four_momentum_mev[:, 3] / size) ** 2, draws.bits(0), kicks
    )
    kick = np.sqrt(kicks[0] ** 2 + kicks[1] ** 2)
    angle = kick / size
    across = np.sin(angle) / np.maximum(kick, 1e-300)
    return (
        size
        * from_axes(np.array([across * kicks[0], across * kicks[1], np.cos(angle)]), axes_along(momentum))
    ).T


@scalar_kernel
def _sum_kicks(table: KickTable, path_um: Floats, keys: Ints, kicks: Floats) -> None:
    """The number of kicks that are harder than each is a Poisson process, which starts from the hardest."""
    last = len(table.log_kick_mev) - 2
    for i in range(len(keys)):
        stream, all_kicks, harder, x, y = keys[i], table.all_per_um * path_um[i], 0.0, 0.0, 0.0
        while all_kicks > 0:
            stream += GOLDEN
            first = uniform(mix(stream))
            stream += GOLDEN
            azimuth = 2 * math.pi * uniform(mix(stream))
            harder -= math.log(first)
            is_last = harder >= min(HARD_KICKS, all_kicks)
            place = min(math.log(all_kicks / min(harder, HARD_KICKS, all_kicks)) / _STEP, last)
            below, values = int(place), table.softer_mev2_per_um if is_last else table.log_kick_mev
            value = values[below] + (place - below) * (values[below + 1] - values[below])
            # What overshoots the last hard kick is exponential again, as the square of a Gaussian sum is.
            size = (
                math.sqrt(value * path_um[i] * (harder - min(HARD_KICKS, all_kicks)))
                if is_last
                else math.exp(value)
            )
            x, y = x + size * math.cos(azimuth), y + size * math.sin(azimuth)
            if is_last:
                break
        kicks[0, i], kicks[1, i] = x, y
