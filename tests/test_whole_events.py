"""Meson decays, polarisation, X-rays and scattering, each against its closed form."""

import numpy as np
import pyhepmc
import pylhe
import pytest
from scipy import stats

import dimusim
from dimusim.atom.species import DIMUONIUM
from dimusim.model.meson_decays import KNOWN_PARENTS
from dimusim.products.breakups import Target
from dimusim.products.draws import Draws
from dimusim.products.scattering import kick_table, scattered
from dimusim.products.xrays import kept_alignment
from dimusim.scenario.source import read_source
from helpers import assert_close, foil, stack

M = DIMUONIUM.mass_mev
ALONG = np.array([2, -1, 2]) / 3
B_MESON = {
    "pdg_id": 521,
    "mass": "5279.3 MeV",
    "recoil": 321,
    "recoil_mass": "493.677 MeV",
    "branching": 1e-13,
}


def in_rest_frame(four_momenta, momenta, mass=M):
    four_momenta, momenta = np.longdouble(four_momenta), np.longdouble(momenta)
    energy, along = (
        np.sqrt(np.sum(momenta**2, axis=-1) + mass**2),
        np.sum(four_momenta[:, :3] * momenta, axis=-1),
    )
    return np.float64(
        four_momenta[:, :3] + momenta * ((along / (energy + mass) - four_momenta[:, 3]) / mass)[:, None]
    )


def cosines(vectors, axis):
    return np.sum(vectors * axis, axis=-1) / np.linalg.norm(vectors, axis=-1) / np.linalg.norm(axis, axis=-1)


def assert_dipole(cosine, share_of_0):
    def below(c):
        return 0.5 + 3 / 8 * (1 - share_of_0) * (c + c**3 / 3) + 3 / 4 * share_of_0 * (c - c**3 / 3)

    assert len(cosine) > 10_000
    assert stats.kstest(cosine, below).pvalue > 1e-4
    assert_close(np.mean(cosine**2), 0.4 - 0.2 * share_of_0, atol=4 * np.std(cosine**2) / len(cosine) ** 0.5)


def in_vacuum(**beam):
    return foil("vacuum", "10 km", n_max=3) | {"beam": beam, "monte_carlo": {"seed": 1}}


@pytest.mark.parametrize("boost", [1, 100, 1e4])
@pytest.mark.parametrize(
    ("polarization", "share", "axis"),
    [("transverse", 0, "flight"), ("longitudinal", 1, [0, 3, 0]), (0.6, 0.6, "flight")],
)
def test_polarised_annihilation(polarization, share, axis, boost):
    scenario = in_vacuum(polarization=polarization, polarization_axis=axis)
    products = dimusim.propagate(scenario, {"momentum_mev": np.tile(boost * M * ALONG, (30_000, 1))}).products
    electrons = in_rest_frame(products["four_momentum_mev"][products["pdg_id"] == 11], boost * M * ALONG)
    assert_dipole(cosines(electrons, ALONG if axis == "flight" else np.array(axis)), share)


def test_an_atom_that_has_radiated_is_unpolarised():
    out = dimusim.propagate(
        in_vacuum(polarization="longitudinal", initial="2P"), {"momentum_mev": [M * ALONG] * 20_000}
    )
    assert_dipole(cosines(in_rest_frame(out.products["four_momentum_mev"][::2], M * ALONG), ALONG), 1 / 3)
    assert any(note.startswith("100 % of the annihilations follow") for note in out.notes)


@pytest.mark.parametrize("beam", [{"spin": "para"}, {"atom": "pionium"}])
def test_an_atom_without_spin_refuses_polarisation(beam):
    with pytest.raises(dimusim.InputError, match="no spin"):
        dimusim.run(foil(polarization="transverse", **beam))


def test_the_fine_structure_keeps_known_shares_of_the_alignment():
    assert_close([kept_alignment(1), kept_alignment(2), kept_alignment(10**4)], [5 / 18, 71 / 150, 1], 1e-6)


@pytest.mark.parametrize("coherence", [False, True])
@pytest.mark.parametrize(
    ("initial", "spin", "share", "boost"),
    [
        ("2P0", "para", 1, 1),
        ("2P+1", "para", 0, 1e4),
        ("2P0", "ortho", 1 / 3 + 5 / 27, 3.7),
        ("3D+2", "ortho", 1 / 3 - 71 / 450, 100),
    ],
)
def test_the_pattern_and_the_energy_of_x_rays(initial, spin, share, boost, coherence):
    scenario = in_vacuum(initial=initial, spin=spin) | {"products": {"photons": True}}
    out = dimusim.propagate(
        scenario, {"momentum_mev": [boost * M * ALONG] * 30_000}, overrides={"physics.coherence": coherence}
    )
    line_kev = DIMUONIUM.line_energy_kev(int(initial[0]), int(initial[0]) - 1)
    photons = out.products["four_momentum_mev"][np.isclose(out.products["xray_kev"], line_kev)]
    at_rest = in_rest_frame(photons, boost * M * ALONG)
    assert_close(np.linalg.norm(at_rest, axis=1), 1e-3 * line_kev, 1e-6)
    assert_dipole(cosines(at_rest, ALONG), share)


