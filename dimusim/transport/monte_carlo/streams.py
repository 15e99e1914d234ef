"""Random numbers as a function of (seed, atom, layer, draw), so that no order of work can change them.

Each atom's stream is SplitMix64 (Steele, Lea and Flood) from a hashed key. All of this is branch-free
arithmetic, which the compiler turns into vector instructions.
"""

from typing import Any

import numpy as np
from numpy import float64, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.jit import compiled, kernel

GOLDEN = uint64(0x9E3779B97F4A7C15)
_ONE, _ROOT_HALF = float64(1).view(uint64), float64(0.5**0.5).view(uint64)
_TWO_TO_52 = float64(2.0**52).view(uint64)
_MANTISSA = uint64(2**52 - 1)
_LN_2 = float(np.log(2))


@compiled
def mix(z: Any) -> Any:
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@compiled
def layer_offset(layer: int) -> Any:
    """What to add to a key to reach a layer's part of the stream. The first part is for the birth."""
    return (uint64(layer + 1) << uint64(32)) * GOLDEN


@compiled
def uniform(bits: Any) -> float:
    """Strictly between 0 and 1."""
    return uint64((bits >> uint64(12)) | _ONE).view(float64) - (1 - 2.0**-53)


@compiled
def exponential(bits: Any) -> float:
    """-ln(uniform), to 1e-15. A call to the C library's logarithm would not be vectorised."""
    shifted = float64(uniform(bits)).view(uint64) + (_ONE - _ROOT_HALF)
    exponent = uint64((shifted >> uint64(52)) | _TWO_TO_52).view(float64) - (2.0**52 + 1023)
    mantissa = uint64((shifted & _MANTISSA) + _ROOT_HALF).view(float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return -2 * s * (even + z * odd) - exponent * _LN_2  # ln(mantissa) = 2 artanh(s)


def seed_words(seed: int) -> Ints:
    """Two words that are unrelated for neighbouring seeds."""
    return np.random.SeedSequence(seed).generate_state(2, uint64)


@kernel
def atom_keys(words: Ints, first: int, count: int) -> Ints:
    keys = np.empty(count, uint64)
    start, mask = words[0], words[1]
    for i in range(count):
        keys[i] = mix(mix(start + uint64(first + i) * GOLDEN) ^ mask)
    return keys


@kernel
def birth_uniforms(keys: Ints, draw: int) -> Floats:
    values = np.empty(len(keys))
    shift = uint64(draw) * GOLDEN
    for i in range(len(keys)):
        values[i] = uniform(mix(keys[i] + shift))
    return values
