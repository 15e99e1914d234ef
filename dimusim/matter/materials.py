"""From what a user calls a material to its composition. What is ambiguous is refused, with the cause."""

import numbers
import re
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from dimusim.matter import named_materials as named
from dimusim.matter.composition import Composition, Material
from dimusim.matter.elements import HIGHEST_Z, Nuclide, element_name, element_names, find_element, symbol
from dimusim.matter.formulas import atoms_in, element, find_formula, find_isotope, trusted_formula
from dimusim.matter.misspellings import AMBIGUOUS_CAPITALS, FAMILIES, intended_name
from dimusim.matter.mixtures import mixture
from dimusim.support.errors import InputError, ModelWarning

__all__ = ["Composition", "Material", "atomic_number", "find_composition"]

_LONGEST_NAME = 200
_DOPANTS = "Tl|Ce|Na|Eu|Ag|Li|Pr|Nd|Y|Tb|Cu"
_ELEMENT_OR_MOLECULE = ("CO", "HF")


def find_composition(value: object) -> Composition:
    """From an element, an isotope, a name or a formula, or a table of those with their shares."""
    if isinstance(value, Mapping) and value:
        return mixture(value, _from_text)
    if not isinstance(value, str) or not value.strip():
        raise InputError(f'{value!r} is not a material. Write "Al", "Mylar" or {{ Cu = 0.7, Zn = 0.3 }}.')
    return _from_text(value.strip())


def atomic_number(target: object) -> int:
    """Z of a number, or of any material that is one element."""
    if not isinstance(target, str) or target.strip().isdecimal():
        is_number = isinstance(target, str | numbers.Real) and not isinstance(target, bool)
        number = float(target) if is_number else 0.0  # type: ignore[arg-type]
        if not (1 <= number <= HIGHEST_Z and number.is_integer()):
            raise InputError(f"{target!r} is not an element. Give a symbol, or Z from 1 to {HIGHEST_Z}.")
        return int(number)
    composition = _find(_plain(target))
    if composition is None:
        mend = intended_name(target, element_names()) or "Give a symbol such as 'Al', or Z."
        raise InputError(f"unknown element {target!r}. {mend}")
    elements = sorted({nuclide.z for nuclide in composition.nuclides})
    if composition.if_light:
        raise InputError(
            f"{target!r} may be {element_name(elements[0])} or a molecule. Write {composition.name!r} for "
            f"the element, or name the elements of the molecule one by one."
        )
    if len(elements) != 1:
        held = ", ".join(map(symbol, elements)) or "nothing"
        raise InputError(f"{target!r} is not one element: it holds {held}. Name one element at a time.")
    for warning in composition.warnings:
        warnings.warn(warning, ModelWarning, stacklevel=2)
    return elements[0]


def _from_text(text: str) -> Composition:
    composition = _find(_plain(text))
    if composition is None:
        mend = intended_name(text, ["vacuum", *element_names(), *named.known_names()], named.known_formulas())
        mend = mend or (
            "Give an element, a formula such as 'C10H8O4', a name such as 'Mylar', or the shares by mass, as "
            "in { Cu = 70, Zn = 30 }."
        )
        raise InputError(f"unknown material {text[:_LONGEST_NAME]!r}. {mend}")
    return composition


def _plain(text: str) -> str:
    """Without typography: a raised mass number goes behind its symbol, as in Li[6], and Al_2O_3 is Al2O3."""
    text = re.sub(r"([⁰¹²³⁴-⁹]+|\^\{?\d+\}?)([A-Z][a-z]?)", r"\2[\1]", text.strip().replace("$", ""))
    text = re.sub("[‐-―−]", "-", unicodedata.normalize("NFKC", re.sub("[®™]", "", text)))  # noqa: RUF001
    text = re.sub(r"\s+", " ", re.sub(r"[{}^]", "", text))
    text = re.sub(r" ?[·•∙⋅*] ?(\d*\.?\d*) ?([A-Z][A-Za-z\d]*)$", r"(\2)\1", text)  # a hydrate
    return text if text.upper().startswith("G4") else re.sub(r"_(?=\d)", "", text)


