import contextlib
import csv
import io
import json
import os
import subprocess

import pytest

import dimusim
from helpers import COMMAND, ROOT, assert_close, python, small_scenario

EXAMPLES = sorted(path.stem for path in (ROOT / "scenarios").glob("*.toml"))


def test_run_and_show(cli, tmp_path):
    status, out, err = cli("run", small_scenario(tmp_path), "-o", "out.h5", "--set", "beam.energy=1 GeV")
    assert (status, err) == (0, "Wrote out.h5\n")
    assert "energy 1000 MeV" in out
    assert cli("show", "out.h5").out == out
    result = dimusim.load("out.h5")
    rows = list(csv.DictReader(io.StringIO(cli("show", "out.h5", "--format", "csv", "-k", "n=3").out)))
    assert [float(row["n=3"]) for row in rows] == list(result.exact["n=3"])
    assert json.loads(cli("show", "out.h5", "--format", "json").out)["exact"]["2P"] == list(
        result.exact["2P"]
    )


def test_warnings_go_to_stderr(cli, tmp_path):
    _, out, err = cli("run", small_scenario(tmp_path), "--set", "layer.material=Pb")
    assert err.startswith("warning: Z alpha / beta")
    assert "Z alpha" not in out


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_every_example_runs_and_says_what_is_sourced(cli, tmp_path, name):
    assert name in cli("example").out
    text = cli("example", name).out
    assert "Sourced" in text
    assert "Illustrative" in text
    (tmp_path / "s.toml").write_text(text)
    assert "is valid" in cli("check", "s.toml").out
    few_shells = "--set", "physics.n_max=3"
    if "particle" in dimusim.example(name).get("beam", {}):
        (tmp_path / "events").write_text(cli("example", name, "--events").out)
        assert "of 400 atoms" in cli("propagate", "s.toml", "events", *few_shells).out
    else:
        assert "agrees with the master equation" in cli("run", "s.toml", *few_shells).out


def test_xs(cli):
    out = cli("xs", "Al", "1S").out
    assert "2.091053e-21 cm^2  2091.053 barn" in out
    assert "ionisation" in out
    assert "5.008965e-22 cm^2" in cli("xs", "13", "1S", "2P+1", "--method", "dewangan").out
    assert "beta = 0.965873" in cli("xs", "Al", "3D-2", "--momentum", "788 MeV").out
    assert cli("xs", "Al", "1P").status == 2


def test_form_factor_with_and_without_units(cli):
    lines = cli(
        "form-factor", "1S", "1S", "--q", "2", "--q", "771.026 keV", "--method", "alizzi"
    ).out.splitlines()
    for line in lines[-2:]:
        assert_close([float(cell) for cell in line.split()], [2, 771.026, 0.25, 0, 0.25], rtol=2e-6)


@pytest.mark.slow
def test_validate_passes_and_can_fail(cli, monkeypatch):
    status, out, _ = cli("validate")
    assert (status, out.count(" ok\n")) == (0, 15)
    monkeypatch.setattr("dimusim.analysis.validation.ns_form_factor", lambda n, q: 0.5 + 0 * q)
    status, out, _ = cli("validate")
    assert status == 1
    assert "FAILED" in out


def test_a_wrong_option_exits_with_2(cli):
    assert cli("run", "--nonsense").status == 2
    assert cli("example", "gold").status == 2


def test_help_imports_nothing_heavy():
    code = "import sys; from dimusim.cli.process import execute; execute(['--help']); print(*sys.modules)"
    words = python(code).split()
    assert "optimize" in words
    assert not {"numba", "matplotlib", "numpy"} & set(words)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="this system has no pseudo-terminals")
@pytest.mark.slow
def test_long_work_shows_progress_on_a_terminal(tmp_path):
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    command, seen = [*COMMAND, "run", small_scenario(tmp_path), "--set", "monte_carlo.atoms=1e12"], b""
    with subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL) as process:
        os.close(theirs)
        with contextlib.suppress(OSError):
            while b"atom/s" not in seen:
                seen += os.read(ours, 1000)
        process.kill()
    os.close(ours)
    assert b"Monte Carlo" in seen
