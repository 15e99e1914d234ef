"""Yields, weights and records of `propagate`, against the master equation and against themselves."""

import gc
import json
import pickle
import shutil
import signal
import subprocess
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dimusim
from dimusim.events import streaming
from dimusim.events.io import tables as array_source
from event_samples import (
    ATOM,
    MASS_MEV,
    hepmc_events,
    lhe_events,
    momenta_mev,
    pipe,
    stack,
    write_hepmc,
    write_lhe,
)
from helpers import COMMAND, DATA, OUTCOMES, assert_close, wait_for

LAYERS = ("Al", "15 um"), ("vacuum", "3 mm"), ("Be", "40 um")


def beam(count, momentum=(0, 0, 788)):
    return {"momentum_mev": np.tile(momentum, (count, 1))}


def exact(scenario, **beam_keys):
    one_momentum = {name: scenario[name] for name in ("layer", "physics")} | {"monte_carlo": {"atoms": 0}}
    return dimusim.run(one_momentum | {"beam": {"momentum": "788 MeV"} | beam_keys}).converged


@pytest.mark.parametrize(("atoms", "histories"), [(200_000, 1), (2_000, 100), (1, 200_000)])
def test_every_key_agrees_with_the_converged_yields(atoms, histories):
    initial = {"1S": 0.5, "2S": 0.3, "3D": 0.2}
    scenario = stack(*LAYERS, beam={"initial": initial}, histories=histories)
    weight = np.random.default_rng(1).choice([-0.5, 1, 3], atoms)
    yields, expected = (
        dimusim.propagate(scenario, beam(atoms) | {"weight": weight}).yields,
        exact(scenario, initial=initial),
    )
    pulls = np.array(
        [
            (yields[key] - expected[key][0]) / np.hypot(yields.error(key), expected.error(key)[0] / 3)
            for key in expected
            if expected[key] > 1e-3
        ]
    )
    assert len(pulls) > 25
    assert abs(pulls).max() < 4
    assert 0.5 < pulls.std() < 1.5
    assert all(
        type(yields[key]) is type(yields.error(key)) is float and yields.error(key) > 0 for key in expected
    )
    assert_close(sum(yields[key] for key in OUTCOMES), 1, rtol=1e-11)
    assert (
        abs(yields.layers["breakup"] - expected.layers["breakup"][0]) < 4 * yields.layers.error("breakup")
    ).all()
    assert yields["2p"] == yields["2P"] != yields[2, 1, 1]


@pytest.mark.parametrize("histories", [1, 7])
def test_yields_and_errors_are_those_of_the_records(histories):
    weight = np.random.default_rng(2).normal(1, 1.5, 3000)
    out = dimusim.propagate(pipe(histories=histories), {"momentum_mev": momenta_mev(3000), "weight": weight})
    for key in ("survived", "breakup", "annihilated"):
        shares = out.atoms[f"probability_{key}"]
        value = weight @ shares / weight.sum()
        assert_close(out.yields[key], value, rtol=1e-12)
        assert_close(
            out.yields.error(key), np.linalg.norm(weight * (shares - value)) / weight.sum(), rtol=1e-11
        )
    assert f"{(weight < 0).sum()} of them negative" in out.summary()


def test_errors_match_the_scatter_between_seeds():
    weight = np.random.default_rng(3).normal(1, 1.5, 1500)
    scenario = stack(*LAYERS, beam={"initial": "3P"}, histories=3)
    runs = [
        dimusim.propagate(scenario, beam(1500) | {"weight": weight}, overrides={"monte_carlo.seed": i}).yields
        for i in range(50)
    ]
    for key in ("breakup", "excited", "xray:3-1"):
        assert (
            0.72
            < np.std([one[key] for one in runs], ddof=1) / np.mean([one.error(key) for one in runs])
            < 1.3
        )


