"""The Monte Carlo of events follows atoms above n_max, and so is the second solver of `converged`."""

import numpy as np
import pytest
from scipy import stats

import dimusim
from dimusim.atom.states import state_at, state_index
from helpers import OUTCOMES, assert_close, foil
from random_scenarios import random_coherent_scenario, random_scenario

KEYS = (*OUTCOMES, "excited", "1S", "2P", "n=3", "xray:2-1", "annihilated:2S")


def layer(material, thickness, **field):
    return {"material": material, "thickness": thickness, **field}


def propagated(scenario, atoms, histories=1, momentum_mev=788.0):
    source = {"momentum_mev": np.tile([0, 0, momentum_mev], (atoms, 1))}
    return dimusim.propagate(scenario, source, overrides={"monte_carlo.histories": histories})


def assert_meets_converged(scenario, histories):
    """To a tenth of what the cut at n_max changes, beyond the statistics."""
    result, found = dimusim.run(scenario), propagated(scenario, 2000, histories // 2000).yields
    for key in KEYS:
        limit, bias = result.converged[key][0], abs(result.converged[key] - result.exact[key])[0]
        assert abs(found[key] - limit) < 0.1 * bias + 4 * found.error(key), key
    assert found["above_n_max"] == 0
    limit, bias = result.converged.layers["breakup"][0], result.exact.layers["above_n_max"][0]
    assert np.all(
        np.abs(found.layers["breakup"] - limit) < 0.1 * bias.max() + 4 * found.layers.error("breakup")
    )


MAGNET = layer("vacuum", "1 m", magnetic_field="2 T")
STACKS = {
    "a foil": [layer("Al", "20 um")],
    "a long gap": [layer("Al", "30 um"), layer("vacuum", "10 m"), layer("Al", "5 um")],
    "a split magnet": [layer("Al", "30 um"), MAGNET, MAGNET, layer("Al", "5 um")],
    "a field that ionises": [layer("Al", "30 um"), layer("vacuum", "2 mm", magnetic_field="1000 T")],
}


@pytest.mark.parametrize("name", STACKS)
def test_yields_meet_the_limit(name):
    assert_meets_converged(foil(n_max=3, initial="nS") | {"layer": STACKS[name]}, 400_000)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_yields_meet_the_limit_in_random_stacks(seed):
    scenario = (random_coherent_scenario if seed % 3 else random_scenario)(seed, atoms=0, n_max=4)
    scenario["beam"] = {k: v for k, v in scenario["beam"].items() if k != "produced_in"} | {
        "momentum": "788 MeV"
    }
    for one in scenario["layer"]:
        one.pop("angle", None)
        one["thickness"] = one["thickness"] if isinstance(one["thickness"], str) else one["thickness"][0]
    assert_meets_converged(scenario, 1_000_000)


def test_the_tail_of_ns_annihilates_far_out_and_leaves_its_own_products():
    out = propagated(foil("vacuum", "10 km", n_max=4, initial="nS"), 300_000)
    assert abs(out.yields["constituent_decay"] - 1.3e-4) < 4 * out.yields.error("constituent_decay") < 1e-4
    atoms = out.atoms
    is_high = (atoms["n"] > 4) & (atoms["outcome"] == "annihilated")
    assert is_high.sum() > 3000
    assert not atoms["l"][is_high].any()
    assert set(out.products["pdg_id"][is_high[out.products["atom"]]]) == {11, -11}
    assert_close(out.yields["annihilated"], np.mean(atoms["outcome"] == "annihilated"), rtol=1e-12)


def test_a_high_s_level_lives_n_cubed_times_as_long():
    """A lifetime this short leaves radiation no time. Up to n_max + 3 the grid has every shell."""
    scenario = foil("vacuum", "1 km", n_max=2, initial="nS", atom="pionium", lifetime="1e-18 s")
    atoms = propagated(scenario, 100_000, momentum_mev=2 * 139.57039).atoms
    path_um = atoms["end_um"][atoms["n"] == 5, 2]
    assert stats.binomtest(len(path_um), 100_000, 5**-3 / 1.2020569).pvalue > 1e-3
    assert stats.kstest(path_um, "expon", (0, 5**3 * 2.99792458e-4)).pvalue > 1e-3


def test_a_pair_has_the_momentum_of_the_shell_that_it_came_from():
    atoms = propagated(foil("Al", "100 um", n_max=3), 100_000).atoms
    k = np.linalg.norm(atoms["relative_momentum_mev"], axis=1)
    is_pair = atoms["outcome"] == "ionized"
    assert np.all((np.abs(atoms["m"]) <= atoms["l"]) & (atoms["l"] < atoms["n"]))
    medians = [np.median(k[is_pair & (low <= atoms["n"]) & (atoms["n"] < 2 * low)]) for low in (2, 5, 12, 30)]
    assert np.all(np.diff(np.log(medians)) < -0.4)


def test_a_state_is_found_again_from_its_number():
    n = np.repeat(np.arange(1, 1001), 2)
    l = (n - 1) * np.tile([0, 1], 1000)
    assert np.array_equal(state_at(state_index(n, l, l)), [n, l, l])
