"""Atoms with their own momenta and vertices, against a beam, the exact solver and closed forms."""

import numpy as np
import pytest
from scipy import constants, stats

import dimusim
from dimusim.atom.states import state_at
from dimusim.model.outcomes import ABOVE_N_MAX, FIRST_ANNIHILATION, IONIZED, Channels
from dimusim.model.paths import AHEAD, Stack
from dimusim.montecarlo import histories, solver
from dimusim.montecarlo.histories import SourceAtoms, follow
from dimusim.scenario.planning import gather_tables, plan_apparatus, plan_flight
from dimusim.scenario.source import read_source
from helpers import assert_close

COLUMNS = ("sink", "last_state", "layer", "path_um", "collisions", "key")
LAYERS = [("Al", "20 um"), ("vacuum", "3 mm"), ("Pb", "1 um")]


def scenario_of(layers, physics=None, **beam):
    return {
        "beam": beam if "momentum" in beam else {"beta_gamma": 4} | beam,
        "layer": [{"material": material, "thickness": thickness} for material, thickness in layers],
        "physics": {"n_max": 3} | (physics or {}),
        "monte_carlo": {"atoms": 0},
    }


def apparatus_of(scenario, shape="planes", start_um=0.0):
    parsed = read_source(scenario).parse()
    thickness_um = np.array([layer.thickness_um[0] for layer in parsed.layers])
    return plan_apparatus(parsed, Stack(shape, start_um, thickness_um))


def source(beta_gamma, direction=(0, 0, 1), vertex_um=(0, 0, 0)):
    count = len(beta_gamma)
    vectors = (np.broadcast_to(np.array(values, float), (count, 3)) for values in (direction, vertex_um))
    return SourceAtoms(np.arange(count), np.array(beta_gamma, float), *vectors)


def columns(blocks):
    blocks = list(blocks)
    return {name: np.concatenate([getattr(block, name) for block in blocks]) for name in COLUMNS}


def test_along_z_the_histories_are_those_of_a_beam():
    scenario = scenario_of(LAYERS, momentum={"from": "200 MeV", "to": "2 GeV"}, initial="nS")
    parsed, chunks = read_source(scenario).parse(), []
    tallies, _ = solver.simulate(plan_flight(parsed, gather_tables(parsed)), 20_000, 7, 1, chunks.append)
    (events,) = chunks
    (ours,) = follow(apparatus_of(scenario), source(events.beta_gamma), seed=7)
    stays = events.sink != ABOVE_N_MAX  # a beam loses the others
    for name in ("sink", "last_state", "layer", "collisions"):
        assert np.array_equal(getattr(ours, name)[stays, 0], getattr(events, name)[stays])
    assert_close(ours.path_um[stays, 0], events.position_um[stays], rtol=1e-13)
    assert np.all(ours.path_um[~stays, 0] > events.position_um[~stays])
    photons, found = np.zeros_like(tallies.counters[0]), ours.photons
    lines = Channels(3).line(state_at(found.upper)[0], state_at(found.lower)[0])
    is_early = found.path_um <= events.position_um[found.atom]
    np.add.at(photons, (found.layer[is_early], lines[is_early]), 1)
    assert photons.sum() > 100
    assert np.array_equal(photons[:, -3:], tallies.counters[0, :, -3:])


@pytest.mark.parametrize("model", ["born", "eikonal"])
def test_through_the_bore_is_a_flat_stack_there_and_back(model):
    physics, count = {"model": model, "n_max": 2}, 200_000
    apparatus = apparatus_of(scenario_of(LAYERS, physics, lifetime="20 ps"), "cylinders", 500.0)
    (ours,) = follow(apparatus, source([4], (-1, 0, 0), (4521, 0, 9)), seed=1, histories=count)
    gap = [("vacuum", "1 mm")]
    exact = dimusim.run(
        scenario_of([*gap, *LAYERS[::-1], *gap, *LAYERS], physics, lifetime="20 ps")
    ).converged
    faces_um = np.cumsum([0, 1000, 1, 3000, 20, 1000, 20, 3000, 1])
    for key, ends in {
        "ionized": ours.sink == IONIZED,
        "annihilated": ours.sink >= FIRST_ANNIHILATION,
    }.items():
        counts, expected = np.histogram(ours.path_um[ends], faces_um)[0], count * exact.layers[key][0]
        assert np.all(np.abs(counts - expected) <= 4.5 * np.sqrt(expected))
    ended = ours.sink >= 0
    in_layer = np.array([3, 2, 1, 0, AHEAD, 0, 1, 2])[np.searchsorted(faces_um, ours.path_um[ended]) - 1]
    assert np.array_equal(ours.layer[ended], in_layer)
    assert_close(ours.path_um[~ended], faces_um[-1], rtol=1e-14)


@pytest.mark.parametrize(
    ("shape", "vertex_um", "direction", "layer"),
    [
        ("planes", (0, 0, -5), (0, 0, -1), AHEAD),
        ("planes", (0, 0, 5000), (0, 0, 1), 3),
        ("planes", (0, 0, 1000), (1, 0, 0), 1),
        ("cylinders", (0, 0, 0), (0, 0, 1), AHEAD),
        ("cylinders", (5000, -100, 0), (0, 1, 0), 3),
    ],
)
def test_an_atom_that_meets_no_matter_flies_until_it_decays(shape, vertex_um, direction, layer):
    apparatus = apparatus_of(scenario_of(LAYERS, lifetime="2 ps"), shape, 10.0)
    (ours,) = follow(apparatus, source([4], direction, vertex_um), seed=2, histories=5000)
    assert set(ours.layer.ravel()) == {layer}
    assert set(ours.sink.ravel()) == {FIRST_ANNIHILATION}
    assert stats.kstest(ours.path_um[0], "expon", (0, 4 * constants.c * 2e-12 * 1e6)).pvalue > 1e-3


@pytest.mark.parametrize("model", ["born", "eikonal"])
def test_chunks_blocks_and_other_atoms_change_no_bit(model, monkeypatch):
    random, count = np.random.default_rng(4), 300
    direction = random.normal(size=(count, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    atoms = source(10 ** random.uniform(0.2, 3, count), direction, random.normal(0, 2000, (count, 3)))
    scenario = scenario_of(LAYERS, {"model": model, "n_max": 2}, initial="nS")
    whole = columns(follow(apparatus_of(scenario, "cylinders", 100.0), atoms, 5, 2, histories=5))

    monkeypatch.setattr(histories, "BLOCK", 2)
    fastest = np.argsort(atoms.beta_gamma)[::-7]
    few = SourceAtoms(*(values[fastest] for values in atoms))
    apparatus = apparatus_of(scenario, "cylinders", 100.0)
    part = columns(follow(apparatus, few, 5, 2, histories=3))
    assert all(np.array_equal(part[name], whole[name][fastest, :3]) for name in COLUMNS)
    assert not np.isin(columns(follow(apparatus, few, 5, 3))["key"], whole["key"]).any()


@pytest.mark.parametrize("n_max", [1, 2])
def test_an_atom_that_can_never_end_survives(n_max):
    scenario = scenario_of([("vacuum", "1 mm")], {"n_max": n_max}, atom="hydrogen", initial=f"n={n_max}")
    (ours,) = follow(apparatus_of(scenario), source([4], (0, 0, -1), (0, 0, 300)), seed=1, histories=50)
    assert set(ours.sink.ravel()) == {-1}
    assert_close(ours.path_um, 300, rtol=1e-15)
    scenario["monte_carlo"] = {"atoms": 50}
    assert dimusim.run(scenario).monte_carlo.counts("survived") == 50
