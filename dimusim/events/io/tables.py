"""Tables with a row for each particle: what arrays, CSV and ROOT share."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dimusim.events.io.columns import CARTESIAN, NONE, VERTEX, ColumnMap
from dimusim.events.io.compression import ENCODING
from dimusim.events.io.hepmc3 import Hepmc3Event, flight_lines
from dimusim.events.io.hepmc3_record import escaped
from dimusim.events.io.source import (
    BEAM,
    CARRIER,
    DECAYED,
    DEFAULT_CODE,
    DOCUMENTATION,
    FINAL,
    AtomText,
    EventCounts,
    EventUnits,
    EventWeights,
    Header,
    Incoming,
    InputBlock,
    ReadOptions,
)
from dimusim.events.io.text_events import as_lines
from dimusim.inputs.headings import plain_names
from dimusim.results.display import printable
from dimusim.results.propagation import Columns
from dimusim.support.arrays import Flags, Floats, Ints
from dimusim.support.constants import LIGHT_UM_PER_NS, MEV_PER_GEV, UM_PER_MM
from dimusim.support.errors import InputError, suggest

HEADER = Header("hepmc3", "W Default\n", ("Default",))


class TableBlock:
    """The atoms among some rows. An event file gets these alone, and not the table's other particles."""

    def __init__(
        self,
        atoms: Incoming,
        weights: EventWeights,
        others: Columns,
        place: Callable[[int], str],
        counts: EventCounts,
    ) -> None:
        self.atoms, self.weights, self.place = atoms, weights, place
        self._others, self._event_counts = others, counts

    def units(self) -> EventUnits:
        return EventUnits(*(np.full(len(self.atoms), value) for value in (MEV_PER_GEV, UM_PER_MM)))

    def columns(self) -> Columns:
        return self._others

    def mothers_mev(self) -> Floats:
        return np.full((len(self.atoms), 4), np.nan)

    def with_parents(self, codes: Collection[int]) -> "TableBlock":
        """Its rows have been chosen by these codes already."""
        self._event_counts.events_with_several_atoms = 0
        return self

    def parent_event(self, row: int, mass_mev: float) -> tuple[Hepmc3Event, int]:
        """A parent as an event of its own, and its number there."""
        one = self.atoms.part(slice(row, row + 1))
        energy = math.hypot(*one.momentum_mev[0], mass_mev)
        (numbers,) = as_lines(np.append(one.momentum_mev, [energy, mass_mev])[None] / MEV_PER_GEV)
        (start,) = as_lines(np.append(one.start_um, one.start_time_um)[None] / UM_PER_MM)
        head = f"E {one.event[0]} 1 2\nU GEV MM\nW {float(one.weight[0])!r}{_encoded(self._attributes[row])}"
        body = f"\nP 1 0 {CARRIER} {numbers} {BEAM}\nV -1 0 [1] @ {start}"
        body += f"\nP 2 -1 {one.pdg_id[0]} {numbers} {FINAL}"
        return Hepmc3Event(head + body, (), HEADER, is_checked=True), 2

    @cached_property
    def _attributes(self) -> list[str]:
        """The lines for each atom's further columns."""
        attributes = [""] * len(self.atoms)
        for name, values in self._others.items():
            lines = (
                f"\nA 0 {name} {escaped(printable(str(one)))}" * bool(str(one).strip())
                for one in values.tolist()
            )
            attributes = [before + line for before, line in zip(attributes, lines, strict=True)]
        return attributes

    def move_to(self, z_um: Floats) -> None:
        """A table knows no collision but the start of each event's first atom."""
        counts, start_um = self.weights.atoms, self.atoms.start_um.copy()
        first = np.repeat(np.cumsum(counts) - counts, counts)
        shift_um = np.repeat(z_um, counts) - start_um[first, 2]
        start_um[:, 2] += shift_um
        self.atoms = replace(self.atoms, start_um=start_um, start_time_um=self.atoms.start_time_um + shift_um)

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        atoms = self.atoms
        starts = (
            np.column_stack([atoms.start_um, atoms.start_time_um]) / UM_PER_MM + 0.0
        )  # turns -0.0 into 0.0
        columns = (
            self._attributes,
            atoms.pdg_id.tolist(),
            as_lines(atoms.momentum_mev / MEV_PER_GEV),
            as_lines(starts),
        )
        rows, numbers, weights = (
            list(zip(flown, *columns, strict=True)),
            atoms.event.tolist(),
            atoms.weight.tolist(),
        )
        texts = []
        for first, stop in pairwise(np.unique(np.append(0, np.cumsum(self.weights.atoms))).tolist()):
            if (
                share := flown[first].share
                if stop == first + 1
                else math.prod(one.share for one in flown[first:stop])
            ):
                texts.append(
                    (numbers[first], _event(numbers[first], weights[first] * share, rows[first:stop]))
                )
        self._event_counts.events_written += len(texts)
        return texts


