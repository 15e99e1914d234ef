"""The heading of a column: a name, and perhaps a unit."""

import re
from collections.abc import Collection, Sequence
from itertools import count

from dimusim.inputs.units import Dimension, parse_unit
from dimusim.support.errors import InputError


def without_markup(heading: str) -> str:
    r"""$p_{\mathrm{lab}}$ becomes p_lab, and ROOT's #sigma becomes sigma."""
    heading = re.sub(r"[\\#](?:mathrm|mathit|text|rm|it|left|right)\b ?|\\[,;! ]", "", heading)
    heading = re.sub(r"[\\#]frac\{([^{}]*)\}\{([^{}]*)\}", r"\1/\2", re.sub(r"(?<=\{)d\{|\{\{", "{", heading))
    return re.sub(r"[${}\\]|#(?=[a-zA-Z])", "", heading).strip()


def split_heading(heading: str, dimension: Dimension) -> tuple[str, str | None]:
    """The name and the unit in "p (MeV)", "P [GeV] LOW", "p / MeV", "p in GeV/c" or "p_MeV".

    Text in brackets that ends the heading is returned as its unit even if it is none of `dimension`.
    """
    heading = without_markup(heading)
    brackets = list(re.finditer(r"[(\[]([^()\[\]]+)[)\]]", heading))
    for match in brackets:
        unit = re.sub(r"^in ", "", match[1].strip())
        if dimension.factor(unit) is not None:
            return f"{heading[: match.start()]} {heading[match.end() :]}".strip(" /"), unit
    for match in re.finditer(r"^|[ _/,]+", heading):
        unit = heading[match.end() :]
        for spelling in (unit, unit.replace("_", "/")):
            if dimension.factor(spelling) is not None:
                return re.sub(r"[ _]in$", "", heading[: match.start()]), spelling
    if brackets and brackets[-1].end() == len(heading):
        return heading[: brackets[-1].start()].strip(), brackets[-1][1]
    return heading, None


def unit_factor(heading: str, dimension: Dimension, given: object = None) -> float | None:
    """The size of a column's unit, from its heading or as `given` beside the file. None if neither says."""
    unit = split_heading(heading, dimension)[1]
    if given is None:
        return None if unit is None else parse_unit(unit, dimension)[0]
    factor = parse_unit(str(given), dimension)[0]
    if unit is not None and dimension.factor(unit) not in (None, factor):
        raise InputError(f"the heading {heading!r} contradicts unit = {given!r}. Keep one of them.")
    return factor


def missing_unit(column: int, dimension: Dimension) -> InputError:
    """The error for a column, counted from 0, whose unit is stated nowhere."""
    unit = dimension.example.split()[1]
    return InputError(
        f'column {column + 1} has no unit. Put "({unit})" in its heading, or give unit = "{unit}".'
    )


def words_of(name: str) -> list[str]:
    """In lower case: "BinLowEdge" and "bin_low edge" both give bin, low, edge."""
    return re.findall(r"[^\W_]+|[±%]", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def distinct_names(wanted: Sequence[str], taken: Collection[str] = ()) -> list[str]:
    """The names, with _2, _3 and so on after each that is `taken` or has come before."""
    names, used, avoided = [], set(taken), set(wanted)
    for name in wanted:
        free = (f"{name}_{number}" for number in count(2))
        names.append(name if name not in used else next(one for one in free if one not in used | avoided))
        used.add(names[-1])
    return names


def plain_names(headings: Sequence[str]) -> list[str]:
    """Distinct names of letters, digits and underscores. A heading that is one already keeps it."""
    wanted = [re.sub(r"\W+", "_", heading).strip("_") or "unnamed" for heading in headings]
    kept = {heading for heading, name in zip(headings, wanted, strict=True) if heading == name}
    changed = iter(distinct_names([b for a, b in zip(headings, wanted, strict=True) if a not in kept], kept))
    return [heading if heading in kept else next(changed) for heading in headings]
