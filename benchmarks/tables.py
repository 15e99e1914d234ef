"""Cross-section tables with nothing cached, against MuMuPy and against n_max.

Usage: python benchmarks/tables.py [PATH to MuMuPy as a shared library]
"""

import ctypes
import multiprocessing
import resource
import sys
import time
from dataclasses import replace

import numpy as np

import dimusim
from common import aluminium, flight_of, median_times, report, scan
from dimusim.collisions.setup import Collision
from dimusim.collisions.table import build_tables, with_ionization
from dimusim.exact.limit import find_limit
from dimusim.exact.solver import solve
from dimusim.montecarlo.solver import simulate

SAMPLE = 300


def table(target, n_max=10, **options):
    return lambda: dimusim.cross_section_table(target, n_max, cache=False, **options)


def mumupy_seconds(path):
    """For the whole n_max = 10 table, from a seeded sample of its entries, which must match ours."""
    library, ours, random = ctypes.CDLL(path), table("Al")(), np.random.default_rng(1)

    def timed(function, entries, expected):
        function.restype = ctypes.c_double
        start = time.perf_counter()
        for i in random.choice(len(entries), min(SAMPLE, len(entries)), replace=False):
            numbers = [ctypes.c_int(1), ctypes.c_int(1), ctypes.c_double(13), *map(ctypes.c_int, entries[i])]
            theirs = function(*map(ctypes.byref, numbers))
            assert expected[i] < 1e-28 or abs(theirs / expected[i] - 1) < 1e-3, (
                entries[i],
                theirs,
                expected[i],
            )
        return (time.perf_counter() - start) * len(entries) / min(SAMPLE, len(entries))

    distinct = ours._distinct
    pairs = [(*ours.states[a], *ours.states[b]) for a, b in zip(distinct.first, distinct.second, strict=True)]
    rows = [i for i, state in enumerate(ours.states) if state.m >= 0]
    totals = timed(library.wtcrs_, [ours.states[i] for i in rows], ours.total[rows])
    return totals + timed(library.wtrcrs_, pairs, distinct.cm2)


def eikonal_peak_gb():
    table("Pb", model="eikonal")()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def convergence_cost():
    flight, collision = flight_of(aluminium(scan("200 um"))), Collision(13)
    tables, exact = build_tables(collision, 10), solve(flight)

    def added():
        with_ionization(collision, replace(tables))
        find_limit(flight, exact)

    times = median_times({"added": added, "atoms": lambda: simulate(flight, 50_000_000, seed=1)}, 3)
    ratio = f"{times['added'] / times['atoms']:.2f}"
    report("ionisation and extrapolation / Monte Carlo of 5e7 atoms", ratio, "(at most 1)")


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        report("eikonal table, peak memory", f"{pool.apply(eikonal_peak_gb):.2f} GB", "(under 2)")
    times = median_times({"Born": table("Al"), "eikonal": table("Pb", model="eikonal")})
    for name, seconds in times.items():
        report(f"{name} table, n_max = 10", f"{1e3 * seconds:.0f} ms")
    if len(sys.argv) > 1:
        peer = mumupy_seconds(sys.argv[1])
        report("MuMuPy's Born table", f"{peer:.0f} s")
        report("MuMuPy / Born", f"{peer / times['Born']:,.0f}", "(at least 5,000)")
        report("MuMuPy / eikonal", f"{peer / times['eikonal']:,.0f}", "(at least 50)")

    growth = median_times({n_max: table("Al", n_max) for n_max in (10, 20, 30)}, 3)
    entries = {n_max: len(table("Al", n_max)()._distinct.cm2) for n_max in growth}
    for n_max in (20, 30):
        more = f"(non-zero entries x {entries[n_max] / entries[10]:.0f})"
        report(f"Born table, n_max = 10 -> {n_max}", f"time x {growth[n_max] / growth[10]:.0f}", more)
    convergence_cost()
