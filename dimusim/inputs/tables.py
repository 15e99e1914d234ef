"""Tables of numbers as people, spreadsheets and programs save them: any delimiter and decimal mark."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from dimusim.inputs.numbers import NUMBER, is_ambiguous, parse_integer, parse_number
from dimusim.inputs.text import read_text
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, located

_SPACED = r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?"  # noqa: RUF001
_NUMERIC = re.compile(rf"(?:{_SPACED}|{NUMBER}(?:d[-+]\d+)?) ?%?|[-+]?(?:nan|inf|infinity)", re.IGNORECASE)
_POINT_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number in some country's spelling."""
    return _NUMERIC.fullmatch(cell) is not None


class NumberReader:
    """Reads the cells of one table, with the decimal mark that is stated or that its cells prove."""

    def __init__(self, cells: Sequence[str], delimiter: str, stated_mark: str | None = None) -> None:
        cells = [_digits(cell) for cell in cells if is_numeric(cell)]
        self._delimiter = delimiter
        self._mark = stated_mark or _mark_beside_thousands(cells)
        self._has_decimal_comma = any(
            cell.count(",") == 1 and "." not in cell and not is_ambiguous(cell) for cell in cells
        )
        self._has_decimal_point = any(
            "." in cell and not _POINT_OR_THOUSANDS.fullmatch(cell) for cell in cells
        )

    @property
    def has_plain_points(self) -> bool:
        """Whether a point, if any cell has one, is the decimal mark."""
        return self._mark != "," and not self._has_decimal_comma

    def ambiguous_points(self, column: Sequence[str]) -> bool:
        """Whether a column's 12.400 could as well be 12400, as a European spreadsheet writes it."""
        if self._mark or self._has_decimal_point or self._delimiter == ",":
            return False
        whole = [cell for cell in column if cell.isdecimal() and cell != "0"]
        # A program that prints 950 does not print 12.400, and one that prints 1.000 does not print 950.
        is_uneven = any(len(cell) > 2 for cell in whole) or any(
            re.search(r"\.\d\d0$", cell) for cell in column
        )
        return self._delimiter == ";" or (bool(whole) and is_uneven)

    def read(self, cell: str, ambiguous_points: bool = False) -> float:
        """The number in a cell. A per cent sign divides by 100."""
        text = _digits(cell) if is_numeric(cell) else cell
        if self._mark:
            other, grouped = (".", _GROUPED_BY_POINTS) if self._mark == "," else (",", _GROUPED_BY_COMMAS)
            if other in text and is_numeric(text) and not grouped.fullmatch(text):
                raise InputError(
                    f"{cell!r} does not fit the decimal mark {self._mark!r}. Use one decimal mark."
                )
            text = text.replace(other, "").replace(",", ".") if is_numeric(text) else text
        elif self._has_decimal_comma and "." in text:
            raise InputError(
                "a point in a file with decimal commas is ambiguous. Use one decimal mark, or give "
                'decimal = "," if points mark thousands.'
            )
        elif (is_ambiguous(text) and not self._has_decimal_comma) or (
            ambiguous_points and _POINT_OR_THOUSANDS.fullmatch(text)
        ):
            raise InputError(
                f"{cell!r} is ambiguous: its mark may stand for thousands or decimals. Give the file's "
                'decimal mark beside its name, as decimal = "." or decimal = ",".'
            )
        return parse_number(text, decimal_comma=self._has_decimal_comma) / (100 if cell.endswith("%") else 1)


def _digits(cell: str) -> str:
    """Without spaces between thousands or a per cent sign, and with Fortran's D as e."""
    return re.sub(r"[dD](?=[-+])", "e", re.sub(r"[ '’%]", "", cell))  # noqa: RUF001


def _mark_beside_thousands(cells: Sequence[str]) -> str | None:
    """1.234,5 and 1.234.567 prove a decimal comma; 1,234.5 and 1,234,567 a decimal point."""
    for cell in cells:
        if cell.count(".") + cell.count(",") > 1:
            if _GROUPED_BY_POINTS.fullmatch(cell):
                return ","
            if _GROUPED_BY_COMMAS.fullmatch(cell):
                return "."
    return None


_DELIMITERS = (";", "\t", ",", "|", " ")
_COMMENT = re.compile(r"(?:^| )#(?![A-Z/0]+[!?]|N/A|###).*")  # but not a spreadsheet's #VALUE!
_SPOILT_NUMBER = re.compile(r"[\W_]*\d.*|#.*|n/?a|null|none|[-?*]+", re.IGNORECASE)
_HEADING = re.compile(r"(?i)eV\b|\(1/|^(p|q|x|f|n|t|e_?kin|weights?|counts?|momentum|.*energy)$")
_NO_CONTENT = r'[",;|\s]*|[-=|:+\s]{3,}|```\w*'  # blank rows, rules and Markdown's fences
_SAMPLE_ROWS = 200

_Lines: TypeAlias = list[tuple[int, str]]


