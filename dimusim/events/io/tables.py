"""Tables with a row for each atom: which column holds which quantity, and what arrays, CSV and ROOT share."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dimusim.events.io.hepmc2 import SYSTEM
from dimusim.events.io.hepmc3 import BEAM, escaped, flight_lines
from dimusim.events.io.source import (
    DEFAULT_CODE,
    MEV_PER_GEV,
    UM_PER_MM,
    AtomText,
    EventBlock,
    EventCounts,
    EventUnits,
    Header,
    Incoming,
    ReadOptions,
)
from dimusim.events.io.text_events import as_lines
from dimusim.inputs.headings import split_heading
from dimusim.inputs.units import LENGTH, MASS, MOMENTUM, Dimension, parse_unit
from dimusim.results.propagation import Columns
from dimusim.support.arrays import Floats, Ints
from dimusim.support.errors import InputError, located, suggest

# Each quantity's names, in lower case and without punctuation.
_NAMES = {
    **{f"p{axis}": f"p{axis} momentum{axis} mom{axis}" for axis in "xyz"},
    "pt": "pt",
    "eta": "eta",
    "phi": "phi phirad",
    **{
        a: f"{a} v{a} {a}0 start{a} {a}start vertex{a} {a}vertex vtx{a} {a}vtx prod{a} {a}prod" for a in "xyz"
    },
    "mass": "m mass",
    "weight": "w weight weights wgt eventweight evtweight genweight mcweight",
    "pdg_id": "pdg pdgid pdgcode pid",
    "event": "event eventnumber eventid evt",
}
_NO_UNIT = Dimension("plain number", "", "1", {})
CARTESIAN, COLLIDER, VERTEX = ("px", "py", "pz"), ("pt", "eta", "phi"), ("x", "y", "z")
_DIMENSIONS = dict.fromkeys((*CARTESIAN, "pt"), MOMENTUM) | dict.fromkeys(VERTEX, LENGTH) | {"mass": MASS}


@dataclass(frozen=True)
class ColumnMap:
    """`found` gives each quantity's column, and the factor to MeV or um."""

    found: dict[str, tuple[str, float]]
    others: tuple[str, ...]

    def describe(self) -> str:
        """What was understood, so that a column that was not recognised shows."""
        text = ", ".join(f"{quantity} from {column!r}" for quantity, (column, _) in self.found.items())
        if self.found.keys().isdisjoint(VERTEX):
            text += "; no vertex, so all atoms start at the origin"
        if "weight" not in self.found:
            text += "; no weights"
        return text + f"; not used: {_listed(self.others)}" * bool(self.others)


def find_columns(headings: Sequence[str], selection: ReadOptions) -> ColumnMap:
    """Read a table's headings, such as "px (GeV)", "px [MeV/c]" or "px_gev"."""
    if twice := [name for name in dict.fromkeys(headings) if headings.count(name) > 1]:
        raise InputError(f"two columns are headed {twice[0]!r}. Give each its own name.")
    quantum_numbers = {"m"} if {"n", "l"} <= set(headings) else set()  # there, m is no mass
    columns, free = (
        {},
        [one for one in headings if one not in {*selection.columns.values(), *quantum_numbers}],
    )
    for quantity, names in _NAMES.items():
        if (named := selection.columns.get(quantity)) is not None:
            if named not in headings:
                mend = suggest(named, headings, f"It has {_listed(headings)}.")
                raise InputError(f"has no column {named!r}, which events.columns.{quantity} names. {mend}")
            columns[quantity] = named
            continue
        matches = [one for one in free if _name_and_unit(one, _DIMENSIONS.get(quantity))[0] in names.split()]
        if len(matches) > 1:
            raise InputError(
                f"both {matches[0]!r} and {matches[1]!r} could be {quantity}. "
                f'Choose under [events], with columns = {{ {quantity} = "{matches[0]}" }}.'
            )
        columns |= dict.fromkeys([quantity], matches[0]) if matches else {}
    used, unused = (CARTESIAN, COLLIDER) if columns.keys() >= set(CARTESIAN) else (COLLIDER, CARTESIAN)
    if not columns.keys() >= set(used):
        raise InputError(
            f"has no columns px, py and pz, nor pt, eta and phi, among {_listed(headings)}. "
            'Name them under [events], as in columns = { px = "...", py = "...", pz = "..." }.'
        )
    if "mass" in columns and _name_and_unit(columns["mass"], MASS)[1] is None:
        # The mass is only checked, so that a wrong unit here can end in nothing but a refusal.
        selection = replace(selection, mev_per_unit=_factor(used[0], columns[used[0]], selection))
    found = {one: (name, _factor(one, name, selection)) for one, name in columns.items() if one not in unused}
    taken = {name for name, _ in found.values()}
    return ColumnMap(found, tuple(name for name in headings if name not in taken))


