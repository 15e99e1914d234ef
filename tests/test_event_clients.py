"""What the next program finds in an output: cross sections, weights, and primaries at their vertices."""

import json
from pathlib import Path

import h5py
import numpy as np
import pyhepmc
import pylhe
import pytest
import uproot

import dimusim
from dimusim.events.io import compression
from event_samples import (
    ATOM,
    hepmc_events,
    lhe_as_xml,
    lhe_events,
    momenta_mev,
    pipe,
    read_hepmc,
    write_hepmc,
    write_lhe,
)
from helpers import assert_close

COUNT = 60
SHERPA = ["MEWeight", "NTrials", "Weight", "EXTRA__Reweight_Type", "sqme_prc", "MUR2"]


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch, tmp_path):
    monkeypatch.setattr(compression, "PIECE_BYTES", 7_000)
    monkeypatch.chdir(tmp_path)


def hepmc_with_running_cross_section(path, version=3):
    def events():
        for i, event in enumerate(hepmc_events(COUNT)):
            event.cross_section = pyhepmc.GenCrossSection()
            event.cross_section.set_cross_section(7.199 + (COUNT - 1 - i), 0.5)
            yield event

    return write_hepmc(Path(path), events(), version)


def lhe_in_pb(path):
    """Under strategy -4 the mean weight is the cross section: (48 - 12) / 60 here."""
    text = write_lhe(Path(path), lhe_events(COUNT)).read_text().replace(" -3 1", " -4 1")
    Path(path).write_text(text.replace("0.12E+02", "0.6"))
    return path


INPUTS = {
    "hepmc3": (hepmc_with_running_cross_section, 7.199),
    "hepmc2": (lambda path: hepmc_with_running_cross_section(path, 2), 7.199),
    "unweighted lhe": (lambda path: write_lhe(Path(path), lhe_events(COUNT)), 12.0),
    "weighted lhe": (lhe_in_pb, 0.6),
}


def clients_cross_section_pb(path):
    """By the rules of the format."""
    if "lhe" not in path:
        return read_hepmc(path)[-1].cross_section.xsec()
    file = pylhe.LHEFile.fromfile(path)
    stated = sum(process.xSection for process in file.init.procInfo)
    if abs(file.init.initInfo.weightingStrategy) == 4:
        assert_close(np.mean([event.eventinfo.weight for event in file.events]), stated, rtol=1e-12)
    return stated


@pytest.mark.parametrize("keep", ["all", "breakup"])
@pytest.mark.parametrize("output", ["out.hepmc3", "out.hepmc2.gz", "out.lhe.gz"])
@pytest.mark.parametrize("kind", INPUTS)
def test_a_client_gets_the_cross_section_of_the_events_in_the_file(kind, output, keep):
    write, pb = INPUTS[kind]
    out = dimusim.propagate(pipe(histories=3, keep=keep), write("in"), output)
    kept_pb = pb * (out.yields["breakup"] if keep == "breakup" else 1)
    assert_close(clients_cross_section_pb(output), kept_pb, rtol=1e-8)
    assert_close([out.sample.cross_section_pb, out.sample.kept_cross_section_pb], [pb, kept_pb], rtol=1e-8)
    assert ("pb of the events kept" in out.summary()) == (keep != "all")


def test_several_files_are_one_sample_on_any_number_of_workers():
    paths = [hepmc_with_running_cross_section(name) for name in "ab"]
    for workers in (1, 2):
        out = dimusim.propagate(pipe(keep="breakup"), paths, f"{workers}.lhe", workers=workers)
    assert Path("1.lhe").read_bytes() == Path("2.lhe").read_bytes()
    assert_close(clients_cross_section_pb("2.lhe"), 7.199 * out.yields["breakup"], rtol=1e-8)
    with pytest.warns(dimusim.ModelWarning, match="cross sections run from 0.6 to 7.199 pb"):
        dimusim.propagate(pipe(), [paths[0], lhe_in_pb("c")])


def test_every_output_records_its_input():
    path, expected = hepmc_with_running_cross_section("in"), {"events": COUNT, "cross_section_pb": 7.199}
    expected["sum_of_weights"] = sum(event.weights[0] for event in read_hepmc(path))
    for extension in ("hepmc3", "hepmc2", "lhe", "root", "h5"):
        out = dimusim.propagate(pipe(keep="breakup"), path, f"out.{extension}")
    run = read_hepmc("out.hepmc3")[0].run_info.attributes
    with uproot.open("out.root") as root, h5py.File("out.h5") as hdf5:
        found = [
            {name.removeprefix("dimusim_"): run[name].astype(str) for name in run},
            json.loads(Path("out.hepmc2").read_text().split("COMMENT dimusim")[1]),
            lhe_as_xml("out.lhe").find("header/dimusim").attrib,
            {name: values[0] for name, values in root["sample"].arrays(library="np").items()},
            dict(hdf5.attrs),
        ]
        assert_close(root["products/time_ns"].array(), out.products["time_ns"])
    for entries in found:
        assert {name: float(entries[f"input_{name}"]) for name in expected} == expected
    assert dimusim.load("out.h5").sample == out.sample


