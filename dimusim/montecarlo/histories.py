"""The Monte Carlo of atoms that come from a source, each with its own momentum, direction and vertex.

They cross layers just as a beam's atoms do. With stream 0, an atom that flies along z from the first face has
the same first history as the atom of that index in a beam with a spectrum.
"""

import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dimusim.atom import stark
from dimusim.model.flight import Flight
from dimusim.model.outcomes import ABOVE_N_MAX, CONSTITUENT_DECAY
from dimusim.model.paths import AHEAD, Apparatus, Leg, Stack
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Endpoints, Momenta, line_counter
from dimusim.montecarlo.births import initial_states, initial_superpositions
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.crossing import Crossing, crossings
from dimusim.products.kinematics import axes_along
from dimusim.support.arrays import Flags, Floats, Ints

BLOCK = 2**16  # histories in flight at once

_crossings: WeakKeyDictionary[Flight, Callable[[], Crossing]] = WeakKeyDictionary()
_building = threading.Lock()


class SourceAtoms(NamedTuple):
    """A row for each atom."""

    index: Ints  # type: ignore[assignment]  # in its stream; it alone decides the atom's random numbers
    beta_gamma: Floats
    direction: Floats  # [atom, 3], of length 1
    vertex_um: Floats  # [atom, 3]


class Photons(NamedTuple):
    """A row for each X-ray, in the order of the atoms and then of their histories."""

    atom: Ints  # its row in `Histories`
    history: Ints
    layer: Ints
    counter: Ints  # of its line, as in `Channels`


class Histories(NamedTuple):
    """What became of some atoms, as arrays [atom, history]."""

    rows: slice  # of these atoms, among those given
    sink: Ints  # among the counters; -1 if it survived
    last_state: Ints  # at the last face, or just before its end; -1 if it was born above n_max
    layer: Ints  # in which it ended, numbered as in `Leg`; the last of the stack, if it survived
    path_um: Floats  # from its vertex to its end, or to the last face
    collisions: Ints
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
    kinds = np.int16, np.int16, np.int16, float, np.int32
    columns: list[Any] = [np.empty(keys.shape, kind) for kind in kinds]
    emitted = [np.zeros((4, 0), np.int64)]
    for rows, flight in apparatus.flights(atoms.beta_gamma):
        group = atoms if len(rows) == len(keys) else _select(atoms, rows)
        for first in range(0, histories, BLOCK):
            own_keys = keys[rows, first : first + BLOCK]
            events, (flown, layer, counter) = _fly(flight, apparatus.geometry, group, own_keys)
            found = events.sink, events.last_state, events.layer, events.position_um, events.collisions
            for column, values in zip(columns, found, strict=True):
                column[rows, first : first + BLOCK] = values.reshape(own_keys.shape)
            atom, history = np.divmod(flown, own_keys.shape[1])
            emitted.append(np.array([rows[atom], first + history, layer, counter]))
    photons = np.concatenate(emitted, axis=1)
    photons = photons[:, np.argsort(photons[0] * histories + photons[1], kind="stable")]
    sink, last_state, layer, path_um, collisions = columns
    return Histories(slice(len(keys)), sink, last_state, layer, path_um, collisions, keys, Photons(*photons))


