"""File locks, write protection, quotas and processes, as clusters and other systems have them."""

import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import dimusim
from dimusim.database import cache
from dimusim.support import files
from dimusim.support.threads import available_cores
from helpers import SMALL_TOML, foil, python

fcntl = pytest.importorskip("fcntl")


def test_files_open_and_the_cache_hits_where_no_lock_can_be_had(tmp_path, empty_cache, monkeypatch):
    result = dimusim.run(foil(n_max=2), tmp_path / "out.h5")
    (entry,) = empty_cache.glob("tables/*.h5")
    with (tmp_path / "out.h5").open() as first, entry.open() as second:
        for file in (first, second):
            fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(entry)
        monkeypatch.setattr(cache, "build_tables", None)
        assert dimusim.run(foil(n_max=2)).to_json() == dimusim.load(first.name).to_json() == result.to_json()
        code = "import sys, dimusim; print(dimusim.load(sys.argv[1]).n_max)"
        assert python(code, first.name, HDF5_USE_FILE_LOCKING="TRUE") == "2\n"


def test_a_file_that_this_process_has_open_still_loads(tmp_path):
    result = dimusim.run(foil(n_max=2), tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5"):
        assert dimusim.load(tmp_path / "out.h5").to_json() == result.to_json()


@pytest.mark.parametrize(
    "command",
    [
        "run s.toml -o kept.h5",
        "sweep s.toml --axis beam.spin=ortho,para -o kept.h5",
        "optimize s.toml --maximize 2P -o kept.h5",
        "merge a.h5 b.h5 -o kept.h5",
        "db build Al --n-max 2 -o kept.h5",
        "plot a.h5 -o kept.png",
        "report a.h5 -o kept.html",
        "run s.toml -o link.h5",
    ],
)
def test_no_command_replaces_a_write_protected_file(cli, command):
    Path("s.toml").write_text(SMALL_TOML)
    kept = Path("kept").with_suffix(Path(command.split()[-1]).suffix)
    kept.write_text("mine")
    kept.chmod(0o444)
    Path("link.h5").symlink_to(kept)
    before = sorted(Path().iterdir())
    status, _, error = cli(*command.split())
    assert (status, "write-protected" in error) == (2, True), error
    assert (kept.read_text(), sorted(Path().iterdir())) == ("mine", before)


@pytest.mark.parametrize("method", ["save", "to_csv", "to_json"])
def test_no_method_replaces_a_write_protected_file(method, tmp_path):
    (tmp_path / "kept").touch(0o444)
    with pytest.raises(dimusim.InputError, match="write-protected"):
        getattr(dimusim.run(foil(n_max=2)), method)(tmp_path / "kept")


def test_protection_that_comes_during_the_work_holds_and_permissions_are_kept(tmp_path):
    path = tmp_path / "out.txt"
    path.touch(0o600)
    files.write_text(path, "first")
    assert path.stat().st_mode & 0o777 == 0o600

    def protect_while_writing():
        with files.replacing(path) as temporary:
            temporary.write_text("second")
            path.chmod(0o400)

    with pytest.raises(dimusim.InputError, match="write-protected"):
        protect_while_writing()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("first", [path])


def test_the_count_of_cores_obeys_a_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    assert available_cores() == 1


ORPHANS = """
import os, time
from dimusim.parallel.workers import local_pool
with local_pool(1) as (pool, _):
    # As on Windows, where a process goes on naming its dead parent.
    pool.submit(exec, f"import os; os.getppid = lambda: {os.getpid()}").result()
    pool.submit(exec, "import time; print('busy', flush=True); time.sleep(100)").result()
"""


def test_workers_end_with_their_parent_where_its_id_never_changes():
    command = [sys.executable, "-W", "ignore", "-c", ORPHANS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline() == b"busy\n"
        parent.kill()
        parent.communicate(timeout=30)  # the pipe closes only when the worker has ended too
