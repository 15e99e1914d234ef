"""Radial integrals by any method: for one pair of levels, or for many on a shared grid."""

import numpy as np

from dimusim.formfactors import afanasyev_tarasov, alizzi, dewangan, stable
from dimusim.formfactors.angular import multipole_orders
from dimusim.formfactors.precision import Method, certified
from dimusim.support.arrays import Floats, Ints

PAPER_METHODS: dict[str, Method] = {
    "dewangan": dewangan.integrals,
    "afanasyev-tarasov": afanasyev_tarasov.integrals,
    "alizzi": alizzi.integrals,
}
METHODS = ("auto", *PAPER_METHODS)


def radial_integrals(n1: int, l1: int, n2: int, l2: int, q: Floats, method: str) -> Floats:
    """R_L(q) for every order that couples the two levels, with shape (L, q)."""
    orders = multipole_orders(l1, l2)
    if method == "auto":
        return stable.radial_integrals(n1, l1, n2, l2, orders, q)
    return certified(PAPER_METHODS[method], n1, l1, n2, l2, orders, q)


class MultipoleGrid:
    """R_L at q = k0 s for a list of shell pairs. One grid in s serves them all, with one transform per L."""

    def __init__(self, n1: Ints, n2: Ints, orders: range, s: Floats, method: str) -> None:
        self.n1, self.n2, self._method = n1, n2, method
        self.q = (1 / n1 + 1 / n2)[:, None] * s
        if method == "auto":
            self._expansion = stable.Expansion(n1, n2, orders)
            psi = stable.momentum_functions(orders, self._expansion.terms, s)
            self._transform = self._expansion.projection @ psi

    def pairs_with(self, l1: int, l2: int) -> Ints:
        """The shell pairs that have these two levels."""
        return np.flatnonzero((self.n1 > l1) & (self.n2 > l2))

    def multipoles(self, l1: int, l2: int, pairs: Ints) -> Floats:
        """R_L with shape (pair, L, s)."""
        if self._method == "auto":
            transform = self._transform[self._expansion.rows(multipole_orders(l1, l2))]
            return (self._expansion.products(l1, l2, pairs) @ transform).transpose(1, 0, 2)
        shells = zip(self.n1[pairs].tolist(), self.n2[pairs].tolist(), self.q[pairs], strict=True)
        return np.array([radial_integrals(n1, l1, n2, l2, q, self._method) for n1, n2, q in shells])
