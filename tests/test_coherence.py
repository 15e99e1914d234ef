"""Interference between the levels of a shell, in the exact solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dimusim
from dimusim.exact import exponential, lindblad, solver
from dimusim.exact.lindblad import real_basis
from dimusim.exact.quadrature import Rule
from dimusim.exact.walk import Ensemble
from dimusim.model.spectrum import Gaussian, Histogram
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from helpers import assert_close, assert_same_yields, foil, reference, stack
from random_scenarios import random_scenario

COHERENT = {"coherence": True}
LEVELS = ("2P", "3S", "3P", "3D", "4P", "4F", "breakup")


def exact(scenario, **overrides):
    return dimusim.run(
        scenario, overrides={key.replace("__", "."): one for key, one in overrides.items()}
    ).exact


def coherent(*layers, n_max=4, **beam):
    """Layers are (material, thickness), and then perhaps a magnetic field."""
    names = ("material", "thickness", "magnetic_field")
    return foil(n_max=n_max, physics=COHERENT, **beam) | {
        "layer": [dict(zip(names, one, strict=False)) for one in layers]
    }


@pytest.mark.parametrize("case", reference("coherent_yields"), ids=lambda case: case["name"])
def test_reference_yields(case):
    yields = exact(case["scenario"], monte_carlo__atoms=0)
    assert_close([yields[key][0] for key in case["exact"]], list(case["exact"].values()), rtol=2e-6)


def test_huge_shifts_give_populations_again():
    def difference(scale_ev):
        levels = [(n, l) for n in range(1, 5) for l in range(n)]
        shifts = {f"{n}{'SPDF'[l]}": f"{scale_ev * l / n} eV" for n, l in levels}
        with_shifts = exact(coherent(("Al", "20 um"), level_shifts=shifts))
        return max(abs(with_shifts[key][0] / plain[key][0] - 1) for key in LEVELS)

    plain = exact(foil(n_max=4))
    assert difference(0) > 0.05
    assert difference(100) < 1e-5
    assert difference(100) == pytest.approx(difference(10) / 100, rel=0.3)


def test_the_eikonal_model_has_the_born_limit():
    scenario = coherent()
    scenario["layer"] = [{"material": "H", "thickness": "3 mm", "density": "1 g/cm3"}]
    born, eikonal = exact(scenario), exact(scenario, physics__model="eikonal")
    assert abs(exact(scenario, physics__coherence=False)["3P"] / born["3P"] - 1) > 0.03
    assert_close([eikonal[key] for key in LEVELS], [born[key] for key in LEVELS], rtol=5e-4)


def test_turning_all_fields_about_the_flight_changes_nothing():
    def run(first, second):
        fields = ([f"{30 * np.cos(angle)} T", f"{30 * np.sin(angle)} T", "0 T"] for angle in (first, second))
        gaps = [("vacuum", "60 um", field) for field in fields]
        return exact(
            coherent(("Al", "9 um"), gaps[0], ("Al", "2 um"), gaps[1], ("Al", "2 um"), initial="2P+1")
        )

    assert_same_yields(run(0, 1), run(2, 3), atol=1e-11)
    assert abs(run(0, 2)["2S"] / run(0, 1)["2S"] - 1) > 0.01


def test_a_field_of_nothing_changes_nothing():
    """All sectors, unfolded and in Stark states, against the folded main sector."""

    def run(*field):
        gap = ("vacuum", ["3 mm", "0 mm", "1 mm", "2 mm", "4 mm"], *field)
        layers = (
            ("Al", "9 um"),
            gap,
            ("Be", "70 um"),
            ("vacuum", "1 mm"),
            ("vacuum", "2 mm", *field),
            ("Al", "1 um"),
        )
        return exact(coherent(*layers, initial="nS", produced_in=[1, 2, 3, 4]))

    assert_same_yields(run("1e-9 T"), run(), atol=1e-10)


@settings(max_examples=8)
@given(
    st.lists(
        st.sampled_from(
            [
                ("Al", "7 um"),
                ("Pb", "0.2 um"),
                ("vacuum", "0.7 mm"),
                ("air", "9 mm"),
                ("vacuum", "0.3 mm", ["5 T", "2 T", "0 T"]),
                ("vacuum", "2 mm", "1 T"),
            ]
        ),
        min_size=2,
        max_size=4,
    ),
    st.sampled_from(["nS", "3D-1", "2P+1"]),
    st.sampled_from(["dimuonium", "pi-K"]),
)
def test_the_density_matrix_stays_positive(layers, initial, atom):
    last = ("vacuum", "1 um", "1 T")  # so that every sector is carried up to it
    scenario = read_source(coherent(*layers, last, initial=initial, atom=atom, beta_gamma=4)).parse()
    flight = plan_flight(scenario, gather_tables(scenario))
    space, (node,) = solver.state_space(flight), Rule(flight.spectrum, 1).nodes()
    atoms = Ensemble.of(space.initial[None])
    for layer, path in enumerate(flight.paths_um[:-1]):
        _, atoms = space.crossing(layer, node).cross(atoms, np.zeros(1), np.array([path]))
        main = real_basis(4, False).to_elements(atoms.vector[:, 1 : space.layout.active])
        assert (
            min(np.linalg.eigvalsh(rho).min() for rho in lindblad.to_shells(4, main, atoms.others)) > -1e-11
        )


@pytest.mark.parametrize("seed", [0, 8, 20])
def test_the_two_exponentials_agree(seed, monkeypatch):
    scenario = random_scenario(seed, atoms=0)
    by_cheapest = exact(scenario, physics__coherence=True)
    for krylov_cost in (0, np.inf):
        monkeypatch.setattr(exponential.Propagator, "_krylov_cost", lambda *_, cost=krylov_cost: cost)
        assert_same_yields(exact(scenario, physics__coherence=True), by_cheapest, atol=1e-10)


def test_a_foil_or_a_gap_in_slices_is_the_same():
    def sliced(material, thickness):
        return {"repeat": 40, "layers": [{"material": material, "thickness": thickness}]}

    whole = coherent(("Al", "20 um"), ("vacuum", "4 mm"), ("Al", "4 um"))
    in_slices = whole | {
        "layer": [sliced("Al", "0.5 um"), sliced("vacuum", "0.1 mm"), sliced("Al", "0.1 um")]
    }
    first, second = exact(whole), exact(in_slices)
    assert_close([first[key] for key in first], [second[key] for key in first], atol=1e-11)


@pytest.mark.parametrize("field", [(), ("2 T",)])
def test_scans_depth_profiles_and_production_agree(field):
    x, weights = np.polynomial.legendre.leggauss(24)

    def run(thickness, **beam):
        return exact(coherent(("Al", "5 um"), ("vacuum", thickness, *field), ("Al", "3 um"), **beam))

    def in_gap(thickness, **beam):
        return exact(coherent(("vacuum", thickness, *field), ("Al", "3 um"), initial="nS", **beam))

    entering, born = in_gap([f"{100 * (1 + value)} um" for value in x]), in_gap("200 um", produced_in=1)
    scan, single = run([f"{size} um" for size in range(100, 700, 100)]), run("300 um")
    for key in (*LEVELS, "annihilated", "above_n_max", "xray:2-1"):
        assert_close(born[key], weights @ entering[key] / 2, atol=1e-11)
        assert_close(scan[key][2], single[key][0], atol=1e-11)
    assert_close(scan.depth["3D0"][75], single.depth["3D0"][100], atol=1e-11)


@pytest.mark.parametrize(
    "spectrum",
    [Histogram(np.array([2.0, 3, 5, 9]), np.array([1.0, 0, 3])), Gaussian(4, 0.3)],
    ids=["steps", "Gaussian"],
)
def test_a_rule_averages_any_oscillation(spectrum):
    edges = np.union1d(spectrum.smooth_between(), np.linspace(*spectrum.smooth_between()[[0, -1]], 5000))
    t, widths = np.polynomial.legendre.leggauss(6)
    p = (edges[:-1, None] + np.diff(edges)[:, None] * (1 + t) / 2).ravel()
    shares = (np.diff(edges)[:, None] * widths).ravel() * spectrum.density(p)
    s = np.array([0, 1, -7, 30, 100, -400, 2000, 9000.0])
    true = np.exp(-(3 + 1j * s[:, None]) / p) @ shares / shares.sum()
    terms = (
        one.weight * np.exp(-(3 + 1j * s) / one.beta_gamma) * one.dephasing(s)
        for one in Rule(spectrum, 14).nodes()
    )
    assert_close(sum(terms), true, atol=1e-6)


def test_a_spectrum_through_a_gap_is_the_mean_of_its_momenta():
    """The coherence of 3S and 3D turns by 60 radians more at one end of the spectrum than at the other."""
    layers = ("Al", "10 um"), ("vacuum", "3 mm"), ("Al", "2 um")
    scenario = read_source(coherent(*layers, n_max=3, momentum={"from": "500 MeV", "to": "1.5 GeV"})).parse()
    solution = solver.solve(plan_flight(scenario, tables := gather_tables(scenario)))
    t, weights = np.polynomial.legendre.leggauss(48)
    slow, fast = 1 / scenario.beam.spectrum.smooth_between()
    u = (slow + fast + t * (slow - fast)) / 2
    singles = [solver.solve(plan_flight(scenario.with_beta_gamma(1 / one), tables)).tallies for one in u]
    for found, *values in zip(solution.tallies, *singles, strict=True):
        assert_close(found, np.average(values, axis=0, weights=weights / u**2), atol=2e-9)
    assert solution.order <= 9


def test_a_warning_where_shells_interfere():
    def warns(beta_gamma, **physics):
        result = dimusim.run(stack(("Pb", "1 um"), beta_gamma=beta_gamma, physics=physics))
        return any("interfere with each other" in text for text in result.warnings)

    assert warns(1000, coherence=True)
    assert not warns(1, coherence=True)
    assert not warns(1000)
