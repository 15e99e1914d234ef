"""Tables as CSV and JSON."""

import csv
import io
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from dimusim.support.files import PathLike, write_text


def csv_text(table: Mapping[str, Any], path: PathLike | None) -> str:
    text = io.StringIO()
    rows = zip(*(np.asarray(values).tolist() for values in table.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows(
        [_as_text(cell) for cell in row] for row in [table, *rows]
    )
    return _written(text.getvalue(), path)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def json_text(contents: Mapping[str, Any], path: PathLike | None) -> str:
    return _written(json.dumps(contents, indent=1, default=np.ndarray.tolist) + "\n", path)


def _written(text: str, path: PathLike | None) -> str:
    if path is not None:
        write_text(path, text)
    return text
