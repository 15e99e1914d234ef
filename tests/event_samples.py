"""Small event files for the tests. HepMC ones are written by pyhepmc, Les Houches ones as generators do."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyhepmc

ATOM = 99033003
MASS_MEV = 2 * 105.6583755


def stack(*layers, shape="planes", start="0 um", beam=None, physics=None, **monte_carlo):
    """A scenario for `propagate`. Other keywords go to its Monte Carlo."""
    return {
        "beam": {"particle": ATOM} | (beam or {}),
        "geometry": {"shape": shape, "start": start},
        "layer": [{"material": material, "thickness": size} for material, size in layers],
        "physics": {"n_max": 4} | (physics or {}),
        "monte_carlo": {"seed": 1} | monte_carlo,
    }


def pipe(**settings):
    """Atoms of a few GeV break up, annihilate and survive in it, each often."""
    return stack(("vacuum", "2 mm"), ("Al", "60 um"), shape="cylinders", **settings)


def momenta_mev(count, seed=0):
    return np.random.default_rng(seed).normal(0, 1500, (count, 3))


def four(momentum, mass):
    return pyhepmc.FourVector(*momentum, np.hypot(np.linalg.norm(momentum), mass))


def particle(momentum, mass, code, status=1):
    made = pyhepmc.GenParticle(four(momentum, mass), code, status)
    made.generated_mass = mass
    return made


def vertex(event, incoming, outgoing, position=(0, 0, 0, 0)):
    made = pyhepmc.GenVertex(pyhepmc.FourVector(*position))
    for one in incoming:
        made.add_particle_in(one)
    for one in outgoing:
        made.add_particle_out(one)
    event.add_vertex(made)
    return made


def hepmc_events(count, *, mev_per_unit=1e3, um_per_unit=1e3, is_decayed=False, mass_mev=210.0):
    """p p -> eta + pi, eta -> gamma + atom, the atom recoils, the pion decays. Event i is at z = i um."""
    run = pyhepmc.GenRunInfo()
    run.weight_names = ["nominal", "up"]
    run.tools = [("generator", "1.0", "two\nlines")]
    run.attributes["card"] = "a = 1"
    units = pyhepmc.Units.GEV if mev_per_unit == 1e3 else pyhepmc.Units.MEV
    lengths = pyhepmc.Units.MM if um_per_unit == 1e3 else pyhepmc.Units.CM
    for i, momentum in enumerate(momenta_mev(count) / mev_per_unit):
        event, mass = pyhepmc.GenEvent(run, units, lengths), mass_mev / mev_per_unit
        event.event_number, event.weights = 100 + i, [(-1) ** (i % 5 == 0) * (1 + i % 3), 7.0]
        beams = [particle((0, 0, z), 0.9, 2212, 4) for z in (50, -50)]
        eta, pion = particle(2 * momentum, 0.5, 221, 2), particle(-2 * momentum, 0.1, 111, 2)
        first, atom = particle(0.9 * momentum, mass, ATOM, 44), particle(momentum, mass, ATOM, 1 + is_decayed)
        vertex(event, beams, [eta, pion], (10 / um_per_unit, 0, i / um_per_unit, 0.25))
        vertex(event, [eta], [particle(momentum, 0, 22), first])
        vertex(event, [first], [atom])
        if is_decayed:
            electron = particle(momentum / 2, 0, 11, 2)
            vertex(event, [atom], [electron, particle(momentum / 2, 0, -11)], (1, 1, 1, 2))
            vertex(event, [electron], [particle(momentum / 4, 0, code) for code in (11, 22)])
            electron.attributes["gone"] = "with it"
        photons = [particle(-momentum, 0, 22) for _ in range(2)]
        last = vertex(event, [pion], photons, (3, 2, 1, 4))
        event.attributes["note"] = f"event {i}"
        photons[1].attributes["tag"] = "photon"
        last.attributes["tag"] = "vertex"
        yield event


def write_hepmc(path, events, version=3):
    with pyhepmc.open(path, "w", format=f"hepmc{version}") as file:
        for event in events:
            file.write(event)
    return path


def read_hepmc(path):
    with pyhepmc.open(path) as file:
        return list(file)


LHE_HEADER = """<LesHouchesEvents version="3.0">
<!-- made by hand, with <event> in a comment and a µ -->
<header>
<initrwgt>
<weightgroup name="scale"><weight id="up"> muR=2 </weight></weightgroup>
</initrwgt>
</header>
<init>
  2212  2212  0.65000000E+04  0.65000000E+04 -1 -1 -1 -1 -3 1
  0.12E+02 0.3E+00 1.0 66
<generator name="none" version="0"> text </generator>
</init>
"""


def lhe_line(code, status, mothers, momentum, mass, lifetime=0.0, colours=(0, 0)):
    numbers = " ".join(
        f"{x:.14E}" for x in (*momentum, np.hypot(np.linalg.norm(momentum), mass), mass, lifetime)
    )
    return (
        f"  {code:9d} {status:2d} {mothers[0]} {mothers[1]} {colours[0]} {colours[1]} {numbers} 9.".replace(
            "-0.", "-."
        )
    )


def lhe_event(lines, weight=1.0):
    first = f" {len(lines)} 66 {weight:.6E} 0.91188000E+02 0.75E-02 0.118"
    rest = f"#pdf 21 21 0.1 0.2 91.0 0.5 0.5\n<rwgt>\n<wgt id='up'> {2 * weight:.4E} </wgt>\n</rwgt>"
    rest += "\n<weights> 4.0 </weights>"
    return "\n".join(
        ['<event npLO=" -1 ">', first, *lines, rest, '<scales muf="9"> text </scales>', "</event>\n"]
    )


def lhe_events(count, *, is_decayed=False, meson_lifetime_mm=0.0):
    """g g -> eta + pi, eta -> gamma + atom, and the pion decays last."""
    for i, momentum in enumerate(momenta_mev(count) / 1e3):
        lines = [
            lhe_line(21, -1, (0, 0), (0, 0, 50), 0, colours=(501, 502)),
            lhe_line(21, -1, (0, 0), (0, 0, -50), 0, colours=(502, 501)),
            lhe_line(221, 2, (1, 2), 2 * momentum, 0.5, meson_lifetime_mm),
            lhe_line(22, 1, (3, 3), momentum, 0),
            lhe_line(ATOM, 1 + is_decayed, (3, 0), momentum, 0.213, 0.5),
            *(lhe_line(code, 1, (5, 5), momentum / 2, 0) for code in (11, -11) if is_decayed),
        ]
        lines.append(lhe_line(111, 2, (1, 2), -2 * momentum, 0.135))
        lines += [lhe_line(22, 1, (len(lines),) * 2, -momentum, 0)] * 2
        yield lhe_event(lines, (-1) ** (i % 5 == 0))


def lhe_as_xml(path):
    """Up to its closing tag: some generators write more after that."""
    text = Path(path).read_bytes()
    return ElementTree.fromstring(text[: text.index(b"</LesHouchesEvents>")] + b"</LesHouchesEvents>")


def write_lhe(path, events):
    path.write_text(LHE_HEADER + "".join(events) + "</LesHouchesEvents>\n# exit values 1 2\n", "utf-8")
    return path
