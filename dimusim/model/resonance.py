"""e+ e- -> ortho-dimuonium on its resonance, at lowest order: at a collider, and with positrons on a target.

The resonance is far narrower than any beam, so only its area counts. docs/production.md has the formulas.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import constants, special

from dimusim.atom.species import ALPHA, DIMUONIUM, ELECTRON_MASS_MEV, HBAR_MEV_S
from dimusim.model.spectrum import Spectrum
from dimusim.support.arrays import Floats
from dimusim.support.constants import HBAR_C_MEV_M

MASS_MEV = DIMUONIUM.mass_mev
POSITRON_ENERGY_MEV = MASS_MEV**2 / (2 * ELECTRON_MASS_MEV)  # on electrons at rest
HIGHEST_Z = 102  # of the Compton profiles
PB_CM2 = 1e-36

_PB_MEV2 = (HBAR_C_MEV_M / constants.centi) ** 2 / PB_CM2
_B = 2 * ALPHA / np.pi * (2 * np.log(MASS_MEV / ELECTRON_MASS_MEV) - 1)
_SOFT = 1 + 3 * _B / 4 + ALPHA / np.pi * (np.pi**2 / 3 - 1 / 2)


def area_pb_mev(lifetime_s: float, level_lifetimes_s: dict[int, float]) -> float:
    """The integral of sigma over the energy W, 6 pi^2 Gamma / M^2, summed over all nS."""
    own = sum(1 / own_s - 1 / (lifetime_s * n**3) for n, own_s in level_lifetimes_s.items())
    return float(6 * np.pi**2 * HBAR_MEV_S * (special.zeta(3) / lifetime_s + own) / MASS_MEV**2 * _PB_MEV2)


def radiated_below(x: Floats) -> Floats:
    """Kuraev and Fadin's F, integrated up to the share x of s that initial-state radiation takes."""
    return _SOFT * x**_B - _B * x * (1 - x / 4)


def collider_per_mev(spread_mev: float, offset_mev: float) -> float:
    """The cross section per area, for energies W that are Gaussian about M + offset."""
    low, high = max(offset_mev - 10 * spread_mev, 0), max(offset_mev, 0) + 10 * spread_mev
    excess = np.linspace(low, high, 4001)  # W - M
    if not low:  # F is singular there
        excess = np.union1d(excess, np.geomspace(1e-9 * high, high, 1000))
    x = excess * (2 * MASS_MEV + excess) / (MASS_MEV + excess) ** 2
    middle = (excess[1:] + excess[:-1]) / 2
    density = np.exp(-(((middle - offset_mev) / spread_mev) ** 2) / 2) / (np.sqrt(2 * np.pi) * spread_mev)
    return float(np.diff(radiated_below(x)) @ (density * (1 + middle / MASS_MEV)))


# On a target the resonance is met where ln(E_0 / E_res) is the sum of three losses in ln s, whose densities
# are convolved: by bremsstrahlung ahead of the collision, initial-state radiation and the electron's motion.
_STEP = 5e-5  # in ln s. The narrowest Compton profile is a hundred steps wide
_HIGHEST_COMPTON = 100.0  # in atomic units: the tables end there
_DEPTHS_X0 = np.append(0, np.geomspace(1e-4, 40, 130))  # beyond, no positron is left near the resonance
_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5  # the mean at these shares of a step is exact for a cubic
_NEVER_0 = 1e-30  # as a density in ln s, so that a beam far off the resonance still has yields per atom


