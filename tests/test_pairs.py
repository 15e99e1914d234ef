"""Breakup pairs: the amplitudes, the tables and what is drawn from them."""

import mpmath
import numpy as np
import pytest
from scipy.special import sph_harm_y
from scipy.stats import qmc

import dimusim
from dimusim.atom.species import ALPHA, DIMUONIUM, HYDROGEN, PI_K
from dimusim.atom.states import all_states
from dimusim.atom.wavefunctions import radial_functions
from dimusim.collisions import table
from dimusim.collisions.setup import Collision
from dimusim.database.cache import cached_tables
from dimusim.products import bound_free
from dimusim.products.bound_free import PairGrid, shell_amplitudes
from dimusim.products.breakups import Target, pair_sampler
from dimusim.products.draws import Draws, choose_columns, cumulative
from dimusim.products.shell import azimuthal_factors
from dimusim.support.quadrature import gauss_legendre
from helpers import assert_close, reference

LEVELS = [0.1, 0.25, 0.5, 0.75, 0.9]
DRAWS = Draws(np.random.default_rng(1).integers(2**64, size=200_000, dtype=np.uint64))


def element(z, species=DIMUONIUM, **options):
    return Target(((Collision(z, species, **options), 1.0),))


def parts(k):
    """|k|, |k_L| and k_T of an array (3, pair)."""
    return np.array([np.linalg.norm(k, axis=0), np.abs(k[2]), np.hypot(k[0], k[1])])


def quantiles(values, weights=None):
    return np.quantile(values, LEVELS, axis=-1, weights=weights, method="inverted_cdf")


@pytest.mark.parametrize(("n", "l", "m"), [(1, 0, 0), (2, 1, 1), (3, 2, 1), (4, 2, 2), (4, 3, 0)])
def test_amplitudes_equal_the_integral_over_the_coulomb_wave(n, l, m):
    p, along, across, phi = 0.6 / n, 0.5 / n, 0.7 / n, 0.7
    factors = azimuthal_factors(l, np.array([phi]))[m, :, 0]
    ours = shell_amplitudes(n, p, np.array([along]), np.array([across]))[l, : l + 1, 0] @ factors

    # In parabolic coordinates about k, the confluent function depends on xi = r + k.r / k alone.
    k = np.array([along, across * np.cos(phi), across * np.sin(phi)])
    size = np.linalg.norm(k)
    axes = np.linalg.svd(k[None])[2][1:]
    u, weight = gauss_legendre(0.0, (50.0 * n + 6 * n * n) ** 0.5, 70)
    xi, eta, turn = u[:, None, None] ** 2, u[:, None] ** 2, 2 * np.pi * np.arange(32) / 32
    sideways = np.cos(turn)[:, None] * axes[0] + np.sin(turn)[:, None] * axes[1]
    place = ((xi - eta) / 2)[..., None] * k / size + np.sqrt(xi * eta)[..., None] * sideways
    r = (xi + eta) / 2
    confluent = np.array([complex(mpmath.hyp1f1(1j / size, 1, 1j * size * x)) for x in xi.ravel()])
    harmonic = sph_harm_y(l, m, np.arccos(place[..., 2] / r), np.arctan2(place[..., 1], place[..., 0]))
    integrand = confluent[:, None, None] * np.exp(1j * (p * place[..., 0] - place @ k)) * harmonic
    volume = r / 2 * np.outer(2 * u * weight, 2 * u * weight)[..., None] * 2 * np.pi / 32
    normalisation = (4 * np.pi**2 * size * -np.expm1(-2 * np.pi / size)) ** -0.5
    assert_close(ours, normalisation * np.sum(integrand * radial_functions(n, r)[l] * volume), 1e-5)


@pytest.mark.parametrize("row", reference("pair_momenta"), ids=lambda row: str(row["initial"]))
def test_reference_quantiles(row):
    k = dimusim.sample_breakup(row["initial"], row["target"], 500_000, seed=1, atom=row["atom"])
    ours = np.quantile(parts(k.T), row["levels"], axis=1).T
    expected = np.array([row["k_mev"], row["k_along_mev"], row["k_across_mev"]])
    assert_close(ours[:, :-1], expected[:, :-1], 0.01)
    assert_close(ours[:, -1], expected[:, -1], 0.03)


