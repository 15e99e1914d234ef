"""HepMC2's text format, translated to and from HepMC3's.

    E number mpi scale alphaQCD alphaQED process signal_vertex vertices beam beam  N seeds...  N weights...
    V barcode status x y z t orphans outgoing  N weights...
    P barcode code px py pz E mass status theta phi end_vertex  N (flow code)...

A vertex is followed by its orphans, which enter it and come from nowhere, and then by what leaves it.
pyhepmc cannot serve here: it drops particles without a vertex, and crashes on a vertex that nothing leaves.
"""

import re
from collections.abc import Sequence

from dimusim.events.io.hepmc3_record import Hepmc3Record, escaped
from dimusim.events.io.hepmc_graph import Graph, Particle, Vertex
from dimusim.events.io.source import BEAM, CARRIER, FINAL, DamageError
from dimusim.events.io.text_events import INTEGER, REAL, reals, whole_match
from dimusim.support.errors import InputError

OPENING = "HepMC::Version 2.06.09\nHepMC::IO_GenEvent-START_EVENT_LISTING\n"
CLOSING = "HepMC::IO_GenEvent-END_EVENT_LISTING\n"
LARGEST_NUMBER = 2**31 - 1  # of an event, in HepMC's libraries

_I, _R = rf" ++{INTEGER}", rf" ++{REAL}"
_EVENT = re.compile(
    rf"E(?:{_I}){{2}}(?:{_R}){{3}}(?:{_I}){{2}}({_I})(?:{_I}){{2}}((?:{_R}){{2,}}+) *+"
    rf"(?:\n(?:U (?:GEV|MEV) (?:MM|CM)|N{_I}(?: ++\"[^\"\n]*+\")*+|[CHF] [^\n\0]++|) *+(?![^\n]))*+"
    rf"(?:\n(?:P(?:{_I}){{2}}(?:{_R}){{5}}{_I}(?:{_R}){{2}}(?:{_I}){{2}}(?:{_I}{_I})*+"
    rf"|V(?:{_I}){{2}}(?:{_R}){{4}}(?:{_I}){{3}}(?:{_R})*+|) *+(?![^\n]))*+",
    re.ASCII,
)
# The fields of the E line that HepMC3 holds as attributes, with what stands for none.
_FIELDS = {"mpi": "-1", "event_scale": "-1", "alphaQCD": "-1", "alphaQED": "-1", "signal_process_id": "0"}
_LINES = {"C": ("GenCrossSection", 2, " -1 -1"), "H": ("GenHeavyIon", 13, " 0"), "F": ("GenPdfInfo", 9, "")}
_NUMBERS = re.compile(rf"{REAL}(?: +{REAL})* *")


def run_lines(event: str) -> list[str]:
    """HepMC3's line of the weights' names, which HepMC2 repeats in each event."""
    line = re.search(r"\nN [^\n]*", event)
    names = (
        [re.sub(r"\s", "_", name) or "Default" for name in re.findall(r'"([^"]*)"', line[0])] if line else []
    )
    return ["W " + escaped("\n".join(names))] if names else []


def to_hepmc3(text: str) -> str:
    """Raises DamageError."""
    match = whole_match(_EVENT, text)
    head, *blocks = text.split("\nV")
    if len(blocks) != int(match[1]) or "\nP" in head:
        raise DamageError(f"it announces {int(match[1])} vertices and holds {len(blocks)}")
    graph, vertices, ends = _without_particles(head, match[2].split()), dict[int, Vertex](), []
    for block in blocks:
        first, *lines = block.split("\nP")
        barcode, status, *fields = first.split()
        orphans = int(fields[4])
        if len(lines) != orphans + int(fields[5]) or orphans < 0 or int(barcode) in vertices:
            raise DamageError(f"vertex {barcode} does not hold the particles that it announces")
        vertex = vertices[int(barcode)] = Vertex(reals(" ".join(fields[:4])), status)
        if len(fields) > 7:
            vertex.attributes = ["weights " + " ".join(fields[7:])]
        own = [_particle(line) for line in lines]
        # Some programs give a final particle its place by letting it enter a vertex that nothing leaves.
        is_a_start = orphans == len(own) and all(int(one.status) == FINAL for one, _ in own)
        for i, (particle, end) in enumerate(own):
            if is_a_start or (i >= orphans and end != int(barcode)):
                particle.leave(vertex)
            elif end != int(barcode):
                raise DamageError(f"vertex {barcode} announces more incoming particles than it holds")
            if end and not is_a_start:
                ends.append((particle, end))
            graph.particles.append(particle)
    for particle, end in ends:
        if end not in vertices:
            raise DamageError(f"a particle ends in vertex {end}, which the event does not hold")
        particle.enter(vertices[end])
    graph.vertices, graph.signal = list(vertices.values()), vertices.get(int(head.split(None, 8)[7]))
    graph.add_carriers(for_loose_particles=False)
    return graph.text()


