"""The tallies for n_max -> infinity, and what their error is made of."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import zeta

from dimusim.atom.states import quantum_numbers
from dimusim.exact.high_shells import LevelModel, LevelRates
from dimusim.model.flight import Flight, Tallies
from dimusim.model.levels import Resolution, classes_of_states, state_shares
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.support import limits
from dimusim.support.arrays import Floats, Ints
from dimusim.support.progress import tracked
from dimusim.support.threads import on_all_cores, single_threaded_blas

# What the shells above n_max change in the yields of the exact solver.
#
# The level model is solved twice, cut off at n_max and whole. The difference is the later fate of the atoms
# that left n <= n_max. In each layer it is scaled to the share that the exact solver lost there, so that the
# model only has to say what becomes of those atoms, and not how many they are.

_KEPT_NUMBERS = 1e7  # of the walks of the cut-off model; longer ones are made again
_LARGEST_ON_ONE_THREAD = 200  # levels up to n_max


class HighShellYields(NamedTuple):
    """What becomes of the atoms that have been above n_max, per atom of the beam."""

    levels: Floats  # [point, level], at the last face; the last column holds all levels above n_max
    counters: Floats  # [point, layer, counter]; ABOVE_N_MAX holds the annihilation above n_max


def follow_lost_atoms(
    rates: LevelRates, exact: Tallies, order: int, resolutions: Sequence[Resolution]
) -> list[HighShellYields]:
    """The fates at each resolution. A spectrum is integrated by the Gauss rule of this order."""
    flight = rates.flight
    cut_off = LevelModel(rates, resolutions[0], cut_off=True)
    beta_gammas, weights = flight.spectrum.quadrature(order)
    lost = exact.counters[..., ABOVE_N_MAX]
    is_short = len(weights) * lost.size * cut_off.layout.size < _KEPT_NUMBERS

    kept = [list(_walk(cut_off, flight, one)) for one in beta_gammas] if is_short else []

    def walk(node: int) -> Iterable[Floats]:
        return kept[node] if is_short else _walk(cut_off, flight, beta_gammas[node])

    modelled = np.zeros(lost.shape)
    for node, weight in enumerate(weights):
        for layer, y in enumerate(walk(node)):
            modelled[:, layer] += weight * y[:, cut_off.layout.active + ABOVE_N_MAX]
    is_modelled = modelled > 1e-3 * lost
    scale = np.divide(lost, modelled, out=np.zeros(lost.shape), where=is_modelled)

    def fates_at(resolution: Resolution) -> HighShellYields:
        whole = LevelModel(rates, resolution)
        fates = HighShellYields(np.zeros((len(lost), whole.low_levels + 1)), np.zeros(exact.counters.shape))
        for node, weight in enumerate(tracked(weights, "Shells above n_max")):
            _add_yields(fates, weight, whole, flight, beta_gammas[node], walk(node), scale)
        fates.counters[..., IONIZED] += np.where(is_modelled, 0, lost)
        return HighShellYields(*(np.maximum(part, 0) for part in fates))

    is_large = cut_off.layout.active > _LARGEST_ON_ONE_THREAD
    return list(on_all_cores(fates_at, resolutions) if is_large else map(fates_at, resolutions))


def _ends(flight: Flight, layer: int) -> Floats:
    return flight.scan_um if layer == flight.scanned else flight.paths_um[layer : layer + 1]


def _walk(model: LevelModel, flight: Flight, beta_gamma: float) -> Iterator[Floats]:
    """The vector behind each layer, with that layer's counters. From the scan on, a row for each point."""
    y: Floats = model.initial[None] * (flight.produced is None)
    for layer in range(len(flight.materials)):
        ends = _ends(flight, layer)
        y = model.cross(y, layer, beta_gamma, ends).reshape(-1, model.layout.size)
        if flight.produced is not None and flight.is_source(layer):
            y = y + flight.produced[layer] * model.born_within(layer, beta_gamma, ends)
        yield y
        y = y.copy()
        y[:, model.layout.counters] = 0


