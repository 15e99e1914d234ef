"""A momentum spectrum from a file of bins: what each column holds, and where the edges lie."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dimusim.inputs.forms import listed
from dimusim.inputs.headings import missing_unit, split_heading, unit_factor, without_markup, words_of
from dimusim.inputs.numbers import rounded
from dimusim.inputs.tables import Column, NumberTable, is_numeric, read_table
from dimusim.inputs.units import MOMENTUM
from dimusim.scenario.kinematics import VARIABLES, momentum_mev, parse_variable, rest_value
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, located

AXIS_ROLES = ("centre", "low", "high", "width")
WEIGHT_ROLES = ("weight", "density")
ROLES = (*AXIS_ROLES, *WEIGHT_ROLES, "error", "ignore")
COLUMNS_HINT = 'Say what each column holds, as in columns = ["low", "high", "weight", "ignore"].'

# Each pattern is matched against whole words of a heading.
_ERROR = (
    r"\w*err(ors?)?(plus|minus|low|high|up|down)?|stat\w*|syst?|systematic\w*"
    r"|unc(ert\w*)?|rms|std\w*|var(iance)?|sumw2|sumwx2?|e[xy][lh]?|d[ny]|±|sqrt|fehler"
)
_WEIGHT = (
    r"weights?|counts?|entries|events?|evts|atoms|n|n(events|evt|ev|atoms)|num(ber)?|yields?"
    r"|share|fraction|content|sumw|w|y|values?|prob\w*|rate|intensity|freq\w*|flux|percent\w*|%"
)
_EDGES = {
    "low": r"lo|low|lower|min|minimum|from|start|left|begin|von",
    "high": r"hi|high|up|upper|max|maximum|to|end|stop|right|bis",
    "width": r"width|d[pex]|delta[pe]?|δ[pe]?",
}
_VARIABLES = {
    "kinetic_energy": r"kinetic|kineticenergy|kin|[et]kin|ekine|[et]k|ke|k|t|tlab",
    "energy": r"total|totalenergy|etot(al)?|tot",
    "beta_gamma": r"betagamma|bg|βγ",
    "gamma": r"gamma|γ",  # noqa: RUF001
    "momentum": r"p|momentum|momenta|mom|plab|ptot|pz|pc|pbeam|impuls(ion)?",
}
_BARE_ENERGY = r"e|energy|elab|ebeam"
_OTHER_QUANTITIES = r"[eé]nerg|[kc]in\b|mass|veloc|speed|eta\b|rapid|angle|rigid|time|length"
_NEUTRAL = (
    r"bins?|edges?|cent(er|re|ral)s?|mid(dle|point)?|mean|x"
    r"|z|lab|beam|of|the|atom|dimuonium|value|bound|limit|\d+"
)


@dataclass(frozen=True)
class Meaning:
    """`variable` is that of an axis, or the one that a density is taken in. None if the heading is silent."""

    column: Column
    role: str  # one of ROLES, or "unknown"
    variable: str | None = None
    ambiguity: str | None = None  # why the heading cannot be taken at its word
    is_per_logarithm: bool = False


def meaning_of(column: Column) -> Meaning:
    heading = without_markup(column.heading)
    all_words = words_of(heading)
    if (_has(_ERROR, all_words) and not _derivative(heading)) or re.search(r"(^| )[-+]$|\+/?-", heading):
        return Meaning(column, "error")
    if _has(r"\w*err(or)?s?|stat|syst?|unc\w*", all_words):
        return Meaning(column, "error")
    if _has(r"cumul\w*|cdf|integral|log|log10|ln", all_words) and not _derivative(heading):
        return Meaning(column, "unknown", ambiguity="it is cumulative or logarithmic")
    if density := _density(column, heading, all_words):
        return density
    return axis_meaning(column)


def axis_meaning(column: Column) -> Meaning:
    """What a column holds, if its heading names neither an error nor a density."""
    name, unit = split_heading(column.heading, MOMENTUM)
    has_unit = unit is not None and MOMENTUM.factor(unit) is not None
    edge_words = "|".join(_EDGES[role] for role in ("low", "high"))
    name = re.sub(rf"(?i)\b(p|x|e|t|ekin|etot|bin)({edge_words}|cent(?:er|re)|mid|\d)\b", r"\1 \2", name)
    words = words_of(
        re.sub(r"(?i)beta[ _*]*gamma", "betagamma", name if has_unit else f"{name} {unit or ''}")
    )
    role = next((role for role, pattern in _EDGES.items() if _has(pattern, words)), None)
    is_transverse = _has(r"pt|et|transverse|perp", words) or re.search(r"(?i)\b[pe][_ ]t\b", name)
    variables = [variable for variable, pattern in _VARIABLES.items() if _has(pattern, words)]
    if "momentum" in variables and variables != ["momentum"] and not _has("kinetic|energy", words):
        variables = ["momentum"]  # "total momentum"
    if not has_unit and not role and _has(_WEIGHT, words) and not _has(r"bin|momentum|energy", words[:1]):
        return Meaning(column, "weight")
    if not has_unit and _has(r"content|counts?|entries|weights?", words):
        return Meaning(column, "weight")
    is_energy = _has(_BARE_ENERGY, words)
    if not (
        has_unit or role or variables or is_energy or is_transverse or _has(r"x|cent(er|re)s?|edges?", words)
    ):
        return Meaning(column, "unknown")
    known = "|".join([*_EDGES.values(), *_VARIABLES.values(), _BARE_ENERGY, _NEUTRAL])
    is_per_c = has_unit and str(unit).lower().endswith("c")
    ambiguity = None
    if is_transverse:
        ambiguity = "it is headed as a transverse quantity, and the atoms' whole momentum is needed"
    elif is_energy and not variables:
        ambiguity = "a column is headed as an energy, which may be kinetic or total"
    elif is_per_c and variables[:1] not in ([], ["momentum"]):
        ambiguity = "its heading names an energy, but its unit is that of a momentum"
    elif not variables and not is_per_c and not all(re.fullmatch(known, word) for word in words):
        ambiguity = "its heading names neither a momentum nor an energy"
    role = role or ("low" if _has("edges?", words) else "centre")
    return Meaning(column, role, variables[0] if variables and not ambiguity else None, ambiguity)


def _has(pattern: str, words: list[str]) -> bool:
    return any(re.fullmatch(pattern, word) for word in words)


def _derivative(heading: str) -> re.Match[str] | None:
    """The parts of "1/N dN/dp": what stands before the derivative, and what follows its stroke."""
    bare = re.sub(r"[\s()_^*]", "", re.sub(r"\s*\[.*|\s+\([^()]*(eV|EV).*", "", heading)).lower()
    return re.fullmatch(r"(.*?)d[23]?(?:n|[σφγ]|sig|sigma|phi|[a-z]{1,6})/(d.+)", bare)


def _density(column: Column, heading: str, words: list[str]) -> Meaning | None:
    if derivative := _derivative(heading):
        factor, per = derivative.groups()
        match = re.search(r"d(log10|log|ln|lg)?(p(?!t|hi|erp)|e(?!t(?!ot))|t(?!h))", per)
        if match is None or re.search(r"(?<![a-z])(p|e|t|pt)(?![a-z])|pi", factor):
            ambiguity = "it is not a plain density in momentum or energy"
            return Meaning(column, "density", ambiguity=ambiguity)
        variable = "momentum" if match[2] == "p" else "energy"
        return Meaning(column, "density", variable, is_per_logarithm=match[1] is not None)
    per_energy = r"(?i)(/|\bper[ _])[\s(\[]*([\d.,]+\s*|\S+\s+)*[kMGT]?eV|eV(/c)?\)?\s*(\^|\*\*)?\(?[-−]1"
    is_per_energy = re.search(per_energy, heading.replace("_", " ")) is not None
    is_axis = _has(
        "|".join([*_VARIABLES.values(), *_EDGES.values(), _BARE_ENERGY, "x|pt|cent(er|re)"]), words
    )
    has_count = _has(_WEIGHT + "|1|[munpf]b|sig|sigma", words)
    if _has(r"density|pdf|dnd[pet]", words) or re.match(r"f\([pET]\)", heading):
        return Meaning(column, "density")
    return Meaning(column, "density") if is_per_energy and (has_count or not is_axis) else None


def infer_meanings(table: NumberTable) -> list[Meaning]:
    """One for each column, none of them "unknown". Position decides only what no heading does."""
    meanings = [meaning_of(column) for column in table.columns]
    has_weight = any(one.role in WEIGHT_ROLES and not one.column.is_text for one in meanings)
    for index, one in enumerate(meanings):
        is_unknown, words = one.role == "unknown", words_of(one.column.heading)
        if (one.column.is_text and (is_unknown or (has_weight and one.role in WEIGHT_ROLES))) or (
            index == 0 and len(meanings) > 2 and _is_row_number(one.column, meanings[1].column)
        ):
            meanings[index] = replace(one, role="ignore")
        elif is_unknown and has_weight and words in (["sigma"], ["σ"]):
            meanings[index] = replace(one, role="error")
    unknown = [i for i, one in enumerate(meanings) if one.role == "unknown"]
    weights = [i for i, one in enumerate(meanings) if one.role in WEIGHT_ROLES]
    axes = [i for i, one in enumerate(meanings) if one.role in AXIS_ROLES]
    if not weights and unknown and (len(unknown) == 1 or not axes):
        weights = [unknown.pop()]
        meanings[weights[0]] = replace(meanings[weights[0]], role="weight")
    has_both_edges = {"low", "high"} <= {meanings[i].role for i in axes}
    for index in unknown:
        one = meanings[index]
        is_label = bool(axes) and index < axes[0] and not any(map(is_numeric, one.column.cells))
        if weights and axes and (index > weights[0] or has_both_edges or is_label):
            meanings[index] = replace(one, role="ignore")
        elif weights and not axes and index < weights[0]:
            is_named = re.search(_OTHER_QUANTITIES, one.column.heading.lower())
            ambiguity = "its heading names neither a momentum nor an energy" if is_named else None
            meanings[index] = replace(one, role="centre", ambiguity=one.ambiguity or ambiguity)
        else:
            raise InputError(f"{one.column.label} may hold edges, weights or errors. {COLUMNS_HINT}")
    return meanings


def _is_row_number(column: Column, following: Column) -> bool:
    is_counter = re.fullmatch(
        r"(?i)\W*(i?bin|i|idx|index|row|no|nr|id|unnamed: 0)?\W*(no|number|index)?\W*", column.heading
    )
    if is_counter is None or not following.heading or not all(cell.isdecimal() for cell in column.cells):
        return False
    return bool(column.heading) or sorted(map(int, column.cells))[-1] <= len(column.cells)


def bin_edges(
    table: NumberTable, axes: Mapping[str, Meaning], variable: str, keys: Mapping[str, Any], at_rest: float
) -> tuple[Floats, Floats]:
    """The low and the high edge of each row's bin, in the file's variable, and in MeV where it has a unit."""
    factors: list[float | None] = [1.0] * len(axes)
    if "gamma" not in variable:
        factors = [unit_factor(one.column.heading, MOMENTUM, keys.get("unit")) for one in axes.values()]
    shared = next((factor for factor in factors if factor), None)
    if shared is None:
        raise missing_unit(next(iter(axes.values())).column.index, MOMENTUM)
    values = [
        table.numbers(one.column) * (f or shared) for one, f in zip(axes.values(), factors, strict=True)
    ]
    if not np.isfinite(values).all():
        raise InputError("a value is not finite in MeV. Check the unit.")
    if len(values) == 1:
        return _around_centres(values[0], table.lines, at_rest)
    if "width" in axes:
        values = _from_widths(values[0], values[1], is_centre="centre" in axes)
    low, high = np.array([[rounded(x) for x in column] for column in np.sort(values, axis=0)])
    order = np.argsort(low)
    before, after = high[order[:-1]], low[order[1:]]
    # Edges that were computed, or printed in full, meet only within their rounding.
    meet = np.abs(after - before) <= (1e-2 if "width" in axes else 1e-6) * (high - low)[order[:-1]]
    high[order[:-1][meet]] = after[meet]
    if "first" in axes and len(low) > 1 and not meet.any():
        labels = " and ".join(one.column.label for one in axes.values())
        raise InputError(f"{labels} may be edges, but no two bins meet. {COLUMNS_HINT}")
    is_bad = (low >= high)[order] | np.append(False, after < high[order[:-1]])
    if is_bad.any():
        raise InputError(
            f"line {table.lines[order[is_bad.argmax()]]}: the bin is empty, negative or overlaps another. "
            "Give each bin once, with its low edge and its high edge."
        )
    return low, high


def _from_widths(places: Floats, widths: Floats, is_centre: bool) -> list[Floats]:
    """Beside centres, a column such as "dp" may be the width, half of it, or an error: the bins must meet."""
    if not is_centre:
        return [places, places + widths]
    order = np.argsort(places)
    for half in (widths / 2, widths):
        low, high = places - half, places + half
        if len(places) == 1 or np.any(np.abs(low[order[1:]] - high[order[:-1]]) <= 1e-2 * half[order[1:]]):
            return [low, high]
    raise InputError(f"with these widths no two bins meet, so they may be errors. {COLUMNS_HINT}")


def _around_centres(centres: Floats, lines: list[int], at_rest: float) -> tuple[Floats, Floats]:
    """Edges halfway between the centres. The outermost bins are symmetric."""
    if len(centres) < 2:
        raise InputError("the widths of the bins are not known. Give (low edge, high edge, weight).")
    order = np.argsort(centres)
    rising = centres[order]
    if not np.all(np.diff(rising) > 0):
        raise InputError(
            f"line {lines[order[np.diff(rising).argmin() + 1]]}: this bin stands twice. Keep one."
        )
    padded = np.concatenate([[2 * rising[0] - rising[1]], rising, [2 * rising[-1] - rising[-2]]])
    edges, rank = (padded[1:] + padded[:-1]) / 2, np.argsort(order)
    low, high = edges[:-1][rank], edges[1:][rank]
    return np.where(centres >= at_rest, np.maximum(low, at_rest), low), high


FILE_KEYS = ("unit", "variable", "columns", "decimal", "table")
_SYNONYMS = {"center": "centre", "counts": "weight", "weights": "weight"}


class Bins(NamedTuple):
    edges_mev: Floats  # of the momentum, in MeV/c
    weights: Floats  # the number of atoms in each bin
    reading: str  # how the file was understood


def read_spectrum(path: Path, keys: Mapping[str, Any], mass_mev: float) -> Bins:
    """`keys` are those of FILE_KEYS that stand beside the file's name."""
    table = read_table(path, keys.get("decimal"), keys.get("table"))
    with located(path):
        _refuse_unread_heading(table, keys)
        meanings = _stated_meanings(table, keys) if "columns" in keys else infer_meanings(table)
        weight = _the_weight(meanings)
        variable, axes = _axes([one for one in meanings if one.role in AXIS_ROLES], keys.get("variable"))
        low, high = bin_edges(table, axes, variable, keys, rest_value(variable, mass_mev))
        weights, lines = table.numbers(weight.column), np.array(table.lines)
        if weights.min() < 0:
            raise InputError(f"line {lines[weights.argmin()]}: the weight is negative. Give 0 or more.")
        is_impossible = (low < rest_value(variable, mass_mev)) & (weights > 0)
        if is_impossible.any():
            raise InputError(
                f"line {lines[is_impossible.argmax()]}: the bin begins below the {VARIABLES[variable]} of an "
                f"atom at rest, {rest_value(variable, mass_mev):.6g}. Check the variable and its unit."
            )
        if weight.role == "density":
            weights = weights * _widths(low, high, variable, weight, mass_mev)
    low, high = (np.array([rounded(p) for p in momentum_mev(x, variable, mass_mev)]) for x in (low, high))
    edges = np.union1d(low, high)
    filled = np.zeros(len(edges) - 1)  # gaps between the rows hold no atoms
    filled[np.searchsorted(edges, low[high > low])] = weights[high > low]
    return Bins(edges, filled, _reading(path, table, variable, axes, weight))


