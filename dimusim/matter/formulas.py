"""Chemical formulas and isotopes, and the strings that only look like them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import periodictable

from dimusim.matter.composition import Composition
from dimusim.matter.elements import HIGHEST_Z, Nuclide, element_names, find_element
from dimusim.matter.false_formulas import Term, doubts
from dimusim.matter.gases import BOILING_POINTS_K, Gas
from dimusim.support.errors import InputError

_DIATOMIC = {1, 7, 8, 9, 17}
_NOBLE = {2, 10, 18, 36, 54, 86}
_MOLECULES = {"H2", "D2", "T2", "N2", "O2", "O3", "F2", "Cl2", "Br2", "I2", "P4", "S8", "C60", "C70"}


def element(nuclide: Nuclide) -> Composition:
    """One element or isotope. An isotope has as many atoms in a volume as its element."""
    z = nuclide.z
    density, gas = periodictable.elements[z].density, None
    if z in _DIATOMIC | _NOBLE:
        import xraylib

        # periodictable lists the liquids; a layer of one is the gas, at NIST's 20 C and 1 atm.
        density, gas = xraylib.ElementDensity(z), _gas({nuclide: 2 if z in _DIATOMIC else 1})
    if density is not None and nuclide.mass_number:
        density = float(f"{density * nuclide.molar_mass_g / Nuclide(z).molar_mass_g:.5g}")
    return Composition(nuclide.label, {nuclide: 1.0}, density, gas)


def find_isotope(text: str) -> Composition | None:
    """From 48Ca, Ca-48, Ca[48] or calcium-48. Ca48 is read too, with a warning: it also spells a formula."""
    if text in ("D", "T"):
        return element(Nuclide(1, 2 if text == "D" else 3))
    match = re.fullmatch(r"(?P<a>[1-9]\d{0,2})-?(?P<name>[A-Za-z]{1,2})", text) or re.fullmatch(
        r"(?P<name>[A-Za-z]+)(?P<mark>[-_ \[]?)(?P<a>[1-9]\d{0,2})\]?", text
    )
    z = find_element(match["name"]) if match else None
    if match is None or z is None or text in _MOLECULES:
        return None
    nuclide = Nuclide(z, int(match["a"]))
    if match.groupdict().get("mark") in ("", " ") and len(match["name"]) <= 2:
        # CO2 and h2 are no isotopes, and neither is N20, a mistyped N2O.
        spells_formula = len(match["name"]) == 2 and text.isupper() and atoms_in(text)
        if not nuclide.is_natural or nuclide.z == 1 or spells_formula:
            return None
        warning = f"{text!r} is read as the isotope {nuclide.label}. Write '{nuclide.label}' to say so."
        return replace(element(nuclide), warnings=(warning,))
    return element(nuclide) if nuclide.exists else None


def find_formula(text: str) -> Composition | None:
    """A formula such as C10H8O4, Si3 N4, CD2 or 6LiF. One that likely means something else is refused."""
    written = text.replace(" ", "")
    if leading := re.match(r"([1-9]\d{0,2})([A-Z][a-z]?)", written):
        z = element_names().get(leading[2], 0)
        if z < 2 or not Nuclide(z, int(leading[1])).is_natural:  # 2H2O may be two molecules
            return None
        written = f"{leading[2]}[{leading[1]}]{written[leading.end() :]}"
    atoms = atoms_in(written)
    if atoms is None:
        return None
    warnings = () if written in _MOLECULES else doubts(text, _terms(written))
    if not all(0 < count < 1e9 for count in atoms.values()):
        raise InputError(f"{text!r} has a count of zero, or a vast one. Give the atoms of one molecule.")
    return replace(trusted_formula(written), warnings=warnings)


def trusted_formula(text: str) -> Composition:
    """A text that is known to be a formula."""
    atoms = atoms_in(text)
    assert atoms is not None
    return replace(Composition.of_atoms(text, atoms), gas=_gas(atoms))


def atoms_in(text: str) -> dict[Nuclide, float] | None:
    """The number of each nuclide, if the text has the grammar of a formula."""
    if len(text) > 100 or not re.fullmatch(r"[A-Z(][A-Za-z0-9().\[\]]*", text):
        return None
    # periodictable knows no count with a leading zero. It is kept for `doubts` to explain.
    try:
        atoms = periodictable.formula(re.sub(r"(?<![\d.])0+(?=\d)|(?<![\d.])0(?![\d.])", "1", text)).atoms
    except Exception:  # its parser raises many types
        return None
    if not atoms or any(not 0 < atom.number <= HIGHEST_Z for atom in atoms):
        return None
    counts: Counter[Nuclide] = Counter()
    for atom, count in atoms.items():
        counts[Nuclide(atom.number, getattr(atom, "isotope", 0))] += count
    return dict(counts)


def _terms(text: str) -> list[Term]:
    return [Term(*found) for found in re.findall(r"([A-Z][a-z]?(?:\[\d+\])?)([\d.]*)", text)]


def _gas(atoms: Mapping[Nuclide, float]) -> Gas | None:
    boiling_point = _boiling_points().get(_molecule(atoms))
    if boiling_point is None:
        return None
    return Gas(sum(count * nuclide.molar_mass_g for nuclide, count in atoms.items()), boiling_point)


def _molecule(atoms: Mapping[Nuclide, float]) -> frozenset[tuple[int, float]]:
    """The same for every isotope, and for every order of writing."""
    return frozenset((z, sum(count for nuclide, count in atoms.items() if nuclide.z == z)) for z, _ in atoms)


@cache
def _boiling_points() -> dict[frozenset[tuple[int, float]], float]:
    return {
        _molecule({Nuclide(element_names()[term.symbol]): term.count for term in _terms(formula)}): kelvin
        for formula, kelvin in BOILING_POINTS_K.items()
    }
