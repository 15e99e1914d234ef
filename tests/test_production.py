"""How many atoms are made, and where."""

import numpy as np
import pytest
import xraylib
from scipy import constants

import dimusim
from dimusim.atom.species import ALPHA, DIMUONIUM, ELECTRON_MASS_MEV
from dimusim.model import resonance
from dimusim.model.spectrum import Histogram
from helpers import assert_close, foil, reference, stack

FLAT = {"from": "43.17 GeV", "to": "44.22 GeV"}
POSITRONS = {"process": "resonance", "particles": 1e12, "positron_energy": FLAT}
ELECTRONS = {"particles": 1e18, "cross_section": "0.85 pb"}
COLLIDER = {"process": "resonance", "luminosity": "8e31 /cm2/s", "time": "1e7 s", "energy_spread": "400 keV"}


def target(production, *layers, **settings):
    return stack(*layers, energy="43.7 GeV", initial="nS", **settings) | {"production": production}


@pytest.mark.parametrize("case", reference("production")["cases"])
def test_the_reference_counts(case):
    result = dimusim.run(case["scenario"] | {"monte_carlo": {"atoms": 0}})
    assert_close(result.produced, case["produced"], case["rtol"] / 5)
    for key, count in case["expected"].items():
        assert_close(result.expected[key], count, case["rtol"] / 5)


def test_the_area_is_the_threshold_cross_section_times_the_distance_between_shells():
    mass, hbar_c2_pb = DIMUONIUM.mass_mev, (constants.hbar * constants.c / constants.e / 1e6) ** 2 * 1e40
    at_threshold_pb, spacing_mev = 2 * np.pi**2 * ALPHA**3 / mass**2 * hbar_c2_pb, mass * ALPHA**2 / 4
    area = resonance.area_pb_mev(DIMUONIUM.annihilation_lifetime_s, {})
    assert_close(area, at_threshold_pb * spacing_mev * sum(n**-3.0 for n in range(1, 10**4)), 1e-7)


@pytest.mark.parametrize(
    ("z", "depth", "low", "high"), [(3, 0, 43.17, 44.22), (29, 0.05, 43, 44), (6, 0.4, 50, 55)]
)
def test_the_convolution_is_that_of_plain_sampling(z, depth, low, high):
    random, count = np.random.default_rng(z), 2_000_000
    k = np.linspace(0, 99.9, 20_000)
    profile = np.array([xraylib.ComptonProfile(z, one) for one in k])
    within = np.cumsum(np.append(0, profile[1:] + profile[:-1]))
    motion = 1 - ALPHA * random.choice([-1, 1], count) * np.interp(
        random.random(count), within / within[-1], k
    )
    b = 2 * ALPHA / np.pi * (2 * np.log(DIMUONIUM.mass_mev / ELECTRON_MASS_MEV) - 1)
    x = np.minimum(random.random(count) ** (1 / b), 1 - 1e-12)
    weight = 1 + 0.75 * b + ALPHA / np.pi * (np.pi**2 / 3 - 0.5) - (1 - x / 2) * x ** (1 - b)
    needed = (
        resonance.POSITRON_ENERGY_MEV
        / 1e3
        * np.exp(random.gamma(4 * depth / 3, size=count))
        / motion
        / (1 - x)
    )
    sampled = 2 / DIMUONIUM.mass_mev * weight * needed * ((low < needed) & (needed < high)) / (high - low)
    beam = Histogram(np.array([low, high]) * 1e3 / ELECTRON_MASS_MEV, np.ones(1))
    ours = resonance.PositronsInTarget(z, beam).mean_per_mev(np.array(depth), np.array(0.0))
    assert_close(ours, sampled.mean(), atol=4 * sampled.std() / count**0.5)


def test_a_beam_makes_its_flux_times_the_atoms_per_area():
    production = {"current": "200 nA", "time": "14 d", "cross_section": {"H": "1 pb", "O": "2 nb"}}
    scenario = target(production, ("H2O", ["0 um", "10 um", "30 um"]), angle="60 deg")
    scenario["layer"][0]["density"] = "1 g/cm3"
    molecules = constants.Avogadro / 18.015 * np.array([0, 20e-4, 60e-4])
    assert_close(
        dimusim.run(scenario).produced, 200e-9 * 14 * 86400 / constants.e * molecules * 2002e-36, 1e-4
    )


