"""A gap with a field, against the Lindblad equation written out in the axes of the flight."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.linalg import block_diag, expm

from dimusim.atom import stark
from dimusim.atom.dipole import dipole_operator
from dimusim.atom.level_shifts import level_shifts_ev
from dimusim.atom.species import DIMUONIUM, HYDROGEN, PIONIUM, default_lifetime_s
from dimusim.exact.cascade import FieldGap
from dimusim.model.fields import Field
from dimusim.model.outcomes import IONIZED, Channels
from dimusim.model.processes import FreeAtom, emission_rate_per_s
from helpers import assert_close

HBAR_C_EV_UM = constants.hbar * constants.c / constants.e * 1e6


def free_atom(species, n_max):
    return FreeAtom(species, default_lifetime_s(species, "ortho"), level_shifts_ev(species, None, n_max))


def random_shells(n_max, seed):
    generator, shells = np.random.default_rng(seed), []
    for n in range(1, n_max + 1):
        root = generator.normal(size=(n * n, 2, 2)) @ [1, 1j]
        shells.append((root @ root.conj().T)[None] / np.sum(np.abs(root) ** 2) / n_max)
    return shells


def lindblad_generator(atom, n_max, field_v_m, beta_gamma):
    """On the whole density matrix, row by row. It knows no Stark states, rotation or selection rule."""
    shells, per_um = range(1, n_max + 1), 1e-6 / (constants.c * beta_gamma)
    blocks, jumps = [], []
    for n in shells:
        minus, z, plus = dipole_operator(n, n)
        r = np.array([(minus - plus) / 2**0.5, 1j * (minus + plus) / 2**0.5, z])
        l = np.repeat(np.arange(n), 2 * np.arange(n) + 1)
        energy_ev = np.diag(atom.shifts_ev[n - 1, l]) - np.tensordot(field_v_m, r, 1) * (
            atom.species.bohr_radius_cm / 100
        )
        lost = (l == 0) / (atom.lifetime_s * n**3) + atom.species.constituent_decay_rate_per_s
        blocks.append(energy_ev / (HBAR_C_EV_UM * beta_gamma) - 0.5j * per_um * np.diag(lost))
    effective, first = block_diag(*blocks), np.cumsum([0, *(n * n for n in shells)])
    for (lower, upper), q in itertools.product(itertools.combinations(shells, 2), range(3)):
        jump = np.zeros(effective.shape)
        jump[first[lower - 1] : first[lower], first[upper - 1] : first[upper]] = dipole_operator(
            lower, upper
        )[q]
        jumps.append(jump * np.sqrt(emission_rate_per_s(atom.species, upper, lower) * per_um))
        effective = effective - 0.5j * jumps[-1].T @ jumps[-1]
    one = np.eye(len(effective))
    return -1j * (np.kron(effective, one) - np.kron(one, effective.conj())) + sum(
        np.kron(a, a) for a in jumps
    )


components = st.tuples(*[st.floats(-1, 1)] * 3)


@settings(max_examples=12)
@given(components, components, st.floats(-4, 0.5), st.floats(2, 5.5), st.sampled_from([DIMUONIUM, PIONIUM]))
def test_any_field_against_the_dense_equation(magnetic, electric, log_size, log_length, species):
    atom, beta_gamma, length_um, start = free_atom(species, 3), 12.0, 10**log_length, random_shells(3, 1)
    field = Field(tuple(10**log_size * np.array(magnetic)), tuple(3e8 * 10**log_size * np.array(electric)))
    generator = lindblad_generator(atom, 3, field.seen_by_atom_v_m(beta_gamma), beta_gamma)
    rho = block_diag(*(shell[0] for shell in start)).ravel()
    with_source = np.block([[generator, rho[:, None]], [np.zeros((1, len(rho) + 1))]])
    propagator = expm(with_source * length_um)

    gap = FieldGap(atom, field, beta_gamma)
    for method, expected, size in (
        (gap.advance, propagator[:-1, :-1] @ rho, 1),
        (gap.produce, propagator[:-1, -1], length_um),
    ):
        shells, counters = method(start, np.array([length_um]))
        found = block_diag(*(shell[0, 0] for shell in shells))
        assert_close(found.ravel(), expected, atol=1e-9 * size)
        assert_close(found.trace().real + counters[0, 0, : Channels(3).sinks].sum(), size, rtol=1e-12)


def test_the_field_in_the_rest_frame_is_the_boosted_field_tensor():
    magnetic, electric, beta_gamma = np.array([0.3, -1.1, 0.7]), np.array([2e8, 1e8, -3e8]), 2.5
    boost, gamma = np.eye(4), np.hypot(1, beta_gamma)
    boost[np.ix_([0, 3], [0, 3])] = [[gamma, -beta_gamma], [-beta_gamma, gamma]]
    tensor = np.zeros((4, 4))
    tensor[1:, 0], tensor[0, 1:] = electric, -electric
    tensor[1:, 1:] = -np.cross(constants.c * magnetic, np.eye(3))
    seen = Field(tuple(magnetic), tuple(electric)).seen_by_atom_v_m(beta_gamma)
    assert_close(seen, (boost @ tensor @ boost.T)[1:, 0], rtol=1e-13)


@pytest.mark.parametrize("tesla", [1e-3, 0.5, 3.8])
def test_two_level_stark_quenching(tesla):
    atom, beta_gamma, x = free_atom(DIMUONIUM, 2), 94.6, np.linspace(0, 2e5, 9)
    scale = HBAR_C_EV_UM * beta_gamma
    widths = np.array([1 / (8 * atom.lifetime_s), 1 / 15.428e-12]) + 2 / 2.1969811e-6
    s, p = atom.shifts_ev[1] / scale - 0.5j * widths * 1e-6 / (constants.c * beta_gamma)
    coupling = 3 * DIMUONIUM.bohr_radius_cm / 100 * beta_gamma * constants.c * tesla / scale
    rabi = np.sqrt((s - p) ** 2 / 4 + coupling**2)
    expected = np.abs(np.exp(-0.5j * (s + p) * x) * coupling / rabi * np.sin(rabi * x)) ** 2

    start = [np.zeros((1, 1, 1), complex), np.diag([1.0 + 0j, 0, 0, 0])[None]]
    shells, _ = FieldGap(atom, Field((0, tesla, 0)), beta_gamma).advance(start, x)
    assert_close(shells[1][:, 0, 1:, 1:].trace(axis1=1, axis2=2).real, expected, rtol=1e-4, atol=1e-15)


def test_a_parabolic_state_ionises_at_its_own_rate():
    field, atom = 1.0e-3, FreeAtom(HYDROGEN, np.inf, np.zeros((3, 3)))
    state = np.zeros(9)
    state[[0, 2, 6]] = stark.parabolic_states(3, 0)[:, 0]
    start = [np.zeros((1, 1, 1)), np.zeros((1, 4, 4)), np.outer(state, state)[None]]
    hartree_per_um = stark.hartree_ev(HYDROGEN) / HBAR_C_EV_UM
    rate = stark.field_ionization_rates(3, 0, field)[0] * hartree_per_um
    gap = FieldGap(atom, Field(electric_v_m=(0, 0, field * stark.atomic_field_v_m(HYDROGEN))), 1.0)
    assert_close(gap.advance(start, np.array([1 / rate]))[1][0, 0, IONIZED], 1 - np.exp(-1), rtol=2e-3)


@pytest.mark.parametrize(("species", "tesla"), [(DIMUONIUM, 3.8), (DIMUONIUM, 1e4), (HYDROGEN, 1e-3)])
def test_many_shells_stay_positive_and_lose_nothing(species, tesla):
    gap = FieldGap(free_atom(species, 7), Field((0.6 * tesla, 0.8 * tesla, 0)), 300.0)
    shells, counters = gap.advance(random_shells(7, 2), np.geomspace(1e-6, 1e10, 9))
    alive = sum(shell.trace(axis1=2, axis2=3).real for shell in shells)
    assert_close(alive + counters[..., : Channels(7).sinks].sum(axis=-1), 1, atol=1e-10)
    assert min(np.linalg.eigvalsh(shell).min() for shell in shells) > -1e-12
    assert np.diff(counters, axis=0).min() > -1e-12
