"""The kinds of atom: two particles of opposite unit charge, bound by the Coulomb force."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from scipy import constants

from dimusim.inputs.forms import Form, is_list, match_form
from dimusim.inputs.numbers import parse_integer, require_range
from dimusim.inputs.units import MASS, TIME, parse_quantity
from dimusim.support import limits
from dimusim.support.constants import BOHR_RADIUS_M
from dimusim.support.errors import InputError, located, suggest

ELECTRON_MASS_MEV = constants.value("electron mass energy equivalent in MeV")
MUON_MASS_MEV = constants.value("muon mass energy equivalent in MeV")
PROTON_MASS_MEV = constants.value("proton mass energy equivalent in MeV")
PION_MASS_MEV, KAON_MASS_MEV = 139.57039, 493.677
MUON_LIFETIME_S, PION_LIFETIME_S, KAON_LIFETIME_S = 2.1969811e-6, 26.033e-9, 12.380e-9
HBAR_MEV_S = constants.value("reduced Planck constant in eV s") / constants.mega
ALPHA = constants.fine_structure
STABLE = math.inf  # as a lifetime
_ORDINARY_SIZE_A0 = 0.5  # only an electron is light enough for a Bohr radius above this

T = TypeVar("T")


@dataclass(frozen=True)
class Species:
    """A kind of atom. Every pair lists the positive constituent first, and r = r(+) - r(-)."""

    name: str  # a user's own atom is named by its masses, so a name always identifies the cross sections
    masses_mev: tuple[float, float]
    lifetimes_s: tuple[float, float] = (STABLE, STABLE)
    pdg_ids: tuple[int, int] | None = None  # optional for a user's own masses
    annihilation_lifetime_s: float | None = None  # of 1S (ortho, if it has spins); None if unknown
    has_spin_states: bool = False  # ortho and para

    @property
    def mass_mev(self) -> float:
        """The sum of the constituents' masses. The binding energy, at most 7e-6 of it, is left out."""
        return sum(self.masses_mev)

    @property
    def mass_shares(self) -> tuple[float, float]:
        """Each constituent's share of the mass, and so of the atom's momentum.

        The positive one stands at +mass_shares[1] r from the centre of mass, the negative one at
        -mass_shares[0] r.
        """
        return self.masses_mev[0] / self.mass_mev, self.masses_mev[1] / self.mass_mev

    @property
    def has_equal_masses(self) -> bool:
        return self.masses_mev[0] == self.masses_mev[1]

    @property
    def reduced_mass_mev(self) -> float:
        return self.masses_mev[0] * self.mass_shares[1]

    @property
    def constituent_decay_rate_per_s(self) -> float:
        """The rest-frame rate at which either constituent decays; 0 if both are stable."""
        return sum(1 / lifetime for lifetime in self.lifetimes_s)

    @property
    def bohr_radius_a0(self) -> float:
        """a_B in units of a_0, the Bohr radius of an electron about an infinite mass."""
        return ELECTRON_MASS_MEV / self.reduced_mass_mev

    @property
    def bohr_radius_cm(self) -> float:
        return self.bohr_radius_a0 * BOHR_RADIUS_M / constants.centi

    def line_energy_kev(self, upper: Any, lower: Any) -> Any:
        """The rest-frame photon energy between two shells, from the Bohr formula."""
        return 1e3 * self.reduced_mass_mev * ALPHA**2 / 2 * (1 / lower**2 - 1 / upper**2)

    def to_input(self) -> str | dict[str, list[Any]]:
        """The atom as a scenario gives it."""
        if self.name in SPECIES:
            return self.name
        lifetimes = ["stable" if value == STABLE else f"{value:.15g} s" for value in self.lifetimes_s]
        codes: dict[str, list[Any]] = {} if self.pdg_ids is None else {"pdg_ids": list(self.pdg_ids)}
        return {"masses": [f"{mass:.15g} MeV" for mass in self.masses_mev], "lifetimes": lifetimes} | codes

    def require_sudden_collision(self, beta: float) -> None:
        """Refuse an atom of ordinary size, such as hydrogen, that flies slower than its electron orbits."""
        if self.bohr_radius_a0 > _ORDINARY_SIZE_A0 and beta < ALPHA:
            raise InputError(
                f"at beta = {beta:.2g} the atom is slower than its own electron, whose v/c is {ALPHA:.2g}. "
                "It then trades electrons with the target, which neither model describes. Use faster atoms."
            )

    def require_annihilation(self) -> None:
        """Refuse to give an annihilation lifetime to an atom that is known to have none."""
        if self.annihilation_lifetime_s == STABLE:
            raise InputError(f"{self.name} does not annihilate. Leave out the lifetime, or change the atom.")