@lru_cache(maxsize=4096)
def _find(text: str) -> Composition | None:
    if len(text) > _LONGEST_NAME:
        return None
    if text.lower() == "vacuum":
        return Composition("vacuum", {}, 0.0)
    if text in AMBIGUOUS_CAPITALS:
        raise InputError(f"{text!r} is ambiguous: {AMBIGUOUS_CAPITALS[text]}.")
    if text == "NO":
        warning = "'NO' is read as nitric oxide, not as nobelium. Write 'N1O1' to say so."
        return replace(trusted_formula(text), warnings=(warning,))
    if (z := find_element(text)) is not None:
        return _element_as_typed(text, z)
    if text.upper().startswith("G4_"):
        return named.find_geant4(text)
    if polymer := re.fullmatch(r"\(([A-Za-z\d]+)\)_?[nx]", text):
        monomer = find_formula(polymer[1])
        return monomer and replace(monomer, name=text, gas=None)
    if doped := re.fullmatch(rf"(.+?) ?(?:\(({_DOPANTS})\)|: ?({_DOPANTS}))", text):
        host = _find(doped[1])
        return host and replace(host, meaning=f"without its trace of {doped[2] or doped[3]}")
    # Letter case that spells a formula outranks a name in another case: CoS is not COS, nor PbO PBO.
    is_mixed_case = text not in (text.upper(), text.lower(), text.capitalize(), text.title())
    is_formula = is_mixed_case and atoms_in(text) and named.spelling_of(text) != text
    is_grade = re.search(r"\d{3}|\dV", text)
    if (is_grade or not is_formula) and (composition := named.find_named(text)):
        return composition
    if named.name_key(text) in FAMILIES:
        raise InputError(f"{text!r} is ambiguous: {FAMILIES[named.name_key(text)]}.")
    return find_isotope(text) or _formula(text) or _qualified(text)


def _element_as_typed(text: str, z: int) -> Composition:
    """Capitals such as SI and CO also spell a formula, so they get a warning."""
    pure = element(Nuclide(z))
    if text == "TIN":
        return replace(pure, warnings=("'TIN' is read as tin. For titanium nitride, write 'TiN'.",))
    is_two_elements = len(text) == 2 and text.isupper() and all(map(find_element, text))
    if not is_two_elements and text != "CD":
        return pure
    warning = f"{text!r} is read as the element {symbol(z)}. For the compound, write '{text[0]}1{text[1]}1'."
    molecule = None
    if text in _ELEMENT_OR_MOLECULE:
        other = f"{text!r} is read as the molecule. For {element_name(z)}, write {symbol(z)!r}."
        molecule = replace(trusted_formula(text), warnings=(other,))
    return replace(pure, warnings=(warning,), if_light=molecule)


def _formula(text: str) -> Composition | None:
    """The composition of a formula, with a density where it has only one that is usual."""
    composition = find_formula(text)
    if composition is None:
        return None
    density, gas = named.known_formulas().get(composition.name), composition.gas
    if gas and len(composition.nuclides) == 1 and composition.name.endswith("2"):
        density = element(*composition.nuclides).density_g_cm3  # N2 is N
    elif gas and density is None and gas.boiling_point_k < 273 and not _is_monomer(composition.name):
        density = gas.density_g_cm3()
    return replace(composition, density_g_cm3=density)


def _is_monomer(formula: str) -> bool:
    """Whether the formula is also how a polymer or a liquid is written."""
    return re.fullmatch(r"C2[HD]2|C2[HD]4|C3[HD]6|C4F8|C2H6O|.*OH|\(.*", formula) is not None


def _qualified(text: str) -> Composition | None:
    """A material with a word about its form: "Al foil", "helium gas", "liquid H2", "solid neon"."""
    words = "foil|film|sheet|window|metal|crystal|natural|nat|pure|gas|gaseous|liquid|solid"
    match = re.fullmatch(rf"(?i)(?P<word>{words})[ -](?P<rest>.+)", text) or re.fullmatch(
        rf"(?i)(?P<rest>.+?),? \(?(?P<word>{words})\)?", text
    )
    inner = _find(match["rest"]) if match else None
    if match is None or inner is None or not inner.nuclides:
        return None
    word = match["word"].lower()
    if word.startswith("gas"):
        gas = inner.if_light or inner
        if gas.gas is None:
            return None
        is_tabulated = gas.density_g_cm3 is not None and gas.density_g_cm3 < 0.05
        return gas if is_tabulated else replace(gas, density_g_cm3=gas.gas.density_g_cm3(), warnings=())
    if word == "liquid" or (word in ("solid", "crystal") and inner.gas):
        label = next(iter(inner.nuclides)).label if len(inner.nuclides) == 1 else ""
        liquid = (
            word == "liquid" and label and (named.find_named(f"L{label}2") or named.find_named(f"L{label}"))
        )
        return liquid or Composition(f"{word} {inner.name}", inner.nuclides, warnings=inner.warnings)
    return inner