@pytest.mark.parametrize(
    "text", ["0.8 /fb", "800 pb^-1", "8e38 cm^-2", "8e31 cm^-2 s^-1", "0.08 /nb/s", "80 Hz/ub"]
)
def test_the_ways_to_write_a_luminosity(text):
    time = {"time": "1e7 s"} if "s" in text or "Hz" in text else {}
    result = dimusim.run(foil() | {"production": {"luminosity": text, "cross_section": "2 pb", **time}})
    assert_close(result.produced, 1600, 1e-12)
    assert_close(dimusim.run(result.scenario).expected["2P"], 1600 * result.converged["2P"], 1e-12)


@pytest.mark.parametrize("physics", [{}, {"coherence": True}])
@pytest.mark.parametrize("production", [POSITRONS, ELECTRONS, POSITRONS | {"positron_energy": "46 GeV"}])
def test_each_point_of_a_scan_is_a_run_of_its_own(production, physics):
    def scenario(thickness, atoms=0):
        layers = [
            ("Be", "2 mm"),
            ("vacuum", "9 mm"),
            ("Li", thickness),
            ("vacuum", "30 mm"),
            ("Al", "0.1 mm"),
        ]
        windows = {
            "a": {"key": "annihilated", "z": ["1 mm", "25 mm"]},
            "b": {"key": "breakup", "z": ["0 mm", "12 mm"]},
        }
        return target(production, *layers, n_max=4, atoms=atoms, physics=physics) | {"signal": windows}

    thickness = ["40 mm", "0 mm", "3 mm"]
    scan = dimusim.run(scenario(thickness, atoms=40_000))
    assert scan.solvers_agree
    for point, one in enumerate(thickness):
        single = dimusim.run(scenario(one))
        assert_close(scan.produced[point], single.produced, 1e-12)
        for key in ("signal:a", "signal:b", "breakup", "2S", "annihilated"):
            assert_close(scan.expected[key][point], single.expected[key], 1e-6)
            assert_close(scan.exact[key][point], single.exact[key], 1e-6)


def test_a_foil_cut_into_slices_of_even_rate_gives_the_same_counts():
    above = POSITRONS | {"positron_energy": "47 GeV"}
    whole = dimusim.run(target(above, ("Li", "60 mm"), ("vacuum", "1 m"), n_max=4))
    edges = np.append(60 - np.geomspace(60, 0.02, 80), 60)
    made = [dimusim.run(target(above, ("Li", [f"{x} mm" for x in edges]), n_max=1)).produced]
    slices = [("Li", f"{x} mm") for x in np.diff(edges)]
    shares = dict(enumerate(np.diff(made[0]).tolist(), 1))
    cut = dimusim.run(
        stack(*slices, ("vacuum", "1 m"), energy="43.7 GeV", initial="nS", n_max=4, produced_in=shares)
    )
    for key in ("annihilated", "breakup", "survived"):
        assert_close(whole.converged[key], cut.converged[key], 2e-4)


def test_the_budget_of_a_count_holds_the_production():
    errors = {
        "production.luminosity": "5 %",
        "production.energy_spread": "4 keV",
        "signal.s.efficiency": "0.03",
    }
    scenario = foil(n_max=4) | {"production": COLLIDER, "uncertainty": errors}
    scenario["signal"] = {"s": {"key": "breakup", "efficiency": 0.3}}
    budget = dimusim.uncertainty_budget(scenario, "signal:s")
    assert_close(budget.value, dimusim.run(scenario).expected["signal:s"], 1e-12)
    shares = [budget.parts[name][0] / budget.value[0] for name in (*errors, "lifetime")]
    assert_close(shares, [0.05, 0.0096, 0.1, 0.0256], 0.03)
    assert "events expected" in budget.summary()
    assert_close(dimusim.uncertainty_budget(scenario, "signal:s").total, budget.total, 1e-12)  # parsed anew


