"""Random numbers that depend on an atom's key alone, and choices from tables of probabilities."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dimusim.support.arrays import Flags, Floats, Ints
from dimusim.support.hashing import draw_offset, mix, uniform


@dataclass(frozen=True)
class Draws:
    """A stream of random numbers for each atom. A draw is addressed by its number."""

    keys: Ints

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, atoms: Ints | Flags | slice) -> Self:
        return type(self)(self.keys[atoms])

    def branch(self, number: int) -> Self:
        """Streams that are independent of these, and of every other branch."""
        return type(self)(self.bits(2**32 + number))

    def after(self, steps: Ints) -> Self:
        """A branch whose number differs from atom to atom."""
        return type(self)(mix(self.keys ^ mix(steps.astype(np.uint64))))

    def uniform(self, number: int) -> Floats:
        """One draw for each atom, strictly between 0 and 1."""
        return uniform(self.bits(number))

    def uniforms(self, number: int, count: int) -> Floats:
        """The draws from `number` on, with shape (count, atom)."""
        return np.array([self.uniform(number + offset) for offset in range(count)])

    def bits(self, number: int) -> Ints:
        """The 64 bits of a draw."""
        return mix(self.keys + draw_offset(number + 1))


def cumulative(weights: Floats) -> Floats:
    """The running shares along the last axis, which end in exactly 1."""
    sums = np.cumsum(weights, axis=-1, dtype=float)
    return np.asarray(sums / sums[..., -1:])


def choose_columns(shares: Floats, rows: Ints, uniform: Floats) -> Ints:
    """For each of `rows` of the running `shares`, the first column that reaches its uniform number.

    All atoms bisect in step, so that their waits for memory overlap.
    """
    flat, width = shares.ravel(), shares.shape[-1]
    first = rows * width
    place = first.copy()
    while width > 1:
        half = width // 2
        place += half * (flat[half - 1 :].take(place) < uniform)
        width -= half
    return np.asarray(place - first)


def groups(labels: Ints) -> list[tuple[int, Ints]]:
    """Each label that occurs, with its positions. Labels are from 0 to 65535."""
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    counts = np.bincount(labels)
    ends = np.cumsum(counts)
    return [
        (label, order[ends[label] - counts[label] : ends[label]]) for label in np.flatnonzero(counts).tolist()
    ]
