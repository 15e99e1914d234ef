"""Adding up independent runs of one scenario."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from dimusim.results.loading import load_result
from dimusim.results.result import Result
from dimusim.results.yields import MonteCarloYields
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike, require_writable
from dimusim.transport.flight import Tallies

_FREE_KEYS = ("title", "monte_carlo", "physics.database")


def merge(results: Iterable[Result | PathLike], output: PathLike | None = None) -> Result:
    """One result with the atoms of all. Repeated seeds and different physics are refused.

    Per-atom events stay in their own files.
    """
    sources = [results] if isinstance(results, str | os.PathLike | Result) else list(results)
    if len(sources) < 2:
        raise InputError(f"merging needs two or more results, and got {len(sources)}. Give a list of them.")
    if output is not None:
        require_writable(output, *(source for source in sources if not isinstance(source, Result)))
    first, atoms, counts, used_by = load_result(sources[0]), 0, [0] * len(Tallies._fields), dict[int, str]()
    for number, source in enumerate(sources, 1):
        name = f"result {number}" if isinstance(source, Result) else str(source)
        result = first if number == 1 else load_result(source)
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
        atoms += result.monte_carlo.atoms
        counts = [total + more for total, more in zip(counts, result.monte_carlo._tallies, strict=True)]

    settings = first.scenario["monte_carlo"] | {"atoms": atoms, "events": False}
    merged = replace(
        first,
        scenario=first.scenario | {"monte_carlo": settings},
        monte_carlo=MonteCarloYields(Tallies(*counts), first.n_max, atoms=atoms),  # type: ignore[arg-type]
        seeds=tuple(used_by),
    )
    if output is not None:
        merged.save(output)
    return merged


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
                f"{name}: has different physics: {key} is {str(theirs.get(key))[:60]}, "
                f"and {str(ours.get(key))[:60]} in the first result. Merge runs of one scenario only."
            )


def _entries(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every value of a scenario, by its dotted key."""
    if path == ".layer":
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _entries(item, f"{path}.{key}")
    else:
        yield path[1:], value
