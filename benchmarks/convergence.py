"""How often the error of a converged yield covers the truth, on seeded random scenarios.

The truth is the same scenario at a high n_max, where the correction and its error are several times smaller.
The error model was set on seeds below 1000, so the default seeds are a fair test of it.
"""

import argparse
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dimusim

FOILS = [("Be", 150), ("Al", 25), ("Pb", 1.5)]  # with a scale in um
ATOMS = [{"spin": "ortho"}, {"spin": "para"}, {"atom": "pionium"}]
BEAMS = ["1S", "1S", "nS", "nS", "2S", "2P", "3D+2", "4F", "5P0", "n=5"]
KINDS = {  # each with a pattern for its keys; -m has the yield of +m
    "outcomes": "survived|breakup|annihilated|constituent_decay|excited",
    "outcomes by layer": "breakup|annihilated|constituent_decay",
    "shells and levels": r"n=\d+|\d+[A-Z]",
    "single states": r"\d+[A-Z](0|\+\d+)",
    "lines and parents": "xray:.*|annihilated:.*",
}
SMALLEST_CORRECTION = 1e-4, 1e-9  # relative and absolute; below them the error is the solver's floor


def one_of(random, choices):
    return choices[random.integers(len(choices))]


def random_stack(random, foils=FOILS, atoms=ATOMS, beams=BEAMS, gaps_um=(1e3, 1e9)):
    """One to four layers. A foil is 0.03 to 5 times its scale, which is about the mean free path of 2P."""
    layers, is_foil = [], random.random() < 0.85
    for _ in range(random.integers(1, 5)):
        material, scale = one_of(random, foils)
        size = (
            scale * 10 ** random.uniform(-1.5, 0.7) if is_foil else 10 ** random.uniform(*np.log10(gaps_um))
        )
        layers.append({"material": material if is_foil else "vacuum", "thickness": f"{size:.4g} um"})
        is_foil = not is_foil or random.random() < 0.2
    beam = {"beta_gamma": 10 ** random.uniform(0.3, 2), "initial": one_of(random, beams)}
    beam |= one_of(random, atoms) | ({"produced_in": 1} if random.random() < 0.4 else {})
    return {"beam": beam, "layer": layers, "monte_carlo": {"atoms": 0}, "output": {"depth_bins": 1}}


def with_low_beam(random, **options):
    return random_stack(random, beams=BEAMS[:7], **options)


def with_spectrum(random):
    scenario = with_low_beam(random)
    lowest_mev = 250 * scenario["beam"].pop("beta_gamma")
    scenario["beam"]["momentum"] = {"from": f"{lowest_mev:.0f} MeV", "to": f"{2.5 * lowest_mev:.0f} MeV"}
    return scenario


def with_eikonal(random):
    """One atom at one speed on lead, since each needs tables of its own."""
    scenario = with_low_beam(random, foils=FOILS[2:], atoms=ATOMS[:2])
    scenario["beam"]["beta_gamma"] = 20
    return scenario | {"physics": {"model": "eikonal", "target_electrons": True, "screening": "salvat"}}


def with_coherence(random):
    return with_low_beam(random) | {"physics": {"coherence": True}}


def with_field(random):
    scenario = with_low_beam(random, gaps_um=(1e3, 1e6))
    gap = {"material": "vacuum", "thickness": f"{10 ** random.uniform(0, 2.5):.4g} mm"}
    scenario["layer"].insert(1, gap | {"magnetic_field": f"{10 ** random.uniform(-2, 0.6):.3g} T"})
    return scenario


def with_pi_k(random):
    return with_low_beam(random, atoms=[{"atom": "pi-K"}])


def with_hydrogen(random):
    return with_low_beam(random, foils=[("Be", 0.1), ("Al", 0.03)], atoms=[{"atom": "hydrogen"}])


class Family(NamedTuple):
    make: Callable
    share: int  # of the scenarios, in a round
    tested_n_max: tuple[int, ...]
    truth_n_max: int


FAMILIES = {
    "default physics": Family(random_stack, 4, (6, 10), 20),
    "small n_max": Family(with_low_beam, 1, (3, 4), 14),
    "spectrum": Family(with_spectrum, 1, (6,), 13),
    "eikonal": Family(with_eikonal, 1, (6,), 13),
    "coherence": Family(with_coherence, 1, (6,), 12),
    "field": Family(with_field, 1, (6,), 11),
    "pi-K": Family(with_pi_k, 1, (6, 10), 18),
    "hydrogen": Family(with_hydrogen, 1, (6, 10), 18),
}


def run(scenario, n_max):
    return dimusim.run(scenario, overrides={"physics.n_max": n_max})


def truth_of(scenario, n_max, path):
    if not path.exists():
        run(scenario, n_max).save(path)
    return dimusim.load(path)


def comparisons(result, truth):
    """For each yield that the high shells change: its kind, key, miss, stated error and true correction."""
    for kind, pattern in KINDS.items():
        views = [result.converged, result.exact, truth.converged]
        ours, raw, true = (view.layers for view in views) if "layer" in kind else views
        for key in (key for key in result.converged if re.fullmatch(pattern, key)):
            columns = np.abs(ours[key] - true[key]), ours.error(key), np.abs(true[key] - raw[key]), true[key]
            for miss, error, correction, value in zip(*map(np.ravel, columns), strict=True):
                if max(correction, miss) > SMALLEST_CORRECTION[0] * value + SMALLEST_CORRECTION[1]:
                    yield kind, key, miss, error, correction


def scenarios(name, rounds, first_seed):
    family = FAMILIES[name]
    for seed in range(first_seed, first_seed + rounds * family.share):
        yield seed, family.make(np.random.default_rng([seed, *name.encode()]))


def print_row(label, numbers):
    miss, error, correction = np.transpose(numbers)
    median, high, worst = np.quantile(miss / error, [0.5, 0.95, 1])
    left = np.median(miss / np.maximum(correction, 1e-300))
    coverage = f"{len(miss):6} {np.mean(miss <= error):8.1%}"
    print(f"{label:36}{coverage} {median:19.2f} {high:5.2f} {worst:6.2f} {left:16.1%}", flush=True)


def main(names, rounds, first_seed, folder):
    print(
        f"{'':36}yields  covered  miss/error: median  95 %  worst  miss/correction   (target: 90 % covered)"
    )
    by_kind = defaultdict(list)
    for name in names:
        family, by_n_max = FAMILIES[name], defaultdict(list)
        for seed, scenario in scenarios(name, rounds, first_seed):
            truth = truth_of(scenario, family.truth_n_max, Path(folder) / f"{name} {seed}.h5")
            for n_max in family.tested_n_max:
                for kind, _, *numbers in comparisons(run(scenario, n_max), truth):
                    by_kind[kind].append(numbers)
                    by_n_max[n_max].append(numbers)
        for n_max, numbers in by_n_max.items():
            print_row(f"{name}, {n_max} against {family.truth_n_max}", numbers)
    for kind in KINDS:
        print_row(f"all {kind}", by_kind[kind])


if __name__ == "__main__":
    warnings.simplefilter("ignore", dimusim.ModelWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="each has 11 scenarios")
    parser.add_argument("--seed", type=int, default=1000, help="the first one")
    parser.add_argument("--family", action="append", choices=FAMILIES)
    parser.add_argument("--truths", help="a folder that keeps the runs at a high n_max")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        main(options.family or FAMILIES, options.rounds, options.seed, options.truths or scratch)
