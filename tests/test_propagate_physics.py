"""`propagate` with all of the physics: fields, other atoms and large boosts."""

import mpmath
import numpy as np
import pytest

import dimusim
from event_samples import MASS_MEV, read_hepmc, stack
from helpers import assert_close

FIELD_T = 3.8


def solenoid(**settings):
    scenario = stack(("vacuum", "21.7 mm"), ("Be", "50 um"), shape="cylinders", **settings)
    scenario["layer"][0]["magnetic_field"] = ["0 T", "0 T", f"{FIELD_T} T"]
    return scenario


def cone(momentum_mev, polar_angle, count):
    azimuth = np.linspace(0, 2 * np.pi, count, endpoint=False)
    across = np.sin(polar_angle) * np.array([np.cos(azimuth), np.sin(azimuth)])
    return momentum_mev * np.column_stack([*across, np.full(count, np.cos(polar_angle))])


def summed_products(out):
    total = np.zeros((len(out.atoms["weight"]), 4))
    np.add.at(total, out.products["atom"], out.products["four_momentum_mev"])
    return total


def assert_balanced(out, mass_mev):
    atoms = out.atoms
    energy = np.hypot(np.linalg.norm(atoms["momentum_mev"], axis=1), mass_mev)
    expected = np.column_stack([atoms["momentum_mev"] + atoms["kick_mev"], energy])
    ended = atoms["outcome"] != "survived"
    assert_close(((summed_products(out) - expected) / energy[:, None])[ended], 0, atol=1e-12)


@pytest.mark.slow
def test_in_a_solenoid_each_atom_sees_the_field_of_its_own_velocity():
    cones, count = [(20e3, np.pi / 2), (20e3, 0.3), (3e3, 2.5)], 20_000
    physics, beam = {"preset": "full", "n_max": 3}, {"initial": "2S"}
    momenta = np.concatenate([cone(*one, count) for one in cones])
    out = dimusim.propagate(solenoid(physics=physics, beam=beam), {"momentum_mev": momenta})
    for i, (momentum_mev, angle) in enumerate(cones):
        sine = float(np.sin(angle))
        gap = {
            "material": "vacuum",
            "thickness": f"{21.7 / sine} mm",
            "magnetic_field": f"{FIELD_T * sine} T",
        }
        flat = {
            "beam": beam | {"momentum": f"{momentum_mev} MeV"},
            "layer": [gap, {"material": "Be", "thickness": f"{50 / sine} um"}],
            "physics": physics,
            "monte_carlo": {"atoms": 0},
        }
        exact, own = (
            dimusim.run(flat).converged,
            {name: one[i * count :][:count] for name, one in out.atoms.items()},
        )
        survived = own["outcome"] == "survived"
        found = {
            "breakup": own["probability_breakup"],
            "annihilated": own["probability_annihilated"],
            "2S": survived & (own["n"] == 2) & (own["l"] == 0),
            "2P": survived & (own["n"] == 2) & (own["l"] == 1),
        }
        for key, counts in found.items():
            assert abs(counts.mean() - exact[key][0]) < 4 * np.sqrt(exact[key][0] / count), (i, key)


@pytest.mark.slow
def test_a_field_that_ionises_leaves_a_pair_in_the_vacuum(tmp_path):
    momenta = np.concatenate([cone(1e6, np.pi / 2, 200), cone(1e6, 1e-3, 200)])
    out = dimusim.propagate(
        solenoid(beam={"initial": "4S"}), {"momentum_mev": momenta}, tmp_path / "o.hepmc3"
    )
    by_field = (out.atoms["outcome"] == "ionized") & (out.atoms["layer"] == 1)
    assert by_field[:200].mean() > 0.9  # n^4 E = 0.25 across the axis
    assert not by_field[200:].any()  # and a thousand times less along it
    assert_close(out.yields.layers["ionized"][0], by_field.mean(), rtol=1e-12)
    assert_balanced(out, MASS_MEV)
    for event in np.array(read_hepmc(tmp_path / "o.hepmc3"))[by_field]:
        atom, *pair = event.particles
        assert [one.pid for one in pair] == [-13, 13]
        assert 0 < atom.end_vertex.position.perp() < 21.7


@pytest.mark.slow
@pytest.mark.parametrize(("polar_angle", "is_warned"), [(np.pi / 2, True), (0.1, False)])
def test_a_field_that_mixes_shells_is_warned_of(polar_angle, is_warned):
    momenta = cone(3.5e5, polar_angle, 10)  # n^5 E = 0.35 across the axis
    out = dimusim.propagate(solenoid(beam={"initial": "4S"}), {"momentum_mev": momenta})
    assert any("layer 1 mixes the shells from n = 4" in text for text in out.warnings) == is_warned


@pytest.mark.parametrize(
    ("atom", "mass_mev", "foil", "pair", "annihilation"),
    [
        ("pionium", 2 * 139.57039, ("Ni", "20 um"), [211, -211], [111, 111]),
        ("pi-K", 139.57039 + 493.677, ("Ni", "20 um"), [211, -321], [111, -311]),
        ("hydrogen", 938.27209 + 0.51100, ("C", "0.05 um"), [2212, 11], None),
    ],
)
def test_other_atoms_meet_the_master_equation_and_leave_their_own_products(
    atom, mass_mev, foil, pair, annihilation
):
    scenario, count = stack(foil, beam={"atom": atom}, physics={"n_max": 2}), 20_000
    out = dimusim.propagate(scenario, {"momentum_mev": cone(6e3, 0, count)})
    beam = {"atom": atom, "momentum": "6 GeV"}
    exact = dimusim.run(
        {"beam": beam, "monte_carlo": {"atoms": 0}} | {name: scenario[name] for name in ("layer", "physics")}
    ).converged
    for key in ("breakup", "annihilated", "survived"):
        assert abs(out.yields[key] - exact[key][0]) < 4 * out.yields.error(key)
    for outcome, codes in ("ionized", pair), ("annihilated", annihilation):
        own = out.products["pdg_id"][(out.atoms["outcome"] == outcome)[out.products["atom"]]]
        assert np.unique(own.reshape(-1, 2), axis=0).tolist() == ([codes] if codes else [])
    true_mass_mev = out.products["mass_mev"][(out.atoms["outcome"] == "ionized")[out.products["atom"]]][
        :2
    ].sum()
    assert_close(true_mass_mev, mass_mev, rtol=1e-7)
    assert_balanced(out, true_mass_mev)


@mpmath.workdps(40)
def test_the_pairs_mass_survives_a_file_at_a_boost_of_1e4(tmp_path):
    source = {"momentum_mev": cone(1e4 * MASS_MEV, 0.7, 100)}
    out = dimusim.propagate(stack(("Pb", "1 mm")), source, tmp_path / "out.hepmc3")
    found_mev = []
    for event in read_hepmc(tmp_path / "out.hepmc3"):
        _, *pair = event.particles
        momenta = [1000 * mpmath.matrix([one.momentum.x, one.momentum.y, one.momentum.z]) for one in pair]
        energy = sum(mpmath.hypot(mpmath.norm(one), MASS_MEV / 2) for one in momenta)
        mass_squared = energy**2 - mpmath.norm(momenta[0] + momenta[1]) ** 2
        found_mev.append(float(mpmath.sqrt(mass_squared - mpmath.mpf(MASS_MEV) ** 2) / 2))
    assert_close(found_mev, np.linalg.norm(out.atoms["relative_momentum_mev"], axis=1), atol=1e-8)
