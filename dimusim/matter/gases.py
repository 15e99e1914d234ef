"""Gases: which molecules are one, and their density at a pressure and a temperature."""

import math
from dataclasses import dataclass

from scipy import constants

from dimusim.inputs.numbers import rounded
from dimusim.support.errors import InputError

ROOM_TEMPERATURE_K = 293.15
_HIGHEST_IDEAL_PA = 20 * constants.bar

# Rough boiling points at 1 atm. They decide when a gas is doubted, and enter no density.
BOILING_POINTS_K = {
    "He": 4.3,
    "Ne": 27,
    "Ar": 87,
    "Kr": 120,
    "Xe": 165,
    "Rn": 211,
    "H2": 20.4,
    "N2": 77.4,
    "O2": 90,
    "O3": 161,
    "F2": 85,
    "Cl2": 239,
    "Br2": 332,
    "CO": 82,
    "CO2": 195,
    "NO": 121,
    "N2O": 185,
    "NO2": 294,
    "SO2": 263,
    "CS2": 319,
    "H2O": 373,
    "NH3": 240,
    "H2S": 213,
    "HF": 293,
    "HCl": 188,
    "SiH4": 161,
    "CH4": 112,
    "C2H2": 189,
    "C2H4": 169,
    "C2H6": 185,
    "C3H6": 226,
    "C3H8": 231,
    "C4H10": 262,
    "C5H12": 309,
    "C2H6O": 249,
    "CF4": 145,
    "CHF3": 191,
    "C2F6": 195,
    "C3F8": 236,
    "C4F8": 267,
    "C4F10": 271,
    "C2H2F4": 247,
    "SF6": 209,
    "BF3": 173,
    "NF3": 144,
    "WF6": 290,
    "UF6": 330,
}


@dataclass(frozen=True)
class Gas:
    """An ideal gas. A pressure that is not given is 1 atm, and a temperature 20 degrees Celsius."""

    molar_mass_g: float  # of a molecule; in a mixture, the mean
    boiling_point_k: float = 0.0  # 0 for a mixture, whose parts condense at their partial pressures
    has_unstated_basis: bool = False  # a mixture that does not say whether it is by mass or by volume

    def density_g_cm3(
        self,
        pressure_pa: float | None = None,
        temperature_k: float | None = None,
        stated_g_cm3: float | None = None,
    ) -> float:
        """rho = p M / (R T). A density that is stated as well must agree with it."""
        pressure, temperature = pressure_pa or constants.atm, temperature_k or ROOM_TEMPERATURE_K
        if temperature <= self.boiling_point_k and pressure >= constants.bar:
            raise InputError(
                f"at {temperature:g} K and {pressure / constants.bar:.3g} bar this is no gas: it boils at "
                f"about "
                f'{self.boiling_point_k:g} K. Name the liquid, as in "liquid hydrogen", or give a density.'
            )
        density = rounded(pressure * self.molar_mass_g / (constants.R * temperature) * constants.centi**3)
        if stated_g_cm3 is not None and not math.isclose(stated_g_cm3, density, rel_tol=1e-6):
            raise InputError(
                f"the pressure and temperature give {density:.6g} g/cm3, but the density is "
                f"{stated_g_cm3:.6g} g/cm3. Give the density, or the pressure and temperature."
            )
        return density

    def warnings(self, name: str, pressure_pa: float | None, temperature_k: float | None) -> tuple[str, ...]:
        pressure, temperature = pressure_pa or constants.atm, temperature_k or ROOM_TEMPERATURE_K
        # Clausius and Clapeyron's vapour pressure, with Trouton's heat of vaporisation, 10.5 R T_b.
        vapour_pressure = constants.atm * math.exp(10.5 * (1 - self.boiling_point_k / temperature))
        found = []
        if pressure > min(_HIGHEST_IDEAL_PA, vapour_pressure / 4):
            found.append(
                f"{name} at {pressure / constants.bar:.3g} bar and {temperature:g} K is taken as an ideal "
                f"gas, which may be wrong by several per cent or more. Give its measured density instead."
            )
        if self.has_unstated_basis:
            found.append(
                f'The shares of {name} are read by mass. Add by = "volume" to the mixture if they are by '
                'volume, as is usual for gases, or by = "mass".'
            )
        return tuple(found)
