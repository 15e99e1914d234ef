"""The short cuts that only a high n_max takes, held to the plain ways on small systems."""

import numpy as np
import pytest

import dimusim
from dimusim.collisions import born
from dimusim.collisions.table import build_tables, with_ionization
from dimusim.cross_sections import make_collision
from dimusim.exact import exponential, limit
from dimusim.exact.solver import state_space
from dimusim.montecarlo import jumps
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from helpers import assert_close, foil


def flight_of(scenario):
    parsed = read_source(scenario).parse()
    return plan_flight(parsed, gather_tables(parsed))


@pytest.mark.parametrize(("target", "options"), [("Al", {}), ("Pb", {"atom": "pi-K"})])
def test_ionization_in_single_precision_against_single_states(target, options):
    collision = make_collision(target, options)
    table = with_ionization(collision, build_tables(collision, 15))
    states = dimusim.cross_section_table(target, 15, **options).states
    for state in [(1, 0, 0), (9, 4, 2), (15, 0, 0), (15, 7, 3), (15, 14, 14)]:
        row, alone = states.index(state), dimusim.ionization_cross_section(state, target, **options)
        assert_close(table.ionization[row], alone, atol=1e-6 * table.total[row])


def test_a_born_table_is_the_same_on_all_cores(monkeypatch):
    collision = make_collision("Al", {})
    alone = build_tables(collision, 6).transitions
    monkeypatch.setattr(born, "_LARGEST_ON_ONE_THREAD", 0)
    for name, values in vars(build_tables(collision, 6).transitions).items():
        assert np.array_equal(values, getattr(alone, name))


def test_the_shells_above_n_max_are_the_same_on_all_cores(monkeypatch):
    alone = dimusim.run(foil()).converged
    monkeypatch.setattr(limit, "_LARGEST_ON_ONE_THREAD", 0)
    together = dimusim.run(foil()).converged
    for key in ("breakup", "survived", "2P"):
        assert_close([together[key], together.error(key)], [alone[key], alone.error(key)])


@pytest.mark.parametrize(
    ("scenario", "unknowns"),
    [
        (foil(), 1 + 28),  # the source, and the states of odd l with m >= 0
        (foil(initial="2P+1"), 1 + 47),
        (foil("Pb", physics={"model": "eikonal"}), 1 + 56),  # even steps in l: nothing is eliminated
    ],
)
def test_eliminating_even_l_solves_the_same_system(scenario, unknowns, monkeypatch):
    flight, sizes, lu = flight_of(scenario), [], exponential._lu
    monkeypatch.setattr(exponential, "_lu", lambda matrix: sizes.append(len(matrix)) or lu(matrix))
    space = state_space(flight)
    generator, active = space.generator(flight.media[0], 3.0), space.layout.active
    v = np.random.default_rng(1).random(active)
    solved = exponential.factorise(generator, space.layout, 50.0)(v)
    assert_close(solved, np.linalg.solve(np.eye(active) - 50 * generator[:active], v), rtol=1e-12)
    assert sizes == [unknowns]


@pytest.mark.parametrize("beta_gamma", [3.0, None])
def test_a_jump_table_does_not_depend_on_how_many_rows_are_made_at_once(beta_gamma, monkeypatch):
    flight = flight_of(foil())
    whole = jumps.jump_table(flight.media[0], beta_gamma)
    monkeypatch.setattr(jumps, "_ROWS_AT_ONCE", 8)
    for ours, theirs in zip(jumps.jump_table(flight.media[0], beta_gamma), whole, strict=True):
        assert np.array_equal(ours, theirs)