@pytest.mark.parametrize(("z", "electrons", "n_max"), [(13, False, 10), (1, True, 4), (82, False, 4)])
def test_the_integral_is_the_ionisation_cross_section(z, electrons, n_max):
    target = element(z, target_electrons=electrons)
    ours = np.concatenate([pair_sampler(DIMUONIUM, target, n).rates_per_cm for n in range(1, n_max + 1)])
    assert_close(ours, cached_tables(target.elements[0][0], n_max).ionization, 1e-3)
    top = (n_max, n_max - 1, n_max - 1)
    assert_close(ours[-1], dimusim.ionization_cross_section(top, z, target_electrons=electrons), 1e-3)


def weighted_points(species, target, n, l, m, u):
    """Rows of k, q along x and weights, from the exact amplitudes at the points u, with no table."""
    kappa, xi, (alpha, tau, phi) = 1 / n, species.mass_shares[1], np.pi * u[2:]
    q, second = kappa * (u[0] / (1 - u[0])) ** 1.5, u[1] < 0.5
    p, other = np.where(second, 1 - xi, xi) * q, np.where(second, xi, 1 - xi) * q
    along, across = bound_free.momentum_at(kappa, p, alpha, tau)
    weight = bound_free.volume_element(kappa, p, alpha, tau) * target.kicks(q) / (u[0] * (1 - u[0]))
    weight *= bound_free.share_of_ridge(kappa, p, other, along, across)
    along = np.where(second, -along, along)
    both = shell_amplitudes(n, xi * q, along, across) - shell_amplitudes(n, (xi - 1) * q, along, across)
    weight *= np.abs(np.sum(both[l, : l + 1] * azimuthal_factors(l, phi)[abs(m)], axis=0)) ** 2
    return np.array([along, np.copysign(1, m) * across * np.cos(phi), across * np.sin(phi), q, weight])


@pytest.mark.parametrize(
    ("species", "state"),
    [
        (DIMUONIUM, (3, 2, -2)),
        (PI_K, (2, 1, 1)),
        (HYDROGEN, (1, 0, 0)),
        pytest.param(DIMUONIUM, (8, 5, 2), marks=pytest.mark.slow),
    ],
)
def test_pairs_and_kicks_follow_the_amplitudes_together(species, state):
    (n, l, m), target = state, element(29, species)
    k, kick = pair_sampler(species, target, n).sample(np.full(len(DRAWS), l * (l + 1) + m), DRAWS)
    q = np.hypot(*kick)
    about_kick = np.array([k[0] * kick[0] + k[1] * kick[1], kick[0] * k[1] - kick[1] * k[0], q * k[2]]) / q
    blocks = np.split(qmc.Sobol(5, seed=1).random(2**17).T, 32, axis=1)
    points = np.hstack([weighted_points(species, target, *state, u) for u in blocks])
    exact_k, exact_q, weight = points[:3], points[3], points[4]
    unit = ALPHA * species.reduced_mass_mev

    def sizes(k, q):
        from_ridge = np.abs(np.abs(k[0]) - species.mass_shares[1] * q)
        return np.array([*parts(k), q, from_ridge])

    def asymmetries(k):
        """Towards the kick, and the handedness that the sign of m leaves."""
        return np.sign([k[0], k[0] * k[1]])

    expected = quantiles(sizes(exact_k, exact_q), weight)
    assert_close(quantiles(sizes(about_kick / unit, q / unit)), expected, 0.03)
    assert_close(
        asymmetries(about_kick).mean(axis=1), asymmetries(exact_k) @ weight / weight.sum(), atol=0.01
    )


@pytest.mark.parametrize("species", [PI_K, HYDROGEN], ids=lambda species: species.name)
def test_the_integral_with_unequal_masses(species):
    target = element(6, species)
    expected = [table.ionization(target.elements[0][0], state) for state in all_states(2)[1:]]
    assert_close(pair_sampler(species, target, 2).rates_per_cm, expected, 1e-3)