@pytest.mark.parametrize(
    ("keep", "outcomes"),
    [("breakup", {"ionized"}), ("annihilated", {"annihilated"}), ("survived", {"survived"})],
)
def test_keep_gives_an_unbiased_sample(keep, outcomes):
    source = {"momentum_mev": momenta_mev(4000), "weight": 2.0}
    plain, kept = (dimusim.propagate(pipe(histories=4, keep=one), source) for one in ("all", keep))
    assert [kept.yields[key] for key in plain.yields] == [plain.yields[key] for key in plain.yields]
    weight = kept.atoms["weight"]
    assert_close(weight, 2 * plain.atoms[f"probability_{keep}"])
    assert set(kept.atoms["outcome"][weight > 0]) == outcomes
    many = dimusim.propagate(pipe(seed=5), {"momentum_mev": np.tile(source["momentum_mev"], (25, 1))}).atoms
    expected = np.linalg.norm(many["end_um"][np.isin(many["outcome"], list(outcomes))], axis=1)
    for limit in np.quantile(expected, [0.2, 0.5, 0.8]):
        share = weight @ (np.linalg.norm(kept.atoms["end_um"], axis=1) < limit) / weight.sum()
        assert (
            abs(share - (expected < limit).mean()) < 2.2 * np.linalg.norm(weight) / weight.sum()
        )  # over 4 sigma


def test_products_balance_their_atoms():
    out = dimusim.propagate(
        pipe(beam={"initial": "nS"}), {"momentum_mev": momenta_mev(5000), "start_um": [1, 2, 3]}
    )
    atoms, products, total = out.atoms, out.products, np.zeros((5000, 4))
    np.add.at(total, products["atom"], products["four_momentum_mev"])
    ended, is_pair = atoms["outcome"] != "survived", np.isin(atoms["outcome"], ["ionized", "above_n_max"])
    energy = np.hypot(np.linalg.norm(atoms["momentum_mev"], axis=1), MASS_MEV)
    expected = np.column_stack([atoms["momentum_mev"] + atoms["kick_mev"], energy]) * ended[:, None]
    assert_close(total, expected, rtol=1e-9, atol=1e-8)
    assert set(products["pdg_id"][is_pair[products["atom"]]]) == {13, -13}
    radius = np.hypot(*atoms["end_um"].T[:2])
    assert (abs(radius[is_pair] - 2030) < 30 + 1e-9).all()
    assert set(atoms["layer"][is_pair]) == {2}
    assert_close(radius[~ended], 2060, rtol=1e-12)
    assert atoms["n"][is_pair].max() > 20


def test_each_code_has_its_own_spin_and_state():
    kinds = {998: {"spin": "ortho", "initial": "1S"}, "899": {"spin": "para", "initial": "2S"}}
    codes = np.resize([998, 899, 22], 30_000)
    out = dimusim.propagate(
        stack(("Al", "1 um"), beam={"particle": kinds}), beam(30_000, (0, 0, -788)) | {"pdg_id": codes}
    )
    assert list(out.atoms["pdg_id"]) == [998, 899] * 10_000
    for code, product, lifetime_s in (998, 11, 1.806e-12), (899, 22, 8 * 0.602e-12):
        is_own = out.atoms["pdg_id"] == code
        assert_close(
            -out.atoms["end_um"][is_own, 2].mean(), 788 / MASS_MEV * 2.998e14 * lifetime_s, rtol=0.04
        )
        assert np.median(abs(out.products["pdg_id"][is_own[out.products["atom"]]])) == product
    assert set(out.atoms["layer"]) == {0}
    again = dimusim.propagate(out.scenario, beam(30_000, (0, 0, -788)) | {"pdg_id": codes})
    np.testing.assert_equal((again.scenario, again.atoms), (out.scenario, out.atoms))


