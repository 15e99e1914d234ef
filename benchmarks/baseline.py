"""The plain Monte Carlo that the kernel is measured against: NumPy's Generator and searchsorted in numba."""

import numba
import numpy as np


def baseline_tables(flight):
    """Each state's channels and their cumulative rates, for a single foil and momentum."""
    medium = flight.media[0]
    factors = medium.factors(flight.spectrum.beta_gamma)
    rates = sum(factor * medium.rates[i] for i, factor in factors.items())
    cumulative = np.concatenate([np.cumsum(row) for row in np.split(rates.data, rates.indptr[1:-1])])
    return rates.indptr, rates.indices, cumulative, rates.shape[1]


@numba.njit
def baseline(generator, atoms, thickness_um, starts, channels, cumulative, outcomes):
    """The count of each final state or sink, and the number of steps."""
    counts, steps = np.zeros(outcomes, np.int64), 0
    for _ in range(atoms):
        state, x = 0, 0.0
        while state < len(starts) - 1:
            first, end = starts[state], starts[state + 1]
            total = cumulative[end - 1]
            x += generator.standard_exponential() / total
            steps += 1
            if x > thickness_um:
                break
            state = channels[first + np.searchsorted(cumulative[first:end], generator.random() * total)]
        counts[state] += 1
    return counts, steps
