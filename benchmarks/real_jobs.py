"""The jobs that an experiment runs, each against a plainer one in the same run.

python benchmarks/real_jobs.py [PART ...]      # the parts are listed at the end of this file
"""

import compileall
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import dimusim
from common import aluminium, median_times, report, scan
from dimusim.explore import jobs
from dimusim.explore.worker import Worker
from dimusim.matter.elements import symbol
from dimusim.scenario.source import read_source

warnings.simplefilter("ignore", dimusim.ModelWarning)
ROOT = Path(__file__).parents[1]
YARDSTICK = "fc8b861"  # release 1.1.0
WORLD = {"radius": "1 m", "z": ["-50 m", "50 m"]}
PIPE_MM = [("vacuum", 21.7), ("Be", 0.8), ("vacuum", 6.5), ("Si", 0.3)]
MIXED_MM = [
    ("vacuum", 2),
    ("Be", 0.1),
    ("air", 5),
    ("Kapton", 0.05),
    ("Si", 0.03),
    ("Cu", 0.005),
    ("stainless steel", 0.005),
    ("Au", 0.001),
]
ELEMENTS = [symbol(z) for z in (1, 3, 4, 5, 6, 7, 8, 9, 12, 13, 14, 18, 22, 24, 26, 28, 29, 50, 74, 82)]


def collider_atoms(count, mean_pt_mev=5e3):
    random = np.random.default_rng(1)
    pt, eta, phi = (
        80 + random.gamma(2, mean_pt_mev / 2, count),
        random.uniform(-2.5, 2.5, count),
        random.uniform(0, 7, count),
    )
    return {"momentum_mev": pt[:, None] * np.column_stack([np.cos(phi), np.sin(phi), np.sinh(eta)])}


def as_layers(layers_mm, **more):
    layers = [{"material": name, "thickness": f"{mm} mm"} for name, mm in layers_mm]
    return {"beam": {"initial": "nS"}, "geometry": {"shape": "cylinders"}, "layer": layers, **more}


def as_volumes(layers_mm, **more):
    faces = np.cumsum([0, *(mm for _, mm in layers_mm)])
    volumes = [
        {
            "name": f"v{i}",
            "shape": "tube",
            "radius": [f"{r} mm" for r in faces[i : i + 2]],
            "z": WORLD["z"],
            "material": name,
        }
        for i, (name, _) in enumerate(layers_mm)
    ]
    return {
        "beam": {"initial": "nS"},
        "geometry": {"world": WORLD | {"radius": f"{faces[-1]} mm"}},
        "volume": volumes,
        **more,
    }


def ratio(name, job, against, target, repeats=3):
    times = median_times({"job": job, "against": against}, repeats)
    report(name, f"x {times['job'] / times['against']:.2f}", f"target: {target}; {times['job']:.2f} s")


def in_own_process(call):
    """The time and the peak memory in GB of a process that makes this call, with its cache filled."""
    peak = "open('/proc/self/status').read().split('VmHWM:')[1].split()[0]"
    script = f"from real_jobs import *\n{call}\nprint({peak})"
    for _ in range(2):
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=Path(__file__).parent, capture_output=True, check=True
        )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1e6


def production():
    signals = {
        "a": {"key": "annihilated", "layers": "vacuum"},
        "b": {"key": "annihilated", "z": ["15 mm", "100 mm"]},
        "c": {"key": "xray:2-1", "z": ["1 mm", "9 mm"], "behind": 1},
    }
    foil = aluminium(scan(), produced_in=1)
    foil["layer"].append({"material": "vacuum", "thickness": "100 mm"})
    lithium = dimusim.example("lithium-events") | {"physics": {}, "signal": {}}
    bare = lithium | {
        "production": None,
        "beam": {"energy": "43.7 GeV", "initial": "nS", "produced_in": "all"},
    }
    for name, plain, whole in (
        ("a scan", foil, foil | {"production": {"particles": 1e18, "cross_section": "1 pb"}}),
        ("positrons on ten foils", bare, lithium),
    ):
        whole = whole | {"signal": signals}
        ratio(
            f"production and three signals: {name}",
            lambda w=whole: dimusim.run(w),
            lambda p=plain: dimusim.run(p),
            1.5,
        )


