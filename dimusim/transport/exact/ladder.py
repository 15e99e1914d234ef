"""exp(G x) for small systems: a ladder of propagators over the distances h, 2h, 4h, ...

Any distance is a short Taylor step followed by the rungs of its binary digits. Only non-negative numbers
are added on the way, so that small populations keep their digits, however stiff the system is.
"""

import numpy as np
from scipy import sparse

from dimusim.support.arrays import Floats

# With the fastest rate times h at most 1/32, the first term left out is 4e-17.
_STEP, _TERMS = 1 / 32, 8
_NEGLIGIBLE = 1e-150  # products of smaller numbers are subnormal, and slow


class Ladder:
    def __init__(self, generator: sparse.csc_array, conserved: int) -> None:
        """The entries of y from 1 up to `conserved` are those that sum to a probability."""
        self._step = _STEP / -generator.diagonal().min()
        self._scaled = generator.toarray().T * self._step  # acts on rows
        self._active, self._conserved = generator.shape[1], conserved
        self._rungs: list[Floats] = []

    def advance(self, y: Floats, distances: Floats) -> Floats:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        steps, fraction = np.divmod(distances / self._step, 1)
        terms = np.array(self._taylor_terms(y))
        moved = np.maximum(np.tensordot(fraction[:, None] ** np.arange(len(terms)), terms, axes=1), 0)
        level = 0
        while steps.any():
            steps, digit = np.divmod(steps, 2)
            rung = self._rung(level)
            if digit.any():
                chosen = moved[digit == 1]
                moved[digit == 1] = self._apply(rung, chosen.reshape(-1, y.shape[1])).reshape(chosen.shape)
            level += 1
        return moved

    def _taylor_terms(self, y: Floats) -> list[Floats]:
        terms = [y]
        for k in range(1, _TERMS + 1):
            terms.append(terms[-1][:, : self._active] @ self._scaled / k)
        return terms

    def _apply(self, rung: Floats, y: Floats) -> Floats:
        moved = y[:, : self._active] @ rung
        moved[:, self._active :] += y[:, self._active :]
        moved[moved < _NEGLIGIBLE] = 0
        return moved

    def _rung(self, level: int) -> Floats:
        if level == len(self._rungs):
            if level:
                rung = self._apply(self._rungs[-1], self._rungs[-1])
            else:
                rung = np.maximum(sum(reversed(self._taylor_terms(np.eye(*self._scaled.shape)))), 0)
            # Without this, the rounding error of a slow state would double with every rung.
            rung[1:] /= rung[1:, 1 : self._conserved].sum(axis=1, keepdims=True)
            self._rungs.append(rung)
        return self._rungs[level]
