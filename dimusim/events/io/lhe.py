"""Les Houches files: the header, the <init> block, and the events between them and the closing tag."""

import re
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from itertools import zip_longest
from typing import NamedTuple
from xml.sax.saxutils import escape

from dimusim.events.io.compression import TextFile
from dimusim.events.io.source import (
    DECAYED,
    FINAL,
    MEV_PER_GEV,
    UM_PER_MM,
    AtomText,
    DamageError,
    EventBlock,
    EventCounts,
    Header,
    ReadOptions,
    VertexText,
    last_copies,
)
from dimusim.events.io.text_events import INTEGER, REAL, TextBlock, event_name, quoted, real, refusal
from dimusim.support import limits
from dimusim.support.errors import InputError

# One event of a Les Houches file (Alwall et al., hep-ph/0609017), in GeV and mm.
#
#     particles process weight scale alpha alpha_s
#     code status mother mother colour anticolour px py pz E mass lifetime spin       (one for each particle)
#
# The format has no vertices. A particle begins where its mother ends, at the mother's lifetime times p / m.

CODE, STATUS, FIRST_MOTHER, LAST_MOTHER, COLOUR, ANTICOLOUR = range(6)
PX, PY, PZ, ENERGY, MASS, LIFETIME, SPIN = range(6, 13)
UNKNOWN_SPIN = 9
_GAP = r"[ \t]++"
_FIRST_LINE = re.compile(rf"\s*+(\d{{1,9}}+){_GAP}{INTEGER}(?:{_GAP}{REAL}){{4}}[ \t]*+(?![^\n])", re.ASCII)
_PARTICLE = re.compile(
    rf"\s*+{INTEGER}(?:{_GAP}{INTEGER}){{5}}(?:{_GAP}{REAL}){{7}}[ \t]*+(?![^\n])", re.ASCII
)
_WEIGHT_TAGS = re.compile(r"(<(wgt|weights?)(\s[^>]*)?>)([^<]*)(?=</\2>)")
_OWN_COMMENTS = re.compile(r"\n#dimusim [^\n]*")


class LheRecord:
    """An event's particles, counted from 1, and the text around them."""

    def __init__(self, opening: str, body: str) -> None:
        """`opening` ends with the tag <event>, and `body` is all from there up to </event>."""
        match = _FIRST_LINE.match(body)
        if match is None:
            line = body.lstrip().partition("\n")[0]
            raise DamageError(f"its first line, {quoted(line)}, is damaged")
        self.opening, self.first_line, count = opening, match[0], int(match[1])
        self.lines: list[str] = []  # each with the line end before it
        end = match.end()
        while match := _PARTICLE.match(body, end):
            self.lines.append(match[0])
            end = match.end()
        self.rest = body[end:]  # comments, and tags such as <rwgt>
        if len(self.lines) != count:
            following = self.rest.lstrip().split("\n", 1)[0]
            detail = f", before the line {quoted(following)}" * (len(self.lines) < count and following != "")
            raise DamageError(f"it announces {count} particles and holds {len(self.lines)}{detail}")
        self.rows = [line.split() for line in self.lines]

    def code(self, particle: int) -> int:
        return int(self.rows[particle - 1][CODE])

    def codes(self) -> list[int]:
        return [int(row[CODE]) for row in self.rows]

    def mothers(self, particle: int) -> Sequence[int]:
        row = self.rows[particle - 1]
        first, last = int(row[FIRST_MOTHER]), int(row[LAST_MOTHER])
        if not (0 <= first <= len(self.rows) and 0 <= last <= len(self.rows)):
            raise DamageError(f"particle {particle} has a mother that the event does not hold")
        if 0 < first <= last and not first <= particle <= last:
            return range(first, last + 1)
        return [mother for mother in dict.fromkeys((first, last)) if mother not in (0, particle)]

    def children(self, particle: int) -> Sequence[int]:
        """The particles that name it as their first mother or their last."""
        name = str(particle)
        return [i for i, row in enumerate(self.rows, 1) if name in (row[FIRST_MOTHER], row[LAST_MOTHER])]

    def flight_mm(self, particle: int) -> list[float]:
        """(x, y, z, c t) from a particle's start to its end."""
        row = self.rows[particle - 1]
        if (lifetime := real(row[LIFETIME])) <= 0 or (mass := real(row[MASS])) <= 0:
            return [0.0] * 4
        return [lifetime * real(text) / mass for text in row[PX:MASS]]

    def start_mm(self, particle: int) -> list[float]:
        start = [0.0] * 4
        for _ in self.rows:  # bounded, since a history may hold a loop
            if not (mothers := self.mothers(particle)):
                break
            particle = mothers[0]
            if int(self.rows[particle - 1][STATUS]) > 0 and any(flight := self.flight_mm(particle)):
                start = [here + step for here, step in zip(start, flight, strict=True)]
        return start

    def named_weights(self) -> dict[str, float]:
        """The event's weight, and those of <rwgt> and <weights>."""
        weights = {"Default": real(self.first_line.split()[2])}
        for _, _, attributes, values in _WEIGHT_TAGS.findall(self.rest):
            name = re.search(r"""\b(?:id|name)\s*=\s*["']([^"']*)""", attributes)
            for text in values.split():
                label = re.sub(r"\s", "_", name[1].strip()) if name else ""
                weights[label if label and label not in weights else f"{label}#{len(weights)}"] = real(text)
        return weights

    def weights(self) -> list[float]:
        return list(self.named_weights().values())


