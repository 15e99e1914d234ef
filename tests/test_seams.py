"""What the package has once, and all of its jobs share: the verdict, the yields, the paths and the record."""

import warnings

import numpy as np
import pyhepmc
import pylhe
import pytest

import dimusim
from dimusim.events import flights
from dimusim.events.record import Particles, Vertices
from dimusim.model.outcomes import IONIZED, SURVIVED
from dimusim.model.paths import Segments
from dimusim.montecarlo.histories import SourceAtoms, follow
from dimusim.scenario.planning import plan_apparatus
from dimusim.scenario.source import read_source
from helpers import assert_close, foil, python, stack

PIONIUM = foil(
    "Ni",
    "98 um",
    n_max=8,
    atom="pionium",
    momentum="10 GeV",
    initial="nS",
    produced_in=1,
    physics={"coherence": True},
)


def on_interference(job):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        job()
    return [str(one.message) for one in issued if "keep their phases" in str(one.message)]


def test_every_job_gives_one_verdict():
    (said,) = on_interference(lambda: dimusim.run(PIONIUM))
    for_events = PIONIUM | {"beam": {"atom": "pionium", "initial": "nS"}}
    atoms = {"momentum_mev": np.tile([0, 0, 10_000.0], (10, 1))}
    breakup = dimusim.run(PIONIUM).converged["breakup"][0]
    jobs = [
        lambda: dimusim.run(PIONIUM, overrides={"output.depth_bins": 1}),
        lambda: dimusim.propagate(for_events, atoms),
        lambda: dimusim.lifetime_from_breakup(PIONIUM, breakup, 0.01),
        lambda: dimusim.breakup_against_lifetime(PIONIUM, [2.9]),
    ]
    assert [on_interference(job) for job in jobs] == [[said]] * len(jobs)


def test_all_yields_follow_one_protocol():
    scenario = stack(("Al", "5 um"), ("vacuum", "1 mm"), n_max=3, atoms=100)
    result, sweep = dimusim.run(scenario), dimusim.sweep(scenario, axes={"physics.n_max": [3, 4]}, workers=1)
    events = dimusim.propagate(scenario, {"momentum_mev": np.array([[0, 0, 788.0]])})
    tables = [getattr(one, name) for one in (result, sweep) for name in ("exact", "converged", "monte_carlo")]
    for yields in [*tables, events.yields]:
        assert [key in yields for key in ("2P", "4P", "nonsense")] == [True, False, False]
        assert [key in yields.layers for key in ("breakup", "2P")] == [True, False]
        assert yields.layers["breakup"].shape[-1] == 2
        for table in (yields, yields.layers):
            assert list(table) == table.keys()
            assert all(np.shape(table[key]) == np.shape(table.error(key)) for key in table)


class OwnSegments:
    """Each atom crosses a foil and a gap, in an order that the sign of its x decides."""

    last_place = 1

    def segments(self, vertex_um, direction, is_flying):
        for step in (0, 1):
            for medium, length_um in enumerate([20.0, 3000.0]):
                rows = np.flatnonzero(((vertex_um[:, 0] > 0) ^ step == medium) & is_flying)
                yield Segments(rows, np.full(len(rows), length_um), medium, medium, step)


@pytest.mark.parametrize("coherence", [False, True])
def test_each_atom_flies_its_own_segments(coherence):
    layers, count, settings = (
        [("Al", "20 um"), ("vacuum", "3 mm")],
        50_000,
        {"physics": {"coherence": coherence}},
    )
    scenario = read_source(stack(*layers, initial="2S", **settings)).parse()
    is_reversed = np.arange(count) % 5 == 0  # few enough to fly by themselves
    speed, along_z = np.full(count, scenario.beam.spectrum.beta_gamma), np.tile([0, 0, 1.0], (count, 1))
    atoms = SourceAtoms(np.arange(count), speed, along_z, np.outer(is_reversed, [1.0, 0, 0]))
    (flown,) = follow(plan_apparatus(scenario, OwnSegments()), atoms, seed=1)
    for rows, order in ((~is_reversed, layers), (is_reversed, layers[::-1])):
        exact = dimusim.run(stack(*order, initial="2S", **settings)).converged
        for key, happened in (("ionized", flown.sink == IONIZED), ("survived", flown.sink == SURVIVED)):
            assert_close(happened[rows].mean(), exact[key], atol=4 * np.sqrt(exact[key][0] / rows.sum()))


