"""What a layer is made of: its nuclides by mass, and its density."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from scipy.constants import Avogadro

from dimusim.matter.elements import Nuclide
from dimusim.matter.gases import Gas
from dimusim.matter.radiation_length import radiation_length_g_cm2
from dimusim.support.constants import UM_PER_CM
from dimusim.support.errors import InputError

# Capitals such as CO are the molecule below this density, and the metal above it.
_DENSEST_MOLECULAR_G_CM3 = 2.0


@dataclass(frozen=True)
class Material:
    """A composition at one density."""

    name: str
    nuclides: tuple[tuple[Nuclide, float], ...]  # each with its share of the mass, by rising Z
    density_g_cm3: float
    meaning: str = field(default="", compare=False)  # what an abbreviation or a trade name was taken for
    warnings: tuple[str, ...] = field(default=(), compare=False)

    @property
    def is_vacuum(self) -> bool:
        return not self.nuclides

    @property
    def mass_fractions(self) -> tuple[tuple[int, float], ...]:
        """(Z, share of the mass), by rising Z."""
        return tuple(_summed((nuclide.z, share) for nuclide, share in self.nuclides).items())

    @property
    def atoms_per_cm3(self) -> dict[int, float]:
        return _summed(
            (nuclide.z, Avogadro * self.density_g_cm3 * share / nuclide.molar_mass_g)
            for nuclide, share in self.nuclides
        )

    @property
    def radiation_length_g_cm2(self) -> float:
        """1/X0 is the sum of w/X0 over the nuclides, with w the share of the mass. Vacuum has none."""
        return 1 / sum(w / radiation_length_g_cm2(n.z, n.molar_mass_g) for n, w in self.nuclides)

    @property
    def radiation_lengths_per_um(self) -> float:
        return 0.0 if self.is_vacuum else self.density_g_cm3 / self.radiation_length_g_cm2 / UM_PER_CM


@dataclass(frozen=True)
class Composition:
    """What a material's name alone says. Reading `name` again gives the same nuclides."""

    name: str
    nuclides: Mapping[Nuclide, float]  # shares of the mass
    density_g_cm3: float | None = None
    gas: Gas | None = None
    meaning: str = field(default="", compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)
    if_light: "Composition | None" = None  # the other reading of capitals such as CO

    @classmethod
    def of_atoms(cls, name: str, atoms: Mapping[Nuclide, float]) -> Self:
        """From the number of each nuclide in a formula."""
        masses = {nuclide: count * nuclide.molar_mass_g for nuclide, count in atoms.items()}
        return cls(name, {nuclide: mass / sum(masses.values()) for nuclide, mass in masses.items()})

    def material(
        self,
        density_g_cm3: float | None = None,
        pressure_pa: float | None = None,
        temperature_k: float | None = None,
    ) -> Material:
        """At the given density, or as a gas at a pressure and a temperature, or else as tabulated."""
        is_gas = pressure_pa is not None or temperature_k is not None
        if self.if_light and (is_gas or 0 < (density_g_cm3 or 0) < _DENSEST_MOLECULAR_G_CM3):
            return self.if_light.material(density_g_cm3, pressure_pa, temperature_k)
        if not self.nuclides and (is_gas or density_g_cm3 is not None):
            raise InputError("vacuum has no density, pressure or temperature. Remove the key, or name a gas.")
        density = self.density_g_cm3 if density_g_cm3 is None else density_g_cm3
        warnings = self.warnings
        if is_gas:
            if self.gas is None:
                raise InputError(
                    f"{self.name} is not known as a gas, and only a gas takes a pressure or a temperature. "
                    "Give its density in their place."
                )
            density = self.gas.density_g_cm3(pressure_pa, temperature_k, stated_g_cm3=density_g_cm3)
            warnings += self.gas.warnings(self.name, pressure_pa, temperature_k)
        if density is None:
            mend = ', or give pressure = "1 atm"' if self.gas or self.if_light else ""
            raise InputError(
                f'{self.name} has no tabulated density. Add one, as in density = "1.4 g/cm3"{mend}.'
            )
        return Material(self.name, tuple(sorted(self.nuclides.items())), density, self.meaning, warnings)


VACUUM = Material("vacuum", (), 0.0)


def _summed(entries: Iterable[tuple[int, float]]) -> dict[int, float]:
    sums: dict[int, float] = defaultdict(float)
    for z, value in entries:
        sums[z] += value
    return dict(sums)
