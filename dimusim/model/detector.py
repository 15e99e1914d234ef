"""A detector as a geometry: a bounded world of named volumes, through which a navigator finds the way."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dimusim.model.paths import Segments
from dimusim.support import limits
from dimusim.support.arrays import Flags, Floats, Ints

LEFT_THE_WORLD, STUCK = -1, -2  # in the place of a volume


class Navigator(Protocol):
    def steps(self, vertex_um: Floats, direction: Floats, from_um: Floats, count: int) -> tuple[Ints, Floats]:
        """The segments that follow `from_um` on some lines: their volumes and ends, as [line, count].

        The ends are distances from the vertex, and rise. After the last volume come LEFT_THE_WORLD or STUCK.
        """


@dataclass(frozen=True, eq=False)
class Detector:
    """Its volumes are a scenario's places, as layers otherwise are. The last is the world."""

    names: tuple[str, ...]
    navigator: Navigator
    extents_um: tuple[Floats, Floats]  # [volume, 2] of z and of the radius. Each holds its volume, if loosely
    resolved: dict[str, Any]  # the tables [geometry] and [[volume]] that give it again
    description: str
    files: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class DetectorPaths:
    """A `Geometry`.

    Every atom takes one segment at each step, so its segments do not depend on other atoms.
    """

    navigator: Navigator
    medium_of_place: Ints

    @classmethod
    def of(cls, detector: Detector, fillings: Sequence[object]) -> "DetectorPaths":
        """Volumes with equal fillings are crossed together, in the medium of the first of them."""
        first: dict[object, int] = {}
        return cls(detector.navigator, np.array([first.setdefault(one, i) for i, one in enumerate(fillings)]))

    @property
    def last_place(self) -> int:
        return len(self.medium_of_place) - 1

    def paths_out_um(self, vertex_um: Floats, direction: Floats, place: Ints) -> Floats:
        """See `Geometry`."""
        places, ends_um = self.navigator.steps(vertex_um, direction, np.zeros(len(place)), 1)
        return np.where(places[:, 0] == place, ends_um[:, 0], 0)

    def segments(self, vertex_um: Floats, direction: Floats, is_flying: Flags) -> Iterator[Segments]:
        """See `Geometry`. A flight ends where it leaves the world."""
        rows, reached_um, step = np.flatnonzero(is_flying), np.zeros(len(vertex_um)), 0
        while len(rows) and step < limits.SEGMENTS:
            # Looking ahead spares calls on a long flight, and wastes at most a quarter of its steps.
            count = min(1 + step // 4, 64)
            places, ends_um = self.navigator.steps(vertex_um[rows], direction[rows], reached_um[rows], count)
            own = np.arange(len(rows))
            for place, end_um in zip(places.T, ends_um.T, strict=True):
                is_lost = (place[own] == STUCK) | (
                    (place[own] == LEFT_THE_WORLD) & (reached_um[rows[own]] == 0)
                )
                if is_lost.any():
                    yield _lost(rows[own[is_lost]])
                own = own[place[own] >= 0]
                media = self.medium_of_place[place[own]]
                order = np.argsort(media, kind="stable")
                for group in (
                    np.split(own[order], np.flatnonzero(np.diff(media[order])) + 1) if len(own) else ()
                ):
                    medium, length_um = (
                        int(self.medium_of_place[place[group[0]]]),
                        end_um[group] - reached_um[rows[group]],
                    )
                    yield Segments(rows[group], length_um, medium, place[group], step)
                reached_um[rows[own]] = end_um[own]
                own, step = own[is_flying[rows[own]]], step + 1
            rows = rows[own]
        if len(rows):
            yield _lost(rows)


def _lost(rows: Ints) -> Segments:
    return Segments(rows, np.zeros(len(rows)), 0, 0, 0, is_lost=True)