def _name_and_unit(heading: str, dimension: Dimension | None) -> tuple[str, str | None]:
    heading = re.sub(r"^(.+)_([^_]+)_([xyz])$", r"\1_\3_\2", heading.strip())  # as in momentum_mev_x
    name, unit = split_heading(heading, dimension or _NO_UNIT)
    return re.sub(r"[\W_]", "", name).lower(), unit


def _factor(quantity: str, heading: str, selection: ReadOptions) -> float:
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


HEADER = Header("hepmc3", "W Default\n", ("Default",))


class TableBlock:
    """Rows of atoms. In an event file each becomes an event of its own."""

    def __init__(
        self, atoms: Incoming, others: Columns, place: Callable[[int], str], counts: EventCounts
    ) -> None:
        self.atoms, self.place, self._others, self._event_counts = atoms, place, others, counts

    def units(self) -> EventUnits:
        return EventUnits(*(np.full(len(self.atoms), value) for value in (MEV_PER_GEV, UM_PER_MM, 0.0)))

    def columns(self) -> Columns:
        return self._others

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        atoms = self.atoms
        attributes = [""] * len(atoms)
        for name, values in self._others.items():
            lines = (f"\nA 0 {name} {escaped(str(value))}" * (value != "") for value in values.tolist())
            attributes = [before + line for before, line in zip(attributes, lines, strict=True)]
        columns = (
            atoms.event.tolist(),
            atoms.pdg_id.tolist(),
            atoms.weight.tolist(),
            as_lines(atoms.momentum_mev / MEV_PER_GEV),
            as_lines(atoms.start_um / UM_PER_MM + 0.0),  # which turns -0.0 into 0.0
        )
        rows = zip(flown, attributes, *columns, strict=True)
        texts = [(row[2], _event(*row)) for row in rows if row[0].share]
        self._event_counts.events_written += len(texts)
        return texts


def _event(
    atom_text: AtomText, attributes: str, number: int, code: int, weight: float, momentum: str, start: str
) -> str:
    """The event of one row as HepMC3 text, in GeV and mm."""
    numbers = f"{momentum} {atom_text.energy_and_mass}"
    atom, vertices, lines = 1, 0, ""
    if start != "0.0 0.0 0.0":  # HepMC3 cannot read a vertex that nothing enters
        atom, vertices = 2, 1
        lines = f"\nP 1 0 {SYSTEM} {numbers} {BEAM}\nV -1 0 [1] @ {start} 0.0"
    lines += f"\nP {atom} {-vertices} {code} {numbers} {atom_text.status}"
    own_attributes, flight, vertices, particles = flight_lines(atom, atom_text, vertices, atom)
    head = f"E {number} {vertices} {particles}\nU GEV MM\nW {weight * atom_text.share!r}"
    return f"{head}{attributes}{own_attributes}{lines}{flight}\n"


def table_block(
    table: Columns,
    layout: ColumnMap,
    selection: ReadOptions,
    place: Callable[[int], str],
    counts: EventCounts,
    events: Ints | None = None,
) -> TableBlock:
    """The atoms among a table's rows, which are added to the counts. `place` names a row of `table`.

    Without a column for them, the events' numbers are `events`, or else count the rows from 1.
    """
    values = {quantity: table[name] for quantity, (name, _) in layout.found.items()}
    count = len(next(iter(values.values())))
    for quantity in {"pdg_id", "event"} & values.keys():
        values[quantity] = _whole(values[quantity], quantity, place)
    values.setdefault("event", counts.events + 1 + np.arange(count) if events is None else events)
    rows = np.arange(count)
    if "pdg_id" in values:
        rows = np.flatnonzero(np.isin(values["pdg_id"], selection.codes))
        if len(rows) == 0 and counts.events == counts.events_without_atoms:
            codes, times = np.unique(values["pdg_id"], return_counts=True)
            counts.codes.update(dict(zip(codes.tolist(), times.tolist(), strict=True)))
    elif len(selection.codes) > 1:
        raise InputError(
            "has no column pdg_id to tell the codes of beam.particle apart. Add it, or name one code."
        )
    counts.events += count
    counts.events_without_atoms += count - len(rows)
    chosen = rows if len(rows) < count else slice(None)

    def column(quantity: str, otherwise: float = math.nan) -> Floats:
        if quantity not in values:
            return np.full(len(rows), otherwise)
        return values[quantity][chosen].astype(float) * layout.found[quantity][1]

    if "pt" in values:
        pt, phi = column("pt"), column("phi")
        with np.errstate(all="ignore"):  # what is not finite is refused later, with its row
            momentum = [pt * np.cos(phi), pt * np.sin(phi), pt * np.sinh(column("eta"))]
    else:
        momentum = [column(quantity) for quantity in CARTESIAN]
    only_code = selection.codes[0] if selection.codes else DEFAULT_CODE
    atoms = Incoming(
        pdg_id=values["pdg_id"][chosen] if "pdg_id" in values else np.full(len(rows), only_code),
        momentum_mev=np.column_stack(momentum),
        start_um=np.column_stack([column(quantity, 0.0) for quantity in VERTEX]),
        weight=column("weight", 1.0),
        mass_mev=column("mass") if "mass" in values else None,
        event=values["event"][chosen],
    )
    others = {_plain(name): table[name][chosen] for name in layout.others if name in table}
    return TableBlock(atoms, others, lambda row: place(int(rows[row])), counts)


