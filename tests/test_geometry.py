"""Paths through planes and cylinders, against ray tracing with 60 digits."""

from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dimusim.model.paths import AHEAD, Stack
from helpers import assert_close

THICKNESS_UM = np.array([3.0, 0.0, 0.5, 2.0])


def flight(geometry, vertex, direction):
    """[(layer, path)], with a turning layer's halves joined; and whether it leaves by the last face."""
    vertex, direction = np.array([vertex], float), np.array([direction], float) / np.linalg.norm(direction)
    legs = []
    for leg in geometry.segments(vertex, direction, np.ones(len(vertex), bool)):
        earlier = legs.pop()[1] if legs and legs[-1][0] == leg.place else 0
        legs.append((leg.place, earlier + leg.length_um[0]))
    return legs, bool(geometry.reaches_last_face(vertex, direction)[0])


def traced(geometry, vertex, direction):
    """The same, from all the points at which the line meets a face."""
    with mpmath.workdps(60):
        (x, y, z), (dx, dy, dz) = map(mpmath.mpf, vertex), mpmath.matrix(direction) / mpmath.norm(direction)
        faces = [geometry.start_um + mpmath.fsum(geometry.thickness_um[:i]) for i in range(5)]
        if geometry.shape == "planes":
            meets = [(face - z) / dz for face in faces if dz]
        else:
            a, b = dx**2 + dy**2, x * dx + y * dy
            squares = [b**2 - a * (x**2 + y**2 - face**2) for face in faces if a]
            meets = [(sign * mpmath.sqrt(s) - b) / a for s in squares if s > 0 for sign in (-1, 1)]
        legs = []
        for start, end in pairwise([0, *sorted({s for s in meets if s > 1e-40}), mpmath.inf]):
            s = (start + end) / 2 if end < mpmath.inf else start + 1
            place = z + s * dz if geometry.shape == "planes" else mpmath.hypot(x + s * dx, y + s * dy)
            legs.append((sum(face <= place for face in faces) - 1, float(end - start)))
    leaves = len(legs) > 1 and legs[-1][0] == len(geometry.thickness_um)
    return legs[:-1] if leaves else legs, leaves


def assert_as_traced(geometry, vertex, direction, rtol):
    (ours, leaves), (theirs, should_leave) = (f(geometry, vertex, direction) for f in (flight, traced))
    assert ([layer for layer, _ in ours], leaves) == ([layer for layer, _ in theirs], should_leave)
    assert_close([path for _, path in ours], [path for _, path in theirs], rtol=rtol)


@pytest.mark.parametrize("shape", ["planes", "cylinders"])
@given(st.integers(0, 2**32), st.sampled_from([0.0, 2.0]))
def test_random_flights(shape, seed, start_um):
    random = np.random.default_rng(seed)
    for vertex, direction in zip(random.normal(2, 4, (5, 3)), random.normal(size=(5, 3)), strict=True):
        assert_as_traced(Stack(shape, start_um, THICKNESS_UM), vertex.tolist(), direction.tolist(), 1e-10)


@pytest.mark.parametrize("shape", ["planes", "cylinders"])
@pytest.mark.parametrize("place", [0, 1, 2, 3, 5, 6, 9])  # 2 and 5 are faces
@pytest.mark.parametrize("direction", [[0, 0, 1], [0, 0, -1], [1, 0, 0], [-1, 0, 0], [0, 1, 0]])
def test_flights_along_the_axes_and_from_faces(shape, place, direction):
    assert_as_traced(Stack(shape, 2.0, THICKNESS_UM), [place, 0, place], direction, 1e-14)


@pytest.mark.parametrize(
    ("shape", "vertex", "direction"),
    [
        ("planes", [0, 0, 0], [1, 0, 1e-12]),
        ("planes", [0, 0, 2e7], [1, 2, -3]),
        ("cylinders", [0, 0, 0], [1e-11, 0, 1]),
        ("cylinders", [3e6, 4e6, 0], [-1, -0.5, 7]),
        ("cylinders", [1e7 - 1, 0, 0], [1e-6, 1, 0]),
        ("cylinders", [2e7, 3e6, 0], [-1, 0, 0]),
    ],
)
def test_thin_layers_far_out_and_grazing_flights_keep_their_digits(shape, vertex, direction):
    geometry = Stack(shape, 1e7, np.array([1e-6, 1e-4, 0, 1e-5]))
    (ours, _), (theirs, _) = flight(geometry, vertex, direction), traced(geometry, vertex, direction)
    in_stack = [[path for layer, path in legs if AHEAD < layer < 4] for legs in (ours, theirs)]
    assert len(in_stack[1]) >= 3
    assert_close(*in_stack, rtol=1e-9)


def test_an_atom_on_the_last_face_has_left_through_it():
    assert flight(Stack("planes", 0.0, np.zeros(1)), [0, 0, 0], [0, 0, 1]) == ([], True)


def test_each_leg_has_random_numbers_of_its_own():
    vertex, direction = np.array([[20.0, 0, 0]] * 2), np.array([[-1.0, 0, 0], [1, 0, 0]])
    legs = list(Stack("cylinders", 2.0, np.ones(3)).segments(vertex, direction, np.ones(len(vertex), bool)))
    assert [leg.place for leg in legs] == [3, 2, 1, 0, AHEAD, AHEAD, 0, 1, 2, 3]
    assert len({leg.number for leg in legs}) == len(legs)
