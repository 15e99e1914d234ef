"""The path of each atom: the segments of its straight flight, each with a medium, a length and a place.

A `Geometry` cuts flights into `Segments`, and one Monte Carlo flies them. The geometry here is a `Stack` of
planes or cylinders. Its faces are surfaces of one coordinate: z, or the distance from the z axis. Along a
straight line that coordinate falls, or rises, or first falls and then rises. So every flight is a part of one
sequence: inwards through the layers from the last to the first, and outwards again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from dimusim.matter.composition import Material
from dimusim.model.fields import Field
from dimusim.model.medium import Medium
from dimusim.model.processes import FreeAtom
from dimusim.support.arrays import Flags, Floats, Ints

AHEAD = -1  # as a layer: the vacuum ahead of the stack, or in its bore. That beyond it follows the last layer


class Segments(NamedTuple):
    """The next segment of some atoms' flights, all in one medium."""

    rows: Ints  # of these atoms, rising
    length_um: Floats  # of each; above 0, and infinite if it never leaves
    medium: int  # among the apparatus's
    # Where that is, for all or for each: a volume; or a layer from 0, AHEAD, or the number of layers for all
    # beyond.
    place: int | Ints
    number: int  # it chooses the random numbers, so no two segments of one flight may share it
    may_turn_back: bool = True  # or else only this medium and later ones lie ahead
    is_lost: bool = (
        False  # no segment at all: the geometry cannot follow these atoms, which count as survived
    )


def paths_by_place_um(
    geometry: "Geometry", vertex_um: Floats, direction: Floats
) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
    """The rows, places, starts and ends of all segments of some lines, as distances from their vertices."""
    reached_um = np.zeros(len(vertex_um))
    for one in geometry.segments(vertex_um, direction, np.ones(len(vertex_um), bool)):
        if not one.is_lost:
            start_um = reached_um[one.rows]
            reached_um[one.rows] += one.length_um
            yield one.rows, np.broadcast_to(one.place, one.rows.shape), start_um, reached_um[one.rows]


class Geometry(Protocol):
    @property
    def last_place(self) -> int:
        """The place that a survivor is given."""

    def paths_out_um(self, vertex_um: Floats, direction: Floats, place: Ints) -> Floats:
        """How far each line runs in the place that its vertex lies in."""

    def segments(self, vertex_um: Floats, direction: Floats, is_flying: Flags) -> Iterator[Segments]:
        """The flights from vertices [N, 3] along unit vectors [N, 3], each in its order and without gaps.

        Between two segments the caller clears `is_flying` for the atoms that have ended. They get no more.
        """


@dataclass(frozen=True, eq=False)
class Apparatus:
    """What the Monte Carlo needs to fly atoms of one kind, which bring their own momenta and vertices."""

    geometry: Geometry
    initial: Floats  # as in `Flight`
    atom: FreeAtom
    is_coherent: bool
    fillings: Sequence[tuple[Material, Field | None]]  # of each of the geometry's media
    nodes: Callable[[Material, float], Floats]
    """The rising 1/beta^2 at which a material has tables, up to this value or beyond.

    Born's model has just 1.
    """
    medium_at: Callable[[Material, float], Medium]
    """With the tables of one of those nodes, and without a field."""


@dataclass(frozen=True, eq=False)
class Stack:
    """Layers with no gaps between them, and vacuum outside. A face belongs to the layer after it.

    Its media are those of the layers, and last the vacuum outside.
    """

    shape: str  # "planes", normal to z; or "cylinders", about the z axis
    start_um: float  # the z or the radius of the first face
    thickness_um: Floats  # of each layer

    @cached_property
    def faces_um(self) -> Floats:
        """The z or the radius of each layer's first face, and of the last face."""
        return self.start_um + np.concatenate([[0], np.cumsum(self.thickness_um)])

    def reaches_last_face(self, vertex_um: Floats, direction: Floats) -> Flags:
        """Whether each flight leaves the stack outwards through its last face."""
        return self._lines(vertex_um, direction).rises_through(self.faces_um[-1])

    @property
    def last_place(self) -> int:
        return len(self.thickness_um) - 1

    def segments(self, vertex_um: Floats, direction: Floats, is_flying: Flags) -> Iterator[Segments]:
        """See `Geometry`. A flight ends if it leaves through the last face. Any other never does."""
        beyond = len(self.thickness_um)
        for number, layer, length_um in self._passages(self._lines(vertex_um, direction)):
            if len(rows := np.flatnonzero((length_um > 0) & is_flying)):
                medium = beyond if layer == AHEAD else layer
                yield Segments(rows, length_um[rows], medium, layer, number, may_turn_back=number != medium)

    def paths_out_um(self, vertex_um: Floats, direction: Floats, place: Ints) -> Floats:
        """See `Geometry`. The places must be layers."""
        lines = self._lines(vertex_um, direction)
        slab = _Slab(self.faces_um[place], self.faces_um[place + 1], self.thickness_um[place])
        turns_inside = ~lines.is_falling | lines.turns_above(slab.low_um)
        return _falling_path_um(lines, slab) + np.where(turns_inside, _rising_path_um(lines, slab), 0)

    def _passages(self, lines: "_Lines") -> Iterator[tuple[int, int, Floats]]:
        """(number, layer, each line's path there). Outwards the number is the layer, as for a beam."""
        beyond = len(self.thickness_um)
        faces = [lines.lowest_um, *self.faces_um.tolist(), np.inf]
        widths = [faces[1] - faces[0], *self.thickness_um.tolist(), np.inf]
        slabs = {i: _Slab(faces[i + 1], faces[i + 2], widths[i + 1]) for i in range(AHEAD, beyond + 1)}
        if lines.is_falling.any():
            for layer in reversed(slabs):
                yield beyond + 3 + layer, layer, _falling_path_um(lines, slabs[layer])
        for layer, slab in slabs.items():
            path_um = _rising_path_um(lines, slab)
            if layer == beyond:
                path_um[lines.rises_through(slab.low_um)] = 0
            yield beyond + 1 if layer == AHEAD else layer, layer, path_um

    def _lines(self, vertex_um: Floats, direction: Floats) -> "_Lines":
        if self.shape == "cylinders":
            return _AcrossCylinders(vertex_um, direction)
        return _AcrossPlanes(vertex_um, direction)


