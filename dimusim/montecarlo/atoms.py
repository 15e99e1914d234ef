"""The tables that all parts of the Monte Carlo exchange: atoms, their jumps in one layer, and their ends."""

from typing import Any, NamedTuple, Self

import numpy as np

from dimusim.model.outcomes import IONIZED, SURVIVED
from dimusim.support.arrays import Floats, Ints
from dimusim.support.jit import compiled, kernel

# The causes of a jump. A measurement only moves an atom in a superposition from one count to another.
COLLISION, DECAY, MEASUREMENT = range(3)
IN_ONE_STATE, IN_BLOCK, IN_SHELL = range(3)  # how far a state vector extends; see `trajectories/state.py`


class Momenta(NamedTuple):
    """Each atom's own momentum, in the form of `Medium.weights`."""

    node: Ints  # the collision table at or below its 1 / beta^2
    weights: (
        Floats  # [process, atom]: the factors of the decays, of that table and, if there is one, the next
    )


class Births(NamedTuple):
    """Where each atom is born, in a target that produces them."""

    layer: Ints
    position_um: Floats  # from that layer's first face


class Superpositions(NamedTuple):
    """Each atom's state vector between two layers. `Atoms.state` is a measurement of it."""

    extent: Ints
    amplitudes: Any  # [atom, slot of its block or shell]; not read for an atom in one state
    axes: Floats | None  # [atom, 3, 3]: its own, as in `Field.seen_by_atom_v_m`; None if it flies along z

    @staticmethod
    def none_yet(atoms: int, width: int, axes: Floats | None) -> "Superpositions":
        """Empty state vectors, for atoms that are each in one state."""
        extent = np.full(atoms, IN_ONE_STATE, np.uint8)
        return Superpositions(extent, np.empty((atoms, width), np.complex64), axes)

    def blank(self, rows: Ints) -> "Superpositions":
        """`none_yet`, for some of these atoms."""
        axes = None if self.axes is None else self.axes[rows]
        return self.none_yet(len(rows), self.amplitudes.shape[1], axes)

    def select(self, rows: Ints) -> "Superpositions":
        chosen = self.blank(rows)
        chosen.extent[:] = self.extent[rows]
        held = np.flatnonzero(chosen.extent != IN_ONE_STATE)
        chosen.amplitudes[held] = self.amplitudes[rows[held]]
        return chosen


class Atoms(NamedTuple):
    """A chunk of atoms in flight."""

    key: Ints  # of its random numbers
    state: Ints  # or the sink that it has ended in, numbered as in `Channels`; crossing a layer updates it
    momenta: Momenta | None  # None if all share one momentum
    births: Births | None  # None if all are in flight from the start
    superpositions: Superpositions | None = None  # None if the levels do not interfere

    def copies(self, parent: Ints, state: Ints) -> "Atoms":
        """Atoms in flight with these states, and with the random numbers and momenta of their parents."""
        momenta = self.momenta and Momenta(
            self.momenta.node.take(parent), self.momenta.weights.take(parent, 1)
        )
        superpositions = self.superpositions and self.superpositions.blank(parent)
        return Atoms(self.key.take(parent), state, momenta, None, superpositions)

    def select(self, rows: Ints) -> "Atoms":
        """Copies of some of the atoms, just as they are."""
        return self.copies(rows, self.state.take(rows))._replace(
            births=self.births and Births(self.births.layer.take(rows), self.births.position_um.take(rows)),
            superpositions=self.superpositions and self.superpositions.select(rows),
        )

    def update(self, rows: Ints, moved: "Atoms") -> None:
        """Take back the copies that `select` made of these rows, after they have flown."""
        self.state[rows] = moved.state
        if self.superpositions is not None and moved.superpositions is not None:
            self.superpositions.extent[rows] = moved.superpositions.extent
            held = np.flatnonzero(moved.superpositions.extent != IN_ONE_STATE)
            self.superpositions.amplitudes[rows[held]] = moved.superpositions.amplitudes[held]


