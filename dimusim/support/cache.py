"""The cache on disk, for tables and compiled code alike.

An entry's name hashes its inputs and the code that made it, so none is ever stale. One that is damaged is
made again, and a cache that cannot be written costs only time.
"""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import h5py
import platformdirs

from dimusim.support import hdf5
from dimusim.support.errors import InputError
from dimusim.support.fingerprint import code_fingerprint

T = TypeVar("T")

_IN_MEMORY: dict[str, Any] = {}  # the latest entries of a process that has no folder to write to
_MOST_IN_MEMORY = 16


def cache_folder(name: str) -> Path | None:
    """A writable folder in the cache, or None on a host that has none."""
    try:
        root = Path(os.environ.get("DIMUSIM_CACHE") or platformdirs.user_cache_dir("dimusim")).expanduser()
        folder = root.absolute() / name
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def entry_name(module: str, inputs: object) -> str:
    """A hash of all that `module` can run, and of plain `inputs`: numbers, text, lists and dicts."""
    return hashlib.sha256(json.dumps([inputs, code_fingerprint(module)]).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Entry(Generic[T]):
    """One value, as an HDF5 file in a folder of the cache."""

    folder: str
    name: str  # from `entry_name`
    read: Callable[[h5py.Group], T]
    write: Callable[[h5py.Group, T], None]

    def get(self, build: Callable[[], T]) -> T:
        """The stored value, which is first built and stored if need be."""
        if (value := self.load()) is None:
            self.store(value := build())
        return value

    def load(self) -> T | None:
        """None if the entry is missing, damaged or not what its name says."""
        if (path := self._path) is None:
            return _IN_MEMORY.get(self.name)
        if path.is_file():
            with suppress(InputError, OSError), hdf5.reading(path, "cache") as file:
                if file.attrs["entry"] == self.name:
                    return self.read(file)
        return None

    def store(self, value: T) -> None:
        """Processes that race here each leave a whole entry."""
        if (path := self._path) is None:
            _IN_MEMORY[self.name] = value
            for name in list(_IN_MEMORY)[:-_MOST_IN_MEMORY]:
                _IN_MEMORY.pop(name, None)
            return
        with suppress(InputError, OSError, RuntimeError), hdf5.writing(path, "cache") as file:
            file.attrs["entry"] = self.name
            self.write(file, value)

    @property
    def _path(self) -> Path | None:
        folder = cache_folder(self.folder)
        return folder and folder / f"{self.name}.h5"
