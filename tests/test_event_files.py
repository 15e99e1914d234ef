"""Events go in and come out whole, as pyhepmc, pylhe and uproot read them."""

import bz2
import gzip
import json
import lzma
import re

import awkward
import numpy as np
import pyhepmc
import pylhe
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import dimusim
from dimusim.events.io import compression
from dimusim.events.io.text_events import REAL, as_lines, reals
from event_samples import (
    ATOM,
    LHE_HEADER,
    MASS_MEV,
    four,
    hepmc_events,
    lhe_event,
    lhe_events,
    lhe_line,
    momenta_mev,
    particle,
    pipe,
    read_hepmc,
    vertex,
    write_hepmc,
    write_lhe,
)
from helpers import assert_close

COUNT = 60


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(compression, "PIECE_BYTES", 20_000)
    monkeypatch.chdir(tmp_path)


def assert_hepmc_holds(path, out):
    """The atoms, vertices and products in the file are those of the records."""
    atoms, products, kept = out.atoms, out.products, np.flatnonzero(out.atoms["weight"])
    found = []
    for event in read_hepmc(path):
        event.set_units(pyhepmc.Units.MEV, pyhepmc.Units.MM)
        last = [p for p in event.particles if p.pid == ATOM and all(c.pid != ATOM for c in p.children)]
        found += [(event, atom) for atom in last]
    assert len(found) == len(kept)
    for row, (event, atom) in zip(kept, found, strict=True):
        own = products["atom"] == row
        assert_close(event.weights[0], atoms["weight"][row], rtol=1e-15)
        assert_close(list(atom.momentum), list(four(atoms["momentum_mev"][row], MASS_MEV)), rtol=1e-9)
        assert [child.pid for child in atom.children] == list(products["pdg_id"][own])
        assert atom.status == 1 + own.any()
        if own.any():
            assert_close([list(c.momentum) for c in atom.children], products["four_momentum_mev"][own], 1e-15)
            assert_close(list(atom.end_vertex.position)[:3], atoms["end_um"][row] / 1e3, 1e-13, 1e-13)
            flight = atom.end_vertex.position - atom.production_vertex.position
            assert_close(flight.length() / flight.t, atom.momentum.length() / atom.momentum.e, rtol=1e-9)


def assert_lhe_holds(path, out, has_start=True):
    atoms, products, kept = out.atoms, out.products, np.flatnonzero(out.atoms["weight"])
    events = list(pylhe.LHEFile.fromfile(path).events)
    assert len(events) == len(kept)
    to_pb = 1.0  # with `keep` or from HepMC, the mean weight becomes the cross section
    if out.sample.cross_section_pb and out.keep != "all":
        to_pb = out.sample.cross_section_pb * len(kept) / out.sample.sum_of_weights
    for row, event in zip(kept, events, strict=True):
        index, atom = [(i, p) for i, p in enumerate(event.particles, 1) if p.id == ATOM][-1]
        children, own = [p for p in event.particles if p.mother1 == index], products["atom"] == row
        assert_close(event.eventinfo.weight, to_pb * atoms["weight"][row], rtol=1e-14)
        assert ([p.id for p in children], atom.status) == (list(products["pdg_id"][own]), 1 + own.any())
        written = np.reshape([[p.px, p.py, p.pz, p.e] for p in children], (-1, 4))
        assert_close(1e3 * written, products["four_momentum_mev"][own], rtol=1e-15)
        flight_um = 1e3 * atom.lifetime * np.array([atom.px, atom.py, atom.pz]) / atom.m
        assert_close(flight_um, (atoms["end_um"] - atoms["start_um"])[row], 1e-9, 1e-9)


def assert_root_holds(path, out):
    with uproot.open(path) as file:
        assert file.classnames(cycle=False)["atoms"] == file.classnames(cycle=False)["products"] == "TTree"
        atoms, products = (file[name].arrays(library="np") for name in ("atoms", "products"))
        assert json.loads(file["dimusim_settings"]) == out.scenario
        names = np.array(json.loads(file["outcome_names"]))
    assert all(values.ndim == 1 for values in [*atoms.values(), *products.values()])
    assert list(names[atoms["outcome"]]) == list(out.atoms["outcome"])
    assert_close(atoms["end_y_um"], out.atoms["end_um"][:, 1])
    assert_close(products["atom"], out.products["atom"])
    assert_close(products["energy_mev"], out.products["four_momentum_mev"][:, 3])


def assert_hdf5_holds(path, out):
    loaded = dimusim.load(path)
    np.testing.assert_equal(loaded.atoms, out.atoms)
    np.testing.assert_equal(loaded.products, out.products)
    assert loaded.summary() == out.summary()