class Jumps(NamedTuple):
    """Every change of state within one layer, a row for each. Those of one atom stand in their order."""

    atom: Ints  # its row in `Atoms`
    before: Ints  # a state
    after: Ints  # a state or a sink
    cause: Ints  # COLLISION, DECAY or MEASUREMENT
    position_um: Floats  # from the face at which the atoms enter

    @staticmethod
    def with_room(rows: int) -> "Jumps":
        """Unwritten rows, with the types that the kernels are compiled for."""
        kinds: list[Any] = [np.uint32, np.uint16, np.uint16, np.uint8, np.float64]
        return Jumps(*(np.empty(rows, kind) for kind in kinds))

    def doubled(self) -> "Jumps":
        """The same rows, and as many unwritten ones after them."""
        columns: list[Any] = [np.concatenate([values, np.empty_like(values)]) for values in self]
        return Jumps(*columns)

    def photons(self, states: int) -> "Jumps":
        """The jumps that emit a photon."""
        return self.select(np.flatnonzero(is_photon(self.after, self.cause, states)))

    def by_field(self, states: int) -> Ints:
        """The atoms that a field ionises, and no collision."""
        return self.atom[(self.after == states + IONIZED) & (self.cause == DECAY)]

    def select(self, rows: Ints | slice) -> "Jumps":
        columns: list[Any] = [values[rows] for values in self]
        return Jumps(*columns)


@compiled
def is_photon(after: Any, cause: Any, states: Any) -> Any:
    """Whether a jump is a radiative decay: one that leaves the atom bound."""
    return (cause == DECAY) & (after < states)


@compiled
def line_counter(before: Any, after: Any, line_terms: Ints) -> Any:
    """The counter of the X-ray line between two states. See `Channels.line_terms`."""
    return line_terms[0, before] + line_terms[1, after]


class Endpoints(NamedTuple):
    """A row for each atom, which follows it from jump to jump."""

    sink: Ints  # among the counters; -1 for an atom that survived
    last_state: Ints  # at the last face, or just before its end; -1 for an atom born above n_max
    layer: Ints  # in which it ended; the last, if it survived
    position_um: Floats  # of its end, along its flight
    beta_gamma: Floats
    collisions: Ints  # that changed its state

    @classmethod
    def at_birth(cls, layer: Ints, position_um: Floats, beta_gamma: Floats | float) -> Self:
        count = len(layer)
        return cls(
            sink=np.full(count, SURVIVED, np.int16),
            last_state=np.full(count, -1, np.int32),
            layer=layer.astype(np.int16),
            position_um=position_um.astype(float),
            beta_gamma=np.full(count, beta_gamma),
            collisions=np.zeros(count, np.int32),
        )

    def add_jumps(self, jumps: Jumps, layer: int, entry_um: Floats | float) -> None:
        """Move each atom on to its last jump in a layer, which it entered at `entry_um` along its flight."""
        _add_jumps(
            self,
            jumps,
            layer,
            np.full(len(self.sink), entry_um) if np.ndim(entry_um) == 0 else np.asarray(entry_um),
        )

    def finish(self, atoms: Atoms, states: int, last_layer: int, exit_um: Floats | float) -> None:
        """Note the sinks, and move the survivors on to the last face."""
        survived = atoms.state < states
        self.sink[:] = np.where(survived, SURVIVED, atoms.state.astype(np.int16) - states)
        np.copyto(self.last_state, atoms.state, where=survived, casting="unsafe")
        np.copyto(self.layer, last_layer, where=survived)
        np.copyto(self.position_um, exit_um, where=survived)


@kernel
def _add_jumps(events: Endpoints, jumps: Jumps, layer: int, entry_um: Floats) -> None:
    for i in range(len(jumps.atom)):
        atom = jumps.atom[i]
        events.last_state[atom], events.layer[atom] = jumps.before[i], layer
        events.position_um[atom] = entry_um[atom] + jumps.position_um[i]
        events.collisions[atom] += jumps.cause[i] == COLLISION
