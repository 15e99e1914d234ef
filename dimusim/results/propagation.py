"""What `propagate` returns, with its summary and its HDF5 file. docs/formats.md has the layout."""

import json
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias
from urllib.parse import unquote

import h5py
import numpy as np
from numpy.typing import NDArray

from dimusim.inputs.headings import distinct_names
from dimusim.model.keys import chosen_keys, table_keys
from dimusim.model.outcomes import OUTCOME_NAMES, has_outcome
from dimusim.results.display import Heading, Paragraph, Table, as_html, as_text, count_text, with_error
from dimusim.results.exports import csv_text, json_text
from dimusim.results.result import read_warnings, write_warnings
from dimusim.results.sample import Sample, cross_section_text, sample_entries
from dimusim.results.setup import (
    Setup,
    describe,
    flights_text,
    setup_from_json,
    setup_to_json,
    signal_text,
    volume_names,
)
from dimusim.results.weighted import WeightedSums, WeightedYields, by_place, sums_of
from dimusim.results.yields import ExpectedCounts, YieldsByKey
from dimusim.support import hdf5
from dimusim.support.arrays import Floats
from dimusim.support.errors import InputError, choose, optional_import
from dimusim.support.files import PathLike, require_writable

Columns: TypeAlias = dict[str, NDArray[Any]]


class Rows(NamedTuple):
    """Some atoms and their products. `outcome` indexes OUTCOME_NAMES, and `atom` these atoms."""

    atoms: Columns
    products: Columns


Records: TypeAlias = Callable[[], Iterator[Rows]]  # gives all rows, block by block, as often as it is called


@dataclass(frozen=True)
class InputCount:
    """One input. In a table, neighbouring rows with one event number and one weight are one event."""

    name: str
    read_as: str
    events: int
    atoms: int
    events_without_atoms: int
    events_written: int  # to a Les Houches or HepMC file
    replaced_decays: int