def write_csv(path):
    rows = np.column_stack([momenta_mev(COUNT) / 1e3, np.arange(COUNT) / 1e4, np.arange(COUNT) - 5.5])
    np.savetxt(path, rows, delimiter=",", header="px (GeV),py [GeV/c],pz_gev,vz / cm,weight")
    return path


def write_root(path):
    with uproot.recreate(path) as file:  # as an RNTuple
        file["events"] = {"momentum_mev": momenta_mev(COUNT), "z_mm": np.arange(COUNT) / 1e3}
    return path


INPUTS = {
    "lhe": lambda path: write_lhe(path, lhe_events(COUNT, is_decayed=True, meson_lifetime_mm=0.01)),
    "hepmc3": lambda path: write_hepmc(path, hepmc_events(COUNT, is_decayed=True)),
    "hepmc2": lambda path: write_hepmc(path, hepmc_events(COUNT, mev_per_unit=1, um_per_unit=1e4), 2),
    "csv": write_csv,
    "root": write_root,
    "arrays": lambda _: {"momentum_mev": momenta_mev(COUNT), "start_um": [0, 5, 0]},
}
OUTPUTS = {
    "hepmc3": assert_hepmc_holds,
    "hepmc2.gz": assert_hepmc_holds,
    "lhe.gz": assert_lhe_holds,
    "root": assert_root_holds,
    "h5": assert_hdf5_holds,
}


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("kind", INPUTS)
def test_any_input_to_any_output(tmp_path, kind, output):
    out = dimusim.propagate(pipe(), INPUTS[kind](tmp_path / "misnamed.dat"), f"out.{output}")
    assert_close(out.atoms["momentum_mev"], momenta_mev(COUNT), rtol=1e-13)
    assert {"survived", "ionized", "annihilated"} <= set(out.atoms["outcome"])
    OUTPUTS[output](f"out.{output}", out)
    assert {path.name for path in tmp_path.iterdir()} <= {"misnamed.dat", f"out.{output}"}


@pytest.mark.parametrize("output", ["hepmc", "lhe"])
@pytest.mark.parametrize("kind", ["lhe", "hepmc3", "csv"])
def test_keep_scales_the_weights_and_leaves_events_out(tmp_path, kind, output):
    out = dimusim.propagate(pipe(histories=3, keep="breakup"), INPUTS[kind](tmp_path / "in"), f"out.{output}")
    assert 0 < np.count_nonzero(out.atoms["weight"]) < COUNT
    (assert_lhe_holds if output == "lhe" else assert_hepmc_holds)(f"out.{output}", out)
    shares = out.atoms["probability_breakup"][out.atoms["weight"] != 0]
    if kind != "csv" and output == "hepmc":
        assert_close(
            [e.weights[-1] for e in read_hepmc("out.hepmc")], shares * (4 if kind == "lhe" else 7), 1e-15
        )
    if output == "lhe":  # with 3, a reader would take all weights for 1
        assert (
            pylhe.LHEFile.fromstring(
                (tmp_path / "out.lhe").read_text("utf-8")
            ).init.initInfo.weightingStrategy
            == -4
        )


@pytest.mark.parametrize(("version", "mev", "um"), [(3, 1e3, 1e3), (3, 1, 1e4), (2, 1e3, 1e4)])
def test_units_copies_and_inherited_vertices(tmp_path, version, mev, um):
    path = write_hepmc(tmp_path / "in", hepmc_events(COUNT, mev_per_unit=mev, um_per_unit=um), version)
    out = dimusim.propagate(pipe(), path, "out.hepmc3")
    assert_close(out.atoms["start_um"], [[10, 0, i] for i in range(COUNT)], rtol=1e-14)
    assert list(out.atoms["event"]) == list(range(100, 100 + COUNT))
    assert list(out.atoms["weight_up"]) == [7] * COUNT
    assert (out.inputs[0].replaced_decays, out.warnings) == (0, ())
    assert "mass of 210 MeV" in out.summary()
    assert_hepmc_holds("out.hepmc3", out)
    assert (read_hepmc("out.hepmc3")[0].momentum_unit == pyhepmc.Units.MEV) == (mev == 1)


