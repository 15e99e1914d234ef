"""A damaged or mistaken input is refused by its place, and nothing is written."""

import gzip
import re
import sys

import numpy as np
import pandas as pd
import pytest
import uproot
from hypothesis import given
from hypothesis import strategies as st

import dimusim
from dimusim.events.io import compression
from event_samples import ATOM, hepmc_events, lhe_events, momenta_mev, pipe, write_hepmc, write_lhe

EVENTS = 12
STARTS = {"lhe": b"<event ", "hepmc3": b"E 1", "hepmc2": b"E 1"}


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(compression, "PIECE_BYTES", 5_000)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "whole"
    return {
        "lhe": write_lhe(path, lhe_events(EVENTS)).read_bytes(),
        **{f"hepmc{v}": write_hepmc(path, hepmc_events(EVENTS), v).read_bytes() for v in (2, 3)},
    }


def refusal(folder, contents, scenario=None, output="out.hepmc3"):
    (folder / "in").write_bytes(contents)
    (folder / output).write_text("from before")
    with pytest.raises(dimusim.InputError) as caught:
        dimusim.propagate(scenario or pipe(), folder / "in", folder / output)
    assert {path.name for path in folder.iterdir()} == {"in", output}
    assert (folder / output).read_text() == "from before"
    return str(caught.value)


def starts(files, kind):
    return [match.start() + 1 for match in re.finditer(b"\n" + STARTS[kind], files[kind])]


@pytest.mark.parametrize("kind", STARTS)
@given(event=st.integers(1, EVENTS - 1), share=st.floats(0.02, 0.99))
@pytest.mark.slow
def test_a_cut_anywhere_names_its_event(tmp_path, files, kind, event, share):
    first, stop = starts(files, kind)[event - 1 : event + 1]
    assert re.search(
        rf"in: event {event}\b", refusal(tmp_path, files[kind][: first + int(share * (stop - first))])
    )


@pytest.mark.parametrize("kind", STARTS)
@given(
    event=st.integers(1, EVENTS),
    line=st.integers(0, 7),
    harm=st.sampled_from(["lose", "repeat", "garble", "zeros", "shorten"]),
)
def test_damage_to_any_particle_names_its_event(tmp_path, files, kind, event, line, harm):
    first = starts(files, kind)[event - 1]
    found = list(re.finditer(rb"(?m)^(P| +-?\d+ [- ]\d) .*\n", files[kind][first:]))[line]
    text = found[0]
    harmed = {
        "lose": b"",
        "repeat": 2 * text,
        "garble": text.replace(b".", b"?", 1),
        "zeros": b"\0" * 9 + text[9:],
    }
    contents = (
        files[kind][: first + found.start()]
        + harmed.get(harm, text[:50] + b"\n")
        + files[kind][first + found.end() :]
    )
    assert re.search(rf"in: event {event}\b", refusal(tmp_path, contents))


@pytest.mark.parametrize("kind", STARTS)
def test_a_cut_between_events_and_a_lost_first_line(tmp_path, files, kind):
    start = starts(files, kind)[7]
    assert re.search(r"event [78]\b.*cut off", refusal(tmp_path, files[kind][:start]))
    headless = files[kind][:start] + files[kind][start:].partition(b"\n")[2]
    assert re.search(r"event [78]\b", refusal(tmp_path, headless))


@pytest.mark.parametrize("output", ["out.lhe.gz", "out.root", "out.h5"])
def test_damaged_compression(tmp_path, files, output):
    packed = gzip.compress(files["hepmc3"], compresslevel=0)
    cut = packed[: starts(files, "hepmc3")[8] + 300]
    assert "event 9: the gzip data are cut off" in refusal(tmp_path, cut, output=output)
    other_digit = packed.replace(b"7.0000", b"8.0000", 1)  # only the checksum tells
    assert re.search(r"event \d+: the gzip data are damaged", refusal(tmp_path, other_digit, output=output))


