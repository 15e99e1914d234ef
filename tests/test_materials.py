import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dimusim
from dimusim.matter.materials import find_composition
from dimusim.matter.named_materials import known_names
from dimusim.scenario.source import read_source
from helpers import assert_close, assert_same_yields, foil, small_scenario, stack


def exact(layer, **beam):
    return dimusim.run(foil(**beam) | {"layer": [{"thickness": "20 um"} | layer]}).exact


@pytest.mark.parametrize("name", ["al", "AL", "aluminium", "Aluminum", " ALUMINIUM "])
def test_names_in_any_letter_case(name):
    assert_same_yields(exact({"material": name}), exact({"material": "Al"}))


def test_a_formula_a_mixture_and_a_name_can_be_one_material():
    formula = exact({"material": "C10H8O4", "density": "1.4 g/cm3"})
    mixture = exact({"material": {"C": 62.5017, "H": 4.1959, "O": 33.3025}, "density": "1400 kg/m3"})
    assert_same_yields(mixture, formula, rtol=1e-4)
    assert_same_yields(exact({"material": "mylar"}), formula, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "density"),
    [("Kapton", 1.42), ("polyethylene", 0.94), ("air", 1.205e-3), ("Water, Liquid", 1), ("He", 1.66e-4)],
)
def test_tabulated_densities(name, density):
    assert_close(find_composition(name).material().density_g_cm3, density, rtol=5e-3)


def test_a_compound_is_the_sum_of_its_elements():
    """Thin enough for single collisions. Lithium fluoride has 26.75 % of its mass in lithium."""
    compound = exact({"material": "LiF", "density": "2 g/cm3", "thickness": "1e-4 mg/cm2"})
    parts = dimusim.run(stack(("Li", "0.2675e-4 mg/cm2"), ("F", "0.7325e-4 mg/cm2"))).exact
    assert_close(compound["2P"], parts["2P"], rtol=2e-4)


def test_areal_density():
    layer = {"material": "Al", "density": "2.5 g/cm3"}
    assert_same_yields(exact(layer | {"thickness": "5 mg/cm2"}), exact(layer))


def test_an_angle_lengthens_the_path():
    expected = exact({"material": "Al", "thickness": "40 um"})
    assert_same_yields(exact({"material": "Al", "angle": "60 deg"}), expected, rtol=1e-12)
    assert_same_yields(exact({"material": "Al"}, angle=f"{np.pi / 3} rad"), expected, rtol=1e-12)


def test_a_symbol_that_spells_a_formula_is_flagged():
    with pytest.warns(dimusim.ModelWarning, match="read as the element Co"):
        dimusim.run(foil("CO"))


def test_capitals_are_the_molecule_in_a_gas_and_the_metal_in_a_foil():
    def elements(material, **keys):
        return set(find_composition(material).material(**keys).atoms_per_cm3)

    assert elements({"Ar": 0.5, "CO": 0.5}, density_g_cm3=1.5e-3) == {6, 8, 18}
    assert elements("CO", pressure_pa=1e5) == {6, 8}
    assert elements({"FE": 0.5, "CO": 0.5}, density_g_cm3=8.2) == {26, 27}


def shares(material):
    return {nuclide.label: share for nuclide, share in find_composition(material).nuclides.items()}


@pytest.mark.parametrize(
    ("typed", "same"),
    [
        ("TiN", {"Ti": 77.36, "N": 22.64}),
        ("Tin", "Sn"),
        ("PI", "C22H10N2O5"),
        ("pp", "C3H6"),
        ("PS", "C8H8"),
        ("PC", "C16H14O3"),
        ("PVC", "C2H3Cl"),
        ("(CH2)n", "PE"),
        ("304 stainless steel", "SS304"),
        ("6061-T6", "Al6061"),
        ("CuZn30", {"Cu": "70%", "Zn": "30%"}),
        ("BGO", "Bi4Ge3O12"),
        ("CsI(Tl)", "CsI"),
        ("G4_KAPTON", "Kapton"),
        ("G4_PbWO4", "PWO"),
        ("Si3 N4", "Si₃N₄"),
        ("⁶LiF", "Li[6]F"),
        ("calcium-48", "48Ca"),
        ("CD2", {"C": 74.89, "H-2": 25.11}),
        ({"Ni": 75, "Al": 25, "by": "atoms"}, "Ni3Al"),
        ({"Ar": 90, "CH4": 10, "by": "volume"}, "P10"),
    ],
    ids=str,
)
def test_two_spellings_of_one_material(typed, same):
    assert shares(typed) == pytest.approx(shares(same), abs=1e-4)


