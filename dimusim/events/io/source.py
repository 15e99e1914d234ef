"""What every reader hands over, and what every writer is given.

A file is read in blocks of whole events. A block shows its atoms as arrays, and later writes its events again
with what became of the atoms.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol, TypeAlias

from dimusim.results.propagation import Columns
from dimusim.support.arrays import Floats, Ints

Dialect: TypeAlias = Literal["lhe", "hepmc3"]

FINAL, DECAYED = 1, 2  # a particle's status, the same in Les Houches and in HepMC
DEFAULT_CODE = 99033003  # for the atoms of a table that has no codes
MEV_PER_GEV = UM_PER_MM = 1e3


class DamageError(Exception):
    """What is wrong with one event. The file's reader adds which event that is."""


@dataclass(frozen=True)
class Incoming:
    """Atoms as a generator made them."""

    pdg_id: Ints
    momentum_mev: Floats  # [atom, 3]
    start_um: Floats  # [atom, 3]
    weight: Floats
    mass_mev: Floats | None  # as the input states it, if it does
    event: Ints  # the number of the atom's event

    def __len__(self) -> int:
        return len(self.pdg_id)

    def part(self, rows: slice) -> "Incoming":
        mass_mev = None if self.mass_mev is None else self.mass_mev[rows]
        vectors = self.momentum_mev[rows], self.start_um[rows]
        return Incoming(self.pdg_id[rows], *vectors, self.weight[rows], mass_mev, self.event[rows])


class EventUnits(NamedTuple):
    """The units and the clock of each atom's event, in which its record is written."""

    mev_per_unit: Floats
    um_per_unit: Floats
    start_time_um: Floats  # c t at the atom's start


class VertexText(NamedTuple):
    """A vertex of the event record. Its numbers are in its event's units, with spaces between them."""

    position: str  # x y z
    time: str  # c t, in the laboratory
    lifetime: str  # the atom's c tau since its vertex before, or since its start
    codes: Sequence[int]  # of the particles that leave. Before the atom's end, the last is the atom itself
    numbers: Sequence[str]  # px py pz E mass of each


class AtomText(NamedTuple):
    """One atom of the event record, as the text from which its event is edited."""

    outcome: str
    state: str
    layer: int
    share: float  # the factor on its event's weights
    energy_and_mass: str
    kick: str  # px py pz; empty without one
    vertices: Sequence[VertexText]  # the last is its end, without particles if it survives

    @property
    def status(self) -> int:
        return DECAYED if self.vertices[0].codes else FINAL


@dataclass(frozen=True)
class Header:
    """All that stands before a file's first event."""

    dialect: Dialect
    text: str
    weight_names: tuple[str, ...] = ()
    first_event: str = ""


@dataclass
class EventCounts:
    """What was met while reading and writing, beside the atoms."""

    events: int = 0
    events_without_atoms: int = 0
    events_with_several_atoms: int = 0
    events_written: int = 0
    replaced_decays: int = 0
    lost_vertices: int = 0  # of atoms, where lifetimes cannot express them
    mass_offset_mev: float = 0.0  # of the stated mass that is farthest from the true one
    codes: Counter[int] = field(default_factory=Counter)  # of all particles; counted until the first atom


class EventBlock(Protocol):
    atoms: Incoming

    def units(self) -> EventUnits: ...

    def place(self, row: int) -> str:
        """Where an atom stands in the input, for a message."""

    def columns(self) -> Columns:
        """The input's further numbers for each atom, such as other weights."""

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        """Each event's number and text, in the source's dialect. One with a share of 0 is left out."""


class EventSource(Protocol):
    """One input. Making it reads only the start, so that a bad file is refused before any long work."""

    header: Header
    counts: EventCounts
    trailer: str  # what follows the last event; known once the blocks are exhausted
    understood: str  # the format, and how a table's columns were read

    def blocks(self) -> Iterator[EventBlock]: ...

    def share_read(self) -> float:
        """From 0 to 1, for the progress bar."""


@dataclass(frozen=True)
class ReadOptions:
    """Which particles are atoms, and what the names in a table do not say."""

    codes: tuple[int, ...] = ()
    tree: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # the file's name for a quantity
    mev_per_unit: float | None = None
    um_per_unit: float | None = None


def last_copies(
    candidates: Sequence[int], code: Callable[[int], int], children: Callable[[int], Sequence[int]]
) -> tuple[list[int], set[int], int]:
    """(the atoms, the particles to remove, how many of the atoms the generator had decayed).

    A generator lists a particle again whenever it recoils. Only the last such copy is an atom. All that
    descends from it is the generator's decay, and is removed, even if another atom is among it.
    """
    atoms, removed, decayed = [], set[int](), set[int]()
    for candidate in candidates:
        daughters = children(candidate)
        if not daughters:
            atoms.append(candidate)
        elif all(code(daughter) != code(candidate) for daughter in daughters):
            atoms.append(candidate)
            decayed.add(candidate)
            removed |= _descendants(daughters, children)
    if removed:
        atoms = [atom for atom in atoms if atom not in removed]
    return atoms, removed, len(decayed - removed)


def _descendants(daughters: Iterable[int], children: Callable[[int], Sequence[int]]) -> set[int]:
    found, waiting = set[int](), list(daughters)
    while waiting:
        if (particle := waiting.pop()) not in found:
            found.add(particle)
            waiting += children(particle)
    return found