@dataclass(frozen=True, eq=False, repr=False)
class Propagation:
    """A generator's atoms after their flight, from `propagate` or `load`.

    After writing to a file, and after `load`, `atoms` and `products` stay on disk until they are first used.

    Attributes:
        yields: Weighted shares of the atoms. `yields[key]` and `yields.error(key)` are floats, for the keys
            of a `Result`. `yields.layers[key]` is an array over the layers.
        inputs: For each input: its name, how it was read, and its events, atoms and replaced decays.
        scenario: The scenario as a dict, with its defaults and seed filled in. `propagate` takes it again.
        seed: The Monte Carlo's seed.
        histories: The flights of each atom.
        keep: The outcome that the records were chosen for, or "all".
        warnings: Where the atoms leave the range of the model, and what was replaced or ignored.
        notes: The corrections that the chosen physics leaves out, and notes on the files.
        code_version: The version of dimusim that calculated it.
        sample: The input's `events`, `sum_of_weights` and `cross_section_pb`, and the `kept_cross_section_pb`
            of the output. None from a file of format 1.
        produced: The number of atoms that the experiment makes; None unless [production] gives a beam.
    """

    _setup: Setup
    _records: Records
    scenario: dict[str, Any]
    yields: WeightedYields
    inputs: tuple[InputCount, ...]
    seed: int
    histories: int
    keep: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    code_version: str
    sample: Sample | None = None
    produced: float | None = None

    @property
    def expected(self) -> ExpectedCounts | None:
        """The expected counts, `produced` times `yields`, as floats by the same keys; None without a beam."""
        return None if self.produced is None else ExpectedCounts(self.yields, self.produced)

    @property
    def title(self) -> str:
        """The scenario's title."""
        return str(self.scenario["title"])

    @cached_property
    def atoms(self) -> dict[str, NDArray[Any]]:
        """Arrays with a row for each atom, in the order of the input.

        - outcome: "survived", "ionized", "constituent_decay" or "annihilated"; from 1.1.0 also "above_n_max".
        - n, l, m: the last state. Far above n_max, one shell stands for its neighbours too.
        - layer: where it ended, counted from 1; 0 before the stack, and one more than the last beyond it.
        - volume: in a detector, the name of the volume in which it ended. `layer` is then that volume's
          number.
        - momentum_mev, start_um, end_um [N, 3]: a survivor's end is where it leaves the last face.
        - start_time_ns, end_time_ns: in the laboratory.
        - weight: its event's, times the share of its histories with the kept outcome.
        - probability_survived, probability_breakup, probability_annihilated: shares of its histories.
        - kick_mev [N, 3]: the momentum that the target gave its pair.
        - relative_momentum_mev [N, 3]: its positive constituent in the pair's frame, with z along the flight.
        - collisions, pdg_id, event (the event's number) and input (the file, counted from 0).
        - parent_pdg_id, parent_momentum_mev and recoil_momentum_mev [N, 3]: with process = "decay".
        - The input's further weights, or a table's further columns of numbers.
        """
        atoms = joined([rows.atoms for rows in records_of(self)])
        if names := volume_names(self._setup):
            atoms["volume"] = np.array(names).take(atoms["layer"] - 1)
        return atoms | {"outcome": np.array(OUTCOME_NAMES).take(atoms["outcome"])}

    @cached_property
    def products(self) -> dict[str, NDArray[Any]]:
        """Arrays with a row for each product.

        They are atom (its row in `atoms`), pdg_id, four_momentum_mev [M, 4] as (px, py, pz, E), mass_mev, and
        vertex_um [M, 3] and time_ns, where and when it starts. With products.photons there is xray_kev, an
        X-ray's energy in its atom's frame and 0 for the rest. With products.scattering there is
        exit_momentum_mev [M, 3], as it leaves the layer or volume that it starts in.
        """
        return joined([rows.products for rows in numbered(records_of(self))])

    def summary(self, keys: Sequence[str] | None = None, rows: int | None = 10) -> str:
        """The text that `dimusim propagate` prints.

        Args:
            keys: The yields to tabulate. By default the outcomes and the levels with n <= 3.
            rows: A third of the most layers to show; None shows all.
        """
        return as_text(propagation_blocks(self, keys, rows))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `dimusim.load` reads, with all atoms and products.

        Raises:
            InputError: If `path` cannot be written, or is write-protected.
        """
        with hdf5.writing(require_writable(path), KIND) as file:
            writer = RecordWriter(file)
            for rows in numbered(records_of(self)):
                writer.add(rows)
            write_overview(file, self)

    def to_csv(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """The yields as CSV, in the columns key, yield and error, and if known expected and its error.

        Args:
            path: A file to write the text to, besides returning it.
            keys: The yields. By default the signals, the outcomes and the levels with n <= 3.
            by_layer: Give a row for each key and layer, or volume. That takes signals, and the ways to end.
        """
        return csv_text(_yield_columns(self, keys, by_layer), path)

    def to_json(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """The yields, their errors, the inputs and the scenario as JSON. The arguments are `to_csv`'s."""

        def plain(by_layer: bool) -> dict[str, list[Any]]:
            columns = _yield_columns(self, keys, by_layer).items()
            return {name: [None if x != x else x for x in values] for name, values in columns}

        columns = plain(by_layer=False)
        named = {
            "yield": "yields",
            "error": "errors",
            "expected": "expected",
            "expected_error": "expected_errors",
        }
        contents: dict[str, Any] = {"title": self.title, "produced": self.produced}
        contents |= {
            named[name]: dict(zip(columns["key"], columns[name], strict=True)) for name in list(columns)[1:]
        }
        contents |= {"by_layer": plain(by_layer=True)} if by_layer else {}
        names = ("warnings", "notes", "seed", "code_version", "scenario")
        rest = {"inputs": [asdict(one) for one in self.inputs]} | {
            name: getattr(self, name) for name in names
        }
        return json_text(contents | rest | ({} if self.sample is None else sample_entries(self.sample)), path)

    def to_pandas(self, table: str = "atoms") -> Any:
        """A DataFrame of "atoms" or "products", with a column for each component of a vector; or of "yields".

        It needs the extra `analysis`.
        """
        frame = optional_import("pandas").DataFrame
        if (table := choose(table, (*Rows._fields, "yields"), "table")) != "yields":
            return frame(flat_columns(getattr(self, table)))
        return frame(_yield_columns(self, None, by_layer=False)).set_index("key")

    def __repr__(self) -> str:
        return f"<Propagation {self.title!r}: {propagation_headline(self)}>"

    def _repr_html_(self) -> str:
        return as_html(propagation_blocks(self, None, 10))


