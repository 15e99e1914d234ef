"""Rules that tell a formula from an abbreviation, a grade of alloy, an isotope or a slip of the finger."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from dimusim.matter.elements import Nuclide, element_names
from dimusim.support.errors import InputError


def _words(text: str) -> set[str]:
    return set(text.split())


_NON_METALS = _words("H D T He B C N O F Ne P S Cl Ar As Se Br Kr Te I Xe At Rn")
_ALLOY_METALS = _words("Mg Al Ti Cr Fe Co Ni Cu Zn Nb Mo Pd Ag Sn W Re Rh Ir Pt Au Pb Be Zr Li Ta")
_REAL_CAPITALS = _words("KOH KOD KCN KSH KSCN HCN DCN HNC HDO DHO HTO COS OCS HCHO HCOOH HOOH HNCO YOF")
_REAL_INTERMETALLICS = _words("CuAl2 CuMg2 TiBe12 ZrBe13 NbBe12 WBe22")
_REAL_FLUORIDES = _words("SF6 BF3 BaF2 LaF3")
_REAL_PAIRS = _words("BN BP CH DT HD HI KF KH KI UC UN UP US VC VN VO WB WC WN YN")
# As single letters these would begin compounds that nobody makes: SIO2 is SiO2.
_SHOUTED = r"SI|NI|PB|CU|SN|BI|NB|TI|IN|SB|PT|PD|PU|TH|TB|HFO|CSI|CDS|CDW|SC\d|ND\dO|CO\dO"


@dataclass(frozen=True)
class Term:
    """A symbol in a formula, and the digits that follow it."""

    symbol: str
    digits: str

    @property
    def count(self) -> float:
        return float(self.digits) if re.fullmatch(r"\d+\.?\d*|\.\d+", self.digits) else 1.0


def doubts(text: str, terms: Sequence[Term]) -> tuple[str, ...]:
    """Warnings about a text that parses as a formula. Raises InputError if another reading is likelier."""
    _refuse_abbreviation(text, terms)
    _refuse_optical_glass(text, terms)
    _refuse_joined_formulas(text)
    _refuse_zero_for_oxygen(text, terms)
    _refuse_alloy_grade(text, terms)
    _refuse_large_count(text, terms)
    symbols = [term.symbol for term in terms]
    has_bare_noble_gas = any(term.symbol in ("He", "Ne", "Ar") and not term.digits for term in terms)
    if (has_bare_noble_gas and len(terms) > 1) or re.match(r"(Xe|Kr)[^FO\d\[]", text):
        raise InputError(
            f"{text!r} is no molecule: a noble gas only mixes. Write the shares, as in "
            '{ Ar = 70, CO2 = 30, by = "volume" }.'
        )
    if len(set(symbols)) < len(symbols):
        return (f"{text!r} names an element twice. It is read as a formula, with the counts added.",)
    if re.fullmatch("[A-Z]{2}", text) and text not in _REAL_PAIRS:
        return (f"{text!r} is read as a formula, with one atom each of {text[0]} and {text[1]}.",)
    if "CI" in text:
        return (f"{text!r} is read with carbon and iodine. For chlorine, write 'Cl', with a small L.",)
    if len(terms) == 1 and terms[0].count != 1:
        return (f"{text!r} is read as the plain element {symbols[0]}: the count changes nothing.",)
    if len(terms) > 1 and set(symbols) <= _ALLOY_METALS and not terms[0].digits:
        return (
            f"{text!r} is read as a formula, by numbers of atoms. For an alloy, give the shares by mass, as "
            f"in {{ {symbols[0]} = 90, {symbols[1]} = 10 }}.",
        )
    return ()


def _with_counts(terms: Sequence[Term]) -> str:
    """A spelling that can only be a formula."""
    return "".join(term.symbol + (term.digits or "1") for term in terms)


def _refuse_abbreviation(text: str, terms: Sequence[Term]) -> None:
    letters = text.replace(" ", "")
    if letters.isupper() and (shouted := re.match(_SHOUTED, letters)):
        raise InputError(
            f"{text!r} would be read letter by letter, as {', '.join(term.symbol for term in terms)}. If it "
            "is an abbreviation, give its formula. Letter case matters in a formula: write "
            f"{shouted[0][:2].capitalize()!r} for that element, or {_with_counts(terms)!r} for the letters."
        )
    is_doubled = re.match(r"([A-Z])\1(?![a-z])", letters) is not None
    is_run = re.fullmatch(r"[A-Z]{3,}|[A-Z]{2,}([7-9]|[1-9]\d)", letters) is not None
    if (is_doubled or is_run) and letters not in _REAL_CAPITALS:
        raise InputError(
            f"{text!r} looks like an abbreviation or a grade, and is not a known one. Give its formula, or "
            f"its elements by mass. If it is a formula, write each count: {_with_counts(terms)!r}."
        )


def _refuse_optical_glass(text: str, terms: Sequence[Term]) -> None:
    if (
        re.fullmatch(r"(SF|BK|SK|SSK|KF|FK|PK|PSK|TF|TK|BF|BaF|BaK|LaF|LaK|ZF)\d{1,2}", text)
        and text not in _REAL_FLUORIDES
    ):
        raise InputError(
            f"{text!r} may be a grade of optical glass, or a formula. Give the glass's elements by mass, or "
            f"write the formula as {_with_counts(terms)!r}."
        )


def _refuse_joined_formulas(text: str) -> None:
    """In CuSO4.5H2O the point joins two formulas.

    A true fraction is not followed by an element's second turn.
    """
    if parts := re.fullmatch(r"(.*[A-Za-z)\]][1-9]\d*|.*[A-Za-z)\]])\.(\d*\.?\d*)([A-Z].*)", text):
        first, count, second = parts.groups()
        shared = set(re.findall(r"[A-Z][a-z]?", first)) & set(re.findall(r"[A-Z][a-z]?", second))
        if shared or second in ("H2O", "D2O", "NH3"):
            raise InputError(
                f"in {text!r} the point may join two formulas, as in a hydrate, or mark a fraction. For the "
                f"first, write '{first}({second}){count}'."
            )


def _refuse_zero_for_oxygen(text: str, terms: Sequence[Term]) -> None:
    for index, term in enumerate(terms):
        others = sum(other.count for other in terms) - term.count
        has_leading_zero = re.fullmatch(r"0\d*", term.digits) is not None
        # An oxide's counts are small: 203 is 2 O 3, and 5012 is 5 O 12.
        # An element by itself makes only simple oxides, so that C110 and C706 are grades.
        counts = r"([2-9]|1\d)0([2-9]|1\d)?" if len(terms) > 1 else r"[2-5]0([2-9]|1\d)?"
        splits = re.fullmatch(counts, term.digits) is not None
        is_alloy = len(terms) > 1 and term.count < 100 and not _NON_METALS & {other.symbol for other in terms}
        if has_leading_zero or (splits and term.count > 5 * others and not is_alloy):
            respelt = [*terms[:index], Term(term.symbol, _oxide(term.digits)), *terms[index + 1 :]]
            spelling = "".join(one.symbol + one.digits for one in respelt)
            raise InputError(
                f"{text!r} seems to have a zero in the place of an O. For the oxide, write {spelling!r}."
                + " If it is a grade, give its elements by mass." * (len(terms) == 1 and len(term.digits) > 2)
            )


def _oxide(digits: str) -> str:
    return re.sub(r"^(1\d|[2-9])?0", r"\1O", digits)


def _refuse_alloy_grade(text: str, terms: Sequence[Term]) -> None:
    if len(terms) < 2 or any(term.symbol in _NON_METALS or "[" in term.symbol for term in terms):
        return
    if text in _REAL_INTERMETALLICS:
        return
    base, *added = terms
    total = sum(term.count for term in added)
    if base.digits and abs(base.count + total - 100) < 0.5:
        shares = ", ".join(f"{term.symbol} = {term.count:g}" for term in terms)
        raise InputError(
            f"{text!r} may give per cent by mass or by atoms. Write {{ {shares} }} for the first, or "
            f'{{ {shares}, by = "atoms" }}.'
        )
    is_european = not base.digits and any(term.digits for term in added)  # CuZn30, AlMg3
    if is_european and base.symbol in _ALLOY_METALS and (total >= 6 or base.symbol in ("Cu", "Al")):
        shares = ", ".join(f"{term.symbol} = {term.count:g}" for term in added)
        example = f", as in {{ {base.symbol} = {100 - total:g}, {shares} }}" if total < 100 else ""
        raise InputError(
            f"{text!r} may be a grade of alloy, with per cent by mass, or a formula. Give the shares by "
            f"mass{example}, or write the formula as {_with_counts(terms)!r}."
        )
    if base.digits and not terms[-1].digits and base.symbol in _ALLOY_METALS - {"Be"}:  # Ta10W, Ti3Al2.5V
        is_small_integer = base.count in (2, 3, 4, 5) and len(terms) == 2
        if not is_small_integer or base.symbol in ("Ta", "W"):
            raise InputError(
                f"{text!r} may be a grade of alloy, or a formula. Give the shares by mass, as in "
                f"{{ Ti = 90, Al = 6, V = 4 }}, or write the formula as {_with_counts(terms)!r}."
            )


def _refuse_large_count(text: str, terms: Sequence[Term]) -> None:
    for term in terms:
        others = sum(other.count for other in terms) - term.count
        nuclide = Nuclide(element_names().get(term.symbol, 1), int(min(term.count, 999)))
        is_isotope = (nuclide.z > 2 and term.digits.isdecimal() and nuclide.exists) or text == "H3"
        if is_isotope and (not others or (term is terms[0] and others <= 2 and nuclide.is_natural)):
            spelling = text.replace(term.symbol + term.digits, f"{term.symbol}[{term.digits}]", 1)
            raise InputError(
                f"in {text!r}, {term.digits} may be a mass number, a count or a grade. For the isotope, "
                f"write {spelling if others else nuclide.label!r}."
            )
        if term.count > (max(99, 10 * others) if others else 8):
            raise InputError(
                f"{text!r} is no formula: {term.digits} atoms of {term.symbol} are too many. If it is a "
                "grade or a trade name, give its elements by mass, as in { Cu = 70, Zn = 30 }."
            )
