"""Files as public programs write them.

In the wall an atom that flies forwards breaks up, and no other does.
"""

from pathlib import Path

import awkward
import h5py
import numpy as np
import pytest
import uproot

import dimusim
from dimusim.events.io import compression
from dimusim.events.io.conversion import lhe_event as as_lhe
from dimusim.events.io.hepmc3_record import Hepmc3Record
from dimusim.events.io.source import EventCounts, Header
from event_samples import ATOM, LHE_HEADER, lhe_as_xml, lhe_line, read_hepmc, stack
from helpers import assert_close

UNITS = {"momentum_unit": "GeV", "length_unit": "mm"}
HEPMC3 = "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n{}\nHepMC::Asciiv3-END_EVENT_LISTING\n"
HEPMC2 = HEPMC3.replace("Asciiv3", "IO_GenEvent")
FORWARDS = f"{ATOM} 0 0 4 4.0055771 0.2113"


@pytest.fixture(autouse=True)
def _own_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def through_wall(contents=None, output=None, **events):
    if contents is not None:
        Path("in").write_bytes(contents.encode() if isinstance(contents, str) else contents)
    wall = stack(("Be", "50 mm"), start="10 mm", beam={"lifetime": "1 us"}, physics={"n_max": 2})
    return dimusim.propagate(wall | {"events": events}, "in", output)


def lhe(*rests, lines=None):
    lines = lines or [lhe_line(ATOM, 1, (0, 0), (0, 0, 4), 0.2113), lhe_line(22, 1, (0, 0), (1, 0, 0), 0)]
    events = (
        "\n".join(["<event>", f"{len(lines)} 66 1.0 -1 -1 -1", *lines, rest, "</event>\n"]) for rest in rests
    )
    return LHE_HEADER + "".join(events) + "</LesHouchesEvents>\n"


