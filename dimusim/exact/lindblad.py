"""Lindblad's equation as real matrices: the sectors of the density matrix, and the generator within each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import combinations, combinations_with_replacement
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dimusim.atom.states import state_count
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.exact.equation import SOURCE, Layout
from dimusim.exact.populations import Populations
from dimusim.model.basis import Basis
from dimusim.model.medium import Medium, WeightedAmplitudes
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.model.processes import FreeAtom
from dimusim.support.arrays import Complexes, Floats, Ints

# The elements rho_ab of a density matrix, sorted into the sectors that only a field can mix.
#
# Collisions, radiation and level shifts conserve m_a - m_b, and the product of the z-parities (-1)^(l - m)
# of a and b. The main sector, with equal m and equal parity, holds the populations.


@dataclass(frozen=True, eq=False)
class Elements:
    """Some elements rho_ab, by the positions of the states a and b in a table. Both lie in one shell."""

    n_max: int
    a: Ints
    b: Ints

    def __len__(self) -> int:
        return len(self.a)

    @cached_property
    def shell(self) -> Ints:
        return Basis(self.n_max).n[self.a]

    @cached_property
    def places(self) -> Ints:
        """Among all elements, which run shell by shell and row by row."""
        n, sizes = self.shell, np.arange(self.n_max) ** 2
        first_state, first_element = np.cumsum(sizes)[n - 1], np.cumsum(sizes**2)[n - 1]
        return np.asarray(first_element + (self.a - first_state) * n * n + self.b - first_state, int)

    @cached_property
    def conjugates(self) -> Self:
        """The elements rho_ba."""
        return type(self)(self.n_max, self.b, self.a)

    def in_shell(self, n: int) -> tuple[Ints, Ints, Ints]:
        """Which of the elements lie in shell n, and their a and b counted within it."""
        chosen, first = np.flatnonzero(self.shell == n), state_count(n - 1)
        return chosen, self.a[chosen] - first, self.b[chosen] - first


@cache
def sector(n_max: int, m_difference: int, parities_differ: bool) -> Elements:
    (a, b), (_, l, m) = Basis(n_max).pairs, Basis(n_max).nlm
    chosen = (m[a] - m[b] == m_difference) & ((l[a] - l[b] - m_difference) % 2 == parities_differ)
    return Elements(n_max, a[chosen], b[chosen])


def main_sector(n_max: int) -> Elements:
    return sector(n_max, 0, False)


@cache
def other_sectors(n_max: int) -> list[Elements]:
    """All sectors with m_a >= m_b but the main one. The rest are their complex conjugates."""
    every = [sector(n_max, change, differ) for change in range(2 * n_max - 1) for differ in (False, True)]
    return [one for one in every[1:] if len(one)]


@cache
def other_elements(n_max: int) -> Elements:
    """The other sectors, end to end."""
    sectors, none = other_sectors(n_max), np.zeros(0, int)
    a, b = (np.concatenate([none, *(getattr(one, name) for one in sectors)]) for name in "ab")
    return Elements(n_max, a, b)


def to_shells(n_max: int, main: Complexes, others: Complexes) -> list[Complexes]:
    """Each shell's matrices [row, n^2, n^2]. `others` has no columns if those elements are all zero."""
    sizes = np.arange(1, n_max + 1) ** 4
    every = np.zeros((len(main), sizes.sum()), complex)
    every[:, main_sector(n_max).places] = main
    if others.shape[1]:
        every[:, other_elements(n_max).conjugates.places] = others.conj()
        every[:, other_elements(n_max).places] = others
    parts = np.split(every, np.cumsum(sizes)[:-1], axis=1)
    return [part.reshape(-1, n * n, n * n) for n, part in enumerate(parts, 1)]


def from_shells(shells: list[Complexes], elements: Elements) -> Complexes:
    """The chosen elements, along the last axis, of matrices [..., n^2, n^2]."""
    values = np.zeros((*shells[0].shape[:-2], len(elements)), complex)
    for n, rho in enumerate(shells, 1):
        chosen, a, b = elements.in_shell(n)
        values[..., chosen] = rho[..., a, b]
    return values


# Lindblad's equation as a matrix that acts on the elements of the density matrix:
#
# d rho/dx = K rho + rho K^+ + sum over k of A_k rho A_k^+        K = -i H - Gamma / 2


