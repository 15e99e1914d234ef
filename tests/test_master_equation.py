import numpy as np
import pytest
from scipy import constants, integrate, linalg

import dimusim
from dimusim.atom.species import DIMUONIUM
from dimusim.atom.states import all_states
from dimusim.exact import exponential
from dimusim.model.processes import FreeAtom
from helpers import OUTCOMES, assert_close, assert_same_yields, foil, reference, stack
from random_scenarios import random_scenario

MUON_MEV = constants.value("muon mass energy equivalent in MeV")
ORTHO_S = 6 * constants.hbar / (constants.alpha**5 * MUON_MEV * 1e6 * constants.e)
UM_PER_S = 788 / (2 * MUON_MEV) * constants.c * 1e6


@pytest.mark.parametrize("case", reference("yields"), ids=lambda case: case["name"])
def test_reference_yields(case):
    result = dimusim.run(case["scenario"] | {"monte_carlo": {"seed": 1}})
    for key, expected in case["exact"].items():
        assert_close(result.exact[key], expected, rtol=1e-4, atol=1e-8)
        assert_close(result.monte_carlo[key], expected, atol=4 * result.monte_carlo.error(key)[0])
    if "converged_breakup" in case:
        assert_close(
            result.converged["breakup"], case["converged_breakup"], atol=result.converged.error("breakup")[0]
        )
        assert_close(result.converged["breakup"], case["converged_breakup"], atol=3e-4)


@pytest.mark.parametrize(("spin", "lifetime_s"), [("ortho", ORTHO_S), ("para", ORTHO_S / 3)])
def test_annihilation_in_vacuum(spin, lifetime_s):
    result = dimusim.run(foil("vacuum", "30 mm", spin=spin, initial="2S"))
    annihilation, muons = 1 / (8 * lifetime_s * UM_PER_S), 2 / (2.1969811e-6 * UM_PER_S)
    alive = np.exp(-(annihilation + muons) * result.depth_um)
    assert_close(result.exact.depth["2S"], alive, rtol=1e-11)
    assert_close(
        result.exact.depth["annihilated:2S"], -np.diff(alive) / (1 + muons / annihilation), rtol=1e-10
    )
    assert_close(result.exact["constituent_decay"], (1 - alive[-1]) / (1 + annihilation / muons), rtol=1e-11)


def test_the_cascade_from_2p():
    result = dimusim.run(foil("vacuum", "10 mm", initial="2P+1"))
    lyman = (2 / 3) ** 8 * constants.alpha**5 * MUON_MEV / 2 * 1e6 * constants.e / constants.hbar
    assert_close(1 / lyman, 15.43e-12, rtol=4e-4)
    t = 1e4 / UM_PER_S
    assert_close(result.exact["xray:2-1"], 1 - np.exp(-lyman * t), rtol=1e-5)
    assert_close(
        result.exact["1S"],
        lyman * (np.exp(-lyman * t) - np.exp(-t / ORTHO_S)) / (1 / ORTHO_S - lyman),
        rtol=1e-5,
    )
    assert result.xray_lines[0] == ("xray:2-1", 2, 1, pytest.approx(1.0550, rel=1e-4))


def test_radiative_rates_scale_from_hydrogen_and_do_not_depend_on_m():
    states, atom = all_states(4), FreeAtom(DIMUONIUM, np.inf, np.zeros((4, 4)))
    per_s = atom.rates[:, : len(states)].sum(axis=1) * constants.c / constants.micro
    totals = per_s * 2 / constants.value("muon-electron mass ratio")
    hydrogen = {(3, 0): 6.317e6, (3, 1): 1.898e8, (3, 2): 6.469e7, (4, 3): 1.380e7}
    for state, total in zip(states, totals, strict=True):
        if state[:2] in hydrogen:
            assert_close(total, hydrogen[state[:2]], rtol=5e-4)