TABLES = {
    "decimal commas": "px (GeV);py (GeV);pz (GeV);weight\n0;0;4,5;3,0\n0;0;-4,5;1\n",
    "quoted decimal commas": 'px_GeV,py_GeV,pz_GeV,weight\n0,0,"4,5",3\n0,0,"-4,5",1\n',
    "thousands": "px_MeV\tpy_MeV\tpz_MeV\tweight\n0\t0\t4.500,0\t3\n0\t0\t-4.500,0\t1\n",
    "UTF-16": "px_GeV\tpy_GeV\tpz_GeV\tweight\r\n0\t0\t4.5\t3\r\n0\t0\t-4.5\t1\r\n".encode("utf-16"),
    "CR": "px_GeV,py_GeV,pz_GeV,weight\r0,0,4.5,3\r0,0,-4.5,1\r",
    "a title": "Atoms of run 7\n\npx_GeV,py_GeV,pz_GeV,weight,\n0,0,4.5,3,\n,,,,\n0,0,-4.5,1,\n",
    "Markdown": "| px_GeV | py_GeV | pz_GeV | w |\n|---|\n| 0 | 0 | 4.5 | 3 |\n| 0 | 0 | -4.5 | 1 |\n",
    "Fortran": "px_GeV py_GeV pz_GeV weight\n 0 0 0.45D+01 3 # fine\n#0 0 9 9\n 0 0 -0.45D+01 1\n",
    "a row of units": "#BLTrackFile\n#z Px Py Pz t Weight\n#mm MeV/c MeV/c MeV/c ns -\n"
    "5 0 0 4500 0 3\n5 0 0 -4500 0 1\n",
    "Geant4": "#class tools::wcsv::ntuple\n#separator 44\n"
    + "".join(f"#column double {name}\n" for name in ("px_GeV", "py_GeV", "pz_GeV", "weight"))
    + "0,0,4.5,3\n0,0,-4.5,1\n",
    "labels": "label,px_GeV,py_GeV,pz_GeV,weight\n#1,0,0,4.5,3\n# a remark\n#2,0,0,-4.5,1\n",
    "a row commented out": "id,px_GeV,py_GeV,pz_GeV,weight\n1,0,0,4.5,3\n#2,0,0,9,9\n3,0,0,-4.5,1\n",
    "W is a mass": "px_GeV,py_GeV,pz_GeV,W (GeV),wght\n0,0,4.5,9,3\n0,0,-4.5,1,1\n",
    "W beside Q2": "px_GeV,py_GeV,pz_GeV,W,Q2\n" + "0,0,4.5,9,3\n" * 3 + "0,0,-4.5,1,1\n",
    "a rapidity and a vertex": "px_GeV,py_GeV,pz_GeV,y,vy_mm,w\n0,0,4.5,3.7,0,3\n0,0,-4.5,-3.7,0,1\n",
    "statuses": "px_GeV,py_GeV,pz_GeV,status,w\n0,0,4.4,23,3\n0,0,4.5,1,3\n0,0,-4.5,2,1\n",
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_in_any_form(form):
    out = through_wall(TABLES[form])
    assert set(out.atoms["momentum_mev"][:, 2]) == {4500, -4500}
    assert out.yields["breakup"] == 0.75


@pytest.mark.parametrize(
    ("contents", "words", "mend"),
    [
        ("px,py,pz,y\n0,0,4,3.5\n", 'columns = { y = "none" }', {"columns": {"y": "none"}}),
        (f"kind,px,py,pz\n{ATOM},0,0,4\n11,0,0,-1\n", 'pdg_id = "kind"', {"columns": {"pdg_id": "kind"}}),
        ("px;py;pz\n0;0;4.000\n", 'decimal = "."', {"decimal": "."}),
        ("px,py,pz,status\n0,0,4,77\n", 'status = "none"', {"columns": {"status": "none"}}),
    ],
)
def test_an_ambiguous_table_is_refused_with_a_mend_that_works(contents, words, mend):
    with pytest.raises(dimusim.InputError) as caught:
        through_wall(contents, **UNITS)
    assert words in str(caught.value)
    out = through_wall(**UNITS, **mend)
    assert (out.atoms["momentum_mev"].tolist(), out.atoms["start_um"].any()) == ([[0, 0, 4000]], False)


@pytest.mark.parametrize(("heading", "keys"), [("t_ns", {}), ("t", {"time_unit": "ns"}), ("time [s]", {})])
def test_a_time_reaches_the_vertex(heading, keys):
    time = 25e-9 if "[s]" in heading else 25
    through_wall(f"z,{heading},px,py,pz\n5,{time},0,0,4\n", "out.hepmc3", **UNITS, **keys)
    assert_close(list(read_hepmc("out.hepmc3")[0].vertices[0].position), [0, 0, 5, 7494.81145], rtol=1e-12)


def test_the_rows_of_one_event_stay_together_across_pieces(monkeypatch):
    monkeypatch.setattr(compression, "PIECE_BYTES", 500)
    rows = "".join(f"{number},0,0,{4 - 8 * i}\n" for number in range(5, 45) for i in range(1 + number % 2))
    out = through_wall("event,px,py,pz\n" + rows, "out.hepmc3", **UNITS)
    found = {one.event_number: sum(p.pid == ATOM for p in one.particles) for one in read_hepmc("out.hepmc3")}
    assert (found, out.sample.events) == ({number: 1 + number % 2 for number in range(5, 45)}, 40)


def write_tree(**branches):
    arrays = {name.replace("__", "."): awkward.Array(values) for name, values in branches.items()}
    with uproot.recreate("in") as file:
        file.mktree("Events", {name: values.type.content for name, values in arrays.items()}).extend(arrays)


@pytest.mark.parametrize(
    "history",
    [
        {"G_status": [[23, 44, 1, 1], [1], []]},
        {"G_status": [[-23, -44, 62, 1], [62], []]},
        {"G_status": [[23, 44, 62, 1], [22], []], "G_genPartIdxMother": [[-1, 0, 1, -1], [-1], []]},
    ],
)
def test_only_the_last_copy_in_a_tree_is_flown(history):
    zeros, codes = [[0.0] * 4, [0.0], []], [[ATOM, ATOM, ATOM, 22], [ATOM], []]
    momenta = {"G_px": zeros, "G_py": zeros, "G_pz": [[2.0, 3, 4, 5], [-4.0], []]}
    write_tree(**momenta, G_pdgId=codes, Event__Weight=[[3.0], [1.0], [6.0]], **history)
    columns = {name: f"G_{name}" for name in ("px", "py", "pz")} | {"pdg_id": "G_pdgId"}
    out = through_wall(columns=columns, **UNITS)
    assert (list(out.atoms["momentum_mev"][:, 2]), out.yields["breakup"]) == ([4000, -4000], 0.75)
    assert (out.sample.events, out.sample.sum_of_weights) == (3, 10)


@pytest.mark.parametrize("output", ["out.hepmc3", "out.hepmc2"])
@pytest.mark.parametrize(
    ("contents", "start_mm", "others"),
    [
        (lhe("#vertex 1 2 100.0"), [1, 2, 100], [22]),
        (lhe(""), [0, 0, 0], [22]),
        (
            HEPMC3.format(f"E 1 1 2\nV -1 1 [] @ 1 2 300 0\nP 1 -1 {FORWARDS} 1\nP 2 -1 22 0 0 1 1 0 1"),
            [1, 2, 300],
            [22],
        ),
        (HEPMC3.format(f"E 0 1 1\nU GEV MM\nP 1 0 {FORWARDS} 1"), [0, 0, 0], []),
        (
            HEPMC2.format(
                f"E 0 -1 -1 -1 -1 0 -1 1 1 0 0 0\nV -1 0 3 -2 700 0 1 0 0\nP 1 {FORWARDS} 1 0 0 -1 0"
            ),
            [3, -2, 700],
            [],
        ),
    ],
    ids=[
        "a vertex in a comment",
        "no vertex",
        "an empty vertex",
        "a vertex that is not printed",
        "a dead end",
    ],
)
def test_unusual_vertices(contents, start_mm, others, output):
    out = through_wall(contents, output)
    assert out.atoms["start_um"].tolist() == [[1e3 * one for one in start_mm]]
    (event,) = read_hepmc(output)
    (atom,) = [one for one in event.particles if one.pid == ATOM]
    assert list(atom.production_vertex.position)[:3] == start_mm
    assert sorted(one.pid for one in event.particles if one.status == 1) == sorted(
        [*others, *out.products["pdg_id"]]
    )


def test_named_weights_go_by_name_whatever_the_name():
    def block(**weights):
        tags = (f"<wgt id='{name}'> {value} </wgt>" for name, value in weights.items())
        return "<rwgt>" + "".join(tags).replace("'ratio'", "'muR/muF=2%'") + "</rwgt>"

    contents = lhe(block(ratio=0.5), block(ratio=0.25, up=2), block(up=3, ratio=4, late=1))
    with pytest.warns(dimusim.ModelWarning, match="'late' are neither in the header nor"):
        through_wall(contents, "out.h5")
    atoms = dimusim.load("out.h5").atoms
    np.testing.assert_equal(
        [atoms["weight_up"], atoms["weight_muR/muF=2%"]], [[np.nan, 2, 3], [0.5, 0.25, 4]]
    )
    through_wall(output="out.root")
    with uproot.open("out.root") as file:
        assert list(file["atoms/weight_muR_muF_2"].array()) == [0.5, 0.25, 4]
    assert list(through_wall(weight="muR/muF=2%").atoms["weight"]) == [0.5, 0.25, 4]


def test_users_headings_and_cells_stay_text():
    table = "px,py,pz,θ,φ*,a b,a_b,note\n0,0,4,1,2,3,4,20µm η→γ <&>\n"  # noqa: RUF001
    atoms = through_wall(table, "out.lhe", **UNITS).atoms
    assert [atoms[name][0] for name in ("θ", "φ", "a_b_2", "a_b")] == [1, 2, 3, 4]
    assert table.split(",")[-1].strip() in lhe_as_xml("out.lhe").find("event").text
    for output in ("out.hepmc2", "out.hepmc3"):
        through_wall(output=output, **UNITS)
    assert f"A 0 note {table.split(',')[-1]}" in Path("out.hepmc3").read_text("utf-8")
    assert len(read_hepmc("out.hepmc3")) == len(read_hepmc("out.hepmc2")) == 1


def test_an_event_number_that_hepmc_cannot_hold():
    with pytest.raises(dimusim.InputError, match="HepMC2 cannot hold the event number 5000000000"):
        through_wall("event,px,py,pz\n5000000000,0,0,4\n", "out.hepmc2", **UNITS)
    with pytest.warns(dimusim.ModelWarning, match=r"numbers above 2\^31"):
        through_wall(output="out.hepmc3", **UNITS)


def test_a_deep_decay_chain_takes_a_linear_number_of_steps(monkeypatch):
    steps, mothers = [], Hepmc3Record.mothers
    monkeypatch.setattr(Hepmc3Record, "mothers", lambda self, one: steps.append(one) or mothers(self, one))
    chain = [f"P {i} {i - 1} 21 0 0 1 1 0 44" for i in range(1, 501)]
    photons = [f"P {500 + i} {i} 22 0 0 1 1 0 1" for i in range(1, 501)]
    as_lhe("\n".join(["E 1 500 1000", *chain, *photons]), Header("hepmc3", ""), EventCounts())
    assert len(steps) < 2000


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (lhe("").replace("</LesHouchesEvents>", "</LesHouchesEvent>"), "ends in '</LesHouchesEvent>'"),
        (lhe("").removeprefix(LHE_HEADER), "lacks <LesHouchesEvents> and the <init> block"),
        (lhe("#vertex 1 2"), "does not give x, y and z"),
        (f"2\n1 {ATOM} 0 0 0.0 0.0 4.0 0.2113\n1 22 0 0 0.0 0.0 1.0 0.0\n", "HEPEVT format.*convert_example"),
        (f"E 1 1\n1 {ATOM} 0 0 0 0 0 0 4 4.0 0.21\n 0 0 0 0\n", "HEPEVT format"),
        ("CONFIG_OPT: 2 13 1 1 0 0 0\nBEAM_1: 82 208 1470\nEVENT: 1 2 1\n", "STARlight's own format.*HepMC3"),
        (b"PAR1\0\0\0", "Parquet format"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_refusal_names_the_true_cause(contents, words):
    with pytest.raises(dimusim.InputError, match=words):
        through_wall(contents)


def test_binary_formats_of_events_are_named():
    with h5py.File("in", "w") as file:
        file["init"] = file["particles"] = np.zeros(1)
    with pytest.raises(dimusim.InputError, match=r"LHEH5 format.*pylhe"):
        through_wall()
    with uproot.recreate("in") as file:
        file.mktree("hepmc3_tree", {"event_number": int})
    with pytest.raises(dimusim.InputError, match=r"HepMC3's ROOT format.*-i treeroot"):
        through_wall()
