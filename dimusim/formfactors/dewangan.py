"""Dewangan's method (eq. 31-39): expand both Laguerre polynomials in powers and integrate each power."""

from dimusim.formfactors.precision import LevelPair, Number, powers


def integrals(pair: LevelPair, orders: range, sigma: Number) -> list[Number]:
    """I_l = sum_k C_k J_k, eq. 34."""
    big_l = pair.l1 + pair.l2
    coefficients = [_power_coefficient(pair, k) for k in range(sum(pair.degrees) + 1)]
    inverse = powers(1 / (1 + sigma * sigma), pair.n1 + pair.n2 + 1)
    doubled = powers(2 * sigma, big_l)
    return [
        doubled[l]
        * sum(_power_integral(pair, (big_l - l) // 2, k, inverse) * c for k, c in enumerate(coefficients))
        for l in orders
    ]


def _power_coefficient(pair: LevelPair, k: int) -> Number:
    """C_k of eq. 33, without the terms that have a negative factorial."""
    f, (d1, d2) = pair.factorial, pair.degrees
    total = sum(
        (2 * pair.a) ** j
        * (2 * pair.b) ** (k - j)
        / (f[j] * f[d1 - j] * f[2 * pair.l1 + 1 + j])
        / (f[k - j] * f[d2 + j - k] * f[2 * pair.l2 + 1 + k - j])
        for j in range(max(0, k - d2), min(k, d1) + 1)
    )
    return (-1) ** k * f[pair.n1 + pair.l1] * total * f[pair.n2 + pair.l2]


def _power_integral(pair: LevelPair, s: int, k: int, inverse: list[Number]) -> Number:
    """J_k of eq. 39 without its factor (2 sigma)^l. `inverse` holds the powers of 1/(1 + sigma^2)."""
    f, big_l = pair.factorial, pair.l1 + pair.l2
    top = 2 * s + k + 1
    return sum(
        inverse[big_l - p + k + 2]
        * ((-1) ** p * f[top] / (f[top - 2 * p] * f[p]) * f[big_l - p + k + 1] * 2 ** (top - 2 * p))
        for p in range(top // 2 + 1)
    )
