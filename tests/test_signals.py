"""Signals, against stacks that are cut at their windows' edges, and in every solver."""

import csv

import numpy as np
import pytest

import dimusim
from helpers import assert_close, foil, stack

KEYS = ("annihilated", "breakup", "xray:2-1", "annihilated:2S")


def with_signals(scenario, **window):
    return scenario | {"signal": {key: {"key": key, **window} for key in KEYS}}


def test_a_window_in_vacuum_is_the_exponential_law():
    scenario = foil("vacuum", "20 mm") | {
        "signal": {"S": {"key": "annihilated", "z": ["1.234 mm", "inf"], "efficiency": "30 %"}}
    }
    result = dimusim.run(scenario)
    length_mm = 20 / -np.log(result.exact["survived"])
    assert_close(
        result.converged["signal:s"], 0.3 * (np.exp(-1.234 / length_mm) - np.exp(-20 / length_mm)), 3e-6
    )


@pytest.mark.parametrize(
    "beam", [{}, {"produced_in": {"1": 1}}, {"momentum": {"from": "1 GeV", "to": "2 GeV"}}]
)
@pytest.mark.parametrize("field", [{}, {"magnetic_field": "2 T"}])
def test_a_window_is_a_stack_cut_at_its_edges(beam, field):
    whole = stack(("Al", "30 um"), ("vacuum", "20 mm"), initial="nS", n_max=4, **beam)
    beam = beam | ({"produced_in": {"1": 1, "2": 2}} if "produced_in" in beam else {})
    cut = stack(
        ("Al", "10 um"),
        ("Al", "20 um"),
        ("vacuum", "7 mm"),
        ("vacuum", "13 mm"),
        initial="nS",
        n_max=4,
        **beam,
    )
    for layer in (whole["layer"][1], *cut["layer"][2:]):
        layer |= field
    whole, cut = dimusim.run(with_signals(whole, z=["10 um", "7.03 mm"])), dimusim.run(cut)
    for key in KEYS:
        assert_close(whole.exact[f"signal:{key}"], cut.exact.layers[key][:, 1:3].sum(), 2e-6)
        assert_close(whole.exact.depth[f"signal:{key}"].sum(), whole.exact[f"signal:{key}"], 1e-6)
        error = whole.converged.error(f"signal:{key}")
        assert_close(
            whole.converged[f"signal:{key}"], cut.converged.layers[key][:, 1:3].sum(), atol=error[0] / 2
        )


@pytest.mark.parametrize("window", [{"z": ["15 um", "60 um"]}, {"z": ["-5 um", "40 um"], "behind": 2}])
@pytest.mark.parametrize("extra", ["plain", "born", "field"])
def test_a_scan_in_both_solvers(window, extra):
    def scenario(thickness, atoms):
        layers = ("Cu", "4 um"), ("Al", thickness), ("vacuum", "20 um"), ("Cu", "10 um"), ("vacuum", "1 mm")
        found = stack(
            *layers, initial="nS", n_max=4, atoms=atoms, **({"produced_in": 2} if extra == "born" else {})
        )
        found["layer"][2] |= {"magnetic_field": "100 T"} if extra == "field" else {}
        return with_signals(found, efficiency=0.5, **window)

    thickness = [f"{x} um" for x in (30, 2, 8, 12, 20, 70)]
    scan = dimusim.run(scenario(thickness, 100_000))
    assert scan.solvers_agree
    for point in (0, 1, 3, 5):
        single = dimusim.run(scenario(thickness[point], 100_000))
        for key in (f"signal:{key}" for key in KEYS):
            assert_close(scan.converged[key][point], single.converged[key], 1e-6, 1e-12)
            assert scan.monte_carlo.counts(key)[point] == single.monte_carlo.counts(key)[0]


@pytest.mark.parametrize("key", ["annihilated", "breakup"])
def test_the_error_covers_the_limit(key):
    scenario = stack(("Al", "30 um"), ("vacuum", "200 mm"), ("Al", "30 um"), initial="nS")
    scenario["signal"] = {"s": {"key": key, "z": ["20 mm", "200.04 mm"]}}
    low, high = (dimusim.run(scenario, overrides={"physics.n_max": n}).converged for n in (5, 14))
    assert abs(low["signal:s"] - high["signal:s"]) < low.error("signal:s") < 0.1 * low["signal:s"]


def test_a_signal_is_a_key_in_files_and_exports(tmp_path):
    scenario = with_signals(stack(("Al", "30 um"), ("vacuum", "20 mm"), atoms=1000), z=["10 um", "5 mm"])
    result = dimusim.run(scenario | {"production": {"atoms": 1e4}}, tmp_path / "r.h5")
    loaded = dimusim.load(tmp_path / "r.h5")
    assert loaded.summary() == result.summary()
    assert "signal:annihilated: " in loaded.summary().split("\n\n")[0]
    rows = list(csv.DictReader(loaded.to_csv(keys=["signal:breakup", "2P"], by_layer=True).splitlines()))
    assert_close(
        [float(row["signal:breakup_expected"]) for row in rows],
        [1e4 * result.converged["signal:breakup"][0], 0],
        1e-12,
    )
    assert_close(float(rows[1]["2P"]), result.exact["2P"], 1e-9)
    assert "signal:other" not in loaded.converged
    assert loaded.exact.keys()[0] == "signal:annihilated"


@pytest.mark.parametrize("keep", ["signal:annihilated", "signal:breakup"])
def test_signals_of_events_agree_with_run_and_can_be_kept(keep):
    scenario = stack(("Al", "30 um"), ("vacuum", "20 mm"), initial="nS", atoms=20_000)
    scenario = with_signals(scenario, z=["-20 um", "5 mm"], behind=1, efficiency=0.5)
    result = dimusim.run(scenario)
    out = dimusim.propagate(scenario, None, overrides={"monte_carlo": {"histories": 10, "keep": keep}})
    for key in (f"signal:{key}" for key in KEYS):
        assert_close(out.yields[key], result.converged[key], atol=4 * out.yields.error(key))
        assert_close(out.yields.layers[key].sum(), out.yields[key], 1e-12)
    assert_close(out.atoms["weight"].mean(), out.yields[keep], 1e-12)
    z = out.atoms["end_um"][out.atoms["weight"] > 0, 2]
    assert 10 <= z.min() < z.max() < 5030


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        ({"key": "2P"}, "no process"),
        ({"key": "annihilated", "z": ["30 mm", "40 mm"]}, "outside the stack"),
        ({"key": "annihilated", "z": ["1 mm", "2 mm"], "layers": "matter"}, "outside its layers"),
        ({"key": "annihilated", "z": ["2 mm", "1 mm"]}, "no range"),
        ({"key": "breakup", "layers": "vacuum"}, "never count"),
        ({"key": "breakup", "efficiency": 0}, "no share"),
        ({"key": "breakup", "radius": ["0 mm", "1 mm"]}, "propagate"),
        ({"key": "breakup", "layers": [3]}, "layers"),
    ],
)
def test_refusals(signal, words):
    with pytest.raises(dimusim.InputError, match=f"signal.s.*{words}"):
        dimusim.run(stack(("Al", "30 um"), ("vacuum", "20 mm")) | {"signal": {"s": signal}})
