import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dimusim
from dimusim.scenario.planning import gather_tables, plan_flight
from dimusim.scenario.source import read_source
from dimusim.transport.monte_carlo import grid, jumps, streams
from helpers import assert_close, python, stack
from random_scenarios import random_scenario

SMALLEST, LARGEST = np.uint64(0), np.uint64(2**64 - 1)


@pytest.fixture(scope="module")
def flight():
    scenario = read_source(stack(("Al", "1 um"), ("vacuum", "1 um"))).parse()
    return plan_flight(scenario, gather_tables(scenario))


def rates_by_code(flight, material):
    factors, processes = flight.rates.factors(material, 3.0), flight.rates.processes(material)
    rates = np.zeros((flight.rates.channels.states, 2 * jumps.DECAY))
    for index, factor in factors.items():
        start = jumps.DECAY * (index == 0)
        rates[:, start : start + processes[index].shape[1]] = factor * processes[index].toarray()
    return rates


@pytest.mark.parametrize("layer", [0, 1])
def test_extreme_draws_pick_a_valid_channel_in_every_state(flight, layer):
    table, rates = (
        jumps.jump_table(flight.rates, flight.materials[layer], 3.0),
        rates_by_code(flight, flight.materials[layer]),
    )
    for state, extent in enumerate(table.extent):
        for bits in (SMALLEST, LARGEST, LARGEST >> np.uint64(32), LARGEST << np.uint64(32)):
            slot = jumps.pick_slot(extent, bits)
            assert 0 <= slot - (int(extent) >> 32) < int(extent) % 2**32
            assert rates[state, jumps.pick_code(table.slots[slot], bits)] > 0


def test_alias_tables_hold_the_rates(flight):
    table, rates = (
        jumps.jump_table(flight.rates, flight.materials[0], 3.0),
        rates_by_code(flight, flight.materials[0]),
    )
    for state, extent in enumerate(table.extent.tolist()):
        slots = table.slots[extent >> 32 :][: extent % 2**32]
        own = (slots >> np.uint64(32)) / 2**32
        codes = slots.view(np.uint16).reshape(-1, 4)[:, :2].T.ravel()
        shares = np.bincount(codes, np.concatenate([own, 1 - own]), rates.shape[1]) / len(slots)
        assert_close(shares, rates[state] / rates[state].sum(), atol=2e-10)


@given(st.one_of(st.sampled_from([0, 2**64 - 1]), st.integers(0, 2**64 - 1)))
def test_uniform_and_exponential(bits):
    u = streams.uniform(np.uint64(bits))
    assert 0 < u < 1
    assert_close(streams.exponential(np.uint64(bits)), -np.log(u), rtol=2e-15)


def test_neighbouring_seeds_share_no_atom():
    with np.errstate(over="ignore"):
        keys = np.concatenate([streams.atom_keys(streams.seed_words(seed), 0, 50_000) for seed in range(20)])
    assert len(np.unique(keys)) == len(keys)


@given(st.lists(st.floats(0, 1e10), min_size=1, max_size=30), st.floats(0, 2e10))
def test_locate_is_searchsorted(values, x):
    checkpoints = np.sort(values)
    made = grid.make_grid(checkpoints)
    for position in (x, *checkpoints, *np.nextafter(checkpoints, np.inf)):
        assert grid.locate(made, position) == np.searchsorted(checkpoints, position)


COUNTS = """
import json, sys, warnings, dimusim
warnings.simplefilter("error", RuntimeWarning)
results = [dimusim.run(scenario, sys.argv[2]) for scenario in json.loads(sys.argv[1])]
print(json.dumps([[values.tolist() for values in one.monte_carlo._tallies] for one in results]))
"""


@pytest.mark.parametrize("switch", ["NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK"])
def test_same_counts_with_the_jit_off_and_with_bounds_checked(switch, tmp_path):
    scenarios = [random_scenario(seed, atoms=1100, n_max=3) for seed in range(8)]
    for scenario in scenarios[::3]:
        scenario["monte_carlo"]["events"] = True
    found = json.loads(python(COUNTS, json.dumps(scenarios), tmp_path / "out.h5", **{switch: "1"}))
    for scenario, counts in zip(scenarios, found, strict=True):
        expected = dimusim.run(scenario, tmp_path / "out.h5").monte_carlo._tallies
        assert counts == [values.tolist() for values in expected]