@pytest.fixture
def two_more_vertices(monkeypatch):
    """Each atom emits a photon after a third of its path, and another after two thirds."""
    fly = flights.Flights.fly

    def with_photons(*arguments):
        record, endings = fly(*arguments)
        count, own = len(record.share), record.particles
        atom, shares, atoms = np.repeat(np.arange(count), 3), np.tile([1 / 3, 2 / 3, 1], count), record.atoms
        start_um, start_ns = atoms["start_um"][atom], atoms["start_time_ns"][atom]
        position_um = start_um + shares[:, None] * (atoms["end_um"][atom] - start_um)
        time_ns = start_ns + shares * (atoms["end_time_ns"][atom] - start_ns)
        vertices = Vertices(atom, shares * record.vertices.path_um[atom], position_um, time_ns)
        early = np.flatnonzero(~vertices.is_end)
        photons = (
            early,
            np.full(len(early), 22),
            np.tile([0, 0, 1e-3, 1e-3], (len(early), 1)),
            np.zeros(len(early)),
        )
        columns = [
            np.concatenate(both)
            for both in zip(own._replace(vertex=3 * own.vertex + 2)[:4], photons, strict=True)
        ]
        order = np.argsort(columns[0], kind="stable")
        return record._replace(
            vertices=vertices, particles=Particles(*(one[order] for one in columns))
        ), endings

    monkeypatch.setattr(flights.Flights, "fly", with_photons)


@pytest.mark.usefixtures("two_more_vertices")
@pytest.mark.parametrize("source", ["arrays", "collider", "fixed-target"])
def test_writers_give_an_atom_several_vertices(source, tmp_path):
    scenario = foil(n_max=2) if source == "arrays" else dimusim.example(source)
    given = (
        {"momentum_mev": np.tile([0, 0, 788.0], (50, 1))}
        if source == "arrays"
        else dimusim.example_events(source)
    )
    for name in ("out.lhe", "out.hepmc3"):
        out = dimusim.propagate(
            scenario, given, tmp_path / name, overrides={"physics.n_max": 2, "monte_carlo.seed": 1}
        )
    start, end = out.atoms["start_um"], out.atoms["end_um"]
    expected_mm = (
        np.stack([start + share * (end - start) for share in (1 / 3, 2 / 3)], axis=1).reshape(-1, 3) / 1e3
    )
    codes, survivors = set(out.atoms["pdg_id"]), np.sum(out.atoms["outcome"] == "survived")

    with pyhepmc.open(tmp_path / "out.hepmc3") as file:
        events = list(file)
    particles = [one for event in events for one in event.particles]
    photons = [one for one in particles if one.pid == 22 and one.momentum.e == pytest.approx(1e-6, rel=1e-9)]
    assert_close([list(one.production_vertex.position)[:3] for one in photons], expected_mm, 1e-9, 1e-9)
    assert sum(one.pid in codes and one.status == 1 for one in particles) == survivors

    text = (tmp_path / "out.lhe").read_text()
    particles = [one for event in pylhe.LHEFile.fromstring(text).events for one in event.particles]
    assert sum(one.id in codes and one.status == 1 for one in particles) == survivors
    flown_mm = sum(
        one.lifetime * np.hypot.reduce([one.px, one.py, one.pz]) / one.m
        for one in particles
        if one.id in codes
    )
    assert_close(flown_mm, np.linalg.norm(end - start, axis=1).sum() / 1e3, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r", "\r\n"])
def test_a_table_of_events_is_decoded_as_a_spectrum_is(encoding, line_end, tmp_path, monkeypatch):
    monkeypatch.setattr("dimusim.events.io.compression.PIECE_BYTES", 101)
    rows = ["px (MeV),py (MeV),pz (MeV),z (µm)", *(f"0,0,{700 + i},{i}" for i in range(30)), ""]
    (tmp_path / "t.csv").write_bytes(line_end.join(rows).encode(encoding))
    monkeypatch.setattr("dimusim.events.io.csv_file._PIECE_SHARE", 1)
    atoms = dimusim.propagate(foil(n_max=2), tmp_path / "t.csv").atoms
    assert atoms["start_um"][:, 2].tolist() == list(range(30))


@pytest.mark.slow
def test_an_unknown_numba_gives_the_same_counts_without_its_internals():
    scenarios = [foil(n_max=3, atoms=2000, physics={"coherence": flag}) for flag in (False, True)]
    code = f"""
import numba, llvmlite.binding
numba.version_info = (9, 0)
import dimusim
from dimusim.support import jit
jit.tune = None
print([dimusim.run(one).monte_carlo.counts("2P").tolist() for one in {scenarios}], jit.OPTIONS)
"""
    counts = [dimusim.run(one).monte_carlo.counts("2P").tolist() for one in scenarios]
    assert python(code) == f"{counts} {{'error_model': 'numpy'}}\n"
