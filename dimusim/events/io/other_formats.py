"""Formats that generators write and dimusim does not read: how to know each, and how to convert it."""

import re
from contextlib import suppress
from pathlib import Path

import h5py

from dimusim.support.errors import InputError

_CONVERTER = "Convert it with HepMC3's converter: convert_example.exe -i {} -o hepmc3 IN OUT.hepmc3."
_MENDS = {
    "HEPEVT": _CONVERTER.format("hpe"),
    "HepMC3's ROOT": _CONVERTER.format("treeroot") + " For a file without a tree, use -i root.",
    "HepMC3's protobuf": _CONVERTER.format("auto"),
    "STARlight's own": "Let STARlight write HepMC3: build it with -DENABLE_HEPMC3=ON.",
    "LHEH5": 'Convert it to Les Houches with pylhe: pylhe.LHEFile.fromfile(IN).tofile("OUT.lhe").',
    "Parquet": "Save it as CSV, as with pandas.read_parquet(IN).to_csv(OUT).",
}
_SIGNS = {
    "HepMC3's protobuf": r"\Ahmpb",
    "Parquet": r"\APAR1",
    "STARlight's own": r"(?m)^(CONFIG_OPT|BEAM_1|EVENT): ",
    # A line that counts the particles, and then each one's status, code and relatives before its momentum.
    "HEPEVT": r"\A\s*(E\s+)?(\d+[ \t]+)?\d+[ \t]*\n\s*(-?\d+\s+){4,7}(\S*\d\S*\s+){4}",
}


def other_format(name: str) -> InputError:
    return InputError(f"is in {name} format, which dimusim does not read. {_MENDS[name]}")


def refuse_other_formats(path: Path, beginning: str) -> None:
    """Raises InputError if the file, which begins so, is in one of them."""
    if beginning.startswith("\x89HDF"):
        with suppress(OSError), h5py.File(path, "r", locking=False) as file:
            if "init" in file and {"particle", "particles"} & set(file):
                raise other_format("LHEH5")
    for name, sign in _SIGNS.items():
        if re.search(sign, beginning):
            raise other_format(name)
