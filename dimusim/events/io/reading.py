"""Opening an input, whose format is told from its content."""

import re
from pathlib import Path

from dimusim.events.io.compression import TextFile
from dimusim.events.io.csv_file import CsvFile
from dimusim.events.io.hepmc import HepmcFile
from dimusim.events.io.lhe import LheFile
from dimusim.events.io.other_formats import refuse_other_formats
from dimusim.events.io.root import RootFile
from dimusim.events.io.source import DamageError, EventCounts, EventSource, ReadOptions
from dimusim.events.io.text_events import refusal
from dimusim.support.errors import InputError, located
from dimusim.support.files import require_file

_FORMATS = "Name a Les Houches, HepMC, ROOT or CSV file"
_CODES_SHOWN = 30


def open_events(path: Path, selection: ReadOptions) -> EventSource:
    """A reader that has checked the file's header and its first event."""
    require_file(path)
    if not path.is_file():
        raise InputError(
            f"{path}: is a pipe or a device, which cannot be read twice. Save it to a file first."
        )
    file = TextFile(path)
    try:
        beginning = file.beginning()
    except DamageError as damage:
        raise refusal(path, "event 1, or the header before it", damage) from None
    if not beginning.strip():
        raise InputError(f"{path}: is empty. {_FORMATS}.")
    if beginning.startswith("root\0"):
        if file.method is not None:
            raise InputError(f"{path}: is a ROOT file packed with {file.method}. Unpack it first.")
        return RootFile(path, selection)
    mark = re.search("<LesHouchesEvents|HepMC::Asciiv3|HepMC::IO_GenEvent", beginning)
    if mark is None:
        with located(path):
            refuse_other_formats(path, beginning)
    if beginning.startswith("\x89HDF"):
        raise InputError(f"{path}: is an HDF5 file, which holds no generator's events. {_FORMATS}.")
    if beginning[257:262] == "ustar" or beginning.startswith("PK\3\4"):
        raise InputError(f"{path}: is an archive. Unpack it, and name the files in it.")
    # The first mark counts: a header may quote that of the file from which it was translated.
    if mark is not None:
        if mark[0] == "<LesHouchesEvents":
            return LheFile(file, selection)
        return HepmcFile(file, selection, version=3 if mark[0] == "HepMC::Asciiv3" else 2)
    if re.search(r"(?m)^\s*<(event|init)[\s>]", beginning):
        missing = "<LesHouchesEvents>" + " and the <init> block" * ("<init" not in beginning)
        raise InputError(
            f"{path}: holds Les Houches events, but lacks {missing} before them. Copy those from the "
            "generator's file, and end it with </LesHouchesEvents>."
        )
    if "\0" in beginning[:200] or beginning.lstrip().startswith("HepMC::"):
        raise InputError(f"{path}: is damaged before event 1, or in a format that is not read. {_FORMATS}.")
    return CsvFile(file, selection)


def no_atoms(counts: EventCounts, selection: ReadOptions) -> InputError:
    """The refusal of an input that has been read without meeting an atom."""
    if not counts.codes:
        return InputError("holds no events, or none with particles. Name another file.")
    rarest = sorted(counts.codes, key=lambda code: (-abs(code) // 10**6, counts.codes[code]))[:_CODES_SHOWN]
    listed = ", ".join(
        f"{code} ({counts.codes[code]:,}x)" for code in sorted(rarest, key=lambda c: (abs(c), -c))
    )
    more = len(counts.codes) - len(rarest)
    has = f"It has the codes {listed}" + f", and {more} others" * bool(more)
    if not selection.codes:
        return InputError(f"beam.particle is missing, which tells the atoms from the rest. {has}. Name one.")
    if selection.has_parents:
        return InputError(
            f"holds no parent with the code {selection.codes[0]}. {has}. Check production.parent."
        )
    wanted = " or ".join(map(str, selection.codes))
    return InputError(
        f"holds no outgoing particle with the code {wanted}. {has}. Set beam.particle to the atoms'."
        + ' If a table\'s column of statuses means something else, set events.columns.status = "none".'
        * any(code in counts.codes for code in selection.codes)
    )
