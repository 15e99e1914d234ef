"""exp(G x) y, for many distances x at once and with the sum of the outcomes checked.

`Propagator` takes the cheaper of two exact methods: `Squaring` for small systems, and `Krylov` for large
ones.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from math import factorial
from typing import TypeAlias

import numpy as np
from scipy import linalg

from dimusim.exact.equation import ROUNDING, SOURCE, Balance, Generator, Layout, Vectors, dense
from dimusim.support.arrays import Floats, Ints

Advance: TypeAlias = Callable[[Vectors, Floats], Vectors]  # as `Propagator.advance`
_FEW_ROWS = 4
_NEGLIGIBLE_DIRECTION = 1e-14


def in_few_directions(y: Vectors, advance: Callable[[Vectors], Vectors]) -> Vectors:
    """`advance(y)` for a linear map, from the singular vectors of y alone."""
    if len(y) <= _FEW_ROWS or not y.any():
        return advance(y)
    mixing, few = few_directions(y)
    return mixing @ advance(few)


def one_by_one(advance: Callable[[Ints, Floats], Vectors], row: Ints, distances: Floats) -> Vectors:
    """Each row after its own distance, from `advance(rows, distances)`, which takes just one of either."""
    loop = row if len(set(row.tolist())) <= len(set(distances.tolist())) else distances
    order, found = np.argsort(loop, kind="stable"), []
    for own in np.split(order, np.flatnonzero(np.diff(loop[order])) + 1):
        rows, at_row = np.unique(row[own], return_inverse=True)
        ends, at_end = np.unique(distances[own], return_inverse=True)
        found.append(advance(rows, ends).reshape(len(ends), len(rows), -1)[at_end, at_row])
    return np.concatenate(found)[np.argsort(order)]


def few_directions(y: Vectors) -> tuple[Vectors, Vectors]:
    """The factors of y = mixing @ few, where `few` has only as many rows as y has independent ones.

    They come from the singular value decomposition. The rows of a scan are nearly dependent, so that a few
    directions carry them all.
    """
    mixing, sizes, directions = np.linalg.svd(y, full_matrices=False)
    rank = int(np.sum(sizes > _NEGLIGIBLE_DIRECTION * sizes[0]))
    few = sizes[:rank, None] * directions[:rank]
    few[:, ~y.any(axis=0)] = 0
    return mixing[:, :rank], few


# Scaling and squaring: the propagators over the distances h, 2h, 4h, ..., each the square of the last.
#
# Any distance is a short Taylor step followed by the propagators of its binary digits, so the work grows only
# with the logarithm of the stiffness. For populations only non-negative numbers are added on the way, and
# small ones keep their digits.

# With the fastest rate times h at most 1/32, the first term left out is 4e-17.
_SQUARING_STEP, _SQUARING_TERMS = 1 / 32, 8  # with the constant one, they come in threes
_NEGLIGIBLE = 1e-150  # products of smaller numbers are subnormal, and slow
_KEPT_BYTES = 4e8  # of powers; higher ones are made again for each call


class Squaring:
    """exp(G x) by scaling and squaring, for systems of moderate size or that are used many times."""

    def __init__(self, generator: Generator, layout: Layout, balance: Balance) -> None:
        self._layout, self._balance = layout, balance
        matrix = dense(generator)
        fastest = np.abs(matrix[1 : layout.active, 1:]).sum(axis=0).max() / 2
        self._step = _SQUARING_STEP / max(fastest, np.abs(matrix.diagonal()).max(), 1e-100)
        self._scaled = matrix.T * self._step  # acts on rows
        self._powers: list[Vectors] = []

    def advance(self, y: Vectors, distances: Floats) -> Vectors:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        steps, fraction = np.divmod(distances / self._step, 1)
        terms = np.array(self._taylor_terms(y))
        moved = fraction[:, None] ** np.arange(len(terms)) @ terms.reshape(len(terms), -1)
        return self._by_steps(moved.reshape(len(distances), *y.shape), steps)

    def advance_each(self, y: Vectors, row: Ints, distances: Floats) -> Vectors:
        """y[row[i]] after distances[i], for each i."""
        steps, fraction = np.divmod(distances / self._step, 1)
        moved = np.sum(
            [fraction[:, None] ** k * term[row] for k, term in enumerate(self._taylor_terms(y))], axis=0
        )
        return self._by_steps(moved[:, None], steps)[:, 0]

    def _by_steps(self, moved: Vectors, steps: Floats) -> Vectors:
        """Take [distance, row, entry] on by a whole number of steps for each distance."""
        moved, power = self._layout.clip(moved), None
        levels = np.arange(np.frexp(steps.max(initial=0))[1])
        digits = np.floor(np.ldexp(steps, -levels[:, None])) % 2 == 1  # [level, distance]
        for level, is_used in enumerate(digits.any(axis=1).tolist()):
            power = self._powers[level] if level < len(self._powers) else self._next_power(power, level)
            if is_used:
                chosen = moved[digits[level]]
                rows = self._apply(power, chosen.reshape(-1, moved.shape[-1]))
                moved[digits[level]] = rows.reshape(chosen.shape)
        return moved

    def _taylor_terms(self, y: Vectors) -> list[Vectors]:
        """(G h)^k y / k!, from k = 0."""
        terms = [y]
        for k in range(1, _SQUARING_TERMS + 1):
            terms.append(terms[-1][:, : self._layout.active] @ self._scaled / k)
        return terms

    def _apply(self, power: Vectors, y: Vectors) -> Vectors:
        layout = self._layout
        moved = y[:, : layout.active] @ power
        moved[:, layout.counters] += y[:, layout.counters]
        moved[np.abs(moved) < _NEGLIGIBLE] = 0
        return moved

    def _first_power(self) -> Vectors:
        """The Taylor series as a polynomial in (G h)^3, which halves the products (Paterson, Stockmeyer)."""
        active, step = self._layout.active, self._scaled
        low = np.eye(*step.shape), step, step[:, :active] @ step
        cube = low[2][:, :active] @ step

        def three_terms(first: int) -> Vectors:
            return low[2] / factorial(first + 2) + step / factorial(first + 1) + low[0] / factorial(first)

        power = three_terms(_SQUARING_TERMS - 2)
        for first in range(_SQUARING_TERMS - 5, -1, -3):
            power = power[:, :active] @ cube + three_terms(first)
        return power

    def _next_power(self, below: Vectors | None, level: int) -> Vectors:
        """exp(G h 2^level), whose row i is what becomes of entry i."""
        layout = self._layout
        power = self._first_power() if below is None else self._apply(below, below)
        # Without this, the rounding error of a slow state would double with every power.
        kept = layout.probability(power[layout.populations])
        self._balance.require(kept - 1, ROUNDING, "a propagator")
        power[layout.populations] /= kept[:, None]
        if (level + 1) * power.nbytes <= _KEPT_BYTES:
            self._powers.append(power)
        return power


Solver: TypeAlias = Callable[[Vectors], Vectors]


def factorise(generator: Generator, layout: Layout, shift: float) -> Solver:
    """The function that gives x for a v.

    Radiation changes l by an odd number, and so do Born collisions of equal masses. Then no state of even l
    feeds another. Those are eliminated first, which halves the work.
    """
    even = np.array(layout.even_l_entries, int)
    if len(even):
        from_even = generator[:, even]
        among_even = from_even[even]
        if (among_even != 0).sum() == np.count_nonzero(among_even.diagonal()):
            return _without(even, generator, layout, shift)
    return _lu(dense(generator[: layout.active] * -shift))


def _lu(matrix: Vectors) -> Solver:
    """The solver for 1 + matrix. It overwrites the matrix."""
    matrix = np.asfortranarray(matrix)
    matrix[np.diag_indices_from(matrix)] += 1
    factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
    return partial(linalg.lu_solve, factors, check_finite=False)


def _without(even: Ints, generator: Generator, layout: Layout, shift: float) -> Solver:
    """By Schur's complement, for `even` entries that do not feed each other."""
    rest = np.setdiff1d(np.arange(layout.active), even)

    def block(fed: Ints, feeding: Ints) -> Floats:
        return dense(generator[:, feeding][fed] * shift)

    diagonal = 1 - shift * generator.diagonal()[even]
    into_rest, into_even = block(rest, even), block(even, rest)
    into_even /= diagonal[:, None]
    feedback = block(rest, rest)
    feedback += (into_even.T @ into_rest.T).T  # transposed, so that it comes in LAPACK's order
    solve_rest = _lu(np.negative(feedback, out=feedback))

    def solve(v: Vectors) -> Vectors:
        x, own = np.empty_like(v), v[even] / diagonal
        x[rest] = solve_rest(v[rest] + into_rest @ own)
        x[even] = own + into_even @ x[rest]
        return x

    return solve