@pytest.mark.parametrize("histories", [1, 5])
def test_threads_and_chunks_change_nothing(monkeypatch, histories):
    source = {
        "momentum_mev": momenta_mev(900),
        "weight": np.random.default_rng(0).normal(1, 1, 900),
        "pdg_id": np.resize([1, 2], 900),
    }
    kinds = {"particle": {1: {"initial": "3P"}, 2: {"spin": "para"}}}
    first = dimusim.propagate(pipe(beam=kinds, histories=histories, keep="breakup", threads=1), source)
    monkeypatch.setattr(array_source, "ROWS", 250)
    monkeypatch.setattr(streaming, "HISTORIES_PER_CHUNK", 111 * histories)
    second = dimusim.propagate(pipe(beam=kinds, histories=histories, keep="breakup", threads=3), source)
    np.testing.assert_equal((first.atoms, first.products), (second.atoms, second.products))
    assert first.to_csv(keys=list(first.yields)) == second.to_csv(keys=list(first.yields))


@pytest.mark.slow
def test_files_share_no_random_numbers_and_workers_change_nothing(tmp_path):
    paths = [write_lhe(tmp_path / f"{i}.lhe", lhe_events(40)) for i in range(3)]
    alone = dimusim.propagate(pipe(), tmp_path / "?.lhe", tmp_path / "alone.lhe.gz", workers=1)
    assert len(np.unique(alone.products["four_momentum_mev"], axis=0)) == len(alone.products["atom"])
    assert_close(alone.atoms["end_um"][:40], dimusim.propagate(pipe(), paths[0]).atoms["end_um"])
    shared = dimusim.propagate(pipe(), paths, tmp_path / "shared.lhe.gz", workers=2)
    assert (tmp_path / "alone.lhe.gz").read_bytes() == (tmp_path / "shared.lhe.gz").read_bytes()
    np.testing.assert_equal((shared.atoms, shared.products), (alone.atoms, alone.products))
    assert (shared.summary(), len(list(tmp_path.iterdir()))) == (alone.summary(), 5)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_files_on_a_dask_cluster(tmp_path):
    from distributed import LocalCluster

    paths = [write_hepmc(tmp_path / f"{i}.hepmc", hepmc_events(300)) for i in range(2)]
    expected = dimusim.propagate(pipe(), paths).products
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        for output in (None, tmp_path / "out.h5"):
            out = dimusim.propagate(pipe(), paths, output, scheduler=cluster.scheduler_address)
            np.testing.assert_equal(out.products, expected)
        paths[1].write_bytes(paths[1].read_bytes()[:-5000])
        with pytest.raises(dimusim.InputError, match=r"1\.hepmc: event 29"):
            dimusim.propagate(pipe(), paths, tmp_path / "no.lhe", scheduler=cluster.scheduler_address)
    assert {path.name for path in tmp_path.iterdir()} == {"0.hepmc", "1.hepmc", "out.h5"}


def test_records_stay_on_disk_until_they_are_used(tmp_path, monkeypatch):
    monkeypatch.setattr(array_source, "ROWS", 5000)
    source, held = {"momentum_mev": momenta_mev(100_000)}, []
    expected = dimusim.propagate(pipe(), source)
    tracemalloc.start()
    out = dimusim.propagate(pipe(threads=1), source, tmp_path / "out.h5")
    held = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert max(held) < 0.6 * sum(
        values.nbytes for values in [*expected.atoms.values(), *expected.products.values()]
    )
    loaded = dimusim.load(tmp_path / "out.h5")
    dimusim.propagate(pipe(), beam(3), tmp_path / "out.h5")
    np.testing.assert_equal(pickle.loads(pickle.dumps(out)).atoms, expected.atoms)
    with pytest.raises(dimusim.InputError, match="replaced since it was loaded"):
        _ = loaded.atoms