def test_a_compound_mixes_its_elements_by_their_rates():
    elements = (Collision(1), 4000.0), (Collision(82), 1.0)
    alone = [pair_sampler(DIMUONIUM, Target((one,)), 2) for one in elements]
    states = np.zeros(len(DRAWS), int)
    soft = [np.mean(np.hypot(*sampler.sample(states, DRAWS)[1]) < 0.01) for sampler in alone]
    expected = np.average(soft, weights=[sampler.rates_per_cm[0] for sampler in alone])
    mixed = np.mean(np.hypot(*pair_sampler(DIMUONIUM, Target(elements), 2).sample(states, DRAWS)[1]) < 0.01)
    assert soft[0] > 1.2 * expected > 1.44 * soft[1]
    assert_close(mixed, expected, 0.01)


def test_a_level_mixes_its_m_by_their_cross_sections():
    weights = [dimusim.ionization_cross_section(state, "Al") for state in ("2P0", "2P+1", "2P-1")]
    shares = [
        np.mean(np.abs(dimusim.sample_breakup(state, "Al", 200_000, seed)[:, 2]) < 0.03)
        for seed, state in enumerate(("2P0", "2P+1", "2P-1", "2P"))
    ]
    assert abs(np.average(shares[:3], weights=weights) - np.mean(shares[:3])) > 2 * 0.004
    assert_close(shares[3], np.average(shares[:3], weights=weights), atol=0.004)


@pytest.mark.slow
def test_a_scaled_shell_is_near_its_exact_table():
    scaled, exact = (pair_sampler(DIMUONIUM, element(13), 10, highest) for highest in (7, 10))
    for states in (np.arange(100), np.array([0]), np.array([99])):
        ours, expected = (
            quantiles(parts(sampler.sample(sampler.choose_states(states, DRAWS), DRAWS)[0]))
            for sampler in (scaled, exact)
        )
        assert_close(ours[:, 0], expected[:, 0], 0.03)
        assert_close(ours[2], expected[2], 0.06)


def test_a_seed_fixes_the_pairs_and_a_larger_size_only_adds():
    few, many = (dimusim.sample_breakup("30S", "Al", size, seed=5) for size in (1000, 70_000))
    assert np.array_equal(few, many[:1000])
    assert len(np.unique(many)) == many.size
    assert not np.array_equal(few, dimusim.sample_breakup("30S", "Al", 1000))
    assert dimusim.sample_breakup("1S", "Al", 0).shape == (0, 3)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"state": "31S"}, "up to 30"),
        ({"state": "2D"}, "impossible"),
        ({"size": -1}, "size"),
        ({"size": 2.5}, "whole"),
        ({"size": 10**9}, "size"),
        ({"seed": -1}, "seed"),
        ({"axis": "transfer"}, "about the flight"),
        ({"screenin": "salvat"}, "screening"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(dimusim.InputError, match=words):
        dimusim.sample_breakup(**{"state": "1S", "target": "Al", "size": 10} | arguments)


@pytest.mark.parametrize("width", [1, 2, 7, 64, 1001])
def test_bisection_in_step_is_a_plain_search(width):
    shares = cumulative(np.random.default_rng(width).random((3, width)) ** 8)
    rows, uniform = np.arange(3000) % 3, DRAWS[:3000].uniform(0)
    expected = [np.searchsorted(shares[row], u) for row, u in zip(rows, uniform, strict=True)]
    assert choose_columns(shares, rows, uniform).tolist() == expected


def test_the_cache_is_read_and_a_damaged_entry_rebuilt(empty_cache, monkeypatch):
    grid = PairGrid(1, 0.5)
    first = bound_free.cached_amplitudes(grid)
    (entry,) = (empty_cache / "pairs").iterdir()
    entry.write_bytes(entry.read_bytes()[:5000])
    assert np.array_equal(bound_free.cached_amplitudes(grid), first)
    monkeypatch.setattr(bound_free, "tabulate", None)
    assert np.array_equal(bound_free.cached_amplitudes(grid), first)


def test_the_plot_shows_shares_per_decade():
    from matplotlib.figure import Figure

    k = dimusim.sample_breakup("1S", "Be", 20_000, seed=1)
    ax = dimusim.plot.pair_momenta(k, weights=np.full(len(k), 3.0), ax=Figure().subplots())
    for steps in ax.patches:
        values, edges, _ = steps.get_data()
        assert_close(values @ np.diff(np.log10(edges)), 1, 0.01)
    assert len(ax.patches) == 3
    for bad in (k[:0], k[:, :2], np.full((2, 3), np.nan), "pairs"):
        with pytest.raises(dimusim.InputError):
            dimusim.plot.pair_momenta(bad, ax=ax)
