"""The four form-factor methods against n: their time, and their error in plain double precision."""

import numpy as np

from common import median_times
from dimusim.formfactors.angular import multipole_orders
from dimusim.formfactors.methods import METHODS, PAPER_METHODS, radial_integrals
from dimusim.formfactors.precision import LevelPair, evaluate

SHELLS = (2, 5, 10, 15, 20, 30)


def cases(n):
    """(n1, l1, n2, l2, q), from low l, where the sums are longest, to middling l."""
    q = np.geomspace(0.1, 10, 16) / n**1.5
    return [(n, l, n, l + 1, q) for l in sorted({0, n // 4, (n - 1) // 2})]


def in_doubles(method, n1, l1, n2, l2, q):
    if method == "auto":
        return radial_integrals(n1, l1, n2, l2, q, method)
    return evaluate(PAPER_METHODS[method], LevelPair(n1, l1, n2, l2, float), multipole_orders(l1, l2), q)


def as_shipped(method, *case):
    return radial_integrals(*case, method)


def milliseconds(function, n):
    jobs = {name: lambda name=name: [function(name, *case) for case in cases(n)] for name in METHODS}
    return [f"{1e3 * seconds / len(cases(n)):.3g}" for seconds in median_times(jobs, 3).values()]


def errors(function, n):
    """Against ball arithmetic, whose error bound is proven."""
    differences = (
        [np.abs(function(name, *case) - as_shipped("alizzi", *case)).max() for case in cases(n)]
        for name in METHODS
    )
    return [f"{np.max(values):.0e}" for values in differences]


if __name__ == "__main__":
    for title, measure, function in [
        ("ms for the radial integrals of two levels at 16 q, as shipped", milliseconds, as_shipped),
        ("the same in plain double precision", milliseconds, in_doubles),
        ("largest absolute error in plain double precision", errors, in_doubles),
    ]:
        print(f"\n{title}\n{'n':>3}", *(f"{name:>18}" for name in METHODS))
        for n in SHELLS:
            print(f"{n:>3}", *(f"{cell:>18}" for cell in measure(function, n)), flush=True)
