import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dimusim
from dimusim.analysis import sweeping
from helpers import COMMAND, SMALL_TOML, assert_same_yields, foil, wait_for

BASE = foil(thickness=["5 um", "20 um"], atoms=2000)
AXES = {"layer.1.material": ["Be", "Al", "Pb"], "beam.momentum": ["788 MeV", "2 GeV"]}


def assert_identical(first, second):
    assert first.axes == second.axes
    for ours, theirs in zip(first.results, second.results, strict=True):
        assert ours.to_json() == theirs.to_json()
        assert_same_yields(ours.exact, theirs.exact)
        assert_same_yields(ours.monte_carlo, theirs.monte_carlo)


def test_each_point_is_the_run_of_its_scenario(tmp_path):
    sweep = dimusim.sweep(BASE, tmp_path / "out.h5", axes=AXES, workers=2)
    single = dimusim.run(BASE, overrides={"layer.1.material": "Pb", "beam.momentum": "788 MeV"})
    assert sweep.at("pb", "788 MeV").to_json() == single.to_json()
    assert sweep.exact["2P"].shape == sweep.thickness_um.shape == (3, 2, 2)
    assert np.array_equal(sweep.monte_carlo.interval("2P")[1][2, 0], single.monte_carlo.interval("2P")[1])
    picked = sweep.to_xarray()["2P"].sel(
        {"layer.1.material": "Pb", "beam.momentum": "788 MeV", "thickness_um": 5}
    )
    assert picked == sweep.to_pandas().loc[("Pb", "788 MeV", 5), "2P"] == single.exact["2P"][0]
    assert_identical(dimusim.load(tmp_path / "out.h5"), sweep)
    assert [path.name for path in tmp_path.iterdir()] == ["out.h5"]


def test_the_command_line_reads_and_shows_a_sweep(cli, tmp_path):
    (tmp_path / "s.toml").write_text(SMALL_TOML + '[sweep]\nphysics.n_max = [2, 6]\ntitle = ["=1+1"]\n')
    assert "sweep has 2 points" in cli("check", "s.toml").out
    assert "dimusim sweep" in cli("run", "s.toml").err
    assert (
        cli("sweep", "s.toml", "-o", "out.h5", "--axis", "beam.spin=ortho,para", "--workers", 1).status == 0
    )
    assert "agrees with the master equation at every point" in cli("show", "out.h5").out
    lines = cli("show", "out.h5", "--format", "csv").out.splitlines()
    assert (len(lines), lines[1][:18]) == (9, "2,'=1+1,ortho,5.0,")
    assert (
        cli("plot", "out.h5", "-o", "out.png", "-k", "2P").status
        == cli("report", "out.h5", "-o", "r.html").status
        == 0
    )


def test_a_material_does_not_inherit_the_density_of_another():
    base = foil() | {"layer": [{"material": "Al", "density": "2 g/cm3", "thickness": "1 um"}]}
    candidates = [{"material": "aluminium"}, {"material": "Pb"}, {"density": "1 g/cm3", "material": "H2O"}]
    results = dimusim.sweep(base, axes={"layer.1": candidates}, workers=1).results
    assert [one.scenario["layer"][0]["density"] for one in results] == ["2 g/cm3", "11.35 g/cm3", "1 g/cm3"]


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({}, "nothing is varied"),
        ({"beam.momentum": ["1 GeV"], "beam.energy": ["2 GeV"]}, "would overwrite the axis beam.momentum"),
        ({"layer.1": [{"material": "Be"}], "layer.material": ["Al"]}, "would overwrite"),
        ({"beam.spin": "para"}, "list of values"),
        ({"beam.spin": ["para", "para"]}, "repeats"),
        ({"layer.1.material": ["Al", "Xx"]}, r"sweep point \(Xx\): layer.1.material"),
        ({"layer.1.thickness": ["1 um", ["1 um", "2 um"]]}, "differs in length"),
        ({"monte_carlo.seed": list(range(101)), "monte_carlo.atoms": list(range(100))}, "limit of 10,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_point_runs(axes, words, monkeypatch):
    monkeypatch.setattr(sweeping, "run_point", None)
    with pytest.raises(dimusim.InputError, match=words):
        dimusim.sweep(BASE, axes=axes, workers=1)


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_redoes_no_finished_point(tmp_path, monkeypatch):
    text = SMALL_TOML.replace("seed = 1", "").replace("atoms = 1000", "atoms = 2e6")
    (tmp_path / "s.toml").write_text(text + f"[sweep]\nbeam.beta_gamma = {list(range(2, 22))}\n")
    journal = tmp_path / "out.h5.points"
    with subprocess.Popen(
        [*COMMAND, "sweep", "s.toml", "-o", "out.h5", "--workers", "2"], cwd=tmp_path, stderr=subprocess.PIPE
    ) as process:
        wait_for(lambda: len(list(journal.glob("point-*.h5"))) >= 3)
        process.kill()
        process.communicate(timeout=30)  # the pipe closes only when the workers have ended too
    finished = list(journal.glob("point-*.h5"))
    finished[0].write_bytes(b"damaged")

    calls, run_point = [], sweeping.run_point
    monkeypatch.setattr(
        sweeping, "run_point", lambda *task, **options: calls.append(1) or run_point(*task, **options)
    )
    resumed = dimusim.sweep(tmp_path / "s.toml", tmp_path / "out.h5", workers=1)
    assert len(calls) == 20 - len(finished) + 1
    assert not journal.exists()
    seed = {"monte_carlo.seed": resumed.results[0].seed}
    assert_identical(resumed, dimusim.sweep(tmp_path / "s.toml", workers=1, overrides=seed))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_identical_results(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    dimusim.build_database(["Be", "Al", "Pb"], tmp_path / "t.h5", n_max=6)
    scenario = foil(thickness=["5 um", "20 um"], atoms=10_000_000)
    axes = AXES | {"physics.database": [None, "t.h5"]}
    local_options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(local_directory=str(tmp_path), **local_options) as cluster,
        distributed.Client(cluster) as client,
        ThreadPoolExecutor(1) as background,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        monkeypatch.chdir(tmp_path)
        running = background.submit(
            dimusim.sweep, scenario, "out.h5", axes=axes, scheduler=cluster.scheduler_address
        )
        wait_for(lambda: running.done() or list(tmp_path.glob("out.h5.points/point-*.h5")))
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        remote = running.result(timeout=200)
    assert_identical(remote, dimusim.sweep(scenario, axes=axes, workers=1))
