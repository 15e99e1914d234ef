"""One event of HepMC3's text format (Buckley et al., arXiv:1912.08005), checked and taken apart.

    E number vertices particles [@ x y z t]       U GEV MM       W weights...       A owner name value
    V id status [incoming,...] [@ x y z t]        P id origin code px py pz E mass status

A particle's origin is a vertex (negative), its one mother (positive, which implies a vertex), or 0.
"""

import re
from collections.abc import Collection, Sequence

from dimusim.events.io.source import (
    DECAYED,
    FINAL,
    MEV_PER_GEV,
    UM_PER_MM,
    AtomText,
    DamageError,
    last_copies,
)
from dimusim.events.io.text_events import INTEGER, REAL, real, reals, whole_match

_POSITION = rf"(?: ++@(?: ++{REAL}){{4}})?+"
_FIRST_LINE = rf"E ++({INTEGER}) ++(\d{{1,9}}+) ++(\d{{1,9}}+)({_POSITION}) *+"
_LINE = (
    rf"(?:P \d{{1,9}}+ ++{INTEGER} ++{INTEGER}(?: ++{REAL}){{5}} ++{INTEGER}"
    rf"|V -\d{{1,9}}+ ++{INTEGER} ++\[(?:\d{{1,9}}+(?:,\d{{1,9}}+)*+)?+\]{_POSITION}"
    rf"|A ++{INTEGER} [^\n\0]++|U (GEV|MEV) (MM|CM)|W((?: ++{REAL})*+)|#[^\n\0]*+|) *+"
)
_EVENT = re.compile(rf"{_FIRST_LINE}(?:\n{_LINE}(?![^\n]))*", re.ASCII)
_PARTICLES = re.compile(r"\nP (\d++) ++(\S++) ++(\S++) ++([^\n]*+)")
_VERTICES = re.compile(r"\nV (-\d++) ++\S++ ++\[([^\]]*+)\]([^\n]*+)")
ORIGIN = (0.0, 0.0, 0.0, 0.0)


class Hepmc3Record:
    """An event's particles, counted from 1, and how they descend from each other.

    A vertex goes by its negative id, or if the file only implies it, by the id of its incoming particle.
    """

    def __init__(self, text: str) -> None:
        """`text` runs from the E of the first line to the end of the last line, without its line end."""
        match = whole_match(_EVENT, text)
        number, vertices, particles, self.position_text, momentum_unit, length_unit, weights = match.groups()
        self.text, self.number, self.vertex_count = text, int(number), int(vertices)
        self.mev_per_unit = 1.0 if momentum_unit == "MEV" else MEV_PER_GEV
        self.um_per_unit = 10 * UM_PER_MM if length_unit == "CM" else UM_PER_MM
        self.weight_texts: list[str] = weights.split() if weights else []
        self.rows: list[tuple[str, str, str, str]] = _PARTICLES.findall(text)  # id, origin, code, the rest
        if len(self.rows) != int(particles):
            raise DamageError(f"it announces {particles} particles and holds {len(self.rows)}")
        self.incoming: dict[int, list[int]] = {}  # by vertex
        self.end_vertex: dict[int, int] = {}  # by particle
        self.positions: dict[int, str] = {}  # by vertex
        self.origins = [0]  # the vertex that each particle comes from
        self._outgoing: dict[int, list[int]] | None = None
        self._link()

    def _link(self) -> None:
        incoming, end_vertex, count = self.incoming, self.end_vertex, len(self.rows)
        for name, listed, position in _VERTICES.findall(self.text):
            vertex = int(name)
            incoming[vertex] = [int(particle) for particle in listed.split(",")] if listed else []
            self.positions[vertex] = position
            for particle in incoming[vertex]:
                if not 0 < particle <= count or particle in end_vertex:
                    raise DamageError(f"vertex {vertex} cannot take in particle {particle}")
                end_vertex[particle] = vertex
        for particle, row in enumerate(self.rows, 1):
            origin = int(row[1])
            if int(row[0]) != particle:
                raise DamageError(f"its particle {particle} is numbered {row[0]}")
            if origin > count or origin == particle or (origin < 0 and origin not in incoming):
                raise DamageError(f"particle {particle} comes from {origin}, which the event does not hold")
            if origin > 0 and (origin := end_vertex.setdefault(origin, origin)) > 0:
                incoming[origin] = [origin]
            self.origins.append(origin)
        if len(incoming) != self.vertex_count:
            raise DamageError(f"it announces {self.vertex_count} vertices and holds {len(incoming)}")

    def code(self, particle: int) -> int:
        return int(self.rows[particle - 1][2])

    def codes(self) -> list[int]:
        return [int(row[2]) for row in self.rows]

    def fields(self, particle: int) -> list[str]:
        """px, py, pz, E, mass and status, as the file has them."""
        return self.rows[particle - 1][3].split()

    def mothers(self, particle: int) -> Sequence[int]:
        return self.incoming.get(self.origins[particle], ())

    def children(self, particle: int) -> Sequence[int]:
        if particle not in self.end_vertex:
            return ()
        if self._outgoing is None:
            self._outgoing = {}
            for child, origin in enumerate(self.origins):
                self._outgoing.setdefault(origin, []).append(child)
        return self._outgoing.get(self.end_vertex[particle], ())

    def position(self, vertex: int) -> Sequence[float]:
        """(x, y, z, c t) in the file's unit. A vertex without one lies where its mother began."""
        for _ in self.origins:  # bounded, since a history may hold a loop
            if (text := self.positions.get(vertex)) and any(own := _coordinates(text)):
                return own
            if not self.incoming.get(vertex):
                break
            vertex = self.origins[self.incoming[vertex][0]]
        return _coordinates(self.position_text) if self.position_text else ORIGIN

    def vertex_ids(self) -> dict[int, int]:
        """The id by which attributes name each vertex. Implied vertices take the free ones, in order."""
        free = (-i for i in range(1, self.vertex_count + 1) if -i not in self.incoming)
        return {vertex: vertex if vertex < 0 else next(free) for vertex in self.incoming}


