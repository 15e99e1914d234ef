"""Pythia 8 as a real client: it makes the atoms, and it reads what `propagate` writes."""

import math
import re
import runpy

import numpy as np
import pytest

import dimusim
from event_samples import ATOM, lhe_event, lhe_line, momenta_mev, read_hepmc, write_lhe
from helpers import ROOT, assert_close

PIPE_MM = 21.7, 22.5


@pytest.fixture(scope="module")
def example():
    pytest.importorskip("pythia8mc")
    names = runpy.run_path(str(ROOT / "examples" / "pythia_beam_pipe.py"))
    names["SCENARIO"]["physics"] = {"n_max": 4}  # for quick tables
    return names


def assert_in_the_pipe(radii_mm):
    assert PIPE_MM[0] - 1e-9 < min(radii_mm) < max(radii_mm) < PIPE_MM[1]


@pytest.mark.slow
def test_muons_from_pythias_eta_decays_start_in_the_pipe(example, tmp_path):
    out, by_hand, radii = example["main"](tmp_path, 60)
    assert_close(out.produced, by_hand, rtol=1e-3)
    expected_mm = np.repeat(np.hypot(*out.atoms["end_um"][out.atoms["weight"] > 0].T[:2]) / 1e3, 2)
    assert len(expected_mm) > 100
    assert_in_the_pipe(expected_mm)
    assert_close(radii, expected_mm, rtol=1e-12)
    for event in read_hepmc(tmp_path / "pipe.hepmc3"):
        (atom,) = (one for one in event.particles if one.pid == ATOM)
        assert [one.pid for one in (*atom.parents, *atom.parents[0].children, *atom.children)] == [
            221,
            ATOM,
            22,
            -13,
            13,
        ]


def test_pythia_follows_a_collision_with_beams_and_weights(example, tmp_path):
    def collision(momentum):
        """g g -> atom + photon, in their centre-of-mass frame."""
        half = (math.hypot(*momentum, 0.2113168) + math.hypot(*momentum)) / 2
        return lhe_event(
            [
                lhe_line(21, -1, (0, 0), (0, 0, half), 0, colours=(501, 502)),
                lhe_line(21, -1, (0, 0), (0, 0, -half), 0, colours=(502, 501)),
                lhe_line(ATOM, 1, (1, 2), momentum, 0.2113168),
                lhe_line(22, 1, (1, 2), -momentum, 0),
            ]
        )

    source = write_lhe(tmp_path / "in.lhe", map(collision, momenta_mev(50) / 100))
    out = dimusim.propagate(
        example["SCENARIO"] | {"production": None, "beam": {"particle": ATOM}}, source, tmp_path / "out.lhe"
    )
    settings = "Beams:frameType = 4", f"Beams:LHEF = {tmp_path / 'out.lhe'}", "PartonLevel:all = off"
    pythia, starts_mm = example["start_pythia"](*settings), []
    while pythia.next():
        muon = pythia.process[pythia.process.size() - 1]
        assert muon.id() == 13
        starts_mm.append((muon.xProd(), muon.yProd(), muon.zProd()))
    assert_close(starts_mm, out.atoms["end_um"][out.atoms["weight"] != 0] / 1e3, rtol=1e-5)
    assert_in_the_pipe(np.hypot(*np.transpose(starts_mm)[:2]))
    assert_close(1e9 * pythia.infoPython().sigmaGen(), 12 * out.yields["breakup"], rtol=1e-9)


@pytest.mark.parametrize("name", ["collider", "fixed-target"])
def test_the_manuals_recipe_reads_each_shipped_example(name, tmp_path):
    pythia = pytest.importorskip("pythia8mc").Pythia("", False)
    scenario = dimusim.example(name) | {"physics": {"n_max": 2}}
    scenario["layer"] = [{key: one[key] for key in ("material", "thickness")} for one in scenario["layer"]]
    out = dimusim.propagate(scenario, dimusim.example_events(name), tmp_path / "products.lhe")
    recipe = re.search(
        r"```text\n(Beams:frameType.*?)```", (ROOT / "docs" / "events.md").read_text(), re.DOTALL
    )[1]
    for line in (
        "Print:quiet = on",
        *recipe.replace("products.lhe", str(tmp_path / "products.lhe")).splitlines(),
    ):
        assert pythia.readString(line), line
    assert pythia.init()
    found, weights = [], []
    while pythia.next():
        record = [pythia.event[i] for i in range(pythia.event.size())]
        products = [one for one in record if one.isFinal() and record[one.mother1()].idAbs() > 99_000_000]
        found += [(one.id(), one.xProd(), one.yProd(), one.zProd()) for one in products]
        weights.append(pythia.infoPython().eventWeightLHEF)
    assert len(weights) == out.inputs[0].events_written
    is_written = out.atoms["weight"][out.products["atom"]] != 0
    flights_mm = (out.products["vertex_um"] - out.atoms["start_um"][out.products["atom"]]) / 1e3
    assert_close(found, np.column_stack([out.products["pdg_id"], flights_mm])[is_written], 1e-5, 1e-4)
    assert_close(np.mean(weights), out.sample.kept_cross_section_pb or 1, rtol=1e-9)
