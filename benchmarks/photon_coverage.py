"""How often the Monte Carlo's 95 % interval of an X-ray yield holds the master equation's value."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from dimusim.montecarlo.solver import simulate
from dimusim.results.yields import MonteCarloYields
from dimusim.scenario.source import read_source
from dimusim.simulation import solve_exactly

SEEDS, N_MAX = 400, 3
BANDS = (0.1, 3, 10, 100, np.inf)  # of the expected photons
STACKS = {
    "2P in vacuum": ("2P", [("vacuum", "50 mm")]),
    "3D in foils and gaps": ("3D", [("vacuum", "60 mm"), ("Al", "15 um")] * 6),
    "1S in air": ("1S", [("air", "2 m")]),
}

covered = defaultdict(list)
for name, (initial, layers) in STACKS.items():
    scenario = {
        "beam": {"momentum": "788 MeV", "initial": initial, "lifetime": "1 ns"},  # long, so that lines repeat
        "layer": [{"material": material, "thickness": thickness} for material, thickness in layers],
        "physics": {"n_max": N_MAX},
        "output": {"depth_bins": 3},
    }
    solution = solve_exactly(read_source(scenario, None).parse())
    for atoms in (10, 100, 3000):
        for seed in range(SEEDS):
            counts, squares = simulate(solution.flight, atoms, seed, 1)
            counted, exact = MonteCarloYields(counts, N_MAX, squares, atoms=atoms), solution.exact
            for ours, theirs in (
                (counted, exact),
                (counted.layers, exact.layers),
                (counted.depth, exact.depth),
            ):
                for line in ("xray:2-1", "xray:3-2", "xray:3-1"):
                    (low, high), truth = ours.interval(line), theirs[line]
                    covered[name, atoms, line, repr(ours)].append(
                        np.stack([atoms * truth.ravel(), ((low <= truth) & (truth <= high)).ravel()])
                    )

expected, share = np.hstack([np.mean(runs, axis=0) for runs in covered.values()])
print(f"expected photons   yields   mean coverage   lowest (each from {SEEDS} seeds, so +- 1.1 %)")
for low, high in pairwise(BANDS):
    inside = share[(low <= expected) & (expected < high)]
    print(f"{low:>7g} to {high:<5g}   {len(inside):>6}   {inside.mean():>13.1%}   {inside.min():.1%}")
