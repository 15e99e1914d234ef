"""Paths, and writing a file so that it is either whole or absent."""

import errno
import os
import re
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


_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class NoRoomError(OSError):
    """A disk or a quota is full, or a file has reached its limit."""

    def __str__(self) -> str:
        return f"{self.filename}: could not be written ({self.strerror}). Make room, or choose another disk."


def _lack_of_room(error: BaseException | None) -> int | None:
    """The system's number for it, if that caused the error. HDF5 gives it only within a message."""
    while error is not None:
        stated = re.search(r"errno = (\d+)", str(error))
        if (number := int(stated[1]) if stated else getattr(error, "errno", None)) in _NO_ROOM:
            return number
        error = error.__context__
    return None


def require_file(path: Path) -> None:
    _require_no_loop(path)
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
        _require_no_loop(path)
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is a folder or a device. Name a file for the output.")
        if any(
            source is not None and os.path.realpath(source) == os.path.realpath(path) for source in inputs
        ):
            raise InputError(f"{path}: is an input of this command and would be lost. Choose another name.")
        _require_unprotected(path)
        probe = _temporary_name(path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Create its folder, or choose another place."
        ) from None
    return path


def _require_no_loop(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(
                f"{path}: is a loop of links. Remove the link, or choose another name."
            ) from None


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
    except Exception as error:
        if (number := _lack_of_room(error)) is None:
            raise
        raise NoRoomError(number, os.strerror(number), str(path)) from None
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
