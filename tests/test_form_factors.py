import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import dimusim
from dimusim.analysis.validation import odd_continuum_strength
from dimusim.atom.states import all_states, parse_states
from helpers import assert_close, reference

PAPER_METHODS = ["dewangan", "afanasyev-tarasov", "alizzi"]
METHODS = ["auto", *PAPER_METHODS]
AXES = st.sampled_from(["beam", "transfer"])


@st.composite
def states(draw, highest_n):
    n = draw(st.integers(1, highest_n))
    l = draw(st.integers(0, n - 1))
    return n, l, draw(st.integers(-l, l))


@pytest.mark.parametrize("method", METHODS)
def test_reference_values(method):
    for row in reference("form_factors"):
        value = dimusim.form_factor(row["initial"], row["final"], row["q"], row["axis"], method)
        assert_close(value, complex(row["re"], row["im"]), atol=1e-12)


def wave_function(state, r, theta, phi):
    n, l, m = state
    norm = np.sqrt((2 / n) ** 3 * special.factorial(n - l - 1) / (2 * n * special.factorial(n + l)))
    radial = (
        norm * np.exp(-r / n) * (2 * r / n) ** l * special.eval_genlaguerre(n - l - 1, 2 * l + 1, 2 * r / n)
    )
    return radial * special.sph_harm_y(l, m, theta, phi)


@given(states(4), states(4), AXES)
def test_phases_against_a_direct_integral(initial, final, axis):
    q, k0 = 0.08, 1 / initial[0] + 1 / final[0]
    (x, wx), (c, wc) = special.roots_laguerre(30), special.roots_legendre(30)
    r, theta, phi = np.ix_(x / k0, np.arccos(c), np.arange(36) * np.pi / 18)
    along_q = r * (np.sin(theta) * np.cos(phi) if axis == "beam" else np.cos(theta))
    density = wave_function(final, r, theta, phi).conj() * wave_function(initial, r, theta, phi) * r**2
    direct = np.einsum("ijk,i,j->", density * np.exp(1j * q * along_q), wx * np.exp(x) / k0, wc) * np.pi / 18
    assert_close(dimusim.form_factor(initial, final, q, axis), direct, atol=1e-11)


@pytest.mark.parametrize("method", PAPER_METHODS)
@given(states(30), states(30), st.floats(-3, 1))
def test_the_papers_methods_agree_with_the_stable_route(method, initial, final, log_q):
    final = (*final[:2], final[2] + (sum(initial[1:]) + sum(final[1:])) % 2 * (-1 if final[2] > 0 else 1))
    if abs(final[2]) <= final[1]:  # now the pair is coupled
        q = 10**log_q
        assert_close(
            dimusim.form_factor(initial, final, q, method=method),
            dimusim.form_factor(initial, final, q),
            atol=1e-12,
        )


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_a_method_does_not_lean_on_the_stable_route(method, monkeypatch):
    expected = dimusim.form_factor("1S", "3S", 0.7)
    monkeypatch.delattr("dimusim.formfactors.stable.Expansion")
    assert_close(dimusim.form_factor("1S", "3S", 0.7, method=method), expected, rtol=1e-13)


def test_high_states_against_extended_precision():
    n1, n2, q = 50, 49, mpmath.mpf("0.002")

    def coefficients(n):
        norm = 2 / mpmath.mpf(n) ** 2.5
        return [
            norm * mpmath.binomial(n, k + 1) * (-mpmath.mpf(2) / n) ** k / mpmath.factorial(k)
            for k in range(n)
        ]

    with mpmath.workdps(120):
        z = mpmath.mpf(1) / n1 + mpmath.mpf(1) / n2 - 1j * q
        terms = itertools.product(enumerate(coefficients(n1)), enumerate(coefficients(n2)))
        exact = sum(
            a * b * mpmath.factorial(i + j + 1) * (z ** -(i + j + 2)).imag / q for (i, a), (j, b) in terms
        )
    assert abs(exact) > 0.01
    assert_close(dimusim.form_factor((n1, 0, 0), (n2, 0, 0), float(q)), float(exact), atol=1e-12)


@given(states(50), states(50), AXES)
def test_identity_at_zero_and_hermiticity(a, b, axis):
    assert_close(dimusim.form_factor(a, a, 0, axis), 1, atol=1e-12)
    assert_close(dimusim.form_factor(a, b, 0, axis), float(a == b), atol=1e-12)
    assert_close(
        dimusim.form_factor(a, b, 0.01, axis), np.conj(dimusim.form_factor(b, a, -0.01, axis)), atol=1e-12
    )


