"""A HepMC event as particles and vertices, for the changes that an edit of its text cannot make."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from dimusim.events.io.hepmc3_record import ORIGIN, Hepmc3Record
from dimusim.events.io.source import BEAM, CARRIER
from dimusim.events.io.text_events import reals

_OTHER_LINES = re.compile(r"\n(?:A +(-?\d+) ([^\n]*)|([UW#][^\n]*))")
_STATUSES = re.compile(r"\nV (-\d+) +(\S+)")
SIGNAL_VERTEX = "signal_process_vertex"


@dataclass(slots=True, eq=False)
class Vertex:
    position: Sequence[float]  # (x, y, z, c t)
    status: str = "0"
    attributes: Sequence[str] = ()  # each as "name value"
    incoming: list["Particle"] = field(default_factory=list)
    outgoing: list["Particle"] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class Particle:
    code: str
    numbers: str  # px py pz E mass
    status: str
    origin: Vertex | None = None
    end: Vertex | None = None
    attributes: Sequence[str] = ()

    def leave(self, vertex: Vertex) -> None:
        self.origin = vertex
        vertex.outgoing.append(self)

    def enter(self, vertex: Vertex) -> None:
        self.end = vertex
        vertex.incoming.append(self)


@dataclass(eq=False)
class Graph:
    number: int
    head: list[str]  # the lines of units and weights, and comments
    attributes: dict[str, str]
    particles: list[Particle]
    vertices: list[Vertex]
    position: Sequence[float] = ORIGIN  # of the particles that come from no vertex
    signal: Vertex | None = None

    @classmethod
    def of(cls, record: Hepmc3Record) -> Self:
        head, attributes = [], dict[int, list[str]]()
        for owner, attribute, line in _OTHER_LINES.findall(record.text):
            if line:
                head.append(line)
            else:
                attributes.setdefault(int(owner), []).append(attribute)
        statuses, ids = (
            {int(name): status for name, status in _STATUSES.findall(record.text)},
            record.vertex_ids(),
        )
        vertices = {
            key: Vertex(record.position(key), statuses.get(key, "0"), attributes.get(name, ()))
            for key, name in ids.items()
        }
        particles = []
        for i, (_, _, code, rest) in enumerate(record.rows, 1):
            numbers, status = rest.rsplit(None, 1)
            particles.append(particle := Particle(code, numbers, status, attributes=attributes.get(i, ())))
            if origin := record.origins[i]:
                particle.leave(vertices[origin])
            if end := record.end_vertex.get(i):
                particle.enter(vertices[end])
        own = dict(one.partition(" ")[::2] for one in attributes.get(0, ()))
        signal = {str(name): vertices[key] for key, name in ids.items()}.get(
            own.pop(SIGNAL_VERTEX, "").strip()
        )
        return cls(record.number, head, own, particles, list(vertices.values()), record.position(0), signal)

    def add_carriers(self, for_loose_particles: bool) -> None:
        """Let a carrier enter each vertex that nothing enters. HepMC3 cannot read such a vertex.

        A loose particle has no vertex at either end or, in an event off the origin, none at its start. If
        asked, those get one where the event lies.
        """
        is_displaced = any(self.position)
        roots = (one for one in self.particles if not one.origin and for_loose_particles)
        if loose := [one for one in roots if not one.end or (is_displaced and int(one.status) != BEAM)]:
            self.vertices.insert(0, vertex := Vertex(self.position))
            for particle in loose:
                particle.leave(vertex)
        self.vertices = [vertex for vertex in self.vertices if vertex.incoming or vertex.outgoing]
        carriers = []
        for vertex in self.vertices:
            if not vertex.incoming:
                carriers.append(
                    Particle(str(CARRIER), summed([one.numbers for one in vertex.outgoing]), str(BEAM))
                )
                carriers[-1].enter(vertex)
        self.particles[:0] = carriers

    def move(self, shift: Sequence[float]) -> None:
        """Add (x, y, z, c t) to every place."""
        self.position = list(map(operator.add, self.position, shift))
        for vertex in self.vertices:
            vertex.position = list(map(operator.add, vertex.position, shift))
        self.add_carriers(for_loose_particles=True)

    def text(self) -> str:
        """As HepMC3, without the last line's end.

        A vertex stands before the first particle that leaves it.
        """
        ids = {particle: i for i, particle in enumerate(self.particles, 1)}
        vertex_ids, attributes, body = dict[Vertex, int](), list[str](), list[str]()

        def add(vertex: Vertex) -> None:
            name = vertex_ids[vertex] = -1 - len(vertex_ids)
            incoming = ",".join([str(ids[one]) for one in vertex.incoming])
            body.append(f"V {name} {vertex.status} [{incoming}]{_at(vertex.position)}")
            attributes.extend(f"A {name} {one}" for one in vertex.attributes)

        for particle, i in ids.items():
            if (origin := particle.origin) is not None and origin not in vertex_ids:
                add(origin)
            name = vertex_ids[origin] if origin else 0
            body.append(f"P {i} {name} {particle.code} {particle.numbers} {particle.status}")
            if particle.attributes:
                attributes.extend(f"A {i} {one}" for one in particle.attributes)
        for vertex in self.vertices:
            if vertex not in vertex_ids:
                add(vertex)
        own = self.attributes | (
            {SIGNAL_VERTEX: str(vertex_ids[self.signal])} if self.signal in vertex_ids else {}
        )
        first = f"E {self.number} {len(vertex_ids)} {len(ids)}{_at(self.position)}"
        return "\n".join([first, *self.head, *(f"A 0 {k} {v}" for k, v in own.items()), *attributes, *body])


def summed(numbers: Sequence[str]) -> str:
    """px py pz E mass of some particles together."""
    px, py, pz, energy, _ = (sum(column) for column in zip(*map(reals, numbers), strict=True))
    mass = math.sqrt(max(energy * energy - px * px - py * py - pz * pz, 0))
    return f"{px!r} {py!r} {pz!r} {energy!r} {mass!r}"


def with_carriers(record: Hepmc3Record, for_loose_particles: bool) -> str:
    """The event's text after `Graph.add_carriers`."""
    graph = Graph.of(record)
    graph.add_carriers(for_loose_particles)
    return graph.text()


def _at(position: Sequence[float]) -> str:
    return " @ " + " ".join(map(repr, position)) if any(position) else ""
