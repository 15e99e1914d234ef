"""Which column of a table of events holds which quantity. What is certain is taken, and the rest refused."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dimusim.events.io.source import ReadOptions
from dimusim.inputs.headings import split_heading
from dimusim.inputs.units import LENGTH, MASS, MOMENTUM, TIME, Dimension, parse_unit
from dimusim.support.constants import LIGHT_UM_PER_NS
from dimusim.support.errors import InputError, located, suggest

# Each quantity's names, in lower case and without punctuation.
_NAMES = {
    **{f"p{axis}": f"p{axis} momentum{axis} mom{axis}" for axis in "xyz"},
    "pt": "pt",
    "eta": "eta η",
    "phi": "phi phirad φ",
    **{
        a: f"{a} v{a} {a}0 start{a} {a}start vertex{a} {a}vertex vtx{a} {a}vtx prod{a} {a}prod" for a in "xyz"
    },
    "time": "t time t0 vt ct starttime tstart vertext tvertex prodt tprod globaltime",
    "mass": "m mass",
    "weight": "w weight weights wgt wght eventweight evtweight genweight mcweight",
    "pdg_id": "pdg pdgid pdgcode pid",
    "event": "event eventnumber eventid evt",
    "status": "status statuscode generatorstatus genstatus",
    "mother": "genpartidxmother m1",  # its row within the event, from 0
}
_ALSO_PASSED_ON = ("time", "status", "mother")
_NO_UNIT = Dimension("plain number", "", "1", {})
CARTESIAN, COLLIDER, VERTEX = ("px", "py", "pz"), ("pt", "eta", "phi"), ("x", "y", "z")
_DIMENSIONS = dict.fromkeys((*CARTESIAN, "pt"), MOMENTUM) | dict.fromkeys(VERTEX, LENGTH) | {"mass": MASS}
NONE = "none"  # in events.columns, it leaves a quantity out


@dataclass(frozen=True)
class ColumnMap:
    """`found` gives each quantity's column, and the factor to MeV or um. A time becomes c t."""

    found: dict[str, tuple[str, float]]
    others: tuple[str, ...]  # they pass on to the records

    def describe(self) -> str:
        """What was understood, so that a column that was not recognised shows."""
        text = ", ".join(f"{quantity} from {column!r}" for quantity, (column, _) in self.found.items())
        if self.found.keys().isdisjoint(VERTEX):
            text += "; no vertex, so all atoms start at the origin"
        if "weight" not in self.found:
            text += "; no weights"
        return text + f"; not used: {_listed(self.unused)}" * bool(self.unused)

    @property
    def unused(self) -> list[str]:
        return [name for name in self.others if name not in dict(self.found.values())]


def find_columns(headings: Sequence[str], selection: ReadOptions) -> ColumnMap:
    """Read a table's headings, such as "px (GeV)", "px [MeV/c]" or "px_gev"."""
    if twice := [name for name in dict.fromkeys(headings) if headings.count(name) > 1]:
        raise InputError(f"two columns are headed {twice[0]!r}. Give each its own name.")
    named = _named_by_user(headings, selection)
    quantum_numbers = {"m"} if {"n", "l"} <= set(headings) else set()  # there, m is no mass
    free = [one for one in headings if one not in {*named.values(), *quantum_numbers}]
    columns: dict[str, str] = {}
    for quantity in _NAMES:
        heading = named.get(quantity) or _recognised(quantity, free, columns.get("pdg_id", ""))
        if heading and heading != NONE:
            columns[quantity] = heading

    used, unused = (CARTESIAN, COLLIDER) if columns.keys() >= set(CARTESIAN) else (COLLIDER, CARTESIAN)
    if not columns.keys() >= set(used):
        raise InputError(
            f"has no columns px, py and pz, nor pt, eta and phi, among {_listed(headings)}. "
            'Name them under [events], as in columns = { px = "...", py = "...", pz = "..." }.'
        )
    if "y" not in named and _is_bare(columns.get("y"), "y") and not columns.keys() >= set(VERTEX):
        raise InputError(
            f"the column {columns['y']!r} may be a rapidity or a position. Say which under [events], with "
            f'columns = {{ y = "none" }} or columns = {{ y = "{columns["y"]}" }}.'
        )
    if "mass" in columns and _name_and_unit(columns["mass"], MASS)[1] is None:
        # The mass is only checked, so that a wrong unit here can end in nothing but a refusal.
        selection = replace(selection, mev_per_unit=_factor(used[0], columns[used[0]], selection))
    if "time" in columns and "time" not in named and not _time_unit(columns["time"], selection):
        del columns["time"]  # without a unit, t may as well be Mandelstam's
    found = {one: (name, _factor(one, name, selection)) for one, name in columns.items() if one not in unused}
    taken = {name for one, (name, _) in found.items() if one not in _ALSO_PASSED_ON}
    return ColumnMap(found, tuple(name for name in headings if name not in taken))