@dataclass(frozen=True, eq=False)
class Lindblad:
    """One process. Operators that change m by different amounts share an array, since they never overlap."""

    drift: Sequence[NDArray[Any]]  # K of each shell
    jumps: Mapping[tuple[int, int], NDArray[Any]]  # A[final, initial, k] by (final shell, initial shell)

    def matrix(self, fed: Elements, feeding: Elements) -> NDArray[Any]:
        """d rho_ab/dx = sum of matrix[ab, cd] rho_cd, with both sets of elements from one sector."""
        matrix = np.zeros((len(fed), len(feeding)), np.result_type(*self.drift, *self.jumps.values()))
        shells = range(1, fed.n_max + 1)
        rows, columns = ({n: elements.in_shell(n) for n in shells} for elements in (fed, feeding))
        for (final, initial), jump in self.jumps.items():
            (row, a, b), (column, c, d) = rows[final], columns[initial]
            gain = np.einsum("rck,rck->rc", jump[a[:, None], c], jump[b[:, None], d].conj())
            matrix[row[:, None], column] = gain
        for n, drift in zip(shells, self.drift, strict=True):
            (row, a, b), (column, c, d) = rows[n], columns[n]
            a, b = a[:, None], b[:, None]
            matrix[row[:, None], column] += drift[a, c] * (b == d) + (a == c) * drift[b, d].conj()
        return matrix


def of_collisions(amplitudes: Amplitudes) -> Lindblad:
    """Collisions with one element, in cm^2."""
    jumps = {}
    for lower, upper in combinations_with_replacement(range(1, amplitudes.n_max + 1), 2):
        reach = lower + upper - 2
        blocks = [amplitudes.block(upper, lower, change) for change in range(-reach, reach + 1)]
        shape = (upper**2, lower**2, max(len(block.values) for block in blocks))
        jump = np.zeros(shape, np.result_type(*(block.values for block in blocks)))
        for block in blocks:
            jump[block.final, block.initial, : len(block.values)] = block.values.T
        # An amplitude keeps its value when its two states are exchanged.
        jumps[lower, upper], jumps[upper, lower] = jump.transpose(1, 0, 2), jump
    return Lindblad([-loss / 2 for loss in amplitudes.loss], jumps)


def of_free_flight(atom: FreeAtom) -> Lindblad:
    """Level shifts, radiation and decay, in 1/um at beta gamma = 1."""
    jumps, shells = atom.jump_operators.transpose(1, 2, 0), atom.channels.basis.shells
    return Lindblad(
        [np.diag(-1j * atom.wave_numbers[shell]) for shell in shells.values()],
        {(lower, upper): jumps[shells[lower], shells[upper]] for lower, upper in combinations(shells, 2)},
    )


class RealBasis:
    """[populations | Re rho_ab | Im rho_ab], with a < b. If `folded`, each is the sum over +m and -m."""

    def __init__(self, n_max: int, folded: bool) -> None:
        self.sector = every = main_sector(n_max)
        m = Basis(n_max).m[every.a]
        kept = (m >= 0) | (not folded)
        diagonal, above = (
            np.flatnonzero(kept & (every.a == every.b)),
            np.flatnonzero(kept & (every.a < every.b)),
        )
        self.population_count, self.coherence_count = len(diagonal), 2 * len(above)
        own = np.concatenate([diagonal, above])
        self._own = Elements(n_max, every.a[own], every.b[own])
        self._own_places = own
        self._multiplicity = np.where(folded & (m[own] > 0), 2, 1)
        self.coherent_pairs = np.tile([every.a[above], every.b[above]], 2)  # the two states of each coherence

        # Each element of the sector is (Re +- i Im) / multiplicity of the one that stands for it.
        a, b = np.where(kept, [every.a, every.b], Basis(n_max).mirror[np.array([every.a, every.b])])
        order = np.argsort(self._own.places)
        stand_in = Elements(n_max, np.minimum(a, b), np.maximum(a, b)).places
        real = order[np.searchsorted(self._own.places[order], stand_in)]
        share, element, is_coherence = 1 / self._multiplicity[real], np.arange(len(a)), a != b
        values = np.concatenate([share, (1j * np.sign(b - a) * share)[is_coherence]])
        entries = np.concatenate([real, real[is_coherence] + len(above)])
        self._expansion = sparse.csr_array((values, (entries, np.append(element, element[is_coherence]))))

    def to_elements(self, numbers: Floats) -> Complexes:
        """The whole main sector, from rows of real numbers."""
        return numbers @ self._expansion

    def from_elements(self, elements: Complexes) -> Floats:
        """The real numbers that stand for the main sector's elements, along the last axis."""
        return self._from_own(elements[..., self._own_places])

    def generator(self, process: Lindblad) -> Floats:
        """The process as a matrix [entry fed, entry that feeds] between the real numbers."""
        return self._from_own(self._expansion @ process.matrix(self._own, self.sector).T).T

    def _from_own(self, own: NDArray[Any]) -> Floats:
        own = own * self._multiplicity
        return np.concatenate([own.real, own[..., self.population_count :].imag], axis=-1)


