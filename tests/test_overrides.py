"""What a user sets is never dropped, in any order."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dimusim
from dimusim.scenario.source import read_source
from helpers import ROOT, assert_close, foil, series_limit, small_scenario

BASE = foil(atom="pionium", lifetime="3 fs") | {
    "layer": [{"material": "Ni", "thickness": "9 um", "density": "8 g/cm3"}]
}
# Each with what it must leave in the resolved scenario.
SETTINGS = [
    ("beam", "spin", "para"),
    ("beam", "lifetime", "2e-12 s"),
    ("beam", "energy", "900 MeV"),
    ("beam", "initial", "2S"),
    ("layer.1", "material", "Be"),
    ("layer.1", "density", "2 g/cm3"),
    ("layer.1", "thickness", "5 um"),
    ("physics", "n_max", 7),
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(SETTINGS), unique=True), st.data())
def test_every_setting_holds_in_any_order_and_form(chosen, data):
    chosen = data.draw(st.permutations([("beam", "atom", "dimuonium"), *chosen]))
    calls = [{}, {}]  # as --set, and then as the axes of a sweep
    for table, key, value in chosen:
        overrides = data.draw(st.sampled_from(calls))
        if data.draw(st.booleans()):
            overrides.setdefault(table, {})[key] = value
        else:
            overrides[data.draw(st.sampled_from([str.lower, str.upper]))(f"{table}.{key}")] = value
    resolved = read_source(BASE, calls[0]).changed(calls[1]).parse().resolved()
    for table, key, value in chosen:
        assert (resolved["layer"][0] if table == "layer.1" else resolved[table])[key] == value
    is_set = {key for _, key, _ in chosen}
    if "density" not in is_set:  # the scenario's own belongs to its material
        assert (resolved["layer"][0]["density"] == "8 g/cm3") == ("material" not in is_set)


def test_a_spin_survives_a_later_atom(cli):
    path = ROOT / "scenarios/pionium-nickel.toml"
    for first, second in permutations(["beam.spin=para", "beam.atom=dimuonium"]):
        assert "para-dimuonium" in cli("check", path, "--set", first, "--set", second).out


def test_a_table_of_level_shifts_belongs_to_its_atom():
    def shifts(written, overrides):
        return read_source(foil(level_shifts=written), overrides).parse().beam.level_shifts.resolved()

    table = {"2S": "1 eV"}
    assert shifts(table, {"beam.atom": "pi-K"}) == "computed"
    assert shifts("none", {"beam.atom": "pi-K"}) == "none"
    assert shifts(table, {"beam.atom": "dimuonium"}) == table
    assert shifts(table, {"beam.atom": "pi-K", "beam.level_shifts.3S": "2 eV"}) == {"3S": "2 eV"}


def test_a_part_of_a_value_is_set_after_the_whole():
    changes = [("layer.1.density", "2 g/cm3"), ("layer", [{"material": "Be", "thickness": "1 um"}])]
    for order in permutations(changes):
        (layer,) = read_source(BASE, dict(order)).parse().resolved()["layer"]
        assert layer == {"material": "Be", "thickness": "1 um", "density": "2 g/cm3"}


def test_tables_for_one_section_are_merged_and_a_mixture_keeps_its_letter_case(cli, tmp_path):
    tables = "--set", 'beam={ spin = "para" }', "--set", 'beam={ initial = "2S" }'
    assert "para-dimuonium, 788 MeV/c, initial 2S" in cli("check", small_scenario(tmp_path), *tables).out
    mixture = {"material": {"CO2": 0.5, "Ar": 0.5}, "density": "2 mg/cm3", "thickness": "1 mm"}
    source = read_source(BASE | {"layer": [mixture]}, {"layer.material.CO2": 0.3, "layer.material.ar": 0.7})
    assert source.table["layer"][0]["material"] == {"CO2": 0.3, "Ar": 0.7}


@pytest.mark.parametrize(
    "settings",
    [
        ["beam.momentum=1 GeV", "beam.energy=2 GeV"],
        ["layer.density=1 g/cm3", 'layer.1={ density = "2 g/cm3" }'],
        ["physics.n_max=6", "physics.n_max=7"],
    ],
)
def test_two_values_for_one_key_are_refused(cli, tmp_path, settings):
    status, _, err = cli("check", small_scenario(tmp_path), "--set", settings[0], "--set", settings[1])
    assert (status, "give one key two values" in err) == (2, True)


def test_a_bad_axis_is_named_as_one(cli):
    assert "--axis 'beam.spin=' is not" in cli("sweep", "s.toml", "-o", "g.h5", "--axis", "beam.spin=").err


def test_a_sweep_keeps_its_densities():
    layers = [{"material": "Be", "thickness": "20 um", "density": f"{density} g/cm3"} for density in (1, 2)]
    limits = [series_limit(foil() | {"layer": [layer]}, "breakup") for layer in layers]
    assert_close(limits, [0.01163, 0.02409], atol=1e-5)
    axes = [("layer.1.density", ["1 g/cm3", "2 g/cm3"]), ("layer.1", [{"material": "Be"}])]
    for order in permutations(axes):
        breakup = dimusim.sweep(foil(), axes=dict(order), workers=1).converged["breakup"]
        assert_close(np.ravel(breakup), limits, rtol=5e-4)
    swept = dimusim.sweep(
        foil(), axes={"layer.1.material": ["Be"]}, overrides={"layer.1.density": "2 g/cm3"}, workers=1
    )
    assert_close(swept.converged["breakup"], limits[1], rtol=5e-4)


@pytest.mark.parametrize(
    ("axes", "overrides"),
    [
        ({"layer": [[{"material": "Be", "thickness": "1 um"}]]}, {"layer.1.thickness": "2 um"}),
        ({"layer": [[{"material": "Be", "thickness": "1 um"}]], "layer.1.material": ["Al"]}, {}),
    ],
)
def test_an_axis_whose_values_would_be_lost_is_refused(axes, overrides):
    with pytest.raises(dimusim.InputError, match="would overwrite"):
        dimusim.sweep(foil(), axes=axes, overrides=overrides)


def test_candidates_keep_a_density_that_was_set():
    options = {"maximize": "2P", "between": ("10 um", "1 mm"), "overrides": {"layer.1.density": "2 g/cm3"}}
    best = dimusim.optimize(foil(), materials=["Be"], **options).best
    assert_close(best.areal_density_mg_cm2 / best.thickness_um, 0.2, rtol=1e-12)
    with pytest.raises(dimusim.InputError, match=r"would overwrite the override layer\.1\.density"):
        dimusim.optimize(foil(), materials=[{"material": "Be", "density": "1 g/cm3"}], **options)


def test_a_varied_scenario_resolves_to_its_values():
    base = read_source(foil(initial="nS")).parse()
    varied = base.with_thickness([0], 3.0).with_lifetime(1e-12).with_beta_gamma(5.0).with_physics(n_max=7)
    written = foil(thickness="3 um", initial="nS", lifetime="1 ps", beta_gamma=5, n_max=7)
    assert varied.resolved() == read_source(written).parse().resolved()
    assert np.array_equal(varied.beam.initial, read_source(written).parse().beam.initial)
