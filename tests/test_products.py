"""The particles that an atom leaves: their kinds, their spectra, and the balance of four-momentum."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dimusim
from dimusim.atom.species import DIMUONIUM, HYDROGEN, MUON_MASS_MEV, PI_K, PIONIUM, find_species
from dimusim.atom.states import state_index
from dimusim.collisions.setup import Collision
from dimusim.model.outcomes import ABOVE_N_MAX, CONSTITUENT_DECAY, FIRST_ANNIHILATION, IONIZED
from dimusim.products.breakups import Target
from dimusim.products.maker import ProductMaker
from helpers import assert_close

N_MAX, FOIL, VACUUM = 3, 0, 1


def rows(sink, momentum_mev, count, state=0, layer=FOIL, is_para=False):
    columns = (np.broadcast_to(column, count) for column in (sink, state, layer, is_para))
    keys = np.random.default_rng(1).integers(2**64, size=count, dtype=np.uint64)
    return *columns, np.broadcast_to(np.array(momentum_mev, float), (count, 3)), keys


def product_maker(species=DIMUONIUM):
    return ProductMaker(species, [Target(((Collision(13, species), 1.0),)), Target(())])


def make(*arguments, species=DIMUONIUM, **keywords):
    return product_maker(species).make(*rows(*arguments, **keywords))


def mixed_rows(species, count, size_mev, seed):
    random = np.random.default_rng(seed)
    sinks = [-1, IONIZED] + [CONSTITUENT_DECAY, FIRST_ANNIHILATION, FIRST_ANNIHILATION + 2] * (
        species != HYDROGEN
    )
    sink, momentum = random.choice(sinks, count), size_mev * random.normal(size=(count, 3))
    state, layer, is_para = (random.integers(limit, size=count) for limit in (2000, 2, 2))
    return rows(sink, momentum, count, state, layer, is_para == 1)


@given(st.sampled_from([DIMUONIUM, PIONIUM, PI_K, HYDROGEN]), st.floats(-4, 8), st.integers(0, 1000))
def test_four_momentum_and_charge_balance(species, log_beta_gamma, seed):
    from particle.pdgid import charge

    atoms = mixed_rows(species, 150, species.mass_mev * 10**log_beta_gamma, seed)
    sink, momentum = atoms[0], atoms[4]
    products = product_maker(species).make(*atoms)
    assert np.array_equal(np.unique(products.atom), np.flatnonzero(sink >= 0))
    assert np.all(np.diff(products.atom) >= 0)
    assert not products.kick_mev[(sink != IONIZED) & (sink != ABOVE_N_MAX)].any()

    sums = np.array([np.bincount(products.atom, column, 150) for column in products.four_momentum_mev.T]).T
    energy = np.sqrt(np.sum(momentum**2, axis=1) + species.mass_mev**2)[:, None]
    missing = (np.hstack([momentum + products.kick_mev, energy]) - sums) / energy
    assert_close(missing[sink >= 0], 0, atol=1e-12)
    charges = {code: charge(code) for code in set(products.pdg_id.tolist())}
    assert not np.bincount(products.atom, [charges[code] for code in products.pdg_id.tolist()]).any()


def test_products_depend_on_neither_chunks_nor_threads():
    atoms, shared = mixed_rows(PI_K, 6000, 2000.0, 1), product_maker(PI_K)
    whole = shared.make(*atoms)
    chunks = [slice(0, 1), slice(1, 1), slice(1, 38), slice(38, 2500), slice(2500, None)]
    with ThreadPoolExecutor(2) as pool:
        pieces = list(pool.map(lambda chunk: shared.make(*(column[chunk] for column in atoms)), chunks))
    for field in whole._fields[1:]:
        assert np.array_equal(getattr(whole, field), np.concatenate([getattr(one, field) for one in pieces]))


@pytest.mark.parametrize("species", [DIMUONIUM, PI_K], ids=lambda species: species.name)
def test_a_pair_keeps_its_digits_at_a_boost_of_1e4(species):
    flight = np.array([0.48, -0.6, -0.64])
    products = make(IONIZED, 1e4 * species.mass_mev * flight, 40, state=np.arange(40) % 14, species=species)
    pairs = products.four_momentum_mev.reshape(-1, 2, 4)
    with mpmath.workdps(50):
        masses = [mpmath.mpf(mass) for mass in species.masses_mev]
        for pair, k, kick in zip(pairs, products.relative_momentum_mev, products.kick_mev, strict=True):
            momenta = [mpmath.matrix(one[:3].tolist()) for one in pair]
            energies = [mpmath.hypot(mpmath.norm(p), mass) for p, mass in zip(momenta, masses, strict=True)]
            assert_close(pair[:, 3], [float(energy) for energy in energies], 4e-16)
            total, energy = momenta[0] + momenta[1], sum(energies)
            mass = mpmath.sqrt(energy**2 - mpmath.norm(total) ** 2)
            at_rest = momenta[0] + total * ((total.T * momenta[0])[0] / (energy + mass) - energies[0]) / mass
            at_rest = np.array(at_rest.tolist(), float).ravel()
            assert_close([np.linalg.norm(at_rest), at_rest @ flight], [np.linalg.norm(k), k[2]], atol=2e-9)

            atom = mpmath.mpf(1e4) * sum(masses)
            across = mpmath.mpf(float(np.sum(np.cross(kick, flight) ** 2)))
            along = mpmath.sqrt(atom**2 + sum(masses) ** 2 - mass**2 - across) - atom
            assert_close(kick @ flight, float(along), 1e-5)


@pytest.mark.parametrize("species", [DIMUONIUM, PI_K, HYDROGEN], ids=lambda species: species.name)
def test_a_hard_kick_goes_to_one_constituent(species):
    products = make(IONIZED, [0, 0, 5000], 100_000, species=species)
    bohr_mev = species.reduced_mass_mev / 137
    is_hard = np.linalg.norm(products.kick_mev, axis=1) > 15 * bohr_mev
    across = np.linalg.norm(products.four_momentum_mev.reshape(-1, 2, 4)[is_hard, :, :2], axis=2)
    assert is_hard.sum() > 200
    assert 0.3 * bohr_mev < np.median(across.min(axis=1)) < 0.8 * bohr_mev


@pytest.mark.parametrize("state", [(3, 2, -1), (24, 7, 5)])
def test_a_pair_comes_from_its_own_state_in_any_shell(state):
    k = make(IONIZED, [0, 900, 0], 50_000, state=state_index(*state)).relative_momentum_mev
    expected = dimusim.sample_breakup(state, "Al", 100_000, 1)
    assert_close(np.median(np.abs(k), axis=0), np.median(np.abs(expected), axis=0), 0.025)


def test_a_field_gives_a_slow_pair_and_no_kick_across():
    products = make(IONIZED, [0, 0, 2e4], 1000, state=13, layer=VACUUM)
    assert not products.kick_mev[:, :2].any()
    assert np.abs(products.kick_mev).max() < 1e-3
    assert 0.01 < products.relative_momentum_mev.std() < 0.03


@pytest.mark.parametrize(
    ("species", "is_para", "codes"),
    [
        (DIMUONIUM, False, [-11, 11]),
        (DIMUONIUM, True, [22, 22]),
        (PIONIUM, False, [111, 111]),
        (PI_K, False, [111, -311]),
    ],
)
def test_annihilation_is_isotropic(species, is_para, codes):
    from particle import Particle

    products = make(FIRST_ANNIHILATION, [0, 0, 0], 50_000, is_para=is_para, species=species)
    assert np.all(products.pdg_id.reshape(-1, 2) == codes)
    assert_close(products.mass_mev[:2], [Particle.from_pdgid(code).mass for code in codes], 1e-6)
    first = products.four_momentum_mev[::2, :3]
    cosines = first / np.linalg.norm(first, axis=1)[:, None]
    assert_close(
        np.quantile(cosines, LEVELS := np.linspace(0, 1, 9), axis=0).T + 1 - 2 * LEVELS, 0, atol=0.015
    )


def test_a_muon_decays_with_michels_spectrum():
    products = make(CONSTITUENT_DECAY, [0, 0, 0], 50_000)
    codes = products.pdg_id.reshape(-1, 4)
    assert {tuple(row) for row in codes.tolist()} == {(11, -12, 14, -13), (-11, 12, -14, 13)}
    assert_close(np.mean(codes[:, 0] > 0), 0.5, atol=0.01)
    x = products.four_momentum_mev[:, 3].reshape(-1, 4) / (MUON_MASS_MEV / 2)
    edges = np.linspace(0.1, 0.9, 9)
    below = np.mean(x[:, :, None] < edges, axis=0)
    assert_close(below[[0, 2]] - (2 * edges**3 - edges**4), 0, atol=0.008)
    assert_close(below[1], 4 * edges**3 - 3 * edges**4, atol=0.008)
    assert_close(x[:, 3], 2, 1e-15)


def test_pion_and_kaon_decay_by_their_rates():
    products = make(CONSTITUENT_DECAY, [0, 0, 0], 50_000, species=PI_K)
    first, last = np.searchsorted(products.atom, np.arange(50_000)), np.cumsum(np.bincount(products.atom)) - 1
    from_kaon = products.pdg_id[last] == 211
    assert_close(from_kaon.mean(), 26.033 / (26.033 + 12.380), atol=0.007)
    to_muon = np.abs(products.pdg_id[first]) == 13
    assert_close(to_muon[from_kaon].mean(), 0.6355, atol=0.008)
    sizes = np.linalg.norm(products.four_momentum_mev[first, :3], axis=1)
    assert_close(sizes[to_muon], np.where(from_kaon, 235.53, 29.792)[to_muon], 1e-4)
    # With a constant form factor, the pion of K -> pi e nu has a spectrum that goes as its momentum cubed.
    pions = first[(products.pdg_id[first] == 111) & (products.pdg_id[first + 1] == 11)]
    energy = np.linspace(134.977, (493.677**2 + 134.977**2) / (2 * 493.677), 1000)
    mean = np.average(energy, weights=(energy**2 - 134.977**2) ** 1.5)
    assert_close(products.four_momentum_mev[pions, 3].mean(), mean, 0.01)


MUONIUM = {"masses": ["105.66 MeV", "0.511 MeV"], "lifetimes": ["2.2 us", "stable"], "pdg_ids": [-13, 11]}


def test_a_users_atom_names_its_particles():
    species = find_species(MUONIUM)
    assert find_species(species.to_input()) == species
    products = make([IONIZED, CONSTITUENT_DECAY] * 20, [0, 0, 500], 40, species=species)
    assert products.pdg_id.tolist() == [-13, 11, -11, 12, -14, 11] * 20


@pytest.mark.parametrize(
    ("atom", "beam", "words"),
    [
        ({"masses": MUONIUM["masses"]}, {}, "no particle codes.*pdg_ids"),
        (MUONIUM | {"pdg_ids": [-15, 11]}, {}, "particle -15 decays"),
        (MUONIUM | {"pdg_ids": [13, -11]}, {}, "wrong charge"),
        (MUONIUM | {"pdg_ids": [-11, 13]}, {}, "same order"),
        (MUONIUM | {"pdg_ids": [-13, 0]}, {}, "pdg_ids.*code 0"),
        (MUONIUM, {"lifetime": "1 ns"}, "annihilate into is unknown"),
    ],
)
def test_unknown_products_are_refused(atom, beam, words):
    scenario = {
        "beam": {"atom": atom, **beam},
        "layer": [{"material": "C", "thickness": "1 um"}],
        "physics": {"n_max": 1},
    }
    with pytest.raises(dimusim.InputError, match=f"beam.atom.*{words}"):
        dimusim.propagate(scenario, {"momentum_mev": [[0, 0, 500]]})
