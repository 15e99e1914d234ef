"""A full disk, damaged machine code, killed workers and signals: each costs a line or some time, no more."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dimusim
from dimusim.inputs.numbers import require_range
from dimusim.parallel.workers import Workers, map_jobs
from helpers import COMMAND, foil, small_scenario, wait_for

EVENTS = "px_mev,py_mev,pz_mev\n" + "0,0,788\n" * 3000


def command(*arguments, folder, kilobytes=None, **environment):
    def limit_files():
        if kilobytes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1024 * kilobytes,) * 2)

    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=folder,
        env=os.environ | environment,
        preexec_fn=limit_files,
        capture_output=True,
        text=True,
    )


ONE_FOIL = ("--set", "layer.1.thickness=20 um")
JOBS = {
    "result.h5": ("run", "s.toml"),
    "events.h5": ("run", "s.toml", "--set", "monte_carlo.events=true", "--set", "monte_carlo.atoms=100000"),
    "flown.h5": ("propagate", "s.toml", "atoms.csv", *ONE_FOIL),
    "flown.root": ("propagate", "s.toml", "atoms.csv", *ONE_FOIL),
    "flown.hepmc3": ("propagate", "s.toml", "atoms.csv", *ONE_FOIL),
    "tables.h5": ("db", "build", "Al", "--n-max", "6"),
}


@pytest.mark.parametrize(
    ("name", "kilobytes"),
    [
        ("result.h5", 20),
        ("flown.h5", 100),
        *(pytest.param(name, size, marks=pytest.mark.slow) for name in JOBS for size in (1, 7)),
    ],
)
def test_a_full_output_is_named_and_leaves_nothing(tmp_path, name, kilobytes):
    small_scenario(tmp_path)
    (tmp_path / "atoms.csv").write_text(EVENTS)
    (tmp_path / name).write_text("from before")
    done = command(*JOBS[name], "-o", name, folder=tmp_path, kilobytes=kilobytes)
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert f"{name}: could not be written (File too large)" in line
    assert {path.name for path in tmp_path.iterdir()} == {"s.toml", "atoms.csv", name}
    assert (tmp_path / name).read_text() == "from before"


@pytest.mark.slow
def test_a_full_cache_costs_only_time(tmp_path):
    scenario, cache = small_scenario(tmp_path), tmp_path / "cache"
    full = command("run", scenario, folder=tmp_path, kilobytes=20, DIMUSIM_CACHE=str(cache))
    assert (full.returncode, full.stderr) == (0, "")
    assert not list(cache.rglob(".*.tmp"))
    assert full.stdout == command("run", scenario, folder=tmp_path, DIMUSIM_CACHE=str(cache)).stdout


@pytest.mark.slow
def test_damaged_machine_code_is_made_again(tmp_path):
    scenario, cache = small_scenario(tmp_path), tmp_path / "cache"

    def run():
        done = command("run", scenario, folder=tmp_path, DIMUSIM_CACHE=str(cache))
        return done.returncode, done.stdout, done.stderr, {p: p.stat().st_mtime for p in cache.rglob("*.nbc")}

    first = run()
    assert run() == first  # sound files are kept
    for path in first[3]:
        with path.open("rb+") as file:
            file.seek(path.stat().st_size // 8)
            file.write(bytes(4096))
    healed = run()
    assert healed[:3] == first[:3]
    assert run() == healed


def die(job, threads):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_killed_worker_is_an_error_of_the_system():
    with pytest.raises(ChildProcessError, match=r"was killed.*fewer --workers"):
        list(map_jobs(die, [1, 2], 2, Workers(2)))


def test_an_output_that_is_a_loop_of_links_is_refused(cli, tmp_path):
    Path("a.h5").symlink_to("b.h5")
    Path("b.h5").symlink_to("a.h5")
    for arguments in (("run", small_scenario(tmp_path), "-o", "a.h5"), ("show", "a.h5")):
        done = cli(*arguments)
        assert (done.status, "a.h5: is a loop of links" in done.err) == (2, True)


def test_propagations_are_not_merged(cli):
    flown = dimusim.propagate(foil(n_max=2), {"momentum_mev": [[0, 0, 788]]}, "flown.h5")
    for given in ([flown, flown], flown):
        with pytest.raises(dimusim.InputError, match=r"is a Propagation.*one `propagate`"):
            dimusim.merge(given)
    done = cli("merge", "flown.h5", "flown.h5", "-o", "both.h5")
    assert (done.status, "is a propagation file" in done.err) == (2, True)


def test_a_closed_terminal_leaves_no_temporary_file(tmp_path):
    arguments = ["run", small_scenario(tmp_path), "--set", "monte_carlo.atoms=1e12", "-o", "out.h5"]
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.glob(".out.h5*") if path.exists()))
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 128 + signal.SIGHUP
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


def test_what_a_message_allows_is_accepted():
    beam = {"beam": {"gamma": 1e8}}
    assert np.isfinite(dimusim.run(foil(n_max=2) | beam).exact["breakup"]).all()
    assert require_range(2.11317e10, (1, 2.113167e10), "it") == 2.113167e10
    with pytest.raises(dimusim.InputError, match=r"is 100000001, out of range.* to 1e\+08"):
        require_range(1e8 + 1, (1, 1e8), "it")
