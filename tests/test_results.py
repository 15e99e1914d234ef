import csv
import io
import json
import pickle

import h5py
import numpy as np
import pytest

import dimusim
from helpers import assert_close, assert_same_yields, foil, stack
from random_scenarios import random_scenario


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "out.h5"
    scenario = stack(("Pb", ["1 um", "3 um"]), ("vacuum", "2 mm"), atoms=5000) | {"title": "<b>µ & $x$</b>"}
    return path, dimusim.run(scenario, path, overrides={"monte_carlo.events": True})


def test_a_result_loads_whole_and_leaves_no_file_open(saved):
    path, result = saved
    before = h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    loaded = dimusim.load(path)
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == before
    assert loaded.to_json() == result.to_json()
    assert loaded.summary() == result.summary() == pickle.loads(pickle.dumps(loaded)).summary()
    assert_same_yields(loaded.exact, result.exact)
    assert_same_yields(loaded.monte_carlo, result.monte_carlo)


def test_the_file_describes_itself(saved):
    with h5py.File(saved[0]) as file:
        assert (file.attrs["file_type"], file.attrs["format_version"]) == ("dimusim result", 3)
        assert (file.attrs["code_version"], file.attrs["seed"]) == (dimusim.__version__, 1)
        assert json.loads(file["scenario"][0])["layer"][0]["density"] == "11.35 g/cm3"
        names = []
        file.visit(names.append)
        assert all("units" in file[name].attrs for name in names if isinstance(file[name], h5py.Dataset))


@pytest.mark.parametrize("seed", range(4))
def test_the_resolved_scenario_repeats_the_run(seed):
    result = dimusim.run(random_scenario(seed, atoms=2000))
    again = dimusim.run(json.loads(json.dumps(result.scenario)))
    assert_same_yields(again.exact, result.exact)
    assert_same_yields(again.monte_carlo, result.monte_carlo)


def test_keys_add_up(saved):
    exact = saved[1].exact
    assert_close(exact["2P"], exact["2P+1"] + exact["2p0"] + exact[2, 1, -1], rtol=1e-14)
    assert_close(exact["n=2"], exact["2S"] + exact["2P"], rtol=1e-14)
    assert_close(exact["survived"], exact["1S"] + exact["excited"], rtol=1e-14)
    assert_close(exact["annihilated"], sum(exact[f"annihilated:{n}S"] for n in range(1, 7)), rtol=1e-14)
    assert_close(exact.layers["annihilated"].sum(axis=1), exact["annihilated"], rtol=1e-14)
    assert_close(exact.depth["breakup"].sum(), exact["breakup"][-1], rtol=1e-12)


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("breakpu", "Did you mean 'breakup'"),
        ("7S", "n_max = 6"),
        ("xray:7-1", "n_max = 6"),
        ("annihilated:7S", "n_max = 6"),
        ("1P", "impossible"),
    ],
)
def test_an_unknown_key(saved, key, words):
    assert key not in saved[1].exact
    with pytest.raises(KeyError, match=words):
        saved[1].exact[key]


def test_exports_hold_the_same_numbers(saved, tmp_path):
    result = saved[1]
    rows = list(csv.DictReader(io.StringIO(result.to_csv(tmp_path / "out.csv"))))
    assert (tmp_path / "out.csv").read_text() == result.to_csv()
    frame, dataset = result.to_pandas(), result.to_xarray()
    for name, values in [
        ("2P", result.exact["2P"]),
        ("2P_mc_error", result.monte_carlo.error("2P")),
        ("breakup_converged", result.converged["breakup"]),
    ]:
        assert (
            [float(row[name]) for row in rows]
            == list(frame[name])
            == list(dataset[name].values)
            == list(values)
        )
    assert dataset.population.sel(state="2P+1", thickness_um=3) == result.exact["2P+1"][1]


def test_displays_keep_the_title_as_text(saved):
    assert "Breakup at 3 um" in repr(saved[1])
    assert "&lt;b&gt;µ &amp; <span>$</span>x" in saved[1]._repr_html_()


def test_merging_adds_the_counts(cli, tmp_path):
    parts = [dimusim.run(foil(atoms=1000 * seed, seed=seed), tmp_path / f"{seed}.h5") for seed in (1, 2, 3)]
    assert cli("merge", "1.h5", "2.h5", "-o", "12.h5").status == 0
    merged = dimusim.merge([tmp_path / "12.h5", parts[2]])
    assert (merged.seeds, merged.monte_carlo.atoms) == ((1, 2, 3), 6000)
    assert np.array_equal(
        merged.monte_carlo.depth.counts("2P"), sum(one.monte_carlo.depth.counts("2P") for one in parts)
    )
    assert "repeats the seed 2 of 12.h5" in cli("merge", "12.h5", "2.h5", "-o", "x.h5").err
    assert "would be lost" in cli("merge", "1.h5", "2.h5", "-o", "1.h5").err


@pytest.mark.parametrize(
    "change",
    [
        {"beam.spin": "para"},
        {"layer.1.thickness": "21 um"},
        {"physics.screening": "salvat"},
        {"beam.produced_in": 1},
    ],
)
def test_merging_refuses_different_physics(change):
    with pytest.raises(dimusim.InputError, match=f"different physics: {next(iter(change))}(?!.*None)"):
        dimusim.merge([dimusim.run(foil(atoms=10)), dimusim.run(foil(atoms=10, seed=2), overrides=change)])


@pytest.mark.parametrize(
    "change",
    [{"beam.spin": "para"}, {"beam.angle": "60 deg"}, {"beam.atom": "pionium"}, {"layer.1.material": "Pb"}],
)
def test_overrides_act_on_a_resolved_scenario_as_on_the_original(change):
    resolved = dimusim.run(foil()).scenario
    assert (
        dimusim.run(resolved, overrides=change).to_json() == dimusim.run(foil(), overrides=change).to_json()
    )


def test_converged_keys_in_any_letter_case(saved):
    assert "Breakup_converged" in saved[1].to_csv(keys=["Breakup"])


def test_saving_over_a_runs_own_events_is_refused(saved):
    with pytest.raises(dimusim.InputError, match="events, which would be lost"):
        dimusim.load(saved[0]).save(saved[0])
    assert len(dimusim.read_events(saved[0], 0, 1e3)["n"]) == 1000


def test_only_the_unit_um_becomes_a_micrometre_sign():
    page = dimusim.run(foil() | {"title": "An umbrella"})._repr_html_()
    assert "An umbrella" in page
    assert "Al, 20 µm" in page
