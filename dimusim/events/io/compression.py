"""Text files that may be compressed: read in pieces of whole events, and written by their extension."""

import bz2
import codecs
import gzip
import lzma
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from pathlib import Path
from typing import IO, Any

from dimusim.events.io.source import DamageError
from dimusim.inputs.text import plain_line_ends, wide_encoding
from dimusim.support import limits
from dimusim.support.errors import optional_import

SUFFIXES = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd", ".zstd": "zstd"}
_SIGNATURES = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\x00": "xz", b"\x28\xb5\x2f\xfd": "zstd"}
ENCODING = "latin-1"  # maps every byte to itself, so that text in any encoding passes through
PIECE_BYTES = 2_000_000
_READ_BYTES = 2**16


def compressing(raw: IO[bytes], method: str | None) -> AbstractContextManager[Any]:
    """A stream that writes into `raw`. Streams written one after another read back as one."""
    if method == "gzip":  # level 9 takes four times as long, for 3 % less
        return gzip.GzipFile(filename="", mode="wb", compresslevel=4, fileobj=raw, mtime=0)
    return _wrapped(raw, method, "wb")


def _wrapped(raw: IO[bytes], method: str | None, mode: str) -> AbstractContextManager[Any]:
    if method is None:
        return nullcontext(raw)
    library: Any = {"gzip": gzip, "bzip2": bz2, "xz": lzma}.get(method) or zstd_library()
    return library.open(raw, mode)


def zstd_library() -> Any:
    return optional_import("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "events")


class TextFile:
    """A file whose compression is told from its first bytes, whatever its name."""

    def __init__(self, path: Path) -> None:
        self.path, self._size, self._position = path, path.stat().st_size, 0
        with path.open("rb") as raw:
            start = raw.read(8)
        self.method = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)

    def share_read(self) -> float:
        return self._position / max(self._size, 1)

    def beginning(self) -> str:
        """The first few thousand characters."""
        text = ""
        for more in self._reads():
            text += more
            if len(text) > 4096:
                break
        return text

    def pieces(self, boundary: str, share: float = 1.0) -> Iterator[tuple[str, bool]]:
        """(text, whether it is the last), with plain line ends, and cut just before a `boundary`.

        A piece is about `share` of PIECE_BYTES long.
        Where the compression is damaged, the whole events before that place come first, and then DamageError.
        """
        waiting: list[str] = []
        step = int(share * PIECE_BYTES)
        size, wanted = 0, step
        reads = self._reads()
        while True:
            damage = None
            try:
                while size < wanted and (more := next(reads, None)) is not None:
                    waiting.append(more)
                    size += len(more)
            except DamageError as error:
                damage = error
            text = "".join(waiting)
            if size < wanted and damage is None:
                yield text, True
                return
            if (cut := text.rfind(boundary)) > 0:
                yield text[:cut], False
                text = text[cut:]
            if damage is not None:
                raise damage
            if len(text) > limits.EVENT_BYTES:
                raise DamageError(f"it is longer than the limit of {limits.EVENT_BYTES:,} bytes")
            waiting, size, wanted = [text], len(text), len(text) + max(len(text), step)

    def _reads(self) -> Iterator[str]:
        """The text with plain line ends, and a character for each byte. UTF-16 and UTF-32 become UTF-8."""
        reads, held_back = self._bytes(), ""
        first = next(reads, b"")
        wide = wide_encoding(first)
        decoder = wide and codecs.getincrementaldecoder(wide)("replace")
        for data in chain([first], reads):
            text = held_back + (decoder.decode(data).encode() if decoder else data).decode(ENCODING)
            whole = text.rstrip("\r")  # the rest of that line end may still come
            held_back = text[len(whole) :][:1]
            yield plain_line_ends(whole)
        yield plain_line_ends(held_back)

    def _bytes(self) -> Iterator[bytes]:
        with self.path.open("rb") as raw, _wrapped(raw, self.method, "rb") as stream:
            while True:
                try:
                    data = stream.read1(min(_READ_BYTES, PIECE_BYTES))
                except EOFError:
                    raise DamageError(f"the {self.method} data are cut off") from None
                except Exception as error:  # each library has its own type
                    raise DamageError(f"the {self.method or 'stored'} data are damaged ({error})") from None
                if not data:
                    return
                self._position = raw.tell()
                yield data
