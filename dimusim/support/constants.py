"""Factors between the units that the package uses."""

from scipy import constants

BOHR_RADIUS_M = constants.value("Bohr radius")
HBAR_C_MEV_M = constants.value("reduced Planck constant times c in MeV fm") * constants.femto
BOHR_RADIUS_ANGSTROM = BOHR_RADIUS_M / constants.angstrom
UM_PER_CM, UM_PER_MM, MEV_PER_GEV = 1e4, 1e3, 1e3
LIGHT_UM_PER_NS = 299_792.458