@cache
def real_basis(n_max: int, folded: bool) -> RealBasis:
    return RealBasis(n_max, folded)


_KEPT_BYTES = 4e8  # of each kind of matrix
# An optimiser or a sweep solves many flights with the same tables.
_ELEMENT_GENERATORS: WeakKeyDictionary[Amplitudes, dict[RealBasis, Floats]] = WeakKeyDictionary()


class Generators:
    """Populations feed each other and the counters as without interference. Coherences are added to that."""

    def __init__(self, populations: Populations, basis: RealBasis, layout: Layout) -> None:
        self._populations, self._basis, self._layout = populations, basis, layout
        self._flight = populations.flight
        # The entries of y that the populations' own vector holds.
        self.shared = np.delete(np.arange(layout.size), layout.coherences)
        room = max(3, int(_KEPT_BYTES / (8 * layout.active**2)))
        self._of_process = lru_cache(maxsize=room)(self._build_process)
        self._of_element = lru_cache(maxsize=2)(of_collisions)
        self._in_sectors: dict[tuple[Amplitudes | None, Elements], NDArray[Any]] = {}

    def main(self, medium: Medium, beta_gamma: float) -> Floats:
        """G in 1/um for the vector y."""
        (_, decay_factor), *collisions = medium.factors(beta_gamma).items()
        total = decay_factor * self._of_free_flight
        for index, factor in collisions:
            total += factor * self._of_process(medium, index)
        total[self.shared, SOURCE] = self._populations.initial
        return total

    def other(self, medium: Medium, beta_gamma: float, sector: Elements) -> Complexes:
        """G in 1/um for the elements of a sector that holds no population."""
        (_, decay_factor), *collisions = medium.factors(beta_gamma).items()
        total = decay_factor * self._in_sector(None, sector)
        for index, factor in collisions:
            for weight, amplitudes in self._amplitudes(medium, index):
                total += factor * weight * self._in_sector(amplitudes, sector)
        return total

    def _in_sector(self, amplitudes: Amplitudes | None, sector: Elements) -> NDArray[Any]:
        """The matrix of an element's collisions, or of free flight for None. The first ones are kept."""
        if (amplitudes, sector) in self._in_sectors:
            return self._in_sectors[amplitudes, sector]
        process = self._free_flight if amplitudes is None else self._of_element(amplitudes)
        matrix = process.matrix(sector, sector)
        if sum(kept.nbytes for kept in self._in_sectors.values()) < _KEPT_BYTES:
            self._in_sectors[amplitudes, sector] = matrix
        return matrix

    def _amplitudes(self, medium: Medium, index: int) -> WeightedAmplitudes:
        assert medium.amplitudes is not None
        return medium.amplitudes[index - 1]

    @cached_property
    def _free_flight(self) -> Lindblad:
        return of_free_flight(self._flight.atom)

    @cached_property
    def _of_free_flight(self) -> Floats:
        """Widths are the same in every direction, so no coherence changes the rate of a decay."""
        return self._with_table(self._basis.generator(self._free_flight), self._flight.media[0], 0)

    def _build_process(self, medium: Medium, index: int) -> Floats:
        layout, parts = self._layout, self._amplitudes(medium, index)
        within = np.sum([weight * self._element_generator(one) for weight, one in parts], axis=0)
        generator = self._with_table(within, medium, index)

        # Interference changes the breakup by what it takes from the populations.
        breakup = -generator[layout.populations, layout.coherences].sum(axis=0)
        ionized, above = layout.sinks.start + IONIZED, layout.sinks.start + ABOVE_N_MAX
        share = medium.ionized_shares(index - 1, *self._basis.coherent_pairs)
        generator[[ionized, above], layout.coherences] = share * breakup, (1 - share) * breakup
        return generator

    def _element_generator(self, amplitudes: Amplitudes) -> Floats:
        """G of the collisions with one element, in cm^2."""
        known = _ELEMENT_GENERATORS.setdefault(amplitudes, {})
        if self._basis not in known:
            known[self._basis] = self._basis.generator(self._of_element(amplitudes))
        return known[self._basis]

    def _with_table(self, within: Floats, medium: Medium, index: int) -> Floats:
        """G from its part `within` the density matrix, and the rate table for all that populations do."""
        layout, own = self._layout, self._populations.layout
        generator = np.zeros((layout.size, layout.active))
        generator[SOURCE + 1 : layout.active, SOURCE + 1 :] = within
        generator[self.shared, : own.active] = self._populations.process_generator(medium, index).toarray()
        return generator
