"""Yields that beat in a field: their budget, the fine structure, and the search for a thickness."""

import numpy as np
import pytest

import dimusim
from dimusim.atom.level_shifts import fine_structure_ev
from dimusim.atom.species import DIMUONIUM
from dimusim.model.fine_structure import n_2_in_field
from dimusim.scenario.source import read_source
from helpers import assert_close, foil

SPECTRUM = {"from": "14 GeV", "to": "26 GeV"}


def magnet(field="3.8 T", thickness="22 mm", momentum="20 GeV", **beam):
    layer = {"material": "vacuum", "thickness": thickness, "magnetic_field": field}
    return foil(n_max=2, initial="2S", momentum=momentum, **beam) | {"layer": [layer]}


def scan_of_2p(thickness_um):
    return dimusim.run(magnet(thickness=[f"{um} um" for um in thickness_um])).converged["2P"]


def test_an_input_whose_sigma_is_one_beat_gets_the_spread_of_the_yield():
    budget = dimusim.uncertainty_budget(magnet() | {"uncertainty": {"layer.1.thickness": "0.35 mm"}}, "2P")
    spread = scan_of_2p(np.random.default_rng(1).normal(22_000, 350, 4000)).std()
    assert_close(spread, 0.33, atol=0.01)
    assert_close(budget.parts["layer.1.thickness"], spread, rtol=0.05)


def test_at_a_maximum_the_spread_is_root_2_times_the_change_at_one_sigma():
    top = dimusim.optimize(magnet(), maximize="2P", between=("1 um", "300 um")).best.thickness_um
    scenario = magnet(thickness=f"{top} um") | {"uncertainty": {"layer.1.thickness": "3 um"}}
    change = np.ptp(scan_of_2p([top, top + 3]))
    assert_close(dimusim.uncertainty_budget(scenario, "2P").parts["layer.1.thickness"], 2**0.5 * change, 0.02)


@pytest.mark.parametrize(
    ("field", "with_spin", "without"), [("0.5 T", 0.163, 0.025), ("3.8 T", 0.541, 0.566)]
)
def test_the_fine_structure_is_warned_of_and_has_its_part(field, with_spin, without):
    scenario, terms_ev = read_source(magnet(field)).parse(), fine_structure_ev(DIMUONIUM, 2)[:, 1, 1]
    assert_close(terms_ev, [-6.2e-3, -1.6e-3, 2.2e-3], atol=5e-5)
    set_up = scenario.beam.free_atom(2), scenario.layers[0].field, np.array([20e3 / DIMUONIUM.mass_mev])
    true, ours = (n_2_in_field(*set_up, np.array([22e3]), one)[:, 0] for one in (terms_ev, 0 * terms_ev))
    assert_close([true[1], ours[1]], [with_spin, without], atol=5e-4)

    with pytest.warns(dimusim.ModelWarning, match=f"fine structure.* {with_spin} leave in 2P|n_max"):
        budget = dimusim.uncertainty_budget(magnet(field), "2P")
    assert any(f"{with_spin} leave in 2P" in text for text in budget.warnings)
    assert_close(budget.value, ours[1], rtol=1e-9)
    assert 1 < budget.parts["fine structure"][0] / abs(true[1] - ours[1]) < 1.5


@pytest.mark.parametrize("beam", [{"momentum": SPECTRUM}, {"spin": "para"}, {"atom": "pionium"}])
def test_a_spectrum_or_an_atom_without_spin_gets_no_such_warning(beam):
    budget = dimusim.uncertainty_budget(magnet("0.5 T", **beam), "2P")
    assert not any("fine structure" in text for text in budget.warnings)
    assert budget.parts.get("fine structure", 0) <= 0.03 * budget.value


def test_events_get_the_warning_of_a_beam():
    for momenta, is_warned in (([20e3] * 50, True), (np.linspace(14e3, 26e3, 5000), False)):
        out = dimusim.propagate(magnet("0.5 T"), {"momentum_mev": np.outer(momenta, [0, 0, 1])})
        assert any("fine structure" in text for text in out.warnings) == is_warned


@pytest.mark.parametrize(
    ("target", "between"), [(0.5, (10e3, 100e3)), (0.85, (30e3, 1e6)), (0.01, (5e3, 1e7))]
)
def test_the_least_thickness_is_found_among_beats(target, between):
    found = dimusim.optimize(magnet(), reach=("2P", target), between=[f"{um} um" for um in between]).best
    grid = between[0] + np.arange(0, 1000, 0.25)
    side = np.sign(scan_of_2p(grid) - target)
    assert_close(found.thickness_um, grid[np.argmax(side != side[0])], atol=0.25)


def test_the_highest_beat_is_found():
    found = dimusim.optimize(magnet(), maximize="2P", between=("10 mm", "1 m")).best
    assert_close(found.value, scan_of_2p(np.arange(10e3, 11e3, 0.5)).max(), rtol=1e-3)
