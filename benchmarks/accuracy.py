"""The measured accuracy of each stage, against references and against finer grids. It takes some minutes."""

import csv
import json
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import dimusim
from common import aluminium, report
from dimusim.analysis.validation import ground_state_ionization_cm2
from dimusim.collisions import born_shell_sums, eikonal_grid, eikonal_kernel, table
from dimusim.collisions.high_shells import HighShells
from dimusim.collisions.models import find_model
from dimusim.collisions.setup import Collision

DATA = Path(__file__).parents[1] / "tests" / "data"
FUNCTIONS = {
    "total": dimusim.total_cross_section,
    "transition": dimusim.transition_cross_section,
    "ionization": dimusim.ionization_cross_section,
}


def worst(name, differences):
    report(name, f"{np.max([np.abs(values).max() for values in differences]):.0e}")


def reference(name):
    return json.loads((DATA / f"reference_{name}.json").read_text())


def form_factors():
    rows, random = reference("form_factors"), np.random.default_rng(1)
    values = (dimusim.form_factor(row["initial"], row["final"], row["q"], row["axis"]) for row in rows)
    worst(
        "form factors, reference", (f - complex(r["re"], r["im"]) for f, r in zip(values, rows, strict=True))
    )
    for highest in (30, 50):
        differences = []
        for _ in range(150):
            n, n2 = (int(value) for value in random.integers(highest - 3, highest + 1, size=2))
            l = int(random.integers(min(n, n2) - 1))
            l2, m = l + int(random.integers(2)), int(random.integers(-l, l + 1))
            pair, q = ((n, l, m), (n2, l2, m + l2 - l)), np.array([0, 0.01, 0.3, 3, 30]) / n**2
            differences.append(dimusim.form_factor(*pair, q) - dimusim.form_factor(*pair, q, method="alizzi"))
        worst(f"form factors near n = {highest}, ball arithmetic", differences)


def cross_sections():
    by_tolerance = {}
    for row in reference("cross_sections"):
        states = [row[name] for name in ("initial", "final") if name in row]
        value = FUNCTIONS[row["kind"]](*states, row["target"], **row["options"])
        by_tolerance.setdefault(row["rtol"], []).append(value / row["cm2"] - 1)
    for rtol, name in {1e-7: "Born", 1e-4: "ionisation", 1e-2: "target electrons", 1e-3: "eikonal"}.items():
        worst(f"{name}, reference (relative)", by_tolerance[rtol])
    differences = []
    for z, axis, *numbers, cm2 in list(
        csv.reader((DATA / "mumupy_cross_sections.csv").read_text().splitlines())
    )[1:]:
        states = np.array([int(number) for number in numbers if number]).reshape(-1, 3)
        value = FUNCTIONS["total" if len(states) == 1 else "transition"](*states, int(z), axis=axis)
        differences.append(value / float(cm2) - 1 if float(cm2) else value)
    worst("Born, MuMuPy (relative)", differences)


def ionization():
    ratios = (
        dimusim.ionization_cross_section("1S", z) / ground_state_ionization_cm2(Collision(z)) for z in (4, 82)
    )
    worst("1S ionisation, continuum integral (relative)", (ratio - 1 for ratio in ratios))
    for model, n_max in (("born", 10), ("born", 30), ("eikonal", 10)):
        collision = Collision(82, model=find_model(model))
        tables = table.build_tables(collision, n_max)
        usual = table.with_ionization(collision, tables).ionization
        with (
            mock.patch.object(
                type(collision.model), "high_shells", lambda _, n: HighShells(n, 3 * n // 2, 12)
            ),
            mock.patch.object(born_shell_sums, "LARGEST_ON_ONE_GRID", n_max),  # with all nodes in q
        ):
            finer = table.with_ionization(collision, tables).ionization
        worst(f"ionisation of all states, {model}, n_max = {n_max}, more shells", [usual / finer - 1])


def eikonal_grids():
    for n_max, beta in ((15, 1.0), (6, 0.31)):
        usual = dimusim.cross_section_table("Pb", n_max, cache=False, model="eikonal", beta=beta)
        with mock.patch.object(eikonal_grid, "FINENESS", 1.5):
            eikonal_kernel.build_kernel.cache_clear()
            finer = dimusim.cross_section_table("Pb", n_max, cache=False, model="eikonal", beta=beta)
        eikonal_kernel.build_kernel.cache_clear()
        scale = np.maximum(finer.transitions, 1e-3 * finer.total[:, None])
        differences = [usual.total / finer.total - 1, (usual.transitions - finer.transitions) / scale]
        worst(f"eikonal, Pb, n_max = {n_max}, beta = {beta}, finer grid", differences)

    differences = []
    for momentum in np.geomspace(100, 3000, 15):
        base = aluminium(atoms=0, n_max=3) | {"layer": [{"material": "Pb", "thickness": "0.3 um"}]}
        line, narrow = (
            dimusim.run(base, overrides={"physics.model": "eikonal", "beam.momentum": value}).exact
            for value in (f"{momentum} MeV", {"mean": f"{momentum} MeV", "sigma": "1 keV"})
        )
        differences.append([narrow[key] / line[key] - 1 for key in ("breakup", "survived", "2S", "2P", "3D")])
    worst("yields on Pb, interpolation in beta (relative)", differences)


def yields():
    results = [(dimusim.run(case["scenario"]), case["exact"]) for case in reference("yields")]
    worst(
        "yields, reference (relative)", (r.exact[k] / v - 1 for r, exact in results for k, v in exact.items())
    )
    for material, thinnest, initial in [
        ("Be", 0.01, "1S"),
        ("Al", 1e-3, "nS"),
        ("Pb", 1e-4, "1S"),
        ("Al", 1e-3, "2P"),
    ]:
        sizes = {"from": f"{thinnest} um", "to": f"{1e6 * thinnest} um", "points": 49, "spacing": "log"}
        scenario = aluminium(atoms=0, initial=initial) | {
            "layer": [{"material": material, "thickness": sizes}]
        }
        usual, truth = (dimusim.run(scenario, overrides={"physics.n_max": n_max}) for n_max in (10, 25))
        error, raw = (
            np.abs(y["breakup"] - truth.converged["breakup"]) for y in (usual.converged, usual.exact)
        )
        covered = np.max(error / usual.converged.error("breakup"))
        remark = f"(raw {raw.max():.1e}; error / estimate at most {covered:.2f})"
        report(
            f"converged breakup, {material}, {initial}, n_max = 10 against 25", f"{error.max():.1e}", remark
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", dimusim.ModelWarning)
    for stage in (form_factors, cross_sections, ionization, eikonal_grids, yields):
        stage()
