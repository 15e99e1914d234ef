import subprocess
import sys

import numpy as np
import pytest

import dimusim
from dimusim.atom.states import all_states
from dimusim.collisions.table import build_tables, with_ionization
from dimusim.database import cache
from dimusim.scenario.planning import gather_tables
from dimusim.scenario.source import read_source
from helpers import DATA, SMALL_TOML, assert_close, assert_same_yields, foil


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return dimusim.build_database(["Be", 13], tmp_path_factory.mktemp("db") / "tables.h5", n_max=7)


def test_stored_form_factors_are_exact_at_any_q(database):
    states, q = all_states(7), np.array([0, 0.013, 0.4, 7])
    for first, second in np.random.default_rng(1).integers(len(states), size=(60, 2)):
        for axis in ("beam", "transfer"):
            arguments = states[first], states[second], q, axis
            assert_close(database.form_factor(*arguments), dimusim.form_factor(*arguments), atol=1e-14)


def test_a_run_reads_the_database_and_builds_nothing(database, empty_cache, monkeypatch):
    expected = dimusim.run(foil(momentum="2 GeV"))
    monkeypatch.setattr("dimusim.scenario.planning.cached_tables", None)
    result = dimusim.run(foil(momentum="2 GeV", physics={"database": database.path}))
    assert_same_yields(result.exact, expected.exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"layer.1.material": "Mylar"}, "no table for H, only Be, Al"),
        ({"physics.n_max": 8}, "ends at n_max = 7"),
        ({"physics.screening": "salvat"}, "screening = moliere, unlike the scenario's screening = salvat"),
        ({"physics.model": "eikonal"}, "model = born"),
        ({"physics.target_electrons": True}, "target_electrons = false"),
        ({"beam.atom": "pionium"}, "atom = dimuonium"),
    ],
)
def test_a_database_that_does_not_cover_the_scenario_is_refused(database, change, reason):
    with pytest.raises(dimusim.InputError, match=f"physics.database: .*{reason}"):
        dimusim.run(foil(physics={"database": database.path}), overrides=change)


def test_stored_amplitudes_of_format_2_serve_a_run_with_interference(monkeypatch):
    """The file holds pi-K on lead at beta = 0.6 with the full preset, so its amplitudes are complex."""
    beam = {"atom": "pi-K", "beta_gamma": 0.75, "lifetime": "1 ns", "n_max": 3}
    fresh = dimusim.run(foil("Pb", "0.5 um", physics={"preset": "full"}, **beam))
    monkeypatch.setattr("dimusim.database.file.cached_amplitudes", None)
    physics = {"preset": "full", "database": DATA / "formats" / "database-2.h5"}
    assert_same_yields(dimusim.run(foil("Pb", "0.5 um", physics=physics, **beam)).exact, fresh.exact, 1e-4)


def test_tables_built_side_by_side_are_those_built_in_turn(empty_cache):
    scenario = foil("Mylar", n_max=3, physics={"preset": "full"})
    for collision, tables in gather_tables(read_source(scenario).parse()).items():
        alone = with_ionization(collision, build_tables(collision, 3))
        assert np.array_equal(tables.ionization, alone.ionization)
        assert np.array_equal(tables.amplitudes.distinct[3, 2, 1], collision.amplitudes(3).distinct[3, 2, 1])


def test_an_eikonal_database_from_the_command_line(cli, tmp_path):
    text = SMALL_TOML.replace("n_max = 6", 'n_max = 2\nmodel = "eikonal"\ndatabase = "t.h5"')
    (tmp_path / "line.toml").write_text(text)
    (tmp_path / "wide.toml").write_text(text.replace('"788 MeV"', '{ from = "200 MeV", to = "900 MeV" }'))

    assert "--momentum" in cli("db", "build", "Al", "-o", "t.h5", "--model", "eikonal").err
    assert (
        cli(
            "db", "build", "Al", "-o", "t.h5", "--n-max", 2, "--model", "eikonal", "--momentum", "788 MeV"
        ).status
        == 0
    )
    assert cli("run", "line.toml").status == 0
    assert "no eikonal table for Al at beta" in cli("check", "wide.toml").err
    assert cli("db", "build", "--scenario", "wide.toml", "-o", "t.h5").status == 0
    assert cli("run", "wide.toml").status == 0
    assert cli("db", "info", "t.h5").out.count("model = eikonal") == 3