def _without_particles(head: str, lists: list[str]) -> Graph:
    """`lists` are the random states and the weights, each after their count."""
    seeds = int(lists[0]) if lists[0].isdigit() else len(lists)
    if lists[seeds + 1 : seeds + 2] != [str(len(lists) - seeds - 2)]:
        raise DamageError("its first line does not hold the weights that it announces")
    first, *others = head.split("\n")
    _, number, *fields = first.split(None, 7)
    attributes = dict(zip(_FIELDS, fields, strict=False))
    if seeds:
        attributes["random_states"] = " ".join(lists[1 : seeds + 1])
    lines = {line[0]: line[2:].strip() for line in others if line}
    for letter in lines.keys() & _LINES.keys():
        if not _NUMBERS.fullmatch(lines[letter]):
            raise DamageError(f"its {letter} line is damaged")
    attributes |= {
        name: lines[letter] + rest for letter, (name, _, rest) in _LINES.items() if letter in lines
    }
    weights = ["W " + " ".join(lists[seeds + 2 :])] if len(lists) > seeds + 2 else []
    return Graph(int(number), [f"U {lines.get('U', 'GEV MM')}", *weights], attributes, [], [])


def _particle(line: str) -> tuple[Particle, int]:
    """With the barcode of its end."""
    fields = line.split()
    if len(fields) < 12 or len(fields) != 12 + 2 * int(fields[11]):
        raise DamageError(f"particle {fields[0]} does not hold the colours that it announces")
    particle = Particle(fields[1], " ".join(fields[2:7]), fields[7])
    if len(fields) > 12 or fields[8].strip("0.e+") or fields[9].strip("0.e+"):
        angles = [
            f"{name} {one}" for name, one in zip(("theta", "phi"), fields[8:10], strict=True) if reals(one)[0]
        ]
        particle.attributes = [
            *angles,
            *(f"flow{a} {b}" for a, b in zip(fields[12::2], fields[13::2], strict=True)),
        ]
    return particle, int(fields[10])


def from_hepmc3(text: str, weight_names: Sequence[str]) -> str:
    """An event as HepMC2 text, which has no place for most attributes."""
    graph = Graph.of(record := Hepmc3Record(text.rstrip(), is_checked=True))
    if abs(graph.number) > LARGEST_NUMBER:
        raise InputError(
            f"HepMC2 cannot hold the event number {graph.number}. Write another format, or number a table's "
            "rows "
            'by themselves, with columns = { event = "none" } under [events].'
        )
    graph.add_carriers(for_loose_particles=True)
    barcodes = {vertex: -i for i, vertex in enumerate(graph.vertices, 1)}
    ids = {particle: 10_000 + i for i, particle in enumerate(graph.particles, 1)}
    lines = _head(graph, record, weight_names, barcodes, ids)
    for vertex, barcode in barcodes.items():
        orphans = [one for one in vertex.incoming if one.origin is None]
        position = " ".join(map(repr, vertex.position))
        lines.append(f"V {barcode} {vertex.status} {position} {len(orphans)} {len(vertex.outgoing)} 0")
        for one in (*orphans, *vertex.outgoing):
            end = barcodes[one.end] if one.end else 0
            angles, flows = _angles_and_flows(one.attributes) if one.attributes else ("0 0", "0")
            lines.append(f"P {ids[one]} {one.code} {one.numbers} {one.status} {angles} {end} {flows}")
    return "\n".join(lines) + "\n"


def _head(
    graph: Graph,
    record: Hepmc3Record,
    names: Sequence[str],
    barcodes: dict[Vertex, int],
    ids: dict[Particle, int],
) -> list[str]:
    def numbers(name: str) -> list[str]:
        value = graph.attributes.get(name, "").strip().removeprefix("v0 ")
        return value.split() if value and _NUMBERS.fullmatch(value) else []

    fields = [(numbers(name) or [otherwise])[0] for name, otherwise in _FIELDS.items()]
    for whole in (0, -1):
        fields[whole] = str(int(reals(fields[whole])[0])) if len(fields[whole]) < 10 else "0"
    beams = [ids[one] for one in graph.particles if one.status == str(BEAM) and one.code != str(CARRIER)]
    seeds, weights = numbers("random_states"), record.weight_texts
    first = graph.number, *fields, barcodes.get(graph.signal, 0) if graph.signal else 0, len(barcodes)
    lines = [
        " ".join(map(str, ["E", *first, *[*beams, 0, 0][:2], len(seeds), *seeds, len(weights), *weights]))
    ]
    if weights and len(names) == len(weights):
        lines.append(f"N {len(names)} " + " ".join('"' + name.replace('"', "'") + '"' for name in names))
    lines.append(next((line for line in graph.head if line[0] == "U"), "U GEV MM"))
    for letter, (name, count, _) in _LINES.items():
        if values := numbers(name)[:count]:
            lines.append(" ".join([letter, *values, *["0"] * (count - len(values))]))
    return lines


def _angles_and_flows(attributes: Sequence[str]) -> tuple[str, str]:
    values = dict(one.partition(" ")[::2] for one in attributes)
    angles = [values[name] if re.fullmatch(REAL, values.get(name, "")) else "0" for name in ("theta", "phi")]
    flows = [f"{k[4:]} {v}" for k, v in values.items() if re.fullmatch(rf"flow\d {INTEGER}", f"{k} {v}")]
    return " ".join(angles), " ".join([str(len(flows)), *flows])