# exp(G x) for large systems: Arnoldi's method on (1 - shift G)^-1.
#
# The number of iterations does not depend on the stiffness, and one factorisation serves a wide range of
# distances. Errors are absolute, about 1e-11.

_TOLERANCE = 1e-11
_RANGE = 1024  # of the distances that share one shift
_SHIFT = 1 / 64  # as a share of the longest of them
_MOST_ITERATIONS = 200
_STIFF = 1e4  # the fastest rate times the distance
_TAYLOR_STEP, _TAYLOR_TERMS = 1 / 8, 10  # the first term left out is 3e-18


class NotConvergedError(ArithmeticError):
    """Arnoldi's method has not reached its tolerance, as when coherences oscillate many times undamped."""


class Krylov:
    """exp(G x) by Arnoldi's method, for large and stiff systems."""

    def __init__(self, generator: Generator, layout: Layout) -> None:
        self._generator, self._layout, self._active = generator, layout, layout.active
        self._to_counters = generator[layout.counters]
        self._shift = 0.0
        self._solve: Solver = np.copy  # for that shift

    def advance(self, y: Vectors, distances: Floats) -> Vectors:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        moved = np.repeat(y[None], len(distances), axis=0)
        waiting = distances > 0
        while waiting.any():
            group = waiting & (distances >= distances[waiting].max() / _RANGE)
            self._factorise(_SHIFT * distances[group].max())
            moved[group] = np.stack([self._arnoldi(row, distances[group]) for row in y], axis=1)
            waiting &= ~group
        expected = self._layout.probability(y) + np.outer(distances, y[:, SOURCE])
        sizes = np.abs(y).sum(axis=1) + np.abs(expected)
        if np.any(np.abs(self._layout.probability(moved) - expected) > 100 * _TOLERANCE * sizes):
            raise NotConvergedError
        return moved

    def _factorise(self, shift: float) -> None:
        if shift != self._shift:
            self._solve = np.copy  # frees the memory first
            self._shift, self._solve = shift, factorise(self._generator, self._layout, shift)

    def _resolvent(self, v: Vectors) -> Vectors:
        """(1 - shift G)^-1 v."""
        inner = self._solve(v[: self._active])
        return np.concatenate([inner, v[self._active :] + self._shift * (self._to_counters @ inner)])

    def _arnoldi(self, start: Vectors, distances: Floats) -> Vectors:
        """exp(G x) start for each x, in a basis that grows until the nearest and the farthest settle."""
        # In these units the source is as large as what it produces.
        units = np.ones(len(start))
        units[SOURCE] = 1 / distances.max()
        norm = np.linalg.norm(start / units)
        if norm == 0:
            return np.zeros((len(distances), len(start)))
        basis = np.zeros((_MOST_ITERATIONS + 1, len(start)), start.dtype)
        hessenberg = np.zeros((_MOST_ITERATIONS + 1, _MOST_ITERATIONS), start.dtype)
        basis[0] = start / units / norm
        ends = np.array([distances.min(), distances.max()]) / self._shift
        before = np.zeros((2, len(start)))
        for m in range(1, _MOST_ITERATIONS + 1):
            v = self._resolvent(basis[m - 1] * units) / units
            for _ in range(2):
                overlap = (basis[:m] @ v.conj()).conj()
                v -= overlap @ basis[:m]
                hessenberg[:m, m - 1] += overlap
            hessenberg[m, m - 1] = rest = np.linalg.norm(v)
            if rest < 1e-15:
                break
            basis[m] = v / rest
            if m % 4 == 0:
                now = _projected(hessenberg[:m, :m], ends) @ basis[:m]
                if np.abs(now - before).max() < _TOLERANCE:
                    break
                before = now
        else:
            raise NotConvergedError
        return norm * (_projected(hessenberg[:m, :m], distances / self._shift) @ basis[:m]) * units