def test_against_a_dense_exponential_of_the_public_table():
    """So fast that nothing decays."""
    table = dimusim.cross_section_table("Be", 5)
    generator = (table.transitions.T - np.diag(table.total)) * 1.848 / 9.0121831 * constants.N_A * 0.02
    expected = linalg.expm(generator)[:, table.states.index((2, 1, 1))]
    result = dimusim.run(foil("Be", "200 um", n_max=5, beta_gamma=1e8, initial="2P+1"))
    assert_close([result.exact[state][0] for state in table.states], expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("seed", [0, 4, 8, 16, 20, 24])
def test_the_two_exponentials_agree(seed, monkeypatch):
    by_squaring = dimusim.run(random_scenario(seed, atoms=0)).exact
    monkeypatch.setattr(exponential, "LARGEST_DENSE", 0)
    assert_same_yields(dimusim.run(random_scenario(seed, atoms=0)).exact, by_squaring, atol=1e-10)


def test_a_foil_in_slices_is_the_same_foil():
    group = {
        "repeat": 50,
        "layers": [{"material": "Al", "thickness": "0.4 um"}, {"material": "Pb", "thickness": "0 um"}],
    }
    sliced, whole = dimusim.run(foil() | {"layer": [group]}), dimusim.run(foil())
    for key in whole.exact:
        assert_close(sliced.exact[key], whole.exact[key], rtol=1e-11)
    assert_close(sliced.exact.layers["breakup"][0, ::2], whole.exact.depth["breakup"], rtol=1e-9)


@pytest.mark.parametrize("produced_in", [None, {1: 1, 2: 3, 3: 2}])
def test_a_scan_of_an_inner_layer_equals_separate_runs(produced_in):
    def run(gap):
        return dimusim.run(stack(("Al", "9 um"), ("air", gap), ("Be", "70 um"), produced_in=produced_in))

    gaps = ["8 mm", "0 mm", "1 mm"]
    scan = run(gaps)
    assert scan.thickness_um.tolist() == [8000, 0, 1000]
    for point, gap in enumerate(gaps):
        single = run(gap)
        assert_close(scan.exact["2P"][point], single.exact["2P"][0], rtol=1e-11)
        assert_close(
            scan.exact.layers["annihilated"][point], single.exact.layers["annihilated"][0], rtol=1e-11
        )


def test_production_is_the_mean_over_the_remaining_thickness():
    x, weights = np.polynomial.legendre.leggauss(30)
    entering = dimusim.run(foil(thickness=[f"{10 * (1 + value)} um" for value in x]))
    born = dimusim.run(foil(produced_in=1))
    for key in ("breakup", "2P", "annihilated", "xray:2-1"):
        assert_close(born.exact[key], weights @ entering.exact[key] / 2, rtol=1e-10)


def test_production_by_weight():
    def breakup(produced_in):
        return dimusim.run(
            stack(("Al", "9 um"), ("vacuum", "1 mm"), ("Be", "70 um"), produced_in=produced_in)
        ).exact["breakup"]

    assert_close(breakup({"1": 3, "3": 1}), 0.75 * breakup(1) + 0.25 * breakup(3), rtol=1e-12)
    assert breakup("all") == breakup([1, 3])


@pytest.mark.parametrize(
    ("spectrum", "density", "ends"),
    [
        (
            {"mean": "788 MeV", "sigma": "100 MeV"},
            lambda p: np.exp(-(((p - 788) / 100) ** 2) / 2),
            [88, 788, 1488],
        ),
        ({"from": "0 MeV", "to": "2 GeV"}, lambda p: 1, [0.02113, 100, 2000]),
        (
            {"edges": [0.1, 0.2, 1, 5], "weights": [1, 0, 2], "unit": "GeV"},
            lambda p: 1 / 100 if p < 200 else 0 if p < 1000 else 2 / 4000,
            [100, 200, 1000, 5000],
        ),
    ],
)
def test_spectra_against_adaptive_quadrature(spectrum, density, ends):
    def mean(function):
        return integrate.quad(
            lambda p: density(p) * function(p), ends[0], ends[-1], points=ends, epsrel=1e-11
        )[0]

    result = dimusim.run(foil("vacuum", "2 mm", n_max=1, momentum=spectrum))
    rate = 1 / ORTHO_S + 2 / 2.1969811e-6
    expected = mean(lambda p: np.exp(-rate * 2000 / UM_PER_S * 788 / p)) / mean(lambda p: 1)
    assert_close(result.exact["survived"], expected, rtol=1e-7)
    assert 0 < result.spectrum_error < 1e-6


@pytest.mark.parametrize("largest_dense", [700, 0])
@pytest.mark.parametrize("beam", [{}, {"produced_in": 1, "atom": "pionium", "initial": "nS"}])
@pytest.mark.parametrize("layer", [("Al", "1 nm"), ("Pb", "1 m"), ("vacuum", "100 m"), ("Al", "0 um")])
def test_extremes(layer, beam, largest_dense, monkeypatch):
    monkeypatch.setattr(exponential, "LARGEST_DENSE", largest_dense)
    result = dimusim.run(foil(*layer, atoms=10_000, **beam))
    assert all(np.all(np.isfinite(values) & (values >= 0)) for values in result.exact._tallies)
    for yields in (result.exact, result.monte_carlo, result.converged):
        assert_close(sum(yields[key] for key in OUTCOMES), 1, atol=1e-13)
    assert result.solvers_agree


def test_a_thick_foil_keeps_the_digits_of_its_tiny_survival():
    survived = dimusim.run(foil("Pb", ["200 um", "400 um", "600 um"])).exact["survived"]
    assert 0 < survived[2] < 1e-50
    assert_close(survived[2] / survived[1], survived[1] / survived[0], rtol=1e-9)
