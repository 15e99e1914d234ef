"""The package's one exception and one warning, and helpers that word them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the mend."""


class ModelWarning(UserWarning):
    """The calculation ran, but outside the range where the model or its error estimate is trusted."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix `place` to every line of an InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{place}: {line}" for line in str(error).splitlines())) from None


def suggest(word: object, known: Iterable[str], otherwise: str | None = None) -> str:
    """One sentence that offers the nearest known word, or else all of them."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower()[:100], by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return otherwise or f"Use one of: {', '.join(by_lower_case.values())}."


def choose(value: object, known: Iterable[str], what: str) -> str:
    """The member of `known` that `value` names, in any letter case."""
    names = list(known)
    for name in names:
        if isinstance(value, str) and value.strip().lower() == name.lower():
            return name
    raise InputError(f"unknown {what} {value!r}. {suggest(value, names)}")
