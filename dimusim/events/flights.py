"""From a generator's atoms to their records and products, through the Monte Carlo that `run` uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dimusim.atom.states import state_at
from dimusim.events.io.source import Incoming
from dimusim.events.record import EventRecord, Particles, Vertices, flight_time_ns, lengths
from dimusim.events.signals import Occurrences, Selector
from dimusim.events.stages import spins_of, with_scattering, with_xrays
from dimusim.model.keys import find_signal
from dimusim.model.outcomes import Channels, has_outcome, outcome_of
from dimusim.montecarlo.histories import (
    BY_FIELD,
    LOST,
    Histories,
    Photons,
    SourceAtoms,
    follow,
    joined_histories,
)
from dimusim.products.breakups import Target
from dimusim.products.decays import require_annihilation_modes
from dimusim.products.maker import ProductMaker
from dimusim.results.propagation import Columns
from dimusim.results.weighted import Endings
from dimusim.scenario.planning import plan_apparatus, plan_geometry
from dimusim.scenario.scenario import Scenario
from dimusim.support import limits
from dimusim.support.arrays import Flags, Ints
from dimusim.support.constants import LIGHT_UM_PER_NS
from dimusim.support.errors import InputError, located

MASS_TOLERANCE = 0.03  # generators give dimuonium 0.210 to 0.213 GeV
_PROBABILITIES = ("survived", "breakup", "annihilated")


class Flights:
    """The stack and its tables, ready for atoms of any momentum. Threads may share it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, settings = scenario, scenario.events
        self.species, (self.histories, self.keep) = scenario.beam.species, scenario.histories_and_keep
        self._geometry = geometry = plan_geometry(scenario)
        # Codes that share one beam are one kind of atom.
        self._beams = list(dict.fromkeys(settings.kinds.values())) or [scenario.beam]
        self._kind_by_code = {code: self._beams.index(beam) for code, beam in settings.kinds.items()}
        self._apparatus = [plan_apparatus(scenario, geometry, beam) for beam in self._beams]
        of_material = {
            one: Target(tuple((scenario.collision(z), n) for z, n in one.atoms_per_cm3.items()))
            for one in scenario.materials
        }
        # After the places comes vacuum, for the atoms that a field ionises.
        self._targets = targets = [
            *(of_material.get(layer.material, Target(())) for layer in scenario.layers),
            Target(()),
        ]
        with located("beam.atom"):
            if any(beam.annihilates for beam in self._beams):
                require_annihilation_modes(self.species)
            self._maker = ProductMaker(self.species, targets)
        self._channels = Channels(scenario.physics.n_max)
        self._selectors = [Selector(one, scenario) for one in scenario.signals]

    def require_sound(self, atoms: Incoming, place: Callable[[int], str]) -> None:
        """Refuse the first atom that cannot be flown. `place` names a row."""
        mass, (slowest, fastest) = self.species.mass_mev, limits.BETA_GAMMA
        momentum = lengths(atoms.momentum_mev)
        if (row := _first(~((slowest * mass <= momentum) & (momentum <= fastest * mass)))) is not None:
            raise InputError(
                f"{place(row)}: the atom's momentum is {momentum[row]:.6g} MeV/c. It must lie between "
                f"{slowest * mass:.2g} and {fastest * mass:.2g} MeV/c."
            )
        if (row := _first(~(lengths(atoms.start_um) <= limits.VERTEX_UM))) is not None:
            raise InputError(
                f"{place(row)}: the atom starts at {atoms.start_um[row].tolist()} um. It must start within "
                f"{limits.VERTEX_UM / 1e9:g} km of the origin."
            )
        if (row := _first(~np.isfinite(atoms.start_time_um))) is not None:
            raise InputError(
                f"{place(row)}: the atom starts at the time {atoms.start_time_um[row]}. Give a finite one."
            )
        if (row := _first(~(abs(atoms.weight) <= limits.WEIGHT))) is not None:
            raise InputError(
                f"{place(row)}: the weight is {atoms.weight[row]}. Give one up to {limits.WEIGHT:g} in size."
            )
        stated = atoms.mass_mev
        if stated is not None and (row := _first(~(abs(stated / mass - 1) <= MASS_TOLERANCE))) is not None:
            raise InputError(
                f"{place(row)}: the particle {atoms.pdg_id[row]} has a mass of {stated[row]:.6g} MeV, and "
                f"{self.species.name} has {mass:.6g} MeV. "
                "Check beam.particle, beam.atom and the file's units."
            )

    def fly(self, atoms: Incoming, first: int, stream: int) -> tuple[EventRecord, Endings]:
        """The record of each atom's kept history, and the endings of all its histories.

        The atoms are those from row `first` on of input number `stream`, which chooses their random numbers.
        """
        momentum = lengths(atoms.momentum_mev)
        direction = atoms.momentum_mev / momentum[:, None]
        flown = SourceAtoms(
            first + np.arange(len(atoms)), momentum / self.species.mass_mev, direction, atoms.start_um
        )
        kind = np.zeros(len(atoms), np.intp)
        for code, index in self._kind_by_code.items():
            kind[atoms.pdg_id == code] = index
        every = self._histories(flown, kind, stream)
        endings, counts_for_signal = self._endings(every, flown)
        path_um, collisions, key = every.path_um, every.collisions, every.key
        outcome = outcome_of(endings.sink).astype(np.int8)
        shares = {name: has_outcome(outcome, name).mean(axis=1) for name in _PROBABILITIES}
        rows, share = np.arange(len(atoms)), np.ones(len(atoms))
        kept: tuple[Any, Any] = (slice(None), 0)
        if self.keep != "all":
            signal = find_signal(self.keep, self._scenario.signals)
            is_wanted = has_outcome(outcome, self.keep) if signal is None else counts_for_signal
            # The histories are independent and alike, so the first that is wanted is a random one of those.
            kept, share = (
                (rows, is_wanted.argmax(axis=1)),
                is_wanted.mean(axis=1) * (signal.efficiency if signal else 1),
            )
        state, layer = endings.last_state[kept], endings.layer[kept]
        is_para = np.array([beam.spin == "para" for beam in self._beams])[kind]
        target = np.where(every.flags[kept] & BY_FIELD, len(self._scenario.layers), layer)
        chosen = every.photons.history == np.broadcast_to(kept[1], len(atoms))[every.photons.atom]
        has_radiated = np.zeros(len(atoms), bool)
        has_radiated[every.photons.atom[chosen]] = True
        spins = spins_of(self._scenario.beam, atoms, has_radiated)
        made = self._maker.make(
            endings.sink[kept], state, target, is_para, atoms.momentum_mev, key[kept], spins
        )

        records: Columns = {
            "outcome": outcome[kept],
            **dict(zip("nlm", np.array(state_at(state), np.int16), strict=True)),
            "layer": (layer + 1).astype(np.int16),
            "momentum_mev": atoms.momentum_mev,
            "start_um": atoms.start_um,
            "end_um": atoms.start_um + path_um[kept][:, None] * direction,
            "start_time_ns": (start_ns := atoms.start_time_um / LIGHT_UM_PER_NS),
            "end_time_ns": start_ns + flight_time_ns(path_um[kept], flown.beta_gamma),
            "weight": atoms.weight * share,
            **{f"probability_{name}": values for name, values in shares.items()},
            "kick_mev": made.kick_mev,
            "relative_momentum_mev": made.relative_momentum_mev,
            "collisions": collisions[kept].astype(np.int32),
            "pdg_id": atoms.pdg_id.astype(np.int32),
            "event": atoms.event,
            "input": np.full(len(atoms), stream, np.int32),
        }
        particles = Particles(made.atom, made.pdg_id, made.four_momentum_mev, made.mass_mev)
        vertices = Vertices(rows, path_um[kept], records["end_um"], records["end_time_ns"])
        lost = int(np.any(every.flags & LOST, axis=1).sum())
        record = EventRecord(records, share, self.species.mass_mev, vertices, particles, lost)
        if spins is not None:
            is_aligned = has_outcome(outcome[kept], "annihilated") & ~is_para & (share > 0)
            record = record._replace(depolarized=(int(has_radiated[is_aligned].sum()), int(is_aligned.sum())))
        if self._scenario.events.products.photons:
            lines = np.flatnonzero(chosen & (every.photons.upper < self._channels.states))
            is_ortho = ~is_para & self.species.has_spin_states
            record = with_xrays(
                record,
                self._scenario,
                Photons._make(one[lines] for one in every.photons),
                is_ortho,
                key[kept],
            )
        if self._scenario.events.products.scattering:
            record = with_scattering(record, self._scenario, self._geometry, self._targets, key[kept])
        return record, endings

    def _histories(self, atoms: SourceAtoms, kind: Ints, stream: int) -> Histories:
        """Those of all the atoms, in the order of the input."""
        parts = []
        for index, apparatus in enumerate(self._apparatus):
            rows = np.flatnonzero(kind == index)
            own = atoms if len(rows) == len(kind) else SourceAtoms._make(values[rows] for values in atoms)
            parts += [
                (rows[one.rows], one)
                for one in follow(apparatus, own, self._scenario.seed, stream, self.histories)
            ]
        return joined_histories(parts)

    def _endings(self, every: Histories, atoms: SourceAtoms) -> tuple[Endings, Flags]:
        """What the yields count; and for each history, whether it counts for a signal that is kept."""
        is_line = every.photons.upper < self._channels.states  # no key counts those from higher up
        lines = Photons._make(values[is_line] for values in every.photons)
        counter = self._channels.line(state_at(lines.upper)[0], state_at(lines.lower)[0])
        hits, is_kept = [], np.zeros(every.sink.shape, bool)
        if self._selectors:
            atom, history = np.indices(every.sink.shape).reshape(2, -1)
            ends = Occurrences(atom, history, every.sink.ravel(), every.layer.ravel(), every.path_um.ravel())
            photons = Occurrences(lines.atom, lines.history, counter, lines.layer, lines.path_um)
        for signal, selector in zip(self._scenario.signals, self._selectors, strict=True):
            found = photons if selector.counts_photons else ends
            rows = selector.hits(found, atoms.vertex_um, atoms.direction)
            hits.append((found.atom[rows], found.layer[rows]))
            is_kept[found.atom[rows], found.history[rows]] |= signal.key == self.keep
        return Endings(every.sink, every.last_state, every.layer, lines.atom, counter, hits), is_kept


def _first(flags: np.ndarray) -> int | None:
    return int(flags.argmax()) if flags.any() else None
