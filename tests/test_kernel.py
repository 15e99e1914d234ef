import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dimusim
from dimusim.model.spectrum import Gaussian, Histogram
from dimusim.montecarlo import births, counting, jumps, streams
from dimusim.montecarlo.atoms import COLLISION, DECAY
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from dimusim.support.hashing import uniform
from helpers import assert_close, python, stack
from random_scenarios import random_scenario

SMALLEST, LARGEST = np.uint64(0), np.uint64(2**64 - 1)


@pytest.fixture(scope="module")
def flight():
    scenario = read_source(stack(("Al", "1 um"), ("vacuum", "1 um"))).parse()
    return plan_flight(scenario, gather_tables(scenario))


def table_and_rates(flight, layer):
    """The alias table at one momentum, and the rates[state, state or sink, cause] that it should hold."""
    medium, channels = flight.media[layer], flight.channels
    rates = np.zeros((channels.states, channels.states + channels.sinks, 2))
    for index, factor in medium.factors(3.0).items():
        rates[..., COLLISION if index else DECAY] += factor * medium.rates[index].toarray()
    return jumps.jump_table(medium, 3.0), rates


@pytest.mark.parametrize("layer", [0, 1])
def test_extreme_draws_pick_a_valid_channel_in_every_state(flight, layer):
    table, rates = table_and_rates(flight, layer)
    for state, slot_range in enumerate(table.slot_range):
        for bits in (SMALLEST, LARGEST, LARGEST >> np.uint64(32), LARGEST << np.uint64(32)):
            slot = jumps.pick_slot(slot_range, bits)
            assert 0 <= slot - (int(slot_range) >> 32) < int(slot_range) % 2**32
            assert rates[state][jumps.pick_jump(table.slots[slot], bits)] > 0


def test_alias_tables_hold_the_rates(flight):
    table, rates = table_and_rates(flight, 0)
    for state, slot_range in enumerate(table.slot_range.tolist()):
        slots, shares = table.slots[slot_range >> 32 :][: slot_range % 2**32], np.zeros(rates.shape[1:])
        for slot in slots:
            own = (int(slot) >> 32) / 2**32
            shares[jumps.pick_jump(slot, SMALLEST)] += own / len(slots)
            shares[jumps.pick_jump(slot, LARGEST)] += (1 - own) / len(slots)
        assert_close(shares, rates[state] / rates[state].sum(), atol=2e-10)


@given(st.one_of(st.sampled_from([0, 2**64 - 1]), st.integers(0, 2**64 - 1)))
def test_uniform_and_exponential(bits):
    u = uniform(np.uint64(bits))
    assert 0 < u < 1
    assert_close(streams.exponential(np.uint64(bits)), -np.log(u), rtol=2e-15)


def test_neighbouring_seeds_streams_and_histories_share_no_key():
    words = [streams.seed_words(seed, stream) for seed in range(5) for stream in range(4)]
    keys = streams.history_keys(np.concatenate([streams.atom_keys(w, np.arange(10_000)) for w in words]), 5)
    assert len(np.unique(keys)) == keys.size


@given(st.lists(st.floats(0, 1e10), min_size=1, max_size=30), st.floats(0, 2e10))
def test_locate_is_searchsorted(values, x):
    checkpoints = np.sort(values)
    positions = np.array([x, *checkpoints, *np.nextafter(checkpoints, np.inf)])
    found = counting.locate(counting.make_grid(checkpoints), positions)
    assert np.array_equal(found, np.searchsorted(checkpoints, positions))


COUNTS = """
import json, sys, warnings, dimusim
warnings.simplefilter("error", RuntimeWarning)
results = [dimusim.run(scenario, sys.argv[2]) for scenario in json.loads(sys.argv[1])]
print(json.dumps([[values.tolist() for values in one.monte_carlo._tallies] for one in results]))
"""


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
@pytest.mark.slow
def test_same_counts_with_the_jit_off_and_with_bounds_checked(switch, tmp_path):
    scenarios = [random_scenario(seed, atoms=1100, n_max=3) for seed in range(8)]
    for scenario in scenarios[::3]:
        scenario["monte_carlo"]["events"] = True
    found = json.loads(python(COUNTS, json.dumps(scenarios), tmp_path / "out.h5", **{switch: "1"}))
    for scenario, counts in zip(scenarios, found, strict=True):
        expected = dimusim.run(scenario, tmp_path / "out.h5").monte_carlo._tallies
        assert counts == [values.tolist() for values in expected]


@pytest.mark.parametrize(
    "spectrum",
    [Gaussian(4, 0.3), Gaussian(1, 2), Histogram(np.array([1.0, 2, 5, 6, 90]), np.array([1.0, 5, 0, 2]))],
)
def test_tabulated_quantiles_are_the_spectrum_s_own(spectrum):
    shares = np.concatenate([np.random.default_rng(1).random(100_000), [2.0**-53, 0.75, 1 - 2.0**-53]])
    assert_close(births.QuantileTable(spectrum).quantile(shares), spectrum.quantile(shares), rtol=3e-13)


def test_a_seed_gives_the_counts_of_the_first_release():
    layers = ("Al", ["5 um", "40 um"]), ("vacuum", "4 mm"), ("Pb", "1 um")
    scenario = stack(*layers, atoms=50_000, seed=11, momentum={"mean": "788 MeV", "sigma": "90 MeV"})
    counted = dimusim.run(scenario).monte_carlo
    assert [counted.counts(key).tolist() for key in ("breakup", "2P", "xray:2-1")] == [
        [3038, 18385],
        [560, 939],
        [235, 571],
    ]