def test_a_damaged_root_file(tmp_path):
    with uproot.recreate(tmp_path / "in") as file:
        tree = file.mktree("atoms", dict.fromkeys(names := ("px_MeV", "py_MeV", "pz_MeV"), float))
        for part in np.split(momenta_mev(3000).round(), [1100]):
            tree.extend(dict(zip(names, part.T.copy(), strict=True)))
    with uproot.open(tmp_path / "in") as file:
        second_basket = file["atoms/py_MeV"].member("fBasketSeek")[1]
    whole = (tmp_path / "in").read_bytes()
    assert "cut off" in refusal(tmp_path, whole[:-200])
    middle = int(second_basket) + 500
    assert re.search(
        "events 1025 to 3000: cut off or damaged",
        refusal(tmp_path, whole[:middle] + bytes(99) + whole[middle + 99 :]),
    )


@pytest.mark.parametrize("kind", STARTS)
def test_no_such_particle_names_the_codes(tmp_path, files, kind):
    text = refusal(tmp_path, files[kind], pipe(beam={"particle": 998}))
    assert all(words in text for words in ("code 998", "22 (36x)", f"{ATOM} ("))
    assert re.search(
        rf"beam.particle is missing.*{ATOM}", refusal(tmp_path, files[kind], pipe() | {"beam": {}})
    )


@pytest.mark.parametrize("beam", [{"particle": 22}, {"atom": "pionium"}])
def test_a_mass_far_off(tmp_path, files, beam):
    assert re.search(
        r"event 1 \(numbered 100 .*has a mass of", refusal(tmp_path, files["hepmc3"], pipe(beam=beam))
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6\n", "line of headings"),
        ("px,py,pz\n1,2,3\n", "'px' has no unit"),
        ("px (kg),py (kg),pz (kg)\n1,2,3\n", "not a unit of momentum"),
        ("p_MeV,theta\n1,2\n", "no columns px, py and pz"),
        ("px_MeV,py_MeV,pz_MeV,x_mm,vx_mm\n1,2,3,4,5\n", "could be x"),
        ("px_MeV,py_MeV,pz_MeV\n", "holds no events"),
        ("px_MeV,py_MeV,pz_MeV\n" + "1,2,3\n" * 2000 + "\n1,2", "event 2001 (line 2003): it has 2 values"),
        ("px_MeV,py_MeV,pz_MeV\n1,2,3\n1,2,3,4\n", "event 2 (line 3): it has 4 values"),
        ("px_MeV;py_MeV;pz_MeV\n1;2;3\n1;2,500;3\n", "'py_MeV' is '2,500': '2,500' is ambiguous"),
        ("px_MeV;py_MeV;pz_MeV\n1;2;3\n1;2.500;3\n", 'mark under [events], as decimal = "."'),
        ("px_MeV py_MeV pz_MeV\n1 2 3\n1 nan 3\n", "event 2 (line 3): the atom's momentum is nan"),
        ("px_MeV,py_MeV,pz_MeV,pdg\n1,2,3,13\n", "It has the codes 13 (1x)"),
        ("px_MeV,py_MeV,pz_MeV,pdg\n1,2,3,1.5\n", "Give a whole number"),
        ("\x89HDF\r\n\x1a\n\0\0", "format that is not read"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistaken_table(tmp_path, text, words):
    assert words in refusal(tmp_path, text.encode())


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"momentum_mev": [1, 2, 3]}, "shape (3,)"),
        ({"momentum_mev": np.empty((0, 3))}, "N > 0"),
        ({"momentum_mev": [[1, 2, 3], [1, 2]]}, "not an array of real numbers"),
        ({"momentum_mev": [[1, 2, 3], [0, 0, 0]]}, "row 1: the atom's momentum is 0"),
        ({"momentum_gev": [[1, 2, 3]]}, "unknown array"),
        ({"momentum_mev": [[1, 2, 3]], "weight": [1, 2]}, "weight has the shape"),
        ({"momentum_mev": [[1, 2, 3]], "weight": [np.inf]}, "the weight is inf"),
        ({"momentum_mev": [[1, 2, 3]], "start_um": [[0, np.nan, 0]]}, "the atom starts at"),
        (np.ones((2, 3)), "expected a path"),
        ([], "expected a path"),
    ],
)
def test_mistaken_arrays(arrays, words):
    with pytest.raises(dimusim.InputError, match=re.escape(words)):
        dimusim.propagate(pipe(), arrays)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("layer.2.thickness", ["1 um", "2 um"], "layer.2.thickness: is a scan"),
        ("beam.angle", "3 deg", "beam.angle: each atom has its own direction"),
        ("beam.produced_in", 2, "these layers are cylinders"),
        ("beam.particle", "mu", "the atoms' code in the file"),
        ("beam.particle", [1, 1], "a code twice"),
        ("beam.particle", [1, 2], "no column pdg_id"),
        ("beam.particle", {"1": {"spinn": "para"}}, "beam.particle.1.spinn: unknown key"),
        ("beam.particle", {"1": {"initial": "9S"}}, "beam.particle.1: beam.initial"),
        ("geometry.start", "-1 mm", "radius"),
        ("geometry.shape", "spheres", "unknown shape"),
        ("monte_carlo.histories", 0, "monte_carlo.histories"),
        ("monte_carlo.keep", "2P", "monte_carlo.keep"),
        ("events.momentum_unit", "mm", "events.momentum_unit"),
    ],
)
def test_a_scenario_that_does_not_suit_events(key, value, words):
    with pytest.raises(dimusim.InputError, match=re.escape(words)):
        dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(2)}, overrides={key: value})


