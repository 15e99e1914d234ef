"""How many atoms an experiment makes, and where: from the amount of beam, and from what makes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import constants

from dimusim.matter.composition import Material
from dimusim.model import resonance
from dimusim.model.births import BirthRates, Rate
from dimusim.model.meson_decays import Parent
from dimusim.model.spectrum import Spectrum
from dimusim.support.arrays import Flags, Floats
from dimusim.support.constants import UM_PER_CM


@dataclass(frozen=True, eq=False)
class Production:
    """The table [production]. Its fields are named as the keys are, and one of the first four is given."""

    atoms: float | None = None
    particles: float | None = None  # per second, if there is a time
    current: float | None = None  # in A
    luminosity: float | None = None  # in 1/pb; per second, if there is a time
    time: float | None = None  # in s
    cross_section: float | Mapping[int, float] | None = None  # in pb; on a target, per atom and maybe by Z
    process: str | None = None
    positron_energy: Spectrum | None = None  # in beta gamma
    energy_spread: float | None = None  # in MeV
    energy_offset: float = 0.0
    parent: tuple[Parent, ...] = ()
    resolved: Mapping[str, Any] = field(default_factory=dict)  # the table that gives it again

    @property
    def beam_particles(self) -> float | None:
        """On a fixed target, in all."""
        given = self.particles if self.current is None else self.current / constants.e
        return None if given is None else given * (self.time or 1)

    @property
    def luminosity_per_pb(self) -> float | None:
        return None if self.luminosity is None else self.luminosity * (self.time or 1)

    @property
    def is_on_target(self) -> bool:
        """Whether the atoms are born at the local rate."""
        return self.beam_particles is not None or self.positron_energy is not None

    def collider_pb(self, area_pb_mev: float) -> float | None:
        """The cross section that goes with a luminosity. None if it is left to a file of events."""
        if self.energy_spread is not None:
            return area_pb_mev * resonance.collider_per_mev(self.energy_spread, self.energy_offset)
        return None if isinstance(self.cross_section, Mapping) else self.cross_section

    def birth_rates(
        self, materials: Sequence[Material], is_source: Flags, paths_um: Floats, area_pb_mev: float
    ) -> BirthRates:
        """In a target with these layers, whose paths are [scan point, layer]."""
        rates = {
            one: self._rate(one, area_pb_mev)
            for one, makes in zip(materials, is_source, strict=True)
            if makes
        }
        per_um = {one: one.radiation_lengths_per_um for one in set(materials)}
        own = [rates[one] if makes else 0.0 for one, makes in zip(materials, is_source, strict=True)]
        return BirthRates(own, np.array([per_um[one] for one in materials]), paths_um)

    def _rate(self, material: Material, area_pb_mev: float) -> Rate | float:
        per_um_pb = {z: n / UM_PER_CM * resonance.PB_CM2 for z, n in material.atoms_per_cm3.items()}
        if self.positron_energy is None:
            pb = self.cross_section
            assert pb is not None
            return sum(n * (pb[z] if isinstance(pb, Mapping) else pb) for z, n in per_um_pb.items())
        parts = [
            (area_pb_mev * z * n, resonance.positrons_in_target(z, self.positron_energy))
            for z, n in per_um_pb.items()
        ]
        return lambda depth, step: np.sum(
            [size * one.mean_per_mev(depth, step) for size, one in parts], axis=0
        )