def _whole(values: Floats | Ints, quantity: str, place: Callable[[int], str]) -> Ints:
    if values.dtype.kind == "f" and len(
        bad := np.flatnonzero((values != np.rint(values)) | ~(abs(values) < 2**63))
    ):
        raise InputError(f"{place(int(bad[0]))}: its {quantity} is {values[bad[0]]}. Give a whole number.")
    return values.astype(np.int64)


def _plain(heading: str) -> str:
    """A name that every output format takes."""
    return re.sub(r"\W+", "_", heading, flags=re.ASCII).strip("_") or "unnamed"


ROWS = 2**16  # of a block
_VECTORS = {"momentum_mev": CARTESIAN, "start_um": VERTEX}
_SCALARS = ("weight", "pdg_id", "event")


class Arrays:
    """{"momentum_mev": [N, 3], "start_um": [N, 3], "weight": [N], "pdg_id": [N], "event": [N]}.

    Only the momenta are needed. For any of the others, one value may serve all atoms.
    """

    def __init__(self, arrays: Mapping[str, Any], selection: ReadOptions) -> None:
        self.header, self.counts, self.trailer, self.understood = HEADER, EventCounts(), "", ""
        self._selection = selection
        for key in arrays:
            if key not in (known := [*_VECTORS, *_SCALARS]):
                raise InputError(f"source: unknown array {key!r}. {suggest(key, known)}")
        if "momentum_mev" not in arrays:
            raise InputError('source: the momenta are missing. Give {"momentum_mev": an array [N, 3]}.')
        momentum = _numbers(arrays, "momentum_mev")
        if momentum.ndim != 2 or momentum.shape[1] != 3 or len(momentum) == 0:
            raise InputError(f"source: momentum_mev has the shape {momentum.shape}. Give [N, 3], with N > 0.")
        self._count, self._table = len(momentum), Columns()
        for key in arrays:
            values = self._spread(_numbers(arrays, key), key)
            self._table |= (
                dict(zip(_VECTORS[key], values.T, strict=True)) if key in _VECTORS else {key: values}
            )

    def _spread(self, values: NDArray[Any], key: str) -> NDArray[Any]:
        one = (3,) if key in _VECTORS else ()
        if values.shape not in ((self._count, *one), one):
            raise InputError(f"source: {key} has the shape {values.shape}. Give {[self._count, *one]}.")
        return np.broadcast_to(values, (self._count, *one))

    def share_read(self) -> float:
        return self.counts.events / self._count

    def blocks(self) -> Iterator[EventBlock]:
        layout = ColumnMap({name: (name, 1.0) for name in self._table}, ())
        for first in range(0, self._count, ROWS):
            table = {name: values[first : first + ROWS] for name, values in self._table.items()}
            yield table_block(table, layout, self._selection, _namer(first), self.counts)


def _namer(first: int) -> Any:
    return lambda row: f"row {first + row}"


def _numbers(arrays: Mapping[str, Any], key: str) -> NDArray[Any]:
    if hasattr(arrays[key], "units"):
        raise InputError(f"source: {key} carries units. Give plain numbers, in the unit of its name.")
    try:
        values = np.asarray(arrays[key])
    except (ValueError, TypeError):
        values = np.array(None)
    if values.dtype.kind not in "fiu":
        raise InputError(f"source: {key} is not an array of real numbers. Give one.")
    return values
