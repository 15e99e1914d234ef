"""Bound states (n, l, m), their labels, and their order in every table."""

import operator
import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np

from dimusim.support.arrays import Ints
from dimusim.support.errors import InputError

ORBITAL_LETTERS = "SPDFGHIKLMNOQRTUVWXYZ"
_LABEL = re.compile(r"(\d{1,4})(?:([A-Z])|\((\d{1,4})\))([-+]?\d{1,4})?")


class State(NamedTuple):
    """A bound state. It compares equal to the plain tuple (n, l, m).

    Attributes:
        n: The principal quantum number, from 1.
        l: The orbital quantum number, below n.
        m: The projection of l on the flight, from -l to l.
    """

    n: int
    l: int
    m: int

    @property
    def label(self) -> str:
        """The name by which scenarios and results know it, such as "1S", "2P0" or "3D-2"."""
        suffix = "" if self.l == 0 else f"{self.m:+d}" if self.m else "0"
        return level_label(self.n, self.l) + suffix


StateLike: TypeAlias = str | Sequence[int]


def level_label(n: int, l: int) -> str:
    """Such as 2P; past the last letter, l is written out, as in 25(22)."""
    return f"{n}{ORBITAL_LETTERS[l]}" if l < len(ORBITAL_LETTERS) else f"{n}({l})"


def is_label(text: str) -> bool:
    """Whether a text has the form of a label such as "2P+1", possible or not."""
    return _match_label(text) is not None


def _match_label(text: str) -> re.Match[str] | None:
    return _LABEL.fullmatch(text.upper().replace(" ", "").replace("−", "-"))


def named_shell(text: str) -> int | None:
    """The n of a label such as "n=3", given in lower case and without spaces."""
    match = re.fullmatch(r"n=([1-9]\d{0,3})", text)
    return int(match[1]) if match else None


def parse_states(value: object) -> list[State]:
    """The states that a label or (n, l, m) names: "2P" names three, "2P+1" one."""
    n, l, m = _quantum_numbers(value)
    if n < 1:
        raise InputError(f"state {value!r} is impossible: n starts at 1. The ground state is '1S'.")
    if not 0 <= l < n:
        raise InputError(f"state {value!r} is impossible: l = {l} with n = {n}. Use l from 0 to {n - 1}.")
    if m is None:
        return [State(n, l, m) for m in range(-l, l + 1)]
    if abs(m) > l:
        raise InputError(f"state {value!r} is impossible: m = {m} with l = {l}. Use m from {-l} to {l}.")
    return [State(n, l, m)]


def parse_state(value: object, highest_n: int) -> State:
    """The one state that a label or (n, l, m) names."""
    states = parse_states(value)
    if len(states) > 1:
        raise InputError(f"{value!r} names {len(states)} states. Add m, as in {states[-1].label!r}.")
    if states[0].n > highest_n:
        raise InputError(f"state {value!r} lies above the limit. Use a state with n up to {highest_n}.")
    return states[0]


def _quantum_numbers(value: object) -> tuple[int, int, int | None]:
    if isinstance(value, str):
        match = _match_label(value)
        if match and (match[3] or match[2] in ORBITAL_LETTERS):
            l = int(match[3]) if match[3] else ORBITAL_LETTERS.index(match[2])
            return int(match[1]), l, int(match[4]) if match[4] else None
        if re.fullmatch(r"\(?\d{1,4}, *\d{1,4}, *[-+]?\d{1,4}\)?", value):
            value = [int(part) for part in value.strip("()").split(",")]
    if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str):
        try:
            n, l, m = (operator.index(number) for number in value)
        except (TypeError, ValueError):
            pass
        else:
            return n, l, m
    raise InputError(f"{value!r} is not a state. Write a label such as '1S', '2P+1' or '3D-2', or (n, l, m).")


def state_count(n_max: int) -> int:
    """The number of states (n, l, m) with n <= n_max."""
    return n_max * (n_max + 1) * (2 * n_max + 1) // 6


def state_index(n: int | Ints, l: int | Ints, m: int | Ints) -> Ints:
    """The position in a table, which is ordered by n, then l, then m, whatever its n_max."""
    return np.asarray((n - 1) * n * (2 * n - 1) // 6 + l * (l + 1) + m)


@cache
def all_states(n_max: int) -> tuple[State, ...]:
    """The states with n <= n_max, in the order of the tables."""
    return tuple(State(n, l, m) for n in range(1, n_max + 1) for l in range(n) for m in range(-l, l + 1))


@cache
def quantum_numbers(n_max: int) -> tuple[Ints, Ints, Ints]:
    """The arrays n, l and m over all states."""
    table = np.array(all_states(n_max)).T.copy()
    table.flags.writeable = False
    return table[0], table[1], table[2]


def mirror_indices(n_max: int) -> Ints:
    """For each state, the position of (n, l, -m)."""
    n, l, m = quantum_numbers(n_max)
    return state_index(n, l, -m)


def state_at(index: Ints) -> tuple[Ints, Ints, Ints]:
    """(n, l, m): the inverse of `state_index`, for any shell."""
    index = np.asarray(index, np.int64)
    n = np.cbrt(3.0 * index).astype(np.int64) + 1
    n -= state_index(n, 0, 0) > index
    n += state_index(n + 1, 0, 0) <= index
    within = index - state_index(n, 0, 0)
    l = np.sqrt(within).astype(np.int64)
    return n, l, within - l * (l + 1)
