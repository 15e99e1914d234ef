"""`propagate` with interference and fields, against the exact solver along each atom's own line."""

import numpy as np
import pytest

import dimusim
from event_samples import MASS_MEV, stack
from helpers import assert_close

# Slow, since compiling the trajectories takes most of a minute.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")]
KEYS = "ionized", "annihilated", "1S", "2S", "2P", "3S", "3P", "3D", "xray:2-1"


def in_solenoid(tesla, *layers, shape="cylinders", **settings):
    scenario = stack(*layers, shape=shape, **settings)
    for layer in scenario["layer"]:
        if layer["material"] == "vacuum":
            layer["magnetic_field"] = ["0 T", "0 T", f"{tesla} T"]
    return scenario


def exact(layers, momentum_mev, tesla, initial):
    """For these (material, path in um), with a field across the flight in each gap."""
    rows = [{"material": name, "thickness": f"{size} um"} for name, size in layers]
    for row in rows:
        if row["material"] == "vacuum":
            row["magnetic_field"] = f"{tesla} T"
    beam = {"momentum": f"{momentum_mev} MeV", "initial": initial}
    return dimusim.run(
        {"beam": beam, "layer": rows, "physics": {"n_max": 4}, "monte_carlo": {"atoms": 0}}
    ).converged


def assert_agrees(yields, expected):
    for key in KEYS:
        assert abs(yields[key] - expected[key]) <= 4.5 * yields.error(key), key


@pytest.mark.parametrize("shape", ["cylinders", "planes"])
def test_each_atom_sees_the_field_of_its_own_velocity(shape):
    layers, initial, count = [("vacuum", 4000), ("Al", 2), ("vacuum", 3000)], {"2S": 0.5, "3S": 0.5}, 15_000
    scenario = in_solenoid(3.8, *[(name, f"{size} um") for name, size in layers], shape=shape)
    scenario["beam"]["initial"] = initial
    momenta, expected = [], dict.fromkeys(KEYS, 0.0)
    for size_mev, polar in (20_000, 1.2), (5000, 0.4):
        azimuth = np.random.default_rng(1).uniform(0, 2 * np.pi, count)
        across = size_mev * np.sin(polar) * np.array([np.cos(azimuth), np.sin(azimuth)])
        momenta.append(np.column_stack([*across, np.full(count, size_mev * np.cos(polar))]))
        slope = np.sin(polar) if shape == "cylinders" else np.cos(polar)
        own = exact([(name, size / slope) for name, size in layers], size_mev, 3.8 * np.sin(polar), initial)
        expected = {key: value + own[key][0] / 2 for key, value in expected.items()}
    assert_agrees(dimusim.propagate(scenario, {"momentum_mev": np.concatenate(momenta)}).yields, expected)


def test_a_superposition_passes_a_cylinder_inwards_and_outwards():
    scenario = in_solenoid(5, ("vacuum", "1 mm"), ("Al", "1 um"), beam={"initial": "3S"}, histories=30_000)
    atom = {"momentum_mev": [[0, 5000, 0]], "start_um": [[0, -1001, 0]]}
    own = exact([("Al", 1), ("vacuum", 2000), ("Al", 1)], 5000, 5, "3S")
    assert_agrees(dimusim.propagate(scenario, atom).yields, {key: own[key][0] for key in KEYS})


def test_field_ionisation_gives_a_soft_pair_with_no_kick_and_keep_finds_it():
    settings = {"beam": {"initial": "4F"}, "histories": 20, "keep": "breakup"}
    momentum = np.tile([20_000.0, 0, 0], (500, 1))
    out = dimusim.propagate(in_solenoid(85, ("vacuum", "1 mm"), **settings), {"momentum_mev": momentum})
    share = exact([("vacuum", 1000)], 20_000, 85, "4F")["ionized"][0]
    assert 0.2 < share < 0.9
    assert abs(out.atoms["weight"].mean() - share) < 4.5 * out.yields.error("ionized")
    assert set(out.atoms["outcome"]) == {"ionized"}
    assert set(out.atoms["n"]) == {4}
    assert out.products["pdg_id"].tolist() == [-13, 13] * 500
    pairs = out.products["four_momentum_mev"].reshape(500, 2, 4).sum(axis=1)
    assert_close(pairs[:, :3], momentum, atol=1e-3)
    excess_mev = np.sqrt(pairs[:, 3] ** 2 - np.sum(pairs[:, :3] ** 2, axis=1)) - MASS_MEV
    assert np.all(np.abs(excess_mev) < 1e-3)


def test_atoms_in_any_direction_have_the_same_fates_on_any_number_of_threads():
    random = np.random.default_rng(3)
    atoms = {
        "momentum_mev": random.normal(0, 3000, (70_000, 3)),
        "start_um": random.normal(0, 800, (70_000, 3)),
    }

    def records(threads):
        layers = ("vacuum", "1 mm"), ("Al", "5 um"), ("vacuum", "1 mm")
        scenario = in_solenoid(3.8, *layers, shape="planes", beam={"initial": "nS"}, threads=threads)
        return dimusim.propagate(scenario, atoms).atoms

    single, several = records(1), records(3)
    assert all(np.array_equal(single[name], several[name]) for name in single)
    assert np.all(np.isfinite(single["end_um"]))
    assert not np.any(
        (single["outcome"] == "survived") & (single["momentum_mev"][:, 2] < 0) & (single["n"] > 0)
    )
