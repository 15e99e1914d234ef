"""What a scenario may add to the flown atoms: their spins, their X-rays, and their products' scattering."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dimusim.events.io.source import Incoming
from dimusim.events.record import EventRecord, Particles, Vertices, flight_time_ns, lengths
from dimusim.model.paths import Geometry
from dimusim.montecarlo.histories import Photons, own_axes
from dimusim.products import xrays
from dimusim.products.breakups import Target
from dimusim.products.decays import NEUTRAL, PHOTON
from dimusim.products.draws import Draws, groups
from dimusim.products.kinematics import boosted
from dimusim.products.maker import Spins
from dimusim.scenario.beam import Beam
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Flags, Floats, Ints

PARENT_DECAY, _XRAYS, _SCATTERING = 1, 2, 3  # branches of an atom's random numbers; its end has branch 0


def spins_of(beam: Beam, atoms: Incoming, has_radiated: Flags) -> Spins | None:
    """An atom that has radiated is taken as not aligned: one passage through 2P keeps only 5/18 of it."""
    if beam.polarization is None or beam.polarization.spin_0_share is None:
        return None
    axis = atoms.momentum_mev
    if beam.polarization.axis == "parent":
        assert atoms.parent_mev is not None
        *momentum, mass = atoms.parent_mev.T
        axis = boosted(np.array(momentum), mass, -atoms.momentum_mev.T, beam.species.mass_mev)[:3].T
    elif beam.polarization.axis != "flight":
        axis = np.broadcast_to(np.array(beam.polarization.axis), axis.shape)
    return Spins(np.where(has_radiated, 1 / 3, beam.polarization.spin_0_share), axis)


def with_xrays(
    record: EventRecord, scenario: Scenario, photons: Photons, is_ortho: Flags, keys: Ints
) -> EventRecord:
    """With a vertex for each photon, ahead of its atom's end.

    The atom flies on with the momentum that it had.
    """
    atoms, atom, ends = record.atoms, photons.atom, record.vertices
    momentum = atoms["momentum_mev"][atom]
    beta_gamma, direction = lengths(momentum) / record.mass_mev, momentum / lengths(momentum)[:, None]
    draws = Draws(keys[atom]).branch(_XRAYS).after(np.arange(len(atom)) - np.searchsorted(atom, atom))
    axis = _axis_of_m(scenario, photons.layer, beta_gamma, direction)
    four_momentum, energy_kev = xrays.emit(
        scenario.beam.species,
        photons.upper,
        photons.lower,
        photons.has_m > 0,
        is_ortho[atom],
        axis,
        momentum,
        draws,
    )
    position_um = atoms["start_um"][atom] + photons.path_um[:, None] * direction
    own = Vertices(
        atom,
        photons.path_um,
        position_um,
        atoms["start_time_ns"][atom] + flight_time_ns(photons.path_um, beta_gamma),
    )
    vertices = Vertices._make(np.insert(old, atom, new, axis=0) for old, new in zip(ends, own, strict=True))
    particles, ahead = record.particles, np.searchsorted(record.particles.vertex, atom)
    end_vertex = ends.atom + np.searchsorted(atom, ends.atom, side="right")
    emitted: tuple[Any, ...] = atom + np.arange(len(atom)), PHOTON, four_momentum, 0.0
    columns = zip((end_vertex[particles.vertex], *particles[1:4]), emitted, strict=True)
    joined = [np.insert(old, ahead, new, axis=0) for old, new in columns]
    more = {"xray_kev": np.insert(np.zeros(len(particles.vertex)), ahead, energy_kev)}
    return record._replace(vertices=vertices, particles=Particles._make([*joined, more]))


def _axis_of_m(scenario: Scenario, layer: Ints, beta_gamma: Floats, direction: Floats) -> Floats:
    """The flight, or the electric field that the atom sees."""
    axis = direction.copy()
    for place, rows in groups(layer + 1):
        if 0 < place <= len(scenario.layers) and (field := scenario.layers[place - 1].field) is not None:
            axes = own_axes(direction[rows])
            seen = np.einsum("ai,aij->aj", field.seen_by_atom_v_m(beta_gamma[rows], axes), axes)
            axis[rows] = np.where(seen.any(axis=1, keepdims=True), seen, axis[rows])
    return axis


def with_scattering(
    record: EventRecord, scenario: Scenario, geometry: Geometry, targets: Sequence[Target], keys: Ints
) -> EventRecord:
    """With each product's momentum where its straight line leaves the layer or volume that it starts in."""
    from dimusim.products.scattering import kick_table, scattered

    particles = record.particles
    atom, exit_mev = record.vertices.atom[particles.vertex], particles.four_momentum_mev[:, :3].copy()
    numbers = {target: number for number, target in enumerate(dict.fromkeys([Target(()), *targets]))}
    place = record.atoms["layer"][atom] - 1
    target = np.array([numbers[one] for one in targets])[
        place
    ]  # the last of them, vacuum, is also ahead of all
    rows = np.flatnonzero((target > 0) & ~np.isin(np.abs(particles.pdg_id), NEUTRAL) & exit_mev.any(axis=1))
    momentum = exit_mev[rows]
    start_um = record.vertices.position_um.take(particles.vertex[rows], axis=0)
    path_um = geometry.paths_out_um(start_um, momentum / lengths(momentum)[:, None], place[rows])
    draws = (
        Draws(keys[atom[rows]])
        .branch(_SCATTERING)
        .after(np.arange(len(rows)) - np.searchsorted(atom[rows], atom[rows]))
    )
    for number, own in groups(target[rows]):
        table = kick_table(scenario.beam.species, list(numbers)[number])
        exit_mev[rows[own]] = scattered(
            table, particles.four_momentum_mev.take(rows[own], axis=0), path_um[own], draws[own]
        )
    return record._replace(
        particles=particles._replace(more={**particles.more, "exit_momentum_mev": exit_mev})
    )
