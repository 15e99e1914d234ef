"""What became of each atom, at the thickest point of a scan."""

from typing import NamedTuple, Self

import numpy as np

from dimusim.support.arrays import Floats, Ints
from dimusim.transport.monte_carlo.crossing import Atoms, Log
from dimusim.transport.monte_carlo.jit import kernel
from dimusim.transport.monte_carlo.jumps import DECAY


class Events(NamedTuple):
    sink: Ints  # among the counters; -1 for an atom that survived
    last_state: Ints  # -1 for an atom born above n_max
    layer: Ints
    position_um: Floats
    beta_gamma: Floats
    collisions: Ints

    @classmethod
    def at_birth(cls, atoms: Atoms, beta_gamma: Floats, faces_um: Floats) -> Self:
        count, layer = len(atoms.key), atoms.birth_layer.astype(np.int16)
        unknown = np.full(count, -1, np.int16)
        position_um = faces_um[layer] + (atoms.birth_um if len(atoms.birth_um) else 0)
        return cls(
            unknown,
            unknown.copy(),
            layer,
            position_um,
            np.broadcast_to(beta_gamma, count).copy(),
            np.zeros(count, np.int32),
        )

    def finish(self, atoms: Atoms, states: int, faces_um: Floats) -> None:
        survived = atoms.state < states
        self.sink[:] = np.where(survived, -1, atoms.state.astype(np.int16) - states)
        self.last_state[survived] = atoms.state[survived]
        self.layer[survived], self.position_um[survived] = len(faces_um) - 2, faces_um[-1]


@kernel
def follow(events: Events, log: Log, layer: int, face_um: float) -> None:
    for i in range(len(log.jumps)):
        atom = log.jumps[i, 0]
        events.last_state[atom], events.layer[atom] = log.jumps[i, 1], layer
        events.position_um[atom] = face_um + log.position_um[i]
        events.collisions[atom] += log.jumps[i, 2] < DECAY
