"""The Monte Carlo of atoms that come from a source, each with its own momentum, direction and vertex.

They cross the segments of their paths just as a beam's atoms cross layers. With stream 0, an atom that flies
along z from the first face has the same first history as the atom of that index in a beam with a spectrum,
until it goes above n_max. There a beam's atom is lost, and this one is followed to its true end.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dimusim.model.medium import Medium
from dimusim.model.paths import Apparatus, Segments
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Endpoints, Jumps, Momenta
from dimusim.montecarlo.births import initial_states, initial_superpositions
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.crossing import Crossing, crossings
from dimusim.montecarlo.high_shells import HighShellAtoms, LevelTables
from dimusim.products.kinematics import axes_along
from dimusim.support.arrays import Floats, Ints

BLOCK = 2**16  # histories in flight at once

_FEW_ATOMS = 3  # where fewer than one in so many have a segment, they fly by themselves


BY_FIELD, LOST = 1, 2  # a field has ionised it; the geometry could not follow it


class _Tables(NamedTuple):
    new_crossing: Callable[[], Crossing]  # each thread needs its own
    levels: LevelTables


_known_tables: WeakKeyDictionary[Apparatus, dict[tuple[Medium, ...], _Tables]] = WeakKeyDictionary()
_building = threading.Lock()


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
    """Group the atoms by the tables that their velocities need, and fly each group, a BLOCK at a time."""
    histories = keys.shape[1]
    kinds = np.int16, np.int32, np.int16, float, np.int32, np.int8
    columns: list[Any] = [np.empty(keys.shape, kind) for kind in kinds]
    emitted: list[Photons] = []
    for rows, media in apparatus.media_for(atoms.beta_gamma):
        group = atoms if len(rows) == len(keys) else _select(atoms, rows)
        for first in range(0, histories, BLOCK):
            own_keys = keys[rows, first : first + BLOCK]
            events, flags, photons = _fly(apparatus, media, group, own_keys)
            found = events.sink, events.last_state, events.layer, events.position_um, events.collisions, flags
            for column, values in zip(columns, found, strict=True):
                column[rows, first : first + BLOCK] = values.reshape(own_keys.shape)
            atom, history = np.divmod(photons.atom, own_keys.shape[1])
            emitted.append(photons._replace(atom=rows[atom], history=first + history))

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


def _fly(
    apparatus: Apparatus, media: tuple[Medium, ...], source: SourceAtoms, keys: Ints
) -> tuple[Endpoints, Ints, Photons]:
    """The ends, flags and photons of the histories with these keys[atom, history], which each are one row."""
    geometry, channels, histories = apparatus.geometry, media[0].channels, keys.shape[1]
    keys, beta_gamma = keys.ravel(), np.repeat(source.beta_gamma, histories)
    has_field = any(medium.field for medium in media)
    axes = np.repeat(own_axes(source.direction), histories, axis=0) if has_field else None
    state, momenta = initial_states(apparatus.initial, keys), Momenta(*media[0].weights(beta_gamma))
    atoms = Atoms(keys, state, momenta, None, initial_superpositions(media, len(keys), axes))
    tables = _tables_of(apparatus, media)
    flown_um, crossing = np.zeros(len(keys)), tables.new_crossing()
    ends = Endpoints.at_birth(np.zeros(len(keys), int), flown_um, beta_gamma)
    high = HighShellAtoms(tables.levels, atoms, beta_gamma, axes)
    photons, is_flying = list[Photons](), np.ones(len(source.index), bool)
    place, flags = np.zeros(len(keys), np.int64), np.zeros(len(keys), np.int8)
    for segments in geometry.segments(source.vertex_um, source.direction, is_flying):
        own = _of_each_history(segments, histories)
        if own.is_lost:
            flags[own.rows[(atoms.state[own.rows] < channels.states) | high.is_flying(own.rows)]] |= LOST
            continue
        place[own.rows] = own.place
        jumps = _cross_segments(crossing, atoms, own)
        ends.add_jumps(jumps, 0, flown_um)
        ends.layer[jumps.atom] = place[jumps.atom]
        if media[own.medium].field is not None:
            flags[jumps.by_field(channels.states)] |= BY_FIELD
        for has_m, one in (
            (1, jumps.photons(channels.states)),
            (0, high.cross(own, jumps, flown_um, place, ends)),
        ):
            if len(atom := one.atom.astype(np.int64)):
                path_um = flown_um[atom] + one.position_um
                photons.append(
                    Photons(atom, 0 * atom, place[atom], one.before, one.after, 0 * atom + has_m, path_um)
                )
        flown_um[own.rows] += np.where(np.isfinite(own.length_um), own.length_um, 0)
        is_bound = (atoms.state[own.rows] < channels.states) | high.is_flying(own.rows)
        is_flying[segments.rows] = is_bound.reshape(-1, histories).any(axis=1)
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


def _cross_segments(crossing: Crossing, atoms: Atoms, segments: Segments) -> Jumps:
    """Fly some of the atoms on. Their jumps name their rows among all."""
    rows, length_um, medium, _, number, may_turn_back, _ = segments
    if _FEW_ATOMS * len(rows) > len(atoms.key):  # a path of 0 for the rest costs less than copying these
        path_um = np.zeros(len(atoms.key))
        path_um[rows] = length_um
        return crossing.cross(atoms, medium, path_um, number, Recording(), may_turn_back)
    own = atoms.select(rows)
    jumps = crossing.cross(own, medium, length_um, number, Recording(), may_turn_back)
    atoms.update(rows, own)
    return jumps._replace(atom=rows[jumps.atom].astype(np.uint32))


def own_axes(direction: Floats) -> Floats:
    """[atom, axis, 3]: the laboratory's axes, turned the shortest way from z, or -z, to the flight."""
    return np.array(axes_along(direction.T)).transpose(2, 0, 1)


def _tables_of(apparatus: Apparatus, media: tuple[Medium, ...]) -> _Tables:
    """They are kept for as long as the apparatus is."""
    with _building:
        known = _known_tables.setdefault(apparatus, {})
        if media not in known:
            known[media] = _Tables(crossings(media), LevelTables(media, apparatus.initial))
        return known[media]
