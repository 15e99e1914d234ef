"""What Les Houches and HepMC files share: events that are edited as text.

The text of all that dimusim does not change is copied, so that no digit, comment or attribute is lost.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import compress
from pathlib import Path
from typing import Protocol

import numpy as np
from pydantic_core import to_json

from dimusim.events.io.source import (
    LEFT_OUT,
    AtomText,
    DamageError,
    EventCounts,
    EventUnits,
    EventWeights,
    Header,
    Incoming,
)
from dimusim.events.io.weights import as_unicode
from dimusim.inputs.headings import distinct_names
from dimusim.results.propagation import Columns
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

# Possessive, so that a damaged line fails at once.
INTEGER = r"[-+]?+\d{1,18}+"
REAL = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?+\d++)?+"


class TextEvent(Protocol):
    number: int
    weight: float  # the nominal one
    stated_weight: float  # as in `EventWeights`
    replaced_decays: int
    # Each is: code, px, py, pz, E, mass, x, y, z, c t in the event's units, and those units in MeV and um.
    atoms: Sequence[tuple[float, ...]]

    def codes(self) -> Iterable[int]: ...

    def weights(self) -> list[float]:
        """Those that the header names, in its order; NaN for one that the event lacks."""

    def moved_to(self, z_um: float) -> "TextEvent":
        """See `InputBlock.move_to`."""

    def mothers_mev(self) -> list[Sequence[float]]:
        """See `InputBlock.mothers_mev`."""

    def parents(self, codes: Collection[int]) -> dict[int, tuple[float, ...]]:
        """The last copies of the particles with these codes, by number. As in `atoms`, but at their decay."""

    def with_decay(self, parent: int, products: Sequence[tuple[int, str]]) -> "TextEvent":
        """A copy in which a parent decays to these (code, px py pz E mass). The first is its one atom."""

    def remnant(self) -> str:
        """What must stay in the file if the event is left out."""

    def rewritten(self, flown: Sequence[AtomText], factor: float) -> str:
        """With the record of each atom, and every weight multiplied by `factor`."""


class TextBlock:
    """Whole events of one file. Making it adds them to the file's counts."""

    def __init__(self, events: Sequence[TextEvent], header: Header, counts: EventCounts) -> None:
        self._header, self._event_counts, self._before = header, counts, counts.events
        self._gather(events)
        counts.events += len(events)
        counts.events_without_atoms += int((self._counts == 0).sum())
        counts.events_with_several_atoms += int((self._counts > 1).sum())
        counts.replaced_decays += sum(event.replaced_decays for event in events)
        if counts.events == counts.events_without_atoms:
            counts.codes.update(code for event in events for code in event.codes())

    def _gather(self, events: Sequence[TextEvent], atoms: Sequence[Sequence[tuple[float, ...]]] = ()) -> None:
        self._events, atoms = events, atoms or [event.atoms for event in events]
        self._counts = np.array([len(own) for own in atoms], dtype=np.int64)
        rows = np.array([atom for own in atoms for atom in own], dtype=float).reshape(-1, 12)
        code, momentum, energy, mass, start, time, mev, um = np.split(rows, [1, 4, 5, 6, 9, 10, 11], axis=1)
        with np.errstate(all="ignore"):  # what is not finite is refused later, with its event
            implied_mass = np.sqrt(np.maximum(energy**2 - (momentum**2).sum(axis=1, keepdims=True), 0))
            self._units = EventUnits(mev.ravel(), um.ravel())
            nominal, stated = np.reshape([(one.weight, one.stated_weight) for one in events], (-1, 2)).T
            self.weights = EventWeights(nominal, stated, self._counts)
            self.atoms = Incoming(
                pdg_id=code.ravel().astype(np.int64),
                momentum_mev=momentum * mev,
                start_um=start * um,
                weight=np.repeat(nominal, self._counts),
                mass_mev=(np.where(mass != 0, mass, implied_mass) * mev).ravel(),
                event=np.repeat(np.array([event.number for event in events], dtype=np.int64), self._counts),
                start_time_um=(time * um).ravel(),
            )

    def mothers_mev(self) -> Floats:
        return np.reshape([one for event in self._events for one in event.mothers_mev()], (-1, 4))

    def with_parents(self, codes: Collection[int]) -> "TextBlock":
        """Take the particles with these codes in the place of its atoms, for `parent_event` alone."""
        found = [event.parents(codes) for event in self._events]
        self._parents = [
            (event, number) for event, own in zip(self._events, found, strict=True) for number in own
        ]
        self._gather(self._events, [list(own.values()) for own in found])
        self._event_counts.events_without_atoms -= int(np.sum(self._counts > 0))
        return self

    def parent_event(self, row: int, mass_mev: float) -> tuple[TextEvent, int]:
        """The event of a parent, and its number there."""
        return self._parents[row]

    def move_to(self, z_um: Floats) -> None:
        self._gather([event.moved_to(z) for event, z in zip(self._events, z_um.tolist(), strict=True)])

    def units(self) -> EventUnits:
        return self._units

    def place(self, row: int) -> str:
        index = int(np.searchsorted(np.cumsum(self._counts), row, side="right"))
        return event_name(self._before + index + 1, self._events[index].number)

    def columns(self) -> Columns:
        """Each weight but the nominal one."""
        names, nominal = self._header.weight_names, self._header.nominal
        if len(names) < 2:
            return {}
        padding = [math.nan] * len(names)
        rows = [(event.weights() + padding)[: len(names)] for event in compress(self._events, self._counts)]
        weights = np.repeat(np.reshape(rows, (-1, len(names))), self._counts[self._counts > 0], axis=0)
        labels = distinct_names([f"weight_{as_unicode(name)}" for name in names])
        return {label: weights[:, i] for i, label in enumerate(labels) if i != nominal}

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        texts, stop = [], 0
        for event in self._events:
            start, stop = stop, stop + len(event.atoms)
            own, factor = flown[start:stop], 1.0
            for atom_text in own:
                factor *= atom_text.share
            if factor and (own or not only_with_atoms):
                texts.append((event.number, event.rewritten(own, factor)))
                self._event_counts.events_written += 1
            elif remnant := event.remnant():
                texts.append((LEFT_OUT, remnant))
        return texts


