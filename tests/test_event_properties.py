"""Any event that is accepted comes out whole in any format, and any damage ends in a refusal or a result."""

import tempfile
from pathlib import Path

import numpy as np
import pylhe
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dimusim
from event_samples import (
    ATOM,
    hepmc_events,
    lhe_as_xml,
    lhe_event,
    lhe_events,
    lhe_line,
    momenta_mev,
    pipe,
    read_hepmc,
    write_hepmc,
    write_lhe,
)
from helpers import assert_close

# (is an atom, its mother as a share of the particles before it or None, whether its mother's decay is
# displaced)
PARTICLES = st.lists(
    st.tuples(st.booleans(), st.none() | st.floats(0, 0.99), st.booleans()), min_size=1, max_size=7
)
WEIGHTS = st.floats(-9, 9).filter(lambda weight: abs(weight) > 1e-3)


def forest(shape):
    """(code, mother from 1 or 0, momentum, c tau) of each particle.

    The last is an atom, and no atom has daughters.
    """
    particles = []
    for i, (is_atom, share, is_displaced) in enumerate(shape):
        others = [number for number, one in enumerate(particles, 1) if one[0] != ATOM]
        mother = others[int(share * len(others))] if others and share is not None else 0
        code = ATOM if is_atom or i == len(shape) - 1 else 1000 + i
        particles.append((code, mother, momenta_mev(1, i)[0] / 1e3, 0.01 * is_displaced))
    return particles


def starts_mm(particles):
    starts = []
    for _, mother, _, _ in particles:
        _, _, momentum, lifetime = particles[mother - 1]
        starts.append(starts[mother - 1] + lifetime * momentum / 0.2113 if mother else np.zeros(3))
    return starts


def as_input(particles, weight, note, kind, path):
    mothers = {one[1] for one in particles}
    status = [1 + (i in mothers) for i in range(1, len(particles) + 1)]
    if kind == "lhe":
        lines = [
            lhe_line(c, s, (m, m), p, 0.2113, t) for (c, m, p, t), s in zip(particles, status, strict=True)
        ]
        return write_lhe(path, [lhe_event(lines, weight)]), float(f"{weight:.6E}")
    lines, vertices = [], {}
    for i, ((code, mother, momentum, _), start) in enumerate(
        zip(particles, starts_mm(particles), strict=True), 1
    ):
        if mother and mother not in vertices:
            vertices[mother] = -1 - len(vertices)
            lines.append(f"V {vertices[mother]} 0 [{mother}] @ {' '.join(map(str, start))} 0")
        numbers = " ".join(map(str, [*momentum, np.hypot(np.linalg.norm(momentum), 0.2113), 0.2113]))
        lines.append(f"P {i} {vertices.get(mother, 0)} {code} {numbers} {status[i - 1]}")
    head = ["HepMC::Version 3.02.05", "HepMC::Asciiv3-START_EVENT_LISTING", "W Default"]
    head += [f"E 1 {len(vertices)} {len(particles)}", "U GEV MM", f"W {weight!r}", f"A 0 note x{note}"]
    path.write_text("\n".join([*head, *lines, "HepMC::Asciiv3-END_EVENT_LISTING", ""]), "utf-8")
    return path, weight


def finals_and_weight(path):
    """(code, px, x, y, z) of each final particle, by an independent reader."""
    if path.suffix != ".lhe":
        (event,) = read_hepmc(path)
        finals = [one for one in event.particles if one.status == 1]
        return [
            (p.pid, p.momentum.x, *list(p.production_vertex.position)[:3]) for p in finals
        ], event.weights[0]
    lhe_as_xml(path)
    (event,) = pylhe.LHEFile.fromfile(path).events
    starts = []
    for particle in event.particles:
        mother = event.particles[particle.mother1 - 1]
        flight = mother.lifetime * np.array([mother.px, mother.py, mother.pz]) / (mother.m or 1)
        starts.append(starts[particle.mother1 - 1] + flight if particle.mother1 else np.zeros(3))
    finals = [(p.id, p.px, *start) for p, start in zip(event.particles, starts, strict=True) if p.status == 1]
    return finals, event.eventinfo.weight


