"""exp(G x) for large systems: Arnoldi's method on (1 - shift G)^-1.

The number of iterations does not depend on the stiffness, and one factorisation serves a wide range of
distances. Errors are absolute, about 1e-11.
"""

import numpy as np
from scipy import linalg, sparse

from dimusim.support.arrays import Floats

_TOLERANCE = 1e-11
_RANGE = 64  # of the distances that share one shift
_SHIFT = 1 / 32  # as a share of the longest of them
_MOST_ITERATIONS = 200


class Krylov:
    def __init__(self, generator: sparse.csc_array, conserved: int) -> None:
        self._active, self._conserved = generator.shape[1], conserved
        self._inner, self._to_counters = generator[: self._active], generator[self._active :]
        self._shift = 0.0

    def advance(self, y: Floats, distances: Floats) -> Floats:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        moved = np.repeat(y[None], len(distances), axis=0)
        if y[:, 0].any():  # a source, which must not be mixed with rows of another scale
            mixing, directions = np.eye(len(y)), y
        else:  # the rows of a scan are nearly dependent, so that a few directions carry them all
            mixing, sizes, directions = np.linalg.svd(y, full_matrices=False)
            rank = int(np.sum(sizes > 1e-3 * _TOLERANCE * sizes[0]))
            mixing, directions = mixing[:, :rank] * sizes[:rank], directions[:rank]
        waiting = distances > 0
        while waiting.any():
            group = waiting & (distances >= distances[waiting].max() / _RANGE)
            self._factorise(_SHIFT * distances[group].max())
            moved[group] = mixing @ np.stack(
                [self._arnoldi(row, distances[group]) for row in directions], axis=1
            )
            waiting &= ~group
        return self._restore_probability(np.maximum(moved, 0), y, distances)

    def _restore_probability(self, moved: Floats, y: Floats, distances: Floats) -> Floats:
        """Take out what clipping thousands of rounding errors at zero has added."""
        expected = y[:, 1 : self._conserved].sum(axis=1) + np.outer(distances, y[:, 0])
        found = moved[..., 1 : self._conserved].sum(axis=2)
        moved[..., 1:] *= np.divide(expected, found, out=np.zeros_like(found), where=found > 0)[..., None]
        return moved

    def _factorise(self, shift: float) -> None:
        if shift != self._shift:
            self._factors = None  # frees the memory first
            matrix = self._inner.toarray(order="F")
            matrix *= -shift
            matrix[np.diag_indices_from(matrix)] += 1
            self._shift, self._factors = shift, linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)

    def _resolvent(self, v: Floats) -> Floats:
        inner = linalg.lu_solve(self._factors, v[: self._active], check_finite=False)
        return np.concatenate([inner, v[self._active :] + self._shift * (self._to_counters @ inner)])

    def _arnoldi(self, start: Floats, distances: Floats) -> Floats:
        # In these units the source is as large as what it produces.
        units = np.ones(len(start))
        units[0] = 1 / distances.max()
        norm = np.linalg.norm(start / units)
        basis = np.zeros((_MOST_ITERATIONS + 1, len(start)))
        hessenberg = np.zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS))
        basis[0] = start / units / norm
        ends = np.array([distances.min(), distances.max()])
        before = np.zeros((2, len(start)))
        for m in range(1, _MOST_ITERATIONS + 1):
            v = self._resolvent(basis[m - 1] * units) / units
            for _ in range(2):
                overlap = basis[:m] @ v
                v -= overlap @ basis[:m]
                hessenberg[:m, m - 1] += overlap
            hessenberg[m, m - 1] = rest = np.linalg.norm(v)
            if rest < 1e-15:
                break
            basis[m] = v / rest
            if m % 4 == 0:
                now = self._projected(hessenberg[:m, :m], ends) @ basis[:m]
                if np.abs(now - before).max() < _TOLERANCE:
                    break
                before = now
        else:
            raise ArithmeticError("the master equation did not converge. Please report this scenario.")
        return norm * (self._projected(hessenberg[:m, :m], distances) @ basis[:m]) * units

    def _projected(self, hessenberg: Floats, distances: Floats) -> Floats:
        generator = (np.eye(len(hessenberg)) - np.linalg.inv(hessenberg)) / self._shift
        with np.errstate(all="ignore"):  # an early, poor projection may grow; it then fails the test above
            return np.nan_to_num(
                [linalg.expm(generator * x)[:, 0] for x in distances], nan=1, posinf=1, neginf=1
            )
