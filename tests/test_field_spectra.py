"""Fields with a momentum spectrum, against plain means over many momenta."""

import numpy as np
import pytest
from scipy import constants, stats

import dimusim
from dimusim.exact import solver
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from helpers import assert_close, foil

MUON_EV = 1e6 * constants.value("muon mass energy equivalent in MeV")
BOHR_RADIUS_M = constants.value("Bohr radius") * 2 * constants.m_e / constants.value("muon mass")
HBAR_EV_S = constants.hbar / constants.e
WIDTH_2S = constants.alpha**5 * MUON_EV / 6 / 8
WIDTH_2P = (2 / 3) ** 8 * constants.alpha**5 * MUON_EV / 2
SHIFT_2S = -0.05


def gap(millimetres, tesla=0.0, along_v_m=0.0):
    return millimetres, tesla, along_v_m


def share_in_2s(gaps, beta_gamma):
    """Of ortho-dimuonium that enters in 2S. Parallel fields couple it to one 2P state: a 2 x 2 problem."""
    s, p = np.ones(len(beta_gamma), complex), 0
    mean, half = ((SHIFT_2S - 0.5j * WIDTH_2S + sign * 0.5j * WIDTH_2P) / 2 for sign in (-1, 1))
    for millimetres, tesla, along_v_m in gaps:
        coupling = 3 * BOHR_RADIUS_M * (constants.c * beta_gamma * tesla + along_v_m)
        time = millimetres * 1e-3 / (constants.c * beta_gamma * HBAR_EV_S)
        rabi = np.sqrt(half**2 + coupling**2)
        up, down = (np.exp(-1j * (mean + sign * rabi) * time) for sign in (1, -1))
        even, odd = (up + down) / 2, (up - down) / (2 * rabi)
        s, p = even * s + odd * (half * s + coupling * p), even * p + odd * (coupling * s - half * p)
    return np.abs(s) ** 2


def uniform(low_gev, high_gev):
    return {"from": f"{low_gev} GeV", "to": f"{high_gev} GeV"}, stats.uniform(low_gev, high_gev - low_gev)


def gaussian(mean_gev, sigma_gev):
    cut = stats.truncnorm(-mean_gev / sigma_gev, 7, mean_gev, sigma_gev)
    return {"mean": f"{mean_gev} GeV", "sigma": f"{sigma_gev} GeV"}, cut


ONE_GAP = {
    "few oscillations": ([gap(22, 3.8)], uniform(18, 22)),
    "some": ([gap(22, 3.8)], uniform(5, 30)),
    "a Gaussian down to rest": ([gap(22, 3.8)], gaussian(10, 2)),
    "1e4 in a magnet": ([gap(300, 3)], uniform(10, 30)),
    "1e4 along the flight": ([gap(10, along_v_m=2e12)], uniform(5, 10)),
}
TWO_GAPS = {
    "an echo in two magnets": ([gap(22, 3.8), gap(22, -3.8)], uniform(5, 30)),
    "an echo of 1e3": ([gap(1, along_v_m=3e12), gap(1, along_v_m=-3e12)], uniform(5, 10)),
    "no echo": ([gap(9, 3.8), gap(22, -2)], gaussian(10, 1)),
}


@pytest.mark.parametrize(
    ("gaps", "spectrum"),
    [pytest.param(*case, id=name) for name, case in ONE_GAP.items()]
    + [pytest.param(*case, id=name, marks=pytest.mark.slow) for name, case in TWO_GAPS.items()],
)
def test_2s_against_the_mean_of_its_closed_form(gaps, spectrum):
    momentum, distribution = spectrum
    layers = [
        {
            "material": "vacuum",
            "thickness": f"{millimetres} mm",
            "magnetic_field": [0, f"{tesla} T", 0],
            "electric_field": [0, 0, f"{along_v_m} V/m"],
        }
        for millimetres, tesla, along_v_m in gaps
    ]
    beam = {"momentum": momentum, "initial": "2S", "level_shifts": {"2S": f"{SHIFT_2S} eV"}}
    result = dimusim.run(foil(n_max=2, **beam) | {"layer": layers, "output": {"depth_bins": 1}})
    momenta_ev = 1e9 * distribution.ppf((np.arange(200_000) + 0.5) / 200_000)
    expected = share_in_2s(gaps, momenta_ev / (2 * MUON_EV)).mean()
    assert_close(result.exact["2S"][0], expected, atol=1e-5)
    assert not [text for text in result.warnings if "spectrum" in text]


def flight_of(table):
    scenario = read_source(table).parse()
    return plan_flight(scenario, gather_tables(scenario))


@pytest.mark.slow
def test_the_low_shells_mend_the_whole_flight():
    layers = [
        {"material": "vacuum", "thickness": "22 mm", "magnetic_field": "3.8 T"},
        {"material": "Be", "thickness": "100 um"},
    ]
    beam = {"momentum": {"from": "8 GeV", "to": "30 GeV"}, "initial": "nS"}
    flight = flight_of(foil(n_max=5, **beam) | {"layer": layers, "output": {"depth_bins": 2}})
    solution, space = solver.solve(flight), solver.state_space(flight)
    resolved, unmended = solver.integrate(space, 60, dephased=False), solver.integrate(space, solution.order)
    assert solution.order <= 18
    for found, expected in zip(solution.tallies, resolved, strict=True):
        assert_close(found, expected, atol=solution.spectrum_error)
    error_without = np.abs(unmended.populations - resolved.populations).max()
    assert_close(solution.tallies.populations, resolved.populations, atol=error_without / 100)


def test_the_slow_end_of_a_spectrum_may_leave_nothing():
    """Behind the gap, fewer than 1e-150 of the slowest atoms are left."""
    layers = [{"material": "vacuum", "thickness": "22 mm"}, {"material": "Be", "thickness": "3 mm"}]
    for beta_gamma in np.geomspace(0.05, 0.12, 6):
        exact = dimusim.run(foil(n_max=1, beta_gamma=beta_gamma) | {"layer": layers}).exact
        assert_close(exact["annihilated"] + exact["constituent_decay"], 1, rtol=1e-12)
