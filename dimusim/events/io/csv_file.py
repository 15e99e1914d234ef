"""Atoms in a text table, read in pieces.

It may have any form that a spectrum's file has, and be compressed.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from dimusim.events.io import tables
from dimusim.events.io.columns import find_columns
from dimusim.events.io.compression import ENCODING, TextFile
from dimusim.events.io.source import DamageError, EventCounts, InputBlock, ReadOptions
from dimusim.events.io.text_events import quoted, refusal
from dimusim.inputs.tables import (
    NumberReader,
    TableStart,
    has_content,
    is_numeric,
    split_cells,
    table_start,
    without_comment,
)
from dimusim.inputs.text import decode
from dimusim.results.propagation import Columns
from dimusim.support.errors import InputError, located

_PIECE_SHARE = 0.2  # a row is much shorter than an event, and the memory goes with the atoms
_SAMPLE_LINES = 1000
_HASH_LABEL = re.compile(r"(^|(?<=[\s,;|]))#(?=\d)")  # as in "#2", which is no comment among other labels
_NO_HEADINGS = (
    "is not a Les Houches, HepMC or ROOT file, nor a table with a line of headings. "
    'For a table, begin with a line such as "px_GeV,py_GeV,pz_GeV".'
)


class CsvFile:
    def __init__(self, file: TextFile, selection: ReadOptions) -> None:
        self._file, self._selection = file, selection
        self.header, self.counts, self.trailer = tables.HEADER, EventCounts(), ""
        try:
            lines = self._lines(next(file.pieces("\n", _PIECE_SHARE))[0])
        except DamageError as damage:
            raise refusal(file.path, "line 1", damage) from None
        with located(file.path):
            start = _start(lines[:_SAMPLE_LINES])
            self._delimiter, self._first_row = start.delimiter, start.first_row
            self._headings = _headings(start, lines[: start.first_row])
            self._layout = find_columns([one for one in self._headings if one], selection)
        self.understood = f"a table with {self._layout.describe()}"
        used = dict(self._layout.found.values())
        self._used = [i for i, heading in enumerate(self._headings) if heading in used]
        self._row_type = np.dtype(
            [(f"f{i}", "f8" if i in self._used else "O") for i in range(len(self._headings))]
        )
        self._sample = [row for row in start.rows if len(row) == len(self._headings)]
        self._has_labels = not any(is_numeric(row[0]) for row in self._sample)  # in its first column
        self._reader = self._reader_for([])
        self._is_unclear = {
            i: self._reader.ambiguous_points([row[i] for row in self._sample]) for i in self._used
        }
        # The quick reader takes every point for the decimal mark.
        self._is_plain = self._reader.has_plain_points and not any(
            self._is_unclear[i] and "." in row[i] for row in self._sample for i in self._used
        )

    def share_read(self) -> float:
        return self._file.share_read()

    def blocks(self) -> Iterator[InputBlock]:
        before, rows = 0, dict[int, str]()  # whole lines; and the rows in hand, by line
        event_column = self._layout.found.get("event", ("",))[0]
        try:
            for piece, is_last in self._file.pieces("\n", _PIECE_SHARE):
                lines = self._lines(piece)
                skipped = 1 if before else self._first_row  # later pieces begin with a line end
                numbered = enumerate(lines[skipped:], max(before, skipped) + 1)
                rows |= {n: line for n, line in numbered if line[:1].isdigit() or self._is_row(line)}
                before += len(lines) - bool(before)
                if not rows:
                    continue
                with located(self._file.path):
                    place, count = self._namer(list(rows)), len(rows)
                    table = self._table(list(rows.values()), place)
                    if event_column and not is_last and count > 1:  # its last event may go on
                        count = tables.whole_events(table[event_column])
                        table = {heading: values[:count] for heading, values in table.items()}
                    block = tables.table_block(table, self._layout, self._selection, place, self.counts)
                rows = dict(list(rows.items())[count:]) if count < len(rows) else {}
                yield block
        except DamageError as damage:
            raise refusal(
                self._file.path, f"event {self.counts.events + 1} (line {before + 1})", damage
            ) from None

    def _is_row(self, line: str) -> bool:
        if line[:1] == "-" and line[1:2].isdigit():
            return True
        if line.lstrip()[:1] == "#":
            is_whole = len(split_cells(line, self._delimiter)) == len(self._headings)
            return self._has_labels and is_whole and _HASH_LABEL.match(line.lstrip()) is not None
        return has_content(line)

    def _namer(self, line_numbers: Sequence[int]) -> Callable[[int], str]:
        if "event" in self._layout.found:
            return lambda row: f"line {line_numbers[row]}"
        first = self.counts.events + 1
        return lambda row: f"event {first + row} (line {line_numbers[row]})"

    def _lines(self, piece: str) -> list[str]:
        return decode(piece.encode(ENCODING), self._file.path).split("\n")

    def _table(self, lines: list[str], place: Callable[[int], str]) -> Columns:
        if self._is_plain:
            with suppress(ValueError):
                delimiter = self._delimiter.strip(" ") or None
                rows = np.loadtxt(
                    lines, self._row_type, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
                if len(rows) == len(lines):  # or else an open quote has swallowed some
                    return {heading: rows[f"f{i}"] for i, heading in enumerate(self._headings) if heading}
        return self._table_of_any_form(lines, place)

    def _table_of_any_form(self, lines: list[str], place: Callable[[int], str]) -> Columns:
        rows = [self._cells(line, place, row) for row, line in enumerate(lines)]
        reader, table = self._reader_for(rows[:_SAMPLE_LINES]), Columns()
        for i, (heading, cells) in enumerate(zip(self._headings, zip(*rows, strict=True), strict=True)):
            if i not in self._used:
                table[heading] = np.array([_with_point(cell, reader) for cell in cells], object)
                continue
            table[heading] = values = np.empty(len(cells))
            for row, cell in enumerate(cells):
                try:
                    values[row] = reader.read(unicodedata.normalize("NFKC", cell), self._is_unclear[i])
                except InputError as error:
                    cause = str(error).replace("beside its name", "under [events]")
                    raise InputError(f"{place(row)}: its {heading!r} is {quoted(cell)}: {cause}") from None
        return table

    def _cells(self, line: str, place: Callable[[int], str], row: int) -> list[str]:
        width = len(self._headings)
        for text in (line, without_comment(line)):
            cells = split_cells(text, self._delimiter)
            if (
                len(cells) >= width
                and not any(cells[width:])
                and not any(" #" in cells[i] for i in self._used)
            ):
                return cells[:width]
        if len(cells) < width and not any(self._headings[len(cells) :]):
            return cells + [""] * (width - len(cells))
        raise InputError(f"{place(row)}: it has {len(cells)} values under {width} headings. Is it cut off?")

    def _reader_for(self, rows: Sequence[Sequence[str]]) -> NumberReader:
        cells = [row[i] for row in (*self._sample, *rows) for i in self._used]
        return NumberReader(cells, self._delimiter, self._selection.decimal)


def _with_point(cell: str, reader: NumberReader) -> str:
    """A cell of a column that only passes through. If it is certainly a number, it is written as Python's."""
    with suppress(InputError):
        if is_numeric(cell) and not re.fullmatch(
            r"[-+\d.eE]+" if reader.has_plain_points else r"[-+\d]+", cell
        ):
            return repr(reader.read(cell))
    return cell