@pytest.mark.parametrize(
    "formula", ["BN", "WC", "SiC", "TiN", "KOH", "CoS", "PbO", "LaB6", "SmCo5", "C30H62"]
)
def test_real_formulas_pass_in_silence(formula):
    composition = find_composition(formula)
    assert (composition.name, composition.warnings) == (formula, ())
    assert set(shares(formula)) == set(re.findall("[A-Z][a-z]?", formula))


@pytest.mark.parametrize("text", ["C2H5OH", "Ca48", "NbTi", "CU", "NO", "Al2", "HV", "NaCI"])
def test_a_second_reading_gets_a_caution(text):
    assert repr(text) in find_composition(text).warnings[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Al203", "write 'Al2O3'"),
        ("Si02", "write 'SiO2'"),
        ("Y3Al5012", "write 'Y3Al5O12'"),
        ("C0", "a zero"),
        ("C0.0", "a count of zero"),
        ("SS310", "abbreviation or a grade"),
        ("HIPS", "abbreviation or a grade"),
        ("Al5083", "too many"),
        ("AlMg3", "{ Al = 97, Mg = 3 }"),
        ("W90Cu10", "by mass or by atoms"),
        ("Ta10W", "grade of alloy"),
        ("Li6F", "write 'Li[6]F'"),
        ("SIO2", "Letter case"),
        ("ArCO2", "noble gas"),
        ("PU", "polyurethane or plutonium"),
        ("PVA", "ambiguous"),
        ("Be,Cu", "unknown material"),
        ({"Al": 50, "Cu": 50, "by": "volume"}, "only gases"),
    ],
    ids=str,
)
def test_what_only_looks_like_a_formula_is_refused(text, words):
    for material in (text, {text: 0.5, "Be": 0.5}) if isinstance(text, str) else (text,):
        with pytest.raises(dimusim.InputError, match=re.escape(words)):
            find_composition(material)


@pytest.mark.parametrize(
    ("text", "offer"),
    [
        ("berilium", "beryllium"),
        ("Kaptan", "Kapton"),
        ("al2o3", "Al2O3"),
        *(
            (other, None)
            for other in ("propene", "yttria", "sodium nitrite", "nylon 12", "EJ228", "fluorene")
        ),
    ],
)
def test_only_a_slip_in_spelling_gets_an_offer(text, offer):
    with pytest.raises(dimusim.InputError) as caught:
        find_composition(text)
    assert re.findall("Did you mean '(.*)'", str(caught.value)) == ([offer] if offer else [])


def test_every_name_reads_back_as_itself_with_shares_that_sum_to_one():
    for name in known_names():
        composition = find_composition(name)
        assert (composition.name, composition.warnings if "ICRP" not in name else ()) == (name, ())
        assert sum(composition.nuclides.values()) == pytest.approx(1, abs=1e-9), name


@pytest.mark.parametrize(
    ("material", "published"),
    [("Al", 24.01), ("Si", 21.82), ("Fe", 13.84), ("Pb", 6.37), ("water", 36.08), ("air", 36.62)],
)
def test_radiation_lengths_are_those_of_the_particle_data_group(material, published):
    assert find_composition(material).material().radiation_length_g_cm2 == pytest.approx(
        published, abs=0.0051
    )


def layer_of(**keys):
    return read_source(foil() | {"layer": [{"thickness": "1 cm"} | keys]}).parse().layers[0]


def test_thickness_in_radiation_lengths_and_in_atoms():
    assert_close(layer_of(material="Al", thickness="0.1 % X0").thickness_um[0], 24.01 / 2.699 * 10, rtol=2e-4)
    water = layer_of(material="water", thickness="6.02214076e20 atoms/cm2")  # a third of a millimole
    assert_close(water.thickness_um[0], 18.015e-3 / 3 * 1e4, rtol=1e-4)


@pytest.mark.parametrize(("gas", "atoms"), [("He", 1), ("N", 2), ("D2", 2), ("CH4", 5), ("SF6", 7)])
def test_a_gas_has_loschmidts_number_of_molecules(gas, atoms):
    material = layer_of(material=gas, pressure="760 Torr", temperature="0 °C").material
    assert_close(sum(material.atoms_per_cm3.values()), atoms * 2.6867801e19, rtol=2e-5)


