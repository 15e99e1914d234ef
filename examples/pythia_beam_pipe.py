"""Pythia 8 makes minimum bias. dimusim lets each eta decay to gamma + dimuonium, which meets a beam pipe.

    pip install --prefer-binary ".[events]" pythia8mc
    python examples/pythia_beam_pipe.py

pythia8mc is under the GPL. This example uses it; dimusim does not.
"""

from pathlib import Path

import pyhepmc
import pythia8mc

import dimusim

ATOM, ETA, MUON = 99033003, 221, 13
SCENARIO = {
    "production": {"process": "decay", "parent": "eta", "luminosity": "1 /fb"},
    "geometry": {"world": {"radius": "30 mm", "z": ["-2 m", "2 m"]}},
    "volume": [
        {
            "name": "pipe",
            "shape": "tube",
            "radius": ["21.7 mm", "22.5 mm"],
            "z": ["-2 m", "2 m"],
            "material": "Be",
        }
    ],
    "monte_carlo": {"seed": 1, "histories": 100, "keep": "breakup"},
}


def start_pythia(*settings):
    pythia = pythia8mc.Pythia("", False)
    # Pythia must know the atom, and must leave its decay to dimusim.
    for line in ("Print:quiet = on", f"{ATOM}:new = dimuonium void 3 0 0 0.21132", *settings):
        assert pythia.readString(line), line
    assert pythia.init()
    return pythia


def generate(path, count):
    """Write inelastic events at 13.6 TeV as HepMC3. Returns their etas and their cross section in pb."""
    pythia = start_pythia(
        "SoftQCD:inelastic = on", "Beams:eCM = 13600", "Random:setSeed = on", "Random:seed = 1"
    )
    etas = 0
    with pyhepmc.open(path, "w") as file:
        for number in range(count):
            while not pythia.next():
                pass
            event, pb = as_hepmc(pythia.event, number), 1e9 * pythia.infoPython().sigmaGen()
            etas += sum(
                one.pid == ETA and ETA not in [child.pid for child in one.children] for one in event.particles
            )
            event.weights, event.cross_section = [1.0], pyhepmc.GenCrossSection()
            event.cross_section.set_cross_section(pb, 1e9 * pythia.infoPython().sigmaErr())
            file.write(event)
    return etas, pb


def as_hepmc(record, number):
    """The hadrons, and all that they decay to. The partons are left out, and one vertex stands for them."""
    entries = [record[i] for i in range(record.size())]
    kept = [i for i, one in enumerate(entries) if one.statusAbs() > 80 or one.isFinal()]
    place = {i: new for new, i in enumerate(kept, 3)}
    mothers = [(place[mother],) * 2 if (mother := entries[i].mother1()) in place else (1, 2) for i in kept]

    def columns(*names):
        return [[getattr(entries[i], name)() for i in (1, 2, *kept)] for name in names]

    event, particles = pyhepmc.GenEvent(), columns("px", "py", "pz", "e", "m", "id", "statusHepMC")
    event.from_hepevt(
        number, *particles, [(0, 0), (0, 0), *mothers], None, *columns("xProd", "yProd", "zProd", "tProd")
    )
    return event


def muon_radii_from_pyhepmc(path):
    """The radius, in mm, at which each muon starts."""
    with pyhepmc.open(path) as file:
        return [
            p.production_vertex.position.perp()
            for event in file
            for p in event.particles
            if p.abs_pid == MUON and p.parents[0].pid == ATOM
        ]


def main(folder, count=200):
    """The result, the number of atoms made as worked out by hand, and where the muons start."""
    etas, pb = generate(folder / "minimum_bias.hepmc3", count)
    out = dimusim.propagate(SCENARIO, folder / "minimum_bias.hepmc3", folder / "pipe.hepmc3")
    by_hand = (
        1e3 * pb * etas / count * 4.96e-10
    )  # 1/fb x the cross section x etas to an event x the branching ratio
    return out, by_hand, muon_radii_from_pyhepmc(folder / "pipe.hepmc3")


if __name__ == "__main__":
    out, by_hand, radii = main(Path())
    print(out.summary(["breakup", "annihilated", "survived"]))
    print(f"By hand, {by_hand:.4g} atoms are made. dimusim has {out.produced:.4g}.")
    print(
        f"The output holds {len(radii)} muons from breakup, from r = {min(radii):.3f} to {max(radii):.3f} mm."
    )
