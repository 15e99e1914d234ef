"""One event of a Les Houches file (Alwall et al., hep-ph/0609017), in GeV and mm.

    particles process weight scale alpha alpha_s
    code status mother mother colour anticolour px py pz E mass lifetime spin       (one for each particle)

The format has no vertices. A particle begins where its mother ends, at the mother's lifetime times p / m. By
LDMX's custom, a comment "#vertex x y z" places the collision.
"""

import math
import operator
import re
from collections.abc import Collection, Sequence
from itertools import zip_longest
from xml.sax.saxutils import unescape

from dimusim.events.io.source import (
    CARRIER,
    DECAYED,
    DOCUMENTATION,
    FINAL,
    AtomText,
    DamageError,
    Header,
    VertexText,
    descendants,
    is_copied,
    last_copies,
)
from dimusim.events.io.text_events import INTEGER, REAL, mother_of, quoted, real, reals
from dimusim.events.io.weights import is_weight
from dimusim.support.constants import MEV_PER_GEV, UM_PER_MM

CODE, STATUS, FIRST_MOTHER, LAST_MOTHER, COLOUR, ANTICOLOUR = range(6)
PX, PY, PZ, ENERGY, MASS, LIFETIME, SPIN = range(6, 13)
UNKNOWN_SPIN = 9
_LEAST_CARRIER_MASS = 1e-4  # of its momentum

_GAP = r"[ \t]++"
_FIRST_LINE = re.compile(rf"\s*+(\d{{1,9}}+){_GAP}{INTEGER}(?:{_GAP}{REAL}){{4}}[ \t]*+(?![^\n])", re.ASCII)
_PARTICLE = re.compile(
    rf"\s*+{INTEGER}(?:{_GAP}{INTEGER}){{5}}(?:{_GAP}{REAL}){{7}}[ \t]*+(?![^\n])", re.ASCII
)
_WEIGHT_TAGS = re.compile(r"(<(wgt|weights?)(\s[^>]*)?>)([^<]*)(?=</\2>)")
_WEIGHT_NAME = re.compile(r"""\b(?:id|name)\s*=\s*(["'])(.*?)\1""")
_VERTEX = re.compile(r"(?im)^[ \t]*#[ \t]*vertex\b([^\n<]*)")
_GROUP_TAGS = re.compile(r"</?eventgroup[^>]*>")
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
        self.collision_mm = (
            _collision_mm(self.rest) if "ertex" in self.rest or "ERTEX" in self.rest else [0.0] * 4
        )
        self._starts: dict[int, list[float]] = {}
        self._daughters: dict[int, list[int]] | None = None

    def code(self, particle: int) -> int:
        return int(self.rows[particle - 1][CODE])

    def codes(self) -> list[int]:
        return [int(row[CODE]) for row in self.rows]

    def mothers(self, particle: int) -> Sequence[int]:
        row = self.rows[particle - 1]
        first, last = int(row[FIRST_MOTHER]), int(row[LAST_MOTHER])
        if not (0 <= first <= len(self.rows) and 0 <= last <= len(self.rows)):
            raise DamageError(f"particle {particle} has a mother that the event does not hold")
        if not (first or last):
            return ()
        if 0 < first <= last and not first <= particle <= last:
            return range(first, last + 1)
        return [mother for mother in dict.fromkeys((first, last)) if mother not in (0, particle)]

    def children(self, particle: int) -> Sequence[int]:
        """The particles that name it as their first mother or their last."""
        if len(self.rows) < 30:  # a search is then quicker than an index
            rows = enumerate(self.rows, 1)
            return [
                i
                for i, row in rows
                if particle in (int(row[FIRST_MOTHER]), int(row[LAST_MOTHER])) and i != particle
            ]
        if self._daughters is None:
            self._daughters = {}
            for i, row in enumerate(self.rows, 1):
                for mother in {int(row[FIRST_MOTHER]), int(row[LAST_MOTHER])} - {i}:
                    self._daughters.setdefault(mother, []).append(i)
        return self._daughters.get(particle, ())

    def flight_mm(self, particle: int) -> list[float]:
        """(x, y, z, c t) from a particle's start to its end."""
        row = self.rows[particle - 1]
        if (lifetime := real(row[LIFETIME])) <= 0 or (mass := real(row[MASS])) <= 0:
            return [0.0] * 4
        return [lifetime * real(text) / mass for text in row[PX:MASS]]

    def start_mm(self, particle: int) -> list[float]:
        """(x, y, z, c t): the collision, plus the flights of its ancestors."""
        known, mother_of, ancestor = self._starts, dict[int, int](), particle
        while ancestor not in known and ancestor not in mother_of and (mothers := self.mothers(ancestor)):
            mother_of[ancestor], ancestor = mothers[0], mothers[0]
        start = known.get(ancestor, self.collision_mm)
        for daughter, mother in reversed(mother_of.items()):
            if int(self.rows[mother - 1][STATUS]) > 0 and any(flight := self.flight_mm(mother)):
                start = [here + step for here, step in zip(start, flight, strict=True)]
            known[daughter] = start
        return start

    def named_weights(self) -> dict[str, float]:
        """The event's weight, and those of <rwgt> and <weights>. One without a name goes by its place."""
        weights = {"Default": real(self.first_line.split()[2])}
        for _, _, attributes, values in _WEIGHT_TAGS.findall(self.rest):
            label = weight_name(attributes)
            for text in values.split():
                weights[label if label and label not in weights else f"{label}#{len(weights)}"] = real(text)
        return weights


