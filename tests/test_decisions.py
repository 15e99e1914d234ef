import math

import numpy as np
import pytest

import dimusim
from dimusim.analysis.thickness_search import ScanSearch
from helpers import ROOT, assert_close, foil, small_scenario, stack

PIONIUM = foil("Ni", "95 um", atom="pionium", momentum="4.7 GeV", initial="nS", produced_in=1)


def test_the_maximum_is_that_of_a_dense_scan():
    optimum = dimusim.optimize(foil(), maximize="2P", materials=["Be", "Pb", "Al"], produced=1e4)
    assert [one.material for one in optimum.candidates] == ["Pb", "Al", "Be"]
    for one in optimum.candidates:
        around = {
            "from": f"{0.98 * one.thickness_um} um",
            "to": f"{1.02 * one.thickness_um} um",
            "points": 401,
        }
        scan = dimusim.run(foil(one.material, around))
        assert_close(one.thickness_um, scan.thickness_um[scan.converged["2P"].argmax()], rtol=2e-4)
        assert_close([one.value, one.expected_counts / 1e4], scan.converged["2P"].max(), rtol=1e-8)
        ends = dimusim.run(foil(one.material, [f"{end} um" for end in one.window_um]))
        assert_close(ends.converged["2P"], 0.95 * one.value, rtol=2e-3)


@pytest.mark.parametrize(("key", "target"), [("breakup", 0.5), ("survived", 0.9), ("2P", 0.03)])
def test_reaching_a_yield_gives_the_least_thickness(key, target):
    best = dimusim.optimize(foil(), reach=(key, target)).best
    result = dimusim.run(foil(thickness=f"{best.thickness_um} um"))
    assert_close(result.converged[key], target, rtol=1e-7)
    assert best.thickness_um < (29 if key == "2P" else 100)


def test_yields_without_a_peak_say_so():
    assert "levels off" in dimusim.optimize(foil(), maximize="breakup").best.remark
    assert "thinner" in dimusim.optimize(foil(), maximize="survived").best.remark
    assert "still rising" in dimusim.optimize(foil(), maximize="2P", between=("1 um", "5 um")).best.remark
    with pytest.raises(dimusim.InputError, match=r"no thickness gives 2P = 0\.5; the nearest is 0\.053"):
        dimusim.optimize(foil(), reach=("2P", 0.5))


@pytest.mark.parametrize("rounding", [-1e-13, 0, 1e-13])
@pytest.mark.parametrize(("power", "end_um", "remark"), [(1, 5, "still rising"), (-1, 1, "thinner")])
def test_a_maximum_at_an_end_of_the_range_is_named_whatever_the_rounding(rounding, power, end_um, remark):
    def yields(thickness_um):  # the solver's last digits depend on where a scan begins and ends
        return thickness_um**power * (1 + rounding * (np.ptp(thickness_um) < 1))

    found = ScanSearch(yields, 1, 5).maximum()
    assert found.thickness_um == end_um
    assert remark in found.remark


def test_a_stack_needs_its_layer_named_and_a_candidate_has_its_own_density():
    scenario = stack(("Al", "5 um"), ("vacuum", "1 mm"), ("Al", "5 um"))
    with pytest.raises(dimusim.InputError, match="2 foils"):
        dimusim.optimize(scenario, maximize="2P")
    best = dimusim.optimize(scenario, maximize="2P", layer=3, materials=["Pb"]).best
    assert_close(best.areal_density_mg_cm2 / best.thickness_um, 1.135, rtol=1e-12)


def test_the_comparison_is_saved_with_the_best_foil(cli, tmp_path):
    candidates = ["-m", "Be,C2H4@0.94 g/cm3", "-m", "Water, Liquid"]
    status, out, _ = cli(
        "optimize", small_scenario(tmp_path), "--maximize", "2P", *candidates, "-o", "best.h5"
    )
    result = dimusim.load("best.h5")
    assert (status, out) == (0, result.optimum.summary() + "\n")
    assert len(result.optimum.candidates) == 3
    assert_close(result.converged["2P"], result.optimum.best.value, rtol=1e-9)


@pytest.mark.parametrize("key", ["breakup", "2P+1", "xray:2-1", "ionized", "n=8"])
def test_budget(key):
    result = dimusim.run(foil(thickness=["5 um", "40 um"], n_max=8, atoms=10_000))
    budget = dimusim.uncertainty_budget(result, key)
    truth = dimusim.run(result.scenario, overrides={"physics.n_max": 14})
    assert np.all(np.abs(budget.value - truth.converged[key]) < budget.truncation)
    assert np.array_equal(budget.statistics, result.monte_carlo.error(key))
    assert np.array_equal(budget.value, result.converged[key])
    assert np.array_equal(budget.truncation, result.converged.error(key))
    assert list(budget.by_screening) == ["moliere", "salvat", "thomas-fermi", "yukawa"]
    assert np.all(budget.screening >= np.abs(budget.by_screening["salvat"] - budget.value))
    assert np.all((budget.screening > 0) & (budget.screening < 0.2 * budget.value))


def test_budget_on_the_command_line(cli, tmp_path):
    cli("run", small_scenario(tmp_path), "-o", "out.h5")
    out = cli("budget", "s.toml", "-k", "2P").out
    assert "statistics  truncation  screening" in out
    assert cli("budget", "out.h5", "-k", "2P").out == out


def test_lifetime_and_its_inverse():
    breakup = dimusim.breakup_against_lifetime(PIONIUM, [2.5, 2.9, 3.5])
    assert breakup[0] < breakup[1] < breakup[2]
    assert_close(breakup[1], dimusim.run(PIONIUM).converged["breakup"][0], 1e-15)  # to the last bit or two
    found = dimusim.lifetime_from_breakup(PIONIUM, breakup[1], np.diff(breakup))
    assert_close(found.lifetime_fs, 2.9, rtol=1e-7)
    assert_close(found[1:], [2.5, 3.5], rtol=1e-3)


def test_a_measurement_that_sets_no_bound():
    assert dimusim.lifetime_from_breakup(PIONIUM, 0.5, 0.5)[1:] == (0, math.inf)
    with pytest.raises(dimusim.InputError, match=r"no lifetime gives 0\.99"):
        dimusim.lifetime_from_breakup(PIONIUM, 0.99)


def test_lifetime_on_the_command_line(cli):
    arguments = "lifetime", ROOT / "scenarios/pionium-nickel.toml"
    arguments += ("--set", 'physics={ model = "born", n_max = 6 }')
    breakup = cli(*arguments, "--at", "3 fs").out.split()[-1]
    assert (
        "1S lifetime: 3 fs, with the interval from 2."
        in cli(*arguments, "--breakup", breakup, "--error", 0.02).out
    )
