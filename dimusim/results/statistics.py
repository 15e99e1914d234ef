"""Errors and intervals of counts, which stay honest when a count is 0 or all of the atoms."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import InputError


def binomial_error(counts: Ints, atoms: int) -> Floats:
    """One standard deviation, with half a count added to each side (Agresti and Coull)."""
    return np.sqrt((counts + 0.5) * (atoms - counts + 0.5) / (atoms + 1.0) ** 3)


def binomial_interval(counts: Ints | Floats, atoms: int, confidence: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's, which covers at the stated rate or better for any probability."""
    tail, hits, misses = tail_probability(confidence), counts.astype(float), (atoms - counts).astype(float)
    low = np.where(hits > 0, special.betaincinv(_positive(hits), misses + 1, tail), 0.0)
    high = np.where(misses > 0, special.betainccinv(hits + 1, _positive(misses), tail), 1.0)
    return low, high


def binomial_tails(counts: Ints | Floats, atoms: int, probability: Floats) -> tuple[Floats, Floats]:
    """The chances of at least and of at most these counts."""
    hits, misses, p = counts.astype(float), (atoms - counts).astype(float), np.clip(probability, 0, 1)
    at_least = np.where(hits > 0, special.betainc(_positive(hits), misses + 1, p), 1.0)
    at_most = np.where(misses > 0, special.betaincc(hits + 1, _positive(misses), p), 1.0)
    return at_least, at_most


@dataclass(frozen=True)
class AtomCounts:
    """Atoms that did something which each can do only once."""

    counts: Ints
    atoms: int

    def error(self) -> Floats:
        return binomial_error(self.counts, self.atoms)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        return binomial_interval(self.counts, self.atoms, confidence)

    def tails(self, expected: Floats) -> tuple[Floats, Floats]:
        return binomial_tails(self.counts, self.atoms, expected)


def _positive(counts: Floats) -> Floats:
    """The beta function has no value at 0, where its result is not used."""
    return np.where(counts > 0, counts, 1.0)


def tail_probability(confidence: float) -> float:
    """The chance that a central interval leaves on each side."""
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence!r}. Use a probability between 0 and 1, such as 0.95.")
    return (1 - confidence) / 2


# Errors and intervals of X-ray yields. One atom can emit a line several times, so they are not binomial.
#
# With k the photons of one atom, the Monte Carlo tallies S1 = sum k and S2 = sum k^2 over its N atoms.
# docs/methods.md gives the measured coverage.


@dataclass(frozen=True)
class PhotonCounts:
    """Photons whose spread between the atoms was measured."""

    photons: Ints
    squares: Ints
    atoms: int

    def error(self) -> Floats:
        """The standard error of the mean, with half an atom of no photon and half an atom of one added.

        If no atom emits twice, this is the binomial error.
        """
        size = self.atoms + 1.0
        return np.sqrt(((self.squares + 0.5) / size - ((self.photons + 0.5) / size) ** 2) / size)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """Clopper and Pearson's for bunches of photons. For a rare line without repeats, just theirs."""
        tail, atoms = tail_probability(confidence), self.atoms
        bunches, size = _as_bunches(self.photons, self.squares)
        low = size * binomial_interval(np.minimum(bunches, atoms), atoms, confidence)[0]
        bunches, size = _as_bunches(*self._with_unseen_atom())
        high = size * binomial_interval(np.minimum(bunches - 1, atoms), atoms, confidence)[1]
        is_common, shape, origin = self._gamma_law()
        return low, np.maximum(high, is_common * (origin + special.gammainccinv(shape, tail)) / (atoms + 1))

    def tails(self, expected: Floats) -> tuple[Floats, Floats]:
        """The chances of at least and of at most so many photons, if `expected` is the true yield."""
        atoms = self.atoms
        bunches, size = _as_bunches(self.photons, self.squares)
        at_least = binomial_tails(np.minimum(bunches, atoms), atoms, expected / size)[0]
        bunches, size = _as_bunches(*self._with_unseen_atom())
        at_most = binomial_tails(np.minimum(bunches - 1, atoms), atoms, expected / size)[1]
        is_common, shape, origin = self._gamma_law()
        by_gamma_law = special.gammaincc(shape, np.maximum(expected * (atoms + 1) - origin, 0))
        return at_least, np.maximum(at_most, is_common * by_gamma_law)

    def _with_unseen_atom(self) -> tuple[Floats, Floats]:
        """S1 and S2 with one more atom, which an upper limit must allow for.

        It emits a bunch, and up to one photon more if repeats were seen or the line is common.
        """
        extra = np.where(self.squares > self.photons, 1.0, np.minimum(3 * self.photons / self.atoms, 1))
        emitted = _as_bunches(self.photons, self.squares)[1] + extra
        return self.photons + emitted, self.squares + emitted**2

    def _gamma_law(self) -> tuple[Floats, Floats, Floats]:
        """Where most atoms emit; and the shape and origin of a law for S1 with the skew of a Poisson count.

        If nearly every atom gave one photon, bunches cap the yield near 1, although a few may give two.
        """
        total, squares = self._with_unseen_atom()
        variance = np.maximum(squares - total**2 / (self.atoms + 1), 0.5)
        return (2 * self.photons > self.atoms).astype(float), variance, total - variance


def _as_bunches(photons: Ints | Floats, squares: Ints | Floats) -> tuple[Floats, Floats]:
    """S1^2/S2 atoms with S2/S1 photons each, and none from the rest, have the same mean and variance."""
    size = np.maximum(squares, 1) / np.maximum(photons, 1)
    return photons / size, size


@dataclass(frozen=True)
class GeometricPhotonCounts:
    """Photons from a file of format 1, which has no squares. Each atom's are taken as geometric."""

    photons: Ints
    atoms: int

    def error(self) -> Floats:
        mean = (self.photons + 0.5) / self.atoms
        return np.sqrt(mean * (1 + mean) / self.atoms)

    def interval(self, confidence: float) -> tuple[Floats, Floats]:
        """The exact interval of the negative binomial distribution, which a sum of geometric ones has."""
        tail, photons = tail_probability(confidence), self.photons.astype(float)
        low = np.where(photons > 0, special.betaincinv(np.maximum(photons, 1), self.atoms, tail), 0.0)
        high = special.betainccinv(photons + 1, self.atoms, tail)
        return low / (1 - low), high / (1 - high)

    def tails(self, expected: Floats) -> tuple[Floats, Floats]:
        photons, repeat = self.photons.astype(float), np.maximum(expected, 0) / (1 + expected)
        at_least = np.where(photons > 0, special.betainc(np.maximum(photons, 1), self.atoms, repeat), 1.0)
        return at_least, special.betaincc(photons + 1, self.atoms, repeat)
