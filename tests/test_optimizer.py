"""The optimiser on plateaus and repeated groups, and what the analyses say beside their numbers."""

import math
import warnings
from dataclasses import replace

import pytest

import dimusim
from dimusim.analysis.optimization import varied_layers
from dimusim.analysis.thickness_search import PointSearch
from dimusim.analysis.variations import Variations
from dimusim.plots.choices import _smooth
from dimusim.scenario.source import read_source
from helpers import assert_close, foil, series_limit, small_scenario


def group(thickness="5 um", material="Al"):
    layers = [{"material": material, "thickness": thickness}, {"material": "vacuum", "thickness": "1 mm"}]
    return foil() | {"layer": [{"repeat": 4, "layers": layers}]}


def test_the_optimiser_and_its_budget_agree_on_ionized():
    optimum = dimusim.optimize(foil(n_max=10), reach=("ionized", 0.5), between=("10 um", "1 mm"))
    assert_close(series_limit(foil(thickness=f"{optimum.best.thickness_um} um"), "breakup"), 0.5, atol=1e-4)
    assert_close(optimum.best.thickness_um, 70.22, atol=0.02)
    assert_close(optimum.budget.value, 0.5, rtol=1e-8)


@pytest.mark.parametrize("between", [("500 um", "1 m"), ("5 mm", "1 m"), ("1 um", "1 m")])
def test_a_plateau_gives_its_height(between):
    best = dimusim.optimize(foil(), maximize="breakup", between=between).best
    there, thickest = dimusim.run(foil(thickness=[f"{best.thickness_um} um", "1 m"])).converged["breakup"]
    assert_close([best.value, there], thickest, rtol=1.1e-6)


@pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")
def test_plateaus_are_ranked_by_their_height():
    optimum = dimusim.optimize(foil(), maximize="breakup", materials=["Ni", "Pb"], between=("1 um", "80 um"))
    assert [one.material for one in optimum.candidates] == ["Pb", "Ni"]
    assert_close([one.value for one in optimum.candidates], [0.9979, 0.9930], atol=1e-4)


def test_a_peak_next_to_an_end_of_the_range_is_found():
    peak = dimusim.optimize(foil(), maximize="2P", between=("10 um", "100 um")).best.thickness_um
    for between in ((f"{0.99 * peak} um", "1 m"), ("1 nm", f"{1.01 * peak} um")):
        assert_close(dimusim.optimize(foil(), maximize="2P", between=between).best.thickness_um, peak, 2e-4)


@pytest.mark.slow
def test_the_foils_of_a_group_are_varied_together(tmp_path):
    options = {"materials": ["Be"], "between": ("3 um", "300 um")}
    optimum = dimusim.optimize(group(), tmp_path / "best.h5", maximize="2P", **options)
    best = optimum.best
    assert optimum.layers == dimusim.load(tmp_path / "best.h5").optimum.layers == (1, 3, 5, 7)
    assert "4 x " in optimum.summary()

    def yield_at(thickness_um):
        return dimusim.run(group(f"{thickness_um} um", "Be")).converged["2P"][0]

    assert_close(yield_at(best.thickness_um), best.value, rtol=1e-9)
    assert max(yield_at(factor * best.thickness_um) for factor in (0.999, 1.001)) < best.value
    assert_close([yield_at(end) for end in best.window_um], 0.95 * best.value, rtol=1e-7)


@pytest.mark.parametrize(
    ("choice", "layers"),
    [
        (3, [3]),
        ("3", [3]),
        ([1, 5], [1, 5]),
        ("5,1", [1, 5]),
        ("all", [1, 3, 5, 7, 9]),
        ("layer.1", [1, 3, 5, 7]),
        ("layer.1.layers.2", [2, 4, 6, 8]),
        ("layer.2", [9]),
    ],
)
def test_ways_to_name_the_layers(choice, layers):
    scenario = read_source(group() | {"layer": [*group()["layer"], *foil()["layer"]]}).parse()
    assert [i + 1 for i in varied_layers(scenario, choice)] == layers
    with pytest.raises(dimusim.InputError, match=r"5 foils.*--layer layer\.1\.layers\.1 for all"):
        varied_layers(scenario, None)


def test_one_foil_of_a_group_is_still_varied_alone():
    optimum = dimusim.optimize(group(), reach=("breakup", 0.3), layer=3, between=("3 um", "300 um"))
    assert optimum.layers == (3,)
    assert "Only layer 3 was varied" in optimum.summary()


ANALYSES = {
    "budget": lambda scenario: dimusim.uncertainty_budget(scenario),
    "optimize": lambda scenario: dimusim.optimize(scenario, reach=("breakup", 0.3), between=("1 nm", "1 mm")),
    "table": lambda scenario: dimusim.breakup_against_lifetime(scenario, [3.0]),
    "inverse": lambda scenario: dimusim.lifetime_from_breakup(scenario, 0.01),
}


