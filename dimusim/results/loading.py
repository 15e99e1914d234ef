"""Reading results back from their files, and adding up independent runs."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from dimusim.results.propagation import read_propagation
from dimusim.results.result import Result, read_result
from dimusim.results.sweep import read_sweep
from dimusim.results.yields import pooled
from dimusim.support import hdf5
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike, require_writable


def load(path: PathLike) -> Any:
    """Read a file that this or any earlier release wrote. `read_events` reads its per-atom events.

    Args:
        path: A file from `run`, `sweep`, `optimize`, `merge`, `propagate` or `save`. It is closed again.

    Returns:
        The `Result`, the `Sweep` or the `Propagation` in it.

    Raises:
        InputError: If the file is missing, damaged, of another kind, or of a newer format.
    """
    with hdf5.reading(Path(path).expanduser(), "result", "sweep", "propagation") as file:
        if hdf5.file_kind(file) == "propagation":
            return read_propagation(file)
        if hdf5.file_kind(file) == "result":
            return read_result(file)
        return read_sweep(file)


def load_result(source: Result | PathLike) -> Result:
    """The result in a file, which must not be a sweep; or the result itself."""
    if isinstance(source, Result):
        return source
    with hdf5.reading(Path(source).expanduser(), "result") as file:
        return read_result(file)


_FREE_KEYS = ("title", "monte_carlo", "physics.database", "uncertainty")


def add_runs(runs: Iterable[tuple[str, Result]]) -> Result:
    """The first of the (name, result), with the atoms of all. Only one at a time need be in memory."""
    first, counted, used_by = None, None, dict[int, str]()
    for name, result in runs:
        first = first or result
        if result.monte_carlo is None:
            raise InputError(f"{name}: has no Monte Carlo atoms to add. Leave it out.")
        _require_same_physics(first, result, name)
        for seed in result.seeds:
            if seed in used_by:
                raise InputError(
                    f"{name}: repeats the seed {seed} of {used_by[seed]}, so its atoms would count twice. "
                    "Run it with another monte_carlo.seed."
                )
            used_by[seed] = name
        counted = result.monte_carlo if counted is None else pooled(counted, result.monte_carlo)

    assert first is not None
    assert counted is not None
    settings = first.scenario["monte_carlo"] | {"atoms": counted.atoms, "events": False}
    scenario = first.scenario | {"monte_carlo": settings}
    return replace(first, scenario=scenario, monte_carlo=counted, seeds=tuple(used_by))


def _require_same_physics(first: Result, other: Result, name: str) -> None:
    if first.code_version != other.code_version:
        raise InputError(
            f"{name}: is from dimusim {other.code_version}, the first result from {first.code_version}. "
            "Run both with one version."
        )
    ours, theirs = dict(_entries(first.scenario)), dict(_entries(other.scenario))
    for key in ours | theirs:
        if not key.startswith(_FREE_KEYS) and ours.get(key) != theirs.get(key):
            raise InputError(
                f"{name}: has different physics: {key} is {_shown(theirs.get(key))}, "
                f"and {_shown(ours.get(key))} in the first result. Merge runs of one scenario only."
            )


def _shown(value: object) -> str:
    return "left out" if value is None else str(value)[:60]


def _entries(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every value of a scenario, by its dotted key."""
    if path == ".layer":
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _entries(item, f"{path}.{key}")
    else:
        yield path[1:], value


def merge(results: Iterable[Result | PathLike], output: PathLike | None = None) -> Result:
    """Add up the Monte Carlo atoms of independent runs of one scenario.

    Args:
        results: Two or more results, or their files. Per-atom events stay in their own files.
        output: An HDF5 file to write the merged result to.

    Returns:
        One result with the atoms and the seeds of all.

    Raises:
        InputError: If a run has no atoms, repeats a seed, or has other physics or another version.
    """
    sources = list(results) if isinstance(results, Iterable) and not isinstance(results, str) else [results]
    for number, source in enumerate(sources, 1):
        if not isinstance(source, str | os.PathLike | Result):
            raise InputError(
                f"result {number}: is a {type(source).__name__}, and only those of `run` can be merged. "
                "To add up events, give all their files to one `propagate`."
            )
    if len(sources) < 2:
        raise InputError(f"merging needs two or more results, and got {len(sources)}. Give a list of them.")
    if output is not None:
        require_writable(output, *(source for source in sources if not isinstance(source, Result)))
    merged = add_runs(
        (f"result {number}" if isinstance(source, Result) else str(source), load_result(source))
        for number, source in enumerate(sources, 1)
    )
    if output is not None:
        merged.save(output)
    return merged
