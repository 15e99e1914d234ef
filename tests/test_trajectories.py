"""Quantum trajectories, against the exact density matrix and against closed forms."""

import io
import json
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.extending import overload
from scipy import constants, optimize, stats
from scipy.linalg import expm

import dimusim
from dimusim.atom.states import State, quantum_numbers, state_index
from dimusim.montecarlo import scan, solver, streams
from dimusim.montecarlo.atoms import line_counter
from dimusim.montecarlo.births import beam_atoms
from dimusim.montecarlo.counting import Recording
from dimusim.montecarlo.crossing import crossings
from dimusim.montecarlo.trajectories import crossing, motion
from dimusim.montecarlo.trajectories.motion import diagonalize
from dimusim.montecarlo.trajectories.state import room_for_an_atom
from dimusim.results.yields import pulls
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from dimusim.support import jit
from helpers import OUTCOMES, assert_close, assert_same_yields, foil, python, stack
from random_scenarios import random_coherent_scenario

# Slow, since compiling the trajectories takes most of a minute.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")]
COHERENT = {"coherence": True}


def assert_solvers_agree(result):
    """In every key and every state: at the last face, in each layer and at each depth."""
    exact, counted = result.exact, result.monte_carlo
    assert result.solvers_agree
    assert np.all(sum(counted.counts(key) for key in OUTCOMES) == counted.atoms)
    states = [State(*nlm) for nlm in np.transpose(quantum_numbers(result.n_max)).tolist()]
    for ours, theirs, more in (
        (exact, counted, states),
        (exact.layers, counted.layers, []),
        (exact.depth, counted.depth, states),
    ):
        for key in [*ours, *more]:
            low, high = theirs.interval(key, confidence=1 - 1e-7)
            assert np.all((low - 1e-9 <= ours[key]) & (ours[key] <= high + 1e-9)), key


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7, 8, 9, 11, 13, 17])
def test_agrees_with_the_density_matrix_on_random_stacks(seed):
    assert_solvers_agree(dimusim.run(random_coherent_scenario(seed, atoms=100_000)))


def with_fields(scenario, *magnetic_fields):
    """Put these fields into the scenario's gaps, in their order."""
    gaps = [layer for layer in scenario["layer"] if layer["material"] == "vacuum"]
    for gap, field in zip(gaps, magnetic_fields, strict=True):
        gap["magnetic_field"] = field
    return scenario


def flight_of(scenario):
    parsed = read_source(scenario).parse()
    return plan_flight(parsed, gather_tables(parsed))


def test_it_sees_the_interference_in_a_foil():
    result = dimusim.run(foil(thickness="2 um", initial="3D0", n_max=5, atoms=300_000, physics=COHERENT))
    populations = dimusim.run(foil(thickness="2 um", initial="3D0", n_max=5)).exact
    assert_solvers_agree(result)
    assert abs(pulls(populations, result.monte_carlo, "3S")[0]) > 10


@pytest.mark.parametrize("atom", [{}, {"atom": "pi-K", "lifetime": "100 fs"}])
def test_the_eikonal_model_with_electrons(atom):
    momentum = {"from": "1.5 GeV", "to": "4 GeV"} if atom else "788 MeV"
    settings = {"initial": "2P", "momentum": momentum, "physics": {"preset": "full"}, **atom}
    assert_solvers_agree(dimusim.run(foil("Pb", ["0.1 um", "0.6 um"], n_max=4, atoms=200_000, **settings)))


def test_a_foil_between_two_fields_knows_the_angle_between_them():
    def run(second_field, atoms):
        layers = ("vacuum", "0.4 mm"), ("Al", "0.5 um"), ("vacuum", "0.4 mm")
        scenario = stack(*layers, initial="3S", n_max=4, atoms=atoms) | {"output": {"depth_bins": 4}}
        return dimusim.run(with_fields(scenario, ["0 T", "10 T", "0 T"], second_field))

    crossed, parallel = run(["8 T", "-6 T", "0 T"], 100_000), run(["0 T", "10 T", "0 T"], 0)
    assert_solvers_agree(crossed)
    assert abs(pulls(parallel.exact, crossed.monte_carlo, "3S")[0]) > 10


def test_field_ionisation_counts_in_its_layer():
    scenario = stack(
        ("Al", "5 um"), ("vacuum", "1 mm"), initial="3P", momentum="20 GeV", n_max=5, atoms=50_000
    )
    result = dimusim.run(with_fields(scenario, "250 T"))
    assert_solvers_agree(result)
    assert result.monte_carlo.layers["ionized"][0, 1] > 0.05