@dataclass(frozen=True)
class Column:
    """One column that is not empty. Its cells are only read as numbers when they are asked for."""

    index: int  # in the file, from 0
    heading: str
    cells: tuple[str, ...]

    @property
    def is_text(self) -> bool:
        """Whether it holds remarks, and not numbers or spoilt numbers."""
        spoilt = sum(is_numeric(cell) or bool(_SPOILT_NUMBER.fullmatch(cell)) for cell in self.cells)
        return not any(map(is_numeric, self.cells)) and 2 * spoilt < sum(map(bool, self.cells))

    @property
    def label(self) -> str:
        return repr(self.heading) if self.heading else f"column {self.index + 1}"


@dataclass(frozen=True)
class NumberTable:
    columns: list[Column]
    lines: list[int]  # of the rows
    preamble: list[str]  # every line above the rows
    reader: NumberReader

    def numbers(self, column: Column) -> Floats:
        """Raises InputError, naming the line, for a cell that is not certainly one number."""
        is_unclear = self.reader.ambiguous_points(column.cells)
        in_percent = any(cell.endswith("%") for cell in column.cells)
        values = np.empty(len(self.lines))
        for row, cell in enumerate(column.cells):
            try:
                if not cell:
                    raise InputError(f"{column.label} has no value. Give one, or remove the row.")
                values[row] = self.reader.read(cell, is_unclear)
                if in_percent and values[row] and not cell.endswith("%"):
                    raise InputError(f"{cell!r} stands among per cents. Write the whole column alike.")
            except InputError as error:
                raise InputError(f"line {self.lines[row]}: {error}") from None
        return values


def read_table(path: Path, decimal: object = None, table: object = None) -> NumberTable:
    """The columns of a file, among any title, header, comments and blank rows.

    `decimal` is the decimal mark, and `table` counts from 1 the tables of a file that holds several.
    """
    with located("decimal"):
        mark = None if decimal is None else choose(decimal, ".,", "decimal mark")
    lines, delimiter = _lines_and_delimiter(unicodedata.normalize("NFKC", read_text(path)).split("\n"))
    with located(path):
        above, rows = _heading_and_rows(lines, delimiter)
        tables = _split_tables(above, rows, lines, delimiter)
        if len(tables) > 1 and table is None:
            raise InputError(
                f"it holds {len(tables)} tables. Choose one, as in table = 1, beside the file's name."
            )
        with located("table"):
            above, rows = tables[parse_integer(1 if table is None else table, 1, len(tables)) - 1]
        _require_alike(rows)
    width = max(len(cells) for cells in rows.values())
    grid = [cells + [""] * (width - len(cells)) for cells in rows.values()]
    filled = {i: cells for i, cells in enumerate(zip(*grid, strict=True)) if any(cells)}
    numeric = [i for i, cells in filled.items() if any(map(is_numeric, cells))]
    header = _header([line for _, line in above], delimiter, numeric, width)
    columns = [Column(i, header[i] if i < len(header) else "", cells) for i, cells in filled.items()]
    reader = NumberReader([cell for i in numeric for cell in filled[i]], delimiter, mark)
    return NumberTable(columns, list(rows), [line.strip() for _, line in above], reader)


class TableStart(NamedTuple):
    delimiter: str
    first_row: int  # among the lines, from 0
    headings: list[str]  # with their units; none if the table has no such line
    rows: list[list[str]]  # the cells of those that were given


def table_start(lines: Sequence[str]) -> TableStart:
    """How a long table is laid out, from its first lines. Raises InputError if they hold no rows."""
    filled, delimiter = _lines_and_delimiter(lines)
    above, rows = _heading_and_rows(filled, delimiter)
    width = Counter(map(len, rows.values())).most_common(1)[0][0]
    numeric = Counter(map(_numeric_columns, rows.values())).most_common(1)[0][0]
    headings = _header([line for _, line in above], delimiter, list(numeric), width)
    return TableStart(delimiter, next(iter(rows)) - 1, headings, list(rows.values()))


def has_content(line: str) -> bool:
    return not re.fullmatch(_NO_CONTENT, line)


def _lines_and_delimiter(every_line: Sequence[str]) -> tuple[_Lines, str]:
    lines = [(n, line[:10_000]) for n, line in enumerate(every_line, 1) if has_content(line)]
    sample = [line for _, line in lines if not _COMMENT.match(line.strip())][:_SAMPLE_ROWS]
    return lines, max(
        _DELIMITERS, key=lambda mark: sum(_numeric_share(_cells(line, mark)) for line in sample)
    )


def without_comment(line: str) -> str:
    return _COMMENT.sub("", line)