def warnings_of(work, scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(scenario)
    return sorted(str(one.message) for one in caught)


@pytest.mark.parametrize("analysis", ANALYSES)
def test_an_analysis_gives_the_warnings_of_a_run(analysis):
    scenario = foil("Pb", "0.1 um", n_max=2, momentum="50 MeV") | {"sweep": {"beam.spin": ["para"]}}
    expected = warnings_of(dimusim.run, scenario)
    assert len(expected) >= 4
    of_the_budget = "The part for"  # a part that it can only estimate
    found = [text for text in warnings_of(ANALYSES[analysis], scenario) if not text.startswith(of_the_budget)]
    assert found == expected


@pytest.mark.parametrize(
    "command",
    [["budget"], ["optimize", "--maximize", "2P"], ["lifetime", "--at", "1 ps", "--breakup", "0.05"]],
)
def test_a_command_gives_each_warning_once_and_what_is_left_out(cli, tmp_path, command):
    settings = "--set", "layer.1={ material = 'Pb', thickness = '1 um' }", "--set", "physics.n_max=3"
    status, out, err = cli(command[0], small_scenario(tmp_path), *command[1:], *settings)
    assert (status, (out + err).count("Z alpha / beta"), err.count("Z alpha / beta")) == (0, 1, 1)
    assert "Left out: multi-photon exchange" in out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")
def test_a_foil_behind_a_field_is_optimised_for_a_spectrum():
    """Such a flight is also solved with fewer shells, whose propagators must be kept apart."""

    def stack(thickness):
        scenario = foil(n_max=5, momentum={"from": "780 MeV", "to": "790 MeV"}, initial="2S")
        magnet = {"material": "vacuum", "thickness": "0.1 mm", "magnetic_field": ["0 T", "0.1 T", "0 T"]}
        return scenario | {"layer": [magnet, {"material": "Al", "thickness": thickness}]}

    best = dimusim.optimize(stack("1 um"), reach=("breakup", 0.1), layer=2, between=("1 um", "30 um")).best
    assert_close(dimusim.run(stack(f"{best.thickness_um} um")).converged["breakup"], 0.1, rtol=1e-6)


@pytest.mark.parametrize("coherence", [False, True])
def test_variations_that_share_their_work_give_what_each_gives_alone(coherence):
    """With a source that changes with depth, and often enough for the gaps to get their own matrices."""
    given = dimusim.example("lithium-events") | {"physics": {"n_max": 3, "coherence": coherence}}
    base, foils, shared = read_source(given).parse(), range(0, 20, 2), Variations()
    other_gap = base.with_thickness([1], 5e3)
    lighter = base.with_layers({0: replace(base.layers[0], material=base.layers[1].material)})
    trials = [base.with_thickness(foils, um) for um in (300, 4e3, 20, 9e3, 70, 1e3, 2e3, 5e2)]
    for trial in (*trials, other_gap, base.with_lifetime(3e-12), base, base.with_beta_gamma(50)):
        found, alone = shared.converged(trial), Variations().converged(trial)
        for key in ("signal:gaps", "breakup", "2P"):
            assert_close(found[key], alone[key], rtol=1e-8)
    assert not lighter.has_rates_of(base)


CURVES = {  # each with its peak at 30 um
    "smooth": lambda x: x * math.exp(-x / 30),
    "narrow": lambda x: math.exp(-4 * math.log(x / 30) ** 2),
    "with a kink": lambda x: min(x / 30, (30 / x) ** 0.3),
}


@pytest.mark.parametrize("shape", CURVES)
def test_a_search_by_points_finds_peak_window_and_crossing(shape):
    curve = CURVES[shape]
    found = PointSearch(curve, 1e-3, 1e7).maximum()
    assert_close(found.thickness_um, 30, rtol=2e-5)
    assert_close([curve(end) for end in found.window_um], 0.95 * found.value, rtol=1e-8)
    least = PointSearch(curve, 1e-3, 1e7).crossing(0.01 * found.value).thickness_um
    assert least < 30
    assert_close(curve(least), 0.01 * found.value, rtol=1e-8)


def test_a_smooth_peak_takes_few_solutions():
    search = PointSearch(lambda x: x / (1 + x / 30) ** 2, 1e-3, 1e7)
    search.maximum()
    assert search.curve().shape[1] < 40


def test_a_curve_of_few_points_is_drawn_between_them():
    def curve(x):
        return x / (1 + x / 30) ** 2

    search = PointSearch(curve, 1e-3, 1e7)
    top = search.maximum().value
    x, y = _smooth(*search.curve())
    assert len(x) > 400
    assert_close(y, curve(x), atol=0.003 * top)
    assert 0 <= y.min() < y.max() <= top
