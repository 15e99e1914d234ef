"""What all of the package's HDF5 files share: a type, a format version, units and checksums."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dimusim.support.errors import InputError
from dimusim.support.files import replacing, require_file
from dimusim.support.version import __version__

FORMAT_VERSIONS = {"result": 3, "sweep": 3, "database": 2, "propagation": 2, "cache": 1}
_READERS = {
    "result": "dimusim show",
    "sweep": "dimusim show",
    "propagation": "dimusim show",
    "database": "dimusim db info",
}
# This HDF5 layout has checksums on its own structure, so that damage is an error and not a crash.
_LAYOUT = ("v110", "v110")


@contextmanager
def writing(path: Path, kind: str) -> Iterator[h5py.File]:
    """A new file, which takes the name `path` only when it is complete."""
    # With a cache of chunks, a full disk would strike as a dataset is freed, which HDF5 does not survive.
    with (
        replacing(path) as temporary,
        h5py.File(temporary, "w", libver=_LAYOUT, locking=False, rdcc_nbytes=0) as file,
    ):
        file.attrs["file_type"] = f"dimusim {kind}"
        file.attrs["format_version"] = FORMAT_VERSIONS[kind]
        file.attrs["code_version"] = __version__
        file.attrs["created"] = datetime.now(UTC).isoformat(timespec="seconds")
        yield file


@contextmanager
def reading(path: Path, *kinds: str) -> Iterator[h5py.File]:
    """An open file of one of the `kinds`. Anything wrong with it is refused by name."""
    require_file(path)
    wanted = f"a dimusim {' or '.join(kinds)} file"
    if not h5py.is_hdf5(path):
        raise InputError(f"{path}: not an HDF5 file, or a damaged one. Name {wanted}.")
    try:
        with _open(path) as file:
            kind = file_kind(file)
            if kind not in FORMAT_VERSIONS:
                raise InputError(f"{path}: not written by dimusim. Name {wanted}.")
            if kind not in kinds:
                mend = f"Open it with `{_READERS[kind]}`." if kind in _READERS else "Name another file."
                raise InputError(f"{path}: is a {kind} file, not {wanted}. {mend}")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSIONS[kind]:
                raise InputError(
                    f"{path}: has the newer format version {version}; dimusim {__version__} reads up to "
                    f"{FORMAT_VERSIONS[kind]}. Upgrade dimusim."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        if isinstance(error, BlockingIOError) or "already open for write" in str(error):
            raise InputError(f"{path}: another program has it open for writing. Close it there.") from None
        raise InputError(f"{path}: damaged ({error}). Restore it, or make it again.") from None


@contextmanager
def _open(path: Path) -> Iterator[h5py.File]:
    """Without a lock, which some cluster file systems refuse. A writer also marks the file itself."""
    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError as error:
            if "locking" in str(error):  # this process has it open already, and HDF5 wants the same locking
                file = h5py.File(path, "r")
            elif "unable to lock" in str(error):  # HDF5_USE_FILE_LOCKING overrules us, but not on a stream
                file = h5py.File(stack.enter_context(path.open("rb")), "r")
            else:
                raise
        yield stack.enter_context(file)


def file_kind(file: h5py.File) -> str | None:
    label = str(file.attrs.get("file_type"))
    return label.removeprefix("dimusim ") if label.startswith("dimusim ") else None


def write_array(group: h5py.Group, name: str, values: Any, units: str, *, compress: bool = False) -> None:
    data = np.asarray(values)
    if data.dtype.kind == "U":
        data = np.char.encode(data, "utf-8", "replace")
    filters = {"fletcher32": True} | ({"compression": 1} if compress else {}) if data.size else {}
    group.create_dataset(name, data=data, **filters).attrs["units"] = units


def read_strings(dataset: h5py.Dataset) -> list[str]:
    return [text.decode("utf-8") for text in dataset[()]]


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """As an array of one string, since HDF5 has no checksums for scalars."""
    write_array(group, name, [text], "text")


def read_text(dataset: h5py.Dataset) -> str:
    return read_strings(dataset)[0]
