"""Where the atoms of a propagation leave the range of the model. It is judged as for a beam's spectrum."""

from dataclasses import replace

import numpy as np

from dimusim.collisions.names import BORN_NAME
from dimusim.exact import solver as master_equation
from dimusim.scenario.layers import Layer
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import InputError, SolverError, worst_of_each
from dimusim.validity import correction_notes, left_out_warnings, range_warnings

_LOWEST, _HIGHEST, _BINS = -4, 8, 1200  # of log10(beta gamma)
_DEPTH_BINS = 8
NO_SPEEDS = np.zeros((2, _BINS), np.int64)


def count_speeds(beta_gamma: Floats, shape: str) -> Ints:
    """Histograms of the size of the vectors `beta_gamma`, and of their part normal to the layers."""
    x, y, z = np.square(beta_gamma.T)
    with np.errstate(divide="ignore"):
        logarithms = 0.5 * np.log10([x + y + z, x + y if shape == "cylinders" else z])
    places = np.clip((logarithms - _LOWEST) * (_BINS / (_HIGHEST - _LOWEST)), 0, _BINS - 1).astype(np.intp)
    return np.array([np.bincount(one, minlength=_BINS) for one in places])


def model_advice(scenario: Scenario, speeds: Ints) -> tuple[list[str], list[str]]:
    """(warnings, notes on what the chosen physics leaves out), from the sum of `count_speeds`."""
    whole, normal = speeds
    warnings = range_warnings(scenario.with_beta_gamma(_quantile(whole, 0.01)))
    if scenario.is_coherent:
        try:
            warnings += _interference_warnings(scenario, max(_quantile(normal, 0.9), 1.0))
        except (InputError, SolverError) as error:  # no reason to lose the events, which are done by now
            warnings.append(f"Whether shells mix or interfere could not be judged: {error}")
    return warnings, correction_notes(scenario.with_beta_gamma(_quantile(whole, 0.5)))


def _quantile(counts: Ints, share: float) -> float:
    place = np.searchsorted(np.cumsum(counts), share * counts.sum()) + 0.5
    return float(10 ** (_LOWEST + place * (_HIGHEST - _LOWEST) / _BINS))


def _interference_warnings(scenario: Scenario, beta_gamma: float) -> list[str]:
    """What `run` says of a beam that crosses the layers at right angles.

    Born's rates are close enough for that, and need no tables for one more velocity.
    """
    scenario = replace(scenario.with_physics(model=BORN_NAME), depth_bins=_DEPTH_BINS)
    if scenario.events.geometry.shape == "cylinders":
        scenario = replace(scenario, layers=tuple(map(_seen_along_x, scenario.layers)))
    warnings: list[str] = []
    for beam in dict.fromkeys(scenario.events.kinds.values()) or [scenario.beam]:
        one = replace(scenario, beam=beam).with_beta_gamma(beta_gamma)
        flight = plan_flight(one, gather_tables(one))
        populations = master_equation.solve(flight).tallies.depth_populations
        warnings += left_out_warnings(flight, populations)
    return list(worst_of_each(warnings))


def _seen_along_x(layer: Layer) -> Layer:
    """With its field in axes that are turned so that a flight along x becomes one along z."""
    if layer.field is None or layer.field.follows_flight:
        return layer
    (bx, by, bz), (ex, ey, ez) = layer.field.magnetic_t, layer.field.electric_v_m
    return replace(layer, field=replace(layer.field, magnetic_t=(by, bz, bx), electric_v_m=(ey, ez, ex)))