def _add_yields(
    fates: HighShellYields,
    weight: float,
    whole: LevelModel,
    flight: Flight,
    beta_gamma: float,
    cut_off_walk: Iterable[Floats],
    scale: Floats,
) -> None:
    """Follow the lost atoms through the stack at one momentum.

    With x the atoms that have stayed below n_max, z the others, s the scale and P a layer's propagator:
    z -> P_whole (z + s x) - s P_cut_off x.
    """
    layout, low = whole.layout, slice(1, 1 + whole.low_levels)
    stayed = whole.initial[None] * (flight.produced is None)
    lost = np.zeros(stayed.shape)
    for layer, cut_off in enumerate(cut_off_walk):
        ends, s = _ends(flight, layer), scale[: len(cut_off), layer, None]
        if len(ends) > 1:
            moved = whole.cross(np.vstack([lost, stayed]), layer, beta_gamma, ends)
            lost = moved[:, 0] + s * moved[:, 1]
        else:
            lost = whole.cross(lost + s * stayed, layer, beta_gamma, ends)[0]
        if flight.produced is not None and flight.is_source(layer):
            lost += s * flight.produced[layer] * whole.born_within(layer, beta_gamma, ends)

        stayed = np.zeros(lost.shape)
        stayed[:, low], stayed[:, layout.counters] = cut_off[:, low], cut_off[:, low.stop :]
        stayed[:, layout.active + ABOVE_N_MAX] = 0
        lost = np.maximum(lost - s * stayed, 0)
        fates.counters[:, layer] += weight * lost[:, layout.counters]
        lost[:, layout.counters] = stayed[:, layout.counters] = 0
    fates.levels[:, :-1] += weight * lost[:, low]
    fates.levels[:, -1] += weight * lost[:, low.stop : layout.active].sum(axis=1)


# The share of a correction for the shells above n_max that is stated as its error.
#
# The figures are empirical. They are set so that errors cover at least 95 % of the yields in
# benchmarks/convergence.py, on its seeds below 1000, and the foil scans in benchmarks/accuracy.py.


class ErrorShares(NamedTuple):
    """The finer a yield, the more it depends on m, which the model does not follow."""

    sums: float  # the relative error of the rates that decide an outcome, or "excited"
    parts: float  # a shell, a level, an X-ray line, a parent of annihilation
    states: float  # a single state


_USUAL = ErrorShares(sums=0.015, parts=0.2, states=0.28)
# What the model takes only roughly. The largest share that applies is used.
_BEAM_NOT_IN_S = ErrorShares(0.025, 0.36, 0.42)  # its atoms are not aligned as collisions would leave them
_COHERENCE = ErrorShares(0.035, 0.3, 0.4)  # the model has none
_UNEQUAL_MASSES = ErrorShares(0.06, 0.3, 0.4)  # the table is for equal ones; these hold from pi-K on
_ONE_HEAVY_CONSTITUENT = ErrorShares(0.06, 1.2, 3.5)  # as in hydrogen, where even steps in l are common
_ASYMMETRY_OF_PI_K = 0.55
# The high shells of an atom as large as hydrogen reach past the target's screening, and all break up alike.
_LARGE_ATOM_A0, _SUMS_OF_A_LARGE_ATOM = 0.5, 0.008
_USUAL_N_MAX = 10  # below it, the error of the sums grows as 1/n_max


