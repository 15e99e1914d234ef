"""The table [uncertainty]: moving an input must equal writing the moved value into the scenario."""

import json

import numpy as np
import pytest

import dimusim
from dimusim.scenario.source import read_source
from dimusim.simulation import solve_exactly
from helpers import assert_close, foil

pytestmark = pytest.mark.filterwarnings("ignore::dimusim.ModelWarning")

STACK = foil(n_max=3, angle="20 deg") | {
    "layer": [
        {
            "repeat": 2,
            "layers": [{"material": "Al", "thickness": "5 um"}, {"material": "vacuum", "thickness": "1 mm"}],
        },
        {"material": "Be", "thickness": ["0.5 um", "50 um"], "density": "2 g/cm3", "angle": "10 deg"},
        {"material": "Ar", "thickness": "5 mm", "pressure": "2 bar"},
        {"material": "Al", "thickness": "1 mg/cm2", "density": "2 g/cm3"},
    ]
}
MAGNET = foil("vacuum", "5 mm", n_max=3, initial="2S", level_shifts={"2S": "-0.05 eV"})
MAGNET["layer"][0]["magnetic_field"] = ["0 T", "30 T", "40 T"]
GAUSSIAN = foil(n_max=3, momentum={"mean": "800 MeV", "sigma": "50 MeV"})
UNIFORM = foil(n_max=3, momentum={"from": "500 MeV", "to": "1 GeV"})
BY_ENERGY = foil(n_max=3, energy="800 MeV")


def yields(scenario):
    exact = solve_exactly(scenario).exact
    return [exact[key] for key in ("breakup", "annihilated", "2P")]


@pytest.mark.parametrize(
    ("scenario", "path", "size", "sign", "moved"),
    [
        (STACK, "layer.1.layers.1.thickness", "2 %", 1, "5.1 um"),
        (STACK, "layer.2.thickness", "1 um", -1, ["0 um", "49 um"]),
        (STACK, "layer.2.thickness", "0.2 mg/cm2", 1, ["1.5 um", "51 um"]),
        (STACK, "layer.2.density", "± 0.1 g/cm3", 1, "2.1 g/cm3"),
        (STACK, "layer.2.angle", "5 deg", -1, "5 deg"),
        (STACK, "layer.3.pressure", "100 mbar", 1, "2.1 bar"),
        (STACK, "layer.3.temperature", "10 °C", 1, "30 °C"),
        (STACK, "layer.4.density", "10%", 1, "2.2 g/cm3"),
        (STACK, "beam.angle", "10 %", 1, "22 deg"),
        (STACK, "beam.momentum", "12 MeV", 1, "800 MeV"),
        (BY_ENERGY, "beam.energy", "10 %", -1, "720 MeV"),
        (GAUSSIAN, "beam.momentum", "10 %", 1, {"mean": "880 MeV", "sigma": "55 MeV"}),
        (GAUSSIAN, "beam.momentum", "80 MeV", 1, {"mean": "880 MeV", "sigma": "50 MeV"}),
        (GAUSSIAN, "beam.momentum.sigma", "20 MeV", 1, "70 MeV"),
        (UNIFORM, "beam.momentum", "10 %", -1, {"from": "450 MeV", "to": "900 MeV"}),
        (UNIFORM, "beam.momentum.to", "0.1 GeV", 1, "1.1 GeV"),
        (MAGNET, "layer.1.magnetic_field", "5 T", 1, ["0 T", "33 T", "44 T"]),
        (MAGNET, "beam.level_shifts", "20 %", 1, {"2S": "-0.06 eV"}),
    ],
)
def test_a_moved_input_is_the_scenario_with_that_value(scenario, path, size, sign, moved):
    expected = yields(read_source(scenario, {path: moved}).parse())
    written = read_source(scenario, {f"uncertainty.{path}": size}).parse()
    resolved = read_source(json.loads(json.dumps(written.resolved()))).parse()
    assert resolved.resolved() == written.resolved()
    for parsed in (written, resolved):
        (entry,) = parsed.uncertainty
        assert entry.path == path
        assert_close(yields(parsed.with_input_moved(entry, sign)), expected, rtol=1e-9, atol=1e-15)


