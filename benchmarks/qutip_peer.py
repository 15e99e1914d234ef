"""QuTiP's mesolve and mcsolve on our own operators, against our two solvers with interference.

    python benchmarks/qutip_peer.py [SECONDS]

n_max rises until a solver takes longer than SECONDS, 45 by default. Both sides are given the collision
amplitudes, and are timed from there. QuTiP gets sparse operators, three sinks in all, and its default
tolerances. Both Monte Carlos run on one core.
"""

import itertools
import sys
import time
import warnings

import numpy as np
from scipy import sparse

from common import aluminium, flight_of, median_times, report
from dimusim.exact.solver import solve
from dimusim.model.outcomes import ABOVE_N_MAX, IONIZED
from dimusim.montecarlo.solver import simulate

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip

PATH_UM, TRAJECTORIES, ATOMS = 50.0, 200, 1_000_000


def operators(flight):
    """H and the jump operators per um, over the states and the sinks for breakup, annihilation and decay."""
    (medium,), atom, basis = flight.media, flight.atom, flight.basis
    states, (free, collisions) = len(basis), medium.factors(flight.spectrum.beta_gamma).values()
    bound, ends, loss = [], [], np.zeros((states, states))

    def placed(block, rows, columns):
        matrix = np.zeros((states + 3, states + 3))
        matrix[rows, columns] = block
        return sparse.csr_array(matrix)

    for weight, amplitudes in medium.amplitudes[0]:
        for final, initial, _, block in amplitudes.blocks():
            bound += [
                placed((collisions * weight) ** 0.5 * one, basis.shells[final], basis.shells[initial])
                for one in block.dense()
            ]
        for shell, own in zip(basis.shells.values(), amplitudes.loss, strict=True):
            loss[shell, shell] += collisions * weight * own
    breakup = loss - sum(one.T @ one for one in bound).toarray()[:states, :states]
    for shell in basis.shells.values():
        rates, vectors = np.linalg.eigh(breakup[shell, shell])
        ends += [
            placed(abs(rate) ** 0.5 * ket, states, shell) for rate, ket in zip(rates, vectors.T, strict=True)
        ]
    sinks = atom.rates[:, states:].toarray() * free
    for sink, rates in enumerate((sinks[:, 3:].sum(axis=1), sinks[:, 2]), states + 1):
        ends += [placed(rate**0.5, sink, state) for state, rate in enumerate(rates) if rate]
    for (lower, upper), change in itertools.product(
        itertools.combinations(basis.shells.values(), 2), (-1, 0, 1)
    ):
        emission = atom.jump_operators[0][lower, upper] * (basis.m[lower, None] - basis.m[upper] == change)
        bound.append(placed(free**0.5 * emission, lower, upper))
    hamiltonian = sparse.diags_array(np.append(free * atom.wave_numbers.real, [0, 0, 0]))
    return qutip.Qobj(sparse.csr_matrix(hamiltonian)), [
        qutip.Qobj(sparse.csr_matrix(one)) for one in bound + ends
    ]


def main(patience_s):
    waiting = {"mesolve", "mcsolve"}
    for n_max in range(3, 15):
        scenario = aluminium(f"{PATH_UM} um", n_max=n_max) | {"output": {"depth_bins": 1}}
        scenario["physics"]["coherence"] = True
        flight = flight_of(scenario)
        (hamiltonian, jumps), states = operators(flight), len(flight.basis)
        ours = median_times(
            {"mesolve": lambda f=flight: solve(f), "mcsolve": lambda f=flight: simulate(f, ATOMS, 1, 1)}, 3
        )
        breakup, ket = (
            solve(flight).tallies.counters[0, 0, [IONIZED, ABOVE_N_MAX]].sum(),
            qutip.basis(states + 3, 0),
        )
        for name in sorted(waiting, reverse=True):
            start, more = (
                time.perf_counter(),
                {"ntraj": TRAJECTORIES, "seeds": 1} if name == "mcsolve" else {},
            )
            options = {"progress_bar": "", "nsteps": 10**7}
            found = getattr(qutip, name)(
                hamiltonian,
                ket,
                [0, PATH_UM],
                jumps,
                e_ops=[qutip.projection(states + 3, states, states)],
                options=options,
                **more,
            )
            seconds = time.perf_counter() - start
            factor = seconds / ours[name] * (ATOMS / TRAJECTORIES if more else 1)
            report(
                f"n_max = {n_max}: {name}, {seconds:.2f} s",
                f"x {factor:,.0f}",
                f"breakup {found.expect[0][-1]:.5f}, ours {breakup:.5f}",
            )
            waiting -= {name} if seconds > patience_s else set()
        if not waiting:
            break


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 45)