def _coordinates(text: str) -> list[float]:
    return reals(text.partition("@")[2])


def escaped(text: str) -> str:
    """Text for an attribute, which must stay on one line."""
    return text.replace("\\", "\\\\").replace("\n", "\\|")


def unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "|" else match[1], text)


DOCUMENTATION, BEAM = 3, 4  # statuses
_BODY = re.compile(r"\n[PV] ")
_WEIGHT_LINE = re.compile(r"\nW[^\n]*")
_OWN_ATTRIBUTES = re.compile(r"\nA \d+ dimusim_[^\n]*")


class Hepmc3Event:
    """Thousands wait in a block, so each keeps only what writing needs, and no web of particles.

    That spares Python's garbage collector, which otherwise takes a quarter of the time.
    """

    __slots__ = (
        "_ids", "_particles", "_position_text", "_text", "_vertices",
        "atoms", "number", "replaced_decays", "weight", "weight_texts",
    )  # fmt: skip

    def __init__(self, text: str, codes: Collection[int]) -> None:
        record = Hepmc3Record(text)
        self.number, self.weight_texts = record.number, tuple(record.weight_texts)
        self.weight = real(self.weight_texts[0]) if self.weight_texts else 1.0
        candidates = [i for i, row in enumerate(record.rows, 1) if int(row[2]) in codes and _flies(record, i)]
        ids, removed, self.replaced_decays = last_copies(candidates, record.code, record.children)
        self.atoms: Sequence[tuple[float, ...]] = tuple([_atom(record, particle) for particle in ids])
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

    def rewritten(self, flown: Sequence[AtomText], factor: float) -> str:
        text, particles, vertices = self._text, self._particles, self._vertices
        if not flown:
            return text + "\n"
        if "dimusim_" in text:
            text = _OWN_ATTRIBUTES.sub("", text)
        attributes = added = ""
        for atom, atom_text in zip(self._ids, flown, strict=True):
            text = _with_true_mass(text, atom, atom_text)
            own_attributes, lines, vertices, particles = flight_lines(atom, atom_text, vertices, particles)
            attributes, added = attributes + own_attributes, added + lines
        body = _BODY.search(text).start()  # type: ignore[union-attr]
        head = text[text.index("\n") : body]
        if factor != 1:
            weights = " ".join(repr(weight * factor) for weight in self.weights() or [1.0])
            head = _WEIGHT_LINE.sub(f"\nW {weights}", head) if "\nW" in head else f"{head}\nW {weights}"
        first = f"E {self.number} {vertices} {particles}{self._position_text}"
        return f"{first}{head}{attributes}{text[body:]}{added}\n"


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
            if owner not in new:
                continue
            if kind == "P":
                second = new[second]
            elif second == "signal_process_vertex":
                rest = [new.get(rest[0], "0")]
            elif kind == "V":
                listed, _, position = rest[0][1:].partition("]")
                rest = [f"[{','.join(new[one] for one in listed.split(',') if one)}]{position}"]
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
    lines, end = "", flown.vertices[-1]
    for vertex in flown.vertices if end.codes else flown.vertices[:-1]:
        vertices += 1
        lines += f"\nV {-vertices} 0 [{atom}] @ {vertex.position} {vertex.time}"
        for code, numbers in zip(vertex.codes, vertex.numbers, strict=True):
            particles += 1
            lines += f"\nP {particles} {-vertices} {code} {numbers} {FINAL}"
        if vertex is not end:
            atom = particles
            if end.codes or vertex is not flown.vertices[-2]:
                lines = f"{lines[:-1]}{DECAYED}"
    start = f"\nA {atom} dimusim_"
    attributes = f"{start}outcome {flown.outcome}{start}state {flown.state}{start}layer {flown.layer}"
    if not end.codes:
        attributes += f"{start}exit {end.position}"
    elif flown.kick:
        attributes += f"{start}kick {flown.kick}"
    return attributes, lines, vertices, particles
