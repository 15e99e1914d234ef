"""One HepMC3 event on its way through: its atoms are found, and its text is edited to hold their products."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import chain, repeat

from dimusim.events.io.hepmc3_record import Hepmc3Record
from dimusim.events.io.hepmc_graph import Graph, with_carriers
from dimusim.events.io.source import (
    BEAM,
    CARRIER,
    DECAYED,
    DOCUMENTATION,
    FINAL,
    AtomText,
    DamageError,
    Header,
    descendants,
    is_copied,
    last_copies,
)
from dimusim.events.io.text_events import REAL, mother_of, real, reals
from dimusim.events.io.weights import is_weight

CARRIER_MARK = "dimusim_carrier"  # the attribute of one that leads to an atom's products
_CROSS_SECTION = re.compile(rf"\nA 0 GenCrossSection((?: +{REAL})+)")
_BODY = re.compile(r"\n[PV] ")
_WEIGHT_LINE = re.compile(r"\nW[^\n]*")
_OWN_ATTRIBUTES = re.compile(r"\nA \d+ dimusim_[^\n]*")


class Hepmc3Event:
    """Thousands wait in a block, so each keeps only what writing needs, and no web of particles.

    That spares Python's garbage collector, which otherwise takes a quarter of the time.
    """

    __slots__ = (
        "_copies", "_header", "_ids", "_particles", "_position_text", "_text", "_vertices",
        "atoms", "number", "replaced_decays", "stated_weight", "weight", "weight_texts",
    )  # fmt: skip

    def __init__(self, text: str, codes: Collection[int], header: Header, is_checked: bool = False) -> None:
        if not (record := Hepmc3Record(text, is_checked)).is_regular:
            record = Hepmc3Record(text := with_carriers(record, for_loose_particles=False))
        self.number, self.weight_texts = record.number, tuple(record.weight_texts)
        self._header, has_weight = header, header.nominal < len(self.weight_texts)
        self.weight = self.stated_weight = real(self.weight_texts[header.nominal]) if has_weight else 1.0
        candidates = [i for i, row in enumerate(record.rows, 1) if int(row[2]) in codes and _flies(record, i)]
        ids, removed, self.replaced_decays = last_copies(candidates, record.code, record.children)
        self.atoms: Sequence[tuple[float, ...]] = tuple([_atom(record, particle) for particle in ids])
        self._copies = len(candidates) > len(ids)
        particles, vertices = len(record.rows), record.vertex_count
        if removed or not record.end_vertex.keys().isdisjoint(ids):
            text, ids, particles, vertices = _without_decays(record, ids, removed)
        self._text, self._ids, self._position_text = text, tuple(ids), record.position_text
        self._particles, self._vertices = particles, vertices

    def codes(self) -> list[int]:
        """Asked for only in an event without atoms, whose text is the file's."""
        return Hepmc3Record(self._text).codes()

    def weights(self) -> list[float]:
        return [real(text) for text in self.weight_texts]

    def _record(self) -> Hepmc3Record:
        """Its text's first line still counts the decays that were taken out."""
        _, line_end, rest = self._text.partition("\n")
        first = f"E {self.number} {self._vertices} {self._particles}{self._position_text}"
        return Hepmc3Record(first + line_end + rest, is_checked=True)

    def moved_to(self, z_um: float) -> "Hepmc3Event":
        record = self._record()
        beams = (end for particle, end in sorted(record.end_vertex.items()) if not record.origins[particle])
        shift = z_um / record.um_per_unit - record.position(next(beams, 0))[2]
        (graph := Graph.of(record)).move([0, 0, shift, shift])
        return Hepmc3Event(graph.text(), {atom[0] for atom in self.atoms}, self._header, is_checked=True)  # type: ignore[misc]

    def mothers_mev(self) -> list[Sequence[float]]:
        record = self._record()
        mothers = [mother_of(atom, record.code, record.mothers) for atom in self._ids]
        numbers = [reals(record.rows[one - 1][3]) if one else [math.nan] * 5 for one in mothers]
        return [[record.mev_per_unit * one[i] for i in (0, 1, 2, 4)] for one in numbers]

    def parents(self, codes: Collection[int]) -> dict[int, tuple[float, ...]]:
        record, found = self._record(), {}
        for particle, code in enumerate(record.codes(), 1):
            if (
                code in codes
                and _flies(record, particle)
                and not is_copied(particle, record.code, record.children)
            ):
                start, end = (
                    _atom(record, particle),
                    record.position(record.end_vertex.get(particle, record.origins[particle])),
                )
                found[particle] = (*start[:6], *end, *start[10:])
        return found

    def with_decay(self, parent: int, products: Sequence[tuple[int, str]]) -> "Hepmc3Event":
        record = self._record()
        position = record.position(record.end_vertex.get(parent, record.origins[parent]))
        removed = descendants(record.children(parent), record.children)
        text, (parent,), particles, vertices = _without_decays(record, [parent], removed)
        text = re.sub(
            rf"(\nP {parent} [^\n]* )\S+ *(?=\n|$)",
            rf"\g<1>{DECAYED}",
            text.partition("\n")[1] + text.partition("\n")[2],
            count=1,
        )
        text += f"\nV {-vertices - 1} 0 [{parent}] @ {' '.join(map(repr, position))}"
        for number, (code, numbers) in enumerate(products, particles + 1):
            text += f"\nP {number} {-vertices - 1} {code} {numbers} {FINAL}"
        first = f"E {self.number} {vertices + 1} {particles + len(products)}{self._position_text}"
        return Hepmc3Event(first + text, {products[0][0]}, self._header, is_checked=True)

    def remnant(self) -> str:
        return ""

    def cross_section_pb(self) -> tuple[float, float] | None:
        """With its error.

        After the first pair and two counts of events, each further weight may have a pair.
        """
        values = reals(stated[1]) if (stated := _CROSS_SECTION.search(self._text)) else []
        pairs, first = values[:2] + values[4:], 2 * self._header.nominal
        own = pairs[first : first + 2] if len(pairs) > first + 1 else pairs[:2]
        return (own[0], own[1]) if len(own) == 2 else None

    def rewritten(self, flown: Sequence[AtomText], factor: float) -> str:
        text, particles, vertices = self._text, self._particles, self._vertices
        if not flown:
            return with_a_vertex(text, vertices) + "\n"
        if "dimusim_" in text:
            text = _OWN_ATTRIBUTES.sub("", text)
        attributes = added = ""
        for atom, atom_text in zip(self._ids, flown, strict=True):
            text = _with_true_mass(text, atom, atom_text)
            if atom_text.has_primaries and self._copies:
                text = _without_flying_copies(text, atom)
            own_attributes, lines, vertices, particles = flight_lines(atom, atom_text, vertices, particles)
            attributes, added = attributes + own_attributes, added + lines
        body = _BODY.search(text).start()  # type: ignore[union-attr]
        head = text[text.index("\n") : body]
        if factor != 1:
            names = chain(self._header.weight_names, repeat(""))
            weights = " ".join(
                repr(real(one) * factor) if is_weight(name) else one
                for one, name in zip(self.weight_texts or ["1"], names, strict=False)
            )
            head = _WEIGHT_LINE.sub(f"\nW {weights}", head) if "\nW" in head else f"{head}\nW {weights}"
        first = f"E {self.number} {vertices} {particles}{self._position_text}"
        text = f"{first}{head}{attributes}{text[body:]}{added}"
        return with_a_vertex(text, self._vertices if flown[0].has_primaries else vertices) + "\n"


