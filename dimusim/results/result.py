"""What a run returns, with its summary, its exports and its HDF5 group. docs/formats.md has the layout."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np

from dimusim.atom.states import all_states, quantum_numbers
from dimusim.model.outcomes import Channels, PhotonSquares, Tallies, line_key
from dimusim.results import version_1
from dimusim.results.atom_events import require_no_events
from dimusim.results.converged import ConvergedYields, limit_of, read_converged, write_converged
from dimusim.results.display import (
    Heading,
    Paragraph,
    Table,
    as_html,
    as_text,
    length_text,
    number,
    spread_rows,
    with_error,
)
from dimusim.results.exports import csv_text, json_text
from dimusim.results.keys import HEADLINE, OUTCOMES, chosen_keys, table_keys
from dimusim.results.optimum import Optimum, optimum_blocks, optimum_from_json, optimum_to_json
from dimusim.results.setup import Setup, describe, monte_carlo_text, setup_from_json, setup_to_json
from dimusim.results.yields import MonteCarloYields, Yields, compare, photon_squares_of, pulls, tallies_of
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

    def to_csv(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        """The yields as CSV, with one row for each scan point.

        The columns are thickness_um, and for each key KEY (the master equation), KEY_converged and KEY_mc,
        the last two with a column of errors each.

        Args:
            path: A file to write the text to, besides returning it.
            keys: The yields. By default the outcomes and the levels with n <= 3.
        """
        return csv_text(result_columns(self, keys), path)

    def to_json(self, path: PathLike | None = None, keys: Sequence[str] | None = None) -> str:
        """The yields, their errors, the warnings and the scenario as JSON. The arguments are `to_csv`'s."""
        return json_text(result_document(self, keys), path)

    def to_pandas(self, keys: Sequence[str] | None = None) -> Any:
        """A DataFrame with the columns of `to_csv`, indexed by thickness. Needs the extra `analysis`."""
        return optional_import("pandas").DataFrame(result_columns(self, keys)).set_index("thickness_um")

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


def result_blocks(result: Result, keys: Sequence[str] | None, rows: int | None) -> list[Paragraph]:
    notes = [*result_checks(result), *result.notes, *(f"Warning: {text}" for text in result.warnings)]
    opening: list[Paragraph] = [
        Heading(result.title),
        result_setup_table(result),
        Heading(result_headline(result)),
        "That error is of the truncation in n alone. `dimusim budget` gives the whole, often far larger.",
    ]
    if result.optimum is not None:
        opening[2:2] = optimum_blocks(result.optimum)
    return [*opening, *result_tables(result, keys, rows), "\n".join(notes)]


def result_setup_table(result: Result) -> Table:
    atoms = 0 if result.monte_carlo is None else result.monte_carlo.atoms
    return describe(setup_of(result), monte_carlo_text(atoms, result.seeds))


def result_headline(result: Result) -> str:
    point = thickest_point(result)
    value = with_error(result.converged["breakup"][point], result.converged.error("breakup")[point])
    return f"Breakup{_at_thickest(result)}: {value} (n_max -> infinity)"


def result_tables(result: Result, keys: Sequence[str] | None, rows: int | None) -> list[Table]:
    found = [_scan_table(result, keys, rows)] if len(result.thickness_um) > 1 else []
    found.append(_point_table(result, keys))
    if len(setup_of(result).layers) > 1:
        found.append(_layer_table(result, rows))
    if result.n_max > 1 and keys is None:
        found.append(_xray_table(result))
    return found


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


def _scan_table(result: Result, keys: Sequence[str] | None, rows: int | None) -> Table:
    names = chosen_keys(keys, [key for key in _SCAN_KEYS if key in result.exact])
    limit, error = result.converged[names[0]], result.converged.error(names[0])
    shown = spread_rows(len(limit), rows)
    columns = {
        "thickness (um)": [f"{value:.5g}" for value in result.thickness_um[shown]],
        f"converged {names[0]}": [with_error(limit[i], error[i]) for i in shown],
        **{key: [number(value) for value in result.converged[key][shown]] for key in names[1:]},
        f"raw {names[0]}": [number(value) for value in result.exact[names[0]][shown]],
    }
    if result.monte_carlo is not None:
        counted = result.monte_carlo[names[0]][shown], result.monte_carlo.error(names[0])[shown]
        columns[f"Monte Carlo {names[0]}"] = [with_error(*pair) for pair in zip(*counted, strict=True)]
    part = f", {len(shown)} of {len(limit)} points" if len(shown) < len(limit) else ""
    raw = "raw" if result.monte_carlo is None else "raw and Monte Carlo"
    caption = (
        f"Yields per initial atom against thickness (n_max -> infinity; {raw}: n_max = {result.n_max}{part})"
    )
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption, labels=0)