def _refuse_unread_heading(table: NumberTable, keys: Mapping[str, Any]) -> None:
    """Position is not trusted if the text above the numbers says something that no heading does."""
    has_header = any(column.heading for column in table.columns)
    has_variable = "variable" in keys or any(meaning_of(column).variable for column in table.columns)
    for line in table.preamble[-20 : -1 if has_header else None]:
        if not has_header and "columns" not in keys and re.search(r"(?i)/d[pet]\b|\berr|[(\[]\w?eV", line):
            raise InputError(
                f"the line {line[:80]!r} does not give one heading to each column. {COLUMNS_HINT}"
            )
        if not has_variable and re.search(
            r"(?i)kinetic|e_?kin|e_?tot|total energy|energy spec|^\W*energy", line
        ):
            raise InputError(
                f"the line {line[:80]!r} speaks of an energy, but no column is headed as one. Give "
                'variable = "momentum", "kinetic_energy" or "total_energy" beside the file\'s name.'
            )


def _stated_meanings(table: NumberTable, keys: Mapping[str, Any]) -> list[Meaning]:
    with located("columns"):
        roles = [choose(role, (*ROLES, *_SYNONYMS), "kind of column") for role in listed(keys, "columns")]
        columns = (
            table.columns if len(roles) == len(table.columns) else [c for c in table.columns if not c.is_text]
        )
        if len(roles) != len(columns):
            raise InputError(f"{len(roles)} entries for {len(table.columns)} columns. Give one for each.")
    roles = [_SYNONYMS.get(role, role) for role in roles]
    return [
        replace(axis_meaning(column), role=role)
        if role in AXIS_ROLES
        else replace(meaning_of(column), role=role, ambiguity=None)
        for column, role in zip(columns, roles, strict=True)
    ]


