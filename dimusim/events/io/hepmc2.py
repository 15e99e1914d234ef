"""HepMC2's text format, which pyhepmc translates to and from HepMC3's.

pyhepmc reads a garbled number as 0 and ends in silence at a broken event, so each event is checked first.
"""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dimusim.events.io.compression import ENCODING
from dimusim.events.io.hepmc3 import escaped
from dimusim.events.io.source import DamageError
from dimusim.events.io.text_events import INTEGER, REAL, real, whole_match
from dimusim.support.errors import InputError, optional_import

OPENING = "HepMC::Version 3.02.05\nHepMC::IO_GenEvent-START_EVENT_LISTING\n"
CLOSING = "HepMC::IO_GenEvent-END_EVENT_LISTING\n\n"
_OPENING_3 = "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
SYSTEM = 90  # Pythia's code for an event as a whole

_I, _R = rf" ++{INTEGER}", rf" ++{REAL}"
_EVENT = re.compile(
    rf"E(?:{_I}){{2}}(?:{_R}){{3}}(?:{_I}){{2}}({_I})(?:{_I}){{2}}((?:{_R}){{2,}}+) *+"
    rf"(?:\n(?:P(?:{_I}){{2}}(?:{_R}){{5}}{_I}(?:{_R}){{2}}(?:{_I}){{2}}(?:{_I}{_I})*+"
    rf"|V(?:{_I}){{2}}(?:{_R}){{4}}(?:{_I}){{3}}(?:{_R})*+"
    rf"|U (?:GEV|MEV) (?:MM|CM)|N{_I}(?: ++\"[^\"\n]*+\")*+|[CHF] [^\n\0]++|) *+(?![^\n]))*+",
    re.ASCII,
)


def library() -> Any:
    return optional_import("pyhepmc", "events")


def run_lines(event: str) -> list[str]:
    """HepMC3's line of the weights' names, which HepMC2 repeats in each event."""
    line = re.search(r"\nN [^\n]*", event)
    names = [re.sub(r"\s", "_", name) for name in re.findall(r'"([^"]*)"', line[0])] if line else []
    return ["W " + escaped("\n".join(names))] if names else []


def to_hepmc3(texts: Sequence[str]) -> Iterator[str]:
    """Each event as HepMC3 text. The events before a damaged one come first, and then DamageError."""
    checked, damage = [], None
    try:
        for text in texts:
            checked.append(_checked(text))
    except DamageError as error:
        damage = error
    listing = OPENING + "\n".join(checked) + "\n" + CLOSING
    translated = _translated(listing, len(checked), "ReaderAsciiHepMC2", "WriterAscii")
    yield from translated
    if len(translated) < len(checked):
        raise DamageError("its vertices and particles do not fit together")
    if damage is not None:
        raise damage


def from_hepmc3(texts: Sequence[str], run_text: str) -> list[str]:
    """Events as HepMC2 text, which has no place for attributes."""
    listing = f"{_OPENING_3}{run_text}{''.join(texts)}HepMC::Asciiv3-END_EVENT_LISTING\n"
    translated = _translated(listing, len(texts), "ReaderAscii", "WriterAsciiHepMC2")
    if len(translated) < len(texts):
        number = texts[len(translated)].split()[1]
        raise InputError(f"pyhepmc cannot write event {number} as HepMC2. Write HepMC3, with .hepmc3.")
    return [text + "\n" for text in translated]


def _checked(text: str) -> str:
    match = whole_match(_EVENT, text)
    head, *vertices = text.split("\nV")
    if len(vertices) != int(match[1]) or "\nP" in head:
        raise DamageError(f"it announces {int(match[1])} vertices and holds {len(vertices)}")
    lists = match[2].split()  # the random states and the weights, each after their count
    seeds = int(lists[0]) if lists[0].isdigit() else len(lists)
    if lists[seeds + 1 : seeds + 2] != [str(len(lists) - seeds - 2)]:
        raise DamageError("its first line does not hold the weights that it announces")
    ends = None
    for i, vertex in enumerate(vertices):
        fields, held = vertex.split(None, 8), vertex.count("\nP")
        if held != int(fields[6]) + int(fields[7]):
            raise DamageError(f"vertex {fields[0]} does not hold the particles that it announces")
        if fields[6] == "0" and held:
            ends = ends or set(re.findall(r"\nP(?: ++\S++){10} ++(\S++)", text))
            if fields[0] not in ends:
                vertices[i] = _with_source(vertex)
    return "\nV".join([head, *vertices])


def _with_source(vertex: str) -> str:
    """A particle gun's vertex, with an incoming particle. Without one pyhepmc drops it, and its position."""
    first, *particles = vertex.split("\nP")
    fields = first.split()
    px, py, pz, energy = (sum(real(line.split()[i]) for line in particles) for i in range(2, 6))
    mass = max(energy * energy - px * px - py * py - pz * pz, 0) ** 0.5
    source = f" 0 {SYSTEM} {px!r} {py!r} {pz!r} {energy!r} {mass!r} 4 0 0 {fields[0]} 0"
    return "\nP".join([" " + " ".join([*fields[:6], "1", *fields[7:]]), source, *particles])


def _translated(listing: str, count: int, reader_name: str, writer_name: str) -> list[str]:
    """Up to `count` events, as far as pyhepmc gets."""
    pyhepmc, written = library(), io.BytesIO()
    source, target = (pyhepmc.io.pyiostream(one) for one in (io.BytesIO(listing.encode(ENCODING)), written))
    with _silenced(pyhepmc.Setup):
        reader, writer = getattr(pyhepmc.io, reader_name)(source), getattr(pyhepmc.io, writer_name)(target)
        event = pyhepmc.GenEvent()
        for _ in range(count):
            try:
                if not reader.read_event(event):
                    break
            except RuntimeError:
                break
            writer.write_event(event)
        writer.close()
        target.flush()
    events = written.getvalue().decode(ENCODING).rpartition("\nHepMC::")[0]
    return ["E " + text for text in events.split("\nE ")[1:]]


@contextmanager
def _silenced(setup: Any) -> Iterator[None]:
    before = setup.print_errors, setup.print_warnings, setup.debug_level
    setup.print_errors, setup.print_warnings, setup.debug_level = False, False, 0
    try:
        yield
    finally:
        setup.print_errors, setup.print_warnings, setup.debug_level = before
