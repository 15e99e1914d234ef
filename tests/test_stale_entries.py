"""No stored table, compiled kernel or finished point outlives a change of what made it."""

import os
import shutil
import time
from pathlib import Path

import pytest

import dimusim
from dimusim.analysis import sweeping
from dimusim.analysis.sweeping import Journal
from dimusim.scenario.source import read_source
from dimusim.support import fingerprint
from helpers import foil, python

TABLES = "dimusim.database.cache"


@pytest.fixture
def installation(tmp_path, monkeypatch):
    """A copy of the package, for the fingerprints to look at."""
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(dimusim.__file__).parent, tmp_path / "site" / "dimusim", ignore=ignored)
    monkeypatch.setattr(fingerprint, "_PACKAGE", copy)
    monkeypatch.setattr(fingerprint, "LOADED_AT", time.time() + 1000)
    return copy


def fresh(module=TABLES):
    """As a new process would find it."""
    fingerprint._records.cache_clear()
    fingerprint._needs.cache_clear()
    return fingerprint.code_fingerprint.__wrapped__(module)


def test_every_file_that_building_a_table_loads_is_hashed(empty_cache):
    code = """
import sys
from dimusim.database.cache import Collision, cached_tables
cached_tables(Collision(13, target_electrons=True), 2)
print(*(module.__file__ for name, module in sys.modules.items() if name.startswith("dimusim")), sep="\\n")
"""
    loaded = set(map(Path, python(code).splitlines()))
    assert any(path.name == "quadrature.py" for path in loaded)
    assert loaded <= fingerprint.dependencies(TABLES)[0]


@pytest.mark.parametrize("name", ["support/quadrature.py", "support/constants.py", "matter/salvat_1987.csv"])
def test_a_change_of_code_or_data_changes_the_key(installation, name):
    before = fresh()
    with (installation / "cli" / "app.py").open("a") as unrelated:
        unrelated.write("#\n")
    assert fresh() == before
    with (installation / name).open("a") as file:
        file.write("#\n")
    assert fresh() != before


def test_a_new_module_and_a_new_version_of_its_library_are_seen(installation, monkeypatch):
    site = installation.parent
    monkeypatch.syspath_prepend(site)
    (site / "some_library.py").touch()
    (site / "some_library-1.0.dist-info").mkdir()
    with (installation / "support" / "quadrature.py").open("a") as file:
        file.write("def late():\n    from dimusim import added\n")
    keys = []
    for text in ("import some_library\n", "import some_library  # changed\n"):
        (installation / "added.py").write_text(text)
        keys.append(fresh())
    (site / "some_library-1.0.dist-info").rename(site / "some_library-1.1.dist-info")
    keys.append(fresh())
    (site / "needed-1.0.dist-info").mkdir()
    assert fresh() == keys[-1]  # so far it is unrelated
    (site / "some_library-1.1.dist-info" / "METADATA").write_text("Requires-Dist: needed>=1\n")
    assert len({*keys, fresh()}) == 4


def test_code_that_changed_after_it_was_loaded_shares_no_entry(installation, monkeypatch):
    monkeypatch.setattr(fingerprint, "LOADED_AT", time.time() - 10)
    os.utime(installation / "support" / "quadrature.py", (time.time() - 5,) * 2)
    assert fresh() != fresh()


@pytest.mark.parametrize("changed", ["source_fingerprint", "code_fingerprint"])
def test_a_finished_point_does_not_outlive_the_code(changed, tmp_path, monkeypatch):
    point = read_source(foil(n_max=2), None).parse()
    Journal(tmp_path / "out.h5").record(point, sweeping.run_point((point, None), 1))
    assert Journal(tmp_path / "out.h5").find(point) is not None
    monkeypatch.setattr(sweeping, changed, lambda *_: "other")
    assert Journal(tmp_path / "out.h5").find(point) is None


def test_a_finished_point_does_not_outlive_its_database(tmp_path):
    database = dimusim.build_database(["Al"], tmp_path / "t.h5", n_max=2).path
    point = read_source(foil(n_max=2, physics={"database": database}), None).parse()
    Journal(tmp_path / "out.h5").record(point, sweeping.run_point((point, None), 1))
    assert Journal(tmp_path / "out.h5").find(point) is not None
    dimusim.build_database(["Al"], database, n_max=3)
    assert Journal(tmp_path / "out.h5").find(point) is None