def test_the_output_is_checked_first(tmp_path, files):
    assert "names no format" in refusal(tmp_path, files["lhe"], output="out.txt")
    (tmp_path / "out.txt").unlink()
    assert "cannot be packed" in refusal(tmp_path, files["lhe"], output="out.root.gz")
    with pytest.raises(dimusim.InputError, match="is an input"):
        dimusim.propagate(pipe(), path := (tmp_path / "in").rename(tmp_path / "in.lhe"), path)


def test_inputs_that_one_file_cannot_hold(tmp_path, files):
    for name, contents in {**files, "other": files["lhe"].replace(b"0.65000000E+04", b"7000")}.items():
        (tmp_path / name).write_bytes(contents)
    for second, words in ("hepmc3", "other weights"), ("other", "other beams"):
        with pytest.raises(dimusim.InputError, match=f"input 2 has {words}"):
            dimusim.propagate(pipe(), [tmp_path / "lhe", tmp_path / second], tmp_path / "out.lhe")


def test_a_missing_extra_is_named_and_needed_only_where_it_is_used(tmp_path, files, monkeypatch):
    for library in ("pyhepmc", "uproot", "pylhe", "awkward"):
        monkeypatch.setitem(sys.modules, library, None)
    assert 'pip install ".[events]"' in refusal(tmp_path, files["hepmc2"], output="out.root")
    assert 'pip install ".[events]"' in refusal(tmp_path, files["lhe"], output="out.root")
    assert len(dimusim.propagate(pipe(), tmp_path / "in", tmp_path / "out.h5").atoms["n"]) == EVENTS


def test_a_result_or_a_data_frame_is_no_source(tmp_path):
    dimusim.propagate(pipe(), {"momentum_mev": momenta_mev(3)}, tmp_path / "result.h5")
    with pytest.raises(dimusim.InputError, match="is an HDF5 file"):
        dimusim.propagate(pipe(), tmp_path / "result.h5")
    with pytest.raises(dimusim.InputError, match="Give its columns as arrays"):
        dimusim.propagate(pipe(), pd.DataFrame({"px_mev": [1.0]}))