class LheEvent(LheRecord):
    def __init__(self, opening: str, body: str, number: int, codes: Collection[int]) -> None:
        super().__init__(opening, body)
        self.number, self.weight = number, real(self.first_line.split()[2])
        rows = enumerate(self.rows, 1)
        candidates = [
            i for i, row in rows if int(row[CODE]) in codes and int(row[STATUS]) in (FINAL, DECAYED)
        ]
        self._ids, self._removed, self.replaced_decays = last_copies(candidates, self.code, self.children)
        self.atoms: Sequence[tuple[float, ...]] = [self._atom(particle) for particle in self._ids]

    def _atom(self, particle: int) -> tuple[float, ...]:
        numbers = map(real, self.rows[particle - 1][PX:LIFETIME])
        return self.code(particle), *numbers, *self.start_mm(particle), MEV_PER_GEV, UM_PER_MM

    def rewritten(self, flown: Sequence[AtomText], factor: float) -> str:
        first_line, lines, rest = self.first_line, list(self.lines), self.rest
        new = range(len(lines) + 1) if not self._removed else self._renumber(lines)
        comments = ""
        for particle, atom_text in zip(self._ids, flown, strict=True):
            row, atom = list(self.rows[particle - 1]), new[particle]
            row[STATUS] = str(atom_text.status)
            row[FIRST_MOTHER:COLOUR] = lines[atom - 1].split()[FIRST_MOTHER:COLOUR]
            row[ENERGY:SPIN] = atom_text.energy_and_mass, atom_text.vertices[0].lifetime
            lines[atom - 1] = "\n " + " ".join(row)
            atom = _add_vertices(lines, atom, atom_text.vertices)
            comments += f"\n#dimusim {atom} outcome={atom_text.outcome}"
            comments += f" state={atom_text.state} layer={atom_text.layer}"
            if atom_text.kick:
                comments += " kick=" + atom_text.kick.replace(" ", ",")
        if flown:
            _, process, weight, others = first_line.split(None, 3)
            weight = weight if factor == 1 else repr(self.weight * factor)
            first_line = f"\n {len(lines)} {process} {weight} {others}"
            rest = _OWN_COMMENTS.sub("", rest) if "#dimusim" in rest else rest
        if factor != 1:
            rest = _WEIGHT_TAGS.sub(lambda tag: f"{tag[1]} {_scaled(tag[4], factor)} ", rest)
        # Before any tag, since some readers look for comments only there.
        return f"{self.opening}{first_line}{''.join(lines)}{comments}{rest}</event>"

    def _renumber(self, lines: list[str]) -> list[int]:
        """Take the generator's decays out of `lines`, and give each particle's new number."""
        new = [0]
        for particle in range(1, len(lines) + 1):
            new.append(new[-1] + (particle not in self._removed))
        for particle, row in reversed(list(enumerate(self.rows, 1))):
            self.mothers(particle)  # refuses one that is out of range
            mothers = [str(new[int(mother)]) for mother in row[FIRST_MOTHER:COLOUR]]
            if particle in self._removed:
                del lines[particle - 1]
            elif mothers != row[FIRST_MOTHER:COLOUR]:
                lines[particle - 1] = "\n " + " ".join([*row[:FIRST_MOTHER], *mothers, *row[COLOUR:]])
        return new