class _Slab(NamedTuple):
    low_um: Any  # for all lines, or for each
    high_um: Any
    width_um: Any  # as given: the difference of the faces has lost digits if the layer is thin and far out


class _AcrossPlanes:
    """Lines in terms of z."""

    lowest_um = -np.inf

    def __init__(self, vertex_um: Floats, direction: Floats) -> None:
        self.start_um, self.slope = vertex_um[:, 2], np.abs(direction[:, 2])
        self.is_falling, self.is_rising = direction[:, 2] < 0, direction[:, 2] > 0

    def rises_through(self, face_um: float) -> Flags:
        return self.is_rising & (self.start_um <= face_um)

    def turns_above(self, face_um: Floats) -> Flags:
        return np.zeros(len(self.start_um), bool)

    def path_um(self, low_um: Floats | float, high_um: Floats | float, width_um: Floats) -> Floats:
        return width_um / self.slope


class _AcrossCylinders:
    """Lines in terms of the radius r, seen along z.

    A line with the impact parameter p meets the radius r at h(r) = sqrt(r^2 - p^2) from its closest approach.
    """

    lowest_um = 0.0

    def __init__(self, vertex_um: Floats, direction: Floats) -> None:
        (x, y, _), (dx, dy, _) = vertex_um.T, direction.T
        self.start_um, self.slope = np.hypot(x, y), np.hypot(dx, dy)
        self.is_rising = self.slope > 0  # sooner or later
        dx, dy = (values / np.where(self.is_rising, self.slope, 1) for values in (dx, dy))
        self._impact_um, self._past_closest_um = np.abs(x * dy - y * dx), x * dx + y * dy
        self.is_falling = self._past_closest_um < 0

    def rises_through(self, face_um: float) -> Flags:
        return self.is_rising & ((self.start_um <= face_um) | (self.is_falling & (self._impact_um < face_um)))

    def turns_above(self, face_um: Floats) -> Flags:
        return self._impact_um >= face_um

    def path_um(self, low_um: Floats | float, high_um: Floats | float, width_um: Floats) -> Floats:
        """h(high) - h(low), as (high^2 - low^2) / (h(high) + h(low)), which keeps a thin layer's digits."""
        near, far = self._half_chord_um(low_um), self._half_chord_um(high_um)
        is_whole = (near > 0) & np.isfinite(far)
        return np.where(is_whole, width_um * (low_um + high_um) / (near + far), far) / self.slope

    def _half_chord_um(self, radius_um: Floats | float) -> Floats:
        """h(r), or 0 if the line stays outside. From the vertex outwards, grazing costs no digits."""
        outside = (radius_um - self.start_um) * (radius_um + self.start_um) + self._past_closest_um**2
        inside = (radius_um - self._impact_um) * (radius_um + self._impact_um)
        return np.sqrt(np.where(radius_um >= self.start_um, outside, np.maximum(inside, 0)))


_Lines = _AcrossPlanes | _AcrossCylinders


def _falling_path_um(lines: _Lines, slab: _Slab) -> Floats:
    """The path in a slab while the coordinate falls."""
    is_inside = lines.start_um < slab.high_um
    high_um = np.where(is_inside, lines.start_um, slab.high_um)
    width_um = np.where(is_inside, lines.start_um - slab.low_um, slab.width_um)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(lines.is_falling & (width_um > 0), lines.path_um(slab.low_um, high_um, width_um), 0)


def _rising_path_um(lines: _Lines, slab: _Slab) -> Floats:
    """The path in a slab while the coordinate rises, or stays as it is."""
    starts_above_low = ~lines.is_falling & (lines.start_um > slab.low_um)
    low_um = np.where(starts_above_low, lines.start_um, slab.low_um)
    width_um = np.where(starts_above_low, slab.high_um - lines.start_um, slab.width_um)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        path_um = np.where(lines.is_rising & (width_um > 0), lines.path_um(low_um, slab.high_um, width_um), 0)
    is_inside = (slab.low_um <= lines.start_um) & (lines.start_um < slab.high_um)
    path_um[is_inside & ~lines.is_rising & ~lines.is_falling] = np.inf
    return path_um
