"""Events from one text format to the other.

From Les Houches to HepMC3, lifetimes become vertices, and all else becomes attributes. The other way,
vertices become lifetimes, and attributes become comment lines.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from dimusim.events.io.hepmc import run_attribute
from dimusim.events.io.hepmc3 import CARRIER_MARK, with_a_vertex
from dimusim.events.io.hepmc3_record import Hepmc3Record, escaped
from dimusim.events.io.hepmc_graph import Graph, summed
from dimusim.events.io.lhe import xml_text
from dimusim.events.io.lhe_event import (
    ANTICOLOUR,
    CODE,
    COLOUR,
    LIFETIME,
    PX,
    SPIN,
    STATUS,
    UNKNOWN_SPIN,
    LheRecord,
    carrier_line,
)
from dimusim.events.io.source import (
    BEAM,
    CARRIER,
    DECAYED,
    DOCUMENTATION,
    FINAL,
    EventCounts,
    Header,
)
from dimusim.events.io.text_events import REAL, real, reals
from dimusim.support.constants import MEV_PER_GEV, UM_PER_MM

_STATUSES = {-1: BEAM, -9: BEAM, -2: 3}  # incoming, beam and space-like
_PARTS = re.compile(r"(.*?<event(\s[^<>]*)?>)(.*)</event>", re.DOTALL)
_FATES = re.compile(r"\n#dimusim (\d+) ([^\n]*)")
_WEIGHT_BLOCKS = re.compile(r"<(rwgt|weights)\b.*?</\1>", re.DOTALL)


def hepmc3_header(header: Header) -> Header:
    names = "W " + escaped("\n".join(header.weight_names)) + "\n"
    return Header(
        "hepmc3",
        names + run_attribute("lhe_header", header.text),
        header.weight_names,
        nominal=header.nominal,
    )


def hepmc3_event(number: int, text: str, weight_names: tuple[str, ...]) -> str:
    parts = _PARTS.match(text)
    assert parts is not None
    event = LheRecord(parts[1], parts[3])
    weights = event.named_weights()
    _, process, _, scale, alpha, alpha_s = event.first_line.split()
    head = [
        "U GEV MM",
        "W " + " ".join([repr(weights.get(name, 0.0)) for name in weight_names]),
        f"A 0 signal_process_id {process}\nA 0 event_scale {real(scale)!r}",
        f"A 0 alphaQED {real(alpha)!r}\nA 0 alphaQCD {real(alpha_s)!r}",
    ]
    for name, value in ("lhe_attributes", parts[2] or ""), ("lhe_comments", _comments(event.rest)):
        if value.strip():
            head.append(f"A 0 {name} {escaped(value.strip())}")
    for particle, fields in _FATES.findall(event.rest):
        head += [f"A {particle} dimusim_{one.replace('=', ' ').replace(',', ' ')}" for one in fields.split()]
    body, vertices = _particles(event, head)
    text = "\n".join([f"E {number} {vertices} {len(event.rows)}", *head, *body])
    if any(event.collision_mm):  # the particles without a mother need a vertex there
        graph = Graph.of(Hepmc3Record(text))
        graph.position = event.collision_mm
        graph.add_carriers(for_loose_particles=True)
        return graph.text() + "\n"
    return with_a_vertex(text, vertices) + "\n"


def _comments(rest: str) -> str:
    return _WEIGHT_BLOCKS.sub("", _FATES.sub("", rest)) if len(rest) > 1 else ""


def _particles(event: LheRecord, attributes: list[str]) -> tuple[list[str], int]:
    """The lines of vertices and particles, and how many vertices. Colours and spins go to `attributes`."""
    lines, end_vertex, vertices = [], dict[int, int](), 0
    for particle, row in enumerate(event.rows, 1):
        mothers = event.mothers(particle)
        # A particle ends in one vertex only, so daughters that share a mother share their vertex.
        origin = next((end_vertex[mother] for mother in mothers if mother in end_vertex), 0)
        if mothers and not origin:
            vertices += 1
            origin = -vertices
            end_vertex.update(dict.fromkeys(mothers, origin))
            start = event.start_mm(particle)
            position = " @ " + " ".join(map(repr, start)) if any(start) else ""
            lines.append(f"V {origin} 0 [{','.join(map(str, mothers))}]{position}")
        status, numbers = int(row[STATUS]), " ".join(row[PX:LIFETIME]).replace("D", "E").replace("d", "e")
        if int(row[CODE]) == CARRIER and not mothers and (daughters := event.children(particle)):
            status, numbers = BEAM, summed([" ".join(event.rows[i - 1][PX:LIFETIME]) for i in daughters])
        lines.append(f"P {particle} {origin} {int(row[CODE])} {numbers} {_STATUSES.get(status, status)}")
        for name, column, nothing in _COLUMNS:
            if real(row[column]) != nothing:
                attributes.append(f"A {particle} {name} {row[column]}")
    return lines, vertices


_COLUMNS = (
    ("flow1", COLOUR, 0),
    ("flow2", ANTICOLOUR, 0),
    ("spin", SPIN, UNKNOWN_SPIN),
    ("lifetime", LIFETIME, 0),
)


_ATTRIBUTES = re.compile(r"\nA +(-?\d+) (\S+) ?([^\n]*)")
_INCOMING, _ANY_WEIGHTS, _PROCESS = -1, -4, 1
_SAME_PLACE_MM = 1e-6


def lhe_header(header: Header) -> Header:
    """A Les Houches header, with the beams of the first event. The cross section is filled in at the end."""
    codes, energies = [0, 0], [0.0, 0.0]
    if header.first_event:
        event = Hepmc3Record(header.first_event)
        for side, particle in enumerate(_beams(event)):
            codes[side] = event.code(particle)
            energies[side] = real(event.fields(particle)[3]) * event.mev_per_unit / MEV_PER_GEV
    text = f'<LesHouchesEvents version="3.0">\n<header>\n<hepmc_run>\n{xml_text(header.text)}</hepmc_run>\n'
    if header.other_weights:
        weights = "".join(f"<weight id={_quoted(name)}> </weight>\n" for name in header.other_weights)
        text += f'<initrwgt>\n<weightgroup name="HepMC">\n{weights}</weightgroup>\n</initrwgt>\n'
    beams = f"{codes[0]} {codes[1]} {energies[0]!r} {energies[1]!r} 0 0 0 0 {_ANY_WEIGHTS} 1"
    text += f"</header>\n<init>\n{beams}\n1.0 0.0 1.0 {_PROCESS}\n</init>"
    return Header("lhe", text, header.weight_names)


def _quoted(name: str) -> str:
    return '"' + xml_text(name).replace('"', "&quot;") + '"'


def _beams(event: Hepmc3Record) -> list[int]:
    particles = range(1, len(event.rows) + 1)
    beams = [i for i in particles if event.fields(i)[5] == str(BEAM) and event.code(i) != CARRIER]
    return beams if len(beams) == 2 else []


def lhe_event(text: str, header: Header, counts: EventCounts) -> str:
    event = Hepmc3Record(text.rstrip(), is_checked=True)
    attributes: dict[int, dict[str, str]] = defaultdict(dict)
    for owner, name, value in _ATTRIBUTES.findall(text):
        attributes[int(owner)][name] = value
    everything, beams = range(1, len(event.rows) + 1), _beams(event)
    carriers = {i for i in everything if attributes.get(i, {}).pop(CARRIER_MARK, None)}
    particles = [
        *beams,
        *(i for i in everything if i not in beams and (i in carriers or _is_physical(event, i))),
    ]
    collision = _collision(event, carriers)
    new, ancestors = {old: i for i, old in enumerate(particles, 1)}, dict[int, list[int]]()
    lines = [
        _carrier(event, i)
        if i in carriers
        else _particle(
            event, i, _mothers(event, i, new, beams, ancestors), i in beams, attributes[i], collision
        )
        for i in particles
    ]
    others = list(event.weight_texts)
    weight = others.pop(header.nominal) if header.nominal < len(others) else "1.0"
    couplings = " ".join(
        _number(attributes[0], name, "-1.0") for name in ("event_scale", "alphaQED", "alphaQCD")
    )
    body = f"\n {len(lines)} {_PROCESS} {weight} {couplings}{''.join(lines)}"

    comments, mm = f"\n#hepmc event {event.number}", event.um_per_unit / UM_PER_MM
    if any(collision[:3]) and not carriers:  # those lead from the origin, which any reader understands
        comments += "\n#vertex " + " ".join(repr(part * mm) for part in collision[:3])
    comments += "".join(f"\n#hepmc P {' '.join(event.rows[i - 1])}" for i in everything if i not in new)
    written = cache(lambda: LheRecord("", body))
    for owner, own in attributes.items():
        if "dimusim_outcome" in own and owner in new:
            comments += _fate(new[owner], own, event.mev_per_unit)
            start = [part * mm for part in event.position(event.origins[owner])[:3]]
            if any(start) and math.dist(start, written().start_mm(new[owner])[:3]) > _SAME_PLACE_MM:
                comments += " start=" + ",".join(map(repr, start))
                counts.lost_vertices += not carriers
        comments += "".join(f"\n#hepmc A {owner} {xml_text(f'{k} {v}')}" for k, v in own.items())
    if others:
        tags = (
            f"<wgt id={_quoted(name)}> {one} </wgt>\n"
            for name, one in zip(header.other_weights, others, strict=False)
        )
        comments += f"\n<rwgt>\n{''.join(tags)}</rwgt>"
    return f"\n<event>{body}{comments}\n</event>"


def _collision(event: Hepmc3Record, carriers: set[int]) -> Sequence[float]:
    """Where the event begins.

    That is the end of its first parentless particle, unless that has flown there.
    """
    start = event.position(0)
    roots = (i for i in sorted(event.end_vertex) if not event.origins[i] and i not in carriers)
    if (first := next(roots, None)) is None:
        return start
    end, (*momentum, status) = event.position(event.end_vertex[first]), event.fields(first)
    flight, along = [a - b for a, b in zip(end[:3], start, strict=False)], reals(" ".join(momentum[:3]))
    length, size = math.hypot(*flight), math.hypot(*along)
    is_along = sum(a * b for a, b in zip(flight, along, strict=True)) >= (1 - 1e-9) * length * size > 0
    return start if is_along and int(status) != BEAM else end


def _is_physical(event: Hepmc3Record, particle: int) -> bool:
    """False for a step inside the generator, such as a parton of a shower. No reader would follow it."""
    status, ends = int(event.fields(particle)[5]), particle in event.end_vertex
    if event.code(particle) == CARRIER:
        return False
    if status in (FINAL, DECAYED, BEAM) or not ends:
        return True
    start, end = event.position(event.origins[particle]), event.position(event.end_vertex[particle])
    return math.dist(start[:3], end[:3]) * event.um_per_unit / UM_PER_MM > _SAME_PLACE_MM


def _mothers(
    event: Hepmc3Record, particle: int, new: dict[int, int], beams: Sequence[int], known: dict[int, list[int]]
) -> list[int]:
    """The new numbers of its nearest ancestors among those that are written. `known` remembers them."""
    passed = set[int]()
    while particle not in known:
        mothers = event.mothers(particle)
        if written := [mother for mother in mothers if mother in new]:
            known[particle] = [new[mother] for mother in (beams if written[0] in beams else written)]
        elif not mothers or particle in passed:  # a history may hold a loop
            known[particle] = [0]
        else:
            passed.add(particle)
            particle = mothers[0]
    known.update(dict.fromkeys(passed, known[particle]))
    return known[particle]


def _carrier(event: Hepmc3Record, particle: int) -> str:
    numbers = [
        value * event.mev_per_unit / MEV_PER_GEV for value in reals(" ".join(event.fields(particle)[:5]))
    ]
    end = event.position(event.end_vertex.get(particle, 0))
    return carrier_line(numbers, [part * event.um_per_unit / UM_PER_MM for part in end])


def _particle(
    event: Hepmc3Record,
    particle: int,
    mothers: Sequence[int],
    is_beam: bool,
    attributes: dict[str, str],
    collision: Sequence[float],
) -> str:
    *numbers, stated = event.fields(particle)
    px, py, pz, _, mass = values = [real(text) for text in numbers]
    if event.mev_per_unit != MEV_PER_GEV:
        numbers = [repr(value * event.mev_per_unit / MEV_PER_GEV) for value in values]
    status = FINAL if int(stated) == FINAL else DECAYED if particle in event.end_vertex else DOCUMENTATION
    status = _INCOMING if is_beam else status
    end: Sequence[float] = [real(text) for text in attributes.pop("dimusim_exit", "").split()]
    end = end if len(end) == 3 and any(values[:3]) else []
    if particle in event.end_vertex and status != _INCOMING:
        end = event.position(event.end_vertex[particle])
    lifetime_mm = 0.0
    if end and mass > 0:
        start = event.position(event.origins[particle]) if event.origins[particle] else collision
        momentum = math.hypot(px, py, pz)
        proper = math.dist(start[:3], end[:3]) * mass / momentum if momentum else end[-1] - start[-1]
        lifetime_mm = proper * event.um_per_unit / UM_PER_MM
    colours = " ".join(_number(attributes, name, "0") for name in ("flow1", "flow2"))
    return (
        f"\n {event.code(particle)} {status} {min(mothers)} {max(mothers)} {colours} {' '.join(numbers)} "
        f"{lifetime_mm!r} {_number(attributes, 'spin', f'{UNKNOWN_SPIN}.')}"
    )


def _number(attributes: dict[str, str], name: str, otherwise: str) -> str:
    """Take out an attribute that has a column of its own in this format."""
    return attributes.pop(name) if name in attributes and re.fullmatch(REAL, attributes[name]) else otherwise


def _fate(atom: int, attributes: dict[str, str], mev_per_unit: float) -> str:
    fields = [f"{name}={attributes.pop(f'dimusim_{name}', '')}" for name in ("outcome", "state", "layer")]
    if kick := attributes.pop("dimusim_kick", "").split():
        fields.append("kick=" + ",".join(repr(real(part) * mev_per_unit / MEV_PER_GEV) for part in kick))
    return f"\n#dimusim {atom} {' '.join(fields)}"
