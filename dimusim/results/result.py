"""What a run returns, with its summary, its exports and its HDF5 group. docs/formats.md has the layout."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from dimusim.atom.states import all_states, quantum_numbers
from dimusim.model.keys import HEADLINE, OUTCOMES, chosen_keys, table_keys
from dimusim.model.outcomes import Channels, PhotonSquares, Tallies, line_key
from dimusim.model.signals import Windows
from dimusim.results import version_1
from dimusim.results.atom_events import require_no_events
from dimusim.results.converged import ConvergedYields, limit_of, read_converged, read_tallies, write_converged
from dimusim.results.display import (
    Heading,
    Paragraph,
    Table,
    as_html,
    as_text,
    count_text,
    length_text,
    number,
    spread_rows,
    with_error,
)
from dimusim.results.exports import csv_text, json_text
from dimusim.results.optimum import Optimum, optimum_blocks, optimum_from_json, optimum_to_json
from dimusim.results.setup import (
    Setup,
    describe,
    monte_carlo_text,
    setup_from_json,
    setup_to_json,
    signal_text,
)
from dimusim.results.yields import (
    ExpectedCounts,
    MonteCarloYields,
    Yields,
    YieldsByKey,
    compare,
    photon_squares_of,
    pulls,
    tallies_of,
)
from dimusim.support import hdf5
from dimusim.support.arrays import Floats
from dimusim.support.errors import RankedWarning, as_ranked, optional_import
from dimusim.support.files import PathLike, require_writable
from dimusim.support.hdf5 import read_strings, read_text, write_array, write_text

PER_ATOM = "per initial atom"


class XRayLine(NamedTuple):
    """The line from the shell `upper` to the shell `lower`, with its key and its rest-frame energy."""

    key: str
    upper: int
    lower: int
    energy_kev: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The yields of a scenario, per initial atom, from `run`, `load` or `merge`. It holds no file open.

    A yield is read by key, as in `result.exact["breakup"]`, and is an array over the scan. The keys are
    "survived", "breakup", "annihilated", "constituent_decay", "ionized", "above_n_max" and "excited"; shells,
    levels and states such as "n=3", "2P" and "2P+1"; "annihilated:2S"; and X-ray lines such as "xray:2-1".
    A signal's is "signal:NAME".

    Attributes:
        exact: The yields of the master equation, with the shells up to n_max.
        monte_carlo: The counted yields, with errors and intervals; None if the scenario has no atoms.
        converged: The yields for n_max -> infinity, with errors.
        thickness_um: Of the scanned layer at each scan point; without a scan, of the whole stack.
        depth_um: The edges of the depth bins, along the beam from the first face.
        scenario: The scenario as a dict, with every default filled in. `run` takes it again.
        seeds: The Monte Carlo's seed; more than one after a merge.
        spectrum_error: An upper estimate of the error of `exact` from integrating over the spectrum.
        warnings: Where the scenario leaves the range of the model.
        notes: The corrections that the chosen physics leaves out, with their size.
        code_version: The version of dimusim that calculated it.
        optimum: The comparison that chose this foil, in a result that `optimize` wrote; else None.
        produced: The number of atoms made, as an array over the scan; None without [production].
    """

    _setup: Setup
    scenario: dict[str, Any]
    thickness_um: Floats
    depth_um: Floats
    exact: Yields
    monte_carlo: MonteCarloYields | None
    converged: ConvergedYields
    seeds: tuple[int, ...]
    spectrum_error: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    code_version: str
    optimum: Optimum | None = None
    produced: Floats | None = None

    @property
    def expected(self) -> ExpectedCounts | None:
        """The expected counts, `produced` times `converged`, by the same keys; None without [production]."""
        return None if self.produced is None else ExpectedCounts(self.converged, self.produced)

    @property
    def title(self) -> str:
        """The scenario's title."""
        return self.scenario["title"]

    @property
    def n_max(self) -> int:
        """The highest shell that was followed."""
        return self._setup.physics.n_max

    @property
    def seed(self) -> int:
        """The seed of the Monte Carlo; after a merge, the first of `seeds`."""
        return self.seeds[0]

    @property
    def solvers_agree(self) -> bool | None:
        """Whether the Monte Carlo is within its statistics of the master equation; None if it did not run."""
        if self.monte_carlo is None:
            return None
        return compare(self.exact, self.monte_carlo, self.n_max).agrees

    @property
    def xray_lines(self) -> list[XRayLine]:
        """Every line between two shells. `exact[line.key]` is its photons per initial atom."""
        energy_kev = self._setup.beam.atom.line_energy_kev
        return [XRayLine(line_key(a, b), a, b, energy_kev(a, b)) for a, b in Channels(self.n_max).lines]

    def summary(self, keys: Sequence[str] | None = None, rows: int | None = 10) -> str:
        """The text that `dimusim run` prints.

        Args:
            keys: The yields to tabulate. By default the outcomes and the levels with n <= 3.
            rows: The most scan points to show; None shows all.
        """
        return as_text(result_blocks(self, keys, rows))

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `dimusim.load` reads. Per-atom events are not held, and so not written.

        Raises:
            InputError: If `path` cannot be written, is write-protected, or alone holds this run's events.
        """
        with hdf5.writing(require_no_events(require_writable(path), self.seeds), "result") as file:
            write_result(file, self)

    def to_csv(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """The yields as CSV, with one row for each scan point.

        The columns are thickness_um, and for each key KEY (the master equation), KEY_converged and KEY_mc,
        the last two with a column of errors each. With [production] there are also produced, KEY_expected and
        its error.

        Args:
            path: A file to write the text to, besides returning it.
            keys: The yields. By default the signals, the outcomes and the levels with n <= 3.
            by_layer: Give a row for each scan point and layer, with what happens in it. A population is that
                at the layer's exit, and is known up to n_max and at the thickest point alone.
        """
        return csv_text(result_columns(self, keys, by_layer), path)

    def to_json(
        self, path: PathLike | None = None, keys: Sequence[str] | None = None, *, by_layer: bool = False
    ) -> str:
        """The yields, their errors, the warnings and the scenario as JSON. The arguments are `to_csv`'s."""
        return json_text(result_document(self, keys, by_layer), path)

    def to_pandas(self, keys: Sequence[str] | None = None, *, by_layer: bool = False) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by thickness. Needs the extra `analysis`."""
        frame = optional_import("pandas").DataFrame(result_columns(self, keys, by_layer))
        return frame.set_index(["thickness_um", "layer"] if by_layer else "thickness_um")

    def to_xarray(self, keys: Sequence[str] | None = None) -> Any:
        """A Dataset with the columns of `to_csv`, and all populations. Needs the extra `analysis`."""
        return result_dataset(self, keys)

    def __repr__(self) -> str:
        return f"<Result {self.title!r}: {result_headline(self)}>"

    def _repr_html_(self) -> str:
        return as_html(result_blocks(self, None, 10))


def setup_of(result: Result) -> Setup:
    """What was simulated, as typed values."""
    return result._setup


def thickest_point(result: Result) -> int:
    """The scan point that summaries and depth profiles describe."""
    return int(result.thickness_um.argmax())


def photons_by_line(result: Result) -> dict[XRayLine, float]:
    """Photons per initial atom at the thickest point, for n_max -> infinity."""
    point = thickest_point(result)
    return {line: result.converged[line.key][point] for line in result.xray_lines}


_SCAN_KEYS = ("breakup", "survived", "annihilated", "excited", "2P")
_STRONGEST_LINES = 3
_SIGNALS_IN_A_ROW = 4
_NEVER = 1e-14  # a smaller yield is rounding


def result_blocks(result: Result, keys: Sequence[str] | None, rows: int | None) -> list[Paragraph]:
    """The answer comes first, then what was simulated, and last the checks of the solvers."""
    notes = [*result.notes, *(f"Warning: {text}" for text in result.warnings), *result_checks(result)]
    return [
        Heading(result.title),
        *(() if result.optimum is None else optimum_blocks(result.optimum)),
        Heading(result_headline(result)),
        *signal_tables(result),
        "That error is of the truncation in n alone. `dimusim budget` gives the whole, often far larger.",
        *result_tables(result, keys, rows),
        result_setup_table(result),
        "\n".join(notes),
    ]


def result_setup_table(result: Result) -> Table:
    atoms = 0 if result.monte_carlo is None else result.monte_carlo.atoms
    return describe(setup_of(result), monte_carlo_text(atoms, result.seeds))


def leading_key(result: Result) -> str:
    """What the user asked for: the first signal, or else the breakup."""
    return next((one.key for one in setup_of(result).signals), "breakup")


def result_headline(result: Result) -> str:
    key, point = leading_key(result), thickest_point(result)
    start = f"{'Breakup' if key == 'breakup' else key}{_at_thickest(result)}"
    if result.expected is None or result.produced is None:
        return f"{start}: {_estimate(result.converged, key, point)} (n_max -> infinity)"
    made = count_text(result.produced[point])
    return f"{start}: {_estimate(result.expected, key, point)} events expected, of {made} atoms made"


def _estimate(yields: YieldsByKey[Any], key: str, index: Any) -> str:
    return with_error(yields[key][index], yields.error(key)[index]) if yields[key][index] else "0"


def signal_tables(result: Result) -> list[Table]:
    solvers = {"expected events": result.expected, "per atom": result.converged}
    shown, point = {name: one for name, one in solvers.items() if one is not None}, thickest_point(result)
    rows = [
        [one.key, signal_text(one), *(_estimate(yields, one.key, point) for yields in shown.values())]
        for one in setup_of(result).signals
    ]
    return [Table(["signal", "what it counts", *shown], rows, labels=2)] if rows else []


def result_tables(result: Result, keys: Sequence[str] | None, rows: int | None) -> list[Table]:
    found = [_scan_table(result, keys, rows)] if len(result.thickness_um) > 1 else []
    found.append(_point_table(result, keys))
    if len(setup_of(result).layers) > 1:
        found.append(_layer_table(result, rows))
    if result.n_max > 1 and keys is None:
        found.append(_xray_table(result))
    return [table for table in found if table.rows]


def result_checks(result: Result) -> list[str]:
    lines = []
    if result.monte_carlo is not None:
        found = compare(result.exact, result.monte_carlo, result.n_max)
        pull = f"largest pull {found.largest_pull:.1f} sigma in {found.comparisons:,} comparisons"
        if found.agrees:
            lines.append(f"The Monte Carlo agrees with the master equation ({pull}).")
        else:
            where = f"{found.key} at {length_text(result.thickness_um[found.point])}"
            lines.append(f"DISAGREEMENT beyond statistics between the two solvers: {where} ({pull}).")
        if len(result.thickness_um) > 1:
            lines.append("All scan points share the same atoms, so their Monte Carlo errors are correlated.")
        if photon_squares_of(result.monte_carlo) is None and result.n_max > 1:
            lines.append(
                "The Monte Carlo's X-ray errors are rough: this older run did not tally their spread."
            )
    if "nS" in dict(setup_of(result).beam.initial):
        lines.append("The tail of nS above n_max counts as breakup where it is born, but not when converged.")
    if result.spectrum_error:
        lines.append(f"The master equation integrates the spectrum to {result.spectrum_error:.0e} or better.")
    return lines


def _at_thickest(result: Result) -> str:
    return f" at {length_text(result.thickness_um.max())}" if len(result.thickness_um) > 1 else ""


def _occurring(result: Result, keys: Sequence[str]) -> list[str]:
    return [
        key
        for key in keys
        if key in result.exact and np.any(result.exact[key] + result.converged[key] > _NEVER)
    ]


def _scan_table(result: Result, keys: Sequence[str] | None, rows: int | None) -> Table:
    signals = [one.key for one in setup_of(result).signals[:_SIGNALS_IN_A_ROW]]
    names = chosen_keys(keys, [*signals, *_occurring(result, _SCAN_KEYS)[: len(_SCAN_KEYS) - len(signals)]])
    points, best = len(result.thickness_um), result.expected or result.converged
    shown, text = spread_rows(points, rows), number if result.produced is None else count_text
    columns = {"thickness (um)": [f"{value:.5g}" for value in result.thickness_um[shown]]}
    if result.produced is not None:
        columns["atoms made"] = list(map(count_text, result.produced[shown]))
    columns[names[0]] = [_estimate(best, names[0], i) for i in shown]
    columns |= {key: [text(value) for value in best[key][shown]] for key in names[1:]}
    part = f", {len(shown)} of {points} points" if len(shown) < points else ""
    what = "Yields per initial atom" if result.produced is None else "Expected events"
    caption = f"{what} against thickness (n_max -> infinity{part})"
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption, labels=0)


def _point_table(result: Result, keys: Sequence[str] | None) -> Table:
    point, counted, rows = thickest_point(result), result.monte_carlo, []
    best = [one for one in (result.expected, result.converged) if one is not None]
    for key in chosen_keys(keys, _occurring(result, usual_keys(result))):
        row = [key, *(_estimate(one, key, point) for one in best), number(result.exact[key][point])]
        if counted is not None:
            estimate = with_error(counted[key][point], counted.error(key)[point])
            if not counted.counts(key)[point]:
                estimate = f"< {counted.interval(key)[1][point]:.1e}"
            row += [estimate, f"{pulls(result.exact, counted, key)[point]:+.1f}"]
        rows.append(row)
    header = ["yield", *["expected events"] * (len(best) - 1), "n_max -> infinity", "master equation"]
    caption = (
        f"Yields per initial atom{_at_thickest(result)} (the solvers' own end at n_max = {result.n_max})"
    )
    return Table(header + ["Monte Carlo", "pull"] * bool(counted), rows, caption)


def _layer_table(result: Result, rows: int | None) -> Table:
    layers, point = setup_of(result).layers, thickest_point(result)
    bins = setup_of(result).depth_bins
    limits = result.converged.layers
    pairs = [
        zip(limits[key][point], limits.error(key)[point], strict=True) for key in ("breakup", "annihilated")
    ]
    columns = [[with_error(*pair) if pair[0] else "0" for pair in one] for one in pairs]
    columns += [list(map(number, result.exact.depth[key][bins::bins])) for key in ("survived", "excited")]
    shown = range(len(layers) if rows is None else min(len(layers), 3 * rows))
    body = [[str(i + 1), layers[i].material, *(cells[i] for cells in columns)] for i in shown]
    header = ["layer", "material", "breakup", "annihilated", "alive at its exit", "excited at its exit"]
    part = f"; the first {len(shown)} of {len(layers)}" if len(shown) < len(layers) else ""
    caption = f"By layer{_at_thickest(result)} (n_max -> infinity; at the exits, n <= {result.n_max}{part})"
    return Table(header, body, caption, labels=2)


def _xray_table(result: Result) -> Table:
    photons = photons_by_line(result)
    strongest = sorted(photons, key=photons.__getitem__, reverse=True)[:_STRONGEST_LINES]
    rows = [
        [line.key, f"{line.energy_kev:#.5g}", number(photons[line])]
        for line in strongest
        if photons[line] > _NEVER
    ]
    caption = f"Strongest X-ray lines inside the stack{_at_thickest(result)} (n_max -> infinity)"
    return Table(["line", "rest-frame energy (keV)", "photons per atom"], rows, caption)


def usual_keys(result: Result) -> list[str]:
    return table_keys(result.n_max, setup_of(result).signals)


def result_columns(result: Result, keys: Sequence[str] | None, by_layer: bool = False) -> dict[str, Any]:
    """KEY is from the master equation, KEY_mc from the Monte Carlo, KEY_converged for n_max -> infinity."""
    layers, bins = setup_of(result).layers, setup_of(result).depth_bins
    table: dict[str, Any] = {"thickness_um": result.thickness_um}
    if by_layer:
        table = {"thickness_um": result.thickness_um[:, None], "layer": np.arange(len(layers)) + 1}
        table["material"] = np.array([one.material for one in layers])
    if result.produced is not None:
        table["produced"] = result.produced[:, None] if by_layer else result.produced
    solvers = {"converged": result.converged, "mc": result.monte_carlo, "expected": result.expected}
    for key in chosen_keys(keys, usual_keys(result)):
        if by_layer and key in result.exact and key not in result.exact.layers:
            table[key] = np.full((len(result.thickness_um), len(layers)), np.nan)
            table[key][thickest_point(result)] = result.exact.depth[key][bins::bins]
            continue
        table[key] = (result.exact.layers if by_layer else result.exact)[key]
        for name, solver in solvers.items():
            if solver is not None:
                own = solver.layers if by_layer else solver
                table[f"{key}_{name}"], table[f"{key}_{name}_error"] = own[key], own.error(key)
    return {
        name: values.flatten()
        for name, values in zip(table, np.broadcast_arrays(*table.values()), strict=True)
    }


def result_document(result: Result, keys: Sequence[str] | None, by_layer: bool = False) -> dict[str, Any]:
    names, counted, expected = chosen_keys(keys, usual_keys(result)), result.monte_carlo, result.expected
    limits = list(dict.fromkeys([*OUTCOMES, "excited", *names]))
    more: dict[str, Any] = {}
    if expected is not None:
        more["produced"] = result.produced
        more["expected"] = {key: expected[key] for key in limits}
        more["expected_error"] = {key: expected.error(key) for key in limits}
    if by_layer:
        columns = result_columns(result, keys, by_layer).items()
        more["by_layer"] = {
            name: [None if x != x else x for x in values.tolist()] for name, values in columns
        }
    return {
        "title": result.title,
        "thickness_um": result.thickness_um,
        **more,
        "exact": {key: result.exact[key] for key in names},
        "converged": {key: result.converged[key] for key in limits},
        "converged_error": {key: result.converged.error(key) for key in limits},
        "monte_carlo": counted and {key: counted[key] for key in names},
        "monte_carlo_error": counted and {key: counted.error(key) for key in names},
        "solvers_agree": result.solvers_agree,
        "warnings": result.warnings,
        "notes": result.notes,
        "seeds": result.seeds,
        "code_version": result.code_version,
        "scenario": result.scenario,
    }


def units_of(column: str) -> dict[str, str]:
    is_count = column == "produced" or column.endswith(("_expected", "_expected_error"))
    return {"units": "counts" if is_count else PER_ATOM}


def result_dataset(result: Result, keys: Sequence[str] | None) -> Any:
    table, units = result_columns(result, keys), {"units": PER_ATOM}
    coordinates = {
        "thickness_um": ("thickness_um", table.pop("thickness_um"), {"units": "um"}),
        "state": [state.label for state in all_states(result.n_max)],
        **{
            name: ("state", values) for name, values in zip("nlm", quantum_numbers(result.n_max), strict=True)
        },
    }
    variables: dict[str, Any] = {
        name: ("thickness_um", values, units_of(name)) for name, values in table.items()
    }
    variables["population"] = (("thickness_um", "state"), tallies_of(result.exact).populations.copy(), units)
    if (limit := limit_of(result.converged)) is not None:
        variables["population_converged"] = (("thickness_um", "state"), limit.best.populations.copy(), units)
    if result.monte_carlo is not None:
        shares = tallies_of(result.monte_carlo).populations / result.monte_carlo.atoms
        variables["population_mc"] = (("thickness_um", "state"), shares, units)
    attributes = {
        "title": result.title,
        "code_version": result.code_version,
        "scenario": json.dumps(result.scenario),
    }
    return optional_import("xarray").Dataset(variables, coordinates, attributes)


def write_result(group: h5py.Group, result: Result) -> None:
    group.attrs["code_version"] = result.code_version
    group.attrs["seed"] = result.seed
    group.attrs["n_max"] = result.n_max
    group.attrs["spectrum_error"] = result.spectrum_error
    write_text(group, "scenario", json.dumps(result.scenario))
    write_array(group, "seeds", np.array(result.seeds, np.int64), "1")
    write_text(group, "setup", setup_to_json(setup_of(result)))
    write_warnings(group, "warnings", result.warnings)
    write_warnings(group, "notes", result.notes)
    write_array(group, "thickness", result.thickness_um, "um")
    write_array(group, "depth", result.depth_um, "um")
    write_array(group, "states", np.array(all_states(result.n_max), np.int16), "1")
    write_array(group, "counter_names", Channels(result.n_max).counter_names, "text")
    write_array(group, "xray_energy", [line.energy_kev for line in result.xray_lines], "keV")

    if result.optimum is not None:
        write_text(group, "optimum", optimum_to_json(result.optimum))

    if result.produced is not None:
        write_array(group, "produced", result.produced, "counts")
    _write_signals(group, result)
    _write_yields(group.create_group("exact"), result.exact, PER_ATOM)
    write_converged(group.create_group("converged"), result.converged, PER_ATOM)
    if result.monte_carlo is not None:
        counted = group.create_group("monte_carlo")
        counted.attrs["atoms"] = result.monte_carlo.atoms
        _write_yields(counted, result.monte_carlo, "counts")
        for key in HEADLINE:
            write_array(counted, f"{key}_error", result.monte_carlo.error(key), PER_ATOM)
        if (squares := photon_squares_of(result.monte_carlo)) is not None:
            for name, values in squares._asdict().items():
                write_array(counted, f"photon_squares/{name}", values, "counts", compress=True)


def _write_signals(group: h5py.Group, result: Result) -> None:
    """For other programs. dimusim itself finds the signals from the tallies."""
    if keys := [one.key for one in setup_of(result).signals]:
        write_array(group, "signals/key", keys, "text")
        for name, yields in {"converged": result.converged, "expected": result.expected}.items():
            if yields is not None:
                units = units_of(f"_{name}")["units"]
                write_array(group, f"signals/{name}", [yields[key] for key in keys], units)
                write_array(group, f"signals/{name}_error", [yields.error(key) for key in keys], units)


def write_warnings(group: h5py.Group, name: str, texts: Sequence[str]) -> None:
    warnings = [as_ranked(text) for text in texts]
    write_array(group, name, np.array([str(one) for one in warnings], str), "text")
    write_array(group, f"{name}_kind", np.array([one.kind for one in warnings], str), "text")
    write_array(group, f"{name}_severity", np.array([one.severity for one in warnings], float), "1")


def _write_yields(group: h5py.Group, yields: Yields, units: str) -> None:
    for name, values in tallies_of(yields)._asdict().items():
        write_array(group, name, values, units, compress=units == "counts")
    for key in HEADLINE:
        write_array(group, key, yields[key], PER_ATOM)


def read_result(group: h5py.Group) -> Result:
    """A result of any format version."""
    n_max, scenario = int(group.attrs["n_max"]), json.loads(read_text(group["scenario"]))
    spectrum_error = float(group.attrs["spectrum_error"])
    setup = (
        version_1.recover_setup(scenario)
        if _is_version_1(group)
        else setup_from_json(read_text(group["setup"]))
    )
    windows = Windows.of(setup.signals, setup.layers) if setup.signals else None
    exact = Yields(_read_tallies(group["exact"]), n_max, _spectrum_error=spectrum_error, _windows=windows)
    return Result(
        setup,
        scenario=scenario,
        thickness_um=group["thickness"][()],
        depth_um=group["depth"][()],
        exact=exact,
        monte_carlo=_read_monte_carlo(group["monte_carlo"], n_max, windows)
        if "monte_carlo" in group
        else None,
        converged=read_converged(group["converged"], exact, n_max),
        seeds=tuple(group["seeds"][()].tolist()),
        spectrum_error=spectrum_error,
        warnings=read_warnings(group, "warnings"),
        notes=read_warnings(group, "notes"),
        code_version=str(group.attrs["code_version"]),
        optimum=optimum_from_json(read_text(group["optimum"])) if "optimum" in group else None,
        produced=group["produced"][()] if "produced" in group else None,
    )


def read_warnings(group: h5py.Group, name: str) -> tuple[str, ...]:
    texts = read_strings(group[name])
    if f"{name}_kind" not in group:  # a result of format 1
        return tuple(map(version_1.recover_warning, texts))
    parts = zip(texts, read_strings(group[f"{name}_kind"]), group[f"{name}_severity"][()], strict=True)
    return tuple(RankedWarning(*one) for one in parts)


def _is_version_1(group: h5py.Group) -> bool:
    return int(group.file.attrs["format_version"]) == 1


def _read_monte_carlo(group: h5py.Group, n_max: int, windows: Windows | None) -> MonteCarloYields:
    squares = None
    if "photon_squares" in group:
        squares = PhotonSquares(*(group[f"photon_squares/{name}"][()] for name in PhotonSquares._fields))
    return MonteCarloYields(
        _read_tallies(group), n_max, squares, _windows=windows, atoms=int(group.attrs["atoms"])
    )


def _read_tallies(group: h5py.Group) -> Tallies:
    return Tallies(*read_tallies(group, Tallies._fields))