def _yield_columns(data: Propagation, keys: Sequence[str] | None, by_layer: bool) -> dict[str, list[Any]]:
    setup = propagation_setup(data)
    usual = data.yields.layers.keys() if by_layer else table_keys(setup.physics.n_max, setup.signals)
    names, places = chosen_keys(keys, usual), len(setup.layers) if by_layer else 1
    columns = {"key": np.repeat(names, places).tolist()}
    if by_layer:
        columns["layer"] = list(range(1, places + 1)) * len(names)
        columns |= {"volume": list(volume_names(setup)) * len(names)} if volume_names(setup) else {}
        columns["material"] = [one.material for one in setup.layers] * len(names)
    for value, error, yields in (
        ("yield", "error", data.yields),
        ("expected", "expected_error", data.expected),
    ):
        if yields is not None:
            own = yields.layers if by_layer else yields
            columns[value] = np.ravel([own[key] for key in names]).tolist()
            columns[error] = np.ravel([own.error(key) for key in names]).tolist()
    return columns


def propagation_setup(data: Propagation) -> Setup:
    return data._setup


def records_of(data: Propagation) -> Iterator[Rows]:
    return data._records()


def numbered(blocks: Iterator[Rows]) -> Iterator[Rows]:
    """The same blocks, with each product's `atom` counted from the start of the first."""
    before = 0
    for atoms, products in blocks:
        yield Rows(atoms, products | {"atom": products["atom"] + before})
        before += len(atoms["weight"])


