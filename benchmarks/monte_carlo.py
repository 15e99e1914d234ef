"""The Monte Carlo on 100 um of aluminium at n_max = 10: against the baseline, on threads, and in scans.

It is also compiled for an older processor, with AVX2 and no AVX-512, and run on this one. So is the baseline.
"""

import os
import platform
import subprocess
import sys

import numpy as np

import dimusim
from baseline import baseline, baseline_tables
from common import aluminium, flight_of, median_times, report, scan
from dimusim.montecarlo.solver import simulate

ATOMS = 10_000_000
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+64bit,+avx,+avx2,+bmi,+bmi2,+cmov,+f16c,+fma,+lzcnt,+popcnt,+sse4.2,+ssse3",
}


def kernel():
    report("compiled for", os.environ.get("NUMBA_CPU_NAME", "this processor"))
    flight, generator = flight_of(aluminium()), np.random.default_rng(1)
    tables = baseline_tables(flight)
    counts, steps = baseline(generator, ATOMS, 100.0, *tables)
    ours = simulate(flight, ATOMS, seed=1)[0].populations.sum()
    theirs = counts[: flight.channels.states].sum()
    assert abs(ours - theirs) < 5 * np.sqrt(2 * theirs), "the two do not solve the same problem"
    buffer = np.empty(2**12)

    def draw():
        for _ in range(steps // len(buffer)):
            generator.standard_exponential(out=buffer)
            generator.random(out=buffer)

    spread = flight_of(aluminium(momentum={"mean": "788 MeV", "sigma": "50 MeV"}))
    times = median_times(
        {
            "baseline": lambda: baseline(generator, ATOMS, 100.0, *tables),
            "NumPy's two random numbers": draw,
            "one thread": lambda: simulate(flight, ATOMS, seed=1, threads=1),
            "two threads": lambda: simulate(flight, ATOMS, seed=1, threads=2),
            "one thread, with a spectrum": lambda: simulate(spread, ATOMS, seed=1, threads=1),
        }
    )
    report("steps per atom", f"{steps / ATOMS:.2f}")
    for name, seconds in times.items():
        report(name, f"{1e9 * seconds / steps:.2f} ns/step")
    report("baseline / one thread", f"{times['baseline'] / times['one thread']:.2f}", "(at least 3.5)")
    report("one thread / two threads", f"{times['one thread'] / times['two threads']:.2f}", "(at least 1.8)")
    spectrum = times["one thread, with a spectrum"] / times["one thread"]
    report("a spectrum / one momentum", f"{spectrum:.2f}", "(at most 1.5)")


def kernel_with_avx2():
    if platform.machine() in ("x86_64", "AMD64"):
        subprocess.run([sys.executable, __file__, "--kernel"], check=True, env=os.environ | AVX2)


def scans():
    gap = [{"material": "vacuum", "thickness": "10 mm"}]
    for name, atoms, beam, after, target in [
        ("last layer, 1e6 atoms", ATOMS // 10, {}, [], 1.3),
        ("last layer, 1e7 atoms", ATOMS, {}, [], 1.3),
        ("born in the layer, 1e7 atoms", ATOMS, {"produced_in": 1}, [], 1.3),
        ("before a 10 mm gap, 1e7 atoms", ATOMS, {}, gap, 2),
    ]:
        single, scanned = (aluminium(thickness, atoms, **beam) for thickness in ("100 um", scan()))
        single["layer"] += after
        scanned["layer"] += after
        times = median_times(
            {"single": lambda s=single: dimusim.run(s), "scan": lambda s=scanned: dimusim.run(s)}
        )
        ratio = f"{times['scan'] / times['single']:.2f}"
        report(
            f"200-point scan / one run, {name}",
            ratio,
            f"(at most {target}; the scan takes {times['scan']:.3f} s)",
        )


if __name__ == "__main__":
    kernel()
    if "--kernel" not in sys.argv:
        kernel_with_avx2()
        scans()
