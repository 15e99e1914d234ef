"""The error of a converged yield. Each fitted number is held by a case that goes wrong without it.

The truths in error_model_cases.json are the same scenarios at `truth_n_max`.
"""

import json

import numpy as np
import pytest

import dimusim
from dimusim.exact import limit
from dimusim.results import converged
from helpers import DATA, assert_close, foil, stack

CASES = json.loads((DATA / "error_model_cases.json").read_text())
WITHOUT = {  # the value that turns each number off
    "_USUAL_N_MAX": 1,
    "_LARGE_ATOM_A0": np.inf,
    "_SUMS_OF_A_LARGE_ATOM": 0,
    "_RAREST_OUTCOME": 1e-300,
    "_ANNIHILATION_FACTOR": 1,
    "_SLOW_DECAY": 1e-300,
    "_BEYOND_FINE": 0,
    "_ERROR_OF_EVEN_STEPS": 0,
    "_ERROR_IN_FIELDS": 0,
    "_unfollowed_odd_atoms": lambda *_: 0,
}
NARROWING = ("_LARGE_ATOM_A0", "_RAREST_OUTCOME", "_SLOW_DECAY")  # these keep an error from being too wide


def value_and_error(case, n_max):
    settings = {"physics.n_max": n_max, "monte_carlo.atoms": 0, "output.depth_bins": 1}
    found = dimusim.run(case["scenario"], overrides=settings).converged
    found, place = (found, 0) if case["layer"] is None else (found.layers, (0, case["layer"]))
    return found[case["key"]][place], found.error(case["key"])[place]


def turn_off(name, monkeypatch):
    table, _, share = name.partition(".")
    if share:  # a special case falls back to the usual share, and that is halved
        usual = getattr(limit._USUAL, share) / (2 if table == "_USUAL" else 1)
        monkeypatch.setattr(limit, table, getattr(limit, table)._replace(**{share: usual}))
    else:
        monkeypatch.setattr(limit if hasattr(limit, name) else converged, name, WITHOUT[name])


@pytest.mark.parametrize("name", CASES)
def test_each_fitted_number_is_needed(name, monkeypatch):
    case = CASES[name]
    value, error = value_and_error(case, case["n_max"])
    assert abs(value - case["truth"]) < error
    turn_off(name, monkeypatch)
    value, other_error = value_and_error(case, case["n_max"])
    assert other_error > 2 * error if name in NARROWING else abs(value - case["truth"]) > other_error


def test_no_share_is_without_its_case():
    tables = {name: one for name, one in vars(limit).items() if isinstance(one, limit.ErrorShares)}
    own = {
        f"{name}.{share}"
        for name, table in tables.items()
        for share, value in table._asdict().items()
        if name == "_USUAL" or value != getattr(limit._USUAL, share)
    }
    assert own | set(WITHOUT) == set(CASES)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["_USUAL.sums", "_BEAM_NOT_IN_S.sums", "_ERROR_IN_FIELDS"])
def test_the_stored_truths_are_those_of_a_high_n_max(name):
    assert_close(value_and_error(CASES[name], CASES[name]["truth_n_max"])[0], CASES[name]["truth"], rtol=1e-5)


def test_no_error_is_below_what_the_tables_are_good_for():
    found = dimusim.run(foil("Al", "1 nm")).converged
    assert_close(found.error("2P"), 1e-5 * found["2P"] + 1e-11, rtol=1e-2)


def test_the_error_of_a_late_layer_counts_only_the_atoms_that_reach_it():
    beam = {"initial": "nS", "energy": "43.7 GeV", "produced_in": "all"}
    scenario = stack(*[("Li", "4 mm"), ("vacuum", "20 mm")] * 10, **beam) | {"output": {"depth_bins": 1}}
    ours, truth = (dimusim.run(scenario, overrides={"physics.n_max": n}).converged.layers for n in (6, 10))
    assert_close(ours["breakup"][0, 18], truth["breakup"][0, 18], atol=1e-6)
    assert ours.error("breakup")[0, 18] < 2.5e-4
    for key in ("breakup", "annihilated"):
        assert np.all(np.abs(ours[key] - truth[key]) <= ours.error(key))


def magnet(thickness, field="3.8 T"):
    return {"material": "vacuum", "thickness": thickness, "magnetic_field": field}


BROAD = foil(n_max=4, initial="nS", momentum={"from": "10 GeV", "to": "100 GeV"})


@pytest.mark.parametrize("scan", [False, True])
def test_splitting_a_gap_changes_nothing(scan):
    foils = [{"material": "Al", "thickness": "5 um"}]
    whole = dimusim.run(BROAD | {"layer": [magnet(["1 m", "0.9 m"] if scan else "1 m"), *foils]})
    parts = [magnet("0.3 m"), magnet(["0.2 m", "0.1 m"] if scan else "0.2 m"), magnet("0.5 m")]
    split = dimusim.run(BROAD | {"layer": [*parts, *foils]})
    for key in ("2S", "3P", "breakup", "annihilated", "xray:2-1"):
        # The rule for the spectrum may stop at another order, since the parts have counters of their own.
        assert np.all(np.abs(split.converged[key] - whole.converged[key]) < 0.5 * whole.converged.error(key))
    first = dimusim.run(BROAD | {"layer": parts[:1]}).converged["annihilated"]
    assert_close(split.converged.layers["annihilated"][0, 0], first[0], rtol=1e-4)


@pytest.mark.slow
def test_the_error_holds_what_the_rule_for_the_spectrum_leaves():
    """Two fields that a foil parts. The truth is a plain rule of high order, at the same n_max."""
    from dimusim.exact import solver
    from dimusim.scenario.planning import gather_tables, plan_flight
    from dimusim.scenario.source import read_source

    layers = [magnet("0.5 m"), {"material": "Be", "thickness": "1 nm"}, magnet("0.5 m")]
    scenario = BROAD | {"layer": layers, "physics": {"n_max": 2}, "output": {"depth_bins": 1}}
    scenario["beam"] = BROAD["beam"] | {"initial": "2S"}
    result, parsed = dimusim.run(scenario), read_source(scenario).parse()
    space = solver.state_space(plan_flight(parsed, gather_tables(parsed)))
    truth = solver.integrate(space, 1000, dephased=False).populations[0, 1]
    assert abs(result.converged["2S"][0] - truth) < result.converged.error("2S")[0] < 0.03 * truth
    assert result.converged.error("2S")[0] > 0.1 * result.spectrum_error > 1e-6


@pytest.mark.parametrize("born_inside", [False, True])
def test_a_scan_point_in_a_field_does_not_depend_on_the_others(born_inside):
    beam = foil(n_max=4, initial="nS", **({"produced_in": 1} if born_inside else {}))
    lengths = ["1 um", "10 m", "0 um", "3 mm"]
    scan = dimusim.run(beam | {"layer": [magnet(lengths, "5 T")]}).converged
    for point, length in enumerate(lengths):
        single = dimusim.run(beam | {"layer": [magnet(length, "5 T")]}).converged
        for key in ("breakup", "annihilated", "excited"):
            assert_close(scan[key][point], single[key][0], rtol=1e-8, atol=1e-13)
    assert_close(scan["breakup"][0], 1.02e-3, rtol=0.005)