@pytest.mark.slow
def test_ctrl_c_leaves_nothing(tmp_path):
    (tmp_path / "s.toml").write_text(
        f"beam.particle = {ATOM}\nmonte_carlo.histories = 1000000\nlayer = "
        f'{{ material = "Al", thickness = "9 um" }}'
    )
    write_lhe(tmp_path / "in.lhe", lhe_events(2000))
    command = [*COMMAND, "propagate", "s.toml", "in.lhe", "in.lhe", "-o", "out.lhe", "--workers", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_for(lambda: any(path.is_dir() for path in tmp_path.iterdir()) or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 130
    assert {path.name for path in tmp_path.iterdir()} == {"s.toml", "in.lhe"}


def test_keys_for_the_other_command_are_named():
    scenario = pipe(beam={"momentum": "1 GeV"}, atoms=10, keep="breakup")
    with pytest.warns(dimusim.ModelWarning, match="is ignored") as caught:
        out = dimusim.propagate(scenario, beam(5))
    assert caught[0].filename == __file__
    assert [text.split()[0] for text in out.warnings] == ["beam.momentum", "monte_carlo.atoms"]
    assert "momentum" not in out.scenario["beam"]
    assert any(
        "beam.particle, [geometry], monte_carlo.keep" in text for text in dimusim.run(scenario).warnings
    )
    with pytest.raises(dimusim.InputError, match=r"momentum is missing.*dimusim propagate"):
        dimusim.run(pipe())


def test_slow_atoms_and_cancelling_weights_are_warned_of():
    out = dimusim.propagate(stack(("Al", "1 um")), beam(2, (0, 0, 20)) | {"weight": [1, -1]})
    assert [text[:20] for text in out.warnings][::2] == ["The atoms are slow (", "The weights sum to 0"]
    assert np.isnan(out.yields["breakup"])
    assert json.loads(out.to_json())["yields"]["breakup"] is None
    assert "Breakup: nan" in out.summary()


def test_the_public_plots_take_a_propagation_or_say_which_do():
    out = dimusim.propagate(pipe(keep="annihilated"), {"momentum_mev": momenta_mev(300)})
    heights = [bar.get_height() for bar in dimusim.plot.outcomes(out, ["breakup", "1S"]).patches]
    assert heights == [out.yields["breakup"], out.yields["1S"]]
    assert dimusim.plot.populations(out).patches[0].get_height() == out.yields["1S"]
    per_decade, edges, _ = dimusim.plot.vertices(out).patches[0].get_data()
    assert_close(per_decade @ np.diff(np.log10(edges)), out.yields["annihilated"], atol=1.01 / 300)
    assert not dimusim.plot.breakup_depth(out).has_data()
    plt.close("all")
    for name in ("pulls", "population_map"):
        with pytest.raises(dimusim.InputError, match="needs a result of `run`"):
            getattr(dimusim.plot, name)(out)
    with pytest.raises(dimusim.InputError, match='keep = "annihilated" left no pairs'):
        dimusim.plot.pair_momenta(out)


def test_a_file_of_the_first_format_opens_and_is_shown(cli, tmp_path):
    shutil.copy(DATA / "formats" / "propagation-1.h5", "old.h5")
    old = dimusim.load("old.h5")
    assert_close(
        old.yields["breakup"],
        old.atoms["probability_breakup"] @ old.atoms["weight"] / old.atoms["weight"].sum(),
        1e-13,
    )
    assert set(old.products["atom"]) == set(np.flatnonzero(old.atoms["outcome"] != "survived"))
    assert cli("show", "old.h5").out == old.summary() + "\n"
    assert cli("show", "old.h5", "--format", "csv", "-k", "2P").out.startswith(
        f"key,yield,error\n2P,{old.yields['2P']}"
    )
    for kind in ("outcomes", "pairs", "vertices"):
        assert cli("plot", "old.h5", "--kind", kind, "-o", "plot.svg").status == 0
    assert "hold no X-rays" in cli("plot", "old.h5", "--kind", "xrays", "-o", "plot.svg").err
    assert cli("report", "old.h5", "-o", "page.html").status == 0
    assert (tmp_path / "page.html").read_text("utf-8").count("<figure>") == 8
    old.save("old.h5")
    np.testing.assert_equal(dimusim.load("old.h5").products, old.products)


def test_no_cycle_keeps_a_block_of_atoms_alive():
    """Garbage is collected rarely while streaming, so a cycle would make memory grow with the events."""
    gc.collect()
    gc.disable()
    try:
        dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(100)})
        assert not [one for one in gc.get_objects() if type(one).__name__ in ("Momenta", "RateCrossing")]
    finally:
        gc.enable()
