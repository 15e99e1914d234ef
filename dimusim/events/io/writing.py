"""Outputs: the format that a name asks for, and how the text formats are put together.

A text output is a header, the events of each input, and a closing. Each is compressed by itself, so that the
parts that workers write can be joined as they are.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from dimusim.events.io import compression, conversion, hepmc, hepmc2, lhe
from dimusim.events.io.source import EventCounts, Header
from dimusim.support.errors import InputError, optional_import
from dimusim.support.version import __version__

_KINDS = {
    ".hepmc3": "hepmc3",
    ".hepmc": "hepmc3",
    ".hepmc2": "hepmc2",
    ".lhe": "lhe",
    ".lhef": "lhe",
    ".root": "root",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
}


@dataclass(frozen=True)
class OutputFormat:
    kind: str
    compression: str | None = None

    @classmethod
    def of(cls, path: Path) -> "OutputFormat":
        """From the extension. A library that the format needs is found missing here, before any long work."""
        method = compression.SUFFIXES.get(path.suffix.lower())
        kind = _KINDS.get((path.with_suffix("") if method else path).suffix.lower())
        if kind is None:
            raise InputError(
                f"{path}: its extension names no format. End it in .hepmc3, .hepmc, .hepmc2 or .lhe, "
                "with .gz if you like, or in .root or .h5."
            )
        if method and not cls(kind).is_text:
            raise InputError(
                f"{path}: this format is read in pieces, so it cannot be packed. Leave out {path.suffix}."
            )
        if library := {"hepmc2": "pyhepmc", "root": "uproot"}.get(kind):
            optional_import(library, "events")
        if method == "zstd":
            compression.zstd_library()
        return cls(kind, method)

    @property
    def is_text(self) -> bool:
        return self.kind not in ("root", "hdf5")

    @contextmanager
    def stream(self, raw: IO[bytes]) -> Iterator[Any]:
        """A function that writes text."""
        with compression.compressing(raw, self.compression) as stream:
            yield lambda text: stream.write(text.encode(compression.ENCODING, "backslashreplace"))

    def opening(self, headers: Sequence[Header], settings: str, is_reweighted: bool) -> str:
        """All before the first event: the inputs' headers, and dimusim's version and settings."""
        filled = [header for header in headers if header.weight_names] or headers
        for number, header in enumerate(headers, 1):
            if header.weight_names[1:] != filled[0].weight_names[1:]:
                raise InputError(
                    f"input {number} has other weights than the first, and one file can name only one set. "
                    "Propagate it by itself, or write .root or .h5."
                )
        if self.kind == "lhe":
            own = [one if one.dialect == "lhe" else conversion.lhe_header(one) for one in headers]
            return lhe.joined_header(own, __version__, settings, is_reweighted)
        if self.kind == "hepmc2":
            return hepmc2.OPENING
        return hepmc.joined_header([_as_hepmc3(header) for header in headers], __version__, settings)

    def events(self, events: Sequence[tuple[int, str]], header: Header, counts: EventCounts) -> str:
        """The events that a block of the input with this `header` has just written, in this format."""
        texts = [text for _, text in events]
        if self.kind == "lhe" and header.dialect != "lhe":
            texts = [conversion.lhe_event(text, header.weight_names, counts) for text in texts]
        if self.kind != "lhe" and header.dialect == "lhe":
            cross_section = conversion.cross_section_line(header)
            texts = [conversion.hepmc3_event(*event, header.weight_names, cross_section) for event in events]
        if self.kind == "hepmc2":
            texts = hepmc2.from_hepmc3(texts, _as_hepmc3(header).text)
        return "".join(texts)

    def closing(self, trailers: Sequence[str]) -> str:
        """All after the last event. Les Houches files may have comments there."""
        if self.kind != "lhe":
            return hepmc.CLOSING if self.kind == "hepmc3" else hepmc2.CLOSING
        parts = [trailer.partition(lhe.CLOSING) for trailer in trailers]
        after = "".join(part[2] for part in parts if part[2].strip()) or "\n"
        return "".join(part[0] for part in parts) + lhe.CLOSING + after


def _as_hepmc3(header: Header) -> Header:
    return header if header.dialect == "hepmc3" else conversion.hepmc3_header(header)
