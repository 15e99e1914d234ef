"""Outputs: the format that a name asks for, and how the text formats are put together.

A text output is a header, the events of each input, and a closing. Each is compressed by itself, so that the
parts that workers write can be joined as they are. The header is written last, since it holds the totals.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from dimusim.events.io import compression, conversion, hepmc, hepmc2, lhe
from dimusim.events.io.source import LEFT_OUT, EventCounts, Header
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
        if kind == "root":
            optional_import("uproot", "events")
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

    def must_normalize(self, headers: Sequence[Header], is_reweighted: bool) -> bool:
        """Whether the events as they are copied would tell a reader a wrong cross section, or none."""
        return is_reweighted or any((one.dialect == "lhe") != (self.kind == "lhe") for one in headers)

    def opening(self, headers: Sequence[Header], own: Mapping[str, str], norm: lhe.Norm | None) -> str:
        """All before the first event: the inputs' headers, and dimusim's version and `own` texts."""
        filled = [header for header in headers if header.weight_names] or headers
        for number, header in enumerate(headers, 1):
            if (header.other_weights, header.nominal) != (filled[0].other_weights, filled[0].nominal):
                raise InputError(
                    f"input {number} has other weights than the first, and one file can name only one set. "
                    "Propagate it by itself, or write .root or .h5."
                )
        if self.kind == "lhe":
            converted = [one if one.dialect == "lhe" else conversion.lhe_header(one) for one in headers]
            return lhe.joined_header(converted, __version__, own, norm)
        if self.kind == "hepmc2":
            return hepmc2.OPENING
        return hepmc.joined_header([_as_hepmc3(header) for header in headers], __version__, own)

    def events(self, events: Sequence[tuple[int, str]], header: Header, counts: EventCounts) -> str:
        """The events that a block of the input with this `header` has just written, in this format."""
        if self.kind == "lhe":
            is_same = header.dialect == "lhe"
            return "".join(
                text if is_same else conversion.lhe_event(text, header, counts) for _, text in events
            )
        counts.large_numbers += sum(abs(one) > hepmc2.LARGEST_NUMBER for one, _ in events if one != LEFT_OUT)
        texts = [
            conversion.hepmc3_event(number, text, header.weight_names) if header.dialect == "lhe" else text
            for number, text in events
            if number != LEFT_OUT
        ]
        if self.kind == "hepmc2":
            texts = [hepmc2.from_hepmc3(text, header.weight_names) for text in texts]
        return "".join(texts)

    def after_events(self, trailer: str) -> str:
        """What an input has between its last event and its closing tag, such as the end of a group."""
        return trailer.partition(lhe.CLOSING)[0] if self.kind == "lhe" else ""

    def normalized(self, events: IO[bytes], norm: lhe.Norm, has_cross_section: bool) -> Iterator[str]:
        """The events of an unpacked file piece by piece, so that they state their own cross section."""
        end, shift = ("</event>", len("</event>")) if self.kind == "lhe" else ("\nE ", 1)
        text, is_last = "", False
        while not is_last:
            more = events.read(compression.PIECE_BYTES).decode(compression.ENCODING)
            text, is_last = text + more, not more
            cut = len(text) if is_last else text.rfind(end) + shift if end in text else 0
            piece, text = text[:cut], text[cut:]
            if self.kind == "lhe":
                yield lhe.normalized(piece, norm.factor)
            else:
                yield hepmc.with_cross_section(piece, self.kind, *norm[:2]) if has_cross_section else piece

    def closing(self, trailers: Sequence[str], own: Mapping[str, str]) -> str:
        """All after the last event.

        Les Houches files may have comments there, and HepMC2 has no other place.
        """
        if self.kind == "hepmc2":
            return f"{hepmc2.CLOSING}HepMC::IO_GenEvent-COMMENT dimusim {json.dumps(own)}\n\n"
        if self.kind == "hepmc3":
            return hepmc.CLOSING
        after = (trailer.partition(lhe.CLOSING)[2] for trailer in trailers)
        return lhe.CLOSING + ("".join(text for text in after if text.strip()) or "\n")


def _as_hepmc3(header: Header) -> Header:
    return header if header.dialect == "hepmc3" else conversion.hepmc3_header(header)