def error_shares(flight: Flight) -> ErrorShares:
    n_max, (first, second) = flight.rates.channels.n_max, flight.atom.species.mass_shares
    asymmetry = abs(first - second)
    weights = {  # how far each case applies, from 0 to 1
        _BEAM_NOT_IN_S: flight.initial[:-1] @ (quantum_numbers(n_max)[1] > 0),
        _COHERENCE: flight.rates.is_coherent,
        _UNEQUAL_MASSES: min(asymmetry / _ASYMMETRY_OF_PI_K, 1),
        _ONE_HEAVY_CONSTITUENT: asymmetry**4,
    }
    cases = [np.add(_USUAL, weight * np.subtract(case, _USUAL)) for case, weight in weights.items()]
    sums, parts, states = np.max(cases, axis=0).tolist()
    if flight.atom.species.bohr_radius_a0 > _LARGE_ATOM_A0:
        sums = _SUMS_OF_A_LARGE_ATOM
    return ErrorShares(sums * max(1, _USUAL_N_MAX / n_max), parts, states)


FINE = Resolution(3, 1.2, top_shells=(60, 81, 111, 150), far_shells=(210, 300, 430, 620, 1000))
COARSE = Resolution(1, 1.4, top_shells=(60, 111), far_shells=(210, 430, 1000))
# The error of a grid is about three times larger on the coarse one: Richardson's step takes most of it out.
_BEYOND_FINE = 0.5
_HIGHEST_ORDER = 12  # of the rule for a spectrum

# The weak points of the model, as benchmarks/convergence.py measures them.
_ERROR_OF_EVEN_STEPS = 0.7  # of what a shell gains
_ERROR_IN_FIELDS = 0.3  # of what the fields change in the fates