def _scaled(values: str, factor: float) -> str:
    return " ".join(repr(real(value) * factor) for value in values.split())


def _add_vertices(lines: list[str], atom: int, vertices: Sequence[VertexText]) -> int:
    """Append the particles that leave an atom's vertices. Returns the number of the atom's last copy."""
    for vertex, following in zip_longest(vertices, vertices[1:]):
        lines += [
            f"\n {code} {FINAL} {atom} {atom} 0 0 {numbers} 0. {UNKNOWN_SPIN}."
            for code, numbers in zip(vertex.codes, vertex.numbers, strict=True)
        ]
        if following is not None:
            status, code, numbers = (
                DECAYED if following.codes else FINAL,
                vertex.codes[-1],
                vertex.numbers[-1],
            )
            lines[-1] = f"\n {code} {status} {atom} {atom} 0 0 {numbers} {following.lifetime} {UNKNOWN_SPIN}."
            atom = len(lines)
    return atom


CLOSING = "\n</LesHouchesEvents>"
_INIT = re.compile(
    rf"(<init(?:\s[^>]*)?>)\s*+(?:#[^\n]*+\s*+)*+((?:{REAL}\s++){{10}})(.*?)</init\s*>", re.DOTALL
)
_BETWEEN = r"(?:\s++|#[^\n]*+|<!--.*?-->|</?eventgroup[^>]*+>)*+"
_OPENING = re.compile(rf"{_BETWEEN}<event(?:\s[^<>]*+)?+>", re.DOTALL)
_ENDING = re.compile(rf"({_BETWEEN})</LesHouchesEvents\s*>(.*)", re.DOTALL)
_STRATEGY, _PROCESS_COUNT = 8, 9  # places in the first line of <init>
_UNWEIGHTED, _WEIGHTED = "3", "4"


class LheFile:
    def __init__(self, file: TextFile, selection: ReadOptions) -> None:
        self._file, self._codes = file, frozenset(selection.codes)
        self.counts, self.trailer, self._header_text = EventCounts(), "", ""
        self.understood = "Les Houches"
        with closing(self._events(at_most=1)) as pieces:
            first = next((events for events in pieces if events), [])
        try:
            Init.of(self._header_text)
            names = tuple(first[0].named_weights()) if first else ()
        except DamageError as damage:
            raise refusal(file.path, "event 1, or the header before it", damage) from None
        self.header = Header("lhe", self._header_text, names)

    def share_read(self) -> float:
        return self._file.share_read()

    def blocks(self) -> Iterator[EventBlock]:
        for events in self._events():
            yield TextBlock(events, self.header, self.counts)

    def _events(self, at_most: int | None = None) -> Generator[list[LheEvent], None, None]:
        """The events of each piece of the file."""
        waiting, is_in_header, events = "", True, list[LheEvent]()
        try:
            for piece, is_last in self._file.pieces("<event"):
                waiting += piece
                if is_in_header and (init := _INIT.search(waiting)):
                    self._header_text, waiting = waiting[: init.end()], waiting[init.end() :]
                    is_in_header = False
                if not is_in_header:
                    *texts, waiting = waiting.split("</event>")
                    for text in texts[:at_most]:
                        events.append(self._event(text, self.counts.events + len(events) + 1))
                if is_last and not (at_most and events):
                    self._finish(waiting, is_in_header)
                if len(waiting) > limits.EVENT_BYTES:
                    raise DamageError(f"it is longer than the limit of {limits.EVENT_BYTES:,} bytes")
                whole, events = events, []
                yield whole
        except DamageError as damage:
            raise refusal(self._file.path, event_name(self.counts.events + len(events) + 1), damage) from None

    def _event(self, text: str, number: int) -> LheEvent:
        opening = _OPENING.match(text)
        if opening is None:
            if "</LesHouchesEvents" in text:
                raise InputError(
                    f"{self._file.path}: event {number}: a second file begins. Give each by itself."
                )
            raise DamageError(f"it begins with {quoted(text[:200])}, not with <event>")
        body = text[opening.end() :]
        if "<event" in body or "\0" in body:
            raise DamageError("it holds zero bytes" if "\0" in body else "its closing tag is missing")
        return LheEvent(opening[0], body, number, self._codes)

    def _finish(self, text: str, is_in_header: bool) -> None:
        if is_in_header:
            raise DamageError("the <init> block before it is missing, damaged or cut off")
        if (ending := _ENDING.fullmatch(text)) is None:
            where = "inside this event" if "<event" in text else "before this event, without its closing tag"
            raise DamageError(f"the file is cut off or damaged {where}")
        self.trailer = f"{ending[1].rstrip()}{CLOSING}{ending[2]}"


