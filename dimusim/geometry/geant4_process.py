"""The process in which Geant4 reads a GDML file and navigates it.

Geant4 aborts on a bad file, so it runs apart. It is run as a script, and imports nothing of dimusim. It reads
pickled requests from its standard input, and answers on its standard output. What Geant4 prints goes to its
standard error. Lengths are in mm.
"""

import os
import pickle
import sys
from typing import Any

import numpy as np

LEFT_THE_WORLD, STUCK = -1, -2
_ENDLESS_MM = 1e30
_LEAST_STEP_MM, _MOST_PUSHES = 1e-8, 40  # a ray that does not move is pushed, each time further


class Geometry:
    def __init__(self, path: str) -> None:
        import geant4_pybind as geant4

        self._geant4, self._parser = geant4, geant4.G4GDMLParser()
        self._parser.Read(path, False)  # without validation, which would fetch the schema
        self._world = self._parser.GetWorldVolume()
        if self._world is None:
            sys.exit("it names no world volume")
        geant4.G4GeometryManager.GetInstance().CloseGeometry(True)
        self._navigator = geant4.G4Navigator()
        self._navigator.SetWorldVolume(self._world)
        self._navigator.SetPushVerbosity(False)
        self._place_of: dict[int, int] = {}
        self.places = self._logical_volumes()

    def _logical_volumes(self) -> list[tuple[str, str, Any]]:
        """Each that is placed, by name and material, with the world last."""
        waiting, found = [self._world.GetLogicalVolume()], dict[int, Any]()
        while waiting:
            if (volume := waiting.pop()).GetInstanceID() not in found:
                found[volume.GetInstanceID()] = volume
                waiting += [volume.GetDaughter(i).GetLogicalVolume() for i in range(volume.GetNoDaughters())]
        world = self._world.GetLogicalVolume().GetInstanceID()
        places: dict[tuple[str, str, Any], int] = {}
        for number in sorted(found, key=lambda number: (number == world, number)):
            if (material := found[number].GetMaterial()) is None:
                sys.exit(f"the volume {found[number].GetName()} has no material")
            place = found[number].GetName(), material.GetName(), self._contents(material)
            self._place_of[number] = places.setdefault(place, len(places))
        return list(places)

    def _contents(self, material: Any) -> Any:
        """The density in g/cm3, and each element's Z, molar mass in g and share of the mass."""
        unit, shares = self._geant4, list(material.GetFractionVector())
        elements = [material.GetElement(i) for i in range(material.GetNumberOfElements())]
        parts = [
            (one.GetZ(), one.GetA() / (unit.g / unit.mole), w)
            for one, w in zip(elements, shares, strict=True)
        ]
        return material.GetDensity() / (unit.g / unit.cm3), tuple(parts)

    def bounds_mm(self) -> list[list[float]]:
        """The lowest and the highest corner of a box around the world."""
        corners = self._geant4.G4ThreeVector(), self._geant4.G4ThreeVector()
        self._world.GetLogicalVolume().GetSolid().BoundingLimits(*corners)
        return [[one.x, one.y, one.z] for one in corners]

    def steps(self, vertex: Any, direction: Any, reached: Any, count: int) -> tuple[Any, Any]:
        """As `Navigator.steps`."""
        vector, place_of, navigator = self._geant4.G4ThreeVector, self._place_of, self._navigator
        locate, compute_step, outside = (
            navigator.LocateGlobalPointAndSetup,
            navigator.ComputeStep,
            self._geant4.kOutside,
        )
        world, places, ends = self._world.GetLogicalVolume().GetSolid(), [], []
        for (x, y, z), (u, v, w), here in zip(
            vertex.tolist(), direction.tolist(), reached.tolist(), strict=True
        ):
            along, found, pushes, ending, is_known = vector(u, v, w), 0, 0, LEFT_THE_WORLD, False
            while found < count:
                point = vector(x + here * u, y + here * v, z + here * w)
                if (volume := locate(point, along, is_known, False)) is None:
                    break
                if here == 0 and world.Inside(point) == outside:
                    break
                if (
                    step := compute_step(point, along, _ENDLESS_MM, 0.0)
                ) >= _ENDLESS_MM or pushes > _MOST_PUSHES:
                    ending = STUCK
                    break
                if is_known := step >= _LEAST_STEP_MM:
                    here, found, pushes = here + step, found + 1, 0
                    places.append(place_of[volume.GetLogicalVolume().GetInstanceID()])
                    ends.append(here)
                    if found < count:
                        navigator.SetGeometricallyLimitedStep()
                else:
                    here, pushes = here + _LEAST_STEP_MM * 1.3**pushes, pushes + 1
            if found < count:
                places += [ending] * (count - found)
                ends += [here] * (count - found)
        return np.reshape(places, (-1, count)), np.reshape(ends, (-1, count))


def serve(path: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    geometry = Geometry(path)
    answer: Any = geometry.places, geometry.bounds_mm()
    while True:
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()
        try:
            answer = geometry.steps(*pickle.load(sys.stdin.buffer))
        except EOFError:
            os._exit(0)  # Geant4's own clean-up is slow, and may crash


if __name__ == "__main__":
    if sys.platform != "win32":
        import resource
        import signal

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    serve(sys.argv[1])
