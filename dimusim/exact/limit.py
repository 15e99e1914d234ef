"""The tallies for n_max -> infinity, and what their error is made of.

The model is solved cut off at n_max, and whole. In each layer the difference is scaled to the share that
the exact solver lost there. So the model says only where those atoms end, and the outcomes still sum to 1.
It is solved on two grids, and the result is fine + (fine - coarse)/2. An atom that returns to a level takes
m like the atoms there, or any m if it has radiated. Layers that continue one gap are solved as one, so
splitting it changes nothing.

The error is empirical. With g the gain of a yield from the atoms that have been above n_max, and f the share
of those atoms that g is, it is the sum in quadrature of:

- the grid, and the shares of m: the change with the fine grid alone, and m as kicks leave it.
- an outcome, or excited: s g ln(1/f), which a relative error s of a rate gives if f = exp(-rate x). ln(1/f)
  is at most 5. It is doubled for annihilation, and falls to 1 for a slow decay of a constituent.
- a shell, level, line or parent; a single state: 0.2 g; 0.28 g.
- odd l - m in an even beam; even l - l' with unequal masses: an estimate of what the model leaves out.
- a field: 0.3 of what it changes in the gain.
- a spectrum that beats: the yield's change from the rule before the last.

By layer, f is a share of the atoms present there, and the error of their number is added. s is 0.015, and
grows as 1/n_max below n_max = 10. The shares are larger for a beam that is not in S states, with
interference, and for unequal masses. A floor of 1e-5 of the yield (or of 1 minus it, if less) and 1e-11 is
added, for the tables and the solver.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import zeta

from dimusim.atom.species import PI_K
from dimusim.exact.high_shells import Levels
from dimusim.exact.quadrature import Node, Rule
from dimusim.exact.solver import Solution
from dimusim.exact.walk import Ensemble, LayerResult, Sources, add_layer, walk
from dimusim.model.basis import Basis
from dimusim.model.flight import Flight
from dimusim.model.high_shells import COARSE, FINE, LevelModel, LevelRates
from dimusim.model.levels import Resolution, classes_of_states, state_shares
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED, Tallies
from dimusim.support import limits
from dimusim.support.arrays import Floats, Ints
from dimusim.support.progress import tracked
from dimusim.support.threads import on_all_cores, single_threaded_blas

_KEPT_NUMBERS = 1e7  # of the walks of the cut-off model; longer ones are made again
_LARGEST_ON_ONE_THREAD = 200  # levels up to n_max


class HighShellYields(NamedTuple):
    """What becomes of the atoms that have been above n_max, per atom of the beam."""

    levels: Floats  # [point, level], at the last face; the last column holds all levels above n_max
    counters: Floats  # [point, layer, counter]; ABOVE_N_MAX holds the annihilation above n_max
    marked: Floats  # [point, mark, counter], likewise


def follow_lost_atoms(
    flight: Flight, rates: LevelRates, exact: Tallies, order: int, resolutions: Sequence[Resolution]
) -> list[HighShellYields]:
    """Their yields at each resolution. A spectrum is integrated by the Gauss rule of this order."""

    def state_space(resolution: Resolution, cut_off: bool = False) -> Levels:
        model = flight.remembered((resolution, cut_off), lambda: LevelModel(rates, resolution, cut_off))
        return Levels(model, flight)

    cut_off = state_space(resolutions[0], cut_off=True)
    nodes, lost = Rule(flight.spectrum, order, gaps=0).nodes(), exact.counters[..., ABOVE_N_MAX].copy()
    is_short = len(nodes) * lost.size * cut_off.layout.size < _KEPT_NUMBERS
    kept = {node: list(walk(cut_off, node)) for node in nodes if is_short}

    def cut_off_walk(node: Node) -> Iterable[LayerResult]:
        return kept[node] if is_short else walk(cut_off, node)

    modelled = np.zeros(lost.shape)
    for node in nodes:
        for layer, found in enumerate(cut_off_walk(node)):
            modelled[:, layer] += node.weight * found.counters[:, ABOVE_N_MAX]
    if flight.produced is None:  # the atoms that enter above n_max need no scaling
        for values in (lost, modelled):
            values[:, 0] = np.maximum(values[:, 0] - flight.initial[-1], 0)
    lost[:, [not flight.loses_atoms(layer) for layer in range(len(flight.media))]] = 0
    is_modelled = modelled > 1e-3 * lost
    scale = np.divide(lost, modelled, out=np.zeros(lost.shape), where=is_modelled)

    def yields_at(resolution: Resolution) -> HighShellYields:
        whole = state_space(resolution)
        layout, low = whole.layout, 1 + whole.model.low_levels
        levels, counters, marked = map(np.zeros, ((len(lost), low), exact.counters.shape, exact.marked.shape))
        for node in tracked(nodes, "Shells above n_max"):
            for layer, found in enumerate(walk(_LostAtoms(whole, cut_off_walk(node), scale), node)):
                add_layer(flight, layer, found, counters, marked, node.weight)
            levels[:, :-1] += node.weight * found.behind[:, 1:low]
            levels[:, -1] += node.weight * found.behind[:, low : layout.active].sum(axis=1)
        counters[..., IONIZED] += np.where(is_modelled, 0, lost)
        return HighShellYields(*(np.maximum(values, 0) for values in (levels, counters, marked)))

    is_large = cut_off.layout.active > _LARGEST_ON_ONE_THREAD
    return list(on_all_cores(yields_at, resolutions) if is_large else map(yields_at, resolutions))


class _LostAtoms:
    """The state space of the atoms that have been above n_max, for one walk.

    With x the atoms that have stayed below n_max, z the others, s the scale and P a layer's propagator:

        z -> P_whole (z + s x) - s P_cut_off x

    The beam and its source feed x. So z has no source, and starts with just the atoms that enter above n_max.
    """

    condenses_scan = False
    is_fed = False

    def __init__(self, whole: Levels, cut_off_walk: Iterable[LayerResult], scale: Floats) -> None:
        self.flight, self.layout = whole.flight, whole.layout
        self.initial: Floats = whole.tail * (whole.flight.produced is None)
        self._whole, self._cut_off_walk, self._scale = whole, iter(cut_off_walk), scale
        self._leaving: Floats = (whole.initial - whole.tail)[None] * (whole.flight.produced is None)  # x
        self._sources = Sources(whole)

    def crossing(self, layer: int, node: Node) -> Self:
        self._layer, self._crossing = layer, self._whole.crossing(layer, node)
        self._cut_off, self._entering = next(self._cut_off_walk), self._leaving
        self._leaving = self._in_whole_model(self._cut_off.behind)
        self._leaving[:, self.layout.counters] = 0
        return self

    def cross(self, atoms: Ensemble, edges_um: Floats, ends_um: Floats) -> tuple[Floats, Ensemble]:
        flight, layer = self.flight, self._layer
        if not flight.loses_atoms(layer):
            return self._crossing.cross(atoms, edges_um, ends_um)
        stayed, advance = self._in_whole_model(self._cut_off.behind), self._crossing.propagator.advance
        if layer == flight.scanned:  # the walk has put its factor on x, and will put it on z
            stayed /= flight.per_own_atom[:, None]
        s = self._scale[-len(stayed) :, layer, None]
        if len(ends_um) > 1:
            moved = advance(np.vstack([atoms.vector, self._entering]), ends_um)
            fed = moved[:, 0] + s * moved[:, 1]
        else:
            fed = advance(atoms.vector + s * self._entering, ends_um)[0]
        if flight.is_source(layer):
            fed += s * self._sources.born_by_ends(self._crossing, layer, edges_um)[1].vector
        lost = np.maximum(fed - s * stayed, 0)
        return lost[:0], Ensemble.of(lost)

    def cross_to(self, atoms: Ensemble, point: Ints, distances_um: Floats) -> Floats:
        """Only its counters hold z."""
        flight, layer = self.flight, self._layer
        lost = self._crossing.cross_to(atoms, point, distances_um)
        if flight.loses_atoms(layer):
            fed = self._crossing.cross_to(Ensemble.of(self._entering), point, distances_um)
            if flight.is_source(layer):
                fed += self._sources.born(self._crossing, layer, point, distances_um).vector
            stayed = self._cut_off.marked / (
                flight.per_own_atom[point, None] if layer <= flight.scanned else 1
            )
            stayed[:, ABOVE_N_MAX] = 0
            fed[:, self.layout.counters] -= stayed
            lost += self._scale[point, layer, None] * fed
        return lost

    def _in_whole_model(self, cut_off: Floats) -> Floats:
        """The rows of the cut-off model, without the atoms that it has lost."""
        layout, low = self.layout, 1 + self._whole.model.low_levels
        y = np.zeros((len(cut_off), layout.size))
        y[:, 1:low], y[:, layout.counters] = cut_off[:, 1:low], cut_off[:, low:]
        y[:, layout.active + ABOVE_N_MAX] = 0
        return y


# The share of a correction for the shells above n_max that is stated as its error.
#
# The figures are empirical: they were set on the seeds below 1000 of benchmarks/convergence.py, and the foil
# scans of benchmarks/accuracy.py. For each, tests/test_error_model.py has a case that needs it.


class ErrorShares(NamedTuple):
    """The finer a yield, the more it depends on m, which the model does not follow."""

    sums: float  # the relative error of the rates that decide an outcome, or "excited"
    parts: float  # a shell, a level, an X-ray line, a parent of annihilation
    states: float  # a single state


_USUAL = ErrorShares(sums=0.015, parts=0.2, states=0.28)
# What the model takes only roughly. The largest share that applies is used.
_BEAM_NOT_IN_S = ErrorShares(0.025, 0.36, 0.42)  # its atoms are not aligned as collisions would leave them
_COHERENCE = ErrorShares(0.035, 0.3, 0.4)  # the model has none
_UNEQUAL_MASSES = _USUAL._replace(sums=0.06)  # the table is for equal ones; this holds from pi-K on
_ONE_HEAVY_CONSTITUENT = _USUAL._replace(parts=1.2, states=3.5)  # as in hydrogen: l often steps by 2
# The high shells of an atom as large as hydrogen reach past the target's screening, and all break up alike.
_LARGE_ATOM_A0, _SUMS_OF_A_LARGE_ATOM = 0.5, 0.008
_USUAL_N_MAX = 10  # below it, the error of the sums grows as 1/n_max


def error_shares(flight: Flight) -> ErrorShares:
    n_max, (first, second) = flight.channels.n_max, flight.atom.species.mass_shares
    asymmetry = abs(first - second)
    weights = {  # how far each case applies, from 0 to 1
        _BEAM_NOT_IN_S: flight.initial[:-1] @ (Basis(n_max).l > 0),
        _COHERENCE: flight.is_coherent,
        _UNEQUAL_MASSES: min(asymmetry / np.ptp(PI_K.mass_shares), 1),
        _ONE_HEAVY_CONSTITUENT: asymmetry**4,
    }
    cases = [np.add(_USUAL, weight * np.subtract(case, _USUAL)) for case, weight in weights.items()]
    sums, parts, states = np.max(cases, axis=0).tolist()
    if flight.atom.species.bohr_radius_a0 > _LARGE_ATOM_A0:
        sums = _SUMS_OF_A_LARGE_ATOM
    return ErrorShares(sums * max(1, _USUAL_N_MAX / n_max), parts, states)


# The error of a grid is about three times larger on the coarse one: Richardson's step takes most of it out.
_BEYOND_FINE = 0.5
_HIGHEST_ORDER = 12  # of the rule for a spectrum

# The weak points of the model, as benchmarks/convergence.py measures them.
_ERROR_OF_EVEN_STEPS = 0.7  # of what a shell gains
_ERROR_IN_FIELDS = 0.3  # of what the fields change in those yields


class LimitTallies(NamedTuple):
    """Probabilities, when no atom is lost above n_max."""

    populations: Floats  # [point, state up to n_max], at the last face
    counters: Floats  # [point, layer, counter]
    high_population: Floats  # [point], of all the states above n_max
    high_annihilated: Floats  # [point, layer], from those states
    marked: Floats  # [point, mark, counter]
    high_marked: Floats  # [point, mark]: the annihilation above n_max

    def at_points(self, points: Ints) -> "LimitTallies":
        return LimitTallies(*(values[points] for values in self))


class Limit(NamedTuple):
    """A yield's error is the sum in quadrature of each `other - best`, and of a share of what is added."""

    best: LimitTallies
    others: tuple[LimitTallies, ...]  # from models that are as wrong as the best may be
    shares: ErrorShares

    def at_points(self, points: Ints) -> "Limit":
        others = tuple(other.at_points(points) for other in self.others)
        return self._replace(best=self.best.at_points(points), others=others)


