"""A result as an HDF5 group. docs/formats.md describes the layout."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from dimusim.atom.states import all_states
from dimusim.results.convergence import KEYS, ConvergedYields
from dimusim.results.keys import HEADLINE, counter_names
from dimusim.results.optimum import Optimum
from dimusim.results.yields import MonteCarloYields, Yields
from dimusim.support.hdf5 import read_strings, read_text, write_array, write_text
from dimusim.transport.flight import Tallies

if TYPE_CHECKING:
    from dimusim.results.result import Result

PER_ATOM = "per initial atom"


def write_result(group: h5py.Group, result: Result) -> None:
    group.attrs["code_version"] = result.code_version
    group.attrs["seed"] = result.seed
    group.attrs["n_max"] = result.n_max
    group.attrs["spectrum_error"] = result.spectrum_error
    write_text(group, "scenario", json.dumps(result.scenario))
    write_array(group, "seeds", np.array(result.seeds, np.int64), "1")
    write_array(group, "warnings", np.array(result.warnings, str), "text")
    write_array(group, "notes", np.array(result.notes, str), "text")
    write_array(group, "thickness", result.thickness_um, "um")
    write_array(group, "depth", result.depth_um, "um")
    write_array(group, "states", np.array(all_states(result.n_max), np.int16), "1")
    write_array(group, "counter_names", counter_names(result.n_max), "text")
    write_array(group, "xray_energy", [line.energy_kev for line in result.xray_lines], "keV")

    if result.optimum is not None:
        write_text(group, "optimum", result.optimum._to_json())

    _write_yields(group.create_group("exact"), result.exact, PER_ATOM)
    for key in KEYS:
        write_array(group, f"converged/{key}", result.converged[key], PER_ATOM)
        write_array(group, f"converged/{key}_error", result.converged.error(key), PER_ATOM)
    if result.monte_carlo is not None:
        counted = group.create_group("monte_carlo")
        counted.attrs["atoms"] = result.monte_carlo.atoms
        _write_yields(counted, result.monte_carlo, "counts")
        for key in HEADLINE:
            write_array(counted, f"{key}_error", result.monte_carlo.error(key), PER_ATOM)


def _write_yields(group: h5py.Group, yields: Yields, units: str) -> None:
    for name, values in yields._tallies._asdict().items():
        write_array(group, name, values, units, compress=units == "counts")
    for key in HEADLINE:
        write_array(group, key, yields[key], PER_ATOM)


def read_fields(group: h5py.Group) -> dict[str, Any]:
    """The arguments of Result."""
    n_max, monte_carlo = int(group.attrs["n_max"]), None
    if "monte_carlo" in group:
        counted = group["monte_carlo"]
        monte_carlo = MonteCarloYields(_read_tallies(counted), n_max, atoms=int(counted.attrs["atoms"]))
    values, errors = ({key: group[f"converged/{key}{end}"][()] for key in KEYS} for end in ("", "_error"))
    return {
        "scenario": json.loads(read_text(group["scenario"])),
        "thickness_um": group["thickness"][()],
        "depth_um": group["depth"][()],
        "exact": Yields(_read_tallies(group["exact"]), n_max),
        "monte_carlo": monte_carlo,
        "converged": ConvergedYields(values, errors),
        "seeds": tuple(group["seeds"][()].tolist()),
        "spectrum_error": float(group.attrs["spectrum_error"]),
        "warnings": tuple(read_strings(group["warnings"])),
        "notes": tuple(read_strings(group["notes"])),
        "code_version": str(group.attrs["code_version"]),
        "optimum": Optimum._from_json(read_text(group["optimum"])) if "optimum" in group else None,
    }


def _read_tallies(group: h5py.Group) -> Tallies:
    return Tallies(*(group[name][()] for name in Tallies._fields))
