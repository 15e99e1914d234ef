"""Tables built on demand, and kept under a hash of everything that affects them."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import h5py

from dimusim.atom.species import ALPHA
from dimusim.collisions.amplitudes import Amplitudes
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import ElementTables, build_tables, with_ionization
from dimusim.database.groups import (
    read_amplitudes,
    read_element,
    read_inputs,
    write_amplitudes,
    write_element,
    write_inputs,
)
from dimusim.support import hdf5
from dimusim.support.errors import InputError
from dimusim.support.files import cache_folder
from dimusim.support.fingerprint import code_fingerprint
from dimusim.support.threads import single_threaded_blas

T = TypeVar("T")


def cached_tables(collision: Collision, n_max: int, *, ionization: bool = True) -> ElementTables:
    """The tables from the cache, where they are first built and stored if they are missing.

    Their ionisation costs more than the rest, so it is added to an entry only once it is asked for.
    """
    folder = cache_folder("tables")
    if folder is None:
        return _in_memory(collision, n_max, ionization)
    path = folder / f"{_key(collision, n_max)}.h5"
    stored = _read(path, collision, n_max, read_element)
    tables = stored or build_tables(collision, n_max)
    if ionization and tables.ionization is None:
        tables = with_ionization(collision, tables)
    if tables is not stored:
        _store(path, lambda file: write_element(file, collision, tables))
    return tables


def cached_amplitudes(collision: Collision, n_max: int) -> Amplitudes:
    """The collision's amplitudes, which only transport with interference needs."""
    folder = cache_folder("tables")
    if folder is None:
        return _built_amplitudes(collision, n_max)
    path = folder / f"{_key(collision, n_max)}-amplitudes.h5"
    if (stored := _read(path, collision, n_max, read_amplitudes)) is not None:
        return stored
    amplitudes = _built_amplitudes(collision, n_max)

    def write(file: h5py.Group) -> None:
        write_inputs(file, collision)
        write_amplitudes(file, amplitudes)

    _store(path, write)
    return amplitudes


@lru_cache(maxsize=8)
def _built_amplitudes(collision: Collision, n_max: int) -> Amplitudes:
    with single_threaded_blas():
        return collision.amplitudes(n_max)


def _store(path: Path, write: Callable[[h5py.Group], None]) -> None:
    """Write an entry, if the folder allows it. Processes that race here each leave a whole one."""
    with suppress(InputError, OSError, RuntimeError), hdf5.writing(path, "cache") as file:
        write(file)


def _key(collision: Collision, n_max: int) -> str:
    """A hash of the inputs, the constants, and the code that builds the entry."""
    inputs = [collision.describe(), n_max, ALPHA, collision.species.bohr_radius_cm]
    if collision.target_electrons:
        import xraylib

        inputs.append(xraylib.__version__)
    inputs.append(code_fingerprint(__name__))
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:32]


def _read(path: Path, collision: Collision, n_max: int, read: Callable[[h5py.Group], T]) -> T | None:
    """The entry, or None if it is missing, damaged or not what its name says."""
    if path.is_file():
        with suppress(InputError, OSError), hdf5.reading(path, "cache") as file:
            if read_inputs(file) == collision.describe() and file.attrs["n_max"] == n_max:
                return read(file)
    return None


@lru_cache(maxsize=8)
def _in_memory(collision: Collision, n_max: int, ionization: bool) -> ElementTables:
    """The cache of a process that has no folder to write to."""
    tables = build_tables(collision, n_max)
    return with_ionization(collision, tables) if ionization else tables
