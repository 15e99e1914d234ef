"""A field and collisions together, as in the air of a tracker.

A field keeps m about its own axis, and collisions about the flight, so no basis serves both. The path is cut
into slices, and each slice has all of its collisions at one point. That point is random, so that it meets the
field's beats at every phase. What is left is two collisions in one slice with no mixing between them.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from dimusim.model.medium import Medium
from dimusim.montecarlo import streams
from dimusim.montecarlo.atoms import Atoms, Jumps
from dimusim.support.arrays import Floats

SLICE = 0.04  # in mean free paths of 2S. tests/test_detectors.py sets it against slices four times as thin
_SLICE_DRAWS = 2**20  # an atom's draws from here on are the keys of its slices


def cross_gas_in_field(
    cross: Callable[[Atoms, Floats, bool], Jumps], atoms: Atoms, medium: Medium, path_um: float | Floats
) -> Jumps:
    """As `Crossing.cross`.

    `cross(atoms, paths, collides)` flies them with the collisions alone, or without.
    """
    assert atoms.momenta is not None
    states, path_um = medium.channels.states, np.broadcast_to(path_um, len(atoms.key))
    slice_um = SLICE / (
        medium.collisions[0][[min(1, states - 1)]].sum() * atoms.momenta.weights[1:].sum(axis=0)
    )
    rows, flown_um, found = np.flatnonzero(path_um > 0), np.zeros(len(atoms.key)), [Jumps.with_room(0)]
    for number in count():
        if not len(rows := rows[atoms.state[rows] < states]):
            break
        own, start_um = atoms.select(rows), np.minimum(number * slice_um[rows], path_um[rows])
        width_um = np.minimum(slice_um[rows], path_um[rows] - start_um)
        keys = [streams.branch_keys(own.key, _SLICE_DRAWS + 3 * number + part) for part in range(3)]
        # The length of the path tells this segment's points from another's.
        point_um = start_um + width_um * streams.uniforms(
            keys[0] ^ np.ascontiguousarray(path_um[rows]).view(np.uint64), 0
        )
        for collides, length_um in ((False, point_um - flown_um[rows]), (True, width_um)):
            jumps = cross(own._replace(key=keys[1 + collides]), length_um, collides)
            position_um = point_um[jumps.atom] if collides else flown_um[rows[jumps.atom]] + jumps.position_um
            listed = jumps.select(np.arange(len(position_um)))  # a copy, since the next call overwrites them
            found.append(listed._replace(atom=rows[jumps.atom].astype(np.uint32), position_um=position_um))
        atoms.update(rows, own)
        flown_um[rows], rows = point_um, rows[width_um > 0]
    return Jumps._make(map(np.concatenate, zip(*found, strict=True)))
