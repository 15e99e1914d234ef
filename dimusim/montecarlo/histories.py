"""The Monte Carlo of atoms that come from a source, each with its own momentum, direction and vertex.

They cross the segments of their paths just as a beam's atoms cross layers. With stream 0, an atom that flies
along z from the first face has the same first history as the atom of that index in a beam with a spectrum,
until it goes above n_max. There a beam's atom is lost, and this one is followed to its true end. With cross
sections that depend on the velocity, the two only follow the same law: see `apparatus.py`.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dimusim.model.medium import weights_at_one_node
from dimusim.model.paths import Apparatus, Segments
from dimusim.montecarlo import streams
from dimusim.montecarlo.apparatus import SegmentCrossing, tables_of
from dimusim.montecarlo.atoms import Atoms, Endpoints, Momenta
from dimusim.montecarlo.births import initial_states, initial_superpositions
from dimusim.montecarlo.high_shells import HighShellAtoms
from dimusim.products.kinematics import axes_along
from dimusim.support.arrays import Flags, Floats, Ints

BLOCK = 2**16  # histories in flight at once

BY_FIELD, LOST = 1, 2  # a field has ionised it; the geometry could not follow it


class SourceAtoms(NamedTuple):
    """Atoms as a generator made them, with a row for each."""

    index: Ints  # type: ignore[assignment]  # in its stream; it alone decides the atom's random numbers
    beta_gamma: Floats
    direction: Floats  # [atom, 3], of length 1
    vertex_um: Floats  # [atom, 3]


class Photons(NamedTuple):
    """A row for each X-ray, in the order of the atoms and then of their histories."""

    atom: Ints  # its row in `Histories`
    history: Ints
    layer: Ints
    upper: Ints  # the state that emits it, as `state_index` numbers those of any shell
    lower: Ints
    has_m: (
        Ints  # 0 once the atom has been above n_max. In a field, m counts about the field that the atom sees
    )
    path_um: Floats  # from the atom's vertex


class Histories(NamedTuple):
    """What became of some atoms, as arrays [atom, history]."""

    rows: slice  # of these atoms, among those given
    sink: Ints  # among the counters, or `Channels.high_annihilation`; -1 if it survived
    last_state: Ints  # at the last face, or just before its end. It may lie above n_max
    layer: Ints  # in which it ended, as the geometry numbers its places
    path_um: Floats  # from its vertex to its end, or to the last face
    collisions: Ints
    flags: Ints  # the sum of those of BY_FIELD and LOST that hold
    key: Ints  # for `streams.uniforms`, with draws from `streams.FIRST_FREE_DRAW` on
    photons: Photons


def follow(
    apparatus: Apparatus, atoms: SourceAtoms, seed: int, stream: int = 0, histories: int = 1
) -> Iterator[Histories]:
    """Fly each atom `histories` times, and give the results in blocks of whole atoms, in their order.

    A history depends only on its atom and on (seed, stream, index, its own number). Several threads may call
    this at once. An atom that can never end, as hydrogen 1S in vacuum, survives where its endless leg begins.
    """
    words, step = streams.seed_words(seed, stream), max(1, BLOCK // histories)
    for first in range(0, len(atoms.index), step):
        rows = slice(first, min(first + step, len(atoms.index)))
        with np.errstate(over="ignore"):  # the hash wraps around, which NumPy reports when the JIT is off
            keys = streams.history_keys(streams.atom_keys(words, atoms.index[rows]), histories)
            block = _follow_block(apparatus, _select(atoms, rows), keys)
        yield block._replace(rows=rows)


def _select(atoms: SourceAtoms, rows: Ints | slice) -> SourceAtoms:
    columns: list[Any] = [values[rows] for values in atoms]
    return SourceAtoms(*columns)


def _follow_block(apparatus: Apparatus, atoms: SourceAtoms, keys: Ints) -> Histories:
    """Fly the atoms' histories, a BLOCK at a time."""
    histories = keys.shape[1]
    kinds = np.int16, np.int32, np.int16, float, np.int32, np.int8
    columns: list[Any] = [np.empty(keys.shape, kind) for kind in kinds]
    emitted: list[Photons] = []
    for first in range(0, histories, BLOCK):
        own_keys = keys[:, first : first + BLOCK]
        events, flags, photons = _fly(apparatus, atoms, own_keys)
        found = events.sink, events.last_state, events.layer, events.position_um, events.collisions, flags
        for column, values in zip(columns, found, strict=True):
            column[:, first : first + BLOCK] = values.reshape(own_keys.shape)
        atom, history = np.divmod(photons.atom, own_keys.shape[1])
        emitted.append(photons._replace(atom=atom, history=first + history))
    photons = joined_photons(emitted)
    order = np.argsort(photons.atom * histories + photons.history, kind="stable")
    photons = Photons._make(values[order] for values in photons)
    return Histories._make([slice(len(keys)), *columns, keys, photons])