@pytest.mark.parametrize("method", METHODS)
def test_selection_rules_are_exact(method):
    for a, b in itertools.product(all_states(3), repeat=2):
        assert (dimusim.form_factor(a, b, 0.37, method=method) == 0) == bool((a.l - a.m - b.l + b.m) % 2)
        assert (dimusim.form_factor(a, b, 0.37, "transfer", method) == 0) == (a.m != b.m)


@pytest.mark.parametrize("q", [0.3, 2.0])
def test_sum_rule(q):
    """Eq. 12, with the continuum from its own closed form."""

    def shell(n):
        finals = [(n, l, m) for l in range(1, min(n, 8), 2) for m in range(1, l + 1, 2)]
        return 2 * sum(
            abs(np.diff(dimusim.form_factor("1S", final, [-q / 2, q / 2]))[0]) ** 2 for final in finals
        )

    bound = sum(shell(n) for n in range(2, 26)) + shell(25) * 25**3 / (2 * 25.5**2)
    assert_close(
        bound + 4 * odd_continuum_strength(q / 2),
        2 * (1 - dimusim.form_factor("1S", "1S", q).real),
        rtol=2e-5,
    )


# The paper's appendix: the numerator's coefficients of q^0, q^2, ..., and the denominator (a + b q^2)^2n.
APPENDIX = {
    1: ([16], 4, 1),
    2: ([1, -3, 2], 1, 1),
    3: ([16 * c for c in (2**8, -(2**8) * 21, 2**7 * 3**5, -(6**6), 3**9)], 4, 9),
    4: ([1, -76, 109 * 16, -215 * 64, 83 * 2**9, -23 * 2**11, 2**14], 1, 4),
    5: (
        [16 * c for c in (2**16, -(2**19) * 25, 813 * 2**13 * 125, -319 * 2**12 * 5**6, 1119 * 2**9 * 5**8)]
        + [16 * c for c in (-113 * 10**10, 333 * 32 * 5**12, -16 * 5**16, 5**17)],
        4,
        25,
    ),
    6: (
        [
            *(1, -435, 766 * 3**4, -4996 * 3**6, 15640 * 3**8, -8344 * 3**11, 21040 * 3**12),
            *(-27488 * 3**13, 73 * 3**19, -185 * 3**18, 2 * 3**21),
        ],
        1,
        9,
    ),
}


@pytest.mark.parametrize("n", APPENDIX)
def test_appendix(n):
    q, (numerator, a, b) = np.geomspace(0.01, 10, 12), APPENDIX[n]
    expected = np.polynomial.polynomial.polyval(q**2, np.array(numerator, float)) / (a + b * q**2) ** (2 * n)
    assert_close(dimusim.ns_form_factor(n, q), expected, atol=1e-13)
    for method in METHODS:
        assert_close(dimusim.form_factor((n, 0, 0), (n, 0, 0), q, method=method), expected, atol=1e-13)


@given(states(12), AXES)
def test_closed_form_of_the_average_over_m(state, axis):
    (n, l, _), q = state, np.array([0, 0.02, 0.3, 2])
    mean = np.mean([dimusim.form_factor((n, l, m), (n, l, m), q, axis) for m in range(-l, l + 1)], axis=0)
    assert_close(dimusim.averaged_form_factor(n, l, q), mean, atol=1e-12)


def test_the_result_has_the_shape_of_q():
    assert isinstance(dimusim.form_factor("1S", "2P+1", 0.66), complex)
    assert dimusim.form_factor("1S", "2P+1", np.ones((2, 3))).shape == (2, 3)
    assert dimusim.form_factor("1S", "2P+1", []).shape == (0,)


def test_every_label_names_its_state():
    assert all(parse_states(state.label) == [state] for state in all_states(30))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("1P", "1S", 1), "impossible"),
        (("2P", "1S", 1), "Add m"),
        (((2, 1, 2), "1S", 1), "Use m from -1 to 1"),
        (("101S", "1S", 1), "limit"),
        (("1S", "1S", np.nan), "finite"),
        (("1S", "1S", 1, "bean"), "Did you mean 'beam'"),
        (("1S", "1S", 1, "beam", "alizi"), "Did you mean 'alizzi'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(dimusim.InputError, match=message):
        dimusim.form_factor(*arguments)