def _projected(hessenberg: Vectors, times: Floats) -> Vectors:
    """The first column of exp(t (1 - H^-1)) for each time t, in units of the shift: [time, basis vector]."""
    unit = np.eye(len(hessenberg))
    with np.errstate(all="ignore"):  # an early, poor projection may grow; it then fails to settle
        try:
            generator, turn = unit - np.linalg.inv(hessenberg), unit
            if np.abs(generator).max() * times.max() > _STIFF:
                # In triangular form the slow rates keep their digits beside the fast ones.
                triangle, turn = linalg.schur(hessenberg, output="complex", check_finite=False)
                generator = unit - linalg.solve_triangular(triangle, unit, check_finite=False)
        except np.linalg.LinAlgError:
            raise NotConvergedError from None
        found = _small_exponential(generator, turn[0].conj(), times) @ turn.T
    return np.nan_to_num(found if np.iscomplexobj(hessenberg) else found.real, nan=1, posinf=1, neginf=1)


def _small_exponential(generator: Vectors, start: Vectors, times: Floats) -> Vectors:
    """exp(A t) start for each t: a Taylor step, then one product for each binary digit of t / h."""
    step = _TAYLOR_STEP / max(np.abs(generator).sum(axis=0).max(), 1 / times.max())
    steps, fraction = np.divmod(times / step, 1)
    powers = [np.eye(len(start)), generator.T * step]
    for k in range(2, _TAYLOR_TERMS + 1):
        powers.append(powers[-1] @ powers[1] / k)
    moved = fraction[:, None] ** np.arange(_TAYLOR_TERMS + 1) @ (start @ np.array(powers))
    change = np.sum(powers[:0:-1], axis=0)  # exp(A h) - 1, which keeps the digits of slow rates
    while steps.max() > 0:
        steps, digit = np.divmod(steps, 2)
        moved += digit[:, None] * (moved @ change)
        change = 2 * change + change @ change
    return moved


