"""Per-atom events in a result file, written chunk by chunk and read in slices."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dimusim.inputs.numbers import parse_integer
from dimusim.model.outcomes import OUTCOME_NAMES, outcome_of
from dimusim.support import hdf5
from dimusim.support.errors import InputError, located
from dimusim.support.files import PathLike
from dimusim.support.limits import ATOMS

if TYPE_CHECKING:
    from dimusim.montecarlo.atoms import Endpoints

_COLUMNS = {
    "outcome": ("i1", "index"),
    "last_state": ("i2", "index"),
    "layer": ("i2", "1"),
    "position": ("f8", "um"),
    "momentum": ("f8", "MeV/c"),
    "collisions": ("i4", "1"),
}
EVENT_BYTES = sum(np.dtype(kind).itemsize for kind, _ in _COLUMNS.values())
_CHUNK = 2**16


class EventWriter:
    def __init__(self, file: h5py.File, atoms: int, mass_mev: float) -> None:
        self._group, self._mass_mev, self._written = file.create_group("events"), mass_mev, 0
        hdf5.write_array(self._group, "outcome_names", OUTCOME_NAMES, "text")
        for name, (kind, units) in _COLUMNS.items():
            column = self._group.create_dataset(
                name, (atoms,), kind, chunks=(min(atoms, _CHUNK),), fletcher32=True
            )
            column.attrs["units"] = units

    def __call__(self, events: Endpoints) -> None:
        rows = slice(self._written, self._written + len(events.sink))
        outcome = outcome_of(events.sink)
        momentum = events.beta_gamma * self._mass_mev
        columns = (
            outcome,
            events.last_state,
            events.layer + 1,
            events.position_um,
            momentum,
            events.collisions,
        )
        for (name, (kind, _)), values in zip(_COLUMNS.items(), columns, strict=True):
            self._group[name][rows] = values.astype(kind, copy=False)
        self._written = rows.stop


def require_no_events(path: Path, seeds: tuple[int, ...]) -> Path:
    """Refuse to write a loaded result over the file that alone holds its events."""
    holds_them = False
    with suppress(InputError), hdf5.reading(path, "result") as file:
        holds_them = "events" in file and file.attrs["seed"] in seeds
    if holds_them:
        raise InputError(f"{path}: holds this run's events, which would be lost. Choose another name.")
    return path


def read_events(path: PathLike, start: int = 0, stop: int | None = None) -> dict[str, NDArray[Any]]:
    """Read what became of each atom in a run with monte_carlo.events = true.

    Args:
        path: The run's result file.
        start: The first atom to read, counted from 0 as in a slice.
        stop: The atom before which to stop; by default all are read.

    Returns:
        Arrays by name, with one row for each atom. In a scan they belong to the thickest point.

        - outcome: "survived", "ionized", "above_n_max", "constituent_decay" or "annihilated"
        - n, l, m: its last state; n = 0 if it was born above n_max
        - layer: where it ended, counted from 1
        - position_um: where it ended, along the beam from the first face
        - momentum_mev: in MeV/c
        - collisions: the inelastic ones, with the one that broke it up

    Raises:
        InputError: If the file cannot be read, or holds no events.
    """
    path = Path(path).expanduser()
    with located("start and stop"):
        rows = slice(*(None if end is None else parse_integer(end, -ATOMS, ATOMS) for end in (start, stop)))
    with hdf5.reading(path, "result") as file:
        if "events" not in file:
            raise InputError(f"{path}: holds no events. Run it with monte_carlo.events = true.")
        stored = {name: file["events"][name][rows] for name in _COLUMNS}
        n, l, m = np.vstack([file["states"][()], np.zeros(3, np.int16)])[stored["last_state"]].T
    return {
        "outcome": np.array(OUTCOME_NAMES)[stored["outcome"]],
        "n": n,
        "l": l,
        "m": m,
        "layer": stored["layer"],
        "position_um": stored["position"],
        "momentum_mev": stored["momentum"],
        "collisions": stored["collisions"],
    }
