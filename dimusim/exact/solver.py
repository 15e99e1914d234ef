"""The master equation of a flight, averaged over its momentum spectrum by Gauss rules of rising order.

With a field, the shells up to n = 4, and those that hold over 2 % of the beam, beat fastest and cost least.
They get up to 512 momenta, and correct a rule of low order for the whole atom.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from dimusim.exact.density_matrices import DensityMatrices
from dimusim.exact.equation import SOLUTION_TOLERANCE
from dimusim.exact.exponential import LARGEST_DENSE
from dimusim.exact.populations import Populations
from dimusim.exact.quadrature import Node, Rule
from dimusim.exact.walk import add_layer, walk
from dimusim.model.flight import Flight
from dimusim.model.medium import Medium
from dimusim.model.outcomes import ABOVE_N_MAX, Channels, Tallies, depth_profiles
from dimusim.model.processes import FreeAtom
from dimusim.model.spectrum import Line
from dimusim.support.arrays import Floats
from dimusim.support.progress import tracked
from dimusim.support.threads import single_threaded_blas

_FEWEST_SHELLS = 4
_WELL_FILLED = 0.02  # of the beam; "nS" has less in every shell from the fourth up


def low_shells_of(flight: Flight) -> Flight:
    """The flight with n_max = 4, or as many shells as the beam fills well. It may be the flight itself.

    They beat fastest in a field, and cost little to solve at many momenta.
    """
    is_filled = flight.basis.by_shell(flight.initial[:-1]) > _WELL_FILLED
    n_max = int((np.flatnonzero(is_filled) + 1).max(initial=_FEWEST_SHELLS))
    if n_max >= flight.channels.n_max:
        return flight
    atom, states = flight.atom.cut_to(n_max), Channels(n_max).states
    low = flight.with_media_changed(partial(_cut_medium, atom=atom))
    return replace(low, initial=np.append(flight.initial[:states], flight.initial[states:].sum()))


def widened(tallies: Tallies, low: Channels, whole: Channels) -> Tallies:
    """The tallies of the low shells in the numbering of the whole flight, with 0 for all else."""

    def states(values: Floats) -> Floats:
        return np.pad(values, ((0, 0), (0, whole.states - low.states)))

    def counters(values: Floats) -> Floats:
        wide = np.zeros((*values.shape[:-1], whole.counters))
        wide[..., : low.sinks] = values[..., : low.sinks]
        wide[..., whole.sinks : whole.sinks + len(low.lines)] = values[..., low.sinks :]
        return wide

    return Tallies(
        states(tallies.populations),
        counters(tallies.counters),
        states(tallies.depth_populations),
        counters(tallies.depth_counters),
        counters(tallies.marked),
    )


def _cut_medium(medium: Medium, atom: FreeAtom) -> Medium:
    """The medium for an `atom` of fewer shells. What leads to a higher shell now leads above n_max."""
    whole, low = medium.channels, atom.channels
    columns = np.full(whole.states + whole.sinks, low.states + ABOVE_N_MAX)
    columns[: low.states] = np.arange(low.states)
    columns[whole.states : whole.states + low.sinks] = low.states + np.arange(low.sinks)
    shape = len(columns), low.states + low.sinks
    renumbering = csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=shape)
    assert medium.amplitudes is not None
    return replace(
        medium,
        atom=atom,
        collisions=[rates[: low.states] @ renumbering for rates in medium.collisions],
        amplitudes=[
            [(weight, one.cut_to(low.n_max)) for weight, one in parts] for parts in medium.amplitudes
        ],
    )


# How far the rule for a spectrum is refined.
#
# A dephased rule averages the oscillations of each gap by themselves. That misses an echo, in which a second
# field unwinds the phases of the first. So with two fields, plain rules of high order come first.
# With any field only the low shells are refined far, and the whole flight is corrected by what they gain.

# Each tolerance is (relative, absolute), and the larger counts.
_TOLERANCE, _FIELD_TOLERANCE = (1e-6, 1e-9), (3e-4, 3e-7)
# Interpolated rates have kinks, and an error of their own that is larger than this.
_INTERPOLATED_TOLERANCE = 1e-5, 1e-8
# What still changes at such an order is oscillations that span several layers, or a gas. They are not chased.
_CHASING_ORDER, _OSCILLATION_TOLERANCE = 14, (1e-3, 1e-5)
_ROUNDING = 1e-11

_ORDERS = (3, 6, 12, 24, 48, 96)
_COHERENT_ORDERS = (4, 6, 9, 14, 24, 48)  # each node costs more, so the steps are smaller
_HIGH_ORDERS = (16, 32, 64, 128, 256, 512)  # for the low shells in a field
_WORK = 3e5  # the most that a rule with fields may take, as order * fields * n_max^4
_ALWAYS_AFFORDABLE = 32
_NOISE = 3.0  # a plain rule that resolves nothing is off by at most so many times its last change

Integral: TypeAlias = Callable[[int, bool], Tallies]  # from the rule's order, and whether it is dephased


class Average(NamedTuple):
    tallies: Tallies
    order: int
    error: float  # absolute
    is_converged: bool
    changes: tuple[Tallies, ...] = ()  # to rules that are as wrong as this one may be


def _minus(first: Tallies, second: Tallies) -> Tallies:
    return Tallies(*map(np.subtract, first, second))


def average_over_spectrum(flight: Flight, integral_of: Callable[[Flight], Integral]) -> Average:
    """The integral at the lowest order at which it has settled, or else at the highest."""
    if not any(flight.fields):
        orders = _COHERENT_ORDERS if flight.is_coherent else _ORDERS
        return _first_converged(_averages(flight, integral_of(flight), orders, dephased=True))

    low = low_shells_of(flight)
    low_integral = cache(integral_of(low))
    low_average = _through_fields(low, low_integral)
    if low is flight:
        return low_average
    integral = integral_of(flight)

    def corrected(order: int, dephased: bool) -> Tallies:
        """The integral of the whole flight, less the error that the same rule makes in the low shells."""
        wide = widened(
            _minus(low_integral(order, dephased), low_average.tallies), low.channels, flight.channels
        )
        return Tallies(*(np.maximum(a - b, 0) for a, b in zip(integral(order, dephased), wide, strict=True)))

    whole = _first_converged(
        _averages(flight, corrected, _affordable(flight, _COHERENT_ORDERS), dephased=True)
    )
    changes = (*whole.changes, *(widened(one, low.channels, flight.channels) for one in low_average.changes))
    is_converged = whole.is_converged and low_average.is_converged
    return Average(whole.tallies, whole.order, whole.error + low_average.error, is_converged, changes)


def _through_fields(flight: Flight, integral: Integral) -> Average:
    """The average through fields, by rules of high order: dephased ones, unless there may be an echo."""
    # The lowest order is a last resort: two low ones may both miss what a spectrum's sharp end leaves.
    orders = _affordable(flight, _HIGH_ORDERS)
    orders = orders[1:] if len(orders) > 2 else orders

    def refined(dephased: bool) -> Average:
        return _first_converged(_averages(flight, integral, orders, dephased))

    if _field_count(flight) == 1:
        return refined(dephased=True)
    if (plain := refined(dephased=False)).is_converged:
        return plain
    # The plain rule samples what it cannot resolve. An echo counts only if it stands out from that noise.
    dephased = refined(dephased=True)
    echo = float(np.abs(_judged(flight, plain.tallies) - _judged(flight, dephased.tallies)).max())
    if echo > _NOISE * plain.error:
        return plain
    changes = (*plain.changes, _minus(plain.tallies, dephased.tallies))
    return dephased._replace(error=max(echo, plain.error), is_converged=False, changes=changes)


def _averages(flight: Flight, integral: Integral, orders: Sequence[int], dephased: bool) -> Iterator[Average]:
    """The average at each order but the first, judged against the one before."""
    fine = integral(orders[0], dephased)
    for order in orders[1:]:
        coarse, fine = fine, integral(order, dephased)
        values, (relative, absolute) = _judged(flight, fine), _tolerance(flight, order)
        changes = np.abs(values - _judged(flight, coarse))
        has_settled = bool(np.all(changes <= np.maximum(relative * values, absolute)))
        # Without beats, a rule that has settled is far better than any converged yield's error.
        doubts = (_minus(coarse, fine),) if flight.is_coherent or not has_settled else ()
        yield Average(fine, order, max(float(changes.max()), _ROUNDING), has_settled, doubts)


def _first_converged(averages: Iterator[Average]) -> Average:
    """The first of the averages that has settled. If none has, the last, whose order is the highest."""
    for average in averages:
        if average.is_converged:
            break
    return average


def _judged(flight: Flight, tallies: Tallies) -> Floats:
    """The numbers that must settle. Depth profiles in a field beat everywhere, and are left out."""
    parts = (tallies.populations, tallies.counters, tallies.marked) if any(flight.fields) else tallies
    return np.concatenate([part.ravel() for part in parts])


def _tolerance(flight: Flight, order: int) -> tuple[float, float]:
    if flight.is_coherent and order >= _CHASING_ORDER:
        return _OSCILLATION_TOLERANCE
    if any(flight.fields):
        return _FIELD_TOLERANCE
    return _INTERPOLATED_TOLERANCE if len(flight.media[0].nodes) > 1 else _TOLERANCE


def _affordable(flight: Flight, orders: Sequence[int]) -> list[int]:
    highest = _WORK / (_field_count(flight) * flight.channels.n_max**4)
    return [order for order in orders if order <= max(highest, _ALWAYS_AFFORDABLE)]


def _field_count(flight: Flight) -> int:
    return sum(gap.field is not None for gap in flight.gaps)


class Solution(NamedTuple):
    tallies: Tallies
    order: int  # of the rule that integrated the spectrum
    spectrum_error: float  # the largest change of a yield when that order was reached from the one before
    is_converged: bool = True
    changes: tuple[Tallies, ...] = ()  # as in `Average`
    leak: float = 0.0  # the most by which the outcomes missed 1, before any renormalising


def solve(flight: Flight) -> Solution:
    """The probability of every outcome. A spectrum's rule is refined until no yield changes.

    Raises a SolverError if the outcomes do not sum to 1.
    """
    spaces: list[Populations | DensityMatrices] = []

    def integral_of(flight: Flight) -> Integral:
        spaces.append(state_space(flight))
        return partial(integrate, spaces[-1])

    if isinstance(flight.spectrum, Line):
        average = Average(integral_of(flight)(1, False), 1, 0.0, True)
    else:
        average = average_over_spectrum(flight, integral_of)
    return Solution(*average, leak=max(space.balance.largest_leak for space in spaces))


def state_space(flight: Flight) -> Populations | DensityMatrices:
    """What the flight needs followed. If the beam has as many atoms in +m as in -m, their sum is enough."""
    shares = flight.initial[:-1]
    folded = np.array_equal(shares, shares[flight.basis.mirror])
    return (DensityMatrices if flight.is_coherent else Populations)(flight, folded)


def integrate(space: Populations | DensityMatrices, order: int, dephased: bool = True) -> Tallies:
    """The tallies, averaged over the spectrum by the Gauss rule of this order.

    If `dephased`, each gap averages the oscillations that the rule cannot resolve.
    """
    total: list[Floats] = [np.zeros(())] * len(Tallies._fields)
    nodes = Rule(space.flight.spectrum, order, len(space.flight.gaps) if dephased else 0).nodes()
    with single_threaded_blas() if space.layout.active <= LARGEST_DENSE else nullcontext():
        for node in tracked(nodes, "Master equation"):
            part = _tallies(space, node)
            total = [so_far + node.weight * values for so_far, values in zip(total, part, strict=True)]
    return Tallies(*(np.maximum(values, 0) for values in total))


def _tallies(space: Populations | DensityMatrices, node: Node) -> Tallies:
    """The probabilities for one atom of the beam, at one momentum."""
    flight, layout, states = space.flight, space.layout, space.flight.channels.states
    counters, at_edges = np.zeros((len(flight.scan_um), len(flight.media), flight.channels.counters)), []
    marked = np.zeros((len(counters), flight.windows.mark_count, flight.channels.counters))
    for layer, found in enumerate(walk(space, node, with_depth=True)):
        at_edges.append(space.read(found.inside))
        add_layer(flight, layer, found, counters, marked, weight=1)
    behind = found.behind
    outcomes = behind[:, layout.populations].sum(axis=1) + counters[..., : layout.sink_count].sum(axis=(1, 2))
    space.balance.require(outcomes - 1, SOLUTION_TOLERANCE, "their sum behind the stack")
    return Tallies(space.read(behind)[:, :states], counters, *depth_profiles(at_edges, states), marked)
