"""Text files as people save them: any common encoding, line end, delimiter and decimal mark."""

import codecs
import csv
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dimusim.support import limits
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, ModelWarning, located
from dimusim.support.files import require_file
from dimusim.support.numbers import NUMBER, is_ambiguous, parse_number
from dimusim.support.units import Dimension, parse_unit

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMERIC = re.compile(rf"{NUMBER}|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_DELIMITERS = (";", "\t", ",", "|", " ")


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    require_file(path)
    with path.open("rb") as file:
        raw = file.read(limits.INPUT_FILE_BYTES + 1)
    if len(raw) > limits.INPUT_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {limits.INPUT_FILE_BYTES:,} bytes. Use fewer rows."
        )
    try:
        text = _decode(raw, path)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding)
    if 4 * raw.count(0) > len(raw):
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252")
    if "\0" not in text and re.search(r"[^\x00-\x7fµ°Å²³\xa0]", text):
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. If its letters look wrong, save it as UTF-8.",
            ModelWarning,
            stacklevel=2,
        )
    return text


@dataclass(frozen=True)
class NumberTable:
    """Columns of numbers. `header` has one entry per column, empty where the file gives none."""

    header: list[str]
    values: Floats
    lines: list[int]

    def unit_factor(self, column: int, dimension: Dimension, given: object = None) -> float:
        """The size of a column's unit, from its heading, as in "p (MeV)", or as `given` beside the file."""
        heading = self.header[column]
        bracketed = re.search(r"[(\[]([^()\[\]]+)[)\]]$", heading)
        endings = [heading[match.end() :] for match in re.finditer(r"[ _/]+", heading)]
        factors = [dimension.factor(unit) for unit in ([bracketed[1]] if bracketed else endings)]
        stated = next((factor for factor in factors if factor is not None), None)
        if given is not None:
            factor = parse_unit(str(given), dimension)[0]
            if stated not in (None, factor):
                raise InputError(f"the heading {heading!r} contradicts unit = {given!r}. Keep one of them.")
            return factor
        if stated is None and bracketed:
            return parse_unit(bracketed[1], dimension)[0]
        if stated is None:
            unit = dimension.example.split()[1]
            raise InputError(
                f'column {column + 1} has no unit. Put "({unit})" in its heading, or give unit = "{unit}".'
            )
        return stated


def read_table(path: Path) -> NumberTable:
    """A table of numbers, with any title, header, comments and blank rows around it."""
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path).split("\n"), start=1)]
    lines = [(number, line) for number, line in lines if line.strip('",;|\t ')]
    sample = [line for _, line in lines[:200]]
    delimiter = max(_DELIMITERS, key=lambda mark: sum(_is_data(_cells(line, mark)) for line in sample))
    with located(path):
        start = next((i for i, (_, line) in enumerate(lines) if _is_data(_cells(line, delimiter))), None)
        if start is None:
            raise InputError("no row of numbers found. Give two or more columns of numbers.")
        # A row above the data that holds a number is a mistyped data row, not a heading.
        while start and _looks_like_data(lines[start - 1][1], delimiter):
            start -= 1
        rows = {number: _cells(line, delimiter) for number, line in lines[start:] if not line.startswith("#")}
        values = _numbers(rows)
    headings = (_cells(line.lstrip("#% "), delimiter) for _, line in reversed(lines[:start]))
    header = next((cells for cells in headings if len(cells) == values.shape[1]), [""] * values.shape[1])
    return NumberTable(header, values, list(rows))


def _cells(line: str, delimiter: str) -> list[str]:
    line = line[:10_000].split(" #")[0]
    if delimiter == " ":
        return re.split(r"\s+(?![(\[\s])", line.strip())  # "q (1/nm)" is one heading
    cells = next(csv.reader([line.strip(delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and all(_NUMERIC.fullmatch(cell) for cell in cells)


def _looks_like_data(line: str, delimiter: str) -> bool:
    numeric = [bool(_NUMERIC.fullmatch(cell)) for cell in _cells(line, delimiter)]
    return not line.startswith("#") and 2 * sum(numeric) >= len(numeric) > 0 and any(numeric)


def _numbers(rows: dict[int, list[str]]) -> Floats:
    cells = [cell for row in rows.values() for cell in row]
    decimal_comma = any(cell.count(",") == 1 and "." not in cell and not is_ambiguous(cell) for cell in cells)
    width = len(next(iter(rows.values())))
    values = []
    for number, row in rows.items():
        with located(f"line {number}"):
            if len(row) != width:
                raise InputError(f"{len(row)} values where the first row has {width}. Make the rows alike.")
            if decimal_comma and any("." in cell for cell in row):
                raise InputError("a point in a file with decimal commas is ambiguous. Use one decimal mark.")
            values.append([parse_number(cell, decimal_comma=decimal_comma) for cell in row])
    return np.array(values)