def test_an_isotope_has_as_many_atoms_as_its_element():
    assert_close(layer_of(material="Ca-48").material.atoms_per_cm3[20], 1.55 / 40.078 * 6.02214e23, rtol=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"material": "Al", "pressure": "1 bar"}, "layer.1.pressure: Al is not known as a gas"),
        ({"material": "H2", "temperature": "20 K"}, "this is no gas"),
        ({"material": "Ar", "pressure": "2 bar", "density": "1 g/l"}, "Give the density, or the pressure"),
        ({"material": "vacuum", "pressure": "1e-6 mbar"}, "vacuum has no"),
        ({"material": "vacuum", "thickness": "1 % X0"}, "vacuum has no mass"),
    ],
    ids=str,
)
def test_an_impossible_state_is_refused(keys, words):
    with pytest.raises(dimusim.InputError, match=words):
        layer_of(**keys)


def test_a_resolved_scenario_keeps_every_kind_of_material():
    kinds = ["diamond", "G4_C", "liquid H2", "deuterium gas", "6Li", "LYSO:Ce", "CO2", "G4_Galactic"]
    layers = [{"material": kind, "thickness": "1 mm"} for kind in kinds]
    mixture = {"Ar": 70, "CO2": 30, "by": "volume"}
    layers.append({"material": mixture, "pressure": "2 bar", "thickness": "1e20 atoms/cm2"})
    first = read_source(foil() | {"layer": layers}).parse()
    again = read_source(first.resolved()).parse()
    assert [(one.material, one.thickness_um) for one in again.layers] == [
        (one.material, one.thickness_um) for one in first.layers
    ]
    doubled = read_source(first.resolved(), {"layer.9.pressure": "4 bar"}).parse().layers[8].material
    assert_close(doubled.density_g_cm3, 2 * first.layers[8].material.density_g_cm3, rtol=1e-12)


def test_commands_say_what_they_read(cli, tmp_path):
    assert "on Al (aluminium, Z = 13)" in cli("xs", "G4_Al", "1S", "2P").out
    for command in (("xs", "CO", "1S"), ("xs", "TiN", "1S"), ("db", "build", "PI", "-o", "t.h5")):
        assert cli(*command)[:2] == (2, "")
    assert not list(tmp_path.glob("*.h5"))
    out = cli("check", small_scenario(tmp_path), "--set", "layer.1.material=PI").out
    assert re.search(r"Kapton.*1.42 g/cm3.*% X0.*C 69.11 %", out)


PIECES = [*"CHONSPIDTen0123.()[]-_:,²%", "Al", "Ti", "Cu", "Ca", "48", "G4_", "liquid", "gas"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from([*PIECES, " "]), max_size=6).map("".join) | st.text(max_size=6))
def test_any_text_is_refused_cleanly_or_reads_back_the_same(text):
    try:
        composition = find_composition(text)
    except dimusim.InputError:
        return
    material = composition.material(3.0 if composition.nuclides else None)
    assert material.is_vacuum or math.isclose(sum(share for _, share in material.nuclides), 1)
    assert find_composition(material.name).material(material.density_g_cm3 or None) == material


@given(
    st.sampled_from(["Al", "Fe", "Cr", "Ti", "Si", "Ta"]), st.sampled_from(["", "2", "3"]), st.integers(2, 9)
)
def test_a_zero_for_an_oxygen_never_passes(metal, count, oxygens):
    assert set(shares(f"{metal}{count}O{oxygens}")) == {metal, "O"}
    with pytest.raises(dimusim.InputError, match=f"write '{metal}{count}O{oxygens}'"):
        find_composition(f"{metal}{count}0{oxygens}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("CuSO4.5H2O", "write 'CuSO4(H2O)5'"),
        ("Al2O3.2SiO2", "write 'Al2O3(SiO2)2'"),
        ("SF5", "optical glass"),
        ("BK7", "grade"),
        ("C110", "If it is a grade or a trade name"),
        ("C706", "If it is a grade or a trade name"),
    ],
)
def test_hydrates_glasses_and_grades_are_not_taken_for_formulas(text, words):
    with pytest.raises(dimusim.InputError) as caught:
        find_composition(text)
    assert words in str(caught.value)


def test_a_hydrate_with_its_own_dot_is_certain():
    assert find_composition("CuSO4·5H2O").nuclides == find_composition("CuSO4(H2O)5").nuclides
