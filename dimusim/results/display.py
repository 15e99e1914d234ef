"""Summaries as lists of blocks, rendered as plain text or as HTML. Users' text stays text in both."""

import html
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias


class Heading(NamedTuple):
    text: str


class Table(NamedTuple):
    """Without a header it is a list of (name, value). `labels` columns on the left are text, not numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    labels: int = 1


Paragraph: TypeAlias = Heading | Table | str


def printable(text: str) -> str:
    """The text without control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def number(value: float, digits: int = 5) -> str:
    return f"{value:.{digits}f}" if value >= 1e-3 else f"{value:.2e}" if value else "0"


def count_text(value: float) -> str:
    """An expected number of events, to four digits."""
    return f"{float(f'{value:.4g}'):,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def with_error(value: float, error: float) -> str:
    """Both to the second digit of the error, but the value to five digits at most.

    The error is then rounded up.
    """
    if not error > 0:
        return f"{value:.6g}"
    place = math.floor(math.log10(error)) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if place < power - 4:
        place = power - 4
        error = math.ceil(error / 10.0**place) * 10.0**place
    value, error = round(value, -place), round(error, -place)
    if -4 <= power < 6:
        return f"{value:.{max(0, -place)}f} +- {error:.{max(0, -place)}f}"
    return (
        f"({value / 10.0**power:.{power - place}f} +- {error / 10.0**power:.{power - place}f})e{power:+03d}"
    )


def length_text(um: float) -> str:
    if math.isinf(um):
        return "-" * (um < 0) + "infinity"
    unit, size = ("m", 1e6) if abs(um) >= 1e6 else ("mm", 1e3) if abs(um) >= 2e3 else ("um", 1)
    return f"{um / size:.5g} {unit}"


def time_text(seconds: float) -> str:
    units = (("fs", 1e-15, 1e-13), ("ps", 1e-12, 1e-9), ("ns", 1e-9, 1e-6))
    unit, size = next(((unit, size) for unit, size, below in units if seconds < below), ("s", 1))
    return f"{seconds / size:.4g} {unit}"


def spread_rows(count: int, rows: int | None) -> list[int]:
    """At most `rows` of the indices, evenly spaced and ending on the last."""
    return list(range(count - 1, -1, -max(1, -(-count // (rows or count)))))[::-1]


def as_text(blocks: Iterable[Paragraph]) -> str:
    parts = [_text_table(block) if isinstance(block, Table) else _text_lines(block) for block in blocks]
    return "\n\n".join(part for part in parts if part)


def _text_lines(block: Heading | str) -> str:
    return (
        printable(block.text) if isinstance(block, Heading) else "\n".join(map(printable, block.split("\n")))
    )


def _text_table(table: Table) -> str:
    rows = [[printable(cell) for cell in row] for row in [table.header, *table.rows] if row]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    labels = table.labels if table.header else len(widths)
    lines = [
        "".join(f"  {cell:{'<' if i < labels else '>'}{widths[i]}}" for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]
    return "\n".join([printable(table.caption), *lines] if table.caption else lines)


def as_html(blocks: Iterable[Paragraph]) -> str:
    return "\n".join(_html_block(block) for block in blocks)


def _html_block(block: Paragraph) -> str:
    if isinstance(block, Heading):
        return f"<p><strong>{_escaped(block.text)}</strong></p>"
    if isinstance(block, str):
        return "".join(f"<p>{_escaped(line)}</p>" for line in block.splitlines())
    labels = block.labels if block.header else 2

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if i < labels else "right" for i in range(len(cells)))
        inner = (
            f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    caption = f'<caption style="caption-side:top;text-align:left">{_escaped(block.caption)}</caption>'
    head = f"<thead>{row(block.header, 'th')}</thead>" if block.header else ""
    body = "\n".join(row(cells, "td") for cells in block.rows)
    return f"<table>{caption if block.caption else ''}{head}<tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    # Notebooks would typeset what stands between two dollar signs, unless each is in an element of its own.
    pretty = printable(text).replace(" +- ", " ± ").replace(" -> infinity", " → ∞")
    pretty = re.sub(r"(?<=\d )um\b|(?<=\()um(?=\))", "µm", pretty)
    return html.escape(pretty).replace("$", "<span>$</span>")
