"""Chemical elements, by symbol, name or atomic number."""

import numbers
from functools import cache

import periodictable

from dimusim.support.errors import InputError, suggest

HIGHEST_Z = 118
_OTHER_NAMES = {"aluminium": 13, "caesium": 55, "sulphur": 16, "wolfram": 74}


@cache
def element_names() -> dict[str, int]:
    """Every symbol and name, with its atomic number."""
    elements = [periodictable.elements[z] for z in range(1, HIGHEST_Z + 1)]
    return {e.symbol: e.number for e in elements} | {e.name: e.number for e in elements} | _OTHER_NAMES


def find_element(text: str) -> int | None:
    names, text = element_names(), text.strip()
    return names.get(text.capitalize()) or names.get(text.lower())


def atomic_number(target: object) -> int:
    """Z of a symbol, a name or a number."""
    if isinstance(target, str) and not target.strip().isdecimal():
        z = find_element(target)
        if z is None:
            mend = suggest(target, element_names(), "Give a symbol such as 'Al', or Z.")
            raise InputError(f"unknown element {target!r}. {mend}")
        return z
    number = float(target) if isinstance(target, str | numbers.Real) and not isinstance(target, bool) else 0.0
    if not (1 <= number <= HIGHEST_Z and number.is_integer()):
        raise InputError(f"{target!r} is not an element. Give a symbol, or Z from 1 to {HIGHEST_Z}.")
    return int(number)


def symbol(z: int) -> str:
    return str(periodictable.elements[z].symbol)


def molar_mass(z: int) -> float:
    """The standard atomic weight, in g/mol."""
    return float(periodictable.elements[z].mass)