class LimitTallies(NamedTuple):
    """Probabilities, when no atom is lost above n_max."""

    populations: Floats  # [point, state up to n_max], at the last face
    counters: Floats  # [point, layer, counter]
    high_population: Floats  # [point], of all the states above n_max
    high_annihilated: Floats  # [point, layer], from those states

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
def find_limit(flight: Flight, exact: Tallies, order: int) -> Limit:
    """From the exact solver's tallies, and the order of the rule with which it integrated the spectrum."""
    rates, order = LevelRates(flight), min(max(order // 2, 1), _HIGHEST_ORDER)
    fine, coarse = follow_lost_atoms(rates, exact, order, (FINE, COARSE))
    best = _extrapolated(fine, coarse, flight.rates.channels.sinks)
    like_those_there, like_any = _shares_of_m(exact, best, rates)

    def tallies(fates: HighShellYields, shares_of_m: Floats = like_those_there) -> LimitTallies:
        return _added(exact, fates, shares_of_m, rates.level_of_state)

    limit, others = tallies(best), [tallies(fine, like_any)]
    if not rates.by_parity:
        odd_atoms = _unfollowed_odd_atoms(exact.populations, best, rates.n_max)
        others.append(limit._replace(populations=limit.populations + odd_atoms))
    if not flight.atom.species.has_equal_masses:
        others.append(_with_even_returns(limit, exact.populations, rates.n_max))
    if any(flight.fields):
        no_fields = LevelRates(replace(flight, fields=(None,) * len(flight.fields)))
        (free,) = follow_lost_atoms(no_fields, exact, order, (COARSE,))
        weaker = (a + _ERROR_IN_FIELDS * (b - c) for a, b, c in zip(best, free, coarse, strict=True))
        others.append(tallies(HighShellYields(*weaker)))
    return Limit(limit, tuple(others), error_shares(flight))


def _unfollowed_odd_atoms(populations: Floats, fates: HighShellYields, n_max: int) -> Floats:
    """In an even beam only radiation feeds odd l - m. The model leaves that out, and this is its size.

    Such states grow as all excited ones do, and the top shells about double.
    """
    n, l, m = quantum_numbers(n_max)
    excited, gained = populations[:, n > 1].sum(axis=1), fates.levels[:, 1:].sum(axis=1)
    growth = gained / np.maximum(excited + gained, 1e-300)
    return (growth[:, None] + (n / n_max) ** 3) * populations * ((l - m) % 2)


def _with_even_returns(limit: LimitTallies, raw_populations: Floats, n_max: int) -> LimitTallies:
    """Unequal masses also return to n <= n_max by even steps in l, which the model leaves out.

    To show what that may change, a share of each shell's gain is spread evenly over its levels.
    """
    n = quantum_numbers(n_max)[0]
    gain, shares = limit.populations - raw_populations, state_shares(n_max)[None]
    spread = _in_its_group(gain, n) * shares / _in_its_group(shares, n)
    return limit._replace(populations=limit.populations + _ERROR_OF_EVEN_STEPS * (spread - gain))


def highest_initial_shell(initial: Floats, n_max: int) -> int:
    """The highest n in the beam. The tail of "nS" does not count, since the model takes it as it is."""
    n, l, _ = quantum_numbers(n_max)
    tail = (l == 0) * initial[-1] / (zeta(3, n_max + 1) * n**3)
    return int(n[initial[:-1] > 1.001 * tail].max(initial=1))


def ample_n_max(initial: Floats, n_max: int) -> int:
    """The least n_max at which the shells above it are a small correction, for a beam of these states."""
    return min(max(6, 2 * highest_initial_shell(initial, n_max)), limits.N_MAX)


def _extrapolated(fine: HighShellYields, coarse: HighShellYields, sinks: int) -> HighShellYields:
    """The fates on a grid of every level. No share falls below half of that on the fine grid."""
    levels, counters = (
        np.maximum(a + _BEYOND_FINE * (a - b), a / 2) for a, b in zip(fine, coarse, strict=True)
    )

    def atoms(fates: HighShellYields) -> Floats:
        return fates.levels.sum(axis=1) + fates.counters[..., :sinks].sum(axis=(1, 2))

    excess = np.maximum(atoms(HighShellYields(levels, counters)), 1e-300) / np.maximum(atoms(fine), 1e-300)
    return HighShellYields(levels / excess[:, None], counters / excess[:, None, None])


def _added(exact: Tallies, fates: HighShellYields, shares_of_m: Floats, classes: Ints) -> LimitTallies:
    returned = fates.levels[:, classes]
    counters = exact.counters + fates.counters
    counters[..., ABOVE_N_MAX] = 0
    populations = exact.populations + returned * shares_of_m
    return LimitTallies(populations, counters, fates.levels[:, -1], fates.counters[..., ABOVE_N_MAX])


def _shares_of_m(exact: Tallies, fates: HighShellYields, rates: LevelRates) -> tuple[Floats, Floats]:
    """Two guesses at how the atoms that return to a level are shared among its states, as [point, state].

    One is like the atoms that are there, except that those which have radiated fill all states alike. The
    other keeps only the z-parity (-1)^(l - m), and is otherwise what kicks across the flight make.
    """
    classes, aligned = rates.level_of_state, state_shares(rates.n_max)
    there = exact.populations + 1e-200 * aligned
    there /= _in_its_group(there, classes)
    kicked = aligned * _in_its_group(there, classes_of_states(rates.n_max, by_parity=True))
    radiated = _radiated_share(exact, fates, rates.flight.rates.channels.sinks)[:, None]
    return (1 - radiated) * there + radiated / np.bincount(classes)[classes], kicked


def _radiated_share(exact: Tallies, fates: HighShellYields, sinks: int) -> Floats:
    """Of the atoms that have been above n_max, roughly: their photons per atom, summed over the layers."""
    lost, ended = exact.counters[..., ABOVE_N_MAX], fates.counters[..., :sinks].sum(axis=2)
    in_layer = np.cumsum(lost - ended, axis=1) + ended
    photons = fates.counters[..., sinks:].sum(axis=2)
    rounding = 1e-9 * lost.sum(axis=1, keepdims=True) + 1e-300
    return np.minimum(np.sum(photons / np.maximum(in_layer, rounding), axis=1), 1)


def _in_its_group(values: Floats, groups: Ints) -> Floats:
    """For values [point, state] and each state's group: the sum over that group, in the same shape."""
    summing = sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    return (values @ summing)[:, groups]
