"""Afanasyev and Tarasov's method (eq. 40-69): linearise the Laguerre product, then use Gegenbauer sums."""

from math import comb, prod

from dimusim.formfactors.precision import LevelPair, Number, powers


def integrals(pair: LevelPair, orders: range, sigma: Number) -> list[Number]:
    """I_l = sum_p sum_k B_ps H_k (2/sigma)^p I_k^(L,p), eq. 50, with eq. 58 for the last factor."""
    big_l = pair.l1 + pair.l2
    linearisation = [_linearisation_coefficient(pair, k) for k in range(sum(pair.degrees) + 1)]
    inverse = powers(1 / (1 + sigma * sigma), big_l + 2)
    rising = powers(sigma, big_l)
    x = (sigma * sigma - 1) * inverse[1]

    sums_over_k = []
    for p in range((big_l - orders[0]) // 2 + 1):
        c = _generalised_gegenbauer(big_l + 2, p, len(linearisation), x)
        series = sum((c[k + 1] + c[k]) * h for k, h in enumerate(linearisation))
        # (2/sigma)^p (2 sigma)^(L-p) is joined into one power, which stays finite at q = 0.
        factor = 2 ** (big_l + 1) * pair.factorial[big_l - p + 1]
        sums_over_k.append(series * rising[big_l - 2 * p] * inverse[big_l - p + 2] * factor)

    return [
        sum(sums_over_k[p] * _bessel_coefficient(pair, p, s) for p in range(s + 1))
        for s in ((big_l - l) // 2 for l in orders)
    ]


def _linearisation_coefficient(pair: LevelPair, k: int) -> Number:
    """H_k of eq. 41 and 43."""
    f, (n, m) = pair.factorial, pair.degrees
    alpha, beta = 2 * pair.l1 + 1, 2 * pair.l2 + 1
    degree = n + m - k
    jacobi = _jacobi(pair, degree, k - m, k - n) * _jacobi(pair, degree, alpha + k - m, beta + k - n)
    return f[k] / f[n] * f[degree] / f[m] * pair.a ** (k - m) * pair.b ** (k - n) * jacobi


def _jacobi(pair: LevelPair, degree: int, alpha: int, beta: int) -> Number:
    """P^(alpha, beta)(b - a) as a binomial sum, which holds for negative integer parameters too."""
    minus_a, b = -pair.a, pair.b
    return sum(
        comb(degree + alpha, degree - j) * comb(degree + beta, j) * minus_a**j * b ** (degree - j)
        for j in range(degree + 1)
    )


def _bessel_coefficient(pair: LevelPair, p: int, s: int) -> Number:
    """B_ps of eq. 49; p! times the half-integer binomial is a falling product."""
    falling = prod(2 * (pair.l1 + pair.l2 - s - j) + 1 for j in range(p))
    return pair.number((-1) ** (s - p) * comb(s, p) * falling) / 2**p


def _generalised_gegenbauer(order: int, p: int, count: int, x: Number) -> list[Number]:
    """C_k^(order, p)(x) for k from -1 to count - 1, by the recurrence of eq. 68."""
    zero = x * 0
    c = [zero, zero, zero + 1]
    for k in range(-1, count - 2):
        step = (
            (x * (2 * (k + order - p + 1)) + (k + 1 + 2 * p)) * c[-1]
            - (x * (2 * (k + order + p)) + (k + 2 * order - 2 * p)) * c[-2]
            + c[-3] * (k + 2 * order - 1)
        )
        c.append(step / (k + 2))
    return c[1:]
