from dataclasses import replace

import numpy as np
import pytest

import dimusim
from dimusim.montecarlo import solver
from dimusim.results.yields import pulls
from helpers import OUTCOMES, assert_close, assert_same_yields, foil, stack
from random_scenarios import random_scenario


@pytest.mark.parametrize("seed", range(16))
def test_agrees_with_the_master_equation_on_random_stacks(seed):
    result = dimusim.run(random_scenario(seed))
    exact, counted = result.exact, result.monte_carlo
    assert result.solvers_agree
    assert np.all(sum(counted.counts(key) for key in OUTCOMES) == counted.atoms)
    assert_close(sum(exact[key] for key in OUTCOMES), 1, atol=1e-13)
    for ours, theirs in ((exact, counted), (exact.layers, counted.layers), (exact.depth, counted.depth)):
        for key in ours:
            low, high = theirs.interval(key, confidence=1 - 1e-7)
            assert np.all((low <= ours[key]) & (ours[key] <= high)), key


@pytest.mark.parametrize("seed", [0, 1, 2, 7])
@pytest.mark.slow
def test_threads_and_chunks_change_no_bit(seed, monkeypatch):
    def run(threads):
        return dimusim.run(random_scenario(seed, atoms=200_001), overrides={"monte_carlo.threads": threads})

    single = run(1)
    assert_same_yields(run(3).monte_carlo, single.monte_carlo)
    monkeypatch.setattr(solver, "CHUNK", 777)
    assert_same_yields(run(7).monte_carlo, single.monte_carlo)


@pytest.mark.parametrize("after", [[], [("vacuum", "3 mm"), ("Be", "50 um")]])
def test_a_point_of_a_scan_has_the_histories_of_a_run_of_its_own(after):
    scan = dimusim.run(stack(("Al", ["30 um", "7 um", "90 um"]), *after, atoms=20_000)).monte_carlo
    single = dimusim.run(stack(("Al", "7 um"), *after, atoms=20_000)).monte_carlo
    assert all(scan.counts(key)[1] == single.counts(key)[0] for key in single)


def test_a_disagreement_is_flagged():
    honest, other = (dimusim.run(foil(thickness=size, atoms=1_000_000)) for size in ("20 um", "20.5 um"))
    assert "agrees with the master equation" in honest.summary()
    wrong = replace(honest, monte_carlo=other.monte_carlo)
    assert wrong.solvers_agree is False
    assert "DISAGREEMENT" in wrong.summary()


@pytest.mark.slow
def test_pulls_are_standard_normal_and_neighbouring_seeds_are_independent():
    results = [dimusim.run(foil(thickness="60 um", n_max=3, atoms=5000, seed=seed)) for seed in range(300)]
    values = np.array([pulls(one.exact, one.monte_carlo, "breakup")[0] for one in results])
    assert abs(values.mean()) < 0.2
    assert 0.85 < values.std() < 1.15
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.2
    for key in ("breakup", "2P", "xray:2-1", "constituent_decay"):  # from thousands of counts down to none
        ends = np.array([one.monte_carlo.interval(key) for one in results])[..., 0]
        assert np.mean((ends[:, 0] <= results[0].exact[key]) & (results[0].exact[key] <= ends[:, 1])) > 0.92


def test_unseeded_runs_differ_and_record_their_seed():
    first, second = (dimusim.run(foil(atoms=10_000, seed=None)) for _ in range(2))
    assert first.seed != second.seed
    assert not np.array_equal(first.monte_carlo.depth["1S"], second.monte_carlo.depth["1S"])
    assert_same_yields(dimusim.run(first.scenario).monte_carlo, first.monte_carlo)


def test_no_atoms_leave_the_master_equation_alone():
    result = dimusim.run(foil(atoms=0))
    assert result.monte_carlo is None
    assert result.solvers_agree is None
    assert "Monte Carlo  off" in result.summary()


@pytest.mark.parametrize("seed", [0, 1, 3, 6, 9, 12])
def test_events_add_up_to_the_tallies(seed, tmp_path):
    scenario = random_scenario(seed, atoms=70_000)
    result = dimusim.run(scenario, tmp_path / "out.h5", overrides={"monte_carlo.events": True})
    events, counted, point = (
        dimusim.read_events(tmp_path / "out.h5"),
        result.monte_carlo,
        result.thickness_um.argmax(),
    )
    assert_same_yields(counted, dimusim.run(scenario).monte_carlo)

    survived = events["outcome"] == "survived"
    for state in dimusim.cross_section_table("H", 3).states:
        is_state = np.all(np.transpose([events[name] for name in "nlm"]) == state, axis=1)
        assert np.sum(survived & is_state) == counted.counts(state)[point]
    annihilated_2s = (events["outcome"] == "annihilated") & (events["n"] == 2) & (events["l"] == 0)
    assert annihilated_2s.sum() == counted.counts("annihilated:2S")[point]
    for key in ("ionized", "above_n_max", "annihilated", "constituent_decay"):
        ended = events["outcome"] == key
        by_layer = np.bincount(events["layer"][ended] - 1, minlength=len(scenario["layer"]))
        assert np.array_equal(by_layer, counted.layers.counts(key)[point])
        assert np.array_equal(
            np.histogram(events["position_um"][ended], result.depth_um)[0], counted.depth.counts(key)
        )


def test_events_hold_momenta_and_collisions(tmp_path):
    scenario = foil(atoms=100_000, n_max=1, momentum={"mean": "788 MeV", "sigma": "30 MeV"})
    dimusim.run(scenario, tmp_path / "out.h5", overrides={"monte_carlo.events": True})
    events = dimusim.read_events(tmp_path / "out.h5")
    assert_close([events["momentum_mev"].mean(), events["momentum_mev"].std()], [788, 30], atol=0.4)
    assert np.array_equal(events["collisions"], np.isin(events["outcome"], ["ionized", "above_n_max"]))
    assert np.array_equal(
        dimusim.read_events(tmp_path / "out.h5", 10, 20)["position_um"], events["position_um"][10:20]
    )


def test_an_inner_scan_of_one_repeated_thickness():
    assert dimusim.run(stack(("Al", ["20 um", "20 um"]), ("Al", "100 um"), atoms=10_000)).solvers_agree