def test_optimize_works_on_expected_counts():
    scenario = target(POSITRONS, ("Li", "1 mm"), ("vacuum", "20 mm"), n_max=4)
    scenario["signal"] = {"gap": {"key": "annihilated", "layers": "vacuum"}}
    best = dimusim.optimize(scenario, maximize="signal:gap", layer=1).best
    scan = dimusim.run(
        scenario, overrides={"layer.1.thickness": [f"{f * best.thickness_um} um" for f in (1, 0.8, 1.2)]}
    )
    assert_close(
        [best.expected_counts, best.value],
        [scan.expected["signal:gap"].max(), scan.converged["signal:gap"][0]],
        1e-6,
    )
    reached = dimusim.optimize(scenario, reach=("breakup", 20), layer=1).best
    check = dimusim.run(scenario, overrides={"layer.1.thickness": f"{reached.thickness_um} um"})
    assert_close(check.expected["breakup"], 20, 1e-4)


def test_the_thinnest_producing_foil_is_called_meaningless():
    scenario = stack(("Li", "1 mm"), ("vacuum", "20 mm"), energy="43.7 GeV", produced_in=1, n_max=4)
    optimum = dimusim.optimize(scenario, maximize="annihilated", layer=1)
    assert "meaningless" in optimum.best.remark
    assert any("[production]" in text for text in optimum.warnings)


def test_a_sweep_over_the_number_of_foils(tmp_path):
    scenario = reference("production")["cases"][2]["scenario"] | {"monte_carlo": {"atoms": 0}}
    dimusim.sweep(scenario, tmp_path / "s.h5", axes={"layer.1.repeat": [1, 10]}, workers=1)
    sweep = dimusim.load(tmp_path / "s.h5")
    assert_close(sweep.expected["signal:gaps"][1], 1.8821, 0.003)
    assert sweep.produced[0] < sweep.produced[1] / 7
    assert len(sweep.to_csv(keys=["signal:gaps"], by_layer=True).splitlines()) == 1 + 2 + 20
    assert "Expected events" in sweep.summary()


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (target(POSITRONS, ("W", "3 mm")), "shower"),
        (target(ELECTRONS, ("W", "1 mm")), "same at every depth"),
        (stack(("Li", "4 mm"), ("He", "20 mm"), produced_in="all"), "50 % of the atoms"),
    ],
)
def test_warnings(scenario, words):
    assert any(words in text for text in dimusim.run(scenario).warnings)


@pytest.mark.parametrize(
    ("production", "beam", "words"),
    [
        (ELECTRONS | {"luminosity": "1 /fb"}, {}, "particles and luminosity"),
        ({"luminosity": "1e32 /cm2/s", "cross_section": "1 pb"}, {}, "time is missing"),
        ({"luminosity": "1 /fb", "time": "1 d", "cross_section": "1 pb"}, {}, "total already"),
        ({"luminosity": "1 /fb"}, {}, "what makes the atoms"),
        (ELECTRONS | {"cross_section": {"W": "1 pb"}}, {}, "Al, in layer.1"),
        (ELECTRONS, {"produced_in": {"1": 2}}, "without weights"),
        (COLLIDER, {"spin": "para"}, "ortho"),
        (COLLIDER | {"cross_section": "1 pb"}, {}, "its own"),
        ({"atoms": -1}, {}, "not above 0"),
    ],
)
def test_refusals(production, beam, words):
    with pytest.raises(dimusim.InputError, match=words):
        dimusim.run(foil(**beam) | {"production": production})


