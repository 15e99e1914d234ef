"""The hash behind every random number: SplitMix64 (Steele, Lea and Flood).

The k-th number of a stream is mix(key + k GOLDEN), so any of them can be drawn without those before it. These
functions take one number or an array, and the Monte Carlo compiles them into its kernels.
"""

from typing import Any

from numpy import float64, uint64

GOLDEN = uint64(0x9E3779B97F4A7C15)
_ONE = float64(1).view(uint64)


def mix(z: Any) -> Any:
    """SplitMix64's hash: 64 random bits from a 64-bit counter."""
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


def uniform(bits: Any) -> Any:
    """A number strictly between 0 and 1, from the leading 52 of 64 random bits."""
    return uint64((bits >> uint64(12)) | _ONE).view(float64) - (1 - 2.0**-53)


def draw_offset(draw: int) -> uint64:
    """What to add to a key to skip this many of its numbers."""
    return uint64(draw * int(GOLDEN) % 2**64)