def _start(lines: Sequence[str]) -> TableStart:
    """A first column of labels such as "#2" is told from rows that are commented out by having no numbers."""
    labelled = [_HASH_LABEL.sub("N", line) for line in lines]
    try:
        start = table_start(labelled)
        if labelled != lines and any(is_numeric(row[0]) for row in start.rows):
            return table_start(
                [line if line[:1] == "#" else new for line, new in zip(lines, labelled, strict=True)]
            )
    except InputError:
        filled = [line for line in lines if has_content(line)]
        if len(filled) == 1 and re.search(r"(?i)p_?[xt]", filled[0]):
            raise InputError("holds no events. Name another file.") from None
        raise InputError(_NO_HEADINGS) from None
    return start


def _headings(start: TableStart, above: Sequence[str]) -> list[str]:
    """Geant4 gives each column a line of its own. A column without a heading and without values gets ""."""
    columns = [match[1] for line in above if (match := re.fullmatch(r"#column \S+ (.+?)\s*", line))]
    headings = columns or start.headings
    if not any(headings) or any(map(is_numeric, headings)):
        raise InputError(_NO_HEADINGS)
    is_filled = [any(i < len(row) and row[i] for row in start.rows) for i in range(len(headings))]
    return [heading or f"column {i + 1}" * is_filled[i] for i, heading in enumerate(headings)]
