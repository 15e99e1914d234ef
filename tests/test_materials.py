import numpy as np
import pytest

import dimusim
from dimusim.matter.materials import find_composition
from helpers import assert_close, assert_same_yields, foil, stack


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