def test_dotted_keys_need_no_quotes(tmp_path):
    text = 'beam.momentum = "1 GeV"\nlayer = [{ material = "Al", thickness = "1 um" }]\n[uncertainty]\n'
    (tmp_path / "s.toml").write_text(text + 'layer.1.thickness = "2 %"\nBeam.Lifetime = "1 %"')
    table = read_source(tmp_path / "s.toml").parse().resolved()["uncertainty"]
    assert table == {"layer.1.thickness": "2 %", "beam.lifetime": "1 %"}
    changed = read_source(tmp_path / "s.toml", {"uncertainty.layer.1.thickness": "3 %"})
    assert changed.parse().resolved()["uncertainty"] == table | {"layer.1.thickness": "3 %"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("2 %", "expected a table"),
        ({"physics.n_max": "2 %"}, "only keys of the beam, the layers"),
        ({"layer.2.thicknes": "2 %"}, "Did you mean 'thickness'"),
        ({"layer.2.material": "2 %"}, "no input that can be uncertain"),
        ({"layer.9.thickness": "2 %"}, "no such layer"),
        ({"layer.thickness": "2 %"}, "no such layer"),
        ({"layer.1.thickness": "2 %"}, "is a group"),
        ({"layer.2.thickness": 0.02}, "has no unit"),
        ({"layer.2.thickness": "2 fs"}, "not a unit of length"),
        ({"layer.2.thickness": "-2 %"}, "negative"),
        ({"layer.2.thickness": "nan %"}, "not finite"),
        ({"layer.2.thickness": "120 %"}, "more than the value"),
        ({"layer.2.thickness": ["1 %", "2 %"]}, "expected one value"),
        ({"layer.2.thickness": {"size": "1 %", "layers": [99]}}, "layers"),
        ({"layer.2.density": "3 g/cm3"}, "Give a smaller uncertainty"),
        ({"layer.1.layers.2.density": "2 %"}, "vacuum has no density"),
        ({"layer.2.pressure": "2 %"}, "does not come from a pressure"),
        ({"layer.2.angle": "85 deg"}, "Give a smaller uncertainty"),
        ({"layer.1.layers.2.magnetic_field": "2 %"}, "has no magnetic field"),
        ({"beam.lifetime": "2 ps"}, "not less than the lifetime"),
        ({"beam.momentum": "1 GeV"}, "Give a smaller uncertainty"),
        ({"beam.momentum.sigma": "1 MeV"}, "has no 'sigma'"),
        ({"beam.momentum": "1 %", "beam.energy": "1 %"}, "already"),
    ],
)
def test_bad_entries_are_refused_when_the_scenario_is_read(table, message):
    with pytest.raises(dimusim.InputError, match=rf"^uncertainty: .*{message}"):
        read_source(STACK | {"uncertainty": table}).parse()


def test_a_sweep_keeps_the_table_and_can_vary_it():
    scenario = foil(n_max=2) | {"uncertainty": {"beam.momentum": "1 %"}}
    swept = dimusim.sweep(scenario, axes={"uncertainty.layer.1.thickness": ["1 %", "2 %"]}, workers=1)
    tables = [result.scenario["uncertainty"] for result in swept.results]
    assert tables == [{"beam.momentum": "1 %", "layer.1.thickness": size} for size in ("1 %", "2 %")]
    assert np.array_equal(*swept.converged["breakup"])


@pytest.mark.parametrize("key", ["annihilated", "breakup"])
@pytest.mark.parametrize("error", ["2.5 %", "20 %"])
def test_a_lifetime_s_part_is_at_least_the_spread_that_it_gives(key, error):
    scenario = foil("Be", "1 mm", n_max=3, lifetime="1.8 ps")
    part = dimusim.uncertainty_budget(scenario | {"uncertainty": {"beam.lifetime": error}}, key).parts
    sigmas, weights = np.polynomial.hermite_e.hermegauss(7)
    lifetimes_ps = 1.8 * (1 + float(error.split()[0]) / 100 * np.append(sigmas, [0, -1, 1]))
    *spread, middle, low, high = (
        dimusim.run(scenario, overrides={"beam.lifetime": f"{ps} ps"}).converged[key][0]
        for ps in lifetimes_ps
    )
    deviation = np.sqrt(np.cov(spread, aweights=weights, ddof=0))
    assert_close(part["beam.lifetime"], max(deviation, abs(low - middle), abs(high - middle)), rtol=1e-6)