class PositronsInTarget:
    """The cross section per area and electron of one element, against the depth in radiation lengths."""

    def __init__(self, z: int, beta_gamma: Spectrum) -> None:
        from scipy.interpolate import PchipInterpolator

        excess, density = _excess_density(z, beta_gamma)
        top = max(excess[-1], 10 * _STEP)
        edges = np.union1d(np.append(0, np.geomspace(1e-6, top, 300)), np.arange(0, top, 1e-3))
        in_cells = np.mean(
            [np.interp(edges[:-1] + at * np.diff(edges), excess, density) for at in (0.21, 0.79)], 0
        )
        # Behind t radiation lengths, ln(E_0 / E) follows a gamma distribution of shape 4t/3 (Bethe and
        # Heitler).
        values = np.diff(special.gammainc(4 / 3 * _DEPTHS_X0[1:, None], edges)) @ in_cells
        values = 2 / MASS_MEV * np.append(np.interp(0, excess, density), values)
        self._curve = PchipInterpolator(_DEPTHS_X0, values)
        self._ahead = self._curve.antiderivative()
        self._behind = PchipInterpolator(-_DEPTHS_X0[::-1], values[::-1]).antiderivative()  # of -depth

    def mean_per_mev(self, depth: Floats, step: Floats) -> Floats:
        """From each depth on, over a step."""
        start, *inside, end = (np.minimum(depth + share * step, _DEPTHS_X0[-1]) for share in (0, *_GAUSS, 1))
        is_short = step < 1e-4 * np.maximum(depth, 0.01)  # the difference would lose its digits
        # Deep in the target the curve is so small that only the integral from the far end resolves it.
        ahead, behind = self._ahead(end), self._behind(-start)
        area = np.where(ahead < behind, ahead - self._ahead(start), behind - self._behind(-end))
        mean = np.where(is_short, self._curve(inside).mean(axis=0), area / np.where(is_short, 1, step))
        return np.maximum(mean, 0) + _NEVER_0


positrons_in_target = lru_cache(maxsize=200)(PositronsInTarget)


def _excess_density(z: int, beta_gamma: Spectrum) -> tuple[Floats, Floats]:
    """The density of ln(s / M^2) for positrons that have not radiated in the target."""
    at_resonance = POSITRON_ENERGY_MEV / ELECTRON_MASS_MEV
    low, median, high = np.log(beta_gamma.quantile(np.array([0, 0.5, 1])) / at_resonance)
    gain, motion = _motion(z)
    steps = np.arange(
        np.floor((max(low, min(-gain, median)) - median) / _STEP) - 1, (high - median) / _STEP + 2
    )
    beam = np.diff(
        beta_gamma.share_below(
            at_resonance * np.exp(median + _STEP * np.append(steps, steps[-1] + 1) - _STEP / 2)
        )
    )
    top = median + _STEP * steps[-1] + gain
    count = max(int(top / _STEP), 0) + 3
    radiation = np.diff(radiated_below(-np.expm1(-_STEP * np.maximum(np.arange(count + 1) - 0.5, 0))))
    # All three run downwards from their highest value, and are needed only down to the resonance.
    size = 1 << (3 * count).bit_length()
    spectra = [np.fft.rfft(part[:count], size) for part in (beam[::-1], motion, radiation)]
    density = np.fft.irfft(spectra[0] * spectra[1] * spectra[2], size)[:count] / _STEP
    return (top - _STEP * np.arange(count))[::-1], np.where(density > 1e-13 * density.max(), density, 0)[::-1]


@cache
def _motion(z: int) -> tuple[float, Floats]:
    """The most that an electron's motion adds to ln s, and the share of each step down from there.

    It multiplies s by 1 - k / m_e, where k follows the Compton profile (Biggs, Mendelsohn and Mann, in
    xraylib).
    """
    import xraylib

    k = np.append(0, np.geomspace(1e-3, _HIGHEST_COMPTON * (1 - 1e-9), 1500))
    profile = np.array([xraylib.ComptonProfile(z, one) for one in k.tolist()])
    within = np.append(0, np.cumsum(np.diff(k) * (profile[1:] + profile[:-1]) / 2))
    first, last = (np.log1p(sign * ALPHA * _HIGHEST_COMPTON) // _STEP + sign for sign in (1, -1))
    edges = -np.expm1(_STEP * (np.arange(first, last - 1, -1) + 0.5)) / ALPHA
    return _STEP * first, np.diff(np.sign(edges) * np.interp(np.abs(edges), k, within / (2 * within[-1])))