@pytest.mark.parametrize("damping", [3e-5, 0.3, 1, 3])
def test_two_level_quenching_meets_its_closed_form(damping):
    """2S and 2P, with 3 e a E between them. They beat 1e4 times at the least `damping`, and merge at 1."""
    beta_gamma, atoms = 4, 50_000
    scenario = stack(("vacuum", "20 mm"), initial="2S", beta_gamma=beta_gamma, n_max=2)
    scenario["beam"] |= {"level_shifts": "none", "lifetime": "0.2 ps"}
    widths = -2 * flight_of(scenario).atom.wave_numbers.imag[[1, 3]] * constants.c / constants.micro
    coupling = abs(widths[0] - widths[1]) / 4 / damping
    radius_m = 2 * constants.hbar / (constants.value("muon mass") * constants.c * constants.alpha)
    field_v_m = coupling * constants.hbar / (3 * constants.e * radius_m)
    scenario["layer"][0]["electric_field"] = ["0 V/m", "0 V/m", f"{float(field_v_m)!r} V/m"]

    flight = flight_of(scenario)
    counts = solver.simulate(flight, atoms, seed=1)[0].depth_populations
    generator = np.array([[-widths[0] / 2, -1j * coupling], [-1j * coupling, -widths[1] / 2]])
    times_s = flight.depth_um * constants.micro / (beta_gamma * constants.c)
    expected = atoms * np.abs([expm(generator * time_s)[:, 0] for time_s in times_s]) ** 2
    assert expected[:, 1].max() > 500
    assert np.all(np.abs(counts[:, state_index(2, np.arange(2), 0)] - expected) < 4.5 * np.sqrt(expected) + 2)


@given(st.integers(1, 14), st.integers(0, 2**32), st.floats(-6, 6))
def test_the_modes_are_eigenvectors(size, seed, log_energy):
    energies, roots = np.random.default_rng(seed).normal(size=(2, size, size))
    matrix = 10**log_energy * (energies + energies.T) - 0.5j * roots @ roots.T
    diagonal, vectors = matrix.copy(), np.eye(size, dtype=complex)
    diagonalize(diagonal, size, vectors, 0)
    rebuilt = vectors.T @ np.diag(diagonal.diagonal()) @ vectors
    assert_close(rebuilt, matrix, atol=1e-8 * np.abs(matrix).max())


def test_the_strips_of_the_ziggurat_have_one_area_and_cover_the_curve():
    lengths, heights = motion.strips()
    areas = lengths[:-1] * np.diff(heights)
    assert_close(heights[1:], np.exp(-lengths[1:]), rtol=1e-12)
    assert_close(areas, np.full(len(areas), (1 + lengths[1]) * np.exp(-lengths[1])), rtol=1e-12)


@pytest.mark.parametrize("coarse", [False, True])
def test_the_ziggurat_draws_exponential_numbers(coarse, monkeypatch):
    if coarse:  # with 4 strips, the tail and the edges have a large share
        tail = optimize.brentq(lambda x: with_four_strips(x, monkeypatch)[1][-1] - 1, 2.2, 3)
        for name, values in zip(("_LENGTH", "_HEIGHT"), with_four_strips(tail, monkeypatch), strict=True):
            monkeypatch.setattr(motion, name, values)
    atom = room_for_an_atom()[0]
    with np.errstate(over="ignore"):
        numbers = [motion.draw_exponential(atom) for _ in range(10_000)]
    assert stats.kstest(numbers, "expon").pvalue > 1e-3


def with_four_strips(tail, monkeypatch):
    monkeypatch.setattr(motion, "_STRIPS", 4)
    monkeypatch.setattr(motion, "_TAIL", tail)
    return motion.strips()


@pytest.mark.parametrize("seed", [0, 9])
def test_threads_chunks_and_the_room_for_jumps_change_no_bit(seed, monkeypatch):
    def run(threads):
        scenario = random_coherent_scenario(seed, atoms=20_001)
        return dimusim.run(scenario, overrides={"monte_carlo.threads": threads}).monte_carlo

    single = run(1)
    monkeypatch.setattr(solver, "CHUNK", 3111)
    monkeypatch.setattr(crossing, "_JUMPS_AT_ONCE", 4)
    monkeypatch.setattr(scan, "_BRANCHES_AT_ONCE", 100)
    assert_same_yields(run(3), single)