class Init(NamedTuple):
    """The <init> block, and the text before it."""

    before: str
    tag: str
    beams: list[str]  # codes, energies, parton densities, the strategy of weights, the number of processes
    processes: list[str]  # lines of cross section, error, largest weight and number
    rest: str

    @classmethod
    def of(cls, header_text: str) -> "Init":
        match = _INIT.search(header_text)
        assert match is not None
        beams, lines = match[2].split(), match[3].split("\n")
        count = int(beams[_PROCESS_COUNT]) if beams[_PROCESS_COUNT].isdigit() else 0
        if not all(re.fullmatch(rf"\s*(?:{REAL}\s+){{3}}{REAL}\s*", line) for line in lines[:count]):
            raise DamageError(f"the <init> block does not hold the {count} processes that it announces")
        return cls(header_text[: match.start()], match[1], beams, lines[:count], "\n".join(lines[count:]))

    def text(self) -> str:
        beams = " ".join([*self.beams[:_PROCESS_COUNT], str(len(self.processes))])
        return "\n".join([self.tag, beams, *self.processes, self.rest]) + "</init>"


def joined_header(headers: Sequence[Header], version: str, settings: str, is_reweighted: bool) -> str:
    """The start of an output: the first input's, holding dimusim's settings and the other headers."""
    first, *others = (Init.of(header.text) for header in headers)
    processes = {line.split()[3]: line for line in first.processes}
    added = f'<dimusim version="{version}">\n{escape(settings)}\n</dimusim>\n'
    for number, (other, header) in enumerate(zip(others, headers[1:], strict=True), 2):
        if any(real(a) != real(b) for a, b in zip(first.beams[:_PROCESS_COUNT], other.beams, strict=False)):
            raise InputError(
                f"input {number} has other beams or another kind of weights than the first, and one "
                "Les Houches file can state only one. Propagate it by itself, or write .hepmc3."
            )
        processes = {line.split()[3]: line for line in other.processes} | processes
        if header.text != headers[0].text:
            added += f'<dimusim_input number="{number}">\n{escape(header.text)}\n</dimusim_input>\n'
    beams = list(first.beams)
    if is_reweighted:  # readers take the weights of an unweighted file to be 1
        beams[_STRATEGY] = beams[_STRATEGY].replace(_UNWEIGHTED, _WEIGHTED)
    init = headers[0].text[len(first.before) :]
    if beams != first.beams or len(processes) > len(first.processes):
        new = [line for line in processes.values() if line not in first.processes]
        init = first._replace(beams=beams, processes=first.processes + new).text()
    inside, end, after = first.before.rpartition("</header>")
    return (f"{inside}{added}{end}{after}" if end else f"{after}<header>\n{added}</header>\n") + init
