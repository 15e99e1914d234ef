"""The method of Alizzi, Sen and Silagadze (eq. 70-82): a double sum of Jacobi polynomials."""

from dimusim.formfactors.precision import LevelPair, Number, powers


def integrals(pair: LevelPair, orders: range, sigma: Number) -> list[Number]:
    """I_l of eq. 75, with the factor sigma^l that the paper drops between eq. 74 and 75."""
    f, big_l = pair.factorial, pair.l1 + pair.l2
    # The hypergeometric function depends on m1 + m2 alone, so the double sum is gathered by that total.
    gathered = [pair.number(0)] * (sum(pair.degrees) + 1)
    second = _laguerre_terms(pair, pair.n2, pair.l2, pair.b)
    for m1, term1 in enumerate(_laguerre_terms(pair, pair.n1, pair.l1, pair.a)):
        for m2, term2 in enumerate(second):
            gathered[m1 + m2] = gathered[m1 + m2] + term1 * term2

    cos_squared = powers(1 / (1 + sigma * sigma), pair.n1 + pair.n2 + 1)
    cos_double = 2 * cos_squared[1] - 1
    rising = powers(sigma, big_l)
    values = []
    for l in orders:
        highest = (big_l + len(gathered) - l) // 2
        even, odd = (_jacobi_ratios(pair, l + 0.5, beta, highest, cos_double) for beta in (0.5, -0.5))
        total = 0
        for m, coefficient in enumerate(gathered):
            half, is_odd = divmod(big_l + m - l, 2)
            hypergeometric = cos_squared[l + half + 2] * (odd[half + 1] if is_odd else even[half])  # eq. 76
            total = total + hypergeometric * (coefficient * f[l + big_l + m + 2])
        values.append(rising[l] * total * (2**l * f[l] / f[2 * l + 1]))
    return values


def _laguerre_terms(pair: LevelPair, n: int, l: int, scale: Number) -> list[Number]:
    """The coefficients of x^m in L_(n-l-1)^(2l+1)(2 scale x), eq. 71."""
    f = pair.factorial
    return [(-2 * scale) ** m * f[n + l] / (f[m] * f[n - l - 1 - m] * f[2 * l + 1 + m]) for m in range(n - l)]


def _jacobi_ratios(pair: LevelPair, alpha: float, beta: float, highest: int, x: Number) -> list[Number]:
    """P_n(x) / P_n(1) for n up to `highest`, by the recurrence of eq. 81 and 82."""
    a, b = pair.number(alpha), pair.number(beta)
    values = [x * 0 + 1, (x * (a + b + 2) + (a - b)) / 2]
    at_one = [pair.number(1), a + 1]
    for n in range(1, highest):
        c = 2 * n + a + b
        common = 2 * (n + 1) * (n + a + b + 1)
        slope, offset = (c + 1) * (c + 2) / common, (a * a - b * b) * (c + 1) / (common * c)
        back = 2 * (n + a) * (n + b) * (c + 2) / (common * c)
        values.append((x * slope + offset) * values[n] - values[n - 1] * back)
        at_one.append(at_one[n] * (n + 1 + a) / (n + 1))
    return [value / norm for value, norm in zip(values, at_one, strict=True)]
