"""The Monte Carlo with interference and fields, on one thread: its cost, and how that grows with the job.

Times leave out the exact solver unless they say "whole run".
"""

import time
import tracemalloc
import warnings

import dimusim
from common import aluminium, flight_of, median_times, report, scan
from dimusim.montecarlo.solver import simulate
from quantum import foils_and_magnets, scan_ahead_of_magnets, scan_of_a_magnet, without_fields


def seconds(job):
    start = time.process_time()
    job()
    return time.process_time() - start


def in_turns(one, other):
    return median_times({"one": one, "other": other}).values()


def monte_carlo(scenario, atoms):
    """The job, once its code is compiled."""
    flight = flight_of(scenario)
    simulate(flight, 100, seed=1)
    return lambda: simulate(flight, atoms, seed=1, threads=1)


def cost():
    plain, atoms = aluminium(scan("200 um")), 1_000_000
    plain["monte_carlo"]["threads"] = 1
    coherent = plain | {"physics": plain["physics"] | {"coherence": True}}
    before, after = in_turns(monte_carlo(plain, atoms), monte_carlo(coherent, atoms))
    details = f"(8 x); {1e6 * after / atoms:.2f} us for each atom"
    report("aluminium scan, trajectories against populations", f"{after / before:.1f} x", details)
    before, after = in_turns(lambda: dimusim.run(plain), lambda: dimusim.run(coherent))
    report("the same, whole run", f"{after / before:.1f} x", f"(10 x); {after:.2f} s")

    dirac = dimusim.example("dirac")
    before, after = (seconds(monte_carlo(scenario, atoms)) for scenario in (without_fields(dirac), dirac))
    report("DIRAC, with its magnet against without", f"{after / before:.1f} x", f"(10 x); {after:.1f} s")


def seconds_and_gb(scenario, atoms):
    job = monte_carlo(scenario, atoms)
    taken = seconds(job)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 1e9


def growth():
    for name, job, usual in [
        ("atoms, DIRAC", lambda atoms: (dimusim.example("dirac"), atoms), 100_000),
        ("scan points ahead of magnets", lambda points: (scan_ahead_of_magnets(points), 5000), 200),
        ("scan points of a magnet", lambda points: (scan_of_a_magnet(points), 5000), 200),
        ("layers of foils and magnets", lambda layers: (foils_and_magnets(layers), 50_000), 20),
    ]:
        (taken, memory), (more_taken, more_memory) = (seconds_and_gb(*job(k * usual)) for k in (1, 10))
        details = f"(10 x); {more_taken:.1f} s; {memory:.2f} -> {more_memory:.2f} GB"
        report(f"{name}, {usual} -> {10 * usual}", f"time x {more_taken / taken:.1f}", details)


if __name__ == "__main__":
    warnings.simplefilter("ignore", dimusim.ModelWarning)
    cost()
    growth()
