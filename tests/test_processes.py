"""A process is stated in one place, and every solver follows. The reference is n = 2 in closed form."""

import numpy as np
import pytest
from scipy import constants

import dimusim
from dimusim.atom.species import DIMUONIUM
from dimusim.model import processes
from dimusim.model.processes import Decay, Transition
from helpers import assert_close, foil, stack

BETA_GAMMA, LENGTH_M, ATOMS = 10.0, 0.02, 20_000
TIME_S = LENGTH_M / (constants.c * BETA_GAMMA)
ADDED_PER_S = 1.3 / TIME_S
SOLVERS = {
    "populations": ({}, {}),
    "density matrices": ({"coherence": True}, {}),
    "in a field": ({}, {"magnetic_field": "1e-7 T"}),  # too weak to mix anything
}


@pytest.fixture
def add(monkeypatch):
    stated = processes.processes
    return lambda added: monkeypatch.setattr(processes, "processes", lambda atom: [*stated(atom), added])


def s_to_1s(shell):
    def radial(upper, lower):
        amplitudes = np.zeros((lower, upper))
        amplitudes[0, 0] = np.sqrt(ADDED_PER_S) * ((upper, lower) == (shell, 1))
        return amplitudes

    return Transition(0, radial)


def gap(solver, n_max=3, **beam):
    physics, field = SOLVERS[solver]
    scenario = foil(
        "vacuum", "20 mm", n_max=n_max, atoms=ATOMS, physics=physics, beta_gamma=BETA_GAMMA, **beam
    )
    scenario["layer"][0] |= field
    return scenario


def assert_all_solvers_give(scenario, expected):
    result = dimusim.run(scenario)
    momentum = np.tile([0, 0, BETA_GAMMA * DIMUONIUM.mass_mev], (ATOMS, 1))
    events = dimusim.propagate(scenario, {"momentum_mev": momentum}).yields
    for key, value in expected.items():
        assert_close([result.exact[key], result.converged[key]], value, rtol=2e-5)
        assert_close(result.monte_carlo[key], value, atol=4 * result.monte_carlo.error(key)[0])
        assert_close(events[key], value, atol=4 * events.error(key))


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_follows_an_added_transition(add, solver):
    add(s_to_1s(2))
    left = np.exp(-1.3)
    expected = {"2S": left, "1S": 1 - left, "xray:2-1": 1 - left}
    assert_all_solvers_give(gap(solver, initial="2S", lifetime="1 s"), expected)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_follows_an_added_decay(add, solver):
    add(Decay("ionized", lambda n, l: ADDED_PER_S * (n == 2)))
    assert_all_solvers_give(gap(solver, initial="2S", lifetime="1 s"), {"breakup": 1 - np.exp(-1.3)})


def test_the_shells_above_n_max_follow_an_added_transition(add):
    """4S lies above n_max = 3, and below n_max = 8."""

    def ground_state(n_max):
        return dimusim.run(gap("populations", n_max, initial="nS", lifetime="1 s")).converged["1S"]

    before = ground_state(3)
    add(s_to_1s(4))
    assert_close(ground_state(3), ground_state(8), atol=1e-5)
    assert_close(ground_state(3) - before, (1 - np.exp(-1.3)) / 4**3 / 1.2020569, rtol=0.03)


def test_an_added_transition_does_not_interfere_with_radiation_in_a_field(add):
    """2S and 2P are mixed, and both reach 1S. One operator for both would give other yields."""
    add(s_to_1s(2))
    scenario = gap("in a field", initial="2S", lifetime="1 s")
    scenario["layer"][0]["magnetic_field"] = "20 T"
    result = dimusim.run(scenario)
    assert result.exact["2P"] > 0.01
    assert result.solvers_agree
    assert_close(result.exact["1S"], result.exact["xray:2-1"], rtol=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_level_has_its_own_lifetime_and_the_others_keep_theirs(solver):
    scenario = gap(solver, initial={"1S": 0.5, "2S": 0.5}, lifetime={"2S": "10 ps"})
    expected = {
        "annihilated:1S": (1 - np.exp(-TIME_S / DIMUONIUM.annihilation_lifetime_s)) / 2,
        "annihilated:2S": (1 - np.exp(-TIME_S / 10e-12)) / 2,
    }
    assert_all_solvers_give(scenario, expected)


def test_lifetimes_by_level_are_shown_and_run_again(tmp_path):
    scenario = foil(initial="nS", lifetime={"1S": "1 ps", "3s": "2 ps"})
    result = dimusim.run(scenario, tmp_path / "r.h5")
    assert "1S lifetime 1 ps, 3S lifetime 2 ps" in dimusim.load(tmp_path / "r.h5").summary()
    assert_close(dimusim.run(result.scenario).exact["annihilated:3S"], result.exact["annihilated:3S"])
    plain = dimusim.run(foil(initial="nS", lifetime="1 ps"))
    assert_close(result.exact["annihilated:3S"] / plain.exact["annihilated:3S"], 27 / 2, rtol=0.02)


@pytest.mark.parametrize(
    ("beam", "message"),
    [
        ({"lifetime": {"2P": "1 ps"}}, "beam.lifetime: 2P: only S levels"),
        ({"lifetime": {"7S": "1 ps"}}, "beam.lifetime: 7S: it lies above n_max"),
        ({"lifetime": {"2S": "1 ps", "2s": "2 ps"}}, "2S is given twice"),
        ({"lifetime": {"2S": "-1 ps"}}, "beam.lifetime: 2S: it"),
        ({"lifetime": {"2S": "1 ps"}, "atom": "hydrogen"}, "does not annihilate"),
        ({"level_shifts": {"others": "1 eV"}}, "beam.level_shifts: others: unknown choice"),
        ({"level_shifts": {"other": "computed"}}, 'as in others = "computed"'),
    ],
)
def test_bad_levels_are_refused(beam, message):
    with pytest.raises(dimusim.InputError, match=message):
        dimusim.run(foil(**beam))


def test_shifts_that_are_computed_except_one():
    def run(level_shifts):
        scenario = stack(
            ("vacuum", "22 mm"), n_max=3, momentum="20 GeV", initial="2S", level_shifts=level_shifts
        )
        scenario["layer"][0]["magnetic_field"] = "0.5 T"
        return dimusim.run(scenario)

    own = {"2S": "-0.05 eV"}
    excepted, alone = run(own | {"others": "computed"}), run(own)
    spelt_out = run(own | {"2P": f"{dimusim.level_shift('2P')} eV"})
    assert_close(excepted.exact["2P"], spelt_out.exact["2P"], rtol=1e-9)
    assert abs(excepted.exact["2P"] - alone.exact["2P"]) > 0.01
    assert_close(dimusim.run(excepted.scenario).exact["2P"], excepted.exact["2P"])
    assert "(all others 0)" in alone.summary()
    said = [
        any("level_shifts" in note for note in one.notes)
        for one in (alone, excepted, run(own | {"others": "none"}))
    ]
    assert said == [True, False, False]
