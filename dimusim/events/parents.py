"""Atoms from ordinary events: each parent in turn decays to the atom, in a copy of its event."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dimusim.events.io.source import (
    DEFAULT_CODE,
    AtomText,
    EventCounts,
    EventUnits,
    Incoming,
    InputBlock,
)
from dimusim.events.io.tables import TableBlock
from dimusim.events.io.text_events import TextBlock, as_lines
from dimusim.events.own_beam import keys_of
from dimusim.events.stages import PARENT_DECAY
from dimusim.products.draws import Draws
from dimusim.products.kinematics import boosted, isotropic, two_body_momentum
from dimusim.results.propagation import Columns
from dimusim.scenario.scenario import Scenario
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError

_MASS_TOLERANCE = 0.3  # wide enough for a resonance's own width, and far too narrow for a wrong unit


class DecayedBlock:
    """An `EventBlock` with an atom for each parent. A copy of an event is made only if it is written."""

    def __init__(
        self, block: InputBlock, scenario: Scenario, stream: int, first: int, counts: EventCounts
    ) -> None:
        """`first` is the number of parents in the input's earlier blocks."""
        assert isinstance(block, TextBlock | TableBlock)
        kinds = {
            code: (one, recoil) for one in scenario.parents for code, recoil in one.with_conjugate().items()
        }
        self._block, self._counts = block.with_parents(kinds), counts
        self.place, parents, atom_mev = block.place, block.atoms, scenario.beam.species.mass_mev
        codes, kind = np.unique(parents.pdg_id, return_inverse=True)
        table = [
            (one.mass_mev, one.recoil_mass_mev, one.branching, recoil)
            for one, recoil in map(kinds.__getitem__, codes.tolist())
        ]
        known_mev, recoil_mev, branching, recoil = np.reshape(table, (-1, 4))[kind].T
        self._mass_mev = self._masses(parents, known_mev, atom_mev + recoil_mev)
        draws = Draws(keys_of(scenario, stream, first, len(parents))).branch(PARENT_DECAY)
        at_rest = two_body_momentum(self._mass_mev, atom_mev, recoil_mev) * isotropic(draws.uniforms(0, 2))
        self._products = [  # [parent, (px, py, pz, E, mass)] of the atom, and of the recoil
            np.vstack([boosted(own, mass, parents.momentum_mev.T, self._mass_mev), mass + 0 * recoil]).T
            for own, mass in ((at_rest, atom_mev), (-at_rest, recoil_mev))
        ]
        self._recoil, self.weights = recoil.astype(int), block.weights._replace(branching=branching)
        self.atoms = replace(
            parents,
            pdg_id=np.full(len(parents), next(iter(scenario.events.kinds), DEFAULT_CODE)),
            momentum_mev=np.ascontiguousarray(self._products[0][:, :3]),
            weight=parents.weight * branching,
            mass_mev=None,
            parent_mev=np.column_stack([parents.momentum_mev, self._mass_mev]),
        )

    def _masses(self, parents: Incoming, known_mev: Floats, threshold_mev: Floats) -> Floats:
        """As the input states them, so that each event keeps its four-momentum."""
        if parents.mass_mev is None:
            return known_mev
        for row in np.flatnonzero(~(np.abs(parents.mass_mev / known_mev - 1) < _MASS_TOLERANCE)).tolist():
            raise InputError(
                f"{self.place(row)}: the parent {parents.pdg_id[row]} has a mass of "
                f"{parents.mass_mev[row]:.6g} MeV, and should have {known_mev[row]:.6g} MeV. Check "
                "production.parent and the file's units."
            )
        return np.where(parents.mass_mev > threshold_mev, parents.mass_mev, known_mev)

    def units(self) -> EventUnits:
        return self._block.units()

    def columns(self) -> Columns:
        assert self.weights.branching is not None
        others = self._block.columns()
        if isinstance(self._block, TextBlock):  # its columns are the further weights
            others = {name: values * self.weights.branching for name, values in others.items()}
        own = {
            "parent_pdg_id": self._block.atoms.pdg_id,
            "parent_momentum_mev": self._block.atoms.momentum_mev,
        }
        return others | own | {"recoil_momentum_mev": self._products[1][:, :3]}

    def rewritten(self, flown: Sequence[AtomText], only_with_atoms: bool) -> list[tuple[int, str]]:
        assert self.weights.branching is not None
        texts, mev_per_unit = [], self.units().mev_per_unit
        for row in (row for row, one in enumerate(flown) if one.share):
            event, parent = self._block.parent_event(row, float(self._mass_mev[row]))
            numbers = as_lines(np.array([one[row] for one in self._products]) / mev_per_unit[row])
            copy = event.with_decay(
                parent, list(zip((int(self.atoms.pdg_id[row]), int(self._recoil[row])), numbers, strict=True))
            )
            if len(copy.atoms) > 1:
                raise InputError(
                    f"{self.place(row)}: it holds an atom already. Give ordinary events, or remove the "
                    "process."
                )
            texts.append(
                (
                    copy.number,
                    copy.rewritten([flown[row]], flown[row].share * float(self.weights.branching[row])),
                )
            )
        self._counts.events_written += len(texts)
        return texts
