"""What an uncertain input, or the fine structure that no solver follows, does to a yield."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import ndtri

from dimusim.analysis.variations import Observable, Variations
from dimusim.atom.level_shifts import fine_structure_ev
from dimusim.model.fine_structure import n_2_in_field
from dimusim.scenario.beam import LevelShifts
from dimusim.scenario.scenario import Scenario
from dimusim.scenario.uncertainty import UncertainInput
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError
from dimusim.support.progress import tracked
from dimusim.validity import Speeds, spinning_stretches

_ORDERS = 3, 7  # of Gauss and Hermite's rule
_MISFIT = 0.1  # a rule serves if it predicts the change at +- 1 sigma to this share
_SAMPLES = 100  # for a yield that beats
_NEGLIGIBLE = 1e-3  # of the largest shift in the scan


def input_error(scenario: Scenario, entry: UncertainInput, observable: Observable, value: Floats) -> Floats:
    """The larger of the changes at +- 1 sigma, and of the yield's spread over the input's normal law.

    Unlike a slope, neither vanishes at a maximum. The spread sees beats that +- 1 sigma steps over.
    """
    variations = Variations()

    @cache
    def shift(sigmas: float) -> Floats:
        if sigmas == 0:
            return 0 * value
        return observable.value(variations.answer(scenario.with_input_moved(entry, sigmas))) - value

    at_one_sigma = np.array([shift(-1), shift(1)])
    largest = np.abs(at_one_sigma).max(axis=0)
    # A lifetime moves no beats. So if the yield follows it nearly linearly, the spread is the smaller.
    is_linear = np.all(np.abs(at_one_sigma.sum(axis=0)) <= _MISFIT * largest + 1e-9 * value)
    if entry.path == "beam.lifetime" and is_linear:
        return largest
    for order in _ORDERS:
        sigmas, weights = hermegauss(order)
        try:
            shifts = np.array([shift(round(one, 12)) for one in sigmas.tolist()])
        except InputError:  # its tail leaves the input's range
            break
        error = np.maximum(largest, _deviation(shifts, weights))
        predicted = hermevander([-1, 1], order - 1) @ np.linalg.solve(hermevander(sigmas, order - 1), shifts)
        allowed = _MISFIT * error + _NEGLIGIBLE * error.max() + 1e-9 * value
        if np.all(np.abs(predicted - at_one_sigma) <= allowed):
            return error
    return np.maximum(largest, _sampled_deviation(shift))


def _sampled_deviation(shift: Callable[[float], Floats]) -> Floats:
    """At evenly spaced quantiles, of those that the input's range allows."""
    shifts = []
    for sigmas in tracked(ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES).tolist(), "Values of an input"):
        try:
            shifts.append(shift(sigmas))
        except InputError:
            continue
    return _deviation(np.array(shifts), np.ones(len(shifts)))


def _deviation(shifts: Floats, weights: Floats) -> Floats:
    mean = np.average(shifts, axis=0, weights=weights)
    return np.sqrt(np.average((shifts - mean) ** 2, axis=0, weights=weights))


_SHARES_OF_J = np.array([1, 3, 5]) / 9
_LAST_OF_N_2 = 4  # as a state
_MARGIN = 1.2  # the scale is exact only for atoms that enter the field in 2S


def fine_structure_error(scenario: Scenario, observable: Observable, value: Floats) -> Floats | None:
    """None unless atoms with a fine structure cross a field.

    The scenario is solved with every level at each of its three terms in turn. That shows how the yield
    answers to moved beats, but not how far they move. The twelve states of n = 2 give that scale.
    """
    if not (stretches := spinning_stretches(scenario)):
        return None
    beam, n_max, variations = scenario.beam, scenario.physics.n_max, Variations()
    terms_ev, changes = fine_structure_ev(beam.species, n_max), []
    for shifts_ev in tracked(list(beam.free_atom(n_max).shifts_ev + terms_ev), "Fine structure"):
        moved = replace(scenario, beam=replace(beam, level_shifts=LevelShifts.of_every_level(shifts_ev)))
        changes.append(observable.value(variations.answer(moved)) - value)
    answer = np.sqrt(_SHARES_OF_J @ np.square(changes))
    if (chosen := scenario.select(observable.key)).is_population and chosen.indices.min() > _LAST_OF_N_2:
        return answer

    atom, spread, scale = beam.free_atom(2), Speeds.of(beam.spectrum.quantile).spread, np.zeros(len(value))
    for layer, paths_um in stretches:
        field = scenario.layers[layer].field
        assert field is not None
        of_2p = terms_ev[:, 1, 1]
        ours, true, *at_terms = (
            n_2_in_field(atom, field, spread, paths_um, one)
            for one in (0 * of_2p, of_2p, *np.outer(of_2p, np.ones(3)))
        )
        trial = _SHARES_OF_J @ np.sum((at_terms - ours) ** 2, axis=1)
        scale = np.maximum(scale, np.sqrt(np.sum((true - ours) ** 2, axis=0) / np.maximum(trial, 1e-24)))
    return _MARGIN * scale * answer
