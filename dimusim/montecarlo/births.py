"""The birth of a beam's atoms: their states, their momenta and where they start."""

from functools import lru_cache

import numpy as np
from numpy import uint64
from numpy.polynomial import polynomial

from dimusim.model.births import BirthRates
from dimusim.model.flight import Flight
from dimusim.model.outcomes import ABOVE_N_MAX
from dimusim.model.spectrum import Line, Spectrum
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Births, Momenta, Superpositions
from dimusim.support.arrays import Floats, Ints
from dimusim.support.jit import kernel

_CELLS = 1024
_TERMS = 6
_TOLERANCE = 1e-13  # relative


class QuantileTable:
    """The shares from 0 to 1 are cut into even cells, each with a polynomial in the place within it.

    Where that misses the tolerance, in the tails and at the steps of a histogram, the spectrum is asked.
    """

    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum = spectrum
        places = np.linspace(
            0, 1, 2 * _TERMS - 1
        )  # every other one fixes the polynomial, and the rest check it
        exact = spectrum.quantile(((np.arange(_CELLS)[:, None] + places) / _CELLS).ravel()).reshape(
            _CELLS, -1
        )
        self._terms = np.zeros((_CELLS, _TERMS))
        # Lagrange's form, summed here: a library's solver would give other last bits on other processors.
        for place, values in zip(places[::2], exact.T[::2], strict=True):
            others = np.setdiff1d(places[::2], place)
            self._terms += np.outer(
                values - exact[:, 0], polynomial.polyfromroots(others) / np.prod(place - others)
            )
        self._terms[:, 0] = exact[:, 0]
        error = np.abs(polynomial.polyval(places, self._terms.T) - exact)
        self._terms[~np.all(error <= _TOLERANCE * exact, axis=1)] = np.nan

    def quantile(self, share: Floats) -> Floats:
        """As `Spectrum.quantile`, for shares below 1."""
        beta_gamma = np.empty(len(share))
        _evaluate(self._terms, share, beta_gamma)
        untabulated = np.flatnonzero(np.isnan(beta_gamma))
        beta_gamma[untabulated] = self._spectrum.quantile(share[untabulated])
        return beta_gamma


@kernel
def _evaluate(terms: Floats, share: Floats, values: Floats) -> None:
    for i in range(len(share)):
        cell = uint64(np.int64(share[i] * _CELLS))
        place, value = share[i] * _CELLS - np.int64(cell), 0.0
        for power in range(_TERMS - 1, -1, -1):
            value = value * place + terms[cell, power]
        values[i] = value


_quantile_table = lru_cache(maxsize=8)(QuantileTable)


def beam_atoms(flight: Flight, keys: Ints) -> tuple[Atoms, Floats | float]:
    """The atoms with these keys, and their beta gamma."""
    state = initial_states(flight.initial, keys)
    births = (
        None
        if flight.produced is None
        else sample_births(flight.produced, flight.paths_um, flight.births, keys)
    )
    superpositions = (
        initial_superpositions(flight.channels.n_max, any(flight.fields), len(keys))
        if flight.is_coherent
        else None
    )
    if isinstance(flight.spectrum, Line):
        return Atoms(keys, state, None, births, superpositions), flight.spectrum.beta_gamma
    beta_gamma = sample_beta_gamma(flight.spectrum, keys)
    return Atoms(
        keys, state, Momenta(*flight.media[0].weights(beta_gamma)), births, superpositions
    ), beta_gamma


def sample_beta_gamma(spectrum: Spectrum, keys: Ints) -> Floats:
    return _quantile_table(spectrum).quantile(streams.uniforms(keys, streams.MOMENTUM_DRAW))


def sample_births(shares: Floats, paths_um: Floats, rates: BirthRates | None, keys: Ints) -> Births:
    """A layer and a depth for each key. Without `rates`, the depths are even."""
    layer, share = _sample(shares, keys, streams.LAYER_DRAW), streams.uniforms(keys, streams.DEPTH_DRAW)
    is_even = rates is None or all(map(rates.is_even, range(len(shares))))
    return Births(
        layer, paths_um.take(layer) * share if rates is None or is_even else rates.depth_um(layer, share)
    )


def initial_states(shares: Floats, keys: Ints) -> Ints:
    """A state for each key. The last of the shares is that above n_max: those atoms start in its sink."""
    state, states = _sample(shares, keys, streams.STATE_DRAW), len(shares) - 1
    if shares[-1]:
        state[state == states] += ABOVE_N_MAX
    return state


def initial_superpositions(
    n_max: int, has_field: bool, atoms: int, axes: Floats | None = None
) -> Superpositions:
    """Room for the state vectors of newborn atoms."""
    return Superpositions.none_yet(atoms, n_max**2 if has_field else (n_max + 1) // 2, axes)


def _sample(shares: Floats, keys: Ints, draw: int) -> Ints:
    """An index into `shares` for each key, with those probabilities."""
    possible = np.flatnonzero(shares).astype(np.uint16)
    if len(possible) == 1:
        return np.full(len(keys), possible[0])
    return possible[np.searchsorted(np.cumsum(shares[possible])[:-1], streams.uniforms(keys, draw))]