def _the_weight(meanings: list[Meaning]) -> Meaning:
    weights = [one for one in meanings if one.role in WEIGHT_ROLES]
    if len(weights) != 1:
        found = " and ".join(one.column.label for one in weights)
        cause = f"{found} may each hold the weights" if weights else "no column holds the weights"
        raise InputError(f"{cause}. {COLUMNS_HINT}")
    if weights[0].ambiguity:
        raise InputError(
            f"{weights[0].column.label} gives no weights: {weights[0].ambiguity}. Give counts, or dN/dp."
        )
    return weights[0]


def _axes(axes: list[Meaning], stated: object) -> tuple[str, dict[str, Meaning]]:
    """The variable of the bins, and the columns that place them, by role."""
    named = list(dict.fromkeys(one.variable for one in axes if one.variable))
    variable = (
        parse_variable(stated)
        if stated is not None
        else min(named or ["momentum"], key=list(VARIABLES).index)
    )
    if named and variable not in named:
        raise InputError(
            f"the headings name the {VARIABLES[named[0]]}, and not the {VARIABLES[variable]}. Keep one."
        )
    axes = [one for one in axes if one.variable in (None, variable)]
    if named and any(one.role == "centre" and one.variable for one in axes):  # another quantity beside it
        axes = [one for one in axes if one.role != "centre" or not one.ambiguity]
    for one in axes:
        if one.ambiguity and stated is None:
            raise InputError(
                f'{one.ambiguity} ({one.column.label}). Head it "p", "kinetic energy" or "total energy", '
                'or give variable = "momentum", "kinetic_energy" or "total_energy" beside the file\'s name.'
            )
    roles = [one.role for one in axes]
    if roles in (["centre", "centre"], ["low", "low"], ["centre", "high"]):
        return variable, {"first": axes[0], "second": axes[1]}
    by_role = {one.role: one for one in axes}
    for needed in (("low", "high"), ("low", "width"), ("centre", "width"), ("centre",)):
        if len(by_role) == len(axes) and set(needed) <= set(by_role) and (needed[1:] or len(axes) == 1):
            return variable, {role: by_role[role] for role in needed}
    raise InputError(
        f"the widths of the bins are not known. Give their centres, or both edges. {COLUMNS_HINT}"
    )