def _fly(flight: Flight, geometry: Stack, source: SourceAtoms, keys: Ints) -> tuple[Endpoints, Ints]:
    """The events of the histories with these keys[atom, history], and photons as (row, layer, counter)."""
    channels, histories, outside = flight.rates.channels, keys.shape[1], len(geometry.thickness_um)
    keys, beta_gamma = keys.ravel(), np.repeat(source.beta_gamma, histories)
    axes = np.repeat(own_axes(source.direction), histories, axis=0) if any(flight.fields) else None
    state, momenta = initial_states(flight.initial, keys), Momenta(*flight.rates.weights(beta_gamma))
    atoms = Atoms(keys, state, momenta, None, initial_superpositions(flight, len(keys), axes))
    entry_um, crossing = np.zeros(len(keys)), _new_crossing(flight)
    events = Endpoints.at_birth(np.zeros(len(keys), int), entry_um, beta_gamma)
    high = _BornAboveNMax(flight, atoms, beta_gamma, axes)
    photons = [np.zeros((3, 0), np.int64)]

    for leg_of_atoms in geometry.legs(source.vertex_um, source.direction):
        leg = leg_of_atoms._replace(path_um=np.repeat(leg_of_atoms.path_um, histories))
        layer = outside if leg.layer == AHEAD else leg.layer
        jumps = crossing.cross(atoms, layer, leg.path_um, leg.number, Recording())
        events.add_jumps(jumps, leg.layer, entry_um)
        high.cross(leg, layer, entry_um, atoms, events)
        emissions = jumps.photons(channels.states)
        counter = line_counter(emissions.before, emissions.after, channels.line_terms)
        photons.append(np.array([emissions.atom, np.full(len(counter), leg.layer), counter], np.int64))
        entry_um = entry_um + np.where(np.isfinite(leg.path_um), leg.path_um, 0)

    events.finish(atoms, channels.states, outside - 1, entry_um)
    high.finish(events, outside - 1, entry_um)
    return events, np.concatenate(photons, axis=1)


def own_axes(direction: Floats) -> Floats:
    """[atom, axis, 3]: the laboratory's axes, turned the shortest way from z, or -z, to the flight."""
    return np.array(axes_along(direction.T)).transpose(2, 0, 1)


def _new_crossing(flight: Flight) -> Crossing:
    """Its tables are kept for as long as the flight is."""
    with _building:
        if flight not in _crossings:
            _crossings[flight] = crossings(flight)
        return _crossings[flight]()


class _BornAboveNMax:
    """These break up at the first matter that they meet, or in a field that ionises all of their shells.

    Until then they live, unless a constituent decays.
    """

    def __init__(self, flight: Flight, atoms: Atoms, beta_gamma: Floats, axes: Floats | None) -> None:
        self._flight, self._beta_gamma, self._axes = flight, beta_gamma, axes
        self._states = flight.rates.channels.states
        self._rows = np.flatnonzero(atoms.state == self._states + ABOVE_N_MAX)  # of those still in flight
        rate_per_um = flight.rates.decays[0, self._states + CONSTITUENT_DECAY] / beta_gamma[self._rows]
        with np.errstate(divide="ignore"):
            self._decay_um = (
                -np.log(streams.uniforms(atoms.key[self._rows], streams.LIFETIME_DRAW)) / rate_per_um
            )

    def cross(self, leg: Leg, layer: int, entry_um: Floats, atoms: Atoms, events: Endpoints) -> None:
        rows, path_um, entry_um = self._rows, leg.path_um[self._rows], entry_um[self._rows]
        breaks_up = self._is_broken_by(layer) & (path_um > 0)
        ends = breaks_up | (self._decay_um < entry_um + path_um)
        atoms.state[rows[ends]] = self._states + np.where(breaks_up, ABOVE_N_MAX, CONSTITUENT_DECAY)[ends]
        events.layer[rows[ends]] = leg.layer
        events.position_um[rows[ends]] = np.where(breaks_up, entry_um, self._decay_um)[ends]
        self._rows, self._decay_um = rows[~ends], self._decay_um[~ends]

    def _is_broken_by(self, layer: int) -> Flags:
        flight, rows = self._flight, self._rows
        if (field := flight.fields[layer]) is None or self._axes is None:
            return np.full(len(rows), not flight.materials[layer].is_vacuum)
        seen_v_m = np.linalg.norm(field.seen_by_atom_v_m(self._beta_gamma[rows], self._axes[rows]), axis=-1)
        lowest_shell, unit_v_m = flight.rates.channels.n_max + 1, stark.atomic_field_v_m(flight.atom.species)
        return np.asarray(lowest_shell**4 * seen_v_m / unit_v_m > stark.SHELL_IS_GONE)

    def finish(self, events: Endpoints, last_layer: int, exit_um: Floats) -> None:
        rows = self._rows
        events.sink[rows], events.layer[rows], events.position_um[rows] = -1, last_layer, exit_um[rows]