LARGEST_DENSE = 700  # active entries; larger systems are squared only if Arnoldi's method fails
# Costs are counted in multiply-adds of a product of matrices. In those units:
_READ_COST = 10  # of one element of G, when it multiplies a single vector
_CALL_COST = 2e5  # of a step in Python
_KRYLOV_STEPS = 30
_FEWEST_FOR_KRYLOV = 1e-6  # of the atoms that enter
_REPEATS = 3
_TRANSFER_NUMBERS = 2e7


class Transfers:
    """exp(G x) itself, for the distances that a repeated group or a search comes back to.

    A stack of 1,000 equal foils and gaps is then solved 3.6 times as fast.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._matrices = layout, dict[Hashable, Vectors]()
        self.calls: Counter[Hashable] = Counter()

    def advance(
        self, y: Vectors, distances: Floats, key: Hashable, repeats: float, exponential: Advance
    ) -> Vectors | None:
        """None until the key has come `repeats` times. Then `exponential` makes the matrix."""
        layout = self._layout
        self.calls[key] += 1
        has_room = len(self._matrices) < 2 and len(distances) * layout.active**2 < _TRANSFER_NUMBERS
        if self.calls[key] == repeats and has_room:
            self._matrices[key] = exponential(np.eye(layout.active, layout.size), distances)
        if key not in self._matrices:
            return None
        moved = y[:, : layout.active] @ self._matrices[key]
        moved[..., layout.counters] += y[:, layout.counters]
        return moved


class Propagator:
    """Advances vectors through one material. `uses` is the number of calls to expect."""

    def __init__(self, generator: Generator, layout: Layout, balance: Balance, uses: int = 1) -> None:
        self._generator, self._layout, self._balance, self._uses = generator, layout, balance, uses
        self._is_large = layout.active > LARGEST_DENSE
        # Small systems of populations keep the digits of tiny yields, which Arnoldi's method would lose.
        self._may_use_krylov = self._is_large or layout.coherence_count > 0
        self._transfers = Transfers(layout)

    def advance(self, y: Vectors, distances: Floats) -> Vectors:
        """The rows of y after each of the distances, with shape (distance, row, entry)."""
        if not (y.any() and distances.any()):  # y is empty before any atom is born
            return np.repeat(y[None], len(distances), axis=0)
        repeats = _REPEATS if self._uses * (_READ_COST + len(y)) > 4 * self._layout.active else np.inf
        moved = self._transfers.advance(
            y, distances, distances.tobytes(), repeats, lambda unit, ends: self._squaring.advance(unit, ends)
        )
        if moved is None and self._may_use_krylov:
            moved = in_few_directions(y, lambda rows: self._exponential(rows, distances))
        elif moved is None:
            moved = self._exponential(y, distances)
        return self._balance.restore(moved, y, distances, self._layout)

    def advance_each(self, y: Vectors, row: Ints, distances: Floats) -> Vectors:
        """y[row[i]] after distances[i], for each i."""
        if self._may_use_krylov or len(y) == 1:
            return one_by_one(lambda rows, ends: self.advance(y[rows], ends), row, distances)
        return self._squaring.advance_each(y, row, distances)

    def _exponential(self, y: Vectors, distances: Floats) -> Vectors:
        if self._may_use_krylov and (
            self._is_large or self._krylov_cost(len(y)) < self._squaring_cost(len(y), distances)
        ):
            try:
                moved = self._krylov.advance(y, distances)
            except NotConvergedError:
                self._may_use_krylov = False
            else:
                if self._is_large or not self._leaves_very_few(y, moved[distances.argmax()]):
                    return moved
        return self._squaring.advance(y, distances)

    def _leaves_very_few(self, before: Vectors, after: Vectors) -> bool:
        """So few that they would drown in the absolute error of Arnoldi's method."""
        alive = np.abs(after[:, self._layout.populations]).sum()
        return bool(self._layout.population_count and alive < _FEWEST_FOR_KRYLOV * np.abs(before).sum())

    @cached_property
    def _damping_and_frequency(self) -> tuple[Floats, Floats]:
        """Of each entry, in 1/um. Level shifts turn the real part of a coherence into the imaginary one."""
        diagonal, coherences = self._generator.diagonal(), self._layout.coherences
        frequency = np.abs(diagonal.imag)
        if self._layout.coherence_count and not np.iscomplexobj(diagonal):
            half = self._layout.coherence_count // 2
            frequency[coherences] = np.tile(np.abs(self._generator[coherences, coherences].diagonal(half)), 2)
        return -diagonal.real, frequency

    def _squaring_cost(self, rows: int, distances: Floats) -> float:
        fastest = np.hypot(*self._damping_and_frequency).max()
        products = _SQUARING_TERMS + np.log2(1 + fastest * distances.max() / _SQUARING_STEP)
        elements = self._layout.active * self._layout.size
        uses = max(self._uses, self._transfers.calls.total())  # a search comes back for as many again
        building = elements * (self._layout.active + 10 * _READ_COST) / uses
        return products * (building + 3 * _CALL_COST + elements * (_READ_COST + rows * len(distances) / 2))

    def _krylov_cost(self, rows: int) -> float:
        active = self._layout.active
        factorising = active**3 / 3 + 20 * _READ_COST * active**2  # the LU factors, and making G dense
        return factorising + rows * _KRYLOV_STEPS * (10 * _CALL_COST + _READ_COST * active**2)

    @cached_property
    def _squaring(self) -> Squaring:
        return Squaring(self._generator, self._layout, self._balance)

    @cached_property
    def _krylov(self) -> Krylov:
        return Krylov(self._generator, self._layout)