DIMUONIUM = Species(
    "dimuonium",
    (MUON_MASS_MEV, MUON_MASS_MEV),
    (MUON_LIFETIME_S, MUON_LIFETIME_S),
    pdg_ids=(-13, 13),
    annihilation_lifetime_s=6 * HBAR_MEV_S / (ALPHA**5 * MUON_MASS_MEV),  # lowest-order QED
    has_spin_states=True,
)
PIONIUM = Species(
    "pionium",
    (PION_MASS_MEV, PION_MASS_MEV),
    (PION_LIFETIME_S, PION_LIFETIME_S),
    pdg_ids=(211, -211),
    annihilation_lifetime_s=2.9e-15,  # predicted; quoted in arXiv:1811.08659
)
PI_K = Species(
    "pi-K",
    (PION_MASS_MEV, KAON_MASS_MEV),
    (PION_LIFETIME_S, KAON_LIFETIME_S),
    pdg_ids=(211, -321),
    annihilation_lifetime_s=3.7e-15,  # predicted in arXiv:hep-ph/0405034
)
HYDROGEN = Species(
    "hydrogen", (PROTON_MASS_MEV, ELECTRON_MASS_MEV), pdg_ids=(2212, 11), annihilation_lifetime_s=STABLE
)
SPECIES = {species.name: species for species in (DIMUONIUM, PIONIUM, PI_K, HYDROGEN)}
_OWN_FORM = {"own": Form(("masses",), ("lifetimes", "pdg_ids"))}
_OWN_EXAMPLE = '{ masses = ["139.57 MeV", "493.68 MeV"] }'


def find_species(value: object) -> Species:
    """The atom of a name, or of a table { masses = [...] } with optional `lifetimes` and `pdg_ids`."""
    if isinstance(value, Mapping):
        return _own_species(match_form(value, _OWN_FORM)[1])
    for species in SPECIES.values():
        if (
            isinstance(value, str)
            and re.sub(r"[-_ ]", "", value.lower()) == species.name.replace("-", "").lower()
        ):
            return species
    own = f"Or give your own, as in {_OWN_EXAMPLE}."
    raise InputError(f"unknown atom {value!r}. {suggest(value, SPECIES)} {own}")


def _own_species(entries: Mapping[str, Any]) -> Species:
    with located("masses"):
        masses = _pair(entries["masses"], _mass_mev, '["139.57 MeV", "493.68 MeV"]')
    with located("lifetimes"):
        lifetimes = _pair(entries.get("lifetimes", ["stable"] * 2), _lifetime_s, '["26.033 ns", "stable"]')
    with located("pdg_ids"):
        codes = _pair(entries["pdg_ids"], _pdg_id, "[211, -321]") if "pdg_ids" in entries else None
    species = Species(f"atom of {masses[0]:.15g} + {masses[1]:.15g} MeV", masses, lifetimes, codes)
    if HBAR_MEV_S * species.constituent_decay_rate_per_s > species.reduced_mass_mev * ALPHA**2 / 2:
        raise InputError(
            "lifetimes: the constituents' width exceeds the binding energy, so they decay before an atom "
            "forms. Check the values and their units."
        )
    return species


def _pair(values: object, parse: Callable[[object], T], example: str) -> tuple[T, T]:
    if not is_list(values) or len(values) != 2:
        raise InputError(f"{values!r} is not a pair. Give the positive constituent's first, as in {example}.")
    return parse(values[0]), parse(values[1])


def _mass_mev(value: object) -> float:
    return require_range(parse_quantity(value, MASS), limits.CONSTITUENT_MASS_MEV, "a mass", "MeV")


def _pdg_id(value: object) -> int:
    code = parse_integer(value, -(2**31) + 1, 2**31 - 1)  # event files hold 32 bits
    if code == 0:
        raise InputError("no particle has the code 0. Use the Particle Data Group's, as in [211, -321].")
    return code


def _lifetime_s(value: object) -> float:
    if str(value).strip().lower() in ("stable", "inf"):
        return STABLE
    return require_range(parse_quantity(value, TIME), limits.LIFETIME_S, "a lifetime", "s")


def default_lifetime_s(species: Species, spin: str | None) -> float:
    """The annihilation lifetime of 1S; infinite if none is known. Para lives a third as long as ortho."""
    lifetime_s = species.annihilation_lifetime_s or STABLE
    return lifetime_s / 3 if species.has_spin_states and spin == "para" else lifetime_s
