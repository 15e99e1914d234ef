"""Volumes and GDML files, against stacks of layers and against each other."""

import numpy as np
import pytest

import dimusim
from dimusim.geometry.volumes import Volumes
from dimusim.montecarlo.trajectories import gas
from dimusim.support import limits
from helpers import ROOT, assert_close, stack

WORLD = {"radius": "1 m", "z": ["-1 m", "1 m"]}
DENSITIES = {"Be": (4, 9.0121831, 1.85), "Al": (13, 26.9815384, 2.7), "Au": (79, 196.96657, 19.3)}
PIPE = {"name": "pipe", "shape": "tube", "radius": ["2 mm", "3 mm"], "z": ["-1 cm", "1 cm"], "material": "Be"}


def gdml(slabs, before="", materials=""):
    """Boxes of (material, first z, last z) in um, in a world that ends with the last."""
    materials += "".join(
        f'<material name="{name}" Z="{z}"><D value="{density}"/><atom value="{a}"/></material>'
        for name, (z, a, density) in DENSITIES.items()
    )
    solids = "".join(
        f'<box name="b{i}" x="9e4" y="9e4" z="{b - a}" lunit="um"/>' for i, (_, a, b) in enumerate(slabs)
    )
    volumes = "".join(
        f'<volume name="v{i}"><materialref ref="{name}"/><solidref ref="b{i}"/></volume>'.replace(
            "vacuum", "G4_Galactic"
        )
        for i, (name, _, _) in enumerate(slabs)
    )
    placed = "".join(
        f'<physvol><volumeref ref="v{i}"/><position name="p{i}" z="{(a + b) / 2}" unit="um"/></physvol>'
        for i, (_, a, b) in enumerate(slabs)
    )
    return (
        f'<?xml version="1.0"?>{before}<gdml><define/><materials>{materials}</materials><solids>{solids}'
        f'<box name="w" x="1e5" y="1e5" z="{2 * slabs[-1][2]}" lunit="um"/></solids><structure>{volumes}'
        '<volume name="hall"><materialref ref="G4_Galactic"/><solidref '
        f'ref="w"/>{placed}</volume></structure><setup name="Default" version="1.0"><world '
        'ref="hall"/></setup></gdml>'
    )


@pytest.mark.parametrize("seed", range(3))
def test_layers_volumes_and_gdml_give_the_yields_of_run(seed, tmp_path):
    random = np.random.default_rng(seed)
    names = random.permutation(["Be", "vacuum", "Al", "vacuum", "Au"]).tolist()
    sizes = [int(random.integers(1, {"vacuum": 3000, "Au": 3}.get(name, 40))) for name in names]
    faces = np.cumsum([0, *sizes]).tolist()
    layers = stack(
        *((n, f"{um} um") for n, um in zip(names, sizes, strict=True)), initial="nS", n_max=5, atoms=60_000
    )
    layers["physics"]["coherence"] = seed == 2
    for layer in (one for one in layers["layer"] if one["material"] != "vacuum"):
        layer["density"] = f"{DENSITIES[layer['material']][2]} g/cm3"
    base = {key: value for key, value in layers.items() if key != "layer"}
    across = {"shape": "box", "x": ["-1 cm", "1 cm"], "y": ["-1 cm", "1 cm"]}
    volumes = [
        {key: value for key, value in one.items() if key != "thickness"}
        | across
        | {"name": f"v{i}", "z": [f"{z} um" for z in faces[i : i + 2]]}
        for i, one in enumerate(layers["layer"])
    ]
    (tmp_path / "d.gdml").write_text(gdml(list(zip(names, faces, faces[1:], strict=False))))
    result, found = dimusim.run(layers), []
    for scenario in (
        layers,
        base | {"geometry": {"world": WORLD | {"z": ["-1 m", f"{faces[-1]} um"]}}, "volume": volumes},
        base | {"geometry": {"gdml": tmp_path / "d.gdml"}},
    ):
        found.append(out := dimusim.propagate(scenario, None))
        for key in ("breakup", "annihilated", "2P", "xray:2-1"):
            assert_close(out.yields[key], result.converged[key], atol=4 * out.yields.error(key))
    for out in found[1:]:
        assert np.mean(out.atoms["outcome"] == found[0].atoms["outcome"]) > 0.999
        ended = out.atoms["outcome"] != "survived"
        assert np.all(
            out.atoms["volume"][ended]
            == np.char.add("v", (np.searchsorted(faces, out.atoms["end_um"][ended, 2]) - 1).astype(str))
        )