def test_events_of_the_own_beam_agree_with_run(tmp_path):
    scenario = reference("production")["cases"][3]["scenario"] | {
        "monte_carlo": {"atoms": 200_000, "seed": 1}
    }
    result = dimusim.run(scenario)
    dimusim.propagate(scenario, None, tmp_path / "e.h5")
    out = dimusim.load(tmp_path / "e.h5")
    assert_close(out.produced, result.produced, 1e-12)
    for key in ("signal:gaps", "breakup", "annihilated:2S"):
        assert_close(out.expected[key], result.expected[key], atol=4 * out.expected.error(key))
    ahead = dimusim.run(scenario, overrides={"layer.1.layers.1.thickness": "50 mm"}).produced
    assert_close(np.mean(out.atoms["start_um"][:, 2] < 50e3), ahead / result.produced, atol=0.005)
    assert dimusim.propagate(out.scenario, None).yields["breakup"] == out.yields["breakup"]


@pytest.mark.parametrize("ending", ["lhe", "hepmc3"])
@pytest.mark.parametrize("name", ["collider", "fixed-target"])
def test_collisions_are_spread_through_the_target(name, ending, tmp_path):
    layers = ("vacuum", "1 mm"), ("Be", "2 mm"), ("vacuum", "1 mm")
    scenario = stack(*layers, n_max=3) | {
        "beam": {"particle": [99033003, 99033001]},
        "monte_carlo": {"seed": 1},
    }
    out = dimusim.propagate(
        scenario, dimusim.example_events(name), tmp_path / f"e.{ending}", overrides={"beam.produced_in": 2}
    )
    z = out.atoms["start_um"][:, 2]
    assert 1000 <= z.min() < 1100 < 2900 < z.max() <= 3001
    if (name, ending) != ("collider", "lhe"):
        assert_close(
            dimusim.propagate(scenario, tmp_path / f"e.{ending}").atoms["start_um"],
            out.atoms["start_um"],
            1e-9,
            1e-9,
        )


def test_a_luminosity_takes_the_cross_section_of_the_file():
    scenario = dimusim.example("fixed-target") | {
        "physics": {"n_max": 3},
        "production": {"luminosity": "2 /fb"},
    }
    out = dimusim.propagate(scenario, dimusim.example_events("fixed-target"))
    assert_close(out.produced, 2000 * out.sample.cross_section_pb, 1e-12)
    out = dimusim.propagate(
        scenario, dimusim.example_events("fixed-target"), overrides={"production.cross_section": "3 pb"}
    )
    assert_close(out.expected["breakup"], 6000 * out.yields["breakup"], 1e-12)
    with pytest.raises(dimusim.InputError, match="states none"):
        dimusim.propagate(scenario, {"momentum_mev": [[0, 0, 1e3]], "pdg_id": 99033003})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")
def test_foils_that_stop_the_beam_are_solved():
    """`optimize` tries them. Behind the first, the births are below the rounding of the earlier ones."""
    scenario = dimusim.example("lithium-events") | {"monte_carlo": {"atoms": 0}}
    thick, thicker = (
        dimusim.run(scenario, overrides={"layer.1.layers.1.thickness": one}) for one in ("3 m", "10 m")
    )
    assert_close(thicker.produced, thick.produced, rtol=1e-6)
    assert 0 <= thicker.expected["signal:gaps"][0] < 1e-6 * thick.expected["signal:gaps"][0]


@pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")
@pytest.mark.parametrize("energy", ["43.69 GeV", "60 GeV", "1000 GeV"])
@pytest.mark.parametrize("lead", ["30 mm", "60 mm", "100 mm"])
def test_a_target_behind_many_radiation_lengths_makes_what_its_halves_do(energy, lead):
    """Its rate is 1e-10 and less of that at the front, and must not drown in the rounding of that."""

    def run(*thicknesses_mm):
        targets = [{"material": "Be", "thickness": f"{mm} mm"} for mm in thicknesses_mm]
        return dimusim.run(
            {
                "beam": {"produced_in": list(range(2, 2 + len(targets)))},
                "production": {"process": "resonance", "particles": 1e12, "positron_energy": energy},
                "layer": [{"material": "Pb", "thickness": lead}, *targets],
                "physics": {"n_max": 2},
                "monte_carlo": {"atoms": 0},
            }
        )

    whole, halves = run(30), run(15, 15)
    assert_close(whole.produced, halves.produced, rtol=1e-9)
    assert_close(whole.exact["survived"], halves.exact["survived"], rtol=2e-4)
