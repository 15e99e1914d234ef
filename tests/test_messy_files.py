import codecs

import pytest

import dimusim
from dimusim.scenario.source import read_source
from helpers import SMALL_TOML, foil

SPECTRUM = "low (MeV),high (MeV),weight\n700.5,750,1.5\n750,800,4\n850,900.25,2\n"
FORM_FACTOR = "q (1/Å),f\n0,13\n1.5,11.2\n3,8.9\n6,5.7\n12,2.3\n24,0.9\n48,0.1\n"
SAVINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows code page and line ends": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n  \n")).encode(),
}
TABLE_EDITS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda text: "".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) + "\n"
        for line in text.splitlines()
    ),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "a title": lambda text: "Run 17, second attempt\n\n" + text,
    "empty cells": lambda text: text.replace("\n", ",,\n") + ",,,\n",
    "a column of notes": lambda text: text.replace("\n", ",checked\n"),
    "an empty first column": lambda text: "".join(f",{line}\n" for line in text.splitlines()),
    "capitals": str.upper,
    "a comment": lambda text: "# made by hand\n" + text + "# the end\n",
}


def resolved(scenario):
    return read_source(scenario).parse().resolved()


def with_table(path, text):
    if text is SPECTRUM:
        return resolved(foil(momentum={"file": path}))
    return resolved(foil(physics={"screening": {"file": path}}))


@pytest.mark.parametrize("saving", SAVINGS)
def test_scenarios_in_any_encoding(tmp_path, saving):
    clean, messy = tmp_path / "clean.toml", tmp_path / "messy.toml"
    clean.write_text(SMALL_TOML)
    messy.write_bytes(SAVINGS[saving](SMALL_TOML.replace(" um", " µm")))
    assert resolved(messy) == resolved(clean)


@pytest.mark.parametrize("text", [SPECTRUM, FORM_FACTOR], ids=["spectrum", "form factor"])
@pytest.mark.parametrize("change", [*SAVINGS, *TABLE_EDITS])
def test_tables_as_people_save_them(tmp_path, text, change):
    clean, messy = tmp_path / "clean.csv", tmp_path / "messy.csv"
    clean.write_bytes(text.encode())
    messy.write_bytes(SAVINGS[change](text) if change in SAVINGS else TABLE_EDITS[change](text).encode())
    assert with_table(messy, text) == with_table(clean, text)


@pytest.mark.parametrize(
    "thickness",
    [
        "20um",
        "20 µm",
        "20 μm",
        "20 micron",
        "20 Microns",
        "20 UM",
        "0,02 mm",
        "2e4 nm",
        "20 000 nm",
        " 20.0  um ",
        "20 micrometers",
    ],
)
def test_spellings_of_a_length(thickness):
    assert resolved(foil(thickness=thickness)) == resolved(foil(thickness="20 um"))


@pytest.mark.parametrize("atoms", ["1e6", 1e6, "1_000_000", "1,000,000", "1000000"])
def test_spellings_of_a_count(atoms):
    assert resolved(foil(atoms=atoms)) == resolved(foil(atoms=1_000_000))


def test_other_letter_case():
    shouted = {
        "Beam": {"MOMENTUM": "0.788 gev/C", "Spin": "Para", "initial": "2p+1", "Atom": "DIMUONIUM"},
        "LAYER": {"Material": "al", "Thickness": "20 um"},
        "Physics": {"N_max": 6, "screening": "Thomas-Fermi", "Model": "Born", "target_electrons": "False"},
        "Monte_Carlo": {"Atoms": 0, "Seed": 1},
    }
    assert resolved(shouted) == resolved(
        foil(spin="para", initial="2P+1", physics={"screening": "thomas-fermi"})
    )


def test_bin_centres_and_gaps(tmp_path):
    (tmp_path / "p.csv").write_text("counts,p\n,GeV\n5,0.8\n1,0.7\n2,0.9\n")
    momentum = resolved(foil(momentum={"file": tmp_path / "p.csv"}))["beam"]["momentum"]
    assert momentum == {"edges": [650, 750, 850, 950], "weights": [1, 5, 2], "unit": "MeV/c"}
    (tmp_path / "p.csv").write_text(SPECTRUM)
    assert with_table(tmp_path / "p.csv", SPECTRUM)["beam"]["momentum"]["weights"] == [1.5, 4, 0, 2]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("p (MeV);weight\n700;1,000\n800;2,000\n", "line 2: '1,000' is ambiguous"),
        ("p,weight\n700,1\n800,2\n", "no unit"),
        ("p (MeV),weight\n700,1\n800,nan\n", "line 3: 'nan' is not finite"),
        ("p (MeV),weight\n700,1\n800,-2\n", "line 3: the weight is negative"),
        ("p (MeV),weight\n7OO,1\n800,2\n900,3\n", "line 2: '7OO' is not a number"),
        ("p (MeV),weight\n700,1\n#VALUE!,2\n900,3\n", "line 3: '#VALUE!' is not a number"),
        ("p (MeV),weight\n700,1\n800,2,5\n900,3\n", "line 3: 3 values"),
        ("p (MeV),weight\n700,1\n800\n", "line 3: 1 values"),
        ("low (MeV),high (MeV),w\n700,800,1\n750,900,1\n", "line 3: the bin is empty, negative or overlaps"),
        ("energy (MeV),weight\n700,1\n800,2\n", "a column is headed as an energy"),
        ("", "no row of numbers"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(
        dimusim.InputError, match=f"beam.momentum: .*p.csv: {words}|p.csv: column 1 has {words}"
    ):
        resolved(foil(momentum={"file": tmp_path / "p.csv"}))


def test_paths_are_relative_to_the_scenario(cli, tmp_path):
    (tmp_path / "study" / "in").mkdir(parents=True)
    (tmp_path / "study" / "in" / "p.csv").write_text(SPECTRUM)
    dimusim.build_database("Al", tmp_path / "study" / "t.h5", n_max=6)
    text = SMALL_TOML.replace('"788 MeV"', r"{ file = 'in\p.csv' }").replace(
        "n_max = 6", 'n_max = 6\ndatabase = "t.h5"'
    )
    (tmp_path / "study" / "s.toml").write_text(text)
    assert "histogram from 700.5 to 900.25" in cli("run", "study/s.toml").out
