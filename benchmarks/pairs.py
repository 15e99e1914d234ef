"""The speed of products: building and loading the tables, and each kind of product against `run`."""

import os
import tempfile
import time

import numpy as np

import dimusim
from common import aluminium, median_times, report
from dimusim.atom.species import DIMUONIUM
from dimusim.atom.states import state_count
from dimusim.collisions.setup import Collision
from dimusim.model.outcomes import FIRST_ANNIHILATION, IONIZED
from dimusim.products.bound_free import PairGrid
from dimusim.products.breakups import Target
from dimusim.products.maker import ProductMaker
from dimusim.products.shell import shell_table

N_MAX, ATOMS = 10, 2**16


def tables():
    for name in ("built", "read from the cache"):
        shell_table.cache_clear()
        start = time.process_time()
        held = [shell_table(PairGrid(n, 0.5)) for n in range(1, N_MAX + 1)]
        report(f"tables of all shells to n = {N_MAX}, {name}", f"{time.process_time() - start:.1f} s")
    on_disk = sum(table.amplitudes.nbytes for table in held) / 1e6
    in_memory = on_disk + sum(table.cell_shares.nbytes for table in held) / 1e6
    report("their size on disk, and in memory", f"{on_disk:.0f}, {in_memory:.0f} MB")


def products():
    random = np.random.default_rng(1)
    maker = ProductMaker(DIMUONIUM, [Target(((Collision(13), 1.0),))])
    zeros, keys = np.zeros(ATOMS, int), random.integers(2**64, size=ATOMS, dtype=np.uint64)
    momentum, any_state = (
        500 * random.normal(size=(ATOMS, 3)),
        random.integers(state_count(N_MAX), size=ATOMS),
    )

    def job(sink, state):
        return lambda: maker.make(zeros + sink, state, zeros, zeros > 0, momentum, keys)

    jobs = {
        "annihilation": job(FIRST_ANNIHILATION, zeros),
        "pair from 1S": job(IONIZED, zeros),
        "pair from any state": job(IONIZED, any_state),
        "sample_breakup of 2P": lambda: dimusim.sample_breakup("2P", "Al", ATOMS),
    }
    scenario = aluminium(momentum={"from": "500 MeV", "to": "1500 MeV"})
    times = median_times(jobs | {"run": lambda: dimusim.run(scenario)}, repeats=5)
    per_atom = times.pop("run") / scenario["monte_carlo"]["atoms"]
    for name, seconds in times.items():
        report(name, f"{1e6 * seconds / ATOMS:.2f} us", f"{seconds / ATOMS / per_atom:.1f} x an atom of run")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["DIMUSIM_CACHE"] = folder
        tables()
        products()
