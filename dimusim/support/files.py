"""Paths, and writing a file so that it is either whole or absent."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from dimusim.support.errors import InputError, suggest

PathLike: TypeAlias = str | os.PathLike[str]

_ANYONE_WRITES = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_unfinished: set[Path] = set()


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file.")
    if not path.exists():
        neighbours = [other.name for other in path.parent.glob(f"*{path.suffix}")]
        raise InputError(f"{path}: no such file. {suggest(path.name, neighbours, 'Check the path.')}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: not readable. Check its permissions.")


def require_writable(path: PathLike, *inputs: PathLike | None) -> Path:
    """Find out before any long work that `path` cannot be written, or would replace one of the `inputs`."""
    path = Path(path).expanduser()
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a folder or a device. Name a file for the output.")
        if any(source is not None and Path(source).resolve() == path.resolve() for source in inputs):
            raise InputError(f"{path}: is an input of this command and would be lost. Choose another name.")
        _require_unprotected(path)
        probe = _temporary_name(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Create its folder, or choose another place."
        ) from None
    return path


def _require_unprotected(path: Path) -> None:
    """A rename would replace a write-protected file. One that nobody may write is kept even from root."""
    if path.exists() and not (path.stat().st_mode & _ANYONE_WRITES and os.access(path, os.W_OK)):
        raise InputError(f"{path}: is write-protected. Choose another name, or allow writing with chmod u+w.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name, and rename it to `path` once the block has ended well."""
    path = path.resolve()
    temporary = _temporary_name(path)
    _unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _require_unprotected(path)  # it may have been protected while the work ran
        with suppress(OSError):  # a private file stays private
            temporary.chmod(stat.S_IMODE(path.stat().st_mode))
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


@contextmanager
def scratch_folder(path: Path) -> Iterator[Path]:
    """A folder beside `path` for the parts that it is made from. It is removed afterwards."""
    folder = _temporary_name(path.resolve())
    _unfinished.add(folder)
    try:
        folder.mkdir()
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        _unfinished.discard(folder)


def write_text(path: PathLike, text: str) -> None:
    with replacing(require_writable(path)) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def discard_unfinished() -> None:
    """Remove the temporary files of writes still under way, before the process exits abruptly."""
    for path in list(_unfinished):
        shutil.rmtree(path, ignore_errors=True)
        with suppress(OSError):
            path.unlink()


def _temporary_name(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