def test_a_generators_decay_is_replaced_and_all_else_stays_in_hepmc(tmp_path):
    write_hepmc(tmp_path / "plain", hepmc_events(COUNT))
    dimusim.propagate(pipe(), "plain", "plain.hepmc3")
    with pytest.warns(dimusim.ModelWarning, match=f"already decayed {COUNT} of"):
        out = dimusim.propagate(
            pipe(), write_hepmc(tmp_path / "in", hepmc_events(COUNT, is_decayed=True)), "out.hepmc3"
        )
    assert (tmp_path / "out.hepmc3").read_text() == (tmp_path / "plain.hepmc3").read_text()
    written = set((tmp_path / "out.hepmc3").read_text().splitlines())
    changed = [line for line in (tmp_path / "plain").read_text().splitlines() if line not in written]
    assert all(re.fullmatch(rf"E .*|P 7 6 {ATOM} .* 1", line) for line in changed)
    event = read_hepmc("out.hepmc3")[3]
    assert [tool.name for tool in event.run_info.tools] == ["generator", "dimusim"]
    assert json.loads(event.run_info.attributes["dimusim_settings"].astype(str)) == out.scenario
    assert event.particles[6].attributes["dimusim_outcome"].astype(str) == out.atoms["outcome"][3]


def test_a_generators_decay_is_replaced_and_all_else_stays_in_les_houches(tmp_path):
    plain = write_lhe(tmp_path / "plain", lhe_events(COUNT))
    dimusim.propagate(pipe(), plain, "plain.lhe")
    out = dimusim.propagate(pipe(), write_lhe(tmp_path / "in", lhe_events(COUNT, is_decayed=True)), "out.lhe")
    text, expected = ((tmp_path / name).read_text("latin-1") for name in ("out.lhe", "plain.lhe"))
    assert (text.split(), out.inputs[0].replaced_decays) == (expected.split(), COUNT)
    assert json.loads(re.search(r"<dimusim .*?>(.*)</dimusim>", text, re.DOTALL)[1]) == out.scenario
    written = iter(expected.splitlines())
    for line in plain.read_text("latin-1").splitlines():
        assert str(ATOM) in line or " 66 " in line or line in written  # byte for byte, and in order


@pytest.mark.parametrize("name", ["out.lhe", "out.hepmc3"])
def test_an_output_can_be_propagated_again(tmp_path, name):
    first = dimusim.propagate(pipe(), INPUTS["lhe"](tmp_path / "in"), name)
    second = dimusim.propagate(pipe(seed=2), name, f"again.{name}")
    assert second.inputs[0].replaced_decays == np.count_nonzero(first.atoms["outcome"] != "survived")
    assert_close(second.atoms["start_um"], first.atoms["start_um"], rtol=1e-13)
    assert_close(first.atoms["start_um"], 10 * 2 * momenta_mev(COUNT) / 500, rtol=1e-12)  # the meson's flight
    assert (tmp_path / f"again.{name}").read_text("latin-1").count("outcome") == COUNT


def test_les_houches_details_reach_hepmc(tmp_path):
    dimusim.propagate(pipe(), INPUTS["lhe"](tmp_path / "in"), "out.hepmc3")
    event = read_hepmc("out.hepmc3")[1]
    assert (event.event_number, event.weights, event.weight("up")) == (2, [1, 2, 4], 2)
    assert event.particles[0].attributes["flow2"].astype(int) == 502
    assert event.attributes["event_scale"].astype(float) == 91.188
    assert "#pdf 21 21 0.1" in event.attributes["lhe_comments"].astype(str)
    assert event.run_info.attributes["lhe_header"].astype(str) == LHE_HEADER.strip()


def test_a_start_that_les_houches_cannot_hold_is_announced():
    with pytest.warns(dimusim.ModelWarning, match=f"the start of {COUNT} atoms"):
        dimusim.propagate(pipe(), INPUTS["arrays"](None), "out.lhe")
    assert dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(COUNT)}, "out.lhe").warnings == ()


def test_events_with_no_atom_and_with_several(tmp_path):
    def event(momenta):
        return lhe_event(
            [lhe_line(22, 1, (0, 0), (1, 0, 0), 0), *(lhe_line(ATOM, 1, (0, 0), p, 0.211) for p in momenta)],
            2,
        )

    momenta = momenta_mev(3 * COUNT).reshape(COUNT, 3, 3) / 1e3
    path = write_lhe(tmp_path / "in", [event(momenta[i, : i % 4]) for i in range(COUNT)])
    out = dimusim.propagate(pipe(), path, "out.hepmc3")
    assert list(out.atoms["event"]) == [i + 1 for i in range(COUNT) for _ in range(i % 4)]
    assert len(read_hepmc("out.hepmc3")) == COUNT
    assert_hepmc_holds("out.hepmc3", out)
    with pytest.warns(dimusim.ModelWarning, match="30 events hold several atoms"):
        kept = dimusim.propagate(pipe(histories=5, keep="annihilated"), path, "kept.hepmc3").atoms
    shares = {n: kept["probability_annihilated"][kept["event"] == n].prod() for n in set(kept["event"])}
    written = {event.event_number: event.weights[0] for event in read_hepmc("kept.hepmc3")}
    assert written == pytest.approx({n: 2 * share for n, share in shares.items() if share}, rel=1e-14, abs=0)


