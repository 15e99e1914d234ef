import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants, integrate, special

import dimusim
from dimusim.analysis.validation import ground_state_ionization_cm2
from dimusim.collisions.high_shells import HighShells
from dimusim.cross_sections import make_collision
from helpers import DATA, assert_close, reference

FUNCTIONS = {
    "total": dimusim.total_cross_section,
    "transition": dimusim.transition_cross_section,
    "ionization": dimusim.ionization_cross_section,
}


@pytest.mark.parametrize("row", reference("cross_sections"), ids=lambda row: f"{row['kind']}-{row['target']}")
def test_reference_rows(row):
    """Born, Salvat, pionium, ionisation, target electrons and eikonal."""
    states = [row[name] for name in ("initial", "final") if name in row]
    assert_close(
        FUNCTIONS[row["kind"]](*states, row["target"], **row["options"]), row["cm2"], rtol=row["rtol"]
    )


def test_mumupy():
    with (DATA / "mumupy_cross_sections.csv").open() as file:
        for z, axis, *numbers, cm2 in list(csv.reader(file))[1:]:
            states = np.array([int(number) for number in numbers if number]).reshape(-1, 3)
            function = FUNCTIONS["total" if len(states) == 1 else "transition"]
            assert_close(function(*states, int(z), axis=axis), float(cm2), rtol=5e-6)


@given(st.integers(1, 118))
def test_against_adaptive_quadrature_of_the_closed_forms(z):
    ratio = 2 / constants.value("muon-electron mass ratio")
    exponents = np.array([6, 1.2, 0.3]) * z ** (1 / 3) / 121 / constants.alpha * ratio
    scale = 16 * np.pi * (z * constants.alpha * 100 * constants.value("Bohr radius") * ratio) ** 2

    def integral(factor):
        def integrand(log_q):
            q = np.exp(log_q)
            return np.sum([0.1, 0.55, 0.35] / (q * q + exponents**2)) ** 2 * factor(q) * q * q

        return scale * integrate.quad(integrand, -20, 20, epsabs=0, epsrel=1e-11, limit=200)[0]

    total = integral(lambda q: q * q * (8 + q * q) / (4 + q * q) ** 2)
    to_2p = 2 * integral(lambda q: 72 * (q / 2) ** 2 / ((q / 2) ** 2 + 9 / 4) ** 6)
    assert_close(dimusim.total_cross_section("1S", z), total, rtol=1e-8)
    assert_close(dimusim.transition_cross_section("1S", "2P", z), to_2p, rtol=1e-8)


@pytest.mark.parametrize("axis", ["beam", "transfer"])
def test_table_has_exact_selection_rules_and_symmetries(axis):
    table = dimusim.cross_section_table("Al", n_max=7, axis=axis)
    _, l, m = np.array(table.states).T
    same = (l - m)[:, None] % 2 == (l - m) % 2 if axis == "beam" else m[:, None] == m
    assert np.array_equal(table.transitions > 0, ((l[:, None] - l) % 2 == 1) & same)
    assert np.array_equal(table.transitions, table.transitions.T)
    assert np.all(table.transitions.sum(axis=1) < table.total)


@given(st.integers(0, 1239), st.randoms())
def test_table_matches_single_values(row, random):
    options = {"beta": 0.8, "screening": "salvat"}
    table = dimusim.cross_section_table("Ni", n_max=15, **options)
    column = random.choice(np.flatnonzero(table.transitions[row]).tolist())
    initial, final = table.states[row], table.states[column]
    assert_close(table.total[row], dimusim.total_cross_section(initial, "Ni", **options), rtol=1e-8)
    single = dimusim.transition_cross_section(initial, final, "Ni", **options)
    assert_close(table.transitions[row, column], single, rtol=1e-8)


def test_sums_over_m_do_not_depend_on_the_axis():
    for function, levels in ((FUNCTIONS["total"], ["4F"]), (FUNCTIONS["transition"], ["3D", "5F"])):
        assert_close(function(*levels, "Be"), function(*levels, "Be", axis="transfer"), rtol=1e-12)


@pytest.mark.parametrize("method", ["dewangan", "afanasyev-tarasov", "alizzi"])
def test_the_papers_methods_give_the_same_table(method):
    ours, theirs = (
        dimusim.cross_section_table("Al", 3, cache=False, method=name) for name in ("auto", method)
    )
    assert_close(theirs.total, ours.total, rtol=1e-9)
    assert_close(theirs.transitions, ours.transitions, rtol=1e-9)


@pytest.mark.parametrize(
    ("target", "options"), [("Be", {}), ("Pb", {"screening": "salvat"}), ("Li", {"target_electrons": True})]
)
def test_1s_ionization_against_the_continuum_integral(target, options):
    direct = ground_state_ionization_cm2(make_collision(target, options))
    assert_close(dimusim.ionization_cross_section("1S", target, **options), direct, rtol=2e-5)


def test_ionization_of_the_highest_state_has_enough_shells(monkeypatch):
    usual = dimusim.ionization_cross_section("50S", "Al")
    monkeypatch.setattr("dimusim.collisions.models.Born.high_shells", lambda _, n: HighShells(n, 2 * n, 13))
    assert_close(usual, dimusim.ionization_cross_section("50S", "Al"), rtol=2e-5)


def test_ionization_against_a_long_plain_sum():
    def shell(n):
        finals = [(n, l, 1) for l in range(2, min(n, 17), 2)]
        return sum(dimusim.transition_cross_section("3P+1", final, "Al", axis="transfer") for final in finals)

    n = np.arange(1.0, 41)
    shells = np.array([shell(int(value)) for value in n])
    powers = np.array([3, 5, 7])
    tail = np.linalg.solve(n[[29, 34, 39], None] ** -powers, shells[[29, 34, 39]]) @ special.zeta(powers, 41)
    expected = dimusim.total_cross_section("3P+1", "Al", axis="transfer") - shells.sum() - tail
    assert_close(dimusim.ionization_cross_section("3P+1", "Al", axis="transfer"), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("Alu", {}, "Did you mean 'aluminum'"),
        (0, {}, "not an element"),
        ("Al", {"beta": 1.2}, "beta"),
        ("Al", {"beta": float("nan")}, "not finite"),
        ("Al", {"screning": "salvat"}, "Did you mean 'screening'"),
        ("Pu", {"screening": "salvat"}, "Z = 92"),
        ("Al", {"model": "eikonal", "axis": "transfer"}, "axis='beam'"),
    ],
)
def test_bad_arguments(target, options, message):
    with pytest.raises(dimusim.InputError, match=message):
        dimusim.total_cross_section("1S", target, **options)
