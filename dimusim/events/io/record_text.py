"""The event record as text. Whole columns are formatted at once, which is far quicker than atom by atom."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from dimusim.atom.states import State
from dimusim.events.io.source import AtomText, EventUnits, VertexText
from dimusim.events.io.text_events import as_lines
from dimusim.events.record import EventRecord, lengths
from dimusim.model.outcomes import OUTCOME_NAMES
from dimusim.support.arrays import Floats, Ints
from dimusim.support.constants import LIGHT_UM_PER_NS


def atom_texts(record: EventRecord, units: EventUnits, has_primaries: bool = False) -> list[AtomText]:
    """`units` has a row for each atom of the record."""
    atoms, mev = record.atoms, units.mev_per_unit[:, None]
    momentum = lengths(atoms["momentum_mev"])
    energy_and_mass = np.column_stack(
        [np.hypot(momentum, record.mass_mev), np.full(len(momentum), record.mass_mev)]
    )
    is_kicked = atoms["kick_mev"].any(axis=1)
    kicks = np.full(len(momentum), "", object)
    kicks[is_kicked] = as_lines((atoms["kick_mev"] / mev)[is_kicked])
    columns = (
        [OUTCOME_NAMES[index] for index in atoms["outcome"].tolist()],
        map(_label, *(atoms[name].tolist() for name in "nlm")),
        atoms["layer"].tolist(),
        record.share.tolist(),
        as_lines(energy_and_mass / mev),
        kicks.tolist(),
        _grouped(
            _vertex_texts(record, units, energy_and_mass, has_primaries), record.vertices.atom, len(momentum)
        ),
        [has_primaries] * len(momentum),
    )
    return list(map(AtomText._make, zip(*columns, strict=True)))


def _vertex_texts(
    record: EventRecord, units: EventUnits, energy_and_mass: Floats, has_primaries: bool
) -> list[VertexText]:
    atom, count = record.vertices.atom, len(record.vertices.atom)
    mev, um = (values[atom, None] for values in units)
    momentum = lengths(record.atoms["momentum_mev"])[atom, None]
    mass = record.mass_mev
    position_um, path_um = record.vertices.position_um, record.vertices.path_um[:, None]
    step_um = np.where(np.diff(atom, prepend=-1)[:, None] == 0, np.diff(path_um, axis=0, prepend=0), path_um)

    # Before its end, the atom itself leaves each vertex too.
    particles, passed = record.particles, np.flatnonzero(~record.vertices.is_end & (not has_primaries))
    vertex = np.append(particles.vertex, passed)
    codes = np.append(particles.pdg_id, record.atoms["pdg_id"][atom[passed]])
    flying_on = np.hstack([record.atoms["momentum_mev"], energy_and_mass])[atom[passed]]
    numbers = np.vstack([np.column_stack([particles.four_momentum_mev, particles.mass_mev]), flying_on])
    order = np.argsort(vertex, kind="stable")
    columns = (
        as_lines(position_um / um),
        as_lines(record.vertices.time_ns[:, None] * LIGHT_UM_PER_NS / um),
        as_lines(step_um * mass / momentum / um),
        _grouped(codes[order].tolist(), vertex[order], count),
        _grouped(as_lines((numbers / mev[vertex])[order]), vertex[order], count),
        as_lines(_sums(numbers, vertex, count) / mev) if has_primaries else [""] * count,
    )
    return list(map(VertexText._make, zip(*columns, strict=True)))


def _sums(numbers: Floats, vertex: Ints, count: int) -> Floats:
    """px py pz E mass of all that leaves each vertex."""
    sums = np.zeros((count, 4))
    np.add.at(sums, vertex, numbers[:, :4])
    momentum = lengths(sums[:, :3])
    return np.column_stack([sums, np.sqrt(np.maximum((sums[:, 3] - momentum) * (sums[:, 3] + momentum), 0))])


def _grouped(values: Sequence[Any], owner: Ints, owners: int) -> list[tuple[Any, ...]]:
    """The values of each owner, given that `owner` rises."""
    values, bounds = tuple(values), np.searchsorted(owner, np.arange(owners + 1)).tolist()
    return [values[first:stop] for first, stop in pairwise(bounds)]


@cache
def _label(n: int, l: int, m: int) -> str:
    return State(n, l, m).label
