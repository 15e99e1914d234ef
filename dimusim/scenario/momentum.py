"""The beam's momentum: one value, or a spectrum."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dimusim.atom.species import Species
from dimusim.inputs.forms import Form, listed, match_form
from dimusim.inputs.numbers import parse_number, require_range, rounded
from dimusim.inputs.text import input_path
from dimusim.inputs.units import ENERGY, MOMENTUM, parse_quantity, parse_unit
from dimusim.model.spectrum import Gaussian, Histogram, Line, Spectrum
from dimusim.scenario.kinematics import VARIABLES, momentum_mev, parse_variable, rest_value
from dimusim.scenario.spectrum_file import FILE_KEYS, read_spectrum
from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, located

KEYS = tuple(VARIABLES)
_FORMS = {
    "gaussian": Form(("mean", "sigma")),
    "uniform": Form(("from", "to")),
    "file": Form(("file",), FILE_KEYS),
    "histogram": Form(("edges", "weights", "unit")),
}
_NARROWEST = 1e-9  # relative width; anything narrower is a line


class ParsedSpectrum(NamedTuple):
    spectrum: Spectrum
    resolved: tuple[str, Any]  # a key of [beam] and its value, which give the spectrum again
    reading: str = ""  # how a file was understood


def parse_spectrum(key: str, value: object, species: Species, folder: Path) -> ParsedSpectrum:
    """The spectrum that one of KEYS gives. File names are relative to `folder`."""
    mass = species.mass_mev
    if isinstance(value, os.PathLike):
        value = {"file": value}
    if not isinstance(value, Mapping):
        return _line(key, value, mass)
    form, keys = match_form(value, _FORMS)
    if form == "file":
        return _from_file(key, keys, mass, folder)
    if key != "momentum":
        raise InputError("this kind of spectrum is given in momentum. Use the key 'momentum', or a file.")
    if form == "gaussian":
        mean, sigma = (_entry(keys, name) for name in ("mean", "sigma"))
        if not 0 <= sigma <= mean:
            raise InputError(f"sigma is {_mev(sigma)}. Use a width from 0 up to the mean, {_mev(mean)}.")
        centre = _beta_gamma(mean, mass)
        spectrum = Gaussian(centre, sigma / mass) if sigma > _NARROWEST * mean else Line(centre)
        return ParsedSpectrum(spectrum, (key, {"mean": _mev(mean), "sigma": _mev(sigma)}))
    if form == "uniform":
        low, high = (_entry(keys, name) for name in ("from", "to"))
        if not 0 <= low < high:
            raise InputError(f"it runs from {_mev(low)} to {_mev(high)}. Use 0 <= from < to.")
        flat = _histogram(np.array([low, high]), np.ones(1), mass)
        return ParsedSpectrum(flat, (key, {"from": _mev(low), "to": _mev(high)}))
    edges, weights = (
        np.array([parse_number(x) for x in listed(keys, name)]) for name in ("edges", "weights")
    )
    return _resolved_histogram(edges * parse_unit(str(keys["unit"]), MOMENTUM)[0], weights, mass)


def _line(key: str, value: object, mass: float) -> ParsedSpectrum:
    if key == "beta_gamma":
        number = require_range(parse_number(value), limits.BETA_GAMMA, "beta gamma")
        return ParsedSpectrum(Line(number), (key, number))
    if key == "momentum":
        number = parse_quantity(value, MOMENTUM)
        return ParsedSpectrum(Line(_beta_gamma(number, mass)), (key, _mev(number)))
    number = parse_number(value) if key == "gamma" else parse_quantity(value, ENERGY)
    if number <= rest_value(key, mass):
        faults = {
            "energy": f"the mass, {mass:.2f} MeV. Give the total energy, or use the key kinetic_energy",
            "kinetic_energy": "0. Give the energy above the mass",
            "gamma": "1. Give the Lorentz factor E/m",
        }
        raise InputError(f"{value!r} is not above {faults[key]}.")
    line = Line(_beta_gamma(float(momentum_mev(number, key, mass)), mass))
    return ParsedSpectrum(line, (key, number if key == "gamma" else f"{number:.15g} MeV"))


def _from_file(key: str, keys: Mapping[str, Any], mass: float, folder: Path) -> ParsedSpectrum:
    """A key other than "momentum" states the file's variable."""
    if key != "momentum":
        if parse_variable(keys.get("variable", key)) != key:
            raise InputError(f"variable = {keys['variable']!r} contradicts the key {key}. Keep one of them.")
        keys = {**keys, "variable": key}
    path = input_path(keys["file"], folder)
    with np.errstate(over="ignore", invalid="ignore"):  # vast numbers are refused where they are checked
        bins = read_spectrum(path, keys, mass)
    with located(path):
        return _resolved_histogram(bins.edges_mev, bins.weights, mass)._replace(reading=bins.reading)


def _mev(momentum: float) -> str:
    return f"{momentum:.15g} MeV/c"


def _entry(keys: Mapping[str, Any], name: str) -> float:
    with located(name):
        return parse_quantity(keys[name], MOMENTUM)


def _beta_gamma(momentum: float, mass: float) -> float:
    bounds = limits.BETA_GAMMA[0] * mass, limits.BETA_GAMMA[1] * mass
    return require_range(momentum, bounds, "the momentum", "MeV/c") / mass


def _resolved_histogram(edges: Floats, weights: Floats, mass: float) -> ParsedSpectrum:
    edges = np.array([rounded(edge) for edge in edges])
    if not (np.isfinite(edges).all() and np.isfinite(weights).all()):
        raise InputError("an edge or a weight is not finite. Check the unit.")
    if len(edges) != len(weights) + 1:
        raise InputError(f"{len(edges)} edges for {len(weights)} weights. Give one edge more than weights.")
    if edges[0] < 0 or np.any(np.diff(edges) <= 0):
        raise InputError("a momentum is negative, repeated or out of order. Give each bin once, above 0.")
    if not weights.any() or weights.min() < 0:
        raise InputError("a weight is negative, or all are zero. Give the number of atoms in each bin.")
    resolved = {"edges": edges.tolist(), "weights": weights.tolist(), "unit": "MeV/c"}
    return ParsedSpectrum(_histogram(edges, weights, mass), ("momentum", resolved))


def _histogram(edges: Floats, weights: Floats, mass: float) -> Spectrum:
    first, last = np.flatnonzero(weights)[[0, -1]]
    _beta_gamma(edges[first + 1] / 2, mass)
    highest = _beta_gamma(edges[last + 1], mass)
    used = np.maximum(edges[first : last + 2] / mass, limits.BETA_GAMMA[0])
    if used[0] > highest * (1 - _NARROWEST):
        return Line(highest)
    return Histogram(used, weights[first : last + 1] / weights.max())
