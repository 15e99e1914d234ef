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


@inlined
def _passages(
    bounds: Floats,
    volume: int,
    vertex: Floats,
    direction: Floats,
    line: int,
    across: tuple[float, float, float],
) -> tuple[float, float, float, float]:
    """Where a line enters and leaves a volume, before its hole and behind it. Either may be empty."""
    enters, leaves = _between_planes(
        bounds[volume, 2, 0], bounds[volume, 2, 1], vertex[line, 2], direction[line, 2]
    )
    hole_from, hole_to = math.inf, math.inf
    if bounds[volume, 3, 1] < math.inf:
        first, last = _within_radius(bounds[volume, 3, 1], across[0], across[1], across[2])
        enters, leaves = max(enters, first), min(leaves, last)
        first, last = _within_radius(bounds[volume, 3, 0], across[0], across[1], across[2])
        if first < last:
            hole_from, hole_to = first, last
    else:
        for axis in range(2):
            first, last = _between_planes(
                bounds[volume, axis, 0], bounds[volume, axis, 1], vertex[line, axis], direction[line, axis]
            )
            enters, leaves = max(enters, first), min(leaves, last)
    return enters, min(leaves, hole_from), max(enters, hole_to), leaves


@inlined
def _insert(nearest: Floats, held: int, enters: float, leaves: float, volume: int) -> int:
    """Put a passage in its order among the `held` nearest. Returns their new number."""
    row = min(held, len(nearest) - 1)  # the last row takes the one that drops out
    while row > 0 and nearest[row - 1, 0] > enters:
        for column in range(3):
            nearest[row, column] = nearest[row - 1, column]
        row -= 1
    nearest[row, 0], nearest[row, 1], nearest[row, 2] = enters, leaves, volume
    return min(held + 1, len(nearest) - 1)


@scalar_kernel
def find_steps(
    bounds: Floats,
    vertex: Floats,
    direction: Floats,
    from_um: Floats,
    nearest: Floats,
    places: Ints,
    ends: Floats,
) -> None:
    """Fill in `places` and `ends` as `Navigator.steps` gives them, up to where each line leaves the world.

    Each volume is met once for all the steps. `nearest` is room for more passages than there are steps.
    """
    world = len(bounds) - 1
    for line in range(len(from_um)):
        x, y, dx, dy = vertex[line, 0], vertex[line, 1], direction[line, 0], direction[line, 1]
        slope, closest, impact = math.sqrt(dx * dx + dy * dy), 0.0, math.sqrt(x * x + y * y)
        if slope > 0:
            closest, impact = -(x * dx + y * dy) / (slope * slope), abs(x * dy - y * dx) / slope
        here, across, held, ahead = from_um[line], (closest, impact, slope), 0, 0
        for volume in range(world):
            enters, leaves, enters_again, leaves_again = _passages(
                bounds, volume, vertex, direction, line, across
            )
            if max(enters, here) < leaves:
                held = _insert(nearest, held, enters, leaves, volume)
            if max(enters_again, here) < leaves_again:
                held = _insert(nearest, held, enters_again, leaves_again, volume)
        first, last, first_again, last_again = _passages(bounds, world, vertex, direction, line, across)
        if here >= last:
            first, last = first_again, last_again
        for step in range(places.shape[1]):
            if not first <= here < last:
                break
            while ahead < held and nearest[ahead, 1] <= here:
                ahead += 1
            place, end = world, min(nearest[ahead, 0], last) if ahead < held else last
            if end <= here:
                place, end = int(nearest[ahead, 2]), nearest[ahead, 1]
            places[line, step], ends[line, step], here = place, end, end