def scanned_stack(scanned, points, **settings):
    """Foils and magnets, in which atoms are excited and radiate again and again."""
    layers = [("Al", "10 um"), ("vacuum", "40 mm"), ("Al", "8 um"), ("vacuum", "50 mm"), ("Be", "30 um")]
    size, unit = layers[scanned][1].split()
    layers[scanned] = layers[scanned][0], [f"{share * float(size)} {unit}" for share in points]
    scenario = stack(*layers, initial="3P", lifetime="1 ns", n_max=4, **settings)
    return with_fields(scenario, "20 T", ["9 T", "4 T", "1 T"])


@pytest.mark.parametrize(("scanned", "born"), [(0, {}), (0, {"produced_in": 1}), (1, {}), (2, {}), (3, {})])
def test_a_point_of_a_scan_has_the_histories_of_a_run_of_its_own(scanned, born):
    scan = solver.simulate(flight_of(scanned_stack(scanned, [0.25, 0.5, 1], **born)), 3000, seed=2)
    single = solver.simulate(flight_of(scanned_stack(scanned, [0.5], **born)), 3000, seed=2)
    assert np.array_equal(scan[0].populations[1], single[0].populations[0])
    assert np.array_equal(scan[0].counters[1], single[0].counters[0])
    assert np.array_equal(scan[1].total[1], single[1].total[0])


def test_squared_photon_counts_are_those_of_the_atoms():
    flight, count = flight_of(scanned_stack(2, [0.25, 1])), 20_000
    channels, squares = flight.channels, solver.simulate(flight, count, seed=2)[1]
    keys = streams.atom_keys(streams.seed_words(2), np.arange(count))
    for point, thickness_um in enumerate(flight.scan_um):
        own = replace(flight, paths_um=np.where(np.arange(5) == 2, thickness_um, flight.paths_um))
        atoms, way, photons = (
            beam_atoms(own, keys)[0],
            crossings(own.media, own.spectrum.beta_gamma)(),
            Counter(),
        )
        for layer, path_um in enumerate(own.paths_um):
            emitted = way.cross(atoms, layer, path_um, Recording()).photons(channels.states)
            line = line_counter(emitted.before, emitted.after, channels.line_terms) - channels.sinks
            photons.update(zip(emitted.atom.tolist(), line.tolist(), strict=True))
        expected = np.bincount([line for _, line in photons], [k * k for k in photons.values()])
        assert np.array_equal(squares.total[point], expected)
        assert max(photons.values()) > 1


@pytest.mark.parametrize("seed", [0, 9])
def test_events_add_up_to_the_tallies(seed, tmp_path):
    scenario = random_coherent_scenario(seed, atoms=20_000)
    result = dimusim.run(scenario, tmp_path / "out.h5", overrides={"monte_carlo.events": True})
    events, counted = dimusim.read_events(tmp_path / "out.h5"), result.monte_carlo
    point, states = result.thickness_um.argmax(), np.transpose([events[name] for name in "nlm"])
    assert_same_yields(counted, dimusim.run(scenario).monte_carlo)
    for state in np.transpose(quantum_numbers(4)).tolist():
        survived = (events["outcome"] == "survived") & np.all(states == state, axis=1)
        assert survived.sum() == counted.counts(State(*state))[point]
    annihilated = states[events["outcome"] == "annihilated"]
    assert not annihilated[:, 1:].any()
    assert np.sum(annihilated[:, 0] == 2) == counted.counts("annihilated:2S")[point]
    ionized_um = events["position_um"][events["outcome"] == "ionized"]
    assert np.array_equal(np.histogram(ionized_um, result.depth_um)[0], counted.depth.counts("ionized"))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_long_compilation_shows_a_line_on_a_terminal_only(stream, monkeypatch):
    def part(x):
        return x + 1

    @overload(part)
    def slow_to_compile(x):
        time.sleep(1.1)  # progress shows after a second
        return lambda x: x + 1

    monkeypatch.setattr(sys, "stderr", stream())
    assert jit._jit(lambda x: 2 * part(x), vectorize=False, cache=False)(1) == 4
    assert ("Compiling the Monte Carlo" in sys.stderr.getvalue()) == (stream is Terminal)


COUNTS = """
import json, sys, dimusim
results = [dimusim.run(scenario) for scenario in json.loads(sys.argv[1])]
print(json.dumps([[values.tolist() for values in one.monte_carlo._tallies] for one in results]))
"""


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_same_counts_with_the_jit_off_and_with_bounds_checked(switch):
    scenarios = [scanned_stack(2, [0, 0.5, 1], atoms=200), random_coherent_scenario(9, atoms=200)]
    found = json.loads(python(COUNTS, json.dumps(scenarios), **{switch: "1"}))
    for scenario, counts in zip(scenarios, found, strict=True):
        assert counts == [values.tolist() for values in dimusim.run(scenario).monte_carlo._tallies]