def test_segments_are_where_the_points_lie():
    random = np.random.default_rng(1)
    anywhere = [-np.inf, np.inf]
    bounds = np.array(
        [
            [anywhere, anywhere, [-3, 3], [1, 2]],
            [anywhere, anywhere, [3, 4], [0, 5]],
            [[2, 3], [-1, 1], [-2, 3], [0, np.inf]],
            [anywhere, anywhere, [-6, 6], [0, 6]],
        ]
    )
    start, direction = random.uniform(-4, 4, (3000, 3)), random.normal(size=(3000, 3))
    direction[:300, :2], direction[300:600, 2] = 0, 0
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    places, ends = Volumes(bounds).steps(start, direction, np.zeros(3000), 12)
    assert np.all(places[:, -1] == -1)
    for distance in np.linspace(0.01, 15, 60):
        points = start + distance * direction
        coordinates = np.column_stack([points, np.hypot(*points.T[:2])])[:, None]
        inside = np.all((bounds[..., 0] <= coordinates) & (coordinates < bounds[..., 1]), axis=2)
        found = places[np.arange(3000), (ends <= distance).sum(axis=1)]
        assert np.all(found == np.where(inside.any(axis=1), inside.argmax(axis=1), -1))


def shipped_detector(as_gdml):
    scenario = dimusim.example("detector") | {"physics": {"n_max": 4}}
    if as_gdml:
        del scenario["volume"], scenario["geometry"]["world"]
        scenario["geometry"]["gdml"] = str(ROOT / "scenarios" / "detector.gdml")
    return scenario


def test_the_shipped_detector_is_its_gdml_file(tmp_path):
    own, read = (
        dimusim.propagate(shipped_detector(one), dimusim.example_events("detector")) for one in (False, True)
    )
    assert np.mean(own.atoms["volume"] == read.atoms["volume"]) > 0.98
    for key in ("signal:pixel_pairs", "signal:displaced", "breakup"):
        assert_close(read.yields[key], own.yields[key], 0.05)
    read.save(tmp_path / "e.h5")
    assert list(dimusim.load(tmp_path / "e.h5").atoms["volume"]) == list(read.atoms["volume"])
    assert read.summary().split("volumes by their breakups")[1].split("\n")[2].split()[0] == "pipe"


@pytest.mark.parametrize("as_gdml", [False, True])
def test_neither_threads_nor_other_atoms_matter(as_gdml):
    momenta = np.random.default_rng(2).normal(size=(4000, 3)) * 8e3
    many, few = (
        dimusim.propagate(
            shipped_detector(as_gdml),
            {"momentum_mev": momenta[:count]},
            overrides={"monte_carlo.threads": threads},
        ).atoms
        for count, threads in ((4000, 2), (300, 1))
    )
    assert np.array_equal(many["end_um"][:300], few["end_um"])


def in_nitrogen(field, atoms):
    scenario = stack(
        ("N2", "60 mm"), momentum="8 GeV", initial="2S", n_max=5, atoms=atoms, physics={"coherence": True}
    )
    scenario["layer"][0] |= {"density": "1.165 mg/cm3", "magnetic_field": field}
    return dimusim.propagate(scenario, None).yields


def test_a_field_in_a_gas():
    """The values are those of thin slices of field and of dense gas in turn, by the master equation."""
    yields = in_nitrogen("2 T", 150_000)
    assert_close(yields["breakup"], 0.262, atol=0.005)
    for key, value in {"annihilated": 0.1974, "1S": 0.0277, "xray:2-1": 0.0902}.items():
        assert_close(yields[key], value, 0.01, 3 * yields.error(key))


