"""The whole budget: its parts, its total, and what it does past the corrections' limits."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dimusim
from dimusim.analysis.budget import INTERFERENCE
from helpers import assert_close, foil, stack
from random_scenarios import random_scenario

pytestmark = pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")

FULL = {"physics.preset": "full"}
NO_ATOMS = {"monte_carlo.atoms": 0}
CORRECTIONS = {
    "multi-photon exchange": {"physics.model": "eikonal"},
    "target electrons": {"physics.target_electrons": True},
    "interference": {"physics.coherence": True},
}


def converged(scenario, key, overrides=None):
    return dimusim.run(scenario, overrides=overrides).converged[key]


@pytest.fixture(scope="module")
def lead():
    scenario = foil("Pb", ["1 um", "0 um", "4 um"], n_max=4) | {"uncertainty": {"layer.1.thickness": "2 %"}}
    return scenario, dimusim.uncertainty_budget(scenario)


def test_each_correction_is_the_change_that_it_makes(lead):
    scenario, budget = lead
    for name, setting in CORRECTIONS.items():
        assert_close(budget.parts[name], np.abs(converged(scenario, "breakup", setting) - budget.value), 1e-9)
    assert_close(budget.full_value, converged(scenario, "breakup", FULL), rtol=1e-12)


def test_the_total_is_the_sum_in_quadrature(lead):
    _, budget = lead
    assert list(budget.parts) == [
        *("truncation", "screening", *CORRECTIONS, "corrections together", "lifetime", "layer.1.thickness")
    ]
    assert list(budget.origins) == list(budget.parts)
    assert_close(budget.total**2, sum(part**2 for part in budget.parts.values()), rtol=1e-14)
    assert np.array_equal(budget.parts["screening"], budget.screening)


def test_the_shift_to_the_full_physics_is_shown_apart_with_its_sign(lead):
    scenario, budget = lead
    shift = converged(scenario, "breakup", FULL) - budget.value
    assert_close(budget.shift_to_full_physics, shift, rtol=1e-9)
    assert shift[0] < 0  # in lead, multi-photon exchange and Salvat's screening both lower the breakup
    assert f"Known shift to the full physics: {shift[budget.total.argmax()]:+.2e} (-" in budget.summary()
    # Such shifts add linearly, so the parts in quadrature fall short, and the total needs its padding.
    apart = np.hypot.reduce([budget.parts[name][0] for name in ("truncation", "screening", *CORRECTIONS)])
    assert apart < -shift[0] < budget.total[0] < -1.2 * shift[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_total_covers_the_full_physics(seed):
    """The full physics is taken at another n_max, so that the budget has not seen its value."""
    scenario = random_scenario(seed, atoms=0, n_max=5)
    scenario["beam"]["momentum"] = ["500 MeV", "3 GeV"][seed % 2]
    result = dimusim.run(scenario)
    full = dimusim.run(scenario, overrides=FULL | {"physics.n_max": 8}).converged
    keys = ["survived", "annihilated", "excited", "1S", "2P", "3P", "4F", "xray:2-1"]
    for key in ["breakup", *np.random.default_rng(seed).choice(keys, 2, replace=False)]:
        budget = dimusim.uncertainty_budget(result, key)
        assert np.all(np.abs(full[key] - budget.value) <= budget.total), key


def test_the_full_preset_is_judged_among_self_consistent_atoms():
    scenario = foil("Be", "100 um", n_max=4, physics={"preset": "full"})
    budget = dimusim.uncertainty_budget(scenario)
    assert list(budget.parts) == ["truncation", "screening", "lifetime"]
    assert list(budget.by_screening) == ["salvat", "hartree-fock"]
    other = converged(scenario, "breakup", {"physics.screening": "hartree-fock"})
    assert_close(budget.screening, np.abs(other - budget.value), rtol=1e-9)
    assert budget.full_value is None


def test_the_cruder_screenings_are_listed_without_interference_but_not_counted():
    physics = {"model": "eikonal", "target_electrons": True, "screening": "salvat"}
    budget = dimusim.uncertainty_budget(foil("Be", "100 um", n_max=2, physics=physics))
    assert {"moliere", "thomas-fermi", "yukawa"} < budget.by_screening.keys()
    assert_close(budget.screening, np.abs(budget.by_screening["hartree-fock"] - budget.value))


def test_the_lifetime_in_vacuum_has_its_closed_form():
    """A survival S = exp(-x / c tau) becomes S^(1 / (1 +- share))."""
    gap = foil("vacuum", "10 um", n_max=2, atom="pi-K", momentum="5 GeV")
    for table, name, share in (
        ({}, "lifetime", 0.4 / 3.7),
        ({"beam.lifetime": "0.37 fs"}, "beam.lifetime", 0.1),
    ):
        budget = dimusim.uncertainty_budget(gap | {"uncertainty": table}, "survived")
        shifts = [abs(budget.value ** (1 / (1 + step)) - budget.value) for step in (-share, share)]
        assert_close(budget.parts[name], np.maximum(*shifts), rtol=1e-5)
        assert [part for part in budget.parts if "lifetime" in part] == [name]


def test_an_atom_without_a_predicted_lifetime_has_no_such_part():
    own = {"masses": ["100 MeV", "200 MeV"]}
    budget = dimusim.uncertainty_budget(foil("vacuum", "1 mm", n_max=2, atom=own, lifetime="1 ps"))
    assert "lifetime" not in budget.parts
    assert any("taken as exact" in note for note in budget.notes)


def test_past_the_eikonal_limit_the_part_is_estimated_and_says_so():
    slow = foil("Pb", "0.05 um", n_max=3, momentum="60 MeV")  # Z alpha / beta = 2.2
    with pytest.warns(dimusim.ModelWarning, match="multi-photon exchange cannot be calculated: Z alpha"):
        budget = dimusim.uncertainty_budget(slow)
    assert budget.full_value is None
    assert "estimate" in budget.origins["multi-photon exchange"]
    # Just inside the limit the true change is known, and the estimate must be of its size.
    inside = foil("Pb", "0.05 um", n_max=3, momentum="68 MeV")
    true_share = 1 - converged(inside, "breakup", CORRECTIONS["multi-photon exchange"]) / converged(
        inside, "breakup"
    )
    assert 0.8 < budget.parts["multi-photon exchange"] / budget.value / true_share < 1.6


@pytest.mark.slow
def test_elements_past_the_tables_still_get_every_part():
    scenario = foil("Fm", "1 um", n_max=3, momentum="5 GeV")
    scenario["layer"][0]["density"] = "10 g/cm3"
    budget = dimusim.uncertainty_budget(scenario)
    assert 0.01 < budget.parts["target electrons"] / budget.value < 0.03
    assert list(budget.by_screening) == ["moliere", "thomas-fermi", "yukawa"]
    assert any("target electrons cannot be calculated" in text for text in budget.warnings)


def test_above_the_limit_of_n_max_interference_is_taken_at_the_limit(monkeypatch):
    monkeypatch.setattr("dimusim.analysis.budget.INTERFERENCE", INTERFERENCE._replace(highest_n_max=4))
    result = dimusim.run(foil("Be", "200 um", n_max=5))
    budget = dimusim.uncertainty_budget(result, "3P")
    true = abs(converged(result.scenario, "3P", CORRECTIONS["interference"]) - budget.value)
    assert_close(budget.parts["interference"], true, rtol=0.25)
    assert "n_max = 4" in budget.origins["interference"]

    above = dimusim.uncertainty_budget(result, "5S")
    assert "interference" not in above.parts
    assert any("total lacks it" in text for text in above.warnings)


def test_the_warnings_are_those_of_the_run(lead):
    scenario, budget = lead
    result = dimusim.run(scenario)
    assert (budget.warnings, budget.notes) == (result.warnings, result.notes)
    assert len(budget.warnings) == 2


def test_the_optimum_has_the_same_budget_and_its_file_keeps_it(tmp_path):
    scenario = foil("Be", n_max=3) | {"uncertainty": {"layer.1.thickness": "5 %"}}
    optimum = dimusim.optimize(scenario, tmp_path / "best.h5", maximize="2P")
    again = dimusim.uncertainty_budget(tmp_path / "best.h5", "2P")
    for budget in (optimum.budget, dimusim.load(tmp_path / "best.h5").optimum.budget):
        assert list(budget.parts) == list(again.parts)
        assert_close(budget.total, again.total, rtol=1e-6)
        assert_close(budget.full_value, again.full_value, rtol=1e-9)
    assert optimum.budget.parts["layer.1.thickness"] > 1e-4 * optimum.budget.value  # though the slope is 0


def test_the_text_and_the_figure_show_every_part(lead):
    _, budget = lead
    drawn = dimusim.plot.budget(budget)
    assert [line.get_label() for line in drawn.lines][:2] == ["total", "multi-photon exchange"]
    assert np.array_equal(drawn.lines[0].get_ydata(), budget.total[[1, 0, 2]])
    plt.close(drawn.figure)
    assert all(name in budget.summary() for name in [*budget.parts, "total", "binding"])


@pytest.mark.slow
def test_the_report_has_the_budget_unless_told_not_to(cli, tmp_path):
    dimusim.run(stack(("Be", "100 um"), n_max=3), "out.h5")
    assert cli("report", "out.h5", "-o", "with.html", "-k", "2P").status == 0
    assert cli("report", "out.h5", "-o", "without.html", "--no-budget").status == 0
    assert "The uncertainty of 2P, part by part" in (tmp_path / "with.html").read_text("utf-8")
    assert "part by part" not in (tmp_path / "without.html").read_text("utf-8")
    assert cli("report", "out.h5", "-o", "bad.html", "-k", "9Z").status == 2
    assert not (tmp_path / "bad.html").exists()


@pytest.mark.slow
def test_the_budget_of_one_layer():
    scenario = stack(("Be", "100 um"), ("Pb", "1 um"), ("Be", "100 um"), n_max=4, atoms=1000)
    result = dimusim.run(scenario | {"uncertainty": {"layer.3.thickness": "10 %"}})
    budget = dimusim.uncertainty_budget(result, layer=2)
    assert np.array_equal(budget.value, result.converged.layers["breakup"][:, 1])
    assert np.array_equal(budget.statistics, result.monte_carlo.layers.error("breakup")[:, 1])
    assert_close(
        budget.full_value,
        dimusim.run(scenario, overrides=FULL | NO_ATOMS).converged.layers["breakup"][:, 1],
        1e-9,
    )
    assert budget.parts["layer.3.thickness"] < 1e-9  # it lies downstream
    assert "breakup in layer 2" in budget.summary()
    for key, layer in (("2P", 1), ("breakup", 4)):
        with pytest.raises(dimusim.InputError, match=r"^layer: "):
            dimusim.uncertainty_budget(scenario, key, layer=layer)
