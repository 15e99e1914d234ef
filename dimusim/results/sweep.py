"""Results on a grid over scenario keys, with their summary, exports and HDF5 file."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from dimusim.model.keys import HEADLINE, chosen_keys, table_keys
from dimusim.results.display import (
    Heading,
    Paragraph,
    Table,
    as_html,
    as_text,
    count_text,
    number,
    spread_rows,
    with_error,
)
from dimusim.results.exports import csv_text, json_text
from dimusim.results.result import (
    PER_ATOM,
    Result,
    read_result,
    result_columns,
    result_document,
    setup_of,
    units_of,
    write_result,
)
from dimusim.results.yields import YieldsByKey
from dimusim.support import hdf5
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, optional_import, worst_of_each
from dimusim.support.files import PathLike


@dataclass(frozen=True, eq=False, repr=False)
class GridYields(YieldsByKey[Floats]):
    """One solver's yields, as arrays [axis 1, axis 2, ..., scan point]."""

    _members: Sequence[Any]
    _shape: tuple[int, ...]

    @property
    def layers(self) -> "GridYields":
        """What happens inside each layer, with the layers along one more axis."""
        return GridYields([member.layers for member in self._members], self._shape)

    def __getitem__(self, key: object) -> Floats:
        return self._stack(lambda member: member[key])

    def error(self, key: object) -> Floats:
        """The error at each point, as that point's result gives it."""
        return self._stack(lambda member: member.error(key))

    def interval(self, key: str, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """(low, high) at each point, as `interval` of a result's Monte Carlo gives them."""
        ends = self._stack(lambda member: np.stack(member.interval(key, confidence), axis=-1))
        return ends[..., 0], ends[..., 1]

    def keys(self) -> list[str]:
        """The keys that every point has."""
        common = set.intersection(*(set(member.keys()) for member in self._members))
        return [key for key in self._members[0] if key in common]

    def __contains__(self, key: object) -> bool:
        return all(key in member for member in self._members)

    def _stack(self, values: Callable[[Any], Floats]) -> Floats:
        arrays = [values(member) for member in self._members]
        if len({array.shape for array in arrays}) > 1:
            raise InputError("the points differ in their number of layers. Take one, with `sweep.at`.")
        stacked = np.array(arrays)
        return stacked.reshape(*self._shape, *stacked.shape[1:])


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Results on a grid over scenario keys, from `sweep` or `load`.

    `exact`, `converged` and `monte_carlo` take the keys of a `Result`, and give arrays
    [axis 1, axis 2, ..., scan point].

    Attributes:
        axes: The labels along each scenario key, in order.
        results: A `Result` for each point, with the last axis changing fastest.
    """

    axes: dict[str, list[str]]
    results: tuple[Result, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values along each axis."""
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def title(self) -> str:
        """The scenario's title."""
        return self.results[0].title

    @property
    def thickness_um(self) -> Floats:
        """Each point's scan, as an array [axis 1, axis 2, ..., scan point]."""
        return np.reshape([result.thickness_um for result in self.results], (*self.shape, -1))

    @property
    def exact(self) -> GridYields:
        """The yields of the master equation."""
        return GridYields([result.exact for result in self.results], self.shape)

    @property
    def converged(self) -> GridYields:
        """The yields for n_max -> infinity."""
        return GridYields([result.converged for result in self.results], self.shape)

    @property
    def monte_carlo(self) -> GridYields | None:
        """The yields of the Monte Carlo; None unless every point has atoms."""
        members = [result.monte_carlo for result in self.results]
        return GridYields(members, self.shape) if all(members) else None

    @property
    def produced(self) -> Floats | None:
        """The number of atoms made; None unless every point has [production]."""
        made = [result.produced for result in self.results if result.produced is not None]
        return np.reshape(made, (*self.shape, -1)) if len(made) == len(self.results) else None

    @property
    def expected(self) -> GridYields | None:
        """The expected counts; None unless every point has [production]."""
        return (
            None if self.produced is None else GridYields([one.expected for one in self.results], self.shape)
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all points; of similar ones, the worst."""
        return worst_of_each(text for result in self.results for text in result.warnings)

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
        """The text that `dimusim sweep` prints.

        Args:
            keys: The yields to show beside the converged breakup.
            rows: The most scan points to show of each point; None shows all.
        """
        return as_text(sweep_blocks(self, keys, rows))

    def to_csv(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """As `Result.to_csv`, with a column for each axis and one row for each point and thickness."""
        return csv_text(_sweep_rows(self, keys, by_layer), path)

    def to_json(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """The title, the axes and `points`: each is what `Result.to_json` gives, with its `labels`."""
        return json_text(_sweep_document(self, keys, by_layer), path)

    def to_pandas(self, keys: Sequence[str] | None = None, *, by_layer: bool = False) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by the axes and the thickness."""
        frame = optional_import("pandas").DataFrame(_sweep_rows(self, keys, by_layer))
        return frame.set_index([*self.axes, "thickness_um", *["layer"] * by_layer])

    def to_xarray(self, keys: Sequence[str] | None = None) -> Any:
        """A Dataset with the columns of `to_csv`, and a dimension for each axis.

        The last dimension is `thickness_um` if all points share their scan, and else `point`.
        """
        return _sweep_dataset(self, keys)

    def __repr__(self) -> str:
        return f"<Sweep {self.title!r}: {' x '.join(f'{len(v)} {name}' for name, v in self.axes.items())}>"

    def _repr_html_(self) -> str:
        return as_html(sweep_blocks(self, None, 1))


def labelled_points(sweep: Sweep) -> list[tuple[tuple[str, ...], Result]]:
    """Each result with its label on each axis."""
    return list(zip(itertools.product(*sweep.axes.values()), sweep.results, strict=True))


def sweep_notes(sweep: Sweep) -> tuple[str, ...]:
    """The notes of all points; of similar ones, the worst."""
    return worst_of_each(note for result in sweep.results for note in result.notes)


def label_of(value: object) -> str:
    """A value of an axis as text."""
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={label_of(item)}" for key, item in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)


def sweep_blocks(sweep: Sweep, keys: Sequence[str] | None, rows: int | None) -> list[Paragraph]:
    notes = [*sweep_checks(sweep), *sweep_notes(sweep), *(f"Warning: {text}" for text in sweep.warnings)]
    return [Heading(sweep.title), sweep_table(sweep, keys, rows), "\n".join(notes)]


def signal_keys(sweep: Sweep) -> list[str]:
    """Those that every point has."""
    return [one.key for one in setup_of(sweep.results[0]).signals if one.key in sweep.exact]


def sweep_table(sweep: Sweep, keys: Sequence[str] | None, rows: int | None) -> Table:
    first, *signals = [*signal_keys(sweep)[:3], "breakup"]
    usual = [key for key in ("survived", "annihilated", "excited", "2P") if key in sweep.exact]
    names, body, are_counts = chosen_keys(keys, [*signals, *usual][:4]), [], sweep.produced is not None
    has_scan = any(layer.is_scanned for layer in setup_of(sweep.results[0]).layers)
    for labels, result in labelled_points(sweep):
        best = result.expected if are_counts and result.expected else result.converged
        value, error, columns = best[first], best.error(first), [best[key] for key in names]
        for i in spread_rows(len(value), rows):
            made = [count_text(result.produced[i])] if are_counts and result.produced is not None else []
            values = ((count_text if are_counts else number)(column[i]) for column in columns)
            thickness = [f"{result.thickness_um[i]:.5g}"] * has_scan
            body.append([*labels, *thickness, *made, with_error(value[i], error[i]), *values])
    header = [
        *sweep.axes,
        *["thickness (um)"] * has_scan,
        *["atoms made"] * are_counts,
        f"converged {first}",
        *names,
    ]
    shown = f", {len(body) // len(sweep.results)} of {len(value)} scan points" if len(value) > 1 else ""
    what = "Expected events" if are_counts else "Yields per initial atom"
    return Table(header, body, f"{what} (master equation, n_max -> infinity{shown})", len(sweep.axes))


def sweep_checks(sweep: Sweep) -> list[str]:
    verdicts = {", ".join(labels): result.solvers_agree for labels, result in labelled_points(sweep)}
    failed = [labels for labels, agrees in verdicts.items() if agrees is False]
    if failed:
        return [f"DISAGREEMENT beyond statistics between the two solvers at: {'; '.join(failed)}."]
    if any(verdicts.values()):
        return ["The Monte Carlo agrees with the master equation at every point."]
    return []


def _sweep_document(sweep: Sweep, keys: Sequence[str] | None, by_layer: bool) -> dict[str, Any]:
    points = [
        {"labels": labels} | result_document(result, keys, by_layer)
        for labels, result in labelled_points(sweep)
    ]
    return {"title": sweep.title, "axes": sweep.axes, "points": points}


def _sweep_dataset(sweep: Sweep, keys: Sequence[str] | None = None) -> Any:
    """The last dimension is `thickness_um` if all points share their scan, and else `point`."""
    tables = _tables(sweep, keys, by_layer=False)
    columns = {name: GridYields(tables, sweep.shape)[name] for name in tables[0]}
    thickness = columns.pop("thickness_um")
    is_shared = bool(np.all(thickness == sweep.results[0].thickness_um))
    dimensions = [*sweep.axes, "thickness_um" if is_shared else "point"]
    scan = ("thickness_um", sweep.results[0].thickness_um) if is_shared else (dimensions, thickness)
    variables = {name: (dimensions, values, units_of(name)) for name, values in columns.items()}
    coordinates = {
        **{name: _coordinate(labels) for name, labels in sweep.axes.items()},
        "thickness_um": (*scan, {"units": "um"}),
    }
    return optional_import("xarray").Dataset(variables, coordinates, {"title": sweep.title})


def _tables(sweep: Sweep, keys: Sequence[str] | None, by_layer: bool) -> list[dict[str, Any]]:
    """Each point's columns, of those that all have."""
    names = chosen_keys(
        keys, [*signal_keys(sweep), *table_keys(min(result.n_max for result in sweep.results))]
    )
    tables = [result_columns(result, names, by_layer) for result in sweep.results]
    common = [name for name in tables[0] if all(name in table for table in tables)]
    return [{name: table[name] for name in common} for table in tables]


def _sweep_rows(sweep: Sweep, keys: Sequence[str] | None, by_layer: bool) -> dict[str, Any]:
    tables = _tables(sweep, keys, by_layer)
    rows = [len(table["thickness_um"]) for table in tables]
    labels = np.repeat([labels for labels, _ in labelled_points(sweep)], rows, axis=0)
    values = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return dict(zip(sweep.axes, labels.T, strict=True)) | values


def _coordinate(labels: list[str]) -> Any:
    """An axis's labels, as numbers if they all are."""
    for kind in (int, float):
        with suppress(ValueError):
            return [kind(label) for label in labels]
    return labels


def write_sweep(file: h5py.File, sweep: Sweep) -> None:
    hdf5.write_text(file, "axes", json.dumps(sweep.axes))
    dimensions = [*sweep.axes, "scan point"]
    grids = {"thickness": sweep.thickness_um, "converged/breakup": sweep.converged["breakup"]}
    for name, values in (grids | {f"exact/{key}": sweep.exact[key] for key in HEADLINE}).items():
        hdf5.write_array(file, name, values, "um" if name == "thickness" else PER_ATOM)
        for dimension, label in zip(file[name].dims, dimensions, strict=True):
            dimension.label = label
    for index, result in enumerate(sweep.results):
        write_result(file.create_group(f"points/{index}"), result)


def read_sweep(file: h5py.File) -> Sweep:
    axes = json.loads(hdf5.read_text(file["axes"]))
    count = int(np.prod([len(labels) for labels in axes.values()]))
    return Sweep(axes, tuple(read_result(file[f"points/{index}"]) for index in range(count)))