def test_a_particle_guns_vertex_is_kept(tmp_path):
    """pyhepmc drops a vertex that nothing enters, and with it the atom's start."""
    event = pyhepmc.GenEvent()
    vertex(event, [], [particle((1, 2, 3), 0.211, ATOM)], (0.1, 0.2, 0.3, 0))
    for version in (2, 3):
        out = dimusim.propagate(pipe(), write_hepmc(tmp_path / "in", [event], version))
        assert_close(out.atoms["start_um"], [[100, 200, 300]], rtol=1e-15)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: data.replace(b"\n", b"\r\n")]
)
@pytest.mark.parametrize("kind", ["lhe", "hepmc3", "csv"])
def test_compression_line_ends_and_pieces_change_nothing(tmp_path, monkeypatch, kind, pack):
    path = INPUTS[kind](tmp_path / "in")
    first = dimusim.propagate(pipe(), path, "first.hepmc3")
    path.write_bytes(pack(path.read_bytes()))
    monkeypatch.setattr(compression, "PIECE_BYTES", 2_999)
    second = dimusim.propagate(pipe(), path, "second.hepmc3.xz")
    assert (
        lzma.decompress((tmp_path / "second.hepmc3.xz").read_bytes())
        == (tmp_path / "first.hepmc3").read_bytes()
    )
    assert second.to_json() == first.to_json()


def test_joined_listings_and_empty_events(tmp_path):
    text = write_hepmc(tmp_path / "in", hepmc_events(5)).read_text()
    (tmp_path / "in").write_text(text + text.replace("\nE 102", "\nE 7 0 0\nU GEV MM\nE 102"))
    out = dimusim.propagate(pipe(), "in", "out.hepmc3")
    assert (out.inputs[0].events, out.inputs[0].atoms) == (11, 10)
    assert (tmp_path / "out.hepmc3").read_text().count("\nE ") == 11


def test_lists_of_particles_in_a_tree_with_its_own_names(tmp_path):
    px, py, pz = momenta_mev(6).T / 1e3
    columns = {"pt": np.hypot(px, py), "eta": np.arcsinh(pz / np.hypot(px, py)), "phi": np.arctan2(py, px)}
    columns["code"] = np.array([ATOM, 22, ATOM, ATOM, 11, ATOM])
    arrays = {f"Gen_{name}": awkward.unflatten(values, [2, 0, 3, 1]) for name, values in columns.items()}
    types = {name: values.type.content for name, values in arrays.items()}
    with uproot.recreate("in.root") as file:
        events = file.mktree("Events", types | {"genWeight": "float64", "run": "int64"})
        events.extend(arrays | {"genWeight": np.array([1.0, 2, -3, 4]), "run": np.arange(4)})
        file.mktree("Runs", {"run": "int64"}).extend({"run": np.arange(2)})
    names = {"pt": "Gen_pt", "eta": "Gen_eta", "phi": "Gen_phi", "pdg_id": "Gen_code"}
    scenario = pipe() | {"events": {"tree": "Events", "columns": names, "momentum_unit": "GeV"}}
    atoms = dimusim.propagate(scenario, "in.root").atoms
    assert_close(atoms["momentum_mev"], momenta_mev(6)[[0, 2, 3, 5]], rtol=1e-13)
    assert [list(atoms[name]) for name in ("weight", "event", "run")] == [
        [1, -3, -3, 4],
        [1, 3, 3, 4],
        [0, 2, 2, 3],
    ]


def test_a_tables_other_columns_pass_through_and_are_named(tmp_path):
    (tmp_path / "in.csv").write_text(
        '\ufeff# note\nid; pz_MeV; py_MeV; px_MeV; label; layer\n7;1;2;3000;"a;b";4\n\n', "utf-8"
    )
    out = dimusim.propagate(pipe(), "in.csv", "out.hepmc3")
    assert (out.atoms["momentum_mev"].tolist(), out.atoms["id"], out.atoms["input_layer"]) == (
        [[3000, 2, 1]],
        7,
        4,
    )
    assert read_hepmc("out.hepmc3")[0].attributes["label"].astype(str) == "a;b"
    assert "no vertex, so all atoms start at the origin; no weights; not used: 'id', 'label'" in out.summary()


def test_a_root_output_is_an_input_too():
    first = dimusim.propagate(pipe(), INPUTS["arrays"](None), "out.root")
    np.testing.assert_equal(dimusim.propagate(pipe(), "out.root").products, first.products)


@given(arrays(float, (3, 2), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_numbers_are_written_to_their_last_bit(numbers):
    lines = as_lines(numbers)
    assert all(re.fullmatch(f"{REAL} {REAL}", line) for line in lines)
    assert [reals(line) for line in lines] == numbers.tolist()