def mother_of(atom: int, code: Callable[[int], int], mothers: Callable[[int], Sequence[int]]) -> int | None:
    """The first ancestor that is no earlier copy of the atom."""
    particle, passed = atom, set()
    while code(particle) == code(atom) and particle not in passed and (own := mothers(particle)):
        passed.add(particle)
        particle = own[0]
    return None if code(particle) == code(atom) else particle


def event_name(position: int, number: int | None = None) -> str:
    """By its place in the file, counted from 1, and by its own number where that differs."""
    return f"event {position}" + (
        f" (numbered {number} in the file)" if number not in (None, position) else ""
    )


def refusal(path: Path, where: str, damage: DamageError) -> InputError:
    return InputError(f"{path}: {where}: {damage}. Copy the file again, or generate it again.")


def quoted(line: str) -> str:
    """The start of a damaged line, for a message."""
    line = " ".join(line.split())
    return ascii(line if len(line) <= 70 else line[:67] + "...")


def whole_match(lines: re.Pattern[str], text: str) -> re.Match[str]:
    """Raises DamageError with the first line of `text` that the pattern does not take."""
    match = lines.match(text)
    if match is None or match.end() < len(text):
        start = text.rfind("\n", 0, match.end() + 2) + 1 if match else 0
        line = text[start:].partition("\n")[0]
        raise DamageError(f"the line {quoted(line)} is damaged or cut off")
    return match


def real(text: str) -> float:
    """A number, also with Fortran's exponent D."""
    try:
        return float(text)
    except ValueError:
        try:
            return float(text.replace("D", "E").replace("d", "e"))
        except ValueError:
            raise DamageError(f"{quoted(text)} is not a number") from None


def reals(text: str) -> list[float]:
    """The numbers on a line."""
    try:
        return list(map(float, text.split()))
    except ValueError:
        return list(map(real, text.split()))


def as_lines(rows: Floats) -> list[str]:
    """Each row's numbers, in the fewest digits that give them back exactly, with spaces between them.

    pydantic's writer of JSON finds those digits five times faster than `repr`.
    """
    numbers = iter(to_json(rows.ravel().tolist()).decode()[1:-1].split(",") if rows.size else ())
    return list(map(" ".join, zip(*[numbers] * rows.shape[1], strict=True)))