@pytest.mark.parametrize("output", ["out.hepmc3", "out.hepmc2", "out.lhe"])
def test_the_nominal_weight_is_found_by_name_and_keep_scales_only_weights(output):
    def events():
        for i, event in enumerate(hepmc_events(COUNT)):
            event.run_info.weight_names, event.weights = SHERPA, [1e-9, 4, 1 + i % 2, 6, 7, 8]
            yield event

    out = dimusim.propagate(pipe(histories=3, keep="breakup"), write_hepmc(Path("in"), events()), output)
    share = out.atoms["probability_breakup"]
    assert_close(out.atoms["weight"], share * (1 + np.arange(COUNT) % 2))
    assert "with the weight 'Weight' of 6" in out.summary()
    if output == "out.lhe":
        events = pylhe.LHEFile.fromfile(output).events
        written = [
            [(one.weights | {"Weight": one.eventinfo.weight})[name] for name in SHERPA] for one in events
        ]
    else:
        written = [[event.weight(name) for name in SHERPA] for event in read_hepmc(output)]
    expected = np.broadcast_arrays(1e-9, 4, out.atoms["weight"], 6, 7, 8 * share)
    assert_close(written, np.transpose(expected)[share > 0], rtol=1e-15)
    chosen = dimusim.propagate(pipe() | {"events": {"weight": "MUR2"}}, "in").atoms
    assert (set(chosen["weight"]), set(chosen["weight_Weight"])) == ({8}, {1, 2})
    with pytest.raises(dimusim.InputError, match=r"has no weight 'MUR3'.*It has 'MEWeight'"):
        dimusim.propagate(pipe() | {"events": {"weight": "MUR3"}}, "in")


def test_keep_leaves_groups_of_events_whole():
    events = list(lhe_events(COUNT))
    groups = [
        f'<eventgroup nreal="1">\n{a}{b}</eventgroup>\n'
        for a, b in zip(events[::2], events[1::2], strict=True)
    ]
    out = dimusim.propagate(pipe(keep="breakup"), [write_lhe(Path("in"), groups)] * 2, "out.lhe", workers=1)
    kept = (out.atoms["weight"] != 0).reshape(-1, 2).sum(axis=1)
    assert [len(group) for group in lhe_as_xml("out.lhe").findall("eventgroup")] == list(kept[kept > 0])


def primaries_in_hepmc(path):
    for event in read_hepmc(path):
        assert event.vertices
        for particle in event.particles:
            if particle.pid == ATOM:
                assert particle.status not in (1, 2)
                assert all(child.pid == ATOM for child in particle.children)
            elif particle.pid == 90 and all(child.pid != ATOM for child in particle.children):
                assert (particle.status, particle.parents) == (4, [])
                total = sum((child.momentum for child in particle.children), pyhepmc.FourVector())
                assert_close(list(particle.momentum), list(total), 1e-12, 1e-15)
                yield from (
                    (one.pid, one.status, *list(particle.end_vertex.position)[:3])
                    for one in particle.children
                )


def primaries_in_lhe(path):
    for event in pylhe.LHEFile.fromfile(path).events:
        for particle in event.particles:
            assert particle.id != ATOM or particle.status not in (1, 2)
            if particle.mother1 and (carrier := event.particles[particle.mother1 - 1]).id == 90:
                flight = carrier.lifetime * np.array([carrier.px, carrier.py, carrier.pz]) / carrier.m
                yield particle.id, particle.status, *flight


@pytest.mark.parametrize("output", ["out.hepmc3", "out.hepmc2", "out.lhe"])
@pytest.mark.parametrize("kind", ["hepmc3", "unweighted lhe", "arrays"])
def test_primaries_start_at_their_true_vertices(kind, output):
    source = (
        INPUTS[kind][0]("in")
        if kind in INPUTS
        else {"momentum_mev": momenta_mev(COUNT), "start_um": [0, 5, 70]}
    )
    out = dimusim.propagate(pipe() | {"events": {"layout": "primaries"}}, source, output)
    assert "survived" in out.atoms["outcome"]
    expected = np.column_stack(
        np.broadcast_arrays(out.products["pdg_id"], 1, *out.products["vertex_um"].T / 1e3)
    )
    assert_close(
        list((primaries_in_lhe if "lhe" in output else primaries_in_hepmc)(output)), expected, 1e-12, 1e-13
    )
    assert "Geant4" not in out.summary()
    assert 'events.layout = "primaries"' in dimusim.propagate(pipe(), source, output).summary()


def test_a_propagation_is_a_data_frame():
    out = dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(COUNT), "start_time_ns": 25})
    atoms, products = out.to_pandas(), out.to_pandas("products")
    assert (list(atoms["outcome"]), len(products)) == (list(out.atoms["outcome"]), len(out.products["atom"]))
    path_um = np.linalg.norm(atoms[["end_x_um", "end_y_um", "end_z_um"]], axis=1)
    beta = 1 / np.hypot(1, 211.316751 / np.linalg.norm(momenta_mev(COUNT), axis=1))
    assert_close(atoms["end_time_ns"] - 25, path_um / (beta * 299_792.458), rtol=1e-8)
    assert out.to_pandas("yields").loc["breakup", "yield"] == out.yields["breakup"]
