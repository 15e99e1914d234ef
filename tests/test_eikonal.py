import ast

import numpy as np
import pytest
from scipy import constants, special

import dimusim
from dimusim.collisions import velocities
from dimusim.collisions.high_shells import HighShells
from dimusim.collisions.models import Eikonal, find_model
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import build_tables, with_ionization
from helpers import ROOT, assert_close, assert_same_yields, foil, stack

EIKONAL = {"model": "eikonal"}


def test_born_limit():
    """The correction goes as nu^2, so two velocities extrapolate to nu = 0."""
    born = dimusim.cross_section_table("H", 5)
    fast, slow = (dimusim.cross_section_table("H", 5, beta=beta, **EIKONAL) for beta in (1, 0.5))
    assert_close((4 * fast.total - slow.total / 4) / 3, born.total, rtol=1e-5)
    limit = (4 * fast.transitions - slow.transitions / 4) / 3
    assert_close(limit / born.total[:, None], born.transitions / born.total[:, None], rtol=1e-4, atol=1e-7)


def test_forbidden_transitions_vanish_as_the_fourth_power_of_the_coupling():
    fast, slow = (
        dimusim.transition_cross_section("1S", "2S", "H", beta=beta, **EIKONAL) for beta in (1, 0.5)
    )
    assert_close(slow / fast, 16, rtol=2e-3)


@pytest.mark.parametrize(("state", "transverse_size"), [("1S", 2), ("2S", 28), ("2P+1", 24), ("2P0", 12)])
def test_weak_screening_closed_form(state, transverse_size):
    options = {"screening": {"amplitudes": [1], "exponents": ["0.01 1/a0"]}, "beta": 0.8}
    born, eikonal = (
        dimusim.total_cross_section(state, "Pb", model=model, **options) for model in ("born", "eikonal")
    )
    nu = 82 * constants.alpha / 0.8
    a_b_cm = 200 * constants.value("Bohr radius") / constants.value("muon-electron mass ratio")
    expected = (
        4 * np.pi * nu**2 * transverse_size * a_b_cm**2 * (special.digamma(1 + 1j * nu).real + np.euler_gamma)
    )
    assert_close(born - eikonal, expected, rtol=1e-3)


def test_table_conserves_z_parity_and_stays_below_the_totals():
    table = dimusim.cross_section_table("Pb", 15, cache=False, **EIKONAL)
    _, l, m = np.array(table.states).T
    assert np.array_equal(table.transitions > 0, (l - m)[:, None] % 2 == (l - m) % 2)
    assert np.all(table.transitions.sum(axis=1) < table.total)
    for row, column in np.random.default_rng(1).integers(len(l), size=(12, 2)):
        single = dimusim.transition_cross_section(table.states[row], table.states[column], "Pb", **EIKONAL)
        assert_close(table.transitions[row, column], single, rtol=1e-3, atol=1e-6 * table.total[row])


def test_ionization_has_the_born_limit():
    assert_close(
        dimusim.ionization_cross_section("2P+1", "H", **EIKONAL),
        dimusim.ionization_cross_section("2P+1", "H"),
        rtol=5e-4,
    )


def test_electrons_stay_in_born_order():
    def added(model):
        on, off = (
            dimusim.cross_section_table("Pb", 3, model=model, target_electrons=x) for x in (True, False)
        )
        return np.append(on.transitions - off.transitions, on.total - off.total)

    assert_close(added("eikonal"), added("born"), rtol=1e-5)


def test_a_thin_foil_sees_the_table_at_its_own_velocity():
    result = dimusim.run(foil("Pb", "1e-4 nm", n_max=3, beta_gamma=0.75, physics=EIKONAL))
    to_2s, to_2p = (
        dimusim.transition_cross_section("1S", final, "Pb", beta=0.6, **EIKONAL) for final in ("2S", "2P")
    )
    assert_close(result.exact["2S"] / result.exact["2P"], to_2s / to_2p, rtol=1e-4)
    ionization = dimusim.ionization_cross_section("1S", "Pb", beta=0.6, **EIKONAL)
    assert_close(result.exact["ionized"] / result.exact["2P"], ionization / to_2p, rtol=1e-3)


