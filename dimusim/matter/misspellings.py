"""Names that do not say which material is meant, and names that are only mistyped."""

import re
from collections.abc import Iterable

from dimusim.support.errors import is_one_slip_from

_BY_MASS = "Give its elements by mass, as in { C = 90, H = 3, O = 7 }, and its density"

AMBIGUOUS_CAPITALS = {
    "PA": "it may be polyamide or protactinium. Write 'nylon' or 'Pa'",
    "PU": "it may be polyurethane or plutonium. Write the polymer's elements by mass, or 'Pu'",
    "PO": "it may be a polyolefin or polonium. Write 'PE', 'PP' or 'Po'",
    "CF": "it may be carbon fibre or californium. Write 'C' with a density, or 'Cf'",
}
FAMILIES = {
    "pva": "it may be polyvinyl alcohol or polyvinyl acetate. Write 'PVOH' or 'PVAc'",
    "glass": "there are many. Write 'Pyrex', 'plate glass', 'lead glass' or 'fused silica'",
    "inconel": "there are many grades. Write 'Inconel 600', 'Inconel 625' or 'Inconel 718'",
    "parylene": "there are several. Write 'parylene N' or 'parylene C'",
    "polyester": "there are many. Write 'PET' or 'PEN', or a formula",
    "aluminizedmylar": "it is a stack. Write a layer of 'Al' and one of 'Mylar'",
    "pcb": "a circuit board is a stack. Write layers of 'FR4' and 'Cu'",
    **dict.fromkeys(("scintillator", "plastic"), "there are many. Name one, such as 'plastic scintillator'"),
    **dict.fromkeys(
        ("carbonfiber", "cfrp", "cfc", "epoxy", "abs", "polyurethane", "pur", "silicone", "rohacell", "su8"),
        f"its composition depends on the maker. {_BY_MASS}",
    ),
}

# In chemistry one letter of an ending makes another substance: ethane and ethene, silicon and silicone.
_ENDING = re.compile(r"(ane|ene|yne|ine|one|ide|ite|ate|ol|al|yl|ia|a|ic|ous)\b")
_SHORTEST_GUESSED = 5
_SHORT_FORMS = {"alu": "aluminum", "moly": "molybdenum", "tung": "tungsten"}


def intended_name(text: str, names: Iterable[str], formulas: Iterable[str] = ()) -> str | None:
    """A "Did you mean" for a slip in spelling. None wherever the text could be another substance."""
    if text.lower() in _SHORT_FORMS:
        return f"Did you mean {_SHORT_FORMS[text.lower()]!r}?"
    for formula in formulas:
        if formula.lower() == text.lower():
            return f"Letter case matters in a formula. Did you mean {formula!r}?"
    typed = _as_spoken(text[:200])
    prefix = "G4_" if text.upper().startswith("G4_") else ""
    typed = typed[len(prefix) :]
    if len(typed) < _SHORTEST_GUESSED or re.search(r"\d", typed) or re.fullmatch("[A-Z]{1,6}", text):
        return None
    endings = _ENDING.findall(text.lower())
    close = [
        name
        for name in names
        if len(name) >= _SHORTEST_GUESSED
        and _as_spoken(name)[:2] == typed[:2]
        and is_one_slip_from(typed, _as_spoken(name))
        and endings in ([], _ENDING.findall(name.lower()))
        and not re.search(r"\d|^[A-Z]+$|\b[A-Z]$", name)
    ]
    if len({name.lower().replace("inium", "inum").replace("caes", "ces") for name in close}) != 1:
        return None
    return f"Did you mean {prefix + close[0].upper() if prefix else close[0]!r}?"


def _as_spoken(name: str) -> str:
    spoken = name.lower().replace("y", "i").replace("ph", "f").replace("_", " ")
    return re.sub(r"(.)\1", r"\1", spoken)