def test_in_a_field_the_pattern_is_about_the_field():
    scenario = in_vacuum(initial="2S", spin="para", lifetime="1 us") | {"products": {"photons": True}}
    scenario["layer"] = [{"material": "vacuum", "thickness": "1 m", "magnetic_field": ["0 T", "3 T", "0 T"]}]
    products = dimusim.propagate(scenario, {"momentum_mev": [[0, 0, 2e4]] * 30_000}).products
    at_rest = in_rest_frame(products["four_momentum_mev"][products["xray_kev"] > 0], np.array([0, 0, 2e4]))
    assert_dipole(cosines(at_rest, np.array([1, 0, 0])), 1)


@pytest.mark.parametrize("coherence", [False, True])
def test_photons_match_the_yields_and_change_nothing_else(coherence):
    scenario = stack(
        ("Al", "30 um"),
        ("vacuum", "1 m"),
        initial="nS",
        n_max=5,
        atoms=20_000,
        physics={"coherence": coherence},
    )
    plain = dimusim.propagate(scenario, None)
    out = dimusim.propagate(scenario | {"products": {"photons": True, "scattering": True}}, None)
    is_xray = out.products["xray_kev"] > 0
    for line in dimusim.run(foil(n_max=5)).xray_lines:
        assert_close(
            np.isclose(out.products["xray_kev"], line.energy_kev).sum(), 20_000 * out.yields[line.key], 1e-12
        )
    for name, values in plain.products.items():
        assert np.array_equal(out.products[name][~is_xray], values)
    z, end = out.products["vertex_um"][is_xray, 2], out.atoms["end_um"][out.products["atom"][is_xray], 2]
    assert np.all((z > 0) & (z < end))


@pytest.mark.parametrize("layout", ["daughters", "primaries"])
@pytest.mark.parametrize("ending", ["hepmc3", "hepmc2", "lhe"])
def test_event_files_hold_the_photons(ending, layout, tmp_path):
    scenario = foil("vacuum", "10 mm", initial="3D", n_max=3, atoms=500) | {"products": {"photons": True}}
    out = dimusim.propagate(scenario, None, tmp_path / f"e.{ending}", overrides={"events.layout": layout})
    if ending == "lhe":  # HepMC3's reader would take the first two particles for beams
        events = pylhe.LHEFile.fromfile(tmp_path / "e.lhe").events
        energies = [one.e for event in events for one in event.particles if (one.id, one.status) == (22, 1)]
    else:
        with pyhepmc.open(tmp_path / f"e.{ending}") as file:
            energies = [
                one.momentum.e
                for event in file
                for one in event.particles
                if (one.pid, one.status) == (22, 1)
            ]
    assert len(energies) > 5
    assert_close(
        sorted(energies),
        np.sort(out.products["four_momentum_mev"][out.products["pdg_id"] == 22, 3]) / 1e3,
        1e-12,
    )


def kicks_in(material, path_um, momentum_mev, count, **physics):
    scenario = read_source(foil(material, physics=physics)).parse()
    matter = scenario.layers[0].material
    target = Target(tuple((scenario.collision(z), n) for z, n in matter.atoms_per_cm3.items()))
    four = np.tile([0, 0, momentum_mev, np.hypot(momentum_mev, M / 2)], (count, 1))
    after = scattered(
        kick_table(DIMUONIUM, target), four, np.full(count, path_um), Draws(np.arange(count, dtype=np.uint64))
    )
    assert_close(np.linalg.norm(after, axis=1), momentum_mev, 1e-12)
    return after[:, :2], matter, (four[0, 3] / momentum_mev) ** 2


@pytest.mark.parametrize(
    ("material", "x0", "momentum"),
    [("Be", 2e-3, 1e6), ("Ni", 7e-3, 2e3), ("Si", 0.05, 150), ("Al", 0.3, 1e4)],
)
def test_the_core_of_the_scattering_is_highlands(material, x0, momentum):
    per_um = read_source(foil(material)).parse().layers[0].material.radiation_lengths_per_um
    kicks, _, inverse_beta2 = kicks_in(material, x0 / per_um, momentum, 50_000, target_electrons=True)
    highland = 13.6 * (x0 * inverse_beta2) ** 0.5 * (1 + 0.038 * np.log(x0 * inverse_beta2))
    assert_close(np.quantile(np.abs(kicks), 0.6827), highland, 0.11)


