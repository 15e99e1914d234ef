"""Results on a grid over scenario keys."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dimusim.results import exports
from dimusim.results.keys import table_keys
from dimusim.results.result import Result
from dimusim.results.result_file import PER_ATOM
from dimusim.support import display
from dimusim.support.arrays import Floats
from dimusim.support.display import Block, Heading, Table, number, spread_rows, with_error
from dimusim.support.errors import InputError, choose, optional_import
from dimusim.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class GridYields:
    """One solver's yields, as arrays [axis 1, axis 2, ..., scan point]."""

    _members: Sequence[Any]
    _shape: tuple[int, ...]

    def __getitem__(self, key: str) -> Floats:
        return self._stack(lambda member: member[key])

    def error(self, key: str) -> Floats:
        return self._stack(lambda member: member.error(key))

    def interval(self, key: str, confidence: float = 0.95) -> tuple[Floats, Floats]:
        ends = self._stack(lambda member: np.transpose(member.interval(key, confidence)))
        return ends[..., 0], ends[..., 1]

    def _stack(self, values: Callable[[Any], Floats]) -> Floats:
        stacked = np.array([values(member) for member in self._members])
        return stacked.reshape(*self._shape, *stacked.shape[1:])


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    axes: dict[str, list[str]]
    """The labels along each scenario key."""
    results: tuple[Result, ...]
    """One for each point, with the last axis changing fastest."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def title(self) -> str:
        return self.results[0].title

    @property
    def thickness_um(self) -> Floats:
        return GridYields(self.results, self.shape)._stack(lambda result: result.thickness_um)

    @property
    def exact(self) -> GridYields:
        return GridYields([result.exact for result in self.results], self.shape)

    @property
    def converged(self) -> GridYields:
        return GridYields([result.converged for result in self.results], self.shape)

    @property
    def monte_carlo(self) -> GridYields | None:
        """None unless every point has atoms."""
        members = [result.monte_carlo for result in self.results]
        return GridYields(members, self.shape) if all(members) else None

    @property
    def warnings(self) -> tuple[str, ...]:
        return _one_of_each(text for result in self.results for text in result.warnings)

    def at(self, *labels: object) -> Result:
        """The result at one label of each axis, as in `sweep.at("Al", "788 MeV")`."""
        if len(labels) != len(self.axes):
            raise InputError(
                f"{len(labels)} labels for {len(self.axes)} axes. Give one for each of {list(self.axes)}."
            )
        pairs = zip(labels, self.axes.items(), strict=True)
        index = [known.index(choose(label_of(label), known, name)) for label, (name, known) in pairs]
        return self.results[int(np.ravel_multi_index(index, self.shape))]

    def summary(self, keys: Sequence[str] | None = None, rows: int | None = 1) -> str:
        """With at most `rows` of each point's scan; None gives all."""
        return display.as_text(self._blocks(keys, rows))

    def to_csv(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        """One row for each point and thickness."""
        return exports.to_csv(self._rows(keys), path)

    def to_json(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        points = [{"labels": labels} | exports.document(result, keys) for labels, result in self._points()]
        return exports.to_json({"title": self.title, "axes": self.axes, "points": points}, path)

    def to_pandas(self, keys: Sequence[str] | None = None) -> Any:
        return optional_import("pandas").DataFrame(self._rows(keys)).set_index([*self.axes, "thickness_um"])

    def to_xarray(self, keys: Sequence[str] | None = None) -> Any:
        """The last dimension is `thickness_um` if all points share their scan, and else `point`."""
        columns = self._columns(keys)
        thickness = columns.pop("thickness_um")
        is_shared = bool(np.all(thickness == self.results[0].thickness_um))
        dimensions = [*self.axes, "thickness_um" if is_shared else "point"]
        scan = ("thickness_um", self.results[0].thickness_um) if is_shared else (dimensions, thickness)
        variables = {name: (dimensions, values, {"units": PER_ATOM}) for name, values in columns.items()}
        coordinates = {
            **{name: _coordinate(labels) for name, labels in self.axes.items()},
            "thickness_um": (*scan, {"units": "um"}),
        }
        return optional_import("xarray").Dataset(variables, coordinates, {"title": self.title})

    def __repr__(self) -> str:
        return f"<Sweep {self.title!r}: {' x '.join(f'{len(v)} {name}' for name, v in self.axes.items())}>"

    def _repr_html_(self) -> str:
        return display.as_html(self._blocks(None, 1))

    def _points(self) -> list[tuple[tuple[str, ...], Result]]:
        return list(zip(itertools.product(*self.axes.values()), self.results, strict=True))

    def _columns(self, keys: Sequence[str] | None) -> dict[str, Floats]:
        names = exports.chosen_keys(keys, table_keys(min(result.n_max for result in self.results)))
        tables = [exports.columns(result, names) for result in self.results]
        return {
            name: GridYields(tables, self.shape)[name] for name in tables[0] if all(name in t for t in tables)
        }

    def _rows(self, keys: Sequence[str] | None) -> dict[str, Any]:
        labels = np.repeat(
            [labels for labels, _ in self._points()], len(self.results[0].thickness_um), axis=0
        )
        values = {name: column.ravel() for name, column in self._columns(keys).items()}
        return dict(zip(self.axes, labels.T, strict=True)) | values

    def _blocks(self, keys: Sequence[str] | None, rows: int | None) -> list[Block]:
        remarks = [*self._checks(), *self._notes(), *(f"Warning: {text}" for text in self.warnings)]
        return [Heading(self.title), self._table(keys, rows), "\n".join(remarks)]

    def _notes(self) -> tuple[str, ...]:
        return _one_of_each(note for result in self.results for note in result.notes)

    def _table(self, keys: Sequence[str] | None, rows: int | None) -> Table:
        usual = ["survived", "annihilated", "excited"]
        if all(result.n_max > 1 for result in self.results):
            usual.append("2P")
        names, body = exports.chosen_keys(keys, usual), []
        for labels, result in self._points():
            breakup, error = result.converged["breakup"], result.converged.error("breakup")
            columns = [result.exact[key] for key in names]
            for i in spread_rows(len(breakup), rows):
                values = (number(column[i]) for column in columns)
                body.append(
                    [*labels, f"{result.thickness_um[i]:.5g}", with_error(breakup[i], error[i]), *values]
                )
        header = [*self.axes, "thickness (um)", "converged breakup", *names]
        shown = (
            f", {len(body) // len(self.results)} of {len(breakup)} scan points" if len(breakup) > 1 else ""
        )
        return Table(header, body, f"Yields per initial atom (master equation{shown})", len(self.axes))

    def _checks(self) -> list[str]:
        verdicts = {", ".join(labels): result.solvers_agree for labels, result in self._points()}
        failed = [labels for labels, agrees in verdicts.items() if agrees is False]
        if failed:
            return [f"DISAGREEMENT beyond statistics between the two solvers at: {'; '.join(failed)}."]
        if any(verdicts.values()):
            return ["The Monte Carlo agrees with the master equation at every point."]
        return []


def _coordinate(labels: list[str]) -> Any:
    """As numbers, if they all are."""
    for kind in (int, float):
        with suppress(ValueError):
            return [kind(label) for label in labels]
    return labels


def _one_of_each(remarks: Iterable[str]) -> tuple[str, ...]:
    """The first of those that differ only in their numbers."""
    kinds: dict[str, str] = {}
    for text in remarks:
        kinds.setdefault(re.sub(r"(?<!\w)[\d.]+", "", text), text)
    return tuple(kinds.values())


def label_of(value: object) -> str:
    """A value of an axis as text."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={label_of(item)}" for key, item in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)
