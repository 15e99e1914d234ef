"""The keys of a result, such as "breakup" or "2P", and the states or counters that each one sums."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dimusim.atom.states import (
    all_states,
    is_label,
    level_label,
    named_shell,
    parse_states,
    state_index,
)
from dimusim.model.basis import Basis
from dimusim.model.outcomes import ABOVE_N_MAX, FIRST_ANNIHILATION, IONIZED, Channels
from dimusim.model.signals import PREFIX, Signal
from dimusim.support.arrays import Ints
from dimusim.support.errors import InputError, suggest

OUTCOMES = ("survived", "breakup", "annihilated", "constituent_decay")
HEADLINE = (*OUTCOMES, "ionized", "above_n_max", "excited")
_FORMS = f"Use one of {', '.join(HEADLINE)}, or one like 'n=3', '2P', '2P+1', 'annihilated:2S', 'xray:2-1'."


class UnknownKeyError(InputError, KeyError):
    __str__ = Exception.__str__  # KeyError would put the message in quotes


class Selection(NamedTuple):
    is_population: bool
    indices: Ints  # among the states, or else among the counters
    is_photons: bool = False  # one atom can emit several, so that this is no probability


def level_keys(n_max: int) -> list[str]:
    return [level_label(n, l) for n in range(1, n_max + 1) for l in range(n)]


def table_keys(n_max: int, signals: Sequence[Signal] = ()) -> list[str]:
    """The keys that tables and exports show unless told otherwise."""
    return [*(one.key for one in signals), *HEADLINE, *level_keys(min(n_max, 3))]


def all_keys(n_max: int) -> list[str]:
    shells, states = [f"n={n}" for n in range(1, n_max + 1)], [state.label for state in all_states(n_max)]
    return list(
        dict.fromkeys([*HEADLINE, *shells, *level_keys(n_max), *states, *Channels(n_max).counter_names])
    )


def plain_key(key: object) -> str:
    return str(key).replace(" ", "").lower().replace("ionised", "ionized")


def key_label(key: object) -> str:
    """A key as text, also if it was given as (n, l, m)."""
    return parse_states(key)[0].label if isinstance(key, tuple) else str(key)


def chosen_keys(keys: Sequence[str] | None, default: Sequence[str]) -> list[str]:
    """The keys that a user asked for, or else the `default` ones."""
    return (
        [keys]
        if isinstance(keys, str)
        else [key_label(key) for key in (default if keys is None or len(keys) == 0 else keys)]
    )


def select(key: object, n_max: int) -> Selection:
    n = Basis(n_max).n
    text = plain_key(key)
    if text in ("survived", "excited"):
        return Selection(True, np.flatnonzero(n > (text == "excited")))
    if text == "breakup":
        return Selection(False, np.array([IONIZED, ABOVE_N_MAX]))
    if text == "annihilated":
        return Selection(False, FIRST_ANNIHILATION + np.arange(n_max))
    if shell := named_shell(text):
        _require_shell(key, shell, n_max)
        return Selection(True, np.flatnonzero(n == shell))
    if isinstance(key, tuple) or is_label(text):
        try:
            states = parse_states(key)
        except InputError as error:
            raise UnknownKeyError(str(error)) from None
        _require_shell(key, states[0].n, n_max)
        return Selection(True, state_index(*np.array(states).T))
    counters = [name.lower() for name in Channels(n_max).counter_names]
    if text in counters:
        return Selection(False, np.array([counters.index(text)]), text.startswith("xray"))
    if parent := re.fullmatch(r"(?:annihilated|xray):(\d{1,3})(?:s|-\d+)", text):
        _require_shell(key, int(parent[1]), n_max)
    if text.startswith(PREFIX):
        find_signal(key, ())
    raise UnknownKeyError(
        f"unknown yield {key!r}. {suggest(key, [*HEADLINE, *Channels(n_max).counter_names], _FORMS)}"
    )


def find_signal(key: object, signals: Sequence[Signal]) -> Signal | None:
    """The signal that a key names; None for a key of another kind."""
    if not (text := plain_key(key)).startswith(PREFIX):
        return None
    if found := _by_plain_key(tuple(signals)).get(text):
        return found
    mend = suggest(key, [one.key for one in signals]) if signals else "Define it in a table [signal.NAME]."
    raise UnknownKeyError(f"unknown signal {key!r}. {mend}")


@lru_cache(maxsize=4)
def _by_plain_key(signals: tuple[Signal, ...]) -> dict[str, Signal]:
    return {plain_key(one.key): one for one in signals}


def counted_key(key: object, signals: Sequence[Signal]) -> object:
    """The key itself, or for a signal that of its process."""
    return signal.process if (signal := find_signal(key, signals)) else key


def process_key(key: object, n_max: int) -> str:
    """The usual spelling of a key that counts a process."""
    if plain_key(key).startswith(PREFIX) or select(key, n_max).is_population:
        raise InputError(
            f"{key!r} is no process, and so happens at no place. "
            "Use one such as annihilated, breakup, annihilated:2S or xray:2-1."
        )
    return re.sub(r"(?<=\d)s$", "S", plain_key(key))


def _require_shell(key: object, n: int, n_max: int) -> None:
    if n > n_max:
        raise UnknownKeyError(f"{key!r} lies above n_max = {n_max}. Raise physics.n_max to {n} or more.")
