"""Text files as people save them: in any common encoding, with any line ends."""

import codecs
import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

from dimusim.support import limits
from dimusim.support.errors import InputError, ModelWarning
from dimusim.support.files import require_file


def input_path(value: object, folder: Path) -> Path:
    """A file named in a scenario, relative to the scenario's `folder`."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"{value!r} is not a file name. Give a path, in quotes.")
    return folder / Path(os.fspath(value).replace("\\", "/")).expanduser()


def named_files(value: object, folder: Path, key: object = None) -> Iterator[Path]:
    """Every file that a checked scenario, or a part of one, reads."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from named_files(item, folder, name)
    elif isinstance(value, os.PathLike) or (
        isinstance(value, str) and str(key).lower() in ("file", "database")
    ):
        yield input_path(value, folder)


_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """The file's text, with plain line ends."""
    require_file(path)
    with path.open("rb") as file:
        raw = file.read(limits.INPUT_FILE_BYTES + 1)
    if len(raw) > limits.INPUT_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {limits.INPUT_FILE_BYTES:,} bytes. Use fewer rows."
        )
    text = decode(raw, path)
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text.")
    return plain_line_ends(text)


def plain_line_ends(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a file that starts so is in one of them."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * max(even, odd) > len(start) and 10 * min(even, odd) < max(even, odd):  # binary data has both
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(raw: bytes, path: Path) -> str:
    """Whole lines of a file as text, without the marks and hard spaces that programs put in."""
    try:
        text = raw.decode(wide_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        if "\0" not in text and re.search(r"[^\x00-\x7fµ°Å²³\xa0]", text):
            warnings.warn(
                f"{path} is not UTF-8 and was read as Windows-1252. "
                "If its letters look wrong, save it as UTF-8.",
                ModelWarning,
                stacklevel=2,
            )
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