def _cells(line: str, delimiter: str) -> list[str]:
    return split_cells(without_comment(line), delimiter)


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one row. As a delimiter, " " stands for any white space."""
    line = line.strip(" " if delimiter == "\t" else None)
    if delimiter == " " and line:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?:\s+[(\[%]\S*)*', line)]  # "q (1/nm)"
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)] if line else []
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]


def _numeric_columns(cells: list[str]) -> tuple[int, ...]:
    return tuple(i for i, cell in enumerate(cells) if is_numeric(cell))


def _numeric_share(cells: list[str]) -> float:
    count = len(_numeric_columns(cells))
    return count / sum(map(bool, cells)) if count > 1 else 0.0


def _heading_and_rows(lines: _Lines, delimiter: str) -> tuple[_Lines, dict[int, list[str]]]:
    """The lines above the numbers, and the cells of every line from there on."""
    rows = [_cells(line, delimiter) for _, line in lines]
    patterns = (_numeric_columns(cells) for cells in rows)
    start, columns = next(((i, found) for i, found in enumerate(patterns) if len(found) > 1), (0, ()))
    if not columns:
        raise InputError(
            "no row of numbers found. Give two or more columns, with one plain number in each cell and the "
            "units in the headings."
        )
    usual = Counter(_numeric_columns(cells) for cells in rows[start : start + _SAMPLE_ROWS])
    columns = next(pattern for pattern, _ in usual.most_common() if len(pattern) > 1)
    start = next(i for i, cells in enumerate(rows) if _numeric_columns(cells) == columns)
    for index in reversed(range(start)):
        if rows[index] and not _is_mistyped_row(rows[index], columns):
            break
        start = index if rows[index] else start
    return lines[:start], {
        n: cells for (n, _), cells in zip(lines[start:], rows[start:], strict=True) if cells
    }


def _is_mistyped_row(cells: list[str], columns: tuple[int, ...]) -> bool:
    """Whether a line above the numbers is half numbers, or all spoilt ones, and so is no heading."""
    is_spoilt = all(i < len(cells) and re.fullmatch(r"\d[^/]*|#.*[!?]|#N/A", cells[i]) for i in columns)
    return is_spoilt or 2 * len(set(_numeric_columns(cells)) & set(columns)) >= min(len(columns), 4)


def _split_tables(
    above: _Lines, rows: dict[int, list[str]], lines: _Lines, delimiter: str
) -> list[tuple[_Lines, dict[int, list[str]]]]:
    """A new table begins where the first heading comes again, as in HEPData's files."""
    first_heading = _cells(above[-1][1], delimiter)[:1] if above else []
    tables: list[tuple[_Lines, dict[int, list[str]]]] = [(above, {})]
    texts = dict(lines)
    for number, cells in rows.items():
        if cells[:1] == first_heading and not _numeric_columns(cells):
            tables.append(([(number, texts[number])], {}))
        else:
            tables[-1][1][number] = cells
    return [table for table in tables if table[1]]


def _require_alike(rows: dict[int, list[str]]) -> None:
    """A row with a number too many or too few would put the others under the wrong headings."""
    widths = {number: max(_numeric_columns(cells), default=-1) + 1 for number, cells in rows.items()}
    usual = Counter(widths.values()).most_common(1)[0][0]
    shortest = min(len(cells) for cells in rows.values())
    for number, cells in rows.items():
        if len(cells) < usual or widths[number] > max(usual, shortest):
            count = sum(map(bool, cells))
            raise InputError(
                f"line {number}: {count} values where other rows have {usual}. Make the rows alike."
            )


def _header(above: list[str], delimiter: str, numeric: list[int], width: int) -> list[str]:
    """From the nearest line that spans the numbers. If that holds only units, the names stand over it."""
    spanning = [
        cells for line in above if len(cells := _headings(line, delimiter, width)) > max(numeric, default=0)
    ]
    rows = [cells for cells in spanning if any(cells[i] for i in numeric)]
    if len(rows) > 1 and all(not rows[-1][i] or _is_unit(rows[-1][i]) for i in numeric):
        pairs = zip(rows[-2], rows[-1], strict=False)
        return [f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name for name, unit in pairs]
    # A remark may stand between the header and the numbers, and span them by chance.
    return next(
        (cells for cells in reversed(rows) if any(map(_HEADING.search, cells))), rows[-1] if rows else []
    )


def _headings(line: str, delimiter: str, width: int) -> list[str]:
    if line.startswith("#:"):  # HEPData's description of the table
        return []
    line = re.sub(r"(?i)^[#%!/ ]+(columns?: *)?", "", line)
    line = re.sub(r"(?<=[,;]) #", "#", line)  # "# events" is a heading, not a comment
    if delimiter != " ":
        return _cells(line, delimiter)
    # Without a delimiter, a heading of several words must be pieced together.
    joined = re.sub(r"(?i)\b(kinetic|total|bin) ", "\\1\0", line)
    joined = re.sub(r"(?i) (?=(edge|in|/|[kMGT]?eV(/c)?)(\s|$))|(?<= /) ", "\0", joined)
    readings = (re.split(r"\s{2,}(?![(\[\s])|\t|, ", line.strip()), _cells(joined, " "), _cells(line, " "))
    return next(
        ([cell.replace("\0", " ") for cell in cells] for cells in readings if len(cells) == width), []
    )


def _is_unit(cell: str) -> bool:
    return (
        re.fullmatch(
            r"[-%]|[(\[].*[)\]]|\w*/\w+(/c)?|\w?eV|a\.u\.|[nuµμmc]m|[pnuµμm]s|m?rad", cell, re.IGNORECASE
        )
        is not None
    )