@pytest.mark.parametrize("model", ["born", "eikonal"])
def test_a_database_built_for_events_serves_them(cli, tmp_path, model):
    scenario = tmp_path / "events.toml"
    layers = 'layer = [{ material = "Be", thickness = "50 um" }, { material = "Pb", thickness = "2 um" }]'
    scenario.write_text(f'{layers}\nphysics = {{ n_max = 2, model = "{model}" }}\nmonte_carlo.seed = 1\n')
    atoms = {"momentum_mev": np.geomspace(500, 1e5, 300)[:, None] * [0, 0, 1]}
    named = {"physics.database": str(tmp_path / "t.h5")}
    with pytest.raises(dimusim.InputError, match=r"events\.toml: physics\.database: .*no such file"):
        dimusim.propagate(scenario, atoms, overrides=named)

    build = "db", "build", "--scenario", scenario, "-o", "t.h5"
    if model == "eikonal":
        assert "that of the slowest atom" in cli(*build).err
        build += "--momentum", "500 MeV"
    assert cli(*build).status == 0
    from_file, from_cache = (dimusim.propagate(scenario, atoms, overrides=one) for one in (named, {}))
    assert from_file.yields["breakup"] > 0.1
    assert np.array_equal(from_file.atoms["end_um"], from_cache.atoms["end_um"])


def test_every_input_has_its_own_cache_entry(empty_cache):
    yukawa = [{"screening": {"amplitudes": [1], "exponents": [f"{b} 1/a0"]}} for b in (1, 1.000001)]
    variants = [
        *(
            {},
            {"n_max": 3},
            {"target": "Be"},
            {"atom": "pionium"},
            {"screening": "salvat"},
            {"axis": "transfer"},
        ),
        *(
            {"target_electrons": True},
            {"method": "alizzi"},
            {"model": "eikonal"},
            {"model": "eikonal", "beta": 0.9},
        ),
        *yukawa,
    ]
    for variant in variants * 2:
        arguments = {"target": "Al", "n_max": 2} | variant
        cached, fresh = (dimusim.cross_section_table(cache=flag, **arguments) for flag in (True, False))
        assert np.array_equal(cached.transitions, fresh.transitions)
    assert len(list(empty_cache.glob("tables/*.h5"))) == len(variants)


def test_the_cache_is_used_until_the_code_changes(empty_cache, monkeypatch):
    dimusim.cross_section_table("Al", 2)
    monkeypatch.setattr(cache, "build_tables", None)
    assert_close(dimusim.cross_section_table("Al", 2, beta=0.5).total[0], 4 * 2.091053052e-21, rtol=1e-8)
    monkeypatch.setattr("dimusim.support.cache.code_fingerprint", lambda module: "a later release")
    with pytest.raises(TypeError, match="not callable"):
        dimusim.cross_section_table("Al", 2)


def test_a_damaged_entry_is_rebuilt(empty_cache):
    expected = dimusim.run(foil(n_max=4)).exact
    (entry,) = empty_cache.glob("tables/*.h5")
    whole = entry.read_bytes()
    flipped = [
        whole[:i] + bytes([whole[i] ^ 0xFF]) + whole[i + 1 :] for i in range(5, len(whole), len(whole) // 60)
    ]
    for damaged in (*flipped, b"", b"text", whole[: len(whole) // 2]):
        entry.write_bytes(damaged)
        assert_same_yields(dimusim.run(foil(n_max=4)).exact, expected)
    assert entry.stat().st_size == len(whole)


def test_two_processes_fill_one_cache(empty_cache):
    code = (
        "import dimusim; print([dimusim.cross_section_table(z, 6).transitions.sum() for z in range(1, 40)])"
    )
    racers = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (racer.communicate()[0] for racer in racers)
    assert [racer.returncode for racer in racers] == [0, 0]
    assert first == second
    assert len(list((empty_cache / "tables").iterdir())) == 39
