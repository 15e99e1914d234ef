"""The database file: form factors, and cross sections for each element."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dimusim.atom.states import StateLike, all_states, parse_state
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.models import find_model
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables
from dimusim.database.cache import cached_amplitudes, cached_tables
from dimusim.database.groups import (
    read_amplitudes,
    read_element,
    read_inputs,
    read_radial_integrals,
    write_amplitudes,
    write_element,
    write_form_factors,
)
from dimusim.formfactors.form_factor import assemble
from dimusim.matter.elements import symbol
from dimusim.support import hdf5
from dimusim.support.errors import InputError
from dimusim.support.files import PathLike
from dimusim.support.progress import tracked


@dataclass(frozen=True)
class Database:
    """A file of form factors and cross sections, from `build_database` or `open_database`.

    A scenario uses it through physics.database. The file is not held open.

    Attributes:
        path: The file.
        n_max: The highest shell. It serves any scenario with this n_max or a lower one.
        tables: For each table of cross sections, by name: its Z, atom, screening, model and velocity.
        code_version: The version of dimusim that wrote it.
        format_version: The version of its layout.
        has_amplitudes: Whether it also holds the amplitudes for physics.coherence.
    """

    path: Path
    n_max: int
    tables: dict[str, dict[str, Any]]
    code_version: str
    format_version: int
    has_amplitudes: bool = False

    def form_factor(self, initial: StateLike, final: StateLike, q: ArrayLike, axis: str = "beam") -> Any:
        """F = <final| exp(i q.r) |initial> from the stored coefficients, at any `q` in 1/a_B.

        The arguments and the result are those of `dimusim.form_factor`.

        Raises:
            InputError: If a state lies above `n_max`, or the file has become unreadable.
        """
        first, second = (parse_state(state, self.n_max) for state in (initial, final))
        with hdf5.reading(self.path, "database") as file:
            group = file["form_factors"]
            return assemble(first, second, q, axis, lambda q: read_radial_integrals(group, first, second, q))

    def summary(self) -> str:
        """The text that `dimusim db info` prints: the versions, n_max, and one line for each table."""
        lines = [
            f"{self.path}: database, format {self.format_version}, written by dimusim {self.code_version}",
            f"Form factors and cross sections: n_max = {self.n_max} ({len(all_states(self.n_max))} states)",
        ]
        for inputs in self.tables.values():
            velocity = (
                f"beta = {inputs['beta']:.6f}" if find_model(inputs["model"]).all_orders else "any beta"
            )
            settings = ", ".join(_setting(key, inputs[key]) for key in _SETTINGS)
            lines.append(f"  {symbol(inputs['z']):<2}  {settings}, {velocity}")
        if self.has_amplitudes:
            lines.append("Each table has its amplitudes, for physics.coherence.")
        return "\n".join(lines)


_SETTINGS = ("atom", "screening", "model", "target_electrons")


def _setting(key: str, value: object) -> str:
    """A setting as a scenario would write it."""
    if isinstance(value, bool):
        value = str(value).lower()
    return f"{key} = {value if isinstance(value, str) else 'a custom model'}"


def write_database(path: Path, collisions: Sequence[Collision], n_max: int, coherent: bool = False) -> None:
    """Write each collision's tables, and the form factors. With `coherent`, its amplitudes too."""
    with hdf5.writing(path, "database") as file:
        file.attrs["n_max"] = n_max
        hdf5.write_array(file, "states", np.array(all_states(n_max), dtype=np.int16), "1")
        elements = file.create_group("elements", track_order=True)
        for collision in tracked(dict.fromkeys(collisions), "Elements"):
            velocity = f" beta={collision.beta!r}" if collision.model.all_orders else ""
            group = elements.create_group(symbol(collision.z) + velocity)
            write_element(group, collision, cached_tables(collision, n_max))
            if coherent:
                amplitudes = cached_amplitudes(collision, n_max)
                write_amplitudes(group.create_group("amplitudes"), amplitudes)
        write_form_factors(file.create_group("form_factors"), n_max)


def open_database(path: PathLike) -> Database:
    """Read what a database holds. Its tables are read only when they are used.

    Args:
        path: A file from `build_database` or `dimusim db build`, of this or any earlier release.

    Raises:
        InputError: If the file is missing, damaged, of another kind, or of a newer format.
    """
    path = Path(path).expanduser()
    with hdf5.reading(path, "database") as file:
        tables = {name: read_inputs(group) for name, group in file["elements"].items()}
        has_amplitudes = any("amplitudes" in group for group in file["elements"].values())
        n_max, version = int(file.attrs["n_max"]), int(file.attrs["format_version"])
        return Database(path, n_max, tables, str(file.attrs["code_version"]), version, has_amplitudes)


def find_table(database: Database, collision: Collision, n_max: int) -> str:
    """The name of the table for a collision. A database that has none is refused with the reason."""
    element, wanted = symbol(collision.z), collision.describe()
    if n_max > database.n_max:
        raise InputError(
            f"{database.path} ends at n_max = {database.n_max}, below the scenario's {n_max}. "
            f"Lower physics.n_max, or build it with --n-max {n_max}."
        )
    candidates = {name: inputs for name, inputs in database.tables.items() if inputs["z"] == collision.z}
    if not candidates:
        held = ", ".join(dict.fromkeys(symbol(inputs["z"]) for inputs in database.tables.values()))
        raise InputError(f"{database.path} has no table for {element}, only {held}. Build it with {element}.")
    for name, inputs in candidates.items():
        for key in _SETTINGS:
            if inputs[key] != wanted[key]:
                raise InputError(
                    f"{database.path} has {_setting(key, inputs[key])}, unlike the scenario's "
                    f"{_setting(key, wanted[key])}. Build it with `dimusim db build --scenario`."
                )
        if math.isclose(inputs["beta"], collision.beta, rel_tol=1e-12):
            return name
    raise InputError(
        f"{database.path} has no {collision.model.label} table for {element} at beta = {collision.beta:.6f}. "
        "Build it for this beam with `dimusim db build --scenario`."
    )


def read_table(database: Database, collision: Collision, n_max: int) -> ElementTables:
    """A collision's tables from the file, cut to `n_max`."""
    name = find_table(database, collision, n_max)
    with hdf5.reading(database.path, "database") as file:
        return read_element(file["elements"][name]).truncated(n_max)


def amplitudes_for(database: Database, collision: Collision, n_max: int) -> Amplitudes:
    """A collision's amplitudes: the file's, which may reach past `n_max`, or else the cache's."""
    if not database.has_amplitudes:
        return cached_amplitudes(collision, n_max)
    name = find_table(database, collision, n_max)
    with hdf5.reading(database.path, "database") as file:
        return read_amplitudes(file["elements"][name]["amplitudes"])