def _event(number: int, weight: float, rows: Sequence[tuple[AtomText, str, int, str, str]]) -> str:
    """As HepMC3 text in GeV and mm.

    The table's other columns are the event's or, with several atoms, theirs.
    """
    attributes, lines, vertices, particles = "", "", 0, 0
    for atom_text, others, code, momentum, start in rows:
        numbers, origin, status = f"{momentum} {atom_text.energy_and_mass}", 0, atom_text.status
        if start != "0.0 0.0 0.0 0.0" or status != DECAYED:  # a carrier leads to its start
            vertices, particles, origin = vertices + 1, particles + 1, -1 - vertices
            lines += f"\nP {particles} 0 {CARRIER} {numbers} {BEAM}\nV {origin} 0 [{particles}] @ {start}"
        particles += 1
        lines += f"\nP {particles} {origin} {code} {numbers} {status}"
        attributes += others if len(rows) == 1 else others.replace("\nA 0 ", f"\nA {particles} ")
        own_attributes, flight, vertices, particles = flight_lines(particles, atom_text, vertices, particles)
        attributes, lines = attributes + own_attributes, lines + flight
    return f"E {number} {vertices} {particles}\nU GEV MM\nW {weight!r}{_encoded(attributes)}{lines}\n"


def _encoded(text: str) -> str:
    return text if text.isascii() else text.encode(errors="replace").decode(ENCODING)


def table_block(
    table: Columns,
    layout: ColumnMap,
    selection: ReadOptions,
    place: Callable[[int], str],
    counts: EventCounts,
    entries: Ints | None = None,
    empty_weights: Floats | None = None,
    apart: bool = False,
) -> TableBlock:
    """The atoms among a table's rows, which are added to the counts. `place` names a row of `table`.

    Neighbouring rows are one event if they share the weight, and the event number or the entry of a tree,
    unless they are to stay `apart`. `empty_weights` are those of the entries that have no row.
    """
    values = {quantity: table[name] for quantity, (name, _) in layout.found.items()}
    count = len(next(iter(values.values())))
    for quantity in {"pdg_id", "event", "status", "mother"} & values.keys():
        values[quantity] = _whole(values[quantity], quantity, place)
    values.setdefault("event", counts.events + 1 + np.arange(count) if entries is None else entries)
    all_weights = values["weight"].astype(float) if "weight" in values else np.ones(count)
    begins_record = _changes(values["event"]) | (apart if entries is None else _changes(entries))
    is_first = begins_record | _changes(all_weights)
    event_of_row = np.cumsum(is_first) - 1

    is_atom = _has_atoms_code(table, values, layout, selection, counts)
    if "status" in values or "mother" in values:
        is_atom = _last_copies(
            values, is_atom, np.cumsum(begins_record), entries is not None or "event" in layout.found, place
        )
    rows = np.flatnonzero(is_atom)
    weights = np.append(all_weights[is_first], [] if empty_weights is None else empty_weights)
    events = EventWeights(weights, weights, np.bincount(event_of_row[rows], minlength=len(weights)))
    counts.events += len(weights)
    counts.events_without_atoms += int(np.sum(events.atoms == 0))
    counts.events_with_several_atoms += int(np.sum(events.atoms > 1))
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
        start_time_um=column("time", 0.0),
    )
    names = zip(plain_names(layout.others), layout.others, strict=True)
    others = {plain: table[name][chosen] for plain, name in names if name in table}
    return TableBlock(atoms, events, others, lambda row: place(int(rows[row])), counts)


def _changes(values: NDArray[Any]) -> Flags:
    return np.append(np.ones(min(len(values), 1), bool), values[1:] != values[:-1])


def _has_atoms_code(
    table: Columns, values: Columns, layout: ColumnMap, selection: ReadOptions, counts: EventCounts
) -> Flags:
    if "pdg_id" in values:
        if counts.events == counts.events_without_atoms:
            codes, times = np.unique(values["pdg_id"], return_counts=True)
            counts.codes.update(dict(zip(codes.tolist(), times.tolist(), strict=True)))
        return np.isin(values["pdg_id"], selection.codes)
    if "status" in values:  # for the refusal of a table without atoms
        counts.codes[selection.codes[0] if selection.codes else DEFAULT_CODE] += len(values["event"])
    for name in layout.unused if selection.columns.get("pdg_id", "").lower() != NONE else ():
        with suppress(KeyError, ValueError):  # not read, or text
            codes = table[name].astype(float)
            is_code = np.isin(codes, selection.codes or [DEFAULT_CODE])
            # A column that counts rows or events passes through any code, by steps of 1.
            is_a_count = any(np.isin(codes[is_code][:1] + step, codes).any() for step in (-1, 1))
            if is_code.any() and not is_code.all() and not is_a_count:
                break
    else:
        if len(set(map(abs, selection.codes)) if selection.has_parents else selection.codes) > 1:
            raise InputError(
                "has no column pdg_id to tell the codes of beam.particle apart. Add it, or name one code."
            )
        return np.ones(len(values["event"]), bool)
    raise InputError(
        f"the column {name!r} holds the atom's code among others, and no column is known as pdg_id. Set "
        f'columns = {{ pdg_id = "{name}" }} under [events], or pdg_id = "none" if every row is an atom.'
    )


