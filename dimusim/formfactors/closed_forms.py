"""The paper's closed forms for diagonal form factors."""

from typing import Any

from numpy.typing import ArrayLike
from scipy.special import eval_chebyu, eval_jacobi, eval_legendre

from dimusim.atom.states import parse_state
from dimusim.formfactors.form_factor import momentum_transfer
from dimusim.support import limits
from dimusim.support.arrays import Floats


def averaged_form_factor(n: int, l: int, q: ArrayLike) -> Any:
    """The diagonal form factor of the level (n, l), averaged over m (eq. 98). `q` is in 1/a_B."""
    n, l, _ = parse_state((n, l, 0), limits.N_FORM_FACTOR)
    cos_squared, x = _angle(n, q)
    return cos_squared ** (l + 2) / n * eval_chebyu(n - 1, x) * eval_jacobi(n - l - 1, 0, 2 * l + 1, x)


def ns_form_factor(n: int, q: ArrayLike) -> Any:
    """The diagonal form factor of the state nS (eq. 101). `q` is in 1/a_B."""
    n = parse_state((n, 0, 0), limits.N_FORM_FACTOR).n
    cos_squared, x = _angle(n, q)
    return cos_squared / (2 * n) * eval_chebyu(n - 1, x) * (eval_legendre(n - 1, x) + eval_legendre(n, x))


def _angle(n: int, q: ArrayLike) -> tuple[Floats, Floats]:
    """cos^2(phi) and cos(2 phi), eq. 102."""
    cos_squared = 4 / (4 + (n * momentum_transfer(q)) ** 2)
    return cos_squared, 2 * cos_squared - 1