def weight_name(attributes: str) -> str:
    """From the attributes of its tag."""
    name = _WEIGHT_NAME.search(attributes)
    return re.sub(r"\s", "_", unescape(name[2].strip())) if name else ""


def _collision_mm(rest: str) -> list[float]:
    if not (stated := _VERTEX.search(rest)) or not re.match(rf"[\s:=]*{REAL}", stated[1]):
        return [0.0] * 4
    if not re.fullmatch(rf"[\s:=]*{REAL}(?:\s+{REAL}){{2,3}}\s*", stated[1]):
        raise DamageError(f"its comment {quoted(stated[0])} does not give x, y and z")
    return [*reals(stated[1].lstrip(" \t:=")), 0.0][:4]


class LheEvent(LheRecord):
    def __init__(self, opening: str, body: str, number: int, codes: Collection[int], header: Header) -> None:
        super().__init__(opening, body)
        self.number, self._names, self._header = number, header.weight_names, header
        self.weight = self.stated_weight = real(self.first_line.split()[2])
        if header.nominal and math.isnan(weight := self.weights()[header.nominal]):
            raise DamageError(
                f"it lacks the weight {self._names[header.nominal]!r}, which events.weight names"
            )
        self.weight = weight if header.nominal else self.weight
        rows = enumerate(self.rows, 1)
        candidates = [
            i for i, row in rows if int(row[CODE]) in codes and int(row[STATUS]) in (FINAL, DECAYED)
        ]
        self._ids, self._removed, self.replaced_decays = last_copies(candidates, self.code, self.children)
        self.atoms: Sequence[tuple[float, ...]] = [self._atom(particle) for particle in self._ids]

    def weights(self) -> list[float]:
        named = self.named_weights()
        return [named.get(name, math.nan) for name in self._names]

    def moved_to(self, z_um: float) -> "LheEvent":
        x, y, z, time = self.collision_mm
        self.collision_mm, self._starts = [x, y, z_um / UM_PER_MM, time + z_um / UM_PER_MM - z], {}
        stated = _VERTEX.search(self.rest)
        rest = self.rest.replace(f"\n{stated[0]}", "", 1) if stated else self.rest
        self.rest = f"\n#vertex {' '.join(map(repr, self.collision_mm))}{rest}"
        self.atoms = [self._atom(particle) for particle in self._ids]
        return self

    def mothers_mev(self) -> list[Sequence[float]]:
        mothers = [mother_of(atom, self.code, self.mothers) for atom in self._ids]
        return [
            [MEV_PER_GEV * real(self.rows[one - 1][i]) if one else math.nan for i in (PX, PY, PZ, MASS)]
            for one in mothers
        ]

    def parents(self, codes: Collection[int]) -> dict[int, tuple[float, ...]]:
        found = {}
        for particle, row in enumerate(self.rows, 1):
            if (
                int(row[CODE]) in codes
                and int(row[STATUS]) in (FINAL, DECAYED)
                and not is_copied(particle, self.code, self.children)
            ):
                start = self._atom(particle)
                found[particle] = (
                    *start[:6],
                    *map(operator.add, start[6:10], self.flight_mm(particle)),
                    *start[10:],
                )
        return found

    def with_decay(self, parent: int, products: Sequence[tuple[int, str]]) -> "LheEvent":
        lines = list(self.lines)
        parent = self._renumber(lines, descendants(self.children(parent), self.children))[parent]
        code, _, *rest = lines[parent - 1].split()
        lines[parent - 1] = "\n " + " ".join([code, str(DECAYED), *rest])
        lines += [
            f"\n {code} {FINAL} {parent} {parent} 0 0 {numbers} 0. {UNKNOWN_SPIN}."
            for code, numbers in products
        ]
        body = f"\n {len(lines)} {self.first_line.split(None, 1)[1]}{''.join(lines)}{self.rest}"
        return LheEvent(
            self.opening.replace(self.remnant(), ""), body, self.number, {products[0][0]}, self._header
        )

    def remnant(self) -> str:
        return "".join(f"\n{tag}" for tag in _GROUP_TAGS.findall(re.sub(r"(?s)<!--.*?-->", "", self.opening)))

    def _atom(self, particle: int) -> tuple[float, ...]:
        numbers = map(real, self.rows[particle - 1][PX:LIFETIME])
        return self.code(particle), *numbers, *self.start_mm(particle), MEV_PER_GEV, UM_PER_MM

    def rewritten(self, flown: Sequence[AtomText], factor: float) -> str:
        first_line, lines, rest = self.first_line, list(self.lines), self.rest
        new = range(len(lines) + 1) if not self._removed else self._renumber(lines, self._removed)
        comments = ""
        for particle, atom_text in zip(self._ids, flown, strict=True):
            row, atom = list(self.rows[particle - 1]), new[particle]
            row[STATUS] = str(atom_text.status)
            row[FIRST_MOTHER:COLOUR] = lines[atom - 1].split()[FIRST_MOTHER:COLOUR]
            row[ENERGY:SPIN] = atom_text.energy_and_mass, atom_text.vertices[0].lifetime
            lines[atom - 1] = "\n " + " ".join(row)
            if atom_text.has_primaries:
                self._add_primaries(lines, row[CODE], atom_text.vertices)
            else:
                atom = _add_vertices(lines, atom, atom_text.vertices)
            comments += f"\n#dimusim {atom} outcome={atom_text.outcome}"
            comments += f" state={atom_text.state} layer={atom_text.layer}"
            if atom_text.kick:
                comments += " kick=" + atom_text.kick.replace(" ", ",")
        if flown:
            _, process, weight, others = first_line.split(None, 3)
            weight = weight if factor == 1 else repr(self.stated_weight * factor)
            first_line = f"\n {len(lines)} {process} {weight} {others}"
            rest = _OWN_COMMENTS.sub("", rest) if "#dimusim" in rest else rest
        if factor != 1:
            rest = with_scaled_weights(rest, factor)
        # Before any tag, since some readers look for comments only there.
        return f"{self.opening}{first_line}{''.join(lines)}{comments}{rest}</event>"

    def _add_primaries(self, lines: list[str], code: str, vertices: Sequence[VertexText]) -> None:
        """Append each vertex's carrier and particles. The atom's earlier copies become documentation too."""
        for i, row in enumerate(map(str.split, lines)):
            if row[CODE] == code and int(row[STATUS]) == DECAYED:
                lines[i] = "\n " + " ".join([code, str(DOCUMENTATION), *row[FIRST_MOTHER:]])
        for vertex in vertices:
            if vertex.codes:
                flight = [a - b for a, b in zip(reals(vertex.position), self.collision_mm, strict=False)]
                lines.append(carrier_line(reals(vertex.carrier), flight))
                _add_vertices(lines, len(lines), [vertex])

    def _renumber(self, lines: list[str], removed: set[int]) -> list[int]:
        """Take the generator's decays out of `lines`, and give each particle's new number."""
        new = [0]
        for particle in range(1, len(lines) + 1):
            new.append(new[-1] + (particle not in removed))
        for particle, row in reversed(list(enumerate(self.rows, 1))):
            self.mothers(particle)  # refuses one that is out of range
            mothers = [str(new[int(mother)]) for mother in row[FIRST_MOTHER:COLOUR]]
            if particle in removed:
                del lines[particle - 1]
            elif mothers != row[FIRST_MOTHER:COLOUR]:
                lines[particle - 1] = "\n " + " ".join([*row[:FIRST_MOTHER], *mothers, *row[COLOUR:]])
        return new


def carrier_line(numbers: Sequence[float], flight_mm: Sequence[float]) -> str:
    """A parentless particle that ends after this flight. A lifetime can only lead along the momentum, so
    that is turned, and a photon's carrier is given a mass.
    """
    size, length = math.hypot(*numbers[:3]) or 1.0, math.hypot(*flight_mm[:3])
    momentum = [size * part / length for part in flight_mm[:3]] if length else numbers[:3]
    mass = max(numbers[4], _LEAST_CARRIER_MASS * size)
    values = " ".join(map(repr, [*momentum, math.hypot(size, mass), mass, length * mass / size]))
    return f"\n {CARRIER} {DECAYED} 0 0 0 0 {values} {UNKNOWN_SPIN}."


def with_scaled_weights(text: str, factor: float) -> str:
    """The text with all that its tags hold of weights multiplied by `factor`."""

    def scaled(tag: re.Match[str]) -> str:
        if not is_weight(weight_name(tag[3] or "")):
            return tag[0]
        return f"{tag[1]} {' '.join(repr(real(value) * factor) for value in tag[4].split())} "

    return _WEIGHT_TAGS.sub(scaled, text)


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