@pytest.mark.parametrize("momentum", [250, 410, 788])
def test_interpolation_between_velocities(momentum):
    line, narrow = (
        dimusim.run(stack(("Pb", "1 um"), ("Be", "50 um"), n_max=3, momentum=value, physics=EIKONAL))
        for value in (f"{momentum} MeV", {"mean": f"{momentum} MeV", "sigma": "1 keV"})
    )
    assert_same_yields(narrow.exact, line.exact, rtol=2e-3, atol=1e-9)
    for key in ("breakup", "survived", "2P"):
        assert_close(narrow.exact[key], line.exact[key], rtol=1e-4)


def test_both_solvers_take_a_spectrum_through_a_stack(monkeypatch):
    monkeypatch.setattr(velocities, "LATTICE_STEP", 0.1)
    spectrum = {"from": "250 MeV", "to": "900 MeV"}
    layers = ("Pb", "1 um"), ("vacuum", "1 mm"), ("Be", "50 um")
    assert dimusim.run(
        stack(*layers, n_max=3, atoms=4_000_000, momentum=spectrum, physics=EIKONAL)
    ).solvers_agree


@pytest.mark.parametrize("name", ["lead", "beryllium"])
def test_shipped_scans_run_with_both_corrections(name):
    settings = {"physics.model": "eikonal", "physics.target_electrons": True, "physics.n_max": 7}
    plain, full = (dimusim.run(dimusim.example(name), overrides=x) for x in ({"physics.n_max": 7}, settings))
    assert full.solvers_agree
    assert full.notes == full.warnings == ()
    assert np.all(full.converged["breakup"] < full.exact["breakup"])
    assert (full.exact["breakup"][10] < plain.exact["breakup"][10]) == (name == "lead")


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ("Pb", ["multi-photon", "-12 %", "physics.model"]),
        ("Be", ["electrons", "+31 %", "physics.target_electrons"]),
    ],
)
def test_an_omitted_correction_gets_one_line(material, words):
    (line,) = (
        line for line in dimusim.run(foil(material)).summary().splitlines() if line.startswith("Left out")
    )
    assert all(word in line for word in words)


@pytest.mark.slow
def test_a_spectrum_just_inside_the_coupling_limit_runs():
    assert dimusim.run(
        foil(
            "Pb",
            "0.1 um",
            n_max=1,
            atoms=10_000,
            momentum={"from": "67 MeV", "to": "68 MeV"},
            physics=EIKONAL,
        )
    ).solvers_agree


def test_the_models_are_named_in_one_place():
    spelling = {
        path.name
        for path in (ROOT / "dimusim").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value in ("born", "eikonal")
    }
    assert spelling == {"names.py", "layout.py"}  # the page offers them as a user types them


def test_a_table_ionises_its_highest_and_lowest_states_as_in_the_born_limit():
    """Ionisation is a small difference there, and a small state is the worst case of a large lattice."""
    eikonal = (Collision(1, beta=beta, model=find_model("eikonal")) for beta in (1, 0.5))
    born, fast, slow = (
        with_ionization(one, build_tables(one, 8)).ionization for one in (Collision(1), *eikonal)
    )
    assert_close((4 * fast - slow / 4) / 3, born, rtol=2e-5)


def test_ionization_of_a_high_s_state_has_enough_shells(monkeypatch):
    """nS on a light element oscillates the longest with the final shell, and ionises the least."""
    options = {"atom": "pionium", "model": "eikonal"}
    usual = dimusim.ionization_cross_section("11S", "H", **options)
    monkeypatch.setattr(Eikonal, "high_shells", lambda _, n_max: HighShells(n_max, nearest=15, spread=10))
    assert_close(usual, dimusim.ionization_cross_section("11S", "H", **options), rtol=5e-6)