def _point_table(result: Result, keys: Sequence[str] | None) -> Table:
    point, counted, rows = thickest_point(result), result.monte_carlo, []
    for key in chosen_keys(keys, table_keys(result.n_max)):
        row = [key, number(result.exact[key][point], 6)]
        if counted is not None:
            estimate = with_error(counted[key][point], counted.error(key)[point])
            if not counted.counts(key)[point]:
                estimate = f"< {counted.interval(key)[1][point]:.1e}"
            row += [estimate, f"{pulls(result.exact, counted, key)[point]:+.1f}"]
        rows.append([*row, with_error(result.converged[key][point], result.converged.error(key)[point])])
    header = ["yield", "master equation", *(["Monte Carlo", "pull"] if counted else []), "n_max -> infinity"]
    return Table(header, rows, f"Yields per initial atom{_at_thickest(result)}")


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
    rows = [[line.key, f"{line.energy_kev:#.5g}", number(photons[line])] for line in strongest]
    caption = f"Strongest X-ray lines inside the stack{_at_thickest(result)} (n_max -> infinity)"
    return Table(["line", "rest-frame energy (keV)", "photons per atom"], rows, caption)


def result_columns(result: Result, keys: Sequence[str] | None) -> dict[str, Floats]:
    """KEY is from the master equation, KEY_mc from the Monte Carlo, KEY_converged for n_max -> infinity."""
    table = {"thickness_um": result.thickness_um}
    for key in chosen_keys(keys, table_keys(result.n_max)):
        table[key] = result.exact[key]
        for name, solver in (("converged", result.converged), ("mc", result.monte_carlo)):
            if solver is not None:
                table[f"{key}_{name}"], table[f"{key}_{name}_error"] = solver[key], solver.error(key)
    return table


def result_document(result: Result, keys: Sequence[str] | None) -> dict[str, Any]:
    names, counted = chosen_keys(keys, table_keys(result.n_max)), result.monte_carlo
    limits = list(dict.fromkeys([*OUTCOMES, "excited", *names]))
    return {
        "title": result.title,
        "thickness_um": result.thickness_um,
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


def result_dataset(result: Result, keys: Sequence[str] | None) -> Any:
    table, units = result_columns(result, keys), {"units": PER_ATOM}
    coordinates = {
        "thickness_um": ("thickness_um", table.pop("thickness_um"), {"units": "um"}),
        "state": [state.label for state in all_states(result.n_max)],
        **{
            name: ("state", values) for name, values in zip("nlm", quantum_numbers(result.n_max), strict=True)
        },
    }
    variables: dict[str, Any] = {name: ("thickness_um", values, units) for name, values in table.items()}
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
    exact = Yields(_read_tallies(group["exact"]), n_max, _spectrum_error=spectrum_error)
    return Result(
        version_1.recover_setup(scenario)
        if _is_version_1(group)
        else setup_from_json(read_text(group["setup"])),
        scenario=scenario,
        thickness_um=group["thickness"][()],
        depth_um=group["depth"][()],
        exact=exact,
        monte_carlo=_read_monte_carlo(group["monte_carlo"], n_max) if "monte_carlo" in group else None,
        converged=read_converged(group["converged"], exact, n_max),
        seeds=tuple(group["seeds"][()].tolist()),
        spectrum_error=spectrum_error,
        warnings=read_warnings(group, "warnings"),
        notes=read_warnings(group, "notes"),
        code_version=str(group.attrs["code_version"]),
        optimum=optimum_from_json(read_text(group["optimum"])) if "optimum" in group else None,
    )


def read_warnings(group: h5py.Group, name: str) -> tuple[str, ...]:
    texts = read_strings(group[name])
    if f"{name}_kind" not in group:  # a result of format 1
        return tuple(map(version_1.recover_warning, texts))
    parts = zip(texts, read_strings(group[f"{name}_kind"]), group[f"{name}_severity"][()], strict=True)
    return tuple(RankedWarning(*one) for one in parts)


def _is_version_1(group: h5py.Group) -> bool:
    return int(group.file.attrs["format_version"]) == 1


def _read_monte_carlo(group: h5py.Group, n_max: int) -> MonteCarloYields:
    squares = None
    if "photon_squares" in group:
        squares = PhotonSquares(*(group[f"photon_squares/{name}"][()] for name in PhotonSquares._fields))
    return MonteCarloYields(_read_tallies(group), n_max, squares, atoms=int(group.attrs["atoms"]))


def _read_tallies(group: h5py.Group) -> Tallies:
    return Tallies(*(group[name][()] for name in Tallies._fields))