def with_a_vertex(text: str, vertices: int) -> str:
    """If the event has no `vertices`, its particles get one: some detector simulations need that."""
    return (
        text
        if vertices or "\nP " not in text
        else with_carriers(Hepmc3Record(text, is_checked=True), for_loose_particles=True)
    )


def _without_flying_copies(text: str, atom: int) -> str:
    """The text in which the atom's earlier copies are documentation too, as a simulation would fly them."""
    code = text[text.index(f"\nP {atom} ") :].split(None, 4)[3]
    return re.sub(
        rf"(\nP \S+ +\S+ +{re.escape(code)}(?: +\S+){{5}} +){DECAYED}(?= *(\n|$))",
        rf"\g<1>{DOCUMENTATION}",
        text,
    )


def _flies(record: Hepmc3Record, particle: int) -> bool:
    """Not a line of documentation, nor a beam that the generator has made to collide."""
    status = int(record.rows[particle - 1][3].rsplit(None, 1)[1])
    collides = status == BEAM and len(record.incoming.get(record.end_vertex.get(particle, 0), ())) > 1
    return status != DOCUMENTATION and not collides


def _atom(record: Hepmc3Record, particle: int) -> tuple[float, ...]:
    _, _, code, numbers = record.rows[particle - 1]
    start = record.position(record.origins[particle])
    return int(code), *reals(numbers)[:5], *start, record.mev_per_unit, record.um_per_unit


