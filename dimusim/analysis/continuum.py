"""1S into the continuum, from the closed-form Coulomb amplitude. It is a check on the bound-state code."""

import numpy as np

from dimusim.collisions.setup import Collision
from dimusim.support.arrays import Floats
from dimusim.support.quadrature import gauss_legendre


def odd_continuum_strength(q: float) -> float:
    """The sum over continuum states of |F(q) - F(-q)|^2 / 4, from 1S. `q` is in 1/a_B."""
    # The strength peaks where the relative momentum k is q, and where the two are parallel.
    t, dt = gauss_legendre(-np.arcsinh(q), np.arcsinh(60 * (1 + q)), 120)
    k, dk = (q + np.sinh(t))[:, None], (np.cosh(t) * dt)[:, None]
    log_d, dlog_d = gauss_legendre(np.log((q - k) ** 2 + 1), np.log(q * q + k * k + 1), 60)
    cosine, dcosine = (q * q + k * k + 1 - np.exp(log_d)) / (2 * q * k), np.exp(log_d) * dlog_d / (2 * q * k)

    def amplitude(c: Floats) -> Floats:
        return (q - (k + 1j) * c) * (q * q + k * k + 1 - 2 * q * k * c) ** (-2 + 1j / k)

    coulomb = np.exp(-2 / k * np.arctan2(2 * k, q * q - k * k + 1)) / -np.expm1(-2 * np.pi / k)
    norm = 2**7 * q * q * k * coulomb / (((q + k) ** 2 + 1) * ((q - k) ** 2 + 1))
    return float(np.sum(norm * np.abs(amplitude(cosine) - amplitude(-cosine)) ** 2 / 2 * dcosine * dk))


def ground_state_ionization_cm2(collision: Collision) -> float:
    """The Born cross section (eq. 11), integrated over the continuum."""
    step = 0.2
    q = np.exp(np.arange(np.log(1e-4), np.log(1e4), step))
    strength = np.array([odd_continuum_strength(value / 2) for value in q])
    return float(2 * collision.born_scale_cm2 * np.sum(collision.born_weight(q) * strength * q**2) * step)