def _widths(low: Floats, high: Floats, variable: str, density: Meaning, mass_mev: float) -> Floats:
    """The width of each bin, in the variable that the density is taken in."""
    if density.variable == "momentum" or (density.variable == "energy" and "energy" not in variable):
        low, high = (momentum_mev(x, variable, mass_mev) for x in (low, high))
        if density.variable == "energy":
            low, high = np.hypot(low, mass_mev), np.hypot(high, mass_mev)
    if not density.is_per_logarithm:
        return high - low
    if low.min() <= 0:
        raise InputError("a density per logarithm has no bin that reaches 0. Begin the first bin above it.")
    return np.log(high / low)


def _reading(
    path: Path, table: NumberTable, variable: str, axes: Mapping[str, Meaning], weight: Meaning
) -> str:
    used = [one.column for one in (*axes.values(), weight)]
    place = {"centre": "centres", "centre width": "centres and widths", "low width": "low edges and widths"}
    kind = "counts" if weight.role == "weight" else "a density, times each bin's width,"
    parts = [
        f"{path.name}: {len(table.lines)} bins in {VARIABLES[variable]}",
        f"{place.get(' '.join(axes), 'edges')} from {' and '.join(column.label for column in used[:-1])}",
        f"{kind} from {weight.column.label}",
    ]
    if ignored := [column.label for column in table.columns if column not in used]:
        parts.append(f"ignored: {', '.join(ignored[:8])}{', ...' * (len(ignored) > 8)}")
    return "; ".join(parts)
