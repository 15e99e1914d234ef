"""HepMC files: the listing around the events, and the information on the run."""

import re
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing

from dimusim.events.io import hepmc2, weights
from dimusim.events.io.compression import TextFile
from dimusim.events.io.hepmc3 import Hepmc3Event
from dimusim.events.io.hepmc3_record import escaped, unescaped
from dimusim.events.io.source import DamageError, EventCounts, Header, InputBlock, ReadOptions
from dimusim.events.io.text_events import TextBlock, event_name, quoted, refusal
from dimusim.support.errors import InputError, located

OPENING = "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n"
CLOSING = "HepMC::Asciiv3-END_EVENT_LISTING\n\n"
_END = re.compile(r"\nHepMC::\w+-END_EVENT_LISTING")
_NAMES = re.compile(r"\nN [^\n]*")
_NUMBER = re.compile(r"E +(-?\d{1,18}) ")
_RUN_LINE = re.compile(r"[WTA] [^\0]*|#[^\0]*")
_ATTRIBUTE_CHARACTERS = 100_000  # HepMC3 reads lines of up to 262,144, and escaping can double a text


class HepmcFile:
    """HepMC3, or HepMC2, which is translated to it."""

    def __init__(self, file: TextFile, selection: ReadOptions, version: int) -> None:
        self._file, self._codes, self._version = file, selection.atom_codes, version
        self.counts, self.trailer, self.understood = EventCounts(), "", f"HepMC{version}"
        self.header, self._run_lines = Header("hepmc3", ""), list[str]()
        self._names_line = ""
        with closing(self._event_texts()) as pieces:
            texts = next((texts[:1] for texts in pieces if texts), [])
        for event in self._parsed(texts):
            first = texts[0] if version == 3 else hepmc2.to_hepmc3(texts[0])
            lines = self._run_lines if version == 3 else hepmc2.run_lines(texts[0])
            names = _weight_names(lines, len(event.weight_texts))
            with located(file.path):
                nominal = weights.nominal_index(names, selection.weight)
            self.header = Header("hepmc3", "".join(line + "\n" for line in lines), names, first, nominal)
            self.understood += weights.describe(names, nominal)

    def share_read(self) -> float:
        return self._file.share_read()

    def blocks(self) -> Iterator[InputBlock]:
        for texts in self._event_texts():
            events = self._parsed(texts)
            stated = (event.cross_section_pb() for event in reversed(events))
            self.counts.cross_section_pb = next(filter(None, stated), self.counts.cross_section_pb)
            yield TextBlock(events, self.header, self.counts)

    def _parsed(self, texts: Sequence[str]) -> list[Hepmc3Event]:
        events: list[Hepmc3Event] = []
        named = len(self.header.weight_names) if re.search("^W ", self.header.text, re.MULTILINE) else 0
        try:
            for text in texts:
                is_old = self._version == 2
                event = Hepmc3Event(
                    self._translated(text) if is_old else text, self._codes, self.header, is_old
                )
                if named and len(event.weight_texts) != named and "\nP " in text:
                    raise DamageError(f"it has {len(event.weight_texts)} weights, and the run names {named}")
                events.append(event)
        except DamageError as damage:
            raise self._refusal(len(events), texts[len(events)], damage) from None
        return events

    def _translated(self, text: str) -> str:
        """HepMC2 names the weights in each event, and an output can name them only once."""
        translated, names = hepmc2.to_hepmc3(text), _NAMES.search(text)
        if names and names[0] != self._names_line:
            if self._names_line:
                raise DamageError("it names other weights than the first event does")
            self._names_line = names[0]
        return translated

    def _event_texts(self) -> Generator[list[str], None, None]:
        """The events of each piece of the file. Listings that were joined with `cat` are read as one."""
        is_first = True
        try:
            for piece, is_last in self._file.pieces("\nE "):
                preamble, *rests = piece.split("\nE ")
                if is_first:
                    self._run_lines, is_first = _run_lines(preamble), False
                texts = ["E " + rest.rstrip() for rest in rests]
                ends = _END.search(piece) and [i for i, text in enumerate(texts) if _END.search(text)]
                for i in ends or []:
                    texts[i], after = _END.split(texts[i], maxsplit=1)
                    texts[i] = texts[i].rstrip()
                    self._require_same_run(after, i + 1)
                if is_last and not _END.search(rests[-1] if rests else piece):
                    raise self._cut_off(texts)
                yield texts
        except DamageError as damage:
            raise self._refusal(0, "", damage) from None

    def _require_same_run(self, between: str, before: int) -> None:
        try:
            names = [line for line in _run_lines(between) if line[0] == "W"]
        except DamageError as damage:
            raise self._refusal(before, "", damage) from None
        if names and names != [line for line in self._run_lines if line[0] == "W"]:
            where = event_name(self.counts.events + before + 1)
            raise InputError(f"{self._file.path}: {where}: a run with other weights begins. Split the file.")

    def _cut_off(self, texts: Sequence[str]) -> InputError:
        self._parsed(texts)  # names the event, if the cut is inside one
        damage = DamageError("the file is cut off here, without its END_EVENT_LISTING line")
        return self._refusal(max(len(texts) - 1, 0), texts[-1] if texts else "", damage)

    def _refusal(self, before: int, text: str, damage: DamageError) -> InputError:
        number = _NUMBER.match(text)
        where = event_name(self.counts.events + before + 1, int(number[1]) if number else None)
        return refusal(self._file.path, where, damage)


