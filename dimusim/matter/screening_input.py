"""Screening models from what a user writes: a name, Yukawa terms, a table, or one of those per element."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dimusim.inputs.forms import Form, listed, match_form
from dimusim.inputs.headings import missing_unit, unit_factor, without_markup
from dimusim.inputs.numbers import parse_number, require_range
from dimusim.inputs.tables import read_table
from dimusim.inputs.text import input_path
from dimusim.inputs.units import WAVE_NUMBER, parse_quantity, parse_unit
from dimusim.matter.elements import find_element, symbol
from dimusim.matter.materials import atomic_number
from dimusim.matter.screening import (
    NAMED_MODELS,
    SELF_CONSISTENT_MODELS,
    NamedScreening,
    Screening,
    TabulatedScreening,
    YukawaSum,
)
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, located

_FORMS = {
    "yukawa": Form(("amplitudes", "exponents")),
    "file": Form(("file",), ("unit", "variable", "decimal")),
    "table": Form(("q", "f", "unit")),
}
_EXPONENTS_PER_A0 = (1e-6, 1e6)


@dataclass(frozen=True)
class ScreeningChoice:
    """Which model each element gets."""

    default: Screening | None
    by_element: tuple[tuple[int, Screening], ...] = ()

    def for_element(self, z: int) -> Screening:
        model = dict(self.by_element).get(z, self.default)
        if model is None:
            raise InputError(f'no screening is given for {symbol(z)}. Add it, or add default = "moliere".')
        model.require_element(z)
        return model

    def _entries(self) -> dict[str, Screening]:
        named = {symbol(z): model for z, model in self.by_element}
        return named | ({"default": self.default} if self.default else {})

    def to_input(self) -> Any:
        entries = {name: model.to_input() for name, model in self._entries().items()}
        return entries if self.by_element else entries["default"]

    @property
    def is_statistical(self) -> bool:
        """Whether every element gets a named model that knows nothing of its shells, as Moliere's."""
        return all(
            isinstance(model, NamedScreening) and model.name not in SELF_CONSISTENT_MODELS
            for model in self._entries().values()
        )

    @property
    def label(self) -> str:
        entries = self._entries().items()
        return ", ".join(
            f"{name}: {model.label}" if self.by_element else model.label for name, model in entries
        )


def parse_screening(value: object, folder: Path = Path()) -> ScreeningChoice:
    """File names are relative to `folder`."""
    names = [str(key).lower() for key in value] if isinstance(value, Mapping) else []
    # "f" is a key of the table form as well as fluorine.
    if "q" in names or not any(name == "default" or find_element(name) for name in names):
        return ScreeningChoice(_parse_model(value, folder))
    assert isinstance(value, Mapping)
    models: dict[int, Screening] = {}
    for name, model in value.items():
        with located(name):
            models[0 if str(name).lower() == "default" else atomic_number(name)] = _parse_model(model, folder)
    return ScreeningChoice(models.pop(0, None), tuple(sorted(models.items())))


def _parse_model(value: object, folder: Path) -> Screening:
    if isinstance(value, os.PathLike):
        value = {"file": value}
    if not isinstance(value, Mapping):
        name = re.sub(r"[ _–]", "-", str(value).strip()).replace("è", "e")
        return NamedScreening(choose(name, NAMED_MODELS, "screening model"))
    form, keys = match_form(value, _FORMS)
    if form == "yukawa":
        return _yukawa_sum(keys)
    if form == "file":
        return _from_file(input_path(keys["file"], folder), keys)
    q, f = (np.array([parse_number(item) for item in listed(keys, name)]) for name in "qf")
    if len(q) != len(f):
        raise InputError(f"q has {len(q)} values and f has {len(f)}. Give one f for each q.")
    return _tabulated(q * parse_unit(str(keys["unit"]), WAVE_NUMBER)[0], f)


def _yukawa_sum(keys: Mapping[str, Any]) -> YukawaSum:
    amplitudes = tuple(parse_number(value) for value in listed(keys, "amplitudes"))
    exponents = tuple(parse_quantity(value, WAVE_NUMBER) for value in listed(keys, "exponents"))
    if len(amplitudes) != len(exponents):
        raise InputError(f"{len(amplitudes)} amplitudes for {len(exponents)} exponents. Give one of each.")
    if abs(sum(amplitudes) - 1) > 1e-4:
        raise InputError(
            f"the amplitudes sum to {sum(amplitudes):g}. Make it 1: the nucleus is bare at r = 0."
        )
    for exponent in exponents:
        require_range(exponent, _EXPONENTS_PER_A0, "an exponent", "1/a0")
    return YukawaSum(amplitudes, exponents)


def _from_file(path: Path, keys: Mapping[str, Any]) -> TabulatedScreening:
    table = read_table(path, keys.get("decimal"))
    with located(path):
        columns = [column for column in table.columns if not column.is_text]
        if len(columns) != 2:
            raise InputError(f"{len(columns)} columns. Give two: q (or x) and f.")
        argument, form_factor = columns[:: -1 if columns[0].heading.lower().startswith("f") else 1]
        # Tables of f(x), x = sin(theta)/lambda = q/(4 pi), are as common as tables of f(q).
        named = re.match(
            r"(q|x|sin)(?![a-z])(?!\W*(\^|\*\*)?2|\s*/\W*4)", without_markup(argument.heading).lower()
        )
        headed = named and ("q" if named[1] == "q" else "x")
        if keys.get("variable", headed) is None:
            raise InputError(
                'the first column may be q or x = sin(theta)/lambda. Head it "q (1/angstrom)" or '
                '"x (1/angstrom)", or give variable = "q" or "x".'
            )
        scale = 4 * np.pi if choose(keys.get("variable", headed), "qx", "variable") == "x" else 1.0
        factor = unit_factor(argument.heading, WAVE_NUMBER, keys.get("unit"))
        if factor is None:
            raise missing_unit(argument.index, WAVE_NUMBER)
        return _tabulated(table.numbers(argument) * factor * scale, table.numbers(form_factor))


def _tabulated(q: Floats, f: Floats) -> TabulatedScreening:
    order = np.argsort(q)
    q, f = q[order], f[order]
    if q[0] != 0 or f[0] <= 0:
        raise InputError("the table must start at q = 0, where f = Z. Add that row, and remove negative q.")
    if np.any(np.diff(q) == 0):
        raise InputError("a value of q stands twice. Keep one row for each.")
    if f.max() > f[0] * (1 + 1e-6):
        raise InputError(f"f rises to {f.max():g}, above f(0) = {f[0]:g}. Give the atomic form factor.")
    if f[-1] > f[0] / 4 or np.sum(f < f[0] * (1 - TabulatedScreening.SMALLEST_DEFICIT)) < 5:
        raise InputError("the table is too short. Give five or more rows, on until f is below Z/4.")
    return TabulatedScreening(tuple(q.tolist()), tuple(f.tolist()))
