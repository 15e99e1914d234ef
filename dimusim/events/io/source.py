"""What every reader hands over, and what every writer is given.

A file is read in blocks of whole events. A block shows its atoms as arrays, and later writes its events again
with what became of the atoms.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from dimusim.results.propagation import Columns
from dimusim.support.arrays import Floats, Ints

Dialect: TypeAlias = Literal["lhe", "hepmc3"]

FINAL, DECAYED, DOCUMENTATION = 1, 2, 3  # a particle's status, the same in Les Houches and in HepMC
BEAM = 4  # in HepMC
CARRIER = (
    90  # the code of a parentless particle that only leads to a vertex. It is Pythia's for a whole event
)
LEFT_OUT = -(2**63)
DEFAULT_CODE = 99033003  # for the atoms of a table that has no codes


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
    start_time_um: Floats  # c t
    parent_mev: Floats | None = None  # [atom, 4]: px, py, pz and the mass of its mother, if they are needed

    def __len__(self) -> int:
        return len(self.pdg_id)

    def part(self, rows: slice) -> "Incoming":
        columns: list[Any] = [None if one is None else one[rows] for one in vars(self).values()]
        return Incoming(*columns)


class EventUnits(NamedTuple):
    """The units of each atom's event, in which its record is written."""

    mev_per_unit: Floats
    um_per_unit: Floats


class VertexText(NamedTuple):
    """A vertex of the event record. Its numbers are in its event's units, with spaces between them."""

    position: str  # x y z
    time: str  # c t, in the laboratory
    lifetime: str  # the atom's c tau since its vertex before, or since its start
    codes: Sequence[int]  # of the particles that leave. Before the atom's end, the last is the atom itself
    numbers: Sequence[str]  # px py pz E mass of each
    carrier: str  # those of their sum, if they are to be primaries. The atom itself is then not among them


class AtomText(NamedTuple):
    """One atom of the event record, as the text from which its event is edited."""

    outcome: str
    state: str
    layer: int
    share: float  # the factor on its event's weights
    energy_and_mass: str
    kick: str  # px py pz; empty without one
    vertices: Sequence[VertexText]  # the last is its end, without particles if it survives
    has_primaries: bool  # whether its products hang from carriers, and not from itself

    @property
    def status(self) -> int:
        return DOCUMENTATION if self.has_primaries else DECAYED if self.vertices[0].codes else FINAL


@dataclass(frozen=True)
class Header:
    """All that stands before a file's first event."""

    dialect: Dialect
    text: str
    weight_names: tuple[str, ...] = ()
    first_event: str = ""
    nominal: int = 0  # among the weights

    @property
    def other_weights(self) -> tuple[str, ...]:
        return tuple(name for i, name in enumerate(self.weight_names) if i != self.nominal)


class EventWeights(NamedTuple):
    """Of all the events of a block."""

    nominal: Floats
    stated: Floats  # those that go with the file's cross section. They differ only if events.weight chooses
    atoms: Ints  # in each
    branching: Floats | None = None  # of each atom, if it has a copy of its event to itself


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
    lost_atoms: int = 0  # that the geometry could not follow
    aligned_decays: int = 0
    depolarized_decays: int = 0  # of those, after a photon
    breakups: int = 0
    far_breakups: int = 0  # absurdly far along layers that have no end
    large_numbers: int = 0  # events whose number HepMC3's library cannot hold
    unnamed_weights: set[str] = field(default_factory=set)  # that neither the header nor event 1 has

    weights: float = 0.0  # the sums over all events, as in `EventWeights`
    stated_weights: float = 0.0
    stated_squares: float = 0.0
    kept_weights: float = 0.0  # of the stated ones, each times its atoms' shares
    cross_section_pb: tuple[float, float] | None = None  # and its error, as the file last stated them
    has_weights_in_pb: bool = False  # whether the format makes the mean weight the cross section

    def add_weights(self, events: EventWeights, shares: Floats | None) -> None:
        """Sum a block's. `shares` are those of its atoms for `keep`; None if all events are kept whole."""
        kept = events.stated
        if events.branching is not None:
            kept = np.repeat(kept, events.atoms) * events.branching * (1 if shares is None else shares)
        elif shares is not None:
            has_atoms = events.atoms > 0
            first_atoms = (np.cumsum(events.atoms) - events.atoms)[has_atoms]
            kept = kept[has_atoms] * np.multiply.reduceat(shares, first_atoms)
        terms = {"weights": events.nominal, "stated_weights": events.stated, "kept_weights": kept}
        with np.errstate(all="ignore"):  # a vast weight of an event without atoms
            for name, values in (terms | {"stated_squares": events.stated**2}).items():
                # A running sum, unlike np.sum, rounds alike wherever the blocks are cut.
                setattr(self, name, float(np.cumsum(np.append(getattr(self, name), values))[-1]))


class EventBlock(Protocol):
    atoms: Incoming
    weights: EventWeights

    def units(self) -> EventUnits: ...

    def place(self, row: int) -> str:
        """Where an atom stands in the input, for a message."""

    def columns(self) -> Columns:
        """The input's further numbers for each atom, such as other weights."""

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        """Each event's number and text, in the source's dialect. One with a share of 0 is left out.

        If tags around it must stay, they come with the number LEFT_OUT.
        """


class InputBlock(EventBlock, Protocol):
    """A block as a reader gives it, which the scenario's production may still change."""

    def move_to(self, z_um: Floats) -> None:
        """Move each event along z, and on in time with the beam, so that its collision lies there."""

    def mothers_mev(self) -> Floats:
        """As `Incoming.parent_mev`; NaN for an atom without a mother."""


class EventSource(Protocol):
    """One input. Making it reads only the start, so that a bad file is refused before any long work."""

    header: Header
    counts: EventCounts
    trailer: str  # what follows the last event; known once the blocks are exhausted
    understood: str  # the format, and how a table's columns were read

    def blocks(self) -> Iterator[InputBlock]: ...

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
    time_unit: str | None = None
    decimal: str | None = None  # the mark in a text table
    weight: str | None = None  # the nominal one's name
    has_parents: bool = False  # whether the codes are those of parents, which decay to the atom

    @property
    def atom_codes(self) -> frozenset[int]:
        """Those of the atoms that an event holds already."""
        return frozenset(() if self.has_parents else self.codes)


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
            if candidate in (own := descendants(daughters, children)):
                raise DamageError("an atom descends from itself")
            removed |= own

    if removed:
        atoms = [atom for atom in atoms if atom not in removed]
    return atoms, removed, len(decayed - removed)


def is_copied(particle: int, code: Callable[[int], int], children: Callable[[int], Sequence[int]]) -> bool:
    """Whether the generator lists it again: after a recoil, or as its antiparticle after mixing."""
    daughters = [code(one) for one in children(particle)]
    return code(particle) in daughters or daughters == [-code(particle)]


def descendants(daughters: Iterable[int], children: Callable[[int], Sequence[int]]) -> set[int]:
    found, waiting = set[int](), list(daughters)
    while waiting:
        if (particle := waiting.pop()) not in found:
            found.add(particle)
            waiting += children(particle)
    return found