def _run_lines(text: str) -> list[str]:
    """The lines between the start of a listing and its first event."""
    banner, _, listing = text.rpartition("START_EVENT_LISTING")
    if re.search(r"^[PV] -?\d", banner, re.MULTILINE):
        raise DamageError("particles stand outside the listing")
    lines = [line for line in listing.split("\n") if line.strip() and not line.startswith("HepMC::")]
    if bad := [line for line in lines if not _RUN_LINE.fullmatch(line)]:
        raise DamageError(f"the line {quoted(bad[0])} before it is damaged")
    return lines


def _weight_names(run_lines: Sequence[str], count: int) -> tuple[str, ...]:
    text = next((unescaped(line[2:].strip()) for line in run_lines if line[0] == "W"), "")
    for names in (text.split("\n"), text.split()):  # releases of HepMC3 differ on spaces in a name
        if text and len(names) == count:
            return tuple(names)
    return tuple(map(str, range(count)))


def run_attribute(name: str, value: str) -> str:
    """The line of an attribute of the run. A long value goes on in name_2, name_3 and so on."""
    parts = [value[i : i + _ATTRIBUTE_CHARACTERS] for i in range(0, len(value), _ATTRIBUTE_CHARACTERS)]
    return "".join(f"A {name}{f'_{i}' * (i > 1)} {escaped(part)}\n" for i, part in enumerate(parts, 1))


def joined_header(headers: Sequence[Header], version: str, own: Mapping[str, str]) -> str:
    """The start of an output: every input's tools and attributes, and dimusim's own."""
    names = [line for line in headers[0].text.split("\n") if line.startswith("W ")]
    others, attributes = dict[str, None](), dict[str, str]()
    for number, header in enumerate(headers, 1):
        for line in header.text.split("\n"):
            if line.startswith("A "):
                name, _, value = line[2:].partition(" ")
                if name.startswith("dimusim_"):
                    name = "earlier_" + name
                if attributes.setdefault(name, value) != value:
                    attributes[f"{name}_input{number}"] = value
            elif line and line[0] != "W":
                others[line] = None
    others["T " + escaped(f"dimusim\n{version}\ntransport of atoms through matter")] = None
    lines = [*names, *others, *(f"A {name} {value}" for name, value in attributes.items())]
    added = (run_attribute(f"dimusim_{name}", value) for name, value in own.items())
    return OPENING + "".join(line + "\n" for line in lines) + "".join(added)


_STATED = {"hepmc3": "A 0 GenCrossSection {!r} {!r} -1 -1", "hepmc2": "C {!r} {!r}"}


def with_cross_section(events: str, kind: str, pb: float, error_pb: float) -> str:
    """Events in "hepmc3" or "hepmc2", of which each states this cross section and no other."""
    line = _STATED[kind].format(pb, error_pb)
    events = re.sub(r"\nA 0 GenCrossSection [^\n]*" if kind == "hepmc3" else r"\nC [^\n]*", "", events)
    return re.sub(r"(?m)^E [^\n]*(?:\n[UWN][^\n]*)*", lambda head: f"{head[0]}\n{line}", events)
