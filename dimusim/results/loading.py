"""Reading results and sweeps back."""

from pathlib import Path
from typing import Any

from dimusim.results.result import Result
from dimusim.results.result_file import read_fields
from dimusim.results.sweep_file import read_sweep
from dimusim.support import hdf5
from dimusim.support.files import PathLike


def load(path: PathLike) -> Any:
    """The Result or Sweep in a file. The file is closed again; `read_events` reads its events."""
    with hdf5.reading(Path(path).expanduser(), "result", "sweep") as file:
        return read_sweep(file) if hdf5.file_kind(file) == "sweep" else Result(**read_fields(file))


def load_result(source: Result | PathLike) -> Result:
    if isinstance(source, Result):
        return source
    with hdf5.reading(Path(source).expanduser(), "result") as file:
        return Result(**read_fields(file))
