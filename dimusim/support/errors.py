"""Exceptions and warnings, and the helpers that word them."""

import importlib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self


def misspelt_word(word: str, known: Iterable[str]) -> str | None:
    """The one known word that `word` misspells. A similar word is none: "beta" is not "beta_gamma"."""
    names, typed = list(known), _letters(word[:100])
    close = [name for name in names if _letters(name) == typed]
    if not close and len(typed) > 3:
        alike = (name for name in names if re.findall(r"\d", name) == re.findall(r"\d", typed))
        close = [name for name in alike if is_one_slip_from(typed, _letters(name))]
    return close[0] if len(close) == 1 else None


def is_one_slip_from(typed: str, word: str) -> bool:
    """Whether at most one letter is missing, added or changed, or two neighbours are swapped."""
    shorter = min(len(typed), len(word))
    same = next((i for i in range(shorter) if typed[i] != word[i]), shorter)
    a, b = typed[same:], word[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def _letters(word: str) -> str:
    return re.sub(r"[\s_-]", "", word.lower())


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the mend."""


class MissingExtraError(InputError, ImportError):
    """An optional library is not installed."""


class SolverError(ArithmeticError):
    """A solver has failed a check of its own, and its numbers are withheld. The input is not at fault."""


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
    """One sentence that offers the known word which `word` misspells, or else all of them."""
    names = list(known)
    if meant := misspelt_word(str(word), names):
        return f"Did you mean {meant!r}?"
    return otherwise or f"Use one of: {', '.join(names)}."


def choose(value: object, known: Iterable[str], what: str) -> str:
    """The member of `known` that `value` names, in any letter case."""
    names = list(known)
    for name in names:
        if isinstance(value, str) and value.strip().lower() == name.lower():
            return name
    raise InputError(f"unknown {what} {value!r}. {suggest(value, names)}")


def optional_import(module: str, extra: str = "analysis") -> Any:
    """A module from one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise missing_extra(module, extra) from None


def missing_extra(library: str, extra: str) -> MissingExtraError:
    mend = f'In the source folder, run: pip install ".[{extra}]"'
    return MissingExtraError(f"this needs {library}, which is not installed. {mend}")


class RankedWarning(str):
    """The text of a warning or a note. To users it is a plain string.

    Warnings of one `kind` say the same thing with other numbers, and the highest `severity` is the worst of
    them. Severities of different kinds are never compared.
    """

    kind: str
    severity: float

    def __new__(cls, text: str, kind: str | None = None, severity: float = 0.0) -> Self:
        warning = super().__new__(cls, text)
        warning.kind, warning.severity = str(text) if kind is None else kind, float(severity)
        return warning


def as_ranked(text: str) -> RankedWarning:
    """The text as a ranked warning. Plain text is a kind of its own."""
    return text if isinstance(text, RankedWarning) else RankedWarning(text)


def worst_of_each(texts: Iterable[str]) -> tuple[str, ...]:
    """The most severe warning of each kind, in the order in which the kinds first appear."""
    worst: dict[str, RankedWarning] = {}
    for warning in map(as_ranked, texts):
        if warning.kind not in worst or warning.severity > worst[warning.kind].severity:
            worst[warning.kind] = warning
    return tuple(worst.values())
