"""Random numbers as a function of (seed, stream, atom, history, leg, draw): no order of work can change them.

Each history has a 64-bit key, hashed from the first four. Its numbers are those of `hashing.py`
from that key. The first 2^32 of them serve its birth, and the next 2^32 each
leg of its flight in turn. For a beam, a leg is a layer. All of this is branch-free arithmetic, which the
compiler turns into vector instructions.
"""

from typing import Any

import numpy as np
from numpy import float64, uint64

from dimusim.support.arrays import Floats, Ints
from dimusim.support.hashing import GOLDEN, draw_offset, mix, uniform
from dimusim.support.jit import compiled, kernel

_ONE, _ROOT_HALF = float64(1).view(uint64), float64(0.5**0.5).view(uint64)
_TWO_TO_52 = float64(2.0**52).view(uint64)
_MANTISSA = uint64(2**52 - 1)
_LN_2 = float(np.log(2))

# What each of the first draws decides. Code outside the Monte Carlo may use those from FIRST_FREE_DRAW on.
STATE_DRAW, LAYER_DRAW, DEPTH_DRAW, MOMENTUM_DRAW, HIGH_SHELL_DRAW, NODE_DRAW = range(6)
FIRST_FREE_DRAW = 16


@compiled
def exponential(bits: Any) -> float:
    """-ln(uniform), to 1e-15. A call to the C library's logarithm would not be vectorised."""
    s, exponent = split_uniform(bits)
    return minus_log(s, exponent)


@compiled
def split_uniform(bits: Any) -> tuple[float, float]:
    """(s, exponent) with uniform(bits) = 2^exponent (1 + s) / (1 - s), and |s| < 0.172."""
    shifted = float64(uniform(bits)).view(uint64) + (_ONE - _ROOT_HALF)
    exponent = uint64((shifted >> uint64(52)) | _TWO_TO_52).view(float64) - (2.0**52 + 1023)
    mantissa = uint64((shifted & _MANTISSA) + _ROOT_HALF).view(float64)
    return (mantissa - 1) / (mantissa + 1), exponent


@compiled
def minus_log(s: float, exponent: float) -> float:
    """-ln[2^exponent (1 + s) / (1 - s)], by the series of artanh(s)."""
    z = s * s
    z2 = z * z
    even = 1 + z2 * (1 / 5 + z2 * (1 / 9 + z2 * (1 / 13 + z2 * (1 / 17))))
    odd = 1 / 3 + z2 * (1 / 7 + z2 * (1 / 11 + z2 * (1 / 15 + z2 * (1 / 19))))
    return -2 * s * (even + z * odd) - exponent * _LN_2


def leg_offset(leg: int) -> uint64:
    """What to add to a key to reach the first number of a leg."""
    return draw_offset((leg + 1) << 32)


def seed_words(seed: int, stream: int = 0) -> Ints:
    """Two words that are unrelated for neighbouring seeds and streams. A beam has stream 0."""
    return np.random.SeedSequence(seed, spawn_key=(stream,) if stream else ()).generate_state(2, uint64)


def atom_keys(words: Ints, index: Ints) -> Ints:
    """The keys of the atoms with these indices in their stream. They are those of their first histories."""
    keys = np.empty(len(index), uint64)
    _hash_indices(keys, np.ascontiguousarray(index, np.int64), words[0], words[1])
    return keys


def history_keys(keys: Ints, histories: int) -> Ints:
    """[atom, history], from the atoms' own keys. A history's key does not depend on how many there are."""
    all_keys: Ints = mix(keys[:, None] ^ mix(np.arange(histories, dtype=uint64)))
    all_keys[:, 0] = keys
    return all_keys


def branch_keys(keys: Ints, draw: int) -> Ints:
    """The keys of further streams, which are independent of these."""
    branched: Ints = mix(keys + draw_offset(draw))
    return branched


def uniforms(keys: Ints, draw: int) -> Floats:
    """One number strictly between 0 and 1 for each of a row of keys: the one that this draw gives."""
    values = np.empty(len(keys))
    _fill_uniforms(values, np.ascontiguousarray(keys), draw_offset(draw))
    return values


@kernel
def _hash_indices(keys: Ints, index: Ints, start: Any, mask: Any) -> None:
    for i in range(len(keys)):
        keys[i] = mix(mix(start + uint64(index[i]) * GOLDEN) ^ mask)


@kernel
def _fill_uniforms(values: Floats, keys: Ints, offset: Any) -> None:
    for i in range(len(keys)):
        values[i] = uniform(mix(keys[i] + offset))
