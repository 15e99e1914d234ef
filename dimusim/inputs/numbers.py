"""Numbers as people type them."""

import math
import numbers
import re

from dimusim.support.errors import InputError

NUMBER = r"[-+−]?(?:\d[\d.,_]*|[.,]\d+)(?:[eE][-+−]?\d+)?"
_THOUSANDS_OR_DECIMAL = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def is_ambiguous(text: str) -> bool:
    """Whether the comma in a number such as 1,000 could mark either thousands or decimals."""
    return _THOUSANDS_OR_DECIMAL.fullmatch(text) is not None


def parse_number(value: object, *, decimal_comma: bool = False) -> float:
    """A finite float. `decimal_comma` says that the context has shown what a comma means."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise InputError(f"expected a number, got {value!r}. Write one such as 2.5.")
    plain = _with_decimal_point(value, decimal_comma) if isinstance(value, str) else value
    try:
        number = float(plain)
    except ValueError:
        raise InputError(f"{value!r} is not a number. Write one such as 2.5 or 1e6.") from None
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not finite. Give a finite number.")
    return number


def _with_decimal_point(text: str, decimal_comma: bool) -> str:
    text = text.strip().replace("−", "-")
    if is_ambiguous(text):
        if not decimal_comma:
            raise InputError(
                f"{text!r} is ambiguous: the comma may mark thousands or decimals. "
                f"Write {text.replace(',', '')} or {text.replace(',', '.')}."
            )
    elif _GROUPED.fullmatch(text):
        return text.replace(",", "")
    return text.replace(",", ".")


def rounded(value: float) -> float:
    """To 15 digits, so that 0.788 GeV and 788 MeV are the same number."""
    return float(f"{value:.15g}")


def parse_integer(value: object, low: int, high: int) -> int:
    """A whole number from `low` to `high`; 1e6 and "1e6" count as whole."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
    elif isinstance(value, str) and re.fullmatch(r"\s*\d{1,30}\s*", value):
        whole = int(value)  # a float would round a long seed
    elif isinstance(value, bool):
        raise InputError(f"{value!r} is not a number. Write a whole number in plain digits.")
    elif isinstance(value, str) and is_ambiguous(value.replace(".", ",")):
        raise InputError(
            f"{value!r} is ambiguous: it may have thousands or decimals. "
            "Write a whole number in plain digits."
        )
    else:
        number = parse_number(value)
        if not number.is_integer():
            raise InputError(f"{value!r} is not a whole number. Use one from {low:,} to {high:,}.")
        whole = int(number)
    if not low <= whole <= high:
        raise InputError(f"{value!r} is out of range. Use a whole number from {low:,} to {high:,}.")
    return whole


def parse_switch(value: object) -> bool:
    """True or false, also in quotes and in any letter case."""
    text = str(value).strip().lower()
    if text not in ("true", "false"):
        raise InputError(f"expected true or false, got {value!r}. Write one of the two.")
    return text == "true"


def require_range(value: float, bounds: tuple[float, float], what: str, unit: str = "") -> float:
    """The value. One that only the bounds as they are printed allow is moved onto the true bound."""
    low, high = (float(f"{bound:g}") for bound in bounds)
    if not (bounds[0] <= value <= bounds[1] or low <= rounded(value) <= high):
        span = f"{low:g} to {high:g} {unit}".strip()
        shown = f"{value:.{15 if float(f'{value:g}') in (low, high) else 6}g} {unit}".strip()
        raise InputError(f"{what} is {shown}, out of range. Use a value from {span}.")
    return min(max(value, bounds[0]), bounds[1])