_NOT_OUTGOING = (DOCUMENTATION, BEAM, 21, -1, -2, -9, -21)  # statuses, in HepMC, Pythia and Les Houches


def _last_copies(
    values: Columns, is_atom: Flags, event: Ints, has_events: bool, place: Callable[[int], str]
) -> Flags:
    """A generator lists an atom again whenever it recoils.

    The last copy is no mother of one, or else is final.
    """
    code = values.get("pdg_id", np.zeros(len(event), int))
    status = values.get("status", np.full(len(event), FINAL))
    is_atom = is_atom & ~np.isin(status, _NOT_OUTGOING)
    if "mother" in values and has_events:
        first, stop = (np.searchsorted(event, event, side) for side in ("left", "right"))
        mother = first + values["mother"]
        has_mother = is_atom & (first <= mother) & (mother < stop) & (mother != np.arange(len(event)))
        is_copied = np.zeros(len(event), bool)
        is_copied[mother[has_mother][code[mother[has_mother]] == code[has_mother]]] = True
        return is_atom & ~is_copied
    is_final = is_atom & (status >= 0) & (status <= DECAYED)
    if not has_events:
        return is_final
    # In Pythia's own numbering, a particle that has been replaced has a negative status.
    kind = np.unique(np.column_stack([event, code * is_atom]), axis=0, return_inverse=True)[1].ravel()
    is_last = is_atom & (status > 0) & (np.bincount(kind, is_final)[kind] == 0)
    if len(unclear := np.flatnonzero(is_last & (np.bincount(kind, is_last)[kind] > 1))):
        raise InputError(
            f"{place(int(unclear[0]))}: it lists the atom several times, and never with the status 1 or 2. "
            "Name the "
            'column of mothers, as in columns = { mother = "..." } under [events], or set status = "none" '
            "there."
        )
    return is_final | is_last


def _whole(values: Floats | Ints, quantity: str, place: Callable[[int], str]) -> Ints:
    if values.dtype.kind == "f" and len(
        bad := np.flatnonzero((values != np.rint(values)) | ~(abs(values) < 2**63))
    ):
        raise InputError(f"{place(int(bad[0]))}: its {quantity} is {values[bad[0]]}. Give a whole number.")
    return values.astype(np.int64)


ROWS = 2**16  # of a block
_VECTORS = {"momentum_mev": CARTESIAN, "start_um": VERTEX}
_SCALARS = ("start_time_ns", "weight", "pdg_id", "event")


class Arrays:
    """{"momentum_mev": [N, 3], "start_um": [N, 3]}, and "start_time_ns", "weight", "pdg_id" and "event" [N].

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
        self._count, self._table, self._rows_read = len(momentum), Columns(), 0
        self._is_one_number = (
            "event" in arrays and np.ndim(_numbers(arrays, "event")) == 0
        )  # a label, no event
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
        return self._rows_read / self._count

    def blocks(self) -> Iterator[InputBlock]:
        found = {name: (name, 1.0) for name in self._table}
        if "start_time_ns" in found:
            found["time"] = found.pop("start_time_ns")[0], LIGHT_UM_PER_NS
        first = 0
        while first < self._count:
            stop = min(first + ROWS, self._count)
            if "event" in self._table and stop < self._count:
                stop = first + whole_events(self._table["event"][first : stop + 1])
            table = {name: values[first:stop] for name, values in self._table.items()}
            self._rows_read = stop
            yield table_block(
                table,
                ColumnMap(found, ()),
                self._selection,
                _namer(first),
                self.counts,
                apart=self._is_one_number,
            )
            first = stop


def whole_events(numbers: NDArray[Any]) -> int:
    """How many rows come before the last event, which may go on. If it is the only one, all but the last."""
    changes = np.flatnonzero(numbers[1:] != numbers[:-1])
    return int(changes[-1]) + 1 if len(changes) else len(numbers) - 1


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
