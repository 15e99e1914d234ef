"""Materials by name: NIST's compounds from xraylib, the rows of named_materials.txt, and Geant4's names."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from dimusim.matter.composition import Composition
from dimusim.matter.elements import Nuclide, element_names
from dimusim.matter.formulas import element, find_isotope, trusted_formula
from dimusim.matter.gases import Gas

_SPELLINGS = {
    "aluminium": "aluminum",
    "caesium": "cesium",
    "sulph": "sulf",
    "vapour": "vapor",
    "fibre": "fiber",
}
_STEEL_WORDS = "(?:stainless|steel|sst?|sus|aisi|sae|type|grade|inox)"
_NIST_GASES = {
    "Acetylene": "C2H2",
    "Ammonia": "NH3",
    "Butane": "C4H10",
    "Carbon Dioxide": "CO2",
    "Ethane": "C2H6",
    "Ethylene": "C2H4",
    "Methane": "CH4",
    "Nitrous Oxide": "N2O",
    "Propane": "C3H8",
    "Water Vapor": "H2O",
}
_MIXED_GASES = {"Air, Dry (near sea level)": Gas(28.965, 79), "Ar9CH4": Gas(37.56, 87)}
_HIGHEST_GEANT4_Z = 98


class _Row(NamedTuple):
    name: str
    first_name: str  # of those that share the row
    made_of: str
    density_g_cm3: float | None


def name_key(text: str) -> str:
    """What two spellings of one name share. "AISI 304" and "304 stainless" give the key of SS304."""
    key = re.sub(r"[\W_]", "", text.lower())
    for british, american in _SPELLINGS.items():
        key = key.replace(british, american)
    key = re.sub(rf"^{_STEEL_WORDS}*(3\d\d(?:ln?)?){_STEEL_WORDS}*$", r"ss\1", key)
    return re.sub(
        r"^(?:aluminum|al|aa|enaw|alloy)*([2-7]\d{3})(?:t\d+)?(?:aluminum|al|alloy)*$", r"al\1", key
    )


def known_names() -> list[str]:
    return [row.name for row in _rows().values()]


def known_formulas() -> dict[str, float]:
    """The formulas that have one usual density, with that density in g/cm3."""
    return {made_of: float(density) for names, made_of, density, _ in _lines() if not names}


def spelling_of(text: str) -> str | None:
    """The table's own spelling of a name."""
    row = _rows().get(name_key(text))
    return row.name if row else None


def find_named(text: str) -> Composition | None:
    row = _rows().get(name_key(text))
    # "Be,Cu" and "P/C" are lists, and not BeCu and PC.
    if row is None or (re.search(r"[^\W\d] *[,;/+&] *[^\W\d]", text) and row.name.isalnum()):
        return None
    composition = _composition(row.made_of)
    density = row.density_g_cm3 or composition.density_g_cm3
    if density is None and composition.gas and not row.made_of.startswith("="):
        density = composition.gas.density_g_cm3()
    is_condensed = density is not None and density > 0.05
    meaning = row.made_of[2:] if row.made_of.startswith("=") else row.first_name
    return replace(
        composition,
        name=row.name,
        density_g_cm3=density,
        gas=None if is_condensed else composition.gas,
        meaning="" if name_key(row.name) in name_key(meaning) else meaning,
    )


def find_geant4(text: str) -> Composition | None:
    """G4_Al, G4_KAPTON, G4_lH2: the same material as in Geant4, with its density."""
    import xraylib

    rest = text[3:]
    z = element_names().get(rest.capitalize(), 0)
    if 0 < z <= _HIGHEST_GEANT4_Z and spelling_of(text) is None:
        pure = element(Nuclide(z))
        return replace(pure, name=f"G4_{pure.name}", density_g_cm3=float(xraylib.ElementDensity(z)))
    if rest.lower() == "galactic":
        return Composition("vacuum", {}, 0.0)
    found = find_named(text) or find_named("PWO" if rest.lower() == "pbwo4" else rest)
    if found is None:
        return None
    if text.upper().endswith("ICRP"):
        warning = f"{text} has NIST's composition here, which differs from Geant4's by a few per cent."
        found = replace(found, warnings=(warning,))
    return replace(found, name=text)


def _composition(made_of: str) -> Composition:
    if made_of.startswith("="):
        name = made_of[2:]
        if name in element_names():
            return element(Nuclide(element_names()[name]))
        return find_isotope(name) or _nist_compound(name)
    if " " not in made_of:
        composition = trusted_formula(made_of)
        return replace(composition, gas=_MIXED_GASES.get(made_of, composition.gas))
    shares: dict[Nuclide, float] = defaultdict(float)
    for formula, percent in (part.split() for part in made_of.split(",")):
        for nuclide, fraction in trusted_formula(formula).nuclides.items():
            shares[nuclide] += float(percent) / 100 * fraction
    return Composition(made_of, dict(shares))


def _nist_compound(name: str) -> Composition:
    import xraylib

    data = xraylib.GetCompoundDataNISTByName(name)
    total = sum(data["massFractions"])
    shares = {Nuclide(z): w / total for z, w in zip(data["Elements"], data["massFractions"], strict=True)}
    gas = trusted_formula(_NIST_GASES[name]).gas if name in _NIST_GASES else _MIXED_GASES.get(name)
    return Composition(name, shares, data["density"], gas)


@cache
def _lines() -> list[list[str]]:
    lines = files(__package__).joinpath("named_materials.txt").read_text("utf-8").splitlines()
    return [[cell.strip() for cell in line.split("|")] for line in lines if line and line[0] != "#"]


@cache
def _rows() -> dict[str, _Row]:
    import xraylib

    rows = [_Row(name, name, f"= {name}", None) for name in xraylib.GetCompoundDataNISTList()]
    for names, made_of, density, _ in _lines():
        spellings = names.split("; ") if names else []
        rows += [_Row(name, spellings[0], made_of, float(density) if density else None) for name in spellings]
    return {name_key(row.name): row for row in reversed(rows)}