def detectors():
    atoms = collider_atoms(300_000)

    def flight(scenario):
        return lambda: dimusim.propagate(scenario, atoms)

    ratio("volumes against layers", flight(as_volumes(PIPE_MM)), flight(as_layers(PIPE_MM)), 1.5)
    in_field = as_layers(PIPE_MM, physics={"preset": "full"})
    for layer in in_field["layer"][::2]:
        layer["magnetic_field"] = ["0 T", "0 T", "3.8 T"]
    ratio(
        "the collider's stack, with its solenoid against without",
        flight(in_field),
        flight(as_layers(PIPE_MM, physics={"preset": "full"})),
        2.5,
        7,
    )
    read = {"beam": {"initial": "nS"}, "geometry": {"gdml": ROOT / "scenarios" / "detector.gdml"}}
    navigator, out = read_source(read).parse(needs_momentum=False).detector.navigator, flight(read)().atoms
    direction = atoms["momentum_mev"] / np.linalg.norm(atoms["momentum_mev"], axis=1, keepdims=True)
    ends_um = navigator.steps(0 * direction, direction, np.zeros(len(direction)), 12)[1]
    reached = 1 + np.sum(ends_um < (1 - 1e-9) * np.linalg.norm(out["end_um"], axis=1, keepdims=True), axis=1)

    def bare():
        for count in np.unique(reached).tolist():
            own = direction[reached == count]
            navigator.steps(0 * own, own, np.zeros(len(own)), count)

    times = median_times({"gdml": flight(read), "bare": bare, "layers": flight(as_layers(PIPE_MM))}, 2)
    report(
        "GDML against twice its navigator plus the layers",
        f"x {times['gdml'] / (2 * times['bare'] + times['layers']):.2f}",
        "target: 1",
    )


def field_in_solids():
    """No speed: what it costs to leave the field out, for atoms that are all excited."""
    atoms = {"momentum_mev": np.tile([2e4, 0, 0], (200_000, 1))}
    for material, mm in (("Be", 0.8), ("Si", 0.1)):
        scenario = as_volumes([(material, mm)], physics={"n_max": 6}, monte_carlo={"seed": 1})
        scenario["beam"], scenario["geometry"]["magnetic_field"] = {"initial": "2S"}, ["0 T", "0 T", "3.8 T"]
        without = dimusim.propagate(scenario, atoms).yields
        with mock.patch("dimusim.scenario.layers.DENSEST_IN_FIELD_G_CM3", 1e3):
            whole = dimusim.propagate(scenario, atoms).yields
        for key in ("breakup", "annihilated", "1S", "n=2"):
            report(
                f"{key} in {mm} mm of {material}, without the field",
                f"{without[key]:.5f}",
                f"with it {whole[key]:.5f} +- {whole.error(key):.5f}",
            )


def whole_events():
    atoms, plain = collider_atoms(500_000, 2e4), as_layers(PIPE_MM)
    etas = {"momentum_mev": 1.7 * atoms["momentum_mev"]}
    whole = plain | {
        "production": {"process": "decay", "parent": "eta"},
        "products": {"photons": True, "scattering": True},
    }
    ratio(
        "decays, polarisation, X-rays and scattering",
        lambda: dimusim.propagate(whole, etas),
        lambda: dimusim.propagate(plain, atoms),
        2,
    )


