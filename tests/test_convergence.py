import numpy as np
import pytest

import dimusim
from helpers import assert_close, foil, stack


@pytest.mark.parametrize(
    ("material", "thicknesses"), [("Be", ["15 um", "100 um", "900 um"]), ("Pb", ["0.15 um", "1 um", "9 um"])]
)
def test_the_error_covers_the_limit_from_n_max_25(material, thicknesses):
    truth = dimusim.run(foil(material, thicknesses, n_max=25)).converged
    for n_max in (6, 8, 10):
        result = dimusim.run(foil(material, thicknesses, n_max=n_max))
        for key in result.converged:
            assert np.all(np.abs(result.converged[key] - truth[key]) <= result.converged.error(key))
    assert_close(result.converged["breakup"], truth["breakup"], atol=3e-4)
    assert np.all(result.converged.error("breakup") < (result.exact["breakup"] - truth["breakup"]) / 3)


def test_the_tail_of_ns_survives_a_foil_of_no_thickness():
    result = dimusim.run(foil(thickness="0 um", initial="nS", n_max=10))
    assert_close(
        result.exact["above_n_max"], 1 - sum(n**-3 for n in range(1, 11)) / 1.2020569031595942, rtol=1e-11
    )
    assert_close(result.converged["survived"], 1, atol=1e-5)


@pytest.mark.parametrize(("n_max", "initial", "needed"), [(1, "1S", 6), (5, "nS", 6), (7, "4F", 8)])
def test_a_small_n_max_warns_and_gives_bounds(n_max, initial, needed):
    with pytest.warns(dimusim.ModelWarning, match=f"too small to extrapolate.*n_max = {needed}"):
        result = dimusim.run(foil(n_max=n_max, initial=initial))
    truth = dimusim.run(foil(n_max=12, initial=initial)).converged["breakup"]
    assert result.converged["breakup"] == result.exact["breakup"]
    assert abs(result.converged["breakup"] - truth) < result.converged.error("breakup")


def test_breakup_splits_and_the_ionized_share_rises_with_n_max():
    low, high = (dimusim.run(foil(n_max=n_max, atoms=1000)) for n_max in (6, 10))
    for yields in (low.exact, low.monte_carlo):
        assert_close(yields["ionized"] + yields["above_n_max"], yields["breakup"], rtol=1e-15)
    assert low.exact["ionized"] < high.exact["ionized"] < high.converged["breakup"] < high.exact["breakup"]


def test_the_error_covers_high_shells_that_alone_outlive_a_long_gap():
    usual, truth = (
        dimusim.run(stack(("vacuum", "10 m"), ("Al", "30 um"), initial="nS", n_max=n)).converged
        for n in (10, 18)
    )
    assert 5e-4 < truth["breakup"] - usual["breakup"] < usual.error("breakup")