def _named_by_user(headings: Sequence[str], selection: ReadOptions) -> dict[str, str]:
    named = {}
    given = {"weight": selection.weight} if selection.weight else {}
    for quantity, name in (given | dict(selection.columns)).items():
        named[quantity] = NONE if name.lower() == NONE and name not in headings else name
        if named[quantity] not in (*headings, NONE):
            key = f"events.columns.{quantity}" if quantity in selection.columns else "events.weight"
            mend = suggest(name, headings, f"It has {_listed(headings)}.")
            raise InputError(f"has no column {name!r}, which {key} names. {mend}")
    return named


def _recognised(quantity: str, free: Sequence[str], code_heading: str) -> str | None:
    """The one heading that names a quantity.

    A status and a mother may have the prefix of the codes' column.
    """
    dimensions, names = (
        (TIME, LENGTH) if quantity == "time" else (_DIMENSIONS.get(quantity),),
        _NAMES[quantity].split(),
    )
    if quantity in ("status", "mother"):
        prefix = re.sub(
            "|".join(f"{name}$" for name in _NAMES["pdg_id"].split()),
            "",
            _name_and_unit(code_heading, None)[0],
        )
        names = [prefix + name for name in names if prefix or name != "m1"] + names * (quantity == "status")
    matches = [
        one for one in free if any(_name_and_unit(one, dimension)[0] in names for dimension in dimensions)
    ]
    if quantity == "weight":  # W is also a mass, which stands beside Q2 in a lepton's kinematics
        beside_q2 = any(_name_and_unit(one, None)[0] == "q2" for one in free)
        matches = [one for one in matches if not _has_unit_of(one, MASS) and not (one == "W" and beside_q2)]
    if len(matches) > 1 and quantity in ("y", "weight", "time"):  # a single letter gives way to a fuller name
        matches = [one for one in matches if not _is_bare(one, quantity[0])] or matches
    if len(matches) > 1 and quantity not in _ALSO_PASSED_ON[1:]:
        raise InputError(
            f"both {matches[0]!r} and {matches[1]!r} could be {quantity}. "
            f'Choose under [events], with columns = {{ {quantity} = "{matches[0]}" }}.'
        )
    return matches[0] if matches else None


def _is_bare(heading: str | None, letter: str) -> bool:
    return heading is not None and heading.strip().lower() == letter


def _has_unit_of(heading: str, dimension: Dimension) -> bool:
    unit = _name_and_unit(heading, dimension)[1]
    return unit is not None and dimension.factor(unit) is not None


def _time_unit(heading: str, selection: ReadOptions) -> float | None:
    """In um of c t. A time may be given as a length."""
    units = [_name_and_unit(heading, one)[1] for one in (TIME, LENGTH) if _has_unit_of(heading, one)]
    if (unit := units[0] if units else selection.time_unit) is None:
        return None
    seconds = TIME.factor(unit)
    return seconds * 1e9 * LIGHT_UM_PER_NS if seconds else parse_unit(unit, LENGTH)[0]


def _name_and_unit(heading: str, dimension: Dimension | None) -> tuple[str, str | None]:
    heading = re.sub(r"^(.+)_([^_]+)_([xyz])$", r"\1_\3_\2", heading.strip())  # as in momentum_mev_x
    name, unit = split_heading(heading, dimension or _NO_UNIT)
    return re.sub(r"[\W_]", "", name).lower(), unit


def _factor(quantity: str, heading: str, selection: ReadOptions) -> float:
    if quantity == "time":
        if (factor := _time_unit(heading, selection)) is None:
            raise InputError(
                f"the column {heading!r} has no unit. Name it like {f'{heading}_ns'!r}, or give "
                'time_unit = "ns" under [events] in the scenario.'
            )
        return factor
    dimension = _DIMENSIONS.get(quantity)
    unit = _name_and_unit(heading, dimension)[1]
    if dimension is None:
        if unit is not None and unit.lower() not in ("1", "-", "rad") and quantity != "weight":
            raise InputError(
                f"the column {heading!r} cannot be read in {unit!r}. Give plain numbers, or radians."
            )
        return 1.0
    key, example = ("length_unit", "mm") if dimension is LENGTH else ("momentum_unit", "GeV")
    given = selection.um_per_unit if dimension is LENGTH else selection.mev_per_unit
    if unit is not None:
        with located(f"column {heading!r}"):
            stated = parse_unit(unit, dimension)[0]
        if given not in (None, stated):
            raise InputError(f"the heading {heading!r} contradicts events.{key}. Keep one of them.")
        return stated
    if given is None:
        raise InputError(
            f"the column {heading!r} has no unit. Name it like {f'{heading}_{example}'!r}, "
            f'or give {key} = "{example}" under [events] in the scenario.'
        )
    return given


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20])) + f" and {len(names) - 20} more" * (len(names) > 20)