@pytest.mark.parametrize("path_um", [0.2, 2.0, 30.0])
def test_the_scattering_is_a_plain_sum_of_single_kicks(path_um):
    """Rutherford's formula with Moliere's three exponentials, written out here."""
    ours, matter, inverse_beta2 = kicks_in("Al", path_um, 1e5, 100_000)
    q, alpha, random = np.geomspace(1e-6, 1e3, 20_000), 1 / 137.036, np.random.default_rng(1)
    screening = alpha * 0.511 * 13 ** (1 / 3) / 0.88534 * np.array([6.0, 1.2, 0.3])
    potential = np.sum(np.array([0.1, 0.55, 0.35]) / (q[:, None] ** 2 + screening**2), axis=1)
    below = np.cumsum(8 * np.pi * (13 * alpha * 197.327e-13) ** 2 * potential**2 * q**2 * np.log(q[1] / q[0]))
    counts = random.poisson(below[-1] * matter.atoms_per_cm3[13] * path_um * 1e-4 * inverse_beta2, 20_000)
    single = np.interp(random.random(counts.sum()), below / below[-1], q) * np.exp(
        2j * np.pi * random.random(counts.sum())
    )
    plain = np.hypot(
        *(
            np.bincount(np.repeat(np.arange(20_000), counts), part, 20_000)
            for part in (single.real, single.imag)
        )
    )
    assert stats.ks_2samp(np.hypot(*ours.T), plain).pvalue > 1e-4
    assert_close(np.mean(np.hypot(*ours.T) > np.quantile(plain, 0.99)), 0.01, 0.25)


@pytest.mark.parametrize("shape", ["planes", "cylinders", "volumes"])
def test_pionium_pairs_behind_nickel(shape):
    """Highland's formula gives a median Q_T of about 0.96 MeV/c."""
    scenario = foil("Ni", "98 um", atom="pionium", initial="nS") | {"products": {"scattering": True}}
    depth, along = np.outer(np.linspace(0, 98, 20_000), [1, 0, 0]), np.array([1, 0, 0])
    if shape == "planes":
        depth, along = depth[:, ::-1], along[::-1]
    elif shape == "cylinders":
        depth, scenario["geometry"] = depth + np.array([1e4, 0, 0]), {"shape": shape, "start": "1 cm"}
    else:
        box = {
            "name": "foil",
            "shape": "box",
            "material": "Ni",
            "x": ["0 um", "98 um"],
            "y": ["-1 cm", "1 cm"],
            "z": ["-1 cm", "1 cm"],
        }
        scenario |= {
            "layer": None,
            "volume": [box],
            "geometry": {"world": {"radius": "1 m", "z": ["-1 m", "1 m"]}},
        }
    out = dimusim.propagate(scenario, {"momentum_mev": [4700 * along] * 20_000, "start_um": depth})
    is_pair = out.atoms["outcome"][out.products["atom"]] == "ionized"
    k = out.atoms["relative_momentum_mev"][out.atoms["outcome"] == "ionized"]
    at_vertex = 2 * np.median(np.hypot(k[:, 0], k[:, 1]))
    for name, median, rtol in (("four_momentum_mev", at_vertex, 0.001), ("exit_momentum_mev", 0.96, 0.11)):
        difference = np.diff(out.products[name][is_pair, :3].reshape(-1, 2, 3), axis=1)[:, 0]
        assert_close(np.median(np.linalg.norm(np.cross(difference, along), axis=1)), median, rtol)


def test_the_branching_ratios_are_the_published_ones():
    """arXiv:1810.00233, with its errors of 5 %."""
    assert_close([one.branching for one in KNOWN_PARENTS.values()], [4.8e-10, 3.7e-11], 0.05)


