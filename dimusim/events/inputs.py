"""The inputs of `propagate`: arrays, a file, or several files."""

import glob
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from dimusim.events.io.reading import open_events
from dimusim.events.io.source import EventSource, Header, ReadOptions
from dimusim.events.io.tables import Arrays
from dimusim.events.own_beam import OwnBeam
from dimusim.inputs.units import LENGTH, MOMENTUM, parse_unit
from dimusim.scenario.scenario import Scenario
from dimusim.support import limits
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike
from dimusim.support.progress import tracked

SourceLike: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, Any]


@dataclass(frozen=True)
class Input:
    """An input whose header has been checked. It holds no file open."""

    given: Path | Mapping[str, Any] | Scenario  # the last stands for its own beam
    header: Header
    understood: str
    size: int  # for the progress bar
    has_cross_section: bool = False

    @property
    def name(self) -> str:
        if isinstance(self.given, Scenario):
            return "the scenario's beam"
        return str(self.given) if isinstance(self.given, Path) else "arrays"


def selection_of(scenario: Scenario) -> ReadOptions:
    table, parents = (
        scenario.events.table,
        [code for one in scenario.parents for code in one.with_conjugate()],
    )
    return ReadOptions(
        codes=tuple(parents or scenario.events.kinds),
        has_parents=bool(parents),
        tree=table.tree,
        columns=table.columns,
        mev_per_unit=None if table.momentum_unit is None else parse_unit(table.momentum_unit, MOMENTUM)[0],
        um_per_unit=None if table.length_unit is None else parse_unit(table.length_unit, LENGTH)[0],
        time_unit=table.time_unit,
        decimal=table.decimal,
        weight=table.weight,
    )


def open_source(given: Path | Mapping[str, Any] | Scenario, selection: ReadOptions) -> EventSource:
    if isinstance(given, Scenario):
        return OwnBeam(given)
    return open_events(given, selection) if isinstance(given, Path) else Arrays(given, selection)


def check_inputs(source: SourceLike, selection: ReadOptions) -> list[Input]:
    """Raises InputError if any of them is missing or begins badly, before work on the first has begun."""
    inputs, headers = [], dict[Header, Header]()
    if hasattr(source, "columns"):  # a data frame, whose headings would be taken for paths
        raise InputError('source: is a table. Give its columns as arrays, as in {"momentum_mev": [N, 3]}.')
    for given in [source] if isinstance(source, Mapping) else tracked(_paths(source), "Inputs"):
        opened = open_source(given, selection)
        size = given.stat().st_size if isinstance(given, Path) else 1
        counts, header = opened.counts, headers.setdefault(opened.header, opened.header)
        is_stated = (
            counts.cross_section_pb or counts.has_weights_in_pb or "GenCrossSection" in header.first_event
        )
        inputs.append(Input(given, header, opened.understood, size, bool(is_stated)))
    return inputs


def _paths(source: object) -> list[Path]:
    names = list(source) if isinstance(source, Iterable) and not isinstance(source, str | bytes) else [source]
    if not names or not all(isinstance(name, str | os.PathLike) and "\0" not in str(name) for name in names):
        raise InputError(
            'source: expected a path, a list of paths, or arrays such as {"momentum_mev": [N, 3]}. Give one.'
        )
    paths = [path for name in names for path in _matches(Path(name).expanduser())]  # type: ignore[arg-type]
    if len(paths) > limits.EVENT_FILES:
        raise InputError(
            f"source: {len(paths):,} files are past the limit of {limits.EVENT_FILES:,}. Name fewer."
        )
    return paths


def _matches(path: Path) -> list[Path]:
    """A pattern such as run*.lhe, which neither Python nor Windows' shell expands, sorted by name."""
    found = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207
    return [Path(name) for name in found] or [path]
