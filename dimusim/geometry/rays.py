"""Straight lines through the shapes of `volumes.py`.

Every face is found as a distance from the line's own vertex. So two volumes that touch agree on their face to
the last bit, and a step never stalls.
"""

import math

from dimusim.support.arrays import Floats, Ints
from dimusim.support.jit import inlined, scalar_kernel


@inlined
def _between_planes(low: float, high: float, start: float, slope: float) -> tuple[float, float]:
    if slope == 0:
        return (-math.inf, math.inf) if low <= start < high else (math.inf, -math.inf)
    first, second = (low - start) / slope, (high - start) / slope
    return min(first, second), max(first, second)


@inlined
def _within_radius(radius: float, closest: float, impact: float, slope: float) -> tuple[float, float]:
    """For a line that comes closest to the z axis, to `impact`, at the distance `closest`."""
    if impact >= radius:
        return math.inf, -math.inf
    half = math.sqrt((radius - impact) * (radius + impact)) / slope if slope > 0 else math.inf
    return closest - half, closest + half


@scalar_kernel
def find_steps(
    bounds: Floats, vertex: Floats, direction: Floats, from_um: Floats, places: Ints, ends: Floats
) -> None:
    """Fill in `places` and `ends` as `Navigator.steps` gives them, up to where each line leaves the world."""
    world = len(bounds) - 1
    for line in range(len(from_um)):
        x, y, dx, dy = vertex[line, 0], vertex[line, 1], direction[line, 0], direction[line, 1]
        slope, closest, impact = math.sqrt(dx * dx + dy * dy), 0.0, math.sqrt(x * x + y * y)
        if slope > 0:
            closest, impact = -(x * dx + y * dy) / (slope * slope), abs(x * dy - y * dx) / slope
        here = from_um[line]
        for step in range(places.shape[1]):
            place, end = world, math.inf
            for volume in range(world, -1, -1):
                enters, leaves = _between_planes(
                    bounds[volume, 2, 0], bounds[volume, 2, 1], vertex[line, 2], direction[line, 2]
                )
                hole_from, hole_to = math.inf, -math.inf
                if bounds[volume, 3, 1] < math.inf:
                    first, last = _within_radius(bounds[volume, 3, 1], closest, impact, slope)
                    enters, leaves = max(enters, first), min(leaves, last)
                    hole_from, hole_to = _within_radius(bounds[volume, 3, 0], closest, impact, slope)
                else:
                    for axis in range(2):
                        first, last = _between_planes(
                            bounds[volume, axis, 0],
                            bounds[volume, axis, 1],
                            vertex[line, axis],
                            direction[line, axis],
                        )
                        enters, leaves = max(enters, first), min(leaves, last)
                if max(enters, here) < hole_from:
                    leaves = min(leaves, hole_from)
                else:
                    enters = max(enters, hole_to)
                is_inside = enters <= here < leaves
                if volume == world:
                    end = leaves
                    if not is_inside:
                        place = -1
                        break
                elif is_inside:
                    place, end = volume, leaves
                    break
                elif here < enters < leaves:
                    end = min(end, enters)
            if place < 0:
                break
            places[line, step], ends[line, step], here = place, end, end
