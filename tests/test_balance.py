"""A solver that loses atoms must stop, however its result is renormalised afterwards."""

import numpy as np
import pytest

import dimusim
from dimusim.analysis import validation
from dimusim.cli.process import execute
from dimusim.exact import exponential, populations
from dimusim.support.errors import SolverError
from helpers import foil, small_scenario

LEAKS = [0.1, 1e-7, -1e-7, np.nan]


def spoil(monkeypatch, owner, name, change):
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: change(sound(*arguments)))


def leak_in_the_generator(monkeypatch, leak):
    """A share of every transition arrives nowhere."""
    spoil(monkeypatch, populations.Populations, "generator", lambda g: g - leak * np.tril(np.abs(g), -2))


@pytest.mark.parametrize("leak", [*LEAKS, 1e-10])
def test_a_leak_in_the_generator(leak, monkeypatch):
    leak_in_the_generator(monkeypatch, leak)
    with pytest.raises(SolverError, match="do not sum to 1: the sum of a state's rates"):
        dimusim.run(foil())


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize(
    ("owner", "name", "largest_dense"),
    [
        (exponential.Squaring, "advance", 700),
        (exponential.Squaring, "_apply", 700),
        (exponential.Krylov, "advance", 0),
    ],
)
def test_a_leak_in_the_solution(owner, name, largest_dense, leak, monkeypatch):
    monkeypatch.setattr(exponential, "LARGEST_DENSE", largest_dense)
    spoil(monkeypatch, owner, name, lambda moved: moved * (1 - leak))
    with pytest.raises(SolverError, match="do not sum to 1"):
        dimusim.run(foil())


def test_the_command_stops_without_a_traceback_or_a_file(monkeypatch, tmp_path, capsys):
    leak_in_the_generator(monkeypatch, 0.1)
    assert execute(["run", str(small_scenario(tmp_path)), "-o", str(tmp_path / "out.h5")]) == 1
    message = capsys.readouterr().err
    assert message.startswith("error: the outcomes do not sum to 1")
    assert "Traceback" not in message
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


@pytest.mark.parametrize("leak", [0.1, 1e-10])
def test_validate_measures_a_leak(leak, monkeypatch):
    assert 0 < validation._leak() < 1e-13
    leak_in_the_generator(monkeypatch, leak)
    assert leak / 2 < validation._leak() < 2 * leak
