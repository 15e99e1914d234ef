"""Atoms in a text table with a line of headings, read in pieces. Compressed or not."""

import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dimusim.events.io import tables
from dimusim.events.io.compression import ENCODING, TextFile
from dimusim.events.io.source import DamageError, EventBlock, EventCounts, ReadOptions
from dimusim.events.io.tables import find_columns
from dimusim.events.io.text_events import REAL, quoted, refusal
from dimusim.inputs.tables import split_cells
from dimusim.inputs.text import decode
from dimusim.results.propagation import Columns
from dimusim.support.errors import InputError, located

_PIECE_SHARE = 0.2  # a row is much shorter than an event, and the memory goes with the atoms
_MOMENTUM_HEADING = re.compile(r"(?i)(?<![a-z])(p_?[xyzt]|momentum)")


class CsvFile:
    def __init__(self, file: TextFile, selection: ReadOptions) -> None:
        self._file, self._selection = file, selection
        self.header, self.counts, self.trailer = tables.HEADER, EventCounts(), ""
        try:
            lines = self._decoded(next(file.pieces("\n", _PIECE_SHARE))[0]).split("\n")
        except DamageError as damage:
            raise refusal(file.path, "line 1", damage) from None
        with located(file.path):
            self._heading_line = _heading_line(lines)
            heading = lines[self._heading_line].lstrip("#% ")
            self._delimiter = next((mark for mark in "\t;,|" if mark in heading), None)
            self._headings = self._cells(heading)
            self._layout = find_columns(self._headings, selection)
        self.understood = f"a table with {self._layout.describe()}"
        numeric = {name for name, _ in self._layout.found.values()}
        self._row_type = np.dtype(
            [(f"f{i}", "f8" if one in numeric else "O") for i, one in enumerate(self._headings)]
        )

    def share_read(self) -> float:
        return self._file.share_read()

    def blocks(self) -> Iterator[EventBlock]:
        before = 0  # whole lines
        try:
            for piece, _ in self._file.pieces("\n", _PIECE_SHARE):
                lines = self._decoded(piece).split("\n")
                skipped = 1 if before else self._heading_line + 1  # later pieces begin with a line end
                numbered = enumerate(lines[skipped:], max(before, skipped) + 1)
                rows = {number: line for number, line in numbered if line.strip(",; \t") and line[0] != "#"}
                before += len(lines) - bool(before)
                if rows:
                    with located(self._file.path):
                        place = self._namer(list(rows))
                        table = self._table(list(rows.values()), place)
                        block = tables.table_block(table, self._layout, self._selection, place, self.counts)
                    yield block
        except DamageError as damage:
            raise refusal(
                self._file.path, f"event {self.counts.events + 1} (line {before + 1})", damage
            ) from None

    def _namer(self, line_numbers: Sequence[int]) -> Callable[[int], str]:
        first = self.counts.events + 1
        return lambda row: f"event {first + row} (line {line_numbers[row]})"

    def _decoded(self, piece: str) -> str:
        return decode(piece.encode(ENCODING), self._file.path)

    def _cells(self, line: str) -> list[str]:
        return split_cells(line, self._delimiter or " ")

    def _table(self, lines: list[str], place: Callable[[int], str]) -> Columns:
        try:
            rows = self._parsed(lines)
        except ValueError:
            low, high = 0, len(lines)  # the first bad line is among these
            while high - low > 1:
                middle = (low + high) // 2
                try:
                    self._parsed(lines[low:middle])
                    low = middle
                except ValueError:
                    high = middle
            raise InputError(f"{place(low)}: {self._fault(lines[low])}") from None
        return {heading: rows[f"f{i}"] for i, heading in enumerate(self._headings)}

    def _parsed(self, lines: list[str]) -> np.ndarray:
        rows = np.loadtxt(
            lines, self._row_type, comments=None, delimiter=self._delimiter, quotechar='"', ndmin=1
        )
        if len(rows) != len(lines):
            raise ValueError("an open quote has swallowed lines")
        return rows

    def _fault(self, line: str) -> str:
        cells = self._cells(line)
        if len(cells) != len(self._headings):
            return f"it has {len(cells)} values under {len(self._headings)} headings. Is it cut off?"
        for heading, cell in zip(self._headings, cells, strict=True):
            if heading not in self._layout.others and not re.fullmatch(REAL, cell):
                return f"its {heading!r} is {quoted(cell)}. Give a number, with a decimal point."
        return f"the line {quoted(line)} cannot be read. Give plain numbers."


def _heading_line(lines: Sequence[str]) -> int:
    """The first line that is no comment. If that holds numbers, the comment above it, as from NumPy."""
    filled = [i for i, line in enumerate(lines[:1000]) if line.strip()]
    first = next((k for k, i in enumerate(filled) if lines[i].lstrip()[0] not in "#%"), None)
    if first is not None and not re.search(rf"(?:^|[\s,;|]){REAL}(?:$|[\s,;|])", lines[filled[first]]):
        if re.search(r"[\s,;|]", lines[filled[first]].strip()) and "<" not in lines[filled[first]]:
            return filled[first]
    elif first and _MOMENTUM_HEADING.search(lines[filled[first - 1]]):
        return filled[first - 1]
    raise InputError(
        "is not a Les Houches, HepMC or ROOT file, nor a table with a line of headings. "
        'For a table, begin with a line such as "px_GeV,py_GeV,pz_GeV".'
    )
