"""A detector from a GDML file, by Geant4's own parser and navigator, which run in `geant4_process.py`."""

import importlib.util
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import periodictable

from dimusim.geometry.gdml_parts import local_parts
from dimusim.matter.composition import VACUUM, Material
from dimusim.matter.elements import Nuclide
from dimusim.support.arrays import Floats, Ints
from dimusim.support.constants import UM_PER_MM
from dimusim.support.errors import InputError, located, missing_extra

THINNEST_G_CM3 = 1e-10  # a km of a thinner gas breaks up fewer than one 1S atom in a thousand
_SAME_MASS = 0.002  # tables of the elements' molar masses differ by less
_PATIENCE_S, _PATIENCE_PER_STEP_S = 600, 0.01  # a thousand times what a step takes


@dataclass(frozen=True, eq=False)
class GdmlFile:
    """A `Navigator`. It can be sent to a worker, which then starts a Geant4 of its own."""

    path: Path
    parts: tuple[Path, ...]  # the file, and those that it includes

    @classmethod
    def of(cls, path: Path) -> "GdmlFile":
        if importlib.util.find_spec("geant4_pybind") is None:  # not imported: it may ask to download data
            raise missing_extra("geant4-pybind", "gdml")
        return cls(path, local_parts(path))

    def places(self) -> list[tuple[str, Material]]:
        """The name and the material of each logical volume, with the world last."""
        with located(self.path):
            return [(name, _material(*material)) for name, *material in self._process().places]

    def bounds_um(self) -> Floats:
        """[2, 3]: the corners of a box around the world."""
        return np.array(self._process().bounds_mm) * UM_PER_MM

    def steps(self, vertex_um: Floats, direction: Floats, from_um: Floats, count: int) -> tuple[Ints, Floats]:
        request = vertex_um / UM_PER_MM, direction, from_um / UM_PER_MM, count
        places, ends_mm = self._process().ask(
            request, _PATIENCE_S + _PATIENCE_PER_STEP_S * count * len(from_um)
        )
        return places, ends_mm * UM_PER_MM

    def _process(self) -> "_Geant4":
        with _starting:
            state = os.getpid(), *((one.stat().st_mtime_ns, one.stat().st_size) for one in self.parts)
            if not (process := _running(self.path, state)).is_alive:
                _running.cache_clear()
                process = _running(self.path, state)
        return process


class _Geant4:
    def __init__(self, path: Path, _state: object) -> None:
        self._path, self._lock = path, threading.Lock()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        # With a folder for its data sets, which are not needed, the import neither asks nor downloads.
        environment = {
            **os.environ,
            "GEANT4_DATA_DIR": tempfile.gettempdir(),
            "CI": "",
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._child = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("geant4_process.py")), str(path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            cwd=path.parent,
            env=environment,
        )
        weakref.finalize(self, _stop, self._child, self._log)
        self.places, self.bounds_mm = self.ask(None, _PATIENCE_S)

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def ask(self, request: object, patience_s: float) -> Any:
        assert self._child.stdin is not None
        assert self._child.stdout is not None
        with self._lock:
            (watchdog := threading.Timer(patience_s, self._child.kill)).start()
            try:
                if request is not None:
                    pickle.dump(request, self._child.stdin, pickle.HIGHEST_PROTOCOL)
                    self._child.stdin.flush()
                return pickle.load(self._child.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self._child.wait()
                work = "read" if request is None else "navigate"
                raise InputError(
                    f"{self._path}: Geant4 cannot {work} it: {self._reason()}. Mend the file."
                ) from None
            except BaseException:  # after Ctrl-C, an answer would be left for the next question
                self._child.kill()
                self._child.wait()
                raise
            finally:
                watchdog.cancel()

    def _reason(self) -> str:
        self._log.seek(max(self._log.seek(0, os.SEEK_END) - 20_000, 0))
        text = self._log.read().decode(errors="replace")
        stated = re.findall(r"(?s)issued by : [^\n]*\n(.*?)\*\*\* Fatal", text)
        lines = [
            line
            for line in text.splitlines()
            if line.strip() and not re.match("G4GDML: Read|Stripping", line)
        ]
        reason = stated[-1] if stated else lines[-1] if lines else "it crashed or hung, and gave no reason"
        return " ".join(reason.split())[:500].rstrip(".!")


def _stop(child: subprocess.Popen[bytes], log: Any) -> None:
    with suppress(OSError), child, log:
        child.kill()


_starting = threading.Lock()
_running = lru_cache(maxsize=2)(_Geant4)


@cache
def _material(name: str, contents: tuple[float, tuple[tuple[float, float, float], ...]]) -> Material:
    """With as many atoms of each element in a cm^3 as Geant4 has."""
    density_g_cm3, elements = contents
    if density_g_cm3 < THINNEST_G_CM3:
        return VACUUM
    grams: dict[Nuclide, float] = {}
    for z, molar_mass_g, share in (one for one in elements if one[2] > 0):
        if not 1 <= round(z) <= 118:
            raise InputError(f"the material {name} has Z = {z:g}. Give it real elements.")
        for nuclide, atoms in _nuclides(round(z), molar_mass_g):
            grams[nuclide] = grams.get(nuclide, 0) + share * atoms * nuclide.molar_mass_g / molar_mass_g
    total = sum(grams.values())
    rounded = [f"{name}: Z = {z:g} is rounded." for z, _, _ in elements if z % 1]
    nuclides = tuple((one, grams[one] / total) for one in sorted(grams))
    return Material(name, nuclides, density_g_cm3 * total, warnings=tuple(rounded))


def _nuclides(z: int, molar_mass_g: float) -> list[tuple[Nuclide, float]]:
    """The natural element, or else the isotopes on either side of this mass, with their shares."""
    if abs(Nuclide(z).molar_mass_g / molar_mass_g - 1) < _SAME_MASS:
        return [(Nuclide(z), 1.0)]
    isotopes = [Nuclide(z, number) for number in sorted(periodictable.elements[z].isotopes)]
    place = np.interp(molar_mass_g, [one.molar_mass_g for one in isotopes], np.arange(len(isotopes)))
    shares = 1 - np.abs(np.round(place, 2) - np.arange(len(isotopes)))
    return [(one, float(share)) for one, share in zip(isotopes, shares, strict=True) if share > 0]