def joined_histories(parts: Sequence[tuple[Ints, Histories]]) -> Histories:
    """All the atoms, from parts that each come with their rows among them."""
    if len(parts) == 1:
        return parts[0][1]
    rows = np.concatenate([own for own, _ in parts])
    order = slice(None) if np.all(np.diff(rows) > 0) else np.argsort(rows)
    columns: list[Any] = [
        np.concatenate(one)[order] for one in zip(*(part[1:-1] for _, part in parts), strict=True)
    ]
    photons = joined_photons([part.photons._replace(atom=own[part.photons.atom]) for own, part in parts])
    by_atom = np.argsort(photons.atom, kind="stable")
    return Histories._make([slice(len(rows)), *columns, Photons._make(values[by_atom] for values in photons)])


def joined_photons(parts: list[Photons]) -> Photons:
    none = Photons._make([*np.zeros((len(Photons._fields) - 1, 0), np.int64), np.zeros(0)])
    return Photons._make(map(np.concatenate, zip(none, *parts, strict=True)))


def _fly(apparatus: Apparatus, source: SourceAtoms, keys: Ints) -> tuple[Endpoints, Ints, Photons]:
    """The ends, flags and photons of the histories with these keys[atom, history], which each are one row."""
    geometry, channels, histories = apparatus.geometry, apparatus.atom.channels, keys.shape[1]
    keys, beta_gamma, tables = keys.ravel(), np.repeat(source.beta_gamma, histories), tables_of(apparatus)
    axes = np.repeat(own_axes(source.direction), histories, axis=0) if tables.fields is not None else None
    superpositions = (
        initial_superpositions(channels.n_max, axes is not None, len(keys), axes)
        if apparatus.is_coherent
        else None
    )
    atoms = Atoms(
        keys,
        initial_states(apparatus.initial, keys),
        Momenta(*weights_at_one_node(beta_gamma)),
        None,
        superpositions,
    )
    flown_um, place, flags = np.zeros(len(keys)), np.zeros(len(keys), np.int64), np.zeros(len(keys), np.int8)
    ends = Endpoints.at_birth(place, flown_um, beta_gamma)
    low, high = SegmentCrossing(apparatus, atoms), HighShellAtoms(tables.levels, atoms, beta_gamma, axes)
    photons, is_flying = list[Photons](), np.ones(len(source.index), bool)

    def is_bound(rows: Ints) -> Flags:
        return (atoms.state[rows] < channels.states) | high.is_flying(rows)

    for segments in geometry.segments(source.vertex_um, source.direction, is_flying):
        every = _of_each_history(segments, histories)
        if every.is_lost:
            flags[every.rows[is_bound(every.rows)]] |= LOST
            continue
        place[every.rows], field = every.place, apparatus.fillings[every.medium][1]
        for own, medium, jumps in low.cross(every):
            ends.add_jumps(jumps, 0, flown_um)
            ends.layer[jumps.atom] = place[jumps.atom]
            if field is not None:
                flags[jumps.by_field(channels.states)] |= BY_FIELD
            emitted = (
                jumps.photons(channels.states),
                high.cross(own, medium, field, jumps, flown_um, place, ends),
            )
            for has_m, one in zip((1, 0), emitted, strict=True):
                if len(atom := one.atom.astype(np.int64)):
                    path_um = flown_um[atom] + one.position_um
                    photons.append(
                        Photons(atom, 0 * atom, place[atom], one.before, one.after, 0 * atom + has_m, path_um)
                    )
        flown_um[every.rows] += np.where(np.isfinite(every.length_um), every.length_um, 0)
        is_flying[segments.rows] = is_bound(every.rows).reshape(-1, histories).any(axis=1)
    ends.finish(atoms, channels.states, geometry.last_place, flown_um)
    high.finish(ends, geometry.last_place, flown_um)
    flags[high.by_field] |= BY_FIELD
    return ends, flags, joined_photons(photons)


def _of_each_history(segments: Segments, histories: int) -> Segments:
    """The same segments, with a row for each history of their atoms."""
    if histories == 1:
        return segments
    rows = (histories * segments.rows[:, None] + np.arange(histories)).ravel()
    place = np.repeat(segments.place, histories) if np.ndim(segments.place) else segments.place
    return segments._replace(rows=rows, length_um=np.repeat(segments.length_um, histories), place=place)


def own_axes(direction: Floats) -> Floats:
    """[atom, axis, 3]: the laboratory's axes, turned the shortest way from z, or -z, to the flight."""
    return np.array(axes_along(direction.T)).transpose(2, 0, 1)