@pytest.mark.slow
def test_thinner_slices_of_gas_change_nothing(monkeypatch):
    usual = in_nitrogen("2 T", 2_000_000)
    monkeypatch.setattr(gas, "SLICE", gas.SLICE / 4)
    fine = in_nitrogen("2 T", 2_000_000)
    for key in ("breakup", "annihilated", "1S", "xray:2-1"):
        assert_close(usual[key], fine[key], 0.005, 3 * fine.error(key))


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"radius": ["2.9 mm", "4 mm"]}, "'pipe' and 'b' overlap"),
        ({"shape": "box", "radius": None, "x": ["1.5 mm", "2 mm"], "y": ["1.5 mm", "2 mm"]}, "overlap"),
        ({"radius": ["3 mm", "2 m"]}, "out of the world"),
        ({"name": "pipe"}, "is taken"),
        ({"x": ["0 mm", "1 mm"]}, "a tube has"),
        ({"radius": ["0.3 cm", "4 mm"], "material": "Unobtainium"}, "volume.2.material"),
        ({"radius": ["0.3 cm", "4 mm"]}, None),
        ({"shape": "box", "radius": None, "x": ["-1.4 mm", "1.4 mm"], "y": ["-1.4 mm", "1.4 mm"]}, None),
    ],
)
def test_overlaps_are_refused_and_touching_is_not(other, words):
    scenario = {
        "geometry": {"world": WORLD},
        "volume": [PIPE, PIPE | {"name": "b"} | other],
        "physics": {"n_max": 2},
    }
    if words is None:
        assert len(dimusim.propagate(scenario, {"momentum_mev": [[1e3, 0, 0]]}).atoms["volume"]) == 1
    else:
        with pytest.raises(dimusim.InputError, match=words):
            dimusim.propagate(scenario, {"momentum_mev": [[1e3, 0, 0]]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gdml([("Nothing", 0, 10)]), "Nothing"),
        (gdml([("Be", 0, 10)])[:-20], "not valid XML"),
        (
            gdml([("Be", 0, 10)], '<!DOCTYPE gdml [<!ENTITY m SYSTEM "nowhere://host/m.xml">]>', "&m;"),
            "nothing is fetched",
        ),
        (gdml([("Be", 0, 10)], '<!DOCTYPE gdml SYSTEM "nowhere://host/m.dtd">'), "nothing is fetched"),
        ("<html/>", "Geant4 cannot read"),
    ],
    ids=range(5),
)
def test_a_bad_gdml_file_gives_status_2(text, words, tmp_path, cli):
    (tmp_path / "d.gdml").write_text(text)
    (tmp_path / "s.toml").write_text('geometry.gdml = "d.gdml"')
    status, _, error = cli("check", "s.toml")
    assert status == 2
    assert words in error


def test_check_lists_isotopes_and_radiation_lengths(tmp_path, cli):
    (tmp_path / "m.xml").write_text(
        '<isotope name="D" Z="1" N="2"><atom value="2.0141"/></isotope><element name="De"><fraction n="1" '
        'ref="D"/></element><material name="liquid"><D value="0.169"/><fraction n="1" ref="De"/></material>'
    )
    (tmp_path / "d.gdml").write_text(
        gdml([("liquid", 0, 74_500)], '<!DOCTYPE gdml [<!ENTITY m SYSTEM "m.xml">]>', "&m;")
    )
    (tmp_path / "s.toml").write_text('geometry.gdml = "d.gdml"')
    rows = {line.split()[0]: line.split() for line in cli("check", "s.toml")[1].splitlines() if line}
    assert rows["liquid"][1] == "D"
    assert_close(float(rows["along"][2]), 100 * 7.45 * 0.169 / 125.98, 0.01)  # the Particle Data Group's X0


def test_atoms_that_the_geometry_loses_are_counted(monkeypatch):
    scenario = {
        "geometry": {"world": WORLD},
        "volume": [PIPE | {"material": "vacuum"}],
        "physics": {"n_max": 2},
    }
    monkeypatch.setattr(limits, "SEGMENTS", 1)
    out = dimusim.propagate(
        scenario, {"momentum_mev": [[1e9, 0, 0]] * 3, "start_um": [[0, 0, 0], [0, 0, 0], [0, 0, 2e6]]}
    )
    assert any(text.startswith("3 atoms start outside the world, or got stuck") for text in out.warnings)


def test_an_endless_stack_warns_of_far_breakups():
    scenario = stack(("Be", "1 mm"), n_max=2) | {"geometry": {"shape": "cylinders", "start": "20 mm"}}
    warnings = [
        dimusim.propagate(scenario, {"momentum_mev": [[1e4, 0, pz]] * 200}).warnings for pz in (1e4, 1e6)
    ]
    assert [any("have no end" in text for text in one) for one in warnings] == [False, True]