def with_volumes(count):
    shells = [("vacuum", 200 / count), ("Si", 0.6 / count)] * (count // 2)
    dimusim.propagate(as_volumes(shells), collider_atoms(200_000))


def with_materials(count):
    """Mixtures of three of twenty elements."""
    random = np.random.default_rng(1)
    mixtures = [
        dict(zip(random.choice(ELEMENTS, 3, replace=False).tolist(), (0.5, 0.3, 0.2), strict=True))
        for _ in range(count)
    ]
    scenario = as_volumes([(one, 0.002) for one in mixtures], physics={"preset": "full"})
    scenario["monte_carlo"] = {"seed": 1}  # so that the second run needs the same tables
    for volume in scenario["volume"]:
        volume["density"] = "0.5 g/cm3"
    dimusim.propagate(scenario, collider_atoms(20_000))


def with_signals(count):
    signals = {f"s{i}": {"key": "annihilated", "z": [f"{i} mm", "inf"]} for i in range(count)}
    dimusim.propagate(as_layers(PIPE_MM, signal=signals), collider_atoms(1_000_000))


def with_parents(count):
    kinds = [
        {"pdg_id": 9000001 + 10 * i, "mass": "1 GeV", "recoil": 22, "recoil_mass": 0, "branching": 1e-9}
        for i in range(count)
    ]
    rows = collider_atoms(1_000_000) | {"pdg_id": 9000001 + 10 * (np.arange(1_000_000) % count)}
    dimusim.propagate(as_layers(PIPE_MM, production={"process": "decay", "parent": kinds}), rows)


def with_events(count):
    """Whole ones, in a detector's volumes."""
    products = {"photons": True, "scattering": True}
    scenario = as_volumes(PIPE_MM, production={"process": "decay", "parent": "eta"}, products=products)
    dimusim.propagate(scenario, collider_atoms(count))


def growth():
    usual = {"volumes": 40, "signals": 3, "parents": 2, "events": 300_000, "materials": 20}
    for name, count in usual.items():
        (time_s, gb), (more_s, more_gb) = (in_own_process(f"with_{name}({k * count})") for k in (1, 10))
        details = f"target: 10; {time_s:.1f} -> {more_s:.1f} s, {gb:.2f} -> {more_gb:.2f} GB"
        report(f"{name}, {count:,} -> {10 * count:,}", f"time x {more_s / time_s:.1f}", details)


def soft_spectrum():
    default, full = (
        in_own_process(
            f"dimusim.propagate(as_layers(MIXED_MM, physics={physics}), collider_atoms(200_000, 420))"
        )
        for physics in ({}, {"preset": "full"})
    )
    report("seven materials: full against default", f"x {full[0] / default[0]:.1f}", "target: 5")
    report("    peak memory", f"{full[1]:.2f} GB", "target: 1.2")


def commands():
    """Against the demo of a fixed release, so that a quicker demo moves no other ratio."""

    def command(*words, root=ROOT, **environment):
        environment = os.environ | environment | {"PYTHONPATH": str(root)}
        call = [sys.executable, "-m", "dimusim", *map(str, words)]
        subprocess.run(call, cwd=root / "scenarios", env=environment, capture_output=True, check=True)

    def from_empty_cache(*words):
        with tempfile.TemporaryDirectory() as cache:
            command(*words, DIMUSIM_CACHE=cache)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", YARDSTICK], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=folder, check=True)
        compileall.compile_dir(folder / "dimusim", quiet=1)
        demo = "run", "aluminium.toml"
        readme = "propagate", "collider.toml", "collider.hepmc3", "-o", folder / "out.hepmc3"
        best_foils = "optimize", "lithium-events.toml", "--maximize", "signal:gaps"
        targets = {
            "today's demo": (partial(command, *demo), 1),
            "the README's propagate": (partial(command, *readme), 1.5),
            "the same, from an empty cache": (partial(from_empty_cache, *readme), 6),
            "optimize of ten lithium foils": (partial(command, *best_foils), 4),
        }
        timed = {name: job for name, (job, _) in targets.items()}
        times = median_times({"yardstick": partial(command, *demo, root=folder)} | timed, 7)
    report(f"the demo of {YARDSTICK}", f"{times['yardstick']:.2f} s")
    for name, (_, target) in targets.items():
        report(name, f"x {times[name] / times['yardstick']:.2f}", f"target: {target}; {times[name]:.1f} s")


def page():
    """The server's part of a change. A browser adds its pause after typing, 0.25 s, and the drawing."""
    worker, scenario = Worker(), aluminium(scan(), atoms=0)
    report(
        "a change on the page",
        f"{median_times({'': lambda: worker.call(jobs.curves, scenario)})['']:.2f} s",
        "target: 1 s",
    )
    worker.stop()


if __name__ == "__main__":
    for part in (production, detectors, field_in_solids, whole_events, soft_spectrum, growth, commands, page):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