def joined(blocks: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


_COMPONENTS = {
    "momentum_mev": ("px_mev", "py_mev", "pz_mev"),
    "four_momentum_mev": ("px_mev", "py_mev", "pz_mev", "energy_mev"),
}


def flat_columns(columns: Columns) -> Columns:
    """A column for each component of a vector: start_um becomes start_x_um, start_y_um and start_z_um."""
    flat: list[tuple[str, NDArray[Any]]] = []
    for name, values in columns.items():
        stem, _, unit = name.rpartition("_")
        names = _COMPONENTS.get(name) or [f"{stem}_{axis}_{unit}" for axis in "xyz"]
        flat += (
            [(name, values)] if values.ndim == 1 else zip(names, np.ascontiguousarray(values.T), strict=True)
        )
    return dict(zip(distinct_names([name for name, _ in flat]), (values for _, values in flat), strict=True))


def pair_momenta_of(data: Propagation) -> tuple[Floats, Floats]:
    """(k [pair, 3], weight) of the breakups: the positive constituent in the pair's rest frame, in MeV/c."""
    momenta, weights = [], []
    for atoms, _ in records_of(data):
        is_pair = has_outcome(atoms["outcome"], "breakup") & (atoms["weight"] != 0)
        momenta.append(atoms["relative_momentum_mev"][is_pair])
        weights.append(atoms["weight"][is_pair])
    return np.concatenate(momenta), np.concatenate(weights)


_PLACE_KEYS = ("breakup", "annihilated", "constituent_decay")
_MOST_INPUTS = 6


def propagation_blocks(data: Propagation, keys: Sequence[str] | None, rows: int | None) -> list[Paragraph]:
    lines = [*propagation_notes(data), *data.notes, *(f"Warning: {text}" for text in data.warnings)]
    opening = Heading(data.title), Heading(propagation_headline(data))
    return [*opening, *propagation_tables(data, keys, rows), propagation_setup_table(data), "\n".join(lines)]


def propagation_setup_table(data: Propagation) -> Table:
    table = describe(propagation_setup(data), flights_text(data.histories, data.keep, data.seed))
    inputs = [("Input", _input(one)) for one in data.inputs[:_MOST_INPUTS]]
    if more := data.inputs[_MOST_INPUTS:]:
        inputs.append(("...", f"{len(more)} more, with {sum(one.atoms for one in more):,} atoms"))
    if data.sample is not None and (text := cross_section_text(data.sample)):
        inputs.append(("Cross section", text))
    return table._replace(rows=[*inputs, *table.rows])


def _input(one: InputCount) -> str:
    text = f"{one.name}: {one.atoms:,} atom{'s' * (one.atoms != 1)}"
    if one.events != one.atoms or one.events_without_atoms:
        text += f" in {one.events:,} events"
    return f"{text}, {one.read_as}" if one.read_as else text


def propagation_headline(data: Propagation) -> str:
    atoms, key = sum(one.atoms for one in data.inputs), propagation_key(data)
    start = "Breakup" if key == "breakup" else key
    if data.expected is None or data.produced is None:
        return f"{start}: {_estimate(data.yields, key)} of {atoms:,} atom{'s' * (atoms != 1)}"
    return (
        f"{start}: {_estimate(data.expected, key)} events expected, of {count_text(data.produced)} atoms made"
    )


def propagation_key(data: Propagation) -> str:
    """What the user asked for: what is kept, or else the first signal, or else the breakup."""
    return (
        data.keep
        if data.keep != "all"
        else next((one.key for one in propagation_setup(data).signals), "breakup")
    )


def propagation_tables(data: Propagation, keys: Sequence[str] | None, rows: int | None) -> list[Table]:
    setup, n_max = propagation_setup(data), propagation_setup(data).physics.n_max
    solvers = {"expected events": data.expected, "share": data.yields}
    shown = {name: one for name, one in solvers.items() if one is not None}

    def row(key: str) -> list[str]:
        return [_estimate(yields, key) for yields in shown.values()]

    signals = [[one.key, signal_text(one), *row(one.key)] for one in setup.signals]
    body = [
        [key, *row(key)] for key in chosen_keys(keys, [key for key in table_keys(n_max) if data.yields[key]])
    ]
    caption = (
        f"Weighted shares of the atoms (Monte Carlo{f', n_max = {n_max}' * bool(data.yields['above_n_max'])})"
    )
    tables = [
        Table(["signal", "what it counts", *shown], signals, labels=2),
        Table(["yield", *shown], body, caption),
    ]
    return [
        table
        for table in (
            *tables,
            *(_ranked_tables(data, rows) if volume_names(setup) else [_place_table(data, rows)]),
        )
        if table.rows
    ]


def _estimate(yields: YieldsByKey[Any], key: str) -> str:
    return with_error(yields[key], yields.error(key))


def _ranked_tables(data: Propagation, rows: int | None) -> list[Table]:
    """The volumes, and the materials, by their breakups."""
    setup, yields = propagation_setup(data), (data.expected or data.yields).layers
    materials, tables = [one.material for one in setup.layers], []
    for header, labels in (
        (["volume", "material"], list(zip(volume_names(setup), materials, strict=True))),
        (["material"], [(name,) for name in materials]),
    ):
        numbers = {label: i for i, label in enumerate(dict.fromkeys(labels))}
        group = [numbers[label] for label in labels]
        values = np.array([np.bincount(group, yields[key]) for key in _PLACE_KEYS])
        errors = np.sqrt(
            [np.bincount(group, (yields.error(key) * (yields[key] != 0)) ** 2) for key in _PLACE_KEYS]
        )
        ranked = [i for i in np.lexsort(-values[::-1]).tolist() if values[:, i].any()]
        body = [
            [
                *label,
                *(
                    with_error(*pair) if pair[0] else "0"
                    for pair in zip(values[:, i], errors[:, i], strict=True)
                ),
            ]
            for i in ranked[:rows]
            for label in [labels[group.index(i)]]
        ]
        part = f", the first {len(body)} of {len(ranked)}" * (len(body) < len(ranked))
        unit = "shares of the atoms" if data.produced is None else "expected events"
        tables.append(
            Table(
                [*header, *_PLACE_KEYS],
                body,
                f"The {header[0]}s by their breakups ({unit}{part})",
                len(header),
            )
        )
    return tables


def _place_table(data: Propagation, rows: int | None) -> Table:
    layers = propagation_setup(data).layers
    columns = [by_place(data.yields, key) for key in _PLACE_KEYS]
    names = [
        ("before", "vacuum"),
        *((str(i), one.material) for i, one in enumerate(layers, 1)),
        ("beyond", "vacuum"),
    ]
    shown = list(range(1, 1 + min(len(layers), 3 * (rows or len(layers)))))
    part = f", the first {len(shown)} of {len(layers)} layers" * (len(shown) < len(layers))
    shown += [outside for outside in (0, len(layers) + 1) if any(values[outside] for values, _ in columns)]
    body = [
        [*names[i], *(with_error(values[i], errors[i]) if values[i] else "0" for values, errors in columns)]
        for i in sorted(shown)
    ]
    return Table(["layer", "material", *_PLACE_KEYS], body, f"Where the atoms end{part}", labels=2)


def propagation_notes(data: Propagation) -> list[str]:
    lines, yields = [], data.yields
    if yields["above_n_max"] > 0:  # only in a file of format 1
        lines.append(
            f"{100 * yields['above_n_max'] / yields['breakup']:.3g} % of the breakups are above_n_max: "
            f"their pairs are drawn as from n = {propagation_setup(data).physics.n_max}. "
            "Run it again: dimusim now follows those atoms to their true end."
        )
    atoms, _, total, squares, negative = sums_of(yields).totals
    if squares and total**2 / squares < 0.999 * atoms:
        signs = f", {negative:,.0f} of them negative," * bool(negative)
        lines.append(
            f"The weights{signs} sum to {total:.6g}, and count like {total**2 / squares:,.0f} equal ones."
        )
    return lines


KIND = "propagation"
_UNITS = {"_mev": "MeV", "_um": "um", "_ns": "ns"}
_CHUNK_ROWS = 2**14
_READ_ATOMS = 2**17


class RecordWriter:
    """Appends blocks of atoms and products, whose `atom` already counts from the first block."""

    def __init__(self, file: h5py.File) -> None:
        self._groups = [file.create_group(name, track_order=True) for name in Rows._fields]

    def add(self, rows: Rows) -> None:
        for group, columns in zip(self._groups, rows, strict=True):
            for label, values in columns.items():
                if (name := label.replace("%", "%25").replace("/", "%2F").replace("\0", "")) not in group:
                    _create_column(group, name, values)
                column = group[name]
                column.resize(len(column) + len(values), axis=0)
                column[len(column) - len(values) :] = values


def _create_column(group: h5py.Group, name: str, values: np.ndarray) -> None:
    width, rows = values.shape[1:], min(_CHUNK_ROWS, max(len(values), 64))
    column = group.create_dataset(
        name, (0, *width), values.dtype, maxshape=(None, *width), chunks=(rows, *width), fletcher32=True
    )
    column.attrs["units"] = next((unit for end, unit in _UNITS.items() if name.endswith(end)), "1")


def write_overview(file: h5py.File, data: Propagation) -> None:
    """Write all of a propagation but its records."""
    setup, yields = propagation_setup(data), data.yields
    file.attrs.update(seed=data.seed, histories=data.histories, keep=data.keep, n_max=setup.physics.n_max)
    file.attrs["code_version"] = data.code_version
    hdf5.write_text(file, "scenario", json.dumps(data.scenario))
    hdf5.write_text(file, "setup", setup_to_json(setup))
    hdf5.write_text(file, "inputs", json.dumps([asdict(one) for one in data.inputs]))
    if data.sample is not None:
        hdf5.write_text(file, "sample", json.dumps(asdict(data.sample)))
        file.attrs.update(sample_entries(data.sample))
    if data.produced is not None:
        file.attrs["produced"] = data.produced
    write_warnings(file, "warnings", data.warnings)
    write_warnings(file, "notes", data.notes)
    hdf5.write_array(file, "outcome_names", OUTCOME_NAMES, "text")
    hdf5.write_array(file, "yields/key", yields.keys(), "text")
    hdf5.write_array(file, "yields/value", [yields[key] for key in yields], "weighted share of the atoms")
    hdf5.write_array(
        file, "yields/error", [yields.error(key) for key in yields], "weighted share of the atoms"
    )
    for name, values in sums_of(yields)._asdict().items():
        hdf5.write_array(file, f"sums/{name}", values, "sums of weights", compress=True)


def read_propagation(file: h5py.File) -> Propagation:
    """The records stay in the file until they are asked for."""
    stored = {"by_signal": np.zeros((3, 0, 0))} | {name: values[()] for name, values in file["sums"].items()}
    sums, histories = WeightedSums(**stored), int(file.attrs["histories"])
    setup = setup_from_json(hdf5.read_text(file["setup"]))
    return Propagation(
        setup,
        _StoredRecords(Path(file.filename).resolve(), _identity(file)),
        scenario=json.loads(hdf5.read_text(file["scenario"])),
        yields=WeightedYields(sums, int(file.attrs["n_max"]), histories, setup.signals),
        inputs=tuple(InputCount(**one) for one in json.loads(hdf5.read_text(file["inputs"]))),
        seed=int(file.attrs["seed"]),
        histories=histories,
        keep=str(file.attrs["keep"]),
        warnings=read_warnings(file, "warnings"),
        notes=read_warnings(file, "notes"),
        code_version=str(file.attrs["code_version"]),
        sample=Sample(**json.loads(hdf5.read_text(file["sample"]))) if "sample" in file else None,
        produced=float(file.attrs["produced"]) if "produced" in file.attrs else None,
    )


def _identity(file: h5py.File) -> tuple[str, str, bytes]:
    return hdf5.read_text(file["scenario"]), hdf5.read_text(file["inputs"]), file["sums/by_key"][()].tobytes()


@dataclass(frozen=True)
class _StoredRecords:
    path: Path
    identity: tuple[str, str, bytes]

    def __call__(self) -> Iterator[Rows]:
        first = first_product = 0
        while rows := self._read(first, first_product):  # the file is closed between blocks
            yield rows
            first, first_product = first + _READ_ATOMS, first_product + len(rows.products["atom"])

    def _read(self, first: int, first_product: int) -> Rows | None:
        with hdf5.reading(self.path, KIND) as file:
            if _identity(file) != self.identity:
                raise InputError(f"{self.path}: has been replaced since it was loaded. Load it again.")
            if first >= len(file["atoms/weight"]):
                return None
            atoms = {
                unquote(name): column[first : first + _READ_ATOMS] for name, column in file["atoms"].items()
            }
            own = slice(first_product, bisect_left(file["products/atom"], first + _READ_ATOMS, first_product))
            products = {name: column[own] for name, column in file["products"].items()}
        return Rows(atoms, products | {"atom": products["atom"] - first})