@single_threaded_blas()
def find_limit(flight: Flight, solution: Solution) -> Limit:
    """From the exact solver's solution of the flight."""
    exact = solution.tallies
    rates = flight.remembered(LevelRates, lambda: LevelRates(flight.atom, flight.initial))
    order = min(max(solution.order // 2, 1), _HIGHEST_ORDER)
    fine, coarse = follow_lost_atoms(flight, rates, exact, order, (FINE, COARSE))
    best = _extrapolated(fine, coarse, flight.channels.sinks)
    like_those_there, like_any = _shares_of_m(exact, best, rates)

    def tallies(high: HighShellYields, shares_of_m: Floats = like_those_there) -> LimitTallies:
        return _added(exact, high, shares_of_m, rates.level_of_state)

    limit, others = tallies(best), [tallies(fine, like_any)]
    if not rates.by_parity:
        odd_atoms = _unfollowed_odd_atoms(exact.populations, best, rates.n_max)
        others.append(limit._replace(populations=limit.populations + odd_atoms))
    if not flight.atom.species.has_equal_masses:
        others.append(_with_even_returns(limit, exact.populations, rates.n_max))
    if any(flight.fields):
        no_fields = flight.with_media_changed(lambda medium: replace(medium, field=None))
        (free,) = follow_lost_atoms(no_fields, rates, exact, order, (COARSE,))
        weaker = (a + _ERROR_IN_FIELDS * (b - c) for a, b, c in zip(best, free, coarse, strict=True))
        others.append(tallies(HighShellYields(*weaker)))
    others += [_with_change(limit, change) for change in solution.changes]
    return Limit(limit, tuple(others), error_shares(flight))


def _with_change(limit: LimitTallies, change: Tallies) -> LimitTallies:
    """With what another rule for the spectrum changes. Most of the atoms that it loses would break up."""
    counters, marked = limit.counters + change.counters, limit.marked + change.marked
    for values in (counters, marked):
        values[..., IONIZED] += values[..., ABOVE_N_MAX]
        values[..., ABOVE_N_MAX] = 0
    return limit._replace(
        populations=limit.populations + change.populations, counters=counters, marked=marked
    )


def _unfollowed_odd_atoms(populations: Floats, high: HighShellYields, n_max: int) -> Floats:
    """In an even beam only radiation feeds odd l - m. The model leaves that out, and this is its size.

    Such states grow as all excited ones do, and the top shells about double.
    """
    n, l, m = Basis(n_max).nlm
    excited, gained = populations[:, n > 1].sum(axis=1), high.levels[:, 1:].sum(axis=1)
    growth = gained / np.maximum(excited + gained, 1e-300)
    return (growth[:, None] + (n / n_max) ** 3) * populations * ((l - m) % 2)


def _with_even_returns(limit: LimitTallies, raw_populations: Floats, n_max: int) -> LimitTallies:
    """Unequal masses also return to n <= n_max by even steps in l, which the model leaves out.

    To show what that may change, a share of each shell's gain is spread evenly over its levels.
    """
    n = Basis(n_max).n
    gain, shares = limit.populations - raw_populations, state_shares(n_max)[None]
    spread = _in_its_group(gain, n) * shares / _in_its_group(shares, n)
    return limit._replace(populations=limit.populations + _ERROR_OF_EVEN_STEPS * (spread - gain))


def highest_initial_shell(initial: Floats, n_max: int) -> int:
    """The highest n in the beam. The tail of "nS" does not count, since the model takes it as it is."""
    n, l, _ = Basis(n_max).nlm
    tail = (l == 0) * initial[-1] / (zeta(3, n_max + 1) * n**3)
    return int(n[initial[:-1] > 1.001 * tail].max(initial=1))


def ample_n_max(initial: Floats, n_max: int) -> int:
    """The least n_max at which the shells above it are a small correction, for a beam of these states."""
    return min(max(6, 2 * highest_initial_shell(initial, n_max)), limits.N_MAX)


def _extrapolated(fine: HighShellYields, coarse: HighShellYields, sinks: int) -> HighShellYields:
    """The yields on a grid of every level. No share falls below half of that on the fine grid."""
    levels, counters, marked = (
        np.maximum(a + _BEYOND_FINE * (a - b), a / 2) for a, b in zip(fine, coarse, strict=True)
    )

    def atoms(high: HighShellYields) -> Floats:
        return high.levels.sum(axis=1) + high.counters[..., :sinks].sum(axis=(1, 2))

    excess = np.maximum(atoms(HighShellYields(levels, counters, marked)), 1e-300) / np.maximum(
        atoms(fine), 1e-300
    )
    return HighShellYields(
        levels / excess[:, None], counters / excess[:, None, None], marked / excess[:, None, None]
    )


def _added(exact: Tallies, high: HighShellYields, shares_of_m: Floats, classes: Ints) -> LimitTallies:
    returned = high.levels[:, classes]
    counters, marked = exact.counters + high.counters, exact.marked + high.marked
    counters[..., ABOVE_N_MAX] = marked[..., ABOVE_N_MAX] = 0
    return LimitTallies(
        populations=exact.populations + returned * shares_of_m,
        counters=counters,
        high_population=high.levels[:, -1],
        high_annihilated=high.counters[..., ABOVE_N_MAX],
        marked=marked,
        high_marked=high.marked[..., ABOVE_N_MAX],
    )


def _shares_of_m(exact: Tallies, high: HighShellYields, rates: LevelRates) -> tuple[Floats, Floats]:
    """Two guesses at how the atoms that return to a level are shared among its states, as [point, state].

    One is like the atoms that are there, except that those which have radiated fill all states alike. The
    other keeps only the z-parity (-1)^(l - m), and is otherwise what kicks across the flight make.
    """
    classes, aligned = rates.level_of_state, state_shares(rates.n_max)
    there = exact.populations + 1e-200 * aligned
    there /= _in_its_group(there, classes)
    kicked = aligned * _in_its_group(there, classes_of_states(rates.n_max, by_parity=True))
    radiated = _radiated_share(exact, high, rates.atom.channels.sinks)[:, None]
    return (1 - radiated) * there + radiated / np.bincount(classes)[classes], kicked


def _radiated_share(exact: Tallies, high: HighShellYields, sinks: int) -> Floats:
    """Of the atoms that have been above n_max, roughly: their photons per atom, summed over the layers."""
    lost, ended = exact.counters[..., ABOVE_N_MAX], high.counters[..., :sinks].sum(axis=2)
    in_layer = np.cumsum(lost - ended, axis=1) + ended
    photons = high.counters[..., sinks:].sum(axis=2)
    rounding = 1e-9 * lost.sum(axis=1, keepdims=True) + 1e-300
    return np.minimum(np.sum(photons / np.maximum(in_layer, rounding), axis=1), 1)


def _in_its_group(values: Floats, groups: Ints) -> Floats:
    """For values [point, state] and each state's group: the sum over that group, in the same shape."""
    summing = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return (values @ summing)[:, groups]