def _without_decays(
    record: Hepmc3Record, atoms: list[int], removed: set[int]
) -> tuple[str, list[int], int, int]:
    """(text, the atoms' ids, particles, vertices), numbered anew without the `removed` particles."""
    ended = {*atoms, *removed}
    gone = {record.end_vertex[particle] for particle in ended if particle in record.end_vertex}
    if any(not ended.issuperset(record.incoming[vertex]) for vertex in gone):
        raise DamageError("an atom's decay shares a vertex with other particles, and cannot be replaced")
    kept = [particle for particle in range(1, len(record.rows) + 1) if particle not in removed]
    vertices = sorted((-name for vertex, name in record.vertex_ids().items() if vertex not in gone))
    new = {"0": "0"} | {str(old): str(i) for i, old in enumerate(kept, 1)}
    new |= {str(-old): str(-i) for i, old in enumerate(vertices, 1)}
    lines = []
    for line in record.text.split("\n"):
        if line[:2] in ("P ", "V ", "A "):
            kind, owner, second, *rest = line.split(None, 3)
            if (owner := str(int(owner))) not in new:
                continue
            if kind == "P":
                second = new[str(int(second))]
            elif second == "signal_process_vertex":
                rest = [new.get("".join(rest).strip(), "0")]
            elif kind == "V":
                listed, _, position = rest[0][1:].partition("]")
                rest = [f"[{','.join(new[str(int(one))] for one in listed.split(',') if one)}]{position}"]
            line = " ".join([kind, new[owner], second, *rest])
        lines.append(line)
    return "\n".join(lines), [int(new[str(atom)]) for atom in atoms], len(kept), len(vertices)


def _with_true_mass(text: str, atom: int, atom_text: AtomText) -> str:
    start = text.index(f"\nP {atom} ")
    stop = text.find("\n", start + 1)
    stop = len(text) if stop < 0 else stop
    up_to_momentum, status = text[start:stop].rsplit(None, 3)[0], atom_text.status
    return f"{text[:start]}{up_to_momentum} {atom_text.energy_and_mass} {status}{text[stop:]}"


def flight_lines(atom: int, flown: AtomText, vertices: int, particles: int) -> tuple[str, str, int, int]:
    """The attributes and the further lines that give an atom its vertices, in an event that has so many.

    With them come the event's new numbers of vertices and particles.
    """
    lines, marks, end = "", "", flown.vertices[-1]
    for vertex in flown.vertices if end.codes else flown.vertices[:-1]:
        vertices, mother = vertices + 1, atom
        if flown.has_primaries:
            mother = particles = particles + 1
            lines += f"\nP {mother} 0 {CARRIER} {vertex.carrier} {BEAM}"
            marks += f"\nA {mother} {CARRIER_MARK} 1"
        lines += f"\nV {-vertices} 0 [{mother}] @ {vertex.position} {vertex.time}"
        for code, numbers in zip(vertex.codes, vertex.numbers, strict=True):
            particles += 1
            lines += f"\nP {particles} {-vertices} {code} {numbers} {FINAL}"
        if vertex is not end and not flown.has_primaries:
            atom = particles
            if end.codes or vertex is not flown.vertices[-2]:
                lines = f"{lines[:-1]}{DECAYED}"
    start = f"\nA {atom} dimusim_"
    attributes = f"{start}outcome {flown.outcome}{start}state {flown.state}{start}layer {flown.layer}{marks}"
    if not end.codes or flown.has_primaries:
        attributes += f"{start}exit {end.position}"
    if flown.kick:
        attributes += f"{start}kick {flown.kick}"
    return attributes, lines, vertices, particles
