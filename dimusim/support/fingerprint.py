"""Hashes of the code behind a stored entry, so that no entry outlives a change of that code.

Nobody lists what an entry depends on. The hash follows a module's imports, late ones too, through the whole
package, and takes in the data files beside each module and the versions of the libraries that it uses.
"""

import hashlib
import importlib.util
import os
import re
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from dimusim.support.version import LOADED_AT

_PACKAGE = Path(__file__).parents[1]
# Far quicker than parsing. A test holds it to Python's own parser on every file of the package.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +import +(\([^)]*\)|.*)|import +([\w.]+))", re.MULTILINE)
_NO_DATA = (".", "__", "_examples")  # a wheel has the examples inside the package, and a checkout does not
_LIBRARY_RECORDS = (".dist-info", ".egg-info", ".json")  # of pip, and in conda-meta; each names a version
_BENEATH_NUMPY = ("libopenblas", "mkl", "hdf5")  # conda installs these apart


@cache
def code_fingerprint(module: str) -> str:
    """A hash of all that `module` can run: files of this package, libraries and Python itself.

    Give the `__name__` of the module that fills the cache.
    """
    files, libraries = dependencies(module)
    # Code that changed on disk after it was loaded is not the code that runs, and can share no entry.
    has_changed = any(LOADED_AT < path.stat().st_mtime <= time.time() for path in files)
    parts = [
        _hash_files(files),
        sys.version,
        *_versions(libraries),
        has_changed and secrets.token_hex(),
    ]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def source_fingerprint() -> str:
    """A hash of the package's modules and their data alone, which is the same on every machine."""
    return _hash_files(_with_data(_PACKAGE.rglob("*.py")))


def dependencies(module: str) -> tuple[set[Path], set[str]]:
    """The package's files that `module` reaches by imports, with their data; and their libraries."""
    files, libraries, seen, waiting = set[Path](), set[str](), set[str](), [module]
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        package, *inner = name.split(".")
        if package != _PACKAGE.name:
            libraries.add(package)
            continue
        place = _PACKAGE.joinpath(*inner)
        for path in filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py"))):
            files.add(path)
            waiting += [name.rpartition(".")[0] or name, *imported_names(path.read_text("utf-8"))]
    return _with_data(files), libraries - sys.stdlib_module_names


def imported_names(source: str) -> Iterator[str]:
    """Every dotted name that the source imports. In `from a import b`, b may be a module: so a and a.b."""
    for parent, members, plain in _IMPORT.findall(source):
        yield parent or plain
        yield from (f"{parent}.{member}" for member in re.findall(r"\w+", members))


def _with_data(modules: Iterable[Path]) -> set[Path]:
    files = set(modules)
    for folder in {path.parent for path in files}:
        for path in folder.iterdir():
            if path.suffix == ".py" or path.name.startswith(_NO_DATA) or (path / "__init__.py").exists():
                continue
            files.update(filter(Path.is_file, [path, *path.rglob("*")] if path.is_dir() else [path]))
    return files


def _hash_files(files: set[Path]) -> str:
    digest = hashlib.sha256()
    for name, path in sorted((path.relative_to(_PACKAGE).as_posix(), path) for path in files):
        contents = path.read_bytes().replace(b"\r\n", b"\n")  # as a checkout on Windows may have them
        digest.update(f"{name} {len(contents)}\n".encode() + contents)
    return digest.hexdigest()


def _versions(libraries: set[str]) -> list[str]:
    """The name and version of these libraries, and of all that they need. Other packages change no entry."""
    records: dict[str, Path] = {}
    for name in libraries:
        if sys.modules.get(name, True) and (spec := importlib.util.find_spec(name)) and spec.origin:
            records |= _records(Path(spec.origin).parents[1 if spec.submodule_search_locations else 0])
    records = _records(Path(sys.prefix, "conda-meta")) | records
    found, waiting = dict[str, str](), [*libraries, *_BENEATH_NUMPY]
    while waiting:
        if (name := _plain(waiting.pop())) in records and name not in found:
            found[name] = records[name].name
            waiting += _needs(records[name])
    return sorted(found.values())


def _plain(name: str) -> str:
    return re.sub(r"[-_.]+", "_", name.lower())


@cache
def _records(folder: Path) -> dict[str, Path]:
    """By the package's name. Only the folder is listed, which is far quicker than `importlib.metadata`."""
    names = sorted(os.listdir(folder)) if folder.is_dir() else []  # noqa: PTH208
    return {
        _plain(re.split(r"-\d", name)[0]): folder / name for name in names if name.endswith(_LIBRARY_RECORDS)
    }


@cache
def _needs(record: Path) -> list[str]:
    with suppress(OSError):
        head = (record / "METADATA").read_text("utf-8", "replace").partition("\n\n")[0]
        return re.findall(r"(?m)^Requires-Dist: *([\w.-]+)(?!.*extra *==)", head)
    return []