@settings(max_examples=120)
@given(
    shape=PARTICLES,
    weight=WEIGHTS,
    note=st.text(st.characters(codec="utf-8", exclude_characters="\0\n\r"), max_size=8),
    kind=st.sampled_from(["lhe", "hepmc3"]),
    output=st.sampled_from(["out.lhe", "out.hepmc3", "out.hepmc2"]),
    layout=st.sampled_from(["daughters", "primaries"]),
    goes_through_hepmc2=st.booleans(),
)
def test_every_final_particle_weight_and_vertex_arrives(
    shape, weight, note, kind, output, layout, goes_through_hepmc2
):
    particles = forest(shape)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, weight = as_input(particles, weight, note, kind, folder / "in")
        if goes_through_hepmc2:  # whose decays are then replaced
            dimusim.propagate(pipe(seed=2), source, source := folder / "in.hepmc2")
        out = dimusim.propagate(pipe() | {"events": {"layout": layout}}, source, folder / output)
        found, found_weight = finals_and_weight(folder / output)

    mothers, starts = {one[1] for one in particles}, starts_mm(particles)
    expected = [
        (code, momentum[0], *starts[i])
        for i, (code, _, momentum, _) in enumerate(particles)
        if code != ATOM and i + 1 not in mothers
    ]
    atoms, products = out.atoms, out.products
    assert len(atoms["n"]) == sum(one[0] == ATOM for one in particles)
    expected += np.column_stack(
        [products["pdg_id"], products["four_momentum_mev"][:, 0] / 1e3, products["vertex_um"] / 1e3]
    ).tolist()
    if layout == "daughters":
        survivors = np.column_stack(
            [atoms["pdg_id"], atoms["momentum_mev"][:, 0] / 1e3, atoms["start_um"] / 1e3]
        )
        expected += survivors[atoms["outcome"] == "survived"].tolist()
    assert_close(sorted(map(list, found)), sorted(map(list, expected)), 1e-9, 1e-11)
    is_in_pb = output == "out.lhe" and out.sample.cross_section_pb and source.suffix
    assert_close(found_weight, out.sample.cross_section_pb if is_in_pb else weight, rtol=1e-12)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    path = tmp_path_factory.mktemp("events") / "whole"
    rows = "".join(
        f"{i // 2},{ATOM},1,{x},{y},{z},a b\n" for i, (x, y, z) in enumerate(momenta_mev(4).round(1))
    )
    return [
        write_lhe(path, lhe_events(2, is_decayed=True)).read_bytes(),
        *(write_hepmc(path, hepmc_events(2, is_decayed=True), version).read_bytes() for version in (2, 3)),
        f"event,pdg,status,px_MeV,py_MeV,pz_MeV,note\n{rows}".encode(),
    ]


WORDS = [
    b"",
    b"0",
    b"1",
    b"-1",
    b"2",
    b"-2",
    b"7",
    b"-9",
    b"99999999999",
    b"1e999",
    b"nan",
    b"x",
    b"\n",
    b"<",
    b"\xff",
    b"[]",
    b"+1",
    b"01",
    b"-0",
    b"1.5",
]


def damaged(contents, random):
    lines = contents.split(b"\n")
    for _ in range(random.integers(1, 3)):
        i, j = random.integers(len(lines), size=2)
        harm, words = random.integers(8), lines[i].split(b" ")
        if harm == 0:
            del lines[i]
        elif harm == 1:
            lines.insert(i, lines[j])
        elif harm == 2:
            lines[i] = lines[i][: random.integers(len(lines[i]) + 1)]
        else:
            words = words if len(words) > 2 else lines[i].split(b",")
            words[random.choice([k for k, word in enumerate(words) if word] or [0])] = WORDS[
                random.integers(len(WORDS))
            ]
            lines[i] = (b" " if lines[i].count(b" ") > 1 else b",").join(words)
    return b"\n".join(lines)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 7))])
def test_damage_ends_in_a_refusal_or_in_a_whole_output(tmp_path, whole_files, seed):
    random, outcomes = np.random.default_rng(seed), set()
    for trial in range(300):
        (tmp_path / "in").write_bytes(damaged(whole_files[trial % 4], random))
        output = tmp_path / ["out.hepmc3", "out.hepmc2", "out.lhe", "out.h5", "out.hepmc3"][trial % 5]
        scenario = pipe(keep="breakup" if trial % 7 == 0 else "all", physics={"n_max": 1})
        try:
            out = dimusim.propagate(
                scenario | {"events": {"layout": ["daughters", "primaries"][trial % 3 == 0]}},
                tmp_path / "in",
                output,
            )
        except dimusim.InputError as error:
            outcomes.add(str(error).startswith(str(tmp_path / "in")))
            continue
        assert np.isfinite(out.products["four_momentum_mev"]).all()
        if "hepmc" in output.name:
            assert output.read_bytes().count(b"\nE ") == out.inputs[0].events_written
        if "hepmc" in output.name and trial % 3 and out.keep == "all":
            assert len(dimusim.propagate(scenario, output).atoms["n"]) == len(out.atoms["n"])
        outcomes.add(None)
    assert outcomes == {True, None}
