"""Errors and intervals of counts, which stay honest when a count is 0 or all of the atoms."""

import numpy as np
from scipy import special

from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import InputError


def binomial_error(counts: Ints, atoms: int) -> Floats:
    """One standard deviation, with half a count added to each side (Agresti and Coull)."""
    return np.sqrt((counts + 0.5) * (atoms - counts + 0.5) / (atoms + 1.0) ** 3)


def binomial_interval(counts: Ints, atoms: int, confidence: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, which covers at the stated rate or better for any probability."""
    tail, hits, misses = _tail(confidence), counts.astype(float), (atoms - counts).astype(float)
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1), misses + 1, tail), 0.0)
    high = np.where(misses > 0, special.betainccinv(hits + 1, np.maximum(misses, 1), tail), 1.0)
    return low, high


def photon_error(counts: Ints, atoms: int) -> Floats:
    """An atom can emit a line again. Its photons are taken as geometrically distributed."""
    mean = (counts + 0.5) / atoms
    return np.sqrt(mean * (1 + mean) / atoms)


def photon_interval(counts: Ints, atoms: int, confidence: float) -> tuple[Floats, Floats]:
    """The exact interval of the negative binomial distribution, which a sum of geometric ones has."""
    tail, photons = _tail(confidence), counts.astype(float)
    low = np.where(photons > 0, special.betaincinv(np.maximum(photons, 1), atoms, tail), 0.0)
    high = special.betainccinv(photons + 1, atoms, tail)
    return low / (1 - low), high / (1 - high)


def binomial_p_value(counts: Ints, atoms: int, probability: Floats) -> Floats:
    """The two-sided chance of a count as far from its expectation."""
    hits, misses, p = counts.astype(float), (atoms - counts).astype(float), np.clip(probability, 0, 1)
    at_least = np.where(hits > 0, special.betainc(np.maximum(hits, 1), misses + 1, p), 1.0)
    at_most = np.where(misses > 0, special.betaincc(hits + 1, np.maximum(misses, 1), p), 1.0)
    return np.minimum(2 * np.minimum(at_least, at_most), 1)


def _tail(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence!r}. Use a probability between 0 and 1, such as 0.95.")
    return (1 - confidence) / 2
