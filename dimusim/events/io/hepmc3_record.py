"""One event of HepMC3's text format (Buckley et al., arXiv:1912.08005), checked and taken apart.

    E number vertices particles [@ x y z t]       U GEV MM       W weights...       A owner name value
    V id status [incoming,...] [@ x y z t]        P id origin code px py pz E mass status

A particle's origin is a vertex (negative), its one mother (positive, which implies a vertex), or 0.
"""

import re
from collections.abc import Sequence

from dimusim.events.io.source import DamageError
from dimusim.events.io.text_events import INTEGER, REAL, reals, whole_match
from dimusim.support.constants import MEV_PER_GEV, UM_PER_MM

_POSITION = rf"(?: ++@(?: ++{REAL}){{4}})?+"
_FIRST_LINE = rf"E ++({INTEGER}) ++(\d{{1,9}}+) ++(\d{{1,9}}+)({_POSITION}) *+"
_LINE = (
    rf"(?:P [1-9]\d{{0,8}}+ ++{INTEGER} ++{INTEGER}(?: ++{REAL}){{5}} ++{INTEGER}"
    rf"|V -\d{{1,9}}+ ++{INTEGER} ++\[(?:\d{{1,9}}+(?:,\d{{1,9}}+)*+)?+\]{_POSITION}"
    rf"|A ++{INTEGER} ++[^\s\0][^\n\0]*+|U (GEV|MEV) (MM|CM)|W((?: ++{REAL})*+)|#[^\n\0]*+|) *+"
)
_EVENT = re.compile(rf"{_FIRST_LINE}(?:\n{_LINE}(?![^\n]))*", re.ASCII)
_HEAD = re.compile(r"\n[UW][^\n]*+")
_PARTICLES = re.compile(r"\nP (\d++) ++(\S++) ++(\S++) ++([^\n]*+)")
_VERTICES = re.compile(r"\nV (-\d++) ++\S++ ++\[([^\]]*+)\]([^\n]*+)")
ORIGIN = (0.0, 0.0, 0.0, 0.0)


class Hepmc3Record:
    """An event's particles, counted from 1, and how they descend from each other.

    A vertex goes by its negative id, or if the file only implies it, by the id of its incoming particle.
    """

    def __init__(self, text: str, is_checked: bool = False) -> None:
        """`text` runs from the E of the first line to the end of the last line, without its line end."""
        match = whole_match(
            _EVENT, text.partition("\n")[0] + "".join(_HEAD.findall(text)) if is_checked else text
        )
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
        self._places: dict[int, Sequence[float]] = {}
        self._link()

    @property
    def is_regular(self) -> bool:
        """Whether HepMC3 can read it, and its vertices are numbered without a gap."""
        count = self.vertex_count
        return (
            len(self.incoming) == count
            and all(self.incoming.values())
            and min(self.incoming, default=0) >= -count
        )

    def _link(self) -> None:
        incoming, end_vertex, count = self.incoming, self.end_vertex, len(self.rows)
        for name, listed, position in _VERTICES.findall(self.text):
            if (vertex := int(name)) in incoming or not vertex:
                raise DamageError(f"it has no place for a vertex {name}")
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
        if len(incoming) > self.vertex_count:  # fewer are fine: HepMC3 counts some that it does not print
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
        known, passed = self._places, set[int]()
        while vertex not in known:
            if (text := self.positions.get(vertex)) and any(own := _coordinates(text)):
                known[vertex] = own
            elif not self.incoming.get(vertex) or vertex in passed:  # a history may hold a loop
                known[vertex] = _coordinates(self.position_text) if self.position_text else ORIGIN
            else:
                passed.add(vertex)
                vertex = self.origins[self.incoming[vertex][0]]
        known.update(dict.fromkeys(passed, known[vertex]))
        return known[vertex]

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