@pytest.mark.parametrize("boost", [1, 1e4])
@pytest.mark.parametrize(
    ("parent", "mass", "recoil_mass", "share"), [("eta", 547.862, 0, 0), (B_MESON, 5279.3, 493.677, 1)]
)
def test_a_parent_decays_evenly_and_polarises_the_atom(parent, mass, recoil_mass, share, boost):
    scenario = in_vacuum(initial="1S") | {"production": {"process": "decay", "parent": parent}}
    out = dimusim.propagate(scenario, {"momentum_mev": [boost * mass * ALONG] * 30_000, "weight": 2})
    assert out.produced is None
    assert_close(out.atoms["weight"], 2e-13 if share else 9.92e-10, 1e-3)
    atom, recoil = out.atoms["momentum_mev"], out.atoms["recoil_momentum_mev"]
    assert_close(atom + recoil, out.atoms["parent_momentum_mev"], 1e-12)
    four = [
        np.column_stack([p, np.hypot(np.linalg.norm(p, axis=1), m)])
        for p, m in ((atom, M), (recoil, recoil_mass))
    ]
    assert_close(four[0][:, 3] + four[1][:, 3], mass * np.hypot(1, boost), 1e-12)
    assert_dipole(cosines(in_rest_frame(four[0], boost * mass * ALONG, mass), ALONG), 1 / 3)
    rows = out.products["pdg_id"] == 11
    own = out.products["atom"][rows]
    electrons = in_rest_frame(out.products["four_momentum_mev"][rows], atom[own])
    assert_dipole(cosines(electrons, in_rest_frame(four[1][own], atom[own])), share)


def minimum_bias(path):
    """Events with two etas, of which the generator has decayed one; and every other one with none."""
    eta = f"0.3 0 4 {np.sqrt(16.09 + 0.547862**2)} 0.547862"
    with_etas = (
        "U GEV MM\nW 2\nA 0 GenCrossSection 5e10 0 -1 -1\nP 1 0 2212 0 0 9 9.05 0.938 4\nV -1 0 [1] @ 0 0 1 "
        f"1\nP 2 -1 221 {eta} 2\nP 3 -1 221 {eta} 1\nV -2 0 [2] @ 0 0 2 2\nP 4 -2 111 0 0 1 1.01 0.135 2\nP "
        "5 -2 211 0 0 1 1.01 0.1396 1\nP 6 4 22 0 0 1 1 0 1\n"
    )
    without = "U GEV MM\nW 3\nP 1 0 2212 0 0 9 9.05 0.938 4\nP 2 1 211 0 0 1 1.01 0.1396 1\n"
    events = "".join(f"E {2 * i} 3 6\n{with_etas}E {2 * i + 1} 1 2\n{without}" for i in range(20))
    path.write_text(
        "HepMC::Version "
        f"3.02.06\nHepMC::Asciiv3-START_EVENT_LISTING\n{events}HepMC::Asciiv3-END_EVENT_LISTING\n"
    )
    return path


def test_each_parent_gets_a_copy_of_its_event(tmp_path):
    scenario = in_vacuum() | {"production": {"process": "decay", "parent": "eta", "luminosity": "1 /fb"}}
    out = dimusim.propagate(scenario, minimum_bias(tmp_path / "in.hepmc3"), tmp_path / "out.hepmc3")
    branching = KNOWN_PARENTS["eta"].branching
    assert_close(out.produced, 1e3 * 5e10 * (2 * 2 / (2 + 3)) * branching, 1e-12)
    assert list(out.atoms["start_um"][:2, 2]) == [2000, 1000]
    with pyhepmc.open(tmp_path / "out.hepmc3") as file:
        events = list(file)
    assert len(events) == 40
    assert_close(events[-1].cross_section.xsec(), out.produced / 1e3, 1e-9)
    for event, others in zip(events, ([22, 221], [22, 22, 211]), strict=False):
        assert_close(event.weights, [2 * branching], 1e-12)
        assert sorted(one.pid for one in event.particles if one.status == 1 and abs(one.pid) != 11) == others
        (atom,) = (one for one in event.particles if one.pid == 99033003)
        assert_close(
            sum(np.array(one.momentum) for one in atom.production_vertex.particles_out),
            atom.parents[0].momentum,
            1e-9,
            1e-12,
        )
    again = dimusim.propagate(
        in_vacuum(particle=99033003, polarization=0, polarization_axis="parent"), tmp_path / "out.hepmc3"
    )
    assert_close(again.atoms["momentum_mev"], out.atoms["momentum_mev"], 1e-12)


def test_parents_in_les_houches_files_and_arrays(tmp_path):
    scenario = in_vacuum() | {"production": {"process": "decay", "parent": B_MESON}}
    parents = {"momentum_mev": [[0, 1e3, 4e4]] * 2, "pdg_id": [521, -521]}
    first = dimusim.propagate(scenario, parents, tmp_path / "a.lhe")
    second = dimusim.propagate(scenario, tmp_path / "a.lhe", tmp_path / "b.lhe")
    assert_close(second.atoms["momentum_mev"], first.atoms["momentum_mev"], 1e-9)
    with pyhepmc.open(tmp_path / "b.lhe") as file:
        final = [sorted(one.pid for one in event.particles if one.status == 1) for event in file]
    assert final == [[-11, 11, 321], [-321, -11, 11]]
